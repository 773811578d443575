//! Reads, checks and rewrites a component before it is compiled. Nothing here depends on the machine.

mod function;
mod instrument;
mod layout;
mod module;

mod reallocs;

pub use drp_guest::{Export, Import, Outline};
pub use instrument::{hook_export, instrument};
pub use layout::{Job, Layout};

/// The rest of a binary. Whoever meets a nested module or component takes its payloads, up to its end.
type Payloads<'a, 'parser> = dyn Iterator<Item = wasmparser::Result<wasmparser::Payload<'a>>> + 'parser;
