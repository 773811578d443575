//! One batch of work on one object: jobs, one flush, one commit, and then what follows from them.

use std::collections::BTreeMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use drp_core::codec::Bytes;
use drp_core::{Replica, Work};
use drp_protocol::{Action, Dormant, Input, Object, Verdict};
use tokio::sync::{OwnedMutexGuard, oneshot};

use super::{Around, Gauges, Job, Slot};
use crate::net::Ticket;
use crate::shared::{Shared, seed};
use crate::{Error, disk};

/// How long peers' messages leave an object alone after it failed to load or panicked.
const RETRY_MS: u64 = 10_000;
/// An object in memory, with what the node owes in answer to it.
pub(super) struct Loaded {
    pub object: Object,
    /// Numbers the tickets and the requests.
    next: u64,
    pub tickets: BTreeMap<u64, Ticket>,
    pub requests: BTreeMap<u64, oneshot::Sender<Result<u64, Error>>>,
    pub used_at: u64,
    pub counted: Work,
}

#[derive(Default)]
pub(super) struct State {
    pub loaded: Option<Box<Loaded>>,
    pub dormant: Option<Dormant>,
    pub removed: bool,
    pub timer: Option<u64>,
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

impl State {
    pub fn new(object: Option<Object>) -> Self {
        Self { loaded: object.map(|object| Loaded::new(object, Work::default(), 0)), ..Self::default() }
    }
}

/// Sole use of one object.
pub struct Turn {
    pub shared: Arc<Shared>,
    pub slot: Arc<Slot>,
    pub(super) state: OwnedMutexGuard<State>,
    /// Records to store with the object's own, by key.
    pub extra: BTreeMap<Vec<u8>, Bytes>,
    /// Whether the node was stopping when the present job began. One that has begun runs to its end.
    too_late: bool,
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
            self.state.retry_at = self.shared.clock.now() + RETRY_MS;
            self.wake_at(self.state.retry_at);
        }
    }
}

impl Turn {
    /// Blocks until the object is free.
    pub(super) fn begin(shared: &Arc<Shared>, slot: &Arc<Slot>) -> Self {
        Self::with(shared, slot, slot.state.clone().blocking_lock_owned())
    }

    /// None if the object is at work.
    pub(super) fn try_begin(shared: &Arc<Shared>, slot: &Arc<Slot>) -> Option<Self> {
        slot.state.clone().try_lock_owned().ok().map(|state| Self::with(shared, slot, state))
    }

    fn with(shared: &Arc<Shared>, slot: &Arc<Slot>, state: OwnedMutexGuard<State>) -> Self {
        Self {
            shared: shared.clone(),
            slot: slot.clone(),
            state,
            extra: BTreeMap::new(),
            too_late: shared.is_stopping(),
            meta_changed: false,
            subscription_changed: false,
            actions: Vec::new(),
        }
    }

    pub(super) fn take(shared: &Arc<Shared>, slot: &Arc<Slot>, jobs: Vec<Job>) {
        let turn = || {
            let (mut turn, mut replies) = (Self::begin(shared, slot), Vec::new());
            for job in jobs {
                turn.too_late = shared.is_stopping();
                match job {
                    Job::Run(work) => replies.push(work(&mut turn)),
                    Job::Input(input, _permit) => turn.on_input(input),
                    Job::Gossip { peer, bytes, ticket, permit: _permit } => turn.on_gossip(peer, bytes, ticket),
                    Job::Tick => turn.on_tick(),
                }
            }
            let stored = Self::finish(shared, &mut [&mut turn]);
            replies.into_iter().for_each(|reply| reply(stored.clone()));
        };
        if catch_unwind(AssertUnwindSafe(turn)).is_err() {
            tracing::error!(object = %slot.id, "a bug stopped the object; it will be loaded again from the store");
        }
    }

    fn load(&mut self) -> Result<&mut Loaded, Error> {
        if self.state.removed {
            return Err(Error::NotFound(format!("object {} was removed from this node", self.slot.id)));
        }
        let loaded = match self.state.loaded.take() {
            Some(loaded) => loaded,
            None => {
                let (shared, around) = (&self.shared, Around::of(&self.shared, &self.slot));
                let mut object = match Object::load(shared.identity.clone(), shared.config, seed()?, &around) {
                    Err(error @ drp_protocol::LoadError::Blueprint(id)) => {
                        return Err(shared.blueprint(id).err().unwrap_or_else(|| error.into()));
                    }
                    loaded => loaded?,
                };
                object.set_doubt(self.slot.meta.lock().doubt);
                self.state.dormant = None;
                // What loading executes is counted, but its vertices were admitted in an earlier run.
                let work = Work { admitted: object.replica().work().admitted, ..Work::default() };
                Loaded::new(object, work, shared.clock.now())
            }
        };
        Ok(self.state.loaded.insert(loaded))
    }

