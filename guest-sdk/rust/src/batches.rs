//! Reads a collection from the host a few entries at a time, so that a reader pays for little more than it takes.

use std::iter;

use crate::Path;
use crate::host::crdt::{self, Element};
use crate::host::state::{self, Entry};

/// A reply may have 64 MiB, and each value in it 1 MiB.
const MAX_BATCH: u32 = 32;

/// Calls `read` with growing sizes, until it returns less than it was asked for.
fn batches<T>(mut read: impl FnMut(u32) -> Vec<T>) -> impl Iterator<Item = T> {
    let mut next = Some(2);
    iter::from_fn(move || {
        let size = next?;
        let batch = read(size);
        next = (batch.len() == size as usize).then_some(MAX_BATCH.min(size * 2));
        Some(batch)
    })
    .flatten()
}

/// The children of `path` after a key, in the byte order of their names.
pub(crate) fn children<'a, K: ToString>(path: &'a Path, after: Option<&K>) -> impl Iterator<Item = Entry> + use<'a, K> {
    let mut after = after.map(K::to_string);
    batches(move |size| {
        let batch = state::scan(path.segments(), after.as_deref(), size);
        after = batch.last().map(|child| child.name.clone());
        batch
    })
}

/// The elements of the list at `path`.
pub(crate) fn elements(path: &Path) -> impl Iterator<Item = Element> {
    let mut start = 0_u32;
    batches(move |size| {
        let batch = crdt::list_read(path.segments(), start, size);
        start = start.saturating_add(size);
        batch
    })
}
