//! Going through a state's cells in order: those in memory, and those of the base that still show.

use std::borrow::Cow;
use std::collections::btree_map;
use std::iter::Peekable;
use std::ops::Bound;

use super::base::{Base, key_of};
use super::{Cell, Found, Slot, State};
use crate::Key;
use crate::pages::{Cursor, Entry};
use crate::program::Fault;

/// A cell that need not have been loaded yet.
pub(crate) struct Seen<'a> {
    pub key: Cow<'a, Key>,
    place: Place<'a>,
}

enum Place<'a> {
    Memory(&'a Slot),
    Base(&'a Base, Entry),
}

impl<'a> Seen<'a> {
    pub fn cell(&self) -> Result<Found<'a>, Fault> {
        match &self.place {
            Place::Memory(slot) => Ok(Cow::Borrowed(&slot.cell)),
            Place::Base(base, entry) => base.cell(entry).map(Cow::Owned),
        }
    }

    /// The cell, if it has this [`tag`](Cell::tag).
    pub fn cell_if(&self, tag: u8) -> Result<Option<Found<'a>>, Fault> {
        let found = match &self.place {
            Place::Memory(slot) => slot.cell.tag(),
            Place::Base(_, entry) => entry.outline().0[0],
        };
        (found == tag).then(|| self.cell()).transpose()
    }
}

/// The blueprint's cells, from some key on.
pub(crate) struct Cells<'a> {
    memory: Peekable<btree_map::Range<'a, Key, Slot>>,
    base: Option<(&'a Base, Cursor<'a>)>,
}

impl State {
    pub fn cells(&self, from: Bound<&Key>) -> Result<Cells<'_>, Fault> {
        let mut cells = Cells { memory: self.cells.range((from, Bound::Unbounded)).peekable(), base: None };
        if let Some(base) = &self.base {
            let first = if let Bound::Included(key) | Bound::Excluded(key) = from { key.as_bytes() } else { &[] };
            let mut cursor = base.tree().seek(first)?;
            if matches!(from, Bound::Excluded(_)) && cursor.entry().is_some_and(|entry| entry.key() == first) {
                cursor.advance()?;
            }
            cells.base = Some((base, cursor));
        }
        Ok(cells)
    }
}

impl<'a> Cells<'a> {
    /// Moves to the base's next cell that is not hidden, and returns its key.
    fn next_stored(&mut self) -> Result<Option<Key>, Fault> {
        while let Some((base, cursor)) = &mut self.base
            && let Some(entry) = cursor.entry()
        {
            let key = key_of(entry)?;
            let Some((_, end)) = base.stretch(&key) else { return Ok(Some(key)) };
            *cursor = base.tree().seek(end.as_bytes())?;
        }
        Ok(None)
    }

    pub fn try_next(&mut self) -> Result<Option<Seen<'a>>, Fault> {
        let stored = self.next_stored()?;
        let is_first = |(key, _): &(&Key, _)| !key.is_system() && stored.as_ref().is_none_or(|stored| *key <= stored);
        let written = self.memory.next_if(is_first);
        let mut seen = written.map(|(key, slot)| Seen { key: Cow::Borrowed(key), place: Place::Memory(slot) });
        if let Some((key, (base, cursor))) = stored.zip(self.base.as_mut())
            && written.is_none_or(|(written, _)| *written == key)
        {
            let place = cursor.entry().map(|entry| Place::Base(base, entry.clone()));
            seen = seen.or(place.map(|place| Seen { key: Cow::Owned(key), place }));
            cursor.advance()?;
        }
        Ok(seen)
    }

    /// All the rest, loaded. It must not be asked for more after an error.
    pub fn loaded(mut self) -> impl Iterator<Item = Result<(Key, std::sync::Arc<Cell>), Fault>> {
        let load = |seen: Seen<'_>| Ok((seen.key.clone().into_owned(), seen.cell()?.into_owned()));
        std::iter::from_fn(move || self.try_next().transpose().map(|seen| seen.and_then(load)))
    }
}
