//! The data directory, through kills, restarts and rival processes.

use std::collections::BTreeSet;
use std::fs;
use std::io::ErrorKind;
use std::net::TcpListener;
use std::os::unix::fs::PermissionsExt;
use std::time::{Duration, Instant};

use drp_e2e::{Node, agree};
use serde_json::{Value, json};

use crate::support::{assert_untroubled, count_up, items, kill_during, pair, text};

#[test]
fn a_kill_during_writes_loses_nothing_acknowledged_and_forks_nothing() {
    let (mut a, b, id) = pair("set", json!(["add-wins"]));
    let mut acknowledged = BTreeSet::new();
    for (round, enough) in [1, 30, 300, 7, 100].into_iter().enumerate() {
        let item = |number| format!("{round}-{number}");
        let answered = kill_during(&mut a, enough, |api, number| api.update(&id, "add", json!([item(number)])));
        acknowledged.extend(answered.into_iter().map(item));

        // With no node running, the command opens the directory alone, so no peer can fill a gap.
        let held = a.drp(&["query", &id, "items"]).json();
        let held: BTreeSet<_> = items(&held).iter().map(|item| text(item).to_owned()).collect();
        assert!(acknowledged.is_subset(&held), "lost {:?}", acknowledged.difference(&held));
        a.drp(&["call", &id, "add", &format!("after {round}")]).ok();
        a.restart();
        agree(&[&a, &b], &id);
    }
    assert_untroubled(&a, &id);
    assert_untroubled(&b, &id);
}

#[test]
fn a_restart_does_not_replay_all_history() {
    const WRITES: u64 = 5000;
    let mut node = Node::start(&[]);
    let id = node.create_with(json!({ "blueprint": "counter", "keepers": [] }));
    // A checkpoint is due after 4,096 vertices, but no sooner than five seconds after the last.
    let due = Instant::now() + Duration::from_secs(5);
    count_up(&node, &id, 4000);
    std::thread::sleep(due.saturating_duration_since(Instant::now()));
    count_up(&node, &id, WRITES as usize - 4000);
    let before = node.info(&id);
    assert!(node.metric("drp_vertices_executed_total") >= WRITES);

    let mut replayed = Vec::new();
    for _ in ["after a kill", "after a clean stop"] {
        node.restart();
        assert_eq!(node.query(&id, "value"), WRITES);
        assert_eq!(node.info(&id), before);
        replayed.push(node.metric("drp_vertices_executed_total"));
        node.stop();
    }
    assert!(replayed[0] > 0, "the metric does not count what loading replays");
    assert!(replayed[0] < WRITES / 2 && replayed[1] < WRITES / 10, "{replayed:?}");
}

#[test]
fn the_keys_and_the_token_are_private_and_stay() {
    let mut node = Node::default();
    node.serve(&mut node.command(&["run", "--api", "127.0.0.1:0"]));
    let mode = |name: &str| fs::metadata(node.data.join(name)).unwrap().permissions().mode() & 0o777;
    assert_eq!(
        ["", "author.key", "network.key", "api.json", "store.db"].map(mode),
        [0o700, 0o600, 0o600, 0o600, 0o600]
    );
    assert!(node.url.strip_prefix("http://127.0.0.1:").is_some_and(|port| port.parse::<u16>().unwrap() > 0));
    assert!(node.addresses().iter().all(|it| it.starts_with("/ip4/127.0.0.1/") && it.contains("/p2p/")));

    let identity = |node: &Node| (node.key(), node.get("/v1/node")["peer"].take(), node.token.clone());
    let before = identity(&node);
    assert!(!node.stop().contains(&before.2), "the log shows the token");
    node.restart();
    assert_eq!(identity(&node), before);

    node.stop();
    fs::set_permissions(node.data.join("author.key"), fs::Permissions::from_mode(0o644)).unwrap();
    node.drp(&["run"]).fails(&["author.key", "chmod"]);
}

#[test]
fn a_second_node_on_a_directory_is_refused_and_commands_reach_the_first() {
    let node = Node::start(&[]);
    node.drp(&["run"]).fails(&["already running", &node.url]);
    node.drp(&["run", "--ephemeral"]).fails(&["already running"]);
    node.drp(&["status"]).shows(&[&node.key(), &node.url]);
    let id = node.drp(&["create", "counter"]).ok();
    assert_eq!(node.query(&id, "value"), 0);
}

#[test]
fn commands_take_turns_on_a_directory_where_no_node_runs() {
    let mut node = Node::default();
    node.drp(&["create", "counter", "--name", "tally"]).ok();
    let calls: Vec<_> = (0..8).map(|_| node.spawn(&["call", "tally", "add", "1"])).collect();
    let results: BTreeSet<u32> = calls.into_iter().map(|call| call.finish().ok().parse().unwrap()).collect();
    assert_eq!(results, (1..=8).collect());
    node.drp(&["console"]).fails(&["no node is running", "drp run"]);
    assert!(!node.data.join("api.json").exists());

    node.run(&[]);
    assert_eq!(node.query("tally", "value"), 8);
    assert_untroubled(&node, "tally");
}

#[test]
fn an_ephemeral_node_replicates_and_leaves_nothing() {
    let (mut node, peer) = (Node::start(&["--ephemeral"]), Node::start(&["--ephemeral"]));
    let (key, id) = (node.key(), node.drp(&["create", "counter"]).ok());
    node.drp(&["call", &id, "add", "2"]).ok();
    peer.join(&node, &id);
    assert_eq!(peer.query(&id, "value"), 2);
    node.drp(&["backup", "copy"]).fails(&["ephemeral"]);

    node.stop();
    let files: Vec<_> = fs::read_dir(&node.data).unwrap().map(|file| file.unwrap().file_name()).collect();
    assert_eq!(files, ["lock"]);
    node.restart();
    assert_ne!(node.key(), key);
    assert_eq!(node.get("/v1/objects")["objects"], json!([]));
}

#[test]
fn the_address_of_a_killed_node_is_never_used() {
    let mut node = Node::start(&[]);
    let key = node.key();
    node.kill();
    // The file now names a port that another program has.
    let (squatter, file) = (TcpListener::bind("127.0.0.1:0").unwrap(), node.data.join("api.json"));
    let mut stale: Value = serde_json::from_slice(&fs::read(&file).unwrap()).unwrap();
    stale["url"] = format!("http://{}", squatter.local_addr().unwrap()).into();
    fs::write(&file, stale.to_string()).unwrap();

    // Each command finds the directory locked by another, as it would with a running node.
    let commands: Vec<_> = (0..8).map(|_| node.spawn(&["status"])).collect();
    commands.into_iter().for_each(|command| command.finish().shows(&[&key]));
    node.restart();
    squatter.set_nonblocking(true).unwrap();
    assert_eq!(squatter.accept().unwrap_err().kind(), ErrorKind::WouldBlock);
}

#[test]
fn a_command_makes_no_store_where_none_is_wanted() {
    let node = Node::default();
    node.drp(&["backup", "copy"]).fails(&["holds no node"]);
    assert!(!node.data.exists() && !node.home().join("copy").exists());
    node.configure("ephemeral = true");
    node.drp(&["create", "counter"]).fails(&["no node is running"]);
    assert!(!node.data.join("store.db").exists() && !node.data.join("author.key").exists());
}
