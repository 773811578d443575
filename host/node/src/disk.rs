//! How a node lays its records out in the store. The first byte of a key says what the record is.

use std::ops::ControlFlow;

use drp_core::codec::{Bytes, Wire};
use drp_core::{BlueprintId, ObjectId};
use drp_protocol::{Doubt, Record, Write};
use parking_lot::RwLock;

use crate::directory::Directory;
use crate::objects::Meta;
use crate::store::{Op, Store};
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
    /// The reply to a write, by hour and idempotency key.
    Reply = b'k',
    /// The node's own settings, by name.
    Node = b'n',
    /// What is known of an object without loading it.
    Object = b'o',
    /// An object's records.
    Record = b'r',
    /// The application's settings, by name.
    Setting = b's',
    /// The last `seq` that this node wrote in an object that it has removed.
    Removed = b't',
}

impl Table {
    pub fn key(self, rest: impl AsRef<[u8]>) -> Vec<u8> {
        [&[self as u8], rest.as_ref()].concat()
    }

    pub fn put(self, key: impl AsRef<[u8]>, value: &impl Wire) -> Op {
        Op::Put(self.key(key), value.to_bytes().into())
    }
}

fn record_key(object: ObjectId, record: &[u8]) -> Vec<u8> {
    [&[Table::Record as u8], &object.0[..], record].concat()
}

pub fn record_op(object: ObjectId, write: Write) -> Op {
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
pub fn removal(object: ObjectId, last_seq: u64) -> Vec<Op> {
    vec![
        Table::Removed.put(object.0, &last_seq),
        Op::Delete(Table::Object.key(object.0)),
        Op::DeleteRange(record_key(object, &[]), record_key(object, &[0xff])),
    ]
}

/// The store and the directory's lock, until the node stops.
pub struct Disk(RwLock<Option<(Store, Option<Directory>)>>);

impl Disk {
    pub fn open(directory: Option<Directory>) -> Result<Self, Error> {
        let store = directory.as_ref().map_or_else(Store::memory, Store::open)?;
        let disk = Self(RwLock::new(Some((store, directory))));
        match disk.get::<u8>(Table::Node, "format")? {
            Some(VERSION) => {}
            Some(found) => {
                return Err(Error::Internal(format!(
                    "the data directory has record format {found}, which this release cannot read; upgrade drp"
                )));
            }
            None => disk.commit(vec![Table::Node.put("format", &VERSION)], true)?,
        }
        Ok(disk)
    }

    pub fn with<T>(&self, work: impl FnOnce(&Store, Option<&Directory>) -> Result<T, Error>) -> Result<T, Error> {
        let open = self.0.read_recursive();
        let (store, directory) = open.as_ref().ok_or_else(Error::stopping)?;
        work(store, directory.as_ref())
    }

    /// Notes that this node's key may have done more, up to `time`, than the store shows.
    pub fn mark_restored(&self, time: u64) -> Result<(), Error> {
        let doubt = Doubt { unreconciled: true, restored: true };
        let doubted = |(id, meta)| Table::Object.put(id, &Meta { doubt, ..meta });
        let ops = self.all(Table::Object)?.into_iter().map(doubted);
        self.commit(ops.chain([Table::Node.put("restored", &time)]).collect(), true)
    }

    /// Saves everything and releases the directory.
    pub fn close(&self) -> Result<(), Error> {
        self.0.write().take().map_or(Ok(()), |(store, _directory)| {
            let flushed = store.flush();
            drop(store);
            Ok(flushed?)
        })
    }

    /// Fails once the store has stopped.
    pub fn health(&self) -> Result<(), Error> {
        self.with(|store, _| store.failure().map_or(Ok(()), |failure| Err(failure.into())))
    }

    pub fn commit(&self, ops: Vec<Op>, durable: bool) -> Result<(), Error> {
        if ops.is_empty() && !durable { Ok(()) } else { self.with(|store, _| Ok(store.commit(ops, durable)?)) }
    }

    pub fn bytes(&self, key: &[u8]) -> Result<Option<Vec<u8>>, Error> {
        self.with(|store, _| Ok(store.get(key)?))
    }

    pub fn get<T: Wire>(&self, table: Table, key: impl AsRef<[u8]>) -> Result<Option<T>, Error> {
        self.bytes(&table.key(key))?.map(|bytes| decode(&bytes)).transpose()
    }

    pub fn record(&self, object: ObjectId, record: Record) -> Result<Option<Bytes>, Error> {
        Ok(self.bytes(&record_key(object, &record.key()))?.map(Into::into))
    }

    pub fn component(&self, blueprint: BlueprintId) -> Result<Option<Vec<u8>>, Error> {
        self.bytes(&Table::Component.key(blueprint.0))
    }

    pub fn addresses(&self, name: &str) -> Result<Vec<Multiaddr>, Error> {
        let texts: Vec<String> = self.get(Table::Node, name)?.unwrap_or_default();
        Ok(texts.iter().filter_map(|text| text.parse().ok()).collect())
    }

    /// Every record of a table whose keys are hashes.
    pub fn all<T: Wire>(&self, table: Table) -> Result<Vec<([u8; 32], T)>, Error> {
        let mut found = Vec::new();
        self.with(|store, _| {
            Ok(store.scan(&[table as u8], &[table as u8 + 1], |key, value| {
                found.push(decode(&key[1..]).and_then(|key| Ok((key, decode(value)?))));
                ControlFlow::Continue(())
            })?)
        })?;
        found.into_iter().collect()
    }
}

fn decode<T: Wire>(bytes: &[u8]) -> Result<T, Error> {
    T::from_bytes(bytes).map_err(|error| {
        Error::Internal(format!("a record in the store is corrupt ({error}); restore the data directory from a backup"))
    })
}
