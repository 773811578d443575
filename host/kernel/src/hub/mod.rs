//! A hub holds objects for the keys that ask it to, its *tenants*, within its operator's policy.
//!
//! Such an object is an ordinary one with a lease. The hub looks over those that are listed: it counts what they have
//! written, takes nothing more for one that is over its quotas, and stows one that only hubs have been using. A peer's
//! first word of an object that is not listed waits here until the disk has been asked.

mod asks;
mod leases;
mod serve;

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use drp_protocol::{Frame, HubMessage, Peer};
use parking_lot::Mutex;

pub use self::asks::Asks;
use self::leases::{Leases, Usage};
use crate::disk::Disk;
use crate::kernel::Parts;
use crate::objects::Slot;
use crate::platform::Permit;
use crate::{Author, Error, Kernel, ObjectId};

/// The time between looks over the listed objects.
const LOOK_MS: u64 = 1000;
/// The other hubs that are told of changes.
const MAX_HUBS: usize = 16;
/// The objects that may wait to be looked for. One that is dropped is found at its peer's next connection or request.
const MAX_WANTED: usize = 65_536;
/// An object is measured again once it has written this much, and a quarter of its size.
const REMEASURE_BYTES: u64 = 64 << 10;

/// Whom a hub serves, and how much it holds. With no keys and no tokens it serves anyone.
#[derive(Clone, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct HubPolicy {
    /// The keys that may ask.
    pub keys: Vec<Author>,
    /// Secrets, of which any key may ask with one.
    pub tokens: Vec<String>,
    /// Default: 2,000,000.
    pub objects: u64,
    /// Default: 64 GiB.
    pub bytes: u64,
    /// Default: 10,000.
    pub objects_per_key: u64,
    /// Default: 1 GiB.
    pub bytes_per_key: u64,
}

impl Default for HubPolicy {
    fn default() -> Self {
        let (keys, tokens) = Default::default();
        Self { keys, tokens, objects: 2_000_000, bytes: 64 << 30, objects_per_key: 10_000, bytes_per_key: 1 << 30 }
    }
}

impl std::fmt::Debug for HubPolicy {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("HubPolicy").field("keys", &self.keys).finish_non_exhaustive()
    }
}

/// What is known of a listed object that has a lease.
#[derive(Clone, Copy)]
struct Hosted {
    used_at: u64,
    is_full: bool,
}

/// An object that a peer has named, with the frame that waits for it.
type Wanted = (ObjectId, Option<(Peer, Frame, Permit)>);

pub struct Hub {
    /// None on a node that takes no new tenants. What it has taken stays.
    policy: Option<HubPolicy>,
    leases: Leases,
    /// Each listed object that has been looked at.
    listed: Mutex<BTreeMap<ObjectId, Option<Hosted>>>,
    /// The connected peers that say that they are hubs.
    claimants: Mutex<BTreeSet<Peer>>,
    /// Those of them that are treated as such.
    hubs: Mutex<BTreeSet<Peer>>,
    /// With whether a worker is on them.
    wanted: Mutex<(VecDeque<Wanted>, bool)>,
    /// Whose request for each object is under way. There is one at a time, so that none sees another half done.
    serving: Mutex<BTreeMap<ObjectId, Peer>>,
    /// When to look next. It is the end of time while a look is under way.
    look_at: AtomicU64,
}

impl Hub {
    pub fn open(disk: Disk, policy: Option<HubPolicy>) -> Result<Self, Error> {
        let (listed, claimants, hubs, wanted, serving, look_at) = Default::default();
        Ok(Self { policy, leases: Leases::open(disk)?, listed, claimants, hubs, wanted, serving, look_at })
    }

    /// The objects that it holds for others, and their bytes.
    pub fn totals(&self) -> (u64, u64) {
        let Usage { objects, bytes } = self.leases.total();
        (objects, bytes)
    }

    /// Whether the object is over its quotas. It is still served.
    pub fn is_full(&self, object: ObjectId) -> bool {
        self.listed.lock().get(&object).copied().flatten().is_some_and(|hosted| hosted.is_full)
    }

    pub fn on_disconnected(&self, peer: Peer) {
        self.claimants.lock().remove(&peer);
        self.hubs.lock().remove(&peer);
    }

    /// Ends an object's lease, if it has one. It blocks.
    pub fn forget(&self, object: ObjectId) -> Result<(), Error> {
        self.listed.lock().remove(&object);
        self.leases.change(object, |lease| {
            lease.tenants.clear();
            Ok(())
        })
    }
}

impl Parts {
    /// Counts what an object has written, and finds whether it is full. With `anew` it is measured in any case. It blocks.
    fn review(&self, slot: &Slot, anew: bool) -> Result<Option<Hosted>, Error> {
        let (hub, id) = (&self.hub, slot.id);
        let known = hub.listed.lock().get(&id).copied();
        let added = slot.take_added();
        if let Some(known) = known.filter(|known| !anew && known.is_none_or(|it| added == 0 && !it.is_full)) {
            return Ok(known);
        }
        let Some(lease) = hub.leases.get(id)? else { return Ok(*hub.listed.lock().entry(id).or_default()) };
        let has_room = |bytes| {
            let more = Usage { objects: 0, bytes };
            hub.policy.as_ref().is_none_or(|policy| hub.leases.check(policy, &lease.tenants, more).is_ok())
        };
        // What has been written may have been deleted again, so only a measurement makes an object full.
        let unmeasured = lease.added + added;
        let is_due =
            anew || unmeasured >= REMEASURE_BYTES.max(lease.measured / 4) || unmeasured > 0 && !has_room(added);
        let measured = is_due.then(|| self.measure(slot)).transpose()?;
        hub.leases.change(id, |lease| {
            (lease.measured, lease.added) = measured.map_or((lease.measured, lease.added + added), |size| (size, 0));
            Ok(())
        })?;
        if added > 0 {
            let (on_topic, hubs) = (self.peers.of(id), hub.hubs.lock().clone());
            let absent = hubs.into_iter().filter(|hub| !on_topic.contains(hub));
            absent.for_each(|hub| self.peers.send(hub, &Frame::Hub(HubMessage::Changed(id))));
        }
        let used_at = known.flatten().filter(|_| added == 0).map_or(self.system.now(), |known| known.used_at);
        let hosted = Some(Hosted { used_at, is_full: !has_room(0) });
        hub.listed.lock().insert(id, hosted);
        Ok(hosted)
    }

