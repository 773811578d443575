//! Reading a replica. What takes `&self` shows it as of the last `settle`.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Bound;
use std::sync::Arc;

use super::Replica;
use crate::abi::Abi;
use crate::codec::{DecodeError, Reader, Wire};
use crate::pages::Pages;
use crate::program::{Fault, Program};
use crate::{
    Author, Certificate, Contents, Evidence, Genesis, Identity, Key, Outcome, Ref, Role, Settled, Signed, Snapshot,
    StateHash, Trust, Vertex, Work,
};

/// A vertex in its place in the order.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct LogEntry {
    /// Counts from 0 at the genesis. It can change until the vertex is final.
    pub position: u64,
    pub vertex: Arc<Vertex>,
    pub outcome: Outcome,
    /// Whether another vertex has the same author and `seq`.
    pub forked: bool,
    pub is_final: bool,
    /// False if this node cannot tell whether it is applied or void. Such an entry is never encoded.
    pub is_known: bool,
}
impl Wire for LogEntry {
    fn write(&self, out: &mut Vec<u8>) {
        self.position.write(out);
        self.vertex.write(out);
        self.outcome.write(out);
        (self.forked, self.is_final).write(out);
    }

    fn read(from: &mut Reader<'_>) -> Result<Self, DecodeError> {
        let (position, (vertex, (outcome, (forked, is_final)))) = from.get()?;
        Ok(Self { position, vertex, outcome, forked, is_final, is_known: true })
    }
}

impl Replica {
    pub fn genesis(&self) -> &Genesis {
        &self.machine.genesis
    }

    pub fn identity(&self) -> &Identity {
        &self.identity
    }

    /// The key that this replica writes with.
    pub fn author(&self) -> Author {
        self.identity.author()
    }

    pub fn program(&self) -> &Arc<dyn Program> {
        &self.machine.program
    }

    pub fn abi(&self) -> &Abi {
        self.machine.program.abi()
    }

    /// The latest certificate's epoch, hash and keepers.
    pub fn trust(&self) -> &Trust {
        &self.trust
    }

    /// Every certificate that changed the keepers and the latest few, oldest first.
    pub fn chain(&self) -> &[Certificate] {
        &self.chain
    }

    /// The state at the latest certificate, or at the genesis.
    pub fn snapshot(&self) -> &Snapshot {
        &self.snapshot
    }

    pub fn pages(&self) -> &Pages {
        &self.pages
    }

    /// The bytes of the vertices that are not final.
    pub fn held_bytes(&self) -> usize {
        self.graph.bytes
    }

    /// What the snapshot says of the vertex at `seq`, of those that lead to an author's final tip.
    pub fn final_fate(&self, author: &Author, seq: u64) -> Settled {
        self.ledger.fate(author, seq)
    }

    /// How many vertices are final.
    pub fn final_count(&self) -> u64 {
        self.chain.last().map_or(0, |last| last.statement.vertices)
    }

    /// How many vertices are in the graph, none of them final.
    pub fn held_count(&self) -> usize {
        self.graph.len() as usize
    }

    /// The `seq` of the last vertex by this replica's key that is held or final.
    pub fn last_seq(&self) -> u64 {
        let held = self.graph.latest(&self.author()).map(|slot| self.graph.reference(slot).seq);
        let aside = self.aside.iter().filter(|item| item.vertex.author == self.author()).map(|item| item.vertex.seq);
        aside.chain(held).fold(self.ledger.seq(&self.author()), u64::max)
    }

    /// An author's last final `seq`, or 0.
    pub fn final_seq(&self, author: &Author) -> u64 {
        self.ledger.seq(author)
    }

    /// Each author that has a final vertex, with the last of them.
    pub fn final_tips(&self) -> impl Iterator<Item = Ref> {
        self.ledger.tips.iter().map(|(author, tip)| Ref {
            author: *author,
            seq: tip.seq,
            hash: tip.hashes.first().copied().unwrap_or_default(),
        })
    }

    /// Each author's vertex with the highest `seq`, held or final.
    pub fn tips(&self) -> Vec<Ref> {
        let all = self.final_tips().chain(self.graph.latest_of_each().map(|slot| self.graph.reference(slot)));
        all.map(|tip| (tip.author, tip)).collect::<BTreeMap<_, _>>().into_values().collect()
    }

    /// The held vertices that follow one which a snapshot shut out.
    pub fn chain_breaks(&self) -> Vec<Ref> {
        // Only the vertex after an author's final tip can be one, so the others stay frozen.
        let follows_tip = |it: Ref| it.seq == self.ledger.seq(&it.author) + 1;
        let firsts = (0..self.graph.len()).filter(|slot| follows_tip(self.graph.reference(*slot)));
        let is_break = |it: &Arc<Vertex>| it.previous_ref().is_some_and(|previous| self.ledger.shuts_out(&previous));
        firsts.map(|slot| self.graph.glance(slot)).filter(is_break).map(|it| it.reference()).collect()
    }

