//! Which pending bursts need which others.

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, BTreeSet};

use super::Replica;
use crate::Signed;
use crate::pack::{MAX_PACK_BYTES, MAX_PACK_VERTICES};
use crate::pending::{Obstacle, Ticket};

impl Replica {
    /// The bursts that must be admitted together with this one. Bursts can depend on each other in a circle, since a
    /// pack keeps only the last signature of each chain.
    ///
    /// An obstacle comes with the bursts on the way to it, so that a long chain is not walked again from each of them.
    pub(super) fn closure(&self, root: Ticket) -> Result<Vec<Ticket>, (Obstacle, Vec<Ticket>)> {
        let (mut tickets, mut needed_by, mut next) = (vec![root], BTreeMap::new(), 0);
        while let Some(&ticket) = tickets.get(next) {
            next += 1;
            let needs = self.needs(ticket, ticket == root, |other| {
                if other != root
                    && let Entry::Vacant(first) = needed_by.entry(other)
                {
                    first.insert(ticket);
                    tickets.push(other);
                }
            });
            if let Err(obstacle) = needs {
                let path = std::iter::successors(Some(ticket), |ticket| needed_by.get(ticket).copied());
                let unparked = |it: &Ticket| self.pending.get(*it).is_some_and(|held| held.obstacle.is_none());
                return Err((obstacle, path.filter(|it| *it == root || unparked(it)).collect()));
            }
        }
        Ok(tickets)
    }

    /// Names each pending burst that this one depends on. Unless asked `afresh`, a parked burst keeps its obstacle.
    fn needs(&self, ticket: Ticket, afresh: bool, mut needed: impl FnMut(Ticket)) -> Result<(), Obstacle> {
        let Some(held) = self.pending.get(ticket) else { return Ok(()) };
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

    pub(super) fn fits_a_pack(&self, tickets: &[Ticket]) -> bool {
        let items = tickets.iter().filter_map(|ticket| self.pending.get(*ticket)).flat_map(|held| &held.items);
        let (count, bytes) = items.fold((0, 0), |(count, bytes), item| (count + 1, bytes + item.vertex.size()));
        count <= MAX_PACK_VERTICES && bytes <= MAX_PACK_BYTES
    }

    /// Orders a closure so that each burst in turn needs only earlier ones and those in a circle with it. This is the
    /// first pass of Kosaraju's algorithm.
    pub(super) fn dependencies_first(&self, closure: &[Ticket]) -> Vec<Ticket> {
        let mut dependants = BTreeMap::<Ticket, BTreeSet<Ticket>>::new();
        for ticket in closure {
            // A closure has no obstacle.
            _ = self.needs(*ticket, true, |needed| _ = dependants.entry(needed).or_default().insert(*ticket));
        }
        let (mut finished, mut seen) = (Vec::new(), BTreeSet::new());
        for start in closure {
            let mut stack = Vec::from_iter(seen.insert(*start).then_some(*start));
            while let Some(ticket) = stack.last() {
                match dependants.get_mut(ticket).and_then(BTreeSet::pop_first) {
                    Some(next) => stack.extend(seen.insert(next).then_some(next)),
                    None => finished.extend(stack.pop()),
                }
            }
        }
        finished.reverse();
        finished
    }
}
