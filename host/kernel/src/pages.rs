//! Where the pages of snapshots lie in the store.
//!
//! Each copy of an object has a *space* of its own, under a random name. So a bundle can be unpacked into the store before
//! anybody knows that it is sound, beside a copy of the same object that is in use. A space that no object has come to
//! own is deleted when it is dropped, or after a crash at the next start.

use std::collections::BTreeSet;
use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use drp_core::PageHash;
use drp_core::codec::Bytes;
use drp_core::pages::{PageCache, PageStore, Pages};
use drp_core::program::Fault;

use crate::Error;
use crate::disk::{Disk, Table};
use crate::platform::{Op, System};

/// All of a node's spaces share one cache.
pub struct Spaces {
    disk: Disk,
    system: Arc<dyn System>,
    pub cache: Arc<PageCache>,
}

pub struct Space {
    pub pages: Pages,
    stored: Arc<Stored>,
}

struct Stored {
    name: [u8; 32],
    disk: Disk,
    /// While no object owns the space, where its deletion would run. Whoever drops it may not be able to wait.
    unowned: parking_lot::Mutex<Option<Arc<dyn System>>>,
    is_written: AtomicBool,
    /// The bytes written since somebody last asked.
    added: AtomicU64,
}

fn key(space: &[u8; 32], rest: &[u8]) -> Vec<u8> {
    [&[Table::Page as u8], &space[..], rest].concat()
}

/// The first key after a space's.
fn end(space: &[u8; 32]) -> Vec<u8> {
    key(space, &[u8::MAX; 33])
}

/// Deletes a space.
pub fn removal(space: &[u8; 32]) -> [Op; 2] {
    [Op::DeleteRange(key(space, &[]), end(space)), Op::Delete(Table::Untidy.key(space))]
}

/// Pages in a store that holds nothing else.
pub fn alone(disk: Disk, cache: Arc<PageCache>) -> Pages {
    Space::new([0; 32], disk, cache, None).pages
}

impl Spaces {
    pub fn new(disk: Disk, system: Arc<dyn System>, budget: usize) -> Self {
        Self { disk, system, cache: Arc::new(PageCache::new(budget)) }
    }

    /// That of an object in the store.
    pub fn owned(&self, name: [u8; 32]) -> Space {
        Space::new(name, self.disk.clone(), self.cache.clone(), None)
    }

    pub fn fresh(&self) -> Result<Space, Error> {
        Ok(Space::new(self.system.bytes()?, self.disk.clone(), self.cache.clone(), Some(self.system.clone())))
    }

    /// Deletes what a crash has left of all but the `owned` ones. Only an object takes a space's mark away.
    pub fn remove_all_but(&self, owned: &BTreeSet<[u8; 32]>) -> Result<(), Error> {
        let marked = self.disk.all::<bool>(Table::Untidy)?.into_iter().map(|(name, _)| name);
        self.disk.commit(marked.filter(|name| !owned.contains(name)).flat_map(|name| removal(&name)).collect(), false)
    }
}

impl Space {
    fn new(name: [u8; 32], disk: Disk, cache: Arc<PageCache>, unowned: Option<Arc<dyn System>>) -> Self {
        let stored =
            Arc::new(Stored { name, disk, unowned: unowned.into(), is_written: false.into(), added: 0.into() });
        Self { pages: Pages::new(stored.clone(), cache), stored }
    }

    pub fn name(&self) -> [u8; 32] {
        self.stored.name
    }

    /// The bytes that its pages take in the store. It reads them all.
    pub fn size(&self) -> Result<u64, Error> {
        self.stored.disk.size_of(&key(&self.stored.name, &[]), &end(&self.stored.name))
    }

    pub fn take_added(&self) -> u64 {
        self.stored.added.swap(0, Relaxed)
    }

    /// From now on an object owns it.
    pub fn keep(&self) {
        self.stored.unowned.lock().take();
    }
}

impl Drop for Stored {
    fn drop(&mut self) {
        if let Some(system) = self.unowned.get_mut().take().filter(|_| *self.is_written.get_mut()) {
            let (disk, ops) = (self.disk.clone(), removal(&self.name));
            // If this fails, the next start does it.
            system.spawn(Box::new(move || drop(disk.commit(ops.into(), false))));
        }
    }
}

fn fault(error: Error) -> Fault {
    Fault(error.to_string())
}

impl PageStore for Stored {
    fn read(&self, page: PageHash) -> Result<Option<Bytes>, Fault> {
        Ok(self.disk.bytes(&key(&self.name, &page.0)).map_err(fault)?.map(Into::into))
    }

    fn write(&self, pages: Vec<(PageHash, Bytes)>) -> Result<(), Fault> {
        self.is_written.store(true, Relaxed);
        self.added.fetch_add(pages.iter().map(|(_, bytes)| bytes.len() as u64).sum(), Relaxed);
        let puts = pages.into_iter().map(|(page, bytes)| Op::Put(key(&self.name, &page.0), bytes));
        self.disk.commit(puts.chain([Table::Untidy.put(self.name, &true)]).collect(), false).map_err(fault)
    }

    fn remove(&self, pages: &[PageHash], last: bool) -> Result<(), Fault> {
        let keys = pages.iter().map(|page| key(&self.name, &page.0)).chain(last.then(|| Table::Untidy.key(self.name)));
        self.disk.commit(keys.map(Op::Delete).collect(), false).map_err(fault)
    }

    fn may_hold_garbage(&self) -> Result<bool, Fault> {
        Ok(self.disk.get::<bool>(Table::Untidy, self.name).map_err(fault)?.is_some())
    }

    fn list(&self, after: Option<PageHash>, most: usize) -> Result<Vec<PageHash>, Fault> {
        let from = key(&self.name, &after.map(|page| [&page.0[..], &[0]].concat()).unwrap_or_default());
        let mut found = Vec::new();
        let mut visit = |key: &[u8], _: &[u8]| {
            found.extend(key.last_chunk().copied().map(PageHash));
            if found.len() < most { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        };
        self.disk.storage().scan(&from, &end(&self.name), &mut visit).map_err(fault)?;
        Ok(found)
    }
}
