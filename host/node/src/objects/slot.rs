//! One object's place in the node, whether or not it is in memory.

use std::collections::VecDeque;
use std::sync::Arc;

use drp_core::codec::{DecodeError, Reader, Wire};
use drp_core::{BlueprintId, ObjectId};
use drp_protocol::{Doubt, Input, Object, Peer, Status};
use parking_lot::Mutex;
use tokio::sync::oneshot;

use super::listeners::Listeners;
use super::turn::{State, Turn};
use crate::Error;
use crate::net::{Permit, Ticket};
use crate::shared::Shared;

/// The jobs in one turn, and the turns before the thread is offered to other objects.
const MAX_TURN: (usize, usize) = (1024, 16);
/// The local requests that may wait for one object. Peers' messages are bounded by their permits.
const MAX_WAITING: usize = 65_536;

/// What is stored of an object beside its records, so that it can be listed and kept in step without being loaded.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Meta {
    pub name: Option<String>,
    pub subscribed: bool,
    pub blueprint: BlueprintId,
    pub vertices: u64,
    pub epoch: u64,
    /// Present while the object has nothing under way and has not changed since the fields above were written.
    pub resting: Option<Status>,
    pub doubt: Doubt,
    /// How far this node's chain had got when the object was last removed from it.
    pub forgotten: u64,
}
impl Wire for Meta {
    fn write(&self, out: &mut Vec<u8>) {
        self.name.write(out);
        (self.subscribed, (self.blueprint, (self.vertices, (self.epoch, self.resting)))).write(out);
        (self.doubt.unreconciled, (self.forgotten, self.doubt.restored)).write(out);
    }

    fn read(from: &mut Reader<'_>) -> Result<Self, DecodeError> {
        let (name, (subscribed, (blueprint, (vertices, (epoch, resting))))) = from.get()?;
        let (unreconciled, forgotten) = from.get()?;
        // A record that ends here does not tell a restored copy from an imported one.
        let restored = if from.rest().is_empty() { unreconciled } else { from.get()? };
        let doubt = Doubt { unreconciled, restored };
        Ok(Self { name, subscribed, blueprint, vertices, epoch, resting, doubt, forgotten })
    }
}

impl Meta {
    pub fn new(object: &Object, name: Option<String>, forgotten: u64) -> Self {
        let mut meta = Self {
            name,
            subscribed: false,
            blueprint: BlueprintId::default(),
            vertices: 0,
            epoch: 0,
            resting: None,
            doubt: object.doubt(),
            forgotten,
        };
        meta.follow(object);
        meta
    }

    pub fn follow(&mut self, object: &Object) {
        let replica = object.replica();
        (self.blueprint, self.vertices, self.epoch) =
            (replica.program().id(), object.vertex_count(), replica.trust().epoch);
    }
}

/// A loaded object's present levels.
#[derive(Clone, Copy, Default)]
pub struct Gauges {
    pub loaded: bool,
    pub paused: bool,
    pub pending: u64,
    pub unfinal: u64,
    pub unfinal_since: Option<u64>,
    /// The snapshot chunks received and expected.
    pub download: Option<(usize, usize)>,
}

/// Called with the outcome of the turn's commit.
pub type After = Box<dyn FnOnce(Result<(), Error>) + Send>;

pub enum Job {
    /// The permit holds a peer's message against its budget until it is dealt with.
    Input(Input, Option<Permit>),
    Gossip {
        peer: Peer,
        bytes: Vec<u8>,
        ticket: Ticket,
        permit: Permit,
    },
    Run(Box<dyn FnOnce(&mut Turn) -> After + Send>),
    Tick,
}

impl Job {
    /// A job that is skipped if nobody waits for its result by then.
    pub fn request<T: Send + 'static>(
        work: impl FnOnce(&mut Turn) -> Result<T, Error> + Send + 'static,
    ) -> (Self, oneshot::Receiver<Result<T, Error>>) {
        let (reply, replied) = oneshot::channel();
        let job = move |turn: &mut Turn| -> After {
            let result = if reply.is_closed() { Err(Error::stopping()) } else { work(turn) };
            Box::new(move |stored| drop(reply.send(result.and_then(|value| stored.map(|()| value)))))
        };
        (Self::Run(Box::new(job)), replied)
    }
}

