//! One batch of work on one object: jobs, one flush, one commit, and then what follows from them.

use std::collections::BTreeMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use drp_core::codec::Bytes;
use drp_core::{Replica, Work};
use drp_protocol::{Action, Dormant, Input, Object, Verdict};
use futures::channel::oneshot;

use super::view::View;
use super::{Gauges, Job, Objects, Slot};
use crate::metrics::count;
use crate::platform::Judge;
use crate::{Error, disk, pages};

/// How long peers' messages leave an object alone after it failed to load or panicked.
const RETRY_MS: u64 = 10_000;
/// An object in memory, with what the node owes in answer to it.
pub(super) struct Loaded {
    pub object: Object,
    /// Numbers the tickets and the requests.
    next: u64,
    pub tickets: BTreeMap<u64, Judge>,
    pub requests: BTreeMap<u64, oneshot::Sender<Result<u64, Error>>>,
    pub used_at: u64,
    pub counted: Work,
}

/// What is in memory of an object, and when it next needs a turn.
#[derive(Default)]
pub(super) struct Residence {
    pub loaded: Option<Box<Loaded>>,
    pub dormant: Option<Dormant>,
    pub removed: bool,
    pub timer: Option<u64>,
    /// When it has to be loaded to drop an old epoch.
    pub past_expires: Option<u64>,
    retry_at: u64,
    /// When to look for peers next, and the gap before that.
    pub search: (u64, u64),
}

impl Loaded {
    fn new(object: Object, counted: Work, now: u64) -> Box<Self> {
        Box::new(Self { object, next: 0, tickets: BTreeMap::new(), requests: BTreeMap::new(), used_at: now, counted })
    }

    pub(super) fn number(&mut self) -> u64 {
        self.next += 1;
        self.next
    }
}

impl Residence {
    pub fn new(object: Option<Object>) -> Self {
        Self { loaded: object.map(|object| Loaded::new(object, Work::default(), 0)), ..Self::default() }
    }
}

/// Sole use of one object.
pub struct Turn {
    pub(super) objects: Arc<Objects>,
    pub slot: Arc<Slot>,
    pub(super) residence: Residence,
    /// Records to store with the object's own, by key.
    pub(super) extra: BTreeMap<Vec<u8>, Bytes>,
    /// Whether the node was stopping when the present job began. One that has begun runs to its end.
    too_late: bool,
    /// Whether its timer was among the jobs.
    pub(super) is_timed: bool,
    /// Whether it has made updates for watchers.
    pub(super) has_refreshed: bool,
    pub(super) meta_changed: bool,
    /// Whether the object left or joined its topic, which is done once that is stored.
    pub(super) subscription_changed: bool,
    pub(super) actions: Vec<Action>,
}

impl Drop for Turn {
    fn drop(&mut self) {
        // After a panic the object may be anything, but its records are whole.
        if std::thread::panicking() {
            self.unload();
            self.residence.retry_at = self.objects.system.now() + RETRY_MS;
            self.wake_at(self.residence.retry_at);
        }
        self.slot.check_in(std::mem::take(&mut self.residence));
    }
}

impl Turn {
    /// None if the object is at work and the caller does not `wait`.
    pub(super) fn begin(objects: &Arc<Objects>, slot: &Arc<Slot>, wait: bool) -> Option<Self> {
        Some(Self {
            residence: slot.check_out(wait)?,
            objects: objects.clone(),
            slot: slot.clone(),
            extra: BTreeMap::new(),
            too_late: objects.is_stopping(),
            is_timed: false,
            has_refreshed: false,
            meta_changed: false,
            subscription_changed: false,
            actions: Vec::new(),
        })
    }

    /// A whole turn on the caller's thread, for one piece of work.
    pub fn alone<T>(
        objects: &Arc<Objects>,
        slot: &Arc<Slot>,
        work: impl FnOnce(&mut Self) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let mut turn = Self::begin(objects, slot, true).ok_or_else(Error::stopping)?;
        let result = work(&mut turn);
        Self::finish(objects, &mut [&mut turn]).and(result)
    }

