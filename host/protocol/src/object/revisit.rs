//! A second replica of one epoch, made from the store, on which its versions are read while the object goes on.

use drp_core::pages::{Collection, Collector, Head};
use drp_core::program::Fault;
use drp_core::{Certificate, Genesis, Identity, Lookup, Replica, Snapshot};

use super::history::decode_log;
use super::storage::{corrupt, stored};
use super::{LoadError, NodeView};
use crate::Record;

/// A snapshot that is kept, and the epoch to reach from it.
pub struct Approach {
    pub(super) genesis: Genesis,
    pub(super) identity: Identity,
    pub(super) chain: Vec<Certificate>,
    /// None for the genesis.
    pub(super) snapshot: Option<Snapshot>,
    pub(super) epoch: u64,
}

pub struct Revisit {
    pub replica: Replica,
    /// The index of the next record of its log.
    next: u64,
    /// Keeps the pages beneath the replica's from being collected.
    _start: Option<Snapshot>,
}

impl Approach {
    /// It executes every epoch on the way, so it may take long.
    pub fn replay(self, node: &dyn NodeView) -> Result<Revisit, LoadError> {
        let Self { genesis, identity, chain, snapshot: start, epoch } = self;
        let (pages, mut collector) = (node.pages().layered(), Collector::default());
        let open = |chain: Vec<Certificate>, snapshot: Option<Snapshot>| {
            let blueprint = chain.last().map_or(genesis.blueprint, |last| last.statement.blueprint);
            let Lookup::Ready(program) = node.blueprint(blueprint) else { return Err(LoadError::Blueprint(blueprint)) };
            let replica = match snapshot {
                None => Replica::new(genesis.clone(), identity.clone(), program)?,
                Some(snapshot) => Replica::restore(genesis.clone(), identity.clone(), program, chain, snapshot)?,
            };
            let mut revisit = Revisit { replica: replica.with_pages(pages.clone()), next: 0, _start: start.clone() };
            revisit.catch_up(node).map(|()| revisit)
        };
        let layered = start.as_ref().and_then(Snapshot::head).map(|head| Head::open(&pages, genesis.id(), head.hash()));
        let layered = layered.transpose().map_err(drp_core::Error::from)?.map(Snapshot::Paged);
        let mut revisit = open(chain, layered.or(start.clone()))?;
        for next in revisit.replica.trust().epoch + 1..=epoch {
            let record = Record::Certificate(next);
            let certificate = stored(node, record)?.ok_or_else(|| corrupt(record, "it is missing"))?;
            let certified = revisit.replica.certify(&certificate, &|blueprint| node.blueprint(blueprint));
            certified
                .map_err(|error| drp_core::Error::from(Fault(format!("epoch {next} cannot be replayed: {error}"))))?;
            // The next log starts with what the snapshot left over, in the order that its versions count.
            revisit = open(revisit.replica.chain().to_vec(), Some(revisit.replica.snapshot().clone()))?;
            while collector.state(&pages) == Collection::More {
                collector.step(&pages).map_err(drp_core::Error::from)?;
            }
        }
        Ok(revisit)
    }
}

impl Revisit {
    /// Takes in what has been logged in its epoch since.
    pub fn catch_up(&mut self, node: &dyn NodeView) -> Result<(), LoadError> {
        let epoch = self.replica.trust().epoch;
        while let Some(bytes) = node.read(Record::Log(epoch, self.next))? {
            self.replica.restore_log(decode_log(self.replica.id(), &bytes, Record::Log(epoch, self.next))?);
            self.next += 1;
        }
        Ok(())
    }
}
