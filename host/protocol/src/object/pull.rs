//! Fetching what a peer has and this replica lacks. What is admitted stays, so a broken pull resumes where it ended.

use std::collections::{BTreeMap, VecDeque};

use drp_core::codec::Bytes;
use drp_core::pack::MAX_PACK_BYTES;

use super::catch_up::CatchUp;
use super::{Action, Object, Surroundings};
use crate::reconcile::Encoder;
use crate::{Cost, Heads, Message, Peer, Status};

/// The heads named in one message.
const MAX_HEADS: usize = 16;
const MAX_PULLS: usize = 4;
/// Another peer is tried alongside a pull that has brought nothing for this long,
const SLOW_MS: u64 = 1000;
/// or that has lasted this long.
const LONG_MS: u64 = 20_000;
/// An exchange that has brought nothing for this long is dropped.
pub(super) const STALL_MS: u64 = 10_000;
/// After a failed pull a peer is left alone for the first of these, doubling up to the second.
const BACK_OFF_MS: (u64, u64) = (250, 30_000);
/// How long an archive node that is behind waits to hear of a peer with history.
const FIND_HISTORY_MS: u64 = 500;

pub(super) enum Stage {
    Vertices { key: [u8; 16], encoder: Option<Encoder> },
    CatchUp(CatchUp),
}

pub(super) struct Pull {
    pub stage: Stage,
    /// The peer's status, and the number of the latest local request, when it began.
    pub theirs: Status,
    request: u64,
    began: u64,
    pub progressed: u64,
}

#[derive(Default)]
pub(super) struct Pulls {
    pub active: BTreeMap<Peer, Pull>,
    /// The peers to pull from, each with the earliest time.
    queue: VecDeque<(Peer, u64)>,
    /// Verified chunks of a snapshot, by hash, kept across peers.
    pub chunks: BTreeMap<[u8; 32], Bytes>,
}

impl Pulls {
    pub fn deadline(&self, now: u64) -> Option<u64> {
        let stalls = self.active.values().map(|pull| pull.progressed + STALL_MS);
        let slow = self.active.values().map(Pull::yields_at).filter(|at| *at > now && !self.queue.is_empty());
        stalls.chain(slow).chain(self.queue.iter().map(|(_, at)| *at).filter(|at| *at > now)).min()
    }
}

impl Pull {
    fn yields_at(&self) -> u64 {
        (self.progressed + SLOW_MS).min(self.began + LONG_MS)
    }
}

impl Object {
    pub(super) fn heads(&self) -> Heads {
        let heads = self.replica.heads();
        Heads { complete: heads.len() <= MAX_HEADS, sample: heads.rev().take(MAX_HEADS).collect() }
    }

    pub(super) fn want_pull(&mut self, peer: Peer) {
        if self.pulls.queue.iter().all(|(queued, _)| *queued != peer) {
            let link = self.links.entry(peer).or_default();
            let epoch = self.replica.trust().epoch;
            let lossy = self.config.archive && link.status.is_some_and(|status| status.history_from > epoch);
            let at = link.retry_at.max(if lossy { self.now + FIND_HISTORY_MS } else { 0 });
            self.pulls.queue.push_back((peer, at));
        }
    }

    pub(super) fn abandon_pull(&mut self, peer: Peer) {
        self.pulls.queue.retain(|(queued, _)| *queued != peer);
        if self.pulls.active.remove(&peer).is_some()
            && let Some(link) = self.links.get_mut(&peer)
        {
            link.retry_at = self.now + (BACK_OFF_MS.0 << link.failures.min(8)).min(BACK_OFF_MS.1);
            link.failures += 1;
            // One more try soon covers a lost message. After that the peer waits for its turn.
            link.hello_at = link.hello_at.or((link.failures < 3).then_some(link.retry_at));
        }
    }

    pub(super) fn poll_pulls(&mut self) {
        let now = self.now;
        let stalled = self.pulls.active.iter().filter(|(_, pull)| now >= pull.progressed + STALL_MS);
        stalled.map(|(peer, _)| *peer).collect::<Vec<_>>().into_iter().for_each(|peer| self.abandon_pull(peer));
        while self.pulls.active.len() < MAX_PULLS && self.pulls.active.values().all(|pull| now >= pull.yields_at()) {
            // Peers that have not failed go first.
            let ready = self.pulls.queue.iter().enumerate();
            let ready = ready.filter(|(_, (peer, at))| *at <= now && !self.pulls.active.contains_key(peer));
            let failures = |peer| self.links.get(peer).map_or(0, |link: &super::hello::Link| link.failures);
            let next = ready.min_by_key(|(_, (peer, _))| failures(peer)).map(|(index, _)| index);
            let Some((peer, _)) = next.and_then(|index| self.pulls.queue.remove(index)) else { break };
            self.begin_pull(peer);
        }
    }

    fn begin_pull(&mut self, peer: Peer) {
        let ours = self.status();
        let theirs = self.links.get(&peer).and_then(|link| link.status);
        let Some(theirs) = theirs.filter(|theirs| theirs.epoch >= ours.epoch && !theirs.is_level_with(&ours)) else {
            return self.hello(peer);
        };
        let stage = if theirs.certificate == ours.certificate {
            let key = (u128::from(self.rng.next_u64()) << 64 | u128::from(self.rng.next_u64())).to_le_bytes();
            let (heads, count) = (self.heads(), self.replica.held_count() as u64);
            self.send(peer, Message::Pull { key, certificate: ours.certificate, heads, count });
            Stage::Vertices { key, encoder: None }
        } else {
            self.send(peer, Message::GetCertificates { from: ours.epoch });
            Stage::CatchUp(CatchUp::Certificates)
        };
        let pull = Pull { stage, theirs, request: self.requests.count, began: self.now, progressed: self.now };
        self.pulls.active.insert(peer, pull);
    }

    pub(super) fn progress(&mut self, peer: Peer) {
        self.requests.progressed = self.now;
        self.pulls.active.entry(peer).and_modify(|pull| pull.progressed = self.now);
    }

    pub(super) fn on_pull(&mut self, peer: Peer, message: Message, around: &dyn Surroundings) {
        let Some(Pull { stage: Stage::Vertices { key, encoder }, .. }) = self.pulls.active.get_mut(&peer) else {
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
                let hashes = self.replica.vertices().map(|vertex| vertex.hash());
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
            Message::Vertices { key, pack } if key == ours => match self.admit(peer, &pack, MAX_PACK_BYTES, around) {
                Ok((receipt, tips)) => {
                    if receipt.admitted > 0 {
                        self.progress(peer);
                        self.announce_later(tips);
                    }
                    self.send(peer, Message::More { key });
                }
                Err(invalid) => self.blame(peer, invalid),
            },
            Message::End { key, heads } if key == ours => {
                if heads.sample.iter().all(|head| self.replica.has_seen(head)) {
                    self.finish_pull(peer, key);
                } else {
                    self.abandon_pull(peer);
                }
            }
            _ => {}
        }
    }

    fn finish_pull(&mut self, peer: Peer, key: [u8; 16]) {
        let ours = self.status();
        let Some(pull) = self.pulls.active.remove(&peer) else { return };
        let link = self.links.entry(peer).or_default();
        (link.got, link.failures) = (link.got.max(pull.request), 0);
        link.agreed = Some((ours, pull.theirs));
        if link.status == Some(pull.theirs) && link.got == self.requests.count {
            self.pulls.queue.retain(|(queued, _)| *queued != peer);
        }
        self.send(peer, Message::Pulled { key });
    }
}
