//! The data directory: its lock, its private files and the node's two secrets.

use std::fs::{File, TryLockError};
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};

use cap_std::fs::{Dir, DirBuilder, OpenOptions};
#[cfg(unix)]
use cap_std::fs::{DirBuilderExt, OpenOptionsExt};
use drp_core::{hex, unhex};
use parking_lot::Mutex;

/// The name of the store's file.
pub const DATABASE: &str = "store.db";
const AUTHOR_KEY: &str = "author.key";
const NETWORK_KEY: &str = "network.key";
const LOCK: &str = "lock";
const CACHE: &str = "cache";
const KEY_FORMAT: &str = "drp-secret-1";
const MAX_FILE_BYTES: u64 = 16 << 20;

/// Why the data directory or a file in it cannot be used.
#[derive(Debug, thiserror::Error)]
pub enum DirectoryError {
    #[error("{0} is in use by another process; stop that node or choose another directory")]
    InUse(PathBuf),
    #[error("cannot use {path}: {error}")]
    Io { path: PathBuf, error: io::Error },
    #[error("{0} is not an intact key in the `{KEY_FORMAT}` format and was left as it is; restore it from a backup")]
    CorruptKey(PathBuf),
    #[error("{0} is open to other users; run `chmod 600` on it")]
    ExposedKey(PathBuf),
    #[error("{0} is missing although the directory holds a store; restore the key, or use a new directory")]
    MissingKey(PathBuf),
}

/// A data directory that this process holds until the value is dropped or the process ends.
#[derive(Debug)]
pub struct Directory {
    dir: Dir,
    path: PathBuf,
    /// Writers of one name share a temporary file.
    writing: Mutex<()>,
    lock: File,
}

impl Drop for Directory {
    fn drop(&mut self) {
        // Closing is not enough while a child that another thread is starting shares the file. It is the fallback.
        let _ = self.lock.unlock();
    }
}

impl Directory {
    /// Opens and locks `path`, creating it for its owner alone if it is missing.
    pub fn open(path: &Path) -> Result<Self, DirectoryError> {
        let failed = |error| DirectoryError::Io { path: path.into(), error };
        let mut builder = std::fs::DirBuilder::new();
        #[cfg(unix)]
        std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
        let existed = path.is_dir();
        if path.is_file() {
            return Err(failed(io::ErrorKind::NotADirectory.into()));
        }
        builder.recursive(true).create(path).map_err(failed)?;
        let dir = Dir::open_ambient_dir(path, cap_std::ambient_authority()).map_err(failed)?;
        if !existed {
            dir.open_parent_dir(cap_std::ambient_authority()).and_then(|parent| sync(&parent)).map_err(failed)?;
        }
        let lock = dir.open_with(LOCK, private().create(true)).map_err(failed)?.into_std();
        match lock.try_lock() {
            Ok(()) => Ok(Self { dir, path: path.into(), writing: Mutex::new(()), lock }),
            Err(TryLockError::WouldBlock) => Err(DirectoryError::InUse(path.into())),
            Err(TryLockError::Error(error)) => Err(failed(error)),
        }
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The key that signs vertices. Ask for it before the store is first opened.
    pub fn author_secret(&self) -> Result<[u8; 32], DirectoryError> {
        match self.read_secret(AUTHOR_KEY)? {
            Some(secret) => Ok(secret),
            None if self.holds(DATABASE)? => Err(DirectoryError::MissingKey(self.path.join(AUTHOR_KEY))),
            None => self.make_secret(AUTHOR_KEY),
        }
    }

    /// Whether it holds a key, which may have signed.
    pub fn has_key(&self) -> Result<bool, DirectoryError> {
        self.holds(AUTHOR_KEY)
    }

    /// The key that names this node to its peers. No data depends on it, so a missing one is made anew.
    pub fn network_secret(&self) -> Result<[u8; 32], DirectoryError> {
        self.read_secret(NETWORK_KEY)?.map_or_else(|| self.make_secret(NETWORK_KEY), Ok)
    }

    /// The folder for files that can be made again.
    pub fn cache(&self) -> Result<Dir, DirectoryError> {
        let mut builder = DirBuilder::new();
        #[cfg(unix)]
        builder.mode(0o700);
        self.dir.create_dir_with(CACHE, builder.recursive(true)).map_err(self.failed(CACHE))?;
        self.dir.open_dir(CACHE).map_err(self.failed(CACHE))
    }

    /// The bytes of a file of at most 16 MiB, if it exists.
    pub fn read(&self, name: &str) -> Result<Option<Vec<u8>>, DirectoryError> {
        if !self.holds(name)? {
            return Ok(None);
        }
        let mut bytes = Vec::new();
        let read = self.dir.open(name).and_then(|file| file.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes));
        if read.map_err(self.failed(name))? as u64 > MAX_FILE_BYTES {
            return Err(self.failed(name)(io::ErrorKind::FileTooLarge.into()));
        }
        Ok(Some(bytes))
    }