    /// Its blobs count too, and so does a blueprint that is not a standard one.
    fn measure(&self, slot: &Slot) -> Result<u64, Error> {
        let blueprint = self.blueprints.describe(slot.meta().blueprint).filter(|it| it.name.is_none());
        let blobs: u64 = self.blobs.store.list(slot.id).iter().map(|blob| blob.size).sum();
        Ok(self.objects.size_of(slot)? + blobs + blueprint.map_or(0, |it| it.size))
    }

    fn look_at(&self, slot: Arc<Slot>) -> Result<(), Error> {
        let (id, now) = (slot.id, self.system.now());
        let Some(hosted) = self.review(&slot, false)? else { return Ok(()) };
        drop(slot);
        let hubs = self.hub.hubs.lock().clone();
        let is_used = || !self.peers.of(id).iter().all(|peer| hubs.contains(peer));
        if is_used() {
            self.hub.listed.lock().entry(id).and_modify(|it| it.iter_mut().for_each(|it| it.used_at = now));
        } else if now >= hosted.used_at + self.objects.idle_ms().max(LOOK_MS) && self.objects.stow(id)? {
            self.hub.listed.lock().remove(&id);
            // A peer that came meanwhile found it still listed, and will not ask again.
            is_used().then(|| self.objects.find(id)).transpose()?;
        }
        Ok(())
    }
}

impl Kernel {
    /// Does what is due, and asks for the next tick.
    pub(crate) fn tick_hub(&self) {
        let (parts, now) = (self.0.clone(), self.0.system.now());
        let is_due = |at| (at <= now && self.0.hub.totals().0 > 0).then_some(u64::MAX);
        match self.0.hub.look_at.fetch_update(Relaxed, Relaxed, is_due) {
            Ok(_) => self.0.system.spawn(Box::new(move || {
                for slot in parts.objects.registry().all().into_iter().take_while(|_| !parts.objects.is_stopping()) {
                    let object = slot.id;
                    if let Err(error) = parts.look_at(slot) {
                        tracing::warn!(%object, error = ?error.to_string(), "cannot look after an object of a tenant's");
                    }
                }
                let next = parts.system.now() + LOOK_MS;
                parts.hub.look_at.store(next, Relaxed);
                parts.system.wake_at(next);
            })),
            Err(at) if at > now && at < u64::MAX => parts.system.wake_at(at),
            Err(_) => {}
        }
    }

    /// Whether a connected peer has said that it is a hub.
    pub fn is_hub(&self, peer: Peer) -> bool {
        self.0.hub.claimants.lock().contains(&peer)
    }

    pub(crate) fn greet_as_hub(&self, peer: Peer) {
        if self.0.hub.policy.is_some() {
            self.0.peers.send(peer, &Frame::Hub(HubMessage::IsHub));
        }
    }

    /// Whether a peer's word of this object has to wait for [`want`](Self::want).
    pub(crate) fn may_be_stowed(&self, object: ObjectId) -> bool {
        self.0.objects.may_have_stowed() && self.0.objects.registry().get(object).is_none()
    }

    /// Brings an object back if it is stowed, and then deals with the frame that came for it.
    pub(crate) fn want(&self, object: ObjectId, frame: Option<(Peer, Frame, Permit)>) {
        let (wanted, has_worker) = &mut *self.0.hub.wanted.lock();
        if wanted.len() < MAX_WANTED {
            wanted.push_back((object, frame));
        }
        if !std::mem::replace(has_worker, true) {
            let kernel = self.clone();
            self.0.system.spawn(Box::new(move || kernel.find_wanted()));
        }
    }

    fn find_wanted(&self) {
        let next = || {
            let (wanted, has_worker) = &mut *self.0.hub.wanted.lock();
            *has_worker = !wanted.is_empty();
            wanted.pop_front()
        };
        while let Some((object, frame)) = next() {
            // One that is full must be known to be before it takes anything.
            let found =
                self.0.objects.find(object).and_then(|it| it.map(|slot| self.0.review(&slot, false)).transpose());
            if let Err(error) = found {
                tracing::warn!(%object, error = ?error.to_string(), "cannot bring a stowed object back");
            }
            frame.into_iter().for_each(|(peer, frame, permit)| self.dispatch(peer, frame, permit));
        }
    }

    pub(crate) fn on_hub_message(&self, peer: Peer, message: HubMessage) {
        match message {
            HubMessage::Ask(ask) => self.on_ask(peer, *ask),
            HubMessage::Answer(object, service, answer) => self.0.asks.receive((peer, object, service), answer),
            HubMessage::IsHub => {
                self.0.hub.claimants.lock().insert(peer);
                let mut hubs = self.0.hub.hubs.lock();
                if hubs.len() < MAX_HUBS {
                    hubs.insert(peer);
                }
            }
            HubMessage::Changed(object) if self.may_be_stowed(object) => self.want(object, None),
            HubMessage::Changed(_) => {}
        }
    }
}
