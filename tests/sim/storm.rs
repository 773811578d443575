//! Seeded runs with everything going wrong at once.

use drp_core::{AccessMode, Format, Genesis, ObjectId, Replica, Terms};
use drp_tests::sim::{Conduct, Sim, Weather, seeds};
use drp_tests::{Lab, LabOptions, snapshot_sizes, stored_pages};
use serde_json::json;

use crate::upheaval::{bad_weather, upheaval};

const CONDUCTS: [Conduct; 6] =
    [Conduct::Forge, Conduct::Equivocate, Conduct::Backdate, Conduct::Withhold, Conduct::Lie, Conduct::Flood];
const REFUSALS_PER_HOUR: usize = 2;
const PATIENCE_MS: u64 = 1_200_000;

/// A journal on some honest nodes, of which node 0 is the owner and the last joins late. Hostile nodes follow them, and
/// the very last is a stranger.
struct Storm {
    sim: Sim,
    id: ObjectId,
    genesis: Genesis,
    honest: Vec<usize>,
    keepers: Vec<usize>,
    restored: Option<usize>,
    revoked: Vec<usize>,
}

/// What a run came across.
#[derive(Debug, Default)]
struct Seen {
    /// Writes that ended applied, void and unknown.
    ends: [usize; 3],
    skips: usize,
    splits: usize,
    refunds: usize,
    /// Runs that ended in format 1, in format 2 after a move, and in format 2 from the start.
    formats: [usize; 3],
}

impl Storm {
    /// In every fourth seed, nine peers in ten are hostile. Two in three start in format 1.
    fn new(seed: u64) -> Self {
        let (honest, hostile) =
            if seed.is_multiple_of(4) { (3, 27) } else { (3 + seed as usize % 5, seed as usize / 4 % 5) };
        let mut sim = Sim::new(seed, honest + hostile + 1);
        for node in &mut sim.nodes[..honest] {
            node.config.archive = sim.rng.chance(30);
            node.config.snapshot_vertices = 5 + sim.rng.below(60);
            node.config.snapshot_age_ms = 1000 + sim.rng.below(20_000) as u64;
            node.config.replay_vertices *= sim.rng.below(2) as u64;
            node.config.refusals_per_hour = REFUSALS_PER_HOUR;
            node.config.history_ms = 3 * node.config.snapshot_age_ms;
            node.idle_ms = [60_000, 200][sim.rng.below(2)];
            node.cache_bytes = [node.cache_bytes, 20_000][sim.rng.below(2)];
            node.bytes_per_ms = if sim.rng.chance(15) { 10 + sim.rng.below(40) as u64 } else { u64::MAX };
        }
        sim.nodes[honest..].iter_mut().for_each(|node| node.config.refusals_per_hour = 0);
        let access = if sim.rng.chance(50) { AccessMode::Open } else { AccessMode::Members };
        let keepers: Vec<_> = (0..[0, 1, 1, 4.min(honest - 1)][sim.rng.below(4)]).collect();
        let format = if seed.is_multiple_of(3) { Format::Two } else { Format::One };
        let options = LabOptions { replicas: 1, access, keepers: keepers.clone(), format, seed, ..Default::default() };
        let id = sim.journal(&options);
        let genesis = sim.replica(0, id, |replica| replica.genesis().clone());
        let mut storm =
            Self { sim, id, genesis, honest: (0..honest).collect(), keepers, restored: None, revoked: Vec::new() };
        for node in 1..honest + hostile {
            let grant = (node < honest || storm.sim.rng.chance(60)).then(|| storm.govern(node, Replica::grant));
            let sim = &mut storm.sim;
            if node != honest - 1 {
                sim.hold(node, &storm.genesis);
            }
            if node >= honest {
                sim.corrupt(node, CONDUCTS[(node + seed as usize / 4) % CONDUCTS.len()], grant, 15_000);
                (0..honest).for_each(|victim| sim.connect(node, victim));
                sim.connect(node, node - 1);
            }
        }
        storm.sim.connect_randomly(honest, 2);
        bad_weather(&mut storm.sim);
        storm
    }

    fn govern(
        &mut self,
        node: usize,
        act: fn(&mut Replica, drp_core::Author, drp_core::Role, u64) -> Result<drp_core::Written, drp_core::Error>,
    ) -> drp_core::Ref {
        let written = self.sim.write(0, self.id, |it, now| act(it, Lab::author(node), "writer".parse().unwrap(), now));
        written.unwrap().unwrap().vertex
    }

    fn upheaval(&mut self, steps: usize) {
        upheaval(&mut self.sim, self.id, &self.honest, steps);
    }

