//! Certified signals between real vaults.

use drp_core::{Certificate, Evidence, Format, Genesis, ObjectId, Offender, Replica, Terms};
use drp_tests::sim::{Sim, seeds};
use drp_tests::{Lab, LabOptions, prebuilt, standard};
use serde_json::json;

use crate::upheaval::bad_weather;

const COINS: u64 = 100;

/// The first holder is the owner and the keeper. An odd seed gives format 1.
fn vault(sim: &mut Sim, seed: u64, holders: &[usize]) -> ObjectId {
    let format = if seed.is_multiple_of(2) { Format::Two } else { Format::One };
    let (program, options) =
        (standard("vault"), LabOptions { keepers: vec![holders[0]], format, seed, ..Default::default() });
    sim.add_blueprint(holders[0], &prebuilt("vault"), program.clone());
    let genesis =
        Genesis { creator: Lab::author(holders[0]), ..Lab::genesis(&*program, &[json!(COINS)], &options).unwrap() };
    holders.iter().for_each(|node| _ = sim.hold(*node, &genesis));
    genesis.id()
}

fn number(json: &str) -> u64 {
    json.trim_matches(['[', ']', '"']).parse().unwrap()
}

fn balance(replica: &mut Replica) -> u64 {
    number(&replica.query_json("balance", &[]).unwrap().to_string())
}

/// The vault as its latest certificate has it.
fn certified(sim: &mut Sim, id: ObjectId) -> Replica {
    let node = sim.holders(id).into_iter().max_by_key(|node| sim.epoch(*node, id)).unwrap();
    sim.replica(node, id, |it| {
        let (genesis, identity, program) = (it.genesis().clone(), it.identity().clone(), it.program().clone());
        match it.chain() {
            [] => Replica::new(genesis, identity, program),
            chain => Replica::restore(genesis, identity, program, chain.to_vec(), it.snapshot().clone()),
        }
        .unwrap()
    })
}

/// Checks that no coin was made or lost, and returns the letters that are still in outboxes.
fn audit(sim: &mut Sim, vaults: &[ObjectId]) -> usize {
    let mut finals: Vec<_> = vaults.iter().map(|id| certified(sim, *id)).collect();
    let (mut coins, mut letters) = (finals.iter_mut().map(balance).sum::<u64>(), 0);
    for sender in &finals {
        for (target, position, letter) in sender.outbox() {
            let applied = finals.iter().find(|vault| vault.id() == target).unwrap().expects(sender.id());
            coins += if position < applied { 0 } else { number(&letter.args) };
            letters += 1;
        }
    }
    assert_eq!(coins, COINS * vaults.len() as u64);
    letters
}

#[test]
fn five_vaults_of_both_formats_never_make_or_lose_a_coin() {
    let (mut overspent, mut refunded) = (false, false);
    seeds(6, |seed| {
        let mut sim = Sim::new(seed, 7);
        let holders = |vault: usize| [vault, vault + 1, vault + 2];
        let vaults: Vec<_> = (0..5).map(|index| vault(&mut sim, 5 * seed + index as u64, &holders(index))).collect();
        for (owner, id) in vaults.iter().enumerate() {
            // Each refuses what the next one sends.
            for other in (2..5).map(|step| vaults[(owner + step) % 5]) {
                sim.call(owner, *id, "trust", &[json!(other)]).unwrap().unwrap();
            }
        }
        sim.connect_all();
        bad_weather(&mut sim);
        for _ in 0..40 {
            let (index, pause) = (sim.rng.below(5), sim.rng.below(800) as u64);
            let (id, node) = (vaults[index], holders(index)[sim.rng.below(3)]);
            match sim.rng.below(11) {
                0 => {
                    let apart: Vec<_> = (0..7).filter(|_| sim.rng.chance(40)).collect();
                    sim.partition(&apart, pause.is_multiple_of(2));
                }
                1 => sim.heal(),
                2 => sim.restart(node, 0),
                3 => {
                    let keepers =
                        holders(index).into_iter().filter(|it| *it == node || pause.is_multiple_of(3)).map(Lab::author);
                    sim.write(index, id, |replica, now| replica.set_keepers(keepers.collect(), now)).unwrap().unwrap();
                }
                4 if pause < 400 => {
                    let terms = Terms { format: Format::Two, limits: Default::default() };
                    sim.write(index, id, |replica, now| replica.set_terms(terms, now)).unwrap().unwrap();
                }
                _ => {
                    let target = vaults[(index + 1 + sim.rng.below(4)) % 5];
                    let args = [json!(target), json!(1 + sim.rng.below(70))];
                    let written = holders(index).map(|node| sim.call(node, id, "transfer", &args).unwrap().is_ok());
                    let coins = sim.replica(node, id, balance);
                    overspent |= written == [true; 3] && coins < 2 * args[1].as_u64().unwrap();
                }
            }
            sim.run(pause);
            audit(&mut sim, &vaults);
            let refuses = |id: &ObjectId| certified(&mut sim, *id).outbox().any(|letter| letter.2.refusal.is_some());
            refunded = refunded || vaults.iter().any(refuses);
        }
        sim.heal();
        let done = |sim: &mut Sim| audit(sim, &vaults) == 0 && vaults.iter().all(|id| sim.is_level(*id));
        assert!(sim.run_until(1_200_000, done), "{} letters never left their outboxes", audit(&mut sim, &vaults));
        vaults.iter().for_each(|id| sim.converge(*id, 0));
    });
    assert!(overspent && refunded);
}

