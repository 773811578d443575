//! Signals between objects.

use std::collections::BTreeSet;

use drp_e2e::{Node, Request, agree, until, until_eq};
use serde_json::{Value, json};

use crate::support::{HOSTILE, assert_untroubled, holdings, in_parallel, items, kill_during, text};

fn notify(node: &Node, id: &str, message: &str, route: &[&str]) -> Value {
    node.update(id, "notify", json!([message, route])).send().ok()["vertex"].take()
}

fn messages(node: &Node, id: &str) -> BTreeSet<String> {
    let notes = node.query(id, "notes");
    let messages: BTreeSet<_> = items(&notes).iter().map(|note| text(&note["message"]).to_owned()).collect();
    assert_eq!(messages.len(), items(&notes).len(), "a message came twice");
    messages
}

#[test]
fn the_three_objects_of_the_papers_figure_4() {
    let [node, only_x, only_y, only_z] = [(); 4].map(|()| Node::start(&[]));
    let [x, y, z] = [(); 3].map(|()| node.create("notifier", json!([])));
    let entry = |id: &str, vertex: &Value| node.on("GET", id, &format!("/vertices/{}", text(vertex))).send().ok();
    let deps = |entry: &Value| items(&entry["deps"]).iter().map(Value::to_string).collect::<BTreeSet<_>>();
    let set = |vertices: &[&Value]| vertices.iter().map(ToString::to_string).collect::<BTreeSet<_>>();
    for (other, id) in [(&only_x, &x), (&only_y, &y), (&only_z, &z)] {
        other.join(&node, id);
    }
    notify(&node, &x, "x1", &[]);
    let [.., y3] = ["y1", "y2", "y3"].map(|message| notify(&node, &y, message, &[]));
    let z1 = notify(&only_z, &z, "z1", &[]);
    for (other, id) in [(&only_x, &x), (&only_y, &y), (&only_z, &z)] {
        agree(&[&node, other], id);
    }
    only_x.set_online(false);
    let (x2, x3) = (notify(&node, &x, "x2", &[]), notify(&only_x, &x, "x3", &[]));
    only_x.set_online(true);
    agree(&[&node, &only_x], &x);

    only_y.set_online(false);
    let x4 = notify(&node, &x, "x4", &[&y]);
    let y6 = node.log(&y).pop().unwrap();
    assert_eq!(y6["origin"], json!({ "object": x, "vertex": x4, "certified": false }));
    assert_eq!((deps(&entry(&x, &x4)), deps(&y6)), (set(&[&x2, &x3]), set(&[&y3])));

    let [_, y5] = ["y4", "y5"].map(|message| notify(&only_y, &y, message, &[]));
    only_y.set_online(true);
    agree(&[&node, &only_y], &y);
    let y7 = notify(&node, &y, "y7", &[&z]);
    let z2 = node.log(&z).pop().unwrap();
    assert_eq!(z2["origin"], json!({ "object": y, "vertex": y7, "certified": false }));
    assert_eq!((deps(&entry(&y, &y7)), deps(&z2)), (set(&[&y5, &y6["vertex"]]), set(&[&z1])));

    for (other, id, count) in [(&only_x, &x, 4), (&only_y, &y, 7), (&only_z, &z, 2)] {
        agree(&[&node, other], id);
        assert_eq!((messages(other, id).len(), other.metric("drp_objects")), (count, 1));
    }
    let (from, to) = (format!("<- immediate signal from {x:.8}"), format!("-> immediate signal to {z:.8}"));
    only_y.drp(&["log", &y]).shows(&[&from, &to]);
    let arrow = format!("{x:.8} {:.8} ──immediate──▶ {y:.8} {:.8}", text(&x4), text(&y6["vertex"]));
    node.drp(&["graph", &x, &y, &z]).shows(&[&arrow]);
    node.drp(&["graph", &x, &y, &z, "--dot"]).shows(&[&format!("{y7} -> {} [style=dashed", z2["vertex"])]);
}

#[test]
fn a_kill_during_immediate_signals_never_leaves_half_a_pair() {
    let mut node = Node::start(&[]);
    let [x, y, z] = [(); 3].map(|()| node.create("notifier", json!([])));
    for (round, enough) in [1, 20, 5, 60, 11, 33].into_iter().enumerate() {
        let message = |number| format!("{round}-{number}");
        let answered =
            kill_during(&mut node, enough, |api, number| api.update(&x, "notify", json!([message(number), [y, z]])));
        node.restart();
        let sent = messages(&node, &x);
        assert!(answered.into_iter().all(|number| sent.contains(&message(number))));
        assert_eq!([&messages(&node, &y), &messages(&node, &z)], [&sent; 2]);
    }
    [x, y, z].iter().for_each(|id| assert_untroubled(&node, id));
}

