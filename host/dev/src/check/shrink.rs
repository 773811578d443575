//! Cuts a failing history down for as long as it fails in the same way.

use std::sync::Arc;

use drp_core::program::Program;
use serde_json::Value;

use super::report::{Finding, FindingKind, Problem};
use super::scenario::{Act, Scenario, Step};
use super::trial::Trial;
use super::{CheckError, values};

/// Shrinking one failure stops after this many trials, or this much fuel.
const MAX_TRIALS: usize = 1000;
const MAX_FUEL: u64 = 20_000_000_000;
/// More than when exploring, since a shorter history is shuffled differently.
const NEWCOMERS: usize = 4;

pub fn shrink(program: &Arc<dyn Program>, mut scenario: Scenario, problem: Problem) -> Result<Finding, CheckError> {
    scenario.no_void = problem.kind == FindingKind::Void;
    scenario.invariants.retain(|name| *name == problem.subject);
    let mut shrinker = Shrinker { program, best: scenario, problem, trials: 0, fuel: 0 };
    let until = shrinker.problem.steps;
    shrinker.attempt(|scenario| scenario.steps.truncate(until))?;
    shrinker.attempt(|scenario| drop(scenario.steps.drain(..scenario.steps.len().saturating_sub(1))))?;
    while shrinker.drop_steps()? | shrinker.simplify()? {}
    let Shrinker { best, problem, .. } = shrinker;
    let name = format!("{}: {}", problem.kind, problem.subject);
    Ok(problem.shown_by(&Scenario { name, ..best }))
}

struct Shrinker<'a> {
    program: &'a Arc<dyn Program>,
    best: Scenario,
    problem: Problem,
    trials: usize,
    fuel: u64,
}

impl Shrinker<'_> {
    /// Keeps a change if the problem stays.
    fn attempt(&mut self, change: impl FnOnce(&mut Scenario)) -> Result<bool, CheckError> {
        if self.trials >= MAX_TRIALS || self.fuel >= MAX_FUEL {
            return Ok(false);
        }
        let mut candidate = self.best.clone();
        change(&mut candidate);
        if candidate == self.best {
            return Ok(false);
        }
        self.trials += 1;
        let verdict = match Trial::play(self.program, &candidate).and_then(|trial| trial.conclude(NEWCOMERS)) {
            Ok(verdict) => verdict,
            // Values are simplified without regard to their types.
            Err(CheckError::Call { .. } | CheckError::Create(_)) => return Ok(false),
            Err(error) => return Err(error),
        };
        self.fuel += verdict.fuel;
        let same = verdict.problems.into_iter().find(|problem| problem.is_like(&self.problem));
        Ok(same.map(|problem| (self.best, self.problem) = (candidate, problem)).is_some())
    }

    /// Removes ever shorter stretches of steps.
    fn drop_steps(&mut self) -> Result<bool, CheckError> {
        let (before, mut width) = (self.best.steps.len(), self.best.steps.len().div_ceil(2));
        while width > 0 {
            let mut end = self.best.steps.len();
            while end > 0 {
                let start = end.saturating_sub(width);
                self.attempt(|scenario| drop(scenario.steps.drain(start..end)))?;
                end = start;
            }
            width /= 2;
        }
        Ok(self.best.steps.len() < before)
    }

    fn simplify(&mut self) -> Result<bool, CheckError> {
        let mut changed = self.attempt(|scenario| scenario.seed = 0)?;
        changed |= self.attempt(|scenario| scenario.keeper = false)?;
        for from in self.best.steps.iter().map(|step| step.replica).collect::<std::collections::BTreeSet<_>>() {
            for to in 0..from {
                changed |=
                    self.attempt(|scenario| scenario.steps.iter_mut().for_each(|step| rename(step, from, to)))?;
            }
        }
        for call in (0..self.best.steps.len()).map(Some).chain([None]) {
            for index in 0..args(&mut self.best, call).len() {
                while self.simplify_arg(call, index)? {
                    changed = true;
                }
            }
        }
        Ok(changed)
    }

    fn simplify_arg(&mut self, call: Option<usize>, index: usize) -> Result<bool, CheckError> {
        let current = args(&mut self.best, call)[index].clone();
        for value in simpler(&current) {
            if self.attempt(|scenario| args(scenario, call)[index] = value)? {
                return Ok(true);
            }
        }
        Ok(false)
    }
}

/// The arguments of a step, or of `create`.
fn args(scenario: &mut Scenario, step: Option<usize>) -> &mut [Value] {
    match step.map(|step| &mut scenario.steps[step].act) {
        None => &mut scenario.args,
        Some(Act::Run { args, .. }) => args,
        Some(_) => &mut [],
    }
}

fn rename(step: &mut Step, from: usize, to: usize) {
    let other = if let Act::Send(other) = &mut step.act { Some(other) } else { None };
    other.into_iter().chain([&mut step.replica]).filter(|replica| **replica == from).for_each(|replica| *replica = to);
}

/// Values like this one whose JSON is shorter, or as long and earlier, so that shrinking ends.
fn simpler(value: &Value) -> Vec<Value> {
    let number = value.as_i64().map(i128::from).or_else(|| value.as_str()?.parse().ok());
    let mut found: Vec<Value> = match (value, number) {
        (_, Some(n)) => [0, 1, n / 1000, n / 2, n - n / 8, n - n.signum() * i128::from(n.unsigned_abs() < 16)]
            .map(values::integer)
            .into(),
        (Value::Number(_), _) => vec![0.into(), 1.into()],
        (Value::Bool(true), _) => return vec![false.into()],
        (Value::String(text), _) => {
            let (left, right) = text.split_at(text.floor_char_boundary(text.len() / 2));
            vec!["a".into(), "b".into(), left.into(), right.into()]
        }
        (Value::Array(items), _) => {
            let without = (0..items.len()).map(|index| [&items[..index], &items[index + 1..]].concat().into());
            let inner = items.iter().enumerate().flat_map(|(index, item)| within(value, index, item));
            [items[..items.len() / 2].into()].into_iter().chain(without).chain(inner).collect()
        }
        (Value::Object(fields), _) => fields.iter().flat_map(|(name, field)| within(value, name, field)).collect(),
        _ => Vec::new(),
    };
    let weight = |value: &Value| (value.to_string().len(), value.to_string());
    let limit = weight(value);
    found.retain(|candidate| weight(candidate) < limit);
    found.dedup();
    found
}

/// Copies of `whole` with simpler values in the place of `part`.
fn within<I: serde_json::value::Index + Copy>(whole: &Value, place: I, part: &Value) -> Vec<Value> {
    let replace = |simpler| {
        let mut copy = whole.clone();
        copy[place] = simpler;
        copy
    };
    simpler(part).into_iter().map(replace).collect()
}
