//! The behaviour that admits connections and opens the stream of frames on each.
//!
//! libp2p-stream would pick a connection at random and drop streams that arrive together.

use std::collections::{HashMap, VecDeque};
use std::convert::Infallible;
use std::task::{Context, Poll};

use libp2p::core::transport::PortUse;
use libp2p::core::{Endpoint, upgrade::ReadyUpgrade};
use libp2p::swarm::handler::ConnectionEvent;
use libp2p::swarm::{
    ConnectionDenied, ConnectionHandler, ConnectionHandlerEvent, ConnectionId, FromSwarm, NetworkBehaviour,
    SubstreamProtocol, ToSwarm,
};
use libp2p::{Multiaddr, PeerId, Stream, StreamProtocol};
use web_time::Instant;

use crate::address::peer_of;

const PROTOCOL: StreamProtocol = StreamProtocol::new("/drp/frames/1");
const MAX_BANS: usize = 65_536;

#[derive(Debug)]
pub(crate) enum Opened {
    Inbound(Stream),
    Outbound(Stream),
    Failed,
}

#[derive(Default)]
pub(crate) struct Gate {
    pub offline: bool,
    bans: HashMap<PeerId, Instant>,
    opened: VecDeque<(PeerId, ConnectionId, Opened)>,
}

impl Gate {
    pub fn ban(&mut self, id: PeerId, until: Instant) {
        if self.bans.len() >= MAX_BANS
            && let Some((&soonest, _)) = self.bans.iter().min_by_key(|(_, until)| **until)
        {
            self.bans.remove(&soonest);
        }
        let known = self.bans.entry(id).or_insert(until);
        *known = until.max(*known);
    }

    pub fn is_banned(&self, id: &PeerId) -> bool {
        self.bans.get(id).is_some_and(|until| Instant::now() < *until)
    }

    pub fn expire(&mut self, now: Instant) {
        self.bans.retain(|_, until| now < *until);
    }

    fn admit(&self, id: Option<PeerId>) -> Result<(), ConnectionDenied> {
        match id {
            _ if self.offline => Err(ConnectionDenied::new("this node is offline")),
            Some(id) if self.is_banned(&id) => Err(ConnectionDenied::new("the peer is banned")),
            Some(id) if peer_of(&id).is_none() => Err(ConnectionDenied::new("the peer's key is not Ed25519")),
            _ => Ok(()),
        }
    }
}

impl NetworkBehaviour for Gate {
    type ConnectionHandler = Opener;
    type ToSwarm = (PeerId, ConnectionId, Opened);

    fn handle_pending_inbound_connection(
        &mut self,
        _: ConnectionId,
        _: &Multiaddr,
        _: &Multiaddr,
    ) -> Result<(), ConnectionDenied> {
        self.admit(None)
    }

    fn handle_pending_outbound_connection(
        &mut self,
        _: ConnectionId,
        id: Option<PeerId>,
        _: &[Multiaddr],
        _: Endpoint,
    ) -> Result<Vec<Multiaddr>, ConnectionDenied> {
        self.admit(id).map(|()| Vec::new())
    }

    fn handle_established_inbound_connection(
        &mut self,
        _: ConnectionId,
        id: PeerId,
        _: &Multiaddr,
        _: &Multiaddr,
    ) -> Result<Opener, ConnectionDenied> {
        self.admit(Some(id)).map(|()| Opener::default())
    }

    fn handle_established_outbound_connection(
        &mut self,
        _: ConnectionId,
        id: PeerId,
        _: &Multiaddr,
        _: Endpoint,
        _: PortUse,
    ) -> Result<Opener, ConnectionDenied> {
        self.admit(Some(id)).map(|()| Opener::default())
    }

    fn on_swarm_event(&mut self, _: FromSwarm) {}

    fn on_connection_handler_event(&mut self, id: PeerId, connection: ConnectionId, opened: Opened) {
        self.opened.push_back((id, connection, opened));
    }

    fn poll(&mut self, _: &mut Context<'_>) -> Poll<ToSwarm<Self::ToSwarm, Infallible>> {
        self.opened.pop_front().map_or(Poll::Pending, |opened| Poll::Ready(ToSwarm::GenerateEvent(opened)))
    }
}

/// Opens one stream on its connection, and accepts one.
#[derive(Default)]
pub(crate) struct Opener {
    requested: bool,
    accepted: bool,
    opened: VecDeque<Opened>,
}

impl ConnectionHandler for Opener {
    type FromBehaviour = Infallible;
    type ToBehaviour = Opened;
    type InboundProtocol = ReadyUpgrade<StreamProtocol>;
    type OutboundProtocol = ReadyUpgrade<StreamProtocol>;
    type InboundOpenInfo = ();
    type OutboundOpenInfo = ();

    fn listen_protocol(&self) -> SubstreamProtocol<Self::InboundProtocol> {
        SubstreamProtocol::new(ReadyUpgrade::new(PROTOCOL), ())
    }

    /// The driver closes idle connections, since only it knows which ones matter.
    fn connection_keep_alive(&self) -> bool {
        true
    }

    fn poll(&mut self, _: &mut Context<'_>) -> Poll<ConnectionHandlerEvent<Self::OutboundProtocol, (), Opened>> {
        if !std::mem::replace(&mut self.requested, true) {
            return Poll::Ready(ConnectionHandlerEvent::OutboundSubstreamRequest { protocol: self.listen_protocol() });
        }
        self.opened
            .pop_front()
            .map_or(Poll::Pending, |opened| Poll::Ready(ConnectionHandlerEvent::NotifyBehaviour(opened)))
    }

    fn on_behaviour_event(&mut self, event: Infallible) {
        match event {}
    }

    fn on_connection_event(&mut self, event: ConnectionEvent<Self::InboundProtocol, Self::OutboundProtocol>) {
        match event {
            ConnectionEvent::FullyNegotiatedInbound(inbound) if !self.accepted => {
                self.accepted = true;
                self.opened.push_back(Opened::Inbound(inbound.protocol));
            }
            ConnectionEvent::FullyNegotiatedOutbound(outbound) => {
                self.opened.push_back(Opened::Outbound(outbound.protocol));
            }
            ConnectionEvent::DialUpgradeError(_) => self.opened.push_back(Opened::Failed),
            _ => {}
        }
    }
}
