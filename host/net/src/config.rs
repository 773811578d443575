//! What an operator can set.

use std::net::Ipv4Addr;
use std::path::PathBuf;
use std::time::Duration;

use libp2p::Multiaddr;
use libp2p::multiaddr::Protocol;
use serde::{Deserialize, Serialize};

/// How a node joins the network.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct NetConfig {
    /// Addresses to listen on. Default: free QUIC and TCP ports on loopback, which other machines cannot reach.
    pub listen: Vec<Multiaddr>,
    /// Peers to stay connected to, with or without `/p2p/ID`. Default: none.
    pub peers: Vec<Multiaddr>,
    /// Whether to find peers on the local network by multicast. Default: no.
    /// Neighbours must be able to dial this node, so it turns the default `listen` into one on every interface.
    pub mdns: bool,
    /// Relays through which peers can reach this node. Default: none.
    pub relays: Vec<Multiaddr>,
    /// Whether to relay for others, within `relay_limits`. Default: no.
    pub relay_server: bool,
    pub relay_limits: RelayLimits,
    /// Addresses to advertise besides the listeners', such as a forwarded port. Default: none.
    pub external: Vec<Multiaddr>,
    /// The most connections at once. A quarter is kept for those that this node dials. Default: 256.
    pub max_connections: u32,
    /// The most incoming handshakes at once. Default: 128.
    pub max_handshakes: u32,
    /// The rate at which one peer's stream is read. Its gossip gets an eighth as much again. Default: 64 MiB.
    pub peer_bytes_per_second: u32,
}

fn free_ports(ip: Ipv4Addr) -> Vec<Multiaddr> {
    let host = Multiaddr::from(ip);
    vec![host.clone().with(Protocol::Udp(0)).with(Protocol::QuicV1), host.with(Protocol::Tcp(0))]
}

impl NetConfig {
    /// The addresses to bind.
    #[cfg(not(target_family = "wasm"))]
    pub(crate) fn listeners(&self) -> Vec<Multiaddr> {
        let for_neighbours = self.mdns && self.listen == free_ports(Ipv4Addr::LOCALHOST);
        if for_neighbours { free_ports(Ipv4Addr::UNSPECIFIED) } else { self.listen.clone() }
    }
}

impl Default for NetConfig {
    fn default() -> Self {
        Self {
            listen: free_ports(Ipv4Addr::LOCALHOST),
            peers: Vec::new(),
            mdns: false,
            relays: Vec::new(),
            relay_server: false,
            relay_limits: RelayLimits::default(),
            external: Vec::new(),
            max_connections: 256,
            max_handshakes: 128,
            peer_bytes_per_second: 64 << 20,
        }
    }
}

/// What a relay gives to others. Peers redial a circuit that reaches a limit.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct RelayLimits {
    /// Peers that can be reached through this node. Default: 128.
    pub reservations: u32,
    /// Circuits at once. Default: 128.
    pub circuits: u32,
    /// Bytes in one circuit. Default: 1 GiB.
    pub circuit_bytes: u64,
    /// The life of one circuit. Default: an hour.
    pub circuit_seconds: u32,
}

impl Default for RelayLimits {
    fn default() -> Self {
        Self { reservations: 128, circuits: 128, circuit_bytes: 1 << 30, circuit_seconds: 3600 }
    }
}

/// For the addresses to listen on that end in `/ws` or `/tls/ws`.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct WebSocketConfig {
    /// The origins of the pages that may connect, or `*`. Pages from loopback always may. Default: none.
    pub origins: Vec<String>,
    /// A PEM file with the certificate chain for `/tls/ws`. It is read again when it changes.
    pub certificate: Option<PathBuf>,
    /// A PEM file with that certificate's private key.
    pub key: Option<PathBuf>,
}

/// All that a network starts with, besides its key and the peers that it remembers.
#[derive(Clone, Debug, Default)]
pub struct Options {
    pub config: NetConfig,
    pub websocket: WebSocketConfig,
    pub periods: Periods,
}

impl From<NetConfig> for Options {
    fn from(config: NetConfig) -> Self {
        Self { config, ..Self::default() }
    }
}

/// The network's long waits. They are no settings: only tests shorten them.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Periods {
    /// Between AutoNAT's probes while its verdict is in doubt. Its other waits are in proportion. Default: 90 s.
    pub probe: Duration,
    /// How long this node, as a relay, keeps a reservation that is not renewed. Default: an hour.
    pub reservation: Duration,
}

impl Default for Periods {
    fn default() -> Self {
        Self { probe: Duration::from_secs(90), reservation: Duration::from_secs(3600) }
    }
}
