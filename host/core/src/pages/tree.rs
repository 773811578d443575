//! Reading a snapshot's trees.

use std::borrow::Cow;
use std::sync::Arc;

use smallvec::SmallVec;

use super::cache::Name;
use super::page::{self, Node, Page, Salt, Value};
use super::{Pages, damaged, long};
use crate::codec::{Bytes, DecodeError, ensure};
use crate::program::Fault;
use crate::state::merkle::Path;
use crate::{ObjectId, PageHash};

/// What the cache calls a page itself. Lower numbers are the entries of a leaf.
pub(super) const WHOLE: u32 = u32::MAX;

/// A snapshot. Its pages are not collected while anybody holds it.
pub struct Head {
    hash: PageHash,
    pub(crate) cells: Tree,
    pub(crate) ledger: Tree,
}

impl Head {
    /// All its pages must be in the store.
    pub fn open(pages: &Pages, object: ObjectId, hash: PageHash) -> Result<Arc<Self>, Fault> {
        let Page::Head(roots) = pages.load(hash)? else { return Err(damaged(hash, "it is no head")) };
        let [cells, ledger] = roots.map(|root| Tree { root, ..Tree::empty(pages, object) });
        Ok(Self { hash, cells, ledger }.register())
    }

    /// The same snapshot, for a holder that the collector is to tell from the others.
    pub fn reopen(&self) -> Arc<Self> {
        Self { hash: self.hash, cells: self.cells.clone(), ledger: self.ledger.clone() }.register()
    }

    fn register(self) -> Arc<Self> {
        let head = Arc::new(self);
        head.pages().0.heads.lock().push((head.hash, Arc::downgrade(&head)));
        head
    }

    /// What a certificate names as its `contents`.
    pub fn hash(&self) -> PageHash {
        self.hash
    }

    pub fn pages(&self) -> &Pages {
        &self.cells.pages
    }

    /// The bytes of the values from `start` on in both trees, as far as `end`.
    pub(crate) fn size_between(&self, start: &[u8], end: &[u8]) -> Result<u64, Fault> {
        let mut size = 0;
        for tree in [&self.cells, &self.ledger] {
            let mut cursor = tree.seek(start)?;
            while let Some(entry) = cursor.entry().filter(|entry| entry.key() < end) {
                size += entry.outline().1 as u64;
                cursor.advance()?;
            }
        }
        Ok(size)
    }

    /// A value of the ledger, with the path from it to this head's hash.
    pub(crate) fn prove_in_ledger(&self, key: &[u8]) -> Result<Option<(Bytes, Path)>, Fault> {
        let mut proof = self.ledger.prove(key)?;
        proof.iter_mut().for_each(|(_, path)| path.push((true, Page::cells_in_head(self.cells.root))));
        Ok(proof)
    }
}

impl std::fmt::Debug for Head {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("Head").field(&self.hash).finish()
    }
}

/// An ordered map of bytes to bytes.
#[derive(Clone)]
pub(crate) struct Tree {
    pub pages: Pages,
    pub(super) salt: Salt,
    pub root: PageHash,
}

impl Tree {
    pub fn empty(pages: &Pages, object: ObjectId) -> Self {
        Self { pages: pages.clone(), salt: Salt::of(object), root: page::empty() }
    }

    pub(super) fn node(&self, hash: PageHash) -> Result<Arc<Node>, Fault> {
        self.pages.cache().get_or((hash, WHOLE), || match self.pages.load(hash)? {
            Page::Node(node) => {
                let weight = node.weight();
                Ok((node, weight))
            }
            _ => Err(damaged(hash, "it is no node of a tree")),
        })
    }

    /// The nodes from the root down to `level` whose ranges hold `key`. Each inner one is at the child that does.
    pub(super) fn descend(&self, key: &[u8], level: u8) -> Result<SmallVec<[Entry; 4]>, Fault> {
        let (mut path, mut next) = (SmallVec::new(), Some(self.root).filter(|root| *root != page::empty()));
        while let Some(page) = next {
            let node = self.node(page)?;
            let index = if node.level() > 0 { node.towards(key) } else { node.search(key).unwrap_or_else(|at| at) };
            next = (node.level() > level).then(|| node.child(index));
            path.push(Entry { page, node, index });
        }
        Ok(path)
    }

    pub fn get(&self, key: &[u8]) -> Result<Option<Entry>, Fault> {
        Ok(self.descend(key, 0)?.pop().filter(|entry| entry.has(key)))
    }

