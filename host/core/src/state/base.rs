//! The cells of a snapshot in pages, less those that have been removed since.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::sequence::{Chars, Sequence};
use super::{Cell, Site, State};
use crate::Key;
use crate::codec::{DecodeError, Reader, Wire};
use crate::pages::{Entry, Head, Tree};
use crate::program::Fault;

/// A shorter cell is decoded again each time that it is read.
const WORTH_CACHING: usize = 256;
/// From this size on, a text that is only read is loaded without its runs.
const LONG_TEXT: usize = 4096;

#[derive(Clone)]
pub(super) struct Base {
    head: Arc<Head>,
    /// The stretches of keys whose cells are removed, each up to the next key that the snapshot has. Neighbours are
    /// joined, so that a scan passes any number of removed cells in one step.
    ///
    /// The host's cells are always in memory, so the base hides them all.
    hidden: BTreeMap<Key, Key>,
}

fn unreadable(error: DecodeError) -> Fault {
    Fault(format!("the snapshot holds a cell that cannot be read: {error}"))
}

pub(super) fn key_of(entry: &Entry) -> Result<Key, Fault> {
    Key::parse(entry.key()).map_err(unreadable)
}

impl Base {
    pub fn new(head: Arc<Head>) -> Self {
        Self { head, hidden: [(Key::system(&[]), Key::last())].into() }
    }

    pub fn tree(&self) -> &Tree {
        &self.head.cells
    }

    pub fn host_cells(&self) -> Result<Vec<(Key, Arc<Cell>)>, Fault> {
        let (mut cursor, mut cells) = (self.tree().seek(Key::system(&[]).as_bytes())?, Vec::new());
        while let Some(entry) = cursor.entry() {
            cells.push((key_of(entry)?, Arc::new(self.decode(entry)?)));
            cursor.advance()?;
        }
        Ok(cells)
    }

    /// The start and the end of the stretch that hides `key`.
    pub fn stretch(&self, key: &Key) -> Option<(&Key, &Key)> {
        self.hidden.range(..=key).next_back().filter(|(_, end)| key < *end)
    }

    pub fn find(&self, key: &Key) -> Result<Option<Entry>, Fault> {
        if self.stretch(key).is_some() { Ok(None) } else { self.tree().get(key.as_bytes()) }
    }

    fn decode(&self, entry: &Entry) -> Result<Cell, Fault> {
        Cell::from_bytes(&self.tree().read(entry)?).map_err(unreadable)
    }

    pub fn cell(&self, entry: &Entry) -> Result<Arc<Cell>, Fault> {
        let (start, size) = entry.outline();
        if size < WORTH_CACHING && !Cell::is_sequence(start) {
            return self.decode(entry).map(Arc::new);
        }
        self.tree().pages.cache().get_or(entry.name(false), || {
            let cell = self.decode(entry)?;
            let weight = cell.weight(size);
            Ok((cell, weight))
        })
    }

    /// A cell that is to be edited. The cache gives its own up, which saves a copy.
    pub fn take(&self, key: &Key) -> Result<Option<Arc<Cell>>, Fault> {
        let Some(entry) = self.find(key)? else { return Ok(None) };
        self.cell(&entry).inspect(|_| self.tree().pages.cache().remove(entry.name(false))).map(Some)
    }

    pub fn chars(&self, key: &Key) -> Result<Option<Arc<Chars>>, Fault> {
        let cache = self.tree().pages.cache();
        let is_apt = |entry: &Entry| {
            let (start, size) = entry.outline();
            start == Cell::TEXT && size >= LONG_TEXT && cache.get::<Cell>(entry.name(false)).is_none()
        };
        let Some(entry) = self.find(key)?.filter(is_apt) else { return Ok(None) };
        let load = || {
            let chars = Sequence::read_chars(&self.tree().read(&entry)?[Cell::TEXT.len()..]).map_err(unreadable)?;
            let weight = chars.weight();
            Ok((chars, weight))
        };
        cache.get_or(entry.name(true), load).map(Some)
    }

