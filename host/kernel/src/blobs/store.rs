//! Blobs in the store, within a quota. Its methods block, apart from those that only look at the index.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use drp_core::codec::Wire;
use drp_core::{BlobId, wire};
use drp_protocol::{Outline, PIECE_BYTES};
use parking_lot::{Mutex, RwLock};

use crate::disk::{Disk, Table};
use crate::platform::Op;
use crate::view::BlobSummary;
use crate::{Error, ObjectId};

/// What a blob counts against the quota besides its bytes, which bounds the index too.
const OVERHEAD: u64 = 16 << 10;
/// A piece is stored in two values, cut here. The store rounds a value's room up to a power of two, and a whole piece
/// with its key is just over one.
const CUT: usize = PIECE_BYTES - 1024;

/// Where a blob's outline and pieces are. It is random, as the blob's name is not known until all of it has come.
pub type Place = [u8; 32];

/// How a blob has come.
pub enum Arrival<'a> {
    /// All of it is in its place. It replaces an earlier copy, which may be only a part.
    Uploaded,
    /// Its outline has come from a peer, with the piece that proves the size.
    Fetched { last: &'a [u8] },
}

/// One object's hold on a blob.
#[derive(Clone, Copy)]
struct Hold {
    /// When it was put or fetched, or the object's state was last searched for it.
    since: u64,
    /// Whether that search found it.
    is_named: bool,
}
wire!(struct Hold { since, is_named });

#[derive(Clone)]
struct Entry {
    place: Place,
    size: u64,
    /// How many of those bytes are here.
    stored: u64,
    holds: BTreeMap<ObjectId, Hold>,
}
wire!(struct Entry { place, size, stored, holds });

pub struct BlobStore {
    disk: Disk,
    quota: u64,
    /// By the blobs, in full even if only a part is here, and by the uploads so far.
    used: AtomicU64,
    index: RwLock<BTreeMap<BlobId, Entry>>,
    /// Held from reading the index until a change is stored.
    changing: Mutex<()>,
}

fn key(place: Place, rest: &[u8]) -> Vec<u8> {
    Table::BlobPart.key([&place, rest].concat())
}

fn piece_key(place: Place, index: u32, half: u8) -> Vec<u8> {
    key(place, &[&[half], &index.to_be_bytes()[..]].concat())
}

fn put_piece(place: Place, index: u32, piece: &[u8]) -> Vec<Op> {
    (0..).zip(piece.chunks(CUT)).map(|(half, bytes)| Op::Put(piece_key(place, index, half), bytes.into())).collect()
}

fn removal(place: Place) -> [Op; 2] {
    [Op::DeleteRange(key(place, &[]), key(place, &[u8::MAX])), Op::Delete(Table::Upload.key(place))]
}

impl BlobStore {
    /// Deletes the uploads that a crash cut short.
    pub fn open(disk: Disk, quota: u64) -> Result<Self, Error> {
        disk.commit(
            disk.all::<bool>(Table::Upload)?.into_iter().flat_map(|(place, _)| removal(place)).collect(),
            false,
        )?;
        let index = BTreeMap::from_iter(disk.all::<Entry>(Table::Blob)?.into_iter().map(|(id, it)| (BlobId(id), it)));
        let used = index.values().map(|entry| entry.size + OVERHEAD).sum::<u64>().into();
        Ok(Self { disk, quota, used, index: index.into(), changing: Mutex::default() })
    }

    pub fn is_empty(&self) -> bool {
        self.index.read().is_empty()
    }

    pub fn used(&self) -> u64 {
        self.used.load(Relaxed)
    }

    /// Reads from the place of a blob that `object` holds, given that and its size.
    fn read<T>(
        &self,
        (object, blob): (ObjectId, BlobId),
        read: impl Fn(Place, u64) -> Result<Option<T>, Error>,
    ) -> Result<Option<T>, Error> {
        let attempt = || {
            let held =
                self.index.read().get(&blob).filter(|it| it.holds.contains_key(&object)).map(|it| (it.place, it.size));
            held.map_or(Ok(None), |(place, size)| read(place, size))
        };
        match attempt()? {
            Some(found) => Ok(Some(found)),
            None => {
                // A second upload of the blob may just have moved it.
                let _changing = self.changing.lock();
                attempt()
            }
        }
    }

