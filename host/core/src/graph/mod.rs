//! The admitted vertices that are not final yet.

mod cold;
mod earlier;

use std::cell::{OnceCell, RefCell};
use std::collections::BTreeSet;
use std::ops::Index;
use std::sync::Arc;

use foldhash::HashMap;
use smallvec::SmallVec;

use self::cold::Numbered;
use self::earlier::Earlier;
use crate::paged::Paged;
use crate::{Author, ObjectId, Ref, Signature, Signed, Vertex, VertexHash};

/// A vertex's place in the order of admission, which puts dependencies first.
pub(crate) type Slot = u32;

pub(crate) struct Entry {
    /// Empty while it is only frozen.
    whole: OnceCell<Arc<Vertex>>,

    pub hash: VertexHash,
    pub time: u64,
    seq: u64,
    author: u32,
    pub signature: Option<Arc<Signature>>,
    /// The references that are held. The rest are settled.
    pub parents: SmallVec<[Slot; 4]>,
    pub rank: i32,
    /// Whether another vertex has the same author and `seq`.
    pub forked: bool,
    children: u32,
}

/// The first vertex admitted at each of an author's `seq`s. Each follows a held or settled one, so there are no gaps.
struct Chain {
    first: u64,
    slots: Vec<Slot>,
}

#[derive(Default)]
pub(crate) struct Graph {
    entries: Paged<Entry>,
    chains: HashMap<Author, Chain>,
    /// The vertices whose place in their author's chain was taken.
    rivals: HashMap<VertexHash, Slot>,
    heads: BTreeSet<Slot>,
    digest: OnceCell<[u8; 32]>,
    /// The vertices that change who holds a role.
    pub governing: Vec<Slot>,
    /// The canonical bytes of all its vertices.
    pub bytes: usize,

    /// The oldest entries' vertices, where each of them starts, and which are whole as well.
    ice: Vec<u8>,
    frozen: Vec<usize>,
    thawed: RefCell<Vec<Slot>>,
    /// What frozen entries leave out.
    object: Option<ObjectId>,
    authors: Numbered<Author>,
    settled: Numbered<Ref>,
}

impl Index<Slot> for Graph {
    type Output = Entry;
    fn index(&self, slot: Slot) -> &Entry {
        &self.entries[slot as usize]
    }
}

impl Graph {
    pub fn len(&self) -> Slot {
        self.entries.len() as Slot
    }

    pub fn vertices(&self) -> impl DoubleEndedIterator<Item = &Arc<Vertex>> + ExactSizeIterator + Clone {
        (0..self.len()).map(|slot| self.vertex(slot))
    }

    pub fn reference(&self, slot: Slot) -> Ref {
        let Entry { author, seq, hash, .. } = self[slot];
        Ref { author: self.authors.get(author), seq, hash }
    }

    pub fn signed(&self, slot: Slot) -> Signed {
        Signed { vertex: self.glance(slot), signature: self[slot].signature.clone() }
    }

    pub fn at(&self, author: &Author, seq: u64) -> Option<Slot> {
        let chain = self.chains.get(author)?;
        chain.slots.get(usize::try_from(seq.checked_sub(chain.first)?).ok()?).copied()
    }

    pub fn find(&self, wanted: &Ref) -> Option<Slot> {
        let first = self.at(&wanted.author, wanted.seq)?;
        if self[first].hash == wanted.hash {
            return Some(first);
        }
        self.rivals.get(&wanted.hash).copied().filter(|slot| self.reference(*slot) == *wanted)
    }

    /// An author's vertex with the highest `seq`.
    pub fn latest(&self, author: &Author) -> Option<Slot> {
        self.chains.get(author)?.slots.last().copied()
    }

    /// That of each author, in no order.
    pub fn latest_of_each(&self) -> impl Iterator<Item = Slot> {
        self.chains.values().filter_map(|chain| chain.slots.last().copied())
    }

    /// A vertex and its author's earlier ones, newest first.
    pub fn chain(&self, tip: Option<Slot>) -> impl Iterator<Item = Slot> {
        std::iter::successors(tip, |slot| self.find(&self.vertex(*slot).previous_ref()?))
    }