#[derive(Default)]
struct Mailbox {
    jobs: VecDeque<Job>,
    running: bool,
}

pub struct Slot {
    pub id: ObjectId,
    pub(super) meta: Mutex<Meta>,
    pub(super) gauges: Mutex<Gauges>,
    pub(super) state: Arc<tokio::sync::Mutex<State>>,
    /// Lets one of its writes at a time take a thread to wait for other objects.
    pub(super) signalling: Arc<tokio::sync::Mutex<()>>,
    mailbox: Mutex<Mailbox>,
    pub listeners: Listeners,
}

impl Slot {
    pub(super) fn new(id: ObjectId, meta: Meta, object: Option<Object>) -> Self {
        Self {
            id,
            meta: Mutex::new(meta),
            gauges: Mutex::default(),
            state: Arc::new(State::new(object).into()),
            signalling: Arc::default(),
            mailbox: Mutex::default(),
            listeners: Listeners::default(),
        }
    }

    pub fn meta(&self) -> Meta {
        self.meta.lock().clone()
    }

    pub fn gauges(&self) -> Gauges {
        *self.gauges.lock()
    }

    pub fn is_subscribed(&self) -> bool {
        self.meta.lock().subscribed
    }

    pub fn post(self: &Arc<Self>, shared: &Arc<Shared>, job: Job) {
        let mut mailbox = self.mailbox.lock();
        // These come without a permit, and only hasten what the regular comparison of heads does anyway.
        if mailbox.jobs.len() >= MAX_TURN.0 && matches!(job, Job::Input(Input::Joined(_) | Input::Left(_), _)) {
            return;
        }
        mailbox.jobs.push_back(job);
        if !std::mem::replace(&mut mailbox.running, true) {
            drop(mailbox);
            self.schedule(shared);
        }
    }

    fn schedule(self: &Arc<Self>, shared: &Arc<Shared>) {
        let (slot, node) = (self.clone(), shared.clone());
        shared.pool.spawn(move || slot.work(&node));
    }

    fn work(self: &Arc<Self>, shared: &Arc<Shared>) {
        for _ in 0..MAX_TURN.1 {
            let jobs: Vec<Job> = {
                let mut mailbox = self.mailbox.lock();
                if mailbox.jobs.is_empty() {
                    *mailbox = Mailbox::default();
                    return;
                }
                let count = mailbox.jobs.len().min(MAX_TURN.0);
                mailbox.jobs.drain(..count).collect()
            };
            Turn::take(shared, self, jobs);
        }
        self.schedule(shared);
    }

    /// Runs `work` in the object's next turn, and returns once that turn is stored.
    pub async fn run<T: Send + 'static>(
        self: &Arc<Self>,
        shared: &Arc<Shared>,
        work: impl FnOnce(&mut Turn) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        if self.mailbox.lock().jobs.len() >= MAX_WAITING {
            return Err(Error::Unavailable(format!("{MAX_WAITING} requests are waiting for the object; try later")));
        }
        let (job, replied) = Job::request(work);
        self.post(shared, job);
        replied.await.map_err(|_| Error::Internal("the request was cut short by a fault; see the node's log".into()))?
    }

    /// Starts or stops replicating, durably, and sets the local name if one is given.
    pub async fn set_subscribed(
        self: &Arc<Self>,
        shared: &Arc<Shared>,
        subscribed: bool,
        name: Option<String>,
    ) -> Result<(), Error> {
        self.run(shared, move |turn| turn.set_subscribed(subscribed, name)).await
    }

    pub fn join_topic(self: &Arc<Self>, shared: &Arc<Shared>) {
        shared.net.subscribe(self.id);
        shared.net.provide(self.id.0);
        shared.peers_of(self.id).into_iter().for_each(|peer| self.post(shared, Job::Input(Input::Joined(peer), None)));
    }

    pub fn leave_topic(self: &Arc<Self>, shared: &Arc<Shared>) {
        shared.net.unsubscribe(self.id);
        shared.net.stop_providing(self.id.0);
        shared.peers_of(self.id).into_iter().for_each(|peer| self.post(shared, Job::Input(Input::Left(peer), None)));
    }
}
