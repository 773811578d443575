//! What a node reports. Each type serialises to the JSON that the HTTP API gives.

use drp_core::Author;
pub use drp_kernel::view::*;
use multiaddr::Multiaddr;
use serde::Serialize;

#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct NodeInfo {
    /// The key that signs this node's writes.
    pub id: Author,
    /// Each ends in the peer id.
    pub addresses: Vec<Multiaddr>,
    pub peer: String,
    pub version: &'static str,
    pub archive: bool,
    pub online: bool,
}

#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct PeerSummary {
    pub peer: String,
    pub addresses: Vec<Multiaddr>,
}
