//! An object as one file: all that a stranger needs, and nothing that it has to take on trust but the keepers' word.

mod stream;

use drp_core::codec::{Bytes, DecodeError, Reader, Wire, at_most, ensure};
use drp_core::compress::{compress, decompress};
use drp_core::limits::{MAX_BLUEPRINT_BYTES, MAX_SNAPSHOT_BYTES};
use drp_core::{CHUNK_BYTES, Certificate, Evidence, Format, Genesis, wire};

pub use self::stream::{BundleReader, BundleWriter};
use crate::ImportError;

const MAGIC: &[u8] = b"DRP bundle\n";
/// That of a bundle with nothing in it but format 1, which every release can read.
const VERSION: u8 = 1;
const DAMAGED: &str = "the bundle is cut off or damaged, as its checksum does not match";

/// The bytes of a bundle of format 1.
pub const MAX_BUNDLE_BYTES: usize = 2 << 30;
const MAX_BLUEPRINTS: usize = 256;
const MAX_SECTIONS: usize = 1 << 22;
/// The pages in one section.
pub(crate) const MAX_PAGES: usize = 4096;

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
    /// The same for a snapshot in pages, which follow in the order of a [`Walk`](drp_core::pages::Walk).
    Head(Vec<Certificate>),
    Pages(Vec<Bytes>),
    /// A compressed component.
    Blueprint(Bytes),
}
wire!(enum Section {
    0 => Vertices(pack), 1 => Certificate(certificate), 2 => Snapshot { chain, chunks }, 3 => Evidence(evidence),
    4 => Head(chain), 5 => Pages(pages), 6 => Blueprint(component),
});

impl Section {
    pub fn blueprint(component: &[u8]) -> Self {
        Self::Blueprint(compressed(component))
    }

    /// The component, if this is a blueprint.
    pub fn component(&self) -> Result<Option<Bytes>, DecodeError> {
        let Self::Blueprint(bytes) = self else { return Ok(None) };
        decompress(bytes, MAX_BLUEPRINT_BYTES).map(|component| Some(component.into()))
    }

    fn format(&self) -> Format {
        match self {
            Self::Vertices(pack) => drp_core::pack::format(pack),
            Self::Certificate(certificate) => certificate.statement.format(),
            Self::Evidence(evidence) => evidence.format(),
            Self::Head(_) | Self::Pages(_) => Format::Two,
            Self::Snapshot { .. } | Self::Blueprint(_) => Format::One,
        }
    }
}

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
    match from.rest().first() {
        Some(2) => {
            let (_, chain): (u8, _) = from.get()?;
            let limit = (MAX_SNAPSHOT_BYTES / CHUNK_BYTES, "the number of chunks in a snapshot");
            Ok(Section::Snapshot { chain, chunks: list(from, limit, |from| from.get())? })
        }
        Some(5) => {
            from.get::<u8>()?;
            list(from, (MAX_PAGES, "the number of pages in a section"), |from| from.get()).map(Section::Pages)
        }
        _ => from.get(),
    }
}

/// A whole bundle in memory, parsed but not yet verified.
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

    /// Its blueprints and then its other sections, as an import takes them.
    pub fn parts(&self) -> impl Iterator<Item = Section> {
        self.blueprints.iter().cloned().map(Section::Blueprint).chain(self.sections.iter().cloned())
    }

    /// In the earliest format that can hold it.
    pub fn encode(&self) -> Vec<u8> {
        if self.sections.iter().map(Section::format).chain([self.genesis.format]).any(|format| format != Format::One) {
            let (mut writer, mut bytes) = BundleWriter::start(&self.genesis);
            self.parts().for_each(|section| bytes.extend(writer.section(&section)));
            return [bytes, writer.finish()].concat();
        }
        let mut bytes = [MAGIC, &[VERSION]].concat();
        self.genesis.write(&mut bytes);
        self.blueprints.write(&mut bytes);
        self.sections.write(&mut bytes);
        let checksum = blake3::hash(&bytes);
        bytes.extend_from_slice(checksum.as_bytes());
        bytes
    }

    pub fn decode(bytes: &[u8]) -> Result<Self, ImportError> {
        let reader = BundleReader::open(std::io::Cursor::new(bytes))?;
        let mut bundle = Self::new(reader.genesis.clone(), Vec::new());
        for section in reader {
            match section? {
                Section::Blueprint(component) => bundle.blueprints.push(component),
                section => bundle.sections.push(section),
            }
        }
        Ok(bundle)
    }

    fn decode_whole(bytes: &[u8]) -> Result<Self, DecodeError> {
        let mut from =
            Reader::new(bytes.strip_prefix(MAGIC).ok_or(DecodeError::Malformed("this is not a drp bundle"))?);
        from.version(VERSION, "the bundle")?;
        let (body, checksum) = from.rest().split_last_chunk::<32>().ok_or(DecodeError::Truncated)?;
        let intact = blake3::hash(&bytes[..bytes.len() - 32]) == *checksum;
        ensure(intact, DAMAGED)?;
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
