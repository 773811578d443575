//! A machine that runs out of disk or memory, or whose files are damaged.

use std::fs;
use std::process::Command;

use drp_e2e::{Node, Process, agree, until, until_eq};
use drp_tests::Rng;
use serde_json::json;

use crate::support::{assert_untroubled, component, count_up, skip, text};

/// A running node on a disk of 48 MiB, with the process and the folder that hold the disk.
fn on_a_small_disk(test: &str) -> Option<(Node, (Process, tempfile::TempDir))> {
    let place = tempfile::tempdir().unwrap();
    let script = "mount -t tmpfs -o size=48m tmpfs \"$0\" && echo mounted && exec sleep 3600";
    let mut unshare = Command::new("sh");
    unshare.args(["-c", "exec unshare --mount --propagation private sh -c \"$@\"", "sh", script]).arg(place.path());
    let mut holder = Process::spawn(&mut unshare);
    until("the disk is mounted or refused", || !holder.is_running() || holder.stdout().contains("mounted"));
    if !holder.is_running() {
        skip(test, &format!("no mount namespace: {}", holder.stderr().trim()));
        return None;
    }
    let mut node = Node::default();
    node.data = format!("/proc/{}/root{}/data", holder.id(), place.path().display()).into();
    node.run(&[]);
    Some((node, (holder, place)))
}

#[test]
fn a_full_disk_in_a_move_or_a_snapshot_loses_nothing() {
    let Some((mut node, _disk)) = on_a_small_disk("a_full_disk_in_a_move") else { return };
    let (id, mut rng) = (node.drp(&["create", "map", "set-wins", "--format", "1"]).ok(), Rng::new(1));
    let ballast = node.data.with_file_name("ballast");
    for (round, command) in [&["format", &id, "2"][..], &["snapshot", &id]].into_iter().enumerate() {
        for key in 0..60 << round {
            let value: String = (0..4000).map(|_| format!("{:016x}", rng.next_u64())).collect();
            node.call(&id, "set", json!([key.to_string(), value]));
        }
        let entries = node.query(&id, "entries");
        // A stop leaves no free room inside the store's file.
        node.stop();
        node.restart();
        assert!(fs::write(&ballast, vec![1; 48 << 20]).is_err());
        node.drp(command).fails(&["is full"]);
        node.kill();
        fs::remove_file(&ballast).unwrap();
        node.restart();
        node.drp(command).ok();
        assert!(node.query(&id, "entries") == entries && node.info(&id)["format"] == 2);
    }
}

#[test]
fn a_full_disk_is_named_and_a_restart_finds_every_acknowledged_write() {
    let Some((mut node, _disk)) = on_a_small_disk("a_full_disk_is_named") else { return };
    let ballast = node.data.with_file_name("ballast");
    fs::write(&ballast, vec![1; 42 << 20]).unwrap();
    let (id, mut rng) = (node.create("map", json!(["set-wins"])), Rng::new(1));
    let mut acknowledged = Vec::new();
    let refusal = loop {
        let value: String = (0..4000).map(|_| format!("{:016x}", rng.next_u64())).collect();
        match node.update(&id, "set", json!([acknowledged.len().to_string(), value])).send() {
            reply if reply.status == 200 => acknowledged.push(value),
            reply => break reply,
        }
    };
    assert!(!acknowledged.is_empty());
    refusal.fails(500, "is full");
    node.drp(&["call", &id, "set", "k", "v"]).fails(&["store.db", "is full"]);
    node.request("GET", "/healthz").send().fails(503, "store");
    assert_eq!(node.metric("drp_store_failed"), 1);

    node.kill();
    fs::remove_file(ballast).unwrap();
    node.restart();
    for (key, value) in acknowledged.iter().enumerate() {
        let found = node.on("POST", &id, "/queries/get").json(json!([key.to_string()])).send().ok();
        assert!(found["result"] == *value, "write {key} is lost");
    }
    node.call(&id, "set", json!(["k", "v"]));
    assert_untroubled(&node, &id);
}

#[test]
fn a_corrupt_store_or_key_is_named_and_left_as_it_is() {
    let mut node = Node::start(&[]);
    let id = node.create("counter", json!([]));
    count_up(&node, &id, 100);
    node.stop();
    let damages: [fn(&mut Vec<u8>); 4] = [
        |bytes| bytes.clear(),
        |bytes| bytes.truncate(bytes.len() / 2),
        |bytes| bytes[20] ^= 1,
        |bytes| bytes.iter_mut().skip(40).step_by(509).for_each(|byte| *byte ^= 0x55),
    ];
    for name in ["store.db", "author.key"] {
        let path = node.data.join(name);
        let whole = fs::read(&path).unwrap();
        for damage in damages {
            let mut damaged = whole.clone();
            damage(&mut damaged);
            fs::write(&path, &damaged).unwrap();
            node.drp(&["run"]).fails(&[name]);
            node.drp(&["call", &id, "add", "1"]).fails(&[name]);
            assert!(fs::read(&path).unwrap() == damaged, "{name} was overwritten");
        }
        fs::write(&path, whole).unwrap();
    }

    // Compiled code can be made again, so damage to it is no error.
    for file in fs::read_dir(node.data.join("cache")).unwrap() {
        let path = file.unwrap().path();
        let mut code = fs::read(&path).unwrap();
        damages[3](&mut code);
        fs::write(path, code).unwrap();
    }
    assert_eq!(node.drp(&["call", &id, "add", "1"]).ok(), "101");
}

#[test]
fn a_node_short_of_memory_pauses_the_object_and_records_no_outcome() {
    let (roomy, mut cramped) = (Node::start(&[]), Node::configured("objects.max_guest_memory = 4194304"));
    let grow = "(if (i32.eq (memory.grow (i32.const 256)) (i32.const -1)) (then unreachable))";
    let id = roomy.create(&roomy.deploy(component(grow, "(i32.const 1)", "")), json!([]));
    cramped.join(&roomy, &id);
    cramped.update(&id, "run", json!([])).send().fails(503, "memory");
    assert_eq!(cramped.info(&id)["vertices"], 0);

    roomy.call(&id, "run", json!([]));
    until_eq(|| cramped.metric("drp_objects_paused"), 1);
    let info = cramped.info(&id);
    assert!(text(&info["paused"]).contains("memory") && info["state_hash"].is_null(), "{info}");
    cramped.drp(&["status", &id]).shows(&["paused"]);
    cramped.drp(&["query", &id, "holds"]).fails(&["memory"]);
    assert_eq!(cramped.call(&cramped.create("counter", json!([])), "add", json!([1])), 1);

    cramped.stop();
    cramped.configure("");
    cramped.restart();
    agree(&[&roomy, &cramped], &id);
    assert_eq!(cramped.log(&id)[0]["status"], "applied");
}
