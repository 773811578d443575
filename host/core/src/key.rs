//! Paths as byte strings that sort like the paths, with every descendant directly after its parent.

use smallvec::SmallVec;

use crate::codec::{Bytes, DecodeError, Reader, Wire, at_most, ensure, put_bytes};
use crate::limits::{MAX_PATH_BYTES, MAX_PATH_SEGMENTS};

/// Starts the host's own cells. No UTF-8 text holds this byte, so a blueprint cannot name them.
const SYSTEM: u8 = 0xff;

/// The longest key that needs no allocation.
const INLINE: usize = 22;

/// The encoded path of a cell: each segment's UTF-8 bytes plus one, then a zero. Cheap to clone.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Key(Storage);

/// The length decides the variant, and unused bytes are zero, so equal keys are stored alike.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
enum Storage {
    Inline(u8, [u8; INLINE]),
    Shared(Bytes),
}

/// A key that is being put together.
type Draft = SmallVec<[u8; 128]>;

#[inline]
fn push(draft: &mut Draft, segment: &str) {
    draft.extend(segment.bytes().map(|byte| byte + 1).chain([0]));
}

impl Default for Key {
    fn default() -> Self {
        Self::new(&[])
    }
}

impl Key {
    #[inline]
    fn new(bytes: &[u8]) -> Self {
        let mut inline = [0; INLINE];
        let Some(start) = inline.get_mut(..bytes.len()) else { return Self(Storage::Shared(bytes.into())) };
        start.copy_from_slice(bytes);
        Self(Storage::Inline(bytes.len() as u8, inline))
    }

    /// The key of a blueprint's path.
    pub fn from_path<S: AsRef<str>>(segments: impl IntoIterator<Item = S>) -> Result<Self, DecodeError> {
        let mut draft = Draft::new();
        for (index, segment) in segments.into_iter().enumerate() {
            at_most(index + 1, MAX_PATH_SEGMENTS, "the number of segments in a path")?;
            at_most(draft.len() + segment.as_ref().len() + 1, MAX_PATH_BYTES, "the size of a path")?;
            push(&mut draft, segment.as_ref());
        }
        Ok(Self::new(&draft))
    }

    pub(crate) fn system(parts: &[&[u8]]) -> Self {
        Self::new(&[SYSTEM].iter().chain(parts.iter().copied().flatten()).copied().collect::<Draft>())
    }

    /// A key above every cell's.
    pub(crate) fn last() -> Self {
        Self::system(&[&[u8::MAX]])
    }

    /// Any bytes, as one end of a range.
    pub(crate) fn bound(bytes: &[u8]) -> Self {
        Self::new(bytes)
    }

    /// Reads what [`as_bytes`](Self::as_bytes) gives.
    pub(crate) fn parse(bytes: &[u8]) -> Result<Self, DecodeError> {
        at_most(bytes.len(), MAX_PATH_BYTES, "the size of a path")?;
        let key = Self::new(bytes);
        let segments = bytes.iter().filter(|byte| **byte == 0).count();
        let is_ascii =
            bytes.iter().all(|byte| *byte <= 0x80) && bytes.last() == Some(&0) && segments <= MAX_PATH_SEGMENTS;
        ensure(is_ascii || key.is_system() || Self::from_path(key.path())? == key, "a path is not text")?;
        Ok(key)
    }

    pub(crate) fn child(&self, segment: &str) -> Self {
        let mut draft = Draft::from_slice(self.as_bytes());
        push(&mut draft, segment);
        Self::new(&draft)
    }

    /// Whether it is `other` or lies beneath it.
    pub(crate) fn is_within(&self, other: &Self) -> bool {
        self.as_bytes().starts_with(other.as_bytes())
    }

    /// The keys of its first segment, its first two, and so on.
    pub(crate) fn prefixes(&self) -> impl Iterator<Item = Self> {
        let bytes = self.as_bytes();
        (0..bytes.len()).filter(|at| bytes[*at] == 0).map(|at| Self::new(&bytes[..=at]))
    }

    /// The smallest key above this path and all that lies beneath it.
    pub(crate) fn end(&self) -> Self {
        let mut end = Draft::from_slice(self.as_bytes());
        match end.last_mut() {
            Some(last) => *last = 1,
            None => end.push(SYSTEM),
        }
        Self::new(&end)
    }

    /// Whether this is one of the host's cells, such as an outbox entry.
    pub fn is_system(&self) -> bool {
        self.as_bytes().first() == Some(&SYSTEM)
    }

    /// The path's segments. Empty for the host's cells.
    pub fn path(&self) -> Vec<String> {
        self.segments_from(0).collect()
    }

    pub(crate) fn segments_from(&self, offset: usize) -> impl Iterator<Item = String> {
        let bytes = if self.is_system() { &[] } else { &self.as_bytes()[offset..] };
        bytes.split_inclusive(|byte| *byte == 0).map(|segment| {
            let text = segment[..segment.len() - 1].iter().map(|byte| byte - 1).collect();
            String::from_utf8(text).unwrap_or_default()
        })
    }

    pub fn as_bytes(&self) -> &[u8] {
        match &self.0 {
            Storage::Inline(length, bytes) => &bytes[..usize::from(*length)],
            Storage::Shared(bytes) => bytes,
        }
    }
}

impl AsRef<[u8]> for Key {
    fn as_ref(&self) -> &[u8] {
        self.as_bytes()
    }
}

impl Ord for Key {
    fn cmp(&self, other: &Self) -> std::cmp::Ordering {
        // Every host call compares a dozen keys, and most differ too early to be worth a call to `memcmp`.
        let (mut ours, mut theirs) = (self.as_bytes(), other.as_bytes());
        for _ in 0..3 {
            let Some(((a, our_rest), (b, their_rest))) = ours.split_first_chunk().zip(theirs.split_first_chunk())
            else {
                return ours.iter().cmp(theirs);
            };
            if a != b {
                return u64::from_be_bytes(*a).cmp(&u64::from_be_bytes(*b));
            }
            (ours, theirs) = (our_rest, their_rest);
        }
        ours.cmp(theirs)
    }
}

impl PartialOrd for Key {
    fn partial_cmp(&self, other: &Self) -> Option<std::cmp::Ordering> {
        Some(self.cmp(other))
    }
}

impl Wire for Key {
    fn write(&self, out: &mut Vec<u8>) {
        put_bytes(out, self.as_bytes());
    }

    fn read(from: &mut Reader<'_>) -> Result<Self, DecodeError> {
        Self::parse(from.bytes()?)
    }
}
