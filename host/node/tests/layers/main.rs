//! The layers under the node: the data directory, the store and the network.

mod agent;
mod connections;
mod directory;
mod discovery;
mod disk;
mod faults;
mod frames;
mod fuzz;
mod gossip;
mod namespaces;
#[path = "../../../../tests/src/netns.rs"]
mod netns;
mod peers;
mod store;
