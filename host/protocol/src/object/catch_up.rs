//! Reaching a peer's epoch: by its certificates where their vertices are held, else by its history or its snapshot.
//!
//! Skipping to a snapshot means believing the keepers, so it comes last.

use drp_core::compress::decompress;
use drp_core::limits::MAX_SNAPSHOT_BYTES;

use drp_core::{CHUNK_BYTES, Certificate, CertificateError, FinalityError, Manifest, PageHash, Snapshot, Whole};

use super::pages::Fetching;
use super::pull::Stage;
use super::replay::Replay;
use super::{Action, NodeView, Object};
use crate::{Cost, Message, Peer};

/// The chunks asked for at once.
const CHUNK_WINDOW: usize = 8;
/// A peer whose history has come to nothing this often is asked for its snapshot.
const MAX_FAILED_REPLAYS: u32 = 2;

const RIVAL: &str = "a peer's certificates do not follow from this node's";

pub(super) enum CatchUp {
    Certificates,
    History(Replay),
    Chunks { chain: Vec<Certificate>, manifest: Manifest, next: usize },
    Pages(Box<Fetching>),
}

impl Object {
    pub(super) fn on_catch_up(&mut self, peer: Peer, message: Message, node: &dyn NodeView) {
        let stage = self.pulls.active.get(&peer).map(|pull| &pull.stage);
        match (stage, message) {
            (Some(Stage::CatchUp(CatchUp::Certificates)), Message::Certificates { chain, manifest }) => {
                self.on_certificates(peer, chain, manifest, node);
            }
            (_, Message::Chunk { index, data }) => self.on_chunk(peer, index as usize, &data),
            (_, Message::History { pack, next, certificate }) => {
                self.on_history(peer, pack.map(|pack| (pack, next)), certificate.map(|it| *it), node);
            }
            _ => {}
        }
    }

    /// A chunk that comes after its pull was dropped still counts, so that a link slower than the timeouts gets somewhere.
    fn on_chunk(&mut self, peer: Peer, index: usize, data: &[u8]) {
        let asked = self.pulls.active.get(&peer).and_then(|pull| match &pull.stage {
            Stage::CatchUp(CatchUp::Chunks { manifest, .. }) => Some(manifest),
            _ => None,
        });
        let Some(manifest) = asked.or(self.pulls.download.as_ref().map(|(manifest, _)| manifest)) else { return };
        self.output.actions.push(Action::Charge(peer, Cost::bytes(CHUNK_BYTES as u64)));
        match decompress(data, CHUNK_BYTES).ok().filter(|chunk| manifest.matches(index, chunk)) {
            Some(chunk) => {
                if self.pulls.chunks.insert(manifest.chunks[index], (*chunk).into()).is_none() {
                    self.pulls.download.iter_mut().for_each(|(_, progressed)| *progressed = self.now);
                    self.progress(peer);
                }
                self.ask_for_chunks(peer, 1);
            }
            None if asked.is_some() => self.refuse(peer, "a chunk of the snapshot is corrupt"),
            None => {}
        }
    }

    fn on_certificates(&mut self, peer: Peer, mut chain: Vec<Certificate>, manifest: Manifest, node: &dyn NodeView) {
        let signatures: usize = chain.iter().map(|certificate| certificate.signatures.signers().count()).sum();
        self.act(Action::Charge(peer, Cost::bytes(signatures as u64 * Cost::SIGNATURE)));
        let epoch = self.replica.trust().epoch;
        let known: Vec<_> = chain.extract_if(.., |certificate| certificate.statement.epoch <= epoch).collect();
        if known.last().is_some_and(|last| self.conflicts(last)) {
            return self.abandon_pull(peer);
        }
        let ours = self.replica.trust();
        let differs = known.last().is_some_and(|it| it.statement.epoch == epoch && it.statement.hash() != ours.hash);
        match if differs { Err(CertificateError::Chain) } else { ours.follow(&chain) } {
            // The peer may follow other certificates, which is the keepers' fault and not its own.
            Err(CertificateError::Chain) => {
                self.alarm(RIVAL.into());
                return self.abandon_pull(peer);
            }
            Err(error) => return self.refuse(peer, &error.to_string()),
            Ok(_) => {}
        }
        while let Some(next) = chain.first() {
            match self.certify(next, node) {
                Ok(()) => drop(chain.remove(0)),
                Err(FinalityError::Behind) => break,
                Err(error) => return self.on_refusal(peer, &error, next),
            }
        }
        if self.starts_at_origin(peer) && chain.first().is_some_and(|first| first.statement.epoch == 1) {
            chain.truncate(1);
        }
        let Some(last) = chain.last() else {
            return if self.replica.trust().epoch > epoch { self.caught_up(peer) } else { self.abandon_pull(peer) };
        };
        if self.replays(peer, last) {
            self.begin_replay(peer, chain);
        } else if self.storage.disputed || self.links.get(&peer).is_some_and(|link| link.contradicts) {
            self.abandon_pull(peer);
        } else if last.statement.terms.is_some() {
            let head = PageHash(last.statement.contents);
            self.fetch_pages(peer, chain, head);
        } else if manifest.hash() != last.statement.contents || manifest.chunks.len() > MAX_SNAPSHOT_BYTES / CHUNK_BYTES
        {
            self.refuse(peer, "the snapshot's manifest does not match its certificate");
        } else {
            self.pulls.download = Some((manifest.clone(), self.now));
            self.set_stage(peer, CatchUp::Chunks { chain, manifest, next: 0 });
            self.pulls.tidy_chunks();
            self.ask_for_chunks(peer, CHUNK_WINDOW);
        }
    }

