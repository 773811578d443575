//! Collections whose elements are state themselves, so that concurrent edits of one element all take effect.

use std::marker::PhantomData;

use super::markers::aside;
use crate::batches::{children, elements};
use crate::{AsKey, Key, List, MultiRegister, Path, Result, State, context};

/// State for every key, with no removal. Reaching an entry costs no host call.
pub struct GrowMap<K, S> {
    path: Path,
    entries: PhantomData<(K, S)>,
}

impl<K, S: State> State for GrowMap<K, S> {
    fn at(path: Path) -> Self {
        Self { path, entries: PhantomData }
    }

    fn merge(path: &[String], ours: &[u8], theirs: &[u8]) -> Option<Vec<u8>> {
        S::merge(path.get(1..)?, ours, theirs)
    }
}

impl<K: Key, S: State> GrowMap<K, S> {
    /// The state of a key. It reads as empty until it is written.
    pub fn entry(&self, key: impl AsKey<K>) -> S {
        S::at(self.path.child(key.segment()))
    }

    /// The keys whose state holds anything, in order.
    pub fn keys(&self) -> Vec<K> {
        self.path.keys()
    }

    /// Those keys and their state.
    pub fn entries(&self) -> Vec<(K, S)> {
        self.keys().into_iter().map(|key| (self.entry(&key), key)).map(|(state, key)| (key, state)).collect()
    }

    /// Up to `limit` entries after a key, or from the start for none, in [paging order](Key#paging-order).
    pub fn page(&self, after: Option<&K>, limit: u32) -> Vec<(K, S)> {
        self.iter_after(after).take(limit as usize).collect()
    }

    /// The entries in paging order, read as they are needed.
    pub fn iter(&self) -> impl Iterator<Item = (K, S)> {
        self.iter_after(None)
    }

    /// The part of [`iter`](Self::iter) that follows a key.
    pub fn iter_after(&self, after: Option<&K>) -> impl Iterator<Item = (K, S)> {
        children(&self.path, after).map(|child| (self.path.key(&child.name), S::at(self.path.child(child.name))))
    }
}

/// A map of state whose keys can be removed.
///
/// Concurrent insertions of a key share one entry. A removal beats the edits concurrent with it, and a key that is
/// inserted again starts empty.
pub struct NestedMap<K, S> {
    path: Path,
    entries: PhantomData<(K, S)>,
}

impl<K, S: State> State for NestedMap<K, S> {
    fn at(path: Path) -> Self {
        Self { path, entries: PhantomData }
    }

    fn merge(path: &[String], ours: &[u8], theirs: &[u8]) -> Option<Vec<u8>> {
        S::merge(path.get(2..)?, ours, theirs)
    }
}

impl<K: Key, S: State> NestedMap<K, S> {
    /// The state of a key, which is inserted if it is missing.
    pub fn entry(&mut self, key: impl AsKey<K>) -> S {
        let mut slot = self.slot(key);
        let seen = slot.seen();
        if !is_present(seen) {
            slot.advance(seen + 1);
        }
        S::at(slot.contents(seen | 1))
    }

    /// The state of a key. None when it is missing, or when a concurrent call removed the entry that the author saw.
    pub fn get(&self, key: impl AsKey<K>) -> Option<S> {
        let slot = self.slot(key);
        (slot.seen() | 1 == slot.life).then(|| S::at(slot.contents(slot.life)))
    }

    /// Removes the entry that the author saw, with everything in it.
    pub fn remove(&mut self, key: impl AsKey<K>) {
        let mut slot = self.slot(key);
        let seen = slot.seen();
        if is_present(seen) {
            slot.advance(seen + 1);
            slot.contents(seen).delete();
        }
    }

    /// The keys, in order.
    pub fn keys(&self) -> Vec<K> {
        self.entries().into_iter().map(|(key, _)| key).collect()
    }

    /// The keys and their state, as the map stands now.
    pub fn entries(&self) -> Vec<(K, S)> {
        self.path.entries(|child| self.read(&child.name))
    }

    /// Up to `limit` entries after a key, or from the start for none, in [paging order](Key#paging-order).
    pub fn page(&self, after: Option<&K>, limit: u32) -> Vec<(K, S)> {
        self.iter_after(after).take(limit as usize).collect()
    }

    /// The entries in paging order, read as they are needed.
    pub fn iter(&self) -> impl Iterator<Item = (K, S)> {
        self.iter_after(None)
    }

