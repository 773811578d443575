//! Hole punching: both ends of a relayed connection dial each other at once.
//!
//! libp2p's DCUtR behaviour can forget neither an address nor an attempt. So each relayed connection gets one of its
//! own, which is given the addresses of the moment and is dropped with the connection.
//!
//! The end that was dialled begins the punch, and plays the listener on the new connection. Peers that dial each other
//! at once have a circuit each way, and over TCP their two punches would meet in one connection with two listeners or
//! two diallers. So the peer with the greater id lets the other's punch go first.

use std::collections::HashMap;
use std::task::{Context, Poll};
use std::time::Duration;

use libp2p::core::Endpoint;
use libp2p::core::transport::PortUse;
use libp2p::swarm::{
    ConnectionDenied, ConnectionId, FromSwarm, ListenAddresses, NetworkBehaviour, NewExternalAddrCandidate, THandler,
    THandlerInEvent, THandlerOutEvent, ToSwarm,
};
use libp2p::{Multiaddr, PeerId, dcutr};

use crate::address;
use crate::server::delayed::Delayed;
use crate::server::observed::Observed;

/// As many as an honest peer asks for on one relayed connection.
const MAX_ATTEMPTS: u8 = 3;
/// Outlasts that many handshakes that time out.
const OTHERS_TURN: Duration = Duration::from_secs(35);

struct Punch {
    behaviour: dcutr::Behaviour,
    attempts: u8,
}

pub(crate) struct Punches {
    local: PeerId,
    pub observed: Observed,
    listening: ListenAddresses,
    /// The connections that this node is dialling or has dialled.
    dials: HashMap<ConnectionId, PeerId>,
    relayed: HashMap<ConnectionId, Punch>,
    /// The relayed connections that may have something to do.
    busy: Vec<ConnectionId>,
}

impl Punches {
    pub fn new(local: PeerId) -> Self {
        let (observed, listening) = Default::default();
        Self { local, observed, listening, dials: HashMap::new(), relayed: HashMap::new(), busy: Vec::new() }
    }

    /// Lets `handler` make a new connection's handler. That of a direct one does nothing.
    fn begin<T>(
        &mut self,
        connection: ConnectionId,
        route: &Multiaddr,
        handler: impl FnOnce(&mut dcutr::Behaviour) -> T,
    ) -> T {
        let mut behaviour = dcutr::Behaviour::new(self.local);
        if !address::is_relayed(route) {
            return handler(&mut behaviour);
        }
        for addr in &self.observed.candidates(route, &self.listening.iter().collect::<Vec<_>>()) {
            behaviour.on_swarm_event(FromSwarm::NewExternalAddrCandidate(NewExternalAddrCandidate { addr }));
        }
        let handler = handler(&mut behaviour);
        self.relayed.insert(connection, Punch { behaviour, attempts: 0 });
        handler
    }
}

impl NetworkBehaviour for Punches {
    type ConnectionHandler = Delayed<THandler<dcutr::Behaviour>>;
    /// Only failures. A success shows as a direct connection.
    type ToSwarm = dcutr::Event;

    fn handle_established_inbound_connection(
        &mut self,
        connection: ConnectionId,
        peer: PeerId,
        local: &Multiaddr,
        remote: &Multiaddr,
    ) -> Result<THandler<Self>, ConnectionDenied> {
        let yields = self.local > peer && self.dials.values().any(|dialled| *dialled == peer);
        let handler = self
            .begin(connection, local, |it| it.handle_established_inbound_connection(connection, peer, local, remote))?;
        Ok(Delayed::new(handler, yields.then_some(OTHERS_TURN)))
    }

    fn handle_pending_outbound_connection(
        &mut self,
        connection: ConnectionId,
        peer: Option<PeerId>,
        _: &[Multiaddr],
        _: Endpoint,
    ) -> Result<Vec<Multiaddr>, ConnectionDenied> {
        self.dials.extend(peer.map(|peer| (connection, peer)));
        Ok(Vec::new())
    }

    fn handle_established_outbound_connection(
        &mut self,
        connection: ConnectionId,
        peer: PeerId,
        route: &Multiaddr,
        role: Endpoint,
        port: PortUse,
    ) -> Result<THandler<Self>, ConnectionDenied> {
        let handler = self.begin(connection, route, |it| {
            it.handle_established_outbound_connection(connection, peer, route, role, port)
        })?;
        Ok(Delayed::new(handler, None))
    }

    fn on_swarm_event(&mut self, event: FromSwarm) {
        self.listening.on_swarm_event(&event);
        match event {
            FromSwarm::ConnectionClosed(closed) => {
                self.observed.remove(closed.connection_id);
                self.dials.remove(&closed.connection_id);
                self.relayed.remove(&closed.connection_id);
            }
            FromSwarm::DialFailure(failed) => {
                self.dials.remove(&failed.connection_id);
                // Each knows its own dials, and tries again if one has failed.
                self.relayed.values_mut().for_each(|punch| punch.behaviour.on_swarm_event(event));
                self.busy = self.relayed.keys().copied().collect();
            }
            _ => {}
        }
    }

    fn on_connection_handler_event(&mut self, peer: PeerId, connection: ConnectionId, event: THandlerOutEvent<Self>) {
        // A handler reports once for each attempt, and the library would dial as often as a peer asked it to.
        if let Some(punch) = self.relayed.get_mut(&connection).filter(|punch| punch.attempts < MAX_ATTEMPTS) {
            punch.attempts += 1;
            punch.behaviour.on_connection_handler_event(peer, connection, event);
            self.busy.push(connection);
        }
    }

    fn poll(&mut self, cx: &mut Context<'_>) -> Poll<ToSwarm<dcutr::Event, THandlerInEvent<Self>>> {
        while let Some(connection) = self.busy.last() {
            match self.relayed.get_mut(connection).map(|punch| punch.behaviour.poll(cx)) {
                Some(Poll::Ready(action)) => return Poll::Ready(action),
                _ => self.busy.pop(),
            };
        }
        Poll::Pending
    }
}
