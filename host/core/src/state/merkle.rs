//! A binary Merkle tree: in format 1 over all cells in key order, and in format 2 over one page's entries.
//!
//! A node without a sibling moves up unchanged.

use crate::codec::put_bytes;
use crate::{Domain, StateHash};

type Node = [u8; 32];

pub(crate) fn leaf(key: &[u8], cell: &[u8]) -> Node {
    let mut bytes = Vec::with_capacity(2 + key.len() + cell.len());
    put_bytes(&mut bytes, key);
    bytes.extend_from_slice(cell);
    Domain::Leaf.hash(&bytes)
}

pub(crate) fn branch(left: Node, right: Node) -> Node {
    Domain::Branch.hash([left, right].as_flattened())
}

/// Every level, leaves first.
pub(crate) struct Tree(Vec<Vec<Node>>);

impl Tree {
    pub fn new(leaves: Vec<Node>) -> Self {
        let parent = |pair: &[Node]| pair.get(1).map_or(pair[0], |right| branch(pair[0], *right));
        let above = |level: &Vec<Node>| (level.len() > 1).then(|| level.chunks(2).map(parent).collect());
        Self(std::iter::successors(Some(leaves), above).collect())
    }

    /// The number of leaves.
    pub fn len(&self) -> usize {
        self.0[0].len()
    }

    pub fn root(&self) -> StateHash {
        StateHash(self.0.last().and_then(|top| top.first()).copied().unwrap_or_else(|| Domain::Branch.hash(&[])))
    }

    pub fn path(&self, index: usize) -> Path {
        let sibling = |(height, level): (usize, &Vec<Node>)| {
            level.get((index >> height) ^ 1).map(|node| ((index >> height) & 1 == 1, *node))
        };
        self.0.iter().enumerate().filter_map(sibling).collect()
    }
}

/// The siblings from a leaf upwards, each with whether it is on the left.
pub(crate) type Path = Vec<(bool, Node)>;

pub(crate) fn root_from(leaf: Node, path: &Path) -> StateHash {
    StateHash(
        path.iter().fold(leaf, |node, (left, other)| if *left { branch(*other, node) } else { branch(node, *other) }),
    )
}
