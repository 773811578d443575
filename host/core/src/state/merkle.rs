//! The Merkle tree over an object's cells, in key order. A node without a sibling moves up unchanged.

use crate::codec::Wire;
use crate::{Domain, Key, StateHash};

type Node = [u8; 32];

pub(crate) fn leaf(key: &Key, cell: impl FnOnce(&mut Vec<u8>)) -> Node {
    let mut bytes = key.to_bytes();
    cell(&mut bytes);
    Domain::Leaf.hash(&bytes)
}

fn branch(left: Node, right: Node) -> Node {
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
