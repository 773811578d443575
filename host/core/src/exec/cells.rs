//! The imports for values, counters and multi-value cells.

use std::collections::BTreeMap;
use std::ops::Bound;

use super::pins::Tag;
use super::{Session, forged_pin, misuse};
use crate::Key;
use crate::codec::{Bytes, Wire};
use crate::fuel::{self, charge};
use crate::limits::{Limits, MAX_REPLY_BYTES, MAX_VALUE_BYTES};
use crate::program::{Abort, Detached, Failure, Reply};
use crate::state::{self, Cell, Counter, Site, Stamp, State, Version};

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

fn value<'a>(state: &'a State, key: &Key) -> Result<Option<(&'a Bytes, Stamp)>, Failure> {
    match state.get(key) {
        None => Ok(None),
        Some(Cell::Value { bytes, writer, .. }) => Ok(Some((bytes, *writer))),
        Some(other) => Err(wrong_kind(key, other, "a value")),
    }
}

pub(super) fn versions<'a>(state: &'a State, key: &Key) -> Result<&'a BTreeMap<Site, Version>, Failure> {
    static EMPTY: BTreeMap<Site, Version> = BTreeMap::new();
    match state.get(key) {
        None => Ok(&EMPTY),
        Some(Cell::Multi(versions)) => Ok(versions),
        Some(other) => Err(wrong_kind(key, other, "a multi-value cell")),
    }
}

