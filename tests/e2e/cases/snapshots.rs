//! Keepers, compaction, proofs, upgrades and backups.

use std::collections::BTreeSet;
use std::fs;

use drp_e2e::{Node, agree, until, until_eq};
use drp_protocol::{Bundle, Section};
use serde_json::{Value, json};

use crate::support::{assert_untroubled, count_up, holdings, items, kill_during, marked, pair, text};

fn certificates(node: &Node, id: &str) -> Vec<Value> {
    items(&node.get(&format!("/v1/objects/{id}/certificates"))["certificates"]).into()
}

#[test]
fn four_keepers_need_three_and_writes_need_none() {
    let [a, mut b, mut c, mut d] = [(); 4].map(|()| Node::start(&[]));
    let keys = [&a, &b, &c, &d].map(|node| node.key());
    let id = a.create_with(json!({ "blueprint": "counter", "access": "open", "keepers": keys }));
    for node in [&b, &c, &d] {
        node.join(&a, &id);
        node.call(&id, "add", json!([1]));
    }
    agree(&[&a, &b, &c, &d], &id);
    assert_eq!(b.drp(&["snapshot", &id]).ok(), "1");
    agree(&[&a, &b, &c, &d], &id);

    d.kill();
    a.call(&id, "add", json!([10]));
    assert_eq!(a.snapshot(&id), 2);
    let signers = certificates(&a, &id).into_iter().find(|it| it["epoch"] == 2).unwrap()["signers"].take();
    assert_eq!(
        items(&signers).iter().map(text).collect::<BTreeSet<_>>(),
        keys[..3].iter().map(String::as_str).collect()
    );

    c.kill();
    a.call(&id, "add", json!([100]));
    a.drp(&["snapshot", &id]).fails(&["keepers"]);
    until_eq(|| b.query(&id, "value"), 113);
    assert_eq!((a.info(&id)["epoch"].take(), a.metric("drp_finality_lag_vertices")), (json!(2), 1));

    for node in [&mut b, &mut c, &mut d] {
        node.restart();
    }
    assert_eq!(a.snapshot(&id), 3);
    agree(&[&a, &b, &c, &d], &id);
    for node in [&a, &b, &c, &d] {
        assert_untroubled(node, &id);
        assert!(node.log(&id).iter().all(|entry| entry["final"] == true));
    }
}

#[test]
fn new_keepers_take_over() {
    let (mut a, b, id) = pair("counter", json!([]));
    a.drp(&["keepers", &id, &b.key()]).ok();
    until_eq(|| b.info(&id)["keepers"].take(), json!([b.key()]));
    a.kill();
    b.call(&id, "add", json!([1]));
    assert_eq!(b.drp(&["snapshot", &id]).ok(), "2");
    let fresh = Node::start(&[]);
    fresh.join(&b, &id);
    agree(&[&b, &fresh], &id);

    let unkept = b.drp(&["create", "counter", "--no-keepers"]).ok();
    b.drp(&["snapshot", &unkept]).fails(&["no keepers"]);
}

#[test]
fn snapshots_come_by_count_and_by_age() {
    let by_count = Node::configured("objects.snapshot_vertices = 20");
    let by_age = Node::configured("objects.snapshot_seconds = 1");
    let [counted, aged, idle] = [&by_count, &by_age, &by_age].map(|node| node.create("counter", json!([])));
    count_up(&by_count, &counted, 19);
    by_age.call(&aged, "add", json!([1]));
    until_eq(|| by_age.info(&aged)["epoch"].take(), 1);
    assert_eq!([&by_count.info(&counted)["epoch"], &by_age.info(&idle)["epoch"]], [0, 0]);
    count_up(&by_count, &counted, 1);
    until_eq(|| by_count.info(&counted)["final"].take(), 20);
    by_count.drp(&["log", &counted]).shows(&["applied, final"]);
}

