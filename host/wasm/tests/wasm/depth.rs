//! Call depth is counted, not left to the native stack.

use std::sync::{Arc, LazyLock};

use drp_core::limits::Limits;
use drp_core::program::FailureKind;

use serde_json::json;

use crate::support::*;

/// Each update recurses `n` times, so it has `n + 1` frames at its deepest.
static RECURSOR: LazyLock<Arc<Blueprint>> = LazyLock::new(|| {
    let recurse = |name: &str, locals: &str, before: &str, after: &str| {
        format!(
            r#"(func ${name} (export "updates#{name}") (param $n i32) {locals}
                 (if (i32.eqz (local.get $n)) (then (return)))
                 {before} (call ${name} (i32.sub (local.get $n) (i32.const 1))) {after})"#
        )
    };
    // Values that are held across the call, so that the native frame is really large.
    let load = |index| format!("(v128.load offset={index} (i32.const 0))");
    let (loads, sum): (String, _) = ((0..1000).map(load).collect(), "i8x16.add ".repeat(999));
    let module = [
        recurse("small", "", "", ""),
        recurse("wide", &format!("(local {})", "i64 ".repeat(100)), "", ""),
        recurse("heavy", "", &format!("(i32.const 0) {loads}"), &format!("{sum} v128.store")),
    ];
    let rest = r#"(memory 1)
        (func $tail (export "updates#tail") (param $n i32)
          (if (local.get $n) (then (return_call $tail (i32.sub (local.get $n) (i32.const 1))))))
        (func $nothing)
        (func $leave (param $how i32) (result i32 i64)
          (call $nothing)
          (br_if 0 (i32.const 1) (i64.const 0) (i32.eqz (local.get $how)))
          (if (i32.eq (local.get $how) (i32.const 1)) (then (block (return (i32.const 10) (i64.const 0)))))
          (drop) (drop)
          (block (result i32 i64) (br_table 0 0 1 0 (i32.const 100) (i64.const 0) (local.get $how))))
        (func (export "updates#exits") (param $n i32) (result i32) (local $sum i32)
          (loop $next
            (call $leave (i32.and (local.get $n) (i32.const 3))) (drop)
            (local.set $sum (i32.add (local.get $sum)))
            (br_if $next (local.tee $n (i32.sub (local.get $n) (i32.const 1)))))
          (local.get $sum))"#;
    let updates = "small: func(n: u32); wide: func(n: u32); heavy: func(n: u32); tail: func(n: u32);
        exits: func(n: u32) -> u32;";
    guest(updates, &(module.concat() + rest))
});

fn fits(blueprint: &Arc<Blueprint>, name: &str, n: u32, depth: u32) -> bool {
    let limits = Limits { depth, ..Limits::default() };
    let Err(failure) = call_with(blueprint, name, &[json!(n)], limits, &mut Script::default()) else { return true };
    assert_eq!(
        (failure.kind, failure.reason),
        (FailureKind::Limit, format!("the call passed the depth limit of {depth}"))
    );
    false
}

#[test]
fn the_limit_is_exact_on_any_native_stack() {
    LazyLock::force(&RECURSOR);
    for stack in [64 << 10, 2 << 20, 64 << 20] {
        let check = || {
            for depth in [1, 100, Limits::default().depth, Limits::MAX.depth] {
                assert!(fits(&RECURSOR, "small", depth - 1, depth));
                assert!(!fits(&RECURSOR, "small", depth, depth));
            }
        };
        std::thread::Builder::new().stack_size(stack).spawn(check).unwrap().join().unwrap();
    }
}

#[test]
fn large_frames_count_as_several() {
    assert!(fits(&RECURSOR, "wide", 24, 100));
    assert!(!fits(&RECURSOR, "wide", 25, 100));
    assert!(!fits(&RECURSOR, "heavy", u32::MAX, Limits::MAX.depth));
}

#[test]
fn every_way_out_of_a_function_gives_its_depth_back() {
    assert!(fits(&RECURSOR, "tail", 100_000, 1));
    let limits = Limits { depth: 2, ..Limits::default() };
    assert_eq!(call_with(&RECURSOR, "exits", &[json!(400)], limits, &mut Script::default()), Ok(json!(21_100)));
}

