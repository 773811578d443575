//! The words that the protocol shares with whatever carries its messages.

use std::fmt;

use multiaddr::{Multiaddr, Protocol};

/// A peer's Ed25519 network key.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Peer(pub [u8; 32]);

impl fmt::Debug for Peer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Peer({})", drp_core::hex(&self.0[..6]))
    }
}

/// What becomes of a gossiped message.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    /// Forward it.
    Accept,
    /// Drop it without blaming the sender.
    Ignore,
    /// Drop it and count it against the sender.
    Reject,
}

/// Whether some transport of a node could dial the address.
pub fn is_dialable(address: &Multiaddr) -> bool {
    use Protocol::{Dns, Dns4, Dns6, Dnsaddr, Ip4, Ip6, P2p, P2pCircuit, QuicV1, Tcp, Tls, Udp, Ws, Wss};
    let parts: Vec<_> = address.iter().collect();
    let rest = match &parts[..] {
        [Dnsaddr(_), rest @ ..] => rest,
        [Ip4(_) | Ip6(_) | Dns(_) | Dns4(_) | Dns6(_), rest @ ..] => match rest {
            [Tcp(1..), Ws(_) | Wss(_), rest @ ..] | [Tcp(1..), Tls, Ws(_), rest @ ..] => rest,
            [Tcp(1..), rest @ ..] | [Udp(1..), QuicV1, rest @ ..] => rest,
            _ => return false,
        },
        _ => return false,
    };
    matches!(rest, [] | [P2p(_)] | [P2p(_), P2pCircuit, P2p(_)])
}
