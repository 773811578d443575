//! Reads and checks a component, and flattens it into core modules. Nothing here depends on the machine.

mod depths;
mod flatten;
mod layout;
mod lengths;
mod outline;
mod plan;
mod reallocs;
mod size;
mod types;

use std::borrow::Cow;

use drp_core::limits::MAX_BLUEPRINT_BYTES;
use wasmparser::WasmFeatures;

pub use outline::{Export, Import, Outline};
pub use plan::{Builtin, Callable, Def, Lifted, Options, Plan, Step};

use crate::LoadError;
use crate::error::refuse;

/// What a blueprint may use. Listed one by one, so that no upgrade of a library widens it.
pub const FEATURES: WasmFeatures = WasmFeatures::FLOATS
    .union(WasmFeatures::MUTABLE_GLOBAL)
    .union(WasmFeatures::SATURATING_FLOAT_TO_INT)
    .union(WasmFeatures::SIGN_EXTENSION)
    .union(WasmFeatures::REFERENCE_TYPES)
    .union(WasmFeatures::MULTI_VALUE)
    .union(WasmFeatures::BULK_MEMORY)
    .union(WasmFeatures::SIMD)
    .union(WasmFeatures::RELAXED_SIMD)
    .union(WasmFeatures::TAIL_CALL)
    .union(WasmFeatures::MULTI_MEMORY)
    .union(WasmFeatures::EXTENDED_CONST)
    .union(WasmFeatures::COMPONENT_MODEL);

/// The rest of a binary. Whoever meets a nested module or component takes its payloads, up to its end.
type Payloads<'a, 'parser> = dyn Iterator<Item = wasmparser::Result<wasmparser::Payload<'a>>> + 'parser;

/// The bytes to give the parser in place of a stranger's.
fn prepare(component: &[u8]) -> Result<Cow<'_, [u8]>, LoadError> {
    within_size(component)?;
    Ok(if usize::BITS < 64 { lengths::shorten(component) } else { Cow::Borrowed(component) })
}

/// Refuses a file that is too large to be a blueprint.
pub fn within_size(component: &[u8]) -> Result<(), LoadError> {
    if component.len() > MAX_BLUEPRINT_BYTES {
        let (size, limit) = (component.len(), MAX_BLUEPRINT_BYTES >> 20);
        refuse!("its {size} bytes are over the size limit of {limit} MiB; build for release and strip debug data");
    }
    Ok(())
}
