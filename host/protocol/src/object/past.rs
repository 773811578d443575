//! The earlier epochs that a node keeps, so that their versions can be read.
//!
//! They are kept in *stretches*: the snapshot of one epoch, and the logs from there to a later one. Each epoch starts as a
//! stretch of its own. When there are too many, two neighbours are joined by dropping the snapshot between them, so that
//! snapshots lie further apart the older they are.

use std::collections::BTreeMap;
use std::sync::Arc;

use drp_core::codec::Wire;
use drp_core::pages::Head;
use drp_core::{PageHash, Snapshot, Whole, wire};

use super::revisit::Approach;
use super::storage::{corrupt, read, stored};
use super::{NodeView, Object};
use crate::{Record, RecordError};

const MAX_STRETCHES: usize = 16;
/// A snapshot in format 1 shares nothing with the next, so a larger one is not kept.
const MAX_WHOLE_BYTES: usize = 1 << 20;

#[derive(Clone, Copy)]
struct Stretch {
    first: u64,
    last: u64,
    /// When its last epoch ended.
    ended: u64,
    /// Of its logs, and of what only its snapshot holds.
    bytes: (u64, u64),
    /// Whether its logs lead to the next snapshot. They do not if the node skipped to that.
    leads_on: bool,
}
wire!(struct Stretch { first, last, ended, bytes, leads_on });

impl Stretch {
    fn leads_to(&self, next: &Self) -> bool {
        self.leads_on && self.last + 1 == next.first
    }

    fn join(&mut self, next: Self) {
        *self = Self { first: self.first, bytes: (self.bytes.0 + next.bytes.0, self.bytes.1), ..next };
    }
}

#[derive(Default)]
pub(super) struct Past {
    /// Oldest first.
    stretches: Vec<Stretch>,
    /// Their snapshots in pages, by epoch.
    heads: BTreeMap<u64, Arc<Head>>,
}

impl Past {
    /// The first epoch whose log is needed.
    pub fn first_epoch(&self) -> Option<u64> {
        self.stretches.first().map(|oldest| oldest.first)
    }

    pub fn heads(&self) -> impl Iterator<Item = Arc<Head>> {
        self.heads.values().cloned()
    }

    /// The neighbours that are shortest for their age, by the index of the older.
    fn best_to_join(&self) -> Option<usize> {
        let (mut since, mut best) = (1.0, None);
        for (index, pair) in self.stretches.windows(2).enumerate().rev() {
            let cost = (pair[0].bytes.0 + pair[1].bytes.0) as f64 / since;
            if pair[0].leads_to(&pair[1]) && best.is_none_or(|(least, _)| cost < least) {
                best = Some((cost, index));
            }
            since += pair[1].bytes.0 as f64;
        }
        best.map(|(_, index)| index)
    }
}

impl Object {
    /// Keeps the epoch that has just ended, which began with `snapshot`.
    pub(super) fn keep_epoch(&mut self, (epoch, snapshot): (u64, Snapshot), leads_on: bool) {
        let logged = std::mem::take(&mut self.storage.logged);
        let room = if self.config.archive { Some(u64::MAX) } else { self.config.history_bytes.checked_sub(logged) };
        let own =
            room.filter(|_| epoch >= self.first_epoch()).and_then(|room| self.keep_snapshot(epoch, &snapshot, room));
        let new = Stretch { first: epoch, last: epoch, ended: self.now, bytes: (logged, own.unwrap_or(0)), leads_on };
        let stretches = &mut self.past.stretches;
        match stretches.last_mut().filter(|last| own.is_none() && last.leads_to(&new)) {
            Some(last) => last.join(new),
            None => stretches.extend(own.map(|_| new)),
        }
        if own.is_none() {
            self.measure_stretch(self.past.stretches.len().saturating_sub(1));
        }
        if self.past.stretches.len() > MAX_STRETCHES {
            let older = self.past.best_to_join();
            let dropped = self.drop_stretch(older.map_or(0, |older| older + 1));
            if let Some(older) = older {
                self.past.stretches[older].join(dropped);
                self.measure_stretch(older);
            }
        }
        self.trim_past();
    }

    /// Counts anew what only its snapshot holds, when the one after it has gone.
    fn measure_stretch(&mut self, index: usize) {
        let Past { stretches, heads } = &mut self.past;
        let Some(stretch) = stretches.get_mut(index).filter(|_| !self.config.archive) else { return };
        let later = heads.range(stretch.first + 1..).next().map(|(_, head)| head).or(self.replica.snapshot().head());
        if let Some((head, later)) = heads.get(&stretch.first).zip(later) {
            let most = self.config.history_bytes;
            stretch.bytes.1 = head.bytes_beyond(later, most).unwrap_or(most);
        }
    }

    /// The bytes that keeping it takes. None if it is not kept.
    fn keep_snapshot(&mut self, epoch: u64, snapshot: &Snapshot, room: u64) -> Option<u64> {
        match snapshot {
            // `create` gives it again.
            _ if epoch == 0 => Some(0),
            Snapshot::Whole(whole) => {
                let size: usize = whole.chunks().map(<[u8]>::len).sum();
                (size <= MAX_WHOLE_BYTES.min(usize::try_from(room).unwrap_or(usize::MAX))).then(|| {
                    self.put(
                        Record::PastSnapshot(epoch),
                        whole.chunks().collect::<Vec<_>>().concat().into_boxed_slice().to_bytes(),
                    );
                    size as u64
                })
            }
            Snapshot::Paged(head) => {
                let later = self.replica.snapshot().head().filter(|_| !self.config.archive);
                let size =
                    later.map_or(Ok(0), |later| head.bytes_beyond(later, room)).ok().filter(|size| *size <= room)?;
                self.past.heads.insert(epoch, head.reopen());
                Some(size)
            }
        }
    }

