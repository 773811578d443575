use std::collections::{BTreeMap, BTreeSet};
use std::marker::PhantomData;

use crate::batches::children;
use crate::host::state::{self, Entry};
use crate::state::{decode, encode};
use crate::{AsKey, Key, Path, State, Value};

/// A plain variable. Calls are replayed one after another, so reading, checking and writing it keeps any invariant.
///
/// `drp merge` fills an empty cell. It cannot join two cells that differ, and names them instead.
pub struct Cell<T> {
    path: Path,
    value: PhantomData<T>,
}

impl<T> State for Cell<T> {
    fn at(path: Path) -> Self {
        Self { path, value: PhantomData }
    }
}

impl<T: Value> Cell<T> {
    /// The value, or none when the cell is empty.
    pub fn get(&self) -> Option<T> {
        state::get(self.path.segments()).map(|bytes| self.path.decode(&bytes))
    }

    /// The value, or the default when the cell is empty.
    pub fn get_or_default(&self) -> T
    where
        T: Default,
    {
        self.get().unwrap_or_default()
    }

    /// Replaces the value.
    pub fn set(&mut self, value: &T) {
        state::put(self.path.segments(), &encode(value));
    }

    /// Empties the cell.
    pub fn clear(&mut self) {
        self.path.delete();
    }

    /// Whether the last write is one that this call's author had not seen.
    pub fn raced(&self) -> bool {
        state::raced(self.path.segments())
    }
}

/// A [`Cell`] for each key. Of concurrent writes to a key, the last in the object's order stays.
pub struct CellMap<K, V> {
    path: Path,
    entries: PhantomData<(K, V)>,
}

impl<K, V> State for CellMap<K, V> {
    fn at(path: Path) -> Self {
        Self { path, entries: PhantomData }
    }
}

impl<K: Key, V: Value> CellMap<K, V> {
    /// The cell of a key.
    pub fn cell(&self, key: impl AsKey<K>) -> Cell<V> {
        Cell::at(self.path.child(key.segment()))
    }

    /// The value of a key.
    pub fn get(&self, key: impl AsKey<K>) -> Option<V> {
        self.cell(key).get()
    }

    /// Replaces the value of a key.
    pub fn set(&mut self, key: impl AsKey<K>, value: &V) {
        self.cell(key).set(value);
    }

    /// Removes a key.
    pub fn remove(&mut self, key: impl AsKey<K>) {
        self.cell(key).clear();
    }

    /// The keys, in order.
    pub fn keys(&self) -> Vec<K> {
        self.path.keys()
    }

    /// The keys and values, in order of key. One host call.
    pub fn entries(&self) -> Vec<(K, V)> {
        self.path.entries(|child| self.read(child))
    }

    /// Up to `limit` entries after a key, or from the start for none, in [paging order](Key#paging-order).
    pub fn page(&self, after: Option<&K>, limit: u32) -> Vec<(K, V)> {
        self.iter_after(after).take(limit as usize).collect()
    }

    /// The entries in paging order, read as they are needed.
    pub fn iter(&self) -> impl Iterator<Item = (K, V)> {
        self.iter_after(None)
    }

    /// The part of [`iter`](Self::iter) that follows a key.
    pub fn iter_after(&self, after: Option<&K>) -> impl Iterator<Item = (K, V)> {
        children(&self.path, after).filter_map(|child| self.read(child))
    }

    fn read(&self, child: Entry) -> Option<(K, V)> {
        Some((self.path.key(&child.name), self.path.decode(&child.value?)))
    }
}

/// A state-based CRDT. `merge` should be commutative, associative and idempotent, which `drp check` tests.
pub trait Merge: Value {
    /// The join of two values.
    fn merge(self, other: Self) -> Self;
}

/// The union.
impl<T: Value + Ord> Merge for BTreeSet<T> {
    fn merge(mut self, other: Self) -> Self {
        self.extend(other);
        self
    }
}

/// The union of the keys, with the values of a shared key merged.
impl<K: Value + Ord, V: Merge> Merge for BTreeMap<K, V> {
    fn merge(mut self, other: Self) -> Self {
        for (key, theirs) in other {
            let (key, value) = match self.remove_entry(&key) {
                Some((key, ours)) => (key, ours.merge(theirs)),
                None => (key, theirs),
            };
            self.insert(key, value);
        }
        self
    }
}

/// A value that changes only by being joined with another, through its own [`Merge`].
pub struct Joined<T> {
    cell: Cell<T>,
}

impl<T: Merge> State for Joined<T> {
    fn at(path: Path) -> Self {
        Self { cell: Cell::at(path) }
    }

    fn merge(path: &[String], ours: &[u8], theirs: &[u8]) -> Option<Vec<u8>> {
        let read = |bytes| decode::<T>(bytes).unwrap_or_else(|| panic!("cannot merge a value of another type"));
        path.is_empty().then(|| encode(&read(ours).merge(read(theirs))))
    }
}

impl<T: Merge> Joined<T> {
    /// The join of all values so far, or none before the first.
    pub fn get(&self) -> Option<T> {
        self.cell.get()
    }

    /// Joins `value` into the cell.
    pub fn join(&mut self, value: &T) {
        state::join(self.cell.path.segments(), &encode(value));
    }

    /// Whether the last join is one that this call's author had not seen.
    pub fn raced(&self) -> bool {
        self.cell.raced()
    }
}
