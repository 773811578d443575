//! Addresses that stand for a socket.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};

use libp2p::Multiaddr;
use libp2p::multiaddr::Protocol;

use crate::address::ip;

/// The socket of a direct TCP or QUIC address.
#[derive(PartialEq)]
pub(crate) enum Socket {
    Tcp(SocketAddr),
    Udp(SocketAddr),
}

pub(crate) fn socket(address: &Multiaddr) -> Option<Socket> {
    match address.iter().skip(1).collect::<Vec<_>>()[..] {
        [Protocol::Tcp(port)] => Some(Socket::Tcp((ip(address)?, port).into())),
        [Protocol::Udp(port), Protocol::QuicV1] => Some(Socket::Udp((ip(address)?, port).into())),
        _ => None,
    }
}

/// Whether the address is that of one host's TCP or QUIC socket, and nothing more.
pub(crate) fn is_unicast(address: &Multiaddr) -> bool {
    let Some(Socket::Tcp(at) | Socket::Udp(at)) = socket(address) else { return false };
    let ip = at.ip().to_canonical();
    at.port() != 0 && !ip.is_unspecified() && !ip.is_multicast() && ip != Ipv4Addr::BROADCAST
}

/// Whether the address is a socket that is not confined to one machine or one private network.
pub(crate) fn is_public(address: &Multiaddr) -> bool {
    let confined = |ip: IpAddr| match ip.to_canonical() {
        IpAddr::V4(ip) => ip.is_loopback() || ip.is_private() || ip.is_link_local(),
        IpAddr::V6(ip) => ip.is_loopback() || ip.is_unique_local() || ip.is_unicast_link_local(),
    };
    is_unicast(address) && !ip(address).is_some_and(confined)
}

/// A direct listener's transport and port, at the IP address of `seen`. A listener on loopback is at no other.
pub(crate) fn at_ip_of(listener: &Multiaddr, seen: &Multiaddr) -> Option<Multiaddr> {
    let (own, seen) = (ip(listener)?, ip(seen)?);
    let alike = own.is_ipv4() == seen.is_ipv4() && own.is_loopback() == seen.is_loopback();
    listener.replace(0, |_| Some(seen.into())).filter(|_| alike && socket(listener).is_some())
}
