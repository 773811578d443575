//! One node's copy of one object.

mod admit;
mod aside;
mod checkpoint;
mod closure;
mod compact;
mod epoch;
mod finality;
mod fold;
mod frozen;
mod outside;
mod past;
mod post;
mod prove;
mod queries;
mod resend;
mod signal;
mod view;
mod write;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

pub use self::admit::Receipt;
pub use self::compact::{Ended, Ending};
pub use self::finality::{FinalityError, Library, Lookup};
use self::fold::Effect;
pub use self::fold::{Notice, Shortcuts};
pub use self::frozen::Frozen;
pub use self::outside::Merged;
pub use self::past::Base;
pub use self::post::Delivery;
use self::post::Mailbag;
pub use self::queries::{Answer, Queried, Reading, TextTrail};
pub use self::resend::ShutOut;
pub use self::signal::{Objects, transact, transact_with};
pub use self::view::LogEntry;
pub use self::write::{Pinning, Written};
use crate::abi::{AbiError, Kind};
use crate::access::Access;
use crate::codec::DecodeError;
use crate::graph::{Graph, Slot};
use crate::machine::Machine;
use crate::order::Order;
use crate::paged::Paged;
use crate::pages::Pages;
use crate::pending::Pending;
use crate::program::{Abort, Failure, Fault, Program};
use crate::snapshot::{Ledger, Whole};
use crate::state::State;
use crate::{
    Certificate, CertificateError, Evidence, Genesis, History, Identity, ObjectId, Offender, Ref, Signed, Snapshot,
    Trust,
};

