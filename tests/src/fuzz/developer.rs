//! The targets for what a blueprint's developer writes: components and scenario files.

use std::sync::{Arc, LazyLock};

use drp_core::limits::Limits;
use drp_core::program::{Detached, Invocation, Program};
use drp_wasm::{LoadError, Options, Runtime};
use serde_json::{Value, json};

pub(super) const TEXTS: [&str; 2] =
    [include_str!("../../hostile.wat"), include_str!("../../../host/wasm/tests/wasm/fuel.wat")];

/// Mostly small ones, since each mutation that is still valid must be compiled.
pub(super) fn components() -> Vec<Vec<u8>> {
    let small = TEXTS.iter().cycle().take(16).map(|text| wat::parse_str(text).expect("it assembles"));
    small.chain([crate::prebuilt("counter")]).collect()
}

fn unless_invalid<T>(result: Result<T, LoadError>) -> Option<T> {
    match result {
        Ok(value) => Some(value),
        Err(LoadError::Invalid(_)) => None,
        Err(LoadError::Fault(fault)) => panic!("the machine is blamed for a component: {fault}"),
    }
}

/// A component is refused, or else each of its functions comes to the same end twice. The machine is never at fault.
pub fn component(bytes: &[u8]) -> Option<()> {
    static UNCACHED: LazyLock<Runtime> = LazyLock::new(|| Runtime::new(Options::default()).expect("it starts"));
    let blueprint = unless_invalid(UNCACHED.load(bytes))?;
    let limits = Limits { fuel: 200_000, ..Limits::default() };
    for function in &blueprint.abi().functions {
        let mut guesses = [1, 0].into_iter().flat_map(|byte| (0..16).map(move |len| vec![byte; len]));
        let Some(args) = guesses.find(|args| function.check_args(args).is_ok()) else { continue };
        let run = || {
            let call = Invocation { kind: function.kind, function: &function.name, args: &args };
            let run = blueprint.run(&[call], &limits, &mut Detached::default()).expect("the machine is not at fault");
            (run.fuel, run.outcome.map_err(|failure| (failure.kind, failure.reason)))
        };
        let first = run();
        assert_eq!(first, run());
        for output in first.1.iter().flatten() {
            function.output_to_json(output).expect("the result has its declared type");
        }
    }
    Some(())
}

/// The assembler supplies the lengths and indexes that a change to a binary would break.
pub fn component_text(bytes: &[u8]) -> Option<()> {
    component(&unless_invalid(drp_wasm::from_text(bytes))?)
}

pub(super) fn scenarios() -> Vec<Vec<u8>> {
    let file: Value = serde_json::from_str(include_str!("../../scenarios.json")).expect("it is JSON");
    let all = file["scenarios"].as_array().into_iter().flatten();
    let short = all.filter(|case| case["steps"].as_array().is_some_and(|steps| steps.len() <= 4));
    short.map(|case| json!({"scenarios": [case]}).to_string().into()).collect()
}

/// A scenario file is refused or run, and the history in a failing report fails again.
pub fn scenario(bytes: &[u8]) -> Option<()> {
    let run = |text: &str| {
        drp_dev::run_scenarios(text, &|name| match name {
            "add-mul" | "map" | "set" | "text" | "wallet" => Ok(crate::standard(name) as Arc<dyn Program>),
            _ => Err("there is none".into()),
        })
    };
    let report = run(str::from_utf8(bytes).ok()?).ok()?;
    if let Some(history) = report.history() {
        assert!(!run(&history).expect("a report's history is a scenario file").passed(), "{report}");
    }
    Some(())
}
