//! The built-in sequence, behind both texts and lists.
//!
//! An element remembers the two neighbours that it was inserted between. Elements that share a left neighbour are
//! ordered by their right neighbour and then by the smaller hash of their id, and each keeps its descendants beside it,
//! so concurrent runs never interleave whether they were typed forwards or backwards.
//!
//! Runs are always maximal. That makes them, and the fuel for visiting them, a function of the contents alone, whatever
//! history of undo and redo led there.

mod editing;
mod encode;
mod items;
mod join;
mod tree;

use std::collections::BTreeMap;
use std::ops::Range;

pub(crate) use self::editing::{Change, Shift};
use self::items::Items;
pub(crate) use self::items::{Chars, Content};
use self::tree::{Count, Handle, Hint, Tree};
use super::{Site, Stamp};
use crate::Domain;
use crate::fuel::{self, charge};
use crate::program::{Failure, FailureKind};

/// Removed elements count too, since they stay as markers.
const MAX_ELEMENTS: u64 = u32::MAX as u64;
/// Keeps the sum of any number and any length within `u64`.
const MAX_NUMBER: u64 = 1 << 62;
/// Each `seq` owns this many bits of its author's element numbers.
const NUMBERS_PER_SEQ: u32 = 20;

/// An element's name on every replica.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct ElementId {
    pub site: Site,
    pub number: u64,
}

/// Where a copy that may have forgotten its own writes starts its runs, so that their ids are not those of the writes
/// that it forgot. Other copies start at the bottom of a `seq`'s numbers, and a lane lies in their upper half.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Lane {
    /// The first `seq` written in it.
    since: u64,
    offset: u64,
}

impl Lane {
    pub fn new(since: u64, seed: u64) -> Self {
        let half = 1 << (NUMBERS_PER_SEQ - 1);
        Self { since, offset: half + seed % (half / 2) }
    }
}

/// An [`ElementId`] with its site as an index into this sequence's table.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Id {
    site: u32,
    number: u64,
}

impl Id {
    fn plus(self, offset: u64) -> Self {
        Self { number: self.number + offset, ..self }
    }
}

/// Elements with consecutive ids, each inserted after the one before.
#[derive(Clone, Copy, Debug)]
struct Run {
    id: Id,
    len: u64,
    left: Option<Id>,
    right: Option<Id>,
    removed: bool,
}

impl Run {
    fn tail(&self, offset: u64) -> Self {
        let left = if offset == 0 { self.left } else { Some(self.id.plus(offset - 1)) };
        Self { id: self.id.plus(offset), len: self.len - offset, left, ..*self }
    }

    fn continues_with(&self, next: &Self) -> bool {
        next.id == self.id.plus(self.len)
            && next.left == Some(self.id.plus(self.len - 1))
            && (next.right, next.removed) == (self.right, self.removed)
    }
}

/// Where a site's numbering stands. All zero until it inserts.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Clock {
    next: u64,
    seq: u64,
}

/// One step to take back.
#[derive(Clone, Copy)]
pub(crate) enum Undo {
    Insert { id: Id, len: u64, clock: Clock, extends: bool },
    Remove { id: Id, len: u64 },
}

impl Undo {
    /// Takes in the step after it, if that is the next press of a letter, of backspace or of delete.
    pub fn absorb(&mut self, next: &Self) -> bool {
        match (self, next) {
            (Self::Insert { id, len, .. }, Self::Insert { id: next, len: more, extends: true, .. })
            | (Self::Remove { id, len }, Self::Remove { id: next, len: more })
                if id.plus(*len) == *next =>
            {
                *len += more;
            }
            (Self::Remove { id, len }, Self::Remove { id: next, len: more }) if next.plus(*more) == *id => {
                (*id, *len) = (*next, *len + more);
            }
            _ => return false,
        }
        true
    }
}

/// A run, and an offset in it.
type Place = (Handle, u64);

/// Where a new run may go.
enum Opening {
    /// Its neighbours are still adjacent, so directly after this element, or first.
    After(Option<Place>),
    /// Somewhere in this range of positions.
    Among([u64; 2]),
}

