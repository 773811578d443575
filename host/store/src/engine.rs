//! One open file: redb's tables, kept in step with the journal.

use std::ops::{Bound, ControlFlow};
use std::sync::Arc;

use parking_lot::{Mutex, RwLock};
use redb::{
    CompactionError, CompactionMode, Database, Durability, ReadableDatabase, ReadableTable, StorageBackend,
    TableDefinition, WriteTransaction,
};

use super::Op;
use super::error::{Fault, guarded};
use super::journal::{self, Journal, field};
use super::pages::Pages;

/// Each value is followed by a checksum of its key and itself, since redb checks nothing as it reads.
const VALUES: TableDefinition<&[u8], &[u8]> = TableDefinition::new("values");
const GENERATION: TableDefinition<(), u64> = TableDefinition::new("generation");
const CACHE_BYTES: usize = 16 << 20;
/// Files up to this size have every page verified as they open, and can be shrunk. Larger ones would take too long.
const SMALL_FILE_BYTES: u64 = 128 << 20;

/// How soon a write must reach the disk.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Reach {
    #[default]
    Later,
    Journal,
    Checkpoint,
    /// A checkpoint, after which the file gives up its free space.
    Shrink,
}

pub struct Engine {
    /// Held alone only while the file shrinks.
    database: RwLock<Database>,
    pages: Pages,
    /// `None` in memory.
    journal: Option<Mutex<Journal>>,
    /// Commits that the tables lack. They are applied at the next read or checkpoint, so that a write need not wait.
    behind: Mutex<Vec<Op>>,
}

impl Engine {
    pub fn memory() -> Result<Self, Fault> {
        let pages = Pages::held(Arc::new(redb::backends::InMemoryBackend::new()), 0);
        Ok(Self { database: create(&pages)?.into(), pages, journal: None, behind: Mutex::default() })
    }

    /// Makes an empty store of an empty file.
    pub fn format(file: Arc<dyn StorageBackend>) -> Result<(), Fault> {
        Journal::format(&*file)?;
        Ok(create(&Pages::held(file, journal::END as u64))?.close()?)
    }

    pub fn open(file: Arc<dyn StorageBackend>) -> Result<Self, Fault> {
        guarded(|| {
            let mut journal = Journal::open(&*file)?;
            let pages = Pages::held(file.clone(), journal::END as u64);
            let database = Database::builder()
                .set_cache_size(CACHE_BYTES)
                .set_check_integrity_on_open(file.len()? <= SMALL_FILE_BYTES)
                .create_with_backend(pages.clone())?;
            let generation = database.begin_read()?.open_table(GENERATION)?.get(())?.map(|value| value.value());
            let ops = journal.recover(&*file, generation.ok_or_else(|| Fault::corrupt("it has no checkpoint"))?)?;
            let engine =
                Self { database: database.into(), pages, journal: Some(Mutex::new(journal)), behind: Mutex::default() };
            engine.write(&ops, Reach::Checkpoint)?;
            engine.pages.release()?;
            Ok(engine)
        })
    }

    /// After an error the engine must be frozen: the journal and the tables may disagree.
    pub fn write(&self, ops: &[Op], reach: Reach) -> Result<(), Fault> {
        guarded(|| {
            let Some(mut journal) = self.journal.as_ref().map(Mutex::lock) else {
                return Ok(self.begin(&[ops])?.commit()?);
            };
            journal.note(ops);
            if reach == Reach::Later || (reach == Reach::Journal && journal.sync(&*self.pages.file)?) {
                self.behind.lock().extend_from_slice(ops);
                // What no longer fits the journal is large enough not to be held in memory either.
                return if journal.is_full() { self.catch_up() } else { Ok(()) };
            }
            let mut behind = self.behind.lock();
            let mut transaction = self.begin(&[&behind, ops])?;
            transaction.open_table(GENERATION)?.insert((), journal.generation + 1)?;
            transaction.set_quick_repair(true);
            transaction.commit()?;
            *behind = Vec::new();
            journal.restart();
            if reach == Reach::Shrink { self.shrink() } else { Ok(()) }
        })
    }

