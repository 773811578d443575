//! Writers at 60 Hz on virtual time, 40 ± 10 ms apart.
//!
//! Writer 0 is a real object, and its CPU time is what is measured. The others hold no state, since 64 real replicas
//! would take 64 times as long: each signs vertices with exactly the dependencies that its replica would name, and
//! with no pins.

use std::collections::VecDeque;
use std::time::Duration;

use anyhow::{Result, ensure};
use drp_core::pack::{self, MAX_PACK_BYTES};
use drp_core::{Action, Body, Call, Identity, Pack, Ref, Replica};
use drp_protocol::{Input, Peer};
use drp_tests::bench::cpu_time;
use drp_tests::sim::craft;
use drp_tests::{Lab, LabOptions, Rng};

use crate::station::{Origin, Station};

const FRAME_MICROS: u64 = 1_000_000 / 60;
const DELAY_MICROS: (u64, usize) = (30_000, 20_000);

/// The calls of a writer's next vertex, given how many it has written.
pub type Behaviour = fn(&Replica, usize, &mut Rng) -> Result<Vec<Call>>;

/// Something that happened, in virtual milliseconds.
#[derive(Clone, Copy)]
pub enum Event {
    Write {
        at: u64,
        writer: usize,
    },
    /// The next vertex of `from` reached `to`.
    Arrive {
        at: u64,
        from: usize,
        to: usize,
    },
}

/// What a stretch of operations cost writer 0.
#[derive(Clone, Copy, Default)]
pub struct Spent {
    pub writing: Duration,
    pub merging: Duration,
    pub merges: u32,
}

impl Spent {
    pub fn total(self) -> Duration {
        self.writing + self.merging
    }
}

struct Writer {
    identity: Identity,
    next_write: u64,
    /// Its vertices, each with how many of every writer's it follows.
    chain: Vec<(Ref, Vec<u32>)>,
    seen: Vec<u32>,
    /// By sender, when the vertices on their way here arrive. A link keeps its order.
    incoming: Vec<VecDeque<u64>>,
}

pub struct Writers {
    origin: Origin,
    pub station: Station,
    behaviour: Behaviour,
    writers: Vec<Writer>,
    /// By sender, the gossip on its way to writer 0.
    messages: Vec<VecDeque<drp_core::codec::Bytes>>,
    rng: Rng,
    pub events: Option<Vec<Event>>,
}

impl Writers {
    pub fn new(blueprint: &str, count: usize, behaviour: Behaviour, seed: u64) -> Result<Self> {
        let (origin, mut rng) =
            (Origin::new(blueprint, &LabOptions { seed, ..LabOptions::default() })?, Rng::new(seed));
        let writer = |index| Writer {
            identity: Lab::identity(index),
            next_write: origin.genesis.time * 1000 + rng.below(FRAME_MICROS as usize) as u64,
            chain: Vec::new(),
            seen: vec![0; count],
            incoming: vec![VecDeque::new(); count],
        };
        let (writers, station) = ((0..count).map(writer).collect(), Station::new(origin.replica(0)?));
        Ok(Self { origin, station, behaviour, writers, messages: vec![VecDeque::new(); count], rng, events: None })
    }

    /// Goes on until writer 0 has written or received this many more vertices. It handles each one by itself.
    pub fn run(&mut self, operations: usize) -> Result<Spent> {
        let (mut spent, goal) = (Spent::default(), self.station.object.replica().held_count() + operations);
        while self.station.object.replica().held_count() < goal {
            let writes = self.writers.iter().map(|writer| writer.next_write).zip(0..);
            let arrivals =
                self.writers[0].incoming.iter().zip(0..).filter_map(|(link, from)| Some((*link.front()?, from)));
            match (writes.min().unwrap_or_default(), arrivals.min()) {
                ((written, _), Some((at, from))) if at <= written => self.arrive(at, from, &mut spent)?,
                ((at, writer), _) => self.write(at, writer, &mut spent)?,
            }
        }
        Ok(spent)
    }

