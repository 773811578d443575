//! What a node reports. Each type serialises to the JSON that the HTTP API gives.

mod cell;
mod delta;
mod entry;
mod proof;

use std::collections::BTreeSet;

use drp_core::{BlobId, CertificateHash, StateHash};
use drp_protocol::End;
use serde::Serialize;
use serde_json::Value;

pub use self::cell::{Cell, Cells, Item};
pub(crate) use self::delta::changes;
pub use self::delta::{Change, Content, Update};
pub use self::entry::{Called, Emitted, Entry, Log, Origin, Signalled};
pub use self::proof::{Fact, Proof, Proven};
use crate::{AccessMode, Author, BlueprintId, Limits, ObjectId, VertexHash};

#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct BlueprintSummary {
    pub blueprint: BlueprintId,
    /// Set for a standard blueprint.
    pub name: Option<&'static str>,
    /// What it has been named on this node.
    pub local_names: Vec<String>,
    pub size: u64,
}

#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct BlueprintInfo {
    #[serde(flatten)]
    pub summary: BlueprintSummary,
    pub abi: Value,
}

#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct ObjectSummary {
    pub object: ObjectId,
    pub name: Option<String>,
    pub blueprint: BlueprintId,
    pub subscribed: bool,
    pub vertices: u64,
    pub epoch: u64,
}

#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct ObjectInfo {
    pub object: ObjectId,
    pub name: Option<String>,
    pub blueprint: BlueprintId,
    /// None while the object is paused.
    pub state_hash: Option<StateHash>,
    pub heads: BTreeSet<VertexHash>,
    /// Those that are not final, and on an archive node the final ones too.
    pub vertices: u64,
    pub epoch: u64,
    pub access: AccessMode,
    pub creator: Author,
    pub owner: Author,
    pub keepers: Vec<Author>,
    pub format: drp_core::Format,
    pub limits: Limits,
    /// The object whose state it started with, as its creator says.
    pub forked_from: Option<ObjectId>,
    pub subscribed: bool,
    /// Vertices that wait for a dependency.
    pub pending: usize,
    #[serde(rename = "final")]
    pub final_vertices: u64,
    pub peers: usize,
    /// The fault of this machine that stops execution.
    pub paused: Option<String>,
    pub alarms: Vec<String>,
    pub forks: Vec<Fork>,
    /// This node's writes that a fork shut out.
    pub shut_out: usize,
    /// Certified signals that are not acknowledged yet.
    pub outbox: usize,
    /// The first and last of each stretch of epochs that this node took on the keepers' word, and did not recompute.
    pub trusted: Vec<(u64, u64)>,
}

#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct BlobSummary {
    pub blob: BlobId,
    pub size: u64,
    /// How many of those bytes this node has.
    pub stored: u64,
}

/// Two vertices signed with one author and `seq`.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Fork {
    pub author: Author,
    pub seq: u64,
    pub vertices: [VertexHash; 2],
}

#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Members {
    pub owner: Author,
    pub members: Vec<Member>,
}

#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Member {
    pub who: Author,
    pub roles: Vec<String>,
}

/// A query's value.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Answer {
    pub result: Value,
    /// Two answers with one version read the same state. A write can name it as its base, and a query can read it again.
    pub version: String,
}

/// One version of an object, and which others this node has.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Versions {
    pub version: String,
    /// The time that its last vertex claims. None for a snapshot.
    pub time: Option<u64>,
    pub epoch: u64,
    /// How many vertices it has beyond that epoch's snapshot.
    pub count: u32,
    /// The highest count in that epoch.
    pub vertices: usize,
    /// The first and the last of each run of epochs that can be read.
    pub kept: Vec<(u64, u64)>,
}

/// What one session of a member is doing.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Present {
    pub author: Author,
    pub session: String,
    /// Whether it is one of this node's.
    pub own: bool,
    /// Null once it has left.
    pub data: Value,
}

impl Present {
    pub(crate) fn new(presence: &drp_protocol::Presence, own: Author) -> Self {
        let data = presence.data.as_ref().and_then(|data| serde_json::from_str(data).ok()).unwrap_or_default();
        Self { author: presence.author, session: presence.session.clone(), own: presence.author == own, data }
    }
}

/// A batch that is durable. It can still become void, until a certificate makes it final.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Batched {
    pub results: Vec<Value>,
    pub vertex: VertexHash,
    /// For a write with a base, its number among this node's. An [`Update`] with that `seq` or a later one includes it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub seq: Option<u64>,
    #[serde(rename = "final")]
    pub is_final: bool,
}