    pub(super) fn take(objects: &Arc<Objects>, slot: &Arc<Slot>, jobs: Vec<Job>) {
        let turn = || {
            let Some(mut turn) = Self::begin(objects, slot, true) else { return };
            let mut replies = Vec::new();
            for job in jobs {
                turn.too_late = objects.is_stopping();
                match job {
                    Job::Run(work) => replies.push(work(&mut turn)),
                    Job::Input(input, _permit) => turn.on_input(input),
                    Job::Gossip { peer, bytes, judge, permit: _permit } => turn.on_gossip(peer, bytes, judge),
                    Job::Tick => turn.on_tick(),
                }
            }
            let stored = Self::finish(objects, &mut [&mut turn]);
            replies.into_iter().for_each(|reply| reply(stored.clone()));
        };
        if catch_unwind(AssertUnwindSafe(turn)).is_err() {
            count(&objects.counters.failures, 1);
            slot.listeners.recover();
            tracing::error!(object = %slot.id, "a bug stopped the object; it will be loaded again from the store");
        }
    }

    fn load(&mut self) -> Result<&mut Loaded, Error> {
        if self.residence.removed {
            return Err(Error::NotFound(format!("object {} was removed from this node", self.slot.id)));
        }
        let loaded = match self.residence.loaded.take() {
            Some(loaded) => loaded,
            None => {
                let (objects, node) = (&self.objects, View::of(&self.objects, &self.slot));
                let mut object =
                    match Object::load(objects.identity.clone(), objects.config, objects.system.seed()?, &node) {
                        Err(error @ drp_protocol::LoadError::Blueprint(id)) => {
                            return Err(objects.blueprints.load(id).err().unwrap_or_else(|| error.into()));
                        }
                        loaded => loaded?,
                    };
                object.set_doubt(self.slot.meta.lock().doubt);
                self.slot.listeners.feeds().iter().for_each(|feed| feed.source.lock().resume(object.replica_mut()));
                self.residence.dormant = None;
                count(&objects.counters.loads, 1);
                // What loading executes is counted, but its vertices were admitted in an earlier run.
                let work = Work { admitted: object.replica().work().admitted, ..Work::default() };
                Loaded::new(object, work, objects.system.now())
            }
        };
        Ok(self.residence.loaded.insert(loaded))
    }

    pub(super) fn unload(&mut self) {
        let judges = self.residence.loaded.take().into_iter().flat_map(|loaded| loaded.tickets.into_values());
        judges.for_each(|judge| judge(Verdict::Ignore));
        *self.slot.gauges.lock() = Gauges::default();
    }

    /// The object for a local request, loaded if need be.
    pub fn object(&mut self) -> Result<(&mut Object, View<'_>), Error> {
        if self.too_late {
            return Err(Error::stopping());
        }
        let now = self.objects.system.now();
        self.load()?.used_at = now;
        let loaded = self.residence.loaded.as_mut().ok_or_else(Error::stopping)?;
        Ok((&mut loaded.object, View::of(&self.objects, &self.slot)))
    }

    pub fn replica(&mut self) -> Result<&mut Replica, Error> {
        self.object().map(|(object, _)| object.replica_mut())
    }

    /// The replica for a write, unless that is known to fork this node's chain.
    pub fn writer(&mut self) -> Result<&mut Replica, Error> {
        let forgotten = self.slot.meta.lock().forgotten;
        let (object, _) = self.object()?;
        if object.doubt().unreconciled && object.replica().last_seq() < forgotten {
            return Err(Error::Conflict(
                "this copy lacks writes that this node made before it removed the object, so a new one would fork its \
                 chain; sync with a peer first, or give them up with `drp resend --discard`"
                    .into(),
            ));
        }
        Ok(object.replica_mut())
    }

    /// The time for a write to claim.
    pub fn wall(&self) -> u64 {
        self.objects.system.wall()
    }

    /// Stores a record of the node's in the same commit as the object's own.
    pub fn put(&mut self, key: Vec<u8>, value: Bytes) {
        self.extra.insert(key, value);
    }

