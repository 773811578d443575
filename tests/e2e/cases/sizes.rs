//! Ordinary data of real size, with default settings. `tests/large` runs these at ten times the size.

use drp_e2e::{Api, Node, agree};
use drp_tests::sim::Journal;
use serde_json::{Value, json};

use crate::support::{items, pair, text};

fn scaled(size: usize) -> usize {
    size * std::env::var("DRP_SCALE").map_or(1, |scale| scale.parse().unwrap())
}

fn ask(node: &Api, id: &str, function: &str, args: Value) -> Value {
    node.post(&format!("/v1/objects/{id}/queries/{function}"), args)["result"].take()
}

/// Calls `function` once for each number below `count`, a thousand to a vertex.
fn repeat(node: &Api, id: &str, function: &str, count: usize, args: impl Fn(usize) -> Value) {
    for start in (0..count).step_by(1000) {
        let calls =
            (start..count.min(start + 1000)).map(|number| json!({ "function": function, "args": args(number) }));
        node.post(&format!("/v1/objects/{id}/batch"), calls.collect());
    }
}

fn record(number: usize) -> Value {
    json!({ "done": number.is_multiple_of(3), "id": number, "title": format!("Task {number}") })
}

fn document(node: &Api, id: &str) -> Value {
    serde_json::from_str(text(&ask(node, id, "get", json!([""])))).unwrap()
}

#[test]
fn one_json_write_holds_a_long_array() {
    let records = Value::from_iter((0..scaled(5500)).map(record));
    let digits = Value::from_iter((0..scaled(28_000)).map(|number| number % 10));
    for (array, size) in [(records, 213_000), (digits, 56_000)] {
        let (a, b, id) = pair("json", json!([]));
        assert!(array.to_string().len() >= scaled(size));
        a.call(&id, "set", json!(["/all", array.to_string()]));
        agree(&[&a, &b], &id);
        assert!(document(&b, &id)["all"] == array);
    }
}

#[test]
fn a_json_document_that_grew_by_small_writes_is_read_whole() {
    let (node, count) = (Node::start(&[]), scaled(11_000));
    let id = node.create("json", json!([]));
    node.call(&id, "set", json!(["/all", "[]"]));
    repeat(&node, &id, "insert", count, |number| json!(["/all/-", record(number).to_string()]));
    let expected = json!({ "all": Value::from_iter((0..count).map(record)) });
    assert!(expected.to_string().len() >= scaled(447_000) && document(&node, &id) == expected);
    node.snapshot(&id);
    assert!(document(&node, &id) == expected);
}

#[test]
fn a_large_map_is_listed_whole_and_by_pages_and_carried_in_a_bundle() {
    let (node, count, key) = (Node::start(&[]), scaled(100_000), |number| format!("key {number:08}"));
    let id = node.create("map", json!(["set-wins"]));
    repeat(&node, &id, "set", count, |number| json!([key(number), number.to_string()]));
    let all = ask(&node, &id, "entries", json!([]));
    assert_eq!(items(&all).len(), count);
    node.snapshot(&id);

    let other = Node::start(&[]);
    node.drp(&["export", &id, "map.drp"]).ok();
    assert_eq!(
        other.drp(&["verify", &node.path("map.drp"), "--json"]).json()["state_hash"],
        node.info(&id)["state_hash"]
    );
    other.drp(&["import", &node.path("map.drp")]).ok();
    for (index, expected) in items(&all).chunks(7000).enumerate() {
        let after = (index * 7000).checked_sub(1).map(key);
        assert!(items(&ask(&other, &id, "page", json!([after, 7000]))) == expected, "page {index}");
    }
}

#[test]
fn a_delete_wins_map_whose_keys_came_and_went_is_listed() {
    let (node, count) = (Node::start(&[]), scaled(150_000));
    let id = node.create("map", json!(["delete-wins"]));
    repeat(&node, &id, "set", count, |number| json!([format!("{number:08}"), ""]));
    repeat(&node, &id, "delete", count, |number| json!([format!("{number:08}")]));
    assert_eq!(ask(&node, &id, "entries", json!([])), json!([]));
    node.call(&id, "set", json!(["last", "value"]));
    node.snapshot(&id);
    assert_eq!(items(&ask(&node, &id, "page", json!([null, 10]))).len(), 1);
}

#[test]
fn a_text_takes_long_pastes_and_loses_them_in_one_edit() {
    let (a, b, id) = pair("text", json!([]));
    let (paste, pastes) = ("Some words. ".repeat(250_000), scaled(2_000_000).div_ceil(3_000_000));
    (0..pastes).for_each(|_| _ = a.call(&id, "splice", json!([0, 0, paste])));
    a.snapshot(&id);
    a.update(&id, "splice", json!([0, 0, paste.repeat(2)])).send().fails(422, "over the limit");
    assert_eq!(ask(&a, &id, "slice", json!([2_400_005, 5])), "words");
    assert_eq!(text(&a.query(&id, "text")).len(), pastes * paste.len());
    a.call(&id, "splice", json!([4, pastes * paste.len() - 6, ""]));
    agree(&[&a, &b], &id);
    assert_eq!(b.query(&id, "text"), "Some. ");
}

#[test]
fn a_photo_reaches_whoever_reads_its_name() {
    let ((a, b, id), photo) = (pair("map", json!(["set-wins"])), Journal::padding(0, scaled(3_000_000)));
    a.call(&id, "set", json!(["cover", a.on("POST", &id, "/blobs").bytes(photo.clone()).send().ok()["blob"]]));
    agree(&[&a, &b], &id);
    let name = ask(&b, &id, "get", json!(["cover"]));
    assert!(b.on("GET", &id, &format!("/blobs/{}", text(&name))).send().body == photo);
}
