//! The one order: repeatedly take, among the vertices whose dependencies are done, the smallest (rank, time, hash).
//!
//! A new vertex never reorders the others, so arrivals are merged into the existing order from their last dependency on.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use crate::VertexHash;
use crate::graph::{Graph, Slot};

#[derive(Default)]
pub(crate) struct Order {
    slots: Vec<Slot>,
    /// By slot. It covers a prefix of the graph: the vertices placed so far.
    positions: Vec<u32>,
}

/// A change to the order: everything from `from` on is replaced by `tail`.
pub(crate) struct Splice {
    pub from: usize,
    pub tail: Vec<Slot>,
}

fn key(graph: &Graph, slot: Slot) -> (i32, u64, VertexHash) {
    let entry = &graph[slot];
    (entry.rank, entry.time, entry.hash)
}

/// A vertex that is waiting to be placed.
#[derive(Clone, Default)]
struct Arrival {
    unplaced_parents: u32,
    /// The position after its last dependency among the old vertices.
    earliest: usize,
    children: smallvec::SmallVec<[Slot; 4]>,
}

impl Order {
    pub fn slots(&self) -> &[Slot] {
        &self.slots
    }

    pub fn position(&self, slot: Slot) -> usize {
        self.positions[slot as usize] as usize
    }

    /// Where the graph's unplaced vertices go. None when there are none.
    pub fn plan(&self, graph: &Graph) -> Option<Splice> {
        let placed = self.slots.len() as Slot;
        let mut arrivals = vec![Arrival::default(); (graph.len() - placed) as usize];
        let mut waiting = BinaryHeap::new();
        for slot in placed..graph.len() {
            let index = (slot - placed) as usize;
            for parent in &graph[slot].parents {
                if let Some(new) = parent.checked_sub(placed) {
                    arrivals[new as usize].children.push(slot);
                    arrivals[index].unplaced_parents += 1;
                } else {
                    arrivals[index].earliest = arrivals[index].earliest.max(self.position(*parent) + 1);
                }
            }
            if arrivals[index].unplaced_parents == 0 {
                waiting.push(Reverse((arrivals[index].earliest, slot)));
            }
        }
        let mut cursor = waiting.peek()?.0.0;
        let (mut splice, mut ready) = (Splice { from: cursor, tail: Vec::new() }, BinaryHeap::new());
        loop {
            while let Some(&Reverse((_, slot))) = waiting.peek().filter(|next| next.0.0 <= cursor) {
                waiting.pop();
                ready.push(Reverse((key(graph, slot), slot)));
            }
            let old = self.slots.get(cursor).copied();
            let new = ready.peek().filter(|new| old.is_none_or(|old| new.0.0 < key(graph, old))).map(|new| new.0.1);
            if let Some(slot) = new {
                ready.pop();
                splice.tail.push(slot);
                for child in std::mem::take(&mut arrivals[(slot - placed) as usize].children) {
                    let arrival = &mut arrivals[(child - placed) as usize];
                    arrival.unplaced_parents -= 1;
                    if arrival.unplaced_parents == 0 {
                        waiting.push(Reverse((arrival.earliest, child)));
                    }
                }
            } else if let Some(old) = old {
                cursor += 1;
                if splice.tail.is_empty() {
                    splice.from = cursor;
                } else {
                    splice.tail.push(old);
                }
            } else {
                return Some(splice);
            }
        }
    }

    /// The change that makes this order start with `wanted`, which must be a permutation of it.
    pub fn plan_as(&self, mut wanted: Vec<Slot>) -> Splice {
        let from = self.slots.iter().zip(&wanted).take_while(|(old, new)| old == new).count();
        Splice { from, tail: wanted.split_off(from) }
    }

    pub fn apply(&mut self, Splice { from, tail }: Splice) {
        self.slots.truncate(from);
        self.positions.resize(from + tail.len(), 0);
        for slot in tail {
            self.positions[slot as usize] = self.slots.len() as u32;
            self.slots.push(slot);
        }
    }

    /// Appends the graph's newest vertex, which depends on all the others.
    pub fn push(&mut self) {
        self.positions.push(self.slots.len() as u32);
        self.slots.push(self.slots.len() as Slot);
    }

    /// Takes out the slots from `first` on, which nothing else depends on.
    pub fn truncate(&mut self, first: Slot) {
        let Some(from) = self.positions[first as usize..].iter().min().map(|position| *position as usize) else {
            return;
        };
        let tail = self.slots[from..].iter().copied().filter(|slot| *slot < first).collect();
        self.apply(Splice { from, tail });
    }
}
