//! What an object stores, as records that any ordered key-value store can hold.

use std::collections::BTreeMap;

use drp_core::codec::Bytes;

/// The name of one of an object's records.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Record {
    Genesis,
    /// The certificates in use, and where the kept history starts.
    Chain,
    /// A compressed chunk of the latest snapshot.
    Snapshot(u64),
    /// A pack of the vertices admitted during an epoch, by epoch and index. An epoch's first packs are what the snapshot
    /// before it left over.
    Log(u64, u64),
    Checkpoint,
    /// This keeper's promises.
    Ballot,
    /// Evidence, and this node's writes that were shut out.
    Disputes,
    /// An epoch's certificate. Only an archive keeps them all.
    Certificate(u64),
    /// On an archive node, a page of the final log.
    Final(u64),
    /// This node's latest void writes. The first release also kept the end of the final log here.
    OwnVoid,
    /// On other nodes, a short page of the end of the final log.
    Recent(u64),
    /// Each author's void writes, and this node's own that ended outside the log.
    Outcomes,
    /// This node's vertices that a final revocation made void.
    Aside,
    /// The epochs that this node took on the keepers' word.
    Trusted,
    /// When signals were lately refused.
    Refusals,
    /// The earlier epochs that are kept.
    Past,
    /// The snapshot of such an epoch, in format 1.
    PastSnapshot(u64),
    /// What this node can undo.
    Undo,
}

impl Record {
    /// Keys sort like the records.
    pub fn key(self) -> [u8; 17] {
        let (kind, major, minor) = match self {
            Self::Genesis => (0, 0, 0),
            Self::Chain => (1, 0, 0),
            Self::Snapshot(index) => (2, index, 0),
            Self::Log(epoch, index) => (3, epoch, index),
            Self::Checkpoint => (4, 0, 0),
            Self::Ballot => (5, 0, 0),
            Self::Disputes => (6, 0, 0),
            Self::Certificate(epoch) => (7, epoch, 0),
            Self::Final(page) => (8, page, 0),
            Self::OwnVoid => (9, 0, 0),
            Self::Recent(page) => (9, 1, page),
            Self::Outcomes => (10, 0, 0),
            Self::Aside => (11, 0, 0),
            Self::Trusted => (12, 0, 0),
            Self::Refusals => (13, 0, 0),
            Self::Past => (14, 0, 0),
            Self::PastSnapshot(epoch) => (15, epoch, 0),
            Self::Undo => (16, 0, 0),
        };
        let mut key = [kind; 17];
        key[1..9].copy_from_slice(&major.to_be_bytes());
        key[9..].copy_from_slice(&minor.to_be_bytes());
        key
    }
}

/// A change to an object's records.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Write {
    Put(Record, Bytes),
    /// From the first up to, but not including, the second.
    Delete(Record, Record),
}

/// Storage that could not be read, or that holds something else than was written.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct RecordError(pub String);

/// Records in memory, for simulations and for checking bundles.
#[derive(Clone, Debug, Default)]
pub struct MemoryRecords(BTreeMap<Record, Bytes>);

impl MemoryRecords {
    pub fn get(&self, record: Record) -> Option<Bytes> {
        self.0.get(&record).cloned()
    }

    pub fn apply(&mut self, writes: impl IntoIterator<Item = Write>) {
        for write in writes {
            match write {
                Write::Put(record, bytes) => drop(self.0.insert(record, bytes)),
                Write::Delete(from, to) => self.0.extract_if(from..to, |_, _| true).for_each(drop),
            }
        }
    }

    /// The bytes stored.
    pub fn size(&self) -> usize {
        self.0.values().map(|bytes| bytes.len()).sum()
    }
}
