//! Objects that are only on the disk. A stowed object has no slot, timer or topic, so it costs no memory and no time at
//! the start. It is found by its full id alone, which brings it back.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use drp_core::wire;
use drp_protocol::Doubt;
use parking_lot::Mutex;

use super::{Job, Objects, Slot};
use crate::disk::{Disk, Meta, Table, record_key};
use crate::platform::Op;
use crate::{Error, ObjectId};

struct Stowed {
    /// When the node had last been restored. A restore cannot mark millions of these, so they compare.
    restored: Option<u64>,
    meta: Meta,
}
wire!(struct Stowed { restored, meta });

pub(super) struct Stowing {
    /// Whether the node has ever stowed an object. If not, it need not look for one.
    has_begun: AtomicBool,
    /// Held while an object is in neither place.
    moving: Mutex<()>,
}

impl Stowing {
    pub fn open(disk: &Disk) -> Result<Self, Error> {
        Ok(Self { has_begun: disk.get(Table::Node, "stows")?.unwrap_or(false).into(), moving: Mutex::default() })
    }
}

impl Objects {
    pub fn may_have_stowed(&self) -> bool {
        self.stowing.has_begun.load(Relaxed)
    }

    /// An object's slot. If it is stowed, this blocks to bring it back.
    pub fn find(self: &Arc<Self>, id: ObjectId) -> Result<Option<Arc<Slot>>, Error> {
        if let Some(slot) = self.registry.get(id) {
            return Ok(Some(slot));
        }
        let _moving = self.stowing.moving.lock();
        let stowed = self.may_have_stowed().then(|| self.disk.get::<Stowed>(Table::Stowed, id.0)).transpose()?;
        let Some(mut stowed) = stowed.flatten() else { return Ok(self.registry.get(id)) };
        if stowed.restored != self.disk.get(Table::Node, "restored")? {
            stowed.meta.doubt = Doubt { unreconciled: true, restored: true };
        }
        // Before it is listed, or this could overwrite what its first turn stores.
        self.disk.commit(vec![Table::Object.put(id.0, &stowed.meta), Op::Delete(Table::Stowed.key(id.0))], false)?;
        let slot =
            Arc::new(Slot::new(id, stowed.meta.clone(), self.spaces.owned(stowed.meta.space.unwrap_or(id.0)), None));
        if let Err(error) = self.registry.add(&slot) {
            return self.store_stowed(id, stowed.meta).and(Err(error));
        }
        if slot.is_subscribed() {
            self.set_on_topic(&slot, true);
            self.post(&slot, Job::Tick);
        }
        Ok(Some(slot))
    }

    fn store_stowed(&self, id: ObjectId, meta: Meta) -> Result<(), Error> {
        let stowed = Table::Stowed.put(id.0, &Stowed { restored: self.disk.get(Table::Node, "restored")?, meta });
        self.disk.commit(vec![Table::Node.put("stows", &true), stowed, Op::Delete(Table::Object.key(id.0))], false)
    }

    /// Stows an object, unless it is loaded, in use or named, or has anything under way. It blocks.
    pub fn stow(self: &Arc<Self>, id: ObjectId) -> Result<bool, Error> {
        let _moving = self.stowing.moving.lock();
        self.stowing.has_begun.store(true, Relaxed);
        let rests =
            |slot: &Slot| !slot.gauges().loaded && matches!(slot.meta(), Meta { resting: Some(_), name: None, .. });
        let is_tidy = |slot: &Slot| slot.space.pages.store().may_hold_garbage() == Ok(false);
        let may_go = self.registry.get(id).is_some_and(|slot| rests(&slot) && is_tidy(&slot));
        let Some(slot) = may_go.then(|| self.registry.take_unused(id, rests)).flatten() else { return Ok(false) };
        // The next start would take a space that is marked, and that no listed object owns, for the remains of a crash.
        if !is_tidy(&slot) {
            return self.registry.add(&slot).map(|_| false);
        }
        self.peers.network().set_subscribed(id, false);
        self.peers.network().set_provided(id.0, false);
        self.store_stowed(id, slot.meta()).map(|()| true)
    }

    /// The bytes of an object's records and pages. It reads them all.
    pub fn size_of(&self, slot: &Slot) -> Result<u64, Error> {
        Ok(self.disk.size_of(&record_key(slot.id, &[]), &record_key(slot.id, &[u8::MAX]))? + slot.space.size()?)
    }
}
