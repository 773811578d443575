//! The libp2p protocols that a node speaks.

use std::time::Duration;

use libp2p::connection_limits::{self, ConnectionLimits};
use libp2p::identity::Keypair;
use libp2p::swarm::behaviour::{ExternalAddrConfirmed, ExternalAddrExpired};
use libp2p::swarm::{FromSwarm, NetworkBehaviour};
use libp2p::{Multiaddr, StreamProtocol, identify, kad, ping, relay};

use crate::discovery::Kademlia;
use crate::gate::Gate;
use crate::gossip::{self, Gossipsub, Topics};
use crate::place::{self, Inbound};
use crate::records::Records;
use crate::{NetConfig, NetError, Periods};

pub(crate) const KADEMLIA: StreamProtocol = StreamProtocol::new("/drp/kad/1");

/// The two that can refuse a connection come first, so that the others never hear of a refused one.
#[derive(NetworkBehaviour)]
pub(crate) struct Behaviour {
    pub gate: Gate,
    limits: connection_limits::Behaviour,
    pub gossip: Gossipsub,
    pub kad: Kademlia,
    identify: identify::Behaviour,
    ping: ping::Behaviour,
    relay_client: relay::client::Behaviour,
    pub inbound: Inbound,
}

impl Behaviour {
    pub fn new(
        key: &Keypair,
        config: &NetConfig,
        periods: Periods,
        relay_client: relay::client::Behaviour,
        topics: Topics,
    ) -> Result<Self, NetError> {
        let id = key.public().to_peer_id();
        let limits = ConnectionLimits::default()
            .with_max_established(Some(config.max_connections))
            .with_max_established_incoming(Some(config.max_connections - config.max_connections / 4))
            .with_max_established_per_peer(Some(8))
            .with_max_pending_incoming(Some(config.max_handshakes))
            .with_max_pending_outgoing(Some(256));
        let mut kad = kad::Config::new(KADEMLIA);
        kad.set_query_timeout(Duration::from_secs(20))
            .set_provider_publication_interval(None)
            .set_publication_interval(None)
            .set_replication_interval(None)
            .set_max_packet_size(128 << 10);
        let mut kad = Kademlia::with_config(id, Records::new(id), kad);
        kad.set_mode(Some(place::KADEMLIA_MODE));
        let identify = identify::Config::new("drp/1".into(), key.public())
            .with_agent_version(concat!("drp/", env!("CARGO_PKG_VERSION")).into())
            .with_push_listen_addr_updates(true);
        let ping = ping::Config::new().with_interval(Duration::from_secs(10)).with_timeout(Duration::from_secs(10));
        Ok(Self {
            gate: Gate::default(),
            limits: connection_limits::Behaviour::new(limits),
            gossip: gossip::build(topics)?,
            kad,
            identify: identify::Behaviour::new(identify),
            ping: ping::Behaviour::new(ping),
            relay_client,
            inbound: Inbound::new(id, config, periods)?,
        })
    }

    /// Provider records and reservations carry only external addresses, and on a private network the listeners are
    /// all there is. The other protocols are not told, so that they still look for a public address.
    pub fn advertise(&mut self, addr: &Multiaddr, listening: bool) {
        let event = match listening {
            true => FromSwarm::ExternalAddrConfirmed(ExternalAddrConfirmed { addr }),
            false => FromSwarm::ExternalAddrExpired(ExternalAddrExpired { addr }),
        };
        self.kad.on_swarm_event(event);
        self.inbound.advertise(event);
    }
}
