//! An object's format and limits, changing them, and forking it.

use drp_e2e::{Node, agree, until_eq};
use serde_json::json;

use crate::support::{assert_untroubled, component};

/// `f` gives 2 if a start function runs before the next module is instantiated, and 1 if all run last.
const STARTER: &str = r#"(component
  (core module $a (memory (export "m") 1) (func $s (i32.store8 (i32.const 0) (i32.const 1))) (start $s))
  (core module $b (import "a" "m" (memory 1)) (data (i32.const 0) "\02")
    (func (export "f") (result i32) (i32.load8_u (i32.const 0))))
  (core instance $a (instantiate $a)) (core instance $b (instantiate $b (with "a" (instance $a))))
  (func $f (result u32) (canon lift (core func $b "f")))
  (instance $u (export "f" (func $f))) (export "updates" (instance $u)))"#;

#[test]
fn a_new_object_has_format_2_unless_it_asks_for_1_and_a_joiner_runs_it_so() {
    let (creator, joiner) = (Node::start(&[]), Node::start(&[]));
    let file = creator.write("starter.wat", STARTER);
    for (flags, format) in [(&[][..], 2), (&["--format", "1"], 1)] {
        let id = creator.drp(&[&["create", "--open", &file], flags].concat()).ok();
        joiner.join(&creator, &id);
        for node in [&creator, &joiner] {
            assert_eq!([node.info(&id)["format"].take(), node.call(&id, "f", json!([]))], [format; 2]);
        }
        agree(&[&creator, &joiner], &id);
    }
    creator.drp(&["create", "counter", "--format", "3"]).fails(&["--format"]);
    let unknown = creator.request("POST", "/v1/objects").json(json!({ "blueprint": "counter", "format": 3 }));
    unknown.send().fails(400, "format version 3");
}

#[test]
fn a_writer_who_was_offline_during_a_move_has_each_write_applied_once_and_in_place() {
    let (mut owner, mut writer) = (Node::start(&[]), Node::start(&[]));
    let id = owner.drp(&["create", "text", "--open", "--format", "1"]).ok();
    owner.call(&id, "splice", json!([0, 0, "one three five"]));
    writer.join(&owner, &id);
    writer.drp(&["format", &id, "2"]).fails(&["owner"]);
    writer.set_online(false);
    writer.call(&id, "splice", json!([4, 0, "two "]));
    writer.call(&id, "splice", json!([14, 4, "four"]));
    owner.call(&id, "splice", json!([0, 0, "zero "]));
    owner.drp(&["limits", &id, "--fuel", "1000000000"]).fails(&["drp format"]);
    assert_eq!(owner.drp(&["format", &id, "2"]).ok(), "2");
    owner.drp(&["format", &id, "1"]).fails(&["cannot go back"]);
    owner.restart();
    writer.restart();
    writer.join(&owner, &id);
    agree(&[&owner, &writer], &id);
    writer.snapshot(&id);
    for node in [&owner, &writer] {
        assert_eq!(json!([node.query(&id, "text"), node.info(&id)["format"]]), json!(["zero one two three four", 2]));
        assert_untroubled(node, &id);
    }
}

#[test]
fn vaults_of_different_formats_pay_each_other() {
    let (a, b) = (Node::start(&[]), Node::start(&[]));
    b.post("/v1/peers", json!({ "address": a.address() }));
    let vault =
        |node: &Node, format| node.create_with(json!({ "blueprint": "vault", "args": [100], "format": format }));
    let (old, new) = (vault(&a, 1), vault(&b, 2));
    a.call(&old, "trust", json!([new]));
    b.call(&new, "trust", json!([old]));
    a.call(&old, "transfer", json!([new, 30]));
    b.call(&new, "transfer", json!([old, 5]));
    let balances = || json!([a.query(&old, "balance"), b.query(&new, "balance")]);
    until_eq(balances, json!([75, 125]));
    a.drp(&["format", &old, "2"]).ok();
    a.call(&old, "transfer", json!([new, 1]));
    until_eq(balances, json!([74, 126]));
}

/// A loop of several instructions that runs this often.
fn counting(to: u64) -> String {
    format!(
        "(local $n i64) (loop $again (local.set $n (i64.add (local.get $n) (i64.const 1)))
           (br_if $again (i64.lt_u (local.get $n) (i64.const {to}))))"
    )
}

