//! Copies that lack what their own key did: restored backups, and objects that were removed and imported again.

use drp_e2e::{Node, agree, until, until_eq};
use serde_json::json;

use crate::support::{assert_untroubled, pair, restore};

/// A sole keeper restored to before a write of 10 and epoch 1, and its stopped peer, which has both.
fn restored_keeper() -> (Node, Node, String) {
    let (mut keeper, mut peer, id) = pair("counter", json!([]));
    keeper.call(&id, "add", json!([1]));
    keeper.drp(&["backup", "copy"]).ok();
    keeper.call(&id, "add", json!([10]));
    keeper.snapshot(&id);
    agree(&[&keeper, &peer], &id);
    keeper.stop();
    peer.stop();

    let mut restored = restore(&keeper, "copy", "objects.snapshot_seconds = 1");
    for _ in ["at first", "after a kill"] {
        restored.restart();
        restored.drp(&["status", &id]).shows(&["certifies nothing"]);
        // Once a younger write is final, this object's was due too.
        let younger = restored.create("counter", json!([]));
        restored.call(&younger, "add", json!([1]));
        until_eq(|| restored.info(&younger)["epoch"].take(), 1);
        assert_eq!(restored.info(&id)["epoch"], 0);
    }
    (restored, peer, id)
}

#[test]
fn a_restored_keeper_goes_on_from_its_peers_history_when_it_is_told_to() {
    let (restored, mut peer, id) = restored_keeper();
    peer.run(&["--peer", &restored.address()]);
    peer.call(&id, "add", json!([100]));
    agree(&[&restored, &peer], &id);
    assert_eq!(restored.snapshot(&id), 2);
    agree(&[&restored, &peer], &id);
    assert_eq!(restored.query(&id, "value"), 111);
    assert_untroubled(&peer, &id);
}

#[test]
fn a_forced_snapshot_that_makes_a_rival_certificate_is_named_by_sync() {
    let (restored, mut peer, id) = restored_keeper();
    assert_eq!(restored.drp(&["snapshot", &id]).ok(), "1");
    peer.run(&["--peer", &restored.address()]);
    for node in [&restored, &peer] {
        until("it raises an alarm", || node.info(&id)["alarms"] != json!([]));
    }
    restored.drp(&["sync", &id]).fails(&["certified one epoch twice"]);
    assert_eq!([restored.query(&id, "value"), peer.query(&id, "value")], [1, 11]);
}

/// A keeper that removed its object and imported it from before a write of 10, and its peer, offline with that write.
fn imported_again() -> (Node, Node, String) {
    let (mut keeper, peer, id) = pair("counter", json!([]));
    keeper.call(&id, "add", json!([1]));
    keeper.drp(&["export", &id, "old.drp"]).ok();
    keeper.call(&id, "add", json!([10]));
    agree(&[&keeper, &peer], &id);
    peer.set_online(false);
    keeper.drp(&["remove", &id]).ok();
    keeper.drp(&["import", "old.drp"]).ok();
    for _ in ["at first", "after a kill"] {
        keeper.update(&id, "add", json!([100])).send().fails(409, "--discard");
        keeper.restart();
    }
    (keeper, peer, id)
}

#[test]
fn an_older_bundle_takes_no_write_until_the_missing_ones_are_back() {
    let (keeper, peer, id) = imported_again();
    peer.set_online(true);
    peer.join(&keeper, &id);
    keeper.on("POST", &id, "/sync").insist();
    assert_eq!(keeper.call(&id, "add", json!([100])), 111);
    agree(&[&keeper, &peer], &id);
    assert_untroubled(&peer, &id);
}

#[test]
fn a_peer_reports_a_write_that_its_author_gave_up() {
    let (keeper, peer, id) = imported_again();
    keeper.drp(&["resend", &id, "--discard"]).ok();
    assert_eq!(keeper.call(&id, "add", json!([100])), 101);
    keeper.snapshot(&id);
    peer.set_online(true);
    peer.join(&keeper, &id);
    agree(&[&keeper, &peer], &id);
    assert_eq!(peer.query(&id, "value"), 101);
    peer.drp(&["status", &id]).shows(&["a snapshot shut out vertex", &keeper.key()]);
}

#[test]
fn an_idempotency_key_follows_the_fate_of_its_write() {
    let node = Node::start(&[]);
    let id = node.create("counter", json!([]));
    node.drp(&["export", &id, "empty.drp"]).ok();
    let add = || node.drp(&["call", &id, "add", "5", "--key", "k", "--json"]).json();
    assert_eq!([&add()["final"], &add()["final"]], [false, false]);
    node.snapshot(&id);
    assert_eq!([&add()["final"], &node.query(&id, "value")], [&json!(true), &json!(5)]);

    node.drp(&["remove", &id]).ok();
    node.drp(&["import", "empty.drp"]).ok();
    node.drp(&["resend", &id, "--discard"]).ok();
    assert_eq!(node.query(&id, "value"), 0);
    assert_eq!([&add()["final"], &add()["final"]], [false, false]);
    assert_eq!(node.query(&id, "value"), 5);
}