    /// Reads such a record, as this turn leaves it.
    pub fn get(&self, key: &[u8]) -> Result<Option<Bytes>, Error> {
        self.extra.get(key).map_or_else(|| Ok(self.objects.disk.bytes(key)?.map(Into::into)), |it| Ok(Some(it.clone())))
    }

    /// Lets writes go on without those that were removed.
    pub fn give_up_forgotten(&mut self) {
        self.meta_changed |= std::mem::take(&mut self.slot.meta.lock().forgotten) > 0;
    }

    /// Loads the object for a peer or a timer, unless that cannot work now.
    pub(super) fn awaken(&mut self) -> Option<&mut Loaded> {
        let now = self.objects.system.now();
        if self.residence.removed || self.objects.is_stopping() || self.objects.disk.storage().health().is_err() {
            return None;
        }
        if now >= self.residence.retry_at
            && let Err(error) = self.load().map(drop)
        {
            tracing::error!(object = %self.slot.id, error = ?error.to_string(), "cannot load the object");
            count(&self.objects.counters.failures, 1);
            self.residence.retry_at = now + RETRY_MS;
        }
        if self.residence.loaded.is_none() {
            self.wake_at(self.residence.retry_at);
        }
        self.residence.loaded.as_deref_mut()
    }

    pub(super) fn handle(&mut self, input: impl FnOnce(&mut Loaded) -> Input) {
        let (objects, slot) = (self.objects.clone(), self.slot.clone());
        if let Some(loaded) = self.awaken() {
            let input = input(loaded);
            loaded.object.handle(input, &View::of(&objects, &slot));
        }
    }

    /// What stands in for the object while it is not in memory.
    pub(super) fn dormant(&mut self) -> Option<&mut Dormant> {
        if self.residence.loaded.is_none() && self.residence.dormant.is_none() && !self.residence.removed {
            let (status, objects) = (self.slot.meta.lock().resting?, &self.objects);
            self.residence.dormant =
                Some(Dormant::new(status, objects.config, objects.system.seed().ok()?, objects.system.now()));
        }
        self.residence.dormant.as_mut()
    }

    /// Starts a sync or a snapshot. The receiver gets its outcome.
    pub fn request(&mut self, input: fn(u64) -> Input) -> Result<oneshot::Receiver<Result<u64, Error>>, Error> {
        self.objects.disk.storage().health()?;
        self.object()?;
        let (sender, receiver) = oneshot::channel();
        self.handle(|loaded| {
            let number = loaded.number();
            loaded.requests.insert(number, sender);
            input(number)
        });
        Ok(receiver)
    }

    /// Starts or stops replicating, durably, and sets the local name if one is given.
    pub fn set_subscribed(&mut self, subscribed: bool, name: Option<String>) -> Result<(), Error> {
        if self.residence.removed {
            return self.load().map(drop);
        }
        if let Some(name) = name {
            self.objects.registry.rename(self.slot.id, &name)?;
            self.slot.meta.lock().name = Some(name);
        }
        self.subscription_changed |= std::mem::replace(&mut self.slot.meta.lock().subscribed, subscribed) != subscribed;
        self.meta_changed = true;
        let now = self.objects.system.now();
        self.residence.loaded.iter_mut().for_each(|loaded| loaded.used_at = now);
        Ok(())
    }

    /// Deletes the object from the store. What earlier jobs of this turn wrote goes with it.
    pub fn remove(&mut self) -> Result<(), Error> {
        if !self.residence.removed {
            // An object that cannot be loaded must still be removable.
            let last_seq = self.replica().map_or(0, |replica| replica.last_seq()).max(self.slot.meta.lock().forgotten);
            let ops = disk::removal(self.slot.id, last_seq).into_iter().chain(pages::removal(&self.slot.space.name()));
            self.objects.disk.commit(ops.collect(), true)?;
            self.unload();
            (self.residence.removed, self.residence.dormant) = (true, None);
            self.objects.set_on_topic(&self.slot, false);
            self.slot.listeners.end();
            self.objects.registry.forget(self.slot.id);
        }
        Ok(())
    }
}
