//! Final state in format 2: ordered maps, stored as pages that their hashes name.
//!
//! A snapshot is a [`Head`] over two trees, one of cells and one of the ledger. Where a page ends follows from its
//! entries alone, so equal contents give equal pages whatever writes led there, and two snapshots share every page
//! that nothing touched. All the rest rests on that:
//!
//! | Part | Does |
//! | --- | --- |
//! | `tree` | Reads and proves entries, loading only the pages on the way. |
//! | `build` | Makes the next tree from the last one and the changes. |
//! | `long` | Cuts a value that is too long for a page into parts. |
//! | `walk` | Checks a snapshot page by page from its head, and fetches what another lacks. |
//! | `collect` | Removes the pages that no snapshot in use reaches. |
//!
//! Nothing that a replica computes, fuel included, depends on what is in the [`PageCache`]. A page that cannot be read
//! is a [`Fault`] of this machine, and never a call's outcome.

mod build;
mod cache;
mod collect;
mod long;
mod page;
#[cfg(test)]
mod tests;
mod tree;
mod walk;

use std::collections::BTreeMap;
use std::ops::Bound;
use std::sync::{Arc, Weak};

use parking_lot::Mutex;

pub(crate) use self::build::Writer;
pub use self::cache::PageCache;
pub use self::collect::{Collection, Collector};
pub use self::page::MAX_PAGE_BYTES;
use self::page::Page;
pub use self::tree::Head;
pub(crate) use self::tree::{Cursor, Entry, Tree, verify_absent};
pub use self::walk::{Download, PageError, Walk};
use crate::PageHash;
use crate::codec::{Bytes, DecodeError, ensure};
use crate::compress::decompress;
use crate::program::Fault;

/// Where one copy of an object keeps its pages, compressed. A crash may lose the latest changes, but none that was
/// made before a record of the object that survives it.
pub trait PageStore: Send + Sync {
    fn read(&self, page: PageHash) -> Result<Option<Bytes>, Fault>;

    /// Also marks the store as one that may hold garbage.
    fn write(&self, pages: Vec<(PageHash, Bytes)>) -> Result<(), Fault>;

    /// With the `last` of the garbage, it also takes that mark away.
    fn remove(&self, pages: &[PageHash], last: bool) -> Result<(), Fault>;

    fn may_hold_garbage(&self) -> Result<bool, Fault>;

    /// Up to `most` of the pages that sort after `after`.
    fn list(&self, after: Option<PageHash>, most: usize) -> Result<Vec<PageHash>, Fault>;
}

/// Pages in memory, for a replica that has no node.
#[derive(Default)]
pub struct MemoryPages(Mutex<BTreeMap<PageHash, Bytes>>);

impl MemoryPages {
    /// The number of pages, and their bytes.
    pub fn size(&self) -> (usize, usize) {
        let pages = self.0.lock();
        (pages.len(), pages.values().map(|page| page.len()).sum())
    }
}

impl PageStore for MemoryPages {
    fn read(&self, page: PageHash) -> Result<Option<Bytes>, Fault> {
        Ok(self.0.lock().get(&page).cloned())
    }

    fn write(&self, pages: Vec<(PageHash, Bytes)>) -> Result<(), Fault> {
        self.0.lock().extend(pages);
        Ok(())
    }

    fn remove(&self, pages: &[PageHash], _last: bool) -> Result<(), Fault> {
        pages.iter().for_each(|page| drop(self.0.lock().remove(page)));
        Ok(())
    }

    /// Nothing in memory outlasts a crash.
    fn may_hold_garbage(&self) -> Result<bool, Fault> {
        Ok(false)
    }

    fn list(&self, after: Option<PageHash>, most: usize) -> Result<Vec<PageHash>, Fault> {
        let later = (after.map_or(Bound::Unbounded, Bound::Excluded), Bound::Unbounded);
        Ok(self.0.lock().range(later).take(most).map(|(hash, _)| *hash).collect())
    }
}

/// Pages in memory over those of a store, which stays as it is.
struct Layered(MemoryPages, Pages);

impl PageStore for Layered {
    fn read(&self, page: PageHash) -> Result<Option<Bytes>, Fault> {
        self.0.read(page)?.map_or_else(|| self.1.store().read(page), |own| Ok(Some(own)))
    }

    fn write(&self, pages: Vec<(PageHash, Bytes)>) -> Result<(), Fault> {
        self.0.write(pages)
    }

    fn remove(&self, pages: &[PageHash], last: bool) -> Result<(), Fault> {
        self.0.remove(pages, last)
    }

    fn may_hold_garbage(&self) -> Result<bool, Fault> {
        Ok(false)
    }

    fn list(&self, after: Option<PageHash>, most: usize) -> Result<Vec<PageHash>, Fault> {
        self.0.list(after, most)
    }
}

/// One copy's pages, through the node's cache. It is cheap to clone.
#[derive(Clone)]
pub struct Pages(Arc<Shared>);

struct Shared {
    store: Arc<dyn PageStore>,
    cache: Arc<PageCache>,
    /// Each snapshot whose pages may be here. They stay for as long as anybody holds its [`Head`].
    heads: Mutex<Vec<(PageHash, Weak<Head>)>>,
}

impl Default for Pages {
    fn default() -> Self {
        Self::new(Arc::new(MemoryPages::default()), Arc::default())
    }
}

impl Pages {
    pub fn new(store: Arc<dyn PageStore>, cache: Arc<PageCache>) -> Self {
        Self(Arc::new(Shared { store, cache, heads: Mutex::default() }))
    }

    /// The same pages, for a replica whose own snapshots are to stay in memory.
    pub fn layered(&self) -> Self {
        Self::new(Arc::new(Layered(MemoryPages::default(), self.clone())), self.0.cache.clone())
    }

    pub fn store(&self) -> &dyn PageStore {
        &*self.0.store
    }

    pub(crate) fn cache(&self) -> &PageCache {
        &self.0.cache
    }

    pub(crate) fn is(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }

    /// Its hash is not checked, since it was before the page was stored.
    fn try_load(&self, hash: PageHash) -> Result<Option<Page>, Fault> {
        self.store().read(hash)?.map(|stored| unpack(&stored).map_err(|error| damaged(hash, error))).transpose()
    }

    fn load(&self, hash: PageHash) -> Result<Page, Fault> {
        self.try_load(hash)?.ok_or_else(|| missing(hash))
    }
}

/// The hash that names a page, which is given as it is stored.
pub fn hash_of(stored: &[u8]) -> Result<PageHash, DecodeError> {
    unpack(stored).map(|page| page.hash())
}

fn unpack(stored: &[u8]) -> Result<Page, DecodeError> {
    let bytes = decompress(stored, MAX_PAGE_BYTES)?;
    // Zstandard skips padding, which would be stored and passed on with the page.
    ensure(stored.len() <= bytes.len() + 8, "a page is oversized: it is larger packed than unpacked")?;
    Page::parse(bytes.into())
}

fn missing(hash: PageHash) -> Fault {
    Fault(format!(
        "page {hash:.12} of the state is not in the store; restore a backup, or remove the object and join again"
    ))
}

fn damaged(hash: PageHash, why: impl std::fmt::Display) -> Fault {
    Fault(format!("page {hash:.12} of the state cannot be read: {why}"))
}
