//! An object's cells, with a journal that can take every change back.

mod cell;
pub(crate) mod merkle;
pub(crate) mod sequence;

use std::cell::OnceCell;
use std::collections::BTreeMap;
use std::ops::RangeBounds;

pub use self::cell::Contents;
pub(crate) use self::cell::{Cell, Counter, Site, Stamp, Tally, Version, values};
use self::sequence::Sequence;
use crate::codec::{DecodeError, Reader, Wire};
use crate::paged::Paged;
use crate::{Key, StateHash};

struct Slot {
    cell: Cell,
    leaf: OnceCell<[u8; 32]>,
}

impl From<Cell> for Slot {
    fn from(cell: Cell) -> Self {
        Self { cell, leaf: OnceCell::new() }
    }
}

impl Wire for Slot {
    fn write(&self, out: &mut Vec<u8>) {
        self.cell.write(out);
    }
    fn read(from: &mut Reader<'_>) -> Result<Self, DecodeError> {
        from.get::<Cell>().map(Self::from)
    }
}

/// What a cell held before one change.
enum Undo {
    Cell(Option<Cell>),
    Tally(Site, Box<(Option<Tally>, i64)>),
    Version(Site, Option<Box<Version>>),
    Sequence(sequence::Undo),
}

/// A point in the journal to roll back to.
pub(crate) type Mark = usize;

#[derive(Default)]
pub(crate) struct State {
    cells: BTreeMap<Key, Slot>,
    journal: Paged<(Key, Undo)>,
    root: OnceCell<StateHash>,
}

impl Wire for State {
    fn write(&self, out: &mut Vec<u8>) {
        self.cells.write(out);
    }
    fn read(from: &mut Reader<'_>) -> Result<Self, DecodeError> {
        Ok(Self { cells: from.get()?, ..Self::default() })
    }
}

impl State {
    pub fn get(&self, key: &Key) -> Option<&Cell> {
        self.cells.get(key).map(|slot| &slot.cell)
    }

    pub fn range(&self, keys: impl RangeBounds<Key>) -> impl Iterator<Item = (&Key, &Cell)> + Clone {
        self.cells.range(keys).map(|(key, slot)| (key, &slot.cell))
    }

    pub fn set(&mut self, key: &Key, cell: Option<Cell>) {
        let old = self.replace(key, cell);
        self.journal.push((key.clone(), Undo::Cell(old)));
    }

    fn replace(&mut self, key: &Key, cell: Option<Cell>) -> Option<Cell> {
        self.root.take();
        let old = match cell {
            Some(cell) => self.cells.insert(key.clone(), cell.into()),
            None => self.cells.remove(key),
        };
        old.map(|slot| slot.cell)
    }

    /// The cell, with its hashes forgotten, beside the journal.
    fn edit(&mut self, key: &Key) -> (Option<&mut Cell>, &mut Paged<(Key, Undo)>) {
        self.root.take();
        let cell = self.cells.get_mut(key).map(|slot| {
            slot.leaf.take();
            &mut slot.cell
        });
        (cell, &mut self.journal)
    }

    /// Changes one site's part of a counter, making the counter if the path holds none.
    pub fn set_tally(&mut self, key: &Key, site: Site, tally: Tally, total: i64) {
        if let (Some(Cell::Counter(counter)), journal) = self.edit(key) {
            let old = (counter.tallies.insert(site, tally), std::mem::replace(&mut counter.total, total));
            journal.push((key.clone(), Undo::Tally(site, Box::new(old))));
        } else {
            self.set(key, Some(Cell::Counter(Counter { tallies: [(site, tally)].into(), total })));
        }
    }

    /// Changes one site's version of a multi-value cell, making the cell if the path holds none.
    pub fn set_version(&mut self, key: &Key, site: Site, version: Version) {
        if let (Some(Cell::Multi(versions)), journal) = self.edit(key) {
            journal.push((key.clone(), Undo::Version(site, versions.insert(site, version).map(Box::new))));
        } else {
            self.set(key, Some(Cell::Multi([(site, version)].into())));
        }
    }

    /// Changes a sequence, making it if the path holds none.
    pub fn edit_sequence<T>(
        &mut self,
        key: &Key,
        text: bool,
        change: impl FnOnce(&mut Sequence, &mut dyn FnMut(sequence::Undo)) -> T,
    ) -> T {
        if let (Some(Cell::Sequence(sequence)), journal) = self.edit(key) {
            return change(sequence, &mut |undo| journal.push((key.clone(), Undo::Sequence(undo))));
        }
        let mut sequence = Box::new(Sequence::new(text));
        let result = change(&mut sequence, &mut drop);
        self.set(key, Some(Cell::Sequence(sequence)));
        result
    }

    pub fn mark(&self) -> Mark {
        self.journal.len()
    }

    pub fn roll_back(&mut self, mark: Mark) {
        while self.journal.len() > mark {
            let Some((key, undo)) = self.journal.pop() else { break };
            if let Undo::Cell(old) = undo {
                self.replace(&key, old);
                continue;
            }
            match (self.edit(&key).0, undo) {
                (Some(Cell::Counter(counter)), Undo::Tally(site, old)) => {
                    restore(&mut counter.tallies, site, old.0);
                    counter.total = old.1;
                }
                (Some(Cell::Multi(versions)), Undo::Version(site, old)) => restore(versions, site, old.map(|old| *old)),
                (Some(Cell::Sequence(sequence)), Undo::Sequence(undo)) => sequence.undo(undo),
                _ => unreachable!("the journal is replayed backwards, so a cell has the kind that was edited"),
            }
        }
    }

    /// Makes every change so far permanent.
    pub fn forget(&mut self) {
        self.journal = Paged::default();
    }

    pub fn tree(&self) -> merkle::Tree {
        let leaf = |(key, slot): (&Key, &Slot)| *slot.leaf.get_or_init(|| merkle::leaf(key, |out| slot.write(out)));
        merkle::Tree::new(self.cells.iter().map(leaf).collect())
    }

    pub fn root(&self) -> StateHash {
        *self.root.get_or_init(|| self.tree().root())
    }
}

fn restore<V>(map: &mut BTreeMap<Site, V>, site: Site, old: Option<V>) {
    match old {
        Some(old) => map.insert(site, old),
        None => map.remove(&site),
    };
}
