//! What is said to and by a hub: a node that holds objects for others.

use drp_core::codec::Wire;
use drp_core::{Author, BlobId, Domain, Identity, ObjectId, Ref, Signature, wire};

use crate::Peer;

/// What a hub is asked to do with an object.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Service {
    Hold,
    /// Stop holding it for this key. It goes once it is held for none.
    Release,
    /// Fetch one of its blobs.
    Blob(BlobId),
}
wire!(enum Service { 0 => Hold, 1 => Release, 2 => Blob(blob) });

/// A signed request. It names the hub, so that no hub can pass it on to another.
#[derive(Clone, PartialEq, Eq)]
pub struct Ask {
    pub object: ObjectId,
    pub service: Service,
    pub key: Author,
    /// A secret from the hub's operator, or empty.
    pub token: String,
    /// The asker's epoch and up to 128 of its heads, which a hub must have before it says that it holds the object.
    pub reach: (u64, Vec<Ref>),
    signature: Signature,
}
wire!(struct Ask { object, service, key, token, reach, signature });

impl std::fmt::Debug for Ask {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("Ask").field(&self.object).field(&self.service).field(&self.key).finish_non_exhaustive()
    }
}

fn digest(hub: Peer, object: ObjectId, service: Service) -> [u8; 32] {
    Domain::Hub.hash(&(hub.0, (object, service)).to_bytes())
}

impl Ask {
    pub const MAX_HEADS: usize = 128;
    pub const MAX_TOKEN_BYTES: usize = 1024;

    pub fn new(identity: &Identity, hub: Peer, (object, service): (ObjectId, Service), token: String) -> Self {
        let signature = identity.sign(Domain::Hub, &digest(hub, object, service));
        Self { object, service, key: identity.author(), token, reach: Default::default(), signature }
    }

    pub fn verify(&self, hub: Peer) -> bool {
        self.key.verify(Domain::Hub, &digest(hub, self.object, self.service), &self.signature)
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum HubAnswer {
    /// It is not done yet, so the asker goes on asking.
    Wait,
    /// With the key that the hub signs with, for naming it a keeper.
    Done(Author),
    /// It is outside the hub's policy.
    Refused(String),
    /// Another try may succeed.
    Failed(String),
}
wire!(enum HubAnswer { 0 => Wait, 1 => Done(key), 2 => Refused(reason), 3 => Failed(reason) });

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum HubMessage {
    Ask(Box<Ask>),
    Answer(ObjectId, Service, HubAnswer),
    /// The sender is a hub, so being on a topic does not mean that it uses the object.
    IsHub,
    /// From one hub to another that is not on the object's topic: the object has changed.
    Changed(ObjectId),
}
wire!(enum HubMessage { 0 => Ask(ask), 1 => Answer(object, service, answer), 2 => IsHub, 3 => Changed(object) });
