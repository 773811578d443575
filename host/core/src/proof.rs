//! What a certificate says, shown to someone who knows only the object's id.

use crate::codec::{Bytes, DecodeError, Reader, Wire, ensure};
use crate::pages::verify_absent;
use crate::snapshot::history_key;
use crate::state::{Cell, Contents, merkle};
use crate::{CertificateError, CertificateHash, Key, Lineage, PageHash, Statement};

/// One cell of a certified state.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Proof {
    pub lineage: Lineage,
    pub key: Key,
    pub(crate) cell: Bytes,
    pub(crate) path: merkle::Path,
}
crate::wire!(struct Proof { lineage, key, cell, path });

impl Proof {
    pub fn statement(&self) -> &Statement {
        &self.lineage.last.statement
    }

    /// What the cell held at that statement's epoch. The caller checks that the statement names the expected object.
    pub fn verify(&self) -> Result<Contents, CertificateError> {
        self.lineage.verify()?;
        if merkle::root_from(merkle::leaf(self.key.as_bytes(), &self.cell), &self.path) != self.statement().root {
            return Err(CertificateError::Inclusion);
        }
        Ok(Cell::from_bytes(&self.cell)?.contents())
    }
}

/// That a certified state of format 2 has no cell at a path. It shows the cells of the page where that would be.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Absence {
    pub lineage: Lineage,
    pub key: Key,
    pub(crate) pages: Vec<Bytes>,
}
crate::wire!(struct Absence { lineage, key, pages });

impl Absence {
    pub fn verify(&self) -> Result<(), CertificateError> {
        self.lineage.verify()?;
        Ok(verify_absent(PageHash(self.lineage.last.statement.root.0), self.key.as_bytes(), &self.pages)?)
    }
}

/// That a certificate of format 2 goes back to the one with this hash at an earlier epoch, and so to no other.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Ancestry {
    pub lineage: Lineage,
    pub epoch: u64,
    pub hash: CertificateHash,
    pub(crate) path: merkle::Path,
}
crate::wire!(struct Ancestry { lineage, epoch, hash, path });

impl Ancestry {
    pub fn verify(&self) -> Result<(), CertificateError> {
        self.lineage.verify()?;
        let (leaf, later) =
            (merkle::leaf(history_key(self.epoch).as_bytes(), &self.hash.0), &self.lineage.last.statement);
        let is_part = later.terms.is_some() && merkle::root_from(leaf, &self.path).0 == later.contents;
        Ok(ensure(is_part, "the earlier certificate is not part of the certified history")?)
    }
}

/// Any of these, as people pass them on.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Claim {
    Cell(Proof),
    Absence(Absence),
    Ancestry(Ancestry),
}

impl Claim {
    pub fn lineage(&self) -> &Lineage {
        match self {
            Self::Cell(Proof { lineage, .. })
            | Self::Absence(Absence { lineage, .. })
            | Self::Ancestry(Ancestry { lineage, .. }) => lineage,
        }
    }
}

/// A cell's proof starts with its object's format, which is never 0.
impl Wire for Claim {
    fn write(&self, out: &mut Vec<u8>) {
        match self {
            Self::Cell(proof) => proof.write(out),
            Self::Absence(absence) => ([0, 0], absence.clone()).write(out),
            Self::Ancestry(ancestry) => ([0, 1], ancestry.clone()).write(out),
        }
    }

    fn read(from: &mut Reader<'_>) -> Result<Self, DecodeError> {
        if from.rest().first() != Some(&0) {
            return from.get().map(Self::Cell);
        }
        match from.get::<[u8; 2]>()? {
            [_, 0] => from.get().map(Self::Absence),
            [_, 1] => from.get().map(Self::Ancestry),
            [_, found] => Err(DecodeError::Version { what: "the proof", found }),
        }
    }
}
