//! What a check found, for a terminal and as JSON.

use std::collections::BTreeMap;
use std::fmt::{self, Formatter};

use drp_core::abi::{Abi, Kind};
use serde::ser::SerializeStruct;
use serde::{Serialize, Serializer};
use serde_json::Value;

use super::scenario::{self, Scenario};

/// The kind and name under which `semantics.merge` is counted.
pub const MERGE: (&str, &str) = ("semantics", "merge");

/// The result of [`check`](super::check) or [`run_scenarios`](super::run_scenarios).
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Report {
    /// None for scenarios.
    pub seed: Option<u64>,
    /// The random histories that were played.
    pub runs: usize,
    pub scenarios: Vec<ScenarioReport>,
    pub functions: Vec<FunctionReport>,
    pub failures: Vec<Finding>,
    /// What may well be intended, and does not fail the check.
    pub warnings: Vec<Finding>,
}

/// One thing that went wrong.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Finding {
    pub kind: FindingKind,
    /// The function at fault.
    pub subject: String,
    /// May have several lines, and quotes the guest as it is.
    pub message: String,
    /// A scenario that shows it.
    pub history: Option<Value>,
}

/// The kinds of [`Finding`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum FindingKind {
    /// A function trapped, on its author's replica or in a replay.
    Trap,
    /// A function passed a limit, such as fuel, memory or depth.
    Limit,
    NotCommutative,
    NotAssociative,
    NotIdempotent,
    Invariant,
    /// Replicas with the same vertices have different states.
    Diverged,
    /// A call that its author's replica accepted is void in the end.
    Void,
    /// No generated call of an update was accepted.
    Untested,
    /// A scenario's step was refused.
    Refused,
    /// A scenario's query gave another answer.
    WrongAnswer,
}

/// How one scenario fared.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct ScenarioReport {
    pub name: String,
    pub passed: bool,
    /// The delivery orders, over all replicas. A scenario stops at the first that fails.
    pub orders: usize,
    /// False when there were too many orders, and a sample was taken.
    pub exhaustive: bool,
}

/// How the generated calls of one function fared.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct FunctionReport {
    /// `create`, `update`, `query`, `receiver` or `semantics`.
    pub kind: String,
    pub name: String,
    pub calls: u64,
    pub refused: u64,
    /// The calls that trapped or passed a limit on their author's replica.
    pub trapped: u64,
    pub void: u64,
    /// Over the runs that succeeded, replays included.
    pub mean_fuel: u64,
    pub max_fuel: u64,
}

impl FunctionReport {
    pub fn accepted(&self) -> u64 {
        self.calls - self.refused - self.trapped
    }
}

/// A [`Finding`] before it has its history.
#[derive(Clone)]
pub struct Problem {
    pub kind: FindingKind,
    pub subject: String,
    pub message: String,
    /// How many steps had been played when it showed.
    pub steps: usize,
}

impl Problem {
    pub fn new(kind: FindingKind, subject: &str, message: impl Into<String>) -> Self {
        Self { kind, subject: subject.into(), message: message.into(), steps: 0 }
    }

    pub fn is_like(&self, other: &Self) -> bool {
        self.kind == other.kind && self.subject == other.subject
    }

    pub fn shown_by(self, scenario: &Scenario) -> Finding {
        Finding { kind: self.kind, subject: self.subject, message: self.message, history: Some(scenario.to_json()) }
    }
}

/// Running totals, by kind and name.
#[derive(Default)]
pub struct Tallies(BTreeMap<(String, String), Tally>);

#[derive(Default)]
pub struct Tally {
    pub calls: u64,
    pub refused: u64,
    pub trapped: u64,
    pub void: u64,
    runs: u64,
    fuel: u64,
    max_fuel: u64,
}

impl Tally {
    pub fn spend(&mut self, fuel: u64) {
        (self.runs, self.fuel, self.max_fuel) = (self.runs + 1, self.fuel + fuel, self.max_fuel.max(fuel));
    }
}

impl Tallies {
    /// With a row for each update and query, so that one that is never called shows.
    pub fn of(abi: &Abi) -> Self {
        let mut tallies = Self::default();
        for function in abi.functions.iter().filter(|function| matches!(function.kind, Kind::Update | Kind::Query)) {
            tallies.function(function.kind, &function.name);
        }
        tallies
    }

    pub fn row(&mut self, (kind, name): (&str, &str)) -> &mut Tally {
        self.0.entry((kind.into(), name.into())).or_default()
    }

    pub fn function(&mut self, kind: Kind, name: &str) -> &mut Tally {
        self.row((&kind.to_string(), name))
    }

    pub fn absorb(&mut self, other: &Self) {
        for (key, more) in &other.0 {
            let tally = self.0.entry(key.clone()).or_default();
            tally.calls += more.calls;
            tally.refused += more.refused;
            tally.trapped += more.trapped;
            tally.void += more.void;
            tally.runs += more.runs;
            tally.fuel += more.fuel;
            tally.max_fuel = tally.max_fuel.max(more.max_fuel);
        }
    }