    fn begin(&self, batches: &[&[Op]]) -> Result<WriteTransaction, Fault> {
        let transaction = self.database.read().begin_write()?;
        batches.iter().try_for_each(|ops| apply(&transaction, ops))?;
        Ok(transaction)
    }

    /// Brings the tables up to date. If that fails, so does every later read, and none misses a commit.
    fn catch_up(&self) -> Result<(), Fault> {
        let mut behind = self.behind.lock();
        if !behind.is_empty() {
            let mut transaction = self.begin(&[&behind])?;
            transaction.set_durability(Durability::None)?;
            transaction.commit()?;
            behind.clear();
        }
        Ok(())
    }

    /// Its commits keep the generation, so it must come straight after a checkpoint.
    fn shrink(&self) -> Result<(), Fault> {
        if self.size() > SMALL_FILE_BYTES {
            return Ok(());
        }
        match self.database.write().compact(CompactionMode::Maximum) {
            Ok(_) | Err(CompactionError::TransactionInProgress) => Ok(()),
            Err(error) => Err(redb::Error::from(error).into()),
        }
    }

    pub fn get(&self, key: &[u8]) -> Result<Option<Vec<u8>>, Fault> {
        guarded(|| {
            self.catch_up()?;
            let database = self.database.read();
            let table = database.begin_read()?.open_table(VALUES)?;
            table.get(key)?.map(|stored| Ok(verified(key, stored.value())?.to_vec())).transpose()
        })
    }

    pub fn scan(
        &self,
        from: &[u8],
        to: Bound<&[u8]>,
        mut visit: impl FnMut(&[u8], &[u8]) -> ControlFlow<()>,
    ) -> Result<(), Fault> {
        guarded(|| self.catch_up())?;
        let table = guarded(|| Ok(self.database.read().begin_read()?.open_table(VALUES)?))?;
        let mut range = guarded(|| Ok(table.range((Bound::Included(from), to))?))?;
        // The visitor runs unguarded, since a panic of its own says nothing about the file.
        while let Some((key, stored)) = guarded(|| Ok(range.next().transpose()?))? {
            let (key, value) = guarded(|| Ok((key.value(), verified(key.value(), stored.value())?)))?;
            if visit(key, value).is_break() {
                break;
            }
        }
        Ok(())
    }

    pub fn size(&self) -> u64 {
        self.pages.file.len().unwrap_or(0)
    }

    pub fn freeze(&self) {
        self.pages.freeze();
    }
}

fn create(pages: &Pages) -> Result<Database, Fault> {
    pages.release()?;
    let database = Database::builder().set_cache_size(CACHE_BYTES).create_with_backend(pages.clone())?;
    let transaction = database.begin_write()?;
    transaction.open_table(VALUES)?;
    transaction.open_table(GENERATION)?.insert((), 1)?;
    transaction.commit()?;
    Ok(database)
}

fn apply(transaction: &WriteTransaction, ops: &[Op]) -> Result<(), Fault> {
    let mut table = transaction.open_table(VALUES)?;
    let mut stored = Vec::new();
    for op in ops {
        match op {
            Op::Put(key, value) => {
                stored.clear();
                stored.reserve(value.len() + 8);
                stored.extend_from_slice(value);
                stored.extend(checksum(key, value));
                table.insert(&key[..], &stored[..])?;
            }
            Op::Delete(key) => drop(table.remove(&key[..])?),
            Op::DeleteRange(from, to) if from < to => table.retain_in(&from[..]..&to[..], |_, _| false)?,
            Op::DeleteRange(..) => {}
        }
    }
    Ok(())
}

fn checksum(key: &[u8], value: &[u8]) -> [u8; 8] {
    let mut hasher = blake3::Hasher::new();
    field(hasher.update(value).update(key).update(&(key.len() as u64).to_le_bytes()).finalize().as_bytes(), 0)
}

fn verified<'a>(key: &[u8], stored: &'a [u8]) -> Result<&'a [u8], Fault> {
    match stored.split_last_chunk() {
        Some((value, sum)) if *sum == checksum(key, value) => Ok(value),
        _ => Err(Fault::corrupt("a value fails its checksum")),
    }
}
