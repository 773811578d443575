//! Gossip, sync and snapshot rounds for drp, as state machines without I/O.
