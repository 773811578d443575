//! Which pending bursts need which others.

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, BTreeSet};

use super::Replica;
use crate::Signed;
use crate::pack::{MAX_PACK_BYTES, MAX_PACK_VERTICES};
use crate::pending::{BurstId, Obstacle};

impl Replica {
    /// The bursts that must be admitted together with this one. Bursts can depend on each other in a circle, since a
    /// pack keeps only the last signature of each chain.
    ///
    /// An obstacle comes with the bursts on the way to it, so that a long chain is not walked again from each of them.
    pub(super) fn closure(&self, root: BurstId) -> Result<Vec<BurstId>, (Obstacle, Vec<BurstId>)> {
        let (mut ids, mut needed_by, mut next) = (vec![root], BTreeMap::new(), 0);
        while let Some(&id) = ids.get(next) {
            next += 1;
            let needs = self.needs(id, id == root, |other| {
                if other != root
                    && let Entry::Vacant(first) = needed_by.entry(other)
                {
                    first.insert(id);
                    ids.push(other);
                }
            });
            if let Err(obstacle) = needs {
                let path = std::iter::successors(Some(id), |id| needed_by.get(id).copied());
                let unparked = |it: &BurstId| self.pending.get(*it).is_some_and(|held| held.obstacle.is_none());
                return Err((obstacle, path.filter(|it| *it == root || unparked(it)).collect()));
            }
        }
        Ok(ids)
    }

    /// Names each pending burst that this one depends on. Unless asked `afresh`, a parked burst keeps its obstacle.
    fn needs(&self, id: BurstId, afresh: bool, mut needed: impl FnMut(BurstId)) -> Result<(), Obstacle> {
        let Some(held) = self.pending.get(id) else { return Ok(()) };
        if let Some(obstacle @ (Obstacle::Missing(_) | Obstacle::Snapshot)) = held.obstacle.filter(|_| !afresh) {
            return Err(obstacle);
        }
        for (offset, Signed { vertex, .. }) in held.items.iter().enumerate() {
            if self.ledger.settles(&vertex.reference()) {
                continue;
            }
            if vertex.epoch > self.trust.epoch {
                return Err(Obstacle::Snapshot);
            }
            for reference in vertex.references().skip(usize::from(offset > 0)).filter(|it| !self.has(it)) {
                needed(self.pending.find(&reference).ok_or(Obstacle::Missing(reference.hash))?.0);
            }
        }
        Ok(())
    }

    pub(super) fn fits_a_pack(&self, ids: &[BurstId]) -> bool {
        let items = ids.iter().filter_map(|id| self.pending.get(*id)).flat_map(|held| &held.items);
        let (count, bytes) = items.fold((0, 0), |(count, bytes), item| (count + 1, bytes + item.vertex.size()));
        count <= MAX_PACK_VERTICES && bytes <= MAX_PACK_BYTES
    }

    /// Orders a closure so that each burst in turn needs only earlier ones and those in a circle with it. This is the
    /// first pass of Kosaraju's algorithm.
    pub(super) fn dependencies_first(&self, closure: &[BurstId]) -> Vec<BurstId> {
        let mut dependants = BTreeMap::<BurstId, BTreeSet<BurstId>>::new();
        for id in closure {
            // A closure has no obstacle.
            _ = self.needs(*id, true, |needed| _ = dependants.entry(needed).or_default().insert(*id));
        }
        let (mut finished, mut seen) = (Vec::new(), BTreeSet::new());
        for start in closure {
            let mut stack = Vec::from_iter(seen.insert(*start).then_some(*start));
            while let Some(id) = stack.last() {
                match dependants.get_mut(id).and_then(BTreeSet::pop_first) {
                    Some(next) => stack.extend(seen.insert(next).then_some(next)),
                    None => finished.extend(stack.pop()),
                }
            }
        }
        finished.reverse();
        finished
    }
}
