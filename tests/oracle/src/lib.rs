//! The executor with which format 1 was released: a fresh instance from wasmtime 48's component runtime for each run,
//! under wasmtime's own fuel. It defines that format's outcomes, so what it does never changes.

mod blueprint;
mod canon;
pub mod generate;
mod guest;
mod imports;
mod load;
mod machine;
mod outcome;
mod paired;

use drp_guest::{LoadError, cost};

pub use blueprint::Blueprint;
pub use paired::Paired;

mod error {
    pub use drp_guest::fault;

    macro_rules! refuse {
        ($($text:tt)*) => { return Err($crate::LoadError::invalid(format_args!($($text)*))) };
    }
    pub(crate) use refuse;
}
