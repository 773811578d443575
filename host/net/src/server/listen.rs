//! Binding the listeners, and freeing them again.

use std::io;
use std::net::{TcpListener, UdpSocket};
use std::time::Duration;

use futures::StreamExt;
use libp2p::Multiaddr;
use libp2p::swarm::SwarmEvent;
use tokio::time::{sleep, timeout};

use crate::NetError;
use crate::address;
use crate::driver::Driver;
use crate::endpoint::Endpoint;
use crate::server::sockets::{self, Socket};

const PATIENCE: Duration = Duration::from_secs(2);

impl Driver {
    pub async fn listen(&mut self) -> Result<(), NetError> {
        let addresses = self.config.listeners();
        check(&addresses)?;
        if self.config.mdns && addresses.iter().all(address::is_loopback) {
            tracing::warn!("mDNS is on, but neighbours cannot dial a node that listens only on loopback");
        }
        for address in addresses {
            let failed = |reason: String| NetError::Listen { address: address.clone(), reason };
            let listener = self.swarm.listen_on(address.clone()).map_err(|error| failed(format!("{error:?}")))?;
            self.listeners.push(listener);
            // A wildcard yields an address per interface: perhaps none, and usually several at once.
            let mut wait = PATIENCE;
            while let Ok(event) = timeout(wait, self.swarm.select_next_some()).await {
                match &event {
                    SwarmEvent::NewListenAddr { listener_id, .. } if *listener_id == listener => wait = Duration::ZERO,
                    SwarmEvent::ListenerClosed { listener_id, reason: Err(error), .. } if *listener_id == listener => {
                        return Err(failed(error.to_string()));
                    }
                    _ => {}
                }
                self.on_swarm(event);
            }
        }
        for address in self.config.external.clone() {
            self.swarm.add_external_address(address::bare(&address));
        }
        self.publish_addresses();
        Ok(())
    }

    pub async fn free_ports(mut self) {
        let bound = std::mem::take(&mut self.listening);
        drop(self);
        // QUIC keeps its socket while closed connections drain, and says nothing when it lets go.
        let freed = async {
            while bound
                .iter()
                .any(|address| probe(address).is_err_and(|error| error.kind() == io::ErrorKind::AddrInUse))
            {
                sleep(Duration::from_millis(10)).await;
            }
        };
        let _ = timeout(2 * PATIENCE, freed).await;
    }
}

fn socket(listener: &Multiaddr) -> Option<Socket> {
    sockets::socket(Endpoint::of(listener).as_ref().map_or(listener, |endpoint| &endpoint.tcp))
}

/// libp2p sets `SO_REUSEPORT` on TCP listeners, so its own bind would silently share a port with another node.
fn probe(address: &Multiaddr) -> io::Result<()> {
    match socket(address) {
        Some(Socket::Tcp(socket)) => TcpListener::bind(socket).map(drop),
        Some(Socket::Udp(socket)) => UdpSocket::bind(socket).map(drop),
        None => Err(io::Error::other(
            "write an address like /ip4/0.0.0.0/tcp/4001, /ip4/0.0.0.0/tcp/4002/ws or /ip4/0.0.0.0/udp/4001/quic-v1",
        )),
    }
}

/// Checks every address before any is bound. Later, the probe of `[::]` would collide with this node's own `0.0.0.0`.
fn check(addresses: &[Multiaddr]) -> Result<(), NetError> {
    for (index, address) in addresses.iter().enumerate() {
        let fixed = matches!(socket(address), Some(Socket::Tcp(at) | Socket::Udp(at)) if at.port() != 0);
        match probe(address) {
            Ok(()) if fixed && addresses[..index].iter().any(|earlier| socket(earlier) == socket(address)) => {
                return Err(NetError::PortInUse(address.clone()));
            }
            Ok(()) => {}
            Err(error) if error.kind() == io::ErrorKind::AddrInUse => return Err(NetError::PortInUse(address.clone())),
            Err(error) => return Err(NetError::Listen { address: address.clone(), reason: error.to_string() }),
        }
    }
    Ok(())
}
