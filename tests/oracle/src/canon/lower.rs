//! Canonical arguments into a guest.

use std::mem::MaybeUninit;
use std::sync::atomic::{AtomicU64, Ordering};

use drp_core::codec::Reader;
use wasmtime::component::__internal::wasmtime_environ::component::MAX_FLAT_PARAMS;
use wasmtime::component::__internal::{CanonicalAbiInfo, InstanceType, InterfaceType, LowerContext};
use wasmtime::component::{ComponentNamedList, ComponentType, Lower};
use wasmtime::{Result, ValRaw, bail};

use super::{cases, fields, payload};
use crate::cost::{BYTE, VALUE};

type Flat = [ValRaw; MAX_FLAT_PARAMS];

/// The arguments of any function, already checked against its type.
pub struct Args<'a> {
    pub bytes: &'a [u8],
    /// Receives the fuel that the copy costs.
    pub cost: &'a AtomicU64,
}

// SAFETY: `Lower` is a sequence of `ValRaw`, and the layout is never used since these are never stored as a value.
unsafe impl ComponentType for Args<'_> {
    type Lower = Flat;
    const ABI: CanonicalAbiInfo = CanonicalAbiInfo::ZERO;

    fn typecheck(_: &InterfaceType, _: &InstanceType<'_>) -> Result<()> {
        Ok(())
    }
}

// SAFETY: it stands for a whole parameter list.
unsafe impl ComponentNamedList for Args<'_> {}

// SAFETY: success initialises every slot, and only with numbers.
unsafe impl Lower for Args<'_> {
    fn linear_lower_to_flat<T>(
        &self,
        cx: &mut LowerContext<'_, T>,
        ty: InterfaceType,
        flat: &mut MaybeUninit<Flat>,
    ) -> Result<()> {
        let flat = flat.write([ValRaw::u64(0); MAX_FLAT_PARAMS]);
        let abi = cx.types.canonical_abi(&ty);
        let mut lowerer = Lowerer { cx, from: Reader::new(self.bytes), cost: 0 };
        if abi.flat_count(MAX_FLAT_PARAMS).is_some() {
            lowerer.flatten(ty, flat)?;
        } else {
            let at = lowerer.cx.realloc(0, 0, abi.align32, abi.size32 as usize)?;
            lowerer.store(ty, at)?;
            flat[0] = ValRaw::u64(at as u64);
        }
        // The parameter list itself is not a value.
        self.cost.store(lowerer.cost - VALUE, Ordering::Relaxed);
        Ok(())
    }

    fn linear_lower_to_memory<T>(&self, _: &mut LowerContext<'_, T>, _: InterfaceType, _: usize) -> Result<()> {
        bail!("a parameter list is not a value")
    }
}

struct Lowerer<'a, 'cx, T: 'static> {
    cx: &'a mut LowerContext<'cx, T>,
    from: Reader<'a>,
    cost: u64,
}

impl<T> Lowerer<'_, '_, T> {
    /// Fills the first of `flat`. Zero-extended bits suit every core type that cases may share a slot as.
    fn flatten(&mut self, ty: InterfaceType, flat: &mut [ValRaw]) -> Result<()> {
        self.cost += VALUE;
        let types = self.cx.types;
        match ty {
            InterfaceType::String | InterfaceType::List(_) => {
                flat[..2].copy_from_slice(&self.allocate(ty)?.map(|word| ValRaw::u64(word.into())));
            }
            InterfaceType::Record(_) | InterfaceType::Tuple(_) => {
                let mut slot = 0;
                for field in fields(types, ty) {
                    self.flatten(field, &mut flat[slot..])?;
                    slot += types.canonical_abi(&field).flat_count.map_or(0, usize::from);
                }
            }
            _ if cases(types, ty).is_some() => {
                let case = self.from.get::<u32>()?;
                flat[0] = ValRaw::u64(case.into());
                if let Some(payload) = payload(types, ty, case)? {
                    self.flatten(payload, &mut flat[1..])?;
                }
            }
            _ => flat[0] = ValRaw::u64(self.scalar(ty)?),
        }
        Ok(())
    }

    /// Writes into memory that `realloc` has already found to be in bounds.
    fn store(&mut self, ty: InterfaceType, mut at: usize) -> Result<()> {
        self.cost += VALUE;
        let types = self.cx.types;
        match (ty, cases(types, ty)) {
            (InterfaceType::String | InterfaceType::List(_), _) => {
                let [pointer, length] = self.allocate(ty)?;
                self.write(at, u64::from(length) << 32 | u64::from(pointer), 8);
            }
            (InterfaceType::Record(_) | InterfaceType::Tuple(_), _) => {
                for field in fields(types, ty) {
                    self.store(field, types.canonical_abi(&field).next_field32_size(&mut at))?;
                }
            }
            (_, Some(layout)) => {
                let case = self.from.get::<u32>()?;
                self.write(at, case.into(), layout.size.into());
                if let Some(payload) = payload(types, ty, case)? {
                    self.store(payload, at + layout.payload_offset32 as usize)?;
                }
            }
            (_, None) => {
                let bits = self.scalar(ty)?;
                self.write(at, bits, types.canonical_abi(&ty).size32 as usize);
            }
        }
        Ok(())
    }

    fn write(&mut self, at: usize, bits: u64, size: usize) {
        self.cx.as_slice_mut()[at..][..size].copy_from_slice(&bits.to_le_bytes()[..size]);
    }

    /// Copies a string or a list into new guest memory, and returns its pointer and length.
    fn allocate(&mut self, ty: InterfaceType) -> Result<[u32; 2]> {
        let InterfaceType::List(list) = ty else {
            let text = self.from.str()?;
            self.cost += text.len() as u64 * BYTE;
            let mut pair = MaybeUninit::new([ValRaw::u64(0); 2]);
            text.linear_lower_to_flat(self.cx, ty, &mut pair)?;
            // SAFETY: it was initialised when it was made.
            return Ok(unsafe { pair.assume_init() }.map(|word| word.get_u32()));
        };
        let element = self.cx.types[list].element;
        let abi = self.cx.types.canonical_abi(&element);
        let (count, size) = (self.from.count()?, abi.size32 as usize);
        let at = self.cx.realloc(0, 0, abi.align32, count.saturating_mul(size))?;
        if matches!(element, InterfaceType::U8 | InterfaceType::S8) {
            self.cost += count as u64 * BYTE;
            self.cx.as_slice_mut()[at..][..count].copy_from_slice(self.from.take(count)?);
        } else {
            (0..count).try_for_each(|index| self.store(element, at + index * size))?;
        }
        Ok([at.try_into()?, count.try_into()?])
    }

    fn scalar(&mut self, ty: InterfaceType) -> Result<u64> {
        let from = &mut self.from;
        Ok(match ty {
            InterfaceType::Bool | InterfaceType::U8 => from.get::<u8>()?.into(),
            InterfaceType::S8 => i32::from(from.get::<u8>()?.cast_signed()).cast_unsigned().into(),
            InterfaceType::S16 | InterfaceType::S32 => (from.get::<i64>()? as u32).into(),
            InterfaceType::S64 => from.get::<i64>()?.cast_unsigned(),
            InterfaceType::U16 | InterfaceType::U32 | InterfaceType::U64 => from.get()?,
            InterfaceType::Char | InterfaceType::Flags(_) => from.get()?,
            InterfaceType::Float32 => u32::from_le_bytes(from.get()?).into(),
            InterfaceType::Float64 => u64::from_le_bytes(from.get()?),
            _ => bail!("a call cannot carry {ty:?}"),
        })
    }
}