#[test]
fn running_out_of_fuel_names_the_limit_and_the_owner_can_raise_it_for_all() {
    let (owner, writer) = (Node::start(&[]), Node::configured("objects.query_fuel = 1"));
    let work = counting(100_000_000);
    let id = owner.create(&owner.deploy(component(&work, &format!("{work} (i32.const 1)"), "")), json!([]));
    writer.join(&owner, &id);
    writer.drp(&["call", &id, "run"]).fails(&["fuel", "500000000", "drp limits"]);
    writer.drp(&["query", &id, "holds"]).fails(&["fuel", "500000000", "page", "objects.query_fuel"]);
    assert_eq!(owner.query(&id, "holds"), true);

    writer.drp(&["limits", &id, "--fuel", "2000000000"]).fails(&["owner"]);
    owner.drp(&["limits", &id, "--fuel", "0"]).fails(&["fuel limit"]);
    owner.drp(&["limits", &id, "--memory", "1"]).fails(&["cannot start"]);
    owner.drp(&["limits", &id, "--fuel", "2000000000"]).shows(&["2000000000", "134217728"]);
    agree(&[&owner, &writer], &id);
    writer.call(&id, "run", json!([]));
    agree(&[&owner, &writer], &id);
    assert_eq!(owner.log(&id).last().unwrap()["status"], "applied");
}

#[test]
fn a_query_that_never_ends_holds_up_no_write() {
    let node = Node::configured("objects.query_fuel = 9000000000000000000");
    let id = node.create(&node.deploy(component("", "(loop (br 0)) (i32.const 1)", "")), json!([]));
    let (mut query, before) = (node.spawn(&["query", &id, "holds"]), node.metric("drp_slow_queries"));
    until_eq(|| node.metric("drp_slow_queries"), before + 1);
    node.call(&id, "run", json!([]));
    assert!(node.snapshot(&id) == 1 && query.is_running());
}

#[test]
fn a_fork_takes_the_state_and_the_members_out_of_an_object_whose_keeper_is_lost() {
    let (mut owner, heir, member) = (Node::start(&[]), Node::start(&[]), Node::start(&[]));
    let id = owner.drp(&["create", "text", "--format", "1"]).ok();
    for node in [&heir, &member] {
        owner.drp(&["grant", &id, &node.key(), "writer"]).ok();
    }
    owner.call(&id, "splice", json!([0, 0, "final"]));
    owner.snapshot(&id);
    heir.join(&owner, &id);
    owner.kill();
    heir.call(&id, "splice", json!([5, 0, " and not"]));

    let [alone, shared] = [&[][..], &["--members"]].map(|flags| heir.drp(&[&["fork", &id], flags].concat()).ok());
    for fork in [&alone, &shared] {
        member.join(&heir, fork);
        let info = member.info(fork);
        assert_eq!(
            json!([member.query(fork, "text"), info["format"], info["forked_from"]]),
            json!(["final and not", 2, id])
        );
    }
    member.update(&alone, "splice", json!([0, 0, "no"])).send().fails(403, "writer");
    member.call(&shared, "splice", json!([0, 5, "Forked"]));
    member.snapshot(&shared);
    assert_eq!([&shared, &id].map(|object| heir.query(object, "text")), ["Forked and not", "final and not"]);
    heir.drp(&["export", &shared, "fork.drp"]).ok();
    assert_eq!(
        member.drp(&["verify", &heir.path("fork.drp"), "--json"]).json()["state_hash"],
        heir.info(&shared)["state_hash"]
    );
}

#[test]
fn absence_and_ancestry_are_proved_to_someone_with_no_node() {
    let (node, stranger) = (Node::start(&[]), Node::default());
    let id = node.create("map", json!(["set-wins"]));
    node.drp(&["backup", "before.bak"]).ok();
    let prove = |node: &Node, name: &str, words: &[&str]| {
        stranger.write(name, node.drp(&[&["prove", &id], words].concat()).ok())
    };
    let write = |node: &Node, value: &str| (node.call(&id, "set", json!(["key", value])), node.snapshot(&id));
    write(&node, "first");
    node.drp(&["prove", &id, "--absent", r#"["set_wins","key"]"#]).fails(&["has a cell"]);
    stranger.drp(&["verify", &stranger.write("cut.json", "{")]).fails(&["not the JSON of a proof"]);
    let first = prove(&node, "first.json", &["--absent", "no", "such"]);
    stranger.drp(&["verify", &first, "--object", &id]).shows(&["no cell at", "such"]);
    let altered = stranger.write("altered.json", std::fs::read_to_string(&first).unwrap().replace("such", "other"));
    stranger.drp(&["verify", &altered]).fails(&["absent"]);

    (0..3).for_each(|_| _ = write(&node, "later"));
    let later = prove(&node, "later.json", &["--earlier", "1"]);
    stranger.drp(&["verify", &later, "--with", &first]).shows(&["history", "one"]);
    node.drp(&["prove", &id, "--earlier", "4"]).fails(&["before the latest, 4"]);

    let twin = crate::support::restore(&node, "before.bak", "");
    write(&twin, "rival");
    stranger.drp(&["verify", &later, "--with", &prove(&twin, "rival.json", &["--absent", "no"])]).fails(&["rivals"]);
}
