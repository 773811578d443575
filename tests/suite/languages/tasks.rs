//! What each of the task list's tools does to concurrent calls.

use drp_core::abi::Kind;
use drp_core::program::{FailureKind, Program};
use drp_core::{Call, Lookup, Notice};
use drp_tests::{Lab, LabOptions, load, load_guest};
use serde_json::json;

use super::{call, column, in_each, list, refusal, settled, try_call};

in_each!("tasks" in [rust, ts, python, c]:
    indexes_follow_the_task_that_the_author_saw,
    a_tag_beats_a_concurrent_untag,
    the_rank_finishes_concurrent_additions,
    progress_joins_through_the_custom_merge,
    a_pin_keeps_the_number_and_raced_sees_a_clash,
    an_event_carries_json,
    a_refusal_changes_nothing,
    a_bug_traps_and_shows_its_message,
    a_batch_runs_in_one_instance,
    migrate_runs_at_an_upgrade,
);

/// Two replicas that both hold these tasks.
fn shared(guest: &str, titles: &[&str]) -> Lab {
    let mut lab = list(guest, 2);
    for title in titles {
        call(&mut lab, 0, "add", json!([null, title]));
    }
    lab.exchange().unwrap();
    lab
}

fn indexes_follow_the_task_that_the_author_saw(guest: &str) {
    let mut lab = shared(guest, &["sweep", "café 🙂", "mop"]);
    call(&mut lab, 0, "remove", json!([0]));
    call(&mut lab, 0, "edit", json!([0, 0, 0, "le "]));
    call(&mut lab, 1, "edit", json!([1, 5, 1, "noir"]));
    call(&mut lab, 1, "add", json!([2, "dust"]));
    call(&mut lab, 1, "tag", json!([0, "too late"]));
    let tasks = settled(&mut lab, "tasks");
    assert_eq!(column(&tasks, "title"), json!(["le café noir", "dust", "mop"]));
    assert_eq!(column(&tasks, "tags"), json!([[], [], []]));
}

fn a_tag_beats_a_concurrent_untag(guest: &str) {
    let mut lab = shared(guest, &["sweep"]);
    for tag in ["urgent", "old", "ß"] {
        call(&mut lab, 0, "tag", json!([0, tag]));
    }
    lab.exchange().unwrap();
    call(&mut lab, 0, "tag", json!([0, "urgent"]));
    call(&mut lab, 1, "untag", json!([0, "urgent"]));
    call(&mut lab, 1, "untag", json!([0, "old"]));
    assert_eq!(settled(&mut lab, "tasks")[0]["tags"], json!(["urgent", "ß"]));
}

fn the_rank_finishes_concurrent_additions(guest: &str) {
    let mut lab = shared(guest, &["sweep"]);
    call(&mut lab, 0, "finish-all", json!([]));
    call(&mut lab, 1, "add", json!([null, "later by the clock"]));
    lab.exchange().unwrap();
    call(&mut lab, 1, "add", json!([null, "afterwards"]));
    assert_eq!(column(&settled(&mut lab, "tasks"), "done"), json!([true, true, false]));
}

fn progress_joins_through_the_custom_merge(guest: &str) {
    let mut lab = shared(guest, &["sweep"]);
    call(&mut lab, 0, "report", json!([0, 70, 0]));
    call(&mut lab, 1, "report", json!([0, 40, 2]));
    let task =
        json!({"number": 1, "title": "sweep", "tags": [], "percent": 70, "days": 5, "done": false, "source": null});
    assert_eq!(settled(&mut lab, "tasks"), json!([task]));
}

fn a_pin_keeps_the_number_and_raced_sees_a_clash(guest: &str) {
    let mut lab = shared(guest, &["sweep"]);
    for (replica, name) in [(0, "ours"), (1, "theirs")] {
        assert_eq!(call(&mut lab, replica, "add", json!([null, name])), 2);
        call(&mut lab, replica, "rename", json!([name]));
    }
    assert_eq!(column(&settled(&mut lab, "tasks"), "number"), json!([1, 2, 2]));
    call(&mut lab, 0, "rename", json!(["agreed"]));
    assert_eq!(settled(&mut lab, "summary"), json!({"name": "agreed", "length": 3, "clashes": 1, "upgrades": 0}));
}

