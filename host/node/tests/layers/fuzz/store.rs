//! The fuzz targets for the store's file and its journal.

use std::ops::ControlFlow;
use std::sync::{Arc, LazyLock};

use drp_node::store::{Op, Store};
use redb::backends::InMemoryBackend;
use redb::{BackendError, StorageBackend};

const JOURNAL: usize = 4096;
const PAGES: usize = 1 << 20;

type Entries = Vec<(Vec<u8>, Vec<u8>)>;

/// A file in memory that outlives its store.
#[derive(Clone, Debug)]
struct File(Arc<InMemoryBackend>);

impl StorageBackend for File {
    fn len(&self) -> Result<u64, BackendError> {
        self.0.len()
    }

    fn read(&self, offset: u64, out: &mut [u8]) -> Result<(), BackendError> {
        self.0.read(offset, out)
    }

    fn set_len(&self, len: u64) -> Result<(), BackendError> {
        self.0.set_len(len)
    }

    fn sync_data(&self) -> Result<(), BackendError> {
        Ok(())
    }

    fn write(&self, offset: u64, data: &[u8]) -> Result<(), BackendError> {
        self.0.write(offset, data)
    }
}

impl File {
    fn new(bytes: &[u8]) -> Self {
        let file = Self(Arc::new(InMemoryBackend::new()));
        file.set_len(bytes.len() as u64).and_then(|()| file.write(0, bytes)).unwrap();
        file
    }

    fn bytes(&self) -> Vec<u8> {
        let mut bytes = vec![0; self.len().unwrap() as usize];
        self.read(0, &mut bytes).unwrap();
        bytes
    }
}

fn entries() -> Entries {
    (0..40).map(|key| (vec![b'k', key], vec![key; usize::from(key) * 7])).collect()
}

static SAMPLE: LazyLock<Vec<u8>> = LazyLock::new(|| {
    let file = File::new(&[]);
    let puts = entries().into_iter().map(|(key, value)| Op::Put(key, value.into())).collect();
    Store::with_backend(file.clone(), "sample").unwrap().commit(puts, true).unwrap();
    file.bytes()
});

/// What a file holds. One that is refused must be left as it was.
fn open(bytes: &[u8]) -> Option<Entries> {
    let (file, mut found) = (File::new(bytes), Vec::new());
    let Ok(store) = Store::with_backend(file.clone(), "mutant") else {
        assert!(file.bytes() == bytes, "a refused file was changed");
        return None;
    };
    let scanned = store.scan(&[], &[0xff], |key, value| {
        found.push((key.into(), value.into()));
        ControlFlow::Continue(())
    });
    scanned.expect("a small file is verified as it opens");
    store.commit(vec![Op::Put(b"more".into(), [1].into())], true).expect("a store that opens can be written");
    Some(found)
}

pub fn store_file_corpus() -> Vec<Vec<u8>> {
    (0..=255).step_by(64).map(|place| vec![place, place, 0, 0, 1, place, place, 0]).collect()
}

/// Each four bytes are a change to a sound file: an area, a place in it, and the bits to flip. The header's checksum is
/// supplied. The file is refused, or holds what it did.
pub fn store_file(changes: &[u8]) -> Option<()> {
    let mut bytes = SAMPLE.clone();
    static USED: LazyLock<Vec<usize>> =
        LazyLock::new(|| (PAGES..SAMPLE.len()).step_by(4096).filter(|page| SAMPLE[*page] != 0).collect());
    for &[area, page, place, bits] in changes.as_chunks().0 {
        let (page, place) = (usize::from(page), usize::from(place));
        let at = match area % 4 {
            0 => place % 48,
            1 => USED[page % USED.len()] + place,
            2 => PAGES + (page + place) % 320,
            _ => JOURNAL + page + place,
        };
        bytes[at] ^= bits;
    }
    let checksum = blake3::hash(&bytes[..48]);
    bytes[48..80].copy_from_slice(checksum.as_bytes());
    open(&bytes).map(|found| assert!(found == entries(), "the damage changed what the store holds"))
}

/// The sample, with one record that has a true checksum.
fn with_record(generation: u8, body: &[u8]) -> Option<Vec<u8>> {
    let record = [&u64::from(generation).to_le_bytes()[..], &(body.len() as u32).to_le_bytes(), body].concat();
    let mut hasher = blake3::Hasher::new_keyed(SAMPLE[16..48].try_into().unwrap());
    let checksum = hasher.update(&(JOURNAL as u64).to_le_bytes()).update(&record).finalize();
    let mut bytes = SAMPLE.clone();
    let space = bytes[JOURNAL..PAGES].get_mut(..8 + record.len())?;
    space.copy_from_slice(&[&checksum.as_bytes()[..8], &record].concat());
    Some(bytes)
}

pub fn journal_corpus() -> Vec<Vec<u8>> {
    let op = |tag: u8, parts: [&[u8]; 2]| {
        let [first, second] = parts.map(|part| [&(part.len() as u32).to_le_bytes()[..], part].concat());
        [vec![tag], first, second].concat()
    };
    let body = [op(0, [b"key", b"value"]), op(1, [b"k\x01", b""]), op(2, [b"k\x05", b"k\x20"])].concat();
    let is_replayed = |generation: &u8| open(&with_record(*generation, &body).unwrap()).unwrap() != entries();
    vec![[vec![(1..10).find(is_replayed).unwrap()], body].concat()]
}

/// A generation, and the body of the record that a crash left.
pub fn journal(bytes: &[u8]) -> Option<()> {
    let (generation, body) = bytes.split_first()?;
    open(&with_record(*generation, body)?).map(drop)
}
