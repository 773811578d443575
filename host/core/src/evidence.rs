//! Proof that someone signed two things that exclude each other.

use crate::codec::{Bytes, DecodeError, at_most, ensure};
use crate::pack::{Invalid, Pack};
use crate::{Ancestry, Author, Certificate, Format, Lineage, ObjectId, Ref};

/// The pieces of evidence that an object keeps: one for each offender.
pub const MAX_EVIDENCE: usize = 256;
/// The canonical bytes of the vertices that prove a fork. A larger fork is reported without them.
pub const MAX_FORK_PROOF_BYTES: usize = 1 << 20;

/// Evidence that anyone can check.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Evidence {
    /// Two vertices with one author and `seq`, and a pack that holds both under that author's signatures.
    Fork { pair: (Ref, Ref), proof: Option<Bytes> },
    /// Two certificates for one epoch of one object.
    Conflict { lineage: Box<Lineage>, rival: Box<Certificate> },
    /// A certificate that goes back to another than `rival` at that one's epoch.
    Descent { ancestry: Box<Ancestry>, rival: Box<Lineage> },
}
crate::wire!(enum Evidence {
    0 => Fork { pair, proof }, 1 => Conflict { lineage, rival }, 2 => Descent { ancestry, rival },
});

/// Whom a piece of evidence is against.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Offender {
    Author(Author),
    KeepersOf(ObjectId),
}
crate::wire!(enum Offender { 0 => Author(author), 1 => KeepersOf(object) });

impl Evidence {
    pub fn offender(&self) -> Offender {
        match self {
            Self::Fork { pair, .. } => Offender::Author(pair.0.author),
            Self::Conflict { rival, .. } => Offender::KeepersOf(rival.statement.object),
            Self::Descent { rival, .. } => Offender::KeepersOf(rival.last.statement.object),
        }
    }

    /// The latest format that a reader must know.
    pub fn format(&self) -> Format {
        match self {
            Self::Fork { proof, .. } => proof.as_deref().map_or(Format::One, crate::pack::format),
            Self::Conflict { lineage, rival } => lineage.format().max(rival.statement.format()),
            Self::Descent { .. } => Format::Two,
        }
    }

    /// Whether it can be passed on.
    pub fn is_provable(&self) -> bool {
        !matches!(self, Self::Fork { proof: None, .. })
    }

    /// `object` is the one that a fork is said to be in.
    pub fn verify(&self, object: ObjectId) -> Result<(), Invalid> {
        match self {
            Self::Fork { pair: (a, b), proof } => {
                let proof = proof.as_ref().ok_or(DecodeError::Malformed("a fork comes without proof"))?;
                at_most(proof.len(), 2 * MAX_FORK_PROOF_BYTES, "the size of a fork's proof")?;
                let pack = Pack::open(object, proof, MAX_FORK_PROOF_BYTES)?;
                let holds = |wanted: &Ref| pack.vertices().any(|item| item.vertex.reference() == *wanted);
                let forks = (a.author, a.seq) == (b.author, b.seq) && a.hash != b.hash;
                Ok(ensure(forks && holds(a) && holds(b), "the vertices are no fork")?)
            }
            Self::Conflict { lineage, rival } => {
                lineage.verify()?.extend(rival)?;
                let (a, b) = (&lineage.last.statement, &rival.statement);
                Ok(ensure(a.epoch == b.epoch && a != b, "the certificates do not conflict")?)
            }
            Self::Descent { ancestry, rival } => {
                rival.verify()?;
                ancestry.verify()?;
                let (later, rival) = (&ancestry.lineage.last.statement, &rival.last.statement);
                let conflict =
                    (later.object, ancestry.epoch) == (rival.object, rival.epoch) && ancestry.hash != rival.hash();
                Ok(ensure(conflict, "the certificates do not conflict")?)
            }
        }
    }
}

impl std::fmt::Display for Evidence {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let twice = |f: &mut std::fmt::Formatter<'_>, Certificate { statement, .. }: &Certificate| {
            write!(f, "the keepers of {} certified epoch {} twice", statement.object, statement.epoch)
        };
        match self {
            Self::Fork { pair: (a, b), .. } => {
                write!(f, "{} forked its chain at seq {}: vertices {} and {}", a.author, a.seq, a.hash, b.hash)
            }
            Self::Conflict { rival, .. } => twice(f, rival),
            Self::Descent { rival, .. } => twice(f, &rival.last),
        }
    }
}