    /// The stranger aims more signals at the journal than all its nodes together may refuse.
    fn signal(&mut self) -> ObjectId {
        let stranger = self.sim.nodes.len() - 1;
        let key = Lab::author(stranger);
        let own = self.sim.hold(stranger, &Genesis { creator: key, keepers: vec![key], ..self.genesis.clone() });
        self.honest.iter().for_each(|node| self.sim.connect(stranger, *node));
        (0..40).for_each(|_| _ = self.sim.call(stranger, own, "post", &[json!(self.id)]).unwrap().unwrap());
        own
    }

    /// Every other hostile writer, and perhaps an honest one.
    fn revoke(&mut self) {
        self.revoked.extend((self.honest.len()..self.sim.nodes.len() - 1).step_by(2));
        let honest = 1 + self.sim.rng.below(2 * self.honest.len());
        self.revoked.extend(Some(honest).filter(|node| *node < self.honest.len()));
        self.sim.at_risk.extend(&self.revoked);
        self.revoked.clone().into_iter().for_each(|node| _ = self.govern(node, Replica::revoke));
    }

    fn rage(&mut self) -> Option<ObjectId> {
        let joiner = self.honest.len() - 1;
        self.upheaval(10);
        let backed_up = self.sim.rng.below(2 * joiner);
        let backup = (backed_up < joiner).then(|| self.sim.nodes[backed_up].disk());
        self.upheaval(10);
        self.sim.join(joiner, self.id);
        if self.genesis.format == Format::One && !self.keepers.is_empty() && self.sim.rng.chance(60) {
            let terms = Terms { format: Format::Two, limits: self.genesis.limits };
            self.sim.write(0, self.id, |replica, now| replica.set_terms(terms, now)).unwrap().unwrap();
        }
        let sender = self.sim.rng.chance(30).then(|| self.signal());
        if self.genesis.access == AccessMode::Members && self.sim.rng.chance(50) {
            self.revoke();
        }
        self.upheaval(15);
        if let Some(backup) = backup {
            self.sim.restore(backed_up, &backup);
            self.restored = Some(backed_up);
            // A careless operator has a sole keeper go on at once.
            if self.keepers == [backed_up] && self.sim.rng.chance(30) {
                self.sim.snapshot(backed_up, self.id).unwrap();
            }
        }
        self.upheaval(15);
        sender
    }

    fn is_split(&self) -> bool {
        self.sim.referee.is_split(self.id, &self.honest)
    }

    /// Lets time pass until `done`. False if the honest nodes turn out to follow rival histories.
    #[track_caller]
    fn until(&mut self, what: &str, done: impl Fn(&mut Sim, ObjectId) -> bool) -> bool {
        let (id, honest) = (self.id, &self.honest);
        let in_time = self.sim.run_until(PATIENCE_MS, |sim| sim.referee.is_split(id, honest) || done(sim, id));
        assert!(in_time, "the nodes never became {what}:\n{}", self.sim.describe(id));
        !self.is_split()
    }

    /// Brings the honest nodes to one state, while the hostile ones go on answering them. False if they are split.
    fn settle(&mut self) -> bool {
        let (id, honest) = (self.id, self.honest.clone());
        self.sim.run(15_000);
        let waits = self.restored.is_some_and(|node| self.keepers == [node]);
        if !self.revoked.is_empty() && (self.keepers.is_empty() || waits) {
            // With no snapshot to settle them, void vertices reach all replicas only once a member builds on them.
            self.revoked
                .clone()
                .into_iter()
                .filter(|node| honest.contains(node))
                .for_each(|node| _ = self.govern(node, Replica::grant));
            let members = |sim: &mut Sim, node: usize| {
                sim.nodes[node].serves(id).then(|| sim.replica(node, id, |it| it.members()))
            };
            if !self.until("aware of who may write", |sim, _| {
                honest.iter().all(|node| members(sim, *node) == members(sim, 0))
            }) {
                return false;
            }
            honest.iter().for_each(|node| _ = self.sim.note(*node, id));
        }
        if waits {
            // A careful operator waits until all is level.
            let epochs = |sim: &mut Sim, id| honest.iter().all(|node| sim.epoch(*node, id) == sim.epoch(0, id));
            if !self.until("of one epoch", epochs) {
                return false;
            }
            self.sim.snapshot(0, id).unwrap();
        }
        let kept = !self.keepers.is_empty();
        let is_final = |sim: &mut Sim, id| honest.iter().all(|node| sim.replica(*node, id, |it| it.held_count()) == 0);
        self.until("level and final", |sim, id| sim.is_level(id) && (!kept || is_final(sim, id)))
    }

