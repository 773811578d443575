//! The objects that a node holds.
//!
//! Each has a [`Slot`] with a queue of jobs. A worker takes all that is queued as one [`Turn`]: it runs the jobs, executes
//! and signs once, commits once, and only then answers and tells peers. So nothing leaves the node that a crash could
//! take back.

mod actions;
mod feed;
mod finish;
mod inputs;
mod listeners;
mod past;
mod queries;
mod registry;
mod signals;
mod slot;
mod source;
mod stow;
mod turn;
mod view;

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use drp_core::{Genesis, Identity, Replica};
use drp_protocol::{Config, Doubt, Input, Object};
use futures::future::join_all;
use parking_lot::Mutex;

pub use self::feed::Reader;
use self::queries::Queries;
pub use self::queries::Query;
pub use self::registry::{MAX_OBJECTS, Registry};
pub use self::signals::Transaction;
pub use self::slot::{Gauges, Job, Slot};
pub use self::turn::Turn;
use crate::blueprints::Blueprints;
use crate::disk::{Disk, Meta, Table};
use crate::fetch::{Fetches, result_of};
use crate::metrics::Counters;
use crate::pages::{Space, Spaces};
use crate::peers::Peers;
use crate::platform::{Platform, System};
use crate::{Error, ObjectId, Settings};

/// The turns before a worker is offered to other objects.
const MAX_TURNS: usize = 16;
/// The local requests that may wait for one object. Peers' messages are bounded by their permits.
const MAX_WAITING: usize = 65_536;

pub struct Objects {
    identity: Identity,
    config: Config,
    /// How long an unused object stays in memory.
    idle_ms: u64,
    system: Arc<dyn System>,
    disk: Disk,
    peers: Arc<Peers>,
    blueprints: Arc<Blueprints>,
    fetches: Arc<Fetches>,
    counters: Arc<Counters>,
    spaces: Spaces,

    queries: Queries,
    registry: Registry,
    stowing: stow::Stowing,
    /// Each object has at most one.
    timers: Mutex<BTreeSet<(u64, ObjectId)>>,
    stopping: AtomicBool,
}

/// An object that is new to this node, with the space that its pages are in.
pub struct Unstored {
    pub object: Object,
    pub space: Space,
}

/// Whether [`Objects::add`] took the object.
pub enum Added {
    New(Arc<Slot>),
    /// The node holds it already.
    Held(Arc<Slot>),
}

impl Objects {
    pub fn open(
        platform: &Platform,
        settings: &Settings,
        (peers, blueprints, fetches): (Arc<Peers>, Arc<Blueprints>, Arc<Fetches>),
        counters: Arc<Counters>,
    ) -> Result<Self, Error> {
        let spaces = Spaces::new(platform.disk.clone(), platform.system.clone(), settings.cache_bytes);
        Ok(Self {
            identity: settings.identity.clone(),
            config: settings.config,
            idle_ms: settings.idle_ms,
            system: platform.system.clone(),
            disk: platform.disk.clone(),
            peers,
            blueprints,
            fetches,
            counters,
            registry: Registry::open(&platform.disk, &spaces)?,
            stowing: stow::Stowing::open(&platform.disk)?,
            spaces,
            queries: Queries::new(settings.query_fuel),
            timers: Mutex::default(),
            stopping: AtomicBool::new(false),
        })
    }

    pub fn registry(&self) -> &Registry {
        &self.registry
    }

    pub fn spaces(&self) -> &Spaces {
        &self.spaces
    }

    pub fn identity(&self) -> &Identity {
        &self.identity
    }

    pub fn idle_ms(&self) -> u64 {
        self.idle_ms
    }

    pub fn config(&self) -> Config {
        self.config
    }

    /// Queues a job, and gets a worker for the object unless it has one.
    pub fn post(self: &Arc<Self>, slot: &Arc<Slot>, job: Job) {
        if slot.push(job) {
            self.schedule(slot.clone());
        }
    }

    fn schedule(self: &Arc<Self>, slot: Arc<Slot>) {
        let objects = self.clone();
        self.system.spawn(Box::new(move || {
            for _ in 0..MAX_TURNS {
                let Some(jobs) = slot.take_jobs() else { return };
                Turn::take(&objects, &slot, jobs);
            }
            objects.schedule(slot);
        }));
    }

    /// Queues a local request, unless too many are waiting.
    fn request(self: &Arc<Self>, slot: &Arc<Slot>, job: Job) -> Result<(), Error> {
        if slot.waiting() >= MAX_WAITING {
            return Err(Error::Unavailable(format!("{MAX_WAITING} requests are waiting for the object; try later")));
        }
        self.post(slot, job);
        Ok(())
    }

