//! The paths that every node takes, among honest peers.

use drp_core::{AccessMode, ObjectId};
use drp_protocol::{Bundle, ImportError, Imported, RequestError, Section};
use drp_tests::sim::{Journal, Sim, seeds};
use drp_tests::{Lab, LabOptions, prebuilt, standard};
use serde_json::json;

use crate::journal;

#[test]
fn gossip_alone_crosses_a_relay() {
    let (mut sim, id) = journal(0, 3, 3, &[]);
    sim.weather.direct_loss = 100;
    sim.connect(0, 1);
    sim.connect(1, 2);
    for node in [0, 2, 1, 0] {
        assert!(sim.note(node, id));
    }
    sim.converge(id, 200);
}

#[test]
fn sync_joins_both_sides_of_a_partition() {
    seeds(8, |seed| {
        let (mut sim, id) = journal(seed, 3, 3, &[]);
        sim.connect_all();
        assert!(sim.notes(0, id, 40, 0));
        sim.converge(id, 200);
        sim.partition(&[2], seed.is_multiple_of(2));
        for node in 0..3 {
            let count = 1 + sim.rng.below(30);
            assert!(sim.notes(node, id, count, 0));
        }
        sim.run(500);
        assert!(!sim.is_level(id));
        sim.heal();
        sim.converge(id, 3000);
    });
}

#[test]
fn a_branch_of_many_packs_displaces_each_vertex_once() {
    const BRANCH: u64 = 13_000;
    let (mut sim, id) = journal(0, 2, 2, &[]);
    for _ in 0..BRANCH / 100 {
        (0..2).for_each(|node| assert!(sim.notes(node, id, 100, 0)));
        sim.run(1);
    }
    sim.connect(0, 1);
    sim.converge(id, 5000);
    // A checkpoint undoes a few hundred too.
    (0..2).for_each(|node| assert!(sim.replica(node, id, |replica| replica.work().undone) < BRANCH + 1000));
}

#[test]
fn a_sync_request_ends_when_both_sides_have_everything() {
    let (mut sim, id) = journal(0, 2, 2, &[]);
    assert_eq!(sim.sync(0, id), Err(RequestError::NoPeers.into()));
    sim.weather.gossip_loss = 100;
    sim.connect(0, 1);
    assert_eq!(sim.sync(0, id), Ok(0));
    for writers in [&[0][..], &[1], &[0, 1]] {
        writers.iter().for_each(|node| assert!(sim.notes(*node, id, 5, 0)));
        let asked = sim.now;
        assert_eq!(sim.sync(0, id), Ok(0));
        assert!(sim.now - asked < 500, "it took {} ms", sim.now - asked);
        sim.converge(id, 0);
    }
}

/// Node 1 has a large write by node 2 that node 0 does not want, as it has revoked node 2.
fn void_branch(keepers: &[usize]) -> (Sim, ObjectId) {
    let mut sim = Sim::new(0, 3);
    let options =
        LabOptions { replicas: 3, access: AccessMode::Members, keepers: keepers.into(), ..LabOptions::default() };
    let (id, writer) = (sim.journal(&options), || "writer".parse().unwrap());
    sim.connect_all();
    sim.write(0, id, |replica, now| replica.grant(Lab::author(2), writer(), now)).unwrap().unwrap();
    sim.converge(id, 200);
    sim.partition(&[0], true);
    sim.write(0, id, |replica, now| replica.revoke(Lab::author(2), writer(), now)).unwrap().unwrap();
    sim.write(2, id, |replica, now| replica.call(vec![Journal::note(0, 500_000)], now)).unwrap().unwrap();
    sim.run(200);
    sim.heal();
    sim.run(5000);
    (sim, id)
}

#[test]
fn replicas_that_differ_in_a_revoked_writers_vertices_sync_and_do_not_send_them_again() {
    let (mut sim, id) = void_branch(&[]);
    assert!(!sim.is_level(id));
    assert_eq!(sim.state_hash(0, id), sim.state_hash(1, id));
    let before = sim.nodes[1].traffic.direct_bytes;
    for node in [0, 1, 1] {
        assert!(sim.note(0, id));
        sim.run(200_000);
        let asked = sim.now;
        assert_eq!(sim.sync(node, id), Ok(0));
        assert!(sim.now - asked < 500, "it took {} ms", sim.now - asked);
    }
    assert!(sim.nodes[1].traffic.direct_bytes - before < 100_000, "{:?}", sim.nodes[1].traffic);
}

