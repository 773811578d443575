//! Fetching what a peer has and this replica lacks. What is admitted stays, so a broken pull resumes where it ended.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use drp_core::codec::Bytes;
use drp_core::pack::MAX_PACK_BYTES;
use drp_core::{Manifest, Ref};

use super::catch_up::CatchUp;
use super::pages::Fetching;
use super::{Action, Arrival, NodeView, Object};
use crate::reconcile::Encoder;
use crate::{Cost, Heads, Message, Peer, Status};

/// The heads named in one message.
const MAX_HEADS: usize = 16;
/// The chains named to a peer at an earlier epoch, the longest first.
const MAX_TIPS: usize = 256;
const MAX_PULLS: usize = 4;
/// Another peer is tried alongside a pull that has brought nothing for this long,
const SLOW_MS: u64 = 1000;
/// or that has lasted this long.
const LONG_MS: u64 = 20_000;
/// An exchange that has brought nothing for this long is dropped. Each failure in a row adds as much again, in case the
/// link is only slow, up to the server's own patience.
pub(super) const STALL_MS: u64 = 10_000;
/// A link that has shown itself to be slower than that gets twice the time that it took, up to this.
pub(super) const MAX_SLOWNESS_MS: u64 = 600_000;
/// After a failed pull a peer is left alone for the first of these, doubling up to the second.
const BACK_OFF_MS: (u64, u64) = (250, 30_000);
/// How long a node that is behind waits to hear of a peer with history.
const FIND_HISTORY_MS: u64 = 500;
/// How long such peers get for each epoch, before it takes a snapshot from another: from an archive, and from others.
const AWAIT_HISTORY_MS: (u64, u64) = (120_000, 5000);
/// How long the chunks of a broken download keep an object in memory.
const RESUME_MS: u64 = 300_000;
/// A peer that has failed this often in a row is no longer waited for.
const MAX_FAILURES: u32 = 3;

pub(super) enum Stage {
    Vertices { key: [u8; 16], encoder: Option<Encoder>, received: u64 },
    CatchUp(CatchUp),
}

pub(super) struct Pull {
    pub stage: Stage,
    /// The peer's status, and the number of the latest local request, when it began.
    pub theirs: Status,
    request: u64,
    began: u64,
    progressed: u64,
    /// Whether the peer has been greeted since. Its messages keep their order, so if it answers only that, one was lost.
    pub probed: bool,
    /// The peer's, when it began.
    failures: u32,
    slowness: u64,
}

#[derive(Default)]
pub(super) struct Pulls {
    pub active: BTreeMap<Peer, Pull>,
    /// The peers to pull from, each with the earliest time.
    queue: VecDeque<(Peer, u64)>,
    /// Verified chunks of a snapshot, by hash, kept across peers.
    pub chunks: BTreeMap<[u8; 32], Bytes>,
    /// What they were last asked for by, and when that last got further.
    pub download: Option<(Manifest, u64)>,
    /// When a download of pages last got further. They are not collected meanwhile.
    pub paged_at: Option<u64>,
    /// When the present epoch began here.
    pub advanced: u64,
    /// Whether this node has skipped to a snapshot, and has yet to catch up with what came during the download.
    pub skipped: bool,
}

impl Pulls {
    /// Keeps only the chunks that a pull under way needs.
    pub fn tidy_chunks(&mut self) {
        let manifests = self.active.values().filter_map(|pull| match &pull.stage {
            Stage::CatchUp(CatchUp::Chunks { manifest, .. }) => Some(manifest),
            _ => None,
        });
        let needed: BTreeSet<_> = manifests.flat_map(|manifest| &manifest.chunks).collect();
        self.chunks.retain(|hash, _| needed.contains(hash));
        self.download.take_if(|_| needed.is_empty());
        let is_paging = self.fetching_pages().next().is_some();
        self.paged_at.take_if(|_| !is_paging);
    }

    fn fetching_pages(&self) -> impl Iterator<Item = &Fetching> {
        self.active.values().filter_map(|pull| match &pull.stage {
            Stage::CatchUp(CatchUp::Pages(fetching)) => Some(&**fetching),
            _ => None,
        })
    }

