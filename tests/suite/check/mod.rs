//! The library behind `drp check`.

mod faults;
mod planted;
mod scenarios;

use std::sync::Arc;

use drp_core::program::Program;
use drp_dev::{CheckError, CheckOptions, FindingKind, Report, check, run_scenarios};
use drp_tests::{root, standard};
use serde_json::json;

fn quick() -> CheckOptions {
    CheckOptions { runs: 20, ..CheckOptions::default() }
}

fn replay(file: &str, program: &Arc<dyn Program>) -> Report {
    run_scenarios(file, &|_| Ok(program.clone())).unwrap()
}

fn kinds(report: &Report) -> Vec<FindingKind> {
    let mut kinds: Vec<_> = report.failures.iter().map(|finding| finding.kind).collect();
    kinds.sort();
    kinds
}

#[track_caller]
fn assert_contains(text: impl ToString, part: &str) {
    let text = text.to_string();
    assert!(text.contains(part), "{part:?} is not in:\n{text}");
}

#[test]
fn every_standard_blueprint_passes_and_each_update_is_reached() {
    let files = std::fs::read_dir(root().join("blueprints/prebuilt")).unwrap().map(|entry| entry.unwrap().path());
    let components = files.filter(|path| path.extension().is_some_and(|extension| extension == "wasm"));
    let names: Vec<_> = components.map(|path| path.file_stem().unwrap().to_str().unwrap().to_owned()).collect();
    assert!(names.len() >= 10);
    for name in names {
        let report = check(standard(&name), &CheckOptions::default()).unwrap();
        println!("{name}\n{report}\n");
        assert!(report.passed() && report.history().is_none(), "{name}\n{report}");
        for function in report.functions.iter().filter(|function| function.kind == "update") {
            assert!(function.accepted() >= 20 && function.mean_fuel > 0, "{name}\n{report}");
        }
    }
}

#[test]
fn a_seed_decides_the_report() {
    let report = |seed| check(standard("wallet"), &CheckOptions { seed, runs: 5, ..quick() }).unwrap();
    assert_eq!(report(7), report(7));
    assert_ne!(report(7).functions, report(8).functions);
}

#[test]
fn bad_options_are_named() {
    let error = |name, options| -> CheckError { check(standard(name), &options).unwrap_err() };
    assert_contains(error("counter", CheckOptions { runs: 0, ..quick() }), "runs must be from 1");
    assert_contains(error("counter", CheckOptions { steps: 10_001, ..quick() }), "steps must be from 1 to 10000");
    assert_contains(error("counter", CheckOptions { replicas: 27, ..quick() }), "replicas must be from 1 to 26");
    for name in ["missing", "items", "contains", "add"] {
        let options = CheckOptions { invariants: vec![name.into()], ..quick() };
        assert_contains(error("set", options), &format!("{name:?} cannot be an invariant"));
    }
    let create = |args| CheckOptions { create: Some(args), ..quick() };
    assert_contains(error("set", create(vec![json!("both-win")])), "policy");
    assert_contains(error("wallet", create(vec![json!(u64::MAX.to_string()), json!(1)])), "cannot create the object");
}
