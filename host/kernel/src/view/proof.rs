//! Proofs, verified, for people to look at.

use drp_core::codec::Wire;
use drp_core::{CertificateHash, Claim, StateHash, hex};
use serde::Serialize;

use super::Cell;
use crate::{Error, ObjectId};

/// What a cell held at a certificate, with all that is needed to check that against the object's id.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Proof {
    pub object: ObjectId,
    pub epoch: u64,
    pub certificate: CertificateHash,
    pub state_root: StateHash,
    pub cell: Cell,
    /// In hexadecimal.
    pub proof: String,
}

/// The same for any kind of proof.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Proven {
    pub object: ObjectId,
    pub epoch: u64,
    pub certificate: CertificateHash,
    pub state_root: StateHash,
    #[serde(flatten)]
    pub fact: Fact,
    /// In hexadecimal.
    pub proof: String,
}

/// What a proof shows of a certificate.
#[derive(Clone, Debug, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Fact {
    Cell(Cell),
    /// Its state has no cell at this path.
    Absent(Vec<String>),
    /// It goes back to this certificate.
    Earlier {
        epoch: u64,
        certificate: CertificateHash,
    },
}

fn refused(why: impl std::fmt::Display) -> Error {
    Error::Malformed(format!("the proof is refused: {why}"))
}

impl Proof {
    /// Verifies the bytes of a proof, and says what they show. Compare `object` with the id that you expect.
    pub fn check(bytes: &[u8]) -> Result<Self, Error> {
        match Proven::check(bytes)? {
            Proven { object, epoch, certificate, state_root, fact: Fact::Cell(cell), proof } => {
                Ok(Self { object, epoch, certificate, state_root, cell, proof })
            }
            _ => Err(refused("it shows no cell")),
        }
    }
}

impl Proven {
    /// Verifies the bytes of a proof, and says what they show. Compare `object` with the id that you expect.
    pub fn check(bytes: &[u8]) -> Result<Self, Error> {
        let claim = Claim::from_bytes(bytes).map_err(refused)?;
        let fact = match &claim {
            Claim::Cell(proof) => proof.verify().map(|contents| Fact::Cell(Cell::new(&proof.key, contents))),
            Claim::Absence(absence) => absence.verify().map(|()| Fact::Absent(absence.key.path())),
            Claim::Ancestry(it) => it.verify().map(|()| Fact::Earlier { epoch: it.epoch, certificate: it.hash }),
        };
        let statement = &claim.lineage().last.statement;
        Ok(Self {
            object: statement.object,
            epoch: statement.epoch,
            certificate: statement.hash(),
            state_root: statement.root,
            fact: fact.map_err(refused)?,
            proof: hex(bytes),
        })
    }

    /// Whether the certificates of two proofs are of one history, or rivals. It fails if the proofs do not tell.
    pub fn shares_history(&self, other: &Self) -> Result<bool, Error> {
        let (earlier, later) = if self.epoch <= other.epoch { (self, other) } else { (other, self) };
        match later.fact {
            _ if self.object != other.object => Err(Error::Malformed("the proofs are of two objects".into())),
            _ if earlier.epoch == later.epoch => Ok(earlier.certificate == later.certificate),
            Fact::Earlier { epoch, certificate } if epoch == earlier.epoch => Ok(certificate == earlier.certificate),
            _ => Err(Error::Malformed(format!(
                "the proof of epoch {} says nothing of epoch {1}; make it with `drp prove OBJECT --earlier {1}`",
                later.epoch, earlier.epoch
            ))),
        }
    }
}
