//! Makes up histories, step by step as they are played, so that later calls can use what earlier ones returned.

use std::collections::BTreeMap;
use std::sync::Arc;

use drp_core::Rng;
use drp_core::abi::{Function, Kind};
use drp_core::program::Program;

use super::report::FindingKind;
use super::scenario::{Act, Scenario, Step};
use super::trial::{Trial, Verdict};
use super::values::Values;
use super::{CheckError, CheckOptions};

/// How often `create` may refuse made-up arguments in a row.
const CREATE_ATTEMPTS: usize = 200;
/// A function is left alone after it has passed a limit in this many histories, since each such call is slow.
const MAX_OVERRUNS: usize = 2;

pub struct Explorer<'a> {
    program: Arc<dyn Program>,
    options: &'a CheckOptions,
    rng: Rng,
    values: Values,
    overruns: BTreeMap<String, usize>,
    has_created: bool,
}

impl<'a> Explorer<'a> {
    pub fn new(program: Arc<dyn Program>, options: &'a CheckOptions) -> Self {
        let mut rng = Rng::new(options.seed);
        let values = Values::new(rng.next_u64(), options.replicas);
        Self { program, options, rng, values, overruns: BTreeMap::new(), has_created: false }
    }

    /// Plays one history on a new object.
    pub fn run(&mut self) -> Result<(Scenario, Verdict), CheckError> {
        self.values.restart();
        let mut trial = self.create()?;
        if trial.is_created() {
            self.has_created = true;
            self.steps(&mut trial)?;
        }
        let scenario = trial.scenario.clone();
        let verdict = trial.conclude(1)?;
        for problem in verdict.problems.iter().filter(|problem| problem.kind == FindingKind::Limit) {
            *self.overruns.entry(problem.subject.clone()).or_default() += 1;
        }
        Ok((scenario, verdict))
    }

    /// Whether `create` keeps passing a limit, so that more histories would only be slow.
    pub fn is_stuck(&self) -> bool {
        !self.has_created && self.is_retired("create")
    }

    fn is_retired(&self, function: &str) -> bool {
        self.overruns.get(function) >= Some(&MAX_OVERRUNS)
    }

    fn create(&mut self) -> Result<Trial, CheckError> {
        let create = self.program.abi().function(Kind::Create, "create");
        let mut scenario = Scenario {
            blueprint: self.program.id().to_string(),
            keeper: true,
            seed: self.rng.next_u64() as u32,
            // That extreme values overflow together says little about a blueprint.
            no_void: self.values.is_tame(),
            invariants: self.options.invariants.iter().filter(|name| !self.is_retired(name)).cloned().collect(),
            ..Scenario::default()
        };
        let mut refusal = String::new();
        for _ in 0..if self.options.create.is_some() { 1 } else { CREATE_ATTEMPTS } {
            let made_up = || create.map(|create| self.values.args(create)).unwrap_or_default();
            scenario.args = self.options.create.clone().unwrap_or_else(made_up);
            let mut trial = Trial::play(&self.program, &scenario)?;
            match trial.problems.iter().find(|problem| problem.kind == FindingKind::Refused) {
                Some(problem) => refusal.clone_from(&problem.message),
                None => {
                    create.into_iter().for_each(|create| self.values.accept(create, &scenario.args));
                    trial.scenario.may_refuse = true;
                    return Ok(trial);
                }
            }
        }
        Err(CheckError::Create(refusal))
    }

    fn steps(&mut self, trial: &mut Trial) -> Result<(), CheckError> {
        let program = self.program.clone();
        let (mut writes, mut queries) = (Vec::new(), Vec::new());
        for function in program.abi().functions.iter().filter(|function| !self.is_retired(&function.name)) {
            match function.kind {
                Kind::Query => queries.push(function),
                Kind::Update => writes.push(function),
                Kind::Receiver if &*function.name != "refused" => writes.push(function),
                _ => {}
            }
        }
        // Each history favours other functions, since some faults show only when one call dominates.
        let weight = |function| std::iter::repeat_n(function, 1 << self.rng.below(4));
        let mut writes: Vec<&Function> = writes.into_iter().flat_map(weight).collect();
        let (replicas, send_percent) = (self.options.replicas, 10 + self.rng.below(35));
        let mut sides = vec![0; replicas];
        for _ in 0..self.options.steps {
            if self.rng.chance(10) {
                let count = 1 + self.rng.below(replicas);
                sides.fill_with(|| self.rng.below(count));
            }
            let replica = self.rng.below(replicas);
            let reachable: Vec<_> = (0..replicas).filter(|it| *it != replica && sides[*it] == sides[replica]).collect();
            if let Some(&other) = self.rng.pick(&reachable).filter(|_| self.rng.chance(send_percent)) {
                trial.step(&Step { replica, act: Act::Send(other) })?;
                continue;
            }
            let functions = if self.rng.chance(20) && !queries.is_empty() { &mut queries } else { &mut writes };
            let Some(&function) = self.rng.pick(functions) else { continue };
            self.call(trial, replica, function)?;
            if trial.problems.iter().any(|it| it.kind == FindingKind::Limit && it.subject == *function.name) {
                functions.retain(|other| other.name != function.name);
            }
        }
        Ok(())
    }

    fn call(&mut self, trial: &mut Trial, replica: usize, function: &Function) -> Result<(), CheckError> {
        let args = self.values.args(function);
        let act = Act::Run { kind: function.kind, function: function.name.to_string(), args: args.clone() };
        if let Some(value) = trial.step(&Step { replica, act })? {
            self.values.accept(function, &args);
            self.values.learn(&trial.names.abbreviate(&value));
        }
        Ok(())
    }
}
