//! Values that are too long for a leaf. The bytes near a cut decide it, so an edit changes only the parts around it.

use super::page::{Page, Part, Salt};
use super::{Pages, Writer, damaged};
use crate::codec::{DecodeError, Wire, ensure};
use crate::program::Fault;

/// The least and the most bytes of a value in one page. Only the last may have fewer.
const BYTES: (usize, usize) = (4 << 10, 32 << 10);
/// Between those, a cut comes where this many of the rolling hash's top bits are zero.
const CUT_BITS: u32 = 12;
/// The least and the most parts in a list. Between those, one in 64 ends it.
const LISTED: (usize, usize) = (8, 512);

/// The length of the first piece. Each byte shifts the hash by a bit, so it depends on the last 64.
fn cut(bytes: &[u8], gears: &[u64; 256]) -> usize {
    let (mut hash, end) = (0_u64, bytes.len().min(BYTES.1));
    let found = (BYTES.0 - 64..end).find(|index| {
        hash = (hash << 1).wrapping_add(gears[usize::from(bytes[*index])]);
        hash.leading_zeros() >= CUT_BITS && *index >= BYTES.0
    });
    found.map_or(end, |index| index + 1)
}

/// Writes the value of `key`, and returns the part that is all of it.
pub(super) fn write(key: &[u8], mut value: &[u8], salt: &Salt, out: &mut Writer) -> Result<Part, Fault> {
    let mut table = [[0; 8]; 256];
    blake3::Hasher::new_keyed(&salt.0).finalize_xof().fill(table.as_flattened_mut());
    let gears = table.map(u64::from_le_bytes);
    let mut put = |height, size, data: &[u8]| {
        out.put(&Page::Part { owner: key.into(), height, data: data.into() }).map(|hash| Part { height, size, hash })
    };
    let mut parts = Vec::new();
    while !value.is_empty() {
        let (piece, rest) = value.split_at(cut(value, &gears));
        parts.push(put(0, piece.len() as u64, piece)?);
        value = rest;
    }
    while parts.len() > 1 {
        let (below, mut list) = (std::mem::take(&mut parts), Vec::new());
        for (index, part) in below.iter().enumerate() {
            list.push(*part);
            let is_cut = list.len() >= LISTED.0 && part.hash.0[0] < 4;
            if is_cut || list.len() == LISTED.1 || index + 1 == below.len() {
                let size = list.iter().map(|part| part.size).sum();
                parts.push(put(part.height + 1, size, &std::mem::take(&mut list).to_bytes())?);
            }
        }
    }
    Ok(parts[0])
}

/// Checks that `page` is this part of the value of `key`, and returns the parts that it lists.
pub(super) fn parts_in(page: &Page, key: &[u8], part: Part) -> Result<Vec<Part>, DecodeError> {
    let misfit = "a page is not the part of a value that its parent names";
    let Page::Part { owner, height, data } = page else { return Err(DecodeError::Malformed(misfit)) };
    ensure(**owner == *key && *height == part.height, misfit)?;
    if *height == 0 {
        return ensure(data.len() as u64 == part.size && part.size > 0, misfit).map(|()| Vec::new());
    }
    let parts = Vec::<Part>::from_bytes(data)?;
    let size = parts.iter().try_fold(0_u64, |sum, it| sum.checked_add(it.size).filter(|_| it.height == height - 1));
    ensure(size == Some(part.size) && part.size > 0, misfit)?;
    let are_full = parts.iter().rev().skip(1).all(|part| part.size >= BYTES.0 as u64);
    ensure(are_full, "a value is badly balanced: its parts are too small").map(|()| parts)
}

/// Gives `visit` each part within `part`, in order, with its bytes if it has them and `with_bytes` is set.
pub(super) fn visit(
    pages: &Pages,
    (key, part): (&[u8], Part),
    with_bytes: bool,
    visitor: &mut dyn FnMut(Part, &[u8]),
) -> Result<(), Fault> {
    if part.height == 0 && !with_bytes {
        visitor(part, &[]);
        return Ok(());
    }
    let page = pages.load(part.hash)?;
    let parts = parts_in(&page, key, part).map_err(|error| damaged(part.hash, error))?;
    visitor(part, if let Page::Part { height: 0, data, .. } = &page { data } else { &[] });
    parts.into_iter().try_for_each(|part| visit(pages, (key, part), with_bytes, visitor))
}
