//! Certificates: the keepers' word that a cut is final, and what state it leads to.

use crate::codec::{DecodeError, Reader, Wire, ensure};
use crate::genesis::check_keepers;
use crate::limits::MAX_CUT;
use crate::{
    Author, BlueprintId, CertificateHash, Domain, Format, Genesis, ObjectId, Ref, Signature, StateHash, Terms,
};

/// The certificates that may lead from a genesis to a proof: one for each change of keepers, and the last.
pub const MAX_LINEAGE: usize = 1024;

/// Why a certificate or proof is refused.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum CertificateError {
    #[error("the certificate is for another object")]
    Object,
    #[error("the certificate is for epoch {found}, but epoch {known} is already final")]
    Stale { found: u64, known: u64 },
    #[error("the certificate does not follow from the one before it")]
    Chain,
    #[error("{found} keepers signed the certificate, and it needs {needed}")]
    TooFew { found: usize, needed: usize },
    #[error("the certificate's signers are repeated or out of order")]
    Repeated,
    #[error("{0} signed the certificate but is not a keeper")]
    Stranger(Author),
    #[error("the signature of {0} on the certificate is not valid")]
    Signature(Author),
    #[error("the cell is not part of the certified state")]
    Inclusion,
    #[error("the signal is addressed to another object")]
    Address,
    #[error(transparent)]
    Decode(#[from] DecodeError),
}

/// What keepers agree on for one epoch.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Statement {
    pub object: ObjectId,
    /// Counts snapshots from 1.
    pub epoch: u64,
    /// The certificate of the epoch before, or the object's id.
    pub previous: CertificateHash,
    /// The certificate that appointed the signers, or the object's id. A joiner follows only these.
    pub authority: CertificateHash,
    /// These vertices and all that they depend on become final.
    pub cut: Vec<Ref>,
    pub previous_root: StateHash,
    /// Over every cell, the outbox included.
    pub root: StateHash,
    /// The hash of the snapshot, which also covers each author's final tips and the final access.
    pub contents: [u8; 32],
    /// How many vertices are final, over all epochs.
    pub vertices: u64,
    /// Who signs the next certificate.
    pub keepers: Vec<Author>,
    /// What runs from here on.
    pub blueprint: BlueprintId,
    /// The format of the snapshot, and the terms from here on. None in format 1.
    pub terms: Option<Terms>,
}

/// No epoch is 0, so a 0 in its place says that the terms come first.
impl Wire for Statement {
    fn write(&self, out: &mut Vec<u8>) {
        self.object.write(out);
        self.terms.into_iter().for_each(|terms| (0_u8, terms).write(out));
        (self.epoch, (self.previous, self.authority)).write(out);
        self.cut.write(out);
        (self.previous_root, (self.root, (self.contents, self.vertices))).write(out);
        self.keepers.write(out);
        self.blueprint.write(out);
    }

    fn read(from: &mut Reader<'_>) -> Result<Self, DecodeError> {
        let (object, mut epoch, mut terms) = (from.get()?, from.get()?, None);
        if epoch == 0 {
            (terms, epoch) = (Some(from.get()?), from.get()?);
        }
        let (previous, (authority, (cut, (previous_root, root)))) = from.get()?;
        let (contents, (vertices, (keepers, blueprint))) = from.get()?;
        Ok(Self {
            object,
            epoch,
            previous,
            authority,
            cut,
            previous_root,
            root,
            contents,
            vertices,
            keepers,
            blueprint,
            terms,
        })
    }
}

impl Statement {
    pub fn format(&self) -> Format {
        self.terms.map_or(Format::One, |terms| terms.format)
    }

    pub fn hash(&self) -> CertificateHash {
        CertificateHash(Domain::Certificate.hash(&self.to_bytes()))
    }
}

/// What a keeper signs to vote for, or commit to, a statement in one round.
pub fn ballot_digest(statement: CertificateHash, round: u64) -> [u8; 32] {
    Domain::Round.hash(&(statement, round).to_bytes())
}

/// More than two thirds of `keepers`.
pub fn quorum(keepers: usize) -> usize {
    keepers * 2 / 3 + 1
}

/// Keepers' signatures, tagged with their scheme.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Signatures {
    /// In ascending order of key.
    Ed25519(Vec<(Author, Signature)>),
}
crate::wire!(enum Signatures { 1 => Ed25519(signatures) });

impl Signatures {
    pub fn signers(&self) -> impl Iterator<Item = Author> {
        let Self::Ed25519(signatures) = self;
        signatures.iter().map(|(signer, _)| *signer)
    }

