//! Blobs, and bytes in calls.

use std::fs;

use drp_e2e::{Node, until_eq};
use drp_tests::sim::Journal;
use serde_json::json;

use crate::support::{items, open_raw, pair, text};

#[test]
fn a_blob_is_put_on_one_node_and_read_in_ranges_on_another() {
    let ((a, mut b, id), bytes) = (pair("map", json!(["set-wins"])), Journal::padding(1, 3_000_000));
    let blob = a.drp(&["blob", "put", &id, &a.write("photo.jpg", &bytes)]).ok();
    assert_eq!(a.on("POST", &id, "/blobs").bytes(bytes.clone()).send().ok()["blob"], blob);
    a.drp(&["blob", "list", &id]).shows(&[&blob, "3000000"]);

    let route = format!("/blobs/{blob}");
    let part = b.on("GET", &id, &route).header("range", "bytes=1000000-1999999").send();
    assert_eq!((part.status, part.header("content-range")), (206, Some("bytes 1000000-1999999/3000000")));
    assert!(part.body == bytes[1_000_000..2_000_000]);
    // Five pieces, and the short last one that proves the size.
    let stored = || b.get(&format!("/v1/objects/{id}/blobs"))["blobs"][0]["stored"].take();
    assert_eq!(stored(), 5 * (256 << 10) + 3_000_000 % (256 << 10));
    b.on("GET", &id, &route).header("range", "bytes=3000000-").send().fails(416, "3000000 bytes");
    b.on("GET", &id, "/blobs/photo").send().fails(400, "hexadecimal");
    b.on("GET", &id, &format!("/blobs/{}", "0".repeat(64))).send().fails(404, "connected peers");

    // What an earlier try left is used if it is right, and replaced if not.
    for left in [&bytes[..700_000], &bytes[1..700_000], &bytes] {
        b.write(&format!("copy.jpg.{blob:.8}.partial"), left);
        b.drp(&["blob", "get", &id, &blob, "copy.jpg"]).ok();
        assert!(fs::read(b.path("copy.jpg")).unwrap() == bytes);
    }
    assert_eq!(stored(), 3_000_000);
    drop(a);
    b.stop();
    b.restart();
    assert!(b.on("GET", &id, &route).send().body == bytes);

    let empty = b.on("POST", &id, "/blobs").send().ok();
    let read = b.on("GET", &id, &format!("/blobs/{}", text(&empty["blob"]))).send();
    assert_eq!((read.status, read.body), (200, vec![]));
}

#[test]
fn a_blob_that_is_too_large_is_refused_before_it_is_sent() {
    let node = Node::configured("objects.blob_quota = 1000000");
    let id = node.create("counter", json!([]));
    for length in [1_000_001_u64, (4 << 30) + 1] {
        let head = format!("POST /v1/objects/{id}/blobs HTTP/1.1\r\nHost: localhost\r\nContent-Length: {length}");
        assert_eq!(open_raw(&node, &head).1, 413);
    }
    node.drp(&["blob", "put", &id, &node.write("large", vec![0; 20_000_000])]).fails(&["objects.blob_quota"]);
    assert_eq!(node.metric("drp_blob_bytes"), 0);
}

#[test]
fn a_blob_goes_once_no_state_names_it_and_a_fork_keeps_its_own() {
    let node = Node::configured("objects.blob_grace_seconds = 2");
    let id = node.create("map", json!(["set-wins"]));
    let put = |bytes: &str| node.on("POST", &id, "/blobs").bytes(bytes).send().ok()["blob"].take();
    let held = |object: &str| {
        Vec::from_iter(
            items(&node.get(&format!("/v1/objects/{object}/blobs"))["blobs"]).iter().map(|it| it["blob"].clone()),
        )
    };
    let named = put("named");
    node.call(&id, "set", json!(["cover", named]));
    // Putting it again makes the test safe from a pause that is longer than the grace period.
    put("named");
    put("unnamed");
    until_eq(|| held(&id), [named.clone()]);
    let fork = node.drp(&["fork", &id]).ok();
    node.call(&id, "delete", json!(["cover"]));
    node.snapshot(&id);
    until_eq(|| held(&id).len(), 0);
    assert_eq!(node.on("GET", &fork, &format!("/blobs/{}", text(&named))).send().text(), "named");
    node.on("DELETE", &fork, "").send().ok();
    until_eq(|| node.metric("drp_blob_bytes"), 0);
}

/// The update `tail(skip, bytes)` and the query `peek` return the bytes after the first few.
const TAIL: &str = r#"(component
  (core module $m (memory (export "memory") 64)
    (func (export "realloc") (param i32 i32 i32 i32) (result i32) (i32.const 16))
    (func (export "tail") (param $skip i32) (param $at i32) (param $length i32) (result i32)
      (i32.store (i32.const 0) (i32.add (local.get $at) (local.get $skip)))
      (i32.store (i32.const 4) (i32.sub (local.get $length) (local.get $skip)))
      (i32.const 0)))
  (core instance $i (instantiate $m))
  (func $tail (param "skip" u32) (param "bytes" (list u8)) (result (list u8))
    (canon lift (core func $i "tail") (memory (core memory $i "memory")) (realloc (core func $i "realloc"))))
  (instance $updates (export "tail" (func $tail))) (export "updates" (instance $updates))
  (instance $queries (export "peek" (func $tail))) (export "queries" (instance $queries)))"#;

#[test]
fn bytes_travel_as_numbers_as_base64_or_as_they_are() {
    let node = Node::start(&[]);
    let id = node.create(&node.deploy(TAIL), json!([]));
    for route in ["/updates/tail", "/queries/peek"] {
        let ask = |options: &str| node.on("POST", &id, &format!("{route}{options}"));
        for bytes in [json!([0, 251, 255]), json!("APv/"), json!("APv_")] {
            assert_eq!(ask("").json(json!([1, bytes])).send().ok()["result"], json!([251, 255]));
            assert_eq!(ask("?bytes=base64").json(json!([1, bytes])).send().ok()["result"], "+/8=");
        }
        let bytes = Journal::padding(2, 3_000_000);
        assert!(ask("?bytes=raw&args=%5B5%5D").bytes(bytes.clone()).send().body == bytes[5..]);
        ask("").json(json!([0, "not base64"])).send().fails(400, "base64");
    }
    assert_eq!(node.drp(&["query", &id, "peek", "1", "APv/"]).json(), json!([251, 255]));
    let counter = node.create("counter", json!([]));
    node.on("POST", &counter, "/updates/add?bytes=raw").json(json!([1])).send().fails(400, "list<u8>");
    node.on("POST", &counter, "/updates/add?args=%5B%5D").bytes("1").send().fails(400, "list<u8>");
    assert_eq!(node.query(&counter, "value"), 0);
}