/// The place between two elements. None stands for either end.
pub(crate) type Gap = [Option<ElementId>; 2];

#[derive(Clone, Default)]
pub(crate) struct Sequence {
    pub text: bool,
    sites: Vec<(Site, Clock)>,
    site_index: BTreeMap<Site, u32>,
    tree: Tree,
    /// Each run by its first id.
    starts: BTreeMap<Id, Handle>,
    items: Items,
    /// The runs found last. An edit asks for the same two several times, and so does the next edit.
    recent: Hint,
    /// During an edit of a text that somebody follows, what it has done so far.
    pub(super) shifts: Option<Vec<Shift>>,
}

impl Sequence {
    pub fn new(text: bool) -> Self {
        Self { text, ..Self::default() }
    }

    pub fn len(&self) -> u64 {
        self.tree.len(Count::Visible)
    }

    fn public(&self, id: Id) -> ElementId {
        ElementId { site: self.sites[id.site as usize].0, number: id.number }
    }

    fn local(&self, id: ElementId) -> Option<Id> {
        Some(Id { site: *self.site_index.get(&id.site)?, number: id.number })
    }

    fn intern(&mut self, site: Site) -> u32 {
        *self.site_index.entry(site).or_insert_with(|| {
            self.sites.push((site, Clock::default()));
            self.sites.len() as u32 - 1
        })
    }

    fn find(&self, id: Id) -> Option<Place> {
        let within = |at: Handle| {
            let run = self.tree.run(at);
            let offset = id.number.wrapping_sub(run.id.number);
            (run.id.site == id.site && offset < run.len).then_some((at, offset))
        };
        let recent = self.recent.get();
        recent.into_iter().flatten().find_map(within).or_else(|| {
            let at = *self.starts.range(..=id).next_back()?.1;
            self.recent.set([Some(at), recent[0]]);
            within(at)
        })
    }

    /// Like `find`, but skips forward to the first element of `id`'s site below `end`.
    fn find_from(&self, id: Id, end: u64) -> Option<Place> {
        if id.number >= end {
            return None;
        }
        self.find(id).or_else(|| self.starts.range(id..Id { number: end, ..id }).next().map(|(_, at)| (*at, 0)))
    }

    fn position(&self, id: Id) -> Option<u64> {
        self.find(id).map(|(at, offset)| self.tree.position(at, Count::All) + offset)
    }

    /// The stretches of ids behind up to `count` visible elements from `start`.
    fn stretches(&self, start: u64, count: u64) -> impl Iterator<Item = (Id, u64)> {
        let (mut position, end) = (start, self.len().min(start + count));
        std::iter::from_fn(move || {
            let (at, offset) = (position < end).then(|| self.tree.locate(position, Count::Visible))??;
            let run = self.tree.run(at);
            let len = (run.len - offset).min(end - position);
            position += len;
            self.recent.set([Some(at), None]);
            Some((run.id.plus(offset), len))
        })
    }

    pub fn spans(&self, start: u64, count: u64) -> impl Iterator<Item = (ElementId, u64)> {
        self.stretches(start, count).map(|(id, len)| (self.public(id), len))
    }

    /// Up to `count` characters of a text from `start`, as ranges of its [`Chars`].
    pub fn chars(&self, start: u64, count: u64) -> (&Chars, impl Iterator<Item = Range<usize>>) {
        (&self.items.chars, self.stretches(start, count).flat_map(|(id, len)| self.items.indices(id, len)))
    }

    /// All of a text.
    pub fn string(&self) -> String {
        let ((chars, ranges), mut text) = (self.chars(0, self.len()), String::with_capacity(self.len() as usize));
        ranges.for_each(|range| chars.copy(range, &mut text));
        text
    }

    /// Up to `count` elements of a list from `start`.
    pub fn values(&self, start: u64, count: u64) -> impl Iterator<Item = (ElementId, &[u8])> {
        self.stretches(start, count).flat_map(|(id, len)| {
            let ElementId { site, number } = self.public(id);
            let values = self.items.indices(id, len).flatten().map(|index| self.items.value(index));
            (number..).map(move |number| ElementId { site, number }).zip(values)
        })
    }

