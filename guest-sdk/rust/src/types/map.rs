use std::marker::PhantomData;

use crate::{AsKey, Key, MultiRegister, Path, State, Value};

/// A map in which a write beats a concurrent removal of its key.
pub type SetWinsMap<K, V> = Map<K, V, false>;

/// A map in which a removal beats a concurrent write of its key. A removed key leaves a small marker.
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
        let versions: Option<Vec<V>> = self.slot(key).values().into_iter().collect();
        versions?.pop()
    }

    /// Replaces the value of a key.
    pub fn set(&mut self, key: impl AsKey<K>, value: V) {
        self.slot(key).set(&Some(value));
    }

    /// Removes a key.
    pub fn remove(&mut self, key: impl AsKey<K>) {
        if DELETE_WINS { self.slot(key).set(&None) } else { self.slot(key).clear() }
    }

    /// The keys, in order.
    pub fn keys(&self) -> Vec<K> {
        let mut keys = self.path.keys::<K>();
        if DELETE_WINS {
            keys.retain(|key| self.get(key).is_some());
        }
        keys
    }

    /// The keys and values, in order of key.
    pub fn entries(&self) -> Vec<(K, V)> {
        self.path.keys::<K>().into_iter().filter_map(|key| self.get(&key).map(|value| (key, value))).collect()
    }

    /// A version of none is a removal that hides the writes concurrent with it.
    fn slot(&self, key: impl AsKey<K>) -> MultiRegister<Option<V>> {
        State::at(self.path.child(key.segment()))
    }
}
