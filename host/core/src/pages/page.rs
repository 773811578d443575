//! The three kinds of page: their bytes, their hashes, and where a node must end.
//!
//! A node's hash is a binary Merkle tree over its entries, so the path from a cell to the root is a list of sibling
//! hashes, as in format 1. It shows nothing of the cell's neighbours, and is far shorter than the pages on the way.

use std::hash::Hasher;
use std::ops::Range;

use siphasher::sip::SipHasher13;

use crate::codec::{Bytes, DecodeError, Reader, Wire, at_most, ensure, put_bytes};
use crate::limits::{MAX_CELL_BYTES, MAX_PATH_BYTES};
use crate::state::merkle::{self, Path, branch};
use crate::{Domain, ObjectId, PageHash};

/// The bytes of any page.
pub const MAX_PAGE_BYTES: usize = 48 << 10;
/// A longer value has pages of its own.
pub(super) const MAX_INLINE_BYTES: usize = 2048;
/// The entries, and their bytes, in every node but the last of its level. That bounds a tree's height for any keys.
const LEAST: (usize, usize) = (4, 2048);
/// Past those, a node ends once in this many bytes on average,
const MEAN_BYTES: u64 = 4096;
/// and at the latest with the entry that takes it to this size.
const FULL_BYTES: usize = 16 << 10;
const MAX_LEVEL: u8 = 31;
const MAX_HEIGHT: u8 = 15;

/// The first byte of a part, with its height added. That of a node is its level.
const PART: u8 = 0x80;
/// Comes before what is hashed of a key in an inner node, and of the reference to a long value.
const SEPARATOR: u8 = 0xfd;
const LONG: u8 = 0xfe;
const HEAD: u8 = 0xff;

fn tagged(tag: u8, bytes: &[u8]) -> [u8; 32] {
    Domain::Page.hash(&[&[tag], bytes].concat())
}

/// The root of a tree without entries. No page has this hash.
pub(super) fn empty() -> PageHash {
    PageHash(Domain::Page.hash(&[]))
}

/// Makes the ends of pages differ from object to object.
#[derive(Clone, Copy)]
pub(super) struct Salt(pub [u8; 32]);

impl Salt {
    pub fn of(object: ObjectId) -> Self {
        Self(Domain::Boundary.hash(&object.0))
    }

    /// Whether a node that has come to `count` entries and `size` bytes ends with this key's entry of `added` bytes.
    pub fn ends(&self, level: u8, key: &[u8], added: usize, (count, size): (usize, usize)) -> bool {
        let draw = || {
            let mut hasher = SipHasher13::new_with_key(&std::array::from_fn(|index| self.0[index]));
            hasher.write(&[level]);
            hasher.write(key);
            hasher.finish() % MEAN_BYTES
        };
        count >= LEAST.0 && size >= LEAST.1 && (size >= FULL_BYTES || draw() < added as u64)
    }
}

/// Some bytes of a long value. At height 0 they are in one page, and above that the page lists smaller parts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Part {
    pub height: u8,
    pub size: u64,
    pub hash: PageHash,
}
crate::wire!(struct Part { height, size, hash });

/// Stands for a long value in its leaf.
#[derive(Clone, Copy)]
pub(super) struct Long {
    /// Its first bytes, which tell a cell's kind.
    pub start: [u8; 2],
    /// The hash of the key and the whole value.
    pub leaf: [u8; 32],
    pub part: Part,
}
crate::wire!(struct Long { start, leaf, part });

pub(super) enum Value<'a> {
    Inline(&'a [u8]),
    Long(Long),
}

impl<'a> Value<'a> {
    fn parse(payload: &'a [u8]) -> Result<Self, DecodeError> {
        match payload.split_first() {
            Some((0, value)) if value.len() <= MAX_INLINE_BYTES => Ok(Self::Inline(value)),
            Some((1, long)) => {
                let long = Long::from_bytes(long)?;
                let fits = (MAX_INLINE_BYTES as u64 + 1..=MAX_CELL_BYTES as u64).contains(&long.part.size);
                ensure(fits, "a long value's size is out of range").map(|()| Self::Long(long))
            }
            _ => Err(DecodeError::Malformed("a page holds an oversized or unknown kind of value")),
        }
    }

    pub fn payload(&self) -> Vec<u8> {
        match self {
            Self::Inline(value) => [&[0], *value].concat(),
            Self::Long(long) => (1_u8, *long).to_bytes(),
        }
    }
}

/// A page of a tree. At level 0 its entries hold values, and above that each holds a child under the child's first key.
pub(crate) struct Node {
    bytes: Box<[u8]>,
    /// Where each key and each payload lies.
    entries: Box<[[Range<u16>; 2]]>,
}

impl Node {
    /// Appends an entry to a node's bytes.
    pub(super) fn push(bytes: &mut Vec<u8>, key: &[u8], payload: &[u8]) {
        put_bytes(bytes, key);
        put_bytes(bytes, payload);
    }

    fn parse(bytes: Box<[u8]>) -> Result<Self, DecodeError> {
        let (mut from, mut entries, mut last) = (Reader::new(&bytes[1..]), Vec::new(), None);
        while !from.rest().is_empty() {
            let mut field = || from.bytes().map(|field| (field, bytes.len() - from.rest().len()));
            let fields @ [(key, _), (payload, _)] = [field()?, field()?];
            at_most(key.len(), MAX_PATH_BYTES, "the size of a key")?;
            ensure(last.replace(key) < Some(key), "a page's keys are out of order")?;
            if bytes[0] == 0 { Value::parse(payload).map(drop) } else { PageHash::from_bytes(payload).map(drop) }?;
            entries.push(fields.map(|(field, end)| (end - field.len()) as u16..end as u16));
        }
        ensure(!entries.is_empty(), "a page is empty").map(|()| Self { bytes, entries: entries.into() })
    }

