//! A graph's heads as they were before its latest vertices came.

use std::collections::BTreeSet;

use foldhash::HashMap;

use super::{Graph, Slot};
use crate::Domain;
use crate::codec::Wire;

pub(super) struct Earlier<'a> {
    graph: &'a Graph,
    /// The vertices that it has not passed yet.
    pub count: Slot,
    heads: BTreeSet<Slot>,
    /// How many children of each it has passed.
    passed: HashMap<Slot, u32>,
}

impl<'a> Earlier<'a> {
    pub fn of(graph: &'a Graph) -> Self {
        Self { graph, count: graph.len(), heads: graph.heads.clone(), passed: HashMap::default() }
    }

    pub fn step_back(&mut self) {
        self.count -= 1;
        self.heads.remove(&self.count);
        self.passed.remove(&self.count);
        for parent in &self.graph[self.count].parents {
            let passed = self.passed.entry(*parent).or_default();
            *passed += 1;
            self.heads.extend((*passed == self.graph[*parent].children).then_some(*parent));
        }
    }

    pub fn digest(&self) -> [u8; 32] {
        let mut heads = Vec::from_iter(self.heads.iter().map(|slot| self.graph[*slot].hash));
        heads.sort_unstable();
        Domain::Digest.hash(&heads.to_bytes())
    }
}
