//! What a node promises about final writes and their outcomes, across restores, skipped snapshots and void branches.

use drp_e2e::{Api, Node, agree, until, until_eq};
use serde_json::{Value, json};

use crate::support::{assert_untroubled, carry, items, restore, text};

fn members(node: &Api, blueprint: &str, args: Value) -> String {
    node.create_with(json!({ "blueprint": blueprint, "args": args, "access": "members" }))
}

fn govern(node: &Api, id: &str, route: &str, who: &Api, role: &str) {
    node.post(&format!("/v1/objects/{id}/{route}"), json!({ "who": who.key(), "role": role }));
}

fn get(node: &Api, id: &str, key: &str) -> Value {
    node.post(&format!("/v1/objects/{id}/queries/get"), json!([key]))["result"].take()
}

fn entry(node: &Api, id: &str, vertex: &Value) -> Value {
    node.get(&format!("/v1/objects/{id}/vertices/{}", text(vertex)))
}

/// The status that the events end a write with.
fn end_of(events: &mut impl Iterator<Item = Value>, vertex: &Value) -> Value {
    let names_it = |event: &Value| event["type"] == "ended" && items(&event["vertices"]).contains(vertex);
    events.find(names_it).expect("the stream goes on")["status"].take()
}

#[test]
fn a_restored_sole_keeper_waits_for_its_operator_and_cannot_erase_a_final_write() {
    let (mut keeper, mut stale, mut current) = (Node::start(&[]), Node::start(&[]), Node::start(&[]));
    let id = keeper.create("map", json!(["set-wins"]));
    keeper.call(&id, "set", json!(["base", "1"]));
    keeper.snapshot(&id);
    [&stale, &current].into_iter().for_each(|node| node.join(&keeper, &id));
    keeper.drp(&["backup", "copy"]).ok();
    stale.stop();
    current.call(&id, "set", json!(["paid", "yes"]));
    current.snapshot(&id);
    keeper.stop();
    current.call(&id, "set", json!(["later", "x"]));
    current.stop();

    stale.restart();
    let restored = restore(&keeper, "copy", "objects.snapshot_seconds = 1");
    restored.join(&stale, &id);
    restored.call(&id, "set", json!(["k", "v"]));
    // Once a younger write is final, this one was due too.
    let younger = restored.create("counter", json!([]));
    restored.call(&younger, "add", json!([1]));
    until_eq(|| restored.info(&younger)["epoch"].take(), 1);
    assert_eq!(restored.info(&id)["epoch"], 1);
    restored.drp(&["status", &id]).shows(&["sole keeper certifies nothing"]);

    for round in 0..10 {
        restored.call(&id, "set", json!([format!("k{round}"), "v"]));
        restored.snapshot(&id);
    }
    for _ in ["at first", "after a kill"] {
        current.run(&["--peer", &restored.address()]);
        until("it raises an alarm", || current.info(&id)["alarms"].to_string().contains("epoch 2 twice"));
        current.call(&id, "set", json!(["again", "x"]));
        assert_eq!([get(&current, &id, "paid"), current.info(&id)["epoch"].take()], [json!("yes"), json!(2)]);
    }
}

#[test]
fn a_restored_node_delivers_no_mail_until_it_has_reconciled() {
    let (keeper, mut writer) = (Node::start(&[]), Node::start(&[]));
    let target = keeper.create("vault", json!([50]));
    carry(&keeper, &writer, &target);
    writer.drp(&["backup", "copy"]).ok();
    writer.call(&target, "transfer", json!([keeper.create("vault", json!([0])), 7]));
    carry(&writer, &keeper, &target);
    writer.stop();

    let restored = restore(&writer, "copy", "");
    let sender = restored.create("vault", json!([10]));
    restored.call(&sender, "transfer", json!([target, 1]));
    until("the signal has come", || restored.info(&target)["alarms"].to_string().contains("signals for it wait"));
    assert_eq!(restored.info(&target)["vertices"], 0);

    restored.join(&keeper, &target);
    until_eq(|| restored.query(&sender, "balance"), 10);
    agree(&[&keeper, &restored], &target);
    assert_eq!(restored.info(&target)["forks"], json!([]));
    assert_untroubled(&keeper, &target);
}

