//! One object, for the application.

mod blobs;
mod export;
mod hubs;
mod read;
mod terms;
mod watch;
mod write;

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use drp_protocol::Input;

pub use self::blobs::{BlobReader, BlobWriter};
pub use self::export::Export;
pub use self::terms::{Fork, NewLimits};
pub(crate) use self::terms::{check_limits, keepers_or};
pub use self::watch::{Events, Follow, Watch};
pub(crate) use self::write::expired_replies;
pub use self::write::{Call, Conditions};
use crate::objects::{Slot, Turn};

use crate::ticket::MAX_ADDRESSES;
use crate::view::TaskKind;
use crate::{Error, Kernel, ObjectId, Ticket};

/// A requested snapshot gives the store's free space back, which holds up every commit, once in this many vertices.
const SHRINK_AFTER: u64 = 10_000;

/// An object that a node holds. It is cheap to clone, and keeps the node running but not the object in memory.
#[derive(Clone)]
pub struct Handle {
    pub(crate) kernel: Kernel,
    pub(crate) slot: Arc<Slot>,
}

impl std::fmt::Debug for Handle {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("Handle").field(&self.id()).finish()
    }
}

impl Handle {
    pub fn id(&self) -> ObjectId {
        self.slot.id
    }

    /// What another node needs to join.
    pub fn ticket(&self) -> Ticket {
        let addresses = self.kernel.0.peers.network().addresses();
        Ticket { object: self.id(), addresses: addresses.into_iter().take(MAX_ADDRESSES).collect() }
    }

    pub(crate) async fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Turn) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        self.kernel.0.objects.run(&self.slot, work).await
    }

    /// Reconciles with the object's peers, both ways. It fails unless at least one of them then holds all that this node
    /// did at the call, and this node all that it did.
    pub async fn sync(&self) -> Result<(), Error> {
        if !self.slot.is_subscribed() {
            return Err(Error::Conflict("this node does not subscribe to the object; subscribe first".into()));
        }
        let (parts, slot) = (&self.kernel.0, self.slot.clone());
        if parts.peers.of(self.id()).is_empty() {
            parts.peers.network().find_providers(self.id().0);
        }
        let gauge = move || match slot.gauges().download {
            Some((done, total)) => (done as u64, Some(total as u64)),
            None => (slot.meta().vertices, None),
        };
        let _task = parts.progress.follow(TaskKind::Sync, self.id(), Box::new(gauge));
        self.request(|request| Input::Sync { request }).await.map(drop)
    }

    /// Makes all that this node holds final, and returns the epoch. It needs more than two thirds of the keepers.
    pub async fn snapshot(&self) -> Result<u64, Error> {
        let epoch = self.request(|request| Input::Snapshot { request }).await?;
        let admitted = self.kernel.0.counters.admitted.load(Relaxed);
        let due = |at| (admitted >= at + SHRINK_AFTER).then_some(admitted);
        if self.kernel.0.shrunk_at.fetch_update(Relaxed, Relaxed, due).is_ok() {
            self.kernel.blocking(|parts| parts.disk.storage().shrink()).await?;
        }
        Ok(epoch)
    }

    async fn request(&self, input: fn(u64) -> Input) -> Result<u64, Error> {
        let answer = self.run(move |turn| turn.request(input)).await?;
        answer.await.map_err(|_| Error::Unavailable("the object was removed, or the node is stopping".into()))?
    }

    /// Stops replicating, and keeps the data. Local reads and writes go on.
    pub async fn unsubscribe(&self) -> Result<(), Error> {
        self.run(|turn| turn.set_subscribed(false, None)).await
    }

    /// Deletes the object, its history and its blobs from this node. Writes that no peer has are lost.
    pub async fn remove(&self) -> Result<(), Error> {
        self.run(Turn::remove).await?;
        let id = self.id();
        self.kernel.blocking(move |parts| parts.blobs.store.release(id).and(parts.hub.forget(id))).await
    }
}
