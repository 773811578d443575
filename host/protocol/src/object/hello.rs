//! Comparing heads with peers, which is what guarantees delivery when gossip fails.

use drp_core::codec::Wire;
use drp_core::{Domain, Evidence, Offender, Ref, VertexHash};

use super::pull::MAX_SLOWNESS_MS;
use super::{Action, Config, NodeView, Object, Route};
use crate::{Cost, Message, Peer, Status};

/// An object compares heads this long after its last change, and then ever less often.
const QUIET_MS: u64 = 1000;
/// An object that never stops changing compares heads this often.
const BUSY_MS: u64 = 10_000;
/// The peers asked each time, in rotation.
const PEERS_PER_ROUND: usize = 2;
/// How long a complete pull stands for two replicas that still differ.
const AGREED_MS: u64 = 120_000;
/// Evidence that a peer still lacks is sent again after the first of these, doubling up to the second.
const EVIDENCE_MS: (u64, u64) = (5000, 3_600_000);

/// A peer that stays at an earlier epoch for this long is asked for its vertices all the same.
const LAG_MS: u64 = 1000;

/// When to compare heads next, and with whom.
#[derive(Clone, Debug)]
pub(super) struct Greetings {
    pub due: u64,
    last: u64,
    gap: u64,
    longest: u64,
    turn: usize,
}

impl Greetings {
    pub fn new(longest: u64, seed: u64, now: u64) -> Self {
        let gap = QUIET_MS.min(longest).max(1);
        Self { due: now + gap + seed % gap, last: now, gap, longest: longest.max(1), turn: seed as u16 as usize }
    }

    pub fn restart(&mut self, now: u64) {
        self.gap = QUIET_MS.min(self.longest);
        self.due = (now + self.gap).min(self.last + BUSY_MS.min(self.longest)).max(now + 1);
    }

    fn take_due(&mut self, peers: impl FnOnce() -> Vec<Peer>, now: u64) -> Vec<Peer> {
        if now < self.due {
            return Vec::new();
        }
        let peers = peers();
        (self.last, self.due) = (now, now + self.gap);
        self.gap = (self.gap + self.gap / 2).min(self.longest);
        self.turn += PEERS_PER_ROUND;
        (0..PEERS_PER_ROUND.min(peers.len())).map(|step| peers[(self.turn + step) % peers.len()]).collect()
    }
}

/// What is known of one peer's replica.
#[derive(Default)]
pub(super) struct Link {
    pub status: Option<Status>,
    /// Both statuses at the last complete pull, and its time. Replicas can differ for good in vertices that one of them
    /// does not want.
    pub agreed: Option<(Status, Status, u64)>,
    /// This replica holds all that the peer did when the request with this number was made.
    pub got: u64,
    /// The same, the other way.
    pub gave: u64,
    pub hello_at: Option<u64>,
    /// Pulls that failed in a row, and when to allow the next.
    pub failures: u32,
    pub retry_at: u64,
    /// When its last dropped pull last got further, and how long a pack of history has taken to come after that.
    pub stalled_at: u64,
    pub slowness: u64,
    /// The exchanges that the peer has begun lately.
    pub asked: u32,
    /// Its heads that this replica does not want, and the replica's access version then. Pulls name them as held, so
    /// that they are not sent again.
    pub declined: Option<(Vec<Ref>, u64)>,
    /// Since when it has been at an earlier epoch.
    behind_since: Option<u64>,
    /// How often its history has failed to lead to its certificates.
    pub failed_replays: u32,
    /// Whether its snapshot has contradicted what is final here.
    pub contradicts: bool,
    /// The evidence last sent, when, and the wait before it is sent again.
    evidence_sent: ([u8; 8], u64, u64),
}

impl Link {
    /// Whether a pull has failed so lately that its answers may still come.
    fn is_failing(&self, now: u64) -> bool {
        self.failures > 0 && now < self.stalled_at + MAX_SLOWNESS_MS
    }
}

/// All that stays in memory of an object that is asleep. It keeps comparing heads without being loaded.
#[derive(Clone, Debug)]
pub struct Dormant {
    status: Status,
    greetings: Greetings,
}

impl Dormant {
    /// For an object that was asleep when its node stopped.
    pub fn new(status: Status, config: Config, seed: u64, now: u64) -> Self {
        Self { status, greetings: Greetings::new(config.sync_interval_ms, seed, now) }
    }

