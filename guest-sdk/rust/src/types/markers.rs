//! Where a collection keeps what it must remember of a removed key, so that no scan walks over it.
//!
//! Every string can be a key, so no child of a collection is free. But the cell of a key has room beneath it, and a
//! scan passes all that is beneath a child in one step. So these cells lie beneath the empty key, and whoever scans
//! must check that the empty key is really there. All four SDKs use the same paths.
//!
//! | Path | Holds |
//! | --- | --- |
//! | `map/KEY` | The key's values, or its life in a nested map |
//! | `map/""/""/KEY` | Its markers, or the life that its removal began |
//! | `map/""/layout` | Where a removal puts its marker |
//!
//! The first SDK kept a marker *in place*, in the key's own cell, and such markers are still read. A call that was
//! written with that SDK pins what its author saw of that cell alone, and its replay would lift every marker that lies
//! aside, seen or not. So a map that it wrote to goes on putting markers in place, while it is in the same object.

use crate::host::{crdt, state};
use crate::{Path, context};

/// In the cell of a key's markers, what a later write leaves of them.
const LIFTED: &[u8] = &[1];

/// The cell that remembers the removal of `key`.
pub(super) fn aside(collection: &Path, key: &str) -> Path {
    collection.join(&["", "", key])
}

/// The removals of a key. Each write of the key writes here once, so that it pins the markers that its author saw.
pub(super) struct Markers(Path);

impl Markers {
    pub fn of(map: &Path, key: &str) -> Self {
        Self(aside(map, key))
    }

    pub fn any(&self) -> bool {
        crdt::multi_read(self.0.segments()).iter().any(Vec::is_empty)
    }

    pub fn add(&self) {
        crdt::multi_write(self.0.segments(), Some(&[]));
    }

    /// Replaces the markers that the author saw. It leaves a version, so that a write which saw this one also replaces
    /// this author's marker, should this one turn void.
    pub fn lift(&self) {
        let was_removed = !crdt::multi_read(self.0.segments()).is_empty();
        crdt::multi_write(self.0.segments(), was_removed.then_some(LIFTED));
    }
}

/// Where a map's removals put their markers. Its cell names the objects in which they stay in place, so that a merge
/// does not carry that to another object.
pub(super) struct Layout<'a> {
    map: &'a Path,
    cell: Path,
}

impl<'a> Layout<'a> {
    pub fn of(map: &'a Path) -> Self {
        Self { map, cell: map.join(&["", "layout"]) }
    }

    /// Whether markers stay in place. The first write decides: they do if the map already holds something.
    pub fn decide(&self) -> bool {
        self.read().unwrap_or_else(|| {
            let in_place = !state::scan(self.map.segments(), None, 1).is_empty();
            self.write(in_place);
            in_place
        })
    }

    /// None until it is decided.
    pub fn read(&self) -> Option<bool> {
        let objects = crdt::multi_read(self.cell.segments());
        let is_this = |object: &Vec<u8>| !object.is_empty() && object == context::object().as_bytes();
        (!objects.is_empty()).then(|| objects.iter().any(is_this))
    }

    pub fn write(&self, in_place: bool) {
        let object = if in_place { context::object() } else { String::new() };
        crdt::multi_write(self.cell.segments(), Some(object.as_bytes()));
    }
}
