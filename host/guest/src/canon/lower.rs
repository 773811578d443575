//! Canonical values into a guest.

use drp_core::codec::Reader;
use wasmtime_environ::component::{ComponentTypes, InterfaceType, MAX_FLAT_PARAMS, MAX_FLAT_RESULTS, StringEncoding};

use super::{UTF16_TAG, cases, fields, latin1_prefix, payload, to_utf16};
use crate::cost::{BYTE, VALUE};
use crate::load::Options;
use crate::run::Context;
use crate::{Item, Stop};

/// A guest can watch its `realloc`, so the order and the sizes of the requests are part of the protocol.
pub struct Lowerer<'a, 'c, 's> {
    context: &'a mut Context<'c, 's>,
    types: &'s ComponentTypes,
    options: Options,
    from: Reader<'a>,
    cost: u64,
}

impl<'a, 'c, 's> Lowerer<'a, 'c, 's> {
    pub fn new(context: &'a mut Context<'c, 's>, options: Options, bytes: &'a [u8]) -> Self {
        Self { types: &context.plan().types, context, options, from: Reader::new(bytes), cost: 0 }
    }

    /// Lowers the arguments of an export, and returns the fuel that the copy costs.
    pub fn params(mut self, params: InterfaceType, slots: &mut [u64; MAX_FLAT_PARAMS]) -> Result<u64, Stop> {
        let abi = self.types.canonical_abi(&params);
        if abi.flat_count(MAX_FLAT_PARAMS).is_some() {
            self.flatten(params, slots)?;
        } else {
            let at = self.allocate(abi.align32, abi.size32 as usize)?;
            self.store(params, at)?;
            slots[0] = at as u64;
        }
        // The parameter list itself is not a value.
        Ok(self.cost - VALUE)
    }

    /// Lowers the result of an import. If it is more than one number, the last of `slots` points to its place.
    pub fn results(mut self, results: InterfaceType, slots: &mut [u64]) -> Result<(), Stop> {
        let abi = self.types.canonical_abi(&results);
        if abi.flat_count(MAX_FLAT_RESULTS).is_some() {
            return self.flatten(results, slots);
        }
        let at = slots.last().map_or(0, |pointer| *pointer as usize);
        self.claim(at, abi.align32, abi.size32 as usize)?;
        self.store(results, at)
    }

    /// Fills the first of `flat`. Zero-extended bits suit every core type that cases may share a slot as.
    fn flatten(&mut self, ty: InterfaceType, flat: &mut [u64]) -> Result<(), Stop> {
        self.cost += VALUE;
        let types = self.types;
        match ty {
            InterfaceType::String | InterfaceType::List(_) => flat[..2].copy_from_slice(&self.copy(ty)?),
            InterfaceType::Record(_) | InterfaceType::Tuple(_) => {
                let mut slot = 0;
                for field in fields(types, ty) {
                    self.flatten(field, &mut flat[slot..])?;
                    slot += types.canonical_abi(&field).flat_count.map_or(0, usize::from);
                }
            }
            _ if cases(types, ty).is_some() => {
                let case = self.from.get::<u32>()?;
                flat[0] = case.into();
                if let Some(payload) = payload(types, ty, case)? {
                    self.flatten(payload, &mut flat[1..])?;
                }
            }
            _ => flat[0] = self.scalar(ty)?,
        }
        Ok(())
    }

    /// Writes into memory that has been claimed.
    fn store(&mut self, ty: InterfaceType, mut at: usize) -> Result<(), Stop> {
        self.cost += VALUE;
        let types = self.types;
        match (ty, cases(types, ty)) {
            (InterfaceType::String | InterfaceType::List(_), _) => {
                let [pointer, length] = self.copy(ty)?;
                self.write(at, &(length << 32 | pointer).to_le_bytes());
            }
            (InterfaceType::Record(_) | InterfaceType::Tuple(_), _) => {
                for field in fields(types, ty) {
                    self.store(field, types.canonical_abi(&field).next_field32_size(&mut at))?;
                }
            }
            (_, Some(layout)) => {
                let case = self.from.get::<u32>()?;
                self.write(at, &case.to_le_bytes()[..layout.size.into()]);
                if let Some(payload) = payload(types, ty, case)? {
                    self.store(payload, at + layout.payload_offset32 as usize)?;
                }
            }
            (_, None) => {
                let bits = self.scalar(ty)?;
                self.write(at, &bits.to_le_bytes()[..types.canonical_abi(&ty).size32 as usize]);
            }
        }
        Ok(())
    }

