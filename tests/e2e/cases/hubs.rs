//! Hubs, through the commands.

use drp_e2e::{Node, until_eq};
use drp_tests::sim::Journal;

#[test]
fn people_who_are_never_online_together_share_an_object_and_its_blob_through_a_hub() {
    let mut hub = Node::configured(
        "is_hub = true\nhub.tokens = ['secret']\nobjects = { idle_seconds = 0, snapshot_seconds = 0 }",
    );
    let (alice, bob, address) = (Node::default(), Node::default(), hub.address());
    let id = alice.drp(&["create", "map", "set-wins", "--open", "--keeper", &hub.key()]).ok();
    let photo = Journal::padding(0, 1_000_000);
    let blob = alice.drp(&["blob", "put", &id, &alice.write("photo", &photo)]).ok();
    alice.drp(&["call", &id, "set", "cover", &blob]).ok();
    alice.drp(&["hold", &id, &address, "--token", "guess"]).fails(&["the hub refuses", "hub.tokens"]);
    assert_eq!(alice.drp(&["hold", &id, &address, "--token", "secret"]).ok(), hub.key());

    until_eq(|| ["drp_objects", "drp_hub_objects"].map(|name| hub.metric(name)), [0, 1]);
    assert!(hub.metric("drp_hub_bytes") > 1_000_000 && !hub.stop().contains("secret"));
    hub.restart();
    bob.drp(&["subscribe", &format!("{id}@{address}")]).ok();
    bob.drp(&["blob", "get", &id, &bob.drp(&["query", &id, "get", "cover"]).ok(), "copy"]).ok();
    assert!(std::fs::read(bob.path("copy")).unwrap() == photo);
    bob.drp(&["call", &id, "set", "title", "Summer"]).ok();
    bob.drp(&["snapshot", &id]).ok();

    until_eq(|| hub.metric("drp_objects"), 0);
    alice.drp(&["sync", &id]).ok();
    assert_eq!(alice.drp(&["query", &id, "get", "title"]).ok(), "Summer");
    until_eq(|| hub.metric("drp_objects"), 0);
    hub.drp(&["status", &id]).shows(&[&id]);
    alice.drp(&["release", &id, &address]).ok();
    assert_eq!(["drp_hub_objects", "drp_hub_bytes", "drp_blob_bytes"].map(|name| hub.metric(name)), [0; 3]);
}

#[test]
fn a_blueprint_or_a_blob_outside_the_policy_is_refused_and_leaves_nothing() {
    let (mut hub, node) = (Node::default(), Node::start(&[]));
    hub.configure("hub.tokens = 'sesame'");
    let refused = hub.drp(&["run"]);
    assert!(!refused.stderr.contains("sesame"));
    refused.fails(&["line 1", "list of strings"]);
    hub.configure("hub.bytes_per_key = 500000");
    drp_e2e::Process::spawn(hub.command(&["run"]).env("DRP_HUB_TOKENS", "")).finish().fails(&["open the hub"]);
    hub.run(&["--hub", "--allow", "counter"]);
    let [counter, text] = ["counter", "text"].map(|blueprint| node.drp(&["create", blueprint]).ok());
    // By name and with no id, as people write it.
    let named = hub.addresses().into_iter().find(|address| address.contains("/tcp/")).unwrap();
    let named = named.split("/p2p/").next().unwrap().replace("/ip4/127.0.0.1", "/dns4/localhost");
    node.drp(&["hold", &text, &named]).fails(&["allowed_blueprints"]);
    assert_eq!(hub.metric("drp_hub_objects"), 0);
    node.on("POST", &counter, "/blobs").bytes(vec![0; 600_000]).send().ok();
    node.drp(&["hold", &counter, &hub.address()]).fails(&["hub.bytes_per_key"]);
    assert_eq!(["drp_hub_objects", "drp_blob_bytes"].map(|name| hub.metric(name)), [1, 0]);
}

#[test]
fn a_hub_takes_blobs_for_its_operators_own_object_only_from_its_writers() {
    let (hub, node) = (Node::configured("is_hub = true"), Node::start(&[]));
    let id = hub.drp(&["create", "counter"]).ok();
    node.drp(&["subscribe", &format!("{id}@{}", hub.address())]).ok();
    hub.drp(&["grant", &id, &node.key()]).ok();
    node.drp(&["sync", &id]).ok();
    let put = |byte| node.on("POST", &id, "/blobs").bytes(vec![byte; 1000]).send().ok();
    put(1);
    node.drp(&["hold", &id, &hub.address()]).ok();
    let held = hub.metric("drp_blob_bytes");
    assert!(held >= 1000);

    put(2);
    hub.drp(&["revoke", &id, &node.key()]).ok();
    node.drp(&["hold", &id, &hub.address()]).fails(&["does not hold the object for this key"]);
    assert_eq!(["drp_hub_objects", "drp_blob_bytes"].map(|name| hub.metric(name)), [0, held]);
}
