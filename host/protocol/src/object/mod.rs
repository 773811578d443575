//! One object on one node, as a state machine: inputs and the time go in, writes and actions come out.

mod catch_up;
mod doubt;
mod export;
mod finality;
mod gossip;
mod hello;
mod history;
mod import;
mod log;
mod mail;
mod outcomes;
mod pages;
mod past;
mod present;
mod pull;
mod replay;
mod requests;
mod revisit;
mod serve;
mod storage;
mod tail;

use std::collections::{BTreeMap, VecDeque};

use drp_core::codec::Bytes;
use drp_core::pages::Pages;
use drp_core::{BlueprintId, Invalid, Lookup, Notice, ObjectId, Pack, Receipt, Ref, Replica, Rng, VertexHash, Work};

pub use self::doubt::Doubt;
pub use self::export::{Export, Piece};
pub use self::hello::Dormant;
pub use self::import::{ImportError, Imported};
pub use self::mail::Route;
pub use self::outcomes::{End, Standing};
pub use self::present::PresenceError;
pub use self::requests::RequestError;
pub use self::revisit::{Approach, Revisit};
pub use self::storage::LoadError;
use crate::{Cost, Frame, Gossip, Message, Peer, Presence, Record, RecordError, Verdict, Write};

/// How long vertices stay pending before they are dropped, to be fetched again by a later sync.
const PENDING_MS: u64 = 30_000;
/// How often a paused object tries again, at most.
const RESUME_MS: u64 = 1000;
const MAX_ALARMS: usize = 16;

/// A node's own choices for an object. Replicas need not agree on any of them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Config {
    /// Keep final vertices, and replay history in place of taking a snapshot wherever a peer has it.
    pub archive: bool,
    /// A keeper starts a round when this many vertices are not final, or in format 2 as many KiB of them, but 8 MiB at least.
    pub snapshot_vertices: usize,
    /// A keeper starts a round when it has held a vertex that is not final for this long.
    pub snapshot_age_ms: u64,
    /// The longest that an idle object goes without comparing heads with a peer.
    pub sync_interval_ms: u64,
    /// A node that is behind by no more vertices than this replays them where it can, and does not skip to a snapshot.
    pub replay_vertices: u64,
    /// The signals from unnamed senders that this node lets an object refuse in an hour.
    pub refusals_per_hour: usize,
    /// How long an epoch is kept after its end, so that its versions can be read. An archive keeps all.
    pub history_ms: u64,
    /// The most that those epochs may take, for each object.
    pub history_bytes: u64,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            archive: false,
            snapshot_vertices: 10_000,
            snapshot_age_ms: 600_000,
            sync_interval_ms: 30_000,
            replay_vertices: 20_000,
            refusals_per_hour: 100,
            history_ms: 86_400_000,
            history_bytes: 1 << 20,
        }
    }
}

/// What an object needs to know of its node.
pub trait NodeView {
    /// Milliseconds since 1970. It never goes back.
    fn now(&self) -> u64;
    /// The same by the system's clock, which may be set.
    fn wall(&self) -> u64 {
        self.now()
    }
    /// Reads a record as of the last [`Output`] stored.
    fn read(&self, record: Record) -> Result<Option<Bytes>, RecordError>;
    /// Where the pages of its snapshots are.
    fn pages(&self) -> Pages;
    fn blueprint(&self, blueprint: BlueprintId) -> Lookup;
    /// The connected peers that subscribe to the object.
    fn peers(&self) -> Vec<Peer>;
    /// See [`Budgets::may_hold`](crate::Budgets::may_hold).
    fn may_hold(&self, peer: Peer) -> bool;
}

/// Something that happened to an object. `ticket` and `request` are the caller's numbers, and come back in actions.
#[derive(Clone, Debug)]
pub enum Input {
    /// A connected peer subscribes to the object.
    Joined(Peer),
    Left(Peer),
    Gossip {
        peer: Peer,
        bytes: Bytes,
        ticket: u64,
    },
    Message(Peer, Message),
    /// Mail from another object on this node.
    Mail(Message),
    /// A blueprint that was asked for can be looked up now.
    Blueprint,
    /// Reconcile with the peers, both ways.
    Sync {
        request: u64,
    },
    /// Make all that is held final.
    Snapshot {
        request: u64,
    },
}