    /// The ends of an author's chain, highest first: one, unless it forked.
    pub fn tips(&self, author: &Author) -> Vec<Ref> {
        let firsts = self.chains.get(author).map_or(&[][..], |chain| &chain.slots);
        let all = firsts.iter().chain(self.rivals.values()).map(|slot| self.vertex(*slot));
        let all = all.filter(|vertex| vertex.author == *author);
        let followed: foldhash::HashSet<_> = all.clone().filter_map(|vertex| vertex.previous).collect();
        let tips: BTreeSet<_> = all.filter(|it| !followed.contains(&it.hash())).map(|it| it.reference()).collect();
        tips.into_iter().rev().collect()
    }

    /// Oldest first.
    pub fn heads(&self) -> impl DoubleEndedIterator<Item = Ref> + ExactSizeIterator {
        self.heads.iter().map(|slot| self.reference(*slot))
    }

    /// Equal for two graphs exactly when they hold the same vertices.
    pub fn digest(&self) -> [u8; 32] {
        *self.digest.get_or_init(|| self.digest_at(self.len()))
    }

    /// What that was when it held its first `count` vertices. The cost is in proportion to the others.
    pub fn digest_at(&self, count: Slot) -> [u8; 32] {
        let mut earlier = Earlier::of(self);
        (count..self.len()).for_each(|_| earlier.step_back());
        earlier.digest()
    }

    /// Each count and its digest, from the present one back.
    pub fn digests(&self) -> impl Iterator<Item = (Slot, [u8; 32])> {
        let mut earlier = Earlier::of(self);
        (0..=self.len()).rev().map(move |count| {
            (count..earlier.count).for_each(|_| earlier.step_back());
            (count, earlier.digest())
        })
    }

    /// Marks the given vertices and all that they depend on.
    pub fn ancestors(&self, tips: impl IntoIterator<Item = Slot>) -> Vec<bool> {
        let mut marked = vec![false; self.entries.len()];
        tips.into_iter().for_each(|slot| marked[slot as usize] = true);
        for slot in (0..marked.len()).rev() {
            if marked[slot] {
                self.entries[slot].parents.iter().for_each(|parent| marked[*parent as usize] = true);
            }
        }
        marked
    }

    /// Adds a vertex whose references are all held or settled. If it forks a chain, returns the other side.
    pub fn push(&mut self, Signed { vertex, signature }: Signed, rank: i32) -> Option<Slot> {
        let slot = self.len();
        let parents: SmallVec<_> = vertex.references().filter_map(|parent| self.find(&parent)).collect();
        for parent in &parents {
            let children = &mut self.entries[*parent as usize].children;
            *children += 1;
            if *children == 1 {
                self.heads.remove(parent);
            }
        }
        let rival = self.at(&vertex.author, vertex.seq);
        if let Some(rival) = rival {
            self.entries[rival as usize].forked = true;
            self.rivals.insert(vertex.hash(), slot);
        } else {
            self.chains.entry(vertex.author).or_insert(Chain { first: vertex.seq, slots: Vec::new() }).slots.push(slot);
        }
        if vertex.action.governs() {
            self.governing.push(slot);
        }
        self.heads.insert(slot);
        self.digest.take();
        self.bytes += vertex.size();
        let (hash, time, seq, author) = (vertex.hash(), vertex.time, vertex.seq, self.authors.number(vertex.author));
        self.entries.push(Entry {
            whole: vertex.into(),

            hash,
            time,
            seq,
            author,
            signature,
            parents,
            rank,
            forked: rival.is_some(),
            children: 0,
        });
        rival
    }

    /// Takes back this node's own latest call, which nobody has seen.
    pub fn pop(&mut self) {
        self.bytes -= self.len().checked_sub(1).map_or(0, |last| self.glance(last).size());
        let Some(entry) = self.entries.pop() else { return };
        self.heads.remove(&self.len());
        if let Some(&start) = self.frozen.get(self.entries.len()) {
            self.frozen.pop();
            self.ice.truncate(start);
            self.thawed.get_mut().retain(|slot| *slot as usize != self.entries.len());
        }
        self.digest.take();
        for parent in entry.parents {
            let children = &mut self.entries[parent as usize].children;
            *children -= 1;
            if *children == 0 {
                self.heads.insert(parent);
            }
        }
        self.chains.get_mut(&self.authors.get(entry.author)).and_then(|chain| chain.slots.pop());
    }

    pub fn sign(&mut self, slot: Slot, signature: Arc<Signature>) {
        self.entries[slot as usize].signature.get_or_insert(signature);
    }
}