    /// Replaces a private file. After a crash it holds either the old bytes or the new.
    pub fn write(&self, name: &str, bytes: &[u8]) -> Result<(), DirectoryError> {
        self.create(name, |mut file| file.write_all(bytes).map_err(self.failed(name)))
    }

    /// Removes a file, if it exists.
    pub fn remove(&self, name: &str) -> Result<(), DirectoryError> {
        match self.dir.remove_file(name) {
            Err(error) if error.kind() != io::ErrorKind::NotFound => Err(self.failed(name)(error)),
            _ => Ok(()),
        }
    }

    /// Gives `name` to a new private file once `fill` has completed it.
    pub(crate) fn create<E: From<DirectoryError>>(
        &self,
        name: &str,
        fill: impl FnOnce(File) -> Result<(), E>,
    ) -> Result<(), E> {
        let _writing = self.writing.lock();
        let temporary = format!("{name}.new");
        self.remove(&temporary)?;
        let file = self.dir.open_with(&temporary, private().create_new(true)).map_err(self.failed(name))?.into_std();
        let result = fill(file.try_clone().map_err(self.failed(name))?).and_then(|()| {
            let renamed = file.sync_all().and_then(|()| self.dir.rename(&temporary, &self.dir, name));
            Ok(renamed.and_then(|()| sync(&self.dir)).map_err(self.failed(name))?)
        });
        if result.is_err() {
            // The first error is the one worth reporting, and the next attempt clears a leftover.
            let _ = self.remove(&temporary);
        }
        result
    }

    pub(crate) fn open_file(&self, name: &str) -> Result<File, DirectoryError> {
        Ok(self.dir.open_with(name, &private()).map_err(self.failed(name))?.into_std())
    }

    /// A dangling link counts, so that it is reported and not replaced.
    pub(crate) fn holds(&self, name: &str) -> Result<bool, DirectoryError> {
        match self.dir.symlink_metadata(name) {
            Ok(_) => Ok(true),
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(false),
            Err(error) => Err(self.failed(name)(error)),
        }
    }

    fn read_secret(&self, name: &str) -> Result<Option<[u8; 32]>, DirectoryError> {
        let Some(bytes) = self.read(name)? else { return Ok(None) };
        let secret = parse_secret(&bytes).ok_or_else(|| DirectoryError::CorruptKey(self.path.join(name)))?;
        #[cfg(unix)]
        if cap_std::fs::MetadataExt::mode(&self.dir.metadata(name).map_err(self.failed(name))?) & 0o077 != 0 {
            return Err(DirectoryError::ExposedKey(self.path.join(name)));
        }
        Ok(Some(secret))
    }

    fn make_secret(&self, name: &str) -> Result<[u8; 32], DirectoryError> {
        let mut secret = [0; 32];
        getrandom::fill(&mut secret).map_err(|error| self.failed(name)(io::Error::other(error.to_string())))?;
        self.write(name, format!("{KEY_FORMAT} {} {}\n", hex(&secret), hex(&check(&secret))).as_bytes())?;
        Ok(secret)
    }

    fn failed(&self, name: &str) -> impl Fn(io::Error) -> DirectoryError {
        move |error| DirectoryError::Io { path: self.path.join(name), error }
    }
}

fn parse_secret(bytes: &[u8]) -> Option<[u8; 32]> {
    let words: Vec<_> = str::from_utf8(bytes).ok()?.trim_start_matches('\u{feff}').split_whitespace().collect();
    let [KEY_FORMAT, secret, sum] = words[..] else { return None };
    unhex(secret).filter(|secret| unhex(sum) == Some(check(secret)))
}

/// Any 32 bytes are a valid key, so without this a changed digit would be a new identity.
fn check(secret: &[u8; 32]) -> [u8; 4] {
    let [a, b, c, d, ..] = blake3::derive_key("drp/1 key file check", secret);
    [a, b, c, d]
}

fn private() -> OpenOptions {
    let mut options = OpenOptions::new();
    options.read(true).write(true);
    #[cfg(unix)]
    options.mode(0o600);
    options
}

fn sync(dir: &Dir) -> io::Result<()> {
    // Only Unix can sync a directory, and the handle inside `Dir` is not open for reading.
    if cfg!(unix) { dir.open(".")?.sync_all() } else { Ok(()) }
}
