//! Starting, driving and killing a node's kernel.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use drp_core::codec::Bytes;
use drp_core::{Identity, ObjectId};
use drp_kernel::platform::{self, Platform};
use drp_kernel::{Events, HubPolicy, Kernel, Settings, disk};
use drp_protocol::{Allowance, Config, Peer, Record, Status};
use futures::FutureExt;
use futures::executor::LocalPool;

use super::hostile::Hostile;
use super::machine::Machine;
use super::network::peer;
use super::{Disk, Doom, Event, Sim, Traffic};
use crate::Lab;

/// A kernel that asks for more ticks than this in one instant is spinning.
const MAX_SPINS: u32 = 200;
/// How long a blob that no state names is kept.
pub const BLOB_GRACE_MS: u64 = 600_000;

pub(super) struct Running {
    pub kernel: Kernel,
    pub machine: Arc<Machine>,
    /// The requests that its users wait on.
    pub requests: LocalPool,
    pub topics: BTreeSet<ObjectId>,
    pub bans: BTreeMap<Peer, u64>,
    /// The gossip that it has seen, and until when.
    pub seen: BTreeMap<(ObjectId, [u8; 32]), u64>,
    listeners: BTreeMap<ObjectId, Events>,
    /// When its next tick and its waiting work are scheduled.
    tick_at: u64,
    work_at: u64,
    /// The instant of its last tick, and how many came in it.
    spins: (u64, u32),
}

impl Drop for Running {
    fn drop(&mut self) {
        // Work that waits refers to the kernel, which refers to the machine.
        self.machine.inside().dead = true;
        let work = std::mem::take(&mut self.machine.inside().work);
        drop(work);
    }
}

/// One simulated node. Its kernel starts when it is first needed, and reads the settings here each time it does.
pub struct Node {
    pub identity: Identity,
    pub peer: Peer,
    pub config: Config,
    pub allowance: Allowance,
    pub idle_ms: u64,
    pub cache_bytes: usize,
    pub blob_quota: u64,
    pub hub: Option<HubPolicy>,
    /// How fast direct messages cross each of its connections, each way.
    pub bytes_per_ms: u64,
    pub traffic: Traffic,
    pub alarms: Vec<String>,
    /// Whom it has banned, and why.
    pub blamed: Vec<(usize, String)>,
    pub(super) up: bool,
    pub(super) running: Option<Running>,
    /// While it is not running.
    disk: Disk,
    /// Its side of a partition, for messages and for connections.
    pub(super) side: (bool, bool),
    pub(super) dials: BTreeSet<usize>,
    /// The objects that its user keeps trying to subscribe to.
    pub(super) joining: BTreeSet<ObjectId>,
    pub(super) hostile: Option<Hostile>,
}

impl Node {
    pub(super) fn new(index: usize) -> Self {
        Self {
            identity: Lab::identity(index),
            peer: peer(index, 0),
            config: Config::default(),
            allowance: Allowance::default(),
            idle_ms: 60_000,
            cache_bytes: drp_core::pages::PageCache::DEFAULT_BUDGET,
            blob_quota: u64::MAX,
            hub: None,
            bytes_per_ms: u64::MAX,
            traffic: Traffic::default(),
            alarms: Vec::new(),
            blamed: Vec::new(),
            up: true,
            running: None,
            disk: Disk::default(),
            side: (false, false),
            dials: BTreeSet::new(),
            joining: BTreeSet::new(),
            hostile: None,
        }
    }

    pub fn is_up(&self) -> bool {
        self.up
    }

    pub fn is_honest(&self) -> bool {
        self.hostile.is_none()
    }

    pub fn serves(&self, id: ObjectId) -> bool {
        self.running.as_ref().is_some_and(|running| running.topics.contains(&id))
    }

    pub(super) fn objects(&self) -> Vec<ObjectId> {
        self.running.iter().flat_map(|running| &running.topics).copied().collect()
    }

    /// What it would tell a peer.
    pub fn status(&self, id: ObjectId) -> Option<Status> {
        self.running.as_ref()?.kernel.status(id)
    }

    /// One of its metrics, since it last started.
    pub fn metric(&self, name: &str) -> u64 {
        let metrics = self.running.as_ref().expect("the node is running").kernel.metrics();
        metrics.iter().find(|metric| metric.name == name).expect("there is such a metric").value
    }

    /// All that it has stored, durable or not.
    pub fn disk(&self) -> Disk {
        self.running.as_ref().map_or_else(|| self.disk.clone(), |running| running.machine.inside().disk.clone())
    }

    pub fn record(&self, id: ObjectId, record: Record) -> Option<Bytes> {
        self.disk().values.remove(&disk::record_key(id, &record.key()))
    }

    /// Makes it die in a coming commit, and start again. None spares it.
    pub fn doom(&mut self, doom: Option<Doom>) {
        self.running.iter().for_each(|running| running.machine.inside().doom = doom);
    }

    /// A kernel survives a panic and a record that it cannot read, so they would go unseen.
    pub(super) fn assert_sound(&self) {
        let alive = self.running.as_ref().is_some_and(|running| !running.machine.inside().dead);
        assert!(!alive || self.metric("drp_object_failures_total") == 0, "an object panicked or could not be loaded");
    }
}

