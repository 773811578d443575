//! Guests that loop, recurse, hoard or trap.

use drp_core::abi::Kind;
use drp_core::limits::{Limits, MAX_LOG_BYTES};
use drp_core::program::{Failure, FailureKind, Invocation, Program};
use drp_wasm::{Options, Runtime};
use serde_json::json;

use crate::support::*;

#[test]
fn the_hostile_blueprint_is_contained_and_goes_on_serving() {
    let blueprint = load(&hostile());
    for (name, kind, reason) in [
        ("spin", FailureKind::Limit, "the call ran out of fuel"),
        ("recurse", FailureKind::Limit, "the call passed the depth limit of 16384"),
        ("hog", FailureKind::Limit, "the call passed the memory limit of 134217728 bytes"),
        ("crash", FailureKind::Trapped, "the blueprint trapped: wasm `unreachable` instruction executed"),
    ] {
        let failure = call(&blueprint, name, &[]).unwrap_err();
        assert_eq!((failure.kind, failure.reason.as_str()), (kind, reason));
        assert_eq!(call(&blueprint, "count", &[]), Ok(json!(1)));
    }
}

#[test]
fn calls_of_one_run_share_an_instance_and_stop_at_a_failure() {
    let blueprint = load(&hostile());
    let update = |function| Invocation { kind: Kind::Update, function, args: &[] };
    let run = blueprint.run(&[update("count"); 3], &Limits::default(), &mut Script::default()).unwrap();
    assert_eq!(run.outcome.unwrap(), [[1], [2], [3]]);

    let mut host = Script::default();
    let run = blueprint.run(&["count", "crash", "count"].map(update), &Limits::default(), &mut host).unwrap();
    assert_eq!(run.outcome.unwrap_err().kind, FailureKind::Trapped);
    assert_eq!(host.begun, [0, 1]);
}

#[test]
fn memory_is_clean_in_every_run() {
    let blueprint = guest(
        "dirty: func() -> u32;",
        r#"(memory 1) (data (i32.const 0) "\07")
           (func (export "updates#dirty") (result i32)
             (drop (memory.grow (i32.const 1)))
             (i32.add (memory.size) (i32.add (i32.load (i32.const 0)) (i32.load (i32.const 70000))))
             (memory.fill (i32.const 0) (i32.const 255) (i32.const 131072)))"#,
    );
    (0..3).for_each(|_| assert_eq!(call(&blueprint, "dirty", &[]), Ok(json!(9))));
}

const GROWER: (&str, &str) = (
    "export updates: interface { grow: func(pages: u32) -> s32; bounded: func(pages: u32) -> s32;
       table: func(elements: u32) -> s32; }",
    r#"(memory $free 1) (memory $bounded 1 3) (table $table 0 funcref)
       (func (export "updates#grow") (param i32) (result i32) (memory.grow $free (local.get 0)))
       (func (export "updates#bounded") (param i32) (result i32) (memory.grow $bounded (local.get 0)))
       (func (export "updates#table") (param i32) (result i32) (table.grow $table (ref.null func) (local.get 0)))"#,
);

#[test]
fn the_memory_limit_covers_all_memories_and_their_initial_size() {
    let blueprint = load(&component(GROWER.0, GROWER.1));
    let grow = |pages: u32, memory| {
        let limits = Limits { memory, ..Limits::default() };
        call_with(&blueprint, "grow", &[json!(pages)], limits, &mut Script::default()).map_err(|failure| failure.kind)
    };
    assert_eq!(grow(8, 10 << 16), Ok(json!(1)));
    assert_eq!(grow(9, 10 << 16), Err(FailureKind::Limit));
    assert_eq!(grow(0, 1 << 16), Err(FailureKind::Limit));
    assert_eq!(grow(16382, Limits::MAX.memory), Ok(json!(1)));
    assert_eq!(grow(u32::MAX, Limits::MAX.memory), Err(FailureKind::Limit));
}

#[test]
fn growth_gives_minus_one_only_at_the_guests_own_maximum() {
    let blueprint = load(&component(GROWER.0, GROWER.1));
    assert_eq!(call(&blueprint, "bounded", &[json!(2)]), Ok(json!(1)));
    assert_eq!(call(&blueprint, "bounded", &[json!(3)]), Ok(json!(-1)));
    assert_eq!(call(&blueprint, "table", &[json!(100_000)]), Ok(json!(0)));
    let failure = call(&blueprint, "table", &[json!(100_001)]).unwrap_err();
    assert_eq!(failure.reason, "a table passed the limit of 100000 elements");
}

