//! Copies of a state on which long work can go on while the replica takes further writes.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Bound;
use std::sync::Arc;

use super::{Answer, Error, Queried, Replica};
use crate::abi::Abi;
use crate::access::Access;
use crate::codec::Wire;
use crate::limits::Limits;
use crate::machine::Machine;
use crate::pages::{Head, Pages, Tree, Writer};
use crate::program::{Fault, Program};
use crate::snapshot::{Change, Ledger, Sites};
use crate::{
    Author, Certificate, Domain, Genesis, Identity, Parent, Role, Signatures, Snapshot, StateHash, Statement, Trust,
    ballot_digest,
};

/// A replica's state as it was at one moment. Making one costs in proportion to the cells in memory.
pub struct Frozen {
    pub(super) machine: Machine,
    snapshot: Snapshot,
    identity: Identity,
    members: BTreeMap<Author, BTreeSet<Role>>,
    /// What the genesis of a fork names.
    pub parent: Parent,
}

impl Replica {
    pub fn freeze(&mut self) -> Result<Frozen, Error> {
        self.need_state()?;
        self.settle()?;
        Ok(self.copy())
    }

    /// Of the state as it stands.
    pub(super) fn copy(&self) -> Frozen {
        let Machine { genesis, terms, kept, program, state, .. } = &self.machine;
        let machine =
            Machine { terms: *terms, kept: *kept, ..Machine::new(genesis.clone(), program.clone(), state.freeze()) };
        Frozen {
            machine,
            snapshot: self.snapshot.clone(),
            identity: self.identity.clone(),
            members: self.members(),
            parent: Parent { object: self.id(), epoch: self.trust.epoch, certificate: self.trust.hash },
        }
    }

    /// Whether this is a fork whose first certificate, and so its state, has not come yet.
    pub fn awaits_state(&self) -> bool {
        self.trust.epoch == 0 && self.genesis().forked_from.is_some()
    }

    pub(super) fn need_state(&self) -> Result<(), Error> {
        if self.awaits_state() { Err(Error::AwaitsState) } else { Ok(()) }
    }
}

impl Frozen {
    pub fn program(&self) -> &Arc<dyn Program> {
        &self.machine.program
    }

    pub fn abi(&self) -> &Abi {
        self.machine.program.abi()
    }

    pub fn limits(&self) -> Limits {
        self.machine.terms.limits
    }

    pub fn format(&self) -> crate::Format {
        self.machine.terms.format
    }

    /// With `noted`, it also tells what it read.
    pub fn query(&mut self, call: (&str, &[u8]), fuel: u64, noted: bool) -> Result<Queried, Error> {
        let author = self.identity.author();
        let has_role = |asked: &str| self.members.get(&author).into_iter().flatten().any(|role| role.implies(asked));
        self.machine.query((author, &has_role), call, fuel, noted)
    }

    /// An answer in canonical form.
    pub fn value(&self, answer: Answer) -> Result<Vec<u8>, Error> {
        self.machine.value(answer)
    }

    /// Shows `look` the path and the contents of each cell, here and in the last snapshot, for as long as it returns true.
    pub fn show(&self, look: &mut dyn FnMut(&[u8]) -> bool) -> Result<(), Fault> {
        for state in [&self.machine.state, &self.snapshot.state()?] {
            for cell in state.cells(Bound::Unbounded)?.loaded() {
                let (key, cell) = cell?;
                if !key.path().iter().all(|segment| look(segment.as_bytes())) || !look(&cell.to_bytes()) {
                    return Ok(());
                }
            }
        }
        Ok(())
    }

    /// Starts a new object with this state, less its certified signals, and with its `members` if they are wanted.
    ///
    /// The genesis names this node as its creator and only keeper, so that it alone certifies the state. That
    /// certificate hands over to `keepers`.
    pub fn fork(
        &self,
        genesis: Genesis,
        (keepers, members): (Vec<Author>, bool),
        pages: Pages,
        progress: &mut dyn FnMut(u64),
    ) -> Result<Replica, Error> {
        genesis.check()?;
        let (trust, mut ledger) = (Trust::new(&genesis), Ledger::new(&genesis));
        ledger.keep_fates();
        if members {
            ledger.access = Access::inherit(&genesis, &self.members);
        }
        let (empty, mut out) = (Tree::empty(&pages, trust.object), Writer::to(&pages));
        let is_own = Sites::own(trust.object, std::iter::empty());
        let copy = |(cell, count): (Result<_, Fault>, u64)| -> Change {
            progress(count);
            cell.map(|(key, cell): (_, Arc<crate::state::Cell>)| (key, cell.final_bytes(&is_own)))
        };
        let root = empty.update(self.machine.state.cells(Bound::Unbounded)?.loaded().zip(1..).map(copy), &mut out)?;
        let roots = [root, ledger.update(&empty, None, None, &mut out)?];
        let head = Head::open(&pages, trust.object, out.finish(roots)?)?;
        let statement = Statement {
            object: trust.object,
            epoch: 1,
            previous: trust.hash,
            authority: trust.authority,
            cut: Vec::new(),
            previous_root: StateHash(empty.root.0),
            root: StateHash(root.0),
            contents: head.hash().0,
            vertices: 0,
            keepers,
            blueprint: genesis.blueprint,
            terms: Some(trust.terms),
        };
        let signature = self.identity.sign(Domain::Commit, &ballot_digest(statement.hash(), 0));
        let signatures = Signatures::Ed25519(vec![(self.identity.author(), signature)]);
        let certificate = Certificate { statement, round: 0, signatures };
        trust.extend(&certificate)?;
        Replica::restore(
            genesis,
            self.identity.clone(),
            self.program().clone(),
            vec![certificate],
            Snapshot::Paged(head),
        )
    }
}
