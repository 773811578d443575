//! Local requests that wait on peers: sync, and a snapshot on demand.

use drp_core::Ref;

use super::{Action, NodeView, Object};
use crate::keeper::Wish;
use crate::{Gossip, Peer, Status};

/// A request fails when it has seen no progress for this long.
const PATIENCE_MS: u64 = 20_000;
/// How long a sync waits for any peer to appear.
const FIND_PEER_MS: u64 = 8000;
/// Once one peer is reconciled, how long the others may be silent.
const STRAGGLER_MS: u64 = 2000;
const RETRY_MS: u64 = 300;
/// The peers that one sync reconciles with.
const MAX_SYNC_PEERS: usize = 16;

/// Why a sync or a snapshot did not complete.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum RequestError {
    #[error("no connected peer subscribes to the object; start one, or give its ticket to `drp subscribe`")]
    NoPeers,
    #[error("no peer completed the exchange; the object is not reconciled")]
    Unreconciled,
    #[error("the keepers certified one epoch twice, and no peer follows this node's certificate; see the alarms")]
    Disputed,
    #[error("the object has no keepers, so nothing in it becomes final")]
    NoKeepers,
    #[error(
        "no certificate came: more than two thirds of the keepers must be reachable, and they heed only writers. \
         Writes go on meanwhile"
    )]
    NoQuorum,
}

enum Goal {
    /// Its number among the sync requests.
    Sync(u64),
    Snapshot(Vec<Ref>),
}

struct Request {
    id: u64,
    goal: Goal,
    since: u64,
    retry_at: u64,
}

#[derive(Default)]
pub(super) struct Requests {
    waiting: Vec<Request>,
    /// The sync requests so far. An exchange counts for those that were made before it began.
    pub count: u64,
    /// When an exchange or a round last got somewhere.
    pub progressed: u64,
}

impl Requests {
    pub fn deadline(&self) -> Option<u64> {
        self.waiting.iter().map(|request| request.retry_at).min()
    }

    /// What a greeting carries: the number of the latest sync request while one is waiting, and otherwise 0.
    pub fn nonce(&self) -> u64 {
        if self.waiting.iter().any(|request| matches!(request.goal, Goal::Sync(_))) { self.count } else { 0 }
    }

    pub fn wants_snapshot(&self) -> bool {
        self.waiting.iter().any(|request| matches!(request.goal, Goal::Snapshot(_)))
    }
}

impl Object {
    pub(super) fn request_sync(&mut self, id: u64) {
        self.requests.count += 1;
        self.links.values_mut().for_each(|link| link.retry_at = 0);
        self.pulls.hurry(self.now);
        self.wait(id, Goal::Sync(self.requests.count));
    }

    pub(super) fn request_snapshot(&mut self, id: u64) {
        self.lift_doubt();
        match self.replica.trust().keepers.is_empty() {
            true => self.act(Action::Answer(id, Err(RequestError::NoKeepers))),
            false => self.wait(id, Goal::Snapshot(self.replica.heads().collect())),
        }
    }

    fn wait(&mut self, id: u64, goal: Goal) {
        self.requests.waiting.push(Request { id, goal, since: self.now, retry_at: self.now });
    }

    pub(super) fn poll_requests(&mut self, node: &dyn NodeView) {
        for mut request in std::mem::take(&mut self.requests.waiting) {
            let retry = self.now >= request.retry_at;
            let silent = self.now - request.since.max(self.requests.progressed).min(self.now);
            let ended = match &request.goal {
                Goal::Sync(number) => self.poll_sync(*number, retry, silent, node),
                // A head that a snapshot dropped as void is neither held nor settled.
                Goal::Snapshot(heads) if heads.iter().all(|head| self.replica.outcome(head).is_none()) => Some(Ok(())),
                Goal::Snapshot(_) if silent >= PATIENCE_MS || self.now >= request.since + 3 * PATIENCE_MS => {
                    Some(Err(RequestError::NoQuorum))
                }
                Goal::Snapshot(_) => {
                    if retry && !self.finality.is_keeper() {
                        self.publish(&Gossip::Wish(Wish::new(
                            self.replica.identity(),
                            self.replica.trust().hash,
                            self.now,
                        )));
                    }
                    None
                }
            };
            match ended {
                Some(result) => self.act(Action::Answer(request.id, result.map(|()| self.replica.trust().epoch))),
                None => {
                    request.retry_at = if retry { self.now + RETRY_MS } else { request.retry_at };
                    self.requests.waiting.push(request);
                }
            }
        }
    }

    fn poll_sync(
        &mut self,
        number: u64,
        retry: bool,
        silent: u64,
        node: &dyn NodeView,
    ) -> Option<Result<(), RequestError>> {
        let level = |peer: &Peer| self.links.get(peer).is_some_and(|link| link.got.min(link.gave) >= number);
        let (done, open): (Vec<Peer>, Vec<Peer>) = node.peers().into_iter().partition(level);
        if !done.is_empty() && (open.is_empty() || done.len() >= MAX_SYNC_PEERS || silent >= STRAGGLER_MS) {
            return Some(Ok(()));
        }
        if open.is_empty() && silent >= FIND_PEER_MS {
            return Some(Err(RequestError::NoPeers));
        }
        let ours = self.replica.trust();
        let rival = |theirs: Status| theirs.epoch == ours.epoch && theirs.certificate != ours.hash;
        let differs = |peer| self.links.get(peer).and_then(|link| link.status).is_some_and(rival);
        if self.has_rival_certificates() && !open.is_empty() && (open.iter().all(differs) || silent >= PATIENCE_MS) {
            return Some(Err(RequestError::Disputed));
        }
        if silent >= PATIENCE_MS && self.finality.needs.is_none() || silent >= 6 * PATIENCE_MS {
            return Some(Err(RequestError::Unreconciled));
        }
        if retry {
            let mut idle: Vec<Peer> = open.into_iter().filter(|peer| !self.pulls.active.contains_key(peer)).collect();
            self.rng.shuffle(&mut idle);
            idle.into_iter().take(MAX_SYNC_PEERS).for_each(|peer| self.hello(peer));
        }
        None
    }
}
