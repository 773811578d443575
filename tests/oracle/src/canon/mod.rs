//! Moves values between drp's canonical form and the component model's canonical ABI.
//!
//! wasmtime's dynamic values allocate for every list element and field, and their limits depend on Rust's type sizes.
//! These types copy straight between guest memory and bytes instead. They use the traits behind wasmtime's derive
//! macros, which is safe to rely on because the release is pinned.
#![expect(unsafe_code, reason = "wasmtime's value traits are unsafe to implement")]

mod arg;
mod lift;
mod lower;

use wasmtime::component::__internal::wasmtime_environ::component::VariantInfo;
use wasmtime::component::__internal::{ComponentTypes, InterfaceType};
use wasmtime::component::{Func, TypedFunc};

pub use arg::{Arg, Count};
pub use lift::Output;
pub use lower::Args;

/// Views any synchronous function as one from canonical bytes to canonical bytes.
pub fn untyped<'a>(function: Func) -> TypedFunc<Args<'a>, Output> {
    // SAFETY: `Args` and `Output` follow the function's own type at run time, and have room for any flat signature.
    unsafe { TypedFunc::new_unchecked(function) }
}

/// The field types of a record or a tuple.
fn fields(types: &ComponentTypes, ty: InterfaceType) -> impl Iterator<Item = InterfaceType> {
    let (tuple, record) = match ty {
        InterfaceType::Tuple(index) => (&*types[index].types, &[][..]),
        InterfaceType::Record(index) => (&[][..], &*types[index].fields),
        _ => (&[][..], &[][..]),
    };
    tuple.iter().copied().chain(record.iter().map(|field| field.ty))
}

/// The layout of a type that has cases.
fn cases(types: &ComponentTypes, ty: InterfaceType) -> Option<&VariantInfo> {
    match ty {
        InterfaceType::Option(index) => Some(&types[index].info),
        InterfaceType::Result(index) => Some(&types[index].info),
        InterfaceType::Variant(index) => Some(&types[index].info),
        InterfaceType::Enum(index) => Some(&types[index].info),
        _ => None,
    }
}

/// The payload type of one case.
fn payload(types: &ComponentTypes, ty: InterfaceType, case: u32) -> wasmtime::Result<Option<InterfaceType>> {
    let case = case as usize;
    let payload = match ty {
        InterfaceType::Option(index) => [None, Some(types[index].ty)].get(case).copied(),
        InterfaceType::Result(index) => [types[index].ok, types[index].err].get(case).copied(),
        InterfaceType::Variant(index) => types[index].cases.get_index(case).map(|(_, payload)| *payload),
        InterfaceType::Enum(index) => (case < types[index].names.len()).then_some(None),
        _ => None,
    };
    Ok(payload.ok_or(wasmtime::Trap::InvalidDiscriminant)?)
}
