//! Identifiers and keys. Each is 32 bytes, shown as lower-case hexadecimal.

use std::cell::RefCell;
use std::fmt;
use std::str::FromStr;

use ed25519_dalek::{Signer, VerifyingKey};

use crate::codec::{DecodeError, Reader, Wire};

/// Text that is not 64 hexadecimal digits.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("expected {0} as 64 hexadecimal digits")]
pub struct ParseIdError(&'static str);

/// Lower-case hexadecimal.
pub fn hex(bytes: &[u8]) -> String {
    let digit = |nibble: u8| char::from(b"0123456789abcdef"[usize::from(nibble)]);
    let mut text = String::with_capacity(2 * bytes.len());
    bytes.iter().for_each(|byte| text.extend([digit(byte >> 4), digit(byte & 15)]));
    text
}

/// Reads exactly `N` bytes of hexadecimal in either case.
pub fn unhex<const N: usize>(text: &str) -> Option<[u8; N]> {
    let mut bytes = [0; N];
    if text.len() != 2 * N {
        return None;
    }
    for (byte, pair) in bytes.iter_mut().zip(text.as_bytes().chunks(2)) {
        *byte = (char::from(pair[0]).to_digit(16)? << 4 | char::from(pair[1]).to_digit(16)?) as u8;
    }
    Some(bytes)
}

macro_rules! ids {
    ($($(#[$doc:meta])* $name:ident $what:literal;)*) => {$(
        $(#[$doc])*
        #[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub struct $name(pub [u8; 32]);

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.pad(&hex(&self.0))
            }
        }

        impl fmt::Debug for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str(&hex(&self.0[..6]))
            }
        }

        impl FromStr for $name {
            type Err = ParseIdError;
            fn from_str(text: &str) -> Result<Self, ParseIdError> {
                unhex(text.trim()).map(Self).ok_or(ParseIdError($what))
            }
        }

        impl Wire for $name {
            fn write(&self, out: &mut Vec<u8>) {
                self.0.write(out);
            }
            fn read(from: &mut Reader<'_>) -> Result<Self, DecodeError> {
                from.get().map(Self)
            }
        }

        impl serde::Serialize for $name {
            fn serialize<S: serde::Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
                to.collect_str(self)
            }
        }

        impl<'de> serde::Deserialize<'de> for $name {
            fn deserialize<D: serde::Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
                String::deserialize(from)?.parse().map_err(serde::de::Error::custom)
            }
        }
    )*};
}

ids! {
    /// The hash of an object's genesis.
    ObjectId "an object id";
    /// The plain BLAKE3 hash of a component's bytes.
    BlueprintId "a blueprint hash";
    /// The plain BLAKE3 hash of a blob's bytes.
    BlobId "a blob's hash";
    /// The hash of a vertex's canonical encoding.
    VertexHash "a vertex hash";
    /// The Merkle root of an object's cells.
    StateHash "a state hash";
    /// The hash of what a certificate says, whoever signed it.
    CertificateHash "a certificate hash";
    /// The hash of a page of a snapshot.
    PageHash "a page hash";
    /// An Ed25519 public key.
    Author "a key";
}

impl BlueprintId {
    pub fn of(component: &[u8]) -> Self {
        Self(blake3::hash(component).into())
    }
}

/// What a hash or signature is for. Bytes made for one purpose are useless for every other.
#[derive(Clone, Copy, Debug)]
#[repr(u8)]
pub enum Domain {
    Genesis = 1,
    Vertex = 2,
    Site = 3,
    Element = 4,
    Random = 5,
    Leaf = 6,
    Branch = 7,
    Certificate = 8,
    Chunk = 9,
    Manifest = 10,
    Commit = 11,
    Vote = 12,
    Round = 13,
    Letter = 14,
    Digest = 15,
    Outcome = 16,
    Page = 17,
    Boundary = 18,
    Hub = 19,
    Presence = 20,
}

impl Domain {
    fn key(self) -> [u8; 32] {
        let mut key = *b"drp/1 domain separation tag ....";
        key[31] = self as u8;
        key
    }

    /// Keyed BLAKE3 of `bytes`.
    pub fn hash(self, bytes: &[u8]) -> [u8; 32] {
        blake3::keyed_hash(&self.key(), bytes).into()
    }

    fn message(self, digest: &[u8; 32]) -> [u8; 38] {
        let mut message = [self as u8; 38];
        message[..5].copy_from_slice(b"drp/1");
        message[6..].copy_from_slice(digest);
        message
    }
}

/// An Ed25519 signature.
pub type Signature = [u8; 64];

impl Author {
    /// Strict verification, the only rule that any node uses.
    pub fn verify(&self, domain: Domain, digest: &[u8; 32], signature: &Signature) -> bool {
        let signature = ed25519_dalek::Signature::from_bytes(signature);
        self.parsed().is_some_and(|key| key.verify_strict(&domain.message(digest), &signature).is_ok())
    }

    /// Parsing a key costs a tenth of a verification, so each thread remembers up to 256.
    fn parsed(&self) -> Option<VerifyingKey> {
        thread_local! {
            static RECENT: RefCell<Vec<Option<VerifyingKey>>> = RefCell::new(vec![None; 256]);
        }
        RECENT.with_borrow_mut(|recent| {
            let place = &mut recent[usize::from(self.0[0])];
            if place.is_none_or(|key| *key.as_bytes() != self.0) {
                *place = VerifyingKey::from_bytes(&self.0).ok();
            }
            *place
        })
    }
}

/// An author's secret key.
#[derive(Clone)]
pub struct Identity(ed25519_dalek::SigningKey);

impl Identity {
    pub fn from_secret(secret: [u8; 32]) -> Self {
        Self(ed25519_dalek::SigningKey::from_bytes(&secret))
    }

    pub fn author(&self) -> Author {
        Author(self.0.verifying_key().to_bytes())
    }

    pub fn sign(&self, domain: Domain, digest: &[u8; 32]) -> Signature {
        self.0.sign(&domain.message(digest)).to_bytes()
    }
}

impl fmt::Debug for Identity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Identity({:?})", self.author())
    }
}
