//! Runs drp blueprints on wasmtime. What a call comes to is decided in [`drp_guest`].
//!
//! A [`Runtime`] turns a component into a [`Blueprint`], which implements [`drp_core::program::Program`]. Each run
//! sees a fresh instance and comes to the same result, fuel and failure on every machine.
//!
//! ```
//! use drp_core::abi::Kind;
//! use drp_core::limits::Limits;
//! use drp_core::program::{Detached, Invocation, Program};
//!
//! let component = drp_wasm::from_text(br#"(component
//!     (core module $m (func (export "answer") (result i32) i32.const 42))
//!     (core instance $i (instantiate $m))
//!     (func $answer (result u8) (canon lift (core func $i "answer")))
//!     (instance $updates (export "answer" (func $answer)))
//!     (export "updates" (instance $updates)))"#)?;
//! let blueprint = drp_wasm::Runtime::new(drp_wasm::Options::default())?.load(&component)?;
//!
//! let call = Invocation { kind: Kind::Update, function: "answer", args: &[] };
//! let run = blueprint.run(&[call], &Limits::default(), &mut Detached::default())?;
//! assert_eq!(run.outcome?, [[42]]);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod blueprint;
mod cache;
mod compiler;
mod machine;
#[cfg(unix)]
mod memory;
mod runtime;
mod shared;
mod stack;

pub use blueprint::Blueprint;
pub use drp_guest::{LoadError, cost};
pub use runtime::{Options, Runtime, from_text};
