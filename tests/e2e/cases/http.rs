//! The HTTP API, as an outside program uses it.

use drp_e2e::{Node, agree, until_eq};
use drp_tests::prebuilt;
use serde_json::{Value, json};

use crate::support::{holdings, in_parallel, items, marked, open_raw, pair, text};

#[test]
fn an_object_lives_its_life_through_the_routes() {
    let (a, c) = (Node::start(&[]), Node::start(&[]));
    let b = Node::start(&["--peer", &a.address()]);
    let blueprint = a.deploy(marked(prebuilt("counter")));
    let id = text(&a.post("/v1/objects", json!({ "blueprint": blueprint }))["object"]).to_owned();
    let post = |node: &Node, rest: &str, body| node.on("POST", &id, rest).json(body).send().ok();

    let written = post(&a, "/updates/add", json!([2]));
    let info = a.info(&id);
    assert_eq!((&written["result"], &info["heads"]), (&json!(2), &json!([written["vertex"]])));
    assert_eq!([&info["blueprint"], &info["vertices"], &info["epoch"]], [&json!(blueprint), &json!(1), &json!(0)]);
    let add = |n: i32| json!({ "function": "add", "args": [n] });
    assert_eq!(post(&a, "/batch", json!([add(1), add(4)]))["results"], json!([3, 7]));
    assert_eq!(a.info(&id)["vertices"], 2);

    b.on("PUT", &id, "/subscription").send().ok();
    assert_eq!(post(&b, "/queries/value", json!([]))["result"], 7);
    let mut events = b.on("GET", &id, "/events").events();
    let member = json!({ "who": b.key(), "role": "writer" });
    assert_eq!(text(&post(&a, "/grants", member.clone())["vertex"]).len(), 64);
    assert!(events.any(|event| event["type"] == "changed" && event["vertices"] == 3));
    post(&b, "/updates/add", json!([1]));
    b.on("POST", &id, "/sync").send().ok();
    assert_eq!(a.query(&id, "value"), 8, "a sync answers once both sides are level");
    assert_eq!(text(&post(&a, "/revocations", member)["vertex"]).len(), 64);

    assert_eq!(a.on("POST", &id, "/snapshots").send().ok(), json!({ "epoch": 1 }));
    assert_eq!(a.info(&id)["vertices"], 0);
    assert!(events.any(|event| event == json!({ "type": "final", "epoch": 1 })));
    b.on("DELETE", &id, "/subscription").send().ok();
    assert_eq!(b.info(&id)["subscribed"], false);

    let bundle = a.on("GET", &id, "/bundle").send().body;
    assert_eq!(c.request("POST", "/v1/bundles").bytes(bundle).send().ok()["object"], id);
    assert_eq!(c.info(&id)["subscribed"], true);
    agree(&[&a, &b, &c], &id);
}

#[test]
fn errors_have_one_form_and_change_nothing() {
    let node = Node::start(&[]);
    let id = node.create("wallet", json!([5]));
    let before = holdings(&node);
    let spend = |n: i32| json!({ "function": "spend", "args": [n] });
    let create = |terms| node.request("POST", "/v1/objects").json(terms);
    for (request, status, message) in [
        (node.on("POST", &id, "/updates/spend").bytes("[1"), 400, "body"),
        (node.on("POST", &id, "/updates/spend").bytes("[".repeat(100_000)), 400, "body"),
        (node.on("POST", &id, "/updates/spend").bytes([0xff, 0xfe]), 400, "body"),
        (node.update(&id, "spend", json!({ "n": 1 })), 400, "body"),
        (node.update(&id, "spend", json!(["one"])), 400, "`n` of `spend` must be u64"),
        (node.on("POST", &id, "/batch").json(json!([])), 400, "call"),
        (node.on("GET", &id, "/log?limit=many"), 400, "limit"),
        (node.on("GET", &id, "/vertices/xyz"), 400, "64"),
        (node.on("GET", "%ff", ""), 400, "UTF-8"),
        (create(json!({})), 400, "blueprint"),
        (create(json!({ "blueprint": "counter", "acess": "open" })), 400, "acess"),
        (create(json!({ "blueprint": "counter", "access": "secret" })), 400, "secret"),
        (create(json!({ "blueprint": "ab".repeat(32) })), 404, "blueprint"),
        (node.on("GET", &"ab".repeat(32), ""), 404, "no object"),
        (node.update(&id, "steal", json!([])), 404, "steal"),
        (node.request("GET", "/v1/nothing"), 404, "route"),
        (node.on("GET", &id, "/batch"), 405, "method"),
        (node.update(&id, "spend", json!([6])), 422, "6"),
        (node.on("POST", &id, "/batch").json(json!([spend(3), spend(3)])), 422, "3"),
    ] {
        request.send().fails(status, message);
    }
    assert_eq!(holdings(&node), before);
}

