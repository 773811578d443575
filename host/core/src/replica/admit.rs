//! The one way into the graph, for gossip, sync, imports and storage alike.

use std::collections::BTreeSet;

use super::{Effect, Notice, Replica};
use crate::abi::Kind;
use crate::evidence::{MAX_EVIDENCE, MAX_FORK_PROOF_BYTES};
use crate::graph::Slot;
use crate::mail::Mail;
use crate::pack::{self, Invalid, Pack};
use crate::pending::{BurstId, Obstacle, Source};
use crate::{AccessMode, Action, Evidence, Ref, Signed, Vertex};

/// What became of a pack.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Receipt {
    /// Vertices that were neither held nor settled.
    pub fresh: usize,
    /// Vertices that entered the graph, with those that had been waiting for them.
    pub admitted: usize,
}

impl Replica {
    /// Admits what it can and holds the rest as pending. An invalid pack changes nothing.
    pub fn receive(&mut self, pack: Pack, source: Source, now: u64) -> Result<Receipt, Invalid> {
        for Signed { vertex, .. } in pack.vertices() {
            crate::codec::ensure(vertex.object == self.id(), "a vertex belongs to another object")?;
            if vertex.epoch <= self.trust.epoch {
                self.check_calls(vertex)?;
            }
        }
        let mut fresh = 0;
        for mut burst in pack.bursts {
            let known = burst.iter().take_while(|item| self.has(&item.vertex.reference())).count();
            burst.drain(..known);
            if !burst.is_empty() {
                fresh += burst.len();
                self.pending.insert(burst, pack.restored, source, now);
            }
        }
        let admitted = self.admit_pending();
        if pack.bounded {
            self.pending.trim();
        }
        Ok(Receipt { fresh, admitted })
    }

    /// Whether a vertex is in the graph or settled.
    pub fn has(&self, reference: &Ref) -> bool {
        self.graph.find(reference).is_some() || self.ledger.settles(reference)
    }

    /// Whether a vertex is held, or was received and left out only because its author may not write.
    pub fn has_seen(&self, reference: &Ref) -> bool {
        let held = self.pending.find(reference).and_then(|(id, _)| self.pending.get(id));
        self.has(reference) || held.is_some_and(|held| held.obstacle == Some(Obstacle::Unwanted))
    }

    /// Lets in the heads of a cut even where their authors may not write.
    pub fn want(&mut self, cut: &[Ref]) {
        let wanted: BTreeSet<Ref> = cut.iter().copied().collect();
        if wanted != self.wanted {
            self.wanted = wanted;
            self.pending.retry(|held| held.obstacle == Some(Obstacle::Unwanted));
            self.admit_pending();
        }
    }

    /// Drops the pending vertices that arrived before `time`, and all that came from `source`.
    pub fn expire_pending(&mut self, time: u64, source: Option<Source>) {
        self.pending.expire(time, source);
    }

    /// The memory that the pending vertices from `source` take.
    pub fn pending_bytes(&self, source: Source) -> usize {
        self.pending.weight(source)
    }

    fn check_calls(&self, vertex: &Vertex) -> Result<(), Invalid> {
        let kind = if matches!(vertex.action, Action::Signal(_)) { Kind::Receiver } else { Kind::Update };
        for call in vertex.action.calls() {
            let existed = self.ledger.since.is_empty()
                || self.ledger.since.get(&(kind == Kind::Receiver, call.function.to_string())) <= Some(&vertex.epoch);
            let callable = existed && (kind == Kind::Update || &*call.function != "refused");
            let function = self.abi().function(kind, &call.function).filter(|_| callable);
            function
                .ok_or_else(|| Invalid::Function(call.function.chars().take(100).collect()))?
                .check_args(&call.args)?;
        }
        Ok(())
    }

