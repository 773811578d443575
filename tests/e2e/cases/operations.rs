//! Running a node as a service.

use std::collections::BTreeMap;

use drp_e2e::{Node, Process, agree, until, until_eq};
use serde_json::{Value, json};

use crate::support::{assert_untroubled, count_up, pair, text};

#[test]
fn a_flag_overrides_the_environment_which_overrides_the_file() {
    let mut node = Node::default();
    node.configure("allowed_blueprints = ['text']");
    let refused = |node: &Node| ["text", "counter", "json"].map(|name| !node.drp(&["abi", name]).status.success());
    node.run(&[]);
    assert_eq!(refused(&node), [false, true, true]);
    node.serve(node.command(&["run"]).env("DRP_ALLOWED_BLUEPRINTS", "counter"));
    assert_eq!(refused(&node), [true, false, true]);
    node.serve(node.command(&["run", "--allow", "json"]).env("DRP_ALLOWED_BLUEPRINTS", "counter"));
    assert_eq!(refused(&node), [true, true, false]);
    node.stop();
    Process::spawn(node.command(&["run"]).env("DRP_ARCHIVE", "maybe")).finish().fails(&["DRP_ARCHIVE", "maybe"]);
}

#[test]
fn metrics_are_prometheus_text_that_follows_the_work() {
    let (a, b, id) = pair("add-mul", json!([1]));
    b.set_online(false);
    b.call(&id, "mul", json!([2]));
    count_up(&a, &id, 10);
    b.set_online(true);
    agree(&[&a, &b], &id);
    assert_eq!(b.metric("drp_finality_lag_vertices"), 11);
    a.snapshot(&id);
    until_eq(|| b.metric("drp_finality_lag_vertices"), 0);

    let reply = b.request("GET", "/metrics").anonymous().send();
    assert!(reply.header("content-type").unwrap().starts_with("text/plain"));
    let (page, mut values) = (reply.text(), BTreeMap::new());
    for line in page.lines().filter(|line| !line.starts_with('#')) {
        let (name, value) = line.split_once(' ').unwrap();
        assert!(page.contains(&format!("# HELP {name} ")) && page.contains(&format!("# TYPE {name} ")), "{name}");
        assert_eq!(values.insert(name.strip_prefix("drp_").unwrap(), value.parse::<u64>().unwrap()), None);
    }
    let exact = ["vertices_admitted_total", "certificates_total", "peers", "objects"];
    assert_eq!(exact.map(|name| values[name]), [11, 1, 1, 1], "{page}");
    for name in ["vertices_undone_total", "fuel_total", "sync_received_bytes_total", "store_bytes"] {
        assert!(values[name] > 0, "{name}");
    }
    assert!(!page.contains(&id[..8]));
}

#[test]
fn health_and_the_console_need_no_token() {
    let node = Node::start(&[]);
    assert_eq!(node.request("GET", "/healthz").anonymous().send().ok(), json!({ "status": "ok" }));
    let console = node.request("GET", "/").anonymous().send();
    assert!(console.status == 200 && console.header("content-type").unwrap().starts_with("text/html"));
    assert!(!console.text().contains(&node.token));
    assert_eq!(node.request("GET", "/%2e%2e/api.json").anonymous().send().status, 404);
}

#[test]
fn json_logs_are_one_object_a_line() {
    let mut node = Node::start(&["--log-format", "json", "--log-level", "debug"]);
    let (url, peer) = (node.url.clone(), Node::start(&[]));
    peer.join(&node, &node.create("counter", json!([])));
    let lines: Vec<Value> = node.stop().lines().map(|line| serde_json::from_str(line).expect(line)).collect();
    assert!(lines.iter().all(|line| ["timestamp", "level", "message"].iter().all(|field| line[field].is_string())));
    assert!(lines.iter().any(|line| line["message"] == "running" && line["api"] == url));
    assert!(lines.iter().any(|line| line["message"] == "stopping"));
}

#[test]
fn sigterm_ends_streams_and_peers_links_and_keeps_the_writes() {
    let (mut a, b, id) = pair("counter", json!([]));
    count_up(&a, &id, 20);
    let mut watch = a.spawn(&["watch", &id, "value"]);
    watch.prints("20\n");
    let log = a.stop();
    assert!(!log.contains("ERROR") && !log.contains("panicked"), "{log}");
    assert!(watch.finish().stderr.contains("the node stopped"));
    assert!(!a.data.join("api.json").exists());
    until_eq(|| b.metric("drp_peers"), 0);
    assert_eq!(a.drp(&["query", &id, "value"]).ok(), "20");
}

#[test]
fn an_idle_object_leaves_memory_and_still_replicates() {
    // On its keeper an object also stays until its writes are final.
    let [a, b] = [(); 2].map(|()| Node::configured("[objects]\nidle_seconds = 1\nsnapshot_seconds = 2"));
    let ids = [json!([]), json!([a.key()])]
        .map(|keepers| a.create_with(json!({ "blueprint": "counter", "keepers": keepers })));
    ids.iter().for_each(|id| b.join(&a, id));
    let mut watches = ids.each_ref().map(|id| b.on("GET", id, "/events?query=value").events());
    for total in 1..=2 {
        until_eq(|| [&a, &b].map(|node| node.metric("drp_objects_loaded")), [0, 0]);
        for (id, values) in ids.iter().zip(&mut watches) {
            a.call(id, "add", json!([1]));
            assert!(values.any(|event| event["result"] == total));
        }
    }
    ids.iter().for_each(|id| agree(&[&a, &b], id));
}

#[test]
fn a_removed_object_is_gone_and_can_be_joined_again() {
    let (a, mut b, id) = pair("counter", json!([]));
    b.drp(&["subscribe", &id, "--name", "tally"]).ok();
    b.call(&id, "add", json!([3]));
    agree(&[&a, &b], &id);
    let mut watch = b.spawn(&["watch", "tally", "value"]);
    watch.prints("3\n");
    b.drp(&["remove", "tally"]).ok();
    until("the watch ends", || !watch.is_running());
    a.call(&id, "add", json!([1]));
    b.restart();
    b.drp(&["query", &id, "value"]).fails(&["no object"]);
    b.drp(&["create", "text", "--name", "tally"]).ok();

    b.join(&a, &id);
    assert_eq!(b.call(&id, "add", json!([1])), 5);
    agree(&[&a, &b], &id);
    assert_untroubled(&a, &id);
    assert_eq!(text(&b.log(&id)[2]["author"]), b.key());
}

#[test]
fn an_object_that_is_subscribed_to_again_gets_its_snapshot_with_no_peer() {
    let mut node = Node::default();
    let id = node.drp(&["create", "counter"]).ok();
    node.drp(&["call", &id, "add", "1"]).ok();
    node.drp(&["unsubscribe", &id]).ok();
    node.configure("objects.snapshot_seconds = 1");
    node.run(&[]);
    node.drp(&["subscribe", &id]).ok();
    // Asking about the object itself would wake it.
    until_eq(|| node.metric("drp_certificates_total"), 1);
}