    pub(super) fn unload(&mut self) {
        for ticket in self.state.loaded.take().into_iter().flat_map(|loaded| loaded.tickets.into_values()) {
            self.shared.net.verdict(ticket, Verdict::Ignore);
        }
        *self.slot.gauges.lock() = Gauges::default();
    }

    /// The object for a local request, loaded if need be.
    pub fn object(&mut self) -> Result<(&mut Object, Around<'_>), Error> {
        if self.too_late {
            return Err(Error::stopping());
        }
        let now = self.shared.clock.now();
        self.load()?.used_at = now;
        let loaded = self.state.loaded.as_mut().ok_or_else(Error::stopping)?;
        Ok((&mut loaded.object, Around::of(&self.shared, &self.slot)))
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

    /// Lets writes go on without those that were removed.
    pub fn give_up_forgotten(&mut self) {
        self.meta_changed |= std::mem::take(&mut self.slot.meta.lock().forgotten) > 0;
    }

    /// Loads the object for a peer or a timer, unless that cannot work now.
    pub(super) fn awaken(&mut self) -> Option<&mut Loaded> {
        let now = self.shared.clock.now();
        if self.state.removed || self.shared.is_stopping() || self.shared.disk.health().is_err() {
            return None;
        }
        if now >= self.state.retry_at
            && let Err(error) = self.load().map(drop)
        {
            tracing::error!(object = %self.slot.id, error = ?error.to_string(), "cannot load the object");
            self.state.retry_at = now + RETRY_MS;
        }
        if self.state.loaded.is_none() {
            self.wake_at(self.state.retry_at);
        }
        self.state.loaded.as_deref_mut()
    }

    pub(super) fn handle(&mut self, input: impl FnOnce(&mut Loaded) -> Input) {
        let (shared, slot) = (self.shared.clone(), self.slot.clone());
        if let Some(loaded) = self.awaken() {
            let input = input(loaded);
            loaded.object.handle(input, &Around::of(&shared, &slot));
        }
    }

    /// What stands in for the object while it is not in memory.
    pub(super) fn dormant(&mut self) -> Option<&mut Dormant> {
        if self.state.loaded.is_none() && self.state.dormant.is_none() && !self.state.removed {
            let (status, shared) = (self.slot.meta.lock().resting?, &self.shared);
            self.state.dormant = Some(Dormant::new(status, shared.config, seed().ok()?, shared.clock.now()));
        }
        self.state.dormant.as_mut()
    }

    /// Starts a sync or a snapshot. The receiver gets its outcome.
    pub fn request(&mut self, input: fn(u64) -> Input) -> Result<oneshot::Receiver<Result<u64, Error>>, Error> {
        self.shared.disk.health()?;
        self.object()?;
        let (sender, receiver) = oneshot::channel();
        self.handle(|loaded| {
            let number = loaded.number();
            loaded.requests.insert(number, sender);
            input(number)
        });
        Ok(receiver)
    }

    pub(super) fn set_subscribed(&mut self, subscribed: bool, name: Option<String>) -> Result<(), Error> {
        if self.state.removed {
            return self.load().map(drop);
        }
        if let Some(name) = name {
            self.shared.objects.rename(self.slot.id, &name)?;
            self.slot.meta.lock().name = Some(name);
        }
        self.subscription_changed |= std::mem::replace(&mut self.slot.meta.lock().subscribed, subscribed) != subscribed;
        self.meta_changed = true;
        let now = self.shared.clock.now();
        self.state.loaded.iter_mut().for_each(|loaded| loaded.used_at = now);
        Ok(())
    }

    /// Deletes the object from the store. What earlier jobs of this turn wrote goes with it.
    pub fn remove(&mut self) -> Result<(), Error> {
        if !self.state.removed {
            // An object that cannot be loaded must still be removable.
            let last_seq = self.replica().map_or(0, |replica| replica.last_seq()).max(self.slot.meta.lock().forgotten);
            self.shared.disk.commit(disk::removal(self.slot.id, last_seq), true)?;
            self.unload();
            (self.state.removed, self.state.dormant) = (true, None);
            self.slot.leave_topic(&self.shared);
            self.slot.listeners.end();
            self.shared.objects.forget(self.slot.id);
        }
        Ok(())
    }
}