    pub(super) fn rank(&self, action: &Action) -> i32 {
        let rank = |kind, name: &str| self.abi().function(kind, name).map_or(0, |function| function.rank);
        match action {
            Action::Calls(calls) => calls.iter().map(|call| rank(Kind::Update, &call.function)).max().unwrap_or(0),
            Action::Signal(signal) => rank(Kind::Receiver, &signal.0.function),
            Action::Deliver(proof) => match proof.mail(self.id()) {
                Ok(Mail::Letter(_, letter)) if letter.refusal.is_some() => rank(Kind::Receiver, "refused"),
                Ok(Mail::Letter(_, letter)) => rank(Kind::Receiver, &letter.function),
                _ => 0,
            },
            _ => 0,
        }
    }

    /// Drops what waited for a snapshot and proves invalid under it, then tries all that is pending.
    pub(super) fn retry_pending(&mut self) {
        self.pending.retry(|_| true);
        for id in Vec::from(self.pending.queue.clone()) {
            let mut items = self.pending.get(id).into_iter().flat_map(|held| &held.items);
            if items.any(|item| item.vertex.epoch <= self.trust.epoch && self.check_calls(&item.vertex).is_err()) {
                self.pending.remove(id);
            }
        }
        self.admit_pending();
    }

    fn admit_pending(&mut self) -> usize {
        self.seal();
        let (before, mut governing) = (self.graph.len(), self.graph.governing.len());
        while let Some(id) = self.pending.queue.pop_front() {
            if self.is_unwanted(id) {
                self.pending.park(id, Obstacle::Unwanted);
            } else if let Some(closure) = self.admit_closure(id) {
                // Taken apart, what is still too large is one circle, which no honest node sends.
                for id in self.dependencies_first(&closure) {
                    let circle = self.admit_closure(id).unwrap_or_default();
                    circle.into_iter().for_each(|id| drop(self.pending.remove(id)));
                }
            }
            if self.pending.queue.is_empty() && self.graph.governing.len() > governing {
                governing = self.graph.governing.len();
                self.pending.retry(|held| held.obstacle == Some(Obstacle::Unwanted));
            }
        }
        (self.graph.len() - before) as usize
    }

    fn is_unwanted(&self, id: BurstId) -> bool {
        let Some(held) = self.pending.get(id).filter(|held| !held.restored) else { return false };
        let wanted = |vertex: &Vertex| {
            self.access.wants(vertex)
                || self.wanted.contains(&vertex.reference())
                || self.pending.needed.contains(&vertex.hash())
        };
        let mut fresh = held.items.iter().filter(|item| !self.has(&item.vertex.reference())).peekable();
        fresh.peek().is_some() && !fresh.any(|item| wanted(&item.vertex))
    }

    /// Admits a burst with all that it needs, or parks it. Hands the closure back instead if it is larger than a pack:
    /// what enters the graph in one step has to be stored and passed on in one piece.
    fn admit_closure(&mut self, root: BurstId) -> Option<Vec<BurstId>> {
        self.pending.get(root)?;
        match self.closure(root) {
            Ok(ids) if self.fits_a_pack(&ids) => self.admit(&ids),
            Ok(ids) => return Some(ids),
            Err((obstacle, path)) => {
                if let (Obstacle::Missing(hash), AccessMode::Members) = (obstacle, self.genesis().access) {
                    self.pending.need(hash);
                }
                path.into_iter().for_each(|id| self.pending.park(id, obstacle));
            }
        }
        None
    }

