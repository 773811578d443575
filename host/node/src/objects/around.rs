//! What the protocol may ask of the node.

use drp_core::codec::Bytes;
use drp_core::{BlueprintId, Lookup, ObjectId};
use drp_protocol::{Peer, Record, ShelfError, Surroundings};

use super::Slot;
use crate::library::lookup;
use crate::shared::Shared;

/// The node, as one object sees it.
pub struct Around<'a> {
    shared: &'a Shared,
    object: ObjectId,
    pub(super) subscribed: bool,
}

impl<'a> Around<'a> {
    /// Without peers.
    pub fn new(shared: &'a Shared, object: ObjectId) -> Self {
        Self { shared, object, subscribed: false }
    }

    pub(super) fn of(shared: &'a Shared, slot: &Slot) -> Self {
        Self { shared, object: slot.id, subscribed: slot.is_subscribed() }
    }
}

impl Surroundings for Around<'_> {
    fn now(&self) -> u64 {
        self.shared.clock.now()
    }

    fn read(&self, record: Record) -> Result<Option<Bytes>, ShelfError> {
        self.shared.disk.record(self.object, record).map_err(|error| ShelfError(error.to_string()))
    }

    fn blueprint(&self, blueprint: BlueprintId) -> Lookup {
        lookup(self.shared.adopt(blueprint))
    }

    fn peers(&self) -> Vec<Peer> {
        if self.subscribed { self.shared.peers_of(self.object) } else { Vec::new() }
    }

    fn may_hold(&self, peer: Peer) -> bool {
        self.shared.budgets.lock().may_hold(peer, self.now())
    }
}