#[test]
fn objects_that_signal_each_other_at_once_do_not_deadlock() {
    let node = Node::start(&[]);
    let ids = [(); 2].map(|()| node.create("notifier", json!([])));
    in_parallel(200, |number| drop(notify(&node, &ids[number % 2], &number.to_string(), &[&ids[1 - number % 2]])));
    assert_eq!(ids.map(|id| messages(&node, &id).len()), [200, 200]);
}

#[test]
fn a_bad_immediate_signal_is_refused_whole() {
    let (node, owner) = (Node::start(&[]), Node::start(&[]));
    let [x, y] = [(); 2].map(|()| node.create("notifier", json!([])));
    let (deaf, closed) = (node.create("counter", json!([])), owner.drp(&["create", "notifier"]).ok());
    node.join(&owner, &closed);
    let before = holdings(&node);
    for (route, message) in [
        (json!([y, "ab".repeat(32)]), "abababab"),
        (json!([y, deaf]), "receive"),
        (json!([y, closed]), "writer"),
        (json!([y, x, y, x, y, x, y, x, y, x]), "depth"),
    ] {
        node.drp(&["call", &x, "notify", "hello", &route.to_string()]).fails(&[message]);
    }
    assert_eq!(holdings(&node), before);
}

#[test]
fn a_node_that_holds_only_the_receiver_sees_a_transfer_credited_once() {
    let (mut sender, mut receiver) = (Node::start(&[]), Node::start(&[]));
    let (from, to) = (sender.create("vault", json!([100])), receiver.create("vault", json!([0])));
    receiver.call(&to, "trust", json!([from]));
    let carrier = Node::start(&["--peer", &receiver.address()]);
    carrier.join(&sender, &from);
    sender.drp(&["connect", &receiver.address()]).ok();
    assert_eq!(sender.drp(&["call", &from, "transfer", &to, "30"]).ok(), "70");
    until_eq(|| receiver.query(&to, "balance"), 30);

    // The next one waits in the outbox through both sides' restarts.
    receiver.kill();
    sender.call(&from, "transfer", json!([to, 5]));
    sender.snapshot(&from);
    sender.kill();
    receiver.restart();
    sender.run(&["--peer", &receiver.address()]);
    until_eq(|| sender.info(&from)["outbox"].take(), 0);
    agree(&[&sender, &carrier], &from);
    assert_eq!([sender.query(&from, "balance"), receiver.query(&to, "balance")], [65, 35]);
    assert_eq!(receiver.metric("drp_objects"), 1);

    sender.drp(&["log", &from]).shows(&[&format!("-> certified signal to {to:.8}")]);
    receiver.drp(&["log", &to]).shows(&["credit(30)", &format!("<- certified signal from {from:.8}")]);
    receiver.drp(&["graph", &to]).shows(&[&format!("{from:.8} ══certified══▶ {to:.8}")]);
}

#[test]
fn a_transfer_that_is_not_trusted_is_refunded() {
    let node = Node::start(&[]);
    let [from, to] = [10, 0].map(|balance| node.create("vault", json!([balance])));
    let mut watch = node.spawn(&["watch", &from]);
    watch.prints("changed");
    assert_eq!(node.call(&from, "transfer", json!([to, 4])), 6);
    watch.prints("event: refunded");
    until_eq(|| [&from, &to].map(|id| node.info(id)["outbox"].take()), [0, 0]);
    assert_eq!([node.query(&from, "balance"), node.query(&to, "balance")], [10, 0]);
}

#[test]
fn a_signal_that_waits_for_a_busy_object_holds_up_no_other() {
    let mut node = Node::start(&[]);
    let busy = node.create_with(json!({ "blueprint": node.deploy(HOSTILE), "limits": { "fuel": 4_000_000_000_u64 } }));
    let [p, q, r] = [(); 3].map(|()| node.create("notifier", json!([])));
    let send = |request: Request| std::thread::spawn(|| drop(request.try_send()));
    let mut spinning = send(node.update(&busy, "spin", json!([])));
    until("signals pass one that waits", || {
        if spinning.is_finished() {
            spinning = send(node.update(&busy, "spin", json!([])));
        }
        let waiting = send(node.update(&p, "notify", json!(["waits", [busy]])));
        (0..30).for_each(|_| drop(notify(&node, &q, "passes", &[&r])));
        !waiting.is_finished()
    });
    node.kill();
}
