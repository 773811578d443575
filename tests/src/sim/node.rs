//! What a node does around its objects: storing, sleeping, fetching, banning and crashing.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use drp_core::codec::{Bytes, Wire};
use drp_core::program::Program;
use drp_core::{BlueprintId, Genesis, Identity, Lookup, ObjectId, Replica};
use drp_protocol::{
    Action, Allowance, BAN_MS, Blob, Budgets, Config, Dormant, Fetch, Frame, Input, MemoryShelf, Message, Object,
    Output, Peer, Record, RequestError, Route, ShelfError, Status, Surroundings, Verdict, Write,
};

use super::hostile::Hostile;
use super::network::{node_of, peer};
use super::{Event, Sim, Traffic};
use crate::Lab;

/// The subscribers that one piece of mail goes to.
const CARRIERS: usize = 2;
/// An object that asks for more flushes than this in one instant is spinning.
const MAX_SPINS: u32 = 20;

enum Life {
    Awake(Box<Object>),
    Asleep(Dormant),
    Closed,
}

struct Slot {
    life: Life,
    genesis: Genesis,
    shelf: MemoryShelf,
    /// What a crash leaves for certain, and the transactions since.
    disk: MemoryShelf,
    unsynced: Vec<Vec<Write>>,
    subscribers: BTreeSet<Peer>,
    due: u64,
    spins: u32,
}

struct Around<'a> {
    now: u64,
    shelf: &'a MemoryShelf,
    subscribers: &'a BTreeSet<Peer>,
    blueprints: &'a BTreeSet<BlueprintId>,
    library: &'a BTreeMap<BlueprintId, (Bytes, Arc<dyn Program>)>,
    budgets: &'a Budgets,
}

impl Surroundings for Around<'_> {
    fn now(&self) -> u64 {
        self.now
    }
    fn read(&self, record: Record) -> Result<Option<Bytes>, ShelfError> {
        Ok(self.shelf.get(record))
    }
    fn blueprint(&self, blueprint: BlueprintId) -> Lookup {
        self.blueprints.get(&blueprint).map_or(Lookup::Missing, |id| Lookup::Ready(self.library[id].1.clone()))
    }
    fn peers(&self) -> Vec<Peer> {
        self.subscribers.iter().copied().collect()
    }
    fn may_hold(&self, peer: Peer) -> bool {
        self.budgets.may_hold(peer, self.now)
    }
}

/// One simulated node.
pub struct Node {
    pub identity: Identity,
    pub peer: Peer,
    /// For the objects that it opens from now on.
    pub config: Config,
    pub budgets: Budgets,
    /// The chance in a hundred that an idle object is put to sleep after a flush.
    pub drowsiness: usize,
    /// The node dies in the first flush that this accepts, just before or just after storing it, and starts again.
    pub doom: Option<fn(&Output) -> bool>,
    pub traffic: Traffic,
    pub alarms: Vec<String>,
    /// Whom it has banned, and why.
    pub blamed: Vec<(usize, String)>,
    /// The messages that it dropped because their senders were over budget.
    pub throttled: u64,
    /// How often it has read an object back.
    pub loads: u64,
    pub(super) up: bool,
    /// Its side of a partition, for messages and for connections.
    pub(super) side: (bool, bool),
    pub(super) dials: BTreeSet<usize>,
    pub(super) blueprints: BTreeSet<BlueprintId>,
    pub(super) seen: BTreeMap<(ObjectId, [u8; 32]), u64>,
    /// The gossip that waits for a verdict.
    pub(super) tickets: BTreeMap<u64, (ObjectId, usize, Bytes)>,
    pub(super) answers: BTreeMap<u64, Result<u64, RequestError>>,
    pub(super) hostile: Option<Hostile>,
    slots: BTreeMap<ObjectId, Slot>,
    pub(super) joining: BTreeMap<ObjectId, Option<Genesis>>,
    pub(super) fetches: BTreeMap<Blob, Fetch>,
}

impl Node {
    pub(super) fn new(index: usize) -> Self {
        Self {
            identity: Lab::identity(index),
            peer: peer(index, 0),
            config: Config::default(),
            budgets: Budgets::new(Allowance::default()),
            drowsiness: 0,
            doom: None,
            traffic: Traffic::default(),
            alarms: Vec::new(),
            blamed: Vec::new(),
            throttled: 0,
            loads: 0,
            up: true,
            side: (false, false),
            dials: BTreeSet::new(),
            blueprints: BTreeSet::new(),
            seen: BTreeMap::new(),
            tickets: BTreeMap::new(),
            answers: BTreeMap::new(),
            hostile: None,
            slots: BTreeMap::new(),
            joining: BTreeMap::new(),
            fetches: BTreeMap::new(),
        }
    }