/// The same for one call.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Updated {
    pub result: Value,
    pub vertex: VertexHash,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub seq: Option<u64>,
    #[serde(rename = "final")]
    pub is_final: bool,
}

impl From<Batched> for Updated {
    fn from(Batched { mut results, vertex, seq, is_final }: Batched) -> Self {
        Self { result: results.pop().unwrap_or_default(), vertex, seq, is_final }
    }
}

#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Merged {
    pub vertices: Vec<VertexHash>,
    /// The cells that changed something here.
    pub joined: usize,
    pub skipped: Vec<Skipped>,
    #[serde(rename = "final")]
    pub is_final: bool,
}

/// A cell that could not be joined.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Skipped {
    pub path: Vec<String>,
    pub reason: String,
}

#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Resent {
    pub vertices: Vec<VertexHash>,
    pub failed: Vec<Unsent>,
    #[serde(rename = "final")]
    pub is_final: bool,
}

/// A shut-out write that fails on the present state, or that may not be missing.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Unsent {
    pub vertex: VertexHash,
    pub reason: String,
}

#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Certificate {
    pub epoch: u64,
    pub hash: CertificateHash,
    pub state_root: StateHash,
    pub signers: Vec<Author>,
    /// For the next epoch.
    pub keepers: Vec<Author>,
    pub blueprint: BlueprintId,
    /// The vertices that are final up to and including this epoch.
    pub vertices: u64,
    /// Whether this node took it on the keepers' word, and did not recompute it.
    pub trusted: bool,
}

impl Certificate {
    pub(crate) fn new(certificate: &drp_core::Certificate, trusted: &[(u64, u64)]) -> Self {
        let statement = &certificate.statement;
        Self {
            epoch: statement.epoch,
            hash: statement.hash(),
            state_root: statement.root,
            signers: certificate.signatures.signers().collect(),
            keepers: statement.keepers.clone(),
            blueprint: statement.blueprint,
            vertices: statement.vertices,
            trusted: trusted.iter().any(|(first, last)| (*first..=*last).contains(&statement.epoch)),
        }
    }
}

/// What [`verify`](crate::verify) found in a sound bundle.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Verified {
    pub object: ObjectId,
    pub blueprint: BlueprintId,
    pub state_hash: StateHash,
    pub epoch: u64,
    /// The vertices whose signatures were checked, and that were executed.
    pub vertices: u64,
    /// The certificates whose state root was recomputed.
    pub replayed: u64,
    /// The certificates that rest on their signatures alone, as the history before them is absent.
    pub trusted: u64,
    /// Forks and conflicting certificates.
    pub evidence: Vec<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum TaskKind {
    Sync,
    Import,
    Compile,
    Fork,
    Blob,
}

/// Something long that is running.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Task {
    pub kind: TaskKind,
    /// An object's id, or the hash of a blueprint or a blob.
    pub subject: String,
    pub done: u64,
    pub total: Option<u64>,
}

/// Something that happened to an object.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[serde(tag = "type", rename_all = "lowercase")]
#[non_exhaustive]
pub enum Event {
    /// The graph or the state changed. A burst of changes may make one event.
    Changed { heads: usize, vertices: u64, epoch: u64 },
    /// A vertex became void, or arrived void. `own` marks this node's writes.
    Void { vertex: VertexHash, author: Author, own: bool, reason: String },
    /// A void vertex stands again.
    Applied { vertex: VertexHash, author: Author, own: bool },
    /// The blueprint called `emit`.
    Event { vertex: VertexHash, name: String, data: String },
    /// A certificate was accepted.
    Final { epoch: u64 },
    /// These writes of this node are over, with a `status` of `applied`, `void` or `unknown`. Each write is named once,
    /// and again if a keeper that was away later tells the fate of an unknown one.
    Ended { status: &'static str, vertices: Vec<VertexHash> },
    /// A session has come, changed its data or left.
    Presence(Present),
    /// The blueprint logged or printed.
    Log { text: String },
    /// Something needs the operator.
    Alarm { message: String },
    /// The listener fell behind, and events were dropped.
    Lagged,
}

impl Event {
    pub(crate) fn ended(end: End, vertices: &[VertexHash]) -> Self {
        let status = match end {
            End::Applied => "applied",
            End::Void => "void",
            End::Unknown => "unknown",
        };
        Self::Ended { status, vertices: vertices.into() }
    }
    pub(crate) fn changed(object: &drp_protocol::Object) -> Self {
        let replica = object.replica();
        Self::Changed { heads: replica.heads().len(), vertices: object.vertex_count(), epoch: replica.trust().epoch }
    }
}
