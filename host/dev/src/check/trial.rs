//! Plays one history on replicas in memory, and notes what goes wrong.

use std::collections::BTreeMap;
use std::sync::Arc;

use drp_core::abi::{Abi, Function, Kind, Type};
use drp_core::pack::{self, MAX_PACK_BYTES};
use drp_core::program::{FailureKind, Program};
use drp_core::{AccessMode, Action, Call, Error, Genesis, ObjectId, Objects, Origin, Pack, Ref, Replica};
use drp_core::{StateHash, Vertex, VertexHash, transact};
use serde_json::Value;

use super::names::{MAX_REPLICAS, Names, letter};
use super::probe::Probe;
use super::report::{FindingKind, Problem, Tallies};
use super::scenario::{Access, Act, Scenario, Step};
use super::{CheckError, laws, orders};
use crate::{Lab, LabError, LabOptions};

/// What came of a trial.
pub struct Verdict {
    /// At most one of each kind and subject.
    pub problems: Vec<Problem>,
    pub tallies: Tallies,
    pub fuel: u64,
}

/// A vertex that a step made, with a signature of its own so that it can travel alone.
pub struct Parcel {
    pub vertex: Arc<Vertex>,
    pack: Pack,
    step: usize,
}

pub struct Trial {
    probe: Arc<Probe>,
    /// Its steps are those that were played so far.
    pub scenario: Scenario,
    genesis: Genesis,
    pub names: Names,
    /// Replicas join when a step first names them. It has none if `create` failed.
    pub lab: Lab,
    pub written: Vec<Parcel>,
    /// Those that have not been broken yet.
    invariants: Vec<String>,
    pub problems: Vec<Problem>,
}

impl Trial {
    /// Creates the object and plays the scenario's steps.
    pub fn play(program: &Arc<dyn Program>, scenario: &Scenario) -> Result<Self, CheckError> {
        scenario.invariants.iter().try_for_each(|name| check_invariant(program.abi(), name))?;
        let probe = Arc::new(Probe::new(program.clone()));
        let options = LabOptions {
            replicas: 0,
            access: if scenario.access == Access::Open { AccessMode::Open } else { AccessMode::Members },
            keepers: if scenario.keeper { vec![0] } else { Vec::new() },
            seed: scenario.seed.into(),
            ..LabOptions::default()
        };
        let args = Names::new(None).resolve_all(&scenario.args);
        let genesis = Lab::genesis(&*probe, &args, &options).map_err(|error| CheckError::Create(error.to_string()))?;
        let mut trial = Self {
            scenario: Scenario { steps: Vec::new(), ..scenario.clone() },
            names: Names::new(Some(genesis.id())),
            lab: Lab::new(probe.clone(), &args, &options)?,
            written: Vec::new(),
            invariants: scenario.invariants.clone(),
            problems: Vec::new(),
            probe,
            genesis,
        };
        let created = trial.replica(0).map(|replica| trial.lab.replicas.push(replica));
        if program.abi().function(Kind::Create, "create").is_some() {
            trial.count(Kind::Create, "create", &created);
        }
        if trial.judge("create", created, "`create`")?.is_some() {
            trial.inspect(0)?;
            scenario.steps.iter().try_for_each(|step| trial.step(step).map(drop))?;
        }
        Ok(trial)
    }

    pub fn is_created(&self) -> bool {
        !self.lab.replicas.is_empty()
    }

    fn replica(&self, index: usize) -> Result<Replica, Error> {
        Replica::new(self.genesis.clone(), Lab::identity(index), self.probe.clone())
    }

