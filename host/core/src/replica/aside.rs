//! Vertices that a final revocation has made void.
//!
//! Keepers that had seen the revocation never admit them, so no cut would ever settle them. Instead each replica drops
//! them at the snapshot, unless something that may still stand builds on them. Their author keeps its own aside, outside
//! the graph: a peer that was away may yet build on them, so if it is let in again its chain must go on from their end.

use super::Replica;
use crate::graph::{Graph, Slot};
use crate::{Signed, Vertex};

impl Replica {
    /// Under the final access, which no later vertex can undo.
    fn is_void_for_good(&self, vertex: &Vertex) -> bool {
        !self.ledger.settles(&vertex.reference())
            && vertex.grants.iter().all(|grant| self.ledger.settles(grant))
            && !self.ledger.access.wants(vertex)
    }

    /// Marks the vertices of the last epoch's graph that the new one drops, and keeps this node's own.
    pub(super) fn set_aside(&mut self, graph: &Graph) -> Vec<bool> {
        self.aside.retain(|item| !self.ledger.settles(&item.vertex.reference()));
        let mut void: Vec<bool> = graph.vertices().map(|vertex| self.is_void_for_good(vertex)).collect();
        if !void.contains(&true) {
            return void;
        }
        let unsettled = |slot: &Slot| !self.ledger.settles(&graph.reference(*slot));
        for kept in needs(graph, (0..graph.len()).filter(|slot| !void[*slot as usize]), unsettled) {
            void[kept as usize] = false;
        }
        let own =
            (0..graph.len()).filter(|slot| void[*slot as usize] && graph.reference(*slot).author == self.author());
        let earlier = self.aside.iter().flat_map(|item| item.vertex.references()).filter_map(|it| graph.find(&it));
        let own = needs(graph, own.chain(earlier), |slot| void[*slot as usize]);
        let known: foldhash::HashSet<_> = self.aside.iter().map(|item| item.vertex.hash()).collect();
        let own = own.into_iter().map(|slot| graph.signed(slot));
        self.aside.extend(own.filter(|item| !known.contains(&item.vertex.hash())));
        void
    }

    /// This node's vertices that are set aside and what they depend on.
    pub fn aside(&self) -> &[Signed] {
        &self.aside
    }

    /// Restores that list.
    pub fn restore_aside(&mut self, items: Vec<Signed>) {
        self.aside = items;
    }

    /// Puts them back in the graph, where they are void as before. True if there were any.
    pub(super) fn rejoin_aside(&mut self) -> bool {
        if self.aside.is_empty() {
            return false;
        }
        self.seal();
        let (first, mut waiting, mut before) = (self.graph.len(), std::mem::take(&mut self.aside), usize::MAX);
        // What one snapshot set aside can depend on what a later one did.
        while waiting.len() < std::mem::replace(&mut before, waiting.len()) {
            waiting.retain(|item| {
                let ready = item.vertex.references().all(|it| self.has(&it));
                if ready && !self.has(&item.vertex.reference()) {
                    self.append(item.clone());
                }
                !ready
            });
        }
        self.govern(first);
        true
    }
}

/// The `roots`, what they depend on and the signed vertices that cover those, as far as all are `among`. In order.
fn needs(graph: &Graph, roots: impl Iterator<Item = Slot>, among: impl Fn(&Slot) -> bool) -> Vec<Slot> {
    let mut cover: Vec<Option<Slot>> = vec![None; graph.len() as usize];
    for slot in (0..graph.len()).rev() {
        if graph[slot].signature.is_some() {
            cover[slot as usize] = Some(slot);
        }
        if let Some(previous) = graph.vertex(slot).previous_ref().and_then(|it| graph.find(&it)) {
            cover[previous as usize] = cover[slot as usize].or(cover[previous as usize]);
        }
    }
    let (mut needed, mut stack) = (vec![false; cover.len()], Vec::from_iter(roots));
    while let Some(slot) = stack.pop() {
        if among(&slot) && !std::mem::replace(&mut needed[slot as usize], true) {
            stack.extend(graph[slot].parents.iter().copied().chain(cover[slot as usize]));
        }
    }
    (0..graph.len()).filter(|slot| needed[*slot as usize]).collect()
}