    /// Checks that a quorum of `keepers`, and nobody else, signed `digest`.
    pub fn verify(&self, keepers: &[Author], domain: Domain, digest: &[u8; 32]) -> Result<(), CertificateError> {
        let Self::Ed25519(signatures) = self;
        if !signatures.is_sorted_by(|a, b| a.0 < b.0) {
            return Err(CertificateError::Repeated);
        }
        if let Some(stranger) = self.signers().find(|signer| !keepers.contains(signer)) {
            return Err(CertificateError::Stranger(stranger));
        }
        if signatures.len() < quorum(keepers.len()) {
            return Err(CertificateError::TooFew { found: signatures.len(), needed: quorum(keepers.len()) });
        }
        let forged = signatures.iter().find(|(signer, signature)| !signer.verify(domain, digest, signature));
        forged.map_or(Ok(()), |(signer, _)| Err(CertificateError::Signature(*signer)))
    }
}

/// A statement that a quorum committed to in one round.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Certificate {
    pub statement: Statement,
    pub round: u64,
    pub signatures: Signatures,
}
crate::wire!(struct Certificate { statement, round, signatures });

/// How far a chain of certificates has been verified, and who may extend it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Trust {
    pub object: ObjectId,
    pub epoch: u64,
    pub hash: CertificateHash,
    pub authority: CertificateHash,
    pub keepers: Vec<Author>,
    pub terms: Terms,
    /// Unknown before the first certificate.
    root: Option<StateHash>,
}

impl Trust {
    pub fn new(genesis: &Genesis) -> Self {
        let object = genesis.id();
        let hash = CertificateHash(object.0);
        Self {
            object,
            epoch: 0,
            hash,
            authority: hash,
            keepers: genesis.keepers.clone(),
            terms: genesis.terms(),
            root: None,
        }
    }

    /// Verifies a later certificate. Epochs between may be skipped as long as none of them changed the keepers.
    pub fn extend(&self, certificate: &Certificate) -> Result<Self, CertificateError> {
        let statement = &certificate.statement;
        if statement.object != self.object {
            return Err(CertificateError::Object);
        }
        if statement.epoch <= self.epoch {
            return Err(CertificateError::Stale { found: statement.epoch, known: self.epoch });
        }
        let follows = statement.previous == self.hash && self.root.is_none_or(|root| root == statement.previous_root);
        // No history goes back to an earlier format, but one side of a split may never have moved.
        let is_rival = statement.format() < self.terms.format || (statement.epoch - 1 == self.epoch && !follows);
        if statement.authority != self.authority || is_rival {
            return Err(CertificateError::Chain);
        }
        check_keepers(&statement.keepers)?;
        crate::codec::at_most(statement.cut.len(), MAX_CUT, "the number of heads in a cut")?;
        ensure(statement.epoch < 1 << 62 && statement.vertices < 1 << 62, "a count is out of range")?;
        let digest = ballot_digest(statement.hash(), certificate.round);
        certificate.signatures.verify(&self.keepers, Domain::Commit, &digest)?;
        Ok(self.after(statement))
    }

    /// Extends this by each certificate in turn.
    pub fn follow(&self, chain: &[Certificate]) -> Result<Self, CertificateError> {
        chain.iter().try_fold(self.clone(), |trust, certificate| trust.extend(certificate))
    }

    /// Moves past a statement whose certificate has been verified.
    pub fn after(&self, statement: &Statement) -> Self {
        let hash = statement.hash();
        let authority = if statement.keepers == self.keepers { self.authority } else { hash };
        let (keepers, terms) = (statement.keepers.clone(), statement.terms.unwrap_or(self.terms));
        Self {
            object: self.object,
            epoch: statement.epoch,
            hash,
            authority,
            keepers,
            terms,
            root: Some(statement.root),
        }
    }
}

/// All that a stranger needs to trust one certificate: the genesis, each change of keepers, and that certificate.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Lineage {
    pub genesis: Genesis,
    pub handovers: Vec<Certificate>,
    pub last: Certificate,
}
crate::wire!(struct Lineage { genesis, handovers, last });

impl Lineage {
    /// The latest format that a reader must know.
    pub fn format(&self) -> Format {
        self.genesis.format.max(self.last.statement.format())
    }

    /// The trust that the last certificate extends.
    pub fn verify(&self) -> Result<Trust, CertificateError> {
        crate::codec::at_most(self.handovers.len(), MAX_LINEAGE, "the number of changes of keepers")?;
        let trust = Trust::new(&self.genesis).follow(&self.handovers)?;
        trust.extend(&self.last).map(|_| trust)
    }

    /// Whether it knows of every change of keepers up to an `earlier` statement.
    pub(crate) fn passes_through(&self, earlier: &Statement) -> bool {
        let handovers = self.handovers.iter().take_while(|it| it.statement.epoch <= earlier.epoch);
        let then = handovers.fold(Trust::new(&self.genesis), |trust, next| trust.after(&next.statement));
        then.keepers == earlier.keepers && (then.authority == earlier.authority || then.authority == earlier.hash())
    }
}
