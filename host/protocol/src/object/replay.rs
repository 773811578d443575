//! Fetching a peer's history and recomputing its certificates.
//!
//! Short epochs are asked for many at a time, or an object with several snapshots a second would outrun every link whose
//! round trip takes as long as an epoch.

use std::collections::{BTreeMap, VecDeque};

use drp_core::codec::Bytes;
use drp_core::pack::MAX_PACK_BYTES;
use drp_core::{Certificate, FinalityError};

use super::catch_up::CatchUp;
use super::pull::Stage;
use super::{NodeView, Object};
use crate::{Message, Peer};

/// The epochs, and about how many of their vertices, that are asked for ahead of the one being recomputed.
const WINDOW: (u64, u64) = (32, 2048);

pub(super) struct Replay {
    /// By epoch. An archive that is far behind gets the older ones with their history.
    certificates: BTreeMap<u64, Certificate>,
    /// The epochs of the requests that are under way. Answers keep their order.
    asked: VecDeque<u64>,
    /// The first epoch that has not been asked for.
    next: u64,
    goal: u64,
}

impl Replay {
    /// The epochs to ask for now, for a replica at `epoch` with `vertices` final.
    fn refill(&mut self, epoch: u64, vertices: u64) -> Vec<u64> {
        let mut due = Vec::from_iter((!self.asked.contains(&epoch)).then_some(epoch));
        self.next = self.next.max(epoch + 1);
        let short = |last: &Certificate| last.statement.vertices <= vertices.saturating_add(WINDOW.1);
        while self.next < self.goal.min(epoch + WINDOW.0) && self.certificates.get(&(self.next + 1)).is_some_and(short)
        {
            due.push(self.next);
            self.next += 1;
        }
        self.asked.extend(&due);
        due
    }
}

impl Object {
    fn replay(&mut self, peer: Peer) -> Option<&mut Replay> {
        match &mut self.pulls.active.get_mut(&peer)?.stage {
            Stage::CatchUp(CatchUp::History(replay)) => Some(replay),
            _ => None,
        }
    }

    pub(super) fn begin_replay(&mut self, peer: Peer, chain: Vec<Certificate>) {
        let goal = chain.last().map_or(0, |last| last.statement.epoch);
        let certificates = chain.into_iter().map(|it| (it.statement.epoch, it)).collect();
        self.set_stage(peer, CatchUp::History(Replay { certificates, asked: VecDeque::new(), next: 0, goal }));
        self.ask_for_history(peer);
    }

    fn ask_for_history(&mut self, peer: Peer) {
        let (epoch, vertices) = (self.replica.trust().epoch, self.replica.final_count());
        match self.replay(peer) {
            Some(replay) if epoch < replay.goal => {
                let due = replay.refill(epoch, vertices);
                due.into_iter().for_each(|epoch| self.send(peer, Message::GetHistory { epoch, index: 0 }));
            }
            _ => self.caught_up(peer),
        }
    }

    /// An answer has a pack and the index of the next, or the certificate that ends the epoch.
    pub(super) fn on_history(
        &mut self,
        peer: Peer,
        pack: Option<(Bytes, u64)>,
        certificate: Option<Certificate>,
        node: &dyn NodeView,
    ) {
        let Some(replay) = self.replay(peer) else {
            // It came after its pull was dropped, so the next one waits longer.
            let late =
                self.links.get_mut(&peer).filter(|link| link.failures > 0 && link.stalled_at > 0 && pack.is_some());
            return late.into_iter().for_each(|link| link.slowness = self.now - link.stalled_at);
        };
        let Some(asked) = replay.asked.pop_front() else { return };
        let ended = certificate.filter(|it| it.statement.epoch.checked_sub(1) == Some(asked));
        let is_end = ended.is_some();
        replay.certificates.extend(ended.map(|it| (asked + 1, it)));
        match pack.as_ref().map(|(pack, _)| self.admit(peer, pack, MAX_PACK_BYTES, node)) {
            Some(Err(invalid)) => return self.blame(peer, invalid),
            Some(Ok(arrival)) if arrival.receipt.admitted > 0 => self.progress(peer),
            _ => {}
        }
        if !self.recompute(peer, node) {
            return;
        }
        let epoch = self.replica.trust().epoch;
        if is_end && asked == epoch {
            self.links.entry(peer).or_default().failed_replays += 1;
            return self.abandon_pull(peer);
        }
        if let Some((_, index)) = pack.filter(|_| asked >= epoch) {
            self.replay(peer).into_iter().for_each(|replay| replay.asked.push_back(asked));
            self.send(peer, Message::GetHistory { epoch: asked, index });
        }
        self.ask_for_history(peer);
    }

    /// Takes up each certificate whose cut is held. False if that ended the pull.
    fn recompute(&mut self, peer: Peer, node: &dyn NodeView) -> bool {
        loop {
            let next = self.replica.trust().epoch + 1;
            let Some(certificate) = self.replay(peer).and_then(|it| it.certificates.get(&next).cloned()) else {
                return true;
            };
            match self.certify(&certificate, node) {
                Ok(()) => self.progress(peer),
                Err(FinalityError::Behind) => return true,
                Err(error) => {
                    self.on_refusal(peer, &error, &certificate);
                    return false;
                }
            }
            self.replay(peer).map(|replay| replay.certificates.remove(&next));
        }
    }
}
