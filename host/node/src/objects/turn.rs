//! One batch of work on one object: jobs, one flush, one commit, and then what follows from them.

use std::collections::BTreeMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use drp_core::codec::Bytes;
use drp_core::{BlueprintId, Lookup, ObjectId, Replica, Work};
use drp_protocol::{Action, Dormant, Frame, Input, Message, Object, Peer, Record, ShelfError, Surroundings, Verdict};
use tokio::sync::{OwnedMutexGuard, oneshot};

use super::slot::{Gauges, Job, Slot};
use crate::Error;
use crate::disk::{self, Table};
use crate::library::lookup;
use crate::metrics::count;
use crate::net::Ticket;
use crate::shared::{Shared, seed};
use crate::store::Op;

/// How long peers' messages leave an object alone after it failed to load or panicked.
const RETRY_MS: u64 = 10_000;
/// An object without peers looks for some after the first of these, doubling up to the second. One that has peers
/// looks at the second, in case they are only a part of its network.
const SEARCH_MS: (u64, u64) = (2000, 600_000);

/// An object in memory, with what the node owes in answer to it.
pub(super) struct Loaded {
    pub object: Object,
    /// Numbers the tickets and the requests.
    next: u64,
    pub tickets: BTreeMap<u64, Ticket>,
    pub requests: BTreeMap<u64, oneshot::Sender<Result<u64, Error>>>,
    pub used_at: u64,
    counted: Work,
}

#[derive(Default)]
pub(super) struct State {
    pub loaded: Option<Box<Loaded>>,
    dormant: Option<Dormant>,
    removed: bool,
    timer: Option<u64>,
    retry_at: u64,
    /// When to look for peers next, and the gap before that.
    search: (u64, u64),
}

impl Loaded {
    fn new(object: Object, counted: Work, now: u64) -> Box<Self> {
        Box::new(Self { object, next: 0, tickets: BTreeMap::new(), requests: BTreeMap::new(), used_at: now, counted })
    }

    fn number(&mut self) -> u64 {
        self.next += 1;
        self.next
    }
}

impl State {
    pub fn new(object: Option<Object>) -> Self {
        Self { loaded: object.map(|object| Loaded::new(object, Work::default(), 0)), ..Self::default() }
    }
}

/// The node, as one object sees it.
pub struct Around<'a> {
    shared: &'a Shared,
    object: ObjectId,
    subscribed: bool,
}

impl<'a> Around<'a> {
    /// Without peers.
    pub fn new(shared: &'a Shared, object: ObjectId) -> Self {
        Self { shared, object, subscribed: false }
    }

