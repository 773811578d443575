//! The snapshot of format 1: all of the final state in canonical form, with a manifest that lets each chunk be checked
//! as it arrives.

use super::Ledger;
use crate::Domain;
use crate::codec::{Bytes, DecodeError, Reader, Wire, at_most};
use crate::limits::MAX_SNAPSHOT_BYTES;
use crate::state::State;

const VERSION: u8 = 1;

/// The bytes in every chunk but the last.
pub const CHUNK_BYTES: usize = 512 << 10;

/// The hash of each chunk.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Manifest {
    pub chunks: Vec<[u8; 32]>,
}
crate::wire!(struct Manifest { chunks });

impl Manifest {
    /// What a certificate names as its `contents`.
    pub fn hash(&self) -> [u8; 32] {
        Domain::Manifest.hash(&self.to_bytes())
    }

    pub fn matches(&self, index: usize, chunk: &[u8]) -> bool {
        self.chunks.get(index) == Some(&Domain::Chunk.hash(chunk))
    }
}

/// An encoded final state. Cheap to clone.
#[derive(Clone, Debug)]
pub struct Whole {
    bytes: Bytes,
    manifest: Manifest,
}

impl Whole {
    pub fn new(bytes: Bytes) -> Result<Self, DecodeError> {
        at_most(bytes.len(), MAX_SNAPSHOT_BYTES, "the size of a snapshot")?;
        let chunks = bytes.chunks(CHUNK_BYTES).map(|chunk| Domain::Chunk.hash(chunk)).collect();
        Ok(Self { bytes, manifest: Manifest { chunks } })
    }

    pub(crate) fn encode(ledger: &Ledger, state: &State) -> Result<Self, DecodeError> {
        let mut bytes = vec![VERSION];
        ledger.tips.write(&mut bytes);
        ledger.access.write(&mut bytes);
        ledger.since.write(&mut bytes);
        state.write(&mut bytes);
        Self::new(bytes.into())
    }

    pub(crate) fn decode(&self) -> Result<(Ledger, State), DecodeError> {
        let mut from = Reader::new(&self.bytes);
        from.version(VERSION, "the snapshot")?;
        let (tips, (access, (since, state))) = Wire::from_bytes(from.rest())?;
        Ok((Ledger { tips, access, since, unapplied: None }, state))
    }

    pub fn manifest(&self) -> &Manifest {
        &self.manifest
    }

    pub fn chunks(&self) -> std::slice::Chunks<'_, u8> {
        self.bytes.chunks(CHUNK_BYTES)
    }
}
