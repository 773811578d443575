//! Writing an object to its records, and reading it back.

use std::borrow::Cow;

use drp_core::codec::{Bytes, DecodeError, Wire};
use drp_core::compress::decompress;
use drp_core::pack;
use drp_core::pages::{Collector, Head};
use drp_core::{
    BlueprintId, CHUNK_BYTES, Certificate, Evidence, Genesis, History, Identity, LogEntry, Lookup, Pack, PageHash,
    Replica, ShutOut, Snapshot, Whole, wire,
};

use super::finality::Finality;
use super::mail::Refusals;
use super::pages::Collecting;
use super::tail::Tail;
use super::{Config, NodeView, Object};
use crate::bundle::compressed;
use crate::{Record, RecordError, Write};

/// A checkpoint is written once this many vertices have been executed since the last, and this long has passed.
const CHECKPOINT: (u64, u64) = (4096, 5000);
/// Fewer than this are quicker to execute again than to save at shutdown.
const WORTH_SAVING: u64 = 512;
/// Why an object could not be read back.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum LoadError {
    #[error(transparent)]
    Record(#[from] RecordError),
    #[error("blueprint {0} is missing or cannot be loaded")]
    Blueprint(BlueprintId),
    #[error(transparent)]
    Replica(#[from] drp_core::Error),
}

#[derive(Default)]
struct Chain {
    certificates: Vec<Certificate>,
    history_from: u64,
    disputed: bool,
}
wire!(struct Chain { certificates, history_from, disputed });

#[derive(Default)]
pub(super) struct Storage {
    /// The index of the current epoch's next log record.
    pub next: u64,
    /// The bytes of those before it.
    pub logged: u64,
    /// The last `seq` of this node when what it can undo was stored.
    undo_seq: Option<u64>,
    pub history_from: u64,
    pub tail: Tail,
    /// Whether the keepers certified a result that this node did not get. It then takes no snapshot on their word.
    pub disputed: bool,
    /// Whether this node has written since the work was last charged.
    pub wrote: bool,
    /// The first and last of each stretch of epochs that it took on the keepers' word.
    pub trusted: Vec<(u64, u64)>,
    shut_out: usize,
    /// The last of the stored vertices that are set aside, and their number.
    aside: Option<(drp_core::VertexHash, usize)>,
    /// The vertices executed, and the time, at the last checkpoint.
    checkpoint: (u64, u64),
}

pub(super) fn corrupt(record: Record, why: impl std::fmt::Display) -> RecordError {
    RecordError(format!("the stored record {record:?} is corrupt: {why}"))
}

/// A damaged size must not be allocated. Zstandard gives at most 128 KiB for four bytes, and no record nears 5 GiB.
fn unpack(bytes: &[u8]) -> Result<Cow<'_, [u8]>, DecodeError> {
    decompress(bytes, usize::try_from(((bytes.len() as u64) << 15).min(5 << 30)).unwrap_or(usize::MAX))
}

pub(super) fn read<T: Wire>(bytes: Option<Bytes>, record: Record) -> Result<Option<T>, RecordError> {
    let decode = |bytes: Bytes| T::from_bytes(&unpack(&bytes)?);
    bytes.map(decode).transpose().map_err(|error| corrupt(record, error))
}

pub(super) fn stored<T: Wire>(node: &dyn NodeView, record: Record) -> Result<Option<T>, RecordError> {
    read(node.read(record)?, record)
}

fn aside_mark(replica: &Replica) -> Option<(drp_core::VertexHash, usize)> {
    replica.aside().last().map(|last| (last.vertex.hash(), replica.aside().len()))
}

impl Object {
    /// Starts an object that is new to this node. `seed` must be unpredictable to peers.
    pub fn create(replica: Replica, config: Config, seed: u64, now: u64) -> Self {
        let mut object = Self::new(replica, config, Storage::default(), seed, now);
        object.put(Record::Genesis, object.replica.genesis().to_bytes());
        // A fork starts at its first certificate.
        if let Some(first) = object.replica.chain().first().cloned() {
            object.storage.history_from = first.statement.epoch;
            object.put(Record::Certificate(first.statement.epoch), first.to_bytes());
            object.put(Record::Trusted, object.storage.trusted.to_bytes());
            object.store_chain();
            object.collecting.collector.begin();
            object.collecting.origin = object.replica.snapshot().head().map(|head| head.reopen());
            object.spare_pages();
        }
        object.output.durable = true;
        object
    }

    /// Reads the genesis alone, from its record.
    pub fn genesis_in(record: Option<Bytes>) -> Result<Genesis, RecordError> {
        read(record, Record::Genesis)?.ok_or_else(|| corrupt(Record::Genesis, "it is missing"))
    }

