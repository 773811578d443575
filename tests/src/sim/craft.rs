//! Making vertices and messages that no honest node would.

use std::sync::Arc;

use drp_core::codec::Bytes;
use drp_core::{Action, Body, Domain, Identity, ObjectId, Ref, Signed, Vertex, VertexHash, pack};
use drp_protocol::Gossip;

use super::Journal;

/// A journal's note that follows `previous` and depends on nothing else, at time and epoch 0.
pub fn note(object: ObjectId, author: &Identity, previous: Option<Ref>, number: u64, padding: usize) -> Body {
    Body {
        object,
        author: author.author(),
        seq: previous.map_or(1, |previous| previous.seq + 1),
        previous: previous.map(|previous| previous.hash),
        deps: Vec::new(),
        time: 0,
        epoch: 0,
        grants: Vec::new(),
        action: Action::Calls(vec![Journal::note(number, padding)]),
        sent: Vec::new(),
    }
}

/// A note whose previous vertex does not exist.
pub fn orphan(object: ObjectId, author: &Identity, number: u64, padding: usize) -> Signed {
    let hash = VertexHash(Domain::Digest.hash(&number.to_le_bytes()));
    let previous = Ref { author: author.author(), seq: 1_000_000 + 2 * number, hash };
    sign(author, note(object, author, Some(previous), number, padding))
}

pub fn sign(signer: &Identity, body: Body) -> Signed {
    let vertex = Arc::new(Vertex::new(body).expect("the body is well formed"));
    Signed { signature: Some(Arc::new(signer.sign(Domain::Vertex, &vertex.hash().0))), vertex }
}

/// Changes a vertex and keeps its signature.
pub fn alter(item: &Signed, change: impl FnOnce(&mut Body)) -> Signed {
    let mut body = Body::clone(&item.vertex);
    change(&mut body);
    Signed { vertex: Arc::new(Vertex::new(body).expect("the body is well formed")), signature: item.signature.clone() }
}

pub fn gossip(items: &[Signed]) -> Bytes {
    Gossip::Vertices(pack::encode(items).into()).encode().into()
}

/// Flips one bit of the last byte.
pub fn damage(bytes: &[u8]) -> Bytes {
    let mut bytes = bytes.to_vec();
    bytes.last_mut().into_iter().for_each(|byte| *byte ^= 1);
    bytes.into()
}