    /// How a held vertex stands as of the last `settle`.
    pub fn outcome(&self, vertex: &Ref) -> Option<Outcome> {
        Some(self.effects[self.graph.find(vertex)? as usize].outcome.as_deref().cloned().unwrap_or_default())
    }

    /// It changes whenever a vertex that was left out, because its author may not write, may be wanted after all.
    pub fn access_version(&self) -> u64 {
        self.access_version
    }

    pub fn pending_count(&self) -> usize {
        self.pending.count()
    }

    /// Whether a vertex is final, or was passed over by a snapshot.
    pub fn is_settled(&self, reference: &Ref) -> bool {
        self.ledger.settles(reference)
    }

    /// Whether a signal, a revocation, an upgrade or a change of keepers or terms is waiting for a snapshot.
    pub fn is_urgent(&self) -> bool {
        self.urgent
    }

    pub fn work(&self) -> Work {
        self.machine.work
    }

    /// Oldest first.
    pub fn heads(&self) -> impl DoubleEndedIterator<Item = Ref> + ExactSizeIterator {
        self.graph.heads()
    }

    /// Equal for two replicas at one epoch exactly when they hold the same vertices.
    pub fn digest(&self) -> [u8; 32] {
        self.graph.digest()
    }

    /// The graph's vertices, dependencies first.
    pub fn vertices(&self) -> impl Iterator<Item = &Arc<Vertex>> {
        self.graph.vertices()
    }

    /// Their hashes, which take less work than the vertices do.
    pub fn hashes(&self) -> impl Iterator<Item = crate::VertexHash> {
        (0..self.graph.len()).map(|slot| self.graph[slot].hash)
    }

    /// The chosen vertices with their signatures, dependencies first.
    pub fn select(&mut self, chosen: impl FnMut(&Ref) -> bool) -> Vec<Signed> {
        self.select_beyond(&[], chosen)
    }

    /// All that a replica with these heads lacks. None unless each of them is held or settled here.
    pub fn beyond(&mut self, heads: &[Ref]) -> Option<Vec<Signed>> {
        heads.iter().all(|head| self.has(head)).then(|| self.select_beyond(heads, |_| true))
    }

    /// The chosen vertices, without `known` ones and all that those depend on.
    pub fn select_beyond(&mut self, known: &[Ref], mut chosen: impl FnMut(&Ref) -> bool) -> Vec<Signed> {
        self.seal();
        let known = self.graph.ancestors(known.iter().filter_map(|head| self.graph.find(head)));
        let others = (0..self.graph.len()).filter(|slot| !known[*slot as usize]);
        others.filter(|slot| chosen(&self.graph.reference(*slot))).map(|slot| self.graph.signed(slot)).collect()
    }

    pub fn members(&self) -> BTreeMap<Author, BTreeSet<Role>> {
        self.access.members()
    }

    pub fn may_write(&self, who: Author) -> bool {
        self.access.may_write(who)
    }

    /// In an open object everybody has one.
    pub fn has_a_role(&self, who: Author) -> bool {
        self.may_write(who) || self.access.held_by(who).next().is_some()
    }

    /// Whether `who` has a vertex here, final or not.
    pub fn knows(&self, who: &Author) -> bool {
        self.graph.latest(who).is_some() || self.ledger.tips.contains_key(who)
    }

    pub fn evidence(&self) -> impl Iterator<Item = &Evidence> {
        self.evidence.values()
    }

    pub fn state_hash(&mut self) -> Result<StateHash, Fault> {
        self.settle().and_then(|()| self.root_of(&self.machine.state))
    }

    /// The blueprint's cells in order, from after `after`.
    pub fn cells(
        &self,
        after: Option<&Key>,
    ) -> Result<impl Iterator<Item = Result<(Key, Contents), Fault>> + use<'_>, Fault> {
        let cells = self.machine.state.cells(after.map_or(Bound::Unbounded, Bound::Excluded))?.loaded();
        Ok(cells.map(|cell| cell.map(|(key, cell)| (key, cell.contents()))))
    }

    /// The executed vertices that are not final and come before `position`, in order.
    pub fn log(&self, before: u64) -> impl DoubleEndedIterator<Item = LogEntry> {
        let end = usize::try_from(before.saturating_sub(self.final_count())).unwrap_or(usize::MAX);
        (0..end.min(self.done)).map(|position| self.entry(position))
    }

    pub(super) fn entry(&self, position: usize) -> LogEntry {
        let slot = self.order.slots()[position];
        LogEntry {
            position: self.final_count() + position as u64,
            vertex: self.graph.glance(slot),
            outcome: self.effects[slot as usize].outcome.as_deref().cloned().unwrap_or_default(),
            forked: self.graph[slot].forked,
            is_final: false,
            is_known: true,
        }
    }
}
