//! Joins a cell of an outside replica into this object's.

use super::cells::{charge_write, versions, wrong_kind};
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
        let mut session = Session::new(self, state, Mode::Replay(&[]));
        match (theirs, session.state.get(key)) {
            (Cell::Value { bytes, .. }, Some(Cell::Value { bytes: ours, .. })) if bytes == *ours => {}
            (Cell::Value { bytes, joined: true, .. }, _) => drop(session.join(key, &bytes, fuel)?),
            (Cell::Value { bytes, .. }, None) => drop(session.put(key, bytes, false, fuel)?),
            (Cell::Value { .. }, Some(Cell::Value { .. })) => {
                return Err(refused("the values differ, and a cell written by `put` has no merge").into());
            }
            (Cell::Value { .. }, Some(other)) => return Err(wrong_kind(key, other, "a value").into()),
            (Cell::Counter(theirs), _) => {
                let ours = session.counter(key)?.map(|counter| counter.tallies.clone()).unwrap_or_default();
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
                    state.set(key, Some(Cell::Counter(joined)));
                }
            }
            (Cell::Multi(theirs), _) => {
                for (site, version) in theirs {
                    let age = |version: &Version| (version.seq, version.value.is_none());
                    if versions(state, key)?.get(&site).is_none_or(|ours| age(ours) < age(&version)) {
                        state.set_version(key, site, version);
                    }
                }
            }
            (Cell::Sequence(theirs), _) => {
                sequence(state, key, theirs.text)?;
                state.edit_sequence(key, theirs.text, |ours, undo| ours.join(&theirs, fuel, undo))?;
            }
        }
        Ok(())
    }
}
