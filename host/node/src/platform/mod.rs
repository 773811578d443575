//! What the kernel runs on here, besides libp2p: a pool of threads, the store and wasmtime.

mod engine;
mod files;
mod pool;

pub use self::engine::Wasmtime;
pub use self::files::Files;
pub use self::pool::Pool;