    /// A cursor at the first key that is not below `key`.
    pub fn seek(&self, key: &[u8]) -> Result<Cursor<'_>, Fault> {
        let mut cursor = Cursor { tree: self, path: self.descend(key, 0)? };
        cursor.settle().map(|()| cursor)
    }

    pub fn read<'e>(&self, entry: &'e Entry) -> Result<Cow<'e, [u8]>, Fault> {
        match entry.node.value(entry.index) {
            Value::Inline(value) => Ok(value.into()),
            Value::Long(long) => {
                let mut value = Vec::with_capacity(long.part.size as usize);
                long::visit(&self.pages, (entry.key(), long.part), true, &mut |_, data| value.extend_from_slice(data))?;
                Ok(value.into())
            }
        }
    }

    /// A value, with the path from it to the root.
    pub fn prove(&self, key: &[u8]) -> Result<Option<(Bytes, Path)>, Fault> {
        let (entries, mut path) = (self.descend(key, 0)?, Path::new());
        let Some(leaf) = entries.last().filter(|leaf| leaf.has(key)) else { return Ok(None) };
        entries.iter().rev().for_each(|entry| entry.node.extend_path(entry.index, &mut path));
        Ok(Some((self.read(leaf)?.into(), path)))
    }

    /// The pages from the root to where `key` would be.
    pub fn pages_towards(&self, key: &[u8]) -> Result<Vec<Bytes>, Fault> {
        self.descend(key, 0)?.iter().map(|entry| Ok(self.pages.load(entry.page)?.bytes().into())).collect()
    }
}

/// Fails unless these are the pages from `root` towards `key`, and the last of them lacks it.
pub(crate) fn verify_absent(root: PageHash, key: &[u8], pages: &[Bytes]) -> Result<(), DecodeError> {
    let (mut next, unrelated) = (Some(root).filter(|root| *root != page::empty()), "the pages do not lead to the path");
    for bytes in pages {
        let page = Page::parse((**bytes).into())?;
        ensure(next == Some(page.hash()), unrelated)?;
        let Page::Node(node) = page else { return Err(DecodeError::Malformed(unrelated)) };
        next = (node.level() > 0).then(|| node.child(node.towards(key)));
        ensure(next.is_some() || node.search(key).is_err(), "the certified state has a cell at that path")?;
    }
    ensure(next.is_none(), unrelated)
}

/// A place in a node.
#[derive(Clone)]
pub(crate) struct Entry {
    pub(super) page: PageHash,
    pub(super) node: Arc<Node>,
    pub(super) index: usize,
}

impl Entry {
    fn has(&self, key: &[u8]) -> bool {
        self.index < self.node.len() && self.key() == key
    }

    pub fn key(&self) -> &[u8] {
        self.node.key(self.index)
    }

    /// The first two bytes of the value and its size, without loading it.
    pub fn outline(&self) -> ([u8; 2], usize) {
        match self.node.value(self.index) {
            Value::Inline(value) => ([0, 1].map(|at| value.get(at).copied().unwrap_or(0)), value.len()),
            Value::Long(long) => (long.start, long.part.size as usize),
        }
    }

    /// What the cache calls the value in one of two decoded forms.
    pub fn name(&self, second_form: bool) -> Name {
        match self.node.value(self.index) {
            Value::Inline(_) => (self.page, 2 * self.index as u32 + u32::from(second_form)),
            Value::Long(long) => (long.part.hash, second_form.into()),
        }
    }
}

/// Visits a tree's entries in order.
pub(crate) struct Cursor<'a> {
    tree: &'a Tree,
    path: SmallVec<[Entry; 4]>,
}

impl Cursor<'_> {
    /// None at the end.
    pub fn entry(&self) -> Option<&Entry> {
        self.path.last()
    }

    pub fn advance(&mut self) -> Result<(), Fault> {
        self.path.last_mut().into_iter().for_each(|leaf| leaf.index += 1);
        self.settle()
    }

    /// Moves on until it is at an entry of a leaf.
    fn settle(&mut self) -> Result<(), Fault> {
        while let Some(Entry { node, index, .. }) = self.path.last() {
            if *index == node.len() {
                self.path.pop();
                self.path.last_mut().into_iter().for_each(|parent| parent.index += 1);
            } else if node.level() > 0 {
                let page = node.child(*index);
                self.path.push(Entry { page, node: self.tree.node(page)?, index: 0 });
            } else {
                break;
            }
        }
        Ok(())
    }
}
