//! Objects travelling between nodes, over the network and as files.

use drp_e2e::{Node, Process, agree, drp, until_eq};
use drp_tests::{Rng, prebuilt};
use serde_json::json;

use crate::support::{count_up, items, marked, pair, text};

#[test]
fn the_demo_ends_with_three_equal_hashes_and_26() {
    let story = Process::spawn(drp().arg("demo")).finish().ok();
    let readings: Vec<Vec<_>> =
        story.lines().filter(|line| line.contains(" value ")).map(|line| line.split_whitespace().collect()).collect();
    let values: Vec<_> = readings.iter().map(|words| words[2]).collect();
    assert_eq!(values, ["1", "1", "1", "8", "3", "1", "26", "26", "1", "26", "26", "26"], "{story}");
    let hashes: Vec<_> = readings.iter().map(|words| words[4]).collect();
    assert!(hashes[9..].iter().all(|hash| *hash == hashes[9] && *hash != hashes[0] && hash.len() == 64), "{story}");
}

fn replicates_over(listen: &str, transport: &str) {
    let a = Node::start(&["--listen", listen]);
    let b = Node::start(&["--listen", listen, "--peer", &a.address()]);
    let id = a.drp(&["create", "counter", "--open"]).ok();
    assert_eq!(b.drp(&["subscribe", &id]).ok(), id);
    assert_eq!(a.drp(&["call", &id, "add", "5"]).ok(), "5");
    until_eq(|| b.query(&id, "value"), 5);
    assert_eq!(b.drp(&["call", &id, "add", "-2"]).ok(), "3");
    until_eq(|| a.query(&id, "value"), 3);
    agree(&[&a, &b], &id);
    b.drp(&["peers"]).shows(&[text(&a.get("/v1/node")["peer"]), transport]);
}

#[test]
fn writes_replicate_over_quic() {
    replicates_over("/ip4/127.0.0.1/udp/0/quic-v1", "/quic-v1");
}

#[test]
fn writes_replicate_over_tcp() {
    replicates_over("/ip4/127.0.0.1/tcp/0", "/tcp/");
}

#[test]
fn a_late_joiner_needs_only_the_id() {
    let a = Node::start(&[]);
    let blueprint = a.drp(&["deploy", &a.write("own.wasm", marked(prebuilt("counter")))]).ok();
    let id = a.drp(&["create", &blueprint]).ok();
    count_up(&a, &id, 300);

    let late = Node::start(&["--peer", &a.address()]);
    assert!(!late.drp(&["blueprints"]).ok().contains(&blueprint));
    late.drp(&["subscribe", &id]).ok();
    assert_eq!(late.query(&id, "value"), 300, "subscribing answers once the history is there");
    assert_eq!(late.info(&id)["blueprint"], blueprint);
    agree(&[&a, &late], &id);
}

#[test]
fn writes_on_both_sides_of_a_partition_take_one_order() {
    let (a, b, id) = pair("add-mul", json!([1]));
    b.set_online(false);
    assert_eq!(b.call(&id, "mul", json!([3])), 3);
    assert_eq!(a.call(&id, "add", json!([7])), 8);
    b.set_online(true);
    agree(&[&a, &b], &id);
    assert_eq!(b.query(&id, "value"), 24);
}

#[test]
fn an_unsubscribed_node_keeps_its_data_and_exchanges_nothing() {
    let (a, b, id) = pair("counter", json!([]));
    let witness = a.create("counter", json!([]));
    b.join(&a, &witness);
    a.call(&id, "add", json!([1]));
    b.drp(&["sync", &id]).ok();
    assert_eq!(b.query(&id, "value"), 1);

    b.drp(&["unsubscribe", &id]).ok();
    for (node, n) in [(&a, 10), (&b, 100)] {
        node.call(&id, "add", json!([n]));
        node.call(&witness, "add", json!([n]));
    }
    agree(&[&a, &b], &witness);
    assert_eq!([a.query(&id, "value"), b.query(&id, "value")], [11, 101]);
    b.drp(&["sync", &id]).fails(&["subscribe"]);

    b.drp(&["subscribe", &id]).ok();
    agree(&[&a, &b], &id);
    assert_eq!(a.query(&id, "value"), 111);
}

#[test]
fn a_write_with_no_peer_is_delivered_later() {
    let (mut a, mut b, id) = pair("counter", json!([]));
    b.stop();
    a.call(&id, "add", json!([4]));
    a.drp(&["sync", &id]).fails(&["peer"]);
    a.stop();
    b.restart();
    a.run(&["--peer", &b.address()]);
    a.call(&id, "add", json!([3]));
    until_eq(|| b.query(&id, "value"), 7);
}

#[test]
fn an_operation_over_64_kib_replicates() {
    let (a, b, id) = pair("map", json!(["set-wins"]));
    let mut rng = Rng::new(1);
    let value: String = (0..40_000).map(|_| format!("{:016x}", rng.next_u64())).collect();
    a.drp(&["call", &id, "set", "--args-file", &a.write("args.json", json!(["big", value]).to_string())]).ok();
    agree(&[&a, &b], &id);
    assert!(b.drp(&["query", &id, "get", "big"]).ok() == value);
}

#[test]
fn a_bundle_carries_an_object_to_a_stranger_who_then_subscribes() {
    let (a, stranger) = (Node::start(&[]), Node::start(&[]));
    let id = a.create(&a.deploy(marked(prebuilt("counter"))), json!([]));
    a.call(&id, "add", json!([5]));
    let file = a.path("tally.drp");
    a.drp(&["export", &id, &file]).ok();
    for _ in 0..2 {
        assert_eq!(stranger.drp(&["import", &file]).ok(), id);
        assert_eq!(stranger.query(&id, "value"), 5);
    }
    assert_eq!(items(&stranger.get("/v1/objects")["objects"]).len(), 1);

    stranger.call(&id, "add", json!([1]));
    let bundle = stranger.on("GET", &id, "/bundle").send().body;
    assert_eq!(Process::with_input(&mut a.command(&["import", "-"]), &bundle).finish().ok(), id);
    assert_eq!(a.call(&id, "add", json!([1])), 7);

    stranger.drp(&["connect", &a.address()]).ok();
    until_eq(|| stranger.query(&id, "value"), 7);
}
