//! Removes the pages that no snapshot in use reaches.
//!
//! A page says where in a snapshot it would be, so one lookup tells whether it is garbage, and no counts are kept that a
//! crash could leave wrong. The search starts at a snapshot that has gone out of use, and stops at each page that is
//! still reached, so it costs what changed. After a crash nobody knows where to start, and every page is looked at.

use std::sync::Arc;

use super::page::{Page, Part};
use super::walk::{Holdings, Link, Place};
use super::{Head, Pages};
use crate::PageHash;
use crate::codec::Wire;
use crate::program::Fault;

/// The pages that one step reads, and those that it looks up without reading them.
const STEP: (usize, usize) = (256, 8192);

/// Whether there is more to collect.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Collection {
    Done,
    More,
    /// There will be, once an earlier snapshot has no more readers.
    Waiting,
}

/// A page that may be garbage, with its place if its parent has told that.
type Suspect = (PageHash, Option<Place>);

#[derive(Default)]
pub struct Collector {
    suspects: Vec<Suspect>,
    /// While every page is being looked at, the last so far.
    sweep: Option<Option<PageHash>>,
    /// Whether it has work behind it that the store's mark does not show yet.
    has_begun: bool,
    /// Old snapshots that are kept for long, so nothing waits for them.
    pub kept: Vec<Arc<Head>>,
}

fn is_reached(held: &mut Holdings, hash: PageHash, place: &Place) -> Result<bool, Fault> {
    match place {
        Place::Node { level, first, .. } => Ok(held.nodes(*level, first)?.iter().any(|(found, _)| *found == hash)),
        Place::Part { owner, .. } => Ok(held.part(owner, hash)?.is_some()),
        Place::Head => held.include(&Link { hash, place: Place::Head }),
        // An old root may have become a child, and only the page tells its level.
        Place::Root => Ok(false),
    }
}

fn place_of(hash: PageHash, page: &Page) -> Place {
    match page {
        Page::Head(_) => Place::Head,
        Page::Node(node) => Place::Node { level: node.level(), first: node.key(0).into(), before: None },
        Page::Part { owner, height, data } => {
            let listed = || Vec::<Part>::from_bytes(data).unwrap_or_default().iter().map(|part| part.size).sum();
            let size = if *height == 0 { data.len() as u64 } else { listed() };
            Place::Part { owner: owner.clone(), part: Part { height: *height, size, hash } }
        }
    }
}

impl Head {
    /// The bytes of its pages that a `later` snapshot does without. It stops counting once they are over `most`.
    pub fn bytes_beyond(&self, later: &Arc<Self>, most: u64) -> Result<u64, Fault> {
        let mut search = Collector { suspects: vec![(self.hash(), None)], ..Collector::default() };
        let (mut held, mut bytes) = (Holdings::of(vec![later.clone()]), 0);
        while bytes <= most && !search.suspects.is_empty() {
            for page in search.find_garbage(self.pages(), &mut held)? {
                bytes += self.pages().store().read(page)?.map_or(0, |stored| stored.len() as u64);
            }
        }
        Ok(bytes)
    }
}

impl Collector {
    /// For pages that an earlier run left.
    pub fn resume(pages: &Pages) -> Result<Self, Fault> {
        Ok(Self { sweep: pages.store().may_hold_garbage()?.then_some(None), ..Self::default() })
    }

    /// Whether it has to look at every page.
    pub fn sweeps(&self) -> bool {
        self.sweep.is_some()
    }

    pub fn state(&self, pages: &Pages) -> Collection {
        let heads = pages.0.heads.lock();
        if self.has_begun || self.sweep.is_some() || heads.iter().any(|(_, head)| head.strong_count() == 0) {
            Collection::More
        } else if heads.len() > 1 + self.kept.len() {
            Collection::Waiting
        } else {
            Collection::Done
        }
    }

    /// Notes that pages have been written, so that the store's mark is taken away even if none is garbage.
    pub fn begin(&mut self) {
        self.has_begun = true;
    }

    /// Does a bounded part of the work.
    ///
    /// The snapshot that the object's stored records name must be in use, and no download may be under way.
    pub fn step(&mut self, pages: &Pages) -> Result<(), Fault> {
        let mut in_use = Vec::new();
        pages.0.heads.lock().retain(|(hash, head)| {
            let head = head.upgrade();
            self.suspects.extend(head.is_none().then_some((*hash, None)));
            head.map(|head| in_use.push(head)).is_some()
        });
        if let Some(after) = self.sweep.filter(|_| self.suspects.is_empty()) {
            let next = pages.store().list(after, STEP.0)?;
            self.sweep = next.last().map(|last| Some(*last));
            self.suspects.extend(next.into_iter().map(|hash| (hash, None)));
        }
        self.has_begun = true;
        let is_kept = |head| self.kept.iter().any(|kept| Arc::ptr_eq(kept, head));
        let mut others = in_use.iter().filter(|head| !is_kept(head)).map(|it| it.hash());
        let is_alone = others.next().is_none_or(|first| others.all(|other| other == first));
        let garbage = self.find_garbage(pages, &mut Holdings::of(in_use))?;
        self.has_begun = !self.suspects.is_empty() || self.sweep.is_some();
        pages.store().remove(&garbage, is_alone && !self.has_begun)
    }

    fn find_garbage(&mut self, pages: &Pages, held: &mut Holdings) -> Result<Vec<PageHash>, Fault> {
        let (mut garbage, mut read) = (Vec::new(), 0);
        for _ in 0..STEP.1 {
            let Some((hash, place)) = self.suspects.pop_if(|_| read < STEP.0) else { break };
            if place.map_or(Ok(false), |place| is_reached(held, hash, &place))? {
                continue;
            }
            read += 1;
            let Some(page) = pages.try_load(hash)? else { continue };
            let place = place_of(hash, &page);
            if !is_reached(held, hash, &place)? {
                let children = place.children(&page).unwrap_or_default();
                self.suspects.extend(children.into_iter().map(|child| (child.hash, Some(child.place))));
                garbage.push(hash);
            }
        }
        // Their room in the cache is better spent on pages that are in use.
        garbage.iter().for_each(|hash| pages.cache().remove((*hash, super::tree::WHOLE)));
        Ok(garbage)
    }
}
