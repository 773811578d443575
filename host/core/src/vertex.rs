//! Vertices: the signed operations that an object is made of.

use std::ops::Deref;
use std::sync::Arc;

use crate::codec::{Bytes, DecodeError, Reader, Short, Wire, at_most, ensure};
use crate::genesis::check_keepers;
use crate::limits::{MAX_CALLS, MAX_DEPS, MAX_GRANTS, MAX_SEQ, MAX_SIGNALS, MAX_VERTEX_BYTES};
use crate::{Author, BlueprintId, Domain, Format, Key, ObjectId, Proof, Role, Signature, Terms, VertexHash, exec};

/// Names a vertex. The author and `seq` say whether it is settled, even after it has been compacted away.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Ref {
    pub author: Author,
    pub seq: u64,
    pub hash: VertexHash,
}
crate::wire!(struct Ref { author, seq, hash });

/// One function call.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Call {
    pub function: Arc<str>,
    /// In canonical form.
    pub args: Short,
    pub pins: Short,
}
crate::wire!(struct Call { function, args, pins });

impl Call {
    /// A call to make. Running it on its author's node fills in the pins.
    pub fn new(function: impl Into<Arc<str>>, args: impl AsRef<[u8]>) -> Self {
        Self { function: function.into(), args: Short::from_slice(args.as_ref()), pins: Short::new() }
    }
}

/// The vertex that sent an immediate signal, as the signal's author claims it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Origin {
    pub object: ObjectId,
    pub blueprint: BlueprintId,
    pub vertex: Ref,
    /// That vertex's dependencies in its own object.
    pub deps: Vec<Ref>,
}
crate::wire!(struct Origin { object, blueprint, vertex, deps });

/// An immediate signal that a vertex sent, with the receiver's heads at that moment.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Sent {
    pub object: ObjectId,
    pub heads: Vec<Ref>,
}
crate::wire!(struct Sent { object, heads });

/// What a vertex does. Access and data never share a vertex.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Action {
    /// Updates, atomic together.
    Calls(Vec<Call>),
    /// Nothing. It gathers heads when there are more than one vertex can name.
    Link,
    /// `after` names the latest revocation of this role by each revoker that the author had seen.
    Grant { who: Author, role: Role, after: Vec<Ref> },
    /// `seen` names the last vertices by `who` that the author had seen.
    Revoke { who: Author, role: Role, seen: Vec<Ref> },
    /// Gives up the one grant that the vertex acts under.
    Leave,
    /// Gives up ownership to an heir.
    Transfer(Author),
    /// Takes effect at the snapshot that makes it final.
    Keepers(Vec<Author>),
    /// Takes effect at the snapshot that makes it final.
    Upgrade(BlueprintId),
    /// Encoded cells of an outside replica, to join.
    Merge(Vec<(Key, Bytes)>),
    /// The receiving half of an immediate signal.
    Signal(Box<(Call, Origin)>),
    /// A certified signal, or the receipt for some.
    Deliver(Box<Proof>),
    /// Takes effect at the snapshot that makes it final.
    Terms(Terms),
}
crate::wire!(enum Action {
    0 => Calls(calls), 1 => Link, 2 => Grant { who, role, after }, 3 => Revoke { who, role, seen }, 4 => Leave,
    5 => Transfer(heir), 6 => Keepers(keepers), 7 => Upgrade(blueprint), 8 => Merge(cells), 9 => Signal(signal),
    10 => Deliver(proof), 11 => Terms(terms),
});

impl Action {
    /// The calls that the author made.
    pub fn calls(&self) -> &[Call] {
        match self {
            Self::Calls(calls) => calls,
            Self::Signal(signal) => std::slice::from_ref(&signal.0),
            _ => &[],
        }
    }

    pub(crate) fn calls_mut(&mut self) -> &mut [Call] {
        match self {
            Self::Calls(calls) => calls,
            Self::Signal(signal) => std::slice::from_mut(&mut signal.0),
            _ => &mut [],
        }
    }

    /// The latest format that a reader must know.
    pub fn format(&self) -> Format {
        match self {
            Self::Deliver(proof) => proof.lineage.format(),
            Self::Terms(terms) => terms.format,
            _ => Format::One,
        }
    }

    /// Whether it changes who holds a role.
    pub fn governs(&self) -> bool {
        matches!(self, Self::Grant { .. } | Self::Revoke { .. } | Self::Leave | Self::Transfer(_))
    }

    /// Whether a node writes it by itself, so that nobody was promised anything about it.
    pub fn is_automatic(&self) -> bool {
        matches!(self, Self::Link | Self::Deliver(_))
    }

    fn references(&self) -> &[Ref] {
        match self {
            Self::Grant { after: named, .. } | Self::Revoke { seen: named, .. } => named,
            _ => &[],
        }
    }
}

