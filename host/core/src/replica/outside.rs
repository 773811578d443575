//! Folds another object's state into this one, as ordinary signed writes.

use super::{Error, Replica};
use crate::codec::{Bytes, Wire};
use crate::limits::MAX_VERTEX_BYTES;
use crate::program::FailureKind;
use crate::{Action, Key, Ref};

/// Leaves room in a vertex for all that is not cells.
const BATCH_BYTES: usize = MAX_VERTEX_BYTES - (64 << 10);

/// What a merge did.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Merged {
    pub vertices: Vec<Ref>,
    /// The cells that changed something here.
    pub joined: usize,
    /// The cells that could not be joined, each with the reason.
    pub skipped: Vec<(Vec<String>, String)>,
}

impl Replica {
    /// Joins every cell of `other`, a different object of the same blueprint. It bypasses the blueprint's updates, so it
    /// takes an admin.
    pub fn merge(&mut self, other: &mut Self, now: u64) -> Result<Merged, Error> {
        if other.id() == self.id() {
            return Err(Error::Unfit("that is a replica of this very object: import it instead".into()));
        }
        if other.program().id() != self.program().id() {
            let (theirs, ours) = (other.program().id(), self.program().id());
            return Err(Error::Unfit(format!("that object runs blueprint {theirs}, and this one {ours}")));
        }
        other.settle()?;
        self.draft(Action::Merge(Vec::new()), None, now)?;
        let (mut merged, mut batch, mut bytes, mut fuel) = (Merged::default(), Vec::new(), 0, 0);
        for (key, cell) in other.machine.state.range(..).filter(|(key, _)| !key.is_system()) {
            let cell = Bytes::from(cell.to_bytes());
            let size = key.as_bytes().len() + cell.len() + 8;
            let cost = match self.try_join(key, &cell, size, now)? {
                Ok(Some(cost)) => cost,
                Ok(None) => continue,
                Err(reason) => {
                    merged.skipped.push((key.path(), reason));
                    continue;
                }
            };
            if bytes + size > BATCH_BYTES || fuel + cost >= self.genesis().limits.fuel {
                merged.vertices.push(self.write(Action::Merge(std::mem::take(&mut batch)), now)?.vertex);
                (bytes, fuel) = (0, 0);
            }
            batch.push((key.clone(), cell));
            (bytes, fuel, merged.joined) = (bytes + size, fuel + cost, merged.joined + 1);
        }
        if !batch.is_empty() {
            merged.vertices.push(self.write(Action::Merge(batch), now)?.vertex);
        }
        Ok(merged)
    }

    /// The fuel for joining one cell, none if that changes nothing, or why it cannot be joined.
    fn try_join(
        &mut self,
        key: &Key,
        cell: &Bytes,
        size: usize,
        now: u64,
    ) -> Result<Result<Option<u64>, String>, Error> {
        if size > BATCH_BYTES {
            return Ok(Err(format!("the cell takes {size} bytes, and a vertex has room for {BATCH_BYTES}")));
        }
        let before = self.machine.state.get(key).map(|cell| cell.fingerprint());
        match self.draft(Action::Merge(vec![(key.clone(), cell.clone())]), None, now) {
            Ok(draft) => {
                let changed = self.machine.state.get(key).map(|cell| cell.fingerprint()) != before;
                self.machine.state.roll_back(draft.mark);
                Ok(Ok(changed.then_some(draft.applied.fuel)))
            }
            Err(Error::Failed(failure)) if failure.kind != FailureKind::Forbidden => {
                // The report names the path itself.
                let reason = failure.reason.strip_prefix(&format!("{:?}: ", key.path()));
                Ok(Err(reason.unwrap_or(&failure.reason).into()))
            }
            Err(error) => Err(error),
        }
    }
}