    fn arrive(&mut self, at: u64, from: usize, spent: &mut Spent) -> Result<()> {
        self.writers[0].incoming[from].pop_front();
        self.writers[0].seen[from] += 1;
        self.events.iter_mut().for_each(|events| events.push(Event::Arrive { at: at / 1000, from, to: 0 }));
        let (peer, bytes) = (Peer([from as u8; 32]), self.messages[from].pop_front().unwrap_or_default());
        self.station.node.now = at / 1000;
        let start = cpu_time();
        self.station.handle(Input::Gossip { peer, bytes, ticket: 0 })?;
        (spent.merging, spent.merges) = (spent.merging + (cpu_time() - start), spent.merges + 1);
        ensure!(self.station.object.replica().pending_count() == 0, "a vertex came before its dependencies");
        Ok(())
    }

    fn write(&mut self, at: u64, index: usize, spent: &mut Spent) -> Result<()> {
        let (writer, now) = (&mut self.writers[index], at / 1000);
        for (from, link) in writer.incoming.iter_mut().enumerate() {
            while link.pop_front_if(|arrival| *arrival <= at).is_some() {
                writer.seen[from] += 1;
                self.events.iter_mut().for_each(|events| events.push(Event::Arrive { at: now, from, to: index }));
            }
        }
        self.events.iter_mut().for_each(|events| events.push(Event::Write { at: now, writer: index }));
        let calls = (self.behaviour)(self.station.object.replica(), writer.chain.len(), &mut self.rng)?;
        let deps = self.heads(index);
        let reference = if index == 0 {
            self.station.node.now = now;
            let start = cpu_time();
            let written = self.station.object.replica_mut().call(calls, now)?.vertex;
            self.station.flush()?;
            spent.writing += cpu_time() - start;
            let replica = self.station.object.replica();
            let real = replica.log(u64::MAX).next_back().map(|entry| entry.vertex.deps.clone());
            ensure!(real == Some(deps), "the model of a writer names other dependencies than a real one");
            written
        } else {
            let Writer { identity, chain, .. } = &self.writers[index];
            let body = Body {
                object: self.station.object.replica().id(),
                author: identity.author(),
                seq: chain.len() as u64 + 1,
                previous: chain.last().map(|(last, _)| last.hash),
                deps,
                time: now,
                epoch: 0,
                grants: Vec::new(),
                action: Action::Calls(calls),
                sent: Vec::new(),
            };
            let signed = [craft::sign(identity, body)];
            self.messages[index].push_back(craft::gossip(&signed));
            signed[0].vertex.reference()
        };
        let writer = &mut self.writers[index];
        writer.chain.push((reference, writer.seen.clone()));
        writer.seen[index] += 1;
        writer.next_write += FRAME_MICROS;
        for (_, other) in self.writers.iter_mut().enumerate().filter(|(other, _)| *other != index) {
            let (link, arrival) =
                (&mut other.incoming[index], at + DELAY_MICROS.0 + self.rng.below(DELAY_MICROS.1) as u64);
            link.push_back(arrival.max(link.back().copied().unwrap_or(0)));
        }
        Ok(())
    }

    /// The other writers' latest vertices that this one has seen, and that nothing it has seen follows.
    fn heads(&self, index: usize) -> Vec<Ref> {
        let seen = &self.writers[index].seen;
        let latest = |author: usize| self.writers[author].chain.get((seen[author] as usize).checked_sub(1)?);
        let mut followed = vec![0; seen.len()];
        for (_, follows) in (0..seen.len()).filter_map(latest) {
            followed.iter_mut().zip(follows).for_each(|(most, count)| *most = *count.max(most));
        }
        let heads = (0..seen.len()).filter(|author| *author != index && seen[*author] > followed[*author]);
        let mut heads: Vec<_> = heads.filter_map(latest).map(|(head, _)| *head).collect();
        heads.sort_unstable();
        heads
    }

    /// Checks writer 0's state against a replica that gets the whole history at once, and so displaces nothing.
    pub fn check(&mut self) -> Result<()> {
        let (replica, mut fresh) = (self.station.object.replica_mut(), self.origin.replica(0)?);
        for items in pack::divide(&replica.select(|_| true)) {
            fresh.receive(Pack::open(replica.id(), &pack::encode(&items), MAX_PACK_BYTES)?, 0, 0)?;
        }
        ensure!(fresh.state_hash()? == replica.state_hash()?, "a replay from scratch gives another state");
        ensure!(replica.log(u64::MAX).all(|entry| entry.outcome.failure.is_none()), "a vertex is void");
        ensure!(replica.work().undone > 0 && fresh.work().undone == 0, "the writers did not overlap");
        Ok(())
    }
}
