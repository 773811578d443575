//! A planted fault of each kind is found, shrunk and shown again by the saved history.

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};

use drp_core::abi::Abi;
use drp_core::limits::Limits;
use drp_core::program::{Fault, Host, Invocation, Program, Request, Run};
use drp_core::{BlueprintId, Key};
use drp_dev::{CheckOptions, Finding, FindingKind, Report, check};
use serde_json::{Value, json};

use super::planted::{blueprint, joiner, shelf};
use super::{assert_contains, kinds, quick, replay};

const REFUSE: &str = "(return (i32.const 1))";

/// Expects exactly these failures, from the check and again from its history.
#[track_caller]
fn find(program: &Arc<dyn Program>, options: &CheckOptions, expected: &[FindingKind]) -> Report {
    let report = check(program.clone(), options).unwrap();
    println!("{report}");
    assert_eq!(kinds(&report), expected);
    assert!(!report.passed());
    let again = replay(&report.history().unwrap(), program);
    for finding in &report.failures {
        let same = |other: &Finding| (other.kind, &other.subject) == (finding.kind, &finding.subject);
        assert!(again.failures.iter().any(same), "{again}");
    }
    report
}

fn steps(finding: &Finding) -> &[Value] {
    finding.history.as_ref().unwrap()["steps"].as_array().unwrap()
}

/// One item is put, handed over and taken twice.
#[track_caller]
fn assert_is_double_take(finding: &Finding) {
    let verbs: Vec<_> = steps(finding).iter().map(|step| step[1].as_str().unwrap()).collect();
    assert_eq!(verbs, ["put", "send", "take", "take"]);
}

#[test]
fn a_trap_that_only_a_replay_meets() {
    let report = find(&shelf("(call $give_up)"), &quick(), &[FindingKind::Trap]);
    assert_is_double_take(&report.failures[0]);
    let text = report.to_string();
    for part in ["failure: trap: take", "\\u001b[2Jthe shelf is empty", "at give_up", "at take", "FAILED"] {
        assert_contains(&text, part);
    }
    assert!(!text.contains('\x1b'));
    let json = json!(report);
    assert_eq!((&json["passed"], &json["failures"][0]["kind"]), (&json!(false), &json!("trap")));
    assert!(replay(&report.history().unwrap(), &shelf(REFUSE)).passed(), "the mended blueprint passes");
}

#[test]
fn a_broken_invariant() {
    let options = CheckOptions { invariants: vec!["stocked".into()], ..quick() };
    let report = find(&shelf(""), &options, &[FindingKind::Invariant]);
    assert_is_double_take(&report.failures[0]);
    assert_contains(&report, "the invariant `stocked` is false");
    assert!(check(shelf(""), &quick()).unwrap().passed(), "it is asked only when named");
    assert!(check(shelf(REFUSE), &options).unwrap().passed());
    assert!(check(shelf(""), &CheckOptions { replicas: 1, ..options }).unwrap().passed(), "it takes concurrency");
}

#[test]
fn calls_that_often_end_void_are_a_warning() {
    let report = check(shelf(REFUSE), &quick()).unwrap();
    let [warning] = &report.warnings[..] else { panic!("{report}") };
    assert!(report.passed());
    assert_eq!((warning.kind, warning.subject.as_str()), (FindingKind::Void, "take"));
    assert_is_double_take(warning);
    let file = json!({"scenarios": [warning.history]}).to_string();
    assert_eq!(kinds(&replay(&file, &shelf(REFUSE))), [FindingKind::Void]);
    assert_eq!(check(shelf(""), &quick()).unwrap().warnings, []);
}

#[test]
fn each_merge_law_on_its_own() {
    for (merge, law, calls, case) in [
        ("(local.get $x)", FindingKind::NotCommutative, 2, "merge(x, y) != merge(y, x) in the cell [\"n\"]"),
        ("(i32.xor (local.get $x) (local.get $y))", FindingKind::NotIdempotent, 1, "x = 0x01\n    merge(x, x) = 0x00"),
        (
            "(i32.shr_u (i32.add (local.get $x) (local.get $y)) (i32.const 1))",
            FindingKind::NotAssociative,
            3,
            "merge(merge(x, y), z) != merge(x, merge(y, z))",
        ),
    ] {
        let report = find(&joiner(merge), &quick(), &[law]);
        assert_eq!(steps(&report.failures[0]).len(), calls);
        assert_contains(&report, case);
    }
    let lawful = check(joiner("(i32.or (local.get $x) (local.get $y))"), &quick()).unwrap();
    assert!(lawful.passed());
    assert!(lawful.functions.iter().any(|function| function.name == "merge" && function.mean_fuel > 0));
}

#[test]
fn a_merge_that_traps() {
    let merge = "(i32.or (i32.or (local.get $x) (local.get $y)) (i32.rem_u (i32.const 0) (local.get $x)))";
    let report = find(&joiner(merge), &quick(), &[FindingKind::Trap; 2]);
    assert_contains(&report, "`merge(x, y)` failed at [\"n\"] for x = 0x00");
}

#[test]
fn endless_loops_recursion_and_hoarding() {
    let hostile: Arc<dyn Program> = drp_tests::load(include_bytes!("../../hostile.wat"));
    let expected = [FindingKind::Trap, FindingKind::Limit, FindingKind::Limit, FindingKind::Limit];
    let report = find(&hostile, &quick(), &expected);
    for finding in &report.failures {
        assert_eq!(steps(finding), [json!(["A", finding.subject])]);
    }
    ["ran out of fuel", "depth limit", "memory limit", "at recurse (repeated)"]
        .into_iter()
        .for_each(|part| assert_contains(&report, part));
}

