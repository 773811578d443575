//! What several cases share.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use drp_e2e::{Api, Node, PATIENCE, Request, until};
use serde_json::{Value, json};

/// A first build fetches and compiles its tools.
pub const BUILD_PATIENCE: Duration = Duration::from_secs(1800);
pub const HOSTILE: &str = include_str!("../../hostile.wat");

/// Says, past the test harness's capture, that a test cannot run here.
pub fn skip(test: &str, why: &str) {
    std::io::stderr().write_all(format!("SKIPPED {test}: {why}\n").as_bytes()).unwrap();
}

/// The same program under a hash that is built into no node.
pub fn marked(component: Vec<u8>) -> Vec<u8> {
    [component, b"\x00\x04\x03e2e".into()].concat()
}

/// A component with the update `run` and the query `holds`, from their bodies and further core items.
pub fn component(run: &str, holds: &str, items: &str) -> String {
    format!(
        r#"(component
             (core module $m (memory 1) {items}
               (func $run (export "run") {run}) (func (export "holds") (result i32) {holds}))
             (core instance $i (instantiate $m))
             (func $run (canon lift (core func $i "run")))
             (func $holds (result bool) (canon lift (core func $i "holds")))
             (instance $updates (export "run" (func $run))) (export "updates" (instance $updates))
             (instance $queries (export "holds" (func $holds))) (export "queries" (instance $queries)))"#
    )
}

/// Two running nodes that replicate an open object, which the first made.
pub fn pair(blueprint: &str, args: Value) -> (Node, Node, String) {
    let (a, b) = (Node::start(&[]), Node::start(&[]));
    let id = a.create(blueprint, args);
    b.join(&a, &id);
    (a, b, id)
}

/// Takes an object from one node to another as a bundle.
pub fn carry(from: &Api, to: &Api, id: &str) {
    to.request("POST", "/v1/bundles").bytes(from.on("GET", id, "/bundle").send().body).send().ok();
}

/// A running node with this `config.toml`, restored from a backup in the folder of `node`.
pub fn restore(node: &Node, backup: &str, config: &str) -> Node {
    let mut restored = Node::default();
    restored.drp(&["restore", &node.path(backup)]).ok();
    restored.configure(config);
    restored.run(&[]);
    restored
}

/// Makes `count` vertices that each add one to a counter.
pub fn count_up(node: &Api, id: &str, count: usize) {
    in_parallel(count, |_| drop(node.call(id, "add", json!([1]))));
}

/// Does `work` for each number below `count`, several at a time so that the writes share commits.
pub fn in_parallel(count: usize, work: impl Fn(usize) + Sync) {
    let next = AtomicUsize::new(0);
    let numbers = || std::iter::repeat_with(|| next.fetch_add(1, Relaxed)).take_while(|number| *number < count);
    std::thread::scope(|scope| (0..16).for_each(|_| drop(scope.spawn(|| numbers().for_each(&work)))));
}

/// Sends numbered requests from several threads, and kills the node once `enough` are answered. Returns those that were.
pub fn kill_during(node: &mut Node, enough: usize, request: impl Fn(&Api, usize) -> Request + Sync) -> Vec<usize> {
    let (api, next, answered) = (Api::clone(node), AtomicUsize::new(0), Mutex::new(Vec::new()));
    let write = || {
        loop {
            let number = next.fetch_add(1, Relaxed);
            let Ok(reply) = request(&api, number).try_send() else { return };
            reply.ok();
            answered.lock().unwrap().push(number);
        }
    };
    std::thread::scope(|scope| {
        let writers: Vec<_> = (0..6).map(|_| scope.spawn(write)).collect();
        let stopped = || writers.iter().any(|writer| writer.is_finished());
        until("enough writes are answered", || stopped() || answered.lock().unwrap().len() >= enough);
        node.kill();
    });
    let answered = answered.into_inner().unwrap();
    assert!(answered.len() >= enough, "the node stopped answering by itself");
    answered
}

#[track_caller]
pub fn text(value: &Value) -> &str {
    value.as_str().unwrap_or_else(|| panic!("{value} is not a string"))
}

#[track_caller]
pub fn items(value: &Value) -> &[Value] {
    value.as_array().unwrap_or_else(|| panic!("{value} is not a list"))
}

/// Asserts that the node knows of no fork and has raised no alarm.
#[track_caller]
pub fn assert_untroubled(node: &Api, id: &str) {
    let info = node.info(id);
    assert!(info["forks"] == json!([]) && info["alarms"] == json!([]) && info["shut_out"] == 0, "{info:#}");
}

/// All that a node says that it holds, to compare before and after something that must change nothing.
pub fn holdings(node: &Api) -> Value {
    let object = |summary: &Value| {
        let info = node.info(text(&summary["object"]));
        json!([summary, info["heads"], info["state_hash"], info["pending"]])
    };
    let objects: Vec<_> = items(&node.get("/v1/objects")["objects"]).iter().map(object).collect();
    json!([objects, node.get("/v1/blueprints")])
}

/// Sends a request's head with the operator's token, and reads no further than the status.
pub fn open_raw(node: &Api, head: &str) -> (TcpStream, u16) {
    let mut stream = TcpStream::connect(node.url.trim_start_matches("http://")).unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    write!(stream, "{head}\r\nAuthorization: Bearer {}\r\n\r\n", node.token).unwrap();
    let mut start = [0; "HTTP/1.1 200".len()];
    stream.read_exact(&mut start).unwrap();
    (stream, str::from_utf8(&start[9..]).unwrap().parse().unwrap())
}
