//! An object as one file: all that a stranger needs, and nothing that it has to take on trust but the keepers' word.

use drp_core::codec::{Bytes, DecodeError, Reader, Wire, ensure};
use drp_core::compress::{compress, decompress};
use drp_core::limits::MAX_BLUEPRINT_BYTES;
use drp_core::{Certificate, Evidence, Genesis, wire};

const MAGIC: &[u8] = b"DRP bundle\n";
const VERSION: u8 = 1;

/// The bytes of a bundle.
pub const MAX_BUNDLE_BYTES: usize = 2 << 30;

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

/// A bundle, parsed but not yet verified.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Bundle {
    pub genesis: Genesis,
    /// The compressed components: the first blueprint, and each that an upgrade names.
    blueprints: Vec<Bytes>,
    pub sections: Vec<Section>,
}
wire!(struct Bundle { genesis, blueprints, sections });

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
        self.write(&mut bytes);
        let checksum = blake3::hash(&bytes);
        bytes.extend_from_slice(checksum.as_bytes());
        bytes
    }

    pub fn decode(bytes: &[u8]) -> Result<Self, DecodeError> {
        drp_core::codec::at_most(bytes.len(), MAX_BUNDLE_BYTES, "the size of a bundle")?;
        let mut from =
            Reader::new(bytes.strip_prefix(MAGIC).ok_or(DecodeError::Malformed("this is not a drp bundle"))?);
        from.version(VERSION, "the bundle")?;
        let (body, checksum) = from.rest().split_last_chunk::<32>().ok_or(DecodeError::Truncated)?;
        let intact = blake3::hash(&bytes[..bytes.len() - 32]) == *checksum;
        ensure(intact, "the bundle is cut off or damaged, as its checksum does not match")?;
        let bundle = Self::from_bytes(body)?;
        drp_core::codec::at_most(bundle.blueprints.len(), 256, "the number of blueprints in a bundle")?;
        Ok(bundle)
    }
}
