//! Makes the next tree from the last one and the changes, with work in proportion to the changes.
//!
//! Entries are fed in order into one unfinished node for each level, and a node that ends becomes an entry of the level
//! above. That alone would build any tree from nothing. An old subtree is fed in as one entry if no change falls in it
//! and no node beneath it is unfinished, since its entries would then come to the very same pages.

use std::iter::Peekable;

use foldhash::HashSet;

use super::page::{self, Long, MAX_INLINE_BYTES, Node, Page, Value};
use super::{Pages, Tree, long};
use crate::PageHash;
use crate::codec::{Bytes, at_most};
use crate::compress::compress;
use crate::limits::MAX_CELL_BYTES;
use crate::program::Fault;
use crate::state::merkle;

/// New pages go to the store in batches of this many bytes.
const BATCH_BYTES: usize = 4 << 20;

/// Takes new pages. One without a store only hashes them.
#[derive(Default)]
pub(crate) struct Writer {
    pages: Option<Pages>,
    batch: Vec<(PageHash, Bytes)>,
    bytes: usize,
    /// Pages that are in the store already, and that may well come out again.
    stored: HashSet<PageHash>,
}

impl Writer {
    pub fn to(pages: &Pages) -> Self {
        Self { pages: Some(pages.clone()), ..Self::default() }
    }

    pub(super) fn put(&mut self, page: &Page) -> Result<PageHash, Fault> {
        let hash = page.hash();
        if self.pages.is_some() && !self.stored.contains(&hash) {
            let mut packed = Vec::new();
            compress(&page.bytes(), &mut packed);
            self.bytes += packed.len();
            self.batch.push((hash, packed.into()));
        }
        if self.bytes >= BATCH_BYTES { self.flush() } else { Ok(()) }.map(|()| hash)
    }

    fn flush(&mut self) -> Result<(), Fault> {
        self.bytes = 0;
        self.pages.as_ref().map_or(Ok(()), |pages| pages.store().write(std::mem::take(&mut self.batch)))
    }

    /// Writes the head over the roots of the cells and of the ledger, and returns its hash.
    pub fn finish(mut self, roots: [PageHash; 2]) -> Result<PageHash, Fault> {
        let head = self.put(&Page::Head(roots))?;
        self.flush().map(|()| head)
    }
}

/// A node's bytes so far, and the number of its entries.
type Unfinished = (Vec<u8>, usize);

struct Builder<'a, I: Iterator> {
    old: &'a Tree,
    changes: Peekable<I>,
    levels: Vec<Unfinished>,
    out: &'a mut Writer,
}

impl Tree {
    /// The root after `changes`, which are in ascending order of key. One without a value removes its key.
    pub fn update<K: AsRef<[u8]>>(
        &self,
        changes: impl Iterator<Item = Result<(K, Option<Vec<u8>>), Fault>>,
        out: &mut Writer,
    ) -> Result<PageHash, Fault> {
        let mut builder = Builder { old: self, changes: changes.peekable(), levels: Vec::new(), out };
        if builder.changes.peek().is_none() {
            return Ok(self.root);
        } else if self.root != page::empty() {
            builder.rebuild(self.root, None)?;
        }
        builder.insert_before(None)?;
        builder.finish()
    }
}

