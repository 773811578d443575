//! The network, on loopback and in namespaces.

mod agent;
mod connections;
mod discovery;
mod frames;
mod gossip;
mod namespaces;
mod nat;
#[path = "../../../../tests/src/netns.rs"]
mod netns;
mod peers;
mod raw;
mod reachability;
mod relay;
mod topics;
mod windows;
