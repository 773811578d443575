//! What an editor uses, through the routes and the commands.

use drp_e2e::{Node, agree, until_eq};
use serde_json::{Value, json};

use crate::support::{holdings, pair, text};

fn read(node: &Node, id: &str, at: &str) -> Value {
    node.on("POST", id, &format!("/queries/text{at}")).send().ok()
}

#[test]
fn a_write_lands_at_its_base_and_a_watcher_gets_only_the_edits() {
    let (a, b, id) = pair("text", json!([]));
    a.call(&id, "splice", json!([0, 0, "hello 🌍 world"]));
    agree(&[&a, &b], &id);
    let mut events = b.on("GET", &id, "/events?query=text&deltas=true").events();
    let first = events.next().unwrap();
    assert_eq!((&first["type"], &first["result"]), (&json!("result"), &json!("hello 🌍 world")));
    let base = text(&first["version"]);

    a.call(&id, "splice", json!([0, 0, "oh, "]));
    assert_eq!(
        events.next().unwrap()["changes"],
        json!([{"op": "splice", "path": [], "at": 0, "delete": 0, "insert": "oh, "}])
    );
    b.call(&id, "splice", json!([4, 1, "H"]));
    events.next().unwrap();
    let written = b.on("POST", &id, &format!("/updates/splice?base={base}")).json(json!([8, 5, "there"])).send().ok();
    let delta = events.next().unwrap();
    assert_eq!(
        delta["changes"],
        json!([{"op": "splice", "path": [], "at": 12, "delete": 5, "insert": "there", "seq": 2}])
    );
    assert_eq!((&written["seq"], &delta["seq"]), (&json!(2), &json!(2)));

    agree(&[&a, &b], &id);
    a.snapshot(&id);
    until_eq(|| b.info(&id)["epoch"].take(), 1);
    let calls = json!([{"function": "splice", "args": [13, 0, "!"]}, {"function": "splice", "args": [5, 2, ""]}]);
    b.on("POST", &id, &format!("/batch?base={base}")).json(calls).send().ok();
    assert_eq!(b.query(&id, "text"), "oh, Hello there!");
    assert_eq!(read(&b, &id, &format!("?at={base}")), json!({"result": "hello 🌍 world", "version": base}));
    assert_eq!(b.call(&id, "undo", json!([])), true);
    assert_eq!(b.query(&id, "text"), read(&b, &id, "?at=1")["result"]);
}

#[test]
fn a_write_that_signals_can_have_a_base() {
    let node = Node::start(&[]);
    let [from, to] = [(); 2].map(|()| node.create("notifier", json!([])));
    let base = node.on("POST", &from, "/queries/notes").send().ok()["version"].take();
    node.call(&from, "notify", json!(["first", []]));
    node.on("POST", &from, &format!("/updates/notify?base={}", text(&base))).json(json!(["second", [to]])).send().ok();
    assert_eq!([from, to].map(|id| node.query(&id, "notes").as_array().unwrap().len()), [2, 1]);
}

#[test]
fn versions_and_presence_that_are_wrong_get_clear_errors_and_change_nothing() {
    let node = Node::configured("objects.history_seconds = 0");
    let id = node.create("text", json!([]));
    node.call(&id, "splice", json!([0, 0, "a"]));
    let old = read(&node, &id, "")["version"].take();
    node.snapshot(&id);
    let (before, unknown) = (holdings(&node), format!("1x0x{}", "0".repeat(24)));
    for (version, status, cause) in [
        (text(&old), 410, "no longer keeps"),
        (&unknown, 410, "never had"),
        (&"0".repeat(24), 410, "never had"),
        ("1.4294967296", 400, "`version` of a query's reply"),
        ("yesterday", 400, "`version` of a query's reply"),
        ("", 400, "`version` of a query's reply"),
    ] {
        node.on("POST", &id, &format!("/queries/text?at={version}")).send().fails(status, cause);
        node.on("GET", &id, &format!("/versions?at={version}")).send().fails(status, cause);
        node.on("POST", &id, &format!("/updates/splice?base={version}"))
            .json(json!([0, 0, "b"]))
            .send()
            .fails(status, cause);
    }
    node.on("POST", &id, "/updates/undo?base=1").send().fails(400, "the whole `version`");
    node.on("POST", &id, "/updates/undo?at=1").send().fails(400, "as `base`");
    node.on("POST", &id, "/queries/text?base=1").send().fails(400, "as `at`");
    node.on("GET", &id, "/events?deltas=true").send().fails(400, "needs a `query`");
    node.on("POST", &id, "/queries/position").json(json!(["end-0"])).send().fails(422, "not a cursor");
    node.on("POST", &id, "/presence").json(json!({})).send().fails(400, "missing field `data`");
    node.on("POST", &id, "/presence").json(json!({"data": "x".repeat(5000)})).send().fails(413, "4096 bytes");
    let mut flood = (0..100_000).map(|number| node.on("POST", &id, "/presence").json(json!({"data": number})).send());
    flood.find(|reply| reply.status != 200).unwrap().fails(429, "times a second");
    assert_eq!(holdings(&node), before);
}