    fn memory(&self) -> Option<Item> {
        self.options.memory.map(|memory| self.context.session.links.memories[memory].data)
    }

    fn write(&mut self, at: usize, bytes: &[u8]) {
        self.memory().into_iter().for_each(|memory| self.context.machine.write(memory, at, bytes));
    }

    /// Checks a place that the guest gave, and marks it as written.
    fn claim(&mut self, at: usize, align: u32, size: usize) -> Result<(), Stop> {
        let memory = self.options.memory.map(|memory| self.context.session.links.memories[memory]);
        let fits = |memory_size| at & (align as usize - 1) == 0 && at.saturating_add(size) <= memory_size;
        let memory = memory.filter(|memory| fits(memory.size));
        let memory = memory.ok_or_else(|| Stop::invalid("a pointer is unaligned or out of bounds"))?;
        memory.mark(self.context.machine, at, size);
        Ok(())
    }

    fn allocate(&mut self, align: u32, size: usize) -> Result<usize, Stop> {
        self.reallocate((0, 0), align, size)
    }

    fn reallocate(&mut self, (old, had): (usize, usize), align: u32, size: usize) -> Result<usize, Stop> {
        let (Some(realloc), Ok(wanted)) = (self.options.realloc, u32::try_from(size)) else {
            return Err(no_room());
        };
        let mut slots = [old as u64, had as u64, align.into(), wanted.into()];
        self.context.call_confined(self.options.part, realloc, &mut slots)?;
        self.claim(slots[0] as usize, align, size).map(|()| slots[0] as usize)
    }

    /// Copies a string or a list into new guest memory, and returns its pointer and length.
    fn copy(&mut self, ty: InterfaceType) -> Result<[u64; 2], Stop> {
        let InterfaceType::List(list) = ty else {
            let text = self.from.str()?;
            self.cost += text.len() as u64 * BYTE;
            return Ok(self.text(text)?.map(|word| word as u64));
        };
        let element = self.types[list].element;
        let abi = self.types.canonical_abi(&element);
        let (count, size) = (self.from.count()?, abi.size32 as usize);
        let at = self.allocate(abi.align32, count.checked_mul(size).ok_or_else(no_room)?)?;
        if matches!(element, InterfaceType::U8 | InterfaceType::S8) {
            self.cost += count as u64 * BYTE;
            let bytes = self.from.take(count)?;
            self.write(at, bytes);
        } else {
            (0..count).try_for_each(|index| self.store(element, at + index * size))?;
        }
        Ok([at as u64, count as u64])
    }

    /// Other encodings get room for the worst case, and give back what is left over.
    fn text(&mut self, text: &str) -> Result<[usize; 2], Stop> {
        let widest = 2 * text.len();
        let (place, written, length) = match self.options.encoding {
            StringEncoding::Utf8 => {
                let at = self.allocate(1, text.len())?;
                self.write(at, text.as_bytes());
                return Ok([at, text.len()]);
            }
            StringEncoding::Utf16 => {
                let (at, bytes) = (self.allocate(2, widest)?, to_utf16(text));
                self.write(at, &bytes);
                ((at, widest), bytes.len(), bytes.len() / 2)
            }
            StringEncoding::CompactUtf16 => {
                let (at, (narrow, rest)) = (self.allocate(2, text.len())?, latin1_prefix(text));
                self.write(at, &narrow);
                if rest.is_empty() {
                    ((at, text.len()), narrow.len(), narrow.len())
                } else {
                    // The start is widened from where `realloc` put it.
                    let at = self.reallocate((at, text.len()), 2, widest)?;
                    let moved = self.memory().and_then(|memory| self.context.machine.read(memory, at, narrow.len()));
                    let mut bytes: Vec<_> = moved.iter().flat_map(|it| it.iter()).flat_map(|byte| [*byte, 0]).collect();
                    bytes.extend(to_utf16(rest));
                    self.write(at, &bytes);
                    ((at, widest), bytes.len(), (bytes.len() / 2) | UTF16_TAG as usize)
                }
            }
        };
        Ok([if written < place.1 { self.reallocate(place, 2, written)? } else { place.0 }, length])
    }

    fn scalar(&mut self, ty: InterfaceType) -> Result<u64, Stop> {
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
            // The host's resources have no state, so a handle takes no bytes.
            InterfaceType::Own(table) => {
                let plan = self.context.plan();
                self.context.session.state.handles.add_owned(plan, table, 0)?.into()
            }
            _ => return Err(Stop::invalid(format_args!("a call cannot carry {ty:?}"))),
        })
    }
}

fn no_room() -> Stop {
    Stop::invalid("there is no room for a value")
}