    pub(super) fn weight(&self) -> usize {
        self.bytes.len() + size_of_val(&*self.entries)
    }

    pub(super) fn level(&self) -> u8 {
        self.bytes[0]
    }

    pub(super) fn len(&self) -> usize {
        self.entries.len()
    }

    fn field(&self, range: &Range<u16>) -> &[u8] {
        &self.bytes[range.start.into()..range.end.into()]
    }

    pub(super) fn key(&self, index: usize) -> &[u8] {
        self.field(&self.entries[index][0])
    }

    /// The key after this entry's, in a node whose own keys all lie `before` that one.
    pub(super) fn key_after<'a>(&'a self, index: usize, before: Option<&'a [u8]>) -> Option<&'a [u8]> {
        (index + 1 < self.len()).then(|| self.key(index + 1)).or(before)
    }

    pub(super) fn payload(&self, index: usize) -> &[u8] {
        self.field(&self.entries[index][1])
    }

    pub(super) fn child(&self, index: usize) -> PageHash {
        PageHash::from_bytes(self.payload(index)).expect("`parse` has checked it")
    }

    pub(super) fn value(&self, index: usize) -> Value<'_> {
        Value::parse(self.payload(index)).expect("`parse` has checked it")
    }

    pub(super) fn search(&self, key: &[u8]) -> Result<usize, usize> {
        self.entries.binary_search_by(|[found, _]| self.field(found).cmp(key))
    }

    /// The child whose range holds `key`. The first also stands for all keys below its own.
    pub(super) fn towards(&self, key: &[u8]) -> usize {
        self.search(key).unwrap_or_else(|after| after.saturating_sub(1))
    }

    /// What an entry leads to, and the hash of what else the node says of it.
    fn hashes(&self, index: usize) -> ([u8; 32], Option<[u8; 32]>) {
        let key = self.key(index);
        match (self.level() == 0).then(|| self.value(index)) {
            None => (self.child(index).0, Some(tagged(SEPARATOR, key))),
            Some(Value::Inline(value)) => (merkle::leaf(key, value), None),
            Some(Value::Long(long)) => (long.leaf, Some(tagged(LONG, &[key, self.payload(index)].concat()))),
        }
    }

    fn tree(&self) -> merkle::Tree {
        let hash = |(hash, label): (_, Option<_>)| label.map_or(hash, |label| branch(label, hash));
        merkle::Tree::new((0..self.len()).map(|index| hash(self.hashes(index))).collect())
    }

    /// Extends a path from what an entry leads to, up to this node's hash.
    pub(super) fn extend_path(&self, index: usize, path: &mut Path) {
        path.extend(self.hashes(index).1.map(|label| (true, label)));
        path.extend(self.tree().path(index));
        path.push((true, tagged(self.level(), &[])));
    }

    /// Fails unless the node ends at the first entry that may end it. The `last` of a level may have no such entry.
    pub(super) fn check_end(&self, salt: &Salt, last: bool) -> Result<(), DecodeError> {
        let size = |count: usize| count.checked_sub(1).map_or(1, |index| usize::from(self.entries[index][1].end));
        let ends = |count: &usize| {
            salt.ends(self.level(), self.key(count - 1), size(*count) - size(count - 1), (*count, size(*count)))
        };
        let end = (1..=self.len()).find(ends);
        ensure(end.map_or(last, |end| end == self.len()), "a page is badly balanced: it ends too early or too late")
    }
}

pub(super) enum Page {
    /// The roots of the cells and of the ledger.
    Head([PageHash; 2]),
    Node(Node),
    /// It names the key of its value, so that the page alone tells where a snapshot would hold it.
    Part {
        owner: Bytes,
        height: u8,
        data: Box<[u8]>,
    },
}

impl Page {
    pub fn parse(bytes: Box<[u8]>) -> Result<Self, DecodeError> {
        at_most(bytes.len(), MAX_PAGE_BYTES, "the size of a page")?;
        let mut from = Reader::new(&bytes);
        match from.get::<u8>()? {
            ..=MAX_LEVEL => Node::parse(bytes).map(Self::Node),
            HEAD => <(_, _)>::from_bytes(from.rest()).map(|roots| Self::Head(roots.into())),
            kind if kind & !MAX_HEIGHT == PART => {
                Ok(Self::Part { owner: from.get()?, height: kind - PART, data: from.rest().into() })
            }
            _ => Err(DecodeError::Malformed("unknown kind of page")),
        }
    }

    pub fn bytes(&self) -> Vec<u8> {
        match self {
            Self::Head([cells, ledger]) => (HEAD, (*cells, *ledger)).to_bytes(),
            Self::Node(node) => node.bytes.to_vec(),
            Self::Part { owner, height, data } => [&(PART + height, owner.clone()).to_bytes()[..], data].concat(),
        }
    }

    /// The hash beside the ledger's root in a head.
    pub fn cells_in_head(cells: PageHash) -> [u8; 32] {
        branch(tagged(HEAD, &[]), cells.0)
    }

    pub fn hash(&self) -> PageHash {
        PageHash(match self {
            Self::Head([cells, ledger]) => branch(Self::cells_in_head(*cells), ledger.0),
            Self::Node(node) => branch(tagged(node.level(), &[]), node.tree().root().0),
            Self::Part { .. } => Domain::Page.hash(&self.bytes()),
        })
    }
}
