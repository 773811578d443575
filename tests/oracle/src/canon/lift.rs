//! A guest's result into canonical form.

use drp_core::abi::value::{f32_bytes, f64_bytes};
use drp_core::codec::{Wire, put_bytes};
use drp_core::limits::MAX_REPLY_BYTES;
use wasmtime::component::__internal::wasmtime_environ::component::MAX_FLAT_RESULTS;
use wasmtime::component::__internal::{CanonicalAbiInfo, InstanceType, InterfaceType, LiftContext};
use wasmtime::component::{ComponentNamedList, ComponentType, Lift};
use wasmtime::{Result, Trap, ValRaw, bail};

use super::arg::{little_endian, slice, split_pair, text};
use super::{cases, fields, payload};
use crate::cost::{BYTE, VALUE};
use crate::outcome::{over_limit, too_large};

/// The values in one result. Lists may overlap in guest memory, so its size bounds nothing.
const MAX_VALUES: u64 = 1 << 24;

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

// SAFETY: `Lower` is the one flat result that a lifted function can have.
unsafe impl ComponentType for Output {
    type Lower = ValRaw;
    const ABI: CanonicalAbiInfo = CanonicalAbiInfo::ZERO;

    fn typecheck(_: &InterfaceType, _: &InstanceType<'_>) -> Result<()> {
        Ok(())
    }
}

// SAFETY: it stands for a whole result list.
unsafe impl ComponentNamedList for Output {}

// SAFETY: the flat result is read only if the function has one, and only as wide as its core type.
unsafe impl Lift for Output {
    fn linear_lift_from_flat(cx: &mut LiftContext<'_>, results: InterfaceType, flat: &ValRaw) -> Result<Self> {
        let mut output = Self::default();
        let Some(ty) = fields(cx.types, results).next() else { return Ok(output) };
        let abi = cx.types.canonical_abi(&ty);
        let is_flat = abi.flat_count(MAX_FLAT_RESULTS).is_some();
        let stored = if is_flat { &[] } else { slice(cx, flat.get_u32(), 1, abi)? };
        match (ty, cases(cx.types, ty)) {
            (InterfaceType::Result(_), Some(layout)) => {
                let case = if is_flat { flat.get_u32() } else { stored[0].into() };
                output.refused = case == 1;
                if let Some(payload) = payload(cx.types, ty, case)? {
                    output.load(cx, payload, &stored[layout.payload_offset32 as usize..])?;
                }
            }
            _ if is_flat => output.unflatten(cx, ty, flat)?,
            _ => output.load(cx, ty, stored)?,
        }
        output.make_room(0).map(|()| output)
    }

    fn linear_lift_from_memory(_: &mut LiftContext<'_>, _: InterfaceType, _: &[u8]) -> Result<Self> {
        bail!("a result list is not a value")
    }
}

impl Output {
    /// The fuel that the copy costs.
    pub fn cost(&self) -> u64 {
        self.values * VALUE + self.copied * BYTE
    }

    fn make_room(&self, more: usize) -> Result<()> {
        if self.bytes.len() + more > MAX_REPLY_BYTES {
            return Err(too_large());
        } else if self.values > MAX_VALUES {
            return Err(over_limit(format!("a result holds over {MAX_VALUES} values")));
        }
        Ok(())
    }

    /// Reads a type that is one core value: a number, a case without payloads, or a record of one of those.
    fn unflatten(&mut self, cx: &LiftContext<'_>, ty: InterfaceType, flat: &ValRaw) -> Result<()> {
        self.values += 1;
        match ty {
            InterfaceType::Record(_) | InterfaceType::Tuple(_) => {
                fields(cx.types, ty).try_for_each(|field| self.unflatten(cx, field, flat))
            }
            InterfaceType::U64 | InterfaceType::S64 | InterfaceType::Float64 => self.scalar(cx, ty, flat.get_u64()),
            _ if cases(cx.types, ty).is_some() => self.case(cx, ty, flat.get_u32()).map(drop),
            _ => self.scalar(cx, ty, flat.get_u32().into()),
        }
    }

    /// Reads the value at the start of `stored`, which is known to hold all of it.
    fn load(&mut self, cx: &mut LiftContext<'_>, ty: InterfaceType, stored: &[u8]) -> Result<()> {
        self.values += 1;
        let types = cx.types;
        match (ty, cases(types, ty)) {
            (InterfaceType::String, _) => {
                let (pointer, length) = split_pair(stored);
                self.copy(text(cx, pointer, length)?.as_bytes())?;
            }
            (InterfaceType::List(list), _) => {
                let element = types[list].element;
                let abi = types.canonical_abi(&element);
                let (pointer, count) = split_pair(stored);
                let elements = slice(cx, pointer, count, abi)?;
                if matches!(element, InterfaceType::U8 | InterfaceType::S8) {
                    return self.copy(elements);
                }
                count.write(&mut self.bytes);
                for stored in elements.chunks_exact(abi.size32 as usize) {
                    self.make_room(0)?;
                    self.load(cx, element, stored)?;
                }
            }
            (InterfaceType::Record(_) | InterfaceType::Tuple(_), _) => {
                let mut offset = 0;
                for field in fields(types, ty) {
                    self.load(cx, field, &stored[types.canonical_abi(&field).next_field32_size(&mut offset)..])?;
                }
            }
            (_, Some(layout)) => {
                if let Some(payload) = self.case(cx, ty, little_endian(&stored[..layout.size.into()]) as u32)? {
                    self.load(cx, payload, &stored[layout.payload_offset32 as usize..])?;
                }
            }
            (_, None) => self.scalar(cx, ty, little_endian(&stored[..types.canonical_abi(&ty).size32 as usize]))?,
        }
        Ok(())
    }

    fn copy(&mut self, bytes: &[u8]) -> Result<()> {
        self.make_room(bytes.len())?;
        self.copied += bytes.len() as u64;
        put_bytes(&mut self.bytes, bytes);
        Ok(())
    }

    fn case(&mut self, cx: &LiftContext<'_>, ty: InterfaceType, case: u32) -> Result<Option<InterfaceType>> {
        case.write(&mut self.bytes);
        payload(cx.types, ty, case)
    }

    fn scalar(&mut self, cx: &LiftContext<'_>, ty: InterfaceType, bits: u64) -> Result<()> {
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
            InterfaceType::Flags(flags) => (bits & ((1 << cx.types[flags].names.len()) - 1)).write(out),
            _ => bail!("a call cannot carry {ty:?}"),
        }
        Ok(())
    }
}
