//! A guest's result into canonical form.

use drp_core::abi::value::{f32_bytes, f64_bytes};
use drp_core::codec::{Wire, put_bytes};
use drp_core::limits::MAX_REPLY_BYTES;
use wasmtime_environ::component::{ComponentTypes, InterfaceType, MAX_FLAT_RESULTS};

use super::source::{Source, little_endian, split_pair};
use super::{cases, fields, payload};
use crate::cost::{BYTE, MAX_VALUES, VALUE};
use crate::{Stop, Trap};

/// The result of any function.
#[derive(Default)]
pub struct Output {
    /// The value, or the payload when the function returns a `result`.
    pub bytes: Vec<u8>,
    /// Whether it returned the `err` of a `result`.
    pub refused: bool,
    values: u64,
    copied: u64,
}

impl Output {
    /// `flat` is what the core function returned.
    pub fn lift(
        from: &mut Source<'_>,
        types: &ComponentTypes,
        results: InterfaceType,
        flat: u64,
    ) -> Result<Self, Stop> {
        let mut output = Self::default();
        let Some(ty) = fields(types, results).next() else { return Ok(output) };
        let abi = types.canonical_abi(&ty);
        let is_flat = abi.flat_count(MAX_FLAT_RESULTS).is_some();
        let stored = &*if is_flat { Default::default() } else { from.slice(flat as u32, 1, abi)? };
        match (ty, cases(types, ty)) {
            (InterfaceType::Result(_), Some(layout)) => {
                let case = if is_flat { flat as u32 } else { stored[0].into() };
                output.refused = case == 1;
                if let Some(payload) = payload(types, ty, case)? {
                    output.load(from, types, payload, &stored[layout.payload_offset32 as usize..])?;
                }
            }
            _ if is_flat => output.unflatten(types, ty, flat)?,
            _ => output.load(from, types, ty, stored)?,
        }
        output.make_room(0).map(|()| output)
    }

    /// The fuel that the copy costs.
    pub fn cost(&self) -> u64 {
        self.values * VALUE + self.copied * BYTE
    }

    fn make_room(&self, more: usize) -> Result<(), Stop> {
        if self.bytes.len() + more > MAX_REPLY_BYTES {
            return Err(Stop::too_large());
        } else if self.values > MAX_VALUES {
            return Err(Stop::over_limit(format!("a result holds over {MAX_VALUES} values")));
        }
        Ok(())
    }

    /// Reads a type that is one core value: a number, a case without payloads, or a record of one of those.
    fn unflatten(&mut self, types: &ComponentTypes, ty: InterfaceType, flat: u64) -> Result<(), Stop> {
        self.values += 1;
        match ty {
            InterfaceType::Record(_) | InterfaceType::Tuple(_) => {
                fields(types, ty).try_for_each(|field| self.unflatten(types, field, flat))
            }
            InterfaceType::U64 | InterfaceType::S64 | InterfaceType::Float64 => self.scalar(types, ty, flat),
            _ if cases(types, ty).is_some() => self.case(types, ty, flat as u32).map(drop),
            _ => self.scalar(types, ty, flat),
        }
    }

    /// Reads the value at the start of `stored`, which is known to hold all of it.
    fn load(
        &mut self,
        from: &mut Source<'_>,
        types: &ComponentTypes,
        ty: InterfaceType,
        stored: &[u8],
    ) -> Result<(), Stop> {
        self.values += 1;
        match (ty, cases(types, ty)) {
            (InterfaceType::String, _) => {
                let (pointer, length) = split_pair(stored);
                self.copy(from.text(pointer, length)?.as_bytes())?;
            }
            (InterfaceType::List(list), _) => {
                let element = types[list].element;
                let abi = types.canonical_abi(&element);
                let (pointer, count) = split_pair(stored);
                let elements = from.slice(pointer, count, abi)?;
                if matches!(element, InterfaceType::U8 | InterfaceType::S8) {
                    return self.copy(&elements);
                }
                count.write(&mut self.bytes);
                for stored in elements.chunks_exact(abi.size32 as usize) {
                    self.make_room(0)?;
                    self.load(from, types, element, stored)?;
                }
            }
            (InterfaceType::Record(_) | InterfaceType::Tuple(_), _) => {
                let mut offset = 0;
                for field in fields(types, ty) {
                    self.load(
                        from,
                        types,
                        field,
                        &stored[types.canonical_abi(&field).next_field32_size(&mut offset)..],
                    )?;
                }
            }
            (_, Some(layout)) => {
                if let Some(payload) = self.case(types, ty, little_endian(&stored[..layout.size.into()]) as u32)? {
                    self.load(from, types, payload, &stored[layout.payload_offset32 as usize..])?;
                }
            }
            (_, None) => self.scalar(types, ty, little_endian(&stored[..types.canonical_abi(&ty).size32 as usize]))?,
        }
        Ok(())
    }

    fn copy(&mut self, bytes: &[u8]) -> Result<(), Stop> {
        self.make_room(bytes.len())?;
        self.copied += bytes.len() as u64;
        put_bytes(&mut self.bytes, bytes);
        Ok(())
    }

    fn case(&mut self, types: &ComponentTypes, ty: InterfaceType, case: u32) -> Result<Option<InterfaceType>, Stop> {
        case.write(&mut self.bytes);
        payload(types, ty, case)
    }

    fn scalar(&mut self, types: &ComponentTypes, ty: InterfaceType, bits: u64) -> Result<(), Stop> {
        let out = &mut self.bytes;
        match ty {
            InterfaceType::Bool => (bits != 0).write(out),
            InterfaceType::U8 | InterfaceType::S8 => out.push(bits as u8),
            InterfaceType::U16 => u32::from(bits as u16).write(out),
            InterfaceType::U32 | InterfaceType::U64 => bits.write(out),
            InterfaceType::S16 => i64::from(bits as i16).write(out),
            InterfaceType::S32 => i64::from(bits as i32).write(out),
            InterfaceType::S64 => bits.cast_signed().write(out),
            InterfaceType::Float32 => f32_bytes(f32::from_bits(bits as u32)).write(out),
            InterfaceType::Float64 => f64_bytes(f64::from_bits(bits)).write(out),
            InterfaceType::Char => u32::from(char::from_u32(bits as u32).ok_or(Trap::InvalidChar)?).write(out),
            InterfaceType::Flags(flags) => (bits & ((1u64 << types[flags].names.len()) - 1)).write(out),
            _ => return Err(Stop::invalid(format_args!("a call cannot carry {ty:?}"))),
        }
        Ok(())
    }
}
