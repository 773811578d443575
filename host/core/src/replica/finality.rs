//! Making a cut final.
//!
//! What a replica holds as final never changes. It moves to a later epoch by recomputing a certificate, or by skipping to
//! a snapshot that does not contradict its own.

use std::sync::Arc;

use super::epoch::Epoch;
use super::prove::{ancestry, lineage};
use super::{LogEntry, Replica};
use crate::codec::DecodeError;
use crate::limits::MAX_CUT;
use crate::machine::Applied;
use crate::pages::{Download, Head, PageError};
use crate::program::{Fault, Program};
use crate::snapshot::check_resident;
use crate::state::State;
use crate::{
    BlueprintId, Certificate, CertificateError, Evidence, Format, PageHash, Ref, Snapshot, StateHash, Statement,
};

/// Whether a node can run a blueprint.
#[derive(Clone)]
pub enum Lookup {
    Ready(Arc<dyn Program>),
    /// Its bytes are no valid blueprint, on any machine.
    Invalid,
    Missing,
}

/// Finds blueprints for upgrades.
pub type Library<'a> = &'a dyn Fn(BlueprintId) -> Lookup;

/// Why a cut or certificate was not taken. The replica is unchanged.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum FinalityError {
    #[error("vertices of the cut, or earlier certificates, are missing")]
    Behind,
    #[error("blueprint {0} is missing")]
    Blueprint(BlueprintId),
    #[error("the cut is empty, too large or names a vertex that is final already")]
    Cut,
    #[error("the certificate for epoch {0} states a result that its cut or snapshot does not give")]
    Mismatch(u64),
    #[error(
        "the snapshot of epoch {0} contradicts what this node holds as final, so the keepers have signed two histories"
    )]
    Contradiction(u64),
    #[error(transparent)]
    Certificate(#[from] CertificateError),
    #[error(transparent)]
    Snapshot(#[from] DecodeError),
    #[error(transparent)]
    Fault(#[from] Fault),
}

impl From<PageError> for FinalityError {
    fn from(error: PageError) -> Self {
        match error {
            PageError::Refused(error) => error.into(),
            PageError::Fault(fault) => fault.into(),
        }
    }
}

/// A new epoch's snapshot. One in pages comes with the state over it.
type Kept = (Snapshot, Option<State>);

impl Replica {
    /// A cut of all that is held. With too many heads for that, it takes the changes of access and the oldest heads.
    pub fn cut(&mut self) -> Vec<Ref> {
        self.seal();
        let mut cut = Vec::new();
        if self.graph.heads().len() > MAX_CUT {
            let governing = &self.graph.governing;
            let implied = self.graph.ancestors(governing.iter().flat_map(|it| self.graph[*it].parents.clone()));
            let latest = governing.iter().filter(|slot| !implied[**slot as usize]).take(MAX_CUT);
            cut.extend(latest.map(|slot| self.graph.reference(*slot)));
        }
        let heads: Vec<_> = self.graph.heads().filter(|head| !cut.contains(head)).take(MAX_CUT - cut.len()).collect();
        cut.extend(heads);
        cut.sort_unstable();
        cut
    }

    /// Whether `cut` would make a write final under a role that a revocation outside it has taken away.
    pub fn evades_revocation(&self, cut: &[Ref]) -> bool {
        let in_cut = self.graph.ancestors(cut.iter().filter_map(|head| self.graph.find(head)));
        if self.graph.governing.iter().all(|slot| in_cut[*slot as usize]) {
            return false;
        }
        let access = self.ledger.access.resolve(&self.graph, |slot| in_cut[slot as usize]);
        self.vertices().zip(&in_cut).any(|(vertex, in_cut)| {
            let hash = Some(vertex.hash());
            *in_cut && access.standing(vertex, hash).exceeds(self.access.standing(vertex, hash))
        })
    }

    /// The statement that `cut` leads to.
    pub fn preview(&mut self, cut: &[Ref], library: Library<'_>) -> Result<Statement, FinalityError> {
        self.try_cut(cut, library, None).map(|(epoch, ..)| epoch.statement)
    }

    /// Verifies the next certificate, recomputes what it states, and compacts. Returns the vertices that became final.
    pub fn certify(&mut self, certificate: &Certificate, library: Library<'_>) -> Result<Vec<LogEntry>, FinalityError> {
        let stated = &certificate.statement;
        let trust = self.trust.extend(certificate)?;
        if stated.epoch != self.trust.epoch + 1 {
            return Err(FinalityError::Behind);
        }
        let (epoch, in_cut, snapshot, state) = match self.try_cut(&stated.cut, library, Some(stated)) {
            Ok((epoch, in_cut, Some((snapshot, state)))) => (epoch, in_cut, snapshot, state),
            Ok(_) | Err(FinalityError::Cut) => return Err(FinalityError::Mismatch(stated.epoch)),
            Err(error) => return Err(error),
        };
        if let Some((slot, failure)) = epoch.refused.clone() {
            self.effects[slot as usize].outcome = Applied::from(failure).take_outcome();
            self.touched.push(slot);
        }
        self.report();
        let entries = (0..self.done).map(|position| LogEntry { is_final: true, ..self.entry(position) }).collect();
        match snapshot.head().zip(state) {
            Some((head, state)) => self.machine.state.renew(state).bequeath(head),
            None => self.machine.state.forget(),
        }
        self.enter((snapshot, epoch.ledger, epoch.program), trust, std::slice::from_ref(certificate), &in_cut, true);
        Ok(entries)
    }

    /// Skips to a snapshot on the keepers' word. `chain` leads from this replica's epoch to the snapshot's. Vertices
    /// that the snapshot does not settle stay, and apply after it.
    pub fn install(
        &mut self,
        chain: &[Certificate],
        snapshot: Snapshot,
        library: Library<'_>,
    ) -> Result<(), FinalityError> {
        let trust = self.trust.follow(chain)?;
        let statement = chain.last().ok_or(FinalityError::Behind)?.statement.clone();
        let mismatch = FinalityError::Mismatch(statement.epoch);
        if snapshot.hash() != statement.contents || snapshot.head().is_some() != statement.terms.is_some() {
            return Err(mismatch);
        }
        let open = |snapshot: Snapshot| {
            snapshot.head().map_or(Ok(()), |head| check_resident(head))?;
            Ok((snapshot.open()?, snapshot))
        };
        let opened = self.adopt(snapshot).map_err(FinalityError::from).and_then(open);
        let ((ledger, state), snapshot) = match opened {
            Err(FinalityError::Snapshot(_)) => return Err(mismatch),
            opened => opened?,
        };
        let root =
            state.root(|| Ok(state.base().map_or_else(|| state.tree().root(), |tree| StateHash(tree.root.0))))?;
        let grown = statement.vertices.checked_sub(self.final_count());
        let follows = self.trust.epoch == 0 || grown.is_some_and(|grown| ledger.follows(&self.ledger, grown));
        if self.is_rival(chain, &snapshot)? || !follows {
            return Err(FinalityError::Contradiction(statement.epoch));
        }
        let program = match self.look_up(statement.blueprint, library)? {
            Some(program) if root == statement.root && program.abi().accepts_calls_of(self.abi()).is_ok() => program,
            _ => return Err(mismatch),
        };
        self.seal();
        // Within one epoch, a vertex is final if a final one depends on it. Over several it may have been shut out first,
        // so only this node's chain up to its final tip counts. The keepers know whether that chain has a break.
        let author = self.author();
        let tips = ledger.tips.get(&author).into_iter();
        let tips = tips.flat_map(|tip| tip.hashes.iter().map(|hash| Ref { author, seq: tip.seq, hash: *hash }));
        let cut = statement.cut.iter().filter(|_| statement.epoch == self.trust.epoch + 1);
        let mut included = self.graph.ancestors(cut.filter_map(|head| self.graph.find(head)));
        tips.flat_map(|tip| self.graph.chain(self.graph.find(&tip))).for_each(|slot| included[slot as usize] = true);
        self.machine.state.replace_with(state);
        self.enter((snapshot, ledger, program), trust, chain, &included, false);
        Ok(())
    }

    /// A later snapshot's pages, in this replica's store.
    fn adopt(&self, snapshot: Snapshot) -> Result<Snapshot, PageError> {
        let Some(head) = snapshot.head().filter(|head| !head.pages().is(&self.pages)) else { return Ok(snapshot) };
        self.download(head.hash(), 0).copy_from(head.pages())?;
        Ok(Snapshot::Paged(Head::open(&self.pages, self.id(), head.hash())?))
    }

    /// Starts to fetch the pages of the snapshot with this head that differ from the present one's.
    pub fn download(&self, head: PageHash, seed: u64) -> Download {
        Download::new(&self.pages, self.id(), head, self.snapshot.head().cloned(), seed)
    }

    /// Whether a later snapshot names another certificate for this replica's epoch. If so, both are kept as evidence.
    fn is_rival(&mut self, chain: &[Certificate], snapshot: &Snapshot) -> Result<bool, Fault> {
        let Some((head, ours)) = snapshot.head().zip(self.lineage(self.trust.epoch)) else { return Ok(false) };
        let theirs = lineage(self.genesis(), self.chain.iter().chain(chain));
        let ancestry = theirs.map(|theirs| ancestry(head, theirs, self.trust.epoch)).transpose()?.flatten();
        let ancestry = match ancestry {
            // Only a history that was still in format 1 at the next epoch can lack it.
            None => return Ok(self.trust.terms.format != Format::One),
            Some(ancestry) if ancestry.hash == self.trust.hash => return Ok(false),
            Some(ancestry) => ancestry,
        };
        let evidence = Evidence::Descent { ancestry: Box::new(ancestry), rival: Box::new(ours) };
        if evidence.verify(self.id()).is_ok() {
            self.keep_evidence(evidence);
        }
        Ok(true)
    }

    /// Folds only the cut. Unless that gives what is `stated`, puts the replica back as it was.
    fn try_cut(
        &mut self,
        cut: &[Ref],
        library: Library<'_>,
        stated: Option<&Statement>,
    ) -> Result<(Epoch, Vec<bool>, Option<Kept>), FinalityError> {
        if self.awaits_state() {
            return Err(FinalityError::Behind);
        }
        if !(1..=MAX_CUT).contains(&cut.len()) || cut.iter().any(|head| self.ledger.settles(head)) {
            return Err(FinalityError::Cut);
        }
        self.seal();
        let heads: Option<Vec<_>> = cut.iter().map(|head| self.graph.find(head)).collect();
        let in_cut = self.graph.ancestors(heads.ok_or(FinalityError::Behind)?);
        self.arrange()?;
        let order = self.order.slots().to_vec();
        // Leaving out vertices that nothing depends on does not reorder the rest.
        let (mut cut_first, rest): (Vec<_>, Vec<_>) = order.iter().partition(|slot| in_cut[**slot as usize]);
        let count = cut_first.len();
        cut_first.extend(rest);
        self.reorder(self.order.plan_as(cut_first))?;
        let access = self.ledger.access.resolve(&self.graph, |slot| in_cut[slot as usize]);
        let access = std::mem::replace(&mut self.access, access);
        let governed = self.graph.governing.iter().any(|slot| !in_cut[*slot as usize]);
        self.access_changed = governed;
        let folded = self.arrange().and_then(|()| self.rewind(count)).and_then(|()| self.advance(count));
        let mark = self.machine.state.mark();
        let epoch = folded.map_err(FinalityError::from).and_then(|()| self.close_epoch(cut, library, stated.is_some()));
        let epoch = epoch.and_then(|mut epoch| {
            let snapshot = epoch.snapshot.take().filter(|_| stated == Some(&epoch.statement));
            let state = snapshot.as_ref().and_then(Snapshot::head).map(State::over).transpose()?;
            Ok((epoch, in_cut, snapshot.map(|snapshot| (snapshot, state))))
        });
        if !matches!(epoch, Ok((.., Some(_)))) {
            self.machine.state.roll_back(mark);
            (self.access, self.access_changed) = (access, governed);
            self.reorder(self.order.plan_as(order))?;
        }
        epoch
    }
}
