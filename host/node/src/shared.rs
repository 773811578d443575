//! What all parts of a node share.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use drp_core::{Identity, ObjectId, Rng};
use drp_protocol::{BAN_MS, Budgets, Config, Cost, Frame, Peer};
use foldhash::HashMap;
use parking_lot::{Mutex, RwLock};
use tokio::task::AbortHandle;

use crate::Error;
use crate::clock::Clock;
use crate::disk::Disk;
use crate::fetch::Fetches;
use crate::library::Library;
use crate::metrics::{Counters, count};
use crate::net::{Net, peer_id};
use crate::objects::Registry;
use crate::progress::Progress;

/// The threads that run guests and wait for the disk. This many objects can be slow before another waits.
const MAX_THREADS: usize = 64;

/// Threads of the node's own, so that it never uses up the application's.
pub struct Pool {
    handle: tokio::runtime::Handle,
    runtime: Option<tokio::runtime::Runtime>,
}

impl Pool {
    pub fn new() -> Result<Self, Error> {
        let mut builder = tokio::runtime::Builder::new_current_thread();
        let runtime = builder.max_blocking_threads(MAX_THREADS).thread_name("drp-object").build();
        let runtime = runtime.map_err(Error::internal)?;
        Ok(Self { handle: runtime.handle().clone(), runtime: Some(runtime) })
    }

    pub fn spawn(&self, work: impl FnOnce() + Send + 'static) {
        self.handle.spawn_blocking(work);
    }

    pub async fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        self.handle.spawn_blocking(work).await.map_err(Error::internal)?
    }
}

impl Drop for Pool {
    fn drop(&mut self) {
        // A plain drop waits for the threads, and this may be one of them.
        self.runtime.take().into_iter().for_each(tokio::runtime::Runtime::shutdown_background);
    }
}

pub struct Shared {
    pub identity: Identity,
    pub config: Config,
    /// How long an unused object stays in memory.
    pub idle_ms: u64,
    pub disk: Disk,
    pub net: Net,
    pub library: Library,
    pub objects: Registry,
    pub clock: Arc<Clock>,
    pub pool: Pool,
    pub runtime: tokio::runtime::Handle,
    pub tasks: Mutex<Vec<AbortHandle>>,
    /// The connected peers on each topic, whether or not this node holds the object.
    pub topics: RwLock<HashMap<ObjectId, Vec<Peer>>>,
    pub budgets: Mutex<Budgets>,
    pub fetches: Fetches,
    pub progress: Progress,
    pub counters: Counters,
    pub online: AtomicBool,
    pub stopping: AtomicBool,
    /// The vertices admitted when the store last gave its free space back.
    pub shrunk_at: AtomicU64,
}

/// Bytes from the system's generator.
pub fn random<const N: usize>() -> Result<[u8; N], Error> {
    let mut bytes = [0; N];
    getrandom::fill(&mut bytes).map(|()| bytes).map_err(Error::internal)
}

pub fn seed() -> Result<u64, Error> {
    random().map(u64::from_le_bytes)
}

impl Shared {
    /// Runs work that blocks.
    pub async fn blocking<T: Send + 'static>(
        self: &Arc<Self>,
        work: impl FnOnce(&Arc<Self>) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        let shared = self.clone();
        self.pool.run(move || work(&shared)).await
    }

    pub fn is_stopping(&self) -> bool {
        self.stopping.load(Relaxed)
    }

    pub fn peers_of(&self, object: ObjectId) -> Vec<Peer> {
        self.topics.read().get(&object).cloned().unwrap_or_default()
    }

    /// Up to `most` of an object's peers, chosen anew each time.
    pub fn some_peers_of(&self, object: ObjectId, most: usize) -> Vec<Peer> {
        let mut peers = self.peers_of(object);
        Rng::new(self.clock.now()).shuffle(&mut peers);
        peers.truncate(most);
        peers
    }

    /// A frame that cannot be queued is dropped, and the protocol asks again.
    pub fn send(&self, peer: Peer, frame: &Frame) {
        let bytes = frame.encode();
        count(&self.counters.sync_sent, bytes.len() as u64);
        self.net.send(peer, bytes);
    }

    pub fn charge(&self, peer: Peer, cost: Cost) {
        self.budgets.lock().charge(peer, cost, self.clock.now());
    }

    /// Whether the peer is within its budgets.
    pub fn allows(&self, peer: Peer) -> bool {
        let allowed = self.budgets.lock().allows(peer, self.clock.now());
        count(&self.counters.throttled, u64::from(!allowed));
        allowed
    }

    pub fn ban(&self, peer: Peer, reason: &str) {
        tracing::warn!(peer = ?peer_id(peer), reason = ?reason, "banned a peer that sent invalid data");
        count(&self.counters.bans, 1);
        self.budgets.lock().ban(peer, self.clock.now());
        self.net.ban(peer, Duration::from_millis(BAN_MS));
    }
}

impl Drop for Shared {
    fn drop(&mut self) {
        self.tasks.get_mut().iter().for_each(AbortHandle::abort);
    }
}
