//! What has been read from pages lately, for all of a node's objects, within one budget.

use std::any::Any;
use std::sync::Arc;

use hashlink::LinkedHashMap;
use parking_lot::Mutex;

use super::tree::WHOLE;
use crate::PageHash;
use crate::program::Fault;

/// What an entry takes besides its own weight.
const OVERHEAD: usize = 192;
/// More than the pages on the way to a cell take.
const PATH_BYTES: usize = 100_000;

/// A page, and which of the things that are decoded from it.
pub(crate) type Name = (PageHash, u32);

type Weighed = (Arc<dyn Any + Send + Sync>, usize);

#[derive(Default)]
struct Held {
    /// The least recently used first, each with its weight.
    entries: LinkedHashMap<Name, Weighed>,
    weight: usize,
    /// The last cell that was too heavy to be among those. The pages that lead to it would push it out at each use.
    heavy: Option<(Name, Weighed)>,
    /// The weight that has been added since that was used. At twice the budget, it goes.
    since_heavy: usize,
}

/// Decoded pages, and cells that are costly to decode. One cell of over half the budget is held besides.
pub struct PageCache {
    budget: usize,
    held: Mutex<Held>,
}

impl Default for PageCache {
    fn default() -> Self {
        Self::new(Self::DEFAULT_BUDGET)
    }
}

impl PageCache {
    pub const DEFAULT_BUDGET: usize = 256 << 20;

    /// `budget` is in bytes.
    pub fn new(budget: usize) -> Self {
        Self { budget, held: Mutex::default() }
    }

    /// About the bytes that it holds.
    pub fn weight(&self) -> usize {
        let held = self.held.lock();
        held.weight + held.heavy.as_ref().map_or(0, |(_, (_, weight))| *weight)
    }

    pub(crate) fn get<T: Any + Send + Sync>(&self, name: Name) -> Option<Arc<T>> {
        let Held { entries, heavy, since_heavy, .. } = &mut *self.held.lock();
        let heavy = heavy.as_mut().filter(|(found, _)| *found == name).inspect(|_| *since_heavy = 0);
        heavy.map(|(_, it)| it).or_else(|| entries.to_back(&name))?.0.clone().downcast().ok()
    }

    /// `load` gives the value with its weight.
    pub(crate) fn get_or<T: Any + Send + Sync>(
        &self,
        name: Name,
        load: impl FnOnce() -> Result<(T, usize), Fault>,
    ) -> Result<Arc<T>, Fault> {
        if let Some(held) = self.get(name) {
            return Ok(held);
        }
        let (value, weight) = load()?;
        let value = Arc::new(value);
        self.put(name, value.clone(), weight);
        Ok(value)
    }

    pub(crate) fn put<T: Any + Send + Sync>(&self, name: Name, value: Arc<T>, weight: usize) {
        let mut held = self.held.lock();
        if name.1 != WHOLE && weight > self.budget / 2 {
            let evicted = held.heavy.replace((name, (value, weight)));
            held.since_heavy = 0;
            return drop((held, evicted));
        }
        held.since_heavy = held.since_heavy.saturating_add(weight + OVERHEAD);
        let is_unused = held.since_heavy > self.budget.saturating_mul(2).max(PATH_BYTES);
        let _unused = held.heavy.take_if(|_| is_unused);
        let mut evicted = Vec::from_iter(held.entries.insert(name, (value, weight + OVERHEAD)));
        held.weight = held.weight + weight + OVERHEAD - evicted.first().map_or(0, |(_, weight)| *weight);
        while held.weight > self.budget
            && held.entries.len() > 1
            && let Some((_, oldest)) = held.entries.pop_front()
        {
            held.weight -= oldest.1;
            evicted.push(oldest);
        }
        // Freeing a long sequence takes a while, and other objects are waiting.
        drop(held);
    }

    pub(crate) fn remove(&self, name: Name) {
        let mut held = self.held.lock();
        let removed = held.entries.remove(&name);
        held.weight -= removed.as_ref().map_or(0, |(_, weight)| *weight);
        let _heavy = held.heavy.take_if(|(found, _)| *found == name);
        drop(held);
    }
}
