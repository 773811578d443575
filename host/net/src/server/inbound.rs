//! The protocols that get connections in to a node, or through it.

use std::time::Instant;

use libp2p::swarm::behaviour::toggle::Toggle;
use libp2p::swarm::{ConnectionId, FromSwarm, NetworkBehaviour};
use libp2p::{Multiaddr, PeerId, autonat, kad, mdns, relay};

use super::observed::Claim;
use super::probes::Probes;
use super::punches::Punches;
use super::relay::Relay;
use crate::dialer::Reason;
use crate::driver::Driver;
use crate::{NetConfig, NetError, Periods, address};

#[derive(NetworkBehaviour)]
pub(crate) struct Inbound {
    probes: Probes,
    relay: Toggle<Relay>,
    punches: Punches,
    mdns: Toggle<mdns::tokio::Behaviour>,
}

impl Inbound {
    pub fn new(id: PeerId, config: &NetConfig, periods: Periods) -> Result<Self, NetError> {
        let mdns = config.mdns.then(|| mdns::tokio::Behaviour::new(mdns::Config::default(), id));
        Ok(Self {
            probes: Probes::new(id, periods.probe),
            relay: config.relay_server.then(|| Relay::new(id, &config.relay_limits, periods.reservation)).into(),
            punches: Punches::new(id),
            mdns: mdns.transpose().map_err(|error| NetError::setup(format!("mDNS: {error}")))?.into(),
        })
    }

    pub fn advertise(&mut self, event: FromSwarm<'_>) {
        self.relay.on_swarm_event(event);
    }

    pub fn expire(&mut self, now: Instant) {
        self.probes.expire(now);
    }

    /// Notes where a peer says that this node's connection comes from.
    pub fn observed(&mut self, (peer, connection): (PeerId, ConnectionId), own_relay: bool, seen: Multiaddr) {
        self.punches.observed.insert(connection, Claim { peer, own_relay, seen });
    }
}

impl Driver {
    pub fn on_inbound(&mut self, event: InboundEvent) {
        match event {
            InboundEvent::Probes(autonat::Event::StatusChanged { new, .. }) => {
                tracing::info!(status = ?new, "reachability changed");
                // A node that nobody can dial would only slow others' lookups down.
                // Probes try only the listeners' ports, so they say nothing of other ways in.
                let other_ways = !self.config.relays.is_empty() || !self.config.external.is_empty();
                let hidden = new == autonat::NatStatus::Private && !other_ways;
                let mode = if hidden { kad::Mode::Client } else { kad::Mode::Server };
                self.swarm.behaviour_mut().kad.set_mode(Some(mode));
                *self.shared.reachable.write() = Some(new.is_public());
            }
            InboundEvent::Relay(
                relay::Event::ReservationReqAccepted { src_peer_id, .. }
                | relay::Event::CircuitReqAccepted { src_peer_id, .. },
            ) => self.links.get_mut(&src_peer_id).into_iter().for_each(|link| link.relay_client = true),
            InboundEvent::Punches(event) => tracing::debug!(?event, "a hole punch failed"),
            InboundEvent::Mdns(mdns::Event::Discovered(found)) => {
                for (id, address) in found {
                    self.dialer.add(Reason::Wanted, address::usable(id, [address]));
                }
                self.wake();
            }
            _ => {}
        }
    }
}