    pub fn is_up(&self) -> bool {
        self.up
    }

    pub fn is_honest(&self) -> bool {
        self.hostile.is_none()
    }

    pub fn serves(&self, id: ObjectId) -> bool {
        self.up && self.slots.contains_key(&id)
    }

    pub(super) fn is_joining(&self, id: ObjectId) -> bool {
        self.up && self.joining.contains_key(&id)
    }

    /// How a sync or snapshot request has ended.
    pub fn answer(&self, request: u64) -> Option<Result<u64, RequestError>> {
        self.answers.get(&request).copied()
    }

    pub fn is_asleep(&self, id: ObjectId) -> bool {
        matches!(self.slots[&id].life, Life::Asleep(_))
    }

    /// The object's records, durable or not.
    pub fn shelf(&self, id: ObjectId) -> &MemoryShelf {
        &self.slots[&id].shelf
    }

    /// What it would tell a peer.
    pub fn status(&self, id: ObjectId) -> Option<Status> {
        match &self.slots.get(&id)?.life {
            Life::Awake(object) => Some(object.status()),
            Life::Asleep(dormant) => Some(dormant.status()),
            Life::Closed => None,
        }
    }

    pub(super) fn describe(&self, id: ObjectId) -> String {
        let Some(Life::Awake(object)) = self.slots.get(&id).map(|slot| &slot.life) else {
            return format!("not loaded, at epoch {:?}", self.status(id).map(|status| status.epoch));
        };
        let (replica, alarm) = (object.replica(), self.alarms.last());
        let (epoch, held, pending) = (replica.trust().epoch, replica.held_count(), replica.pending_count());
        format!("epoch {epoch}, {held} held, {pending} pending, last alarm {alarm:?}")
    }

    pub(super) fn objects(&self) -> Vec<ObjectId> {
        self.slots.keys().copied().filter(|_| self.up).collect()
    }

    pub(super) fn subscribers(&self, id: ObjectId) -> Vec<usize> {
        self.slots.get(&id).into_iter().flat_map(|slot| &slot.subscribers).copied().map(node_of).collect()
    }

    /// True if that is news.
    pub(super) fn set_subscriber(&mut self, id: ObjectId, peer: Peer, subscribes: bool) -> bool {
        let subscribers = &mut self.slot(id).subscribers;
        if subscribes { subscribers.insert(peer) } else { subscribers.remove(&peer) }
    }

    fn slot(&mut self, id: ObjectId) -> &mut Slot {
        self.slots.get_mut(&id).expect("the node holds the object")
    }
}

impl Sim {
    pub(super) fn open(&mut self, index: usize, genesis: Genesis) {
        let (node, id) = (&mut self.nodes[index], genesis.id());
        let program = self.library[&genesis.blueprint].1.clone();
        let replica = Replica::new(genesis.clone(), node.identity.clone(), program).expect("the genesis is valid");
        let life = Life::Awake(Box::new(Object::create(replica, node.config, self.rng.next_u64(), self.now)));
        let (shelf, disk, unsynced, subscribers) = Default::default();
        node.slots.insert(id, Slot { life, genesis, shelf, disk, unsynced, subscribers, due: u64::MAX, spins: 0 });
        let doom = node.doom.take();
        self.flush(index, id);
        self.nodes[index].doom = doom;
        self.refresh_node(index);
    }

    /// Runs something on an object, loading it if need be. A flush follows in a moment.
    pub fn with<T>(&mut self, index: usize, id: ObjectId, run: impl FnOnce(&mut Object, &dyn Surroundings) -> T) -> T {
        let soon = self.now + self.rng.below(3) as u64;
        self.flush_by(index, id, soon);
        self.awake(index, id, run)
    }

    fn awake<T>(&mut self, index: usize, id: ObjectId, run: impl FnOnce(&mut Object, &dyn Surroundings) -> T) -> T {
        let Node { up, slots, blueprints, budgets, identity, config, loads, .. } = &mut self.nodes[index];
        assert!(*up, "node {index} is down");
        let Slot { life, shelf, subscribers, .. } = slots.get_mut(&id).expect("the node holds the object");
        let around = Around { now: self.now, shelf, subscribers, blueprints, library: &self.library, budgets };
        if !matches!(life, Life::Awake(_)) {
            let loaded = Object::load(identity.clone(), *config, self.rng.next_u64(), &around);
            *life = Life::Awake(Box::new(loaded.unwrap_or_else(|error| panic!("node {index} cannot load: {error}"))));
            *loads += 1;
        }
        let Life::Awake(object) = life else { unreachable!("it has just been loaded") };
        run(object, &around)
    }

