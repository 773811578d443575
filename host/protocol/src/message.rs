//! What peers say to each other.

use drp_core::codec::{Bytes, DecodeError, Reader, Wire, at_most};
use drp_core::{
    BlobId, BlueprintId, Certificate, CertificateHash, Evidence, Format, Manifest, ObjectId, PageHash, Ref, pack, wire,
};

use crate::keeper::{Tick, Wish};
use crate::{Account, BlobMessage, HubMessage, Item, Presence, Question};

/// A node drops a message of a version that it does not know without blame, but it bans the sender of what it cannot
/// read in a version that it knows. So each message goes out in the earliest version that can hold it.
const FIRST_VERSION: u8 = 1;
/// Gossip about outcomes.
const OUTCOMES_VERSION: u8 = 2;
/// Blobs, hubs, presence, and all that holds anything of format 2.
const FORMAT_2_VERSION: u8 = 3;

/// The bytes of a direct message.
pub const MAX_FRAME_BYTES: usize = 16 << 20;
/// The bytes of a gossiped message. Larger vertices are announced and fetched.
pub const MAX_GOSSIP_BYTES: usize = 60 << 10;
/// The canonical bytes of the vertices in a gossiped message.
pub const MAX_GOSSIP_UNPACKED: usize = 1 << 20;

/// A summary of a replica. Two are level when their summaries are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Status {
    pub epoch: u64,
    pub certificate: CertificateHash,
    /// Of the heads.
    pub digest: [u8; 32],
    /// Of the offenders that it holds evidence against.
    pub evidence: [u8; 8],
    /// The first epoch whose vertices it can still send.
    pub history_from: u64,
}
wire!(struct Status { epoch, certificate, digest, evidence, history_from });

impl Status {
    pub fn is_level_with(&self, other: &Self) -> bool {
        (self.certificate, self.digest) == (other.certificate, other.digest)
    }
}

/// Some of a replica's heads.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Heads {
    pub sample: Vec<Ref>,
    pub complete: bool,
}
wire!(struct Heads { sample, complete });

/// A direct message about one object.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Message {
    /// Opens an exchange. The nonce is 0 unless a sync request waits on it. The
    /// answer is a `Reply` with the same nonce, or `Absent`.
    Hello {
        status: Status,
        nonce: u64,
    },
    Reply {
        status: Status,
        nonce: u64,
    },
    /// The sender does not serve the object, or cannot serve this request now.
    Absent,

    /// Asks for the vertices that the sender lacks. `key` seeds the reconciliation's hash and names the exchange.
    ///
    /// From a later epoch it has no `count` and incomplete `heads`, which say how far it has each author's chain.
    Pull {
        key: [u8; 16],
        certificate: CertificateHash,
        heads: Heads,
        count: u64,
    },
    /// The heads did not settle it: asks the puller for more coded symbols of its set.
    NeedSymbols {
        key: [u8; 16],
        count: u32,
        heads: Option<Heads>,
    },
    Symbols {
        key: [u8; 16],
        symbols: Bytes,
    },
    Vertices {
        key: [u8; 16],
        pack: Bytes,
    },
    /// One pack has been dealt with, so another may be sent.
    More {
        key: [u8; 16],
    },
    /// All is sent, in this many packs. The puller must now hold these heads.
    End {
        key: [u8; 16],
        packs: u64,
        heads: Heads,
    },
    /// The puller holds all that the other side did.
    Pulled {
        key: [u8; 16],
    },

    /// Asks for the certificates from this epoch on.
    GetCertificates {
        from: u64,
    },
    Certificates {
        chain: Vec<Certificate>,
        /// Empty in format 2, where the last certificate names the first page.
        manifest: Manifest,
    },
    GetChunk {
        index: u32,
    },
    /// A compressed chunk of the snapshot that `Certificates` offered.
    Chunk {
        index: u32,
        data: Bytes,
    },
    GetPages(Vec<PageHash>),
    /// All that one `GetPages` asked for, compressed.
    Pages(Vec<(PageHash, Bytes)>),
    GetHistory {
        epoch: u64,
        index: u64,
    },
    /// The next vertices admitted during an epoch, or at their end the certificate that closed it.
    History {
        pack: Option<Bytes>,
        next: u64,
        certificate: Option<Box<Certificate>>,
    },

    Evidence(Box<Evidence>),
    /// Compressed proofs of another object's signals and receipts.
    Parcel(Bytes),
    /// The same from an object in format 2.
    LaterParcel(Bytes),
    /// `receiver` has applied all of this object's signals before `next`.
    Expect {
        receiver: ObjectId,
        next: u64,
    },

    /// Who is present, each with the milliseconds that it still lasts.
    Present(Vec<(Presence, u64)>),
}
wire!(enum Message {
    0 => Hello { status, nonce }, 1 => Reply { status, nonce }, 2 => Absent,
    3 => Pull { key, certificate, heads, count }, 4 => NeedSymbols { key, count, heads }, 5 => Symbols { key, symbols },
    6 => Vertices { key, pack }, 7 => More { key }, 8 => End { key, packs, heads }, 9 => Pulled { key },
    10 => GetCertificates { from }, 11 => Certificates { chain, manifest }, 12 => GetChunk { index },
    13 => Chunk { index, data }, 14 => GetHistory { epoch, index }, 15 => History { pack, next, certificate },
    16 => Evidence(evidence), 17 => Parcel(proofs), 18 => Expect { receiver, next },
    19 => GetPages(pages), 20 => Pages(pages), 21 => LaterParcel(proofs), 22 => Present(all),
});