#[test]
fn traps_in_create_queries_receivers_and_updates_named_like_steps() {
    let world = "export create: func(n: u32); export updates: interface { send: func(n: u64); }
        export queries: interface { peek: func(n: s8); } export receivers: interface { hear: func(yes: bool); }";
    let functions = r#"
        (func (export "create") (param i32) (if (i32.eqz (local.get 0)) (then unreachable)))
        (func (export "updates#send") (param i64) (if (i64.ge_u (local.get 0) (i64.const 100000)) (then unreachable)))
        (func (export "queries#peek") (param i32) (if (i32.lt_s (local.get 0) (i32.const 0)) (then unreachable)))
        (func (export "receivers#hear") (param i32) (if (local.get 0) (then unreachable)))"#;
    let program = blueprint(world, functions);
    let report = find(&program, &CheckOptions::default(), &[FindingKind::Trap; 4]);
    let of = |subject| steps(report.failures.iter().find(|finding| finding.subject == subject).unwrap());
    assert!(of("create").is_empty());
    assert_eq!(of("peek"), [json!(["A", "query", "peek", -1])]);
    assert_eq!(of("hear"), [json!(["A", "signal", "hear", true])]);
    let [send] = of("send") else { panic!("{report}") };
    assert!(send[1] == "call" && (100_000..120_000).contains(&send[3].as_u64().unwrap()), "{send}");
    find(&program, &CheckOptions { create: Some(vec![json!(1)]), ..CheckOptions::default() }, &[FindingKind::Trap; 3]);
}

#[test]
fn fuel_is_told_by_function_and_an_update_that_always_refuses_is_named() {
    let world = "export updates: interface { light: func(); heavy: func(); never: func() -> result; }";
    let functions = r#"
        (func (export "updates#light"))
        (func (export "updates#heavy") (memory.fill (i32.const 0) (i32.const 0) (i32.const 50000)))
        (func (export "updates#never") (result i32) (i32.const 1))"#;
    let report = check(blueprint(world, functions), &quick()).unwrap();
    let [heavy, light, never] = &report.functions[..] else { panic!("{report}") };
    assert!((50_000..50_020).contains(&(heavy.mean_fuel - light.mean_fuel)) && heavy.max_fuel == heavy.mean_fuel);
    assert!(never.calls > 0 && never.refused == never.calls);
    let [warning] = &report.warnings[..] else { panic!("{report}") };
    assert_eq!((warning.kind, warning.subject.as_str()), (FindingKind::Untested, "never"));
}

#[test]
fn arguments_are_made_for_every_type() {
    let world = "export updates: interface {
        enum colour { red, green } flags marks { bold, wide }
        record all { a: u8, b: u16, c: u32, d: u64, e: s8, f: s16, g: s32, h: s64, i: f32, j: f64, k: char, l: bool }
        variant shape { nothing, all(all), pair(tuple<colour, marks>) }
        take: func(a: all, b: list<list<list<list<shape>>>>, c: option<option<string>>, d: result<u8, string>, e: result);
    }";
    let report = check(blueprint(world, r#"(func (export "updates#take") (param i32))"#), &quick()).unwrap();
    let take = &report.functions[0];
    assert!(report.passed() && take.calls > 200 && take.accepted() == take.calls, "{report}");
}

/// No component can do this: each run adds another amount to a counter.
struct Fickle(Arc<dyn Program>, AtomicI64);

impl Program for Fickle {
    fn id(&self) -> BlueprintId {
        self.0.id()
    }

    fn abi(&self) -> &Abi {
        self.0.abi()
    }

    fn run(&self, calls: &[Invocation<'_>], limits: &Limits, host: &mut dyn Host) -> Result<Run, Fault> {
        let key = Key::from_path(["hidden"]).unwrap();
        let amount = self.1.fetch_add(1, Ordering::Relaxed);
        host.request(Request::CounterAdd(key, amount), &mut limits.fuel.clone()).unwrap();
        self.0.run(calls, limits, host)
    }

    fn merge(&self, path: &[String], x: &[u8], y: &[u8], limits: &Limits, host: &mut dyn Host) -> Result<Run, Fault> {
        self.0.merge(path, x, y, limits, host)
    }
}

#[test]
fn replicas_that_differ() {
    let inner = blueprint("export updates: interface { poke: func(); }", r#"(func (export "updates#poke"))"#);
    let fickle: Arc<dyn Program> = Arc::new(Fickle(inner, AtomicI64::new(1)));
    let report = find(&fickle, &quick(), &[FindingKind::Diverged]);
    assert_eq!(steps(&report.failures[0]).len(), 1);
}

#[test]
fn a_create_that_never_ends_stops_the_check_early() {
    let world = "export create: func(); export updates: interface { poke: func(); }";
    let program = blueprint(world, r#"(func (export "updates#poke")) (func $again (export "create") (call $again))"#);
    assert_eq!(find(&program, &quick(), &[FindingKind::Limit]).runs, 2);
}

#[test]
fn the_lawless_rust_guest_breaks_every_law() {
    let lawless: Arc<dyn Program> = drp_tests::rust_guest("rust-lawless");
    find(&lawless, &quick(), &[FindingKind::NotCommutative, FindingKind::NotAssociative, FindingKind::NotIdempotent]);
}
