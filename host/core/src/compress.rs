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
    let unpack = |frames: &[u8]| DECOMPRESSOR.with_borrow_mut(|kept| kept.decompress(frames, size)).ok();
    let again = || if usize::BITS < 64 { unpack(&narrow_windows(from.rest())) } else { None };
    let unpacked = unpack(from.rest()).or_else(again).unwrap_or_default();
    ensure(unpacked.len() == size && size > 0, "compressed data is damaged or cut off").map(|()| Cow::Owned(unpacked))
}

/// Zstandard takes a frame that names a window of 2 GiB only on a 64-bit machine. With 1 GiB it reads the same.
fn narrow_windows(frames: &[u8]) -> Vec<u8> {
    const SINGLE_SEGMENT: u8 = 0x20;
    let (mut frames, mut at) = (frames.to_vec(), 0);
    loop {
        if matches!(frames[at..], [0x28, 0xb5, 0x2f, 0xfd, flags, 0xa8..=0xaf, ..] if flags & SINGLE_SEGMENT == 0) {
            frames[at + 5] = 0xa0;
        }
        let Ok(size) = zstd::zstd_safe::find_frame_compressed_size(&frames[at..]) else { return frames };
        at += size;
    }
}

#[test]
fn the_widest_window_is_read_on_any_machine() {
    let frames = |window: u8| [0x28, 0xb5, 0x2f, 0xfd, 0, window, 9, 0, 0, b'x'].repeat(2);
    let read = |window| decompress(&[vec![1, 2], frames(window)].concat(), 2).ok().map(Cow::into_owned);
    assert_eq!([0xa0, 0xaf, 0xb0].map(read), [Some(b"xx".to_vec()), Some(b"xx".to_vec()), None]);
    assert_eq!(narrow_windows(&frames(0xaf)), frames(0xa0));
}
