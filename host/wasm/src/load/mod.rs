//! Reads, checks and rewrites a component before it is compiled. Nothing here depends on the machine.

mod function;
mod instrument;
mod layout;
mod module;
mod outline;
mod types;

pub use instrument::{SET_DEPTH, instrument, start_export};
pub use layout::Layout;
pub use outline::{Export, Import, Outline};

/// Keys the cache of compiled code. Raise it whenever [`instrument`] gives other bytes or refuses other components.
pub const REVISION: u32 = 1;