    /// Reads an object back. Only what follows its last checkpoint is executed, at the first flush or query.
    pub fn load(identity: Identity, config: Config, seed: u64, node: &dyn NodeView) -> Result<Self, LoadError> {
        let genesis = Self::genesis_in(node.read(Record::Genesis)?)?;
        let Chain { certificates, history_from, disputed } = stored(node, Record::Chain)?.unwrap_or_default();
        let blueprint = certificates.last().map_or(genesis.blueprint, |last| last.statement.blueprint);
        let Lookup::Ready(program) = node.blueprint(blueprint) else { return Err(LoadError::Blueprint(blueprint)) };
        let replica = match certificates.last().map(|last| read_snapshot(&last.statement, node)).transpose()? {
            None => Replica::new(genesis, identity, program)?,
            Some(snapshot) => Replica::restore(genesis, identity, program, certificates, snapshot)?,
        };
        let mut replica = replica.with_pages(node.pages());
        let (id, epoch, mut next, mut logged) = (replica.id(), replica.trust().epoch, 0, 0);
        while let Some(bytes) = node.read(Record::Log(epoch, next))? {
            let restored = Pack::restore(id, &bytes).and_then(|pack| replica.receive(pack, 0, 0));
            restored.map_err(|error| corrupt(Record::Log(epoch, next), error))?;
            (next, logged) = (next + 1, logged + bytes.len() as u64);
        }
        if replica.pending_count() > 0 {
            return Err(corrupt(Record::Log(epoch, next), "vertices before it are missing").into());
        }
        replica.take_admitted();
        if let Some(checkpoint) = node.read(Record::Checkpoint)? {
            replica.resume(&unpack(&checkpoint).unwrap_or_default());
        }
        let (evidence, shut_out): (Vec<Evidence>, Vec<ShutOut>) = stored(node, Record::Disputes)?.unwrap_or_default();
        replica.restore_aside(stored(node, Record::Aside)?.unwrap_or_default());
        let (aside, shut_out_count) = (aside_mark(&replica), shut_out.len());
        // After a crash it lacks the last writes, and an undo would take the wrong one.
        let (undo_seq, history): (_, Option<History>) = stored::<(u64, _)>(node, Record::Undo)?.unzip();
        replica.set_history(history.filter(|_| undo_seq == Some(replica.last_seq())).unwrap_or_default());
        let storage = Storage {
            next,
            logged,
            undo_seq,
            history_from,
            disputed,
            shut_out: shut_out_count,
            aside,
            ..Storage::default()
        };
        evidence.into_iter().for_each(|evidence| _ = replica.keep_evidence(evidence));
        replica.set_shut_out(shut_out);
        // Watchers heard of all this when it happened. A fault comes up again at the first flush.
        let _ = replica.settle();
        replica.take_notices();
        let mut object = Self::new(replica, config, storage, seed, node.now());
        object.finality = Finality::new(&object.replica, stored(node, Record::Ballot)?);
        object.refusals = Refusals::new(stored(node, Record::Refusals)?.unwrap_or_default());
        object.collecting = Collecting::resume(Collector::resume(&node.pages()).map_err(drp_core::Error::from)?, node);
        object.keep_origin(node)?;
        object.load_past(node)?;
        object.load_trusted(node)?;
        object.load_outcomes(node)?;
        object.post_after_snapshot(Default::default());
        object.alarms.extend(object.replica.evidence().take(super::MAX_ALARMS).map(Evidence::to_string));
        object.alarms.extend(disputed.then(|| "the keepers certified a result that this node did not get".into()));
        Ok(object)
    }

    pub(super) fn put(&mut self, record: Record, bytes: Vec<u8>) {
        self.output.writes.push(Write::Put(record, compressed(&bytes)));
    }

    pub(super) fn delete(&mut self, from: Record, to: Record) {
        self.output.writes.push(Write::Delete(from, to));
    }

    /// Reads a record as the writes that wait for the next flush leave it.
    pub(super) fn current(&self, record: Record, node: &dyn NodeView) -> Result<Option<Bytes>, RecordError> {
        let written = self.output.writes.iter().rev().find_map(|write| match write {
            Write::Put(found, bytes) => (*found == record).then(|| Some(bytes.clone())),
            Write::Delete(from, to) => (*from..*to).contains(&record).then_some(None),
        });
        self.storage.tail.get(record).map(Some).or(written).map_or_else(|| node.read(record), Ok)
    }