    /// None for an element that a list never had, and `Some(None)` for a removed one.
    pub fn get(&self, id: ElementId) -> Option<Option<&[u8]>> {
        let id = self.local(id)?;
        let count = u64::from(!self.tree.run(self.find(id)?.0).removed);
        Some(self.items.indices(id, count).next().map(|indices| self.items.value(indices.start)))
    }

    /// About the memory that it takes.
    pub fn weight(&self) -> usize {
        self.items.weight() + 192 * self.starts.len() + 96 * self.sites.len() + 1024
    }

    /// Frees the contents of removed elements, if they are the greater part. No earlier step can be undone after that.
    pub fn tidy(&mut self) {
        if self.items.len() as u64 > 2 * self.len() {
            let old = std::mem::take(&mut self.items);
            for run in self.tree.runs().filter(|run| !run.removed) {
                self.items.copy_from(run.id, &old, run.id, run.len);
            }
        }
    }

    /// The gap directly after the visible element before `index`.
    pub fn gap(&self, index: u64) -> Gap {
        let id = |(at, offset): Place| self.public(self.tree.run(at).id.plus(offset));
        let left = index.min(self.len()).checked_sub(1).and_then(|index| self.tree.locate(index, Count::Visible));
        self.recent.set([left.map(|(at, _)| at), None]);
        [left.map(id), self.following(left).map(id)]
    }

    /// The element after this one, removed or not, or the first of all.
    fn following(&self, element: Option<Place>) -> Option<Place> {
        match element {
            Some((at, offset)) if offset + 1 < self.tree.run(at).len => Some((at, offset + 1)),
            Some((at, _)) => self.tree.next(at).map(|next| (next, 0)),
            None => self.tree.first().map(|first| (first, 0)),
        }
    }

    fn clock(&self, site: Site) -> Clock {
        self.site_index.get(&site).map(|index| self.sites[*index as usize].1).unwrap_or_default()
    }

    /// The number for this author's next element. It continues the last run only when no vertex lies between, since
    /// such a vertex may be void now and insert later.
    pub fn next_number(&self, stamp: Stamp) -> u64 {
        let clock = self.clock(stamp.site);
        let continues = clock.next > 0 && stamp.seq.saturating_sub(clock.seq) <= 1;
        if continues { clock.next } else { clock.next.max(stamp.seq << NUMBERS_PER_SEQ) }
    }

    /// The lowest number that this author can still use.
    pub fn first_free(&self, site: Site) -> u64 {
        self.clock(site).next
    }

    /// Like [`next_number`](Self::next_number), but clear of the numbers that another copy of this author would take.
    pub fn next_number_in(&self, lane: Option<Lane>, stamp: Stamp) -> u64 {
        let usual = self.next_number(stamp);
        let Some((lane, clock)) = lane.map(|lane| (lane, self.clock(stamp.site))) else { return usual };
        let continues = clock.seq >= lane.since && usual == clock.next;
        if continues { usual } else { usual.max(stamp.seq << NUMBERS_PER_SEQ | lane.offset) }
    }

    /// Inserts `items` into `gap`, numbered from `number`. Both come from a pin: an unusable gap gives way to the one at
    /// `index`, and an unusable number to the next free one.
    pub fn insert(
        &mut self,
        stamp: Stamp,
        (number, gap, index): (u64, Gap, u64),
        content: Content<'_>,
        fuel: &mut u64,
        undo: &mut dyn FnMut(Undo),
    ) -> Result<ElementId, Failure> {
        let clock = self.clock(stamp.site);
        let usable = number >= clock.next && number >> NUMBERS_PER_SEQ <= stamp.seq;
        let number = if usable { number } else { self.next_number(stamp) };
        let id = Id { site: self.intern(stamp.site), number };
        let opened = self.open(gap).or_else(|| self.open(self.gap(index)));
        let (origins, opening) = opened.unwrap_or(([None; 2], Opening::After(None)));
        let run = Run { id, len: content.elements(), left: origins[0], right: origins[1], removed: false };
        self.integrate(run, opening, stamp.seq, fuel, undo)?;
        self.items.name(id, self.items.len());
        self.items.push(content);
        self.shift((id, run.len), true, Some(stamp));
        Ok(self.public(id))
    }

