//! What only a server has: sockets of its own, and the protocols that help others to reach them.

mod delayed;
mod inbound;
mod listen;
mod observed;
mod probes;
mod punches;
mod relay;
mod sockets;
mod websocket;

use std::time::Duration;

use libp2p::core::muxing::StreamMuxerBox;
use libp2p::identity::Keypair;
use libp2p::{Multiaddr, Transport, dns, kad, quic, swarm, tcp};

pub(crate) use self::inbound::Inbound;
use self::websocket::WebSocket;
use crate::transport::{Checked, Connections, HANDSHAKE_TIMEOUT, MAX_STREAMS, either, secure};
use crate::{NetError, WebSocketConfig, address};

/// By default a node serves only once it has a public address, which never happens on a private network.
pub(crate) const KADEMLIA_MODE: kad::Mode = kad::Mode::Server;
/// What QUIC buffers for a connection whose streams are not being read.
const QUIC_WINDOW: u32 = 6 << 20;

pub(crate) fn can_dial(_: &Multiaddr) -> bool {
    true
}

pub(crate) fn swarm_config() -> swarm::Config {
    swarm::Config::with_tokio_executor()
}

/// QUIC, TCP and WebSocket.
pub(crate) fn transport(
    key: &Keypair,
    websocket: &WebSocketConfig,
    listen: &[Multiaddr],
) -> Result<Connections, NetError> {
    let websocket = WebSocket::new(websocket, listen)?;
    let mut quic = quic::Config::new(key);
    quic.handshake_timeout = HANDSHAKE_TIMEOUT;
    quic.keep_alive_interval = Duration::from_secs(3);
    quic.max_concurrent_stream_limit = MAX_STREAMS;
    // A stream under back-pressure must leave some of the connection's window to gossip and pings.
    (quic.max_connection_data, quic.max_stream_data) = (QUIC_WINDOW, QUIC_WINDOW / 3 * 2);
    let quic = || quic::tokio::Transport::new(quic.clone()).map(|(id, it), _| (id, StreamMuxerBox::new(it))).boxed();
    // QUIC dials from any of its listeners, but one on loopback cannot reach another machine. So those are kept apart.
    let quic = either(Checked { inner: quic(), allows: address::is_loopback }.boxed(), quic());
    let tcp = secure(key, tcp::tokio::Transport::new(tcp::Config::new().nodelay(true)))?;
    let direct = either(quic, tcp);
    // With no resolv.conf there are no name servers: the hosts file and plain addresses still work.
    let resolving = match dns::tokio::Transport::system(libp2p::core::transport::dummy::DummyTransport::<()>::new()) {
        Ok(_) => dns::tokio::Transport::system(direct).map_err(NetError::setup)?,
        Err(_) => {
            let servers = dns::ResolverConfig::from_name_servers(Vec::new());
            dns::tokio::Transport::custom(direct, servers, dns::ResolverOpts::default())
        }
    };
    // A WebSocket needs its host's name, so it comes before the resolver.
    Ok(either(secure(key, websocket)?, resolving.boxed()))
}