/// All that a vertex's hash covers.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Body {
    pub object: ObjectId,
    pub author: Author,
    /// Counts the author's vertices from 1.
    pub seq: u64,
    /// The author's vertex at `seq - 1`.
    pub previous: Option<VertexHash>,
    /// The other heads that the author had, in ascending order.
    pub deps: Vec<Ref>,
    /// Claimed, in milliseconds since 1970. It only orders concurrent vertices.
    pub time: u64,
    /// The last snapshot that the author knew.
    pub epoch: u64,
    /// The grants that the author acts under. The genesis is the creator's, with `seq` 0 and the object's id as hash.
    pub grants: Vec<Ref>,
    pub action: Action,
    pub sent: Vec<Sent>,
}
crate::wire!(struct Body { object, author, seq, previous, deps, time, epoch, grants, action, sent });

impl Body {
    pub fn previous_ref(&self) -> Option<Ref> {
        self.previous.map(|hash| Ref { author: self.author, seq: self.seq - 1, hash })
    }

    /// Every vertex that must be held or settled before this one is admitted.
    pub fn references(&self) -> impl Iterator<Item = Ref> {
        let named = self.deps.iter().chain(&self.grants).chain(self.action.references());
        self.previous_ref().into_iter().chain(named.copied())
    }

    fn check(&self) -> Result<(), DecodeError> {
        ensure((1..MAX_SEQ).contains(&self.seq), "a vertex's seq is out of range")?;
        ensure(self.previous.is_some() == (self.seq > 1), "a vertex does not follow its author's previous one")?;
        at_most(self.deps.len(), MAX_DEPS, "the number of dependencies")?;
        at_most(self.action.references().len(), MAX_DEPS, "the number of vertices that a grant or revocation names")?;
        at_most(self.grants.len(), MAX_GRANTS, "the number of grants")?;
        at_most(self.sent.len(), MAX_SIGNALS, "the number of immediate signals")?;
        at_most(self.action.calls().len(), MAX_CALLS, "the number of calls in a vertex")?;
        ensure(self.deps.is_sorted_by(|a, b| a < b), "dependencies are repeated or out of order")?;
        self.action.calls().iter().try_for_each(|call| exec::pins::check(&call.pins))?;
        match &self.action {
            Action::Calls(calls) => ensure(!calls.is_empty(), "a batch needs at least one call"),
            Action::Grant { role, .. } | Action::Revoke { role, .. } => {
                ensure(role.level() > 0, "ownership is transferred, not granted or revoked")
            }
            Action::Leave | Action::Transfer(_) => ensure(self.grants.len() == 1, "a resignation names one grant"),
            Action::Keepers(keepers) => {
                ensure(!keepers.is_empty(), "an object cannot give up all of its keepers").and(check_keepers(keepers))
            }
            Action::Terms(terms) => terms.check(),
            Action::Merge(cells) => ensure(!cells.iter().any(|(key, _)| key.is_system()), "a merge names a host cell"),
            _ => Ok(()),
        }
    }
}

/// A well-formed body with its hash.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Vertex {
    body: Body,
    hash: VertexHash,
    size: u32,
}

impl Vertex {
    pub fn new(body: Body) -> Result<Self, DecodeError> {
        body.check()?;
        let mut bytes = Vec::with_capacity(200 + 72 * body.deps.len() + 56 * body.action.calls().len());
        body.write(&mut bytes);
        at_most(bytes.len(), MAX_VERTEX_BYTES, "the size of a vertex")?;
        Ok(Self { body, hash: VertexHash(Domain::Vertex.hash(&bytes)), size: bytes.len() as u32 })
    }

    /// Puts together again what [`Vertex::new`] has made.
    pub(crate) fn known(body: Body, hash: VertexHash, size: u32) -> Self {
        Self { body, hash, size }
    }

    pub fn hash(&self) -> VertexHash {
        self.hash
    }

    pub fn reference(&self) -> Ref {
        Ref { author: self.author, seq: self.seq, hash: self.hash }
    }

    /// The bytes of its canonical encoding.
    pub fn size(&self) -> usize {
        self.size as usize
    }
}

impl Deref for Vertex {
    type Target = Body;
    fn deref(&self) -> &Body {
        &self.body
    }
}

impl Wire for Arc<Vertex> {
    fn write(&self, out: &mut Vec<u8>) {
        self.body.write(out);
    }
    fn read(from: &mut Reader<'_>) -> Result<Self, DecodeError> {
        Vertex::new(from.get()?).map(Arc::new)
    }
}

/// A vertex with its signature, if it has one of its own. If not, that of a later vertex in its chain covers it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Signed {
    pub vertex: Arc<Vertex>,
    pub signature: Option<Arc<Signature>>,
}

impl Wire for Signed {
    fn write(&self, out: &mut Vec<u8>) {
        self.vertex.write(out);
        self.signature.as_deref().copied().write(out);
    }

    fn read(from: &mut Reader<'_>) -> Result<Self, DecodeError> {
        Ok(Self { vertex: from.get()?, signature: from.get::<Option<Signature>>()?.map(Arc::new) })
    }
}
