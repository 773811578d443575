//! Signed vertices that cannot be admitted yet, held within a bound.

use std::collections::BTreeMap;

use foldhash::HashMap;

use crate::pack::Burst;
use crate::{Action, Ref, Signed, Vertex, VertexHash};

/// The memory that one source's pending vertices may take in one object.
pub const MAX_PENDING_PER_SOURCE: usize = 32 << 20;
/// The memory that all of an object's pending vertices may take.
pub const MAX_PENDING: usize = 64 << 20;
/// What a vertex takes in memory beyond its encoding.
const VERTEX_OVERHEAD: usize = 600;
/// The same for each call or merged cell, whose encoding can be a few bytes.
const PART_OVERHEAD: usize = 96;
/// Counted for each signed stretch. It also caps how many a source can make the node retry.
const BURST_OVERHEAD: usize = 8 << 10;

/// The missing vertices that are remembered as needed.
const MAX_NEEDED: usize = 1024;

/// Whoever handed vertices over, as the caller numbers them.
pub type Source = u64;

pub(crate) type BurstId = u64;

/// What a burst is waiting for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Obstacle {
    Missing(VertexHash),
    /// Its author knew a later snapshot.
    Snapshot,
    /// Its author may not write, and nothing needs it.
    Unwanted,
}

pub(crate) struct Held {
    pub items: Burst,
    pub restored: bool,
    pub obstacle: Option<Obstacle>,
    source: Source,
    since: u64,
    weight: usize,
}

fn footprint(vertex: &Vertex) -> usize {
    let parts = match &vertex.action {
        Action::Merge(cells) => cells.len(),
        other => other.calls().len(),
    };
    vertex.size() + VERTEX_OVERHEAD + parts * PART_OVERHEAD
}

#[derive(Default)]
pub(crate) struct Pending {
    /// Oldest first.
    bursts: BTreeMap<BurstId, Held>,
    /// The newest copy of each vertex, so that a stuck burst cannot hold up an honest one with the same vertex.
    index: HashMap<VertexHash, (BurstId, usize)>,
    waiting: HashMap<VertexHash, Vec<BurstId>>,
    weights: BTreeMap<Source, usize>,
    next: BurstId,
    /// Missing vertices that a member's vertex or a cut depends on, and which are therefore taken whoever wrote them.
    /// They outlive the bursts that named them, so a revoked author's branch that is too long to hold comes in parts.
    pub needed: foldhash::HashSet<VertexHash>,
    /// The bursts to try.
    pub queue: std::collections::VecDeque<BurstId>,
}

impl Pending {
    pub fn get(&self, id: BurstId) -> Option<&Held> {
        self.bursts.get(&id)
    }

    pub fn find(&self, wanted: &Ref) -> Option<(BurstId, usize)> {
        let (id, offset) = *self.index.get(&wanted.hash)?;
        (self.bursts.get(&id)?.items[offset].vertex.reference() == *wanted).then_some((id, offset))
    }

    pub fn count(&self) -> usize {
        self.index.len()
    }

    pub fn weight(&self, source: Source) -> usize {
        self.weights.get(&source).copied().unwrap_or(0)
    }

    /// Holds a burst and queues it, along with whatever waited for it.
    pub fn insert(&mut self, items: Burst, restored: bool, source: Source, now: u64) {
        let last = items.last().and_then(|last| self.find(&last.vertex.reference()));
        if let Some((copy, _)) = last.filter(|(copy, offset)| {
            offset + 1 == self.bursts[copy].items.len() && self.bursts[copy].items.len() <= items.len()
        }) {
            self.remove(copy);
        }
        self.next += 1;
        self.queue.push_back(self.next);
        for (offset, Signed { vertex, .. }) in items.iter().enumerate() {
            self.index.insert(vertex.hash(), (self.next, offset));
            self.wake(vertex.hash());
        }
        let weight = BURST_OVERHEAD + items.iter().map(|item| footprint(&item.vertex)).sum::<usize>();
        *self.weights.entry(source).or_default() += weight;
        self.bursts.insert(self.next, Held { items, restored, obstacle: None, source, since: now, weight });
    }

    /// Queues the bursts that were waiting for a vertex.
    pub fn wake(&mut self, hash: VertexHash) {
        if self.waiting.is_empty() {
            return;
        }
        for waiter in self.waiting.remove(&hash).unwrap_or_default() {
            if let Some(held) = self.bursts.get_mut(&waiter) {
                held.obstacle = None;
                self.queue.push_back(waiter);
            }
        }
    }

    pub fn need(&mut self, hash: VertexHash) {
        if self.needed.len() >= MAX_NEEDED {
            self.needed.clear();
        }
        self.needed.insert(hash);
    }

    pub fn park(&mut self, id: BurstId, obstacle: Obstacle) {
        if self.bursts.get(&id).is_some_and(|held| held.obstacle == Some(obstacle)) {
            return;
        }
        self.unpark(id);
        let Some(held) = self.bursts.get_mut(&id) else { return };
        held.obstacle = Some(obstacle);
        if let Obstacle::Missing(hash) = obstacle {
            self.waiting.entry(hash).or_default().push(id);
        }
    }

    fn unpark(&mut self, id: BurstId) {
        if let Some(Obstacle::Missing(hash)) = self.bursts.get_mut(&id).and_then(|held| held.obstacle.take())
            && let Some(waiters) = self.waiting.get_mut(&hash)
        {
            waiters.retain(|waiter| *waiter != id);
            if waiters.is_empty() {
                self.waiting.remove(&hash);
            }
        }
    }

    fn ids(&self, matching: impl Fn(&Held) -> bool) -> Vec<BurstId> {
        self.bursts.iter().filter(|(_, held)| matching(held)).map(|(id, _)| *id).collect()
    }

    pub fn retry(&mut self, matching: impl Fn(&Held) -> bool) {
        for id in self.ids(matching) {
            self.unpark(id);
            self.queue.push_back(id);
        }
    }

    pub fn remove(&mut self, id: BurstId) -> Option<Held> {
        self.unpark(id);
        let held = self.bursts.remove(&id)?;
        for Signed { vertex, .. } in &held.items {
            if self.index.get(&vertex.hash()).is_some_and(|(newest, _)| *newest == id) {
                self.index.remove(&vertex.hash());
            }
        }
        match self.weight(held.source) - held.weight {
            0 => self.weights.remove(&held.source),
            rest => self.weights.insert(held.source, rest),
        };
        Some(held)
    }

    /// Drops the oldest bursts of whichever source holds most, until all is within bounds.
    pub fn trim(&mut self) {
        if self.bursts.is_empty() {
            self.index.shrink_to(64);
            self.queue.shrink_to(64);
        }
        let mut from = 0;
        while let Some((&source, &weight)) = self.weights.iter().max_by_key(|(_, weight)| **weight) {
            if weight <= MAX_PENDING_PER_SOURCE && self.weights.values().sum::<usize>() <= MAX_PENDING {
                break;
            }
            let mut candidates = self.bursts.range(from..).chain(self.bursts.range(..from));
            let Some((&oldest, _)) = candidates.find(|(_, held)| held.source == source) else { break };
            self.remove(oldest);
            from = oldest;
        }
    }

    /// Drops what arrived before `time`, and all that came from `source`.
    pub fn expire(&mut self, time: u64, source: Option<Source>) {
        for id in self.ids(|held| held.since < time || Some(held.source) == source) {
            self.remove(id);
        }
        self.trim();
    }
}
