//! What the kernel runs on here: tokio's timers, a pool of threads, the store, libp2p and wasmtime.

mod engine;
mod files;
mod network;
mod pool;
mod system;

pub use self::engine::{Wasmtime, from_text};
pub use self::files::Files;
pub use self::network::{Libp2p, carry_events};
pub use self::system::{Threads, wall};
