//! Nested state, pins, context and the guest's runtime.

use drp_core::program::FailureKind;
use drp_core::{Contents, Lookup};
use drp_tests::{Lab, build_rust, load, root};
use serde_json::json;

use super::types;
use crate::blueprints::support::{Drive, key};

#[test]
fn a_pin_keeps_what_the_author_saw() {
    let mut lab = types(2, 0);
    lab.ok(0, "count", json!([5]));
    lab.ok(1, "count", json!([1]));
    lab.ok(1, "observe", json!([]));
    assert_eq!(lab.ask(1, "observed", json!([])), json!([1, 1]));
    assert_eq!(lab.agreed("observed", json!([])), json!([1, 6]));
}

#[test]
fn a_write_has_raced_only_one_that_its_author_had_not_seen() {
    for compacts in [false, true] {
        let mut lab = types(3, 0);
        for replica in [0, 0, 1, 2, 1] {
            lab.ok(replica, "put", json!(["in turn"]));
            assert_eq!(lab.agreed("races", json!([])), 0);
        }
        lab.ok(0, "put", json!(["first"]));
        lab.ok(1, "put", json!(["second"]));
        lab.ok(1, "put", json!(["third"]));
        if compacts {
            lab.compact(|replica| replica == 1);
        }
        assert_eq!(lab.agreed("races", json!([])), 1);
        assert_eq!(lab.ask(0, "cell", json!([])), "third");
    }
}

#[test]
fn concurrent_edits_of_nested_state_follow_their_elements() {
    let mut lab = types(3, 0);
    for item in ["rope", "sword", "shield"] {
        lab.ok(0, "give", json!(["p", item]));
    }
    lab.sync();
    lab.ok(0, "discard", json!(["p", 0]));
    lab.ok(0, "score", json!(["p", 1]));
    for (replica, at, level) in [(1, 0, 9), (1, 1, 3), (2, 1, 2), (2, 2, 4)] {
        lab.ok(replica, "upgrade", json!(["p", at, level]));
    }
    lab.ok(2, "score", json!(["p", 2]));
    let items = json!([{"name": "sword", "level": 3}, {"name": "shield", "level": 4}]);
    assert_eq!(lab.agreed("players", json!([])), json!([{"name": "p", "score": 3, "items": items}]));
    assert_eq!(lab.voids(0), [""; 0]);

    lab.ok(0, "kick", json!(["p"]));
    lab.ok(0, "score", json!(["p", 7]));
    lab.ok(1, "give", json!(["p", "late"]));
    lab.ok(2, "upgrade", json!(["p", 0, 5]));
    assert_eq!(lab.agreed("players", json!([])), json!([{"name": "p", "score": 7, "items": []}]));
    assert_eq!(lab.voids(0), ["there is no player \"p\""]);
}

#[test]
fn pages_of_integers_follow_their_text_and_miss_none() {
    let mut lab = types(1, 0);
    for kind in ["grow", "two-phase", "add-wins", "remove-wins"] {
        lab.batch(0, [2, 10, -1, 9, 100].map(|item| ("set-insert", json!([kind, item]))));
        assert_eq!(lab.ask(0, "set-items", json!([kind])), json!([-1, 2, 9, 10, 100]));
        let pages = [None, Some(10), Some(2)].map(|after| lab.ask(0, "set-page", json!([kind, after, 2])));
        assert_eq!(json!(pages), json!([[-1, 10], [100, 2], [9]]), "{kind}");
    }
}

#[test]
fn a_call_knows_its_context_and_every_replay_agrees() {
    let mut lab = types(2, 0);
    let calls = [0, 1, 1].map(|replica| {
        lab.ok(replica, "introduce", json!([]));
        let call = lab.ask(replica, "last-call", json!([]));
        assert_eq!(lab.agreed("last-call", json!([])), call);
        assert_eq!(call["object"], lab.replicas[0].id().to_string());
        assert_eq!((&call["author"], &call["admin"]), (&json!(key(replica)), &json!(replica == 0)));
        assert_eq!(call["time"], lab.now);
        assert!((0.0..1.0).contains(&call["roll"].as_f64().unwrap()));
        call
    });
    assert!(calls[1]["operation"] != calls[2]["operation"] && calls[1]["roll"] != calls[2]["roll"]);
}

#[test]
fn a_panic_changes_nothing_and_shows_its_message() {
    let failure = types(1, 0).fails(0, "explode", json!(["the fuse was short"]), "");
    assert_eq!(failure.kind, FailureKind::Trapped);
    assert!(failure.detail.contains("the fuse was short") && failure.detail.contains("src/lib.rs"), "{failure:?}");
}

#[test]
fn the_allocator_keeps_blocks_apart_and_stops_at_the_memory_limit() {
    let mut lab = types(1, 0);
    for bytes in [0, 100, 70_000, 5_000_000] {
        lab.ok(0, "churn", json!([bytes]));
    }
    assert_eq!(lab.fails(0, "churn", json!([1 << 30]), "memory").kind, FailureKind::Limit);
}

#[test]
fn a_field_is_stored_under_the_name_that_it_asks_for() {
    let mut lab = types(1, 0);
    lab.ok(0, "raise", json!([7]));
    let cells: Vec<_> =
        drp_tests::cells(&lab.replicas[0]).into_iter().map(|(key, contents)| (key.path(), contents)).collect();
    assert_eq!(cells, [(vec!["max".to_owned()], Contents::Joined([7].into()))]);
}

#[test]
fn migrate_runs_once_when_an_upgrade_becomes_final() {
    // The same blueprint under another hash: an empty custom section called `v` is appended.
    let source = root().join("tests/guests/rust-types");
    let next = load(&[&build_rust(&source)[..], b"\0\x02\x01v"].concat());
    let mut lab = types(1, 0);
    lab.ok(0, "count", json!([3]));
    let (now, replica) = (lab.tick(), &mut lab.replicas[0]);
    replica.upgrade(&*next, now).unwrap();
    assert_eq!(replica.query_json("migrations", &[]).unwrap(), 0);
    let (library, cut) = (|_| Lookup::Ready(next.clone()), replica.cut());
    let certificate = Lab::sign(replica.preview(&cut, &library).unwrap(), [0]);
    replica.certify(&certificate, &library).unwrap();
    lab.ok(0, "count", json!([1]));
    lab.snapshot(0).unwrap();
    assert_eq!([lab.ask(0, "migrations", json!([])), lab.ask(0, "counter", json!([]))], [1, 4]);
}