    /// Plays one more step. Returns its value, unless it failed.
    pub fn step(&mut self, step: &Step) -> Result<Option<Value>, CheckError> {
        self.scenario.steps.push(step.clone());
        let (replica, place) = (step.replica, format!("step {}", self.scenario.steps.len()));
        let changed = if let Act::Send(other) = step.act { other } else { replica };
        let other = if let Act::Grant(other, _) | Act::Revoke(other, _) = step.act { other } else { changed };
        while self.lab.replicas.len() <= replica.max(other) {
            self.lab.replicas.push(self.replica(self.lab.replicas.len())?);
        }
        let now = self.lab.tick();
        let (subject, outcome) = match &step.act {
            Act::Send(other) => ("send", Ok(self.lab.send(replica, *other).map(|()| Value::Null)?)),
            Act::Grant(other, role) => {
                ("grant", self.lab.replicas[replica].grant(Lab::author(*other), role.clone(), now).map(|_| Value::Null))
            }
            Act::Revoke(other, role) => {
                let written = self.lab.replicas[replica].revoke(Lab::author(*other), role.clone(), now);
                ("revoke", written.map(|_| Value::Null))
            }
            Act::Run { kind, function, args } => {
                let outcome = self.run(replica, *kind, function, args);
                self.count(*kind, function, &outcome);
                (function.as_str(), outcome)
            }
        };
        let value = self.judge(subject, outcome, &place)?;
        self.collect(replica)?;
        if !matches!(step.act, Act::Run { kind: Kind::Query, .. }) {
            self.inspect(changed)?;
        }
        Ok(value)
    }

    fn run(&mut self, replica: usize, kind: Kind, name: &str, args: &[Value]) -> Result<Value, Error> {
        let (args, replica) = (self.names.resolve_all(args), &mut self.lab.replicas[replica]);
        if kind == Kind::Query {
            return replica.query_json(name, &args);
        }
        // Only the host calls `refused`.
        let function = self.probe.abi().function(kind, name).filter(|_| kind == Kind::Update || name != "refused");
        let unknown =
            || Error::Function { kind: if kind == Kind::Update { "update" } else { "receiver" }, name: name.into() };
        let function = function.ok_or_else(unknown)?;
        let (call, object) = (Call::new(name, function.args_from_json(&args)?), replica.id());
        let mut written = if kind == Kind::Update {
            transact(&mut Alone(replica), object, vec![call], self.lab.now)?
        } else {
            // The sender of an immediate signal is only its author's claim.
            let vertex = Ref { author: replica.author(), seq: 1, hash: VertexHash([0; 32]) };
            let origin = Origin { object: ObjectId([0; 32]), blueprint: self.probe.id(), vertex, deps: Vec::new() };
            replica.write(Action::Signal(Box::new((call, origin))), self.lab.now)?
        };
        Ok(function.output_to_json(&written.results.pop().unwrap_or_default())?)
    }

    fn count<T>(&self, kind: Kind, function: &str, outcome: &Result<T, Error>) {
        let mut seen = self.probe.seen();
        let trapped = !seen.traps.is_empty();
        let tally = seen.tallies.function(kind, function);
        tally.calls += 1;
        tally.trapped += u64::from(outcome.is_err() && trapped);
        tally.refused += u64::from(outcome.is_err() && !trapped);
    }

    /// Sorts an error into a problem of the blueprint, of the scenario or of the host.
    fn judge<T>(&mut self, subject: &str, outcome: Result<T, Error>, place: &str) -> Result<Option<T>, CheckError> {
        let trapped = self.note_traps();
        match outcome {
            Ok(value) => Ok(Some(value)),
            Err(error @ (Error::Failed(_) | Error::SendsSignals | Error::Unfit(_))) => {
                if !trapped && !self.scenario.may_refuse {
                    self.note(Problem::new(FindingKind::Refused, subject, format!("{place} was refused: {error}")));
                }
                Ok(None)
            }
            Err(Error::Fault(fault)) => Err(fault.into()),
            Err(error) => Err(CheckError::Call { place: place.into(), cause: error.to_string() }),
        }
    }

    fn collect(&mut self, replica: usize) -> Result<(), LabError> {
        let written = self.lab.replicas[replica].take_written();
        // Of the vertices of one step, only the last is signed.
        if let Some(last) = written.last() {
            let pack = Pack::open(self.genesis.id(), &pack::encode(&written), MAX_PACK_BYTES)?;
            self.written.push(Parcel { vertex: last.vertex.clone(), pack, step: self.scenario.steps.len() });
        }
        Ok(())
    }

