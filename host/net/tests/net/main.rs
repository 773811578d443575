//! The network, on loopback and in namespaces.

mod agent;
mod connections;
mod discovery;
mod frames;
mod gossip;
mod namespaces;
#[path = "../../../../tests/src/netns.rs"]
mod netns;
mod peers;
