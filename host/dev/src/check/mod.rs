//! Finds a blueprint's concurrency bugs, by random histories or by the author's own scenarios.
//!
//! Both come down to playing a [`Scenario`] in a [`Trial`](trial::Trial), so whatever [`check`] finds,
//! [`run_scenarios`] finds again.

mod explore;
mod laws;
mod names;
mod orders;
mod probe;
mod report;
mod scenario;
mod shrink;
mod suite;
mod trial;
mod values;

use std::sync::Arc;

use drp_core::program::Program;
use serde_json::Value;

use self::explore::Explorer;
use self::names::MAX_REPLICAS;
pub use self::report::{Finding, FindingKind, FunctionReport, Report, ScenarioReport};
use self::report::{Problem, Tallies};
use self::scenario::{MAX_STEPS, Scenario};
pub use self::suite::run_scenarios;

const MAX_RUNS: usize = 1_000_000;
/// A function ends void often when this share of its accepted calls do, and at least [`MIN_VOID`] of them.
const OFTEN_PERCENT: u64 = 2;
const MIN_VOID: u64 = 3;

/// What [`check`] tries.
#[derive(Clone, Debug)]
pub struct CheckOptions {
    /// The same seed gives the same report. Default: 0.
    pub seed: u64,
    /// The histories to try, each on a new object: 1 to 1,000,000. Default: 100.
    pub runs: usize,
    /// The steps of each history: 1 to 10,000. Default: 40.
    pub steps: usize,
    /// From 1 to 26. Default: 3.
    pub replicas: usize,
    /// Queries without parameters that must never answer `false` or `err`.
    pub invariants: Vec<String>,
    /// The arguments of `create`. By default each history draws its own.
    pub create: Option<Vec<Value>>,
}

impl Default for CheckOptions {
    fn default() -> Self {
        Self { seed: 0, runs: 100, steps: 40, replicas: 3, invariants: Vec::new(), create: None }
    }
}

/// Why there is no report. A fault of the blueprint is never one of these, but a [`Finding`].
#[derive(Debug, thiserror::Error)]
pub enum CheckError {
    #[error("the number of {name} must be from 1 to {max}, not {given}")]
    Range { name: &'static str, max: usize, given: usize },
    #[error("{name:?} cannot be an invariant: name a query without parameters that returns `bool` or a `result`")]
    Invariant { name: String },
    #[error("cannot create the object: {}; give arguments that `create` accepts", report::plain(.0))]
    Create(String),
    #[error("the scenario file is malformed: {}", report::plain(.0))]
    File(String),
    /// A step or a query does not fit the blueprint's ABI.
    #[error("{place}: {}", report::plain(.cause))]
    Call { place: String, cause: String },
    #[error("cannot load the blueprint {name:?}: {cause}")]
    Blueprint { name: String, cause: String },
    #[error("in the scenario {name:?}, {cause}")]
    Scenario { name: String, cause: Box<CheckError> },
    /// A fault of this machine or of the host.
    #[error("the check could not go on: {0}")]
    Host(#[from] crate::LabError),
}

impl From<drp_core::Error> for CheckError {
    fn from(error: drp_core::Error) -> Self {
        Self::Host(error.into())
    }
}

impl From<drp_core::program::Fault> for CheckError {
    fn from(fault: drp_core::program::Fault) -> Self {
        drp_core::Error::from(fault).into()
    }
}

/// Runs generated calls on several replicas through partitions and reorderings, and shrinks each failure.
pub fn check(program: Arc<dyn Program>, options: &CheckOptions) -> Result<Report, CheckError> {
    let CheckOptions { runs, steps, replicas, .. } = *options;
    for (name, given, max) in
        [("runs", runs, MAX_RUNS), ("steps", steps, MAX_STEPS), ("replicas", replicas, MAX_REPLICAS)]
    {
        if !(1..=max).contains(&given) {
            return Err(CheckError::Range { name, max, given });
        }
    }
    let mut explorer = Explorer::new(program.clone(), options);
    let (mut tallies, mut ordinary) = (Tallies::of(program.abi()), Tallies::default());
    let mut report = Report { seed: Some(options.seed), ..Report::default() };
    let mut found: Vec<(Problem, Scenario)> = Vec::new();
    while report.runs < runs && !explorer.is_stuck() {
        report.runs += 1;
        let (scenario, verdict) = explorer.run()?;
        tallies.absorb(&verdict.tallies);
        if scenario.no_void {
            ordinary.absorb(&verdict.tallies);
        }
        for problem in verdict.problems {
            if !found.iter().any(|(known, _)| known.is_like(&problem)) {
                found.push((problem, scenario.clone()));
            }
        }
    }

    let (functions, ordinary) = (tallies.into_reports(), ordinary.into_reports());
    for (problem, scenario) in found {
        if problem.kind != FindingKind::Void {
            report.failures.push(shrink::shrink(&program, scenario, problem)?);
        } else if let Some(function) = ordinary.iter().find(|it| it.name == problem.subject && is_often_void(it)) {
            let mut finding = shrink::shrink(&program, scenario, problem)?;
            let share = format!(
                "{} of {} accepted calls in runs without extreme values ended void",
                function.void,
                function.accepted()
            );
            finding.message = format!("{share}. For example,\n{}", finding.message);
            report.warnings.push(finding);
        }
    }
    report.warnings.extend(functions.iter().filter_map(untested));
    Ok(Report { functions, ..report })
}

fn is_often_void(function: &FunctionReport) -> bool {
    function.void >= MIN_VOID && function.void * 100 >= function.accepted() * OFTEN_PERCENT
}

/// A pass says little about an update that never got past its own checks.
fn untested(function: &FunctionReport) -> Option<Finding> {
    (function.kind == "update" && function.accepted() == 0 && function.trapped == 0).then(|| Finding {
        kind: FindingKind::Untested,
        subject: function.name.clone(),
        message: format!("no generated call of `{}` was accepted; cover it with a scenario", function.name),
        history: None,
    })
}