/// Something for the node to do, once the writes of the same [`Output`] are stored.
#[derive(Clone, Debug)]
pub enum Action {
    Publish(Vec<u8>),
    Send(Peer, Frame),
    Mail {
        target: ObjectId,
        route: Route,
        message: Message,
    },
    /// Every gossip ticket gets exactly one.
    Verdict(u64, Verdict),
    Charge(Peer, Cost),
    /// The peer sent what it could have known to be invalid.
    Blame(Peer, String),
    /// Fetch and load this, then give [`Input::Blueprint`]. It is repeated while the need lasts.
    NeedBlueprint(BlueprintId),
    /// A sync or snapshot request has ended, at this epoch.
    Answer(u64, Result<u64, RequestError>),
    /// The graph or the state has changed.
    Changed,
    Notice(Notice),
    /// This epoch is final.
    Final(u64),
    /// These writes of this node are over.
    Ended(End, Vec<VertexHash>),
    /// A session has come, changed its data, left or expired.
    Presence(Presence),
    /// Something that an operator should know.
    Alarm(String),
}

/// The result of a [`flush`](Object::flush).
#[derive(Debug, Default)]
pub struct Output {
    /// To store atomically.
    pub writes: Vec<Write>,
    /// Whether the writes must be on disk, with all earlier ones, before the actions are done or a write is acknowledged.
    pub durable: bool,
    pub actions: Vec<Action>,
}

/// What became of a peer's pack.
struct Arrival {
    receipt: Receipt,
    tips: Vec<Ref>,
    /// The latest that a vertex in it claims. Its calls are checked only once this replica has come that far.
    epoch: u64,
}

/// A replica with its storage, gossip, sync, snapshot rounds and mail.
///
/// Give it any number of inputs and local writes, then [`flush`](Self::flush): that executes, signs and stores once for
/// them all. Once that is stored, let it [`collect`](Self::collect). Flush again at the [`deadline`](Self::deadline).
pub struct Object {
    replica: Replica,
    config: Config,
    rng: Rng,
    now: u64,
    output: Output,

    storage: storage::Storage,
    gossip: gossip::Gossiping,
    greetings: hello::Greetings,
    links: BTreeMap<Peer, hello::Link>,
    pulls: pull::Pulls,
    serves: BTreeMap<Peer, serve::Serve>,
    finality: finality::Finality,
    requests: requests::Requests,
    mail: BTreeMap<ObjectId, mail::Retry>,
    refusals: mail::Refusals,
    outcomes: outcomes::Outcomes,
    collecting: pages::Collecting,
    past: past::Past,
    present: present::Present,

    /// The peers whose vertices were admitted since the last flush, with how many.
    contributors: BTreeMap<Peer, u64>,
    /// The replica's counts at the last flush.
    work: Work,
    changed: bool,
    doubt: Doubt,
    expire_at: Option<u64>,
    /// The fault of this machine that stops execution, and when to try again.
    paused: Option<(String, u64)>,
    alarms: VecDeque<String>,
}

impl Object {
    fn new(replica: Replica, config: Config, storage: storage::Storage, seed: u64, now: u64) -> Self {
        Self {
            finality: finality::Finality::new(&replica, None),
            work: replica.work(),
            replica,
            config,
            rng: Rng::new(seed),
            now,
            output: Output::default(),
            storage,
            gossip: gossip::Gossiping::default(),
            greetings: hello::Greetings::new(config.sync_interval_ms, seed, now),
            links: BTreeMap::new(),
            pulls: pull::Pulls::default(),
            serves: BTreeMap::new(),
            requests: requests::Requests::default(),
            mail: BTreeMap::new(),
            refusals: mail::Refusals::default(),
            outcomes: outcomes::Outcomes::default(),
            collecting: pages::Collecting::default(),
            past: past::Past::default(),
            present: present::Present::default(),
            contributors: BTreeMap::new(),
            changed: false,
            doubt: Doubt::default(),
            expire_at: None,
            paused: None,
            alarms: VecDeque::new(),
        }
    }

    pub fn replica(&self) -> &Replica {
        &self.replica
    }

    /// For local writes and queries. Acknowledge a write only after the next flush is stored.
    pub fn replica_mut(&mut self) -> &mut Replica {
        &mut self.replica
    }

    /// The fault of this machine that keeps the object from executing.
    pub fn paused(&self) -> Option<&str> {
        self.paused.as_ref().map(|(reason, _)| reason.as_str())
    }

    /// The latest alarms, oldest first, and then what the object waits for.
    pub fn alarms(&self) -> impl Iterator<Item = &str> {
        self.alarms.iter().map(String::as_str).chain(self.waits_for())
    }

