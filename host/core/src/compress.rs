//! Zstandard, with the size declared up front so that a bomb is refused before any work.

use std::borrow::Cow;
use std::cell::RefCell;

use zstd::bulk::{Compressor, Decompressor};

use crate::codec::{DecodeError, Reader, Wire, at_most, ensure};

/// Below this size compression costs more time than it saves bytes.
const WORTH_IT: usize = 512;
const LEVEL: i32 = 3;
/// Up to this size, making a context takes about as long as the work, so each thread keeps one. It grows with its input.
const SMALL: usize = 64 << 10;

thread_local! {
    static COMPRESSOR: RefCell<Option<Compressor<'static>>> = RefCell::new(Compressor::new(LEVEL).ok());
    static DECOMPRESSOR: RefCell<Decompressor<'static>> = RefCell::default();
}

fn pack(bytes: &[u8]) -> Option<Vec<u8>> {
    match bytes.len() <= SMALL {
        true => COMPRESSOR.with_borrow_mut(|kept| kept.as_mut()?.compress(bytes).ok()),
        false => zstd::bulk::compress(bytes, LEVEL).ok(),
    }
}

/// Appends `bytes`, compressed where that helps. The result runs to the end of its container.
pub fn compress(bytes: &[u8], out: &mut Vec<u8>) {
    compress_mixed(bytes, 0, out);
}

/// [`compress`], for bytes of which `random` are hashes, keys or signatures, and so will not shrink.
pub(crate) fn compress_mixed(bytes: &[u8], random: usize, out: &mut Vec<u8>) {
    let packed = (bytes.len() >= WORTH_IT + random).then(|| pack(bytes)).flatten();
    let packed = packed.filter(|packed| packed.len() < bytes.len());
    packed.as_ref().map(|_| bytes.len() as u64).write(out);
    out.extend_from_slice(packed.as_deref().unwrap_or(bytes));
}

/// Reads what [`compress`] wrote, if that was at most `limit` bytes.
pub fn decompress(bytes: &[u8], limit: usize) -> Result<Cow<'_, [u8]>, DecodeError> {
    let mut from = Reader::new(bytes);
    let declared = from.get::<Option<u64>>()?.map(|size| usize::try_from(size).unwrap_or(usize::MAX));
    at_most(declared.unwrap_or(from.rest().len()), limit, "the size of the unpacked data")?;
    let Some(size) = declared else { return Ok(Cow::Borrowed(from.rest())) };
    let unpacked = DECOMPRESSOR.with_borrow_mut(|kept| kept.decompress(from.rest(), size)).unwrap_or_default();
    ensure(unpacked.len() == size && size > 0, "compressed data is damaged or cut off").map(|()| Cow::Owned(unpacked))
}
