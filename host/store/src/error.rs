//! What can go wrong with a store.

use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};

/// Why a store cannot be opened, read or written.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum StoreError {
    #[error("{name} is damaged or is not a drp store ({reason}); it was left as it is, so restore it from a backup")]
    Corrupt { name: String, reason: String },
    #[error("{name} has store format {found}, which this release cannot read; use the release that wrote it")]
    Version { name: String, found: u32 },
    #[error("the disk that holds {name} is full; free some space and restart the node")]
    Full { name: String },
    #[error("cannot read or write {name}: {reason}; mend the cause and restart the node")]
    Io { name: String, reason: String },
    #[error("cannot write a backup to {name}: {reason}")]
    Backup { name: String, reason: String },
    #[error("{0}")]
    Directory(String),
}

impl From<StoreError> for drp_kernel::Error {
    fn from(error: StoreError) -> Self {
        Self::Internal(error.to_string())
    }
}

/// An error that does not yet know the name of its file.
#[derive(Debug)]
pub enum Fault {
    Corrupt(String),
    Version(u32),
    Io(io::Error),
}

impl Fault {
    pub fn corrupt(reason: &str) -> Self {
        Self::Corrupt(reason.into())
    }

    pub fn named(self, name: &str) -> StoreError {
        use io::ErrorKind::{InvalidData, QuotaExceeded, StorageFull, UnexpectedEof};
        let name = name.into();
        match self {
            Self::Corrupt(reason) => StoreError::Corrupt { name, reason },
            Self::Version(found) => StoreError::Version { name, found },
            Self::Io(error) => match error.kind() {
                StorageFull | QuotaExceeded => StoreError::Full { name },
                InvalidData | UnexpectedEof => StoreError::Corrupt { name, reason: error.to_string() },
                _ => StoreError::Io { name, reason: error.to_string() },
            },
        }
    }
}

impl From<redb::BackendError> for Fault {
    fn from(error: redb::BackendError) -> Self {
        match error {
            redb::BackendError::Io(error) => Self::Io(error),
            other => Self::Io(io::Error::other(other.to_string())),
        }
    }
}

impl From<redb::Error> for Fault {
    fn from(error: redb::Error) -> Self {
        use redb::Error::{Corrupted, Io, TableDoesNotExist, TableTypeMismatch, UpgradeRequired};
        match error {
            Io(error) => Self::Io(error),
            Corrupted(reason) => Self::Corrupt(reason),
            TableDoesNotExist(_) | TableTypeMismatch(_) | UpgradeRequired(_) => Self::Corrupt(error.to_string()),
            other => Self::Io(io::Error::other(other.to_string())),
        }
    }
}

macro_rules! through_redb {
    ($($error:ident)*) => {$(
        impl From<redb::$error> for Fault {
            fn from(error: redb::$error) -> Self {
                redb::Error::from(error).into()
            }
        }
    )*};
}

through_redb!(CommitError DatabaseError SetDurabilityError StorageError TableError TransactionError);

/// Runs redb code, which trusts its pages after opening and so may panic on one damaged since.
pub(super) fn guarded<T>(work: impl FnOnce() -> Result<T, Fault>) -> Result<T, Fault> {
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|_| Err(Fault::corrupt("a page is malformed")))
}
