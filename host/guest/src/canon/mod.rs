//! Moves values between drp's canonical form and the component model's canonical ABI, with nothing in between.

mod lift;
mod lower;
mod source;
mod transcode;

use wasmtime_environ::component::{ComponentTypes, InterfaceType, VariantInfo};

pub use lift::Output;
pub use lower::Lowerer;
pub use source::{Source, split_pair};
pub use transcode::transcode;

use crate::{Stop, Trap};

/// Set in the length of a string that may be Latin-1, when it is UTF-16.
const UTF16_TAG: u32 = 1 << 31;

/// The field types of a record or a tuple.
pub fn fields(types: &ComponentTypes, ty: InterfaceType) -> impl Iterator<Item = InterfaceType> {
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
fn payload(types: &ComponentTypes, ty: InterfaceType, case: u32) -> Result<Option<InterfaceType>, Stop> {
    let case = case as usize;
    let payload = match ty {
        InterfaceType::Option(index) => [None, Some(types[index].ty)].get(case).copied(),
        InterfaceType::Result(index) => [types[index].ok, types[index].err].get(case).copied(),
        InterfaceType::Variant(index) => types[index].cases.get_index(case).map(|(_, payload)| *payload),
        InterfaceType::Enum(index) => (case < types[index].names.len()).then_some(None),
        _ => None,
    };
    payload.ok_or_else(|| Trap::InvalidCase.into())
}

fn to_utf16(text: &str) -> Vec<u8> {
    text.encode_utf16().flat_map(u16::to_le_bytes).collect()
}

/// As much of the text as Latin-1 can hold, and the rest.
fn latin1_prefix(text: &str) -> (Vec<u8>, &str) {
    let (narrow, rest) = text.split_at(text.find(|character| character > '\u{ff}').unwrap_or(text.len()));
    (narrow.chars().map(|character| character as u8).collect(), rest)
}
