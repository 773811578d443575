//! A snapshot in pages: fetching those that differ from this replica's, serving them, and collecting old ones.

use drp_core::codec::Bytes;
use drp_core::pages::{Collection, Collector, Download, Head, PageError};
use drp_core::{Certificate, FinalityError, PageHash, Snapshot};

use super::catch_up::CatchUp;
use super::pull::Stage;
use super::{Action, NodeView, Object};
use crate::{Cost, Message, Peer};

/// The pages in one request, and those that may be on their way from one peer.
const ASKED: (usize, usize) = (16, 512);
/// The pages that a peer may ask for in one request.
const MAX_SERVED: usize = 64;
/// The pages that are looked for in the store in one turn.
const EFFORT: usize = 2048;
/// What reading a page costs a peer's budget, besides its bytes.
const READ_COST: u64 = 4096;
/// The pause between steps of collecting, and between looks at whether an old snapshot still has readers.
const COLLECT_MS: (u64, u64) = (5, 5000);
/// How long the pages that a crash left are spared, so that a download can go on. A failed step waits as long.
const SPARE_MS: u64 = 60_000;

pub(super) struct Fetching {
    chain: Vec<Certificate>,
    pub download: Download,
}

impl Fetching {
    /// Whether it can get further without an answer.
    pub fn has_work(&self) -> bool {
        let (asked, known) = self.download.open();
        known > 0 && asked + ASKED.0 <= ASKED.1
    }
}

#[derive(Default)]
pub(super) struct Collecting {
    pub collector: Collector,
    /// The first snapshot of a fork, for as long as all its history is kept.
    pub origin: Option<std::sync::Arc<Head>>,
    not_before: u64,
}

impl Collecting {
    pub fn resume(collector: Collector, node: &dyn NodeView) -> Self {
        Self { not_before: if collector.sweeps() { node.now() + SPARE_MS } else { 0 }, collector, origin: None }
    }
}

impl Object {
    fn fetching(&mut self, peer: Peer) -> Option<&mut Fetching> {
        match &mut self.pulls.active.get_mut(&peer)?.stage {
            Stage::CatchUp(CatchUp::Pages(fetching)) => Some(fetching),
            _ => None,
        }
    }

    pub(super) fn fetch_pages(&mut self, peer: Peer, chain: Vec<Certificate>, head: PageHash) {
        let download = self.replica.download(head, self.rng.next_u64());
        self.pulls.paged_at = Some(self.now);
        self.set_stage(peer, CatchUp::Pages(Box::new(Fetching { chain, download })));
    }

    pub(super) fn on_pages(&mut self, peer: Peer, pages: Vec<(PageHash, Bytes)>) {
        let Some(fetching) = self.fetching(peer) else { return };
        match fetching.download.receive(pages) {
            Ok(0) => {}
            Ok(count) => {
                self.act(Action::Charge(peer, Cost::bytes(count as u64 * READ_COST)));
                self.pulls.paged_at = Some(self.now);
                self.progress(peer);
            }
            Err(error) => self.on_bad_page(peer, &error),
        }
    }

    fn on_bad_page(&mut self, peer: Peer, error: &PageError) {
        match error {
            PageError::Refused(_) => self.refuse(peer, &error.to_string()),
            PageError::Fault(fault) => {
                self.alarm(format!("a snapshot could not be fetched: {fault}"));
                self.abandon_pull(peer);
            }
        }
    }

    /// Asks for further pages, and installs a snapshot once all of them, and its blueprint, are here.
    pub(super) fn poll_pages(&mut self, node: &dyn NodeView) {
        for peer in Vec::from_iter(self.pulls.active.keys().copied()) {
            let is_blocked = self.finality.needs.is_some();
            let Some(fetching) = self.fetching(peer) else { continue };
            let (before, room) = (fetching.download.done(), ASKED.1.saturating_sub(fetching.download.open().0));
            let wanted = fetching.download.wanted(if fetching.has_work() { room } else { 0 }, EFFORT);
            let whole = (fetching.download.is_done() && !is_blocked).then(|| fetching.chain.clone());
            if fetching.download.done() > before {
                self.progress(peer);
            }
            match (wanted, whole) {
                (Err(error), _) => self.on_bad_page(peer, &error),
                (Ok(_), Some(chain)) => {
                    let head = PageHash(chain.last().map_or([0; 32], |last| last.statement.contents));
                    let head = Head::open(self.replica.pages(), self.replica.id(), head).map_err(FinalityError::from);
                    self.skip_to(peer, &chain, head.map(Snapshot::Paged), node);
                }
                (Ok(wanted), None) => {
                    wanted.chunks(ASKED.0).for_each(|pages| self.send(peer, Message::GetPages(pages.into())));
                }
            }
        }
    }

    /// None unless all the pages are here. They need not be those of the snapshot that the peer was offered.
    pub(super) fn pages_message(&mut self, peer: Peer, wanted: &[PageHash]) -> Option<Message> {
        let store = self.replica.pages().store();
        let read = |hash: &PageHash| Some((*hash, store.read(*hash).ok()??));
        let pages: Vec<_> = wanted.iter().take(MAX_SERVED).map_while(read).collect();
        let bytes: usize = pages.iter().map(|(_, page)| page.len()).sum();
        self.act(Action::Charge(peer, Cost::bytes(bytes as u64 + (pages.len() as u64 + 1) * READ_COST)));
        self.serves.get_mut(&peer).into_iter().for_each(|serve| serve.note_sent(bytes));
        (pages.len() == wanted.len() && !pages.is_empty()).then_some(Message::Pages(pages))
    }

    /// Tells the collector which old snapshots are kept.
    pub(super) fn spare_pages(&mut self) {
        self.collecting.collector.kept = self.past.heads().chain(self.collecting.origin.clone()).collect();
    }

    pub(super) fn collection_deadline(&self) -> Option<u64> {
        let due = match self.collecting.collector.state(self.replica.pages()) {
            Collection::Done => return None,
            Collection::More => self.collecting.not_before.max(self.now + 1),
            Collection::Waiting => self.now + COLLECT_MS.1,
        };
        Some(if self.pulls.is_downloading(self.now) { due.max(self.now + COLLECT_MS.1) } else { due })
    }

    /// Removes some of the pages that no snapshot in use reaches. Call it only when the last flush has been stored, and
    /// before anything else has happened to the object.
    pub fn collect(&mut self) {
        let (pages, Collecting { collector, not_before, .. }) = (self.replica.pages(), &mut self.collecting);
        if collector.state(pages) != Collection::More || self.now < *not_before || self.pulls.is_downloading(self.now) {
            return;
        }
        let stepped = collector.step(pages);
        *not_before = self.now + if stepped.is_ok() { COLLECT_MS.0 } else { SPARE_MS };
        if let Err(fault) = stepped {
            self.alarm(format!("old pages could not be collected: {fault}"));
        }
    }
}