impl<K: AsRef<[u8]>, I: Iterator<Item = Result<(K, Option<Vec<u8>>), Fault>>> Builder<'_, I> {
    /// An error counts as a change, so that it is met.
    fn changes_before(&mut self, end: Option<&[u8]>) -> bool {
        let is_before = |(key, _): &(K, _)| end.is_none_or(|end| key.as_ref() < end);
        self.changes.peek().is_some_and(|next| next.as_ref().map_or(true, is_before))
    }

    /// Feeds in an old node with the changes that lie `before` the next of its level.
    fn rebuild(&mut self, hash: PageHash, before: Option<&[u8]>) -> Result<(), Fault> {
        let node = self.old.node(hash)?;
        self.out.stored.insert(hash);
        for index in 0..node.len() {
            let (key, after) = (node.key(index), node.key_after(index, before));
            if node.level() == 0 {
                self.insert_before(Some(key))?;
                match self.changes.next_if(|next| next.as_ref().is_ok_and(|(changed, _)| changed.as_ref() == key)) {
                    Some(change) => self.insert(key, change?.1, Some(node.value(index)))?,
                    None => self.add(0, key, node.payload(index))?,
                }
                continue;
            }
            // The last node of a level may be short, so it does not count as one that has ended.
            let beneath = self.levels.iter().take(node.level().into());
            if after.is_some() && beneath.into_iter().all(|(_, count)| *count == 0) && !self.changes_before(after) {
                self.add(node.level(), key, node.payload(index))?;
            } else {
                self.rebuild(node.child(index), after)?;
            }
        }
        self.insert_before(before)
    }

    fn insert_before(&mut self, end: Option<&[u8]>) -> Result<(), Fault> {
        while self.changes_before(end)
            && let Some((key, value)) = self.changes.next().transpose()?
        {
            self.insert(key.as_ref(), value, None)?;
        }
        Ok(())
    }

    fn insert(&mut self, key: &[u8], value: Option<Vec<u8>>, old: Option<Value<'_>>) -> Result<(), Fault> {
        let Some(value) = value else { return Ok(()) };
        if value.len() <= MAX_INLINE_BYTES {
            return self.add(0, key, &Value::Inline(&value).payload());
        }
        at_most(value.len(), MAX_CELL_BYTES, "the size of a cell").map_err(|error| Fault(error.to_string()))?;
        let leaf = merkle::leaf(key, &value);
        let long = match old {
            Some(Value::Long(old)) if old.leaf == leaf => old,
            _ => {
                if let Some(Value::Long(old)) = old.filter(|_| self.out.pages.is_some()) {
                    let stored = &mut self.out.stored;
                    long::visit(&self.old.pages, (key, old.part), false, &mut |part, _| _ = stored.insert(part.hash))?;
                }
                Long { start: [value[0], value[1]], leaf, part: long::write(key, &value, &self.old.salt, self.out)? }
            }
        };
        self.add(0, key, &Value::Long(long).payload())
    }

    fn add(&mut self, level: u8, key: &[u8], payload: &[u8]) -> Result<(), Fault> {
        while self.levels.len() <= level.into() {
            self.levels.push((vec![self.levels.len() as u8], 0));
        }
        let (bytes, count) = &mut self.levels[usize::from(level)];
        let before = bytes.len();
        Node::push(bytes, key, payload);
        *count += 1;
        if self.old.salt.ends(level, key, bytes.len() - before, (*count, bytes.len())) {
            self.end(level)
        } else {
            Ok(())
        }
    }

    fn take(&mut self, level: u8) -> Node {
        let (bytes, _) = std::mem::replace(&mut self.levels[usize::from(level)], (vec![level], 0));
        let Ok(Page::Node(node)) = Page::parse(bytes.into()) else { unreachable!("keys come in order, within limits") };
        node
    }

    fn end(&mut self, level: u8) -> Result<(), Fault> {
        let node = self.take(level);
        let first = node.key(0).to_vec();
        let hash = self.out.put(&Page::Node(node))?;
        self.add(level + 1, &first, &hash.0)
    }

    /// Ends the unfinished nodes from the leaves up, until one page is left.
    fn finish(mut self) -> Result<PageHash, Fault> {
        while let Some(level) = self.levels.iter().position(|(_, count)| *count > 0) {
            if level > 0 && self.levels.iter().map(|(_, count)| count).sum::<usize>() == 1 {
                return Ok(self.take(level as u8).child(0));
            }
            self.end(level as u8)?;
        }
        Ok(page::empty())
    }
}
