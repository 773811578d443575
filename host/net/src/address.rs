//! Peers' names and addresses.

use std::net::IpAddr;

use drp_protocol::Peer;
pub use drp_protocol::is_dialable;
use libp2p::identity::{PublicKey, ed25519};
use libp2p::multiaddr::Protocol;
use libp2p::{Multiaddr, PeerId};

/// The most addresses kept for one peer, and the most bytes in one.
const MAX_ADDRESSES: usize = 16;
const MAX_ADDRESS_BYTES: usize = 400;
/// An identity multihash of a protobuf Ed25519 key, up to the key's bytes.
const ED25519_PREFIX: [u8; 6] = [0x00, 0x24, 0x08, 0x01, 0x12, 0x20];

/// The peer that a libp2p id names, if it is an Ed25519 key.
pub fn peer_of(id: &PeerId) -> Option<Peer> {
    id.to_bytes().strip_prefix(&ED25519_PREFIX)?.try_into().ok().map(Peer)
}

/// A peer's libp2p id, if its bytes are a key.
pub fn peer_id(peer: Peer) -> Option<PeerId> {
    ed25519::PublicKey::try_from_bytes(&peer.0).ok().map(|key| PublicKey::from(key).to_peer_id())
}

/// The id at the end of an address.
pub(crate) fn named(address: &Multiaddr) -> Option<PeerId> {
    match address.iter().last()? {
        Protocol::P2p(id) => Some(id),
        _ => None,
    }
}

/// The address without the id at its end.
pub(crate) fn bare(address: &Multiaddr) -> Multiaddr {
    let mut bare = address.clone();
    if named(address).is_some() {
        bare.pop();
    }
    bare
}

pub(crate) fn with_id(address: &Multiaddr, id: PeerId) -> Multiaddr {
    bare(address).with(Protocol::P2p(id))
}

pub(crate) fn is_relayed(address: &Multiaddr) -> bool {
    address.iter().any(|part| part == Protocol::P2pCircuit)
}

/// The relay that an address goes through.
pub(crate) fn relay_of(address: &Multiaddr) -> Option<PeerId> {
    is_relayed(address).then(|| named(&address.iter().take_while(|part| *part != Protocol::P2pCircuit).collect()))?
}

pub(crate) fn ip(address: &Multiaddr) -> Option<IpAddr> {
    match address.iter().next()? {
        Protocol::Ip4(ip) => Some(ip.into()),
        Protocol::Ip6(ip) => Some(ip.into()),
        _ => None,
    }
}

pub fn is_loopback(address: &Multiaddr) -> bool {
    match address.iter().next() {
        Some(Protocol::Dns(name) | Protocol::Dns4(name) | Protocol::Dns6(name)) => name == "localhost",
        _ => ip(address).is_some_and(|ip| ip.is_loopback()),
    }
}

/// A bounded list of the addresses that could reach peer `id`, each ending in that id.
pub(crate) fn usable(id: PeerId, addresses: impl IntoIterator<Item = Multiaddr>) -> Vec<Multiaddr> {
    let mut kept = Vec::new();
    for address in addresses.into_iter().map(|address| with_id(&address, id)) {
        if kept.len() < MAX_ADDRESSES
            && address.len() <= MAX_ADDRESS_BYTES
            && is_dialable(&address)
            && !kept.contains(&address)
        {
            kept.push(address);
        }
    }
    kept
}