#[test]
fn archive_pruned_fresh_and_long_absent_nodes_agree() {
    let (pruned, mut absent, id) = pair("counter", json!([]));
    let mut archive = Node::start(&["--archive"]);
    archive.join(&pruned, &id);
    absent.stop();
    absent.drp(&["call", &id, "add", "1000"]).ok();
    for _ in 0..12 {
        count_up(&pruned, &id, 10);
        pruned.snapshot(&id);
        agree(&[&pruned, &archive], &id);
    }
    assert_eq!([&pruned.info(&id)["vertices"], &archive.info(&id)["vertices"]], [0, 120]);

    let fresh = Node::start(&[]);
    archive.kill();
    fresh.join(&pruned, &id);
    assert_eq!((fresh.query(&id, "value"), fresh.metric("drp_vertices_executed_total")), (json!(120), 0));
    archive.run(&[]);
    absent.restart();
    agree(&[&pruned, &archive, &fresh, &absent], &id);
    assert_eq!(fresh.query(&id, "value"), 1120);
    assert_eq!(archive.info(&id)["vertices"], 121, "the directory remembers that it is an archive");

    let verified = |node: &Node| {
        node.drp(&["export", &id, "tally.drp"]).ok();
        Node::default().drp(&["verify", &node.path("tally.drp"), "--object", &id, "--json"]).json()
    };
    let (whole, short) = (verified(&archive), verified(&pruned));
    assert_eq!([&whole["vertices"], &whole["replayed"], &whole["trusted"]], [121, 12, 0]);
    assert_eq!([&short["vertices"], &short["replayed"], &short["epoch"]], [1, 0, 12]);
    assert_eq!([&whole["state_hash"], &short["state_hash"]], [&fresh.info(&id)["state_hash"]; 2]);
}

#[test]
fn a_kill_during_compaction_loses_nothing() {
    let mut node = Node::configured("objects.snapshot_vertices = 5");
    let (id, peer) = (node.create("set", json!(["add-wins"])), Node::start(&[]));
    peer.join(&node, &id);
    let mut acknowledged = Vec::new();
    for round in 0..8 {
        let item = |number| json!(format!("{round}-{number}"));
        // Every other request is a snapshot, so the kill finds one under way.
        let answered = kill_during(&mut node, 20 + 9 * round, |api, number| match number % 2 {
            0 => api.update(&id, "add", json!([item(number)])),
            _ => api.on("POST", &id, "/snapshots"),
        });
        acknowledged.extend(answered.into_iter().filter(|number| number % 2 == 0).map(item));
        let held = node.drp(&["query", &id, "items"]).json();
        assert!(acknowledged.iter().all(|item| items(&held).contains(item)), "round {round} lost a write");
        node.restart();
    }
    assert!(node.snapshot(&id) >= 8);
    agree(&[&node, &peer], &id);
    assert_untroubled(&node, &id);
    assert_untroubled(&peer, &id);
}

#[test]
fn a_proof_or_a_certificate_verifies_offline_unless_it_was_changed() {
    let (node, auditor) = (Node::start(&["--archive"]), Node::default());
    let id = node.create("counter", json!([]));
    node.call(&id, "add", json!([41]));
    node.drp(&["prove", &id, "total"]).fails(&["no certificate"]);
    node.snapshot(&id);
    node.call(&id, "add", json!([1]));
    node.drp(&["prove", &id, "nothing"]).fails(&["cell"]);

    let proof = node.drp(&["prove", &id, "total"]).json();
    let verify = |proof: &Value, id: &str| {
        auditor.drp(&["verify", &auditor.write("proof.json", proof.to_string()), "--object", id])
    };
    verify(&proof, &id).shows(&[&id, "[\"total\"]", " 41"]);
    verify(&proof, &"ab".repeat(32)).fails(&["another object"]);
    let mut boastful = proof.clone();
    boastful["cell"]["values"][0]["text"] = "4100".into();
    verify(&boastful, &id).fails(&["`cell`"]);
    let digits = text(&proof["proof"]);
    for at in (0..digits.len()).step_by(61) {
        let changed = if &digits[at..=at] == "0" { "1" } else { "0" };
        let forged = json!({ "proof": format!("{}{changed}{}", &digits[..at], &digits[at + 1..]) });
        verify(&forged, &id).fails(&["does not verify"]);
    }

    let mut bundle = Bundle::decode(&node.on("GET", &id, "/bundle").send().body).unwrap();
    auditor.drp(&["verify", &auditor.write("good.drp", bundle.encode())]).shows(&[&id, "1 replayed"]);
    for section in &mut bundle.sections {
        if let Section::Certificate(certificate) = section {
            certificate.statement.root.0[0] ^= 1;
        }
    }
    auditor.drp(&["verify", &auditor.write("forged.drp", bundle.encode())]).fails(&["does not verify"]);
    assert!(!auditor.data.exists(), "verifying needs no node");
}