    /// The part of [`iter`](Self::iter) that follows a key.
    pub fn iter_after(&self, after: Option<&K>) -> impl Iterator<Item = (K, S)> {
        children(&self.path, after).filter_map(|child| self.read(&child.name))
    }

    fn read(&self, name: &str) -> Option<(K, S)> {
        let slot = Slot::new(&self.path, name);
        is_present(slot.life).then(|| (self.path.key(name), S::at(slot.contents(slot.life))))
    }

    fn slot(&self, key: impl AsKey<K>) -> Slot {
        Slot::new(&self.path, &key.segment())
    }
}

/// A key of a [`NestedMap`]. Each insertion and removal raises its life by one, and each life has its own contents, so
/// a late edit of a removed entry cannot leak into the next. The life is the largest in two cells: the key's own, and
/// one [`aside`] for the lives in which it is absent.
struct Slot {
    path: Path,
    absent: Path,
    life: u64,
}

fn is_present(life: u64) -> bool {
    life % 2 == 1
}

impl Slot {
    fn new(map: &Path, name: &str) -> Self {
        let (path, absent) = (map.child(name), aside(map, name));
        let lives = [&path, &absent].into_iter().flat_map(|cell| MultiRegister::<u64>::at(cell.clone()).values());
        Self { life: lives.max().unwrap_or(0), path, absent }
    }

    /// The life that the author saw. It cannot be a later one than this replay has reached.
    fn seen(&self) -> u64 {
        // A pin's name travels in the vertex, so it is a short hash (FNV-1a) of the path.
        let bytes = self.path.segments().iter().flat_map(|segment| segment.bytes().chain([0xff]));
        let hash = bytes.fold(0x811c_9dc5_u32, |hash, byte| (hash ^ u32::from(byte)).wrapping_mul(0x0100_0193));
        context::pin(&format!("{hash:x}"), self.life).min(self.life)
    }

    fn advance(&mut self, life: u64) {
        let (life, mut own) = (life.max(self.life), MultiRegister::at(self.path.clone()));
        if is_present(life) {
            own.set(&life);
        } else {
            own.clear();
            MultiRegister::at(self.absent.clone()).set(&life);
        }
    }

    fn contents(&self, life: u64) -> Path {
        self.path.child(life.to_string())
    }
}

/// A list of state. An index means the element that the author saw there, and a removal beats concurrent edits.
pub struct NestedList<S> {
    order: List<()>,
    elements: PhantomData<S>,
}

impl<S: State> State for NestedList<S> {
    fn at(path: Path) -> Self {
        Self { order: State::at(path), elements: PhantomData }
    }

    fn merge(path: &[String], ours: &[u8], theirs: &[u8]) -> Option<Vec<u8>> {
        S::merge(path.get(1..)?, ours, theirs)
    }
}

impl<S: State> NestedList<S> {
    /// Appends an empty element.
    pub fn push(&mut self) -> Result<S> {
        self.order.push(&()).map(|id| self.element(id))
    }

    /// Inserts an empty element before `index`. Fails when the index is past the end.
    pub fn insert(&mut self, index: u32) -> Result<S> {
        self.order.insert(index, &()).map(|id| self.element(id))
    }

    /// The element at `index`, or none when a concurrent call removed it. Fails when the index is outside the list.
    pub fn get(&self, index: u32) -> Result<Option<S>> {
        Ok(self.order.element(index)?.map(|(id, ())| self.element(id)))
    }

    /// Removes the element at `index`, with everything in it. Fails when the index is outside the list.
    pub fn remove(&mut self, index: u32) -> Result {
        if let Some((id, ())) = self.order.element(index)? {
            self.order.remove_id(&id);
            self.order.path().child(id).delete();
        }
        Ok(())
    }

    /// The elements, in order.
    pub fn items(&self) -> Vec<S> {
        self.slice(0, u32::MAX)
    }

    /// Up to `count` elements from `start`, as the list stands now.
    pub fn slice(&self, start: u32, count: u32) -> Vec<S> {
        self.order.slice(start, count).into_iter().map(|(id, ())| self.element(id)).collect()
    }

    /// The elements in order, read as they are needed.
    pub fn iter(&self) -> impl Iterator<Item = S> {
        elements(self.order.path()).map(|element| self.element(element.id))
    }

    /// The number of elements.
    pub fn len(&self) -> u32 {
        self.order.len()
    }

    /// Whether there are no elements.
    pub fn is_empty(&self) -> bool {
        self.order.is_empty()
    }

    fn element(&self, id: String) -> S {
        S::at(self.order.path().child(id))
    }
}