    fn note(&mut self, problem: Problem) {
        if !self.problems.iter().any(|known| known.is_like(&problem)) {
            self.problems.push(Problem { steps: self.scenario.steps.len(), ..problem });
        }
    }

    fn note_traps(&mut self) -> bool {
        let traps = std::mem::take(&mut self.probe.seen().traps);
        let any = !traps.is_empty();
        traps.into_iter().for_each(|trap| self.note(trap));
        any
    }

    /// Asks the invariants of a replica that has changed.
    fn inspect(&mut self, index: usize) -> Result<(), CheckError> {
        self.lab.replicas[index].take_notices();
        for name in self.invariants.clone() {
            let answer = match self.lab.replicas[index].query_json(&name, &[]) {
                Ok(Value::Bool(false)) => Some("is false".into()),
                Ok(_) => continue,
                Err(Error::Failed(failure)) if failure.kind == FailureKind::Refused => {
                    Some(format!("fails: {failure}"))
                }
                Err(Error::Failed(_)) => None,
                Err(error) => return Err(error.into()),
            };
            if let Some(answer) = answer {
                let message = format!("on {}, the invariant `{name}` {answer}", self.describe(index));
                self.note(Problem::new(FindingKind::Invariant, &name, message));
            }
            self.invariants.retain(|other| *other != name);
        }
        self.note_traps();
        Ok(())
    }

    fn describe(&self, index: usize) -> String {
        let replica = &self.lab.replicas[index];
        let held = self.written.iter().filter(|parcel| replica.has(&parcel.vertex.reference()));
        let steps: Vec<_> = held.map(|parcel| parcel.step).collect();
        let name =
            if replica.author() == Lab::author(index) { letter(index).into() } else { String::from("a newcomer") };
        format!("{name}, which holds the writes of steps {steps:?}")
    }

    /// Gives a replica the written vertices with these indexes, one at a time.
    pub fn deliver(&mut self, index: usize, order: impl IntoIterator<Item = usize>) -> Result<(), CheckError> {
        for parcel in order {
            let replica = &mut self.lab.replicas[index];
            let receipt =
                replica.receive(self.written[parcel].pack.clone(), 0, self.lab.now).map_err(LabError::from)?;
            replica.settle()?;
            if receipt.admitted > 0 {
                self.inspect(index)?;
            }
        }
        Ok(())
    }

    /// Lets all replicas exchange everything, and judges where they end. Returns their state hash.
    pub fn converge(&mut self) -> Result<StateHash, CheckError> {
        self.lab.exchange()?;
        let hash = self.lab.replicas[0].state_hash()?;
        for index in 0..self.lab.replicas.len() {
            self.inspect(index)?;
            self.expect_state(index, hash)?;
            self.ask(index)?;
        }
        self.note_voids();
        laws::broken(&self.probe)?.into_iter().for_each(|problem| self.note(problem));
        Ok(hash)
    }

    pub fn expect_state(&mut self, index: usize, expected: StateHash) -> Result<(), CheckError> {
        let hash = self.lab.replicas[index].state_hash()?;
        if hash != expected {
            let message = format!("{}, has the state {hash}, but A has {expected}", self.describe(index));
            self.note(Problem::new(FindingKind::Diverged, "state", message));
        }
        Ok(())
    }

    /// Delivers every written vertex to a new replica, which must come to the same state.
    pub fn admit_newcomer(&mut self, order: &[usize], expected: StateHash) -> Result<(), CheckError> {
        let index = self.lab.replicas.len();
        self.lab.replicas.push(self.replica(MAX_REPLICAS)?);
        self.deliver(index, order.iter().copied())?;
        self.expect_state(index, expected)?;
        self.lab.replicas.pop();
        Ok(())
    }

