//! Snapshot rounds over the network.

use std::sync::atomic::Ordering;

use drp_core::{AccessMode, Call};
use drp_protocol::keeper::{Say, Tick};
use drp_protocol::{Gossip, RequestError};
use drp_tests::sim::{Conduct, Doom, Journal, Sim, seeds};
use drp_tests::{Lab, LabOptions};

use crate::upheaval::{bad_weather, upheaval};
use crate::{journal, statement, wait_until_final};

/// As many keepers are faulty as may be. One more node only subscribes.
fn faulty_keepers(seed: u64, keepers: usize) {
    let mut sim = Sim::new(seed, keepers + 1);
    for node in &mut sim.nodes {
        (node.config.snapshot_vertices, node.config.snapshot_age_ms) = (4, 2000);
    }
    let options = LabOptions { replicas: keepers + 1, keepers: (0..keepers).collect(), seed, ..LabOptions::default() };
    let id = sim.journal(&options);
    sim.connect_all();
    bad_weather(&mut sim);
    let mut honest: Vec<_> = (0..keepers).collect();
    sim.rng.shuffle(&mut honest);
    let mut crashing = Vec::new();
    for faulty in honest.split_off(keepers - (keepers - 1) / 3) {
        match sim.rng.below(4) {
            0 => crashing.push(faulty),
            1 => sim.corrupt(faulty, Conduct::Silent, None, 0),
            _ => sim.corrupt(faulty, Conduct::DoubleVote, None, 0),
        }
    }
    honest.push(keepers);
    upheaval(&mut sim, id, &honest, 10);
    crashing.into_iter().for_each(|node| sim.crash(node));
    upheaval(&mut sim, id, &honest, 40);
    assert!(sim.note(keepers, id));
    wait_until_final(&mut sim, id, 600_000);
}

#[test]
fn four_keepers_outlast_one_faulty() {
    seeds(60, |seed| faulty_keepers(seed, 4));
}

#[test]
fn seven_keepers_outlast_two_faulty() {
    seeds(20, |seed| faulty_keepers(seed, 7));
}

#[test]
fn without_a_quorum_writes_go_on_and_only_finality_waits() {
    let (mut sim, id) = journal(0, 4, 4, &[0, 1, 2, 3]);
    sim.connect_all();
    sim.partition(&[2, 3], true);
    assert!(sim.note(0, id) && sim.note(2, id));
    assert_eq!(sim.snapshot(0, id), Err(RequestError::NoQuorum.into()));
    assert!(sim.note(1, id));
    sim.run(100);
    assert_eq!((sim.epoch(0, id), sim.replica(0, id, |replica| replica.held_count())), (0, 2));
    sim.heal();
    assert!(sim.run_until(3000, |sim| sim.epoch(0, id) == 1));
    sim.converge(id, 1000);
}

#[test]
fn a_round_among_healthy_keepers_takes_a_few_hops() {
    let (mut sim, id) = journal(0, 5, 5, &[0, 1, 3, 4]);
    (1..5).for_each(|node| sim.connect(node - 1, node));
    for epoch in 1..=8 {
        assert!(sim.note(epoch as usize % 5, id));
        let asked = sim.now;
        assert_eq!(sim.snapshot(epoch as usize % 5, id), Ok(epoch));
        assert!(sim.now - asked < 1000, "epoch {epoch} took {} ms", sim.now - asked);
        sim.converge(id, 200);
    }
    assert_eq!(sim.referee.highest_round, 0);
}

#[test]
fn a_keeper_keeps_its_promises_across_a_restart() {
    seeds(8, |seed| {
        let (mut sim, id) = journal(seed, 4, 4, &[0, 1, 2, 3]);
        sim.connect_all();
        sim.nodes.iter_mut().for_each(|node| node.config.snapshot_vertices = 1);
        (0..4).for_each(|node| sim.restart(node, 0));
        for _ in 0..60 {
            // A leader that has lost its proposal makes another, of more vertices, in the same round.
            let (node, pause) = (sim.rng.below(4), sim.rng.below(80) as u64);
            sim.restart(node, 0);
            sim.run(0);
            assert!(sim.note(node, id));
            sim.run(pause);
        }
        wait_until_final(&mut sim, id, 60_000);
    });
}

fn configured(keepers: &[usize], vertices: usize, age_ms: u64) -> (Sim, drp_core::ObjectId) {
    let mut sim = Sim::new(0, 5);
    for node in &mut sim.nodes {
        (node.config.snapshot_vertices, node.config.snapshot_age_ms) = (vertices, age_ms);
    }
    let id = sim.journal(&LabOptions { replicas: 5, keepers: keepers.to_vec(), ..LabOptions::default() });
    sim.connect_all();
    (sim, id)
}

