//! Where format 2 differs from format 1, and where no CPU may differ from another.

use drp_core::Format;
use drp_core::limits::Limits;
use drp_core::program::{FailureKind, Run};
use serde_json::{Value, json};

use crate::support::*;

fn run_in(format: Format, blueprint: &std::sync::Arc<Blueprint>, name: &str, args: &[Value]) -> Run {
    run(blueprint, name, args, Limits::default(), &mut Script { format, ..Script::default() }).unwrap()
}

#[test]
fn a_start_function_runs_before_the_next_module_is_instantiated_except_in_format_1() {
    let blueprint = load_text(
        r#"(component
          (core module $a (memory (export "m") 1) (func $s (i32.store8 (i32.const 0) (i32.const 1))) (start $s))
          (core module $b (import "a" "m" (memory 1)) (data (i32.const 0) "\02")
            (func (export "f") (result i32) (i32.load8_u (i32.const 0))))
          (core instance $a (instantiate $a)) (core instance $b (instantiate $b (with "a" (instance $a))))
          (func $f (result u32) (canon lift (core func $b "f")))
          (instance $u (export "f" (func $f))) (export "updates" (instance $u)))"#,
    );
    for _ in 0..2 {
        assert_eq!(Format::ALL.map(|format| run_in(format, &blueprint, "f", &[]).outcome.unwrap()), [[[1]], [[2]]]);
    }
}

#[test]
fn a_relaxed_multiply_add_is_fused_and_its_nan_is_canonical() {
    let blueprint = guest(
        "madd: func(a: u32, b: u32, c: u32) -> u32;",
        r#"(func (export "updates#madd") (param i32 i32 i32) (result i32)
             (i32x4.extract_lane 0 (f32x4.relaxed_madd
               (i32x4.splat (local.get 0)) (i32x4.splat (local.get 1)) (i32x4.splat (local.get 2)))))"#,
    );
    // The oracle's NaN depends on the CPU, so it is left out.
    let madd = |args: [f32; 3]| {
        let args: Vec<_> = args.iter().flat_map(|arg| drp_core::codec::Wire::to_bytes(&arg.to_bits())).collect();
        let call = drp_core::program::Invocation { kind: drp_core::abi::Kind::Update, function: "madd", args: &args };
        let run = blueprint.own.run(&[call], &Limits::default(), &mut Script::default()).unwrap();
        <u32 as drp_core::codec::Wire>::from_bytes(&run.outcome.unwrap()[0]).unwrap()
    };
    assert_eq!(madd([f32::INFINITY, 0.0, 0.0]), 0x7fc0_0000);
    assert_eq!(madd([0.1, 10.0, -1.0]), 0.1f32.mul_add(10.0, -1.0).to_bits());
}

#[test]
fn the_parts_of_a_composition_share_one_depth_in_format_2_and_never_overflow_the_stack() {
    // Each frame keeps 395 vectors across its call, and counts as one in format 1.
    let part = |next: &str, import: &str, with: &str| {
        format!(
            r#"(component {next}
              (core module $m {import}
                (global $g (mut v128) (v128.const i64x2 1 2)) (global $n (mut i32) (i32.const 0))
                (func $r (param $n i32) (local $x v128)
                  (if (i32.eqz (local.get $n)) (then (call $next (global.get $n)) (return)))
                  global.get $g local.tee $x {} global.set $g
                  (call $r (i32.sub (local.get $n) (i32.const 1)))
                  global.get $g {} global.set $g)
                (func (export "down") (param i32) (global.set $n (local.get 0)) (call $r (local.get 0))))
              (core instance $i (instantiate $m {with}))
              (func (export "down") (param "n" u32) (canon lift (core func $i "down"))))"#,
            "i8x16.popcnt ".repeat(395),
            "local.get $x i8x16.popcnt local.tee $x i8x16.sub ".repeat(395)
        )
    };
    let link = |n: u32| format!(r#"(instance $p{n} (instantiate 1 (with "next" (func $p{} "down"))))"#, n - 1);
    let text = format!(
        r#"(component {} {} (instance $p0 (instantiate 0)) {} (export "updates" (instance $p3)))"#,
        part("", "(func $next (param i32))", ""),
        part(
            r#"(import "next" (func $next (param "n" u32))) (core func $l (canon lower (func $next)))"#,
            r#"(import "h" "next" (func $next (param i32)))"#,
            r#"(with "h" (instance (export "next" (func $l))))"#
        ),
        (1..4).map(link).collect::<String>()
    );
    // The oracle's stack does overflow.
    let blueprint = RUNTIME.load(&drp_wasm::from_text(text.as_bytes()).unwrap()).unwrap();
    let down = |format, n: u32| {
        let run = run(&blueprint, "down", &[json!(n)], Limits::default(), &mut Script { format, ..Script::default() });
        run.unwrap().outcome.map(drop).map_err(|failure| failure.kind)
    };
    assert_eq!(down(Format::One, 16_000), Ok(()));
    assert_eq!([1300, 1400].map(|n| down(Format::Two, n)), [Ok(()), Err(FailureKind::Limit)]);
}