impl Session<'_> {
    pub(super) fn get(&self, key: &Key, fuel: &mut u64) -> Result<Reply, Failure> {
        let bytes = value(self.state, key)?.map(|(bytes, _)| bytes.clone());
        charge_read(bytes.as_ref().map_or(0, |bytes| bytes.len()), &mut 0, fuel)?;
        Ok(Reply::Value(bytes))
    }

    pub(super) fn put(&mut self, key: &Key, bytes: Bytes, joined: bool, fuel: &mut u64) -> Result<Reply, Failure> {
        value(self.state, key)?;
        charge_write(key, bytes.len(), fuel)?;
        self.state.set(key, Some(Cell::Value { bytes, writer: self.context.stamp, joined }));
        Ok(Reply::Done)
    }

    pub(super) fn delete(&mut self, key: &Key, fuel: &mut u64) -> Result<Reply, Failure> {
        let end = key.end();
        loop {
            let Some(doomed) = self.state.range(key..&end).next().map(|(key, _)| key.clone()) else { break };
            charge(fuel, fuel::WRITE + doomed.as_bytes().len() as u64 * fuel::READ_BYTE)?;
            self.state.set(&doomed, None);
        }
        Ok(Reply::Done)
    }

    pub(super) fn scan(&self, key: &Key, after: Option<&str>, limit: u32, fuel: &mut u64) -> Result<Reply, Failure> {
        let (mut entries, mut total, prefix) = (Vec::new(), 0, key.as_bytes());
        let from = after.map_or_else(|| Bound::Excluded(key.clone()), |name| Bound::Included(key.child(name).end()));
        let mut cells = self.state.range((from, Bound::Unbounded));
        while entries.len() < limit as usize {
            let beneath = |(found, _): &(&Key, _)| !found.is_system() && found.as_bytes().starts_with(prefix);
            let Some((found, cell)) = cells.next().filter(beneath) else { break };
            if let Cell::Multi(versions) = cell {
                charge(fuel, fuel::STEP * versions.len() as u64)?;
                if versions.values().all(|version| version.value.is_none()) {
                    continue;
                }
            }
            let name = found.segments_from(prefix.len()).next().unwrap_or_default();
            let child = &found.as_bytes()[..prefix.len() + name.len() + 1];
            let bytes = match cell {
                Cell::Value { bytes, .. } if child.len() == found.as_bytes().len() => Some(bytes.clone()),
                _ => None,
            };
            charge_read(child.len() + bytes.as_ref().map_or(0, |bytes| bytes.len()), &mut total, fuel)?;
            if cells.clone().next().is_some_and(|(next, _)| next.as_bytes().starts_with(child)) {
                cells = self.state.range((Bound::Included(key.child(&name).end()), Bound::Unbounded));
            }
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
            let run = program.merge(&key.path(), ours, theirs, &limits, &mut Detached::new(self.context.format))?;
            charge(fuel, run.fuel)?;
            merged = run.outcome?.pop().unwrap_or_default().into();
        }
        Ok(self.put(key, merged, true, fuel)?)
    }

    pub(super) fn raced(&mut self, key: &Key, fuel: &mut u64) -> Result<Reply, Failure> {
        // An author has seen all of its own writes.
        let writer = value(self.state, key)?.map(|(_, writer)| writer);
        let other = writer.filter(|writer| writer.site != self.context.stamp.site);
        let pin = self.pins.take(Tag::Raced, key.as_bytes(), fuel, || other.to_bytes())?;
        let seen = Option::<Stamp>::from_bytes(&pin).map_err(|_| forged_pin())?;
        let was_seen = |writer: Stamp| seen.is_some_and(|seen| seen.site == writer.site && writer.seq <= seen.seq);
        Ok(Reply::Flag(other.is_some_and(|writer| !was_seen(writer))))
    }

    pub(super) fn counter(&self, key: &Key) -> Result<Option<&Counter>, Failure> {
        match self.state.get(key) {
            None => Ok(None),
            Some(Cell::Counter(counter)) => Ok(Some(counter)),
            Some(other) => Err(wrong_kind(key, other, "a counter")),
        }
    }

    pub(super) fn counter_add(&mut self, key: &Key, amount: i64, fuel: &mut u64) -> Result<Reply, Failure> {
        charge_write(key, 0, fuel)?;
        let (site, counter) = (self.context.stamp.site, self.counter(key)?);
        let Some(total) = counter.map_or(0, |counter| counter.total).checked_add(amount) else {
            return Ok(Reply::Error("the counter would overflow".into()));
        };
        let (mut up, mut down) = counter.and_then(|counter| counter.tallies.get(&site)).copied().unwrap_or_default();
        *(if amount < 0 { &mut down } else { &mut up }) += u128::from(amount.unsigned_abs());
        self.state.set_tally(key, site, (up, down), total);
        Ok(Reply::Done)
    }

    pub(super) fn multi_write(&mut self, key: &Key, value: Option<&Bytes>, fuel: &mut u64) -> Result<Reply, Failure> {
        charge_write(key, value.map_or(0, |value| value.len()), fuel)?;
        let (own, current) = (self.context.stamp, versions(self.state, key)?);
        charge(fuel, fuel::STEP * current.len() as u64)?;
        let standing = || current.iter().filter(|(site, version)| version.value.is_some() && **site != own.site);
        let fresh = || standing().map(|(site, version)| (*site, version.seq)).collect::<BTreeMap<_, _>>().to_bytes();
        let pin = self.pins.take(Tag::Versions, key.as_bytes(), fuel, fresh)?;
        let seen = BTreeMap::<Site, u64>::from_bytes(&pin).map_err(|_| forged_pin())?;
        let replaced = standing().filter(|(site, version)| seen.get(site).is_some_and(|seq| version.seq <= *seq));
        let mut writes: Vec<_> = replaced.map(|(site, version)| (*site, Version { value: None, ..*version })).collect();
        if value.is_some() || current.contains_key(&own.site) {
            let value = value.map(|value| (self.context.time, value.clone()));
            writes.push((own.site, Version { seq: own.seq, value }));
        }
        for (site, version) in writes {
            self.state.set_version(key, site, version);
        }
        Ok(Reply::Done)
    }

    pub(super) fn multi_read(&self, key: &Key, fuel: &mut u64) -> Result<Reply, Failure> {
        let current = versions(self.state, key)?;
        charge(fuel, fuel::STEP * current.len() as u64)?;
        let (values, mut total) = (state::values(current), 0);
        values.iter().try_for_each(|value| charge_read(value.len(), &mut total, fuel))?;
        Ok(Reply::Values(values))
    }
}