    /// Whether a download of a snapshot is under way, or has broken off so lately that it may well go on.
    pub fn is_downloading(&self, now: u64) -> bool {
        let progressed = self.download.as_ref().map(|(_, progressed)| *progressed).max(self.paged_at);
        progressed.is_some_and(|progressed| now < progressed + RESUME_MS) || self.fetching_pages().next().is_some()
    }

    /// Ends the back-off of the peers that are waiting.
    pub fn hurry(&mut self, now: u64) {
        self.queue.iter_mut().for_each(|(_, at)| *at = (*at).min(now + FIND_HISTORY_MS));
    }

    /// Until when further packs of a pull are expected.
    pub fn streaming_until(&self, now: u64) -> Option<u64> {
        let streams = self.active.values().filter(|pull| matches!(pull.stage, Stage::Vertices { received: 1.., .. }));
        streams.map(|pull| pull.progressed + SLOW_MS).max().filter(|until| *until > now)
    }

    pub fn deadline(&self, now: u64) -> Option<u64> {
        let stalls = self.active.values().map(Pull::stalls_at);
        let slow = self.active.values().map(Pull::yields_at).filter(|at| *at > now && !self.queue.is_empty());
        let probes = self.active.values().filter_map(Pull::probe_at);
        let long =
            self.active.values().map(|pull| pull.began + LONG_MS).filter(|at| *at > now && !self.queue.is_empty());
        stalls
            .chain(probes)
            .chain(long)
            .chain(slow)
            .chain(self.fetching_pages().any(Fetching::has_work).then_some(now + 1))
            .chain(self.queue.iter().map(|(_, at)| *at).filter(|at| *at > now))
            .min()
    }
}

impl Pull {
    /// On a link slower than the timeouts an earlier greeting's answer misleads, so a second try is left in peace.
    fn probe_at(&self) -> Option<u64> {
        (self.failures == 0 && !self.probed).then_some(self.progressed + SLOW_MS)
    }

    fn stalls_at(&self) -> u64 {
        let patience = STALL_MS * u64::from(1 + self.failures.min(5));
        self.progressed + patience.max(2 * self.slowness).min(MAX_SLOWNESS_MS)
    }

    fn yields_at(&self) -> u64 {
        (self.progressed + SLOW_MS).min(self.began + LONG_MS)
    }
}

impl Object {
    pub(super) fn heads(&self) -> Heads {
        let heads = self.replica.heads();
        Heads { complete: heads.len() <= MAX_HEADS, sample: heads.rev().take(MAX_HEADS).collect() }
    }

    /// What a peer at an earlier epoch need not send.
    fn chain_ends(&self) -> Heads {
        let mut sample = self.replica.tips();
        sample.sort_by_key(|tip| std::cmp::Reverse(tip.seq));
        sample.truncate(MAX_TIPS);
        Heads { sample, complete: false }
    }

    fn declined(&self, peer: Peer) -> &[Ref] {
        let declined = self.links.get(&peer).and_then(|link| link.declined.as_ref());
        declined.filter(|(_, version)| *version == self.replica.access_version()).map_or(&[], |(heads, _)| heads)
    }

    /// Whether it holds nothing of the object yet but its genesis.
    pub(super) fn is_blank(&self) -> bool {
        (self.replica.trust().epoch, self.replica.held_count()) == (0, 0)
    }

    pub(super) fn want_pull(&mut self, peer: Peer) {
        if self.pulls.queue.iter().all(|(queued, _)| *queued != peer) {
            let mut at = self.now;
            if self.loses_history(peer) && (self.config.archive || self.links.len() > 1) {
                at += FIND_HISTORY_MS;
                let epoch = self.replica.trust().epoch;
                let may_have = |status: Status| status.history_from <= epoch && status.epoch <= epoch;
                let others = self.links.iter().filter(|(_, link)| link.status.is_some_and(may_have));
                others.map(|(peer, _)| *peer).collect::<Vec<_>>().into_iter().for_each(|other| self.hello(other));
            }
            self.pulls.queue.push_back((peer, at.max(self.links.entry(peer).or_default().retry_at)));
        }
    }