impl Sim {
    /// The node's present run, which begins now if it has not yet.
    pub(super) fn running(&mut self, index: usize) -> &mut Running {
        self.world.now.store(self.now, Relaxed);
        let node = &mut self.nodes[index];
        assert!(node.up, "node {index} is down");
        node.running.get_or_insert_with(|| {
            let mut machine = Machine::new(self.world.clone(), std::mem::take(&mut node.disk), self.rng.next_u64());
            machine.peer = node.peer;
            let machine = Arc::new(machine);
            let disk = disk::Disk::open(machine.clone()).expect("the disk can be read");
            let platform =
                Platform { system: machine.clone(), disk, network: machine.clone(), engine: machine.clone() };
            let settings = Settings {
                identity: node.identity.clone(),
                config: node.config,
                idle_ms: node.idle_ms,
                cache_bytes: node.cache_bytes,
                query_fuel: 0,
                blob_quota: node.blob_quota,
                blob_grace_ms: BLOB_GRACE_MS,
                hub: node.hub.clone(),
                allowance: node.allowance,
                standard: BTreeMap::new(),
                allowed: None,
            };
            let kernel = Kernel::open(platform, &settings).expect("the node starts");
            kernel.resume();
            let (requests, topics, bans, seen, listeners) = Default::default();
            let (tick_at, work_at, spins) = (u64::MAX, u64::MAX, (0, 0));
            Running { kernel, machine, requests, topics, bans, seen, listeners, tick_at, work_at, spins }
        })
    }

    /// Hands the kernel an event. The work that follows starts in a moment, so that several can share a turn.
    pub(super) fn receive(&mut self, node: usize, event: platform::Event) {
        let soon = self.now + self.rng.below(3) as u64;
        let running = self.running(node);
        running.kernel.receive(event);
        if running.work_at == u64::MAX {
            running.work_at = soon;
            self.schedule(soon, Event::Work(node));
        }
    }

    pub(super) fn on_tick(&mut self, node: usize) {
        let now = self.now;
        if self.nodes[node].running.as_ref().is_some_and(|running| running.tick_at == now) {
            let running = self.running(node);
            running.spins = (now, if running.spins.0 == now { running.spins.1 + 1 } else { 0 });
            assert!(running.spins.1 < MAX_SPINS, "node {node} asks for ticks without end");
            (running.tick_at, running.machine.inside().wake_at) = (u64::MAX, u64::MAX);
            running.kernel.tick();
            self.work(node);
        }
    }

    /// Lets a node do all that it can now, and carries out what it asks for. False if it is down, or died in this.
    pub(super) fn work(&mut self, node: usize) -> bool {
        while self.nodes[node].running.is_some() {
            let running = self.running(node);
            running.requests.run_until_stalled();
            let (outbox, machine) = (std::mem::take(&mut running.machine.inside().outbox), running.machine.clone());
            let mut busy = !outbox.is_empty();
            outbox.into_iter().for_each(|outgoing| self.carry_out(node, outgoing));
            busy |= self.hear_events(node);
            if machine.inside().dead {
                self.doomed.insert(node);
                self.restart(node, 100);
            } else if let Some(work) = machine.next_work() {
                work();
            } else if !busy {
                let at = machine.inside().wake_at.max(self.now);
                let running = self.running(node);
                running.work_at = u64::MAX;
                if std::mem::replace(&mut running.tick_at, at) != at {
                    self.schedule(at, Event::Tick(node));
                }
                return true;
            }
        }
        false
    }

    pub(super) fn listen(&mut self, node: usize, id: ObjectId) {
        let running = self.running(node);
        running.listeners.extend(running.kernel.listen(id).map(|events| (id, events)));
    }

    /// True if there were any.
    fn hear_events(&mut self, node: usize) -> bool {
        let mut heard = Vec::new();
        for (id, events) in &mut self.running(node).listeners {
            heard.extend(std::iter::from_fn(|| events.next().now_or_never()?).map(|event| (*id, event)));
        }
        let any = !heard.is_empty();
        heard.into_iter().for_each(|(id, event)| self.on_event(node, id, event));
        any
    }

    /// Kills a node. Of the commits that were not durable, a random number of the first survive.
    pub fn crash(&mut self, index: usize) {
        let node = &mut self.nodes[index];
        node.assert_sound();
        if let Some(running) = node.running.take() {
            node.disk = std::mem::take(&mut running.machine.inside().disk);
            node.disk.crash(&mut self.rng);
        }
        node.up = false;
        self.refresh_node(index);
    }

    /// Starts a node that is down.
    pub fn start(&mut self, node: usize) {
        if !std::mem::replace(&mut self.nodes[node].up, true) {
            self.running(node);
            self.work(node);
            self.nodes[node].joining.clone().into_iter().for_each(|id| self.join(node, id));
            self.refresh_node(node);
        }
    }

    /// Kills a node, and starts it again after `ms`.
    pub fn restart(&mut self, node: usize, ms: u64) {
        self.crash(node);
        self.schedule(self.now + ms, Event::Start(node));
    }

    /// Replaces all that a node has stored with a backup, as `drp restore` does, and starts it.
    pub fn restore(&mut self, node: usize, backup: &Disk) {
        self.crash(node);
        let machine = Arc::new(Machine::new(self.world.clone(), backup.clone(), 0));
        disk::Disk::open(machine.clone()).and_then(|disk| disk.mark_restored(self.now)).expect("the backup is sound");
        self.nodes[node].disk = std::mem::take(&mut machine.inside().disk);
        self.forget(node);
        self.start(node);
    }
}