    /// Moves a closure into the graph, dependencies first.
    fn admit(&mut self, ids: &[BurstId]) {
        let (first, mut forks) = (self.graph.len(), Vec::new());
        let mut cursors = foldhash::HashMap::<BurstId, usize>::default();
        let mut stack: Vec<_> = ids.iter().rev().map(|id| (*id, usize::MAX)).collect();
        while let Some(&(id, until)) = stack.last() {
            let cursor = cursors.entry(id).or_default();
            let item = self.pending.get(id).and_then(|held| held.items.get(*cursor)).filter(|_| *cursor <= until);
            let Some(item) = item.cloned() else {
                stack.pop();
                continue;
            };
            let reference = item.vertex.reference();
            if let Some(slot) = self.graph.find(&reference) {
                item.signature.into_iter().for_each(|signature| self.graph.sign(slot, signature));
            } else if !self.ledger.settles(&reference) {
                let missing = (ids.len() > 1).then(|| item.vertex.references().find(|it| !self.has(it))).flatten();
                if let Some(missing) = missing {
                    stack.extend(self.pending.find(&missing));
                    continue;
                }
                forks.extend(self.append(item).map(|rival| (rival, self.graph.len() - 1)));
                self.pending.wake(reference.hash);
                self.pending.needed.remove(&reference.hash);
            }
            *cursor += 1;
        }
        ids.iter().for_each(|id| drop(self.pending.remove(*id)));
        self.govern(first);
        forks.into_iter().for_each(|pair| self.keep_fork(pair));
    }

    /// Returns the other side, if the vertex forks a chain.
    pub(super) fn append(&mut self, item: Signed) -> Option<Slot> {
        self.machine.work.admitted += 1;
        self.effects.push(Effect::default());
        let rank = self.rank(&item.vertex.action);
        self.graph.push(item, rank)
    }

    /// Brings access up to date with the vertices from `first` on. A grant cannot affect what was held before it.
    pub(super) fn govern(&mut self, first: Slot) {
        let new = self.graph.governing.partition_point(|slot| *slot < first);
        for slot in &self.graph.governing[new..] {
            let vertex = self.graph.vertex(*slot);
            if matches!(vertex.action, Action::Grant { .. }) {
                self.access.enact(&self.graph, vertex);
            } else if self.access.takes_effect(vertex) {
                self.access = self.ledger.access.resolve(&self.graph, |_| true);
                (self.access_changed, self.access_version) = (true, self.access_version + 1);
                self.pending.needed.clear();
                return;
            }
        }
    }

    fn keep_fork(&mut self, (a, b): (Slot, Slot)) {
        let pair = (self.graph.reference(a), self.graph.reference(b));
        if self.evidence.len() >= MAX_EVIDENCE || self.evidence.contains_key(&crate::Offender::Author(pair.0.author)) {
            return;
        }
        let items: Vec<Signed> = [a, b].into_iter().flat_map(|slot| self.signed_from(slot)).collect();
        let size: usize = items.iter().map(|item| item.vertex.size()).sum();
        let proof = (size <= MAX_FORK_PROOF_BYTES).then(|| pack::encode(&items).into());
        self.keep_evidence(Evidence::Fork { pair: (pair.0.min(pair.1), pair.0.max(pair.1)), proof });
    }

    /// A vertex and its chain up to the nearest signature that covers it.
    fn signed_from(&self, slot: Slot) -> Vec<Signed> {
        let mut line = foldhash::HashSet::from_iter([self.graph.reference(slot)]);
        let cover = (slot..self.graph.len()).find(|later| {
            let entry = &self.graph[*later];
            let follows = self.graph.vertex(*later).previous_ref().is_some_and(|previous| line.contains(&previous));
            (*later == slot || (follows && line.insert(self.graph.reference(*later)))) && entry.signature.is_some()
        });
        let mut chain: Vec<_> = self.graph.chain(cover).take_while(|earlier| *earlier >= slot).collect();
        chain.reverse();
        chain.into_iter().map(|slot| self.graph.signed(slot)).collect()
    }

    /// Keeps the first piece of verified evidence against each offender. True if this one is new.
    pub fn keep_evidence(&mut self, evidence: Evidence) -> bool {
        let new = self.evidence.len() < MAX_EVIDENCE && !self.evidence.contains_key(&evidence.offender());
        if new {
            self.evidence.insert(evidence.offender(), evidence.clone());
            self.notify(Notice::Evidence(evidence));
        }
        new
    }
}