    /// Whether catching up from this peer would mean taking on trust what another may let this node compute.
    fn loses_history(&self, peer: Peer) -> bool {
        let status = self.links.get(&peer).and_then(|link| link.status);
        (self.config.archive || !self.is_blank())
            && status.is_some_and(|status| status.history_from > self.replica.trust().epoch)
    }

    /// Whether to put off a peer that has been ready `since`, for another that has the history.
    fn awaits_history(&self, peer: Peer, since: u64) -> bool {
        let epoch = self.replica.trust().epoch;
        let has_history = |status: Status| (status.history_from..status.epoch).contains(&epoch);
        let patience = if self.config.archive { AWAIT_HISTORY_MS.0 } else { AWAIT_HISTORY_MS.1 };
        self.loses_history(peer)
            && self.now < since.max(self.pulls.advanced) + patience
            && self.links.values().any(|link| link.failures < MAX_FAILURES && link.status.is_some_and(has_history))
    }

    pub(super) fn abandon_pull(&mut self, peer: Peer) {
        self.pulls.queue.retain(|(queued, _)| *queued != peer);
        if let Some(pull) = self.pulls.active.remove(&peer)
            && let Some(link) = self.links.get_mut(&peer)
        {
            link.retry_at = self.now + (BACK_OFF_MS.0 << link.failures.min(8)).min(BACK_OFF_MS.1);
            (link.failures, link.declined, link.stalled_at) = (link.failures + 1, None, pull.progressed);
            // One more try soon covers a lost message. After that the peer waits for its turn.
            link.hello_at = link.hello_at.or((link.failures < MAX_FAILURES).then_some(link.retry_at));
        }
    }

    pub(super) fn poll_pulls(&mut self) {
        let now = self.now;
        let stalled = self.pulls.active.iter().filter(|(_, pull)| now >= pull.stalls_at());
        stalled.map(|(peer, _)| *peer).collect::<Vec<_>>().into_iter().for_each(|peer| self.abandon_pull(peer));
        let silent = self.pulls.active.iter_mut().filter(|(_, pull)| pull.probe_at().is_some_and(|at| at <= now));
        for (peer, pull) in silent {
            pull.probed = true;
            self.links.entry(*peer).or_default().hello_at = Some(now);
        }
        while self.pulls.active.values().all(|pull| now >= pull.yields_at()) {
            let Some(peer) = self.next_to_pull() else { break };
            if self.pulls.active.len() >= MAX_PULLS {
                // Peers that drip vertices for ever would otherwise keep every place.
                let long = self.pulls.active.iter().filter(|(_, pull)| now >= pull.began + LONG_MS);
                let Some((&oldest, _)) = long.min_by_key(|(_, pull)| pull.began) else { break };
                self.abandon_pull(oldest);
            }
            self.pulls.queue.retain(|(queued, _)| *queued != peer);
            self.begin_pull(peer);
        }
    }

    /// Failures cost a peer its turn only for a while, or those that never fail would starve it.
    fn next_to_pull(&self) -> Option<Peer> {
        let ready = self.pulls.queue.iter().filter(|(peer, at)| {
            *at <= self.now && !self.pulls.active.contains_key(peer) && !self.awaits_history(*peer, *at)
        });
        let failures = |peer| self.links.get(peer).map_or(0, |link| u64::from(link.failures.min(8)));
        ready.min_by_key(|(peer, at)| at + failures(peer) * STALL_MS).map(|(peer, _)| *peer)
    }

    fn begin_pull(&mut self, peer: Peer) {
        let ours = self.status();
        let theirs = self.links.get(&peer).and_then(|link| link.status);
        let Some(theirs) = theirs.filter(|theirs| !theirs.is_level_with(&ours)) else { return self.hello(peer) };
        let stage = if theirs.certificate == ours.certificate || theirs.epoch < ours.epoch {
            let key = (u128::from(self.rng.next_u64()) << 64 | u128::from(self.rng.next_u64())).to_le_bytes();
            let (mut heads, count) = match theirs.epoch < ours.epoch {
                true => (self.chain_ends(), 0),
                false => (self.heads(), self.replica.held_count() as u64),
            };
            heads.sample.extend_from_slice(self.declined(peer));
            self.send(peer, Message::Pull { key, certificate: theirs.certificate, heads, count });
            Stage::Vertices { key, encoder: None, received: 0 }
        } else {
            self.send(peer, Message::GetCertificates { from: ours.epoch });
            Stage::CatchUp(CatchUp::Certificates)
        };
        let (failures, slowness) = self.links.get(&peer).map_or((0, 0), |link| (link.failures, link.slowness));
        let (request, began) = (self.requests.count, self.now);
        let pull = Pull { stage, theirs, request, began, progressed: began, probed: false, failures, slowness };
        self.pulls.active.insert(peer, pull);
    }

