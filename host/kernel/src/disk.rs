//! How a node lays its records out in the store. The first byte of a key says what the record is.

use std::ops::ControlFlow;
use std::sync::Arc;

use drp_core::codec::{Bytes, DecodeError, Reader, Wire};
use drp_core::{BlueprintId, ObjectId};
use drp_protocol::{Doubt, Object, Record, Status, Write};

use crate::platform::{Op, Storage};
use crate::{Error, Multiaddr};

const VERSION: u8 = 1;

/// The kinds of record.
#[derive(Clone, Copy)]
#[repr(u8)]
pub enum Table {
    /// A component, by its hash.
    Component = b'b',
    /// Its size, so that listing reads no component.
    ComponentSize = b'c',
    /// A blob's outline or a piece of it, by the blob's place.
    BlobPart = b'd',
    /// A blob's place and size and the objects that hold it, by its hash.
    Blob = b'e',
    /// Marks the place of a blob that is still being put.
    Upload = b'f',
    /// What is known of an object that is stowed, in place of its [`Object`](Self::Object).
    Stowed = b'h',
    /// The reply to a write, by hour and idempotency key.
    Reply = b'k',
    /// For whom a hub holds an object, and its size.
    Lease = b'l',
    /// The node's own settings, by name.
    Node = b'n',
    /// What is known of an object without loading it.
    Object = b'o',
    /// A page of a snapshot, by its space and hash.
    Page = b'p',
    /// What a hub holds for a key.
    Usage = b'q',
    /// An object's records.
    Record = b'r',
    /// The application's settings, by name.
    Setting = b's',
    /// The last `seq` that this node wrote in an object that it has removed.
    Removed = b't',
    /// Marks a space that may hold pages which nothing reaches.
    Untidy = b'u',
}

impl Table {
    pub fn key(self, rest: impl AsRef<[u8]>) -> Vec<u8> {
        [&[self as u8], rest.as_ref()].concat()
    }

    pub fn put(self, key: impl AsRef<[u8]>, value: &impl Wire) -> Op {
        Op::Put(self.key(key), value.to_bytes().into())
    }
}

/// The key of one of an object's records, given the record's own.
pub fn record_key(object: ObjectId, record: &[u8]) -> Vec<u8> {
    [&[Table::Record as u8], &object.0[..], record].concat()
}

pub(crate) fn record_op(object: ObjectId, write: Write) -> Op {
    let key = |record: Record| record_key(object, &record.key());
    match write {
        Write::Put(record, bytes) => Op::Put(key(record), bytes),
        Write::Delete(from, to) => Op::DeleteRange(key(from), key(to)),
    }
}

/// Stores a list of addresses among the node's own settings.
pub fn addresses(name: &str, addresses: &[Multiaddr]) -> Op {
    Table::Node.put(name, &addresses.iter().map(ToString::to_string).collect::<Vec<_>>())
}

/// Deletes all of an object, but for how far this node's chain in it had got.
pub(crate) fn removal(object: ObjectId, last_seq: u64) -> Vec<Op> {
    vec![
        Table::Removed.put(object.0, &last_seq),
        Op::Delete(Table::Object.key(object.0)),
        Op::DeleteRange(record_key(object, &[]), record_key(object, &[0xff])),
    ]
}

/// What is stored of an object beside its records, so that it can be listed and kept in step without being loaded.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Meta {
    pub name: Option<String>,
    pub subscribed: bool,
    pub blueprint: BlueprintId,
    pub vertices: u64,
    pub epoch: u64,
    /// Present while the object has nothing under way and has not changed since the fields above were written.
    pub resting: Option<Status>,
    pub doubt: Doubt,
    /// How far this node's chain had got when the object was last removed from it.
    pub forgotten: u64,
    /// Where its pages are. Without one, the space has the object's id as its name.
    pub space: Option<[u8; 32]>,
}

impl Wire for Meta {
    fn write(&self, out: &mut Vec<u8>) {
        self.name.write(out);
        (self.subscribed, (self.blueprint, (self.vertices, (self.epoch, self.resting)))).write(out);
        (self.doubt.unreconciled, (self.forgotten, self.doubt.restored)).write(out);
        self.space.iter().for_each(|space| space.write(out));
    }

    fn read(from: &mut Reader<'_>) -> Result<Self, DecodeError> {
        let (name, (subscribed, (blueprint, (vertices, (epoch, resting))))) = from.get()?;
        let (unreconciled, forgotten) = from.get()?;
        // A record that ends here does not tell a restored copy from an imported one.
        let restored = if from.rest().is_empty() { unreconciled } else { from.get()? };
        let doubt = Doubt { unreconciled, restored };
        let space = (!from.rest().is_empty()).then(|| from.get()).transpose()?;
        Ok(Self { name, subscribed, blueprint, vertices, epoch, resting, doubt, forgotten, space })
    }
}