    pub fn input(&mut self, node: usize, id: ObjectId, input: Input) {
        if !self.nodes[node].serves(id) {
            return;
        }
        if let Life::Asleep(dormant) = &self.nodes[node].slots[&id].life {
            let dealt_with = match &input {
                Input::Joined(peer) => Some(Some((*peer, dormant.hello()))),
                Input::Message(peer, message) => dormant.handle(message).map(|answer| answer.map(|it| (*peer, it))),
                Input::Left(_) | Input::Blueprint => Some(None),
                _ => None,
            };
            if let Some(answer) = dealt_with {
                return answer
                    .into_iter()
                    .for_each(|(peer, it)| self.send(node, node_of(peer), &Frame::Object(id, it)));
            }
        }
        self.with(node, id, |object, around| object.handle(input, around));
    }

    fn flush_by(&mut self, node: usize, id: ObjectId, at: u64) {
        let (slot, at) = (self.nodes[node].slot(id), at.max(self.now));
        if at < slot.due {
            slot.due = at;
            self.schedule(at, Event::Flush(node, id));
        }
    }

    pub(super) fn on_timer(&mut self, node: usize, id: ObjectId) {
        let Slot { life, subscribers, due, .. } = self.nodes[node].slot(id);
        if *due != self.now {
            return;
        }
        if let Life::Asleep(dormant) = life {
            let peers = dormant.poll(|| subscribers.iter().copied().collect(), self.now);
            let (hello, deadline) = (Frame::Object(id, dormant.hello()), dormant.deadline());
            *due = u64::MAX;
            peers.into_iter().for_each(|peer| self.send(node, node_of(peer), &hello));
            return self.flush_by(node, id, deadline);
        }
        if self.flush(node, id) && self.rng.chance(self.nodes[node].drowsiness) {
            self.sleep(node, id);
        }
    }

    fn sleep(&mut self, node: usize, id: ObjectId) {
        let idle = |object: &mut Object, _: &dyn Surroundings| object.dormant().map(|_| object.save()).is_some();
        if self.awake(node, id, idle)
            && self.flush(node, id)
            && let Some(dormant) = self.awake(node, id, |object, _| object.dormant())
        {
            assert!(self.nodes[node].tickets.values().all(|ticket| ticket.0 != id), "gossip got no verdict");
            self.nodes[node].slot(id).life = Life::Asleep(dormant);
        }
    }

    /// False if the node died in it.
    pub(super) fn flush(&mut self, index: usize, id: ObjectId) -> bool {
        let (output, deadline) = self.awake(index, id, |object, around| (object.flush(around), object.deadline()));
        let node = &mut self.nodes[index];
        let (dies, honest) = (node.doom.take_if(|doom| doom(&output)).is_some(), node.is_honest());
        let slot = node.slot(id);
        slot.shelf.apply(output.writes.iter().cloned());
        slot.unsynced.extend(Some(output.writes).filter(|writes| !writes.is_empty()));
        if dies {
            self.restart(index, 100);
            return false;
        }
        if output.durable {
            slot.disk.apply(slot.unsynced.drain(..).flatten());
        }
        (slot.due, slot.spins) = (u64::MAX, if deadline <= self.now { slot.spins + 1 } else { 0 });
        assert!(slot.spins < MAX_SPINS, "node {index} asks to be flushed without end");
        if let Life::Awake(object) = &slot.life
            && honest
            && output.actions.iter().any(|action| matches!(action, Action::Final(_)))
        {
            self.referee.on_final(index, object.replica().chain());
        }
        self.flush_by(index, id, deadline);
        for action in output.actions {
            if let Some(action) = self.tamper(index, id, action) {
                self.perform(index, id, action);
            }
        }
        true
    }