    pub fn status(&self) -> Status {
        self.status
    }

    /// The opening message for a peer.
    pub fn hello(&self) -> Message {
        Message::Hello { status: self.status, nonce: 0 }
    }

    /// Deals with a message that shows the peer to be level, and returns the answer if it needs one. `None` means that
    /// the object has to be loaded for it.
    pub fn handle(&self, message: &Message) -> Option<Option<Message>> {
        let level = |status: &Status| status.is_level_with(&self.status) && status.evidence == self.status.evidence;
        match message {
            Message::Hello { status, nonce } if level(status) => {
                Some(Some(Message::Reply { status: self.status, nonce: *nonce }))
            }
            Message::Reply { status, .. } if level(status) => Some(None),
            Message::Absent => Some(None),
            _ => None,
        }
    }

    /// The peers to greet now.
    pub fn poll(&mut self, peers: impl FnOnce() -> Vec<Peer>, now: u64) -> Vec<Peer> {
        self.greetings.take_due(peers, now)
    }

    pub fn deadline(&self) -> u64 {
        self.greetings.due
    }
}

impl Object {
    pub fn status(&self) -> Status {
        let offenders: Vec<Offender> =
            self.replica.evidence().filter(|evidence| evidence.is_provable()).map(Evidence::offender).collect();
        let evidence = if offenders.is_empty() { [0; 32] } else { Domain::Digest.hash(&offenders.to_bytes()) };
        Status {
            epoch: self.replica.trust().epoch,
            certificate: self.replica.trust().hash,
            digest: self.replica.digest(),
            evidence: std::array::from_fn(|index| evidence[index]),
            history_from: self.history_from(),
        }
    }

    /// What to keep in the object's place, unless it has something under way. Call [`save`](Self::save) and flush
    /// before dropping it.
    pub fn dormant(&self) -> Option<Dormant> {
        let busy = self.pulls.deadline(self.now).is_some()
            || !(self.serves.is_empty() && self.mail.is_empty())
            || self.gossip.deadline().is_some()
            || self.requests.deadline().is_some()
            || self.outcomes.inquiry.deadline().is_some()
            // Leaving memory would mean starting these afresh.
            || self.pulls.is_downloading(self.now)
            || self.links.values().any(|link| link.declined.is_some() || link.is_failing(self.now))
            || self.finality_deadline().is_some()
            || self.collection_deadline().is_some()
            || self.present.due.is_some()
            || self.finality.is_waiting()
            || self.paused.is_some();
        // The tail does not outlast the object's stay in memory.
        let status = || Status { history_from: self.storage.history_from, ..self.status() };
        (!busy).then(|| Dormant { status: status(), greetings: self.greetings.clone() })
    }

    pub(super) fn hello(&mut self, peer: Peer) {
        self.hello_within(peer, 0);
    }

    /// The message is made at a flush, so that it tells only of what is stored, and once for many reasons.
    pub(super) fn hello_within(&mut self, peer: Peer, delay: u64) {
        let at = self.links.entry(peer).or_default().hello_at.get_or_insert(u64::MAX);
        *at = (*at).min(self.now + delay);
    }

    pub(super) fn poll_hellos(&mut self, node: &dyn NodeView) {
        if self.greetings.due <= self.now {
            let peers = node.peers();
            self.links.retain(|peer, link| link.hello_at.is_some() || peers.contains(peer));
            self.links.values_mut().for_each(|link| link.asked /= 2);
            self.greetings.take_due(|| peers, self.now).into_iter().for_each(|peer| self.hello(peer));
        }
        let now = self.now;
        let due =
            self.links.iter_mut().filter_map(|(peer, link)| link.hello_at.take_if(|at| *at <= now).map(|_| *peer));
        for peer in due.collect::<Vec<_>>() {
            self.send(peer, Message::Hello { status: self.status(), nonce: self.requests.nonce() });
        }
    }

    pub(super) fn forget(&mut self, peer: Peer) {
        self.abandon_pull(peer);
        self.links.remove(&peer);
        // A download of the snapshot can go on over a new connection.
        self.serves.retain(|served, serve| *served != peer || serve.offer().is_some());
    }

