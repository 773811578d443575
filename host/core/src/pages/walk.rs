//! Going through a snapshot from its head. Each page is checked against what its parent says of it, so a page from
//! anyone is as good as the certificate that names the head.

use std::sync::{Arc, Weak};

use foldhash::{HashMap, HashSet};

use super::page::{self, Page, Part, Salt, Value};
use super::{Head, Pages, Tree, long, missing, unpack};
use crate::codec::{Bytes, DecodeError, ensure};
use crate::program::Fault;
use crate::{ObjectId, PageHash, Rng};

/// Why a page was not taken.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum PageError {
    #[error("a page of the snapshot is refused: {0}")]
    Refused(#[from] DecodeError),
    #[error(transparent)]
    Fault(#[from] Fault),
}

/// What a parent says of a page.
#[derive(Clone)]
pub(super) struct Link {
    pub hash: PageHash,
    pub place: Place,
}

#[derive(Clone)]
pub(super) enum Place {
    Head,
    Root,
    /// Its keys lie `before` the first of the next node of its level, if there is one.
    Node {
        level: u8,
        first: Bytes,
        before: Option<Bytes>,
    },
    Part {
        owner: Bytes,
        part: Part,
    },
}

impl Place {
    /// The pages that `page` names, if it is of the kind that belongs here.
    pub fn children(&self, page: &Page) -> Result<Vec<Link>, DecodeError> {
        let part =
            |owner: &Bytes, part: Part| Link { hash: part.hash, place: Self::Part { owner: owner.clone(), part } };
        match (self, page) {
            (Self::Head, Page::Head(roots)) => {
                let roots = roots.iter().filter(|root| **root != page::empty());
                Ok(roots.map(|root| Link { hash: *root, place: Self::Root }).collect())
            }
            (Self::Root | Self::Node { .. }, Page::Node(node)) => {
                let before = if let Self::Node { before, .. } = self { before.as_deref() } else { None };
                let link = |index| match node.level().checked_sub(1) {
                    Some(level) => {
                        let (first, before) = (node.key(index).into(), node.key_after(index, before).map(Into::into));
                        Some(Link { hash: node.child(index), place: Self::Node { level, first, before } })
                    }
                    None => match node.value(index) {
                        Value::Long(long) => Some(part(&node.key(index).into(), long.part)),
                        Value::Inline(_) => None,
                    },
                };
                Ok((0..node.len()).filter_map(link).collect())
            }
            (Self::Part { owner, part: whole }, _) => {
                Ok(long::parts_in(page, owner, *whole)?.into_iter().map(|it| part(owner, it)).collect())
            }
            _ => Err(DecodeError::Malformed("a page is of another kind than its parent names")),
        }
    }
}

impl Link {
    /// Checks all that a page must be to stand here, and returns the pages that it names.
    fn open(&self, stored: &[u8], salt: &Salt) -> Result<Vec<Self>, DecodeError> {
        let page = unpack(stored)?;
        ensure(page.hash() == self.hash, "it is forged or damaged, as its hash does not match")?;
        match (&self.place, &page) {
            (Place::Root, Page::Node(node)) => {
                ensure(node.level() == 0 || node.len() > 1, "a tree is badly balanced: its root has one child")?;
                node.check_end(salt, true)?;
            }
            (Place::Node { level, first, before }, Page::Node(node)) => {
                let is_within = before.as_ref().is_none_or(|before| node.key(node.len() - 1) < &**before);
                ensure(node.level() == *level, "a tree is badly balanced: a page is on the wrong level")?;
                ensure(node.key(0) == &**first && is_within, "a page's keys are outside its range")?;
                node.check_end(salt, before.is_none())?;
            }
            _ => {}
        }
        self.place.children(&page)
    }
}

/// Tells whether some snapshots have a page, by looking where it would be.
pub(super) struct Holdings {
    heads: Vec<Arc<Head>>,
    /// The key that was last asked about, and the parts of its values.
    parts: Option<(Bytes, HashMap<PageHash, Part>)>,
}

impl Holdings {
    pub fn of(heads: Vec<Arc<Head>>) -> Self {
        Self { heads, parts: None }
    }

    fn trees(&self) -> impl Iterator<Item = &Tree> {
        self.heads.iter().flat_map(|head| [&head.cells, &head.ledger])
    }

    /// The hash of each snapshot's node of this level that starts at this key, with the first key of the node after it.
    pub fn nodes(&self, level: u8, key: &[u8]) -> Result<Vec<(PageHash, Option<Bytes>)>, Fault> {
        let mut found = Vec::new();
        for tree in self.trees() {
            let path = tree.descend(key, level + 1)?;
            let after = path.iter().rev().find_map(|entry| entry.node.key_after(entry.index, None)).map(Bytes::from);
            found.extend(path.last().and_then(|last| match last.node.level().checked_sub(level)? {
                0 => (last.node.key(0) == key).then_some((last.page, None)),
                _ => (last.key() == key).then(|| (last.node.child(last.index), after)),
            }));
        }
        Ok(found)
    }

    /// The part with this hash in the value of `owner`.
    pub fn part(&mut self, owner: &Bytes, hash: PageHash) -> Result<Option<Part>, Fault> {
        if self.parts.as_ref().is_none_or(|(known, _)| known != owner) {
            let mut parts = HashMap::default();
            for tree in self.trees() {
                if let Some(entry) = tree.get(owner)?
                    && let Value::Long(long) = entry.node.value(entry.index)
                {
                    long::visit(&tree.pages, (owner, long.part), false, &mut |part, _| {
                        _ = parts.insert(part.hash, part)
                    })?;
                }
            }
            self.parts = Some((owner.clone(), parts));
        }
        Ok(self.parts.as_ref().and_then(|(_, parts)| parts.get(&hash).copied()))
    }

    /// Whether one of them has this very page, just as its parent describes it.
    pub fn include(&mut self, Link { hash, place }: &Link) -> Result<bool, Fault> {
        Ok(match place {
            Place::Head => self.heads.iter().any(|head| head.hash() == *hash),
            Place::Root => self.trees().any(|tree| tree.root == *hash),
            Place::Node { level, first, before } => self.nodes(*level, first)?.contains(&(*hash, before.clone())),
            Place::Part { owner, part } => self.part(owner, *hash)? == Some(*part),
        })
    }
}

/// Every page of a snapshot, each before those that it names. A bundle holds them in this order.
pub struct Walk {
    salt: Salt,
    stack: Vec<Link>,
}

impl Walk {
    pub fn new(object: ObjectId, head: PageHash) -> Self {
        Self { salt: Salt::of(object), stack: vec![Link { hash: head, place: Place::Head }] }
    }

    /// The same, for pages that are to be written to `pages`. If the snapshot is never used, they are collected.
    pub fn into_store(pages: &Pages, object: ObjectId, head: PageHash) -> Self {
        let mut heads = pages.0.heads.lock();
        if heads.iter().all(|(known, _)| *known != head) {
            heads.push((head, Weak::new()));
        }
        Self::new(object, head)
    }

    pub fn is_done(&self) -> bool {
        self.stack.is_empty()
    }

    /// Checks the next page, as it is stored, and returns its hash.
    pub fn take(&mut self, stored: &[u8]) -> Result<PageHash, DecodeError> {
        let link = self.stack.pop().ok_or(DecodeError::Malformed("pages follow the last of the snapshot"))?;
        self.stack.extend(link.open(stored, &self.salt)?.into_iter().rev());
        Ok(link.hash)
    }

    /// Reads the next page.
    pub fn read(&mut self, pages: &Pages) -> Result<Option<Bytes>, PageError> {
        let Some(next) = self.stack.last().map(|link| link.hash) else { return Ok(None) };
        let stored = pages.store().read(next)?.ok_or_else(|| missing(next))?;
        Ok(self.take(&stored).map(|_| Some(stored))?)
    }
}

/// Brings a snapshot's pages into a store. It passes over what a snapshot there has, and uses what earlier downloads left.
pub struct Download {
    walk: Walk,
    pages: Pages,
    held: Holdings,
    /// One page can stand in several places of a value.
    asked: HashMap<PageHash, Vec<Link>>,
    /// Downloads from two peers go different ways, and so share the work.
    rng: Rng,
    done: usize,
}

impl Download {
    pub fn new(pages: &Pages, object: ObjectId, head: PageHash, held: Option<Arc<Head>>, seed: u64) -> Self {
        let (walk, held) = (Walk::into_store(pages, object, head), Holdings::of(Vec::from_iter(held)));
        Self { walk, pages: pages.clone(), held, asked: HashMap::default(), rng: Rng::new(seed), done: 0 }
    }

    pub fn is_done(&self) -> bool {
        self.walk.is_done() && self.asked.is_empty()
    }

    /// The pages that are asked for, and those that are known of and have not been looked at.
    pub fn open(&self) -> (usize, usize) {
        (self.asked.len(), self.walk.stack.len())
    }

    /// The pages that have been checked.
    pub fn done(&self) -> usize {
        self.done
    }

    fn accept(&mut self, link: &Link, stored: &[u8]) -> Result<(), DecodeError> {
        let mut children = link.open(stored, &self.walk.salt)?;
        self.rng.shuffle(&mut children);
        self.walk.stack.append(&mut children);
        self.done += 1;
        Ok(())
    }

    /// Up to `most` pages to ask for. It looks at no more than `effort` pages for them.
    pub fn wanted(&mut self, most: usize, effort: usize) -> Result<Vec<PageHash>, PageError> {
        let mut wanted = Vec::new();
        for _ in 0..effort {
            let Some(link) = self.walk.stack.pop_if(|_| wanted.len() < most) else { break };
            if self.held.include(&link)? {
                continue;
            }
            if let Some(stored) = self.pages.store().read(link.hash)? {
                self.accept(&link, &stored)?;
            } else {
                wanted.extend((!self.asked.contains_key(&link.hash)).then_some(link.hash));
                self.asked.entry(link.hash).or_default().push(link);
            }
        }
        Ok(wanted)
    }

    /// Checks and stores those of `pages` that were asked for, and says how many that were.
    pub fn receive(&mut self, mut pages: Vec<(PageHash, Bytes)>) -> Result<usize, PageError> {
        let mut seen = HashSet::default();
        pages.retain(|(hash, _)| self.asked.contains_key(hash) && seen.insert(*hash));
        for (hash, stored) in &pages {
            self.asked.remove(hash).iter().flatten().try_for_each(|link| self.accept(link, stored))?;
        }
        let count = pages.len();
        Ok(self.pages.store().write(pages).map(|()| count)?)
    }

    /// Fetches all from another store on this machine.
    pub(crate) fn copy_from(mut self, source: &Pages) -> Result<(), PageError> {
        while !self.is_done() {
            let read = |hash| Ok((hash, source.store().read(hash)?.ok_or_else(|| missing(hash))?));
            let pages = self.wanted(256, usize::MAX)?.into_iter().map(read).collect::<Result<_, Fault>>()?;
            self.receive(pages)?;
        }
        Ok(())
    }
}