#[test]
fn format_2_adds_these_prices_and_no_others() {
    let vector = "v128.const i64x2 1 2";
    for (code, surcharge) in [
        ("(drop (i32.mul (i32.const 2) (i32.load (i32.const 0))))", 0),
        ("(drop (i64.div_u (i64.const 2) (i64.const 1)))", 5),
        ("(drop (f64.add (f64.const 2) (f64.const 1)))", 2),
        ("(drop (f64.sqrt (f64.const 2)))", 6),
        ("(drop (i32.trunc_f32_s (f32.convert_i32_s (i32.const 2))))", 4),
        (&format!("{vector} f32x4.floor i8x16.popcnt drop"), 7),
        (&format!("{vector} {vector} {vector} f64x2.relaxed_madd drop"), 20),
        ("(block (br_table 0 0 (i32.const 0)))", 4),
        ("(call_indirect (i32.const 0))", 8),
        ("(drop (ref.func $nothing))", 60),
        ("i32.const 0 i32.const 0 i32.const 0 i32.const 0 call $four", 1),
        ("(memory.fill (i32.const 0) (i32.const 0) (i32.const 1000))", 10),
        ("(drop (memory.grow (i32.const 2)))", 150 + 2 * 16_384),
    ] {
        let blueprint = guest(
            "f: func();",
            &format!(
                r#"(memory 1) (table 1 funcref) (elem (i32.const 0) $nothing) (func $nothing)
                   (func $four (param i32 i32 i32 i32)) (func (export "updates#f") {code})"#
            ),
        );
        let [one, two] = Format::ALL.map(|format| run_in(format, &blueprint, "f", &[]).fuel);
        assert_eq!(two - one, surcharge, "{code}");
    }
}

#[test]
fn in_format_2_a_run_pays_for_the_instance_that_it_spoils() {
    let blueprint = load_text(
        r#"(component
          (core module $m (table 4 funcref) (func (export "f") (table.fill (i32.const 0) (ref.null func)
            (i32.const 4))))
          (core instance $i (instantiate $m)) (func $f (canon lift (core func $i "f")))
          (instance $u (export "f" (func $f))) (export "updates" (instance $u)))"#,
    );
    assert_eq!(Format::ALL.map(|format| run_in(format, &blueprint, "f", &[]).fuel), [9, 9 + 30 + 4 * 4 + 500_000]);
}

#[test]
fn destructors_that_call_each_other_through_the_host_stop_at_a_limit() {
    // Dropping a handle of each type drops the handle, of the type before it, that it holds.
    let chain = |n: u32| {
        format!(
            "(type $r{n} (resource (rep i32) (dtor (core func $drop{}))))
             (core func $new{n} (canon resource.new $r{n})) (core func $drop{n} (canon resource.drop $r{n}))",
            n - 1
        )
    };
    let each = |form: fn(u32) -> String| (0..5000).map(form).collect::<String>();
    let text = format!(
        r#"(component (type $r0 (resource (rep i32)))
          (core func $new0 (canon resource.new $r0)) (core func $drop0 (canon resource.drop $r0)) {}
          (core module $m {} (import "h" "drop" (func $drop (param i32))) (func (export "f") i32.const 0 {} call $drop))
          (core instance $i (instantiate $m (with "h" (instance {} (export "drop" (func $drop4999))))))
          (func $f (canon lift (core func $i "f"))) (instance $u (export "f" (func $f))) (export "updates" (instance $u)))"#,
        (1..5000).map(chain).collect::<String>(),
        each(|n| format!(r#"(import "h" "{n}" (func (param i32) (result i32)))"#)),
        each(|n| format!("call {n} ")),
        each(|n| format!(r#"(export "{n}" (func $new{n}))"#)),
    );
    let blueprint = RUNTIME.load(&drp_wasm::from_text(text.as_bytes()).unwrap()).unwrap();
    let with = |depth| call_with(&blueprint, "f", &[], Limits { depth, ..Limits::default() }, &mut Script::default());
    assert_eq!(with(2000), Ok(Value::Null));
    assert_eq!(with(1000).unwrap_err().reason, "destructors nested over 4096 deep");
}
