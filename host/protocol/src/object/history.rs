//! What a node keeps of past epochs: their certificates, their vertices for a while, and which it took on trust.

use std::collections::BTreeMap;

use drp_core::codec::{Bytes, Wire};
use drp_core::pack::{self, MAX_PACK_BYTES};
use drp_core::pages::Head;
use drp_core::{Certificate, ObjectId, PageHash, Signed, Snapshot};

use super::serve::{Offer, Serve};
use super::storage::{corrupt, read, stored};
use super::tail::Room;
use super::{NodeView, Object};
use crate::bundle::compressed;
use crate::{Record, RecordError};

/// The latest certificates that every node keeps, and the most bytes of them in one message. They show a peer that is no
/// further behind whether the two follow one history.
const CERTIFICATES: (u64, usize) = (1024, 1 << 20);
/// Log records are joined into packs of history up to this many vertices and bytes.
const HISTORY_PACK: (usize, usize) = (4096, 2 << 20);
/// The bytes of compacted epochs that stay in memory, with peers and without.
const TAIL_BYTES: (usize, usize) = (8 << 20, 256 << 10);
/// With more stretches of trusted epochs than this, the two oldest count as one.
const MAX_TRUSTED: usize = 64;

impl Object {
    /// Keeps the new epoch's certificates, and drops what only an archive holds.
    /// `ended` is the epoch that the replica has left, with its snapshot.
    pub(super) fn store_history(
        &mut self,
        certificates: &[Certificate],
        ended: (u64, Snapshot),
        computed: bool,
        node: &dyn NodeView,
    ) {
        let epoch = self.replica.trust().epoch;
        let mut tail = std::mem::take(&mut self.storage.tail);
        if let Some(certificate) = certificates.last().filter(|_| computed && !self.config.archive) {
            let log = (0..self.storage.next).map(|index| self.current(Record::Log(epoch - 1, index), node).ok()?);
            let room = self.tail_room(!node.peers().is_empty());
            tail.push(epoch - 1, log, compressed(&certificate.to_bytes()), room, self.now);
            self.storage.tail = tail;
        }
        certificates.iter().for_each(|it| self.put(Record::Certificate(it.statement.epoch), it.to_bytes()));
        self.keep_epoch(ended, computed);
        if !self.config.archive {
            let first = (epoch + 1).saturating_sub(CERTIFICATES.0).min(self.past.first_epoch().unwrap_or(epoch));
            self.delete(Record::Certificate(0), Record::Certificate(first.max(1)));
            self.delete(Record::Final(0), Record::OwnVoid);
        }
        if !self.config.archive || !computed {
            self.storage.history_from = epoch;
        }
        self.put(Record::Trusted, self.storage.trusted.to_bytes());
        if let Err(error) = self.keep_origin(node) {
            self.alarm(format!("the first snapshot of the fork cannot be kept: {error}"));
        }
    }

    /// The epoch at which the object's history starts. A fork's first certificate brings its state.
    pub(super) fn first_epoch(&self) -> u64 {
        self.replica.genesis().forked_from.is_some().into()
    }

    pub(super) fn has_whole_history(&self) -> bool {
        self.storage.history_from == self.first_epoch()
    }

    /// A fork's history is of use only with its first snapshot, so that is kept for as long as all of it is.
    pub(super) fn keep_origin(&mut self, node: &dyn NodeView) -> Result<(), RecordError> {
        if self.storage.history_from != 1 || !self.has_whole_history() {
            self.collecting.origin = None;
        } else if self.collecting.origin.is_none() {
            let first = self.certificate(1, node)?.ok_or_else(|| corrupt(Record::Certificate(1), "it is missing"))?;
            let head = Head::open(self.replica.pages(), self.replica.id(), PageHash(first.statement.contents));
            self.collecting.origin = Some(head.map_err(|fault| RecordError(fault.0))?);
        }
        self.spare_pages();
        Ok(())
    }

    /// A peer that is catching up will need all that comes meanwhile. If that outgrows the snapshot that it is fetching,
    /// its link cannot carry the writes.
    pub(super) fn tail_room(&self, has_peers: bool) -> Room {
        let offered = self.serves.values().filter_map(Serve::offer).map(Offer::size);
        match offered.max() {
            Some(bytes) => Room { bytes: bytes.max(TAIL_BYTES.0), expires: false },
            None => Room { bytes: if has_peers { TAIL_BYTES.0 } else { TAIL_BYTES.1 }, expires: true },
        }
    }

    /// The first and last of each stretch of epochs that this node took on the keepers' word, and did not compute.
    pub fn trusted(&self) -> &[(u64, u64)] {
        &self.storage.trusted
    }

