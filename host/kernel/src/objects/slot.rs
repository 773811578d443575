//! One object's place in the node, whether or not it is in memory.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use drp_protocol::{Input, Object, Peer, Status};
use futures::channel::oneshot;
use parking_lot::{Condvar, Mutex};

use super::listeners::Listeners;
use super::past::Revisited;
use super::turn::{Residence, Turn};
use crate::disk::Meta;
use crate::pages::Space;
use crate::platform::{Judge, Permit};
use crate::{Error, ObjectId};

/// The jobs in one turn.
const MAX_JOBS: usize = 1024;

/// A loaded object's present levels.
#[derive(Clone, Copy, Default)]
pub struct Gauges {
    pub loaded: bool,
    pub paused: bool,
    pub pending: u64,
    pub unfinal: u64,
    pub unfinal_since: Option<u64>,
    /// A snapshot's chunks or pages, received and expected.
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
        judge: Judge,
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
            let result = if reply.is_canceled() { Err(Error::stopping()) } else { work(turn) };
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

/// A turn takes the object out, and puts it back. Those who wait for it get it in the order in which they came.
struct Desk {
    residence: Option<Residence>,
    tickets: u64,
    served: u64,
}

pub struct Slot {
    pub id: ObjectId,
    pub(super) meta: Mutex<Meta>,
    pub(super) space: Space,
    pub(super) gauges: Mutex<Gauges>,
    /// The bytes of records written since somebody last asked.
    pub(super) added: AtomicU64,
    desk: Mutex<Desk>,
    returned: Condvar,
    /// Lets one of its writes at a time take a thread to wait for other objects.
    pub(super) signalling: Arc<futures::lock::Mutex<()>>,
    mailbox: Mutex<Mailbox>,
    pub listeners: Listeners,
    pub(super) revisited: Revisited,
}

impl Slot {
    pub(super) fn new(id: ObjectId, meta: Meta, space: Space, object: Option<Object>) -> Self {
        Self {
            id,
            meta: Mutex::new(meta),
            space,
            gauges: Mutex::default(),
            added: 0.into(),
            desk: Mutex::new(Desk { residence: Some(Residence::new(object)), tickets: 0, served: 0 }),
            returned: Condvar::new(),
            signalling: Arc::default(),
            mailbox: Mutex::default(),
            listeners: Listeners::default(),
            revisited: Revisited::default(),
        }
    }

    pub fn meta(&self) -> Meta {
        self.meta.lock().clone()
    }

    pub fn gauges(&self) -> Gauges {
        *self.gauges.lock()
    }

    /// The bytes that the object has written since this was last asked. It may have deleted as many.
    pub fn take_added(&self) -> u64 {
        self.added.swap(0, Relaxed) + self.space.take_added()
    }

    pub fn is_subscribed(&self) -> bool {
        self.meta.lock().subscribed
    }

    /// What the object would tell a peer. None if it is at work, or would have to be loaded to know.
    pub fn status(&self) -> Option<Status> {
        let loaded = self.desk.lock().residence.as_ref()?.loaded.as_ref().map(|loaded| loaded.object.status());
        loaded.or_else(|| self.meta.lock().resting)
    }

    /// Sole use of the object. None if it is at work and the caller does not `wait`.
    pub(super) fn check_out(&self, wait: bool) -> Option<Residence> {
        let mut desk = self.desk.lock();
        let ticket = desk.tickets;
        let is_busy = |desk: &mut Desk| desk.served != ticket || desk.residence.is_none();
        if !wait && is_busy(&mut desk) {
            return None;
        }
        desk.tickets += 1;
        self.returned.wait_while(&mut desk, is_busy);
        desk.served += 1;
        desk.residence.take()
    }

    pub(super) fn check_in(&self, residence: Residence) {
        self.desk.lock().residence = Some(residence);
        self.returned.notify_all();
    }

    pub(super) fn waiting(&self) -> usize {
        self.mailbox.lock().jobs.len()
    }

    /// Queues a job. True if the queue needs a worker.
    pub(super) fn push(&self, job: Job) -> bool {
        let mut mailbox = self.mailbox.lock();
        // These come without a permit, and only hasten what the regular comparison of heads does anyway.
        if mailbox.jobs.len() >= MAX_JOBS && matches!(job, Job::Input(Input::Joined(_) | Input::Left(_), _)) {
            return false;
        }
        mailbox.jobs.push_back(job);
        !std::mem::replace(&mut mailbox.running, true)
    }

    /// The jobs of the next turn. With none, the worker is dismissed.
    pub(super) fn take_jobs(&self) -> Option<Vec<Job>> {
        let mut mailbox = self.mailbox.lock();
        let count = mailbox.jobs.len().min(MAX_JOBS);
        if count == 0 {
            *mailbox = Mailbox::default();
        }
        (count > 0).then(|| mailbox.jobs.drain(..count).collect())
    }
}