impl Meta {
    pub fn new(object: &Object, space: [u8; 32], name: Option<String>, forgotten: u64) -> Self {
        let mut meta = Self {
            name,
            subscribed: false,
            blueprint: BlueprintId::default(),
            vertices: 0,
            epoch: 0,
            resting: None,
            doubt: object.doubt(),
            forgotten,
            space: Some(space),
        };
        meta.follow(object);
        meta
    }

    pub fn follow(&mut self, object: &Object) {
        let replica = object.replica();
        (self.blueprint, self.vertices, self.epoch) =
            (replica.program().id(), object.vertex_count(), replica.trust().epoch);
    }
}

/// A node's records in some storage. It is cheap to clone, and its methods may block.
#[derive(Clone)]
pub struct Disk(Arc<dyn Storage>);

impl Disk {
    pub fn open(storage: Arc<dyn Storage>) -> Result<Self, Error> {
        Self::open_beside_key(storage, None)
    }

    /// `now` is given if the node's key was there already. An empty store then means that the key's past is lost.
    pub fn open_beside_key(storage: Arc<dyn Storage>, now: Option<u64>) -> Result<Self, Error> {
        let disk = Self(storage);
        match disk.get::<u8>(Table::Node, "format")? {
            Some(VERSION) => {}
            Some(found) => {
                return Err(Error::Internal(format!(
                    "the data directory has record format {found}, which this release cannot read; upgrade drp"
                )));
            }
            None => {
                let lost = now.map(|now| Table::Node.put("restored", &now));
                disk.commit(lost.into_iter().chain([Table::Node.put("format", &VERSION)]).collect(), true)?;
            }
        }
        Ok(disk)
    }

    pub(crate) fn storage(&self) -> &dyn Storage {
        &*self.0
    }

    /// Notes that this node's key may have done more, up to `time`, than the store shows.
    pub fn mark_restored(&self, time: u64) -> Result<(), Error> {
        let doubt = Doubt { unreconciled: true, restored: true };
        let doubted = |(id, meta)| Table::Object.put(id, &Meta { doubt, ..meta });
        let ops = self.all(Table::Object)?.into_iter().map(doubted);
        self.commit(ops.chain([Table::Node.put("restored", &time)]).collect(), true)
    }

    pub fn commit(&self, ops: Vec<Op>, durable: bool) -> Result<(), Error> {
        if ops.is_empty() && !durable { Ok(()) } else { self.0.commit(ops, durable) }
    }

    pub fn bytes(&self, key: &[u8]) -> Result<Option<Vec<u8>>, Error> {
        self.0.get(key)
    }

    pub fn get<T: Wire>(&self, table: Table, key: impl AsRef<[u8]>) -> Result<Option<T>, Error> {
        self.bytes(&table.key(key))?.map(|bytes| decode(&bytes)).transpose()
    }

    pub fn record(&self, object: ObjectId, record: Record) -> Result<Option<Bytes>, Error> {
        Ok(self.bytes(&record_key(object, &record.key()))?.map(Into::into))
    }

    pub(crate) fn component(&self, blueprint: BlueprintId) -> Result<Option<Vec<u8>>, Error> {
        self.bytes(&Table::Component.key(blueprint.0))
    }

    pub fn addresses(&self, name: &str) -> Result<Vec<Multiaddr>, Error> {
        let texts: Vec<String> = self.get(Table::Node, name)?.unwrap_or_default();
        Ok(texts.iter().filter_map(|text| text.parse().ok()).collect())
    }

    /// The bytes of the keys and values in a range.
    pub(crate) fn size_of(&self, from: &[u8], to: &[u8]) -> Result<u64, Error> {
        let mut size = 0;
        self.0.scan(from, to, &mut |key, value| {
            size += (key.len() + value.len()) as u64;
            ControlFlow::Continue(())
        })?;
        Ok(size)
    }

    /// Every record of a table whose keys are hashes.
    pub(crate) fn all<T: Wire>(&self, table: Table) -> Result<Vec<([u8; 32], T)>, Error> {
        let mut found = Vec::new();
        self.0.scan(&[table as u8], &[table as u8 + 1], &mut |key, value| {
            found.push(decode(&key[1..]).and_then(|key| Ok((key, decode(value)?))));
            ControlFlow::Continue(())
        })?;
        found.into_iter().collect()
    }
}

fn decode<T: Wire>(bytes: &[u8]) -> Result<T, Error> {
    T::from_bytes(bytes).map_err(|error| {
        Error::Internal(format!("a record in the store is corrupt ({error}); restore the data directory from a backup"))
    })
}