    /// Notes that the replica has skipped the epochs from `first` on.
    pub(super) fn note_trusted(&mut self, first: u64) {
        let trusted = &mut self.storage.trusted;
        let first = trusted.pop_if(|(_, last)| *last + 1 == first).map_or(first, |(first, _)| first);
        trusted.push((first, self.replica.trust().epoch));
        if trusted.len() > MAX_TRUSTED {
            trusted[1].0 = trusted[0].0;
            trusted.remove(0);
        }
    }

    /// Records from before this was noted tell only for an archive and a sole keeper. The rest counts as trusted.
    pub(super) fn load_trusted(&mut self, node: &dyn NodeView) -> Result<(), RecordError> {
        let (replica, last) = (&self.replica, self.storage.history_from);
        let signed_all = replica.chain().iter().all(|it| it.signatures.signers().eq([replica.author()]));
        let presumed = || Vec::from_iter((last > 0 && !signed_all).then_some((1, last)));
        self.storage.trusted = stored(node, Record::Trusted)?.unwrap_or_else(presumed);
        Ok(())
    }

    pub(super) fn certificate(&self, epoch: u64, node: &dyn NodeView) -> Result<Option<Certificate>, RecordError> {
        match self.replica.chain().iter().find(|it| it.statement.epoch == epoch) {
            Some(held) => Ok(Some(held.clone())),
            None => read(self.current(Record::Certificate(epoch), node)?, Record::Certificate(epoch)),
        }
    }

    /// The certificates from epoch `from` up to `last`: each change of keepers, and as many others as are kept and fit.
    pub(super) fn certificates(
        &self,
        from: u64,
        last: &Certificate,
        node: &dyn NodeView,
    ) -> Result<Vec<Certificate>, RecordError> {
        let (end, mut chain, mut bytes) = (last.statement.epoch, BTreeMap::new(), 0);
        // They link a peer's own history to this one, and guide a replay. A newcomer that has to skip needs neither, and
        // in format 2 the snapshot names them all.
        let skips = from == 0 && self.history_from() > self.first_epoch() && last.statement.terms.is_some();
        let kept = if skips { 0 } else { CERTIFICATES.0 };
        let latest = from.saturating_add(1).max(end.saturating_sub(kept))..end;
        for epoch in [from.max(self.first_epoch())].into_iter().chain(latest) {
            let certificate = self.certificate(epoch, node)?;
            bytes += certificate.as_ref().map_or(0, |it| it.to_bytes().len());
            chain.extend(certificate.map(|it| (epoch, it)));
            if bytes > CERTIFICATES.1 {
                break;
            }
        }
        chain.extend(self.replica.chain().iter().chain([last]).map(|it| (it.statement.epoch, it.clone())));
        Ok(chain.into_values().filter(|it| (from..=end).contains(&it.statement.epoch)).collect())
    }

    /// The vertices that this node holds: those that are not final, and on an archive node the final ones too.
    pub fn vertex_count(&self) -> u64 {
        let archived = self.config.archive && self.has_whole_history();
        self.replica.held_count() as u64 + if archived { self.replica.final_count() } else { 0 }
    }

    /// The first epoch whose history this node can serve.
    pub(super) fn history_from(&self) -> u64 {
        self.storage.tail.first_epoch().unwrap_or(self.storage.history_from)
    }

    pub(super) fn stored_certificate(&self, epoch: u64, node: &dyn NodeView) -> Result<Certificate, RecordError> {
        self.certificate(epoch, node)?.ok_or_else(|| corrupt(Record::Certificate(epoch), "it is missing"))
    }

    /// One pack of an epoch's log from record `index` on, with the index of the record after it.
    pub(super) fn history_pack(
        &self,
        epoch: u64,
        index: u64,
        node: &dyn NodeView,
    ) -> Result<Option<(Bytes, u64)>, RecordError> {
        let (mut items, mut bytes, mut next) = (Vec::<Signed>::new(), 0, index);
        while let Some(stored) = self.current(Record::Log(epoch, next), node)? {
            let more = decode_log(self.replica.id(), &stored, Record::Log(epoch, next))?;
            bytes += more.iter().map(|item| item.vertex.size()).sum::<usize>();
            if next > index && (items.len() + more.len() > HISTORY_PACK.0 || bytes > HISTORY_PACK.1) {
                break;
            }
            items.extend(more);
            next += 1;
        }
        Ok((next > index).then(|| (pack::encode(&pack::strip(items)).into(), next)))
    }
}

pub(super) fn decode_log(object: ObjectId, bytes: &[u8], record: Record) -> Result<Vec<Signed>, RecordError> {
    pack::decode(object, bytes, MAX_PACK_BYTES).map_err(|error| corrupt(record, error))
}
