//! The log of final vertices: all of it on an archive, and elsewhere its end and this node's own void writes.

use std::sync::Arc;

use drp_core::codec::Wire;
use drp_core::{LogEntry, Vertex};

use super::storage::read;
use super::{NodeView, Object};
use crate::{Record, RecordError};

/// The entries in a page of the final log.
const PAGE: u64 = 1024;
/// Each part of the log that is kept without an archive has at most this many entries, and this many bytes.
const RECENT: (usize, usize) = (256, 256 << 10);

/// The last of `items` that fit in one such part, in their order. One that is too large by itself is left out.
pub(super) fn last_within<T>(items: impl DoubleEndedIterator<Item = T>, vertex: fn(&T) -> &Arc<Vertex>) -> Vec<T> {
    let mut room = RECENT.1;
    let fits = |item: &T| room.checked_sub(vertex(item).size()).map(|left| room = left).is_some();
    let mut kept: Vec<T> = items.rev().take(RECENT.0).filter(fits).collect();
    kept.reverse();
    kept
}

impl Object {
    pub(super) fn store_final(&mut self, entries: Vec<LogEntry>, node: &dyn NodeView) -> Result<(), RecordError> {
        if self.config.archive {
            for added in entries.chunk_by(|a, b| a.position / PAGE == b.position / PAGE) {
                let record = Record::Final(added[0].position / PAGE);
                let mut page = self.entries(record, node)?;
                page.extend_from_slice(added);
                self.put(record, page.to_bytes());
            }
            return Ok(());
        }
        let (mut all, author) = (self.entries(Record::Recent, node)?, self.replica.author());
        all.extend(entries);
        let own_void = all.iter().filter(|entry| entry.vertex.author == author && entry.outcome.failure.is_some());
        let mut recent = last_within(own_void.cloned(), |entry| &entry.vertex);
        recent.extend(last_within(all.into_iter(), |entry| &entry.vertex));
        recent.sort_by_key(|entry| entry.position);
        recent.dedup_by_key(|entry| entry.position);
        self.put(Record::Recent, recent.to_bytes());
        Ok(())
    }

    fn entries(&self, record: Record, node: &dyn NodeView) -> Result<Vec<LogEntry>, RecordError> {
        Ok(read(self.current(record, node)?, record)?.unwrap_or_default())
    }

    /// Visits the log backwards from before `position`, for as long as `visit` returns true and entries are kept.
    ///
    /// This node's writes that ended without a place in the order share that of the last vertex that was final then.
    pub fn read_log(
        &self,
        position: u64,
        node: &dyn NodeView,
        mut visit: impl FnMut(LogEntry) -> bool,
    ) -> Result<(), RecordError> {
        if !self.replica.log(position).rev().all(&mut visit) {
            return Ok(());
        }
        let mut before = position.min(self.replica.final_count());
        let mut own: Vec<_> = self.outcomes.entries().filter(|entry| entry.position < before).collect();
        own.sort_by_key(|entry| entry.position);
        let pages =
            (0..before.div_ceil(PAGE)).rev().map(Record::Final).take(if self.config.archive { usize::MAX } else { 0 });
        for record in pages.chain([Record::Recent]) {
            for entry in self.entries(record, node)?.into_iter().rev() {
                if entry.position < before {
                    before = entry.position;
                    let later = std::iter::from_fn(|| own.pop_if(|it| it.position >= before));
                    if !later.chain([entry]).all(&mut visit) {
                        return Ok(());
                    }
                }
            }
        }
        own.into_iter().rev().all(visit);
        Ok(())
    }
}
