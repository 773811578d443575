//! The log of final vertices: all of it on an archive, and elsewhere its end and this node's own void writes.

use std::ops::Range;
use std::sync::Arc;

use drp_core::codec::Wire;
use drp_core::{LogEntry, Vertex};

use super::storage::read;
use super::{NodeView, Object};
use crate::{Record, RecordError};

/// The entries in a page of the final log.
const PAGE: u64 = 1024;
/// The same for the end that other nodes keep. Every snapshot rewrites the last one, so it is short.
const RECENT_PAGE: u64 = 8;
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

/// The pages of the end of the log, once this many vertices are final.
fn recent_pages(count: u64) -> Range<u64> {
    count.saturating_sub(RECENT.0 as u64) / RECENT_PAGE..count.div_ceil(RECENT_PAGE)
}

impl Object {
    pub(super) fn store_final(&mut self, entries: Vec<LogEntry>, node: &dyn NodeView) -> Result<(), RecordError> {
        if self.config.archive {
            return self.append(&entries, (PAGE, Record::Final), node);
        }
        let author = self.replica.author();
        let is_own_void = |entry: &LogEntry| entry.vertex.author == author && entry.outcome.failure.is_some();
        if entries.iter().any(is_own_void) {
            let earlier = self.entries(Record::OwnVoid, node)?;
            let all = earlier.iter().chain(&entries).filter(|entry| is_own_void(entry)).cloned();
            self.put(Record::OwnVoid, last_within(all, |entry| &entry.vertex).to_bytes());
        }
        self.delete(Record::Recent(0), Record::Recent(recent_pages(self.replica.final_count()).start));
        self.append(&last_within(entries.into_iter(), |entry| &entry.vertex), (RECENT_PAGE, Record::Recent), node)
    }

    /// Adds entries to the log's pages of this size.
    fn append(
        &mut self,
        entries: &[LogEntry],
        (size, record): (u64, fn(u64) -> Record),
        node: &dyn NodeView,
    ) -> Result<(), RecordError> {
        for added in entries.chunk_by(|a, b| a.position / size == b.position / size) {
            let record = record(added[0].position / size);
            let mut page = self.entries(record, node)?;
            page.extend_from_slice(added);
            if !self.config.archive {
                page = last_within(page.into_iter(), |entry| &entry.vertex);
            }
            self.put(record, page.to_bytes());
        }
        Ok(())
    }

    /// The end of the final log and this node's void writes, in order.
    fn recent(&self, node: &dyn NodeView) -> Result<Vec<LogEntry>, RecordError> {
        let pages = recent_pages(self.replica.final_count()).map(|page| self.entries(Record::Recent(page), node));
        let end = pages.collect::<Result<Vec<_>, _>>()?.into_iter().flatten();
        let mut all = self.entries(Record::OwnVoid, node)?;
        all.extend(last_within(end, |entry| &entry.vertex));
        all.sort_by_key(|entry| entry.position);
        all.dedup_by_key(|entry| entry.position);
        Ok(all)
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
        let pages = (0..before.div_ceil(PAGE)).rev().take(if self.config.archive { usize::MAX } else { 0 });
        let pages = pages.map(|page| self.entries(Record::Final(page), node));
        for entries in pages.chain(std::iter::once_with(|| self.recent(node))) {
            for entry in entries?.into_iter().rev() {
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
