//! A node's peers: who is on which topic, and what each may cost.

use std::collections::BTreeMap;
use std::sync::Arc;

use drp_core::Rng;
use drp_protocol::{Allowance, BAN_MS, Budgets, Cost, Frame, Peer};
use parking_lot::{Mutex, RwLock};

use crate::ObjectId;
use crate::metrics::{Counters, count};
use crate::platform::{Network, System};

pub struct Peers {
    network: Arc<dyn Network>,
    system: Arc<dyn System>,
    counters: Arc<Counters>,
    /// The connected peers on each topic, whether or not this node holds the object.
    topics: RwLock<BTreeMap<ObjectId, Vec<Peer>>>,
    budgets: Mutex<Budgets>,
}

impl Peers {
    pub fn new(
        network: Arc<dyn Network>,
        system: Arc<dyn System>,
        counters: Arc<Counters>,
        allowance: Allowance,
    ) -> Self {
        Self { network, system, counters, topics: RwLock::default(), budgets: Mutex::new(Budgets::new(allowance)) }
    }

    pub fn network(&self) -> &dyn Network {
        &*self.network
    }

    pub fn joined(&self, peer: Peer, object: ObjectId) {
        let mut topics = self.topics.write();
        let peers = topics.entry(object).or_insert_with(|| Vec::with_capacity(1));
        if !peers.contains(&peer) {
            peers.push(peer);
        }
    }

    /// Takes a peer off some topics, and returns those that it was on.
    pub fn left(&self, peer: Peer, objects: impl std::ops::RangeBounds<ObjectId>) -> Vec<ObjectId> {
        let mut left = Vec::new();
        let emptied = |object: &ObjectId, peers: &mut Vec<Peer>| {
            left.extend(peers.extract_if(.., |found| *found == peer).map(|_| *object));
            peers.is_empty()
        };
        self.topics.write().extract_if(objects, emptied).for_each(drop);
        left
    }

    pub fn of(&self, object: ObjectId) -> Vec<Peer> {
        self.topics.read().get(&object).cloned().unwrap_or_default()
    }

    /// Up to `most` of an object's peers, chosen anew each time.
    pub fn some_of(&self, object: ObjectId, most: usize) -> Vec<Peer> {
        let mut peers = self.of(object);
        Rng::new(self.system.now()).shuffle(&mut peers);
        peers.truncate(most);
        peers
    }

    /// A frame that cannot be queued is dropped, and the protocol asks again.
    pub fn send(&self, peer: Peer, frame: &Frame) {
        self.send_bytes(peer, frame.encode());
    }

    /// Sends an answer, and charges the peer for its bytes and `more`.
    pub fn answer(&self, peer: Peer, frame: &Frame, more: u64) {
        let bytes = frame.encode();
        self.charge(peer, Cost::bytes(bytes.len() as u64 + more));
        self.send_bytes(peer, bytes);
    }

    fn send_bytes(&self, peer: Peer, bytes: Vec<u8>) {
        count(&self.counters.sync_sent, bytes.len() as u64);
        self.network.send(peer, bytes);
    }

    pub fn charge(&self, peer: Peer, cost: Cost) {
        self.budgets.lock().charge(peer, cost, self.system.now());
    }

    /// Whether the peer is within its budgets.
    pub fn allows(&self, peer: Peer) -> bool {
        let allowed = self.budgets.lock().allows(peer, self.system.now());
        count(&self.counters.throttled, u64::from(!allowed));
        allowed
    }

    pub fn has_spare(&self, peer: Peer) -> bool {
        self.budgets.lock().has_spare(peer, self.system.now())
    }

    /// Whether to hold the peer's vertices while they cannot be admitted.
    pub fn may_hold(&self, peer: Peer) -> bool {
        self.budgets.lock().may_hold(peer, self.system.now())
    }

    pub fn ban(&self, peer: Peer, reason: &str) {
        count(&self.counters.bans, 1);
        self.budgets.lock().ban(peer, self.system.now());
        self.network.ban(peer, BAN_MS, reason);
    }

    /// Forgets the peers that owe nothing.
    pub fn tidy(&self) {
        self.budgets.lock().tidy(self.system.now());
    }
}
