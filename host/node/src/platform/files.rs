//! The store and the data directory's lock, until the node stops.

use drp_kernel::Error;
use drp_kernel::platform::{Op, Scratch, Storage, Visitor};
use parking_lot::RwLock;

use crate::directory::{Directory, DirectoryError};
use crate::store::Store;

pub struct Files(RwLock<Option<(Store, Option<Directory>)>>);

impl Files {
    /// Without a directory, the store is in memory.
    pub fn open(directory: Option<Directory>) -> Result<Self, Error> {
        let store = directory.as_ref().map_or_else(Store::memory, Store::open)?;
        Ok(Self(RwLock::new(Some((store, directory)))))
    }

    /// A store in a file without a name, which is gone once it is dropped.
    pub fn temporary() -> Result<Self, Error> {
        let file = redb::backends::FileBackend::new(tempfile::tempfile().map_err(no_temporary)?);
        Ok(Self(RwLock::new(Some((Store::with_backend(file, "the temporary store")?, None)))))
    }

    pub fn with<T>(&self, work: impl FnOnce(&Store, Option<&Directory>) -> Result<T, Error>) -> Result<T, Error> {
        let open = self.0.read_recursive();
        let (store, directory) = open.as_ref().ok_or_else(|| Error::Unavailable("the node is stopping".into()))?;
        work(store, directory.as_ref())
    }

    /// Saves everything and releases the directory.
    pub fn close(&self) -> Result<(), Error> {
        self.0.write().take().map_or(Ok(()), |(store, _directory)| {
            let flushed = store.flush();
            drop(store);
            Ok(flushed?)
        })
    }
}

fn no_temporary(error: std::io::Error) -> Error {
    Error::Internal(format!("cannot make a temporary file: {error}"))
}

impl Storage for Files {
    fn commit(&self, ops: Vec<Op>, durable: bool) -> Result<(), Error> {
        self.with(|store, _| Ok(store.commit(ops, durable)?))
    }

    fn get(&self, key: &[u8]) -> Result<Option<Vec<u8>>, Error> {
        self.with(|store, _| Ok(store.get(key)?))
    }

    fn scan(&self, from: &[u8], to: &[u8], visit: Visitor<'_>) -> Result<(), Error> {
        self.with(|store, _| Ok(store.scan(from, to, visit)?))
    }

    fn health(&self) -> Result<(), Error> {
        self.with(|store, _| store.failure().map_or(Ok(()), |failure| Err(failure.into())))
    }

    fn size(&self) -> u64 {
        self.with(|store, _| Ok(store.size())).unwrap_or(0)
    }

    fn shrink(&self) -> Result<(), Error> {
        self.with(|store, _| Ok(store.shrink()?))
    }

    /// A file without a name, beside the store if that is on a disk.
    fn scratch(&self) -> Result<Box<dyn Scratch>, Error> {
        let make = |directory: Option<&Directory>| {
            directory.map_or_else(tempfile::tempfile, |it| tempfile::tempfile_in(it.path()))
        };
        Ok(Box::new(self.with(|_, directory| make(directory).map_err(no_temporary))?))
    }
}

impl From<DirectoryError> for Error {
    fn from(error: DirectoryError) -> Self {
        match error {
            DirectoryError::InUse(_) => Self::InUse(error.to_string()),
            _ => Self::Internal(error.to_string()),
        }
    }
}
