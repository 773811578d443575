//! Seeded runs with everything going wrong at once.

use drp_core::{AccessMode, ObjectId};
use drp_protocol::Action;
use drp_tests::sim::{Conduct, Sim, Weather, crowd_traffic, seeds, sync_traffic};
use drp_tests::{Lab, LabOptions};

const CONDUCTS: [Conduct; 6] =
    [Conduct::Forge, Conduct::Equivocate, Conduct::Backdate, Conduct::Withhold, Conduct::Lie, Conduct::Flood];

pub fn bad_weather(sim: &mut Sim) {
    let slowest = 5 + sim.rng.below(300) as u64;
    let (direct_loss, gossip_loss) = (sim.rng.below(10), sim.rng.below(40));
    sim.weather = Weather { delay: (1, slowest), direct_loss, gossip_loss, bytes_per_ms: 100 << sim.rng.below(10) };
}

/// Writes, restarts and partitions among `nodes`, which all run and can meet again afterwards.
pub fn upheaval(sim: &mut Sim, id: ObjectId, nodes: &[usize], steps: usize) {
    for _ in 0..steps {
        let (node, pause) = (*sim.rng.pick(nodes).unwrap(), sim.rng.below(600) as u64);
        match sim.rng.below(100) {
            0..8 => sim.restart(node, 5 * pause),
            8..11 => sim.nodes[node].doom = Some(|output| output.durable),
            11..14 => {
                sim.nodes[node].doom = Some(|output| output.actions.iter().any(|it| matches!(it, Action::Final(_))))
            }
            14..22 => {
                let apart: Vec<_> = (0..sim.nodes.len()).filter(|_| sim.rng.chance(40)).collect();
                sim.partition(&apart, pause.is_multiple_of(2));
            }
            22..30 => sim.heal(),
            30..32 => _ = sim.notes(node, id, 1, 70 << 10),
            32..42 => _ = sim.notes(node, id, 2 + pause as usize % 12, 8),
            _ => _ = sim.note(node, id),
        }
        sim.run(pause);
    }
    sim.heal();
    nodes.iter().for_each(|node| sim.nodes[*node].doom = None);
    nodes.iter().for_each(|node| sim.start(*node));
}

/// Whether a node has heard of every grant and revocation.
fn has_caught_up(sim: &mut Sim, node: usize, id: ObjectId) -> bool {
    sim.nodes[node].serves(id) && sim.replica(node, id, |it| it.members()) == sim.replica(0, id, |it| it.members())
}

/// In every fourth seed, nine peers in ten are hostile.
fn storm(seed: u64) -> Sim {
    let (honest, hostile) =
        if seed.is_multiple_of(4) { (3, 27) } else { (3 + seed as usize % 5, seed as usize / 4 % 5) };
    let mut sim = Sim::new(seed, honest + hostile);
    for node in &mut sim.nodes[..honest] {
        node.config.archive = sim.rng.chance(30);
        node.config.snapshot_vertices = 5 + sim.rng.below(60);
        node.config.snapshot_age_ms = 1000 + sim.rng.below(20_000) as u64;
        node.drowsiness = sim.rng.below(2) * 30;
    }
    let access = if sim.rng.chance(50) { AccessMode::Open } else { AccessMode::Members };
    let keepers = (0..[0, 1, 1, 4.min(honest - 1)][sim.rng.below(4)]).collect();
    let id = sim.journal(&LabOptions { replicas: 1, access, keepers, seed, ..LabOptions::default() });
    let genesis = sim.replica(0, id, |replica| replica.genesis().clone());
    let joiner = honest - 1;
    for node in 1..honest + hostile {
        let grant = (node < honest || sim.rng.chance(60)).then(|| {
            let granted = sim.write(0, id, |it, now| it.grant(Lab::author(node), "writer".parse().unwrap(), now));
            granted.unwrap().unwrap().vertex
        });
        if node != joiner {
            sim.hold(node, &genesis);
        }
        if node >= honest {
            sim.corrupt(node, CONDUCTS[(node + seed as usize / 4) % CONDUCTS.len()], grant, 15_000);
            (0..honest).for_each(|victim| sim.connect(node, victim));
            sim.connect(node, node - 1);
        }
    }
    sim.connect_randomly(honest, 2);
    bad_weather(&mut sim);
    let honest: Vec<_> = (0..honest).collect();
    upheaval(&mut sim, id, &honest, 20);
    sim.join(joiner, id);
    let revokes = access == AccessMode::Members && sim.rng.chance(50);
    for node in (honest.len()..sim.nodes.len()).step_by(2).filter(|_| revokes) {
        sim.write(0, id, |it, now| it.revoke(Lab::author(node), "writer".parse().unwrap(), now)).unwrap().unwrap();
    }
    upheaval(&mut sim, id, &honest, 30);
    if revokes {
        // A revoked writer's last vertices are void, and reach all replicas only once a member builds on them.
        sim.run(15_000);
        assert!(sim.run_until(1_800_000, |sim| honest.iter().all(|node| has_caught_up(sim, *node, id))));
        honest.iter().for_each(|node| assert!(sim.note(*node, id)));
    }
    sim.converge(id, 1_800_000);
    if hostile > 9 {
        assert!(sim.nodes.iter().any(|node| !node.blamed.is_empty()), "no forgery reached an honest node");
    }
    sim
}

#[test]
fn honest_replicas_converge_and_lose_no_write() {
    seeds(100, |seed| drop(storm(seed)));
}

#[test]
fn a_seed_replays_exactly() {
    let summary = |sim: Sim| (sim.now, sim.nodes.iter().map(|node| node.traffic).collect::<Vec<_>>());
    assert_eq!(summary(storm(19)), summary(storm(19)));
    assert_ne!(summary(storm(19)), summary(storm(39)));
}

#[test]
fn a_thousand_nodes_converge() {
    let traffic = crowd_traffic(1000, 20);
    println!("{traffic:?}");
    assert!(traffic.mean_bytes < 200 << 10, "{traffic:?}");
}

fn check_sync_traffic(shared: usize, sizes: &[usize]) {
    let splits = sizes.iter().flat_map(|size| [(*size, 0), (size / 2, size - size / 2)]);
    for traffic in sync_traffic(shared, &splits.chain([(0, 0)]).collect::<Vec<_>>()) {
        println!("{traffic:?}");
        let allowed = if traffic.missing_bytes == 0 { 499 } else { 2 * traffic.missing_bytes + 4000 };
        assert!(traffic.bytes <= allowed, "{traffic:?}");
    }
}

#[test]
fn sync_traffic_follows_the_difference() {
    check_sync_traffic(5000, &[1, 2, 100, 1000]);
}

#[test]
#[ignore = "part of the long run"]
fn sync_traffic_follows_the_difference_on_a_long_history() {
    check_sync_traffic(100_000, &[1, 2, 100, 10_000]);
}
