//! Queries. One that is quick runs in the object's turn. One that is not starts again on a copy of the state, beside the
//! object's further turns, so it holds up no write for longer than its first try did.

use std::collections::VecDeque;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use drp_core::abi::{Abi, ByteForm, Kind};
use drp_core::codec::Wire;
use drp_core::{Domain, Replica, hex};
use futures::channel::oneshot;
use parking_lot::Mutex;
use serde_json::Value;

use super::slot::After;
use super::{Job, Objects, Slot, Turn};
use crate::view::{Answer, Event};
use crate::{Error, ObjectId};

/// The fuel of a first try. It lasts some 5 to 50 ms.
const QUICK_FUEL: u64 = 20_000_000;
/// The slow queries that run at once on a node.
const MAX_RUNNING: usize = 4;
/// Those that may wait for each object.
const MAX_WAITING: usize = 1024;

#[derive(Debug)]
pub struct Query {
    pub function: String,
    pub args: Vec<Value>,
    pub bytes: ByteForm,
}

/// The number of the object's changes that a query saw, and what it gave.
pub type Answered = (u64, Result<Answer, Error>);

struct Slow {
    slot: Arc<Slot>,
    query: Arc<Query>,
    reply: oneshot::Sender<Answered>,
}

pub(super) struct Queries {
    /// What a query gets, unless the object's own limit is higher.
    fuel: u64,
    slow: Mutex<Line>,
}

/// The objects take turns, so that one with many slow queries does not keep the others waiting.
#[derive(Default)]
struct Line {
    running: usize,
    waiting: VecDeque<(ObjectId, VecDeque<Slow>)>,
}

impl Line {
    fn of(&mut self, object: ObjectId) -> &mut VecDeque<Slow> {
        let index = self.waiting.iter().position(|(id, _)| *id == object).unwrap_or_else(|| {
            self.waiting.push_back((object, VecDeque::new()));
            self.waiting.len() - 1
        });
        &mut self.waiting[index].1
    }

    /// With none left, the worker that asks is dismissed.
    fn next(&mut self) -> Option<Slow> {
        while let Some((object, mut queries)) = self.waiting.pop_front() {
            queries.retain(|slow| !slow.reply.is_canceled());
            if let Some(next) = queries.pop_front() {
                self.waiting.extend((!queries.is_empty()).then_some((object, queries)));
                return Some(next);
            }
        }
        self.running -= 1;
        None
    }
}

impl Queries {
    pub fn new(fuel: u64) -> Self {
        Self { fuel, slow: Mutex::default() }
    }
}

/// Equal graphs give equal states, and the graph's digest is at hand.
pub fn version(replica: &Replica) -> String {
    hex(&Domain::Digest.hash(&(replica.trust().hash, replica.digest()).to_bytes())[..12])
}

impl Query {
    fn args(&self, abi: &Abi) -> Result<Vec<u8>, drp_core::Error> {
        Ok(abi.callable(Kind::Query, &self.function)?.args_from_json(&self.args)?)
    }

    fn value(&self, ran: Result<Vec<u8>, drp_core::Error>, abi: &Abi, fuel: u64) -> Result<Value, Error> {
        let value =
            ran.and_then(|value| Ok(abi.callable(Kind::Query, &self.function)?.output_in(self.bytes, &value)?));
        value.map_err(|error| Error::of_call(error, abi, (Kind::Query, fuel), [self.function.as_str()].into_iter()))
    }

    /// None if it needs more than a first try has.
    fn try_quickly(&self, turn: &mut Turn) -> Result<Option<Answer>, Error> {
        let allowed = turn.objects.queries.fuel;
        let replica = turn.replica()?;
        let fuel = allowed.max(replica.trust().terms.limits.fuel);
        let ran =
            self.args(replica.abi()).and_then(|args| replica.query_within(&self.function, &args, fuel.min(QUICK_FUEL)));
        match ran {
            Err(drp_core::Error::Failed(failure)) if failure.is_out_of_fuel() && fuel > QUICK_FUEL => Ok(None),
            ran => {
                let result = self.value(ran.map(|(value, _)| value), replica.abi(), fuel)?;
                Ok(Some(Answer { result, version: version(replica) }))
            }
        }
    }

    fn run_apart(&self, objects: &Arc<Objects>, slot: &Arc<Slot>) -> Result<Answered, Error> {
        let (mut state, version, changes) = Turn::alone(objects, slot, |turn| {
            let replica = turn.replica()?;
            Ok((replica.freeze()?, version(replica), slot.listeners.changes()))
        })?;
        let fuel = objects.queries.fuel.max(state.limits().fuel);
        let ran = self.args(state.abi()).and_then(|args| state.query(&self.function, &args, fuel)).and_then(|run| {
            if !run.log.is_empty() {
                slot.listeners.emit(Event::Log { text: run.log });
            }
            Ok(run.outcome?.pop().unwrap_or_default())
        });
        Ok((changes, self.value(ran, state.abi(), fuel).map(|result| Answer { result, version })))
    }

    /// A job that is skipped if nobody waits for its result by then.
    pub fn job(self: Arc<Self>) -> (Job, oneshot::Receiver<Answered>) {
        let (reply, replied) = oneshot::channel();
        let job = move |turn: &mut Turn| -> After {
            let tried = if reply.is_canceled() { Err(Error::stopping()) } else { self.try_quickly(turn) };
            let (objects, slot, changes) = (turn.objects.clone(), turn.slot.clone(), turn.slot.listeners.changes());
            Box::new(move |stored| match tried.and_then(|answer| stored.map(|()| answer)).transpose() {
                Some(answer) => drop(reply.send((changes, answer))),
                None => objects.queue_slow(Slow { slot, query: self, reply }),
            })
        };
        (Job::Run(Box::new(job)), replied)
    }
}

impl Objects {
    pub fn slow_queries(&self) -> u64 {
        let line = self.queries.slow.lock();
        (line.running + line.waiting.iter().map(|(_, queries)| queries.len()).sum::<usize>()) as u64
    }

    fn queue_slow(self: Arc<Self>, slow: Slow) {
        let mut line = self.queries.slow.lock();
        let waiting = line.of(slow.slot.id);
        if waiting.len() >= MAX_WAITING {
            let busy = Error::Unavailable(format!("{MAX_WAITING} slow queries are waiting for the object; try later"));
            return drop(slow.reply.send((slow.slot.listeners.changes(), Err(busy))));
        }
        waiting.push_back(slow);
        if line.running < MAX_RUNNING {
            line.running += 1;
            let objects = self.clone();
            self.system.spawn(Box::new(move || objects.run_slow()));
        }
    }

    fn run_slow(self: &Arc<Self>) {
        let next = || self.queries.slow.lock().next();
        while let Some(Slow { slot, query, reply }) = next() {
            let ran = catch_unwind(AssertUnwindSafe(|| query.run_apart(self, &slot)));
            let ran = ran.unwrap_or_else(|_| Err(Error::cut_short()));
            drop(reply.send(ran.unwrap_or_else(|error| (slot.listeners.changes(), Err(error)))));
        }
    }
}
