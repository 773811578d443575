//! Presence: what a member is doing at the moment, such as where its pointer is. It is signed, and never stored.

use drp_core::codec::Wire;
use drp_core::{Author, Domain, Identity, ObjectId, Signature, wire};

/// The bytes of its data, as JSON.
pub const MAX_PRESENCE_BYTES: usize = 4096;
pub const MAX_SESSION_BYTES: usize = 64;
/// How long it lasts unless it is sent again.
pub const PRESENCE_MS: u64 = 30_000;

/// The latest word from one of an author's sessions.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Presence {
    pub author: Author,
    /// Tells apart the pages or programs that use one node.
    pub session: String,
    /// By the author's clock. It is later in each message, so an old one cannot be played again.
    pub time: u64,
    /// JSON. None when the session leaves.
    pub data: Option<String>,
    pub signature: Signature,
}
wire!(struct Presence { author, session, time, data, signature });

impl Presence {
    pub fn new(identity: &Identity, object: ObjectId, (session, data): (String, Option<String>), time: u64) -> Self {
        let unsigned = Self { author: identity.author(), session, time, data, signature: [0; 64] };
        Self { signature: identity.sign(Domain::Presence, &unsigned.digest(object)), ..unsigned }
    }

    fn digest(&self, object: ObjectId) -> [u8; 32] {
        Domain::Presence.hash(&(object, Self { signature: [0; 64], ..self.clone() }).to_bytes())
    }

    pub fn fits(&self) -> bool {
        self.session.len() <= MAX_SESSION_BYTES && self.data.as_ref().is_none_or(|it| it.len() <= MAX_PRESENCE_BYTES)
    }

    pub fn verify(&self, object: ObjectId) -> bool {
        let is_json = |data: &String| serde_json::from_str::<serde_json::Value>(data).is_ok();
        self.fits()
            && self.author.verify(Domain::Presence, &self.digest(object), &self.signature)
            && self.data.as_ref().is_none_or(is_json)
    }
}