#[test]
fn an_upgrade_keeps_the_id_and_calls_in_flight() {
    let (mut owner, other) = (Node::start(&[]), Node::start(&[]));
    let first = fs::read(drp_tests::guest("tasks-rust")).unwrap();
    let second = owner.write("second.wasm", marked(first.clone()));
    let id = owner.create(&owner.deploy(first), json!(["chores"]));
    other.join(&owner, &id);
    other.drp(&["upgrade", &id, &second]).fails(&["owner"]);
    let before = owner.info(&id);
    owner.drp(&["upgrade", &id, "counter"]).fails(&["`add: func", "parameter types"]);
    assert_eq!(owner.info(&id), before);

    let away = Node::start(&[]);
    away.join(&owner, &id);
    away.set_online(false);
    away.call(&id, "add", json!([null, "in flight"]));
    let blueprint = owner.drp(&["upgrade", &id, &second]).ok();
    assert_ne!(before["blueprint"], blueprint);
    owner.restart();
    away.set_online(true);
    let fresh = Node::start(&[]);
    fresh.join(&owner, &id);
    let all = [&owner, &other, &away, &fresh];
    agree(&all, &id);
    for node in all {
        assert_eq!(node.info(&id)["blueprint"], blueprint);
        assert_eq!(node.query(&id, "summary"), json!({ "name": "chores", "length": 1, "clashes": 0, "upgrades": 1 }));
    }
}

#[test]
fn a_backup_of_a_busy_node_restores_its_keys_and_acknowledged_writes() {
    let mut node = Node::start(&[]);
    let (id, backup, key) = (node.drp(&["create", "counter", "--name", "tally"]).ok(), node.path("monday"), node.key());
    count_up(&node, &id, 50);
    let (mut copying, mut written) = (node.spawn(&["backup", &backup]), 50);
    until("the backup is made", || {
        written = node.call(&id, "add", json!([1])).as_u64().unwrap();
        !copying.is_running()
    });
    copying.finish().ok();
    node.drp(&["backup", &backup]).fails(&["exists"]);
    node.stop();
    node.drp(&["restore", &backup]).fails(&["holds a node"]);

    let mut restored = Node::default();
    restored.drp(&["restore", &node.path("")]).fails(&["not a backup"]);
    restored.drp(&["restore", &backup]).ok();
    restored.run(&[]);
    let (value, vertices) = (restored.query("tally", "value"), restored.info(&id)["vertices"].take());
    assert!(value == vertices && (50..=written).contains(&value.as_u64().unwrap()), "{value} of {written}");
    assert_eq!(restored.key(), key);
}

/// The keeper, and a writer that wrote 1, then the `forgotten` amounts that it lost by restoring a backup, and then 100.
fn forked(forgotten: &[i32], before_restoring: impl FnOnce(&mut Node, &str)) -> (Node, Node, String) {
    let (mut keeper, mut writer, id) = pair("counter", json!([]));
    writer.call(&id, "add", json!([1]));
    writer.drp(&["backup", "copy"]).ok();
    forgotten.iter().for_each(|n| drop(writer.call(&id, "add", json!([n]))));
    agree(&[&keeper, &writer], &id);
    writer.stop();
    before_restoring(&mut keeper, &id);
    let mut restored = Node::default();
    restored.drp(&["restore", &writer.path("copy")]).ok();
    assert_eq!(restored.drp(&["call", &id, "add", "100"]).ok(), "101");
    restored.run(&["--peer", &keeper.address()]);
    (keeper, restored, id)
}