impl Message {
    /// Whether a node that does not serve the object should answer `Absent`.
    pub fn is_request(&self) -> bool {
        matches!(self, Self::Hello { .. } | Self::Pull { .. } | Self::GetCertificates { .. } | Self::GetHistory { .. })
    }

    /// Whether it can add to what the receiver stores.
    pub fn brings_data(&self) -> bool {
        use Message::{Chunk, History, LaterParcel, Pages, Parcel, Vertices};
        matches!(self, Vertices { .. } | Chunk { .. } | Pages(_) | History { .. } | Parcel(_) | LaterParcel(_))
    }

    fn format(&self) -> Format {
        let latest = |chain: &[Certificate]| chain.iter().map(|it| it.statement.format()).fold(Format::One, Ord::max);
        match self {
            Self::Vertices { pack, .. } | Self::History { pack: Some(pack), .. } => pack::format(pack),
            Self::History { certificate: Some(certificate), .. } => certificate.statement.format(),
            Self::Certificates { chain, .. } => latest(chain),
            Self::Evidence(evidence) => evidence.format(),
            Self::GetPages(_) | Self::Pages(_) | Self::LaterParcel(_) | Self::Present(_) => Format::Two,
            _ => Format::One,
        }
    }
}

/// What defines an object, by the hash that names its bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Definition {
    Genesis(ObjectId),
    Blueprint(BlueprintId),
}
wire!(enum Definition { 0 => Genesis(object), 1 => Blueprint(blueprint) });

/// A direct message.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Frame {
    Object(ObjectId, Message),
    /// A peer that lacks the definition stays silent.
    Get {
        definition: Definition,
        offset: u64,
    },
    Part {
        definition: Definition,
        total: u64,
        offset: u64,
        data: Bytes,
    },
    /// About a blob that is asked for through this object.
    Blob {
        object: ObjectId,
        blob: BlobId,
        item: Item,
        message: BlobMessage,
    },
    Hub(HubMessage),
}
wire!(enum Frame {
    0 => Object(object, message), 1 => Get { definition, offset }, 2 => Part { definition, total, offset, data },
    3 => Blob { object, blob, item, message }, 4 => Hub(message),
});

/// A message on an object's topic.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Gossip {
    Vertices(Bytes),
    Certificate(Box<Certificate>),
    Tick(Box<Tick>),
    Wish(Wish),
    Question(Question),
    Account(Box<Account>),
    Presence(Box<Presence>),
}
wire!(enum Gossip {
    0 => Vertices(pack), 1 => Certificate(certificate), 2 => Tick(tick), 3 => Wish(wish), 4 => Question(question),
    5 => Account(account), 6 => Presence(presence),
});

trait Versioned: Wire {
    fn version(&self) -> u8;

    fn to_message(&self) -> Vec<u8> {
        let mut bytes = vec![self.version()];
        self.write(&mut bytes);
        bytes
    }

    /// A relay passes gossip on as it came, so a message in another version than its own is not taken.
    fn from_message(bytes: &[u8], limit: usize) -> Result<Self, DecodeError> {
        at_most(bytes.len(), limit, "the size of a message")?;
        let mut from = Reader::new(bytes);
        let found = from.get()?;
        let is_known = (FIRST_VERSION..=FORMAT_2_VERSION).contains(&found);
        let message = is_known.then(|| Self::from_bytes(from.rest())).transpose()?;
        message.filter(|it| it.version() == found).ok_or(DecodeError::Version { what: "the message", found })
    }
}

fn version_for(format: Format) -> u8 {
    if format == Format::One { FIRST_VERSION } else { FORMAT_2_VERSION }
}

impl Versioned for Frame {
    fn version(&self) -> u8 {
        match self {
            Self::Object(_, message) => version_for(message.format()),
            // Whoever drops the first part asks for no other.
            Self::Part { definition: Definition::Genesis(_), offset: 0, data, .. }
                if data.first() != Some(&Format::One.number()) =>
            {
                FORMAT_2_VERSION
            }
            Self::Get { .. } | Self::Part { .. } => FIRST_VERSION,
            Self::Blob { .. } | Self::Hub(_) => FORMAT_2_VERSION,
        }
    }
}

impl Versioned for Gossip {
    fn version(&self) -> u8 {
        match self {
            Self::Vertices(pack) => version_for(pack::format(pack)),
            Self::Certificate(certificate) => version_for(certificate.statement.format()),
            Self::Tick(tick) => version_for(tick.say.statement().map_or(Format::One, |it| it.format())),
            Self::Wish(_) => FIRST_VERSION,
            Self::Question(_) | Self::Account(_) => OUTCOMES_VERSION,
            Self::Presence(_) => FORMAT_2_VERSION,
        }
    }
}

impl Frame {
    pub fn encode(&self) -> Vec<u8> {
        self.to_message()
    }

    pub fn decode(bytes: &[u8]) -> Result<Self, DecodeError> {
        Self::from_message(bytes, MAX_FRAME_BYTES)
    }
}

impl Gossip {
    pub fn encode(&self) -> Vec<u8> {
        self.to_message()
    }

    pub fn decode(bytes: &[u8]) -> Result<Self, DecodeError> {
        Self::from_message(bytes, MAX_GOSSIP_BYTES)
    }
}