/// A spend that lost to the keeper's, and is final there. Its author has heard of neither.
fn lost_spend(format: u8) -> (Node, Node, String, Value) {
    let (keeper, author) = (Node::start(&[]), Node::start(&[]));
    let id = keeper.create_with(json!({ "blueprint": "wallet", "args": [10], "access": "open", "format": format }));
    carry(&keeper, &author, &id);
    let won = keeper.update(&id, "spend", json!([10])).send().ok()["vertex"].take();
    let then = entry(&keeper, &id, &won)["time"].as_u64().unwrap();
    until("the clock has moved", || std::time::UNIX_EPOCH.elapsed().unwrap().as_millis() > then.into());
    let vertex = spend(&author, &id).send().ok()["vertex"].take();
    carry(&author, &keeper, &id);
    (keeper, author, id, vertex)
}

fn spend(node: &Api, id: &str) -> drp_e2e::Request {
    node.update(id, "spend", json!([10])).header("idempotency-key", "order-1")
}

#[test]
fn an_author_that_missed_the_snapshot_learns_that_its_write_is_void() {
    // A restart takes the keeper's recent history with it, so the author has to skip, and to ask.
    for (skips, format) in [(false, 2), (true, 1), (true, 2)] {
        let (mut keeper, author, id, vertex) = lost_spend(format);
        keeper.snapshot(&id);
        if skips {
            keeper.restart();
        }
        let mut events = author.on("GET", &id, "/events").events();
        author.join(&keeper, &id);
        assert_eq!(end_of(&mut events, &vertex), "void");
        let (ours, theirs) = (entry(&author, &id, &vertex), entry(&keeper, &id, &vertex));
        assert_eq!(
            [&ours["status"], &ours["final"], &ours["reason"]],
            [&json!("void"), &json!(true), &theirs["reason"]]
        );
        assert!(author.log(&id).contains(&ours));
        spend(&author, &id).send().fails(422, text(&theirs["reason"]));
        assert_eq!(author.info(&id)["trusted"], if skips { json!([[1, 1]]) } else { json!([]) });
        author.drp(&["certificates", &id]).shows(&[if skips { "trusted" } else { "recomputed" }]);
    }
}

#[test]
fn a_snapshot_of_format_2_says_that_a_write_is_void_with_no_keeper_to_ask() {
    let (keeper, mut author, id, vertex) = lost_spend(2);
    keeper.snapshot(&id);
    let mut events = author.on("GET", &id, "/events").events();
    carry(&keeper, &author, &id);
    assert_eq!(end_of(&mut events, &vertex), "void");
    author.restart();
    spend(&author, &id).send().fails(422, "the snapshot records it as void");
}

#[test]
fn a_write_is_unknown_until_a_keeper_can_be_asked() {
    let (keeper, mut author, id, vertex) = lost_spend(1);
    keeper.snapshot(&id);
    let mut events = author.on("GET", &id, "/events").events();
    carry(&keeper, &author, &id);
    assert_eq!(end_of(&mut events, &vertex), "unknown");
    author.restart();
    assert_eq!(entry(&author, &id, &vertex)["status"], "unknown");
    spend(&author, &id).send().fails(409, "unknown");

    let mut events = author.on("GET", &id, "/events").events();
    author.join(&keeper, &id);
    assert_eq!(end_of(&mut events, &vertex), "void");
}

