//! Reads, checks and rewrites a component before it is compiled. Nothing here depends on the machine.

mod function;
mod instrument;
mod layout;
mod module;
mod outline;
mod reallocs;
mod types;

pub use instrument::{hook_export, instrument};
pub use layout::{Job, Layout};
pub use outline::{Export, Import, Outline};

/// Keys the cache of compiled code. Raise it whenever [`instrument`] gives other bytes or refuses other components.
pub const REVISION: u32 = 3;

/// The rest of a binary. Whoever meets a nested module or component takes its payloads, up to its end.
type Payloads<'a, 'parser> = dyn Iterator<Item = wasmparser::Result<wasmparser::Payload<'a>>> + 'parser;
