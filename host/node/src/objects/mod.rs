//! The objects that a node holds.
//!
//! Each has a [`Slot`] with a queue of jobs. A thread of the pool takes all that is queued as one [`Turn`]: it runs the
//! jobs, executes and signs once, commits once, and only then answers and tells peers.

mod actions;
mod around;
mod finish;
mod inputs;
mod listeners;
mod registry;
mod signals;
mod slot;
mod turn;

pub use self::around::Around;
pub use self::registry::{Registry, by_prefix, check_name};
pub use self::signals::Transaction;
pub use self::slot::{Gauges, Job, Meta, Slot};
pub use self::turn::Turn;