#[test]
fn a_repeat_of_a_void_write_is_an_error_that_gives_the_reason() {
    let (keeper, author, id, vertex) = lost_spend(2);
    carry(&keeper, &author, &id);
    let reason = entry(&author, &id, &vertex)["reason"].take();
    spend(&author, &id).send().fails(422, &format!("until it is final: {}", text(&reason)));
    keeper.snapshot(&id);
    carry(&keeper, &author, &id);
    spend(&author, &id).send().fails(422, &format!("void for good: {}", text(&reason)));
}

#[test]
fn a_stranger_gets_refunds_within_the_budget_and_nothing_once_senders_are_named() {
    let node = Node::configured("objects.refusals_per_hour = 5");
    let notes = members(&node, "text", json!([]));
    let stranger = node.create("vault", json!([100]));
    let calls = vec![json!({ "function": "transfer", "args": [notes, 1] }); 100];
    node.post(&format!("/v1/objects/{stranger}/batch"), calls.into());
    until("the rest wait", || node.info(&notes)["alarms"].to_string().contains("refused too many"));
    until_eq(|| node.query(&stranger, "balance"), 5);
    let refused = || node.log(&notes).iter().filter(|it| it["kind"] == "delivery" && !it["reason"].is_null()).count();
    assert_eq!(refused(), 5);

    // A named sender has no budget. The stranger's mail came first, and is still waiting when the refund has come.
    let friend = node.create("vault", json!([3]));
    node.drp(&["grant", &notes, &friend, "signal-sender"]).ok();
    node.call(&friend, "transfer", json!([notes, 3]));
    until_eq(|| node.query(&friend, "balance"), 3);
    assert_eq!((refused(), node.query(&stranger, "balance")), (6, json!(5)));
}

/// An owner, a member that holds `count` writes of this size by a third node, and that writer's revocation.
fn void_branch(count: usize, value: impl Fn(usize) -> String) -> (Node, Node, Node, String) {
    let (owner, member, writer) = (Node::start(&["--archive"]), Node::start(&["--archive"]), Node::start(&[]));
    let id = members(&owner, "map", json!(["set-wins"]));
    for node in [&member, &writer] {
        govern(&owner, &id, "grants", node, "writer");
    }
    [&member, &writer].into_iter().for_each(|node| carry(&owner, node, &id));
    (0..count).for_each(|index| drop(writer.call(&id, "set", json!(["draft", value(index)]))));
    carry(&writer, &member, &id);
    govern(&owner, &id, "revocations", &writer, "writer");
    (owner, member, writer, id)
}

#[test]
fn a_revoked_writers_vertices_settle_once() {
    let noise = |index| {
        let mut rng = drp_tests::Rng::new(index as u64);
        (0..20_000).map(|_| format!("{:016x}", rng.next_u64())).collect()
    };
    let (owner, member, writer, id) = void_branch(4, noise);
    let last = writer.log(&id).pop().unwrap()["vertex"].take();
    let mut events = writer.on("GET", &id, "/events").events();
    [&member, &writer].into_iter().for_each(|node| node.join(&owner, &id));
    assert_eq!(end_of(&mut events, &last), "void");
    agree(&[&owner, &member, &writer], &id);

    let archived = || member.on("GET", &id, "/bundle").send().body.len();
    let (received, size) = (owner.metric("drp_sync_received_bytes_total"), archived());
    for round in 0..10 {
        owner.call(&id, "set", json!(["x", round.to_string()]));
        member.on("POST", &id, "/sync").insist();
        member.snapshot(&id);
    }
    assert!(owner.metric("drp_sync_received_bytes_total") - received < 100_000 && archived() - size < 100_000);
    assert_eq!(member.metric("drp_finality_lag_vertices"), 0);

    // Let in again, the writer goes on from the end of its chain, so those who kept the void part see no fork.
    govern(&owner, &id, "grants", &writer, "writer");
    agree(&[&owner, &writer], &id);
    let again = writer.update(&id, "set", json!(["again", "yes"])).send().ok()["vertex"].take();
    assert_eq!(entry(&writer, &id, &again)["seq"], 5);
    agree(&[&owner, &member, &writer], &id);
    assert_eq!([get(&owner, &id, "again"), get(&owner, &id, "draft")], [json!("yes"), Value::Null]);
}