    pub fn handle(&mut self, input: Input, node: &dyn NodeView) {
        self.now = node.now();
        match input {
            Input::Joined(peer) => {
                self.hello(peer);
                self.introduce(peer);
                self.finality.hurry(self.now);
                self.outcomes.inquiry.resume(self.now);
            }
            Input::Left(peer) => self.forget(peer),
            Input::Gossip { peer, bytes, ticket } => self.on_gossip(peer, &bytes, ticket, node),
            Input::Message(peer, message) => self.on_message(peer, message, node),
            Input::Mail(message) => self.on_mail(None, message),
            Input::Blueprint => self.finality.needs = None,
            Input::Sync { request } => self.request_sync(request),
            Input::Snapshot { request } => self.request_snapshot(request),
        }
    }

    fn on_message(&mut self, peer: Peer, message: Message, node: &dyn NodeView) {
        use Message::*;
        match message {
            Hello { status, nonce } => {
                self.send(peer, Reply { status: self.status(), nonce });
                // The peer waits to hear that this replica holds all it has, which only a new pull tells it.
                if nonce > 0 {
                    self.links.entry(peer).or_default().agreed = None;
                }
                self.on_status(peer, status, None);
            }
            Reply { status, nonce } => self.on_status(peer, status, Some(nonce)),
            Absent => self.abandon_pull(peer),
            Pull { .. } | Symbols { .. } | More { .. } | Pulled { .. } => self.on_serve(peer, message),
            GetCertificates { .. } | GetChunk { .. } | GetPages(_) | GetHistory { .. } => {
                self.on_serve_final(peer, &message, node)
            }
            NeedSymbols { .. } | Vertices { .. } | End { .. } => self.on_pull(peer, message, node),
            Certificates { .. } | Chunk { .. } | History { .. } => self.on_catch_up(peer, message, node),
            Pages(pages) => self.on_pages(peer, pages),
            Evidence(evidence) => self.on_evidence(Some(peer), *evidence),
            Present(all) => self.on_introduction(peer, all, node),
            Parcel(_) | LaterParcel(_) | Expect { .. } => self.on_mail(Some(peer), message),
        }
    }

    /// Executes what arrived, runs what is due, and hands over all that must be stored and done.
    pub fn flush(&mut self, node: &dyn NodeView) -> Output {
        self.now = node.now();
        self.store_vertices();
        self.execute(node);
        self.finality.needs.take_if(|(_, until)| *until <= self.now);
        self.poll_catch_up(node);
        self.poll_pages(node);
        self.poll_finality(node);
        self.poll_gossip(node);
        self.store_vertices();
        self.execute(node);
        self.poll_requests(node);
        self.poll_hellos(node);
        self.poll_pulls();
        self.poll_serves();
        self.poll_mail();
        self.poll_outcomes(node);
        self.poll_checkpoint();
        self.poll_presence();
        if self.past_expires().is_some_and(|at| at <= self.now) {
            self.trim_past();
        }
        self.storage.tail.trim(self.tail_room(true), self.now);
        if self.expire_at.is_some_and(|at| at <= self.now) {
            self.replica.expire_pending(self.now.saturating_sub(PENDING_MS), None);
            self.expire_at = (self.replica.pending_count() > 0).then_some(self.now + PENDING_MS / 4);
        }
        for notice in self.replica.take_notices() {
            self.on_notice(notice);
        }
        if std::mem::take(&mut self.changed) {
            self.greetings.restart(self.now);
            self.act(Action::Changed);
        }
        std::mem::take(&mut self.output)
    }

    /// When to flush again if nothing happens.
    pub fn deadline(&self) -> u64 {
        let timers = [
            self.gossip.deadline(),
            self.pulls.deadline(self.now),
            self.serves.values().map(|serve| serve.expires).min(),
            self.finality_deadline(),
            self.requests.deadline(),
            self.outcomes.inquiry.deadline(),
            self.mail.values().map(|retry| retry.at).min(),
            self.links.values().filter_map(|link| link.hello_at).min(),
            self.pulls.streaming_until(self.now).filter(|_| !self.replica.is_current()),
            self.collection_deadline(),
            self.expire_at,
            self.present.due,
            self.paused.as_ref().map(|(_, at)| *at),
        ];
        timers.into_iter().flatten().fold(self.greetings.due, u64::min)
    }

