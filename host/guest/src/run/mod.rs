//! An instance of a blueprint, and one run on it.

mod builtins;
mod handles;
mod image;
mod instance;
mod link;
mod log;
mod session;
mod shelf;
mod stop;

pub use log::Log;
pub use session::{Context, Terms};
pub use shelf::Shelf;
pub use stop::{Frame, Stop, Trap};
