//! The signed messages of a snapshot round.

use drp_core::codec::Wire;
use drp_core::{
    Author, CertificateHash, Domain, Identity, Ref, Signature, Signatures, Statement, Trust, ballot_digest, wire,
};

/// No honest keeper comes near this round, and sums with it cannot overflow.
const MAX_ROUND: u64 = 1 << 40;

/// A quorum's votes for one statement in one round.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Votes {
    pub round: u64,
    pub signatures: Signatures,
}
wire!(struct Votes { round, signatures });

/// What a keeper says in a round.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Say {
    /// The first tick: some of its heads, and the statement that it is locked on.
    Announce { heads: Vec<Ref>, lock: Option<(Statement, Votes)> },
    /// The round's leader names the statement, with the votes that it had before if it is not new.
    Propose { statement: Statement, votes: Option<Votes> },
    /// The second tick.
    Vote { statement: CertificateHash, signature: Signature },
    /// The third tick. A quorum of these signatures is the certificate.
    Commit { statement: CertificateHash, signature: Signature },
}
wire!(enum Say {
    0 => Announce { heads, lock }, 1 => Propose { statement, votes }, 2 => Vote { statement, signature },
    3 => Commit { statement, signature },
});

impl Say {
    /// The statement that it spells out.
    pub fn statement(&self) -> Option<&Statement> {
        match self {
            Self::Announce { lock: Some((statement, _)), .. } | Self::Propose { statement, .. } => Some(statement),
            _ => None,
        }
    }
}

/// A keeper's message.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Tick {
    pub keeper: Author,
    /// The certificate that the round is to follow, which names the object and the epoch.
    pub after: CertificateHash,
    pub round: u64,
    /// Makes a repeat a new message, since gossip drops what it has seen.
    pub nonce: u64,
    pub say: Say,
    pub signature: Signature,
}
wire!(struct Tick { keeper, after, round, nonce, say, signature });

impl Tick {
    pub fn new(identity: &Identity, after: CertificateHash, round: u64, nonce: u64, say: Say) -> Self {
        let mut tick = Self { keeper: identity.author(), after, round, nonce, say, signature: [0; 64] };
        tick.signature = identity.sign(Domain::Round, &tick.digest());
        tick
    }

    fn digest(&self) -> [u8; 32] {
        let bytes = self.to_bytes();
        Domain::Digest.hash(&bytes[..bytes.len() - size_of::<Signature>()])
    }

    /// Checks every signature in a message that is meant to follow `trust`.
    pub fn verify(&self, trust: &Trust) -> bool {
        let proved = |statement: &Statement, votes: &Votes| {
            let digest = ballot_digest(statement.hash(), votes.round);
            statement.previous == trust.hash && votes.signatures.verify(&trust.keepers, Domain::Vote, &digest).is_ok()
        };
        let signed = |domain, statement: &CertificateHash, signature| {
            self.keeper.verify(domain, &ballot_digest(*statement, self.round), signature)
        };
        self.round < MAX_ROUND
            && trust.keepers.contains(&self.keeper)
            && self.keeper.verify(Domain::Round, &self.digest(), &self.signature)
            && match &self.say {
                Say::Announce { lock, .. } => lock.as_ref().is_none_or(|(statement, votes)| proved(statement, votes)),
                Say::Propose { statement, votes } => votes.as_ref().is_none_or(|votes| proved(statement, votes)),
                Say::Vote { statement, signature } => signed(Domain::Vote, statement, signature),
                Say::Commit { statement, signature } => signed(Domain::Commit, statement, signature),
            }
    }
}

/// A writer's request for a snapshot.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Wish {
    pub author: Author,
    pub after: CertificateHash,
    pub nonce: u64,
    pub signature: Signature,
}
wire!(struct Wish { author, after, nonce, signature });

impl Wish {
    pub fn new(identity: &Identity, after: CertificateHash, nonce: u64) -> Self {
        let signature = identity.sign(Domain::Digest, &ballot_digest(after, nonce));
        Self { author: identity.author(), after, nonce, signature }
    }

    pub fn verify(&self) -> bool {
        self.author.verify(Domain::Digest, &ballot_digest(self.after, self.nonce), &self.signature)
    }
}
