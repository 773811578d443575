//! AutoNAT: asking peers to dial back, and advertising the addresses at which they got through.
//!
//! libp2p's own would keep for ever each address that any peer claims to see or to have dialled. Here it is told of no
//! observed address. It needs none, since a peer dials the listeners' ports at the IP address that it sees. An address
//! that a peer confirms must fit a listener, and is one of a few that last only while probes keep confirming them.

use std::collections::{HashSet, VecDeque};
use std::task::{Context, Poll, ready};
use std::time::{Duration, Instant};

use libp2p::core::Endpoint;
use libp2p::core::transport::PortUse;
use libp2p::swarm::{
    ConnectionDenied, ConnectionId, FromSwarm, NetworkBehaviour, THandler, THandlerInEvent, THandlerOutEvent, ToSwarm,
};
use libp2p::{Multiaddr, PeerId, autonat};

use super::sockets;
use crate::address;

/// Enough for QUIC and TCP, on IPv4 and IPv6.
const MAX_CONFIRMED: usize = 4;

pub(crate) struct Probes {
    inner: autonat::Behaviour,
    local: PeerId,
    listening: HashSet<Multiaddr>,
    lifetime: Duration,
    /// Each address and its expiry, soonest first. They end in this node's id, so that withdrawing one never
    /// withdraws the same address as a listener or as a setting.
    confirmed: VecDeque<(Multiaddr, Instant)>,
    actions: VecDeque<ToSwarm<autonat::Event, THandlerInEvent<autonat::Behaviour>>>,
}

impl Probes {
    /// Probes once a `period` until the verdict is firm.
    pub fn new(local: PeerId, period: Duration) -> Self {
        let config = autonat::Config {
            boot_delay: period / 6,
            retry_interval: period,
            throttle_server_period: period / 2,
            refresh_interval: period * 10,
            ..autonat::Config::default()
        };
        Self {
            // A node that peers do dial waits two intervals between probes, and this outlasts two such waits.
            lifetime: config.refresh_interval * 4,
            inner: autonat::Behaviour::new(local, config),
            local,
            listening: HashSet::new(),
            confirmed: VecDeque::new(),
            actions: VecDeque::new(),
        }
    }

    pub fn expire(&mut self, now: Instant) {
        self.withdraw(self.confirmed.partition_point(|(_, expiry)| *expiry <= now));
    }

    fn withdraw(&mut self, oldest: usize) {
        self.actions.extend(self.confirmed.drain(..oldest).map(|(address, _)| ToSwarm::ExternalAddrExpired(address)));
    }

    fn confirm(&mut self, claimed: &Multiaddr) {
        let bare = address::bare(claimed);
        let fits = |listener| sockets::at_ip_of(listener, &bare).is_some_and(|moved| moved == bare);
        if !sockets::is_public(&bare) || !self.listening.iter().any(fits) {
            return;
        }
        let address = address::with_id(&bare, self.local);
        match self.confirmed.iter().position(|(known, _)| *known == address) {
            Some(index) => drop(self.confirmed.remove(index)),
            None => {
                self.withdraw(usize::from(self.confirmed.len() == MAX_CONFIRMED));
                self.actions.push_back(ToSwarm::ExternalAddrConfirmed(address.clone()));
            }
        }
        self.confirmed.push_back((address, Instant::now() + self.lifetime));
    }
}

impl NetworkBehaviour for Probes {
    type ConnectionHandler = THandler<autonat::Behaviour>;
    type ToSwarm = autonat::Event;

    fn handle_established_inbound_connection(
        &mut self,
        connection: ConnectionId,
        peer: PeerId,
        local: &Multiaddr,
        remote: &Multiaddr,
    ) -> Result<THandler<Self>, ConnectionDenied> {
        self.inner.handle_established_inbound_connection(connection, peer, local, remote)
    }

    fn handle_established_outbound_connection(
        &mut self,
        connection: ConnectionId,
        peer: PeerId,
        address: &Multiaddr,
        role: Endpoint,
        port: PortUse,
    ) -> Result<THandler<Self>, ConnectionDenied> {
        self.inner.handle_established_outbound_connection(connection, peer, address, role, port)
    }

    fn on_swarm_event(&mut self, event: FromSwarm) {
        match event {
            // Probes go only to connected peers, so others' addresses are of no use either.
            FromSwarm::NewExternalAddrCandidate(_) | FromSwarm::NewExternalAddrOfPeer(_) => return,
            // No peer dials back through a relay, and a request may have only 1 KiB.
            FromSwarm::NewListenAddr(new) if address::is_relayed(new.addr) => return,
            FromSwarm::NewListenAddr(new) => drop(self.listening.insert(new.addr.clone())),
            FromSwarm::ExpiredListenAddr(old) => drop(self.listening.remove(old.addr)),
            _ => {}
        }
        self.inner.on_swarm_event(event);
    }

    fn on_connection_handler_event(&mut self, peer: PeerId, connection: ConnectionId, event: THandlerOutEvent<Self>) {
        self.inner.on_connection_handler_event(peer, connection, event);
    }

    fn poll(&mut self, cx: &mut Context<'_>) -> Poll<ToSwarm<autonat::Event, THandlerInEvent<Self>>> {
        loop {
            if let Some(action) = self.actions.pop_front() {
                return Poll::Ready(action);
            }
            match ready!(self.inner.poll(cx)) {
                ToSwarm::ExternalAddrConfirmed(address) => self.confirm(&address),
                hidden @ ToSwarm::GenerateEvent(autonat::Event::StatusChanged {
                    new: autonat::NatStatus::Private,
                    ..
                }) => {
                    self.withdraw(self.confirmed.len());
                    self.actions.push_back(hidden);
                }
                action => return Poll::Ready(action),
            }
        }
    }
}
