//! A disk in memory that records what is done to it and fails on request, and a model of the store.

use std::collections::BTreeMap;
use std::io;
use std::ops::ControlFlow;
use std::sync::Arc;

use drp_core::Rng;
use drp_node::store::{Op, Store, StoreError};
use parking_lot::{Condvar, Mutex, MutexGuard};
use redb::{BackendError, StorageBackend};

pub type Model = BTreeMap<Vec<u8>, Vec<u8>>;

#[derive(Clone, Debug)]
pub enum Change {
    Write(usize, Vec<u8>),
    Resize(usize),
    Sync,
}

#[derive(Debug, Default)]
pub struct State {
    pub bytes: Vec<u8>,
    pub log: Vec<Change>,
    /// Fails the change that finds this many in the log.
    pub fail_at: Option<(usize, io::ErrorKind)>,
    pub fail_reads: bool,
    /// Keeps syncs from returning.
    pub stalled: bool,
}

#[derive(Clone, Debug, Default)]
pub struct Disk(Arc<(Mutex<State>, Condvar)>);

impl Disk {
    pub fn holding(bytes: Vec<u8>) -> Self {
        Self(Arc::new((Mutex::new(State { bytes, ..State::default() }), Condvar::new())))
    }

    /// The file of an empty store.
    pub fn formatted() -> Vec<u8> {
        let disk = Self::default();
        drop(disk.open().unwrap());
        std::mem::take(&mut disk.state().bytes)
    }

    pub fn open(&self) -> Result<Store, StoreError> {
        Store::with_backend(self.clone(), "test.db")
    }

    pub fn state(&self) -> MutexGuard<'_, State> {
        self.0.0.lock()
    }

    pub fn syncs(&self) -> usize {
        self.state().log.iter().filter(|change| matches!(change, Change::Sync)).count()
    }

    pub fn resume(&self) {
        self.state().stalled = false;
        self.0.1.notify_all();
    }

    fn change(&self, mut change: Change) -> Result<(), BackendError> {
        let mut state = self.state();
        let logged = state.log.len();
        let failure = state.fail_at.take_if(|(at, _)| *at == logged);
        match (&mut change, failure) {
            (Change::Write(_, data), Some(_)) => data.truncate(data.len() / 2),
            (_, Some((_, kind))) => return Err(io::Error::from(kind).into()),
            (_, None) => {}
        }
        make(&mut state.bytes, &change);
        let sync = matches!(change, Change::Sync);
        state.log.push(change);
        self.0.1.wait_while(&mut state, |state| sync && state.stalled);
        failure.map_or(Ok(()), |(_, kind)| Err(io::Error::from(kind).into()))
    }
}

impl StorageBackend for Disk {
    fn len(&self) -> Result<u64, BackendError> {
        Ok(self.state().bytes.len() as u64)
    }

    fn read(&self, offset: u64, out: &mut [u8]) -> Result<(), BackendError> {
        let state = self.state();
        if state.fail_reads {
            return Err(io::Error::other("a bad sector").into());
        }
        let stored = state.bytes.get(offset as usize..offset as usize + out.len());
        out.copy_from_slice(stored.ok_or(io::Error::from(io::ErrorKind::UnexpectedEof))?);
        Ok(())
    }

    fn set_len(&self, len: u64) -> Result<(), BackendError> {
        self.change(Change::Resize(len as usize))
    }

    fn sync_data(&self) -> Result<(), BackendError> {
        self.change(Change::Sync)
    }

    fn write(&self, offset: u64, data: &[u8]) -> Result<(), BackendError> {
        self.change(Change::Write(offset as usize, data.into()))
    }
}

fn make(bytes: &mut Vec<u8>, change: &Change) {
    match change {
        // A write beyond the end follows a resize that was lost, and is lost with it.
        Change::Write(at, data) => {
            bytes.get_mut(*at..at + data.len()).into_iter().for_each(|place| place.copy_from_slice(data));
        }
        Change::Resize(len) if *len > bytes.len() => bytes.append(&mut vec![0; len - bytes.len()]),
        Change::Resize(len) => bytes.truncate(*len),
        Change::Sync => {}
    }
}

/// The file after a power cut, in which each unsynced sector has `percent` chances in a hundred to be written.
pub fn after_crash(start: &[u8], log: &[Change], percent: usize, rng: &mut Rng) -> Vec<u8> {
    let synced = log.iter().rposition(|change| matches!(change, Change::Sync)).unwrap_or(0);
    let mut bytes = start.to_vec();
    log[..synced].iter().for_each(|change| make(&mut bytes, change));
    for change in &log[synced..] {
        match change {
            Change::Write(at, data) => {
                for (index, sector) in data.chunks(512).enumerate().filter(|_| rng.chance(percent)) {
                    make(&mut bytes, &Change::Write(at + index * 512, sector.into()));
                }
            }
            other if rng.chance(percent) => make(&mut bytes, other),
            _ => {}
        }
    }
    bytes
}

pub fn put(key: &[u8], value: &[u8]) -> Op {
    Op::Put(key.into(), value.into())
}

/// Short and from few letters, so that keys collide and are prefixes of each other.
pub fn random_key(rng: &mut Rng) -> Vec<u8> {
    (0..rng.below(4)).map(|_| [0, 1, 127, 254][rng.below(4)]).collect()
}

/// A few random changes, which are also made to `model`.
pub fn random_ops(rng: &mut Rng, model: &mut Model) -> Vec<Op> {
    let mut ops = Vec::new();
    for _ in 0..rng.below(6) {
        let key = random_key(rng);
        ops.push(match rng.below(20) {
            0 => {
                let to = random_key(rng);
                model.retain(|held, _| !(&key..&to).contains(&held));
                Op::DeleteRange(key, to)
            }
            1..4 => {
                model.remove(&key);
                Op::Delete(key)
            }
            _ => {
                let longest = [2, 100, 6000][rng.below(3)];
                let value = vec![rng.next_u64() as u8; rng.below(longest)];
                model.insert(key.clone(), value.clone());
                put(&key, &value)
            }
        });
    }
    ops
}

pub fn range(store: &Store, from: &[u8], to: &[u8]) -> Result<Model, StoreError> {
    let mut found = Model::new();
    store.scan(from, to, |key, value| {
        assert!(found.last_key_value().is_none_or(|(last, _)| last[..] < *key));
        found.insert(key.into(), value.into());
        ControlFlow::Continue(())
    })?;
    Ok(found)
}

pub fn contents(store: &Store) -> Model {
    range(store, &[], &[255]).unwrap()
}