#[test]
fn presence_reaches_a_peers_events_and_a_later_listener() {
    let (a, b, id) = pair("counter", json!([]));
    let listen = || b.on("GET", &id, "/events").events().filter(|event| event["type"] == "presence");
    let (mut early, event) =
        (listen(), |data| json!({"type": "presence", "author": a.key(), "session": "", "own": false, "data": data}));
    // The first may go out before the two have met on the topic.
    drp_e2e::until("it has come", || {
        a.drp(&["presence", &id, r#"{"x": 1}"#]).ok();
        b.drp(&["presence", &id]).ok().contains(r#"{"x":1}"#)
    });
    assert_eq!([early.next().unwrap(), listen().next().unwrap()], [event(json!({"x": 1})), event(json!({"x": 1}))]);
    a.drp(&["presence", &id, "null"]).ok();
    assert_eq!(early.next().unwrap(), event(Value::Null));
    a.drp(&["presence", &id, "word"]).fails(&["not JSON"]);
}

#[test]
fn the_commands_read_the_past_write_at_a_base_and_undo_with_no_node_running() {
    let mut node = Node::default();
    node.drp(&["create", "text", "--name", "notes"]).ok();
    node.drp(&["call", "notes", "splice", "0", "0", "world"]).ok();
    let base = node.drp(&["--json", "query", "notes", "text"]).json()["version"].take();
    node.drp(&["call", "notes", "splice", "0", "0", "hello "]).ok();
    node.drp(&["call", "notes", "splice", "5", "0", "!", "--base", text(&base)]).ok();
    node.drp(&["query", "notes", "text"]).shows(&["hello world!"]);
    assert_eq!(node.drp(&["query", "notes", "text", "--at", "0.1"]).ok(), "world");
    node.drp(&["versions", "notes"]).shows(&["0x3x", "epochs 0 to 0"]);
    node.drp(&["query", "notes", "text", "--at", "0.4"]).fails(&["does not have version 0.4"]);
    node.drp(&["call", "notes", "undo"]).shows(&["true"]);

    node.run(&[]);
    let mut watch = node.spawn(&["watch", "notes", "text", "--deltas"]);
    watch.prints("hello world\n");
    node.drp(&["call", "notes", "undo"]).ok();
    watch.prints(r#""at":0,"delete":6,"insert":"""#);
}

#[test]
fn a_text_in_format_1_gets_the_stand_in_and_can_take_up_undo_in_format_2() {
    let node = Node::start(&[]);
    let id = node.create_with(json!({"blueprint": "text", "format": 1}));
    node.call(&id, "splice", json!([0, 0, "old"]));
    let (short, whole) =
        (read(&node, &id, "")["version"].take(), node.on("GET", &id, "/versions").send().ok()["version"].take());
    assert_eq!(text(&whole), format!("0x1x{}", text(&short)));
    node.on("POST", &id, "/updates/splice")
        .header("If-Match", &short.to_string())
        .json(json!([0, 0, "an "]))
        .send()
        .ok();
    node.on("POST", &id, &format!("/updates/splice?base={}", text(&short))).json(json!([3, 0, "er"])).send().ok();
    assert_eq!(read(&node, &id, "")["result"], "an older");
    node.call(&id, "splice", json!([0, 8, "old"]));
    node.update(&id, "undo", json!([])).send().fails(404, "no update named");
    node.on("POST", &id, "/format").json(json!({"format": 2})).insist();
    node.drp(&["upgrade", &id, "text"]).ok();
    node.snapshot(&id);
    node.call(&id, "splice", json!([0, 3, "new"]));
    node.call(&id, "undo", json!([]));
    assert_eq!(node.query(&id, "text"), "old");
}
