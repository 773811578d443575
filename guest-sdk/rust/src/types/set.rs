use crate::{AsKey, Key, Map, Path, State};

/// A set in which an addition beats a concurrent removal.
pub type AddWinsSet<T> = Set<T, false>;

/// A set in which a removal beats a concurrent addition. A removed item leaves a small marker, which listing
/// does not visit.
pub type RemoveWinsSet<T> = Set<T, true>;

/// A set whose items can come and go. By default an addition beats a concurrent removal.
pub struct Set<T, const REMOVE_WINS: bool = false> {
    items: Map<T, (), REMOVE_WINS>,
}

impl<T, const REMOVE_WINS: bool> State for Set<T, REMOVE_WINS> {
    fn at(path: Path) -> Self {
        Self { items: State::at(path) }
    }
}

impl<T: Key, const REMOVE_WINS: bool> Set<T, REMOVE_WINS> {
    /// Adds an item. Adding one that is present still counts against a concurrent removal.
    pub fn insert(&mut self, item: impl AsKey<T>) {
        self.items.set(item, ());
    }

    /// Removes an item.
    pub fn remove(&mut self, item: impl AsKey<T>) {
        self.items.remove(item);
    }

    /// Whether the set holds an item.
    pub fn contains(&self, item: impl AsKey<T>) -> bool {
        self.items.get(item).is_some()
    }

    /// The items, in order.
    pub fn items(&self) -> Vec<T> {
        self.items.keys()
    }

    /// Up to `limit` items after an item, or from the start for none, in [paging order](Key#paging-order).
    pub fn page(&self, after: Option<&T>, limit: u32) -> Vec<T> {
        self.iter_after(after).take(limit as usize).collect()
    }

    /// The items in paging order, read as they are needed.
    pub fn iter(&self) -> impl Iterator<Item = T> {
        self.iter_after(None)
    }

    /// The part of [`iter`](Self::iter) that follows an item.
    pub fn iter_after(&self, after: Option<&T>) -> impl Iterator<Item = T> {
        self.items.iter_after(after).map(|(item, ())| item)
    }
}

impl<T> RemoveWinsSet<T> {
    /// As [`Map::keep_markers_in_place`].
    pub fn keep_markers_in_place(&mut self) {
        self.items.keep_markers_in_place();
    }

    /// As [`Map::put_markers_aside`].
    pub fn put_markers_aside(&mut self) {
        self.items.put_markers_aside();
    }
}

/// A set that only grows.
pub struct GrowSet<T> {
    items: Set<T>,
}

impl<T> State for GrowSet<T> {
    fn at(path: Path) -> Self {
        Self { items: State::at(path) }
    }
}

impl<T: Key> GrowSet<T> {
    /// Adds an item.
    pub fn insert(&mut self, item: impl AsKey<T>) {
        self.items.insert(item);
    }

    /// Whether the set holds an item.
    pub fn contains(&self, item: impl AsKey<T>) -> bool {
        self.items.contains(item)
    }

    /// The items, in order.
    pub fn items(&self) -> Vec<T> {
        self.items.items()
    }

    /// Up to `limit` items after an item, or from the start for none, in [paging order](Key#paging-order).
    pub fn page(&self, after: Option<&T>, limit: u32) -> Vec<T> {
        self.iter_after(after).take(limit as usize).collect()
    }

    /// The items in paging order, read as they are needed.
    pub fn iter(&self) -> impl Iterator<Item = T> {
        self.iter_after(None)
    }

    /// The part of [`iter`](Self::iter) that follows an item.
    pub fn iter_after(&self, after: Option<&T>) -> impl Iterator<Item = T> {
        self.items.iter_after(after)
    }
}

/// A set from which an item, once removed, is gone for good.
#[derive(State)]
pub struct TwoPhaseSet<T> {
    added: GrowSet<T>,
    removed: GrowSet<T>,
}

impl<T: Key> TwoPhaseSet<T> {
    /// Adds an item. It stays hidden if it was ever removed.
    pub fn insert(&mut self, item: impl AsKey<T>) {
        self.added.insert(item);
    }

    /// Removes an item and bars it, even if it has not been added yet.
    pub fn remove(&mut self, item: impl AsKey<T>) {
        self.removed.insert(item);
        // So that pages need not pass over it.
        self.added.items.remove(item);
    }

    /// Whether an item was added and never removed.
    pub fn contains(&self, item: impl AsKey<T>) -> bool {
        self.added.contains(item) && !self.removed.contains(item)
    }

    /// The items, in order.
    pub fn items(&self) -> Vec<T> {
        let (mut items, removed) = (self.added.items(), self.removed.items());
        items.retain(|item| removed.binary_search(item).is_err());
        items
    }

    /// Up to `limit` items after an item, or from the start for none, in [paging order](Key#paging-order).
    pub fn page(&self, after: Option<&T>, limit: u32) -> Vec<T> {
        self.iter_after(after).take(limit as usize).collect()
    }

    /// The items in paging order, read as they are needed.
    pub fn iter(&self) -> impl Iterator<Item = T> {
        self.iter_after(None)
    }

    /// The part of [`iter`](Self::iter) that follows an item.
    pub fn iter_after(&self, after: Option<&T>) -> impl Iterator<Item = T> {
        self.added.iter_after(after).filter(|item| !self.removed.contains(item))
    }
}
