//! The file's header, and the journal of the commits since the last checkpoint.
//!
//! A redb commit either syncs twice or leaves a crash to be repaired by reading the whole file. With a journal in
//! front, a durable commit is one write and one sync into space that is already allocated, and recovery is bounded.

use std::io;

use redb::StorageBackend;

use super::Op;
use super::error::Fault;

const MAGIC: &[u8; 12] = b"drp store\r\n\x1a";
const VERSION: u32 = 1;
const HEADER: usize = 4096;
/// Records never share a sector, so a torn write cannot harm an earlier one.
const SECTOR: usize = 512;
/// A record starts with its checksum, its generation and the length of its body.
const PREFIX: usize = 8 + 8 + 4;
/// Where the journal ends and redb's pages start.
pub(super) const END: usize = 1 << 20;

pub(super) struct Journal {
    /// Keys the checksums, so that a value left over from an old record cannot pose as a new record.
    salt: [u8; 32],
    /// The number of the checkpoint that the records follow.
    pub generation: u64,
    offset: usize,
    /// Operations since the last record, or `None` once they no longer fit.
    body: Option<Vec<u8>>,
}

impl Journal {
    /// Writes a header and an empty journal.
    pub fn format(file: &dyn StorageBackend) -> Result<(), Fault> {
        let mut salt = [0; 32];
        getrandom::fill(&mut salt).map_err(|error| Fault::Io(io::Error::other(error.to_string())))?;
        let mut header = [&MAGIC[..], &VERSION.to_le_bytes(), &salt].concat();
        header.extend(blake3::hash(&header).as_bytes());
        header.resize(HEADER, 0);
        file.set_len(END as u64)?;
        file.write(0, &header)?;
        // One large write would be cached in large folios, and each later sync would write a whole one.
        (HEADER..END).step_by(HEADER).try_for_each(|offset| Ok(file.write(offset as u64, &[0; HEADER])?))
    }

    /// Checks the header.
    pub fn open(file: &dyn StorageBackend) -> Result<Self, Fault> {
        let len = file.len()?;
        let mut header = [0; 80];
        if len >= header.len() as u64 {
            file.read(0, &mut header)?;
        }
        if !header.starts_with(MAGIC) {
            return Err(Fault::corrupt(if len == 0 { "it is empty" } else { "it has no header" }));
        }
        if blake3::hash(&header[..48]) != header[48..] {
            return Err(Fault::corrupt("its header fails its checksum"));
        }
        match u32::from_le_bytes(field(&header, 12)) {
            VERSION if len <= END as u64 => Err(Fault::corrupt("it is cut short")),
            VERSION => Ok(Self { salt: field(&header, 16), generation: 0, offset: HEADER, body: Some(Vec::new()) }),
            other => Err(Fault::Version(other)),
        }
    }

    /// The operations recorded after checkpoint `generation`. A checkpoint must follow before the next record.
    pub fn recover(&mut self, file: &dyn StorageBackend, generation: u64) -> Result<Vec<Op>, Fault> {
        let mut bytes = vec![0; END];
        file.read(0, &mut bytes)?;
        self.generation = generation;
        let (mut ops, mut next) = (Vec::new(), HEADER);
        for offset in (HEADER..END).step_by(SECTOR) {
            let written_after = u64::from_le_bytes(field(&bytes, offset + 8));
            let len = u32::from_le_bytes(field(&bytes, offset + 16)) as usize;
            if written_after < generation || len > END - offset - PREFIX {
                continue;
            }
            let record = &bytes[offset..offset + PREFIX + len];
            if record[..8] != self.checksum(offset, &record[8..]) {
                continue;
            }
            // Each record is synced before the next is written, so a crash can only tear the last.
            if written_after > generation || offset != next {
                return Err(Fault::corrupt("its journal has a gap"));
            }
            decode(&record[PREFIX..], &mut ops).ok_or_else(|| Fault::corrupt("a journal record is malformed"))?;
            next += record.len().next_multiple_of(SECTOR);
        }
        Ok(ops)
    }

    /// Notes operations for the next record.
    pub fn note(&mut self, ops: &[Op]) {
        for op in ops {
            let Some(body) = &mut self.body else { return };
            let (tag, first, second) = super::parts(op);
            if self.offset + PREFIX + body.len() + 9 + first.len() + second.len() > END {
                self.body = None;
                return;
            }
            body.push(tag);
            for part in [first, second] {
                body.extend((part.len() as u32).to_le_bytes());
                body.extend(part);
            }
        }
    }

    /// Whether the noted operations no longer fit.
    pub fn is_full(&self) -> bool {
        self.body.is_none()
    }

    /// Makes all noted operations durable. Returns false if they need a checkpoint instead.
    pub fn sync(&mut self, file: &dyn StorageBackend) -> Result<bool, Fault> {
        let Some(body) = self.body.as_mut().map(std::mem::take) else { return Ok(false) };
        if !body.is_empty() {
            let len = (body.len() as u32).to_le_bytes();
            let mut record = [&[0; 8][..], &self.generation.to_le_bytes(), &len, &body].concat();
            let checksum = self.checksum(self.offset, &record[8..]);
            record[..8].copy_from_slice(&checksum);
            file.write(self.offset as u64, &record)?;
            file.sync_data()?;
            self.offset += record.len().next_multiple_of(SECTOR);
        }
        Ok(true)
    }

    /// Starts again after the next checkpoint has become durable.
    pub fn restart(&mut self) {
        (self.generation, self.offset, self.body) = (self.generation + 1, HEADER, Some(Vec::new()));
    }

    fn checksum(&self, offset: usize, bytes: &[u8]) -> [u8; 8] {
        let mut hasher = blake3::Hasher::new_keyed(&self.salt);
        field(hasher.update(&(offset as u64).to_le_bytes()).update(bytes).finalize().as_bytes(), 0)
    }
}

pub(super) fn field<const N: usize>(bytes: &[u8], at: usize) -> [u8; N] {
    std::array::from_fn(|index| bytes[at + index])
}

fn decode(mut body: &[u8], ops: &mut Vec<Op>) -> Option<()> {
    while let Some(tag) = body.split_off_first() {
        let mut part = || {
            let len = u32::from_le_bytes(field(body.split_off(..4)?, 0));
            body.split_off(..len as usize)
        };
        ops.push(match (tag, part()?, part()?) {
            (0, key, value) => Op::Put(key.into(), value.into()),
            (1, key, _) => Op::Delete(key.into()),
            (2, from, to) => Op::DeleteRange(from.into(), to.into()),
            _ => return None,
        });
    }
    Some(())
}
