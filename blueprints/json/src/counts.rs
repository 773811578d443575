//! Finds an index in a packed array that has been edited.
//!
//! A position stands for its packed element and those inserted before it, so for one element until it is edited. A tree
//! over the positions records by how much each range differs from that. Only nodes above an edit are stored.
//!
//! Counts cannot be joined, since two objects may have removed the same element. So a node is tagged with its history,
//! and `drp merge` unites the tags. A node with several is counted again from beneath, until an edit stores it anew.

use drp_sdk::host::state;

use crate::cells::{self, COUNTS, Path, Reader, beneath, put_number};
use crate::register::{SPREAD, Stamp};

/// A node has 64 children.
const BITS: u32 = 6;

pub struct Counts<'a> {
    pub home: &'a [String],
    pub positions: u32,
    /// Counts one position's change from its cells.
    pub measure: &'a dyn Fn(u32) -> i64,
}

#[derive(Default)]
struct Node {
    tags: Vec<u64>,
    /// Each child that was ever edited, in order, and how many elements it has gained.
    changes: Vec<(u32, i64)>,
}

pub fn join(ours: &[u8], theirs: &[u8]) -> Vec<u8> {
    let (mut node, other) = (Node::decode(ours), Node::decode(theirs));
    for tag in other.tags {
        if let Err(at) = node.tags.binary_search(&tag) {
            node.tags.insert(at, tag);
        }
    }
    other.changes.into_iter().for_each(|(child, _)| node.add(child, 0));
    if node.tags.len() > 1 {
        node.changes.iter_mut().for_each(|(_, change)| *change = 0);
    }
    node.encode()
}

impl Counts<'_> {
    /// The position that holds `index`, and the index among its elements. Past them all, the number of elements.
    pub fn locate(&self, index: u32) -> Result<(u32, u32), u32> {
        let (mut number, mut rest) = (0, i64::from(index));
        for level in (0..=self.top()).rev() {
            let node = self.node(level, number);
            let total = i64::from(self.positions) + node.sum();
            if level == self.top() && rest >= total {
                return Err(total.max(0) as u32);
            }
            let (child, within) = node.descend(rest, 1 << (BITS * level));
            (number, rest) = (number << BITS | child, within);
        }
        Ok((number, rest as u32))
    }

    pub fn total(&self) -> u32 {
        (i64::from(self.positions) + self.node(self.top(), 0).sum()).max(0) as u32
    }

    /// Records a change that the position's cells already show.
    pub fn add(&self, position: u32, change: i64) {
        let call = Stamp::own().name();
        for level in 0..=self.top() {
            let (number, child) = (position >> (BITS * level) >> BITS, position >> (BITS * level) & ((1 << BITS) - 1));
            let mut node = self.stored(level, number);
            node.add(child, change);
            self.recount(&mut node, level, number);
            node.tags = vec![node.tags.iter().fold(call, |tag, old| tag ^ old.rotate_left(32).wrapping_mul(SPREAD))];
            cells::store(&self.path(level, number), &node.encode());
        }
    }

    /// The level of the root. The children of level 0 are positions.
    fn top(&self) -> u32 {
        self.positions.saturating_sub(1).max(1).ilog2() / BITS
    }

    fn node(&self, level: u32, number: u32) -> Node {
        let mut node = self.stored(level, number);
        self.recount(&mut node, level, number);
        node
    }

    fn recount(&self, node: &mut Node, level: u32, number: u32) {
        if node.tags.len() > 1 {
            for (child, change) in &mut node.changes {
                let child = number << BITS | *child;
                *change = if level == 0 { (self.measure)(child) } else { self.node(level - 1, child).sum() };
            }
        }
    }

    fn stored(&self, level: u32, number: u32) -> Node {
        state::get(&self.path(level, number)).map_or_else(Node::default, |bytes| Node::decode(&bytes))
    }

    /// Lower levels sort first, so `drp merge` reaches a node after all that it counts.
    fn path(&self, level: u32, number: u32) -> Path {
        beneath(self.home, [COUNTS.into(), cells::marked(char::from(b'0' + level as u8), &number.to_string())])
    }
}

impl Node {
    /// The child that holds `index`, and the index in it. An unedited child holds `width` elements.
    fn descend(&self, mut index: i64, width: i64) -> (u32, i64) {
        let mut next = 0;
        for &(child, change) in &self.changes {
            let unedited = i64::from(child - next) * width;
            if index < unedited {
                break;
            }
            index -= unedited;
            if index < width + change {
                return (child, index);
            }
            (index, next) = (index - (width + change), child + 1);
        }
        (next + (index / width) as u32, index % width)
    }

    fn sum(&self) -> i64 {
        self.changes.iter().map(|(_, change)| change).sum()
    }

    fn add(&mut self, child: u32, change: i64) {
        match self.changes.binary_search_by_key(&child, |(child, _)| *child) {
            Ok(at) => self.changes[at].1 += change,
            Err(at) => self.changes.insert(at, (child, change)),
        }
    }

    fn decode(bytes: &[u8]) -> Self {
        let mut from = Reader(bytes);
        let tags = (0..from.number()).map(|_| from.word()).collect();
        let mut changes = Vec::with_capacity(1 << BITS);
        while !from.0.is_empty() {
            let both = from.number();
            let size = (both >> BITS >> 1) as i64;
            changes.push(((both & ((1 << BITS) - 1)) as u32, if both >> BITS & 1 == 1 { -size } else { size }));
        }
        Self { tags, changes }
    }

    fn encode(&self) -> Vec<u8> {
        let mut out = Vec::with_capacity(256);
        put_number(&mut out, self.tags.len() as u64);
        self.tags.iter().for_each(|tag| out.extend_from_slice(&tag.to_le_bytes()));
        for &(child, change) in &self.changes {
            put_number(&mut out, (change.unsigned_abs() << 1 | u64::from(change < 0)) << BITS | u64::from(child));
        }
        out
    }
}