    /// A gap's ends as local ids, and what lies between them.
    fn open(&self, gap: Gap) -> Option<([Option<Id>; 2], Opening)> {
        let local = |end: Option<ElementId>| end.map_or(Some(None), |id| self.local(id).map(Some));
        let origins = [local(gap[0])?, local(gap[1])?];
        let left = origins[0].map_or(Some(None), |id| self.find(id).map(Some))?;
        if self.following(left).map(|(at, offset)| self.tree.run(at).id.plus(offset)) == origins[1] {
            return Some((origins, Opening::After(left)));
        }
        let bounds = [self.start_of(origins[0])?, self.end_of(origins[1])?];
        (bounds[0] <= bounds[1]).then_some((origins, Opening::Among(bounds)))
    }

    fn start_of(&self, left: Option<Id>) -> Option<u64> {
        left.map_or(Some(0), |id| self.position(id).map(|position| position + 1))
    }

    fn end_of(&self, right: Option<Id>) -> Option<u64> {
        right.map_or(Some(self.tree.len(Count::All)), |id| self.position(id))
    }

    fn tie_break(&self, id: Id) -> [u8; 32] {
        Domain::Element.hash(&[&self.public(id).site.0[..], &id.number.to_le_bytes()].concat())
    }

    /// The element that a new run follows, among whatever concurrent authors put between its two neighbours.
    fn choose(&self, run: &Run, [start, end]: [u64; 2], fuel: &mut u64) -> Result<Option<Place>, Failure> {
        let (mut place, mut cursor, mut undecided) = (start, start, false);
        while let Some((at, offset)) = self.tree.locate(cursor, Count::All).filter(|_| cursor < end) {
            charge(fuel, 5 * fuel::STEP)?;
            let other = self.tree.run(at).tail(offset);
            if other.left == run.left {
                let other_end = self.end_of(other.right).unwrap_or(end);
                if other_end == end && self.tie_break(run.id) < self.tie_break(other.id) {
                    break;
                }
                // A sibling that was typed before a nearer element goes wherever that element goes.
                undecided = other_end < end;
            } else if self.start_of(other.left).is_none_or(|other_start| other_start < start) {
                break;
            }
            cursor = end.min(cursor + other.len);
            if !undecided {
                place = cursor;
            }
        }
        Ok(place.checked_sub(1).and_then(|last| self.tree.locate(last, Count::All)))
    }

    fn integrate(
        &mut self,
        run: Run,
        opening: Opening,
        seq: u64,
        fuel: &mut u64,
        undo: &mut dyn FnMut(Undo),
    ) -> Result<(), Failure> {
        if self.tree.len(Count::All) + run.len > MAX_ELEMENTS {
            let reason = format!("a sequence's length is over the limit of {MAX_ELEMENTS}");
            return Err(Failure::new(FailureKind::Limit, reason));
        }
        // Only a merge can bring a number this high, and a snapshot that held a higher one could not be read.
        if run.id.number + run.len >= MAX_NUMBER {
            return Err(Failure::new(FailureKind::Limit, "the author has used up this sequence's element numbers"));
        }
        let after = match opening {
            Opening::After(element) => element,
            Opening::Among(bounds) => self.choose(&run, bounds, fuel)?,
        };
        let ends = |(at, offset): Place| offset + 1 == self.tree.run(at).len && self.tree.run(at).continues_with(&run);
        let extends = after.is_some_and(ends);
        match after {
            Some((at, _)) if extends => {
                self.tree.update(at, |last| last.len += run.len);
                self.absorb_next(at);
            }
            _ => {
                if let Some((at, offset)) = after {
                    self.split(at, offset + 1);
                }
                let at = self.add(after.map(|(at, _)| at), run);
                self.absorb_next(at);
            }
        }
        let clock = &mut self.sites[run.id.site as usize].1;
        undo(Undo::Insert { id: run.id, len: run.len, clock: *clock, extends });
        *clock = Clock { next: clock.next.max(run.id.number + run.len), seq: clock.seq.max(seq) };
        Ok(())
    }