fn an_event_carries_json(guest: &str) {
    let (mut lab, title) = (list(guest, 1), "say \"hi\"\n\\ 🙂");
    call(&mut lab, 0, "add", json!([null, title]));
    let events: Vec<(String, serde_json::Value)> = (lab.replicas[0].take_notices().into_iter())
        .filter_map(|notice| if let Notice::Event(_, event) = notice { Some(event) } else { None })
        .map(|event| (event.name, event.data.parse().unwrap()))
        .collect();
    assert_eq!(events, [("added".into(), json!([1, title]))]);
}

fn a_refusal_changes_nothing(guest: &str) {
    let mut lab = shared(guest, &["sweep"]);
    assert_eq!(refusal(try_call(&mut lab, 0, "add", json!([null, ""]))), "a task needs a title");
    assert_eq!(refusal(try_call(&mut lab, 0, "report", json!([0, 101, 1]))), "101 percent on day 1 is out of range");
    let from_the_host = refusal(try_call(&mut lab, 0, "add", json!([u32::MAX, "mop"])));
    assert!(from_the_host.contains("4294967295"), "{from_the_host}");
    assert!(lab.agrees().unwrap());
}

fn a_bug_traps_and_shows_its_message(guest: &str) {
    let failure = try_call(&mut list(guest, 1), 0, "crash", json!(["the oven is on fire"])).unwrap_err();
    assert_eq!(failure.kind, FailureKind::Trapped);
    let place = match guest {
        "tasks-rust" => "src/lib.rs:",
        "tasks-ts" => "at crash (src/probe.ts:",
        "tasks-python" => "File \"probe.py\", line",
        _ => "at exports_updates_crash",
    };
    assert!(failure.detail.contains("the oven is on fire") && failure.detail.contains(place), "{}", failure.detail);
}

fn a_batch_runs_in_one_instance(guest: &str) {
    let mut lab = list(guest, 2);
    let calls = (0..50).flat_map(|n| [("add", vec![json!(0), json!(format!("task {n}"))]), ("observe", vec![])]);
    let encode = |(name, args): (&str, Vec<_>)| {
        Call::new(name, lab.replicas[0].function(Kind::Update, name).unwrap().args_from_json(&args).unwrap())
    };
    let (calls, now) = (calls.map(encode).collect(), lab.tick());
    lab.replicas[0].call(calls, now).unwrap();
    let titles: Vec<_> = (0..50).rev().map(|n| format!("task {n}")).collect();
    assert_eq!(column(&settled(&mut lab, "tasks"), "title"), json!(titles));
    assert_eq!(column(&settled(&mut lab, "observations"), "calls"), json!(Vec::from_iter(1..=50)));
}

fn migrate_runs_at_an_upgrade(guest: &str) {
    let next = load_guest(guest);
    let options = LabOptions { replicas: 1, keepers: vec![0], ..LabOptions::default() };
    let first = br#"(component
        (core module $m (func (export "f")))
        (core instance $i (instantiate $m))
        (func $f (canon lift (core func $i "f")))
        (instance $updates (export "finish-all" (func $f)))
        (export "updates" (instance $updates)))"#;
    let mut lab = Lab::new(load(first), &[], &options).unwrap();
    let (now, replica) = (lab.tick(), &mut lab.replicas[0]);
    replica.upgrade(&*next, now).unwrap();
    let library = |id| if id == next.id() { Lookup::Ready(next.clone()) } else { Lookup::Missing };
    let cut = replica.cut();
    let certificate = Lab::sign(replica.preview(&cut, &library).unwrap(), [0]);
    replica.certify(&certificate, &library).unwrap();
    assert_eq!(settled(&mut lab, "summary")["upgrades"], 1);
}
