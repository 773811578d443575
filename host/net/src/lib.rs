//! The network: gossip on a topic per object, an ordered stream to each peer, and provider lookup.
//!
//! It moves bytes and knows nothing of what they mean. One task drives the libp2p swarm, and [`Net`] talks to it.
//! Only `server` and `tab` know where it runs: a server listens and has every transport, and a tab only dials WebSockets.

mod address;
mod behaviour;
mod budget;
mod config;
mod dialer;
mod discovery;
mod driver;
mod endpoint;
mod frames;
mod gate;
mod gossip;
mod links;
mod muxer;
mod records;
#[cfg(not(target_family = "wasm"))]
mod server;
#[cfg(target_family = "wasm")]
mod tab;
mod topics;
mod transport;

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use drp_core::ObjectId;
use drp_protocol::{Peer, Verdict};
use libp2p::gossipsub::MessageId;
pub use libp2p::{Multiaddr, PeerId};
use parking_lot::RwLock;
use tokio::sync::mpsc;

pub use address::{is_dialable, is_loopback, peer_id, peer_of};
use budget::{Budget, Pool};
pub use budget::{PEER_BUDGET, Permit, TOTAL_BUDGET};
pub use config::{NetConfig, Options, Periods, RelayLimits, WebSocketConfig};
use dialer::Reason;
use driver::{Command, Driver};
pub use endpoint::is_websocket;
pub use frames::read_frames;
#[cfg(not(target_family = "wasm"))]
use server as place;
#[cfg(target_family = "wasm")]
use tab as place;

/// The largest message for [`Net::publish`].
pub const MAX_GOSSIP_BYTES: usize = 60 << 10;
/// The largest message for [`Net::send`].
pub const MAX_FRAME_BYTES: usize = 20 << 20;
/// The most topics of one node.
pub const MAX_TOPICS: usize = 32_768;
/// The most keys that one node provides.
pub const MAX_PROVIDED_KEYS: usize = 65_536;

/// Why the network cannot start.
#[derive(Debug, thiserror::Error)]
pub enum NetError {
    #[error("cannot listen on {0}: the port is in use; stop what holds it or choose another")]
    PortInUse(Multiaddr),
    #[error("cannot listen on {address}: {reason}")]
    Listen { address: Multiaddr, reason: String },
    #[error("cannot dial `{0}`; write an address like /ip4/192.0.2.1/tcp/4001 or /dns/HOST/udp/4001/quic-v1")]
    Address(Multiaddr),
    #[error("cannot start the network: {0}")]
    Setup(String),
}

impl NetError {
    fn setup(reason: impl ToString) -> Self {
        Self::Setup(reason.to_string())
    }
}

/// For numbers that only have to differ from the last ones. The standard hasher's keys are fixed in a browser.
fn random() -> u64 {
    getrandom::u64().unwrap_or_default()
}

/// What the network reports. All that concerns a peer, except `Misbehaved`, lies between its `Connected` and its
/// `Disconnected`. Gossip, subscriptions and messages travel apart, so they may overtake each other.
#[derive(Debug)]
pub enum Event {
    Connected(Peer),
    /// Ends all the peer's subscriptions too.
    Disconnected(Peer),
    /// The peer joined a topic, whether or not this node has.
    Subscribed(Peer, ObjectId),
    Unsubscribed(Peer, ObjectId),
    /// Goes no further unless [`Net::verdict`] accepts it within eight seconds.
    Gossip {
        peer: Peer,
        object: ObjectId,
        bytes: Vec<u8>,
        ticket: Ticket,
        permit: Permit,
    },
    Message {
        peer: Peer,
        bytes: Vec<u8>,
        permit: Permit,
    },
    /// A connected peer that claims to provide a key given to [`Net::find_providers`].
    Provider {
        key: [u8; 32],
        peer: Peer,
    },
    /// An address, ending in its peer's id, to pass to the next start.
    Remember(Multiaddr),
    /// The peer broke a rule of this layer and has been banned for a minute.
    Misbehaved(Peer, &'static str),
}

/// Names a gossiped message that awaits its verdict.
#[derive(Clone, Debug)]
pub struct Ticket {
    message: MessageId,
    source: PeerId,
}

/// A connected peer.
#[derive(Clone, Debug)]
pub struct PeerInfo {
    pub peer: Peer,
    pub id: PeerId,
    pub address: Multiaddr,
    pub relayed: bool,
    /// Unknown until the first ping returns.
    pub round_trip: Option<Duration>,
}

/// Bytes in all protocols' streams since the start.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Traffic {
    pub received: u64,
    pub sent: u64,
}

pub type Events = mpsc::UnboundedReceiver<Event>;
type Sink = Arc<dyn Fn(Event) + Send + Sync>;

/// What handles can use without a turn of the swarm task.
#[derive(Default)]
struct Shared {
    addresses: RwLock<Vec<Multiaddr>>,
    reachable: RwLock<Option<bool>>,
    peers: RwLock<HashMap<Peer, Outbox>>,
    counters: Arc<transport::Counters>,
}

struct Outbox {
    info: PeerInfo,
    budget: Budget,
    queue: mpsc::UnboundedSender<frames::Queued>,
}

