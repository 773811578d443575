//! The imports for values, counters and multi-value cells.

use std::collections::BTreeMap;
use std::ops::Bound;
use std::sync::Arc;

use super::pins::Tag;
use super::{Session, forged_pin, misuse};
use crate::Key;
use crate::codec::{Bytes, Wire};
use crate::fuel::{self, charge};
use crate::limits::{Limits, MAX_REPLY_BYTES, MAX_VALUE_BYTES};
use crate::program::{Abort, Detached, Failure, Reply};
use crate::state::{Cell, Counter, Found, Site, Stamp, State, Version, Versions};

pub(super) fn wrong_kind(key: &Key, cell: &Cell, wanted: &str) -> Failure {
    misuse(format!("the cell at {:?} is {}, not {wanted}", key.path(), cell.kind()))
}

/// Pays for storing `size` bytes under `key`.
pub(super) fn charge_write(key: &Key, size: usize, fuel: &mut u64) -> Result<(), Failure> {
    if key.as_bytes().is_empty() {
        return Err(misuse("a cell's path needs at least one segment"));
    }
    fuel::within(size, MAX_VALUE_BYTES, "the size of a value")?;
    charge(fuel, fuel::WRITE + (key.as_bytes().len() + size) as u64 * fuel::WRITE_BYTE)
}

/// Pays for adding `size` bytes to a reply that holds `total` so far.
pub(super) fn charge_read(size: usize, total: &mut usize, fuel: &mut u64) -> Result<(), Failure> {
    *total += size + 32;
    fuel::within(*total, MAX_REPLY_BYTES, "the size of a read")?;
    charge(fuel, fuel::STEP + size as u64 * fuel::READ_BYTE)
}

pub(super) fn value(state: &State, key: &Key) -> Result<Option<(Bytes, Stamp)>, Abort> {
    match state.get(key)?.as_deref().map(Arc::as_ref) {
        None => Ok(None),
        Some(Cell::Value { bytes, writer, .. }) => Ok(Some((bytes.clone(), *writer))),
        Some(other) => Err(wrong_kind(key, other, "a value").into()),
    }
}

pub(super) fn versions<'a>(key: &Key, found: &'a Option<Found<'_>>) -> Result<&'a Versions, Failure> {
    static NONE: Versions = Versions::NONE;
    match found.as_deref().map(Arc::as_ref) {
        None => Ok(&NONE),
        Some(Cell::Multi(versions)) => Ok(versions),
        Some(other) => Err(wrong_kind(key, other, "a multi-value cell")),
    }
}

pub(super) fn counter<'a>(key: &Key, found: &'a Option<Found<'_>>) -> Result<Option<&'a Counter>, Failure> {
    match found.as_deref().map(Arc::as_ref) {
        None => Ok(None),
        Some(Cell::Counter(counter)) => Ok(Some(counter)),
        Some(other) => Err(wrong_kind(key, other, "a counter")),
    }
}

