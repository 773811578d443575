//! An object's cells, with a journal that can take every change back.
//!
//! In format 1 all cells are in memory. In format 2 those are only the ones that have changed since the snapshot, and
//! they lie over its pages, the [`Base`]. Both read alike.

mod base;
mod cell;
mod cells;
mod followers;
pub(crate) mod merkle;
pub(crate) mod sequence;
pub(crate) mod trail;
mod versions;

use std::borrow::Cow;
use std::cell::OnceCell;
use std::collections::BTreeMap;
use std::sync::Arc;

use self::base::Base;
pub use self::cell::Contents;
pub(crate) use self::cell::{Cell, Counter, Site, Stamp, Tally};
pub(crate) use self::cells::Cells;
use self::followers::Followers;
pub use self::followers::Touched;
use self::sequence::{Chars, Sequence};
pub(crate) use self::versions::{Version, Versions};
use crate::codec::{DecodeError, Reader, Wire};
use crate::paged::Paged;
use crate::pages::Head;
use crate::program::Fault;
use crate::{Key, StateHash};

/// A cell, for reading. Let go of it before an edit, which would otherwise have to copy it.
pub(crate) type Found<'a> = Cow<'a, Arc<Cell>>;

#[derive(Clone)]
struct Slot {
    /// Copies of the state share a cell until one of them edits it.
    cell: Arc<Cell>,
    leaf: OnceCell<[u8; 32]>,
}

impl From<Arc<Cell>> for Slot {
    fn from(cell: Arc<Cell>) -> Self {
        Self { cell, leaf: OnceCell::new() }
    }
}

impl Wire for Slot {
    fn write(&self, out: &mut Vec<u8>) {
        self.cell.write(out);
    }
    fn read(from: &mut Reader<'_>) -> Result<Self, DecodeError> {
        from.get::<Cell>().map(|cell| Arc::new(cell).into())
    }
}

/// What a cell held before one change.
enum Undo {
    /// What was in memory.
    Cell(Option<Arc<Cell>>),
    /// The base showed its cell, which comes directly before this key.
    Hide(Key),
    Tally(Site, Box<(Option<Tally>, i64)>),
    Version(Site, Option<Box<Version>>),
    Sequence(sequence::Undo),
}

/// A point in the journal to roll back to.
pub(crate) type Mark = usize;

#[derive(Default)]
pub(crate) struct State {
    cells: BTreeMap<Key, Slot>,
    base: Option<Base>,
    journal: Paged<(Key, Undo)>,
    /// No mark lies beyond this, so the journal's entries from here on may be joined.
    marked: Mark,
    root: OnceCell<StateHash>,
    followers: Followers,
}

/// Only the cells in memory. Over a base, [`State::write_changes`] has the rest.
impl Wire for State {
    fn write(&self, out: &mut Vec<u8>) {
        self.cells.write(out);
    }
    fn read(from: &mut Reader<'_>) -> Result<Self, DecodeError> {
        Ok(Self { cells: from.get()?, ..Self::default() })
    }
}

impl State {
    /// The state of a snapshot in pages. Only the host's own cells are loaded.
    pub fn over(head: &Arc<Head>) -> Result<Self, Fault> {
        let base = Base::new(head.clone());
        let cells = base.host_cells()?.into_iter().map(|(key, cell)| (key, cell.into())).collect();
        Ok(Self { cells, base: Some(base), ..Self::default() })
    }

    /// A copy that later changes leave alone. It cannot be rolled back.
    pub fn freeze(&self) -> Self {
        Self { cells: self.cells.clone(), base: self.base.clone(), ..Self::default() }
    }

