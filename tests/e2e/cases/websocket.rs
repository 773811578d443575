//! Listening for browsers.

use std::io::{Read, Write};
use std::net::TcpStream;

use drp_e2e::{Node, PATIENCE, agree};
use drp_tests::sim::Journal;
use serde_json::json;

use crate::support::text;

const PLAIN: &str = "/ip4/127.0.0.1/tcp/0/ws";
const SECURE: &str = "/ip4/127.0.0.1/tcp/0/tls/ws";

fn port(node: &Node) -> String {
    node.address().split('/').nth(4).unwrap().into()
}

#[test]
fn nodes_share_an_object_and_a_large_blob_over_a_websocket_and_through_a_relay_on_one() {
    let relay = Node::start(&["--listen", PLAIN, "--relay-server"]);
    let hidden = Node::configured(&format!("network.listen = []\nnetwork.relays = [{:?}]", relay.address()));
    let (id, bytes) = (hidden.create("counter", json!([])), Journal::padding(0, 20_000_000));
    let blob = hidden.on("POST", &id, "/blobs").bytes(bytes.clone()).send().ok()["blob"].take();
    drp_e2e::until("the relay has given it a place", || !hidden.addresses().is_empty());
    assert!(hidden.address().contains("/ws/p2p/"));

    let joiner = Node::configured("network.listen = []");
    joiner.join(&hidden, &id);
    joiner.call(&id, "add", json!([1]));
    agree(&[&hidden, &joiner], &id);
    assert!(joiner.on("GET", &id, &format!("/blobs/{}", text(&blob))).send().body == bytes);
}

/// The status that a page of this origin gets.
fn status_for(node: &Node, origin: &str) -> u16 {
    let mut stream = TcpStream::connect(format!("127.0.0.1:{}", port(node))).unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    let upgrade = "Connection: Upgrade\r\nUpgrade: websocket\r\nSec-WebSocket-Version: 13";
    let key = "Sec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==";
    let request = format!("GET / HTTP/1.1\r\nHost: localhost\r\nOrigin: {origin}\r\n{upgrade}\r\n{key}\r\n\r\n");
    stream.write_all(request.as_bytes()).unwrap();
    let mut start = [0; "HTTP/1.1 200".len()];
    stream.read_exact(&mut start).unwrap();
    str::from_utf8(&start[9..]).unwrap().parse().unwrap()
}

#[test]
fn only_pages_from_loopback_and_from_the_named_origins_may_connect() {
    let mut node = Node::start(&["--listen", PLAIN, "--origin", "https://App.example:443/"]);
    for origin in ["https://app.example", "http://localhost:5173", "http://127.0.0.1", "http://[::1]:8000"] {
        assert_eq!(status_for(&node, origin), 101, "{origin}");
    }
    for origin in ["http://app.example", "https://app.example:8443", "http://localhost.example", "null"] {
        assert_eq!(status_for(&node, origin), 403, "{origin}");
    }
    node.run(&["--listen", PLAIN, "--origin", "*"]);
    assert_eq!(status_for(&node, "https://other.example"), 101);

    let (other, taken) = (Node::default(), format!("/ip4/127.0.0.1/tcp/{}/ws", port(&node)));
    other.drp(&["run", "--listen", &taken]).fails(&["the port is in use"]);
    for origin in ["app.example", "https://app.example/page"] {
        other.drp(&["run", "--origin", origin]).fails(&["is no web origin"]);
    }
}

#[test]
fn a_certificate_comes_from_files_and_is_renewed_without_a_restart() {
    let mut node = Node::default();
    let issue = |node: &Node| {
        let issued = rcgen::generate_simple_self_signed(["localhost".into()]).unwrap();
        node.write("key.pem", issued.key_pair.serialize_pem());
        node.write("chain.pem", issued.cert.pem());
        issued.cert.pem()
    };
    node.drp(&["run", "--listen", SECURE]).fails(&["websocket.certificate"]);
    node.configure("websocket = { certificate = 'chain.pem', key = 'key.pem' }");
    node.drp(&["run", "--listen", SECURE]).fails(&["chain.pem"]);
    let stale = issue(&node);
    let first = issue(&node);
    node.write("chain.pem", stale);
    node.drp(&["run", "--listen", SECURE]).fails(&["are no certificate and its key"]);
    node.write("chain.pem", &first);
    node.run(&["--listen", SECURE]);

    let ticket = format!("{}@/dns/localhost/tcp/{}/tls/ws", node.create("counter", json!([])), port(&node));
    let subscribe = |trusted: &str| {
        let client = Node::default();
        let mut command = client.command(&["subscribe", &ticket]);
        command.env("SSL_CERT_FILE", client.write("trusted.pem", trusted)).env_remove("SSL_CERT_DIR");
        drp_e2e::Process::spawn(&mut command).finish()
    };
    subscribe(&first).ok();
    node.write("key.pem", "half written");
    subscribe(&first).ok();
    subscribe(&issue(&node)).ok();
    subscribe(&first).fails(&["no peer is connected"]);
}
