//! The hash graph, order, state and access rules of Distributed Real-time Programs.

pub mod abi;
pub mod codec;
pub mod fuel;
mod id;
mod key;
pub mod limits;
pub mod program;

pub use id::*;
pub use key::Key;
