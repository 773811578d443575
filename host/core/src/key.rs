//! Paths as byte strings that sort like the paths, with every descendant directly after its parent.

use smallvec::SmallVec;

use crate::codec::{DecodeError, Reader, Wire, at_most, ensure, put_bytes};
use crate::limits::{MAX_PATH_BYTES, MAX_PATH_SEGMENTS};

/// Starts the host's own cells. No UTF-8 text holds this byte, so a blueprint cannot name them.
const SYSTEM: u8 = 0xff;

/// The encoded path of a cell: each segment's UTF-8 bytes plus one, then a zero.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Key(SmallVec<[u8; 24]>);

impl Key {
    /// The key of a blueprint's path.
    pub fn from_path<S: AsRef<str>>(segments: impl IntoIterator<Item = S>) -> Result<Self, DecodeError> {
        let mut key = Self::default();
        for (index, segment) in segments.into_iter().enumerate() {
            at_most(index + 1, MAX_PATH_SEGMENTS, "the number of segments in a path")?;
            at_most(key.0.len() + segment.as_ref().len() + 1, MAX_PATH_BYTES, "the size of a path")?;
            key.push(segment.as_ref());
        }
        Ok(key)
    }

    pub(crate) fn system(parts: &[&[u8]]) -> Self {
        Self([SYSTEM].iter().chain(parts.iter().copied().flatten()).copied().collect())
    }

    pub(crate) fn push(&mut self, segment: &str) {
        self.0.extend(segment.bytes().map(|byte| byte + 1));
        self.0.push(0);
    }

    /// The smallest key above this path and all that lies beneath it.
    pub(crate) fn end(&self) -> Self {
        let mut end = self.clone();
        match end.0.last_mut() {
            Some(last) => *last = 1,
            None => end.0.push(SYSTEM),
        }
        end
    }

    /// Whether this is one of the host's cells, such as an outbox entry.
    pub fn is_system(&self) -> bool {
        self.0.first() == Some(&SYSTEM)
    }

    /// The path's segments. Empty for the host's cells.
    pub fn path(&self) -> Vec<String> {
        self.segments_from(0).collect()
    }

    pub(crate) fn segments_from(&self, offset: usize) -> impl Iterator<Item = String> {
        let bytes = if self.is_system() { &[] } else { &self.0[offset..] };
        bytes.split_inclusive(|byte| *byte == 0).map(|segment| {
            let text = segment[..segment.len() - 1].iter().map(|byte| byte - 1).collect();
            String::from_utf8(text).unwrap_or_default()
        })
    }

    pub fn as_bytes(&self) -> &[u8] {
        &self.0
    }
}

impl Ord for Key {
    fn cmp(&self, other: &Self) -> std::cmp::Ordering {
        self.as_bytes().cmp(other.as_bytes())
    }
}

impl PartialOrd for Key {
    fn partial_cmp(&self, other: &Self) -> Option<std::cmp::Ordering> {
        Some(self.cmp(other))
    }
}

impl Wire for Key {
    fn write(&self, out: &mut Vec<u8>) {
        put_bytes(out, &self.0);
    }

    fn read(from: &mut Reader<'_>) -> Result<Self, DecodeError> {
        let bytes = from.bytes()?;
        at_most(bytes.len(), MAX_PATH_BYTES, "the size of a path")?;
        let key = Self(bytes.into());
        ensure(key.is_system() || Self::from_path(key.path())? == key, "a path is not text")?;
        Ok(key)
    }
}
