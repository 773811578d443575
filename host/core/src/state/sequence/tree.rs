//! A list of runs that finds a run by position, and a run's position, in O(log n).
//!
//! It is a treap with parent links. Priorities are random per process so that no author can unbalance it. Nothing that
//! a replica computes, fuel included, may depend on its shape.

use std::hash::BuildHasher;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::Run;

/// Names a run for as long as it is in the tree.
pub(super) type Handle = u32;

const NONE: Handle = Handle::MAX;

/// Two numbers that say where to look first. Readers on several threads may replace them, always as a pair.
#[derive(Default)]
pub(super) struct Hint(AtomicU64);

impl Hint {
    pub fn get(&self) -> [Option<u32>; 2] {
        let both = self.0.load(Relaxed);
        [both as u32, (both >> 32) as u32].map(|number| number.checked_sub(1))
    }

    pub fn set(&self, numbers: [Option<u32>; 2]) {
        let [first, second] = numbers.map(|number| u64::from(number.map_or(0, |number| number.wrapping_add(1))));
        self.0.store(first | second << 32, Relaxed);
    }
}

impl Clone for Hint {
    fn clone(&self) -> Self {
        Self(self.0.load(Relaxed).into())
    }
}

/// Which elements a position counts.
#[derive(Clone, Copy)]
pub(super) enum Count {
    All = 0,
    Visible = 1,
}

#[derive(Clone)]
struct Node {
    run: Run,
    parent: Handle,
    children: [Handle; 2],
    priority: u32,
    /// The elements in this subtree, by [`Count`].
    sums: [u64; 2],
}

#[derive(Clone)]
pub(super) struct Tree {
    nodes: Vec<Node>,
    free: Vec<Handle>,
    root: Handle,
    random: u64,
    /// The run that was located last, and the visible elements before it. A typist stays in one run.
    finger: Hint,
}

impl Default for Tree {
    fn default() -> Self {
        let random = foldhash::fast::RandomState::default().hash_one(0) | 1;
        Self { nodes: Vec::new(), free: Vec::new(), root: NONE, random, finger: Hint::default() }
    }
}

fn weight(run: &Run, count: Count) -> u64 {
    if matches!(count, Count::Visible) && run.removed { 0 } else { run.len }
}

fn weights(run: &Run) -> [u64; 2] {
    [Count::All, Count::Visible].map(|count| weight(run, count))
}

impl Tree {
    fn node(&self, at: Handle) -> &Node {
        &self.nodes[at as usize]
    }

    fn node_mut(&mut self, at: Handle) -> &mut Node {
        &mut self.nodes[at as usize]
    }

    fn sum(&self, at: Handle, count: Count) -> u64 {
        self.nodes.get(at as usize).map_or(0, |node| node.sums[count as usize])
    }

    pub fn len(&self, count: Count) -> u64 {
        self.sum(self.root, count)
    }

    pub fn run(&self, at: Handle) -> &Run {
        &self.node(at).run
    }

    pub fn update(&mut self, at: Handle, change: impl FnOnce(&mut Run)) {
        let run = &mut self.node_mut(at).run;
        let before = weights(run);
        change(run);
        let after = weights(run);
        if after[Count::Visible as usize] != before[Count::Visible as usize] {
            self.lift_finger(|held| held != at);
        }
        self.adjust_upwards(at, [0, 1].map(|count| after[count].wrapping_sub(before[count])));
    }

    fn lift_finger(&mut self, is_stale: impl FnOnce(Handle) -> bool) {
        if self.finger.get()[0].is_some_and(is_stale) {
            self.finger = Hint::default();
        }
    }

    /// Adds to the sums of a node and of all above it. A wrapped amount subtracts.
    fn adjust_upwards(&mut self, mut at: Handle, amounts: [u64; 2]) {
        while let Some(node) = self.nodes.get_mut(at as usize) {
            node.sums = [0, 1].map(|count| node.sums[count].wrapping_add(amounts[count]));
            at = node.parent;
        }
    }

    /// The run that holds `position`, and the offset in it.
    pub fn locate(&self, position: u64, count: Count) -> Option<(Handle, u64)> {
        if matches!(count, Count::All) {
            return self.descend(position, count);
        }
        let [at, start] = self.finger.get();
        let near = at.zip(start.and_then(|start| position.checked_sub(start.into())));
        let (at, offset) = near
            .filter(|(at, offset)| *offset < weight(self.run(*at), count))
            .or_else(|| self.descend(position, count))?;
        self.finger.set([Some(at), Some((position - offset) as u32)]);
        Some((at, offset))
    }

