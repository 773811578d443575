//! Joins another replica's sequence: its new elements go between their neighbours, and its removals apply.

use std::collections::BTreeSet;

use super::{Id, Run, Sequence, Undo};
use crate::fuel::{self, charge};
use crate::program::{Failure, FailureKind};

fn inconsistent() -> Failure {
    Failure::new(FailureKind::Refused, "the two sequences disagree about the order of their elements")
}

impl Sequence {
    pub fn join(&mut self, other: &Self, fuel: &mut u64, undo: &mut dyn FnMut(Undo)) -> Result<(), Failure> {
        let (mut entered, mut done) = (BTreeSet::new(), BTreeSet::new());
        let mut stack: Vec<Id> = other.starts.keys().rev().copied().collect();
        // A run goes in after the runs that hold its neighbours.
        while let Some(&start) = stack.last() {
            charge(fuel, fuel::STEP)?;
            let run = other.tree.run(other.starts[&start]);
            let neighbours = [run.left, run.right].into_iter().flatten().filter_map(|id| other.find(id));
            entered.insert(start);
            match neighbours.map(|(at, _)| other.tree.run(at).id).find(|id| !done.contains(id)) {
                Some(id) if entered.contains(&id) => return Err(inconsistent()),
                Some(id) => stack.push(id),
                None => {
                    if done.insert(start) {
                        self.join_run(other, run, fuel, undo)?;
                    }
                    stack.pop();
                }
            }
        }
        Ok(())
    }

    fn join_run(&mut self, other: &Self, run: &Run, fuel: &mut u64, undo: &mut dyn FnMut(Undo)) -> Result<(), Failure> {
        let (site, clock) = other.sites[run.id.site as usize];
        let first = Id { site: self.intern(site), number: run.id.number };
        let mut offset = 0;
        while offset < run.len {
            charge(fuel, fuel::STEP)?;
            let (id, part) = (first.plus(offset), run.tail(offset));
            let known = self.find_from(id, id.number + part.len).map(|(at, skip)| self.tree.run(at).tail(skip));
            if let Some(known) = known.filter(|known| known.id == id) {
                offset += known.len;
                continue;
            }
            let len = known.map_or(part.len, |known| known.id.number - id.number);
            charge(fuel, fuel::WRITE * if part.removed { 1 } else { len })?;
            let gap = [part.left, part.right].map(|end| end.map(|id| other.public(id)));
            let ([left, right], opening) = self.open(gap).ok_or_else(inconsistent)?;
            self.integrate(Run { id, len, left, right, removed: part.removed }, opening, clock.seq, fuel, undo)?;
            if !part.removed {
                self.items.copy_from(id, &other.items, part.id, len);
                self.shift((id, len), true, None);
            }
            offset += len;
        }
        if run.removed {
            self.remove((other.public(run.id), run.len), fuel::WRITE, fuel, undo)?;
        }
        Ok(())
    }
}