    /// Settles the replica, and charges the work to the peers whose vertices caused it.
    fn execute(&mut self, node: &dyn NodeView) {
        if self.paused.as_ref().is_some_and(|(_, at)| self.now < *at) {
            return;
        }
        let before = self.replica.work();
        let settled = match self.pulls.streaming_until(self.now) {
            Some(_) if self.paused.is_none() => self.replica.settle_arrivals(),
            _ => self.replica.settle(),
        };
        match (settled, self.paused.take()) {
            (Ok(()), paused) => self.changed |= paused.is_some(),
            (Err(fault), paused) => {
                if paused.is_none() {
                    self.alarm(format!("the object is paused by a fault of this machine: {fault}"));
                }
                // A slow run that keeps failing may take a tenth of the time, as a tab has only one thread.
                let took = node.now().saturating_sub(self.now);
                self.paused = Some((fault.0, self.now + RESUME_MS + 10 * took));
            }
        }
        // A local write or query may have done the peers' work already, but so it did its own.
        let (work, from) = (self.replica.work(), if self.storage.wrote { before } else { self.work });
        (self.work, self.storage.wrote) = (work, false);
        let total: u64 = self.contributors.values().sum();
        // What they displaced and is still to be redone is theirs to pay for too.
        let owing = self.paused.is_none() && !self.replica.is_current();
        for (peer, count) in if owing { self.contributors.clone() } else { std::mem::take(&mut self.contributors) } {
            let share = |amount: u64| (u128::from(amount) * u128::from(count) / u128::from(total)) as u64;
            let cost = Cost {
                fuel: share(work.fuel - from.fuel),
                replay: share(work.undone - from.undone),
                ..Cost::default()
            };
            self.act(Action::Charge(peer, cost));
        }
    }

    /// Verifies and admits a peer's pack. Every path from the network goes through here.
    fn admit(&mut self, peer: Peer, bytes: &[u8], limit: usize, node: &dyn NodeView) -> Result<Arrival, Invalid> {
        let pack = Pack::open(self.replica.id(), bytes, limit)?;
        let size = |item: &drp_core::Signed| {
            item.vertex.size() as u64 + item.signature.as_ref().map_or(0, |_| Cost::SIGNATURE)
        };
        let (bytes, tips) = (pack.vertices().map(size).sum(), pack.tips().collect());
        let epoch = pack.vertices().map(|item| item.vertex.epoch).max().unwrap_or(0);
        let source = u64::from_le_bytes(std::array::from_fn(|index| peer.0[index]));
        let before = self.replica.pending_bytes(source);
        let receipt = self.replica.receive(pack, source, self.now)?;
        if self.replica.pending_bytes(source) > before && !node.may_hold(peer) {
            self.replica.expire_pending(0, Some(source));
        }
        let pending = self.replica.pending_bytes(source).saturating_sub(before) as u64;
        self.act(Action::Charge(peer, Cost { bytes, pending, ..Cost::default() }));
        if pending > 0 {
            self.expire_at.get_or_insert(self.now + PENDING_MS);
        }
        if receipt.admitted > 0 {
            *self.contributors.entry(peer).or_default() += receipt.admitted as u64;
        }
        Ok(Arrival { receipt, tips, epoch })
    }

    fn on_notice(&mut self, notice: Notice) {
        match &notice {
            Notice::Evidence(evidence) => {
                self.alarm(evidence.to_string());
                self.spread(evidence);
                self.store_disputes();
            }
            Notice::ShutOut(count) => self.alarm(format!(
                "{count} of this node's writes may have been shut out, because its key also wrote elsewhere; \
                 `drp resend` makes them again"
            )),
            Notice::PassedOver(Ref { author, seq, hash }) => self.alarm(format!(
                "a snapshot shut out vertex {hash}, because the key {author} wrote its seq {seq} twice"
            )),
            _ => {}
        }
        self.act(Action::Notice(notice));
    }

    fn act(&mut self, action: Action) {
        self.output.actions.push(action);
    }

    fn send(&mut self, peer: Peer, message: Message) {
        self.act(Action::Send(peer, Frame::Object(self.replica.id(), message)));
    }

    fn publish(&mut self, gossip: &Gossip) {
        self.act(Action::Publish(gossip.encode()));
    }

    fn blame(&mut self, peer: Peer, reason: impl ToString) {
        self.act(Action::Blame(peer, reason.to_string()));
        self.abandon_pull(peer);
        self.serves.remove(&peer);
    }

    fn alarm(&mut self, message: String) {
        if !self.alarms.contains(&message) {
            self.alarms.drain(..(self.alarms.len() + 1).saturating_sub(MAX_ALARMS));
            self.alarms.push_back(message.clone());
            self.act(Action::Alarm(message));
        }
    }
}
