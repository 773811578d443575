//! What the protocol may ask of the node.

use drp_core::codec::Bytes;
use drp_core::pages::Pages;
use drp_core::{BlueprintId, Lookup};
use drp_protocol::{NodeView, Peer, Record, RecordError};

use super::{Objects, Slot};
use crate::blueprints::lookup;

/// The node, as one object sees it.
pub struct View<'a> {
    objects: &'a Objects,
    slot: &'a Slot,
    pub(super) subscribed: bool,
}

impl<'a> View<'a> {
    pub(super) fn of(objects: &'a Objects, slot: &'a Slot) -> Self {
        Self { objects, slot, subscribed: slot.is_subscribed() }
    }
}

impl NodeView for View<'_> {
    fn now(&self) -> u64 {
        self.objects.system.now()
    }

    fn wall(&self) -> u64 {
        self.objects.system.wall()
    }

    fn read(&self, record: Record) -> Result<Option<Bytes>, RecordError> {
        self.objects.disk.record(self.slot.id, record).map_err(|error| RecordError(error.to_string()))
    }

    fn pages(&self) -> Pages {
        self.slot.space.pages.clone()
    }

    fn blueprint(&self, blueprint: BlueprintId) -> Lookup {
        lookup(self.objects.blueprints.adopt(blueprint))
    }

    fn peers(&self) -> Vec<Peer> {
        if self.subscribed { self.objects.peers.of(self.slot.id) } else { Vec::new() }
    }

    fn may_hold(&self, peer: Peer) -> bool {
        self.objects.peers.may_hold(peer)
    }
}
