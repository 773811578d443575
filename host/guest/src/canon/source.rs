//! Reads strings and lists from a guest's memory, within bounds and limits.

use std::borrow::Cow;

use drp_core::limits::MAX_REPLY_BYTES;
use wasmtime_environ::component::{CanonicalAbiInfo, StringEncoding};

use super::UTF16_TAG;
use crate::cost::MAX_WIDE_BYTES;
use crate::load::Options;
use crate::run::Context;
use crate::{Item, Machine, Stop, Trap};

pub struct Source<'a> {
    machine: &'a dyn Machine,
    memory: Option<Item>,
    encoding: StringEncoding,
    /// The bytes that were read of strings in other encodings than UTF-8.
    pub wide: usize,
}

impl<'a> Source<'a> {
    pub fn new(context: &'a Context<'_, '_>, options: Options) -> Self {
        let memory = options.memory.map(|memory| context.session.links.memories[memory].data);
        Self { machine: &*context.machine, memory, encoding: options.encoding, wide: 0 }
    }

    fn read(&self, pointer: u32, length: usize) -> Option<Cow<'a, [u8]>> {
        self.machine.read(self.memory?, pointer as usize, length)
    }

    /// The memory that holds `count` values of one layout.
    pub fn slice(&self, pointer: u32, count: u32, abi: &CanonicalAbiInfo) -> Result<Cow<'a, [u8]>, Stop> {
        if pointer & (abi.align32 - 1) != 0 {
            return Err(Trap::Unaligned.into());
        }
        let size = (count as usize).saturating_mul(abi.size32 as usize);
        self.read(pointer, size).ok_or_else(|| Trap::MemoryOutOfBounds.into())
    }

    pub fn text(&mut self, pointer: u32, length: u32) -> Result<Cow<'a, str>, Stop> {
        if (length & !UTF16_TAG) as usize > MAX_REPLY_BYTES {
            return Err(Stop::too_large());
        }
        let (units, width) = match self.encoding {
            StringEncoding::Utf8 => {
                return match self.slice(pointer, length, &CanonicalAbiInfo::SCALAR1)? {
                    Cow::Borrowed(bytes) => str::from_utf8(bytes).map(Cow::Borrowed).map_err(Stop::invalid),
                    Cow::Owned(bytes) => String::from_utf8(bytes).map(Cow::Owned).map_err(Stop::invalid),
                };
            }
            StringEncoding::Utf16 => (length, 2),
            StringEncoding::CompactUtf16 => (length & !UTF16_TAG, if length & UTF16_TAG == 0 { 1 } else { 2 }),
        };
        let size = (units as usize).saturating_mul(width);
        self.wide = self.wide.saturating_add(size);
        let bytes = self.read(pointer, size).filter(|_| pointer.is_multiple_of(2) && self.wide <= MAX_WIDE_BYTES);
        let bytes = bytes.ok_or_else(|| Stop::invalid("a string is unaligned, out of bounds or too long"))?;
        Ok(Cow::Owned(if width == 1 { from_latin1(&bytes) } else { from_utf16(&bytes)? }))
    }
}

pub fn from_latin1(bytes: &[u8]) -> String {
    bytes.iter().copied().map(char::from).collect()
}

pub fn units(bytes: &[u8]) -> impl Iterator<Item = u16> {
    bytes.as_chunks().0.iter().copied().map(u16::from_le_bytes)
}

pub fn from_utf16(bytes: &[u8]) -> Result<String, Stop> {
    char::decode_utf16(units(bytes)).collect::<Result<_, _>>().map_err(Stop::invalid)
}

pub fn little_endian(bytes: &[u8]) -> u64 {
    bytes.iter().rev().fold(0, |bits, byte| bits << 8 | u64::from(*byte))
}

/// The pointer and the length at the start of `stored`.
pub fn split_pair(stored: &[u8]) -> (u32, u32) {
    let both = little_endian(&stored[..8]);
    (both as u32, (both >> 32) as u32)
}
