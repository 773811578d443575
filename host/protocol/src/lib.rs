//! Gossip, sync and snapshot rounds for drp, as state machines without I/O.
//!
//! An [`Object`] wraps one replica: messages and the time go in, and records to store and actions to take come out.
//! [`Budgets`] and [`Fetch`] are the node-wide parts. `drp-kernel` drives them.

mod blob;
mod budget;
mod bundle;
mod fetch;
mod hub;
pub mod keeper;
mod message;
mod object;
mod outcomes;
mod peer;
mod presence;
pub mod reconcile;
mod record;

pub use blob::{BlobMessage, Item, MAX_BLOB_BYTES, Outline, PIECE_BYTES};
pub use budget::{Allowance, BAN_MS, Budgets, Cost};
pub use bundle::{Bundle, BundleReader, BundleWriter, MAX_BUNDLE_BYTES, Section};
pub use fetch::{Fetch, Step};
pub use hub::{Ask, HubAnswer, HubMessage, Service};
pub use message::{Definition, Frame, Gossip, Heads, MAX_FRAME_BYTES, MAX_GOSSIP_BYTES, Message, Status};
pub use object::{
    Action, Config, Dormant, Doubt, End, Export, ImportError, Imported, Input, LoadError, NodeView, Object, Output,
    Piece, RequestError, Route, Standing,
};
pub use object::{Approach, PresenceError, Revisit};
pub use outcomes::{Account, Fate, Question};
pub use peer::{Peer, Verdict, is_dialable};
pub use presence::{PRESENCE_MS, Presence};
pub use record::{MemoryRecords, Record, RecordError, Write};