/// Why a local request changed nothing.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum Error {
    /// The blueprint refused, trapped or passed a limit, or the author lacks permission.
    #[error(transparent)]
    Failed(#[from] Failure),
    #[error("the blueprint has no {kind} named {name:?}")]
    Function { kind: &'static str, name: String },
    #[error(transparent)]
    Arguments(#[from] AbiError),
    #[error(transparent)]
    Malformed(#[from] DecodeError),
    #[error(transparent)]
    Certificate(#[from] CertificateError),
    /// The request makes no sense for this object as it stands.
    #[error("{0}")]
    Unfit(String),
    /// The call sends immediate signals, so it has to go through [`transact`].
    #[error("the call signals other objects, which are not at hand")]
    SendsSignals,
    #[error("the object is a fork whose state has not come yet; sync it with a peer")]
    AwaitsState,
    /// The version is not one that this replica has had, or it is no longer kept.
    #[error("{0}")]
    Gone(String),
    #[error("the object is paused by a fault of this machine: {0}")]
    Fault(#[from] Fault),
}

impl From<Abort> for Error {
    fn from(abort: Abort) -> Self {
        match abort {
            Abort::Failure(failure) => failure.into(),
            Abort::Fault(fault) => fault.into(),
        }
    }
}

/// Nodes that know only an earlier format could not run it.
fn check_format(program: &dyn Program, format: crate::Format) -> Result<(), Error> {
    let unfit = "the blueprint imports drp:blueprint/editing, which needs format 2; `drp format` moves an object there";
    if program.format() <= format { Ok(()) } else { Err(Error::Unfit(unfit.into())) }
}

/// One node's copy of one object: the last snapshot, the vertices since, and the state that they fold to.
///
/// It does no I/O and reads no clock. [`receive`](Self::receive) only admits vertices. They are ordered and executed
/// by the next [`settle`](Self::settle), which every write and query begins with, so a batch costs one undo and redo.
pub struct Replica {
    identity: Identity,
    machine: Machine,
    shortcuts: Shortcuts,

    trust: Trust,
    /// Every certificate that changed the keepers, and the latest few.
    chain: Vec<Certificate>,
    snapshot: Snapshot,
    pages: Pages,
    ledger: Ledger,
    mailbag: Mailbag,

    graph: Graph,
    pending: Pending,
    /// The heads of a cut, which are admitted whoever wrote them.
    wanted: BTreeSet<Ref>,
    access: Access,
    /// Whether executed vertices may have a different standing under `access`.
    access_changed: bool,
    /// How often a vertex that was unwanted may have become wanted.
    access_version: u64,

    order: Order,
    /// By slot.
    effects: Paged<Effect>,
    /// How much of the order the state includes.
    done: usize,
    /// How much of that came from a checkpoint and cannot be undone.
    floor: usize,
    /// The vertices executed since the last report.
    touched: Vec<Slot>,
    /// Whether something is waiting for a snapshot to take effect.
    urgent: bool,

    /// This node's newest vertices that no signature covers yet, and their bytes.
    unsealed: (Slot, usize),
    /// How much of the graph has been handed out for storage.
    handed_out: Slot,
    written: Vec<Signed>,
    notices: Vec<Notice>,
    evidence: BTreeMap<Offender, Evidence>,
    shut_out: Vec<ShutOut>,
    ended: Vec<Ended>,
    /// This node's own vertices that a final revocation made void, with what they depend on.
    aside: Vec<Signed>,
    /// What this node can undo.
    history: History,
}

impl Replica {
    /// Starts at the genesis, by running `create`. Its snapshots' pages stay in memory.
    pub fn new(genesis: Genesis, identity: Identity, program: Arc<dyn Program>) -> Result<Self, Error> {
        genesis.check()?;
        check_format(&*program, genesis.format)?;
        let creates = genesis.forked_from.is_none();
        match program.abi().function(Kind::Create, "create").filter(|_| creates) {
            Some(create) => create.check_args(&genesis.args)?,
            None => crate::codec::ensure(genesis.args.is_empty(), "the blueprint has no `create` to take arguments")?,
        }
        let ledger = Ledger::new(&genesis);
        let mut machine = Machine::new(genesis, program.clone(), State::default());
        if creates {
            machine.initialise(&*program, Kind::Create, 0)?;
        }
        machine.state.forget();
        let snapshot = Snapshot::Whole(Whole::encode(&ledger, &machine.state)?);
        Self::assemble(identity, machine, Vec::new(), snapshot, ledger)
    }

    /// Says where the pages of its later snapshots go. One that starts at a snapshot in pages keeps them beside those.
    pub fn with_pages(mut self, pages: Pages) -> Self {
        if self.snapshot.head().is_none() {
            self.pages = pages;
        }
        self
    }

    /// Starts at a snapshot that this node stored, with the [`chain`](Self::chain) that it had then.
    pub fn restore(
        genesis: Genesis,
        identity: Identity,
        program: Arc<dyn Program>,
        chain: Vec<Certificate>,
        snapshot: Snapshot,
    ) -> Result<Self, Error> {
        let certified = chain.last().is_some_and(|last| last.statement.contents == snapshot.hash());
        crate::codec::ensure(certified, "the snapshot does not match its certificate")?;
        let (ledger, state) = snapshot.open().map_err(|error| match error {
            FinalityError::Snapshot(error) => Error::Malformed(error),
            other => Fault(other.to_string()).into(),
        })?;
        Self::assemble(identity, Machine::new(genesis, program, state), chain, snapshot, ledger)
    }

    fn assemble(
        identity: Identity,
        mut machine: Machine,
        chain: Vec<Certificate>,
        snapshot: Snapshot,
        ledger: Ledger,
    ) -> Result<Self, Error> {
        let blueprint = chain.last().map_or(machine.genesis.blueprint, |last| last.statement.blueprint);
        if machine.program.id() != blueprint {
            return Err(Error::Unfit(format!("the object runs blueprint {blueprint}, not {}", machine.program.id())));
        }
        let trust = chain.iter().fold(Trust::new(&machine.genesis), |trust, next| trust.after(&next.statement));
        machine.follow(&trust);
        Ok(Self {
            identity,
            shortcuts: Shortcuts::default(),
            trust,
            mailbag: Mailbag::new(&machine.state, &snapshot),
            pages: snapshot.head().map_or_else(Pages::default, |head| head.pages().clone()),
            access: ledger.access.clone(),
            machine,
            chain,
            snapshot,
            ledger,
            graph: Graph::default(),
            pending: Pending::default(),
            wanted: BTreeSet::new(),
            access_changed: false,
            access_version: 0,
            order: Order::default(),
            effects: Paged::default(),
            done: 0,
            floor: 0,
            touched: Vec::new(),
            urgent: false,
            unsealed: (0, 0),
            handed_out: 0,
            written: Vec::new(),
            notices: Vec::new(),
            evidence: BTreeMap::new(),
            shut_out: Vec::new(),
            ended: Vec::new(),
            aside: Vec::new(),
            history: History::default(),
        })
    }

    pub fn id(&self) -> ObjectId {
        self.machine.object
    }

    /// The vertices admitted or written since the last call, signed, for storage. After a snapshot it is all that are
    /// still held.
    pub fn take_admitted(&mut self) -> Vec<Signed> {
        self.seal();
        let from = std::mem::replace(&mut self.handed_out, self.graph.len());
        (from..self.graph.len()).map(|slot| self.graph.signed(slot)).collect()
    }

    /// This node's own vertices since the last call, signed, for publishing once they are stored.
    pub fn take_written(&mut self) -> Vec<Signed> {
        self.seal();
        std::mem::take(&mut self.written)
    }

    pub fn history(&self) -> &History {
        &self.history
    }

    /// Restores that, as it was after this node's last write.
    pub fn set_history(&mut self, history: History) {
        self.history = history;
    }

    pub fn take_notices(&mut self) -> Vec<Notice> {
        std::mem::take(&mut self.notices)
    }
}
