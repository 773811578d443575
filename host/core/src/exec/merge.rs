//! Joins a cell of an outside replica into this object's.

use std::borrow::Cow;
use std::sync::Arc;

use super::cells::{charge_write, counter, versions, wrong_kind};
use super::sequences::sequence;
use super::{Context, Mode, Session};
use crate::Key;
use crate::codec::Wire;
use crate::fuel::{self, charge};
use crate::program::{Abort, Failure, FailureKind};
use crate::state::{Cell, Counter, State, Version};

/// Far above any real counter, and so far below `i128::MAX` that later additions cannot overflow a tally.
const MAX_VOLUME: u128 = 1 << 120;

fn refused(reason: impl Into<String>) -> Failure {
    Failure::new(FailureKind::Refused, reason)
}

impl Context<'_> {
    /// On an error, part of the cell may have been joined: the caller rolls back.
    pub fn join_cell(&self, state: &mut State, key: &Key, encoded: &[u8], fuel: &mut u64) -> Result<(), Abort> {
        charge_write(key, 0, fuel)?;
        charge(fuel, encoded.len() as u64 * fuel::WRITE_BYTE)?;
        let theirs = Cell::from_bytes(encoded).map_err(|error| refused(error.to_string()))?;
        let found = state.get(key)?.map(|cell| Cow::Owned(cell.into_owned()));
        let mut session = Session::new(self, state, Mode::Replay(&[]));
        match (theirs, found.as_deref().map(Arc::as_ref)) {
            (Cell::Value { bytes, .. }, Some(Cell::Value { bytes: ours, .. })) if bytes == *ours => {}
            (Cell::Value { bytes, joined: true, .. }, _) => drop(session.join(key, &bytes, fuel)?),
            (Cell::Value { bytes, .. }, None) => drop(session.put(key, bytes, false, fuel)?),
            (Cell::Value { .. }, Some(Cell::Value { .. })) => {
                return Err(refused("the values differ, and a cell written by `put` has no merge").into());
            }
            (Cell::Value { .. }, Some(other)) => return Err(wrong_kind(key, other, "a value").into()),
            (Cell::Counter(theirs), _) => {
                let ours = counter(key, &found)?.map(|counter| counter.tallies.clone()).unwrap_or_default();
                charge(fuel, ours.len() as u64 * fuel::STEP)?;
                let mut tallies = ours.clone();
                for (site, (up, down)) in theirs.tallies {
                    let tally = tallies.entry(site).or_default();
                    *tally = (tally.0.max(up), tally.1.max(down));
                }
                if tallies != ours {
                    let volume = tallies.values().fold(0_u128, |sum, (up, down)| sum.saturating_add(*up.max(down)));
                    if volume > MAX_VOLUME {
                        return Err(refused("the counter holds more than any history could have added").into());
                    }
                    let joined = Counter::new(tallies).ok_or_else(|| refused("the counter would overflow"))?;
                    state.set(key, Cell::Counter(joined));
                }
            }
            (Cell::Multi(theirs), _) => {
                let (ours, age) = (versions(key, &found), |version: &Version| (version.seq, version.value.is_none()));
                let mut newer = Vec::new();
                for (site, version) in theirs.iter() {
                    let is_newer = ours.clone()?.get(site).is_none_or(|ours| age(ours) < age(version));
                    newer.extend(is_newer.then_some((*site, version)));
                }
                drop(found);
                newer.into_iter().try_for_each(|(site, version)| state.set_version(key, site, version.clone()))?;
            }
            (Cell::Sequence(theirs), _) => {
                sequence(key, &found, theirs.text)?;
                drop(found);
                state.edit_sequence(key, theirs.text, |ours, undo| ours.join(&theirs, fuel, undo))??;
            }
        }
        Ok(())
    }
}