    fn drop_stretch(&mut self, index: usize) -> Stretch {
        let stretch = self.past.stretches.remove(index);
        match self.past.heads.remove(&stretch.first) {
            // This marks the store, so that its pages are collected even after a crash.
            Some(head) => drop(head.pages().store().write(Vec::new())),
            None => self.delete(Record::PastSnapshot(stretch.first), Record::PastSnapshot(stretch.first + 1)),
        }
        stretch
    }

    /// When the oldest epoch that is kept is due to go.
    pub fn past_expires(&self) -> Option<u64> {
        let oldest = self.past.stretches.first().filter(|_| !self.config.archive)?;
        Some(oldest.ended.saturating_add(self.config.history_ms))
    }

    /// Drops what is too old or too much, and stores the rest.
    pub(super) fn trim_past(&mut self) {
        let size =
            |past: &Past| past.stretches.iter().flat_map(|it| [it.bytes.0, it.bytes.1]).fold(0, u64::saturating_add);
        while self.past_expires().is_some_and(|at| at <= self.now || size(&self.past) > self.config.history_bytes) {
            self.drop_stretch(0);
        }
        if !self.config.archive {
            let first = self.past.first_epoch().unwrap_or(self.replica.trust().epoch);
            self.delete(Record::Log(0, 0), Record::Log(first, 0));
        }
        self.put(Record::Past, self.past.stretches.to_bytes());
        self.spare_pages();
    }

    pub(super) fn load_past(&mut self, node: &dyn NodeView) -> Result<(), RecordError> {
        let mut stretches: Vec<Stretch> = stored(node, Record::Past)?.unwrap_or_default();
        // An archive may have logs from before any snapshot was kept.
        let (first, next) = (self.first_epoch(), stretches.first().map_or(self.replica.trust().epoch, |it| it.first));
        if self.config.archive && self.has_whole_history() && first < next {
            stretches
                .insert(0, Stretch { first, last: next - 1, ended: self.now, bytes: (1 << 40, 0), leads_on: true });
        }
        // Damage to the past must not cost the present.
        stretches.retain(|stretch| {
            let opened = self.open_past(stretch.first, node);
            opened.map_err(|error| self.alarm(format!("epoch {} cannot be read: {error}", stretch.first))).is_ok()
        });
        self.past.stretches = stretches;
        self.spare_pages();
        Ok(())
    }

    fn open_past(&mut self, epoch: u64, node: &dyn NodeView) -> Result<(), RecordError> {
        let certificate = (epoch > 0).then(|| self.stored_certificate(epoch, node)).transpose()?;
        if let Some(statement) = certificate.map(|it| it.statement).filter(|it| it.terms.is_some()) {
            let head = Head::open(self.replica.pages(), self.replica.id(), PageHash(statement.contents));
            self.past.heads.insert(epoch, head.map_err(|fault| RecordError(fault.0))?);
        }
        Ok(())
    }

    /// The first and the last of each run of epochs whose versions can be read, up to the present one.
    pub fn kept_epochs(&self) -> Vec<(u64, u64)> {
        let (present, mut runs) = (self.replica.trust().epoch, Vec::<(u64, u64)>::new());
        for (first, last) in self.past.stretches.iter().map(|it| (it.first, it.last)).chain([(present, present)]) {
            let first = runs.pop_if(|(_, end)| *end + 1 == first).map_or(first, |(first, _)| first);
            runs.push((first, last));
        }
        runs
    }

    /// The way to an epoch from the nearest snapshot. None if it is not kept.
    pub fn approach(&mut self, epoch: u64, node: &dyn NodeView) -> Result<Option<Approach>, RecordError> {
        self.store_vertices();
        let stretch = self.past.stretches.iter().find(|it| (it.first..=it.last).contains(&epoch));
        let (first, snapshot) = match stretch.map(|stretch| (stretch.first, self.past.heads.get(&stretch.first))) {
            None if epoch == self.replica.trust().epoch => (epoch, Some(self.replica.snapshot().clone())),
            None => return Ok(None),
            Some((0, _)) => (0, None),
            Some((first, Some(head))) => (first, Some(Snapshot::Paged(head.reopen()))),
            Some((first, None)) => {
                let record = Record::PastSnapshot(first);
                let bytes =
                    read(self.current(record, node)?, record)?.ok_or_else(|| corrupt(record, "it is missing"))?;
                (first, Some(Snapshot::Whole(Whole::new(bytes).map_err(|error| corrupt(record, error))?)))
            }
        };
        let mut chain = Vec::from_iter(self.replica.chain().iter().filter(|it| it.statement.epoch < first).cloned());
        chain.extend((first > 0).then(|| self.stored_certificate(first, node)).transpose()?);
        let (genesis, identity) = (self.replica.genesis().clone(), self.replica.identity().clone());
        Ok(Some(Approach { genesis, identity, chain, snapshot: snapshot.filter(|_| first > 0), epoch }))
    }
}
