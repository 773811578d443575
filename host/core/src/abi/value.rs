//! The canonical form of WIT values.
//!
//! | Type | Form |
//! | --- | --- |
//! | `bool`, `u8`, `s8` | one byte |
//! | other integers, `char` | shortest LEB128, zigzag when signed |
//! | `f32`, `f64` | little-endian bits, with one NaN |
//! | `string`, `list` | a count of bytes or elements, then those |
//! | `tuple`, `record` | the fields in order |
//! | `option`, `result`, `variant`, `enum` | the case's index (`none` and `ok` are 0), then its payload |
//! | `flags` | a bit mask as a `u32`, the first flag lowest |

use super::Type;
use super::error::Mismatch;
use crate::codec::{DecodeError, Reader, ensure};

const NAN_32: u32 = 0x7fc0_0000;
const NAN_64: u64 = 0x7ff8_0000_0000_0000;

pub fn f32_bytes(value: f32) -> [u8; 4] {
    if value.is_nan() { NAN_32.to_le_bytes() } else { value.to_le_bytes() }
}

pub fn f64_bytes(value: f64) -> [u8; 8] {
    if value.is_nan() { NAN_64.to_le_bytes() } else { value.to_le_bytes() }
}

pub fn read_f32(from: &mut Reader<'_>) -> Result<f32, DecodeError> {
    let bytes = from.get()?;
    let value = f32::from_le_bytes(bytes);
    ensure(f32_bytes(value) == bytes, "a NaN is not the canonical one").map(|()| value)
}

pub fn read_f64(from: &mut Reader<'_>) -> Result<f64, DecodeError> {
    let bytes = from.get()?;
    let value = f64::from_le_bytes(bytes);
    ensure(f64_bytes(value) == bytes, "a NaN is not the canonical one").map(|()| value)
}

pub fn read_char(from: &mut Reader<'_>) -> Result<char, DecodeError> {
    char::from_u32(from.get()?).ok_or(DecodeError::Malformed("a character is not a Unicode scalar value"))
}

pub fn read_u16(from: &mut Reader<'_>) -> Result<u16, DecodeError> {
    from.get::<u32>()?.try_into().map_err(|_| DecodeError::Malformed("an integer is too large"))
}

/// Reads an `s16` or an `s32`.
pub fn read_signed<T: TryFrom<i64>>(from: &mut Reader<'_>) -> Result<T, DecodeError> {
    from.get::<i64>()?.try_into().map_err(|_| DecodeError::Malformed("an integer is too large"))
}

/// Reads an index into `cases`, and returns that case.
pub fn read_case<'a, T>(from: &mut Reader<'_>, cases: &'a [T]) -> Result<&'a T, DecodeError> {
    cases.get(from.get::<u32>()? as usize).ok_or(DecodeError::Malformed("there is no such case"))
}

/// Reads a mask of `names`, and returns those that are set.
pub fn read_flags<'a>(
    from: &mut Reader<'_>,
    names: &'a [String],
) -> Result<impl Iterator<Item = &'a String> + use<'a>, DecodeError> {
    let mask: u32 = from.get()?;
    ensure(names.len() >= 32 || mask >> names.len() == 0, "there is no such flag")?;
    Ok(names.iter().zip(0..32).filter(move |(_, bit)| mask >> bit & 1 == 1).map(|(name, _)| name))
}

/// Reads past one value.
pub(super) fn check(ty: &Type, from: &mut Reader<'_>) -> Result<(), Mismatch> {
    skip(ty, from).map_err(|mismatch| mismatch.of(ty))
}

fn skip(ty: &Type, from: &mut Reader<'_>) -> Result<(), Mismatch> {
    match ty {
        Type::Bool => _ = from.get::<bool>()?,
        Type::U8 | Type::S8 => _ = from.take(1)?,
        Type::U16 => _ = read_u16(from)?,
        Type::U32 => _ = from.get::<u32>()?,
        Type::U64 | Type::S64 => _ = from.get::<u64>()?,
        Type::S16 => _ = read_signed::<i16>(from)?,
        Type::S32 => _ = read_signed::<i32>(from)?,
        Type::F32 => _ = read_f32(from)?,
        Type::F64 => _ = read_f64(from)?,
        Type::Char => _ = read_char(from)?,
        Type::String => _ = from.str()?,
        Type::List(element) if matches!(**element, Type::U8 | Type::S8) => _ = from.bytes()?,
        Type::List(element) => {
            for index in 0..from.count()? {
                let before = from.rest().len();
                check(element, from).map_err(|mismatch| mismatch.at_index(index))?;
                // No component has such a type, and nested lists of one would take quadratic time.
                ensure(from.rest().len() < before, "a list's elements are empty")?;
            }
        }
        Type::Option(some) => {
            if from.get()? {
                check(some, from)?;
            }
        }
        Type::Result { ok, err } => {
            let (name, payload) = if from.get()? { ("err", err) } else { ("ok", ok) };
            check_field(name, payload.as_deref(), from)?;
        }
        Type::Tuple(types) => {
            for (index, ty) in types.iter().enumerate() {
                check(ty, from).map_err(|mismatch| mismatch.at_index(index))?;
            }
        }
        Type::Record(fields) => fields.iter().try_for_each(|(name, ty)| check_field(name, Some(ty), from))?,
        Type::Variant(cases) => {
            let (name, payload) = read_case(from, cases)?;
            check_field(name, payload.as_ref(), from)?;
        }
        Type::Enum(names) => _ = read_case(from, names)?,
        Type::Flags(names) => _ = read_flags(from, names)?,
    }
    Ok(())
}

fn check_field(name: &str, ty: Option<&Type>, from: &mut Reader<'_>) -> Result<(), Mismatch> {
    ty.map_or(Ok(()), |ty| check(ty, from).map_err(|mismatch| mismatch.at_field(name)))
}