    pub fn list(&self, object: ObjectId) -> Vec<BlobSummary> {
        let index = self.index.read();
        let held = index.iter().filter(|(_, entry)| entry.holds.contains_key(&object));
        held.map(|(blob, entry)| BlobSummary { blob: *blob, size: entry.size, stored: entry.stored }).collect()
    }

    pub fn held_by(&self, object: ObjectId) -> Vec<BlobId> {
        self.list(object).into_iter().map(|summary| summary.blob).collect()
    }

    /// The objects with a hold that has not been looked at after `time`.
    pub fn due(&self, time: u64) -> BTreeSet<ObjectId> {
        let index = self.index.read();
        index
            .values()
            .flat_map(|entry| &entry.holds)
            .filter(|(_, hold)| hold.since <= time)
            .map(|(id, _)| *id)
            .collect()
    }

    pub fn outline(&self, held: (ObjectId, BlobId)) -> Result<Option<Outline>, Error> {
        self.read(held, |place, _| self.disk.get(Table::BlobPart, place))
    }

    /// None unless all of the piece is here.
    pub fn piece(&self, held: (ObjectId, BlobId), index: u32) -> Result<Option<Vec<u8>>, Error> {
        self.read(held, |place, size| {
            let length = size.saturating_sub(u64::from(index) * PIECE_BYTES as u64).min(PIECE_BYTES as u64) as usize;
            let Some(mut piece) = self.disk.bytes(&piece_key(place, index, 0))? else { return Ok(None) };
            if length > CUT {
                piece.extend(self.disk.bytes(&piece_key(place, index, 1))?.unwrap_or_default());
            }
            Ok((piece.len() == length).then_some(piece))
        })
    }

    /// Fails if there is no room for `bytes` more.
    pub fn check_room(&self, bytes: u64) -> Result<(), Error> {
        self.reserve(bytes).map(|()| self.give_back(bytes))
    }

    fn reserve(&self, bytes: u64) -> Result<(), Error> {
        let add = |used: u64| used.checked_add(bytes).filter(|used| *used <= self.quota);
        self.used.fetch_update(Relaxed, Relaxed, add).map(drop).map_err(|used| {
            let quota = self.quota;
            Error::TooLarge(format!(
                "the blob does not fit: this node's blobs take {used} bytes of their quota of {quota}; raise its \
                 setting `objects.blob_quota`"
            ))
        })
    }

    fn give_back(&self, bytes: u64) {
        self.used.fetch_sub(bytes, Relaxed);
    }

    /// Stores a piece of an upload, which [`keep`](Self::keep) or [`abandon`](Self::abandon) ends.
    pub fn upload(&self, place: Place, index: u32, piece: &[u8]) -> Result<(), Error> {
        self.reserve(piece.len() as u64)?;
        let mut ops = put_piece(place, index, piece);
        ops.push(Table::Upload.put(place, &true));
        self.disk.commit(ops, false).inspect_err(|_| self.give_back(piece.len() as u64))
    }

    pub fn abandon(&self, place: Place, uploaded: u64) {
        self.give_back(uploaded);
        // If this fails, the next start does it.
        let _ = self.disk.commit(removal(place).into(), false);
    }

