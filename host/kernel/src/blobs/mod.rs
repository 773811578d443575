//! The blobs that a node has, whole or in part.
//!
//! A blob is stored once, and *held* by each object that it was put into or fetched for. Only through those can it be
//! read. An object lets go of a blob that two looks at its state, a grace period apart, have not found named, and a blob
//! goes with its last holder.

mod search;
mod store;
mod transfers;

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use drp_core::BlobId;
use drp_protocol::{BlobMessage, Frame, Item, Peer};

pub use self::store::{Arrival, BlobStore, Place};
pub use self::transfers::{Answer, Transfers};
use crate::objects::{Objects, Turn};
use crate::peers::Peers;
use crate::platform::{Permit, System};
use crate::{Error, ObjectId};

/// The least and the most time between looks for blobs that are due. Otherwise it is a quarter of the grace period.
const LOOK_MS: (u64, u64) = (250, 600_000);
/// What a request costs a peer's budget, besides the bytes of its answer.
const REQUEST_COST: u64 = 4096;

fn look_ms(grace_ms: u64) -> u64 {
    (grace_ms / 4).clamp(LOOK_MS.0, LOOK_MS.1)
}

pub struct Blobs {
    pub store: BlobStore,
    pub transfers: Transfers,
    system: Arc<dyn System>,
    peers: Arc<Peers>,
    grace_ms: u64,
    /// When to look next. It is the end of time while a look is under way.
    look_at: AtomicU64,
}

impl Blobs {
    pub fn new(store: BlobStore, system: Arc<dyn System>, peers: Arc<Peers>, grace_ms: u64) -> Self {
        let transfers = Transfers::new(system.clone(), peers.clone());
        // While the node was down, others may have named its blobs, so its objects get time to catch up first.
        let look_at = (system.now() + look_ms(grace_ms)).into();
        Self { store, transfers, system, peers, grace_ms, look_at }
    }

    /// Answers a peer's `Get` through an object that this node subscribes to.
    pub fn serve(self: &Arc<Self>, peer: Peer, (object, blob, item): (ObjectId, BlobId, Item), permit: Permit) {
        let this = self.clone();
        self.system.spawn(Box::new(move || {
            let _permit = permit;
            if !this.peers.allows(peer) {
                return;
            }
            let message = match this.peers.has_spare(peer) {
                true => this.answer(object, blob, item).ok().flatten().unwrap_or(BlobMessage::Lacks),
                false => BlobMessage::Busy,
            };
            this.peers.answer(peer, &Frame::Blob { object, blob, item, message }, REQUEST_COST);
        }));
    }

    fn answer(&self, object: ObjectId, blob: BlobId, item: Item) -> Result<Option<BlobMessage>, Error> {
        if let Some(index) = item {
            return Ok(self.store.piece((object, blob), index)?.map(|piece| BlobMessage::Piece(piece.into())));
        }
        let Some(outline) = self.store.outline((object, blob))? else { return Ok(None) };
        let last = match (outline.count() as u32).checked_sub(1) {
            Some(last) => self.store.piece((object, blob), last)?,
            None => Some(Vec::new()),
        };
        Ok(last.map(|last| BlobMessage::Outline(outline, last.into())))
    }

    /// Does what is due, and asks for the next tick.
    pub fn tick(self: &Arc<Self>, objects: &Arc<Objects>) {
        self.transfers.poll();
        let now = self.system.now();
        match self
            .look_at
            .fetch_update(Relaxed, Relaxed, |at| (at <= now && !self.store.is_empty()).then_some(u64::MAX))
        {
            Ok(_) => {
                let (this, objects) = (self.clone(), objects.clone());
                self.system.spawn(Box::new(move || this.collect(&objects)));
            }
            Err(at) if at > now && at < u64::MAX => self.system.wake_at(at),
            Err(_) => {}
        }
    }

    fn collect(&self, objects: &Arc<Objects>) {
        let began = self.system.wall();
        for object in self.store.due(began.saturating_sub(self.grace_ms)) {
            if let Err(error) = self.look_at_state(objects, object, began) {
                tracing::warn!(%object, error = ?error.to_string(), "cannot look for the blobs that the object names");
            }
        }
        let next = self.system.now() + look_ms(self.grace_ms);
        self.look_at.store(next, Relaxed);
        self.system.wake_at(next);
    }

    /// A write that is not final may yet become void, or stand again, so the snapshot and those writes count too.
    /// A copy that has not met a peer since it was restored or imported may lack the writes that name its blobs.
    fn look_at_state(&self, objects: &Arc<Objects>, object: ObjectId, began: u64) -> Result<(), Error> {
        let Some(slot) = objects.find(object)? else { return self.store.release(object) };
        if slot.meta().doubt.unreconciled {
            return Ok(());
        }
        let mut search = search::Search::new(self.store.held_by(object));
        let (state, vertices) = Turn::alone(objects, &slot, |turn| {
            let replica = turn.replica()?;
            Ok((replica.freeze()?, replica.select(|_| true)))
        })?;
        vertices.iter().for_each(|item| search.look(&drp_core::codec::Wire::to_bytes(&item.vertex.action)));
        state.show(&mut |bytes| {
            search.look(bytes);
            search.is_open() && !objects.is_stopping()
        })?;
        if objects.is_stopping() { Ok(()) } else { self.store.review(object, &search.found(), (began, self.grace_ms)) }
    }
}
