//! Gossip, sync and snapshot rounds for drp, as state machines without I/O.
//!
//! An [`Object`] wraps one replica: messages and the time go in, and records to store and actions to take come out.
//! [`Budgets`] and [`Fetch`] are the node-wide parts. A real node and the simulator drive the same code.

mod budget;
mod bundle;
mod fetch;
pub mod keeper;
mod message;
mod object;
mod outcomes;
mod peer;
pub mod reconcile;
mod shelf;

pub use budget::{Allowance, BAN_MS, Budgets, Cost};
pub use bundle::{Bundle, MAX_BUNDLE_BYTES, Section};
pub use fetch::{Fetch, Step};
pub use message::{Blob, Frame, Gossip, Heads, MAX_FRAME_BYTES, MAX_GOSSIP_BYTES, Message, Status};
pub use object::{
    Action, Config, Dormant, Doubt, End, ImportError, Imported, Input, LoadError, Object, Output, RequestError, Route,
    Standing, Surroundings,
};
pub use outcomes::{Account, Fate, Question};
pub use peer::{Peer, Verdict};
pub use shelf::{MemoryShelf, Record, ShelfError, Write};
