//! A grow-only map of grow-only sets: a blueprint of its own, and a field for others.

use std::collections::BTreeSet;

use drp_sdk::{AsKey, GrowMap, Joined, Key, State, Value};

/// Each key's set is one cell that is joined by union, so it suits many small sets.
#[derive(State)]
pub struct GMapGSet<K, V: Value + Ord> {
    sets: GrowMap<K, Joined<BTreeSet<V>>>,
}

impl<K: Key, V: Value + Ord> GMapGSet<K, V> {
    /// Adds `value` to the set of `key`.
    pub fn add(&mut self, key: impl AsKey<K>, value: V) {
        self.sets.entry(key).join(&BTreeSet::from([value]));
    }

    /// The set of `key`, which is empty until something is added to it.
    pub fn get(&self, key: impl AsKey<K>) -> BTreeSet<V> {
        self.sets.entry(key).get().unwrap_or_default()
    }

    /// The keys, in order.
    pub fn keys(&self) -> Vec<K> {
        self.sets.keys()
    }

    /// Up to `limit` keys after a key, or from the start for none, in the byte order of their text.
    pub fn page(&self, after: Option<&K>, limit: u32) -> Vec<K> {
        self.sets.page(after, limit).into_iter().map(|(key, _)| key).collect()
    }
}

#[cfg(feature = "blueprint")]
mod blueprint;