    pub fn get(&self, key: &Key) -> Result<Option<Found<'_>>, Fault> {
        match (self.cells.get(key), &self.base) {
            (None, Some(base)) => base.find(key)?.map(|entry| base.cell(&entry).map(Cow::Owned)).transpose(),
            (slot, _) => Ok(slot.map(|slot| Cow::Borrowed(&slot.cell))),
        }
    }

    /// The characters of a long text that nothing has edited lately. They load far sooner than the text's cell.
    pub fn stored_chars(&self, key: &Key) -> Result<Option<Arc<Chars>>, Fault> {
        self.base.as_ref().filter(|_| !self.cells.contains_key(key)).map_or(Ok(None), |base| base.chars(key))
    }

    /// The host's own cells from `first` on, which are always in memory.
    pub fn host_cells(&self, first: &Key) -> impl Iterator<Item = (&Key, &Arc<Cell>)> + use<'_> {
        self.cells.range(first..).map(|(key, slot)| (key, &slot.cell))
    }

    pub fn host_cell(&self, key: &Key) -> Option<&Cell> {
        self.cells.get(key).map(|slot| &*slot.cell)
    }

    /// Sets or removes one of them.
    pub fn set_host_cell(&mut self, key: &Key, cell: Option<Cell>) {
        let old = self.exchange(key, |state| state.replace(key, cell.map(Arc::new)));
        self.journal.push((key.clone(), Undo::Cell(old)));
    }

    pub fn set(&mut self, key: &Key, cell: Cell) {
        self.set_host_cell(key, Some(cell));
    }

    pub fn remove(&mut self, key: &Key) -> Result<(), Fault> {
        if let Some(next) = self.exchange(key, |state| state.base.as_mut().map_or(Ok(None), |base| base.hide(key)))? {
            self.journal.push((key.clone(), Undo::Hide(next)));
        }
        self.set_host_cell(key, None);
        Ok(())
    }

    fn replace(&mut self, key: &Key, cell: Option<Arc<Cell>>) -> Option<Arc<Cell>> {
        self.root.take();
        let old = match cell {
            Some(cell) => self.cells.insert(key.clone(), cell.into()),
            None => self.cells.remove(key),
        };
        old.map(|slot| slot.cell)
    }

    /// Brings the base's cell into memory, for an edit.
    fn lift(&mut self, key: &Key) -> Result<(), Fault> {
        let Some(base) = self.base.as_ref().filter(|_| !self.cells.contains_key(key)) else { return Ok(()) };
        let Some(cell) = base.take(key)? else { return Ok(()) };
        // A sequence stays when the edit is undone, since it is costly to load again.
        if !matches!(*cell, Cell::Sequence(_)) {
            self.journal.push((key.clone(), Undo::Cell(None)));
        }
        self.replace(key, Some(cell));
        Ok(())
    }

    /// The cell in memory, with its hashes forgotten, beside the journal.
    fn edit(&mut self, key: &Key) -> (Option<&mut Cell>, &mut Paged<(Key, Undo)>) {
        self.root.take();
        self.followers.touch(key);
        let cell = self.cells.get_mut(key).map(|slot| {
            slot.leaf.take();
            Arc::make_mut(&mut slot.cell)
        });
        (cell, &mut self.journal)
    }

    /// Changes one site's part of a counter, making the counter if the path holds none.
    pub fn set_tally(&mut self, key: &Key, site: Site, tally: Tally, total: i64) -> Result<(), Fault> {
        self.lift(key)?;
        if let (Some(Cell::Counter(counter)), journal) = self.edit(key) {
            let old = (counter.tallies.insert(site, tally), std::mem::replace(&mut counter.total, total));
            journal.push((key.clone(), Undo::Tally(site, Box::new(old))));
        } else {
            self.set(key, Cell::Counter(Counter { tallies: [(site, tally)].into(), total }));
        }
        Ok(())
    }

    /// Changes one site's version of a multi-value cell, making the cell if the path holds none.
    pub fn set_version(&mut self, key: &Key, site: Site, version: Version) -> Result<(), Fault> {
        self.lift(key)?;
        if let (Some(Cell::Multi(versions)), journal) = self.edit(key) {
            journal.push((key.clone(), Undo::Version(site, versions.set(site, Some(version)).map(Box::new))));
        } else {
            self.set(key, Cell::Multi(Versions::One(site, version)));
        }
        Ok(())
    }

    /// Changes a sequence, making it if the path holds none.
    pub fn edit_sequence<T>(
        &mut self,
        key: &Key,
        text: bool,
        change: impl FnOnce(&mut Sequence, &mut dyn FnMut(sequence::Undo)) -> T,
    ) -> Result<T, Fault> {
        self.lift(key)?;
        let (marked, is_followed) = (self.marked, text && self.followers.follow(key));
        if let (Some(Cell::Sequence(sequence)), journal) = self.edit(key) {
            sequence.shifts = is_followed.then(Vec::new);
            let result = change(sequence, &mut |undo| {
                let last = journal.len().checked_sub(1).filter(|last| *last >= marked);
                if let Some((edited, Undo::Sequence(last))) = last.and_then(|last| journal.get_mut(last))
                    && edited == key
                    && last.absorb(&undo)
                {
                    return;
                }
                journal.push((key.clone(), Undo::Sequence(undo)));
            });
            if let Some(shifts) = sequence.shifts.take() {
                self.followers.shift(key, &shifts);
            }
            return Ok(result);
        }
        self.set(key, Cell::Sequence(Box::new(Sequence::new(text))));
        self.edit_sequence(key, text, change)
    }

    pub fn mark(&mut self) -> Mark {
        self.marked = self.journal.len();
        self.marked
    }

    pub fn roll_back(&mut self, mark: Mark) {
        while self.journal.len() > mark {
            match self.journal.pop() {
                Some((key, Undo::Cell(old))) => drop(self.exchange(&key, |state| state.replace(&key, old))),
                Some((key, Undo::Hide(next))) => {
                    self.exchange(&key, |state| state.base.iter_mut().for_each(|base| base.show(&key, &next)));
                }
                Some((key, Undo::Sequence(undo))) if self.followers.follow(&key) => {
                    let (Some(Cell::Sequence(sequence)), _) = self.edit(&key) else { continue };
                    sequence.shifts = sequence.text.then(Vec::new);
                    sequence.undo(undo);
                    let shifts = sequence.shifts.take().unwrap_or_default();
                    self.followers.shift(&key, &shifts);
                }
                Some((key, undo)) => match (self.edit(&key).0, undo) {
                    (Some(Cell::Counter(counter)), Undo::Tally(site, old)) => counter.restore(site, *old),
                    (Some(Cell::Multi(versions)), Undo::Version(site, old)) => {
                        versions.set(site, old.map(|old| *old));
                    }
                    (Some(Cell::Sequence(sequence)), Undo::Sequence(undo)) => sequence.undo(undo),
                    _ => unreachable!("the journal is replayed backwards, so a cell has the kind that was edited"),
                },
                None => break,
            }
        }
    }

    /// Makes every change so far permanent.
    pub fn forget(&mut self) {
        (self.journal, self.marked) = Default::default();
        for slot in self.cells.values_mut() {
            if let Some(Cell::Sequence(sequence)) = Arc::get_mut(&mut slot.cell) {
                sequence.tidy();
            }
        }
    }

    /// The Merkle tree of format 1, over the cells in memory.
    pub fn tree(&self) -> merkle::Tree {
        let leaf =
            |(key, slot): (&Key, &Slot)| *slot.leaf.get_or_init(|| merkle::leaf(key.as_bytes(), &slot.cell.to_bytes()));
        merkle::Tree::new(self.cells.iter().map(leaf).collect())
    }

    /// What `compute` gives. It is remembered until the next change.
    pub fn root(&self, compute: impl FnOnce() -> Result<StateHash, Fault>) -> Result<StateHash, Fault> {
        self.root.get().copied().map_or_else(|| compute().map(|root| *self.root.get_or_init(|| root)), Ok)
    }
}