#[test]
fn large_integers_are_strings_and_input_takes_both() {
    let node = Node::start(&[]);
    let id = node.create("counter", json!([]));
    assert_eq!(node.call(&id, "add", json!(["5"])), 5);
    assert_eq!(node.call(&id, "add", json!([1_u64 << 60])), "1152921504606846981");
    assert_eq!(node.drp(&["call", &id, "add", "-1152921504606846980"]).ok(), "1");
}

#[test]
fn a_write_retried_with_one_key_applies_once_even_across_a_kill() {
    let mut node = Node::start(&[]);
    let [id, other] = [(); 2].map(|()| node.create("counter", json!([])));
    let add = |node: &Node, id: &str, n: i32| node.update(id, "add", json!([n])).header("idempotency-key", "k").send();
    in_parallel(32, |_| assert_eq!(add(&node, &id, 5).ok()["result"], 5));
    let first = add(&node, &id, 5).ok();
    node.call(&id, "add", json!([1]));
    node.restart();
    assert_eq!(add(&node, &id, 5).ok(), first);
    assert_eq!(node.drp(&["call", &id, "add", "5", "--key", "k"]).ok(), "5");
    add(&node, &id, 6).fails(409, "idempotency key");
    node.update(&id, "add", json!([1])).header("idempotency-key", &"k".repeat(129)).send().fails(400, "128");
    assert_eq!([node.query(&id, "value"), node.info(&id)["vertices"].take()], [6, 2]);
    assert_eq!(add(&node, &other, 7).ok()["result"], 7, "a key belongs to its object");
}

#[test]
fn a_conditional_write_fails_once_the_object_has_moved() {
    let (a, b, id) = pair("counter", json!([]));
    let version = || a.on("POST", &id, "/queries/value").send().ok()["version"].take();
    let add = |version: &Value| a.update(&id, "add", json!([1])).header("if-match", &version.to_string()).send();
    let read = version();
    assert_eq!(add(&read).ok()["result"], 1);
    add(&read).fails(412, "changed");

    let read = version();
    b.call(&id, "add", json!([10]));
    until_eq(|| a.query(&id, "value"), 11);
    add(&read).fails(412, "changed");
    assert_eq!(add(&version()).ok()["result"], 12);
}

#[test]
fn a_listener_that_never_reads_holds_up_neither_writes_nor_shutdown() {
    let mut node = Node::start(&[]);
    let id = node.create("map", json!(["set-wins"]));
    let route = format!("/v1/objects/{id}/events?query=entries");
    let (deaf, status) = open_raw(&node, &format!("GET {route} HTTP/1.1\r\nHost: localhost"));
    assert_eq!(status, 200);

    // Each write makes a value of half a megabyte, which is soon more than the sockets hold.
    node.call(&id, "set", json!(["ballast", "x".repeat(500_000)]));
    let mut keen = node.request("GET", &route).events();
    for n in 0..40 {
        node.call(&id, "set", json!(["n", n.to_string()]));
        assert!(keen.any(|event| items(&event["result"]).contains(&json!(["n", n.to_string()]))));
    }
    node.stop();
    drop(deaf);
}