    /// Checks a replica's answer to the scenario's query. With `one_of`, the first answer binds the others.
    fn ask(&mut self, index: usize) -> Result<(), CheckError> {
        let Some((name, args)) = self.scenario.question() else { return Ok(()) };
        let (name, args) = (name.to_owned(), self.names.resolve_all(args));
        let answer = match self.lab.replicas[index].query_json(&name, &args) {
            Ok(answer) => {
                let function = self.lab.replicas[index].function(Kind::Query, &name)?;
                let fits = |expected: &&Value| means(function, &self.names.resolve(expected), &answer);
                let fitting = self.scenario.answers().find(fits).cloned();
                if fitting.is_some() {
                    (self.scenario.result, self.scenario.one_of) = (fitting, None);
                    return Ok(());
                }
                format!("answers {:.2000}", self.names.abbreviate(&answer).to_string())
            }
            Err(Error::Failed(failure)) => format!("fails ({failure})"),
            Err(Error::Fault(fault)) => return Err(fault.into()),
            Err(error) => return Err(CheckError::Call { place: "the query".into(), cause: error.to_string() }),
        };
        let expected: Vec<_> = self.scenario.answers().map(Value::to_string).collect();
        let message = format!("on {}, `{name}` {answer}; expected {}", letter(index), expected.join(" or "));
        self.note(Problem::new(FindingKind::WrongAnswer, &name, message));
        self.note_traps();
        Ok(())
    }

    fn note_voids(&mut self) {
        let log = self.lab.replicas.iter().flat_map(|replica| replica.log(u64::MAX));
        let mut void: BTreeMap<_, _> = log.filter_map(|it| Some((it.vertex.hash(), it.outcome.failure?))).collect();
        let mut problems = Vec::new();
        for Parcel { vertex, step, .. } in &self.written {
            let (Some(failure), [call]) = (void.remove(&vertex.hash()), vertex.action.calls()) else { continue };
            let kind = if matches!(vertex.action, Action::Calls(_)) { Kind::Update } else { Kind::Receiver };
            self.probe.seen().tallies.function(kind, &call.function).void += 1;
            let message = format!("the call of `{}` in step {step} ends void: {failure}", call.function);
            problems.extend(self.scenario.no_void.then(|| Problem::new(FindingKind::Void, &call.function, message)));
        }
        problems.into_iter().for_each(|problem| self.note(problem));
    }

    /// Converges, and has `newcomers` more replicas take the history in random orders.
    pub fn conclude(mut self, newcomers: usize) -> Result<Verdict, CheckError> {
        if self.is_created() {
            let hash = self.converge()?;
            for order in orders::shuffled(self.written.len(), self.scenario.seed).take(newcomers) {
                self.admit_newcomer(&order, hash)?;
            }
        }
        Ok(self.verdict())
    }

    pub fn verdict(self) -> Verdict {
        let seen = std::mem::take(&mut *self.probe.seen());
        Verdict { problems: self.problems, tallies: seen.tallies, fuel: seen.fuel }
    }
}

/// A node that holds one object, which can therefore signal only itself.
struct Alone<'a>(&'a mut Replica);

impl Objects for Alone<'_> {
    fn replica(&mut self, object: ObjectId) -> Option<&mut Replica> {
        (self.0.id() == object).then_some(&mut *self.0)
    }
}

fn check_invariant(abi: &Abi, name: &str) -> Result<(), CheckError> {
    let fits =
        |query: &&Function| query.params.is_empty() && matches!(query.result, Some(Type::Bool | Type::Result { .. }));
    abi.function(Kind::Query, name).filter(fits).map(drop).ok_or_else(|| CheckError::Invariant { name: name.into() })
}

/// Whether two pieces of JSON are the same value of a query's type, as `1` and `1.0` are for a float.
fn means(query: &Function, expected: &Value, answer: &Value) -> bool {
    let Some(ty) = query.output() else { return expected == answer };
    let reader = Function { params: vec![("result".into(), ty.clone())], ..query.clone() };
    let canonical = |value| reader.args_from_json(std::slice::from_ref(value)).ok();
    canonical(expected).is_some_and(|expected| Some(expected) == canonical(answer))
}