#[test]
fn modules_share_one_counter_and_keep_their_globals_and_start_order() {
    let text = r#"(component
      (core module $second
        (import "first" "table" (table 1 funcref))
        (import "first" "trail" (global $trail (mut i32)))
        (import "first" "down" (func $down (param i32)))
        (global $own (export "own") (mut i32) (i32.const 0))
        (elem (i32.const 0) $back)
        (func $back (param i32) (call $down (local.get 0)))
        (func $start (global.set $own (i32.add (i32.mul (global.get $trail) (i32.const 10)) (i32.const 2))))
        (start $start))
      (core module $first
        (table (export "table") 1 funcref)
        (global $trail (export "trail") (mut i32) (i32.const 0))
        (func (export "down") (param $n i32)
          (if (local.get $n) (then (call_indirect (param i32) (i32.sub (local.get $n) (i32.const 1)) (i32.const 0)))))
        (func $start (global.set $trail (i32.const 1)))
        (start $start))
      (core module $third
        (import "second" "own" (global $own (mut i32)))
        (func (export "trail") (result i32) (global.get $own)))
      (core instance $a (instantiate $first))
      (core instance $b (instantiate $second (with "first" (instance $a))))
      (core instance $c (instantiate $third (with "second" (instance $b))))
      (func $down (param "n" u32) (canon lift (core func $a "down")))
      (func $trail (result u32) (canon lift (core func $c "trail")))
      (instance $updates (export "down" (func $down)) (export "trail" (func $trail)))
      (export "updates" (instance $updates)))"#;
    let blueprint = load_text(text);
    assert!(fits(&blueprint, "down", 50, 101));
    assert!(!fits(&blueprint, "down", 50, 100));
    assert_eq!(call(&blueprint, "trail", &[]), Ok(json!(12)));
}

#[test]
fn a_start_function_is_held_to_the_objects_limits() {
    let starting = |body| {
        guest(
            "f: func(n: u32);",
            &format!(r#"(func $start {body}) (start $start) (func (export "updates#f") (param i32))"#),
        )
    };
    assert!(!fits(&starting("(call $start)"), "f", 0, 7));
    let limits = Limits { fuel: 10_000, ..Limits::default() };
    let failure = call_with(&starting("(loop (br 0))"), "f", &[json!(0)], limits, &mut Script::default()).unwrap_err();
    assert_eq!(failure.reason, "the call ran out of fuel");
}

#[test]
fn each_part_of_a_composition_is_started_and_in_format_1_counts_its_own_depth() {
    let text = r#"(component
      (component $library
        (core module $m
          (global $started (mut i32) (i32.const 0))
          (func $start (global.set $started (i32.const 7))) (start $start)
          (func $down (export "down") (param $n i32) (result i32)
            (if (local.get $n) (then (return (call $down (i32.sub (local.get $n) (i32.const 1))))))
            (global.get $started)))
        (core instance $i (instantiate $m))
        (func (export "down") (param "n" u32) (result u32) (canon lift (core func $i "down"))))
      (component $user
        (import "down" (func $down (param "n" u32) (result u32)))
        (core func $lowered (canon lower (func $down)))
        (core module $m
          (import "library" "down" (func $down (param i32) (result i32)))
          (func (export "down") (param i32) (result i32) (call $down (local.get 0))))
        (core instance $i (instantiate $m (with "library" (instance (export "down" (func $lowered))))))
        (func (export "down") (param "n" u32) (result u32) (canon lift (core func $i "down"))))
      (instance $library (instantiate $library))
      (instance $user (instantiate $user (with "down" (func $library "down"))))
      (export "updates" (instance $user)))"#;
    let blueprint = load_text(text);
    assert_eq!(call(&blueprint, "down", &[json!(3)]), Ok(json!(7)));
    assert_eq!([48, 49].map(|n| fits(&blueprint, "down", n, 50)), [true, false]);
    let fits_apart = |n: u32| {
        let mut host = Script { format: drp_core::Format::One, ..Script::default() };
        call_with(&blueprint, "down", &[json!(n)], Limits { depth: 50, ..Limits::default() }, &mut host).is_ok()
    };
    assert_eq!([49, 50].map(fits_apart), [true, false]);
}