    /// Whether this is an archive that can get a fork's first snapshot from the peer, and then replay all the rest.
    fn starts_at_origin(&self, peer: Peer) -> bool {
        let has_it = self.pulls.active.get(&peer).is_some_and(|pull| pull.theirs.history_from == 1);
        let works = self.links.get(&peer).is_none_or(|link| link.failures < MAX_FAILED_REPLAYS);
        self.config.archive && self.replica.awaits_state() && has_it && works
    }

    /// Whether to reach `goal` by the peer's history, and not by its snapshot.
    fn replays(&self, peer: Peer, goal: &Certificate) -> bool {
        let history_from = self.pulls.active.get(&peer).map_or(u64::MAX, |pull| pull.theirs.history_from);
        let known = self.replica.final_count() + self.replica.held_count() as u64;
        let near = !self.is_blank() && goal.statement.vertices.saturating_sub(known) < self.config.replay_vertices;
        let works = self.links.get(&peer).is_none_or(|link| link.failed_replays < MAX_FAILED_REPLAYS);
        // Another snapshot would take as long as the last, and be as far behind by then.
        history_from <= self.replica.trust().epoch && (self.config.archive || (works && (near || self.pulls.skipped)))
    }

    pub(super) fn set_stage(&mut self, peer: Peer, stage: CatchUp) {
        self.progress(peer);
        self.pulls.active.entry(peer).and_modify(|pull| pull.stage = Stage::CatchUp(stage));
    }

    fn ask_for_chunks(&mut self, peer: Peer, most: usize) {
        let stage = self.pulls.active.get_mut(&peer).map(|pull| &mut pull.stage);
        let Some(Stage::CatchUp(CatchUp::Chunks { manifest, next, .. })) = stage else { return };
        let missing =
            (*next..manifest.chunks.len()).filter(|index| !self.pulls.chunks.contains_key(&manifest.chunks[*index]));
        let missing: Vec<usize> = missing.take(most).collect();
        *next = missing.last().map_or(*next, |last| last + 1);
        missing.into_iter().for_each(|index| self.send(peer, Message::GetChunk { index: index as u32 }));
    }

    /// The chunks or pages received, and those known to be needed, while a snapshot is being fetched.
    pub fn download(&self) -> Option<(usize, usize)> {
        self.pulls.active.values().find_map(|pull| match &pull.stage {
            Stage::CatchUp(CatchUp::Chunks { manifest, .. }) => Some((self.pulls.chunks.len(), manifest.chunks.len())),
            Stage::CatchUp(CatchUp::Pages(fetching)) => {
                let (done, (asked, known)) = (fetching.download.done(), fetching.download.open());
                Some((done, done + asked + known))
            }
            _ => None,
        })
    }

    /// Installs a snapshot once all of its chunks, and its blueprint, are here.
    pub(super) fn poll_catch_up(&mut self, node: &dyn NodeView) {
        let complete = self.pulls.active.iter().filter(|_| self.finality.needs.is_none()).find_map(|(peer, pull)| {
            let Stage::CatchUp(CatchUp::Chunks { chain, manifest, .. }) = &pull.stage else { return None };
            let chunks = manifest.chunks.iter().map(|hash| self.pulls.chunks.get(hash).map(|chunk| &**chunk));
            Some((*peer, chunks.collect::<Option<Vec<&[u8]>>>()?.concat(), chain.clone()))
        });
        let Some((peer, bytes, chain)) = complete else { return };
        self.skip_to(peer, &chain, Whole::new(bytes.into()).map(Snapshot::Whole).map_err(Into::into), node);
    }

    pub(super) fn skip_to(
        &mut self,
        peer: Peer,
        chain: &[Certificate],
        snapshot: Result<Snapshot, FinalityError>,
        node: &dyn NodeView,
    ) {
        match (snapshot.and_then(|snapshot| self.install(chain, snapshot, node)), chain.last()) {
            (Err(FinalityError::Blueprint(_)), _) => {}
            (Err(error), Some(last)) => self.on_refusal(peer, &error, last),
            _ => {
                self.pulls.skipped = true;
                self.caught_up(peer);
            }
        }
    }

    pub(super) fn caught_up(&mut self, peer: Peer) {
        self.links.entry(peer).or_default().failed_replays = 0;
        self.progress(peer);
        self.pulls.active.remove(&peer);
        self.pulls.tidy_chunks();
        self.hello(peer);
    }

    /// Reports what a peer should have known to be wrong.
    pub(super) fn refuse(&mut self, peer: Peer, reason: &str) {
        self.alarm(format!("refused from a peer: {reason}"));
        self.blame(peer, reason);
    }

    pub(super) fn on_refusal(&mut self, peer: Peer, error: &FinalityError, certificate: &Certificate) {
        match error {
            FinalityError::Certificate(CertificateError::Stale { .. }) => self.caught_up(peer),
            FinalityError::Certificate(error) if *error != CertificateError::Chain => {
                self.refuse(peer, &error.to_string())
            }
            FinalityError::Contradiction(_) => {
                self.links.entry(peer).or_default().contradicts = true;
                self.abandon_pull(peer);
            }
            FinalityError::Blueprint(_) => {
                self.finality.next = Some(certificate.clone());
                self.abandon_pull(peer);
            }
            _ => self.abandon_pull(peer),
        }
    }
}