#[test]
fn snapshots_come_by_count_and_by_age() {
    for keepers in [&[0][..], &[0, 1, 2, 3]] {
        let (mut sim, id) = configured(keepers, 10, 60_000);
        assert!(sim.notes(4, id, 9, 0));
        sim.run(10_000);
        assert_eq!(sim.epoch(4, id), 0);
        assert!(sim.note(4, id));
        sim.run(1000);
        assert_eq!(sim.epoch(4, id), 1);
        assert!(sim.note(4, id));
        sim.run(59_000);
        assert_eq!(sim.epoch(4, id), 1);
        sim.run(2000);
        assert_eq!(sim.epoch(4, id), 2);
    }
}

#[test]
fn an_idle_object_sends_no_rounds() {
    let (mut sim, id) = configured(&[0, 1, 2, 3], 10, 5000);
    sim.run(600_000);
    assert_eq!(sim.referee.ticks, 0);
    assert!(sim.note(4, id));
    wait_until_final(&mut sim, id, 7000);
    let published = |sim: &Sim| sim.nodes.iter().map(|node| node.traffic.published).sum::<u64>();
    let before = published(&sim);
    sim.restart(0, 1000);
    sim.run(3_600_000);
    assert_eq!((published(&sim), sim.epoch(0, id)), (before, 1));
}

#[test]
fn keepers_hand_over_and_a_joiner_follows_the_handovers() {
    seeds(4, |seed| {
        let (mut sim, id) = journal(seed, 6, 5, &[0]);
        sim.connect_all();
        sim.weather.gossip_loss = 20;
        for keepers in [&[1, 2, 3, 4][..], &[2], &[0, 3]] {
            let mut keepers: Vec<_> = keepers.iter().copied().map(Lab::author).collect();
            keepers.sort_unstable();
            sim.write(0, id, |replica, now| replica.set_keepers(keepers.clone(), now)).unwrap().unwrap();
            wait_until_final(&mut sim, id, 60_000);
            for node in (0..5).chain(0..5) {
                assert!(sim.note(node, id));
                sim.snapshot(node, id).unwrap();
            }
            let last = sim.replica(4, id, |replica| replica.chain().last().cloned()).unwrap();
            assert!(last.signatures.signers().all(|signer| keepers.contains(&signer)));
        }
        sim.join(5, id);
        sim.converge(id, 60_000);
        assert_eq!(sim.replica(5, id, |replica| replica.chain().len()), 3 + 8);
    });
}

#[test]
fn an_upgrade_spreads_with_its_blueprint_and_old_calls_still_apply() {
    seeds(4, |seed| {
        let (mut sim, id) = journal(seed, 7, 6, &[1, 2, 3, 4]);
        (0..7).for_each(|a| (0..a).filter(|b| *b > 0 || a == 1).for_each(|b| sim.connect(a, b)));
        sim.partition(&[5], true);
        assert!(sim.notes(5, id, 3, 0));
        let next = Journal::version(2);
        sim.add_blueprint(0, next.component(), next.clone());
        sim.write(0, id, |replica, now| replica.upgrade(&*next, now)).unwrap().unwrap();
        assert!(sim.run_until(30_000, |sim| sim.epoch(0, id) == 1));
        let annotate = Call::new("annotate", Journal::note(1 << 40, 0).args);
        sim.write(0, id, |replica, now| replica.call(vec![annotate], now)).unwrap().unwrap();
        sim.heal();
        sim.join(6, id);
        sim.converge(id, 30_000);
        for node in 0..7 {
            sim.crash(node);
            sim.start(node);
            sim.converge(id, 30_000);
            let count = |sim: &mut Sim, number: u64| sim.query(node, id, "count", &[number.into()]);
            assert_eq!([count(&mut sim, 0), count(&mut sim, 1 << 40)], [1, 1].map(serde_json::Value::from));
        }
    });
}

#[test]
fn an_upgrade_to_a_blueprint_that_nobody_has_can_be_replaced() {
    let (mut sim, id) = journal(0, 2, 2, &[1]);
    sim.connect(0, 1);
    let (lost, next) = (Journal::version(2), Journal::version(3));
    sim.write(0, id, |replica, now| replica.upgrade(&*lost, now)).unwrap().unwrap();
    assert_eq!(sim.snapshot(0, id), Err(RequestError::NoQuorum.into()));
    sim.add_blueprint(0, next.component(), next.clone());
    sim.write(0, id, |replica, now| replica.upgrade(&*next, now)).unwrap().unwrap();
    wait_until_final(&mut sim, id, 60_000);
    assert_eq!(sim.query(1, id, "count", &[0.into()]), 1);
}

