//! A tab has no listeners. It dials WebSockets, and peers reach it through a relay.

mod websocket;

use std::convert::Infallible;

use libp2p::identity::Keypair;
use libp2p::swarm::{ConnectionId, FromSwarm, NetworkBehaviour, dummy};
use libp2p::{Multiaddr, PeerId, kad, swarm};
use web_time::Instant;

use crate::driver::Driver;
pub(crate) use crate::endpoint::is_websocket as can_dial;
use crate::transport::{Connections, secure};
use crate::{NetConfig, NetError, Periods, WebSocketConfig};

/// Tabs come and go too quickly to keep others' records.
pub(crate) const KADEMLIA_MODE: kad::Mode = kad::Mode::Client;

pub(crate) fn swarm_config() -> swarm::Config {
    swarm::Config::with_wasm_executor()
}

pub(crate) fn transport(key: &Keypair, _: &WebSocketConfig, _: &[Multiaddr]) -> Result<Connections, NetError> {
    secure(key, websocket::Dialler)
}

#[derive(NetworkBehaviour)]
#[behaviour(to_swarm = "Infallible")]
pub(crate) struct Inbound {
    none: dummy::Behaviour,
}

impl Inbound {
    pub fn new(_: PeerId, _: &NetConfig, _: Periods) -> Result<Self, NetError> {
        Ok(Self { none: dummy::Behaviour })
    }

    pub fn advertise(&mut self, _: FromSwarm<'_>) {}

    pub fn expire(&mut self, _: Instant) {}

    pub fn observed(&mut self, _: (PeerId, ConnectionId), _: bool, _: Multiaddr) {}
}

impl Driver {
    pub async fn listen(&mut self) -> Result<(), NetError> {
        Ok(())
    }

    pub async fn free_ports(self) {}

    pub fn on_inbound(&mut self, event: Infallible) {
        match event {}
    }
}