#[test]
fn a_bundle_with_a_long_void_branch_imports_and_verifies() {
    let (owner, member, _, id) = void_branch(40, |index| (index % 10).to_string().repeat(999_000));
    member.call(&id, "set", json!(["mine", "honest"]));
    carry(&member, &owner, &id);
    assert_eq!([get(&owner, &id, "mine"), get(&owner, &id, "draft")], [json!("honest"), Value::Null]);
    let epoch = owner.snapshot(&id);
    owner.drp(&["export", &id, "all.drp"]).ok();
    assert_eq!(owner.drp(&["verify", "all.drp", "--json"]).json()["replayed"], epoch);
}

#[test]
fn after_a_restore_an_edit_touches_only_what_its_author_saw() {
    let (keeper, mut writer) = (Node::start(&[]), Node::start(&[]));
    let [resent, both, copied] = [(); 3].map(|()| keeper.create("text", json!([])));
    keeper.call(&resent, "splice", json!([0, 0, "typo rest"]));
    [&resent, &both, &copied].into_iter().for_each(|id| carry(&keeper, &writer, id));
    writer.drp(&["backup", "copy"]).ok();
    for (id, kept) in [(&resent, "KEEP "), (&both, "KEEP"), (&copied, "KEEP")] {
        writer.call(id, "splice", json!([0, 0, kept]));
        carry(&writer, &keeper, id);
    }
    writer.stop();
    let restored = restore(&writer, "copy", "");
    let shut_out_and_resend = |node: &Node, id: &str| {
        carry(&keeper, node, id);
        keeper.snapshot(id);
        carry(&keeper, node, id);
        node.drp(&["resend", id]).ok();
        node.query(id, "text")
    };
    let type_and_remove = |node: &Node, id: &str| {
        node.call(id, "splice", json!([0, 0, "oops"]));
        node.call(id, "splice", json!([0, 4, ""]));
    };

    restored.call(&resent, "splice", json!([0, 5, ""]));
    assert_eq!(shut_out_and_resend(&restored, &resent), "KEEP rest");

    type_and_remove(&restored, &both);
    carry(&restored, &keeper, &both);
    assert_eq!(keeper.query(&both, "text"), "KEEP");

    // A directory that was copied by hand does not know that it is old, so its elements take the ids of the lost ones.
    let mut unaware = Node::default();
    std::fs::rename(writer.path("copy"), &unaware.data).unwrap();
    unaware.run(&[]);
    keeper.call(&copied, "splice", json!([4, 0, "!"]));
    carry(&keeper, &restored, &copied);
    restored.call(&copied, "splice", json!([5, 0, "?"]));
    carry(&restored, &keeper, &copied);
    type_and_remove(&unaware, &copied);
    assert_eq!(shut_out_and_resend(&unaware, &copied), "KEEP!?");
}

#[test]
fn naming_keepers_that_were_never_seen_comes_with_a_warning() {
    let (owner, other) = (Node::start(&[]), Node::start(&[]));
    let id = owner.create("counter", json!([]));
    let check = || owner.post(&format!("/v1/objects/{id}/keepers"), json!({ "keepers": [other.key()], "check": true }));
    assert!(text(&check()["warning"]).contains("nothing becomes final ever again"));
    assert_eq!(owner.info(&id)["vertices"], 0);
    other.join(&owner, &id);
    other.call(&id, "add", json!([1]));
    agree(&[&owner, &other], &id);
    assert_eq!(check()["warning"], Value::Null);

    let nobody = "7".repeat(64);
    for command in [&["keepers", &id, &nobody][..], &["create", "counter", "--keeper", &nobody]] {
        let output = owner.drp(command);
        assert!(output.status.success() && output.stderr.contains("warning: nothing shows that"), "{output:?}");
    }
}