#[test]
fn a_fault_of_the_machine_pauses_the_object_and_is_never_certified() {
    let (mut sim, program) = (Sim::new(0, 2), Journal::version(1));
    sim.add_blueprint(0, program.component(), program.clone());
    let id = sim.journal(&LabOptions { keepers: vec![1], ..LabOptions::default() });
    assert!(sim.notes(0, id, 3, 0));
    program.faulty.store(true, Ordering::Relaxed);
    sim.connect(0, 1);
    assert_eq!(sim.snapshot(0, id), Err(RequestError::NoQuorum.into()));
    assert!(sim.with(1, id, |object, _| object.paused().is_some() && object.dormant().is_none()));
    assert!(sim.nodes[1].alarms[0].contains("no memory"));
    program.faulty.store(false, Ordering::Relaxed);
    wait_until_final(&mut sim, id, 20_000);
    assert!(sim.with(1, id, |object, _| object.paused().is_none()));
}

#[test]
fn writes_that_a_fork_shut_out_are_reported_kept_and_sent_again() {
    let mut sim = Sim::new(0, 3);
    sim.nodes[2].identity = Lab::identity(1);
    let id = sim.journal(&LabOptions { replicas: 3, keepers: vec![0], ..LabOptions::default() });
    sim.connect(0, 1);
    assert!(sim.note(1, id) && sim.note(2, id));
    sim.snapshot(1, id).unwrap();
    sim.connect(0, 2);
    sim.run(1000);
    assert!(sim.nodes[2].alarms.iter().any(|alarm| alarm.contains("shut out")), "{:?}", sim.nodes[2].alarms);
    for expected in [1, 0] {
        sim.crash(2);
        sim.start(2);
        assert_eq!(sim.write(2, id, |replica, now| replica.resend(|_| true, now).len()), Some(expected));
    }
    sim.converge(id, 1000);
}

#[test]
fn a_kill_during_compaction_loses_nothing() {
    seeds(8, |seed| {
        let (mut sim, id) = journal(seed, 1, 1, &[0]);
        assert!(sim.notes(0, id, 20, 100));
        let before = sim.state_hash(0, id);
        sim.nodes[0].doom(Some(Doom::Snapshot));
        sim.begin(0, id, async |object| object.snapshot().await);
        sim.run(1000);
        assert_eq!((sim.nodes[0].metric("drp_object_loads_total"), sim.state_hash(0, id)), (1, before));
        assert_eq!(sim.snapshot(0, id), Ok(1));
        assert_eq!(sim.replica(0, id, |replica| replica.final_count()), 20);
    });
}

#[test]
fn a_faulty_leader_cannot_finalise_a_write_past_a_revocation() {
    let mut sim = Sim::new(0, 5);
    let options =
        LabOptions { replicas: 5, access: AccessMode::Members, keepers: vec![0, 1, 2, 3], ..Default::default() };
    let (id, writer) = (sim.journal(&options), || "writer".parse().unwrap());
    let first = sim.replica(0, id, |replica| replica.trust().keepers[0]);
    let leader = (1..4).find(|node| Lab::author(*node) == first).expect("the owner does not lead");
    sim.connect_all();
    sim.write(0, id, |replica, now| replica.grant(Lab::author(4), writer(), now)).unwrap().unwrap();
    sim.converge(id, 200);

    // Every keeper gets the write, but the owner only after it has revoked its author.
    sim.partition(&[0], true);
    sim.call(4, id, "note", &[0.into(), Vec::<u8>::new().into()]).unwrap().unwrap();
    sim.run(200);
    let (evasive, after) = (statement(&mut sim, leader, id), sim.nodes[leader].status(id).unwrap().certificate);
    sim.write(0, id, |replica, now| replica.revoke(Lab::author(4), writer(), now)).unwrap().unwrap();
    sim.corrupt(leader, Conduct::Silent, None, 0);
    sim.heal();
    sim.run(500);
    let say = Say::Propose { statement: evasive, votes: None };
    let proposal = Gossip::Tick(Box::new(Tick::new(&Lab::identity(leader), after, 0, 0, say))).encode();
    (0..4).for_each(|keeper| sim.transmit(leader, keeper, Some(id), proposal.as_slice().into()));

    wait_until_final(&mut sim, id, 60_000);
    assert_eq!(sim.query(0, id, "count", &[0.into()]), 0);
}
