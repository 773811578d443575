//! A drp node, written once for every place that it runs.
//!
//! A [`Kernel`] holds many objects. It takes requests, gives each object its turns, stores what they write, fetches
//! blueprints, keeps peers within their budgets and carries mail. It has no threads, clock, files or sockets of its own.
//! A [`Platform`](platform::Platform) supplies those, and in return calls [`Kernel::receive`] with what the network
//! brings and [`Kernel::tick`] when it is asked to. `drp-node` is the platform of a server, and the simulator is another.
//!
//! Each part owns its state, and is handed only parts below it:
//!
//! | Part | Owns | Uses |
//! | --- | --- | --- |
//! | [`Kernel`], [`Handle`] | | All below |
//! | `Hub`, `Asks` | Objects that are held for others, and requests to hubs | `Peers`, `Disk` |
//! | `Blobs` | Blobs, their transfers and their collection | `Objects`, `Peers`, `Disk` |
//! | `Objects` | The objects, their queues and timers | `Fetches`, `Blueprints`, `Peers`, `Spaces`, `Disk` |
//! | `Fetches` | Downloads by hash | `Blueprints`, `Peers`, `Disk` |
//! | `Blueprints` | Components, their names and compiled code | The engine, `Peers`, `Disk` |
//! | `Peers` | Who is on which topic, and their budgets | The network |
//! | `Spaces` | The pages of snapshots, and their cache | `Disk` |
//! | [`Disk`](disk::Disk) | The layout of records | The storage |
//!
//! Its futures only wait for work that it has handed to the platform, so any executor can poll them.

mod blobs;
mod blueprints;
mod bundles;
pub mod disk;
mod error;
mod fetch;
mod handle;
mod hub;
mod inbound;
mod kernel;
mod metrics;
mod names;
mod objects;
mod pages;
mod peers;
pub mod platform;
mod progress;
mod ticket;
pub mod view;

pub use blueprints::{Shipped, Standard};
pub use bundles::verify;
use drp_core::limits::Limits;
use drp_core::{AccessMode, Author, BlueprintId, ObjectId, Role, VertexHash};
pub use error::Error;
pub use handle::{BlobReader, BlobWriter, Call, Conditions, Events, Export, Follow, Fork, Handle, NewLimits, Watch};
pub use hub::HubPolicy;
pub use kernel::{Create, Kernel, Settings, WeakKernel};
pub use metrics::Metric;
use multiaddr::Multiaddr;
pub use objects::MAX_OBJECTS;
pub use ticket::{MAX_ADDRESSES, Ticket};
