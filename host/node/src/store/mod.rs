//! The store of a server: its file, shared between threads, with checkpoints and backups.

mod group;

use std::fs::{self, File};
use std::io;
use std::ops::{Bound, ControlFlow};
use std::path::Path;
use std::sync::Arc;
use std::thread::JoinHandle;

pub use drp_kernel::platform::Op;
pub use drp_store::StoreError;
use drp_store::{Engine, Fault, Reach};
use redb::StorageBackend;
use redb::backends::FileBackend;

use self::group::Group;
use crate::directory::{DATABASE, Directory, DirectoryError};

const BACKUP_BATCH_BYTES: usize = 8 << 20;

/// A handle to a store. Dropping the last clone saves everything and closes the file.
#[derive(Clone)]
pub struct Store(Arc<Open>);

struct Open {
    group: Arc<Group>,
    saver: Option<JoinHandle<()>>,
}

impl Drop for Open {
    fn drop(&mut self) {
        self.group.close();
        // Without the last checkpoint, redb's own closing commit would get ahead of the journal.
        if self.saver.take().is_some_and(|saver| saver.join().is_err()) {
            self.group.engine.freeze();
        }
    }
}

impl Store {
    /// Opens the directory's store, creating it if there is none. Keep `directory`, and so its lock, meanwhile.
    pub fn open(directory: &Directory) -> Result<Self, StoreError> {
        let name = directory.path().join(DATABASE).display().to_string();
        if !directory.holds(DATABASE)? {
            // Only a complete file gets the name, so an empty one under it is always damage.
            directory.create(DATABASE, |file| Engine::format(backend(file)).map_err(|fault| fault.named(&name)))?;
        }
        Self::start(backend(directory.open_file(DATABASE)?), name)
    }

    /// A store that is lost when it is dropped.
    pub fn memory() -> Result<Self, StoreError> {
        let name = "the store in memory";
        let engine = Engine::memory().map_err(|fault| fault.named(name))?;
        Ok(Self(Arc::new(Open { group: Arc::new(Group::new(engine, name.into())), saver: None })))
    }

    /// Opens a store on any backend, creating it if the backend is empty. Errors call it `name`.
    pub fn with_backend(backend: impl StorageBackend, name: &str) -> Result<Self, StoreError> {
        let file = Arc::new(backend);
        if file.len().map_err(|error| Fault::from(error).named(name))? == 0 {
            Engine::format(file.clone()).map_err(|fault| fault.named(name))?;
        }
        Self::start(file, name.into())
    }

    fn start(file: Arc<dyn StorageBackend>, name: String) -> Result<Self, StoreError> {
        let engine = Engine::open(file).map_err(|fault| fault.named(&name))?;
        let group = Arc::new(Group::new(engine, name.clone()));
        let saving = group.clone();
        let saver = std::thread::Builder::new().name("drp-store".into()).spawn(move || saving.keep_saving());
        Ok(Self(Arc::new(Open { group, saver: Some(saver.map_err(|error| Fault::Io(error).named(&name))?) })))
    }

    /// Applies all of `ops` or none, in order, and blocks until reads see them.
    ///
    /// A `durable` commit, and every commit before it, survives a crash once this returns. Others do within about a
    /// second. After one error every later commit fails, so that what is stored never has a gap.
    pub fn commit(&self, ops: Vec<Op>, durable: bool) -> Result<(), StoreError> {
        self.0.group.commit(ops, if durable { Reach::Journal } else { Reach::Later })
    }

    /// Makes every earlier commit durable.
    pub fn flush(&self) -> Result<(), StoreError> {
        self.commit(Vec::new(), true)
    }

    /// Makes every earlier commit durable, and gives the file's free space back. Commits and reads wait meanwhile, so a
    /// file over 128 MiB keeps its size, as does one that is being scanned.
    pub fn shrink(&self) -> Result<(), StoreError> {
        self.0.group.commit(Vec::new(), Reach::Shrink)
    }

    pub fn get(&self, key: &[u8]) -> Result<Option<Vec<u8>>, StoreError> {
        self.0.group.engine.get(key).map_err(|fault| self.0.group.read_failed(fault))
    }

    /// Visits the keys in `from..to` in order, as they were at the call. The visitor may use the store.
    pub fn scan(
        &self,
        from: &[u8],
        to: &[u8],
        visit: impl FnMut(&[u8], &[u8]) -> ControlFlow<()>,
    ) -> Result<(), StoreError> {
        if from >= to {
            return Ok(());
        }
        self.0.group.engine.scan(from, Bound::Excluded(to), visit).map_err(|fault| self.0.group.read_failed(fault))
    }

    /// The length of the file in bytes.
    pub fn size(&self) -> u64 {
        self.0.group.engine.size()
    }

    /// The error that stopped the store, if one has.
    pub fn failure(&self) -> Option<StoreError> {
        self.0.group.failure()
    }

    /// Writes the store as it is now to a new private file, which can take the place of the store's own.
    pub fn backup(&self, path: &Path) -> Result<(), StoreError> {
        let failed = |reason: String| StoreError::Backup { name: path.display().to_string(), reason };
        if path.symlink_metadata().is_ok() {
            return Err(failed("it exists already; choose a new name".into()));
        }
        // A copy that was cut off is a valid store with keys missing, so it must never bear the final name.
        let partial = path.with_added_extension("partial");
        let mut options = File::options();
        #[cfg(unix)]
        std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
        let file = options.read(true).write(true).create_new(true).open(&partial);
        let file = file.map_err(|error| failed(format!("{}: {error}", partial.display())))?;
        let copied = self.copy(backend(file), |fault| match fault {
            Fault::Io(error) => failed(error.to_string()),
            other => other.named(&partial.display().to_string()),
        });
        let result = copied.and_then(|()| rename(&partial, path).map_err(|error| failed(error.to_string())));
        if result.is_err() {
            // The first error is the one worth reporting.
            let _ = fs::remove_file(&partial);
        }
        result
    }

    fn copy(&self, file: Arc<dyn StorageBackend>, failed: impl Fn(Fault) -> StoreError) -> Result<(), StoreError> {
        let copy = Engine::format(file.clone()).and_then(|()| Engine::open(file)).map_err(&failed)?;
        let (mut batch, mut bytes, mut written) = (Vec::new(), 0, Ok(()));
        let scanned = self.0.group.engine.scan(&[], Bound::Unbounded, |key, value| {
            batch.push(Op::Put(key.into(), value.into()));
            bytes += key.len() + value.len() + size_of::<Op>();
            if bytes > BACKUP_BATCH_BYTES {
                (written, bytes) = (copy.write(&std::mem::take(&mut batch), Reach::Checkpoint), 0);
            }
            if written.is_ok() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        });
        scanned.map_err(|fault| self.0.group.read_failed(fault))?;
        written.and_then(|()| copy.write(&batch, Reach::Checkpoint)).map_err(failed)
    }
}

fn backend(file: File) -> Arc<dyn StorageBackend> {
    Arc::new(FileBackend::new(file))
}

fn rename(from: &Path, to: &Path) -> io::Result<()> {
    fs::rename(from, to)?;
    match std::path::absolute(to)?.parent() {
        Some(parent) if cfg!(unix) => File::open(parent)?.sync_all(),
        _ => Ok(()),
    }
}

impl From<DirectoryError> for StoreError {
    fn from(error: DirectoryError) -> Self {
        Self::Directory(error.to_string())
    }
}