    /// Lets `object` hold a blob, durably. `fresh` is a place that nothing else uses.
    pub fn keep(
        &self,
        (object, blob, outline): (ObjectId, BlobId, &Outline),
        (fresh, arrival): (Place, Arrival<'_>),
        now: u64,
    ) -> Result<(), Error> {
        let uploaded = matches!(arrival, Arrival::Uploaded);
        let _changing = self.changing.lock();
        let old = self.index.read().get(&blob).cloned();
        let place = old.as_ref().filter(|_| !uploaded).map_or(fresh, |old| old.place);
        let stored = match arrival {
            Arrival::Uploaded => outline.size,
            Arrival::Fetched { last } => old.as_ref().map_or(last.len() as u64, |old| old.stored),
        };
        let holds = old.as_ref().map(|old| old.holds.clone()).unwrap_or_default();
        let mut entry = Entry { place, size: outline.size, stored, holds };
        entry.holds.insert(object, Hold { since: now, is_named: false });
        let mut ops = vec![Table::Blob.put(blob.0, &entry), Op::Delete(Table::Upload.key(place))];
        ops.push(Op::Put(key(place, &[]), outline.to_bytes().into()));
        if let Arrival::Fetched { last } = arrival {
            ops.extend(put_piece(place, outline.count().saturating_sub(1) as u32, last));
        }
        ops.extend(old.iter().filter(|_| uploaded).flat_map(|old| removal(old.place)));
        let added = if old.is_some() { 0 } else { OVERHEAD + if uploaded { 0 } else { outline.size } };
        self.reserve(added)?;
        self.disk.commit(ops, true).inspect_err(|_| self.give_back(added))?;
        self.give_back(old.filter(|_| uploaded).map_or(0, |old| old.size));
        self.index.write().insert(blob, entry);
        Ok(())
    }

    /// Stores a piece that has been fetched and checked, unless it has come or its blob has gone meanwhile.
    pub fn add_piece(&self, blob: BlobId, index: u32, piece: &[u8]) -> Result<(), Error> {
        let _changing = self.changing.lock();
        let Some(mut entry) = self.index.read().get(&blob).cloned() else { return Ok(()) };
        if self.disk.bytes(&piece_key(entry.place, index, 0))?.is_none() {
            entry.stored += piece.len() as u64;
            self.disk.commit(
                [put_piece(entry.place, index, piece), vec![Table::Blob.put(blob.0, &entry)]].concat(),
                false,
            )?;
            self.index.write().insert(blob, entry);
        }
        Ok(())
    }

    /// Changes the holds on each blob that `object` holds, and deletes those that are left with none.
    fn change(&self, object: ObjectId, change: impl Fn(BlobId, &mut BTreeMap<ObjectId, Hold>)) -> Result<(), Error> {
        let _changing = self.changing.lock();
        let held = |(blob, entry): (&BlobId, &Entry)| entry.holds.contains_key(&object).then(|| (*blob, entry.clone()));
        let mut entries: Vec<_> = self.index.read().iter().filter_map(held).collect();
        let mut ops = Vec::new();
        for (blob, entry) in &mut entries {
            change(*blob, &mut entry.holds);
            match entry.holds.is_empty() {
                true => ops.extend(removal(entry.place).into_iter().chain([Op::Delete(Table::Blob.key(blob.0))])),
                false => ops.push(Table::Blob.put(blob.0, entry)),
            }
        }
        let durable = !ops.is_empty();
        self.disk.commit(ops, durable)?;
        let mut index = self.index.write();
        for (blob, entry) in entries {
            if entry.holds.is_empty() {
                index.remove(&blob);
                self.give_back(entry.size + OVERHEAD);
            } else {
                index.insert(blob, entry);
            }
        }
        Ok(())
    }

    pub fn release(&self, object: ObjectId) -> Result<(), Error> {
        self.change(object, |_, holds| _ = holds.remove(&object))
    }

    pub fn release_one(&self, object: ObjectId, blob: BlobId) -> Result<(), Error> {
        self.change(object, |found, holds| holds.retain(|holder, _| (*holder, found) != (object, blob)))
    }

    /// Lets `heir` hold all that `object` does.
    pub fn share(&self, object: ObjectId, heir: ObjectId, now: u64) -> Result<(), Error> {
        self.change(object, |_, holds| _ = holds.insert(heir, Hold { since: now, is_named: true }))
    }

    /// Takes in what a search of the object's state that `began` then has found `named`.
    pub fn review(&self, object: ObjectId, named: &BTreeSet<BlobId>, (began, grace): (u64, u64)) -> Result<(), Error> {
        self.change(object, |blob, holds| {
            let (hold, is_named) = (holds[&object], named.contains(&blob));
            if is_named || (hold.is_named && hold.since < began) {
                holds.insert(object, Hold { since: began, is_named });
            } else if hold.since < began && hold.since.saturating_add(grace) <= began {
                holds.remove(&object);
            }
        })
    }
}
