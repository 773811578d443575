//! Write a drp blueprint as sequential Rust.
//!
//! Declare the functions in `wit/world.wit`, describe the state as a struct, and implement the functions as its
//! methods:
//!
//! ```ignore
//! use drp_sdk::{Counter, Result, State, blueprint};
//!
//! #[derive(State)]
//! struct Tally {
//!     total: Counter,
//! }
//!
//! #[blueprint]
//! impl Tally {
//!     fn add(&mut self, n: i64) -> Result<i64> {
//!         self.total.add(n)?;
//!         Ok(self.total.value())
//!     }
//!
//!     fn value(&self) -> i64 {
//!         self.total.value()
//!     }
//! }
//! ```
//!
//! State lives in the host. A field is a handle that names a place there, so each method of a field reads or writes
//! at once and nothing is loaded or saved. A call that returns `Err` or panics changes nothing.

#![warn(missing_docs)]

// Lets this crate use its own derive macro.
extern crate self as drp_sdk;

#[cfg(target_arch = "wasm32")]
mod allocator;
mod batches;
pub mod context;
#[doc(hidden)]
pub mod glue;
pub mod history;
pub mod signals;
mod state;
mod types;

pub use drp_sdk_macros::{State, blueprint};
pub use state::{AsKey, Key, Path, State, Value};
pub use types::*;

/// The result of a function that can refuse. It is WIT's `result<T, string>`.
pub type Result<T = (), E = String> = std::result::Result<T, E>;

/// Refuses the call with a formatted message unless the condition holds.
#[macro_export]
macro_rules! ensure {
    ($condition:expr, $($message:tt)+) => {{
        let holds: bool = $condition;
        if !holds {
            return Err(format!($($message)+));
        }
    }};
}

/// Writes a formatted line to the node's log.
#[macro_export]
macro_rules! log {
    ($($message:tt)+) => {
        $crate::context::log(&format!($($message)+))
    };
}

/// The host's functions as `drp:blueprint` declares them, for building state types of your own.
pub mod host {
    pub use crate::glue::bindings::drp::blueprint::{context, crdt, editing, signals, state};
}
