//! What is final besides the cells.

use std::collections::BTreeMap;

use crate::access::Access;
use crate::program::FailureKind;
use crate::{Author, Genesis, Ref, Vertex, VertexHash};

/// The hashes kept for an author whose last final `seq` is forked.
const MAX_TIP_HASHES: usize = 8;
/// The stretches of writes that are not applied which are kept for each author. Older ones become unknown.
const MAX_STRETCHES: usize = 64;

/// An author's last final `seq`, and its vertices there: one, unless it forked.
#[derive(Clone, Debug, Default)]
pub(crate) struct Tip {
    pub seq: u64,
    pub hashes: Vec<VertexHash>,
}
crate::wire!(struct Tip { seq, hashes });

/// What a snapshot says of a final write.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Settled {
    Applied,
    Void(FailureKind),
    Unknown,
}
crate::wire!(enum Settled { 0 => Applied, 1 => Void(kind), 2 => Unknown });

/// Consecutive writes of one author that fared alike.
#[derive(Clone, Copy, Debug)]
pub(super) struct Stretch {
    first: u64,
    last: u64,
    how: Settled,
}
crate::wire!(struct Stretch { first, last, how });

#[derive(Clone, Debug)]
pub(crate) struct Ledger {
    pub tips: BTreeMap<Author, Tip>,
    pub access: Access,
    /// The epoch at which an upgrade brought each later function. A vertex from before then cannot call it.
    pub since: BTreeMap<(bool, String), u64>,
    /// Each author's writes that are not known to be applied, in order. Format 1 has no place for them.
    pub(super) unapplied: Option<BTreeMap<Author, Vec<Stretch>>>,
}

impl Ledger {
    pub fn new(genesis: &Genesis) -> Self {
        Self { tips: BTreeMap::new(), access: Access::new(genesis), since: BTreeMap::new(), unapplied: None }
    }

    /// As a dependency such a reference is satisfied, and as an arriving vertex it is ignored.
    pub fn settles(&self, reference: &Ref) -> bool {
        reference.seq <= self.seq(&reference.author)
    }

    /// An author's last final `seq`, or 0.
    pub fn seq(&self, author: &Author) -> u64 {
        self.tips.get(author).map_or(0, |tip| tip.seq)
    }

    /// Whether another vertex is final in this one's place at the end of its author's chain.
    pub fn shuts_out(&self, vertex: &Ref) -> bool {
        self.tips.get(&vertex.author).is_some_and(|tip| tip.seq == vertex.seq && !tip.hashes.contains(&vertex.hash))
    }

    /// How the vertex at `seq` fared, of those that lead to an author's final tip.
    pub fn fate(&self, author: &Author, seq: u64) -> Settled {
        let Some(unapplied) = self.unapplied.as_ref().filter(|_| seq <= self.seq(author)) else {
            return Settled::Unknown;
        };
        let mut stretches = unapplied.get(author).into_iter().flatten();
        stretches.find(|it| (it.first..=it.last).contains(&seq)).map_or(Settled::Applied, |it| it.how)
    }

    /// From now on it records how writes fare. Nothing is known of those that are final already.
    pub fn keep_fates(&mut self) {
        let unknown = |(author, tip): (&Author, &Tip)| {
            (*author, vec![Stretch { first: 1, last: tip.seq, how: Settled::Unknown }])
        };
        self.unapplied.get_or_insert_with(|| self.tips.iter().map(unknown).collect());
    }

    /// Takes in the next vertex of the order, which becomes final after those of the `earlier` ledger.
    pub fn add(&mut self, vertex: &Vertex, how: Settled, earlier: &Self) {
        let (seq, tip) = (vertex.seq, self.tips.entry(vertex.author).or_default());
        // A `seq` names no one write once the chain has forked, or has gone on from a vertex that was shut out.
        let unclear = match vertex.previous_ref() {
            _ if seq <= tip.seq => Some(tip.seq),
            Some(previous) if earlier.shuts_out(&previous) => Some(previous.seq),
            _ => None,
        };
        if seq > tip.seq {
            tip.seq = seq;
            tip.hashes.clear();
        }
        if seq == tip.seq && tip.hashes.len() < MAX_TIP_HASHES {
            tip.hashes.push(vertex.hash());
        }
        let Some(unapplied) = self.unapplied.as_mut().filter(|_| unclear.is_some() || how != Settled::Applied) else {
            return;
        };
        let stretches = unapplied.entry(vertex.author).or_default();
        if let Some(last) = unclear {
            *stretches = vec![Stretch { first: 1, last, how: Settled::Unknown }];
        }
        match stretches.last_mut() {
            Some(last) if last.last >= seq || how == Settled::Applied => {}
            Some(last) if last.last + 1 == seq && last.how == how => last.last = seq,
            _ => stretches.push(Stretch { first: seq, last: seq, how }),
        }
        if stretches.len() > MAX_STRETCHES {
            stretches[1] = Stretch { first: stretches[0].first, how: Settled::Unknown, ..stretches[1] };
            stretches.remove(0);
        }
    }

    /// Whether it can have grown out of `earlier` by `vertices` more. Chains only grow, and a final tip never changes.
    pub fn follows(&self, earlier: &Self, vertices: u64) -> bool {
        let kept = earlier.tips.iter().all(|(author, old)| {
            self.tips
                .get(author)
                .is_some_and(|new| new.seq > old.seq || (new.seq, &new.hashes) == (old.seq, &old.hashes))
        });
        let grown = self.tips.iter().map(|(author, tip)| u128::from(tip.seq.saturating_sub(earlier.seq(author))));
        kept && grown.sum::<u128>() <= vertices.into()
    }
}
