//! What a [`Kernel`](crate::Kernel) needs of the place where it runs: time, storage, a network and an engine.

use std::io::{Cursor, Read, Seek, Write};
use std::ops::ControlFlow;
use std::sync::Arc;
use std::task::Context;

use drp_core::program::Program;
use drp_protocol::{Peer, Verdict};
use futures::channel::oneshot;
use futures::future::BoxFuture;
use futures::task::{ArcWake, waker_ref};
use parking_lot::Mutex;

use crate::disk::Disk;
use crate::{Error, Multiaddr, ObjectId};

pub struct Platform {
    pub system: Arc<dyn System>,
    pub disk: Disk,
    pub network: Arc<dyn Network>,
    pub engine: Arc<dyn Engine>,
}

/// Time, randomness and somewhere to work.
pub trait System: Send + Sync {
    /// Milliseconds since 1970, for timers. It never goes back, and setting the system's clock does not move it.
    fn now(&self) -> u64;

    /// Milliseconds since 1970 by the system's clock, which is what a write claims.
    fn wall(&self) -> u64;

    /// Asks for a [`tick`](crate::Kernel::tick) at this time, unless one is due earlier. A tick ends all requests.
    fn wake_at(&self, at: u64);

    /// Bytes that nobody else can predict.
    fn random(&self, bytes: &mut [u8]) -> Result<(), Error>;

    /// Runs work that may block, but not before this returns. With one thread, each piece must end before the next
    /// begins. With several, one slow object does not hold up the others.
    fn spawn(&self, work: Box<dyn FnOnce() + Send>);
}

/// A future that nobody awaits. Each time that it can go on, that is a piece of work.
struct Detached {
    system: Arc<dyn System>,
    future: Mutex<Option<BoxFuture<'static, ()>>>,
}

impl ArcWake for Detached {
    fn wake_by_ref(this: &Arc<Self>) {
        let task = this.clone();
        this.system.spawn(Box::new(move || {
            let waker = waker_ref(&task);
            task.future.lock().take_if(|future| future.as_mut().poll(&mut Context::from_waker(&waker)).is_ready());
        }));
    }
}

impl dyn System {
    pub(crate) fn detach(self: Arc<Self>, future: impl Future<Output = ()> + Send + 'static) {
        Arc::new(Detached { system: self, future: Mutex::new(Some(Box::pin(future))) }).wake();
    }

    /// [`spawn`](System::spawn)s work, and waits for its result.
    pub async fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        let (done, result) = oneshot::channel();
        self.spawn(Box::new(move || drop(done.send(work()))));
        result.await.map_err(|_| Error::cut_short())?
    }

    pub fn bytes<const N: usize>(&self) -> Result<[u8; N], Error> {
        let mut bytes = [0; N];
        self.random(&mut bytes).map(|()| bytes)
    }

    pub(crate) fn seed(&self) -> Result<u64, Error> {
        self.bytes().map(u64::from_le_bytes)
    }
}

/// One change to the storage. A range includes its start and excludes its end.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Op {
    Put(Vec<u8>, Arc<[u8]>),
    Delete(Vec<u8>),
    DeleteRange(Vec<u8>, Vec<u8>),
}

/// Sees keys and their values, until it breaks.
pub type Visitor<'a> = &'a mut dyn FnMut(&[u8], &[u8]) -> ControlFlow<()>;

/// An ordered map of bytes to bytes. Its methods may block.
pub trait Storage: Send + Sync {
    /// Applies all of `ops` or none. A `durable` commit, and every one before it, survives a crash once this returns.
    /// After one error every later commit must fail, so that what is stored never has a gap.
    fn commit(&self, ops: Vec<Op>, durable: bool) -> Result<(), Error>;

    fn get(&self, key: &[u8]) -> Result<Option<Vec<u8>>, Error>;

    /// Visits the keys in `from..to` in order.
    fn scan(&self, from: &[u8], to: &[u8], visit: Visitor<'_>) -> Result<(), Error>;

    /// Fails once it can store nothing more.
    fn health(&self) -> Result<(), Error>;

    /// The bytes that it takes up.
    fn size(&self) -> u64;

    /// Gives free space back.
    fn shrink(&self) -> Result<(), Error>;

    /// An empty place that is gone once it is dropped.
    fn scratch(&self) -> Result<Box<dyn Scratch>, Error> {
        Ok(Box::new(Cursor::new(Vec::new())))
    }
}

/// Holds a bundle while it is being received.
pub trait Scratch: Read + Write + Seek + Send {}

impl<T: Read + Write + Seek + Send> Scratch for T {}

/// Moves bytes between peers. No method blocks, and whatever is sent may be lost.
pub trait Network: Send + Sync {
    /// What peers know this node as.
    fn peer(&self) -> Peer;

    /// Joins or leaves an object's topic.
    fn set_subscribed(&self, object: ObjectId, subscribed: bool);

    fn publish(&self, object: ObjectId, bytes: Vec<u8>);

    /// Messages to one peer keep their order.
    fn send(&self, peer: Peer, bytes: Vec<u8>);

    /// Starts or stops announcing that this node holds what a hash names.
    fn set_provided(&self, key: [u8; 32], provided: bool);

    /// Connects to those who announce a key, and reports each as [`Event::Provider`].
    fn find_providers(&self, key: [u8; 32]);

    /// Hangs up on a peer, and refuses it for this long.
    fn ban(&self, peer: Peer, ms: u64, reason: &str);

    fn connected(&self) -> Vec<Peer>;

    /// Where peers can reach this node.
    fn addresses(&self) -> Vec<Multiaddr>;

    /// The bytes sent and received since the start.
    fn traffic(&self) -> (u64, u64);
}

/// Holds a message against the network's budget for its peer, until it is dropped.
pub type Permit = Box<dyn Send>;

/// Tells the network what to do with a gossiped message.
pub type Judge = Box<dyn FnOnce(Verdict) + Send>;

/// What the network reports.
pub enum Event {
    Connected(Peer),
    /// Ends all the peer's subscriptions too.
    Disconnected(Peer),
    /// The peer joined a topic, whether or not this node has.
    Subscribed(Peer, ObjectId),
    Unsubscribed(Peer, ObjectId),
    Gossip {
        peer: Peer,
        object: ObjectId,
        bytes: Vec<u8>,
        judge: Judge,
        permit: Permit,
    },
    Message {
        peer: Peer,
        bytes: Vec<u8>,
        permit: Permit,
    },
    Provider {
        key: [u8; 32],
        peer: Peer,
    },
    /// The network has banned a peer for breaking a rule of its own.
    Banned,
}

/// Runs blueprints. Its methods may block.
pub trait Engine: Send + Sync {
    /// Checks and compiles a binary component. [`Error::Malformed`] means that no machine would take it.
    ///
    /// `progress` takes the functions that are compiled, and their number.
    fn load(&self, component: &[u8], progress: &dyn Fn(u64, u64)) -> Result<Arc<dyn Program>, Error>;

    /// The binary form of a component, if this engine also reads text.
    fn assemble(&self, component: Vec<u8>) -> Result<Vec<u8>, Error> {
        Ok(component)
    }
}
