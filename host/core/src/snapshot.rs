//! Snapshots: the final state in canonical form, with a manifest that lets each chunk be checked as it arrives.

use std::collections::BTreeMap;

use crate::access::Access;
use crate::codec::{Bytes, DecodeError, Reader, Wire, at_most};
use crate::limits::MAX_SNAPSHOT_BYTES;
use crate::state::State;
use crate::{Domain, Ref, VertexHash};

const VERSION: u8 = 1;

/// The bytes in every chunk but the last.
pub const CHUNK_BYTES: usize = 512 << 10;

/// An author's last final `seq`, and its vertices there: one, unless it forked.
#[derive(Clone, Debug, Default)]
pub(crate) struct Tip {
    pub seq: u64,
    pub hashes: Vec<VertexHash>,
}
crate::wire!(struct Tip { seq, hashes });

/// What is final besides the cells.
#[derive(Clone, Debug)]
pub(crate) struct Ledger {
    pub tips: BTreeMap<crate::Author, Tip>,
    pub access: Access,
    /// The epoch at which an upgrade brought each later function. A vertex from before then cannot call it.
    pub since: BTreeMap<(bool, String), u64>,
}
crate::wire!(struct Ledger { tips, access, since });

impl Ledger {
    /// As a dependency such a reference is satisfied, and as an arriving vertex it is ignored.
    pub fn settles(&self, reference: &Ref) -> bool {
        reference.seq <= self.seq(&reference.author)
    }

    /// An author's last final `seq`, or 0.
    pub fn seq(&self, author: &crate::Author) -> u64 {
        self.tips.get(author).map_or(0, |tip| tip.seq)
    }

    /// Whether it can have grown out of `earlier` by `vertices` more. Chains only grow, and a final tip never changes.
    pub fn follows(&self, earlier: &Self, vertices: u64) -> bool {
        let kept = earlier.tips.iter().all(|(author, old)| {
            self.tips
                .get(author)
                .is_some_and(|new| new.seq > old.seq || (new.seq, &new.hashes) == (old.seq, &old.hashes))
        });
        let grown = self.tips.iter().map(|(author, tip)| u128::from(tip.seq.saturating_sub(earlier.seq(author))));
        kept && grown.sum::<u128>() <= vertices.into()
    }
}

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
pub struct Snapshot {
    bytes: Bytes,
    manifest: Manifest,
}

impl Snapshot {
    pub fn new(bytes: Bytes) -> Result<Self, DecodeError> {
        at_most(bytes.len(), MAX_SNAPSHOT_BYTES, "the size of a snapshot")?;
        let chunks = bytes.chunks(CHUNK_BYTES).map(|chunk| Domain::Chunk.hash(chunk)).collect();
        Ok(Self { bytes, manifest: Manifest { chunks } })
    }

    pub(crate) fn encode(ledger: &Ledger, state: &State) -> Result<Self, DecodeError> {
        let mut bytes = vec![VERSION];
        ledger.write(&mut bytes);
        state.write(&mut bytes);
        Self::new(bytes.into())
    }

    pub(crate) fn decode(&self) -> Result<(Ledger, State), DecodeError> {
        let mut from = Reader::new(&self.bytes);
        from.version(VERSION, "the snapshot")?;
        Wire::from_bytes(from.rest())
    }

    pub fn manifest(&self) -> &Manifest {
        &self.manifest
    }

    pub fn chunks(&self) -> std::slice::Chunks<'_, u8> {
        self.bytes.chunks(CHUNK_BYTES)
    }
}