#[test]
fn a_restored_backup_forks_and_both_branches_stay() {
    let (keeper, restored, id) = forked(&[10], |_, _| ());
    agree(&[&keeper, &restored], &id);
    let fresh = Node::start(&[]);
    fresh.join(&keeper, &id);
    for node in [&keeper, &restored, &fresh] {
        assert_eq!(node.query(&id, "value"), 111);
        until_eq(|| node.info(&id)["forks"][0]["author"].take(), restored.key());
        node.drp(&["log", &id]).shows(&["forked"]);
    }
}

/// A restart takes the keeper's recent history with it, so that a peer has to skip to the snapshot.
fn snapshot_and_forget(keeper: &mut Node, id: &str) {
    assert_eq!(keeper.snapshot(id), 1);
    keeper.restart();
}

#[test]
fn a_node_that_recomputes_the_snapshot_knows_exactly_which_writes_it_shut_out() {
    let (keeper, mut restored, id) = forked(&[4, 6], |keeper, id| assert_eq!(keeper.snapshot(id), 1));
    restored.process().prints("resend");
    assert_eq!(restored.info(&id)["shut_out"], 1);
    restored.drp(&["resend", &id]).ok();
    agree(&[&keeper, &restored], &id);
    assert_eq!([keeper.query(&id, "value"), restored.info(&id)["shut_out"].take()], [111, 0]);
}

#[test]
fn a_write_that_a_snapshot_shut_out_is_reported_and_sent_again() {
    let (keeper, mut restored, id) = forked(&[10], snapshot_and_forget);
    restored.process().prints("resend");
    restored.restart();
    assert_eq!(restored.query(&id, "value"), 11);
    assert_eq!(restored.info(&id)["shut_out"], 2);

    // The write from before the backup is in the snapshot, and must not be made again.
    let resent = restored.drp(&["resend", &id]);
    assert!(
        resent.stdout.lines().count() == 1 && resent.stderr.contains("add(1) may be in the snapshot"),
        "{resent:?}"
    );
    agree(&[&keeper, &restored], &id);
    assert_eq!(keeper.query(&id, "value"), 111);
    let before = holdings(&restored);
    restored.drp(&["resend", &id]).fails(&["--discard"]);
    restored.drp(&["resend", &id, &"ab".repeat(32)]).fails(&["not among"]);
    restored.drp(&["resend", &id, &resent.stderr[..64], "--discard"]).ok();
    restored.restart();
    assert_eq!(restored.info(&id)["shut_out"], 0);
    assert_eq!(holdings(&restored), before);
}

#[test]
fn a_write_that_may_be_in_the_snapshot_is_sent_again_only_by_name() {
    let (keeper, mut restored, id) = forked(&[4, 6], snapshot_and_forget);
    restored.process().prints("resend");
    let listed = restored.drp(&["resend", &id]).stderr;
    assert_eq!(restored.query(&id, "value"), 11);
    let line = listed.lines().find(|line| line.contains("add(100)")).expect(&listed);
    restored.drp(&["resend", &id, &line[..64]]).ok();
    restored.drp(&["resend", &id, "--discard"]).ok();
    agree(&[&keeper, &restored], &id);
    assert_eq!([keeper.query(&id, "value"), restored.info(&id)["shut_out"].take()], [111, 0]);
}

#[test]
fn an_archive_beside_a_busy_pruning_keeper_keeps_the_whole_history() {
    let (keeper, archive) = (Node::configured("objects.snapshot_vertices = 50"), Node::start(&["--archive"]));
    let id = keeper.create("counter", json!([]));
    let bystander = Node::start(&[]);
    [&archive, &bystander].iter().for_each(|node| node.join(&keeper, &id));
    count_up(&keeper, &id, 2000);
    archive.set_online(false);
    count_up(&keeper, &id, 1000);
    archive.set_online(true);
    agree(&[&keeper, &archive], &id);
    assert_untroubled(&archive, &id);
    assert_eq!(archive.info(&id)["vertices"], 3000);
}