    pub(super) fn progress(&mut self, peer: Peer) {
        self.requests.progressed = self.now;
        self.pulls.active.entry(peer).and_modify(|pull| (pull.progressed, pull.probed) = (self.now, false));
    }

    pub(super) fn on_pull(&mut self, peer: Peer, message: Message, node: &dyn NodeView) {
        if let Message::Vertices { key, pack } = message {
            return self.on_vertices(peer, key, &pack, node);
        }
        let Some(Pull { stage: Stage::Vertices { key, encoder, received }, .. }) = self.pulls.active.get_mut(&peer)
        else {
            return;
        };
        let ours = *key;
        match message {
            Message::NeedSymbols { key, heads: Some(heads), .. }
                if key == ours && heads.complete && heads.sample.iter().all(|head| self.replica.has(head)) =>
            {
                self.finish_pull(peer, key);
            }
            Message::NeedSymbols { key, count, .. } if key == ours => {
                let hashes = self.replica.hashes();
                match encoder.get_or_insert_with(|| Encoder::new(&key, hashes)).produce(count as usize) {
                    Some(symbols) => {
                        let cost = symbols.len() + 8 * self.replica.held_count();
                        self.act(Action::Charge(peer, Cost::bytes(cost as u64)));
                        self.send(peer, Message::Symbols { key, symbols: symbols.into() });
                        // The count must grow each time, so this cannot go on for long.
                        self.progress(peer);
                    }
                    None => self.blame(peer, "it asked for symbols without end"),
                }
            }
            Message::End { key, packs, heads } if key == ours => {
                let whole = packs == *received;
                let declined: Vec<_> = heads.sample.into_iter().filter(|head| !self.replica.has(head)).collect();
                if whole && declined.iter().all(|it| self.replica.has_seen(it) || self.declined(peer).contains(it)) {
                    let declined = (!declined.is_empty()).then(|| declined.into_iter().take(MAX_HEADS).collect());
                    self.links.entry(peer).or_default().declined = declined.zip(Some(self.replica.access_version()));
                    self.finish_pull(peer, key);
                } else {
                    self.abandon_pull(peer);
                }
            }
            _ => {}
        }
    }

    /// A pack that comes after its pull was dropped still counts, so that a link slower than the timeouts gets somewhere.
    fn on_vertices(&mut self, peer: Peer, key: [u8; 16], pack: &[u8], node: &dyn NodeView) {
        match self.admit(peer, pack, MAX_PACK_BYTES, node) {
            Ok(Arrival { receipt, tips, .. }) if receipt.admitted > 0 => {
                self.progress(peer);
                self.announce_later(tips);
            }
            Ok(_) => {}
            Err(invalid) => return self.blame(peer, invalid),
        }
        if let Some(Pull { stage: Stage::Vertices { key: ours, received, .. }, .. }) = self.pulls.active.get_mut(&peer)
            && key == *ours
        {
            *received += 1;
            self.send(peer, Message::More { key });
        }
    }

    fn finish_pull(&mut self, peer: Peer, key: [u8; 16]) {
        let ours = self.status();
        let Some(pull) = self.pulls.active.remove(&peer) else { return };
        let link = self.links.entry(peer).or_default();
        (link.got, link.failures) = (link.got.max(pull.request), 0);
        (self.doubt.unreconciled, self.pulls.skipped) = (false, false);
        link.agreed = Some((ours, pull.theirs, self.now));
        if link.status == Some(pull.theirs) && link.got == self.requests.count {
            self.pulls.queue.retain(|(queued, _)| *queued != peer);
        }
        self.send(peer, Message::Pulled { key });
    }
}