    fn perform(&mut self, node: usize, id: ObjectId, action: Action) {
        match action {
            Action::Publish(bytes) => {
                if self.nodes[node].is_honest() {
                    self.witness(node, id, &bytes);
                }
                self.publish(node, id, &bytes);
            }
            Action::Send(peer, frame) if self.nodes[node_of(peer)].peer == peer => {
                self.send(node, node_of(peer), &frame)
            }
            Action::Mail { target, route, message } => self.carry(node, target, route, message),
            Action::Verdict(ticket, verdict) => {
                let (_, source, bytes) = self.nodes[node].tickets.remove(&ticket).expect("a ticket has one verdict");
                match verdict {
                    Verdict::Accept => self.forward(node, id, source, &bytes),
                    Verdict::Reject => assert!(!self.nodes[source].is_honest(), "honest {source}'s gossip is rejected"),
                    Verdict::Ignore => {}
                }
            }
            Action::Charge(peer, cost) => self.nodes[node].budgets.charge(peer, cost, self.now),
            Action::Blame(peer, reason) => self.blame(node, peer, reason),
            Action::NeedBlueprint(blueprint) => self.fetch(node, Blob::Blueprint(blueprint)),
            Action::Answer(request, result) => _ = self.nodes[node].answers.insert(request, result),
            Action::Alarm(alarm) => self.nodes[node].alarms.push(alarm),
            _ => {}
        }
    }

    fn carry(&mut self, node: usize, target: ObjectId, route: Route, message: Message) {
        let here = self.nodes[node].serves(target);
        let mut carriers = match route {
            Route::Back(peer) => peer.into_iter().map(node_of).collect(),
            Route::Nearest if here => Vec::new(),
            _ => self.neighbours(node).into_iter().filter(|other| self.nodes[*other].serves(target)).collect(),
        };
        self.rng.shuffle(&mut carriers);
        let frame = Frame::Object(target, message.clone());
        carriers.into_iter().take(CARRIERS).for_each(|to| self.send(node, to, &frame));
        if !matches!(route, Route::Back(Some(_))) {
            self.input(node, target, Input::Mail(message));
        }
    }

    pub(super) fn blame(&mut self, node: usize, peer: Peer, reason: String) {
        let culprit = node_of(peer);
        assert!(!self.nodes[culprit].is_honest(), "node {node} blames honest node {culprit}: {reason}");
        if self.nodes[node].is_honest() {
            self.nodes[node].blamed.push((culprit, reason));
            self.nodes[node].budgets.ban(peer, self.now);
            self.refresh(node, culprit);
            self.schedule(self.now + BAN_MS, Event::Redial(node, culprit));
        }
    }

    pub(super) fn on_frame(&mut self, node: usize, peer: Peer, frame: Frame) {
        match frame {
            Frame::Object(id, message) if self.nodes[node].serves(id) => {
                if let Some(message) = self.intercept(node, node_of(peer), id, message) {
                    self.input(node, id, Input::Message(peer, message));
                }
            }
            Frame::Object(id, message) if message.is_request() => {
                self.send(node, node_of(peer), &Frame::Object(id, Message::Absent));
            }
            Frame::Object(..) => {}
            Frame::Get { blob, offset } => {
                let bytes = match blob {
                    Blob::Genesis(id) => self.nodes[node].slots.get(&id).map(|slot| slot.genesis.to_bytes().into()),
                    Blob::Blueprint(id) => self.nodes[node].blueprints.get(&id).map(|id| self.library[id].0.clone()),
                };
                let part = bytes.and_then(|bytes: Bytes| blob.part(&bytes, offset));
                if let Some(part) = part.and_then(|part| self.tamper_with_part(node, part)) {
                    self.send(node, node_of(peer), &part);
                }
            }
            Frame::Part { blob, total, offset, data } => {
                let fetch = self.nodes[node].fetches.get_mut(&blob);
                let steps = fetch.map(|fetch| fetch.receive(peer, total, offset, &data, self.now));
                self.take_steps(node, blob, steps.unwrap_or_default());
            }
        }
    }

    /// Kills a node. Of the transactions that were not durable, a random number of the first survive.
    pub fn crash(&mut self, index: usize) {
        let node = &mut self.nodes[index];
        for slot in node.slots.values_mut() {
            let kept = self.rng.below(slot.unsynced.len() + 1);
            slot.disk.apply(slot.unsynced.drain(..).take(kept).flatten());
            (slot.shelf, slot.life, slot.due) = (slot.disk.clone(), Life::Closed, u64::MAX);
            slot.subscribers.clear();
        }
        (node.up, node.seen, node.tickets, node.fetches) = Default::default();
        self.refresh_node(index);
    }

    /// Starts a node that is down.
    pub fn start(&mut self, node: usize) {
        if !std::mem::replace(&mut self.nodes[node].up, true) {
            self.nodes[node].objects().into_iter().for_each(|id| self.with(node, id, |_, _| ()));
            self.nodes[node].joining.clone().into_keys().for_each(|id| self.join(node, id));
            self.refresh_node(node);
        }
    }

    /// Kills a node, and starts it again after `ms`.
    pub fn restart(&mut self, node: usize, ms: u64) {
        self.crash(node);
        self.schedule(self.now + ms, Event::Start(node));
    }
}