    /// Removes whichever of `len` consecutive ids are visible, and says how many were. Each costs `price`.
    pub fn remove(
        &mut self,
        (first, len): (ElementId, u64),
        price: u64,
        fuel: &mut u64,
        undo: &mut dyn FnMut(Undo),
    ) -> Result<u64, Failure> {
        let Some(mut id) = self.local(first) else { return Ok(0) };
        let (end, mut count) = (first.number.saturating_add(len), 0);
        while let Some((at, offset)) = self.find_from(id, end) {
            charge(fuel, fuel::STEP)?;
            let run = self.tree.run(at).tail(offset);
            let len = run.len.min(end - run.id.number);
            if !run.removed {
                charge(fuel, len * price)?;
                undo(Undo::Remove { id: run.id, len });
                self.mark(run.id, len, true);
                count += len;
            }
            id = run.id.plus(len);
        }
        Ok(count)
    }

    /// Takes back the latest step. Runs are maximal, so the elements of an insertion form one stretch of one run again.
    pub fn undo(&mut self, undo: Undo) {
        match undo {
            Undo::Remove { mut id, mut len } => {
                while let Some((at, offset)) = self.find(id).filter(|_| len > 0) {
                    let part = len.min(self.tree.run(at).len - offset);
                    self.mark(id, part, false);
                    (id, len) = (id.plus(part), len - part);
                }
            }
            Undo::Insert { id, len, clock, .. } => {
                let Some(at) = self.isolate(id, len) else { return };
                if !self.tree.run(at).removed {
                    self.shift((id, len), false, None);
                    self.items.pop(len);
                }
                let before = self.tree.previous(at);
                self.discard(at);
                if let Some(before) = before {
                    self.absorb_next(before);
                }
                self.sites[id.site as usize].1 = clock;
            }
        }
    }

    /// Moves the end of a run into the next, as each press of backspace does. False if the runs are not like that.
    fn hand_over(&mut self, id: Id, len: u64, removed: bool) -> bool {
        let Some((at, offset @ 1..)) = self.find(id) else { return false };
        let end = Run { removed, ..self.tree.run(at).tail(offset) };
        let Some(next) = self.tree.next(at).filter(|next| end.len == len && end.continues_with(self.tree.run(*next)))
        else {
            return false;
        };
        self.starts.remove(&self.tree.run(next).id);
        self.starts.insert(id, next);
        self.tree.update(at, |run| run.len = offset);
        self.tree.update(next, |run| *run = Run { len: len + run.len, ..end });
        true
    }

    fn mark(&mut self, id: Id, len: u64, removed: bool) {
        self.shift((id, len), !removed, None);
        if self.hand_over(id, len, removed) {
            return;
        }
        let Some(at) = self.isolate(id, len) else { return };
        self.tree.update(at, |run| run.removed = removed);
        self.absorb_next(at);
        if let Some(before) = self.tree.previous(at) {
            self.absorb_next(before);
        }
    }

    /// Makes a stretch of one run a run of its own.
    fn isolate(&mut self, id: Id, len: u64) -> Option<Handle> {
        let (at, offset) = self.find(id)?;
        let at = self.split(at, offset);
        self.split(at, len);
        Some(at)
    }

    /// Returns the part from `offset`, or the run itself when that is at an end.
    fn split(&mut self, at: Handle, offset: u64) -> Handle {
        let run = *self.tree.run(at);
        if offset == 0 || offset >= run.len {
            return at;
        }
        self.tree.update(at, |run| run.len = offset);
        self.add(Some(at), run.tail(offset))
    }

    fn absorb_next(&mut self, at: Handle) {
        if let Some(next) = self.tree.next(at).filter(|next| self.tree.run(at).continues_with(self.tree.run(*next))) {
            let len = self.tree.run(next).len;
            self.discard(next);
            self.tree.update(at, |run| run.len += len);
        }
    }

    fn add(&mut self, after: Option<Handle>, run: Run) -> Handle {
        let at = self.tree.insert(after, run);
        self.starts.insert(run.id, at);
        at
    }

    fn discard(&mut self, at: Handle) {
        self.starts.remove(&self.tree.run(at).id);
        self.tree.remove(at);
    }
}
