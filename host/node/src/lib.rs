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
mod bundles;
mod clock;
#[doc(hidden)]
pub mod directory;
mod disk;
mod error;
mod fetch;
mod handle;
mod inbound;
mod library;
mod metrics;
mod node;
mod objects;
mod progress;
mod shared;
#[doc(hidden)]
pub mod store;
mod ticket;
pub mod view;

pub use backup::restore;
pub use builder::Builder;
pub use bundles::verify;
pub use drp_core::limits::Limits;
pub use drp_core::{AccessMode, Author, BlueprintId, ObjectId, Role, VertexHash};
#[doc(hidden)]
pub use drp_net as net;
pub use drp_net::{Multiaddr, NetConfig, PeerId, RelayLimits};
pub use drp_protocol::MAX_BUNDLE_BYTES;
pub use error::Error;
pub use handle::{Call, Conditions, Events, Handle, Watch};
pub use library::{standard, standard_names};
pub use metrics::Metric;
pub use node::{Create, Node};
pub use ticket::Ticket;