/// A handle to the network. No method blocks. The network stops when the last clone is dropped.
#[derive(Clone)]
pub struct Net {
    peer: Peer,
    id: PeerId,
    commands: mpsc::UnboundedSender<Command>,
    /// Bounds the messages that wait for the swarm task.
    publishing: Budget,
    shared: Arc<Shared>,
}

impl Net {
    /// Binds the listeners, and starts dialling the configured and the `remembered` peers.
    pub async fn start(
        secret: [u8; 32],
        options: impl Into<Options>,
        remembered: Vec<Multiaddr>,
    ) -> Result<(Self, Events), NetError> {
        let ((sender, events), shared) = (mpsc::unbounded_channel(), Arc::new(Shared::default()));
        let sink = Arc::new(move |event| drop(sender.send(event)));
        let mut driver = Driver::new(secret, options.into(), remembered, shared.clone(), sink)?;
        driver.listen().await?;
        let id = *driver.swarm.local_peer_id();
        let peer = peer_of(&id).ok_or_else(|| NetError::setup("the network key is not Ed25519"))?;
        let (commands, inbox) = mpsc::unbounded_channel();
        n0_future::task::spawn(driver.run(inbox));
        Ok((Self { peer, id, commands, publishing: Pool::new().share(peer), shared }, events))
    }

    pub fn peer(&self) -> Peer {
        self.peer
    }

    pub fn id(&self) -> PeerId {
        self.id
    }

    pub fn subscribe(&self, object: ObjectId) {
        self.command(Command::Subscribe(object));
    }

    pub fn unsubscribe(&self, object: ObjectId) {
        self.command(Command::Unsubscribe(object));
    }

    /// Gossips to the peers now on the topic. Dropped if it is too large, if queues are full, or if the same bytes
    /// passed on this topic in the last 20 seconds.
    pub fn publish(&self, object: ObjectId, bytes: Vec<u8>) {
        if bytes.len() <= MAX_GOSSIP_BYTES
            && let Some(permit) = self.publishing.try_take(bytes.len())
        {
            self.command(Command::Publish(object, bytes, permit));
        }
    }

    pub fn verdict(&self, ticket: Ticket, verdict: Verdict) {
        self.command(Command::Verdict(ticket, verdict));
    }

    /// Queues a message behind the earlier ones to this peer. Returns false, and drops it, if it is too large, the
    /// queue is full or the peer is not connected. What is on its way when a connection closes is lost.
    pub fn send(&self, peer: Peer, bytes: Vec<u8>) -> bool {
        let peers = self.shared.peers.read();
        let Some(outbox) = peers.get(&peer).filter(|_| bytes.len() <= MAX_FRAME_BYTES) else { return false };
        outbox.budget.try_take(bytes.len()).is_some_and(|permit| outbox.queue.send((bytes, permit)).is_ok())
    }

    /// Announces a key, now and from time to time.
    pub fn provide(&self, key: [u8; 32]) {
        self.command(Command::Provide(key));
    }

    /// Stops announcing a key. Records that other peers hold expire within a day.
    pub fn stop_providing(&self, key: [u8; 32]) {
        self.command(Command::StopProviding(key));
    }

    /// Looks for a key's providers for up to a minute, dials them, and reports each as [`Event::Provider`].
    pub fn find_providers(&self, key: [u8; 32]) {
        self.command(Command::FindProviders(key));
    }

    /// Dials an address until it answers. One that fails [`is_dialable`] is ignored.
    pub fn dial(&self, address: Multiaddr) {
        self.command(Command::Dial(Reason::Wanted, address));
    }

    /// Stays connected to a peer, as if it were among the configured ones.
    pub fn stay_with(&self, address: Multiaddr) {
        self.command(Command::Dial(Reason::Configured, address));
    }

    /// Keeps a place on a relay, as if it were among the configured ones.
    pub fn listen_through(&self, address: Multiaddr) {
        self.command(Command::Dial(Reason::Relay, address));
    }

    /// Hangs up on a peer and refuses it for a time, at most a year.
    pub fn ban(&self, peer: Peer, time: Duration) {
        self.command(Command::Ban(peer, time));
    }

    /// Cuts every link and refuses new ones, or ends that and redials at once.
    pub fn set_online(&self, online: bool) {
        self.command(Command::SetOnline(online));
    }

    /// Where peers can reach this node, each address ending in its id.
    pub fn addresses(&self) -> Vec<Multiaddr> {
        self.shared.addresses.read().clone()
    }

    /// AutoNAT's last verdict on whether strangers can dial this node's listeners, if it has given one.
    pub fn reachable(&self) -> Option<bool> {
        *self.shared.reachable.read()
    }

    pub fn peers(&self) -> Vec<PeerInfo> {
        let mut peers: Vec<_> = self.shared.peers.read().values().map(|outbox| outbox.info.clone()).collect();
        peers.sort_by_key(|info| info.peer);
        peers
    }

    pub fn traffic(&self) -> Traffic {
        let counters = &self.shared.counters;
        Traffic { received: counters.received.load(Relaxed), sent: counters.sent.load(Relaxed) }
    }

    /// Hangs up on every peer and frees the ports.
    pub async fn shutdown(&self) {
        self.command(Command::Shutdown);
        self.commands.closed().await;
    }

    fn command(&self, command: Command) {
        // After a shutdown there is nothing left to tell.
        let _ = self.commands.send(command);
    }
}
