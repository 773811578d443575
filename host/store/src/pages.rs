//! The part of the file that belongs to redb, behind a gate that keeps a damaged file untouched.

use std::io;
use std::sync::Arc;

use parking_lot::RwLock;
use redb::{BackendError, StorageBackend};

#[derive(Debug)]
enum Change {
    Write(u64, Vec<u8>),
    Resize(u64),
    Sync,
}

#[derive(Debug)]
enum Gate {
    /// redb writes while it opens a file, before it knows that the file is sound.
    Holding(Vec<Change>),
    Open,
    Frozen,
}

/// The bytes of `file` from `start` on.
#[derive(Clone, Debug)]
pub(super) struct Pages {
    pub file: Arc<dyn StorageBackend>,
    start: u64,
    gate: Arc<RwLock<Gate>>,
}

impl Pages {
    /// Keeps changes in memory until `release`.
    pub fn held(file: Arc<dyn StorageBackend>, start: u64) -> Self {
        Self { file, start, gate: Arc::new(RwLock::new(Gate::Holding(Vec::new()))) }
    }

    /// Makes the held changes in their order, and lets later ones through.
    pub fn release(&self) -> Result<(), BackendError> {
        let mut gate = self.gate.write();
        if let Gate::Holding(changes) = std::mem::replace(&mut *gate, Gate::Frozen) {
            changes.iter().try_for_each(|change| self.make(change))?;
            *gate = Gate::Open;
        }
        Ok(())
    }

    /// Refuses every later change, including those that redb makes when it is dropped.
    pub fn freeze(&self) {
        *self.gate.write() = Gate::Frozen;
    }

    fn make(&self, change: &Change) -> Result<(), BackendError> {
        match change {
            Change::Write(offset, data) => self.file.write(self.start + offset, data),
            Change::Resize(len) => self.file.set_len(self.start + len),
            Change::Sync => self.file.sync_data(),
        }
    }

    fn is_open(&self) -> bool {
        matches!(*self.gate.read(), Gate::Open)
    }

    fn change(&self, change: Change) -> Result<(), BackendError> {
        if self.is_open() {
            return self.make(&change);
        }
        match &mut *self.gate.write() {
            Gate::Holding(changes) => changes.push(change),
            _ => return Err(io::Error::other("the store has stopped writing").into()),
        }
        Ok(())
    }

    fn len_after(&self, changes: &[Change]) -> Result<u64, BackendError> {
        let resized = changes.iter().rev().find_map(|change| match change {
            Change::Resize(len) => Some(*len),
            _ => None,
        });
        resized.map_or_else(|| Ok(self.file.len()?.saturating_sub(self.start)), Ok)
    }
}

impl StorageBackend for Pages {
    fn len(&self) -> Result<u64, BackendError> {
        match &*self.gate.read() {
            Gate::Holding(changes) => self.len_after(changes),
            _ => self.len_after(&[]),
        }
    }

    fn read(&self, offset: u64, out: &mut [u8]) -> Result<(), BackendError> {
        let gate = self.gate.read();
        let Gate::Holding(changes) = &*gate else { return self.file.read(self.start + offset, out) };
        let end = offset.saturating_add(out.len() as u64);
        if end > self.len_after(changes)? {
            return Err(io::Error::new(io::ErrorKind::UnexpectedEof, "it is cut short").into());
        }
        let within = |position: u64| (position.clamp(offset, end) - offset) as usize;
        let (stored, beyond) = out.split_at_mut(within(self.len_after(&[])?));
        beyond.fill(0);
        if !stored.is_empty() {
            self.file.read(self.start + offset, stored)?;
        }
        for change in changes {
            match change {
                Change::Write(at, data) => {
                    let (from, to) = (within(*at), within(at + data.len() as u64));
                    if from < to {
                        out[from..to].copy_from_slice(&data[offset.saturating_sub(*at) as usize..][..to - from]);
                    }
                }
                Change::Resize(len) => out[within(*len)..].fill(0),
                Change::Sync => {}
            }
        }
        Ok(())
    }

    fn set_len(&self, len: u64) -> Result<(), BackendError> {
        self.change(Change::Resize(len))
    }

    fn sync_data(&self) -> Result<(), BackendError> {
        self.change(Change::Sync)
    }

    fn write(&self, offset: u64, data: &[u8]) -> Result<(), BackendError> {
        if self.is_open() {
            return self.file.write(self.start + offset, data);
        }
        self.change(Change::Write(offset, data.into()))
    }
}