    /// `nonce` is present when the status answers this node's own greeting.
    pub(super) fn on_status(&mut self, peer: Peer, theirs: Status, nonce: Option<u64>) {
        self.end_offer(peer, &theirs);
        if nonce.is_some() && self.pulls.active.get(&peer).is_some_and(|pull| pull.probed) {
            self.abandon_pull(peer);
        }
        let ours = self.status();
        // On a slow link, the chunks that it has asked for can take longer than a silent peer is waited for.
        if theirs.epoch < ours.epoch {
            self.renew_offer(peer);
        }
        let link = self.links.entry(peer).or_default();
        link.status = Some(theirs);
        let level = theirs.is_level_with(&ours);
        let known = link
            .agreed
            .is_some_and(|(a, b, at)| a.is_level_with(&ours) && b.is_level_with(&theirs) && self.now < at + AGREED_MS);
        if let Some(nonce) = nonce.filter(|nonce| *nonce <= self.requests.count && (level || known)) {
            link.got = link.got.max(nonce);
        }
        if level {
            (link.gave, link.declined, link.stalled_at) = (self.requests.count, None, 0);
            (self.doubt.unreconciled, self.pulls.skipped) = (false, false);
        }
        // A peer at an earlier epoch usually catches up at once, and then greets again.
        let holds_any = theirs.digest != Domain::Digest.hash(&Vec::<VertexHash>::new().to_bytes());

        let behind_since = (theirs.epoch < ours.epoch).then(|| link.behind_since.unwrap_or(self.now));
        link.behind_since = behind_since;
        match behind_since {
            _ if level || known => {}
            None => self.want_pull(peer),
            Some(_) if !holds_any || self.has_rival_certificates() => {}
            Some(since) if self.now >= since + LAG_MS => self.want_pull(peer),
            Some(since) => self.hello_within(peer, since + LAG_MS - self.now),
        }
        // A pull shows the peer most forks. A peer that follows rival certificates is never level.
        if theirs.evidence != ours.evidence && (level || known || self.has_rival_certificates()) {
            self.send_evidence(peer, ours.evidence);
        }
    }

    pub(super) fn has_rival_certificates(&self) -> bool {
        self.replica.evidence().any(|it| it.offender() == Offender::KeepersOf(self.replica.id()))
    }

    fn send_evidence(&mut self, peer: Peer, digest: [u8; 8]) {
        let sent = &mut self.links.entry(peer).or_default().evidence_sent;
        *sent = match *sent {
            (last, at, wait) if last == digest && self.now < at + wait => return,
            (last, _, wait) if last == digest => (digest, self.now, (2 * wait).min(EVIDENCE_MS.1)),
            _ => (digest, self.now, EVIDENCE_MS.0),
        };
        for evidence in self.replica.evidence().filter(|it| it.is_provable()).cloned().collect::<Vec<_>>() {
            self.act(Action::Charge(peer, Cost::bytes(evidence.to_bytes().len() as u64)));
            self.send(peer, Message::Evidence(Box::new(evidence)));
        }
    }

    /// Keeps evidence against those whom this object has dealings with. Anyone can forge a stranger's misdeeds.
    pub(super) fn on_evidence(&mut self, peer: Option<Peer>, evidence: Evidence) {
        let relevant = match evidence.offender() {
            Offender::Author(author) => self.replica.knows(&author),
            Offender::KeepersOf(object) => object == self.replica.id() || self.replica.expects(object) > 0,
        };
        if !relevant || self.replica.evidence().any(|known| known.offender() == evidence.offender()) {
            return;
        }
        match (evidence.verify(self.replica.id()), peer) {
            (Ok(()), _) => _ = self.replica.keep_evidence(evidence),
            (Err(error), Some(peer)) => self.blame(peer, error),
            (Err(_), None) => {}
        }
        peer.into_iter().for_each(|peer| self.act(Action::Charge(peer, Cost::bytes(64 * Cost::SIGNATURE))));
    }

    /// New evidence changes the status, which brings it to this object's peers. A sender's peers are told by mail.
    pub(super) fn spread(&mut self, evidence: &Evidence) {
        self.changed = true;
        if let Offender::KeepersOf(target) = evidence.offender()
            && target != self.replica.id()
        {
            let message = Message::Evidence(Box::new(evidence.clone()));
            self.act(Action::Mail { target, route: Route::Everywhere, message });
        }
    }
}
