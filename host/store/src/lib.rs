//! An ordered map of bytes to bytes, with atomic commits, in one file or in memory. It has no threads or clock.
//!
//! The file is a header, a fixed journal and a redb database. A durable commit is synced to the journal. Commits reach
//! redb, without a sync, by the next read. A checkpoint syncs redb and empties the journal.

mod engine;
mod error;
mod journal;
mod pages;

use std::time::Duration;

use drp_kernel::platform::Op;

pub use self::engine::{Engine, Reach};
pub use self::error::{Fault, StoreError};

/// How soon after a write its checkpoint is due.
pub const CHECKPOINT_DELAY: Duration = Duration::from_secs(1);
/// redb reuses the space of replaced values only after a checkpoint, so this much writing brings one forward.
pub const CHECKPOINT_BYTES: usize = 16 << 20;

/// The bytes that count towards a checkpoint.
pub fn size_of(ops: &[Op]) -> usize {
    ops.iter().map(parts).map(|(_, first, second)| first.len() + second.len()).sum()
}

/// The tag and the two fields of a change's journal entry.
fn parts(op: &Op) -> (u8, &[u8], &[u8]) {
    match op {
        Op::Put(key, value) => (0, key, value),
        Op::Delete(key) => (1, key, &[]),
        Op::DeleteRange(from, to) => (2, from, to),
    }
}