    fn of(shared: &'a Shared, slot: &Slot) -> Self {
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

/// Sole use of one object.
pub struct Turn {
    pub shared: Arc<Shared>,
    pub slot: Arc<Slot>,
    pub(super) state: OwnedMutexGuard<State>,
    /// Records to store with the object's own, by key.
    pub extra: BTreeMap<Vec<u8>, Bytes>,
    /// Whether the node was stopping when the present job began. One that has begun runs to its end.
    too_late: bool,
    meta_changed: bool,
    /// Whether the object left or joined its topic, which is done once that is stored.
    subscription_changed: bool,
    actions: Vec<Action>,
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
                object.set_wary(self.slot.meta.lock().wary);
                self.state.dormant = None;
                // What loading executes is counted, but its vertices were admitted in an earlier run.
                let work = Work { admitted: object.replica().work().admitted, ..Work::default() };
                Loaded::new(object, work, shared.clock.now())
            }
        };
        Ok(self.state.loaded.insert(loaded))
    }

    fn unload(&mut self) {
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
        if object.is_wary() && object.replica().last_seq() < forgotten {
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
    fn awaken(&mut self) -> Option<&mut Loaded> {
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

    fn handle(&mut self, input: impl FnOnce(&mut Loaded) -> Input) {
        let (shared, slot) = (self.shared.clone(), self.slot.clone());
        if let Some(loaded) = self.awaken() {
            let input = input(loaded);
            loaded.object.handle(input, &Around::of(&shared, &slot));
        }
    }

    /// What stands in for the object while it is not in memory.
    fn dormant(&mut self) -> Option<&mut Dormant> {
        if self.state.loaded.is_none() && self.state.dormant.is_none() && !self.state.removed {
            let (status, shared) = (self.slot.meta.lock().resting?, &self.shared);
            self.state.dormant = Some(Dormant::new(status, shared.config, seed().ok()?, shared.clock.now()));
        }
        self.state.dormant.as_mut()
    }

    fn send(&self, peer: Peer, message: Message) {
        self.shared.send(peer, &Frame::Object(self.slot.id, message));
    }

    fn on_input(&mut self, input: Input) {
        if matches!(input, Input::Message(peer, _) if !self.shared.allows(peer)) {
            return;
        }
        let answer = match (self.dormant(), &input) {
            (Some(dormant), Input::Joined(peer)) => Some(Some((*peer, dormant.hello()))),
            (Some(dormant), Input::Message(peer, message)) => {
                dormant.handle(message).map(|answer| answer.map(|answer| (*peer, answer)))
            }
            (Some(_), Input::Left(_)) => Some(None),
            _ => None,
        };
        match answer {
            Some(answer) => answer.into_iter().for_each(|(peer, message)| self.send(peer, message)),
            None => self.handle(|_| input),
        }
    }

    fn on_gossip(&mut self, peer: Peer, bytes: Vec<u8>, ticket: Ticket) {
        if !self.shared.allows(peer) || self.awaken().is_none() {
            return self.shared.net.verdict(ticket, Verdict::Ignore);
        }
        self.handle(|loaded| {
            let number = loaded.number();
            loaded.tickets.insert(number, ticket);
            Input::Gossip { peer, bytes: bytes.into(), ticket: number }
        });
    }

    fn on_tick(&mut self) {
        self.state.timer = None;
        let (shared, slot) = (self.shared.clone(), self.slot.clone());
        let (around, now) = (Around::of(&shared, &slot), shared.clock.now());
        if let Some(dormant) = self.dormant() {
            let (peers, hello) = (dormant.poll(|| around.peers(), now), dormant.hello());
            peers.into_iter().for_each(|peer| self.send(peer, hello.clone()));
        } else {
            self.awaken();
        }
        let (at, gap) = self.state.search;
        if around.subscribed && now >= at {
            let lonely = around.peers().is_empty();
            if at > 0 || lonely {
                shared.net.find_providers(slot.id.0);
            }
            let gap = if lonely { (2 * gap).clamp(SEARCH_MS.0, SEARCH_MS.1) } else { 0 };
            self.state.search = (now + if lonely { gap } else { SEARCH_MS.1 }, gap);
        } else if gap == 0 && at > now + SEARCH_MS.0 && around.peers().is_empty() {
            self.state.search.0 = now;
        }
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
            self.slot.end_events();
            self.shared.objects.forget(self.slot.id);
        }
        Ok(())
    }

    /// Flushes these objects, stores all that they wrote in one commit, and then acts on it.
    pub(super) fn finish(shared: &Shared, turns: &mut [&mut Self]) -> Result<(), Error> {
        let (mut ops, mut durable) = (Vec::new(), false);
        for turn in turns.iter_mut().filter(|turn| !turn.state.removed) {
            durable |= turn.flush(&mut ops);
        }
        count(&shared.counters.commits, u64::from(!ops.is_empty()));
        let stored = shared.disk.commit(ops, durable);
        for turn in turns {
            match &stored {
                Ok(()) => turn.conclude(),
                // What is in memory is ahead of the disk, and nothing may be built on it.
                Err(error) => {
                    tracing::error!(object = %turn.slot.id, error = ?error.to_string(), "cannot store the object");
                    let requests = turn.state.loaded.iter_mut().flat_map(|it| std::mem::take(&mut it.requests));
                    requests.for_each(|(_, request)| drop(request.send(Err(error.clone()))));
                    turn.unload();
                }
            }
        }
        stored
    }

    /// Adds this turn's writes to `ops`, and says whether they must be durable.
    fn flush(&mut self, ops: &mut Vec<Op>) -> bool {
        let (shared, id) = (&self.shared, self.slot.id);
        let (mut durable, mut save_meta) = (self.meta_changed, self.meta_changed);
        let state = &mut *self.state;
        if let Some(Loaded { object, used_at, .. }) = state.loaded.as_deref_mut() {
            let idle = shared.clock.now() >= *used_at + shared.idle_ms;
            if shared.is_stopping() || (idle && object.dormant().is_some()) {
                object.save();
            }
            let output = object.flush(&Around::of(shared, &self.slot));
            let changed = output.actions.iter().any(|action| matches!(action, Action::Changed));
            *used_at = if changed { shared.clock.now() } else { *used_at };
            state.dormant = (shared.is_stopping() || (idle && !changed)).then(|| object.dormant()).flatten();
            let mut meta = self.slot.meta.lock();
            meta.follow(object);
            save_meta |= std::mem::replace(&mut meta.wary, object.is_wary()) != object.is_wary();
            if state.dormant.is_some() || !output.writes.is_empty() {
                let resting = state.dormant.as_ref().map(Dormant::status);
                save_meta |= std::mem::replace(&mut meta.resting, resting) != resting;
            }
            ops.extend(output.writes.into_iter().map(|write| disk::record_op(id, write)));
            (durable, self.actions) = (durable || output.durable, output.actions);
        }
        ops.extend(std::mem::take(&mut self.extra).into_iter().map(|(key, value)| Op::Put(key, value)));
        ops.extend(save_meta.then(|| Table::Object.put(id.0, &self.slot.meta())));
        durable
    }

    fn conclude(&mut self) {
        match (self.subscription_changed && !self.state.removed, self.slot.is_subscribed()) {
            (true, true) => {
                self.slot.join_topic(&self.shared);
                self.wake_at(0);
            }
            (true, false) => self.slot.leave_topic(&self.shared),
            (false, _) => {}
        }
        for action in std::mem::take(&mut self.actions) {
            self.act(action);
        }
        self.measure();
        if self.state.dormant.is_some() || self.shared.is_stopping() {
            self.unload();
        }
        let subscribed = self.slot.is_subscribed();
        let deadline = match self.state.loaded.as_deref() {
            Some(Loaded { object, used_at, .. }) => {
                let idle_at = Some(used_at + self.shared.idle_ms).filter(|at| *at > self.shared.clock.now());
                Some(idle_at.map_or(object.deadline(), |at| at.min(object.deadline())))
            }
            None => self.dormant().filter(|_| subscribed).map(|dormant| dormant.deadline()),
        };
        deadline.into_iter().for_each(|at| self.wake_at(at));
    }

    /// A later deadline leaves the timer alone: the tick finds nothing to do, and sets it again.
    fn wake_at(&mut self, at: u64) {
        if self.state.timer.is_none_or(|timer| at < timer) {
            self.shared.clock.set(self.slot.id, self.state.timer.replace(at).unwrap_or(0), at);
        }
    }

    fn measure(&mut self) {
        let Some(Loaded { object, counted, .. }) = self.state.loaded.as_deref_mut() else { return };
        let (replica, counters) = (object.replica(), &self.shared.counters);
        let (work, before) = (replica.work(), std::mem::replace(counted, replica.work()));
        count(&counters.admitted, work.admitted.saturating_sub(before.admitted));
        count(&counters.executed, work.executed.saturating_sub(before.executed));
        count(&counters.reused, work.reused.saturating_sub(before.reused));
        count(&counters.undone, work.undone.saturating_sub(before.undone));
        count(&counters.fuel, work.fuel.saturating_sub(before.fuel));
        let unfinal = if replica.trust().keepers.is_empty() { 0 } else { replica.held_count() as u64 };
        let mut gauges = self.slot.gauges.lock();
        *gauges = Gauges {
            loaded: true,
            paused: object.paused().is_some(),
            pending: replica.pending_count() as u64,
            unfinal,
            unfinal_since: (unfinal > 0).then(|| gauges.unfinal_since.unwrap_or_else(|| self.shared.clock.now())),
            download: object.download(),
        };
    }
}
