//! Packs: the one form in which vertices travel and are stored.

mod columns;

use foldhash::{HashMap, HashMapExt};

pub use self::columns::{decode, encode, format};
use crate::abi::AbiError;
use crate::codec::DecodeError;
use crate::{Action, Author, CertificateError, Domain, ObjectId, Signed, VertexHash};

/// The vertices in a pack.
pub const MAX_PACK_VERTICES: usize = 16_384;
/// The canonical bytes of a pack's vertices.
pub const MAX_PACK_BYTES: usize = 12 << 20;
/// A pack passes these only to hold vertices that cannot be admitted apart.
const TARGET_VERTICES: usize = 4096;
const TARGET_BYTES: usize = 2 << 20;

/// Why vertices are refused. It follows from their own bytes and the ABI, so whoever sent them is at fault.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum Invalid {
    #[error(transparent)]
    Decode(#[from] DecodeError),
    #[error("vertex {seq} of {author} is forged, altered or from another object: no valid signature covers it")]
    Signature { author: Author, seq: u64 },
    #[error("a vertex calls {0:?}, which the blueprint does not offer")]
    Function(String),
    #[error(transparent)]
    Arguments(#[from] AbiError),
    #[error("a certified signal is not genuine: {0}")]
    Proof(#[from] CertificateError),
}

/// A stretch of one author's chain that ends in a signed vertex. It is admitted whole or not at all, so a node can
/// always prove what it holds.
pub(crate) type Burst = Vec<Signed>;

/// Vertices that valid signatures cover.
#[derive(Clone, Debug)]
pub struct Pack {
    pub(crate) bursts: Vec<Burst>,
    /// Whether it comes from this node's own storage, where everything was admitted once already.
    pub(crate) restored: bool,
    /// Whether what cannot be admitted yet counts against the limits of the pending set.
    pub(crate) bounded: bool,
}

impl Pack {
    /// Decodes and verifies bytes from outside. This needs no replica, so it can run on any thread.
    pub fn open(object: ObjectId, bytes: &[u8], limit: usize) -> Result<Self, Invalid> {
        let bursts = bursts(decode(object, bytes, limit)?)?;
        for Signed { vertex, signature } in bursts.iter().flatten() {
            if signature.as_ref().is_some_and(|it| !vertex.author.verify(Domain::Vertex, &vertex.hash().0, it)) {
                return Err(Invalid::Signature { author: vertex.author, seq: vertex.seq });
            }
        }
        for item in bursts.iter().flatten() {
            if let Action::Deliver(proof) = &item.vertex.action {
                crate::mail::verify(object, proof)?;
            }
        }
        Ok(Self { bursts, restored: false, bounded: true })
    }

    /// Keeps its vertices pending however many there are. A bundle is read once, so it cannot send them again when what
    /// needs them turns up.
    pub fn unbounded(self) -> Self {
        Self { bounded: false, ..self }
    }

    /// Decodes bytes that this node stored itself.
    pub fn restore(object: ObjectId, bytes: &[u8]) -> Result<Self, Invalid> {
        Ok(Self { bursts: bursts(decode(object, bytes, MAX_PACK_BYTES)?)?, restored: true, bounded: false })
    }

    pub fn vertices(&self) -> impl Iterator<Item = &Signed> {
        self.bursts.iter().flatten()
    }

    /// The last vertex of each signed stretch. Once these are held, all of the pack is.
    pub fn tips(&self) -> impl Iterator<Item = crate::Ref> {
        self.bursts.iter().filter_map(|burst| burst.last()).map(|item| item.vertex.reference())
    }
}

/// For each vertex, the index of the signed vertex that covers it.
fn covers(items: &[Signed]) -> Vec<Option<usize>> {
    let mut wanted = HashMap::<(Author, u64, VertexHash), usize>::new();
    let mut covers = vec![None; items.len()];
    for (index, Signed { vertex, signature }) in items.iter().enumerate().rev() {
        let inherited = wanted.remove(&(vertex.author, vertex.seq, vertex.hash()));
        covers[index] = signature.as_ref().map(|_| index).or(inherited);
        if let Some((previous, cover)) = vertex.previous.zip(covers[index]) {
            wanted.insert((vertex.author, vertex.seq - 1, previous), cover);
        }
    }
    covers
}

/// Groups vertices by the signature that covers them, in the order of those signatures.
fn bursts(items: Vec<Signed>) -> Result<Vec<Burst>, Invalid> {
    let covers = covers(&items);
    let mut bursts: Vec<Burst> = items.iter().map(|_| Vec::new()).collect();
    for (item, cover) in items.into_iter().zip(covers) {
        let cover = cover.ok_or(Invalid::Signature { author: item.vertex.author, seq: item.vertex.seq })?;
        bursts[cover].push(item);
    }
    bursts.retain(|burst| !burst.is_empty());
    Ok(bursts)
}

/// Divides vertices, given with dependencies first, into the contents of packs. Each pack keeps only the last signature
/// of each chain in it. Vertices that no signature among `items` covers are left out.
pub fn divide(items: &[Signed]) -> Vec<Vec<Signed>> {
    let covered = covers(items).into_iter().zip(0..).filter_map(|(cover, index)| Some((cover?, index)));
    let mut covered: Vec<_> = covered.enumerate().map(|(rank, (cover, index))| (cover, index, rank)).collect();
    covered.sort_unstable();
    let (mut packs, mut pack, mut unit, mut taken) = (Vec::new(), Load::default(), Load::default(), 0);
    let mut flush = |load: &mut Load| {
        let mut chosen = std::mem::take(load).indices;
        chosen.sort_unstable();
        packs.extend((!chosen.is_empty()).then(|| strip(chosen.iter().map(|index| items[*index].clone()).collect())));
    };
    for burst in covered.chunk_by(|a, b| a.0 == b.0) {
        let bytes: usize = burst.iter().map(|(_, index, _)| items[*index].vertex.size()).sum();
        if unit.indices.len() + burst.len() > MAX_PACK_VERTICES || unit.bytes + bytes > MAX_PACK_BYTES {
            flush(&mut pack);
            flush(&mut unit);
        }
        unit.indices.extend(burst.iter().map(|(_, index, _)| *index));
        (unit.bytes, taken) = (unit.bytes + bytes, taken + burst.len());
        // A unit ends where nothing taken so far can depend on what is left. Stripping welds a pack into one unit, so
        // a large one travels alone, or it would grow with each node that passes it on.
        if burst.last().is_some_and(|(_, _, rank)| rank + 1 == taken) {
            if pack.indices.len() + unit.indices.len() > TARGET_VERTICES || pack.bytes + unit.bytes > TARGET_BYTES {
                flush(&mut pack);
            }
            pack.indices.append(&mut unit.indices);
            pack.bytes += std::mem::take(&mut unit.bytes);
        }
    }
    flush(&mut pack);
    packs
}

/// Some of the vertices to divide.
#[derive(Default)]
struct Load {
    indices: Vec<usize>,
    bytes: usize,
}

/// Drops each signature that a later one among `items` makes needless.
pub fn strip(mut items: Vec<Signed>) -> Vec<Signed> {
    let mut followed = foldhash::HashSet::default();
    for Signed { vertex, signature } in items.iter_mut().rev() {
        if followed.remove(&vertex.reference()) {
            *signature = None;
        }
        followed.extend(vertex.previous_ref());
    }
    items
}
