//! An object as one file: all that a stranger needs, and nothing that it has to take on trust but the keepers' word.

use drp_core::codec::{Bytes, DecodeError, Reader, Wire, at_most, ensure};
use drp_core::compress::{compress, decompress};
use drp_core::limits::{MAX_BLUEPRINT_BYTES, MAX_SNAPSHOT_BYTES};
use drp_core::{CHUNK_BYTES, Certificate, Evidence, Genesis, wire};

const MAGIC: &[u8] = b"DRP bundle\n";
const VERSION: u8 = 1;

/// The bytes of a bundle.
pub const MAX_BUNDLE_BYTES: usize = 2 << 30;
const MAX_BLUEPRINTS: usize = 256;
const MAX_SECTIONS: usize = 1 << 22;

/// A step in rebuilding the object.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Section {
    /// A pack of vertices.
    Vertices(Bytes),
    /// Makes vertices from the sections before it final.
    Certificate(Box<Certificate>),
    /// Stands in for history that was compacted: certificates from the genesis on, and the last one's compressed chunks.
    Snapshot {
        chain: Vec<Certificate>,
        chunks: Vec<Bytes>,
    },
    Evidence(Box<Evidence>),
}
wire!(enum Section {
    0 => Vertices(pack), 1 => Certificate(certificate), 2 => Snapshot { chain, chunks }, 3 => Evidence(evidence),
});

/// Reads a list of at most `limit` items. An empty item takes far more room in memory than in the file.
fn list<T>(
    from: &mut Reader<'_>,
    (limit, what): (usize, &'static str),
    mut item: impl FnMut(&mut Reader<'_>) -> Result<T, DecodeError>,
) -> Result<Vec<T>, DecodeError> {
    let count = from.count()?;
    at_most(count, limit, what)?;
    (0..count).map(|_| item(from)).collect()
}

fn section(from: &mut Reader<'_>) -> Result<Section, DecodeError> {
    if from.rest().first() != Some(&2) {
        return from.get();
    }
    let (_, chain): (u8, _) = from.get()?;
    let limit = (MAX_SNAPSHOT_BYTES / CHUNK_BYTES, "the number of chunks in a snapshot");
    Ok(Section::Snapshot { chain, chunks: list(from, limit, |from| from.get())? })
}

/// A bundle, parsed but not yet verified.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Bundle {
    pub genesis: Genesis,
    /// The compressed components: the first blueprint, and each that an upgrade names.
    blueprints: Vec<Bytes>,
    pub sections: Vec<Section>,
}

/// Compresses `bytes` on their own.
pub(crate) fn compressed(bytes: &[u8]) -> Bytes {
    let mut out = Vec::new();
    compress(bytes, &mut out);
    out.into()
}

impl Bundle {
    pub fn new(genesis: Genesis, sections: Vec<Section>) -> Self {
        Self { genesis, blueprints: Vec::new(), sections }
    }

    pub fn add_blueprint(&mut self, component: &[u8]) {
        self.blueprints.push(compressed(component));
    }

    /// Unpacks the components one at a time.
    pub fn blueprints(&self) -> impl Iterator<Item = Result<Vec<u8>, DecodeError>> {
        self.blueprints.iter().map(|bytes| decompress(bytes, MAX_BLUEPRINT_BYTES).map(Into::into))
    }

    pub fn encode(&self) -> Vec<u8> {
        let mut bytes = [MAGIC, &[VERSION]].concat();
        self.genesis.write(&mut bytes);
        self.blueprints.write(&mut bytes);
        self.sections.write(&mut bytes);
        let checksum = blake3::hash(&bytes);
        bytes.extend_from_slice(checksum.as_bytes());
        bytes
    }

    pub fn decode(bytes: &[u8]) -> Result<Self, DecodeError> {
        at_most(bytes.len(), MAX_BUNDLE_BYTES, "the size of a bundle")?;
        let mut from =
            Reader::new(bytes.strip_prefix(MAGIC).ok_or(DecodeError::Malformed("this is not a drp bundle"))?);
        from.version(VERSION, "the bundle")?;
        let (body, checksum) = from.rest().split_last_chunk::<32>().ok_or(DecodeError::Truncated)?;
        let intact = blake3::hash(&bytes[..bytes.len() - 32]) == *checksum;
        ensure(intact, "the bundle is cut off or damaged, as its checksum does not match")?;
        let (mut from, mut snapshots) = (Reader::new(body), 0);
        let genesis = from.get()?;
        let blueprints = list(&mut from, (MAX_BLUEPRINTS, "the number of blueprints in a bundle"), |from| from.get())?;
        let sections = list(&mut from, (MAX_SECTIONS, "the number of sections in a bundle"), |from| {
            let section = section(from)?;
            snapshots += usize::from(matches!(section, Section::Snapshot { .. }));
            at_most(snapshots, 1, "the number of snapshots in a bundle").map(|()| section)
        })?;
        from.finish().map(|()| Self { genesis, blueprints, sections })
    }
}
