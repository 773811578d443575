//! Reaching a peer's epoch: by its certificates where their vertices are held, else by its history or its snapshot.

use drp_core::compress::decompress;
use drp_core::limits::MAX_SNAPSHOT_BYTES;
use drp_core::pack::MAX_PACK_BYTES;
use drp_core::{CHUNK_BYTES, Certificate, CertificateError, FinalityError, Manifest, Snapshot};

use super::pull::Stage;
use super::{Action, Arrival, Object, Surroundings};
use crate::{Cost, Message, Peer};

/// The chunks asked for at once.
const CHUNK_WINDOW: usize = 8;

pub(super) enum CatchUp {
    Certificates,
    History { epoch: u64 },
    Chunks { chain: Vec<Certificate>, manifest: Manifest, next: usize },
}

impl Object {
    pub(super) fn on_catch_up(&mut self, peer: Peer, message: Message, around: &dyn Surroundings) {
        let Some(Stage::CatchUp(stage)) = self.pulls.active.get(&peer).map(|pull| &pull.stage) else { return };
        match (stage, message) {
            (CatchUp::Certificates, Message::Certificates { chain, manifest }) => {
                self.on_certificates(peer, chain, manifest, around);
            }
            (CatchUp::Chunks { manifest, .. }, Message::Chunk { index, data }) => {
                match decompress(&data, CHUNK_BYTES).ok().filter(|chunk| manifest.matches(index as usize, chunk)) {
                    Some(chunk) => {
                        if self.pulls.chunks.insert(manifest.chunks[index as usize], (*chunk).into()).is_none() {
                            self.progress(peer);
                        }
                        self.ask_for_chunks(peer, 1);
                    }
                    None => self.refuse(peer, "a chunk of the snapshot is corrupt"),
                }
            }
            (&CatchUp::History { epoch }, Message::History { pack: Some(pack), next, .. }) => {
                match self.admit(peer, &pack, MAX_PACK_BYTES, around) {
                    Ok(Arrival { receipt, .. }) => {
                        if receipt.admitted > 0 {
                            self.progress(peer);
                        }
                        self.send(peer, Message::GetHistory { epoch, index: next });
                    }
                    Err(invalid) => self.blame(peer, invalid),
                }
            }
            (CatchUp::History { .. }, Message::History { certificate: Some(certificate), .. }) => {
                let goal = self.pulls.active.get(&peer).map_or(0, |pull| pull.theirs.epoch);
                match self.certify(&certificate, around) {
                    Ok(()) if self.replica.trust().epoch < goal => self.ask_for_history(peer),
                    Ok(()) => self.caught_up(peer),
                    Err(error) => self.on_refusal(peer, &error, &certificate),
                }
            }
            _ => {}
        }
    }

    fn on_certificates(
        &mut self,
        peer: Peer,
        mut chain: Vec<Certificate>,
        manifest: Manifest,
        around: &dyn Surroundings,
    ) {
        let signatures: usize = chain.iter().map(|certificate| certificate.signatures.signers().count()).sum();
        self.act(Action::Charge(peer, Cost::bytes(signatures as u64 * Cost::SIGNATURE)));
        let epoch = self.replica.trust().epoch;
        let known: Vec<_> = chain.extract_if(.., |certificate| certificate.statement.epoch <= epoch).collect();
        if known.last().is_some_and(|last| self.conflicts(last)) {
            return self.abandon_pull(peer);
        }
        match self.replica.trust().follow(&chain) {
            // The peer may follow other certificates, which is the keepers' fault and not its own.
            Err(CertificateError::Chain) => {
                self.alarm("a peer's certificates do not follow from this node's".into());
                return self.abandon_pull(peer);
            }
            Err(error) => return self.refuse(peer, &error.to_string()),
            Ok(_) => {}
        }
        while let Some(next) = chain.first() {
            match self.certify(next, around) {
                Ok(()) => drop(chain.remove(0)),
                Err(FinalityError::Behind) => break,
                Err(error) => return self.on_refusal(peer, &error, next),
            }
        }
        let Some(last) = chain.last() else {
            return if self.replica.trust().epoch > epoch { self.caught_up(peer) } else { self.abandon_pull(peer) };
        };
        let history_from = self.pulls.active.get(&peer).map_or(u64::MAX, |pull| pull.theirs.history_from);
        if self.config.archive && history_from <= self.replica.trust().epoch {
            self.ask_for_history(peer);
        } else if self.storage.disputed {
            self.abandon_pull(peer);
        } else if manifest.hash() != last.statement.contents || manifest.chunks.len() > MAX_SNAPSHOT_BYTES / CHUNK_BYTES
        {
            self.refuse(peer, "the snapshot's manifest does not match its certificate");
        } else {
            self.set_stage(peer, CatchUp::Chunks { chain, manifest, next: 0 });
            self.pulls.tidy_chunks();
            self.ask_for_chunks(peer, CHUNK_WINDOW);
        }
    }

    fn set_stage(&mut self, peer: Peer, stage: CatchUp) {
        self.progress(peer);
        self.pulls.active.entry(peer).and_modify(|pull| pull.stage = Stage::CatchUp(stage));
    }

    fn ask_for_history(&mut self, peer: Peer) {
        let epoch = self.replica.trust().epoch;
        self.set_stage(peer, CatchUp::History { epoch });
        self.send(peer, Message::GetHistory { epoch, index: 0 });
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

    /// The chunks received and expected, while a snapshot is being fetched.
    pub fn download(&self) -> Option<(usize, usize)> {
        self.pulls.active.values().find_map(|pull| match &pull.stage {
            Stage::CatchUp(CatchUp::Chunks { manifest, .. }) => Some((self.pulls.chunks.len(), manifest.chunks.len())),
            _ => None,
        })
    }

    /// Installs a snapshot once all of its chunks, and its blueprint, are here.
    pub(super) fn poll_catch_up(&mut self, around: &dyn Surroundings) {
        let complete = self.pulls.active.iter().filter(|_| self.finality.needs.is_none()).find_map(|(peer, pull)| {
            let Stage::CatchUp(CatchUp::Chunks { chain, manifest, .. }) = &pull.stage else { return None };
            let chunks = manifest.chunks.iter().map(|hash| self.pulls.chunks.get(hash).map(|chunk| &**chunk));
            Some((*peer, chunks.collect::<Option<Vec<&[u8]>>>()?.concat(), chain.clone()))
        });
        let Some((peer, bytes, chain)) = complete else { return };
        let installed = Snapshot::new(bytes.into()).map_err(Into::into).and_then(|it| self.install(&chain, it, around));
        match (installed, chain.last()) {
            (Err(FinalityError::Blueprint(_)), _) => {}
            (Err(error), Some(last)) => self.on_refusal(peer, &error, last),
            _ => self.caught_up(peer),
        }
    }

    fn caught_up(&mut self, peer: Peer) {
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

    fn on_refusal(&mut self, peer: Peer, error: &FinalityError, certificate: &Certificate) {
        match error {
            FinalityError::Certificate(CertificateError::Stale { .. }) => self.caught_up(peer),
            FinalityError::Certificate(error) if *error != CertificateError::Chain => {
                self.refuse(peer, &error.to_string())
            }
            FinalityError::Blueprint(_) => {
                self.finality.next = Some(certificate.clone());
                self.abandon_pull(peer);
            }
            _ => self.abandon_pull(peer),
        }
    }
}
