//! The kernel's network, on libp2p.

use std::sync::{Arc, Weak};
use std::time::Duration;

use drp_core::ObjectId;
use drp_kernel::platform::{Event, Network};
use drp_kernel::{WeakKernel, disk};
use drp_net::{self as net, Multiaddr, Net, peer_id};
use drp_protocol::Peer;
use parking_lot::RwLock;

/// The peers' addresses that are kept for the next start.
const MAX_REMEMBERED: usize = 64;
const _: () = assert!(drp_kernel::MAX_OBJECTS <= net::MAX_TOPICS);

/// The network, and the peers that tickets name besides this node.
pub struct Libp2p(pub Net, pub RwLock<Vec<Multiaddr>>);

impl Network for Libp2p {
    fn peer(&self) -> Peer {
        self.0.peer()
    }

    fn set_subscribed(&self, object: ObjectId, subscribed: bool) {
        if subscribed { self.0.subscribe(object) } else { self.0.unsubscribe(object) }
    }

    fn publish(&self, object: ObjectId, bytes: Vec<u8>) {
        self.0.publish(object, bytes);
    }

    fn send(&self, peer: Peer, bytes: Vec<u8>) {
        self.0.send(peer, bytes);
    }

    fn set_provided(&self, key: [u8; 32], provided: bool) {
        if provided { self.0.provide(key) } else { self.0.stop_providing(key) }
    }

    fn find_providers(&self, key: [u8; 32]) {
        self.0.find_providers(key);
    }

    fn ban(&self, peer: Peer, ms: u64, reason: &str) {
        tracing::warn!(peer = ?peer_id(peer), reason = ?reason, "banned a peer that sent invalid data");
        self.0.ban(peer, Duration::from_millis(ms));
    }

    fn connected(&self) -> Vec<Peer> {
        self.0.peers().into_iter().map(|info| info.peer).collect()
    }

    fn addresses(&self) -> Vec<Multiaddr> {
        [self.1.read().clone(), self.0.addresses()].concat()
    }

    fn traffic(&self) -> (u64, u64) {
        let traffic = self.0.traffic();
        (traffic.sent, traffic.received)
    }
}

/// Hands the network's events to the kernel, for as long as both live.
pub async fn carry_events(
    kernel: WeakKernel,
    network: Weak<Libp2p>,
    mut events: net::Events,
    mut remembered: Vec<Multiaddr>,
) {
    while let Some(event) = events.recv().await
        && let Some((kernel, network)) = kernel.upgrade().zip(network.upgrade())
    {
        match event {
            net::Event::Remember(address) if !remembered.contains(&address) => {
                remembered.truncate(MAX_REMEMBERED - 1);
                remembered.insert(0, address);
                let put = disk::addresses("peers", &remembered);
                // A store that fails says so at the next write, and in its health.
                n0_future::task::spawn(async move { kernel.with_disk(|disk| disk.commit(vec![put], false)).await });
            }
            event => translate(event, network).into_iter().for_each(|event| kernel.receive(event)),
        }
    }
}

fn translate(event: net::Event, network: Arc<Libp2p>) -> Option<Event> {
    Some(match event {
        net::Event::Connected(peer) => {
            tracing::debug!(peer = ?peer_id(peer), "connected");
            Event::Connected(peer)
        }
        net::Event::Disconnected(peer) => {
            tracing::debug!(peer = ?peer_id(peer), "disconnected");
            Event::Disconnected(peer)
        }
        net::Event::Subscribed(peer, object) => Event::Subscribed(peer, object),
        net::Event::Unsubscribed(peer, object) => Event::Unsubscribed(peer, object),
        net::Event::Gossip { peer, object, bytes, ticket, permit } => {
            let judge = Box::new(move |verdict| network.0.verdict(ticket, verdict));
            Event::Gossip { peer, object, bytes, judge, permit: Box::new(permit) }
        }
        net::Event::Message { peer, bytes, permit } => Event::Message { peer, bytes, permit: Box::new(permit) },
        net::Event::Provider { key, peer } => Event::Provider { key, peer },
        net::Event::Misbehaved(peer, reason) => {
            tracing::warn!(peer = ?peer_id(peer), reason, "banned a peer that broke the framing");
            Event::Banned
        }
        net::Event::Remember(_) => return None,
    })
}
