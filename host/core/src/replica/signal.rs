//! Immediate signals: one write that makes vertices in several objects, all or none.

use std::collections::{BTreeMap, VecDeque};

use super::{Error, Pinning, Replica, Written};
use crate::graph::Slot;
use crate::limits::{MAX_DEPS, MAX_SIGNAL_DEPTH, MAX_SIGNALS};
use crate::program::{Failure, FailureKind, Signal};
use crate::state::Mark;
use crate::{Action, Call, History, ObjectId, Origin, Sent, fuel, machine};

/// The objects that a node holds.
pub trait Objects {
    /// Nothing else may touch a replica from when it is first returned until [`transact`] ends.
    fn replica(&mut self, object: ObjectId) -> Option<&mut Replica>;
}

impl Objects for BTreeMap<ObjectId, Replica> {
    fn replica(&mut self, object: ObjectId) -> Option<&mut Replica> {
        self.get_mut(&object)
    }
}

/// A replica as it was before the transaction.
struct Savepoint {
    vertices: Slot,
    mark: Mark,
    unsealed: (Slot, usize),
    notices: usize,
    floor: usize,
    urgent: bool,
    history: History,
}

impl Replica {
    fn savepoint(&mut self) -> Result<Savepoint, Error> {
        self.seal_if_long();
        if self.may_write(self.author()) {
            self.rejoin_aside();
        }
        self.settle()?;
        let (vertices, mark) = (self.graph.len(), self.machine.state.mark());
        let (unsealed, notices) = (self.unsealed, self.notices.len());
        Ok(Savepoint {
            vertices,
            mark,
            unsealed,
            notices,
            floor: self.floor,
            urgent: self.urgent,
            history: self.history.clone(),
        })
    }

    fn roll_back(&mut self, to: &Savepoint) {
        self.machine.state.roll_back(to.mark);
        self.order.truncate(to.vertices);
        while self.graph.len() > to.vertices {
            self.graph.pop();
            self.effects.pop();
        }
        (self.done, self.unsealed, self.floor, self.urgent) = (to.vertices as usize, to.unsealed, to.floor, to.urgent);
        self.history.clone_from(&to.history);
        self.touched.clear();
        self.notices.truncate(to.notices);
    }
}

struct Transaction<'a> {
    objects: &'a mut dyn Objects,
    savepoints: BTreeMap<ObjectId, Savepoint>,
    /// The signals to deliver, each with its depth.
    queue: VecDeque<(ObjectId, Action, usize)>,
    signals: usize,
    now: u64,
}

/// Runs updates on `object`, and every immediate signal that follows from them, in the order sent. If any fails, no
/// object changes. The caller stores what the objects then hand out in one transaction.
///
/// The whole chain may use as much fuel as one vertex of `object`.
pub fn transact(objects: &mut dyn Objects, object: ObjectId, calls: Vec<Call>, now: u64) -> Result<Written, Error> {
    transact_with(objects, object, (calls, Pinning::Now), now)
}

/// The same for calls that may have their pins.
pub fn transact_with(
    objects: &mut dyn Objects,
    object: ObjectId,
    calls: (Vec<Call>, Pinning),
    now: u64,
) -> Result<Written, Error> {
    let mut transaction = Transaction { objects, savepoints: BTreeMap::new(), queue: VecDeque::new(), signals: 0, now };
    let written = transaction.run(object, calls);
    for (object, savepoint) in &transaction.savepoints {
        match transaction.objects.replica(*object) {
            Some(replica) if written.is_ok() => replica.report(),
            Some(replica) => replica.roll_back(savepoint),
            None => {}
        }
    }
    written
}

/// Says which signal a failure came from.
fn in_signal(target: &dyn std::fmt::Display, function: &str, error: Error) -> Error {
    let Error::Failed(failure) = error else { return error };
    Failure { reason: format!("the signal {function:?} to {target} failed: {failure}"), ..failure }.into()
}

impl Transaction<'_> {
    fn replica(&mut self, object: ObjectId) -> Result<&mut Replica, Error> {
        let absent = || Failure::new(FailureKind::Refused, "this node does not hold that object");
        let replica = self.objects.replica(object).ok_or_else(absent)?;
        if let std::collections::btree_map::Entry::Vacant(first) = self.savepoints.entry(object) {
            first.insert(replica.savepoint()?);
        }
        Ok(replica)
    }

    fn run(&mut self, object: ObjectId, (calls, pinning): (Vec<Call>, Pinning)) -> Result<Written, Error> {
        let mut fuel = self.replica(object)?.trust.terms.limits.fuel;
        let written = self.write(object, (Action::Calls(calls), pinning), 0)?;
        fuel::charge(&mut fuel, written.fuel)?;
        while let Some((target, action, depth)) = self.queue.pop_front() {
            let function = action.calls().first().map(|call| call.function.clone()).unwrap_or_default();
            let signalled =
                self.write(target, (action, Pinning::Now), depth).and_then(|it| Ok(fuel::charge(&mut fuel, it.fuel)?));
            signalled.map_err(|error| in_signal(&target, &function, error))?;
        }
        Ok(written)
    }

    fn write(
        &mut self,
        object: ObjectId,
        (action, pinning): (Action, Pinning),
        depth: usize,
    ) -> Result<Written, Error> {
        fuel::within(depth, MAX_SIGNAL_DEPTH, "the depth of a chain of signals")?;
        let now = self.now;
        let mut draft = self.replica(object)?.draft(action, pinning, now)?;
        let signals = std::mem::take(&mut draft.applied.output.sent);
        self.signals += signals.len();
        fuel::within(self.signals, MAX_SIGNALS, "the number of immediate signals")?;
        let address = |signal: &Signal| {
            self.address(signal).map_err(|error| in_signal(&signal.target.escape_debug(), &signal.function, error))
        };
        let (sent, calls): (Vec<Sent>, Vec<Call>) = signals.iter().map(address).collect::<Result<_, _>>()?;
        let targets: Vec<ObjectId> = sent.iter().map(|sent| sent.object).collect();
        let replica = self.replica(object)?;
        let written = replica.commit(draft, sent)?;
        let vertex = replica.graph.vertex(replica.graph.len() - 1);
        let deps = vertex.previous_ref().into_iter().chain(vertex.deps.iter().copied()).collect();
        let origin = Origin { object, blueprint: replica.program().id(), vertex: written.vertex, deps };
        for (target, call) in targets.into_iter().zip(calls) {
            self.queue.push_back((target, Action::Signal(Box::new((call, origin.clone()))), depth + 1));
        }
        Ok(written)
    }

    fn address(&mut self, signal: &Signal) -> Result<(Sent, Call), Error> {
        let object = signal.target.parse().map_err(|_| Failure::new(FailureKind::Refused, "that is no object id"))?;
        let target = self.replica(object)?;
        let call = machine::receiver(&**target.program(), &signal.function, &signal.args, false)?;
        Ok((Sent { object, heads: target.graph.heads().rev().take(MAX_DEPS).collect() }, call))
    }
}
