//! Gossip, sync and snapshot rounds for drp, as state machines without I/O.

mod peer;

pub use peer::{Peer, Verdict};
