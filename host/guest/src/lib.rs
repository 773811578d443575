//! Everything that decides what a blueprint's call comes to. An engine only runs core modules.
//!
//! [`Plan::read`] flattens a component into core modules that meter themselves. An engine compiles those, and offers
//! them as [`Code`]. A [`Blueprint`] joins the two, and implements the canonical ABI, WASI and
//! [`Program`](drp_core::program::Program) over the engine's [`Machine`].

mod blueprint;
mod canon;
pub mod cost;
mod engine;
mod error;
mod imports;
mod load;
mod rewrite;
mod run;

pub use blueprint::Blueprint;
pub use engine::{Callee, Code, Item, Machine, Number, PAGE, Signature};
pub use error::{LoadError, fault};
pub use load::{Export, FEATURES, Import, Outline, Plan, within_size};
pub use run::{Frame, Log, Stop, Trap};
