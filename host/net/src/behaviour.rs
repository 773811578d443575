//! The libp2p protocols that a node speaks.

use std::time::Duration;

use libp2p::connection_limits::{self, ConnectionLimits};
use libp2p::identity::Keypair;
use libp2p::swarm::behaviour::toggle::Toggle;
use libp2p::swarm::behaviour::{ExternalAddrConfirmed, ExternalAddrExpired};
use libp2p::swarm::{FromSwarm, NetworkBehaviour};
use libp2p::{Multiaddr, StreamProtocol, identify, kad, mdns, ping, relay};

use crate::discovery::Kademlia;
use crate::gate::Gate;
use crate::gossip::{self, Gossipsub, Topics};
use crate::probes::Probes;
use crate::punches::Punches;
use crate::records::Records;
use crate::relay::Relay;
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
    pub probes: Probes,
    relay_client: relay::client::Behaviour,
    relay: Toggle<Relay>,
    pub punches: Punches,
    mdns: Toggle<mdns::tokio::Behaviour>,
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
        // By default a node serves only once it has a public address, which never happens on a private network.
        kad.set_mode(Some(kad::Mode::Server));
        let identify = identify::Config::new("drp/1".into(), key.public())
            .with_agent_version(concat!("drp/", env!("CARGO_PKG_VERSION")).into())
            .with_push_listen_addr_updates(true);
        let ping = ping::Config::new().with_interval(Duration::from_secs(10)).with_timeout(Duration::from_secs(10));
        let mdns = config.mdns.then(|| mdns::tokio::Behaviour::new(mdns::Config::default(), id));
        Ok(Self {
            gate: Gate::default(),
            limits: connection_limits::Behaviour::new(limits),
            gossip: gossip::build(topics)?,
            kad,
            identify: identify::Behaviour::new(identify),
            ping: ping::Behaviour::new(ping),
            probes: Probes::new(id, periods.probe),
            relay_client,
            relay: config.relay_server.then(|| Relay::new(id, &config.relay_limits, periods.reservation)).into(),
            punches: Punches::new(id),
            mdns: mdns.transpose().map_err(|error| NetError::setup(format!("mDNS: {error}")))?.into(),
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
        self.relay.on_swarm_event(event);
    }
}
