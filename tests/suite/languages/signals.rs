//! Both kinds of signal, from each language to the next.

use std::collections::BTreeMap;

use drp_core::abi::Kind;
use drp_core::program::Failure;
use drp_core::{Call, transact};
use drp_tests::{Lab, LabOptions, load_guest};
use serde_json::{Value, json};

use super::{call, failure, in_each, refusal, settled, try_call};

in_each!("tasks" in [rust, ts, python, c]:
    an_immediate_signal_writes_both_objects_or_neither,
    a_certified_signal_moves_a_task,
    a_refused_signal_comes_back,
);

const TITLE: &str = "mend \"the\" [gate],\t\\ 🙂";

/// A list with one task in `guest`, and an empty one called `name` in another language.
fn pair(guest: &str, name: &str) -> (Lab, Lab) {
    let ring = ["tasks-rust", "tasks-ts", "tasks-python", "tasks-c", "tasks-rust"];
    let next = ring[ring.iter().position(|other| *other == guest).unwrap() + 1];
    let options = LabOptions { keepers: vec![0], ..LabOptions::default() };
    let mut sender = Lab::new(load_guest(guest), &[json!("chores")], &options).unwrap();
    call(&mut sender, 0, "add", json!([null, TITLE]));
    (sender, Lab::new(load_guest(next), &[json!(name)], &options).unwrap())
}

fn id(lab: &Lab) -> String {
    lab.replicas[0].id().to_string()
}

/// Runs an update on a node that holds the first replica of both objects.
pub fn call_beside(sender: &mut Lab, target: &mut Lab, function: &str, args: &[Value]) -> Result<(), Failure> {
    let args = sender.replicas[0].function(Kind::Update, function).unwrap().args_from_json(args).unwrap();
    let (ids, now) = ([sender.replicas[0].id(), target.replicas[0].id()], sender.tick());
    let mut node = BTreeMap::from([(ids[0], sender.replicas.remove(0)), (ids[1], target.replicas.remove(0))]);
    let written = transact(&mut node, ids[0], vec![Call::new(function, args)], now);
    sender.replicas.insert(0, node.remove(&ids[0]).unwrap());
    target.replicas.insert(0, node.remove(&ids[1]).unwrap());
    written.map(drop).map_err(failure)
}

/// Makes all of `from` final, and delivers its mail for `to`.
fn carry(from: &mut Lab, to: &mut Lab) {
    from.exchange().unwrap();
    let certificate = from.snapshot(0).unwrap();
    from.replicas[1].certify(&certificate, &|_| drp_core::Lookup::Missing).unwrap();
    for proof in from.replicas[0].parcel(to.replicas[0].id(), 0, 10) {
        let now = to.tick();
        assert_eq!(to.replicas[0].deliver(proof, now, |_| true), Ok(drp_core::Delivery::Written));
    }
}

#[track_caller]
fn assert_received(lab: &mut Lab, from: &Lab, tag: &str) {
    let tasks = settled(lab, "tasks");
    let [task] = tasks.as_array().unwrap().as_slice() else { panic!("expected one task: {tasks}") };
    assert_eq!(json!([task["title"], task["source"], task["tags"]]), json!([TITLE, id(from), [tag]]));
}

fn an_immediate_signal_writes_both_objects_or_neither(guest: &str) {
    let (mut sender, mut target) = pair(guest, "closed");
    let args = [json!(0), json!(id(&target))];
    let reason = refusal(call_beside(&mut sender, &mut target, "copy", &args));
    assert!(reason.contains("this list is closed"), "{reason}");
    assert_eq!((sender.replicas[0].held_count(), target.replicas[0].held_count()), (1, 0));

    call(&mut target, 0, "rename", json!(["open"]));
    call_beside(&mut sender, &mut target, "copy", &args).unwrap();
    assert_received(&mut target, &sender, "claimed");
    assert_eq!(settled(&mut sender, "summary")["length"], 1);
}

fn a_certified_signal_moves_a_task(guest: &str) {
    let (mut sender, mut target) = pair(guest, "open");
    sender.exchange().unwrap();
    let args = json!([0, id(&target)]);
    assert_eq!(refusal(try_call(&mut sender, 1, "hand-over", args.clone())), "only an admin can hand a task over");
    refusal(try_call(&mut sender, 0, "hand-over", json!([0, "nowhere"])));
    call(&mut sender, 0, "hand-over", args);
    carry(&mut sender, &mut target);
    assert_received(&mut target, &sender, "certified");
    assert_eq!(settled(&mut sender, "tasks"), json!([]));
}

fn a_refused_signal_comes_back(guest: &str) {
    let (mut sender, mut target) = pair(guest, "closed");
    call(&mut sender, 0, "hand-over", json!([0, id(&target)]));
    carry(&mut sender, &mut target);
    carry(&mut target, &mut sender);
    assert_received(&mut sender, &target, "returned");
    assert_eq!(settled(&mut target, "tasks"), json!([]));
}
