//! The things that go wrong in seeded runs.

use drp_core::ObjectId;
use drp_tests::sim::{Doom, Sim, Weather};

pub fn bad_weather(sim: &mut Sim) {
    let slowest = 5 + sim.rng.below(300) as u64;
    let (direct_loss, gossip_loss) = (sim.rng.below(10), sim.rng.below(40));
    sim.weather = Weather { delay: (1, slowest), direct_loss, gossip_loss, bytes_per_ms: 100 << sim.rng.below(10) };
}

/// Writes, retries, restarts, partitions and bundles among `nodes`, which all run and can meet again afterwards.
pub fn upheaval(sim: &mut Sim, id: ObjectId, nodes: &[usize], steps: usize) {
    for _ in 0..steps {
        let (node, pause) = (*sim.rng.pick(nodes).unwrap(), sim.rng.below(600) as u64);
        match sim.rng.below(100) {
            0..6 => sim.restart(node, 5 * pause),
            6..8 if sim.nodes[node].is_up() => sim.stop(node, 5 * pause),
            6..11 => sim.nodes[node].doom(Some(Doom::Durable)),
            11..14 => sim.nodes[node].doom(Some([Doom::Snapshot, Doom::Pages, Doom::Collection][pause as usize % 3])),
            14..22 => {
                let apart: Vec<_> = (0..sim.nodes.len()).filter(|_| sim.rng.chance(40)).collect();
                sim.partition(&apart, pause.is_multiple_of(2));
            }
            22..30 => sim.heal(),
            30..32 => _ = sim.notes(node, id, 1, 70 << 10),
            32..42 => _ = sim.notes(node, id, 2 + pause as usize % 12, 8),
            42..45 => carry(sim, id, node, nodes[pause as usize % nodes.len()]),
            45..52 => sim.retry(node),
            // Whoever else claims within these few seconds is a rival.
            52..68 => _ = sim.claim(node, id, sim.now / 4000),
            _ => _ = sim.note(node, id),
        }
        sim.run(pause);
    }
    sim.heal();
    for node in nodes {
        sim.nodes[*node].doom(None);
        sim.start(*node);
    }
}

/// An honest bundle is always taken, unless the keepers have signed two histories.
fn carry(sim: &mut Sim, id: ObjectId, from: usize, to: usize) {
    if sim.nodes[from].serves(id)
        && sim.nodes[to].serves(id)
        && let Some(Err(error)) = sim.carry(from, to, id)
    {
        assert!(sim.referee.is_split(id, &[from, to]), "node {to} refused the bundle of node {from}: {error}");
    }
}
