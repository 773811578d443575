//! Networks on loopback, and ways to wait for what they do.

use std::collections::VecDeque;
use std::time::Duration;

use drp_core::ObjectId;
use drp_net::{Event, Events, Multiaddr, Net, NetConfig, Periods, Ticket};
use drp_protocol::Peer;
use tokio::time::{sleep, timeout};

pub const QUIC: &str = "/ip4/127.0.0.1/udp/0/quic-v1";
pub const TCP: &str = "/ip4/127.0.0.1/tcp/0";
pub const ANY_QUIC: &str = "/ip4/0.0.0.0/udp/0/quic-v1";
pub const ANY_TCP: &str = "/ip4/0.0.0.0/tcp/0";
/// Only a failing test waits this long.
pub const PATIENCE: Duration = Duration::from_secs(90);

pub fn object(number: usize) -> ObjectId {
    ObjectId(*blake3::hash(&number.to_le_bytes()).as_bytes())
}

pub fn listening(address: &str) -> NetConfig {
    NetConfig { listen: vec![address.parse().unwrap()], ..NetConfig::default() }
}

/// An address without the id at its end.
pub fn bare(mut address: Multiaddr) -> Multiaddr {
    address.pop();
    address
}

pub fn new_secret() -> [u8; 32] {
    let mut secret = [0; 32];
    getrandom::fill(&mut secret).unwrap();
    secret
}

pub async fn soon<T>(what: &str, work: impl Future<Output = T>) -> T {
    timeout(PATIENCE, work).await.unwrap_or_else(|_| panic!("gave up waiting until {what}"))
}

pub async fn until(what: &str, mut holds: impl FnMut() -> bool) {
    let polling = async {
        while !holds() {
            sleep(Duration::from_millis(10)).await;
        }
    };
    soon(what, polling).await;
}

pub struct Node {
    pub net: Net,
    pub secret: [u8; 32],
    events: Events,
    /// Events that no wait has asked for yet.
    backlog: VecDeque<Event>,
}

impl Node {
    pub async fn start(config: NetConfig) -> Self {
        Self::resume(new_secret(), config, Vec::new()).await
    }

    pub async fn resume(secret: [u8; 32], config: NetConfig, remembered: Vec<Multiaddr>) -> Self {
        let (net, events) = Net::start(secret, config, remembered).await.unwrap();
        Self { net, secret, events, backlog: VecDeque::new() }
    }

    pub async fn timed(config: NetConfig, periods: Periods) -> Self {
        let secret = new_secret();
        let (net, events) =
            Net::start(secret, drp_net::Options { periods, ..config.into() }, Vec::new()).await.unwrap();
        Self { net, secret, events, backlog: VecDeque::new() }
    }

    /// A listener, and a node that is configured with it and connected to it.
    pub async fn pair(transport: &str) -> (Self, Self) {
        let mut first = Self::start(listening(transport)).await;
        let second = first.join(listening(transport)).await;
        (first, second)
    }

    /// Starts a node that is configured with this one, and waits for the connection.
    pub async fn join(&mut self, config: NetConfig) -> Self {
        let mut other = Self::start(NetConfig { peers: vec![self.address()], ..config }).await;
        self.connected(other.peer()).await;
        other.connected(self.peer()).await;
        other
    }

    pub fn peer(&self) -> Peer {
        self.net.peer()
    }

    pub fn address(&self) -> Multiaddr {
        self.net.addresses().remove(0)
    }

    pub fn knows(&self, other: &Self) -> bool {
        self.net.peers().iter().any(|info| info.peer == other.peer())
    }

    /// The events that have arrived and that no wait has taken.
    pub fn backlog(&mut self) -> &mut VecDeque<Event> {
        self.backlog.extend(std::iter::from_fn(|| self.events.try_recv().ok()));
        &mut self.backlog
    }

    /// Takes the first event that is `wanted`.
    pub async fn take(&mut self, what: &str, wanted: impl Fn(&Event) -> bool) -> Event {
        if let Some(index) = self.backlog.iter().position(&wanted) {
            return self.backlog.remove(index).unwrap();
        }
        let waiting = async {
            loop {
                match self.events.recv().await.unwrap() {
                    event if wanted(&event) => return event,
                    event => self.backlog.push_back(event),
                }
            }
        };
        timeout(PATIENCE, waiting).await.unwrap_or_else(|_| panic!("gave up waiting for {what}"))
    }

    pub async fn connected(&mut self, peer: Peer) {
        self.take("a connection", |event| matches!(event, Event::Connected(it) if *it == peer)).await;
    }

    pub async fn disconnected(&mut self, peer: Peer) {
        self.take("a disconnection", |event| matches!(event, Event::Disconnected(it) if *it == peer)).await;
    }

    /// Waits until `peer` is banned, and returns the reason.
    pub async fn banned(&mut self, peer: Peer) -> &'static str {
        match self.take("a ban", |event| matches!(event, Event::Misbehaved(it, _) if *it == peer)).await {
            Event::Misbehaved(_, reason) => reason,
            _ => unreachable!(),
        }
    }

    pub async fn subscribed(&mut self, peer: Peer, object: ObjectId) {
        self.take("a subscription", |event| matches!(event, Event::Subscribed(p, o) if (*p, *o) == (peer, object)))
            .await;
    }

    pub async fn message(&mut self) -> Vec<u8> {
        match self.take("a message", |event| matches!(event, Event::Message { .. })).await {
            Event::Message { bytes, .. } => bytes,
            _ => unreachable!(),
        }
    }

    pub async fn gossip(&mut self) -> (ObjectId, Vec<u8>, Ticket) {
        match self.take("gossip", |event| matches!(event, Event::Gossip { .. })).await {
            Event::Gossip { object, bytes, ticket, .. } => (object, bytes, ticket),
            _ => unreachable!(),
        }
    }

    /// Puts both on a topic, and waits until each knows.
    pub async fn share(&mut self, other: &mut Self, object: ObjectId) {
        self.net.subscribe(object);
        other.net.subscribe(object);
        self.subscribed(other.peer(), object).await;
        other.subscribed(self.peer(), object).await;
    }

    /// Checks that a message passes each way.
    pub async fn talk(&mut self, other: &mut Self) {
        assert!(self.net.send(other.peer(), b"there".into()) && other.net.send(self.peer(), b"back".into()));
        assert_eq!((other.message().await, self.message().await), (b"there".into(), b"back".into()));
    }
}