fn knows_conflict(sim: &mut Sim, node: usize, id: ObjectId, sender: ObjectId) -> bool {
    let against = |evidence: &Evidence| evidence.offender() == Offender::KeepersOf(sender);
    sim.replica(node, id, |replica| replica.evidence().any(against))
}

/// Nodes 0 and 1 share the keeper's key, and nodes 2 and 3 each follow one of them.
fn two_faced(nodes: usize) -> (Sim, ObjectId) {
    let mut sim = Sim::new(0, nodes);
    sim.referee.allows_conflicts = true;
    sim.nodes[1].identity = Lab::identity(0);
    let sender = vault(&mut sim, 0, &[0, 1, 2, 3]);
    for keeper in 0..2 {
        sim.script(keeper, |message| vec![message]);
        sim.connect(keeper, keeper + 2);
    }
    (sim, sender)
}

#[test]
fn a_receiver_takes_one_of_two_conflicting_certificates_and_spreads_both() {
    let (mut sim, sender) = two_faced(6);
    let receiver = vault(&mut sim, 1, &[4, 5]);
    sim.call(4, receiver, "trust", &[json!(sender)]).unwrap().unwrap();
    for (a, b) in [(2, 4), (3, 4), (4, 5)] {
        sim.connect(a, b);
    }
    for (keeper, coins) in [(0, 60), (1, 70), (1, 5)] {
        sim.call(keeper, sender, "transfer", &[json!(receiver), json!(coins)]).unwrap().unwrap();
    }
    sim.run(60_000);
    sim.converge(receiver, 0);
    assert!([COINS + 60, COINS + 75].contains(&sim.replica(5, receiver, balance)));
    for (node, id) in [(2, sender), (3, sender), (4, receiver), (5, receiver)] {
        assert!(knows_conflict(&mut sim, node, id, sender), "node {node} has no evidence");
        assert!(sim.nodes[node].alarms.iter().any(|alarm| alarm.contains("twice")));
    }
}

#[test]
fn subscribers_on_rival_certificates_both_get_the_evidence_and_keep_their_state() {
    let (mut sim, sender) = two_faced(4);
    for (keeper, seed) in [(0, 1_u8), (1, 2), (1, 3)] {
        sim.call(keeper, sender, "trust", &[json!(ObjectId([seed; 32]))]).unwrap().unwrap();
        sim.snapshot(keeper, sender).unwrap();
    }
    sim.run(1000);
    let chains =
        |sim: &mut Sim| [2, 3].map(|node| sim.replica(node, sender, |it| Vec::<Certificate>::from(it.chain())));
    let before = chains(&mut sim);
    sim.connect(2, 3);
    sim.run(30_000);
    assert_eq!(chains(&mut sim), before);
    for node in [2, 3] {
        assert!(knows_conflict(&mut sim, node, sender, sender), "node {node} has no evidence");
    }
}

#[test]
fn a_rival_history_is_proved_however_many_epochs_lie_between() {
    let (mut sim, sender) = two_faced(4);
    for (keeper, epochs) in [(0, 2), (1, 1200)] {
        for _ in 0..epochs {
            sim.call(keeper, sender, "trust", &[json!(ObjectId([keeper as u8; 32]))]).unwrap().unwrap();
            sim.snapshot(keeper, sender).unwrap();
        }
    }
    assert!(sim.run_until(60_000, |sim| [2, 3].map(|node| sim.epoch(node, sender)) == [2, 1200]));
    sim.run(200_000);
    sim.connect(2, 3);
    sim.run(60_000);
    assert_eq!([2, 3].map(|node| sim.epoch(node, sender)), [2, 1200]);
    for node in [2, 3] {
        assert!(knows_conflict(&mut sim, node, sender, sender), "node {node} has no evidence");
    }
}