    /// Hides the cell at `key`, if one shows, and returns the key after it.
    pub fn hide(&mut self, key: &Key) -> Result<Option<Key>, Fault> {
        if self.stretch(key).is_some() {
            return Ok(None);
        }
        let mut cursor = self.tree().seek(key.as_bytes())?;
        if cursor.entry().is_none_or(|entry| entry.key() != key.as_bytes()) {
            return Ok(None);
        }
        cursor.advance()?;
        let next = cursor.entry().map(key_of).transpose()?.filter(|next| !next.is_system());
        let next = next.unwrap_or_else(|| Key::system(&[]));
        drop(cursor);
        let end = self.hidden.remove(&next).unwrap_or_else(|| next.clone());
        let joined = self.hidden.range(..key).next_back().filter(|(_, end)| *end == key);
        self.hidden.insert(joined.map_or(key, |(start, _)| start).clone(), end);
        Ok(Some(next))
    }

    /// Undoes [`hide`](Self::hide).
    pub fn show(&mut self, key: &Key, next: &Key) {
        let Some((start, end)) = self.stretch(key).map(|(start, end)| (start.clone(), end.clone())) else { return };
        self.hidden.remove(&start);
        self.hidden.extend([(start, key.clone()), (next.clone(), end)].into_iter().filter(|(start, end)| start < end));
    }

    /// The keys of the snapshot that are hidden, in order.
    fn hidden_keys(&self) -> impl Iterator<Item = Result<Key, Fault>> {
        self.hidden.iter().flat_map(|(start, end)| {
            let mut cursor = self.tree().seek(start.as_bytes());
            std::iter::from_fn(move || match &mut cursor {
                Ok(cursor) => {
                    let key = key_of(cursor.entry().filter(|entry| entry.key() < end.as_bytes())?);
                    Some(cursor.advance().and(key))
                }
                Err(fault) => Some(Err(fault.clone())),
            })
        })
    }
}

impl State {
    /// The tree that the cells in memory lie over.
    pub fn base(&self) -> Option<&Tree> {
        self.base.as_ref().map(Base::tree)
    }

    /// What makes a snapshot of this state from its base, in order of key. It ends at the first error.
    pub fn changes(
        &self,
        is_own: &impl Fn(&Site) -> bool,
    ) -> impl Iterator<Item = Result<(Key, Option<Vec<u8>>), Fault>> {
        let mut removed = self.base.iter().flat_map(Base::hidden_keys).peekable();
        let mut written = self.cells.iter().peekable();
        std::iter::from_fn(move || {
            let next = written.peek().map(|(key, _)| *key);
            if let Some(key) =
                removed.next_if(|key| key.as_ref().map_or(true, |key| next.is_none_or(|next| key < next)))
            {
                return Some(key.map(|key| (key, None)));
            }
            let (key, slot) = written.next()?;
            removed.next_if(|removed| removed.as_ref() == Ok(key));
            Some(Ok((key.clone(), slot.cell.final_bytes(is_own))))
        })
    }

    /// Hands the sequences in memory to the cache, as those of a snapshot that has just been made of this state.
    pub fn bequeath(mut self, head: &Head) {
        self.forget();
        for (key, slot) in self.cells {
            if let Cell::Sequence(sequence) = &*slot.cell
                && let Ok(Some(entry)) = head.cells.get(key.as_bytes())
            {
                head.pages().cache().put(entry.name(false), slot.cell.clone(), sequence.weight());
            }
        }
    }

    /// Writes all that differs from the base.
    pub fn write_changes(&self, out: &mut Vec<u8>) {
        self.write(out);
        self.base.iter().for_each(|base| base.hidden.write(out));
    }

    /// Reads that, for a state with the same base as this one.
    pub fn read_changes(&self, from: &mut Reader<'_>) -> Result<Self, DecodeError> {
        let changed: Self = from.get()?;
        let stretch = |(start, end): (Box<[u8]>, Box<[u8]>)| (Key::bound(&start), Key::bound(&end));
        let mut read = |base: &Base| {
            Ok(Base { head: base.head.clone(), hidden: from.get::<Vec<_>>()?.into_iter().map(stretch).collect() })
        };
        Ok(Self { base: self.base.as_ref().map(&mut read).transpose()?, ..changed })
    }
}
