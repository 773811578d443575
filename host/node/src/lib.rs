//! A drp node to embed: storage, network and objects.
//!
//! A [`Node`] holds *objects*, each made from a *blueprint*. A [`Handle`] calls one object's updates and queries. A
//! write is local and durable when it returns, and reaches the object's other subscribers by itself.
//!
//! ```
//! use drp_node::{Create, Node};
//! use serde_json::json;
//!
//! # tokio::runtime::Runtime::new()?.block_on(async {
//! let here = Node::builder().start().await?;
//! let counter = here.create("counter", Create::default()).await?;
//! counter.call("add", vec![json!(5)]).await?;
//!
//! let there = Node::builder().start().await?;
//! let copy = there.subscribe(&counter.ticket(), None).await?;
//! assert_eq!(copy.query("value", vec![]).await?.result, 5);
//! # Ok::<(), drp_node::Error>(()) })?;
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod backup;
mod builder;
#[doc(hidden)]
pub mod directory;
mod node;
mod platform;
mod standard;
#[doc(hidden)]
pub mod store;

use std::io::{Read, Seek};

pub use backup::restore;
pub use builder::Builder;
pub use drp_core::abi::ByteForm;
pub use drp_core::limits::Limits;
pub use drp_core::{AccessMode, Author, BlobId, BlueprintId, Format, ObjectId, Role, VertexHash};
#[doc(inline)]
pub use drp_kernel::{
    BlobReader, BlobWriter, Call, Conditions, Create, Error, Events, Export, Follow, Fork, Handle, HubPolicy, Metric,
    NewLimits, Ticket, Watch,
};
#[doc(hidden)]
pub use drp_net as net;
#[doc(inline)]
pub use drp_peer::view;
pub use drp_protocol::{MAX_BLOB_BYTES, MAX_BUNDLE_BYTES};
pub use net::{Multiaddr, NetConfig, PeerId, RelayLimits, WebSocketConfig};
pub use node::Node;
use platform::Files;
pub use standard::{standard, standard_names};

/// Checks a bundle with no node: the certificates from the genesis on, and a replay of whatever history it holds.
///
/// It blocks, and calls `progress` with how much is done and how much there is.
pub fn verify(bundle: &[u8], progress: &mut dyn FnMut(usize, usize)) -> Result<view::Verified, Error> {
    let mut progress = |done, total| progress(done as usize, total as usize);
    verify_in(Files::open(None)?, std::io::Cursor::new(bundle), &mut progress)
}

/// The same for a bundle in a file, of any size. Its state is unpacked into a temporary file.
pub fn verify_from(bundle: impl Read + Seek, progress: &mut dyn FnMut(u64, u64)) -> Result<view::Verified, Error> {
    verify_in(Files::temporary()?, bundle, progress)
}

fn verify_in(
    scratch: Files,
    bundle: impl Read + Seek,
    progress: &mut dyn FnMut(u64, u64),
) -> Result<view::Verified, Error> {
    let scratch = drp_kernel::disk::Disk::open(std::sync::Arc::new(scratch))?;
    drp_kernel::verify(&platform::Wasmtime::new(drp_wasm::Options::default())?, scratch, bundle, progress)
}
