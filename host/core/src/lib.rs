//! The hash graph, order, state and access rules of Distributed Real-time Programs.
//!
//! This crate decides what every replica computes. It does no I/O, reads no clock and runs no WebAssembly: a
//! [`Replica`] is given vertices as [`Pack`]s, the time as an argument, and its blueprint as a
//! [`Program`](program::Program).

pub mod abi;
mod access;
mod certificate;
pub mod codec;
pub mod compress;
mod evidence;
mod exec;
mod format;
pub mod fuel;
mod genesis;
mod graph;
mod id;
mod key;
pub mod limits;
mod machine;
mod mail;
mod order;
pub mod pack;
mod paged;
pub mod pages;
mod pending;
pub mod program;
mod proof;
mod replica;
mod rng;
mod snapshot;
mod state;
mod undo;
mod version;
mod vertex;

pub use access::{Role, SENDER_ROLE};
pub use certificate::{
    Certificate, CertificateError, Lineage, MAX_LINEAGE, Signatures, Statement, Trust, ballot_digest, quorum,
};
pub use evidence::{Evidence, MAX_EVIDENCE, Offender};
pub use format::{Format, Terms};
pub use genesis::{AccessMode, Genesis, Parent};
pub use id::{
    Author, BlobId, BlueprintId, CertificateHash, Domain, Identity, ObjectId, PageHash, ParseIdError, Signature,
    StateHash, VertexHash, hex, unhex,
};
pub use key::Key;
pub use machine::{Outcome, Work};
pub use mail::{Letter, Mail};
pub use pack::{Invalid, Pack};
pub use pending::{MAX_PENDING, MAX_PENDING_PER_SOURCE, Source};
pub use proof::{Absence, Ancestry, Claim, Proof};
pub use replica::{
    Answer, Base, Delivery, Ended, Ending, Error, FinalityError, Frozen, Library, LogEntry, Lookup, Merged, Notice,
    Objects, Pinning, Queried, Reading, Receipt, Replica, Shortcuts, ShutOut, TextTrail, Written, transact,
    transact_with,
};
pub use rng::Rng;
pub use snapshot::{CHUNK_BYTES, Manifest, Settled, Snapshot, Whole};
pub use state::trail::Splice;
pub use state::{Contents, Touched};
pub use undo::History;
pub use version::{ParseVersionError, Version};
pub use vertex::{Action, Body, Call, Origin, Ref, Sent, Signed, Vertex};