    /// Logs what has been admitted, and publishes what this node wrote.
    pub(super) fn store_vertices(&mut self) {
        let (admitted, written) = (self.replica.take_admitted(), self.replica.take_written());
        self.changed |= !admitted.is_empty();
        self.output.durable |= !written.is_empty();
        self.storage.wrote |= !written.is_empty();
        let all_own = admitted.len() == written.len();
        for items in pack::divide(&admitted) {
            let bytes = Bytes::from(pack::encode(&items));
            if all_own {
                self.publish_vertices(&items, Some(&bytes));
            }
            self.storage.logged += bytes.len() as u64;
            self.output.writes.push(Write::Put(Record::Log(self.replica.trust().epoch, self.storage.next), bytes));
            self.storage.next += 1;
        }
        if !all_own {
            pack::divide(&written).iter().for_each(|items| self.publish_vertices(items, None));
        }
        if std::mem::replace(&mut self.storage.aside, aside_mark(&self.replica)) != self.storage.aside {
            self.put(Record::Aside, self.replica.aside().to_vec().to_bytes());
        }
        if self.replica.shut_out().len() != self.storage.shut_out {
            self.store_disputes();
            self.output.durable = true;
        }
    }

    pub(super) fn store_disputes(&mut self) {
        let evidence: Vec<Evidence> = self.replica.evidence().cloned().collect();
        self.storage.shut_out = self.replica.shut_out().len();
        self.put(Record::Disputes, (evidence, self.replica.shut_out().to_vec()).to_bytes());
    }

    pub(super) fn store_chain(&mut self) {
        let Storage { history_from, disputed, .. } = self.storage;
        self.put(
            Record::Chain,
            Chain { certificates: self.replica.chain().to_vec(), history_from, disputed }.to_bytes(),
        );
    }

    /// Replaces the last epoch's records with the new snapshot, in the same transaction as all else in this flush.
    /// `folded` is the epoch's log, or none when the replica skipped to the snapshot.
    pub(super) fn store_epoch(
        &mut self,
        certificates: &[Certificate],
        ended: (u64, Snapshot),
        folded: Option<Vec<LogEntry>>,
        node: &dyn NodeView,
    ) {
        self.store_history(certificates, ended, folded.is_some(), node);
        self.delete(Record::Snapshot(0), Record::Snapshot(u64::MAX));
        self.delete(Record::Checkpoint, Record::Disputes);
        for (index, chunk) in (0..).zip(self.replica.snapshot().whole().into_iter().flat_map(Whole::chunks)) {
            self.output.writes.push(Write::Put(Record::Snapshot(index), compressed(chunk)));
        }
        if let Some(entries) = folded
            && let Err(error) = self.store_final(entries, node)
        {
            self.alarm(format!("the log of final vertices could not be extended: {error}"));
        }
        let work = self.replica.work();
        (self.storage.next, self.storage.disputed, self.storage.checkpoint.0) = (0, false, work.executed + work.reused);
        self.store_chain();
        self.store_vertices();
        self.output.durable = true;
    }

    pub(super) fn poll_checkpoint(&mut self) {
        if self.now >= self.storage.checkpoint.1 + CHECKPOINT.1 {
            // A checkpoint reads the whole order, so they grow apart with it, to keep the cost per vertex flat.
            self.checkpoint_after(CHECKPOINT.0.max(self.replica.held_count() as u64 / 4));
        }
    }

    /// Adds to the next flush what this node can undo.
    pub fn save_undo(&mut self) {
        let (seq, history) = (self.replica.last_seq(), self.replica.history());
        if self.storage.undo_seq.map_or(!history.is_empty(), |stored| stored != seq) {
            self.put(Record::Undo, (seq, history.clone()).to_bytes());
            self.storage.undo_seq = Some(seq);
        }
    }

    /// The same, and a checkpoint if that will save work when the object is loaded again.
    pub fn save(&mut self) {
        self.save_undo();
        self.checkpoint_after(WORTH_SAVING);
    }

    fn checkpoint_after(&mut self, least: u64) {
        let executed = |replica: &Replica| replica.work().executed + replica.work().reused;
        if executed(&self.replica) >= self.storage.checkpoint.0 + least && self.paused.is_none() {
            if let Ok(Some(checkpoint)) = self.replica.checkpoint() {
                self.put(Record::Checkpoint, checkpoint);
            }
            (self.storage.checkpoint, self.work) = ((executed(&self.replica), self.now), self.replica.work());
        }
    }
}

fn read_snapshot(statement: &drp_core::Statement, node: &dyn NodeView) -> Result<Snapshot, RecordError> {
    if statement.terms.is_some() {
        let head = Head::open(&node.pages(), statement.object, PageHash(statement.contents));
        return head.map(Snapshot::Paged).map_err(|fault| RecordError(fault.0));
    }
    let mut bytes = Vec::new();
    for record in (0..).map(Record::Snapshot) {
        let Some(chunk) = node.read(record)? else { break };
        bytes.extend_from_slice(&decompress(&chunk, CHUNK_BYTES).map_err(|error| corrupt(record, error))?);
    }
    Whole::new(bytes.into()).map(Snapshot::Whole).map_err(|error| corrupt(Record::Snapshot(0), error))
}
