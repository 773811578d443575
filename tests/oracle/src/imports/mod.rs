//! The functions that a guest may import.

mod drp;
mod request;
mod wasi;

use wasmtime::Engine;
use wasmtime::component::{Linker, LinkerInstance};

use crate::LoadError;
use crate::error::{fault, refuse};
use crate::guest::Guest;
use crate::load::Import;

/// One imported function, waiting for its definition.
struct Slot<'a, 'linker> {
    instance: &'a mut LinkerInstance<'linker, Guest>,
    name: &'a str,
}

/// Whether the function could be defined. None when the host has no such function.
type Defined = Option<wasmtime::Result<()>>;

/// Defines exactly what a component imports, under the names and versions that it uses.
pub fn linker(engine: &Engine, imports: &[Import]) -> Result<Linker<Guest>, LoadError> {
    let broken = |error| fault("link the blueprint", error);
    let mut linker = Linker::new(engine);
    for import in imports {
        let (interface, version) = import.split();
        let wasi = interface.strip_prefix("wasi:").filter(|_| version.is_some_and(|number| number.starts_with("0.2.")));
        let drp = interface.strip_prefix("drp:blueprint/").filter(|_| version.is_none());
        let mut instance = linker.instance(&import.name).map_err(broken)?;
        for name in &import.functions {
            let slot = Slot { instance: &mut instance, name };
            let defined = match (drp, wasi) {
                (Some(interface), _) => drp::define(interface, slot),
                (_, Some(interface)) => wasi::define(interface, slot),
                _ => None,
            };
            defined.map_or_else(|| lacks(import, name), |defined| Ok(defined.map_err(broken)?))?;
        }
        for name in &import.resources {
            match wasi {
                Some(_) => wasi::define_resource(&mut instance, name).map_err(broken)?,
                None => lacks(import, name)?,
            }
        }
    }
    Ok(linker)
}

fn lacks(import: &Import, item: &str) -> Result<(), LoadError> {
    let interface = &import.name;
    match interface.starts_with("drp:") {
        true => refuse!("it imports `{item}` from `{interface}`, which the host lacks; upgrade drp or use its WIT"),
        false => refuse!(
            "it imports `{item}` from `{interface}`, which the host lacks; import only drp:blueprint and WASI 0.2"
        ),
    }
}
