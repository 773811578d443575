//! Nodes that have missed snapshots.

use drp_protocol::{Message, Record, Status};
use drp_tests::LabOptions;
use drp_tests::sim::{Sim, seeds};

use crate::journal;
use crate::upheaval::upheaval;

#[test]
fn pruned_nodes_archives_and_fresh_joiners_agree() {
    seeds(8, |seed| {
        let mut sim = Sim::new(seed, 6);
        for (index, node) in sim.nodes.iter_mut().enumerate() {
            (node.config.archive, node.config.snapshot_vertices) = (matches!(index, 0 | 4), 5);
            node.config.history_ms = 0;
        }
        let id = sim.journal(&LabOptions { replicas: 4, keepers: vec![0], seed, ..LabOptions::default() });
        sim.connect_all();
        upheaval(&mut sim, id, &[0, 1, 2, 3], 60);
        sim.converge(id, 60_000);
        sim.join(4, id);
        sim.join(5, id);
        sim.converge(id, 60_000);
        assert!(sim.epoch(0, id) > 1);
        // The archive that joined has recomputed every certificate, and the other joiner none.
        let (first, replayed) =
            (sim.with(0, id, |it, _| it.vertex_count()), sim.with(4, id, |it, _| it.vertex_count()));
        let (held, final_count) = sim.replica(5, id, |it| (it.held_count() as u64, it.final_count()));
        assert_eq!((first, replayed), (held + final_count, held + final_count));
        assert_eq!(sim.replica(5, id, |replica| replica.work().admitted), held);
        let log = |sim: &mut Sim, node| {
            let mut log = Vec::new();
            let visit = |entry: drp_core::LogEntry| (log.push((entry.position, entry.vertex.hash())), true).1;
            sim.with(node, id, |object, node| object.read_log(u64::MAX, node, visit)).unwrap();
            log
        };
        assert_eq!(log(&mut sim, 4).len() as u64, first);
        assert_eq!(log(&mut sim, 4), log(&mut sim, 0));
        assert_eq!(sim.nodes[1].record(id, Record::Log(0, 0)), None);
    });
}

#[test]
fn an_archive_that_lags_behind_pruning_peers_has_a_minute_to_catch_up() {
    for (away, whole) in [(20_000, true), (100_000, false)] {
        let mut sim = Sim::new(0, 3);
        sim.nodes[2].config.archive = true;
        let id = sim.journal(&LabOptions { replicas: 3, keepers: vec![0], ..LabOptions::default() });
        sim.connect(0, 1);
        sim.run(1000);
        for _ in 0..12 {
            assert!(sim.notes(0, id, 3, 0));
            sim.snapshot(0, id).unwrap();
        }
        sim.run(away);
        sim.connect_all();
        sim.converge(id, 30_000);
        assert_eq!(sim.with(2, id, |object, _| object.vertex_count()), if whole { 36 } else { 0 });
        assert_eq!(sim.nodes[2].alarms.is_empty(), whole, "{:?}", sim.nodes[2].alarms);
    }
}

#[test]
fn a_vertex_that_the_keeper_withholds_is_asked_of_others_before_its_snapshot_is_believed() {
    for witness in [true, false] {
        let (mut sim, id) = journal(0, 3, 3, &[0]);
        sim.connect_all();
        assert!(sim.note(1, id));
        sim.converge(id, 200);
        // Node 1 gets no gossip, and from the keeper nothing that would let it recompute.
        sim.weather.gossip_loss = 100;
        sim.script(0, |message| match message {
            Message::Hello { status, nonce } => {
                vec![Message::Hello { status: Status { history_from: status.epoch, ..status }, nonce }]
            }
            Message::Reply { status, nonce } => {
                vec![Message::Reply { status: Status { history_from: status.epoch, ..status }, nonce }]
            }
            Message::Vertices { .. } | Message::History { .. } => Vec::new(),
            other => vec![other],
        });
        sim.partition(&[1], false);
        assert!(sim.note(if witness { 2 } else { 0 }, id));
        sim.run(3000);
        sim.disconnect(0, 2);
        sim.snapshot(0, id).unwrap();
        sim.heal();
        sim.disconnect(0, 1);
        sim.connect(0, 1);
        assert!(sim.run_until(30_000, |sim| sim.epoch(1, id) == 1));
        assert_eq!(sim.with(1, id, |object, _| object.trusted().to_vec()), if witness { vec![] } else { vec![(1, 1)] });
    }
}

#[test]
fn a_peer_that_never_catches_up_is_still_heard() {
    let (mut sim, id) = journal(0, 2, 2, &[0]);
    (0..10).for_each(|_| assert!(sim.notes(0, id, 1, 500 << 10)));
    sim.snapshot(0, id).unwrap();
    let written = sim.call(1, id, "note", &[0.into(), Vec::<u8>::new().into()]).unwrap().unwrap().vertex;
    sim.weather.bytes_per_ms = 200;
    sim.connect(0, 1);
    assert!(sim.run_until(25_000, |sim| sim.replica(0, id, |replica| replica.has(&written))));
    assert_eq!(sim.epoch(1, id), 0);
}

#[test]
fn a_distant_peer_keeps_up_with_several_snapshots_for_each_round_trip() {
    let (mut sim, id) = journal(0, 2, 2, &[0]);
    (0..10).for_each(|_| assert!(sim.notes(0, id, 1, 500 << 10)));
    sim.snapshot(0, id).unwrap();
    // The snapshot takes longer than compacted epochs are usually kept.
    (sim.weather.bytes_per_ms, sim.weather.delay) = (60, (300, 300));
    sim.connect(0, 1);
    for _ in 0..500 {
        assert!(sim.note(0, id));
        sim.snapshot(0, id).unwrap();
        sim.run(250);
    }
    assert!(sim.epoch(0, id) - sim.epoch(1, id) < 20, "{} of {}", sim.epoch(1, id), sim.epoch(0, id));
    assert!(sim.nodes[0].traffic.direct_bytes < 12 << 20, "{:?}", sim.nodes[0].traffic);
}
