use std::marker::PhantomData;

use super::markers::{Layout, Markers};
use crate::batches::children;
use crate::{AsKey, Key, MultiRegister, Path, State, Value};

/// A map in which a write beats a concurrent removal of its key.
pub type SetWinsMap<K, V> = Map<K, V, false>;

/// A map in which a removal beats a concurrent write of its key. A removed key leaves a small marker, which
/// listing does not visit.
pub type DeleteWinsMap<K, V> = Map<K, V, true>;

/// A map of whole values. Of concurrent writes to a key, the one with the latest claimed time shows.
///
/// By default a write beats a concurrent removal. For values that are edited in part, see
/// [`NestedMap`](crate::NestedMap).
pub struct Map<K, V, const DELETE_WINS: bool = false> {
    path: Path,
    entries: PhantomData<(K, V)>,
}

impl<K, V, const DELETE_WINS: bool> State for Map<K, V, DELETE_WINS> {
    fn at(path: Path) -> Self {
        Self { path, entries: PhantomData }
    }
}

impl<K: Key, V: Value, const DELETE_WINS: bool> Map<K, V, DELETE_WINS> {
    /// The value of a key.
    pub fn get(&self, key: impl AsKey<K>) -> Option<V> {
        self.value(&key.segment())
    }

    /// Replaces the value of a key.
    pub fn set(&mut self, key: impl AsKey<K>, value: V) {
        let name = key.segment();
        if DELETE_WINS {
            Layout::of(&self.path).decide();
            Markers::of(&self.path, &name).lift();
        }
        self.slot(&name).set(&Some(value));
    }

    /// Removes a key.
    pub fn remove(&mut self, key: impl AsKey<K>) {
        let name = key.segment();
        if !DELETE_WINS {
            self.slot(&name).clear();
        } else if Layout::of(&self.path).decide() {
            Markers::of(&self.path, &name).lift();
            self.slot(&name).set(&None);
        } else {
            Markers::of(&self.path, &name).add();
            self.slot(&name).clear();
        }
    }

    /// The keys, in order.
    pub fn keys(&self) -> Vec<K> {
        if DELETE_WINS { self.entries().into_iter().map(|(key, _)| key).collect() } else { self.path.keys() }
    }

    /// The keys and values, in order of key.
    pub fn entries(&self) -> Vec<(K, V)> {
        self.path.entries(|child| self.read(&child.name))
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
        children(&self.path, after).filter_map(|child| self.read(&child.name))
    }

    fn read(&self, name: &str) -> Option<(K, V)> {
        self.value(name).map(|value| (self.path.key(name), value))
    }

    fn value(&self, name: &str) -> Option<V> {
        let versions: Option<Vec<V>> = self.slot(name).values().into_iter().collect();
        versions?.pop().filter(|_| !DELETE_WINS || !Markers::of(&self.path, name).any())
    }

    /// A version of none is a marker in place, which hides the writes concurrent with it.
    fn slot(&self, name: &str) -> MultiRegister<Option<V>> {
        State::at(self.path.child(name))
    }
}

impl<K, V> DeleteWinsMap<K, V> {
    /// For `migrate`, when the old blueprint's SDK had no `page`: keeps its calls that are still on their way from
    /// beating a concurrent removal. Without it the next write decides, by whether the map holds anything.
    pub fn keep_markers_in_place(&mut self) {
        let layout = Layout::of(&self.path);
        if layout.read().is_none() {
            layout.write(true);
        }
    }

    /// Has later removals put their markers where listing does not visit them, as they do in a new map. Call it once no
    /// call of a blueprint whose SDK had no `page` can still arrive.
    pub fn put_markers_aside(&mut self) {
        Layout::of(&self.path).write(false);
    }
}
