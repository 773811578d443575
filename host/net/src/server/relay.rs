//! The relay server, and who has a place at it.
//!
//! A peer takes one place with its first reservation, and loses it when it disconnects or has not renewed for a
//! whole period. libp2p would count a renewal as one more reservation, and so refuse it when the relay is
//! full. Its count is therefore off, and the places are kept here.

use std::collections::HashMap;
use std::num::NonZeroU32;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::{Duration, Instant};

use libp2p::core::Endpoint;
use libp2p::core::transport::PortUse;
use libp2p::swarm::behaviour::{ConnectionClosed, ConnectionEstablished};
use libp2p::swarm::{
    CloseConnection, ConnectionDenied, ConnectionId, FromSwarm, NetworkBehaviour, THandler, THandlerInEvent,
    THandlerOutEvent, ToSwarm,
};
use libp2p::{Multiaddr, PeerId, relay};
use parking_lot::Mutex;

use crate::RelayLimits;

/// New reservations, and circuits, from one IP address. The library's rates would lock out a peer that redials an
/// absent friend for a minute.
const BURST: NonZeroU32 = NonZeroU32::new(128).unwrap();
const INTERVAL: Duration = Duration::from_millis(250);

struct Places {
    limit: usize,
    period: Duration,
    /// When each holder's place ends.
    ends: HashMap<PeerId, Instant>,
}

impl Places {
    /// Starts a new period for a peer that has a place, and returns whether it has.
    fn renew(&mut self, peer: PeerId, now: Instant) -> bool {
        self.ends.retain(|_, end| now < *end);
        self.ends.get_mut(&peer).map(|end| *end = now + self.period).is_some()
    }

    /// Renews a peer's place, or gives it a free one if the rate `allows`.
    fn take(&mut self, peer: PeerId, now: Instant, allows: impl FnOnce() -> bool) -> bool {
        let granted = self.renew(peer, now) || (self.ends.len() < self.limit && allows());
        if granted {
            self.ends.insert(peer, now + self.period);
        }
        granted
    }
}

pub(crate) struct Relay {
    inner: relay::Behaviour,
    places: Arc<Mutex<Places>>,
}

impl Relay {
    pub fn new(id: PeerId, limits: &RelayLimits, period: Duration) -> Self {
        let config = relay::Config {
            max_reservations: usize::MAX,
            reservation_duration: period,
            max_circuits: limits.circuits as usize,
            max_circuits_per_peer: (limits.circuits as usize).div_ceil(4),
            max_circuit_bytes: limits.circuit_bytes,
            max_circuit_duration: Duration::from_secs(limits.circuit_seconds.into()),
            reservation_rate_limiters: Vec::new(),
            circuit_src_rate_limiters: Vec::new(),
            ..relay::Config::default()
        };
        let mut config = config.reservation_rate_per_ip(BURST, INTERVAL).circuit_src_per_ip(BURST, INTERVAL);
        let places = Arc::new(Mutex::new(Places { limit: limits.reservations as usize, period, ends: HashMap::new() }));
        // The limiters are the library's last check, so a request that passes this one is granted.
        let (shared, mut rates) = (places.clone(), std::mem::take(&mut config.reservation_rate_limiters));
        config.reservation_rate_limiters.push(Box::new(move |peer: PeerId, address: &Multiaddr, now: Instant| {
            shared.lock().take(peer, now, || rates.iter_mut().all(|rate| rate.try_next(peer, address, now)))
        }));
        let mut inner = relay::Behaviour::new(id, config);
        inner.set_status(Some(relay::Status::Enable));
        Self { inner, places }
    }
}

impl NetworkBehaviour for Relay {
    type ConnectionHandler = THandler<relay::Behaviour>;
    type ToSwarm = relay::Event;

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
        self.inner.on_swarm_event(event);
        // The library forgets a connection whose reservation runs out, and a peer with its last connection. It then
        // panics if a renewal was under way. One more connection, which never reserves, keeps the peer known to it.
        let connection_id = ConnectionId::new_unchecked(usize::MAX);
        match event {
            FromSwarm::ConnectionEstablished(opened) => {
                let spare = ConnectionEstablished { connection_id, ..opened };
                self.inner.on_swarm_event(FromSwarm::ConnectionEstablished(spare));
            }
            FromSwarm::ConnectionClosed(closed) if closed.remaining_established == 0 => {
                self.inner.on_swarm_event(FromSwarm::ConnectionClosed(ConnectionClosed { connection_id, ..closed }));
                self.places.lock().ends.remove(&closed.peer_id);
            }
            _ => {}
        }
    }

    fn on_connection_handler_event(&mut self, peer: PeerId, connection: ConnectionId, event: THandlerOutEvent<Self>) {
        self.inner.on_connection_handler_event(peer, connection, event);
    }

    fn poll(&mut self, cx: &mut Context<'_>) -> Poll<ToSwarm<relay::Event, THandlerInEvent<Self>>> {
        Poll::Ready(match ready!(self.inner.poll(cx)) {
            // A reservation runs from when the peer has read the answer. If it took longer than its place lasted,
            // the place may be another's by now.
            ToSwarm::GenerateEvent(relay::Event::ReservationReqAccepted { src_peer_id: peer_id, .. })
                if !self.places.lock().renew(peer_id, Instant::now()) =>
            {
                ToSwarm::CloseConnection { peer_id, connection: CloseConnection::All }
            }
            action => action,
        })
    }
}