    /// Runs `work` in the object's next turn, and returns once that turn is stored.
    pub async fn run<T: Send + 'static>(
        self: &Arc<Self>,
        slot: &Arc<Slot>,
        work: impl FnOnce(&mut Turn) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        let (job, replied) = Job::request(work);
        self.request(slot, job)?;
        replied.await.map_err(|_| Error::cut_short())?
    }

    /// Runs `create` for an object that is not stored yet. It blocks.
    pub fn begin(&self, genesis: Genesis) -> Result<Unstored, Error> {
        let (program, space) = (self.blueprints.load(genesis.blueprint)?, self.spaces.fresh()?);
        self.begin_with(Replica::new(genesis, self.identity.clone(), program)?.with_pages(space.pages.clone()), space)
    }

    /// Keeps the blueprint of a replica that has got as far as this. It blocks.
    pub fn begin_with(&self, replica: Replica, space: Space) -> Result<Unstored, Error> {
        self.blueprints.adopt(replica.program().id())?;
        Ok(Unstored { object: Object::create(replica, self.config, self.system.seed()?, self.system.now()), space })
    }

    /// Stores an object that is new to this node, and subscribes to it. It is a `copy` if it has had a life elsewhere.
    pub async fn add(self: &Arc<Self>, new: Unstored, copy: bool, name: Option<String>) -> Result<Added, Error> {
        let Unstored { mut object, space } = new;
        let (id, disk) = (object.replica().id(), self.disk.clone());
        // Asked first, so that a removal that is under way has left its record by the time that is read.
        let objects = self.clone();
        if let Some(held) = self.system.run(move || objects.find(id)).await? {
            return Ok(Added::Held(held));
        }
        let read = move || Ok((disk.get::<u64>(Table::Removed, id.0)?, disk.get::<u64>(Table::Node, "restored")?));
        let (removed, restored_at) = self.system.run(read).await?;
        let genesis = object.replica().genesis();
        let was_here = removed.is_some()
            || genesis.creator == self.identity.author()
            || restored_at.is_some_and(|at| genesis.time < at);
        object.set_doubt(Doubt { unreconciled: copy, restored: copy && was_here });
        let meta = Meta::new(&object, space.name(), name, removed.unwrap_or(0));
        let slot = Arc::new(Slot::new(id, meta, space, Some(object)));
        if let Some(held) = self.registry.add(&slot)? {
            return Ok(Added::Held(held));
        }
        slot.space.keep();
        // The caller may go away, and the object must then still be either whole or absent.
        let store = |done: crate::fetch::Done<()>| {
            let job = move |turn: &mut Turn| -> slot::After {
                let (objects, subscribed) = (turn.objects.clone(), turn.set_subscribed(true, None));
                Box::new(move |stored| done(subscribed.and(stored).inspect_err(|_| objects.registry.forget(id))))
            };
            self.post(&slot, Job::Run(Box::new(job)));
        };
        result_of(store).await.map(|()| Added::New(slot))
    }

    /// Takes up replicating the objects that were subscribed when the node last ran.
    pub fn resume(self: &Arc<Self>) {
        for slot in self.registry.all().into_iter().filter(|slot| slot.is_subscribed()) {
            self.set_on_topic(&slot, true);
            self.post(&slot, Job::Tick);
        }
    }

    fn set_on_topic(self: &Arc<Self>, slot: &Arc<Slot>, on: bool) {
        self.peers.network().set_subscribed(slot.id, on);
        self.peers.network().set_provided(slot.id.0, on);
        let input = if on { Input::Joined } else { Input::Left };
        self.peers.of(slot.id).into_iter().for_each(|peer| self.post(slot, Job::Input(input(peer), None)));
    }

    fn move_timer(&self, object: ObjectId, old: Option<u64>, at: u64) {
        let mut timers = self.timers.lock();
        old.map(|old| timers.remove(&(old, object)));
        timers.insert((at, object));
        self.system.wake_at(at);
    }

    /// Gives each object whose timer is due a turn.
    pub fn tick(self: &Arc<Self>) {
        let due = {
            let mut timers = self.timers.lock();
            let later = timers.split_off(&(self.system.now() + 1, ObjectId::default()));
            later.first().into_iter().for_each(|(at, _)| self.system.wake_at(*at));
            std::mem::replace(&mut *timers, later)
        };
        due.into_iter().filter_map(|(_, id)| self.registry.get(id)).for_each(|slot| self.post(&slot, Job::Tick));
    }

    pub fn is_stopping(&self) -> bool {
        self.stopping.load(Relaxed)
    }

    /// Finishes the work under way and saves checkpoints. Every request fails from then on.
    pub async fn stop(self: &Arc<Self>) -> Result<(), Error> {
        self.stopping.store(true, Relaxed);
        let slots = self.registry.all();
        // A turn that ends while the node is stopping puts its object away.
        let saved = join_all(slots.iter().map(|slot| self.run(slot, |_| Ok(())))).await;
        slots.iter().for_each(|slot| slot.listeners.end());
        let disk = self.disk.clone();
        let synced = self.system.run(move || disk.commit(Vec::new(), true)).await;
        saved.into_iter().chain([synced]).collect()
    }
}
