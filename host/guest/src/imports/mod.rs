//! The functions that a guest may import.

mod call;
mod drp;
mod editing;
mod request;
mod signature;
mod wasi;

use drp_core::Format;
use wasmtime_environ::component::{Component, ComponentTypes, TypeDef};

use call::Call;
pub use call::serve;

use crate::error::refuse;
use crate::{Import, LoadError, Stop};

/// One function of the host.
#[derive(Clone, Copy)]
pub struct Hosted {
    /// As [`signature::of`] writes it.
    signature: &'static str,
    /// Reads the arguments, and gives the result in canonical form.
    body: Body,
}

type Body = fn(&mut Call<'_, '_, '_>) -> Result<(), Stop>;

fn hosted(signature: &'static str, body: Body) -> Option<Hosted> {
    Some(Hosted { signature, body })
}

fn wasi_interface(interface: &str) -> Option<&str> {
    let (name, version) = interface.strip_prefix("wasi:")?.split_once('@')?;
    version.starts_with("0.2.").then_some(name)
}

/// None for a function that a blueprint may import, but not call.
pub fn find(interface: &str, name: &str) -> Result<Option<Hosted>, LoadError> {
    let found = match (interface.strip_prefix("drp:blueprint/"), wasi_interface(interface)) {
        (Some(interface), _) => drp::find(interface, name).map(Some),
        (_, Some(interface)) => wasi::find(interface, name).map(Some).or(wasi::is_denied(interface).then_some(None)),
        _ => None,
    };
    found.ok_or_else(|| lacks(interface, name))
}

/// The first format whose hosts all have these.
pub fn format(imports: &[Import]) -> Format {
    let is_later = |import: &Import| import.name == editing::INTERFACE && !import.functions.is_empty();
    if imports.iter().any(is_later) { Format::Two } else { Format::One }
}

/// Refuses a component that imports what the host does not have.
pub fn check_names(imports: &[Import]) -> Result<(), LoadError> {
    for Import { name: interface, functions, resources } in imports {
        functions.iter().try_for_each(|name| find(interface, name).map(drop))?;
        if let (Some(resource), None) = (resources.first(), wasi_interface(interface)) {
            return Err(lacks(interface, resource));
        }
    }
    Ok(())
}

/// Refuses a component that imports a function with another type than the host's.
pub fn check_types(component: &Component, types: &ComponentTypes) -> Result<(), LoadError> {
    for (interface, import) in component.import_types.values() {
        let TypeDef::ComponentInstance(instance) = import.ty else { continue };
        for (name, item) in &types[instance].exports {
            let TypeDef::ComponentFunc(function) = item.ty else { continue };
            let Some(Hosted { signature: expected, .. }) = find(interface, name)? else { continue };
            let found = signature::of(types, function);
            if found != expected {
                refuse!(
                    "its import `{name}` has the wrong type: `{found}`, where {interface} has `{expected}`; \
                     build it against this release's WIT"
                );
            }
        }
    }
    Ok(())
}

fn lacks(interface: &str, item: &str) -> LoadError {
    let mend = match interface.starts_with("drp:") {
        true => "upgrade drp or use its WIT",
        false => "import only drp:blueprint and WASI 0.2",
    };
    LoadError::invalid(format_args!("it imports `{item}` from `{interface}`, which the host lacks; {mend}"))
}
