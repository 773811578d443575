//! Scenario files.

use std::sync::Arc;

use drp_core::program::Program;
use drp_dev::{CheckError, FindingKind, Report, run_scenarios};
use serde_json::{Value, json};

use super::planted::blueprint;
use super::{assert_contains, kinds, replay};

const SCENARIOS: &str = include_str!("../../scenarios.json");

fn run(file: &str) -> Result<Report, CheckError> {
    run_scenarios(file, &|name| match name {
        "unknown" => Err("there is none".into()),
        _ => Ok(drp_tests::standard(name) as Arc<dyn Program>),
    })
}

fn cases() -> Vec<Value> {
    serde_json::from_str::<Value>(SCENARIOS).unwrap()["scenarios"].as_array().unwrap().clone()
}

/// Runs a scenario of `counter` with some fields replaced.
fn run_with(fields: Value) -> Result<Report, CheckError> {
    let mut case = json!({"name": "mine", "blueprint": "counter", "steps": []});
    case.as_object_mut().unwrap().extend(fields.as_object().unwrap().clone());
    run(&json!({"scenarios": [case]}).to_string())
}

#[test]
fn every_case_passes_in_every_delivery_order() {
    let report = run(SCENARIOS).unwrap();
    println!("{report}");
    assert!(report.passed());
    assert_eq!(report.scenarios.len(), cases().len());
    for (summary, case) in report.scenarios.iter().zip(cases()) {
        let writes = case["steps"].as_array().unwrap().iter().filter(|step| step[1] != "send").count();
        assert!(summary.passed && summary.exhaustive && summary.orders > (1..=writes).product(), "{summary:?}");
    }
}

#[test]
fn every_case_fails_with_a_wrong_expectation() {
    for mut case in cases() {
        match &case["result"] {
            _ if case["one_of"].is_array() => case["one_of"] = json!(["<sdaamn>", "<dsaanm>"]),
            Value::Number(number) => case["result"] = json!(number.as_i64().unwrap() + 1),
            Value::Array(_) => case["result"] = json!(["y"]),
            Value::String(_) => case["result"] = Value::Null,
            _ => case["result"] = json!("one"),
        }
        let report = run(&json!({"scenarios": [case]}).to_string()).unwrap();
        assert_eq!(kinds(&report), [FindingKind::WrongAnswer], "{case}");
        assert!(!report.scenarios[0].passed);
        assert_eq!(run(&report.history().unwrap()).unwrap(), report);
    }
}

#[test]
fn a_state_that_only_some_delivery_order_reaches_is_checked() {
    // No writer ever holds the writes of A and B without that of C.
    let world = "export updates: interface { add: func(n: s64); } export queries: interface { safe: func() -> bool; }";
    let functions = r#"(func (export "updates#add") (param i64) (call $add (local.get 0)))
        (func (export "queries#safe") (result i32) (i64.ne (call $count) (i64.const 3)))"#;
    let steps = json!([["C", "add", 4], ["A", "add", 1], ["B", "add", 2], ["C", "send", "A"], ["C", "send", "B"]]);
    let file = json!({"scenarios": [{"name": "", "blueprint": "", "invariants": ["safe"], "steps": steps}]});
    let report = replay(&file.to_string(), &blueprint(world, functions));
    assert_contains(report, "on a newcomer, which holds the writes of steps [2, 3], the invariant `safe` is false");
}

#[test]
fn a_refused_step_fails_unless_it_may_be_refused() {
    let fields = |may_refuse| json!({"access": "members", "steps": [["B", "add", 1]], "may_refuse": may_refuse});
    assert_contains(run_with(fields(false)).unwrap(), "step 1 was refused");
    assert!(run_with(fields(true)).unwrap().passed());
}

#[test]
fn placeholders_stand_for_keys() {
    let steps = json!([["A", "reserve", "$B", 2], ["A", "send", "B"], ["A", "spend", 1], ["B", "spend", 1]]);
    let case = json!({"blueprint": "wallet", "args": [3], "steps": steps, "no_void": true,
        "query": ["reservations"], "result": [["$B", "1"]]});
    assert!(run_with(case).unwrap().passed());
    let case = json!({"blueprint": "text", "steps": [["A", "splice", 0, 0, "$$A"], ["A", "splice", 0, 0, "$object"]],
        "query": ["length"], "result": 66});
    assert!(run_with(case).unwrap().passed());
}

#[test]
fn long_histories_get_every_causal_order_or_a_sample() {
    let summary = |counts: [usize; 2]| {
        let writes = |(name, count)| std::iter::repeat_n(json!([name, "add", 1]), count);
        let steps: Vec<_> = ["A", "B"].into_iter().zip(counts).flat_map(writes).collect();
        let report = run_with(json!({"query": ["value"], "result": steps.len(), "steps": steps})).unwrap();
        assert!(report.passed(), "{report}");
        (report.scenarios[0].orders, report.scenarios[0].exhaustive)
    };
    // The newcomer's orders, then those of A and of B.
    assert_eq!(summary([8, 2]), (45 + 2 + 1, true));
    assert_eq!(summary([9, 9]), (64 + 1 + 1, false));
}

#[test]
fn a_malformed_file_is_explained() {
    for (file, part) in [
        ("", "EOF"),
        ("3", "a list of `scenarios`"),
        ("{}", "missing field `scenarios`"),
        (r#"{"scenarios": []}"#, "no scenarios"),
        (r#"{"scenarios": [{"name": "x"}]}"#, "missing field `blueprint` at line 1"),
    ] {
        assert_contains(run(file).unwrap_err(), part);
    }
    for (fields, part) in [
        (json!({"reslut\u{1b}": 1}), "unknown field `reslut\\u001b`"),
        (json!({"access": "closed"}), "`open` or `members`"),
        (json!({"blueprint": "unknown"}), "cannot load the blueprint \"unknown\": there is none"),
        (json!({"blueprint": "add-mul"}), "cannot create the object"),
        (json!({"steps": [["A"]]}), "a step is [replica, function, args...]"),
        (json!({"steps": [["alice", "add", 1]]}), "a replica is a capital letter, not \"alice\""),
        (json!({"steps": [["A", "send"]]}), "[replica, \"send\", other]"),
        (json!({"steps": [["A", "grant", "B", "Boss"]]}), "a role's name"),
        (json!({"steps": [["A", "add", 1], ["A", "sub", 1]]}), "\"mine\", step 2: the blueprint has no update named"),
        (json!({"steps": [["A", "add", "one"]]}), "s64"),
        (json!({"query": ["value"]}), "no `result` or `one_of`"),
        (json!({"result": null}), "has no `query`"),
        (json!({"query": [], "result": 0}), "does not start with a function's name"),
        (json!({"query": ["value"], "one_of": []}), "empty `one_of`"),
        (json!({"query": ["value"], "result": 0, "one_of": [0]}), "both"),
        (json!({"query": ["total"], "result": 0}), "the query: the blueprint has no query named \"total\""),
    ] {
        assert_contains(run_with(fields).unwrap_err(), part);
    }
}

#[test]
fn a_rust_panic_shows_its_message_and_function() {
    let file = json!({"scenarios": [{"name": "", "blueprint": "", "steps": [["A", "explode", "out of cheese"]]}]});
    let report = replay(&file.to_string(), &(drp_tests::rust_guest("rust-types") as Arc<dyn Program>));
    println!("{report}");
    assert_eq!(kinds(&report), [FindingKind::Trap]);
    assert_contains(&report, "out of cheese");
    assert_contains(&report, "  at <rust_types::Types>::explode\n");
}
