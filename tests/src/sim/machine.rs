//! The platform that a simulated node's kernel runs on. It only notes what is asked of it, for the simulator to do.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use drp_core::codec::Bytes;
use drp_core::program::Program;
use drp_core::{BlueprintId, ObjectId, Rng};
use drp_kernel::Error;
use drp_kernel::disk::Table;
use drp_kernel::platform::{Engine, Network, Op, Storage, System, Visitor};
use drp_protocol::{Peer, Record, Verdict};
use multiaddr::Multiaddr;
use parking_lot::{Mutex, MutexGuard};

use super::Disk;

/// What all machines have in common.
#[derive(Default)]
pub(super) struct World {
    pub now: AtomicU64,
    /// What each component loads as.
    pub programs: Mutex<BTreeMap<BlueprintId, Arc<dyn Program>>>,
}

/// The commit in which a node dies, just before or just after it is stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Doom {
    Durable,
    Snapshot,
    /// One that writes pages, for a snapshot or a download.
    Pages,
    /// One that removes pages.
    Collection,
}

impl Doom {
    fn strikes(self, ops: &[Op], durable: bool) -> bool {
        let is_chain = |key: &[u8]| key[0] == Table::Record as u8 && key.ends_with(&Record::Chain.key());
        let is_page = |key: &[u8]| key[0] == Table::Page as u8;
        match self {
            Self::Durable => durable,
            Self::Pages => ops.iter().any(|op| matches!(op, Op::Put(key, _) if is_page(key))),
            Self::Collection => ops.iter().any(|op| matches!(op, Op::Delete(key) if is_page(key))),
            Self::Snapshot => ops.iter().any(|op| matches!(op, Op::Put(key, _) if is_chain(key))),
        }
    }
}

pub(super) enum Outgoing {
    Subscribe(ObjectId, bool),
    Publish(ObjectId, Vec<u8>),
    Send(Peer, Vec<u8>),
    Ban(Peer, u64, String),
    /// On gossip from this node.
    Verdict {
        object: ObjectId,
        source: usize,
        bytes: Bytes,
        verdict: Verdict,
    },
}

pub(super) struct Inside {
    pub disk: Disk,
    pub doom: Option<Doom>,
    /// It has met its doom. Nothing is stored or sent any more.
    pub dead: bool,
    pub connected: Vec<Peer>,
    pub work: Vec<Box<dyn FnOnce() + Send>>,
    pub wake_at: u64,
    pub outbox: Vec<Outgoing>,
    rng: Rng,
}

/// One run of one node.
pub(super) struct Machine {
    world: Arc<World>,
    pub peer: Peer,
    inside: Mutex<Inside>,
}

impl Machine {
    pub fn new(world: Arc<World>, disk: Disk, seed: u64) -> Self {
        let (connected, work, outbox) = Default::default();
        let inside =
            Inside { disk, doom: None, dead: false, connected, work, wake_at: u64::MAX, outbox, rng: Rng::new(seed) };
        Self { world, peer: Peer([0; 32]), inside: Mutex::new(inside) }
    }

    pub fn inside(&self) -> MutexGuard<'_, Inside> {
        self.inside.lock()
    }

    /// Any one piece of the work that waits, as threads would take them.
    pub fn next_work(&self) -> Option<Box<dyn FnOnce() + Send>> {
        let Inside { work, rng, dead, .. } = &mut *self.inside();
        (!work.is_empty() && !*dead).then(|| work.swap_remove(rng.below(work.len())))
    }

    pub fn post(&self, outgoing: Outgoing) {
        let mut inside = self.inside();
        if !inside.dead {
            inside.outbox.push(outgoing);
        }
    }
}

impl System for Machine {
    fn now(&self) -> u64 {
        self.world.now.load(Relaxed)
    }

    fn wall(&self) -> u64 {
        self.now()
    }

    fn wake_at(&self, at: u64) {
        let mut inside = self.inside();
        inside.wake_at = inside.wake_at.min(at);
    }

    fn random(&self, bytes: &mut [u8]) -> Result<(), Error> {
        let mut inside = self.inside();
        bytes.fill_with(|| inside.rng.next_u64() as u8);
        Ok(())
    }

    fn spawn(&self, work: Box<dyn FnOnce() + Send>) {
        self.inside().work.push(work);
    }
}

impl Storage for Machine {
    fn commit(&self, ops: Vec<Op>, durable: bool) -> Result<(), Error> {
        self.health()?;
        let mut inside = self.inside();
        let dies = inside.doom.take_if(|doom| doom.strikes(&ops, durable)).is_some();
        inside.disk.commit(ops, durable && !dies);
        inside.dead = dies;
        drop(inside);
        self.health()
    }

    fn get(&self, key: &[u8]) -> Result<Option<Vec<u8>>, Error> {
        Ok(self.inside().disk.values.get(key).map(|value| value.to_vec()))
    }

    fn scan(&self, from: &[u8], to: &[u8], visit: Visitor<'_>) -> Result<(), Error> {
        _ = self.inside().disk.values.range(from.to_vec()..to.to_vec()).try_for_each(|(key, value)| visit(key, value));
        Ok(())
    }

    fn health(&self) -> Result<(), Error> {
        if self.inside().dead { Err(Error::Internal("the machine has died".into())) } else { Ok(()) }
    }

    fn size(&self) -> u64 {
        self.inside().disk.size() as u64
    }

    fn shrink(&self) -> Result<(), Error> {
        self.commit(Vec::new(), true)
    }
}

impl Network for Machine {
    fn peer(&self) -> Peer {
        self.peer
    }

    fn set_subscribed(&self, object: ObjectId, subscribed: bool) {
        self.post(Outgoing::Subscribe(object, subscribed));
    }

    fn publish(&self, object: ObjectId, bytes: Vec<u8>) {
        self.post(Outgoing::Publish(object, bytes));
    }

    fn send(&self, peer: Peer, bytes: Vec<u8>) {
        self.post(Outgoing::Send(peer, bytes));
    }

    // A test decides who is connected to whom, so there is nobody else to find.
    fn set_provided(&self, _: [u8; 32], _: bool) {}

    fn find_providers(&self, _: [u8; 32]) {}

    fn ban(&self, peer: Peer, ms: u64, reason: &str) {
        self.post(Outgoing::Ban(peer, ms, reason.into()));
    }

    fn connected(&self) -> Vec<Peer> {
        self.inside().connected.clone()
    }

    fn addresses(&self) -> Vec<Multiaddr> {
        Vec::new()
    }

    // The simulator counts it itself, and over all of a node's runs.
    fn traffic(&self) -> (u64, u64) {
        (0, 0)
    }
}

impl Engine for Machine {
    fn load(&self, component: &[u8], _: &dyn Fn(u64, u64)) -> Result<Arc<dyn Program>, Error> {
        let program = self.world.programs.lock().get(&BlueprintId::of(component)).cloned();
        program.ok_or_else(|| Error::Malformed("no such program was added".into()))
    }
}
