//! Many processes, many objects and many writes.

use drp_e2e::{Node, agree, until_eq};
use drp_tests::Rng;
use serde_json::json;

use crate::support::{assert_untroubled, count_up, in_parallel, items, pair, text};

#[test]
fn twenty_processes_converge_through_kills_and_restarts() {
    let mut rng = Rng::new(20);
    let mut nodes = vec![Node::start(&[])];
    let id = nodes[0].create("counter", json!([]));
    for known in 1..20 {
        let node = Node::start(&["--peer", &nodes[rng.below(known)].address()]);
        node.on("PUT", &id, "/subscription").insist();
        nodes.push(node);
    }
    let mut written = 0;
    for round in 0..4 {
        rng.shuffle(&mut nodes);
        nodes.iter().for_each(|node| drop(node.call(&id, "add", json!([1]))));
        let (down, up) = nodes.split_at_mut(6);
        down.iter_mut().for_each(Node::kill);
        up.iter().for_each(|node| drop(node.call(&id, "add", json!([1]))));
        written += 20 + up.len();
        down.iter_mut().for_each(Node::restart);
        if round == 1 {
            down[0].snapshot(&id);
        }
    }
    agree(&nodes.iter().collect::<Vec<_>>(), &id);
    for node in &nodes {
        assert_eq!(node.query(&id, "value"), written);
        assert_untroubled(node, &id);
        assert_eq!(node.metric("drp_peer_bans_total"), 0);
    }
}

#[test]
fn a_thousand_objects_stay_in_step_across_a_reconnect() {
    const OBJECTS: usize = 1000;
    let a = Node::start(&[]);
    let mut b = Node::start(&["--peer", &a.address()]);
    in_parallel(OBJECTS, |_| drop(b.on("PUT", &a.create("counter", json!([])), "/subscription").insist()));
    let objects = a.get("/v1/objects")["objects"].take();
    let ids: Vec<_> = items(&objects).iter().map(|object| text(&object["object"])).collect();
    let write = |node: &Node, n: i32| in_parallel(OBJECTS, |at| drop(node.call(ids[at], "add", json!([n]))));
    let holding = |node: &Node, vertices: usize| {
        items(&node.get("/v1/objects")["objects"]).iter().filter(|object| object["vertices"] == vertices).count()
    };

    b.set_online(false);
    write(&b, 1);
    b.kill();
    write(&a, 10);
    b.restart();
    until_eq(|| [holding(&a, 2), holding(&b, 2)], [OBJECTS; 2]);
    write(&a, 100);
    until_eq(|| holding(&b, 3), OBJECTS);
    in_parallel(OBJECTS, |at| {
        agree(&[&a, &b], ids[at]);
        assert_eq!(b.query(ids[at], "value"), 111);
    });
}

#[test]
fn a_burst_from_both_sides_reaches_a_peer_that_was_frozen() {
    let (a, b, id) = pair("counter", json!([]));
    let mut frozen = Node::start(&[]);
    frozen.join(&a, &id);
    frozen.process().signal("STOP");
    std::thread::scope(|scope| [&a, &b].map(|node| drop(scope.spawn(|| count_up(node, &id, 2500)))));
    frozen.process().signal("CONT");
    agree(&[&a, &b, &frozen], &id);
    assert_eq!(frozen.query(&id, "value"), 5000);
    assert_eq!([&a, &b, &frozen].map(|node| node.metric("drp_peer_bans_total")), [0; 3]);
}
