//! Nodes of this release beside those of an earlier one, which `tests/released` builds.

use std::process::Command;

use drp_e2e::{Node, agree, until, until_eq};
use serde_json::{Value, json};

use crate::support::{assert_untroubled, carry, text};

fn old() -> Node {
    let mut node = Node::through(&Command::new(std::env::var_os("DRP_RELEASED_BIN").expect("run tests/released")));
    node.run(&[]);
    node
}

/// Runs `case` with the old node first, and then with the new one first. Neither may ever blame the other.
fn both_ways(case: impl Fn(&mut Node, &mut Node)) {
    for [mut a, mut b] in [[old(), Node::start(&[])], [Node::start(&[]), old()]] {
        case(&mut a, &mut b);
        assert_eq!(
            [&a, &b].map(|it| it.metric("drp_peer_bans_total") + it.metric("drp_gossip_rejected_total")),
            [0, 0]
        );
    }
}

/// In format 1, which a released node makes without being asked, and has no word for.
fn create(node: &Node, mut terms: Value) -> String {
    if node.drp(&["create", "--help"]).ok().contains("--format") {
        terms["format"] = 1.into();
    }
    node.create_with(terms)
}

#[test]
#[ignore = "tests/released runs it"]
fn they_share_an_object_through_partitions_and_snapshots() {
    both_ways(|a, b| {
        let id = create(a, json!({ "blueprint": "text", "args": [], "access": "open" }));
        a.call(&id, "splice", json!([0, 0, "shared"]));
        a.snapshot(&id);
        b.join(a, &id);
        b.set_online(false);
        b.call(&id, "splice", json!([6, 0, " offline"]));
        for _ in 0..12 {
            a.call(&id, "splice", json!([0, 0, "."]));
            a.snapshot(&id);
        }
        b.set_online(true);
        agree(&[a, b], &id);
        b.snapshot(&id);
        agree(&[a, b], &id);
        for node in [a, b] {
            assert_eq!(node.query(&id, "text"), "............shared offline");
            assert_untroubled(node, &id);
        }
    });
}

#[test]
#[ignore = "tests/released runs it"]
fn they_certify_together_and_verify_each_others_bundles() {
    both_ways(|a, b| {
        let terms = json!({ "blueprint": "counter", "access": "open", "keepers": [a.key(), b.key()] });
        let id = create(a, terms);
        b.join(a, &id);
        for node in [&a, &b].repeat(6) {
            node.call(&id, "add", json!([1]));
            node.snapshot(&id);
        }
        agree(&[a, b], &id);
        a.drp(&["export", &id, "a.drp"]).ok();
        assert_eq!(b.drp(&["verify", &a.path("a.drp"), "--json"]).json()["state_hash"], a.info(&id)["state_hash"]);
        assert_eq!(b.query(&id, "value"), 12);
    });
}

#[test]
#[ignore = "tests/released runs it"]
fn their_vaults_pay_and_refund_each_other() {
    both_ways(|a, b| {
        b.post("/v1/peers", json!({ "address": a.address() }));
        let (from, to, untrusting) = (
            create(a, json!({ "blueprint": "vault", "args": [100], "access": "open" })),
            create(b, json!({ "blueprint": "vault", "args": [0], "access": "open" })),
            create(b, json!({ "blueprint": "vault", "args": [0], "access": "open" })),
        );
        b.call(&to, "trust", json!([from]));
        a.call(&from, "transfer", json!([to, 30]));
        a.call(&from, "transfer", json!([untrusting, 5]));
        until_eq(|| json!([a.query(&from, "balance"), b.query(&to, "balance")]), json!([70, 30]));
        until_eq(|| json!([a.info(&from)["outbox"], b.info(&untrusting)["outbox"]]), json!([0, 0]));
    });
}

#[test]
#[ignore = "tests/released runs it"]
fn they_agree_after_a_revocation_and_a_new_grant() {
    both_ways(|owner, writer| {
        let id = create(owner, json!({ "blueprint": "counter", "access": "members" }));
        let govern =
            |route| owner.post(&format!("/v1/objects/{id}/{route}"), json!({ "who": writer.key(), "role": "writer" }));
        govern("grants");
        carry(owner, writer, &id);
        writer.call(&id, "add", json!([1]));
        govern("revocations");
        owner.snapshot(&id);
        govern("grants");
        writer.join(owner, &id);
        writer.call(&id, "add", json!([10]));
        writer.snapshot(&id);
        agree(&[owner, writer], &id);
        assert_eq!(owner.query(&id, "value"), 10);
        assert_untroubled(owner, &id);
    });
}

#[test]
#[ignore = "tests/released runs it"]
fn an_old_keeper_that_is_asked_about_outcomes_leaves_them_unknown() {
    let (mut keeper, author) = (old(), Node::start(&[]));
    let id = create(&keeper, json!({ "blueprint": "counter", "args": [], "access": "open" }));
    carry(&keeper, &author, &id);
    keeper.call(&id, "add", json!([1]));
    let vertex = author.update(&id, "add", json!([1])).send().ok()["vertex"].take();
    carry(&author, &keeper, &id);
    keeper.snapshot(&id);
    keeper.restart();
    let mut events = author.on("GET", &id, "/events").events();
    author.join(&keeper, &id);
    let ended = events.find(|event| event["type"] == "ended").unwrap();
    assert_eq!((text(&ended["status"]), &ended["vertices"]), ("unknown", &json!([vertex])));
    assert_eq!([keeper.metric("drp_peer_bans_total"), keeper.metric("drp_gossip_rejected_total")], [0, 0]);
}

#[test]
#[ignore = "tests/released runs it"]
fn an_old_node_that_is_left_behind_by_a_move_blames_nobody_and_catches_up_once_upgraded() {
    let (owner, mut behind) = (Node::start(&[]), old());
    let [id, other] = [(); 2].map(|()| create(&owner, json!({ "blueprint": "counter", "access": "open" })));
    [&id, &other].iter().for_each(|id| behind.join(&owner, id));
    owner.drp(&["format", &id, "2"]).ok();
    behind.drp(&["subscribe", &owner.create("counter", json!([]))]).fails(&["no peer has"]);
    behind.call(&id, "add", json!([1]));
    until("the old node's write arrives", || owner.query(&id, "value") == 1);
    owner.call(&id, "add", json!([10]));
    owner.snapshot(&id);
    owner.call(&other, "add", json!([1]));
    agree(&[&owner, &behind], &other);
    assert_eq!(
        [&owner, &behind].map(|it| it.metric("drp_peer_bans_total") + it.metric("drp_gossip_rejected_total")),
        [0, 0]
    );

    behind.stop();
    let mut upgraded = Node::default();
    upgraded.data.clone_from(&behind.data);
    upgraded.run(&[]);
    agree(&[&owner, &upgraded], &id);
    assert_eq!(upgraded.query(&id, "value"), 11);
}
