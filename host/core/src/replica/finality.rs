//! Making a cut final.
//!
//! What a replica holds as final never changes. It moves to a later epoch by recomputing a certificate, or by skipping to
//! a snapshot that does not contradict its own.

use std::sync::Arc;

use super::{Error, LogEntry, Replica};
use crate::abi::Kind;
use crate::codec::DecodeError;
use crate::graph::Slot;
use crate::limits::MAX_CUT;
use crate::machine::Applied;

use crate::program::{Failure, FailureKind, Fault, Program};
use crate::snapshot::Ledger;
use crate::{Action, BlueprintId, Certificate, CertificateError, Ref, Snapshot, Statement};

/// The hashes kept for an author whose last final `seq` is forked.
const MAX_TIP_HASHES: usize = 8;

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

/// What the replica becomes once a cut is final.
pub(super) struct Epoch {
    statement: Statement,
    pub snapshot: Snapshot,
    pub ledger: Ledger,
    pub program: Arc<dyn Program>,
    /// The upgrade that was due and did not happen.
    refused: Option<(Slot, Failure)>,
}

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
        self.try_cut(cut, library, |_| false).map(|(epoch, _)| epoch.statement)
    }

    /// Verifies the next certificate, recomputes what it states, and compacts. Returns the vertices that became final.
    pub fn certify(&mut self, certificate: &Certificate, library: Library<'_>) -> Result<Vec<LogEntry>, FinalityError> {
        let stated = &certificate.statement;
        let trust = self.trust.extend(certificate)?;
        if stated.epoch != self.trust.epoch + 1 {
            return Err(FinalityError::Behind);
        }
        let (epoch, in_cut) = match self.try_cut(&stated.cut, library, |statement| statement == stated) {
            Ok((epoch, in_cut)) if epoch.statement == *stated => (epoch, in_cut),
            Ok(_) | Err(FinalityError::Cut) => return Err(FinalityError::Mismatch(stated.epoch)),
            Err(error) => return Err(error),
        };
        if let Some((slot, failure)) = epoch.refused.clone() {
            self.effects[slot as usize].outcome = Applied::from(failure).take_outcome();
            self.touched.push(slot);
        }
        self.report();
        let entries = (0..self.done).map(|position| LogEntry { is_final: true, ..self.entry(position) }).collect();
        self.machine.state.forget();
        self.enter(epoch, trust, std::slice::from_ref(certificate), &in_cut, true);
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
        if snapshot.manifest().hash() != statement.contents {
            return Err(mismatch);
        }
        let (ledger, state) = snapshot.decode().map_err(|_| mismatch.clone())?;
        let grown = statement.vertices.checked_sub(self.final_count());
        if self.trust.epoch > 0 && !grown.is_some_and(|grown| ledger.follows(&self.ledger, grown)) {
            return Err(FinalityError::Contradiction(statement.epoch));
        }
        let program = match self.look_up(statement.blueprint, library)? {
            Some(program) if state.root() == statement.root && program.abi().accepts_calls_of(self.abi()).is_ok() => {
                program
            }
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
        self.machine.state = state;
        self.enter(Epoch { statement, snapshot, ledger, program, refused: None }, trust, chain, &included, false);
        Ok(())
    }

    /// None for a blueprint that is invalid.
    fn look_up(&self, blueprint: BlueprintId, library: Library<'_>) -> Result<Option<Arc<dyn Program>>, FinalityError> {
        if blueprint == self.program().id() {
            return Ok(Some(self.program().clone()));
        }
        match library(blueprint) {
            Lookup::Ready(program) => Ok(Some(program)),
            Lookup::Invalid => Ok(None),
            Lookup::Missing => Err(FinalityError::Blueprint(blueprint)),
        }
    }

    /// Folds only the cut. Unless `keep` accepts the statement, puts the replica back as it was.
    fn try_cut(
        &mut self,
        cut: &[Ref],
        library: Library<'_>,
        keep: impl FnOnce(&Statement) -> bool,
    ) -> Result<(Epoch, Vec<bool>), FinalityError> {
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
        let epoch = folded.map_err(FinalityError::from).and_then(|()| self.close_epoch(cut, library));
        if !epoch.as_ref().is_ok_and(|epoch| keep(&epoch.statement)) {
            self.machine.state.roll_back(mark);
            (self.access, self.access_changed) = (access, governed);
            self.reorder(self.order.plan_as(order))?;
        }
        epoch.map(|epoch| (epoch, in_cut))
    }

    /// Applies what takes effect at a snapshot, to a state that includes exactly the cut.
    fn close_epoch(&mut self, cut: &[Ref], library: Library<'_>) -> Result<Epoch, FinalityError> {
        let (epoch, mut keepers, mut upgrade) = (self.trust.epoch + 1, self.trust.keepers.clone(), None);
        let mut ledger = Ledger { access: self.access.finalised(), ..self.ledger.clone() };
        for slot in &self.order.slots()[..self.done] {
            let vertex = self.graph.vertex(*slot);
            let tip = ledger.tips.entry(vertex.author).or_default();
            if vertex.seq > tip.seq {
                tip.seq = vertex.seq;
                tip.hashes.clear();
            }
            if vertex.seq == tip.seq && tip.hashes.len() < MAX_TIP_HASHES {
                tip.hashes.push(vertex.hash());
            }
            match &vertex.action {
                _ if !self.effects[*slot as usize].standing.allowed => {}
                Action::Keepers(next) => keepers.clone_from(next),
                Action::Upgrade(blueprint) => upgrade = Some((*slot, *blueprint)),
                _ => {}
            }
        }
        let (mut program, mut refused) = (self.program().clone(), None);
        if let Some((slot, next)) = upgrade.filter(|(_, next)| *next != program.id()) {
            let next =
                self.look_up(next, library)?.ok_or_else(|| Error::Unfit(format!("{next} is no valid blueprint")));
            match next.and_then(|next| self.migrate(&*next).map(|()| next)) {
                Err(Error::Fault(fault)) => return Err(fault.into()),
                // Every replica finds the same, so the object stays on its blueprint.
                Err(error) => {
                    refused = Some((slot, Failure::new(FailureKind::Refused, format!("the upgrade failed: {error}"))));
                }
                Ok(next) => {
                    let added =
                        next.abi().functions.iter().filter(|it| program.abi().function(it.kind, &it.name).is_none());
                    let added = added.filter(|function| matches!(function.kind, Kind::Update | Kind::Receiver));
                    ledger.since.extend(added.map(|it| ((it.kind == Kind::Receiver, it.name.to_string()), epoch)));
                    program = next;
                }
            }
        }
        let snapshot = Snapshot::encode(&ledger, &self.machine.state)?;
        let previous_root = match self.chain.last() {
            Some(last) => last.statement.root,
            None => self.snapshot.decode()?.1.root(),
        };
        let statement = Statement {
            object: self.id(),
            epoch,
            previous: self.trust.hash,
            authority: self.trust.authority,
            cut: cut.to_vec(),
            previous_root,
            root: self.machine.state.root(),
            contents: snapshot.manifest().hash(),
            vertices: self.final_count() + self.done as u64,
            keepers,
            blueprint: program.id(),
        };
        Ok(Epoch { statement, snapshot, ledger, program, refused })
    }

    /// Checks that `program` can take over, and runs its migration.
    pub(super) fn migrate(&mut self, program: &dyn Program) -> Result<(), Error> {
        program.abi().accepts_calls_of(self.abi()).map_err(|error| Error::Unfit(error.to_string()))?;
        Ok(self.machine.initialise(program, Kind::Migrate, self.trust.epoch + 1)?)
    }
}
