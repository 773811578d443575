//! The limits that every replica must agree on.

use crate::codec::{DecodeError, ensure};

/// The bytes of a component.
pub const MAX_BLUEPRINT_BYTES: usize = 64 << 20;
/// The encoded arguments of `create`.
pub const MAX_CREATE_BYTES: usize = 64 << 10;
/// The canonical encoding of a vertex.
pub const MAX_VERTEX_BYTES: usize = 4 << 20;
/// The dependencies of a vertex, besides its author's previous vertex.
pub const MAX_DEPS: usize = 128;
/// The calls in a vertex.
pub const MAX_CALLS: usize = 10_000;
/// An author's vertices in one object.
pub const MAX_SEQ: u64 = 1 << 39;
/// The grants that one vertex acts under.
pub const MAX_GRANTS: usize = 32;
/// The bytes of a role's name.
pub const MAX_ROLE_BYTES: usize = 64;
/// The keepers of an object.
pub const MAX_KEEPERS: usize = 64;
/// The heads that a cut names.
pub const MAX_CUT: usize = 512;
/// The bytes of an encoded snapshot in format 1.
pub const MAX_SNAPSHOT_BYTES: usize = 1 << 30;
/// The bytes of one encoded cell in a snapshot in format 2.
pub const MAX_CELL_BYTES: usize = 1 << 30;
/// The segments in a path.
pub const MAX_PATH_SEGMENTS: usize = 160;
/// The bytes of a path, with one more for each segment.
pub const MAX_PATH_BYTES: usize = 8 << 10;
/// The bytes of a stored value or of a pin.
pub const MAX_VALUE_BYTES: usize = 1 << 20;
/// The bytes that one host call or one function may return.
pub const MAX_REPLY_BYTES: usize = 64 << 20;
/// The bytes of the events of one vertex.
pub const MAX_EVENT_BYTES: usize = 256 << 10;
/// The bytes that one run may log.
pub const MAX_LOG_BYTES: usize = 16 << 10;
/// The bytes of a signal's function name and arguments.
pub const MAX_SIGNAL_BYTES: usize = 64 << 10;
/// The characters of the reason that goes back with a refused certified signal. The rest is cut.
pub const MAX_REFUSAL_CHARS: usize = 1024;
/// The immediate signals that one write may cause, at every depth together.
pub const MAX_SIGNALS: usize = 64;
/// The length of a chain of immediate signals.
pub const MAX_SIGNAL_DEPTH: usize = 8;

/// What one vertex or query may use. Every node draws the same line, since the genesis or a certificate names it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Limits {
    /// About one unit for each WebAssembly instruction. Host calls cost in proportion to their work.
    pub fuel: u64,
    /// Bytes of linear memory, over all of an instance's memories.
    pub memory: u64,
    /// Call depth. A frame with many locals counts as several.
    pub depth: u32,
}
crate::wire!(struct Limits { fuel, memory, depth });

impl Limits {
    /// The most that a genesis may ask for.
    pub const MAX: Self = Self { fuel: 10_000_000_000, memory: 1 << 30, depth: 65_536 };

    /// Fails unless every limit is positive and within [`Limits::MAX`].
    pub fn check(&self) -> Result<(), DecodeError> {
        ensure((1..=Self::MAX.fuel).contains(&self.fuel), "the fuel limit must be from 1 to 10,000,000,000")?;
        ensure((1..=Self::MAX.memory).contains(&self.memory), "the memory limit must be from 1 byte to 1 GiB")?;
        ensure((1..=Self::MAX.depth).contains(&self.depth), "the depth limit must be from 1 to 65,536")
    }
}

impl Default for Limits {
    fn default() -> Self {
        Self { fuel: 500_000_000, memory: 128 << 20, depth: 16_384 }
    }
}