#[test]
fn a_revocation_prompts_a_snapshot_that_settles_its_void_branch() {
    for keepers in [&[0][..], &[0, 1]] {
        let (mut sim, id) = void_branch(keepers);
        sim.converge(id, 0);
        assert_eq!(sim.replica(1, id, |replica| (replica.trust().epoch, replica.held_count())), (1, 0));
        assert_eq!(sim.query(0, id, "count", &[json!(0)]), 0);
    }
}

#[test]
fn a_real_blueprint_is_joined_by_its_id_alone() {
    let mut sim = Sim::new(0, 3);
    let program = standard("add-mul");
    sim.add_blueprint(0, &prebuilt("add-mul"), program.clone());
    let options = LabOptions { access: AccessMode::Members, keepers: vec![0], ..LabOptions::default() };
    let id = sim.hold(0, &Lab::genesis(&*program, &[json!(1)], &options).unwrap());
    sim.call(0, id, "add", &[json!(2)]).unwrap().unwrap();
    sim.connect(0, 1);
    sim.connect(1, 2);
    sim.join(2, id);
    sim.join(1, id);
    sim.converge(id, 5000);
    assert!(sim.call(2, id, "mul", &[json!(5)]).unwrap().is_err());
    sim.write(0, id, |replica, now| replica.grant(Lab::author(2), "writer".parse().unwrap(), now)).unwrap().unwrap();
    sim.converge(id, 200);
    sim.call(2, id, "mul", &[json!(5)]).unwrap().unwrap();
    sim.converge(id, 200);
    assert_eq!(sim.snapshot(2, id), Ok(1));
    sim.converge(id, 200);
    assert_eq!(sim.query(1, id, "value", &[]), sim.query(0, id, "value", &[]));
    assert_eq!(sim.query(1, id, "value", &[]).to_string().trim_matches('"'), "15");
}

#[test]
fn a_restart_finds_every_acknowledged_write() {
    let (mut sim, id) = journal(0, 1, 1, &[0]);
    for step in 0..6 {
        assert!(sim.notes(0, id, 3, 10));
        if step % 2 == 1 {
            sim.snapshot(0, id).unwrap();
        }
        let before = sim.state_hash(0, id);
        sim.crash(0);
        sim.start(0);
        assert_eq!(sim.state_hash(0, id), before);
    }
    sim.converge(id, 0);
    assert_eq!(sim.epoch(0, id), 3);
}

#[test]
fn a_restart_executes_only_what_follows_the_checkpoint() {
    let (mut sim, id) = journal(0, 1, 1, &[]);
    // As many as call for a checkpoint.
    assert!(sim.notes(0, id, 4096, 0));
    sim.crash(0);
    sim.start(0);
    sim.converge(id, 0);
    assert!(sim.replica(0, id, |replica| replica.work().executed) <= 256);
}

#[test]
fn one_keeper_needs_no_peer_and_compacts() {
    let (mut sim, id) = journal(0, 1, 1, &[0]);
    assert_eq!(sim.snapshot(0, id), Ok(0));
    assert!(sim.notes(0, id, 10, 0));
    assert_eq!(sim.snapshot(0, id), Ok(1));
    assert_eq!(sim.replica(0, id, |replica| (replica.held_count(), replica.final_count())), (0, 10));
    sim.run(sim.nodes[0].config.history_ms);
    assert_eq!(sim.nodes[0].record(id, drp_protocol::Record::Log(0, 0)), None);
    let (mut sim, id) = journal(0, 1, 1, &[]);
    assert_eq!(sim.snapshot(0, id), Err(RequestError::NoKeepers.into()));
}

