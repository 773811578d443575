//! Finding peers, objects and blueprints, and refusing the blueprints that an operator does not want.

use drp_e2e::{Node, agree, until_eq};
use drp_tests::prebuilt;
use serde_json::json;

use crate::support::{holdings, marked, pair};

#[test]
fn one_bootstrap_address_finds_an_object_and_a_blueprint_that_the_peer_lacks() {
    let bootstrap = Node::start(&[]);
    let start = || Node::start(&["--peer", &bootstrap.address()]);
    let (before, holder) = (holdings(&bootstrap), start());
    let id = holder.create(&holder.deploy(marked(prebuilt("counter"))), json!([]));
    let unused = holder.deploy(marked(prebuilt("add-mul")));
    holder.call(&id, "add", json!([9]));

    let joiner = start();
    joiner.drp(&["subscribe", &id]).ok();
    assert_eq!(joiner.query(&id, "value"), 9);
    let deployer = start();
    assert_eq!(deployer.drp(&["deploy", &unused]).ok(), unused);
    assert_eq!(deployer.query(&deployer.create(&unused, json!([4])), "value"), 4);
    assert_eq!(holdings(&bootstrap), before);

    drop(bootstrap);
    joiner.call(&id, "add", json!([1]));
    until_eq(|| holder.query(&id, "value"), 10);
}

#[test]
fn a_ticket_is_all_that_a_command_needs_and_its_peer_is_remembered() {
    let (holder, mut joiner) = (Node::start(&[]), Node::default());
    let id = holder.drp(&["create", "counter", "--open", "--name", "here"]).ok();
    let ticket = holder.drp(&["ticket", "here"]).ok();
    assert_eq!(joiner.drp(&["subscribe", &format!(" {ticket}\r\n"), "--name", "there"]).ok(), id);
    joiner.drp(&["call", "there", "add", "2"]).ok();
    holder.call(&id, "add", json!([3]));
    joiner.drp(&["sync", "there"]).ok();
    assert_eq!(holder.query(&id, "value"), 5);
    assert_eq!(joiner.drp(&["query", "there", "value"]).ok(), "5");

    holder.call(&id, "add", json!([1]));
    joiner.run(&[]);
    until_eq(|| joiner.query("there", "value"), 6);
}

#[test]
fn a_node_that_comes_back_on_other_ports_finds_the_peer_that_had_dialled_it() {
    let (mut a, b, id) = pair("counter", json!([]));
    a.stop();
    b.call(&id, "add", json!([1]));
    a.run(&["--listen", "/ip4/127.0.0.1/tcp/0"]);
    until_eq(|| a.query(&id, "value"), 1);
}

#[test]
fn an_allowlist_holds_on_every_way_in() {
    let open = Node::start(&[]);
    let (wanted, unwanted) = (marked(prebuilt("add-mul")), marked(prebuilt("counter")));
    let (allowed, other) = (open.deploy(wanted), open.deploy(unwanted.clone()));
    let (good, bad) = (open.create(&allowed, json!([1])), open.create(&other, json!([])));
    open.drp(&["export", &bad, "bad.drp"]).ok();

    let strict = Node::start(&["--allow", "counter", "--allow", &allowed, "--peer", &open.address()]);
    strict.drp(&["subscribe", &good]).ok();
    let own = strict.create("counter", json!([]));
    let (before, file) = (holdings(&strict), open.write("other.wasm", unwanted));
    let ways: [&[&str]; 6] = [
        &["deploy", &file],
        &["deploy", &other],
        &["create", "text"],
        &["subscribe", &bad],
        &["import", &open.path("bad.drp")],
        &["upgrade", &own, &file],
    ];
    for command in ways {
        strict.drp(command).fails(&["allow"]);
    }
    assert_eq!(holdings(&strict), before);
    strict.call(&good, "add", json!([1]));
    agree(&[&open, &strict], &good);
    Node::default().drp(&["run", "--allow", "countre"]).fails(&["countre"]);
}

#[test]
fn subscribing_again_by_ticket_reconciles() {
    let (holder, joiner) = (Node::start(&[]), Node::default());
    let id = holder.create("counter", json!([]));
    for total in ["1", "2"] {
        holder.call(&id, "add", json!([1]));
        joiner.drp(&["subscribe", &holder.drp(&["ticket", &id]).ok()]).ok();
        assert_eq!(joiner.drp(&["query", &id, "value"]).ok(), total);
    }
}
