//! Queries, and copies of a state on which long work can go on while the replica takes further writes.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Bound;
use std::sync::Arc;

use super::{Error, Notice, Replica};
use crate::abi::{Abi, Kind};
use crate::access::Access;
use crate::codec::Wire;
use crate::exec::{self, Context, Mode};
use crate::limits::Limits;
use crate::machine::Machine;
use crate::pages::{Head, Pages, Tree, Writer};
use crate::program::{Fault, Invocation, Program, Run};
use crate::snapshot::{Change, Ledger, Sites};
use crate::{
    Author, Certificate, Domain, Genesis, Identity, Parent, Role, Signatures, Snapshot, StateHash, Statement, Trust,
    ballot_digest,
};

/// A replica's state as it was at one moment. Making one costs in proportion to the cells in memory.
pub struct Frozen {
    machine: Machine,
    snapshot: Snapshot,
    identity: Identity,
    members: BTreeMap<Author, BTreeSet<Role>>,
    /// What the genesis of a fork names.
    pub parent: Parent,
}

/// A query decides nothing, so its `fuel` is the node's choice.
fn run(
    machine: &mut Machine,
    (author, has_role): (Author, &dyn Fn(&str) -> bool),
    (function, args): (&str, &[u8]),
    fuel: u64,
) -> Result<Run, Error> {
    machine.program.abi().callable(Kind::Query, function)?.check_args(args)?;
    let time = machine.genesis.time;
    let (context, state) = machine.context((author, 0, time), has_role);
    let context = Context { limits: Limits { fuel, ..context.limits }, ..context };
    Ok(exec::execute(&context, state, Mode::Read, &[Invocation { kind: Kind::Query, function, args }])?.run)
}

impl Replica {
    /// Runs a query with its arguments and value in JSON.
    pub fn query_json(&mut self, function: &str, args: &[serde_json::Value]) -> Result<serde_json::Value, Error> {
        let args = self.function(Kind::Query, function)?.args_from_json(args)?;
        let (value, _) = self.query(function, &args)?;
        Ok(self.function(Kind::Query, function)?.output_to_json(&value)?)
    }

    /// Runs a query within the object's own limits, and returns its value in canonical form with the fuel that it used.
    pub fn query(&mut self, function: &str, args: &[u8]) -> Result<(Vec<u8>, u64), Error> {
        self.query_within(function, args, self.trust.terms.limits.fuel)
    }

    /// The same with other `fuel`.
    pub fn query_within(&mut self, function: &str, args: &[u8], fuel: u64) -> Result<(Vec<u8>, u64), Error> {
        self.need_state()?;
        self.settle()?;
        let author = self.author();
        let has_role = |asked: &str| self.access.held_by(author).any(|(_, role)| role.implies(asked));
        let run = run(&mut self.machine, (author, &has_role), (function, args), fuel)?;
        if !run.log.is_empty() {
            self.notify(Notice::Log(run.log));
        }
        Ok((run.outcome?.pop().unwrap_or_default(), run.fuel))
    }

    pub fn freeze(&mut self) -> Result<Frozen, Error> {
        self.need_state()?;
        self.settle()?;
        let Machine { genesis, terms, kept, program, state, .. } = &self.machine;
        let machine =
            Machine { terms: *terms, kept: *kept, ..Machine::new(genesis.clone(), program.clone(), state.freeze()) };
        Ok(Frozen {
            machine,
            snapshot: self.snapshot.clone(),
            identity: self.identity.clone(),
            members: self.members(),
            parent: Parent { object: self.id(), epoch: self.trust.epoch, certificate: self.trust.hash },
        })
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

    pub fn query(&mut self, function: &str, args: &[u8], fuel: u64) -> Result<Run, Error> {
        let author = self.identity.author();
        let has_role = |asked: &str| self.members.get(&author).into_iter().flatten().any(|role| role.implies(asked));
        run(&mut self.machine, (author, &has_role), (function, args), fuel)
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
