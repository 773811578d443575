//! Folds another object's state into this one, as ordinary signed writes.

use std::borrow::Cow;
use std::ops::Bound;
use std::sync::Arc;

use foldhash::HashMap;

use super::{Error, Pinning, Replica};
use crate::codec::{Bytes, Wire};
use crate::limits::MAX_VERTEX_BYTES;
use crate::program::{FailureKind, Fault};
use crate::state::{Cell, Cells, Site, Version, Versions};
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

/// The last final `seq` of each of an object's own sites. Format 2 drops the versions up to there that are replaced.
#[derive(Default)]
struct Finals(HashMap<Site, u64>);

impl Finals {
    fn of(replica: &Replica) -> Self {
        let tips = replica.final_tips().filter(|_| replica.snapshot.head().is_some());
        Self(tips.map(|tip| (Site::new(&replica.id(), &tip.author.0), tip.seq)).collect())
    }

    /// Whether the object has replaced a version that its cell, with these `versions`, shows no trace of.
    fn dropped(&self, versions: &Versions, (site, version): (&Site, &Version)) -> bool {
        versions.get(site).is_none() && self.0.get(site).is_some_and(|last| version.seq <= *last)
    }
}

/// The other object's cell as it is to be joined: with the removals that it has dropped, and without the versions whose
/// removal this one has dropped. Those that this one has are left out too, since by the time that the merge is applied
/// they may have been removed and dropped.
fn to_join((here, ours): (Option<&Cell>, &Finals), (there, theirs): (Option<&Cell>, &Finals)) -> Option<Vec<u8>> {
    let none = &Versions::NONE;
    let [Some(here), Some(there)] = [here, there].map(|cell| match cell {
        Some(Cell::Multi(versions)) => Some(versions),
        other => other.is_none().then_some(none),
    }) else {
        return there.map(Wire::to_bytes);
    };
    let is_news = |it: &(&Site, &Version)| here.get(it.0) != Some(it.1) && !ours.dropped(here, *it);
    let kept = there.iter().filter(is_news).map(|(site, version)| (*site, version.clone()));
    let removed = here.iter().filter(|it| it.1.value.is_some() && theirs.dropped(there, *it));
    let joined: Versions = kept.chain(removed.map(|(site, it)| (*site, Version { value: None, ..*it }))).collect();
    (joined.len() > 0).then(|| Cell::Multi(joined).to_bytes())
}

type Pair = (Key, Option<Arc<Cell>>, Option<Arc<Cell>>);

/// Each key of two states, with our cell if it is a multi-value, and theirs.
fn side_by_side<'a>(ours: Cells<'a>, theirs: Cells<'a>) -> impl Iterator<Item = Result<Pair, Fault>> {
    let mut both = [ours, theirs].map(|mut cells| std::iter::from_fn(move || cells.try_next().transpose()).peekable());
    let mut next = move || {
        let next = both.iter_mut().filter_map(|cells| cells.peek());
        let keys = next.map(|next| next.as_ref().map(|seen| Key::clone(&seen.key)).map_err(Fault::clone));
        let Some(key) = keys.collect::<Result<Vec<_>, _>>()?.into_iter().min() else { return Ok(None) };
        let [here, there] = both.each_mut().map(|it| it.next_if(|it| it.as_ref().is_ok_and(|it| *it.key == key))?.ok());
        let here = here.map(|seen| seen.cell_if(Cell::MULTI)).transpose()?.flatten();
        let there = there.map(|seen| seen.cell()).transpose()?;
        Ok(Some((key, here.map(Cow::into_owned), there.map(Cow::into_owned))))
    };
    std::iter::from_fn(move || next().transpose())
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
        self.draft(Action::Merge(Vec::new()), Pinning::Now, now)?;
        let (mut merged, mut batch, mut bytes, mut fuel) = (Merged::default(), Vec::new(), 0, 0);
        let (ours, mut theirs) = (Finals::of(self), Finals::of(other));
        if let Some(parent) = self.genesis().forked_from.filter(|parent| parent.object == other.id())
            && other.certificate_hash(parent.epoch)? != Some(parent.certificate)
        {
            // It may be the other side of a split, where the same `seq` names another write.
            theirs = Finals::default();
        }
        let before = self.machine.state.freeze();
        for pair in side_by_side(before.cells(Bound::Unbounded)?, other.machine.state.cells(Bound::Unbounded)?) {
            let (key, here, there) = pair?;
            let Some(cell) = to_join((here.as_deref(), &ours), (there.as_deref(), &theirs)) else { continue };
            let (key, cell) = (&key, Bytes::from(cell));
            let size = key.as_bytes().len() + cell.len() + 8;
            let cost = match self.try_join(key, &cell, size, now)? {
                Ok(Some(cost)) => cost,
                Ok(None) => continue,
                Err(reason) => {
                    merged.skipped.push((key.path(), reason));
                    continue;
                }
            };
            if bytes + size > BATCH_BYTES || fuel + cost >= self.trust.terms.limits.fuel {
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
        let before = self.machine.state.get(key)?.map(|cell| cell.fingerprint());
        match self.draft(Action::Merge(vec![(key.clone(), cell.clone())]), Pinning::Now, now) {
            Ok(draft) => {
                let after = self.machine.state.get(key).map(|cell| cell.map(|cell| cell.fingerprint()));
                self.machine.state.roll_back(draft.mark);
                Ok(Ok((after? != before).then_some(draft.applied.fuel)))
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
