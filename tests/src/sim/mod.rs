//! A deterministic simulator. It runs the production core and protocol code on virtual time.
//!
//! A [`Sim`] stands in for all that a real node adds: disks that lose what was not durable, a gossip mesh that honours
//! verdicts, budgets, bans and sleeping objects. Every choice comes from one seed. It panics as soon as an honest node
//! blames another, signs what it must not, or takes a certificate that differs from another honest node's.

pub mod craft;
mod hostile;
mod join;
mod journal;
mod network;
mod node;
mod referee;
mod seeds;
mod traffic;

use std::collections::BTreeMap;
use std::sync::Arc;

use drp_core::abi::Kind;
use drp_core::codec::{Bytes, Wire};
use drp_core::program::Program;
use drp_core::{BlueprintId, Call, Error, Genesis, ObjectId, Replica, Rng, StateHash, Written};
use drp_protocol::{Input, RequestError};
use serde_json::Value;

pub use self::hostile::Conduct;
pub use self::journal::Journal;
pub use self::network::{Traffic, Weather};
pub use self::node::Node;
pub use self::referee::Referee;
pub use self::seeds::seeds;
pub use self::traffic::{CrowdTraffic, SyncTraffic, crowd_traffic, sync_traffic};
use crate::{Lab, LabOptions};

/// When every simulation begins, in milliseconds since 1970.
const START: u64 = 1_800_000_000_000;

enum Event {
    Flush(usize, ObjectId),
    Arrive(network::Packet),
    PollFetches(usize),
    /// A ban has expired.
    Redial(usize, usize),
    Start(usize),
    Mischief(usize),
}

/// Nodes, the network between them and the clock. Node `n` writes with [`Lab::identity`]`(n)`.
pub struct Sim {
    pub now: u64,
    pub rng: Rng,
    pub nodes: Vec<Node>,
    pub weather: Weather,
    pub referee: Referee,
    /// By time, and then in the order of scheduling.
    events: BTreeMap<(u64, u64), Event>,
    connections: BTreeMap<(usize, usize), network::Connection>,
    /// What each component would load as.
    library: BTreeMap<BlueprintId, (Bytes, Arc<dyn Program>)>,
    /// The notes that honest nodes acknowledged.
    notes: Vec<(ObjectId, u64)>,
    in_flight: usize,
    serial: u64,
}

impl Sim {
    /// Running nodes that hold nothing and are not connected.
    pub fn new(seed: u64, nodes: usize) -> Self {
        Self {
            now: START,
            rng: Rng::new(seed),
            nodes: (0..nodes).map(Node::new).collect(),
            weather: Weather::default(),
            referee: Referee::default(),
            events: BTreeMap::new(),
            connections: BTreeMap::new(),
            library: BTreeMap::new(),
            notes: Vec::new(),
            in_flight: 0,
            serial: 0,
        }
    }

    /// A number that has not been used before.
    pub fn serial(&mut self) -> u64 {
        self.serial += 1;
        self.serial
    }

    fn schedule(&mut self, at: u64, event: Event) {
        let serial = self.serial();
        self.events.insert((at.max(self.now), serial), event);
    }

    /// Lets time pass.
    pub fn run(&mut self, ms: u64) {
        let end = self.now + ms;
        while let Some(next) = self.events.first_entry().filter(|next| next.key().0 <= end) {
            let ((at, _), event) = next.remove_entry();
            self.now = at;
            match event {
                Event::Flush(node, id) => self.on_timer(node, id),
                Event::Arrive(packet) => self.arrive(packet),
                Event::PollFetches(node) => self.poll_fetches(node),
                Event::Redial(a, b) => self.refresh(a, b),
                Event::Start(node) => self.start(node),
                Event::Mischief(node) => self.mischief(node),
            }
        }
        self.now = end;
    }

    /// Lets time pass until `done`, which is asked ever less often. False if `ms` pass first.
    #[must_use]
    pub fn run_until(&mut self, ms: u64, mut done: impl FnMut(&mut Self) -> bool) -> bool {
        let start = self.now;
        while !done(self) {
            if self.now >= start + ms {
                return false;
            }
            self.run(((self.now - start) / 16).max(5));
        }
        true
    }

    /// Gives one node a component, which others can fetch from it.
    pub fn add_blueprint(&mut self, node: usize, component: &[u8], program: Arc<dyn Program>) {
        assert_eq!(BlueprintId::of(component), program.id());
        self.nodes[node].blueprints.insert(program.id());
        self.library.entry(program.id()).or_insert_with(|| (component.into(), program));
    }

    /// Starts an object on a node, as if it had fetched the genesis and the blueprint.
    pub fn hold(&mut self, node: usize, genesis: &Genesis) -> ObjectId {
        self.nodes[node].blueprints.insert(genesis.blueprint);
        self.open(node, genesis.clone());
        genesis.id()
    }

    /// Starts a [`Journal`] on the first `options.replicas` nodes.
    pub fn journal(&mut self, options: &LabOptions) -> ObjectId {
        let program = Journal::version(1);
        self.add_blueprint(0, program.component(), program.clone());
        let genesis = Lab::genesis(&*program, &[], options).expect("a journal takes no arguments");
        for node in 0..options.replicas {
            self.hold(node, &genesis);
        }
        genesis.id()
    }

