//! What a state that includes exactly a cut comes to: the changes that wait for a snapshot, and then the snapshot.

use std::sync::Arc;

use super::{Error, FinalityError, Library, Lookup, Replica};
use crate::abi::Kind;
use crate::graph::Slot;
use crate::pages::{Head, Tree, Writer};
use crate::program::{Failure, FailureKind, Fault, Program};
use crate::snapshot::{Ledger, Settled, Sites, Whole};
use crate::state::State;
use crate::{Action, Author, BlueprintId, Format, PageHash, Ref, Snapshot, StateHash, Statement, Terms};

/// What the replica becomes once a cut is final.
pub(super) struct Epoch {
    pub statement: Statement,
    /// None for pages that were only hashed.
    pub snapshot: Option<Snapshot>,
    pub ledger: Ledger,
    pub program: Arc<dyn Program>,
    /// The upgrade that was due and did not happen.
    pub refused: Option<(Slot, Failure)>,
}

impl Replica {
    /// None for a blueprint that is invalid.
    pub(super) fn look_up(
        &self,
        blueprint: BlueprintId,
        library: Library<'_>,
    ) -> Result<Option<Arc<dyn Program>>, FinalityError> {
        if blueprint == self.program().id() {
            return Ok(Some(self.program().clone()));
        }
        match library(blueprint) {
            Lookup::Ready(program) => Ok(Some(program)),
            Lookup::Invalid => Ok(None),
            Lookup::Missing => Err(FinalityError::Blueprint(blueprint)),
        }
    }

    /// The state must include exactly the cut. New pages are stored only if the epoch is to be `kept`.
    pub(super) fn close_epoch(
        &mut self,
        cut: &[Ref],
        library: Library<'_>,
        kept: bool,
    ) -> Result<Epoch, FinalityError> {
        let (mut keepers, mut terms, mut upgrade) = (self.trust.keepers.clone(), self.trust.terms, None);
        for slot in self.order.slots()[..self.done].iter().filter(|it| self.effects[**it as usize].standing.allowed) {
            match &self.graph.vertex(*slot).action {
                Action::Keepers(next) => keepers.clone_from(next),
                Action::Upgrade(blueprint) => upgrade = Some((*slot, *blueprint)),
                Action::Terms(next) => terms = *next,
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
                Ok(next) => program = next,
            }
        }
        let ledger = self.next_ledger(terms, &*program, refused.as_ref());
        let (snapshot, root, contents) = match terms.format {
            Format::One => {
                let whole = Whole::encode(&ledger, &self.machine.state)?;
                (Some(Snapshot::Whole(whole.clone())), self.root_of(&self.machine.state)?, whole.manifest().hash())
            }
            _ => self.write_pages(&ledger, kept)?,
        };
        let previous_root = match self.chain.last() {
            Some(last) => last.statement.root,
            None => self.root_of(&self.snapshot.state()?)?,
        };
        let statement = Statement {
            object: self.id(),
            epoch: self.trust.epoch + 1,
            previous: self.trust.hash,
            authority: self.trust.authority,
            cut: cut.to_vec(),
            previous_root,
            root,
            contents,
            vertices: self.final_count() + self.done as u64,
            keepers,
            blueprint: program.id(),
            terms: (terms.format != Format::One).then_some(terms),
        };
        Ok(Epoch { statement, snapshot, ledger, program, refused })
    }

    fn next_ledger(&self, terms: Terms, program: &dyn Program, refused: Option<&(Slot, Failure)>) -> Ledger {
        let mut ledger = self.ledger.clone();
        ledger.access = self.access.finalised();
        if terms.format != Format::One {
            ledger.keep_fates();
        }
        for slot in &self.order.slots()[..self.done] {
            let failure = refused.filter(|(refused, _)| refused == slot).map(|(_, failure)| failure);
            let failure = failure.or_else(|| self.effects[*slot as usize].outcome.as_ref()?.failure.as_ref());
            let how = failure.map_or(Settled::Applied, |failure| Settled::Void(failure.kind));
            ledger.add(self.graph.vertex(*slot), how, &self.ledger);
        }
        let added = program.abi().functions.iter().filter(|it| self.abi().function(it.kind, &it.name).is_none());
        let added = added.filter(|function| matches!(function.kind, Kind::Update | Kind::Receiver));
        ledger.since.extend(added.map(|it| ((it.kind == Kind::Receiver, it.name.to_string()), self.trust.epoch + 1)));
        ledger
    }

    fn write_pages(&self, ledger: &Ledger, kept: bool) -> Result<(Option<Snapshot>, StateHash, [u8; 32]), Fault> {
        let mut out = if kept { Writer::to(&self.pages) } else { Writer::default() };
        let root = self.update_cells(&self.machine.state, ledger.tips.keys().copied(), &mut out)?;
        let (empty, before) = (Tree::empty(&self.pages, self.id()), self.snapshot.head());
        let earlier = (self.trust.epoch > 0).then_some((self.trust.epoch, self.trust.hash));
        let tree = before.map_or(&empty, |head| &head.ledger);
        let ledger = ledger.update(tree, before.map(|_| &self.ledger), earlier, &mut out)?;
        let head = out.finish([root, ledger])?;
        let snapshot = kept.then(|| Head::open(&self.pages, self.id(), head)).transpose()?;
        Ok((snapshot.map(Snapshot::Paged), StateHash(root.0), head.0))
    }

    fn update_cells(
        &self,
        state: &State,
        authors: impl Iterator<Item = Author>,
        out: &mut Writer,
    ) -> Result<PageHash, Fault> {
        let empty = Tree::empty(&self.pages, self.id());
        state.base().unwrap_or(&empty).update(state.changes(&Sites::own(self.id(), authors)), out)
    }

    /// The root that a snapshot of `state` would have in the present format.
    pub(super) fn root_of(&self, state: &State) -> Result<StateHash, Fault> {
        state.root(|| match self.trust.terms.format {
            Format::One => Ok(state.tree().root()),
            _ => {
                let held = self.graph.latest_of_each().map(|slot| self.graph.reference(slot).author);
                // What `create` left is the same whoever has written since.
                let held = held.filter(|_| std::ptr::eq(state, &self.machine.state));
                let authors = self.ledger.tips.keys().copied().chain(held);
                self.update_cells(state, authors, &mut Writer::default()).map(|root| StateHash(root.0))
            }
        })
    }

    /// Checks that `program` can take over, and runs its migration.
    pub(super) fn migrate(&mut self, program: &dyn Program) -> Result<(), Error> {
        super::check_format(program, self.trust.terms.format)?;
        program.abi().accepts_calls_of(self.abi()).map_err(|error| Error::Unfit(error.to_string()))?;
        Ok(self.machine.initialise(program, Kind::Migrate, self.trust.epoch + 1)?)
    }
}
