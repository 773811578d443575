//! Networks of nodes on virtual time.

mod bad_input;
mod blobs;
mod catching_up;
mod hubs;
mod keepers;
mod memory;
mod model;
mod mutation;
mod outcomes;
mod pages;
mod past;
mod pitfalls;
mod plain;
mod presence;
mod storm;
mod traffic;
mod upheaval;
mod vaults;
mod watchers;

use drp_core::{Format, Lookup, ObjectId, Signed, Statement};
use drp_tests::LabOptions;
use drp_tests::sim::Sim;

/// `nodes` nodes that are not connected. The first `replicas` hold an open journal.
fn journal(seed: u64, nodes: usize, replicas: usize, keepers: &[usize]) -> (Sim, ObjectId) {
    journal_in(Format::default(), seed, nodes, replicas, keepers)
}

fn journal_in(format: Format, seed: u64, nodes: usize, replicas: usize, keepers: &[usize]) -> (Sim, ObjectId) {
    let mut sim = Sim::new(seed, nodes);
    let id = sim.journal(&LabOptions { replicas, keepers: keepers.to_vec(), format, seed, ..LabOptions::default() });
    (sim, id)
}

/// Starts an object of a standard blueprint on the first `options.replicas` nodes.
fn standard(sim: &mut Sim, name: &str, args: &[serde_json::Value], options: &LabOptions) -> ObjectId {
    let program = drp_tests::standard(name);
    sim.add_blueprint(0, &drp_tests::prebuilt(name), program.clone());
    let genesis = drp_tests::Lab::genesis(&*program, args, options).unwrap();
    (0..options.replicas).for_each(|node| _ = sim.hold(node, &genesis));
    genesis.id()
}

/// Restarts the nodes, which then keep earlier epochs for `ms`.
fn keep_past(sim: &mut Sim, ms: u64) {
    for node in 0..sim.nodes.len() {
        sim.nodes[node].config.history_ms = ms;
        sim.stop(node, 0);
    }
    sim.run(1);
}

/// The answer to a request that needs no peer.
fn ask<T: 'static>(
    sim: &mut Sim,
    node: usize,
    id: ObjectId,
    request: impl AsyncFnOnce(drp_kernel::Handle) -> Result<T, drp_kernel::Error> + 'static,
) -> Result<T, drp_kernel::Error> {
    let answer = sim.begin(node, id, request);
    sim.wait(&answer)
}

#[track_caller]
fn assert_blamed(sim: &Sim, node: usize, reason: &str) {
    let blamed = &sim.nodes[node].blamed;
    assert!(blamed.iter().any(|(_, found)| found.contains(reason)), "{reason:?} is not in {blamed:?}");
}

/// Connects a hostile node that sends no direct message of its own.
fn puppet(sim: &mut Sim, node: usize, victim: usize) {
    sim.script(node, |_| Vec::new());
    sim.connect(node, victim);
}

fn vertices(sim: &mut Sim, node: usize, id: ObjectId) -> Vec<Signed> {
    sim.replica(node, id, |replica| replica.select(|_| true))
}

/// What the node would propose.
fn statement(sim: &mut Sim, node: usize, id: ObjectId) -> Statement {
    sim.replica(node, id, |replica| {
        let cut = replica.cut();
        replica.preview(&cut, &|_| Lookup::Missing).unwrap()
    })
}

/// Waits until the honest replicas agree and hold nothing that is not final.
#[track_caller]
fn wait_until_final(sim: &mut Sim, id: ObjectId, ms: u64) {
    let is_final = |sim: &mut Sim| {
        sim.is_level(id) && sim.holders(id).into_iter().all(|node| sim.replica(node, id, |it| it.held_count() == 0))
    };
    let in_time = sim.run_until(ms, is_final);
    sim.converge(id, 0);
    assert!(in_time, "rounds did not resume; the highest was {}", sim.referee.highest_round);
}
