//! Queries. One that is quick runs in the object's turn. One that is not starts again on a copy of the state, beside the
//! object's further turns, so it holds up no write for longer than its first try did.

use std::collections::VecDeque;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use drp_core::abi::{Abi, ByteForm, Kind};
use drp_core::{Format, Frozen, Queried, Replica, Version};
use futures::channel::oneshot;
use parking_lot::Mutex;
use serde_json::Value;

use super::{Objects, Slot, Turn};
use crate::view::{Answer, Event};
use crate::{Error, Limits, ObjectId};

/// The fuel of a first try. It lasts some 5 to 50 ms.
pub(super) const QUICK_FUEL: u64 = 20_000_000;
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

type Work = Box<dyn FnOnce(&Arc<Objects>) + Send>;

struct Slow {
    is_wanted: Box<dyn Fn() -> bool + Send>,
    run: Work,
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
            queries.retain(|slow| (slow.is_wanted)());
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

    pub fn fuel(&self, limits: Limits) -> u64 {
        self.fuel.max(limits.fuel)
    }
}

/// An object in format 1 names its present state as it always has.
fn name(version: Version, format: Format, at: Option<Version>) -> String {
    if format == Format::One && at.is_none() { version.short() } else { version }.to_string()
}

impl Query {
    pub fn new(function: &str, args: Vec<Value>) -> Self {
        Self { function: function.into(), args, bytes: ByteForm::Numbers }
    }

    fn args(&self, abi: &Abi) -> Result<Vec<u8>, drp_core::Error> {
        Ok(abi.callable(Kind::Query, &self.function)?.args_from_json(&self.args)?)
    }

    pub(super) fn value(&self, ran: Result<Vec<u8>, drp_core::Error>, abi: &Abi, fuel: u64) -> Result<Value, Error> {
        let value =
            ran.and_then(|value| Ok(abi.callable(Kind::Query, &self.function)?.output_in(self.bytes, &value)?));
        value.map_err(|error| Error::of_call(error, abi, (Kind::Query, fuel), [self.function.as_str()].into_iter()))
    }

    /// Has `run` run it with the fuel of a first try. None if it needs more.
    pub(super) fn try_quickly<T>(
        &self,
        replica: &mut Replica,
        fuel: u64,
        run: impl FnOnce(&mut Replica, (&str, &[u8]), u64) -> Result<T, drp_core::Error>,
    ) -> Option<Result<T, drp_core::Error>> {
        match self.args(replica.abi()).and_then(|args| run(replica, (&self.function, &args), fuel.min(QUICK_FUEL))) {
            Err(drp_core::Error::Failed(failure)) if failure.is_out_of_fuel() && fuel > QUICK_FUEL => None,
            ran => Some(ran),
        }
    }

    pub(super) fn run_on(
        &self,
        state: &mut Frozen,
        slot: &Slot,
        fuel: u64,
        noted: bool,
    ) -> Result<Queried, drp_core::Error> {
        let mut queried = state.query((&self.function, &self.args(state.abi())?), fuel, noted)?;
        if !queried.log.is_empty() {
            slot.listeners.emit(Event::Log { text: std::mem::take(&mut queried.log) });
        }
        Ok(queried)
    }

    /// None if that would hold the turn up.
    fn answer_in(&self, turn: &mut Turn, at: Option<Version>) -> Result<Option<Answer>, Error> {
        let objects = turn.objects.clone();
        let replica = turn.replica()?;
        let (fuel, present) = (objects.queries.fuel(replica.trust().terms.limits), replica.version());
        let Some(version) = at.map_or(Ok(Some(present)), |at| replica.is_near(at))? else { return Ok(None) };
        let ran = self.try_quickly(replica, fuel, |replica, call, fuel| match version == present {
            true => replica.query_within(call.0, call.1, fuel).map(|(value, _)| value),
            false => replica.query_at(version, call, fuel),
        });
        let result = ran.map(|ran| self.value(ran, replica.abi(), fuel)).transpose()?;
        let format = replica.trust().terms.format;
        Ok(result.map(|result| Answer { result, version: name(version, format, at) }))
    }
}

impl Objects {
    /// Runs a query on the present state, or `at` an earlier version.
    pub async fn query(self: &Arc<Self>, slot: &Arc<Slot>, query: Query, at: Option<Version>) -> Result<Answer, Error> {
        let query = Arc::new(query);
        let quick = query.clone();
        if let Some(answer) = self.run(slot, move |turn| quick.answer_in(turn, at)).await? {
            return Ok(answer);
        }
        self.run_apart(slot, move |objects, slot| {
            let (mut state, version) = objects.freeze(slot, at)?;
            let fuel = objects.queries.fuel(state.limits());
            let ran = query.run_on(&mut state, slot, fuel, false).and_then(|ran| state.value(ran.outcome?));
            Ok(Answer { result: query.value(ran, state.abi(), fuel)?, version: name(version, state.format(), at) })
        })
        .await
    }

    /// Runs long work beside the object's turns, in the line of its slow queries.
    pub async fn run_apart<T: Send + 'static>(
        self: &Arc<Self>,
        slot: &Arc<Slot>,
        work: impl FnOnce(&Arc<Self>, &Arc<Slot>) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        let ((reply, replied), waiting) = (oneshot::channel(), Arc::new(()));
        let wanted = Arc::downgrade(&waiting);
        self.queue_slow(slot.clone(), move || wanted.strong_count() > 0, work, move |done| drop(reply.send(done)));
        replied.await.map_err(|_| Error::cut_short())?
    }

    pub fn slow_queries(&self) -> u64 {
        let line = self.queries.slow.lock();
        (line.running + line.waiting.iter().map(|(_, queries)| queries.len()).sum::<usize>()) as u64
    }

    /// `work` is dropped unless it `is_wanted` when its time comes.
    pub(super) fn queue_slow<T>(
        self: &Arc<Self>,
        slot: Arc<Slot>,
        is_wanted: impl Fn() -> bool + Send + 'static,
        work: impl FnOnce(&Arc<Self>, &Arc<Slot>) -> Result<T, Error> + Send + 'static,
        done: impl FnOnce(Result<T, Error>) + Send + 'static,
    ) {
        let mut line = self.queries.slow.lock();
        let waiting = line.of(slot.id);
        if waiting.len() >= MAX_WAITING {
            drop(line);
            return done(Err(Error::Unavailable(format!(
                "{MAX_WAITING} slow queries are waiting for the object; try later"
            ))));
        }
        let run = move |objects: &Arc<Self>| {
            done(catch_unwind(AssertUnwindSafe(|| work(objects, &slot))).unwrap_or_else(|_| Err(Error::cut_short())));
        };
        waiting.push_back(Slow { is_wanted: Box::new(is_wanted), run: Box::new(run) });
        if line.running < MAX_RUNNING {
            line.running += 1;
            let objects = self.clone();
            self.system.spawn(Box::new(move || {
                std::iter::from_fn(|| objects.queries.slow.lock().next()).for_each(|slow| (slow.run)(&objects));
            }));
        }
    }
}
