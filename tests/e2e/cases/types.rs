//! What the standard blueprints show their authors: void calls, events, merges and a real editing history.

use drp_e2e::{Node, agree};
use drp_tests::traces::Trace;
use serde_json::{Value, json};

use crate::support::{holdings, items, pair, text};

#[test]
fn an_author_learns_that_its_call_became_void_and_why() {
    let (a, b, id) = pair("wallet", json!([1]));
    let (mut balance, mut events) = (b.spawn(&["watch", &id, "balance"]), b.spawn(&["watch", &id]));
    balance.prints("1\n");
    events.prints("changed");
    b.set_online(false);
    let spend = b.update(&id, "spend", json!([1])).send().ok();
    assert_eq!(spend["final"], false);
    // A reservation outranks a concurrent spend, whatever the clocks say.
    a.call(&id, "reserve", json!([a.key(), 1]));
    b.set_online(true);
    agree(&[&a, &b], &id);

    let entry = b.log(&id).pop().unwrap();
    assert_eq!((&entry["vertex"], text(&entry["status"])), (&spend["vertex"], "void"));
    let reason = text(&entry["reason"]);
    assert!(reason.contains("spend"), "{reason}");
    let report = format!("void: your vertex {:.8}: {reason}", text(&spend["vertex"]));
    balance.prints(&report);
    events.prints(&report);
    assert!(!balance.stdout().contains("void"), "the values' stream holds only values");
    for node in [&a, &b] {
        node.drp(&["log", &id]).shows(&["void", reason]);
    }
}

#[test]
fn a_blueprints_events_reach_watchers_on_other_nodes() {
    let (a, b) = (Node::start(&[]), Node::start(&[]));
    let id = a.create(&a.deploy(std::fs::read(drp_tests::guest("tasks-rust")).unwrap()), json!(["chores"]));
    b.join(&a, &id);
    let mut watch = b.spawn(&["watch", &id]);
    watch.prints("changed");
    a.drp(&["call", &id, "add", "null", "sweep"]).ok();
    watch.prints(r#"event: added [1,"sweep"]"#);
    b.drp(&["log", &id]).shows(&["[event added]"]);
}

#[test]
fn merge_folds_another_objects_state_in_and_names_what_it_cannot() {
    let (a, b, id) = pair("set", json!(["add-wins"]));
    let outside = Node::default();
    let export = |create: &[&str], call: &[&str]| {
        let other = outside.drp(&[&["create"], create].concat()).ok();
        outside.drp(&[&["call", &other], call].concat()).ok();
        outside.drp(&["export", &other, &other]).ok();
        outside.path(&other)
    };
    a.call(&id, "add", json!(["ours"]));
    let theirs = export(&["set", "add-wins"], &["add", "theirs"]);
    b.drp(&["merge", &id, &theirs]).fails(&["admin"]);
    a.drp(&["merge", &id, &theirs]).shows(&["cells joined: 1, not joined: 0"]);
    agree(&[&a, &b], &id);
    assert_eq!(b.query(&id, "items"), json!(["ours", "theirs"]));

    let (before, sum) = (holdings(&a), export(&["add-mul", "1"], &["add", "1"]));
    a.drp(&["merge", &id, &sum]).fails(&["blueprint"]);
    assert_eq!(holdings(&a)[0], before[0]);

    let plain = a.create("add-mul", json!([5]));
    let merged = a.drp(&["merge", &plain, &sum]);
    assert!(merged.stderr.contains("not joined: [\""), "{merged:?}");
    merged.shows(&["not joined: 1"]);
    assert_eq!(a.query(&plain, "value"), 5);
}

#[test]
fn bad_calls_to_the_standard_types_are_refused() {
    let node = Node::start(&[]);
    let [notes, document, tally] = ["text", "json", "counter"].map(|name| node.create(name, json!([])));
    node.drp(&["call", &notes, "splice", "0", "0", "é🙂"]).ok();
    node.drp(&["call", &document, "set", "/list", "[1, {\"a\": null}]"]).ok();
    node.call(&tally, "add", json!([i64::MAX.to_string()]));
    let before = holdings(&node);
    for (id, function, args) in [
        (&notes, "splice", json!([3, 0, "x"])),
        (&notes, "splice", json!([1, u32::MAX, ""])),
        (&document, "set", json!(["list", "1"])),
        (&document, "remove", json!(["/list/2"])),
        (&document, "set", json!(["/deep", "[".repeat(100) + &"]".repeat(100)])),
        (&tally, "add", json!([1])),
    ] {
        node.update(id, function, args).send().fails(422, "");
    }
    assert_eq!(holdings(&node), before);
    assert_eq!(node.drp(&["query", &notes, "length"]).ok(), "2");
    assert_eq!(node.drp(&["query", &document, "get", "/list/1"]).json(), json!({ "a": null }));
}

#[test]
fn a_trace_sent_in_batches_reads_the_same_on_other_nodes() {
    let Some(trace) = Trace::read("sveltecomponent") else { return };
    let (a, live, id) = pair("text", json!([]));
    let patches = trace.transactions.iter().flat_map(|transaction| &transaction.patches);
    let calls: Vec<Value> = patches.map(|patch| json!({ "function": "splice", "args": patch })).collect();
    for batch in calls.chunks(200) {
        assert_eq!(items(&a.on("POST", &id, "/batch").json(batch.into()).send().ok()["results"]).len(), batch.len());
    }
    agree(&[&a, &live], &id);
    a.snapshot(&id);
    let late = Node::start(&[]);
    late.join(&a, &id);
    for node in [&a, &live, &late] {
        assert!(node.query(&id, "text") == trace.end_content);
    }
}
