//! The words that the protocol shares with whatever carries its messages.

use std::fmt;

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