    fn descend(&self, mut position: u64, count: Count) -> Option<(Handle, u64)> {
        let mut at = self.root;
        while at != NONE {
            let node = self.node(at);
            let before = self.sum(node.children[0], count);
            let through = before + weight(&node.run, count);
            if position < before {
                at = node.children[0];
            } else if position < through {
                return Some((at, position - before));
            } else {
                position -= through;
                at = node.children[1];
            }
        }
        None
    }

    /// How many elements come before this run.
    pub fn position(&self, mut at: Handle, count: Count) -> u64 {
        let mut position = self.sum(self.node(at).children[0], count);
        while let Some(parent) = self.nodes.get(self.node(at).parent as usize) {
            if parent.children[1] == at {
                position += self.sum(parent.children[0], count) + weight(&parent.run, count);
            }
            at = self.node(at).parent;
        }
        position
    }

    pub fn first(&self) -> Option<Handle> {
        (self.root != NONE).then(|| self.furthest(self.root, 0))
    }

    pub fn next(&self, at: Handle) -> Option<Handle> {
        self.neighbour(at, 1)
    }

    pub fn previous(&self, at: Handle) -> Option<Handle> {
        self.neighbour(at, 0)
    }

    pub fn runs(&self) -> impl Iterator<Item = &Run> {
        std::iter::successors(self.first(), |at| self.next(*at)).map(|at| self.run(at))
    }

    fn furthest(&self, mut at: Handle, side: usize) -> Handle {
        while self.node(at).children[side] != NONE {
            at = self.node(at).children[side];
        }
        at
    }

    fn neighbour(&self, mut at: Handle, side: usize) -> Option<Handle> {
        if self.node(at).children[side] != NONE {
            return Some(self.furthest(self.node(at).children[side], 1 - side));
        }
        loop {
            let parent = self.node(at).parent;
            if self.nodes.get(parent as usize)?.children[side] != at {
                return Some(parent);
            }
            at = parent;
        }
    }

    /// Inserts a run directly after `after`, or first.
    pub fn insert(&mut self, after: Option<Handle>, run: Run) -> Handle {
        self.lift_finger(|held| !run.removed && Some(held) != after);
        let (parent, side) = match after {
            None => (self.first().unwrap_or(NONE), 0),
            Some(at) if self.node(at).children[1] == NONE => (at, 1),
            Some(at) => (self.furthest(self.node(at).children[1], 0), 0),
        };
        self.random ^= self.random << 13;
        self.random ^= self.random >> 7;
        self.random ^= self.random << 17;
        let node = Node { run, parent, children: [NONE; 2], priority: (self.random >> 32) as u32, sums: [0; 2] };
        let at = self.free.pop().unwrap_or(self.nodes.len() as Handle);
        match self.nodes.get_mut(at as usize) {
            Some(vacant) => *vacant = node,
            None => self.nodes.push(node),
        }
        match self.nodes.get_mut(parent as usize) {
            Some(parent) => parent.children[side] = at,
            None => self.root = at,
        }
        while self.nodes.get(self.node(at).parent as usize).is_some_and(|up| up.priority < self.node(at).priority) {
            self.rotate_up(at);
        }
        self.recount(at);
        self.adjust_upwards(self.node(at).parent, weights(&run));
        at
    }

    /// The handle then names an empty run, until it is used again.
    pub fn remove(&mut self, at: Handle) {
        self.update(at, |run| run.len = 0);
        self.lift_finger(|held| held == at);
        loop {
            let children = self.node(at).children.into_iter().filter(|child| *child != NONE);
            let Some(child) = children.max_by_key(|child| self.node(*child).priority) else { break };
            self.rotate_up(child);
            self.recount(child);
        }
        let parent = self.node(at).parent;
        self.replace_child(parent, at, NONE);
        self.free.push(at);
    }

    /// Swaps a node with its parent. The caller recounts the node.
    fn rotate_up(&mut self, at: Handle) {
        let parent = self.node(at).parent;
        let above = self.node(parent).parent;
        let side = usize::from(self.node(parent).children[1] == at);
        let inner = self.node(at).children[1 - side];
        self.node_mut(parent).children[side] = inner;
        if inner != NONE {
            self.node_mut(inner).parent = parent;
        }
        self.node_mut(at).children[1 - side] = parent;
        self.node_mut(parent).parent = at;
        self.node_mut(at).parent = above;
        self.replace_child(above, parent, at);
        self.recount(parent);
    }

    fn replace_child(&mut self, parent: Handle, old: Handle, new: Handle) {
        match self.nodes.get_mut(parent as usize) {
            Some(parent) => parent.children[usize::from(parent.children[1] == old)] = new,
            None => self.root = new,
        }
    }

    fn recount(&mut self, at: Handle) {
        let node = self.node(at);
        let sum =
            |count| weight(&node.run, count) + self.sum(node.children[0], count) + self.sum(node.children[1], count);
        self.node_mut(at).sums = [sum(Count::All), sum(Count::Visible)];
    }
}