    /// Writes, and flushes. None if the node does not hold the object, is down, or went down before it could answer.
    pub fn write<T>(&mut self, node: usize, id: ObjectId, write: impl FnOnce(&mut Replica, u64) -> T) -> Option<T> {
        if !self.nodes[node].serves(id) {
            return None;
        }
        let result = self.with(node, id, |object, around| write(object.replica_mut(), around.now()));
        self.flush(node, id).then_some(result)
    }

    /// Runs an update with arguments in JSON.
    pub fn call(&mut self, node: usize, id: ObjectId, name: &str, args: &[Value]) -> Option<Result<Written, Error>> {
        self.write(node, id, |replica, now| {
            let args = replica.function(Kind::Update, name)?.args_from_json(args)?;
            replica.call(vec![Call::new(name, args)], now)
        })
    }

    pub fn query(&mut self, node: usize, id: ObjectId, name: &str, args: &[Value]) -> Value {
        self.replica(node, id, |replica| replica.query_json(name, args)).expect("the query runs")
    }

    /// Looks at a replica, waking it if need be.
    pub fn replica<T>(&mut self, node: usize, id: ObjectId, look: impl FnOnce(&mut Replica) -> T) -> T {
        self.with(node, id, |object, _| look(object.replica_mut()))
    }

    /// Writes new notes to a journal in one burst, each with `padding` bytes that do not compress. True if they were
    /// acknowledged, and then [`converge`](Self::converge) expects each of them once on every honest node.
    pub fn notes(&mut self, node: usize, id: ObjectId, count: usize, padding: usize) -> bool {
        let numbers: Vec<u64> = (0..count).map(|_| self.serial()).collect();
        let written = self.write(node, id, |replica, now| {
            numbers.iter().all(|number| replica.call(vec![Journal::note(*number, padding)], now).is_ok())
        });
        if written == Some(true) {
            self.notes.extend(numbers.into_iter().map(|number| (id, number)));
        }
        written == Some(true)
    }

    /// One small note.
    pub fn note(&mut self, node: usize, id: ObjectId) -> bool {
        self.notes(node, id, 1, 0)
    }

    /// Makes a request of an object, and lets time pass until it is answered.
    fn request(&mut self, node: usize, id: ObjectId, input: fn(u64) -> Input) -> Result<u64, RequestError> {
        let request = self.serial();
        self.input(node, id, input(request));
        assert!(self.run_until(300_000, |sim| sim.nodes[node].answers.contains_key(&request)), "no answer came");
        self.nodes[node].answers[&request]
    }

    pub fn sync(&mut self, node: usize, id: ObjectId) -> Result<u64, RequestError> {
        self.request(node, id, |request| Input::Sync { request })
    }

    pub fn snapshot(&mut self, node: usize, id: ObjectId) -> Result<u64, RequestError> {
        self.request(node, id, |request| Input::Snapshot { request })
    }

    pub fn epoch(&self, node: usize, id: ObjectId) -> u64 {
        self.nodes[node].status(id).map_or(0, |status| status.epoch)
    }

    pub fn state_hash(&mut self, node: usize, id: ObjectId) -> StateHash {
        self.replica(node, id, Replica::state_hash).expect("the machine has no fault")
    }

    /// The honest nodes that are running and hold the object, or are fetching it.
    pub fn holders(&self, id: ObjectId) -> Vec<usize> {
        let holds = |node: &Node| node.is_honest() && (node.serves(id) || node.is_joining(id));
        (0..self.nodes.len()).filter(|node| holds(&self.nodes[*node])).collect()
    }

    /// Whether all of those have the same certificate and vertices. It wakes none of them.
    pub fn is_level(&self, id: ObjectId) -> bool {
        let statuses: Option<Vec<_>> = self.holders(id).iter().map(|node| self.nodes[*node].status(id)).collect();
        statuses.is_some_and(|statuses| statuses.windows(2).all(|pair| pair[0].is_level_with(&pair[1])))
    }

    /// Lets time pass until the honest replicas are level, for at most `ms`. Then checks that their states are equal
    /// and hold every acknowledged note once.
    #[track_caller]
    pub fn converge(&mut self, id: ObjectId, ms: u64) {
        let level = self.run_until(ms, |sim| sim.is_level(id));
        let holders = self.holders(id);
        let describe = |node: &usize| format!("{node}: {}\n", self.nodes[*node].describe(id));
        assert!(level, "not level after {ms} ms:\n{}", holders.iter().map(describe).collect::<String>());
        let expected = self.state_hash(holders[0], id);
        for node in &holders {
            assert_eq!(self.state_hash(*node, id), expected, "node {node} has the same vertices and another state");
        }
        for (_, number) in self.notes.clone().into_iter().filter(|(object, _)| *object == id) {
            let count = self.replica(holders[0], id, |replica| replica.query("count", &number.to_bytes()));
            assert_eq!(count.expect("the query runs").0, 1_i64.to_bytes(), "note {number} is not applied once");
        }
    }
}
