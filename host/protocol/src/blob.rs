//! Blobs: bytes beside an object, which its state names by their BLAKE3 hash.
//!
//! A blob travels in pieces. Each is a subtree of the hash, so the list of the pieces' own hashes, the [`Outline`], can be
//! checked against the name, and then any piece against that, in any order and from any peer.

use blake3::hazmat::{ChainingValue, HasherExt, Mode, merge_subtrees_non_root, merge_subtrees_root};
use drp_core::codec::Bytes;
use drp_core::{BlobId, wire};

/// The bytes of a blob.
pub const MAX_BLOB_BYTES: u64 = 4 << 30;
/// The bytes in every piece but the last.
pub const PIECE_BYTES: usize = 256 << 10;

/// A blob's size, and the hash of each piece.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Outline {
    pub size: u64,
    pieces: Vec<ChainingValue>,
}
wire!(struct Outline { size, pieces });

fn hash_piece(index: usize, piece: &[u8]) -> ChainingValue {
    blake3::Hasher::new().set_input_offset(index as u64 * PIECE_BYTES as u64).update(piece).finalize_non_root()
}

/// The hashes of the two subtrees over at least two pieces. The left one is full.
fn halves(pieces: &[ChainingValue]) -> [ChainingValue; 2] {
    let join = |half: &[ChainingValue]| match half {
        [only] => *only,
        _ => {
            let [left, right] = halves(half);
            merge_subtrees_non_root(&left, &right, Mode::Hash)
        }
    };
    <[_; 2]>::from(pieces.split_at(pieces.len().next_power_of_two() / 2)).map(join)
}

impl Outline {
    /// Adds the next piece. An empty blob has none.
    pub fn push(&mut self, piece: &[u8]) {
        self.pieces.push(hash_piece(self.pieces.len(), piece));
        self.size += piece.len() as u64;
    }

    pub fn count(&self) -> usize {
        self.pieces.len()
    }

    /// The blob's name. The hash of a single piece is that of a subtree, and not the root, so this takes the `last` one.
    pub fn id(&self, last: &[u8]) -> BlobId {
        if self.count() < 2 {
            return BlobId(blake3::hash(last).into());
        }
        let [left, right] = halves(&self.pieces);
        BlobId(merge_subtrees_root(&left, &right, Mode::Hash).into())
    }

    pub fn has_piece(&self, index: usize, piece: &[u8]) -> bool {
        let length = self.size.saturating_sub(index as u64 * PIECE_BYTES as u64).min(PIECE_BYTES as u64);
        index < self.count() && piece.len() as u64 == length && self.pieces[index] == hash_piece(index, piece)
    }

    /// Whether this is the outline of `blob`. Only the `last` piece can show that the size is true.
    pub fn describes(&self, blob: BlobId, last: &[u8]) -> bool {
        let fits = self.size <= MAX_BLOB_BYTES && self.size.div_ceil(PIECE_BYTES as u64) == self.count() as u64;
        fits && self.count().checked_sub(1).map_or(last.is_empty(), |index| self.has_piece(index, last))
            && self.id(last) == blob
    }
}

/// A blob's outline, or the piece with this index.
pub type Item = Option<u32>;

/// What peers say about one item of a blob.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum BlobMessage {
    Get,
    /// It comes with the last piece.
    Outline(Outline, Bytes),
    Piece(Bytes),
    Lacks,
    /// The asker has had its share for now.
    Busy,
}
wire!(enum BlobMessage { 0 => Get, 1 => Outline(outline, last), 2 => Piece(piece), 3 => Lacks, 4 => Busy });

#[test]
fn an_outline_gives_the_plain_hash_and_tells_every_lie() {
    let bytes: Vec<u8> = (0..7 * PIECE_BYTES as u32).map(|index| (index % 251) as u8).collect();
    for size in [0, 1, 1024, PIECE_BYTES, PIECE_BYTES + 1, 2 * PIECE_BYTES, 3 * PIECE_BYTES - 1, 6 * PIECE_BYTES + 5] {
        let (pieces, mut outline) = (Vec::from_iter(bytes[..size].chunks(PIECE_BYTES)), Outline::default());
        pieces.iter().for_each(|piece| outline.push(piece));
        let (blob, last) = (BlobId(blake3::hash(&bytes[..size]).into()), pieces.last().copied().unwrap_or_default());
        assert!(outline.describes(blob, last), "{size} bytes");
        assert!(pieces.iter().enumerate().all(|(index, piece)| outline.has_piece(index, piece)));
        assert!(!outline.has_piece(0, &bytes[1..=size.min(PIECE_BYTES)]) && !outline.has_piece(pieces.len(), &[]));
        assert!(!Outline { size: size as u64 + 1, ..outline.clone() }.describes(blob, last));
        if pieces.len() > 2 {
            // These two give the right root, but they are not pieces.
            let shorter = Outline { size: (PIECE_BYTES + last.len()) as u64, pieces: halves(&outline.pieces).into() };
            assert!(shorter.id(last) == blob && !shorter.describes(blob, last));
        }
    }
}