#[test]
fn a_machine_short_of_memory_faults_and_the_guest_never_knows() {
    let short = Runtime::new(Options { max_memory: Some(4 << 16), ..Options::default() }).unwrap();
    let blueprint = short.load(&component(GROWER.0, GROWER.1)).unwrap();
    let grow = |pages: u32| run(&blueprint, "grow", &[json!(pages)], Limits::default(), &mut Script::default());
    assert_contains(&grow(3).unwrap_err().0, "could not give the blueprint more memory");
    assert!(grow(2).unwrap().outcome.is_ok());
    // What passes the object's limit fails as it does on every other machine.
    assert_eq!(grow(60_000).unwrap().outcome.unwrap_err().kind, FailureKind::Limit);

    let shorter = Runtime::new(Options { max_memory: Some(1), ..Options::default() }).unwrap();
    let blueprint = shorter.load(&hostile()).unwrap();
    assert!(run(&blueprint, "count", &[], Limits::default(), &mut Script::default()).is_err());
}

#[test]
fn overlapping_lists_cannot_make_the_host_allocate_without_bound() {
    // 8,000 entries that all name the same 64,000 bytes: as byte lists, and as lists of those entries.
    let blueprint = guest(
        "bytes: func() -> list<list<u8>>; values: func() -> list<list<list<list<list<bool>>>>>;",
        r#"(memory (export "memory") 1)
           (func $fill (param $length i32) (result i32) (local $at i32)
             (loop $next
               (i32.store offset=4 (local.get $at) (local.get $length))
               (br_if $next (i32.le_u (local.tee $at (i32.add (local.get $at) (i32.const 8))) (i32.const 64000))))
             (i32.store (i32.const 64004) (i32.const 8000))
             (i32.const 64000))
           (func (export "updates#bytes") (result i32) (call $fill (i32.const 64000)))
           (func (export "updates#values") (result i32) (call $fill (i32.const 8000)))"#,
    );
    assert_eq!(call(&blueprint, "bytes", &[]).unwrap_err().reason, "a value is over the size limit of 64 MiB");
    assert_eq!(call(&blueprint, "values", &[]).unwrap_err().reason, "a result holds over 16777216 values");
}

#[test]
fn a_result_that_breaks_its_type_traps() {
    let blueprint = guest(
        "enum side { left, right } outside: func() -> string; garbled: func() -> string; unaligned: func() -> list<u32>;
         case: func() -> side; surrogate: func() -> char; neither: func() -> result;",
        r#"(memory (export "memory") 1)
           (data (i32.const 0) "\00\00\00\00\ff\ff\ff\00" "\10\00\00\00\01\00\00\00" "\ff\00\00\00\01\00\00\00")
           (func (export "updates#outside") (result i32) (i32.const 0))
           (func (export "updates#garbled") (result i32) (i32.const 8))
           (func (export "updates#unaligned") (result i32) (i32.const 16))
           (func (export "updates#case") (result i32) (i32.const 256))
           (func (export "updates#surrogate") (result i32) (i32.const 0xd800))
           (func (export "updates#neither") (result i32) (i32.const 2))"#,
    );
    for name in ["outside", "garbled", "unaligned", "case", "surrogate", "neither"] {
        assert_eq!(call(&blueprint, name, &[]).unwrap_err().kind, FailureKind::Trapped, "{name}");
    }
}

#[test]
fn a_trap_shows_the_guests_last_words_and_function_names() {
    let blueprint = guest(
        "panic: func(lines: u32);",
        r#"(import "drp:blueprint/context" "log" (func $log (param i32 i32)))
           (memory (export "memory") 1) (data (i32.const 0) "chatterindex 9 is out of range")
           (func $_ZN5tasks6remove17h0123456789abcdefE (call $log (i32.const 7) (i32.const 23)) unreachable)
           (func $outer (export "updates#panic") (param $lines i32)
             (loop $again
               (call $log (i32.const 0) (i32.const 7))
               (br_if $again (local.tee $lines (i32.sub (local.get $lines) (i32.const 1)))))
             (call $_ZN5tasks6remove17h0123456789abcdefE))"#,
    );
    for (lines, logged) in [(1, 32), (10_000, MAX_LOG_BYTES)] {
        let run = run(&blueprint, "panic", &[json!(lines)], Limits::default(), &mut Script::default()).unwrap();
        let Failure { reason, detail, .. } = run.outcome.unwrap_err();
        assert_eq!(reason, "the blueprint trapped: wasm `unreachable` instruction executed");
        assert_contains(&detail, "chatter\nindex 9 is out of range\n  at tasks::remove");
        assert!(detail.ends_with("\n  at outer"), "{detail}");
        assert_eq!(run.log.len(), logged);
    }
}

#[test]
fn a_long_function_name_is_cut() {
    let module = format!(r#"(func $_ZN900{}E (export "updates#crash") unreachable)"#, "a".repeat(900));
    let run = run(&guest("crash: func();", &module), "crash", &[], Limits::default(), &mut Script::default());
    assert_eq!(run.unwrap().outcome.unwrap_err().detail, format!("  at {}", "a".repeat(200)));
}
