//! A deterministic simulator. It runs the production kernel, which is all of a node but its platform, on virtual time.
//!
//! A [`Sim`] is that platform: disks that lose what was not durable, connections, and a gossip mesh that honours verdicts.
//! Every choice comes from one seed. It panics as soon as an honest node blames another, signs what it must not, changes
//! what it called final, or takes a certificate that differs from another honest node's.

pub mod craft;
mod disk;
mod hostile;
mod journal;
mod machine;
mod network;
mod node;
mod notes;
mod referee;
mod seeds;
mod traffic;
mod user;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use drp_core::{BlueprintId, ObjectId, Rng};

pub use self::disk::Disk;
pub use self::hostile::Conduct;
pub use self::journal::Journal;
pub use self::machine::Doom;
pub use self::network::{Traffic, Weather};
pub use self::node::{BLOB_GRACE_MS, Node};
pub use self::referee::Referee;
pub use self::seeds::seeds;
pub use self::traffic::{CrowdTraffic, SyncTraffic, crowd_traffic, sync_traffic};

/// When every simulation begins, in milliseconds since 1970.
const START: u64 = 1_800_000_000_000;

enum Event {
    Tick(usize),
    Work(usize),
    Arrive(network::Packet),
    /// A ban has expired.
    Redial(usize, usize),
    Start(usize),
    Joining(usize, ObjectId, user::Answer<()>),
    Mischief(usize),
}

/// Nodes, the network between them and the clock. Node `n` writes with [`Lab::identity`](crate::Lab::identity)`(n)`.
pub struct Sim {
    pub now: u64,
    pub rng: Rng,
    pub nodes: Vec<Node>,
    pub weather: Weather,
    pub referee: Referee,
    /// The nodes whose acknowledged notes may end void, because they were revoked or have forgotten their chain.
    pub at_risk: BTreeSet<usize>,
    /// The nodes that have died in a commit.
    doomed: BTreeSet<usize>,
    world: Arc<machine::World>,
    /// By time, and then in the order of scheduling.
    events: BTreeMap<(u64, u64), Event>,
    connections: BTreeMap<(usize, usize), network::Connection>,
    components: BTreeMap<BlueprintId, Vec<u8>>,
    notes: notes::Notes,
    in_flight: usize,
    /// Whether to print each message as it arrives.
    traces: bool,
    serial: u64,
}

impl Sim {
    /// Nodes that hold nothing and are not connected.
    pub fn new(seed: u64, nodes: usize) -> Self {
        Self {
            now: START,
            rng: Rng::new(seed),
            nodes: (0..nodes).map(Node::new).collect(),
            weather: Weather::default(),
            referee: Referee::default(),
            at_risk: BTreeSet::new(),
            doomed: BTreeSet::new(),
            world: Arc::default(),
            events: BTreeMap::new(),
            connections: BTreeMap::new(),
            components: BTreeMap::new(),
            notes: notes::Notes::default(),
            in_flight: 0,
            traces: std::env::var_os("DRP_TRACE").is_some(),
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
            self.now = self.now.max(at);
            match event {
                Event::Tick(node) => self.on_tick(node),
                Event::Work(node) => _ = self.work(node),
                Event::Arrive(packet) => self.arrive(packet),
                Event::Joining(node, id, answer) => self.look_at_join(node, id, answer),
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

    /// Whether a node has met a [`Doom`].
    pub fn has_died(&self, node: usize) -> bool {
        self.doomed.contains(&node)
    }

    pub fn epoch(&self, node: usize, id: ObjectId) -> u64 {
        self.nodes[node].status(id).map_or(0, |status| status.epoch)
    }

    /// The honest nodes that are running and hold the object, or are fetching it.
    pub fn holders(&self, id: ObjectId) -> Vec<usize> {
        let holds = |node: &Node| node.is_honest() && (node.serves(id) || (node.up && node.joining.contains(&id)));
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
        if !level {
            panic!("not level after {ms} ms:\n{}", self.describe(id));
        }
        let expected = self.state_hash(holders[0], id);
        for node in &holders {
            assert_eq!(self.state_hash(*node, id), expected, "node {node} has the same vertices and another state");
        }
        self.check_notes(holders[0], id);
        self.nodes.iter().for_each(Node::assert_sound);
    }

    /// A line for each honest replica.
    pub fn describe(&mut self, id: ObjectId) -> String {
        let holders = self.holders(id);
        let describe = |node: usize| {
            let look = |it: &mut drp_core::Replica| (it.trust().epoch, it.held_count(), it.pending_count());
            let counts = self.nodes[node].serves(id).then(|| self.replica(node, id, look));
            format!("{node}: epoch, held and pending {counts:?}, last alarm {:?}\n", self.nodes[node].alarms.last())
        };
        holders.into_iter().map(describe).collect()
    }
}