    pub fn into_reports(self) -> Vec<FunctionReport> {
        let report = |((kind, name), Tally { calls, refused, trapped, void, runs, fuel, max_fuel })| FunctionReport {
            kind,
            name,
            calls,
            refused,
            trapped,
            void,
            mean_fuel: fuel / u64::max(runs, 1),
            max_fuel,
        };
        self.0.into_iter().map(report).collect()
    }
}

impl Report {
    pub fn passed(&self) -> bool {
        self.failures.is_empty()
    }

    /// The failing histories as a scenario file. None when the check passed.
    pub fn history(&self) -> Option<String> {
        let mut histories: Vec<_> = self.failures.iter().filter_map(|finding| finding.history.as_ref()).collect();
        histories.dedup();
        (!histories.is_empty()).then(|| scenario::print(histories.into_iter()))
    }

    fn write_functions(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let label = |function: &FunctionReport| plain(&format!("{} {}", function.kind, function.name));
        let Some(width) = self.functions.iter().map(|function| label(function).len()).max() else { return Ok(()) };
        writeln!(f, "{:width$}    calls  refused  trapped     void   mean fuel    max fuel", "function")?;
        for function in &self.functions {
            let FunctionReport { calls, refused, trapped, void, mean_fuel, max_fuel, .. } = function;
            let label = label(function);
            writeln!(f, "{label:width$} {calls:8} {refused:8} {trapped:8} {void:8} {mean_fuel:11} {max_fuel:11}")?;
        }
        Ok(())
    }

    fn write_finding(&self, f: &mut Formatter<'_>, level: &str, finding: &Finding) -> fmt::Result {
        writeln!(f, "\n{level}: {}: {}", finding.kind, plain(&finding.subject))?;
        finding.message.lines().try_for_each(|line| writeln!(f, "  {}", plain(line)))?;
        let Some(history) = &finding.history else { return Ok(()) };
        if !self.scenarios.is_empty() {
            return writeln!(f, "  in the scenario {}", plain(&history["name"].to_string()));
        }
        writeln!(f, "  history, after create with {}:", plain(&history["args"].to_string()))?;
        let mut steps = (1..).zip(history["steps"].as_array().into_iter().flatten());
        steps.try_for_each(|(number, step): (usize, _)| writeln!(f, "  {number:3}. {:.500}", plain(&step.to_string())))
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        for ScenarioReport { name, passed, orders, exhaustive } in &self.scenarios {
            let sample = if *exhaustive { "" } else { "a sample of " };
            match passed {
                true => writeln!(f, "ok      {} ({sample}{})", plain(name), count(*orders, "delivery order"))?,
                false => writeln!(f, "FAILED  {}", plain(name))?,
            }
        }
        self.write_functions(f)?;
        self.warnings.iter().try_for_each(|finding| self.write_finding(f, "warning", finding))?;
        self.failures.iter().try_for_each(|finding| self.write_finding(f, "failure", finding))?;
        let scope = match self.seed {
            Some(seed) => format!("{} with seed {seed}", count(self.runs, "run")),
            None => count(self.scenarios.len(), "scenario"),
        };
        let (failures, warnings) = (count(self.failures.len(), "failure"), count(self.warnings.len(), "warning"));
        write!(f, "\n{}: {scope}, {failures}, {warnings}", if self.passed() { "passed" } else { "FAILED" })
    }
}

impl Serialize for Report {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        let mut report = to.serialize_struct("Report", 7)?;
        report.serialize_field("passed", &self.passed())?;
        report.serialize_field("seed", &self.seed.map(|seed| super::values::integer(seed.into())))?;
        report.serialize_field("runs", &self.runs)?;
        report.serialize_field("scenarios", &self.scenarios)?;
        report.serialize_field("functions", &self.functions)?;
        report.serialize_field("failures", &self.failures)?;
        report.serialize_field("warnings", &self.warnings)?;
        report.end()
    }
}

impl fmt::Display for FindingKind {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Trap => "trap",
            Self::Limit => "over a limit",
            Self::NotCommutative => "not commutative",
            Self::NotAssociative => "not associative",
            Self::NotIdempotent => "not idempotent",
            Self::Invariant => "broken invariant",
            Self::Diverged => "replicas differ",
            Self::Void => "ends void",
            Self::Untested => "untested",
            Self::Refused => "refused",
            Self::WrongAnswer => "wrong answer",
        })
    }
}

fn count(number: usize, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

/// Escapes what could move a terminal's cursor or turn its text around.
pub fn plain(text: &str) -> String {
    let acts = |c: char| c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    text.chars().map(|c| if acts(c) { format!("\\u{:04x}", u32::from(c)) } else { c.into() }).collect()
}
