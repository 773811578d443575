//! Measuring what the protocol sends.

use drp_core::ObjectId;

use super::{Sim, Traffic};
use crate::LabOptions;

/// What it cost two replicas to become level after they connected.
#[derive(Clone, Copy, Debug)]
pub struct SyncTraffic {
    /// The vertices that only the first and only the second replica held.
    pub difference: (usize, usize),
    /// Their canonical bytes, without signatures.
    pub missing_bytes: u64,
    /// Every message in both directions, with its length prefix.
    pub bytes: u64,
    pub messages: u64,
}

fn total(sim: &Sim, part: fn(&Traffic) -> u64) -> u64 {
    sim.nodes.iter().map(|node| part(&node.traffic)).sum()
}

fn held_bytes(sim: &mut Sim, node: usize, id: ObjectId) -> u64 {
    sim.replica(node, id, |replica| replica.vertices().map(|vertex| vertex.size() as u64).sum())
}

fn settle(sim: &mut Sim, id: ObjectId) {
    // An answer can wait a moment for its flush while nothing is in flight.
    let mut quiet = 0;
    let settled = sim.run_until(60_000, |sim| {
        quiet = if sim.is_quiet() && sim.is_level(id) { quiet + 1 } else { 0 };
        quiet > 2
    });
    assert!(settled, "the replicas did not become level");
}

/// Gives two replicas `shared` vertices. Then, for each difference, parts them, writes it and lets them meet.
pub fn sync_traffic(shared: usize, differences: &[(usize, usize)]) -> Vec<SyncTraffic> {
    const BURST: usize = 500;
    let mut sim = Sim::new(0, 2);
    let id = sim.journal(&LabOptions::default());
    sim.connect(0, 1);
    for (turn, first) in (0..shared).step_by(BURST).enumerate() {
        assert!(sim.notes(turn % 2, id, BURST.min(shared - first), 0));
        settle(&mut sim, id);
    }
    let measure = |difference: &(usize, usize)| {
        sim.disconnect(0, 1);
        let before = 2 * held_bytes(&mut sim, 0, id);
        for (node, count) in [(0, difference.0), (1, difference.1)] {
            for _ in 0..count {
                assert!(sim.note(node, id));
                sim.run(1);
            }
        }
        let missing_bytes = held_bytes(&mut sim, 0, id) + held_bytes(&mut sim, 1, id) - before;
        sim.nodes.iter_mut().for_each(|node| node.traffic = Traffic::default());
        sim.connect(0, 1);
        settle(&mut sim, id);
        let bytes = total(&sim, |traffic| traffic.direct_bytes + traffic.gossip_bytes);
        SyncTraffic { difference: *difference, missing_bytes, bytes, messages: total(&sim, |it| it.direct_messages) }
    };
    let measured = differences.iter().map(measure).collect();
    sim.converge(id, 0);
    measured
}

/// What it cost a network to spread some writes and make them final.
#[derive(Clone, Copy, Debug)]
pub struct CrowdTraffic {
    /// Virtual milliseconds from the last write until every node held it.
    pub converged_ms: u64,
    /// The bytes that a node sent from before it connected until the snapshot had reached all.
    pub mean_bytes: u64,
    pub most_bytes: u64,
    /// The part of the mean that is gossip.
    pub mean_gossip_bytes: u64,
}

/// Each node dials four others, and 2% of all messages are lost. Random nodes write, ten a second. Then four keepers
/// take a snapshot.
pub fn crowd_traffic(nodes: usize, writes: usize) -> CrowdTraffic {
    let mut sim = Sim::new(0, nodes);
    (sim.weather.direct_loss, sim.weather.gossip_loss) = (2, 2);
    let id = sim.journal(&LabOptions { replicas: nodes, keepers: vec![0, 1, 2, 3], ..LabOptions::default() });
    sim.connect_randomly(nodes, 4);
    for _ in 0..writes {
        sim.run(100);
        let writer = sim.rng.below(nodes);
        assert!(sim.note(writer, id));
    }
    let written = sim.now;
    sim.converge(id, 120_000);
    let converged_ms = sim.now - written;
    assert_eq!(sim.snapshot(0, id), Ok(1));
    sim.converge(id, 120_000);
    let sent = |traffic: &Traffic| traffic.direct_bytes + traffic.gossip_bytes;
    CrowdTraffic {
        converged_ms,
        mean_bytes: total(&sim, sent) / nodes as u64,
        most_bytes: sim.nodes.iter().map(|node| sent(&node.traffic)).max().unwrap_or(0),
        mean_gossip_bytes: total(&sim, |traffic| traffic.gossip_bytes) / nodes as u64,
    }
}