    /// With only honest nodes and a sound network left, nothing more is stored or sent but comparisons of heads.
    fn check_quiet(&mut self) -> bool {
        (self.honest.len()..self.sim.nodes.len()).for_each(|node| self.sim.crash(node));
        self.sim.weather = Weather::default();
        // A connection that opens is news to those who have given up asking.
        self.honest.iter().for_each(|node| self.sim.partition(&[*node], true));
        self.sim.heal();
        self.sim.run(400_000);
        if !self.until("level", |sim, id| sim.is_level(id)) {
            return false;
        }
        let totals = |storm: &Self| {
            let nodes = storm.honest.iter().map(|node| &storm.sim.nodes[*node]);
            Vec::from_iter(nodes.map(|it| (it.disk().size(), it.traffic.working_messages, it.traffic.gossip_bytes)))
        };
        let before = totals(self);
        self.sim.run(300_000);
        assert_eq!(totals(self), before, "stored bytes, messages or gossip grew after the writes had stopped");
        // An archive keeps earlier snapshots for as long as it is one.
        for node in self.honest.clone() {
            if std::mem::take(&mut self.sim.nodes[node].config.archive) {
                self.sim.stop(node, 0);
                self.sim.run(1);
                self.sim.with(node, self.id, |_, _| ());
            }
        }
        self.sim.run(200_000);
        for node in self.honest.clone() {
            let (stored, used) = self.sim.replica(node, self.id, |it| (stored_pages(it), snapshot_sizes(it).len()));
            assert!(stored <= used, "node {node} has {stored} pages, and its snapshot {used}");
        }
        true
    }
}

fn storm(seed: u64, seen: &mut Seen) -> Sim {
    let mut storm = Storm::new(seed);
    let (sender, id) = (storm.rage(), storm.id);
    if !(storm.settle() && storm.check_quiet()) {
        // Each keeps what it called final, and says that something is wrong.
        storm.sim.check_outcomes(id, false, &[]);
        let warned = |sim: &mut Sim| sim.nodes.iter().flat_map(|node| &node.alarms).any(|it| it.contains("twice"));
        assert!(storm.sim.run_until(PATIENCE_MS, warned), "nobody noticed the split:\n{}", storm.sim.describe(id));
        seen.splits += 1;
        return storm.sim;
    }
    let Storm { mut sim, honest, keepers, restored, genesis, .. } = storm;
    sim.converge(id, 0);
    let formats = [genesis.format, sim.replica(0, id, |replica| replica.trust().terms.format)];
    seen.formats[formats.iter().filter(|format| **format == Format::Two).count()] += 1;

    // An outcome may stay unknown only for a forked key, or where a keeper did not compute every epoch itself.
    let skipped: Vec<_> = honest.iter().filter(|node| sim.with(**node, id, |it, _| !it.trusted().is_empty())).collect();
    let forgetful = skipped.iter().any(|node| keepers.contains(node));
    let may_not_know = if forgetful { honest.clone() } else { Vec::from_iter(restored) };
    let ends = sim.check_outcomes(id, !keepers.is_empty(), &may_not_know);
    seen.ends = std::array::from_fn(|kind| seen.ends[kind] + ends[kind]);
    seen.skips += skipped.len();
    if let Some(sender) = sender {
        let refused = sim.replica(0, id, |replica| replica.expects(sender)) as usize;
        assert!(refused <= REFUSALS_PER_HOUR * (honest.len() + 1), "{refused} signals were refused");
        seen.refunds += refused;
    }
    if sim.nodes.len() > 20 {
        assert!(sim.nodes.iter().any(|node| !node.blamed.is_empty()), "no forgery reached an honest node");
    }
    sim
}

#[test]
fn honest_replicas_converge_and_keep_their_promises() {
    let (mut seen, mut runs) = (Seen::default(), 0);
    seeds(100, |seed| (storm(seed, &mut seen), runs += 1).1);
    println!("{runs} storms: {seen:?}");
    let Seen { ends: [applied, void, _], skips, refunds, formats: [one, moved, two], .. } = seen;
    let is_mild = [applied, void, skips, refunds, one, moved, two].contains(&0);
    assert!(runs < 100 || !is_mild, "the storms are too mild: {seen:?}");
}

#[test]
fn a_seed_replays_exactly() {
    let summary = |seed| {
        let sim = storm(seed, &mut Seen::default());
        (sim.now, sim.nodes.iter().map(|node| node.traffic).collect::<Vec<_>>())
    };
    assert_eq!(summary(19), summary(19));
    assert_ne!(summary(19), summary(39));
}
