//! The bundle of format 2, which is written and read a section at a time and so has no limit on its size.

use std::io::{self, Read, Seek, SeekFrom};

use drp_core::Genesis;
use drp_core::codec::{DecodeError, Reader, Wire, at_most, ensure};

use super::{Bundle, DAMAGED, MAGIC, MAX_BUNDLE_BYTES, Section, section};
use crate::ImportError;

const VERSION: u8 = 2;
/// The bytes of one section. The largest is a blueprint, or a snapshot of format 1 that is followed by a move.
const MAX_SECTION_BYTES: usize = 1100 << 20;
const CHECKSUM_BYTES: u64 = 32;

/// Turns a bundle's parts into its bytes, in order.
pub struct BundleWriter(blake3::Hasher);

impl BundleWriter {
    pub fn start(genesis: &Genesis) -> (Self, Vec<u8>) {
        let mut writer = Self(blake3::Hasher::new());
        let bytes = writer.framed([MAGIC, &[VERSION]].concat(), genesis);
        (writer, bytes)
    }

    fn framed(&mut self, mut bytes: Vec<u8>, item: &impl Wire) -> Vec<u8> {
        let item = item.to_bytes();
        bytes.extend((item.len() as u32).to_le_bytes());
        bytes.extend(item);
        self.0.update(&bytes);
        bytes
    }

    pub fn section(&mut self, section: &Section) -> Vec<u8> {
        self.framed(Vec::new(), section)
    }

    pub fn finish(self) -> Vec<u8> {
        self.0.finalize().as_bytes().into()
    }
}

impl From<io::Error> for ImportError {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::UnexpectedEof => DecodeError::Truncated.into(),
            _ => Self::Read(error.to_string()),
        }
    }
}

enum Rest<R> {
    /// A bundle of format 1 is read whole.
    Parsed(std::vec::IntoIter<Section>),
    Unread(io::Take<R>),
}

/// The sections of a bundle of either format. Its checksum has been verified, and nothing else.
pub struct BundleReader<R> {
    pub genesis: Genesis,
    rest: Rest<R>,
    total: u64,
}

fn item<T>(
    from: &mut io::Take<impl Read>,
    read: fn(&mut Reader<'_>) -> Result<T, DecodeError>,
) -> Result<T, ImportError> {
    let mut length = [0; 4];
    from.read_exact(&mut length)?;
    let length = u32::from_le_bytes(length);
    at_most(length as usize, MAX_SECTION_BYTES, "the size of a bundle's section")?;
    ensure(u64::from(length) <= from.limit(), "a section runs past the end of the bundle")?;
    let mut bytes = vec![0; length as usize];
    from.read_exact(&mut bytes)?;
    let mut from = Reader::new(&bytes);
    let item = read(&mut from)?;
    Ok(from.finish().map(|()| item)?)
}

impl<R: Read + Seek> BundleReader<R> {
    pub fn open(mut source: R) -> Result<Self, ImportError> {
        let (size, mut start) = (source.seek(SeekFrom::End(0))?, Vec::new());
        source.rewind()?;
        source.by_ref().take(MAGIC.len() as u64 + 1).read_to_end(&mut start)?;
        if start.strip_prefix(MAGIC) != Some(&[VERSION]) {
            // Whatever else is wrong with it shows in its first bytes.
            if start.strip_prefix(MAGIC) == Some(&[super::VERSION]) {
                at_most(usize::try_from(size).unwrap_or(usize::MAX), MAX_BUNDLE_BYTES, "the size of a bundle")?;
                source.read_to_end(&mut start)?;
            }
            let bundle = Bundle::decode_whole(&start)?;
            let sections = Vec::from_iter(bundle.parts());
            let total = sections.len() as u64;
            return Ok(Self { genesis: bundle.genesis, rest: Rest::Parsed(sections.into_iter()), total });
        }
        let total = size.checked_sub(start.len() as u64 + CHECKSUM_BYTES).ok_or(DecodeError::Truncated)?;
        let (mut hasher, mut checksum) = (blake3::Hasher::new(), [0; CHECKSUM_BYTES as usize]);
        hasher.update(&start).update_reader(source.by_ref().take(total))?;
        source.read_exact(&mut checksum)?;
        ensure(hasher.finalize() == checksum, DAMAGED)?;
        source.seek(SeekFrom::Start(start.len() as u64))?;
        let mut rest = source.take(total);
        Ok(Self { genesis: item(&mut rest, Genesis::read)?, rest: Rest::Unread(rest), total })
    }

    /// How much has been read, and how much there is.
    pub fn progress(&self) -> (u64, u64) {
        let left = match &self.rest {
            Rest::Parsed(sections) => sections.len() as u64,
            Rest::Unread(source) => source.limit(),
        };
        (self.total - left, self.total)
    }
}

impl<R: Read> Iterator for BundleReader<R> {
    type Item = Result<Section, ImportError>;

    fn next(&mut self) -> Option<Self::Item> {
        match &mut self.rest {
            Rest::Parsed(sections) => sections.next().map(Ok),
            Rest::Unread(source) => (source.limit() > 0).then(|| item(source, section)),
        }
    }
}