#[test]
fn a_joiner_takes_a_snapshot_of_many_chunks() {
    let (mut sim, id) = journal(0, 2, 1, &[0]);
    for _ in 0..12 {
        assert!(sim.notes(0, id, 1, 500 << 10));
        sim.snapshot(0, id).unwrap();
    }
    assert!(sim.note(0, id));
    sim.connect(0, 1);
    sim.join(1, id);
    sim.converge(id, 2000);
    assert_eq!(sim.replica(1, id, |replica| replica.work().admitted), 1);
    sim.crash(1);
    sim.start(1);
    sim.converge(id, 2000);
}

#[test]
fn a_sleeping_object_compares_heads_and_wakes_for_news() {
    let mut sim = Sim::new(0, 2);
    sim.nodes[1].idle_ms = 100;
    let id = sim.journal(&LabOptions::default());
    sim.weather.gossip_loss = 100;
    sim.connect(0, 1);
    sim.run(1000);
    let loads = sim.nodes[1].metric("drp_object_loads_total");
    sim.run(300_000);
    assert_eq!(["drp_objects_loaded", "drp_object_loads_total"].map(|name| sim.nodes[1].metric(name)), [0, loads]);
    assert!(sim.note(0, id));
    sim.converge(id, 2000);
}

#[test]
fn a_link_slower_than_the_timeouts_still_carries_vertices_history_and_snapshots() {
    let cases = [(false, false), (true, false), (true, true)];
    for ((finalised, archive), speed) in cases.into_iter().flat_map(|case| [(case, 50), (case, 10)]) {
        let mut sim = Sim::new(0, 2);
        sim.nodes.iter_mut().for_each(|node| node.config.archive = archive);
        let id = sim.journal(&LabOptions { keepers: vec![0], ..LabOptions::default() });
        (0..10).for_each(|_| assert!(sim.notes(0, id, 1, 500 << 10)));
        if finalised {
            sim.snapshot(0, id).unwrap();
        }
        sim.weather.bytes_per_ms = speed;
        sim.connect(0, 1);
        sim.converge(id, 25_000_000 / speed);
        assert!(sim.nodes[0].traffic.direct_bytes < 15 << 20, "{:?}", sim.nodes[0].traffic);
    }
}

fn import(sim: &mut Sim, node: usize, bundle: &Bundle) -> Result<Imported, ImportError> {
    let id = sim.hold(node, &bundle.genesis);
    sim.with(node, id, |object, node| object.import(bundle.parts().map(Ok), node))
}

#[test]
fn a_bundle_rebuilds_the_object_with_or_without_history() {
    for archive in [false, true] {
        let mut sim = Sim::new(0, 3);
        sim.nodes[0].config.archive = archive;
        let id = sim.journal(&LabOptions { replicas: 1, keepers: vec![0], ..LabOptions::default() });
        for _ in 0..3 {
            assert!(sim.notes(0, id, 4, 0));
            sim.snapshot(0, id).unwrap();
        }
        assert!(sim.note(0, id));
        let (bundle, blueprints) = sim.with(0, id, |object, node| object.export(node)).unwrap();
        assert_eq!(Vec::from_iter(blueprints), [bundle.genesis.blueprint]);
        let bytes = bundle.encode();
        assert!(Bundle::decode(&bytes[..bytes.len() - 1]).is_err());
        let mut bundle = Bundle::decode(&bytes).unwrap();
        let expected = match archive {
            true => Imported { vertices: 13, replayed: 3, trusted: 0 },
            false => Imported { vertices: 1, replayed: 0, trusted: 3 },
        };
        assert_eq!(import(&mut sim, 1, &bundle), Ok(expected));
        let again = sim.with(1, id, |object, node| object.import(bundle.parts().map(Ok), node));
        assert_eq!(again, Ok(Imported::default()));
        sim.run(10);
        sim.crash(1);
        sim.start(1);
        sim.converge(id, 0);
        assert_eq!(sim.replica(1, id, |replica| replica.final_count()), 12);

        match &mut bundle.sections[usize::from(!archive)] {
            Section::Vertices(bytes) => *bytes = drp_tests::sim::craft::damage(bytes),
            Section::Pages(pages) => pages[0] = drp_tests::sim::craft::damage(&pages[0]),
            other => panic!("the bundle has {other:?} there"),
        }
        assert!(import(&mut sim, 2, &bundle).is_err());
        assert_eq!(sim.epoch(2, id), 0);
    }
}