impl Session<'_> {
    pub(super) fn get(&self, key: &Key, fuel: &mut u64) -> Result<Reply, Abort> {
        let bytes = value(self.state, key)?.map(|(bytes, _)| bytes);
        charge_read(bytes.as_ref().map_or(0, |bytes| bytes.len()), &mut 0, fuel)?;
        Ok(Reply::Value(bytes))
    }

    pub(super) fn put(&mut self, key: &Key, bytes: Bytes, joined: bool, fuel: &mut u64) -> Result<Reply, Abort> {
        value(self.state, key)?;
        charge_write(key, bytes.len(), fuel)?;
        self.state.set(key, Cell::Value { bytes, writer: self.context.stamp, joined });
        Ok(Reply::Done)
    }

    pub(super) fn delete(&mut self, key: &Key, fuel: &mut u64) -> Result<Reply, Abort> {
        self.close_edits();
        let (end, mut cells, mut doomed) = (key.end(), self.state.cells(Bound::Included(key))?, Vec::new());
        while let Some(seen) = cells.try_next()?.filter(|seen| *seen.key < end) {
            charge(fuel, fuel::WRITE + seen.key.as_bytes().len() as u64 * fuel::READ_BYTE)?;
            doomed.push(seen.key.into_owned());
        }
        drop(cells);
        doomed.iter().try_for_each(|key| self.state.remove(key))?;
        Ok(Reply::Done)
    }

    pub(super) fn scan(&self, key: &Key, after: Option<&str>, limit: u32, fuel: &mut u64) -> Result<Reply, Abort> {
        let (mut entries, mut total, prefix) = (Vec::<(String, _)>::new(), 0, key.as_bytes());
        let past = |name: &str| self.state.cells(Bound::Included(&key.child(name).end()));
        let mut cells = after.map_or_else(|| self.state.cells(Bound::Excluded(key)), past)?;
        while entries.len() < limit as usize {
            let Some(seen) = cells.try_next()?.filter(|seen| seen.key.as_bytes().starts_with(prefix)) else { break };
            let name = seen.key.segments_from(prefix.len()).next().unwrap_or_default();
            if entries.last().is_some_and(|(listed, _)| *listed == name) {
                cells = past(&name)?;
                continue;
            }
            if let Some(Cell::Multi(versions)) = seen.cell_if(Cell::MULTI)?.as_deref().map(Arc::as_ref) {
                charge(fuel, fuel::STEP * versions.len() as u64)?;
                if versions.iter().all(|(_, version)| version.value.is_none()) {
                    continue;
                }
            }
            let child = prefix.len() + name.len() + 1;
            let own = if child == seen.key.as_bytes().len() { seen.cell_if(Cell::VALUE)? } else { None };
            let bytes =
                own.and_then(|cell| if let Cell::Value { bytes, .. } = &**cell { Some(bytes.clone()) } else { None });
            charge_read(child + bytes.as_ref().map_or(0, |bytes| bytes.len()), &mut total, fuel)?;
            entries.push((name, bytes));
        }
        Ok(Reply::Entries(entries))
    }

    pub(super) fn join(&mut self, key: &Key, theirs: &Bytes, fuel: &mut u64) -> Result<Reply, Abort> {
        let program = self.context.program;
        if !program.abi().merges {
            return Err(misuse("join needs the blueprint to export drp:blueprint/semantics").into());
        }
        let mut merged = theirs.clone();
        if let Some((ours, _)) = value(self.state, key)? {
            charge(fuel, fuel::INSTANCE)?;
            let limits = Limits { fuel: *fuel, ..self.context.limits };
            let run = program.merge(&key.path(), &ours, theirs, &limits, &mut Detached::new(self.context.format))?;
            charge(fuel, run.fuel)?;
            merged = run.outcome?.pop().unwrap_or_default().into();
        }
        self.put(key, merged, true, fuel)
    }

    pub(super) fn raced(&mut self, key: &Key, fuel: &mut u64) -> Result<Reply, Abort> {
        // An author has seen all of its own writes.
        let writer = value(self.state, key)?.map(|(_, writer)| writer);
        let other = writer.filter(|writer| writer.site != self.context.stamp.site);
        let pin = self.pins.take(Tag::Raced, key.as_bytes(), fuel, |pin| other.write(pin))?;
        let seen = Option::<Stamp>::from_bytes(pin).map_err(|_| forged_pin())?;
        let was_seen = |writer: Stamp| seen.is_some_and(|seen| seen.site == writer.site && writer.seq <= seen.seq);
        Ok(Reply::Flag(other.is_some_and(|writer| !was_seen(writer))))
    }

    pub(super) fn counter_value(&self, key: &Key) -> Result<Reply, Abort> {
        Ok(Reply::Signed(counter(key, &self.state.get(key)?)?.map_or(0, |counter| counter.total)))
    }

    pub(super) fn counter_add(&mut self, key: &Key, amount: i64, fuel: &mut u64) -> Result<Reply, Abort> {
        charge_write(key, 0, fuel)?;
        let found = self.state.get(key)?;
        let (site, counter) = (self.context.stamp.site, counter(key, &found)?);
        let Some(total) = counter.map_or(0, |counter| counter.total).checked_add(amount) else {
            return Ok(Reply::Error("the counter would overflow".into()));
        };
        let (mut up, mut down) = counter.and_then(|counter| counter.tallies.get(&site)).copied().unwrap_or_default();
        *(if amount < 0 { &mut down } else { &mut up }) += u128::from(amount.unsigned_abs());
        drop(found);
        self.state.set_tally(key, site, (up, down), total)?;
        Ok(Reply::Done)
    }

    pub(super) fn multi_write(&mut self, key: &Key, value: Option<&Bytes>, fuel: &mut u64) -> Result<Reply, Abort> {
        charge_write(key, value.map_or(0, |value| value.len()), fuel)?;
        let found = self.state.get(key)?;
        let (own, current) = (self.context.stamp, versions(key, &found)?);
        charge(fuel, fuel::STEP * current.len() as u64)?;
        let standing = || current.iter().filter(|(site, version)| version.value.is_some() && **site != own.site);
        let fresh = |pin: &mut _| standing().map(|(site, version)| (*site, version.seq)).collect::<Vec<_>>().write(pin);
        let pin = self.pins.take(Tag::Versions, key.as_bytes(), fuel, fresh)?;
        let seen = BTreeMap::<Site, u64>::from_bytes(pin).map_err(|_| forged_pin())?;
        let replaced = standing().filter(|(site, version)| seen.get(site).is_some_and(|seq| version.seq <= *seq));
        let mut writes: Vec<_> = replaced.map(|(site, version)| (*site, Version { value: None, ..*version })).collect();
        if value.is_some() || current.get(&own.site).is_some() {
            let value = value.map(|value| (self.context.time, value.clone()));
            writes.push((own.site, Version { seq: own.seq, value }));
        }
        drop(found);
        for (site, version) in writes {
            self.state.set_version(key, site, version)?;
        }
        Ok(Reply::Done)
    }

    pub(super) fn multi_read(&self, key: &Key, fuel: &mut u64) -> Result<Reply, Abort> {
        let found = self.state.get(key)?;
        let current = versions(key, &found)?;
        charge(fuel, fuel::STEP * current.len() as u64)?;
        let (values, mut total) = (current.values(), 0);
        values.iter().try_for_each(|value| charge_read(value.len(), &mut total, fuel))?;
        Ok(Reply::Values(values))
    }
}
