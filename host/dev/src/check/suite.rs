//! Runs a scenario file.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::sync::Arc;

use drp_core::program::Program;

use super::report::{Problem, Report, ScenarioReport};
use super::scenario::{self, Scenario};
use super::trial::Trial;
use super::{CheckError, orders};

/// Gives the blueprint with a name, or says why it cannot.
type Loader<'a> = dyn Fn(&str) -> Result<Arc<dyn Program>, String> + 'a;

/// Runs each scenario of a file in every delivery order. `program` is asked once for each blueprint's name.
pub fn run_scenarios(text: &str, program: &Loader<'_>) -> Result<Report, CheckError> {
    let mut programs = BTreeMap::new();
    let mut report = Report::default();
    for scenario in scenario::parse(text)? {
        let name = scenario.name.clone();
        let within = |cause| CheckError::Scenario { name: name.clone(), cause: Box::new(cause) };
        let program = match programs.entry(scenario.blueprint.clone()) {
            Entry::Occupied(known) => known.into_mut(),
            Entry::Vacant(new) => {
                let missing = |cause| within(CheckError::Blueprint { name: scenario.blueprint.clone(), cause });
                new.insert(program(&scenario.blueprint).map_err(missing)?)
            }
        };
        let mut summary = ScenarioReport { name: name.clone(), passed: true, orders: 0, exhaustive: true };
        let problems = run(program, &scenario, &mut summary).map_err(within)?;
        report.scenarios.push(ScenarioReport { passed: problems.is_empty(), ..summary });
        report.failures.extend(problems.into_iter().map(|problem| problem.shown_by(&scenario)));
    }
    Ok(report)
}

/// Delivers the whole history to a newcomer in each order, and to each writer what it lacks in each order.
fn run(
    program: &Arc<dyn Program>,
    scenario: &Scenario,
    summary: &mut ScenarioReport,
) -> Result<Vec<Problem>, CheckError> {
    let mut trial = Trial::play(program, scenario)?;
    if !trial.is_created() {
        return Ok(trial.problems);
    }
    let vertices: Vec<_> = trial.written.iter().map(|parcel| parcel.vertex.clone()).collect();
    let mut orders_of = |indexes: &[usize]| {
        let (orders, all) = orders::every(&Vec::from_iter(indexes.iter().map(|at| &*vertices[*at])), scenario.seed);
        summary.orders += orders.len();
        summary.exhaustive &= all;
        orders
    };
    let lacks = |replica: &drp_core::Replica| {
        (0..vertices.len()).filter(|index| !replica.has(&vertices[*index].reference())).collect::<Vec<_>>()
    };
    let missing: Vec<_> = trial.lab.replicas.iter().map(lacks).collect();

    let hash = trial.converge()?;
    for order in orders_of(&Vec::from_iter(0..vertices.len())) {
        if !trial.problems.is_empty() {
            break;
        }
        trial.admit_newcomer(&order, hash)?;
    }
    for (replica, missing) in missing.iter().enumerate().filter(|(_, missing)| !missing.is_empty()) {
        for order in orders_of(missing) {
            if !trial.problems.is_empty() {
                break;
            }
            // A replica cannot be copied, so the steps are played again.
            trial = Trial::play(program, scenario)?;
            trial.deliver(replica, order.into_iter().map(|index| missing[index]))?;
            trial.expect_state(replica, hash)?;
        }
    }
    Ok(trial.problems)
}
