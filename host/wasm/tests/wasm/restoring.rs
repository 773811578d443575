//! An instance that is used again cannot be told from a fresh one.

use drp_core::Format;
use drp_core::abi::Kind;
use drp_core::limits::Limits;
use drp_core::program::{Invocation, Program, Reply, Request};
use serde_json::json;

use crate::support::*;

/// Each way to leave a trace, and then `look`, which returns all that it can see.
const VANDAL: &str = r#"(component
  (type $r (resource (rep i32)))
  (core func $new (canon resource.new $r))
  (core module $m
    (import "h" "new" (func $new (param i32) (result i32)))
    (memory 3) (memory $second 1) (table 2 funcref)
    (data (i32.const 1020) "across a boundary") (data $passive "passive") (elem $later func $seven)
    (elem (i32.const 0) $seven)
    (global $n (mut i32) (i32.const 5)) (global $v (mut v128) (v128.const i64x2 1 2))
    (global $f (mut funcref) (ref.null func))
    (func $seven (result i32) (i32.const 7))
    (func $start (i32.store (i32.const 70000) (i32.const 3)) (global.set $n (call $new (i32.const 9)))) (start $start)
    (func $write (export "write") (local $at i32)
      (local.set $at (i32.const 1023))
      (i32.store8 (local.get $at) (i32.const 1)) (v128.store offset=240 (local.get $at) (v128.const i64x2 -1 -1))
      (i64.store offset=5000 (local.get $at) (i64.const -1)) (i32.store (i32.const 70000) (i32.const 4))
      (i32.store (i32.const 196604) (i32.const 1)) (i32.store $second (i32.const 9) (i32.const 1)))
    (func (export "bulk")
      (memory.fill (i32.const 10239) (i32.const 1) (i32.const 258))
      (memory.copy $second 0 (i32.const 2047) (i32.const 0) (i32.const 63489))
      (memory.init $passive (i32.const 30717) (i32.const 0) (i32.const 7)))
    (func (export "globals")
      (global.set $n (i32.const 0)) (global.set $v (v128.const i64x2 3 4)) (global.set $f (ref.func $seven)))
    (func (export "trap") (call $write) (i32.store (i32.const 196605) (i32.const -1)))
    (func $deep (export "deep") (call $write) (call $deep))
    (func (export "spin") (call $write) (loop (br 0)))
    (func (export "grow") (drop (memory.grow (i32.const 2))) (memory.fill (i32.const 196608) (i32.const 1)
      (i32.const 131072)))
    (func (export "swell") (drop (memory.grow (i32.const 600))) (i32.store (i32.const 30000000) (i32.const 1)))
    (func (export "set-table") (table.set (i32.const 1) (ref.func $seven)))
    (func (export "grow-table") (drop (table.grow (ref.null func) (i32.const 1))))
    (func (export "drop-data") (data.drop $passive))
    (func (export "drop-elements") (elem.drop $later))
    (func (export "leak") (drop (call $new (i32.const 1))))
    (func (export "beyond") (drop (i32.load (i32.const 196608))))
    (func (export "fill-beyond") (memory.fill (i32.const 196608) (i32.const 1) (i32.const 300)))
    (func (export "use-segments")
      (memory.init $passive (i32.const 0) (i32.const 0) (i32.const 7))
      (table.init $later (i32.const 1) (i32.const 0) (i32.const 1)))
    (func (export "look") (result i64) (local $at i32) (local $sum i64)
      (local.set $sum (i64.extend_i32_u (memory.grow (i32.const 1))))
      (loop $next
        (local.set $sum (i64.add (i64.mul (local.get $sum) (i64.const 31))
          (i64.add (i64.load (local.get $at)) (i64.load $second (i32.and (local.get $at) (i32.const 65535))))))
        (br_if $next (i32.ne (local.tee $at (i32.add (local.get $at) (i32.const 8))) (i32.const 262144))))
      (i64.add (i64.add (local.get $sum) (i64x2.extract_lane 1 (global.get $v)))
        (i64.extend_i32_u (i32.add (i32.add (global.get $n) (i32.shl (ref.is_null (global.get $f)) (i32.const 8)))
          (i32.add (i32.add (i32.shl (table.size) (i32.const 12)) (i32.shl (call $new (i32.const 0)) (i32.const 16)))
            (i32.shl (ref.is_null (table.get (i32.const 1))) (i32.const 20))))))))
  (core instance $i (instantiate $m (with "h" (instance (export "new" (func $new))))))
  (func $look (result u64) (canon lift (core func $i "look")))
  LIFTS
  (instance $updates (export "look" (func $look)) EXPORTS)
  (export "updates" (instance $updates)))"#;

const DEEDS: &str = "write bulk globals trap deep spin grow swell set-table grow-table drop-data drop-elements leak \
                     beyond fill-beyond use-segments";

#[test]
fn no_deed_of_one_run_shows_in_the_next() {
    let each = |form: &str| DEEDS.split_whitespace().map(|name| form.replace("NAME", name)).collect::<String>();
    let text = VANDAL.replace("LIFTS", &each(r#"(func $NAME (canon lift (core func $i "NAME")))"#));
    let component = drp_wasm::from_text(text.replace("EXPORTS", &each(r#"(export "NAME" (func $NAME))"#)).as_bytes());
    let component = component.unwrap();
    let (kept, limits) = (load(&component), Limits { fuel: 50_000_000, ..Limits::default() });
    for format in Format::ALL {
        let run = |blueprint: &dyn Program, function| {
            let calls = [Invocation { kind: Kind::Update, function, args: &[] }];
            let run = blueprint.run(&calls, &limits, &mut Script { format, ..Script::default() }).unwrap();
            (run.outcome, run.fuel)
        };
        let checks = ["look", "beyond", "fill-beyond", "use-segments"];
        let fresh = checks.map(|check| run(&*RUNTIME.load(&component).unwrap(), check));
        assert_eq!(fresh.each_ref().map(|(outcome, _)| outcome.is_ok()), [true, false, false, true]);
        for deed in DEEDS.split_whitespace() {
            for (check, fresh) in checks.iter().zip(&fresh) {
                _ = run(&*kept.own, deed);
                assert_eq!(run(&*kept, check), *fresh, "{check} after {deed} in {format:?}");
            }
        }
    }
}

#[test]
fn what_the_host_wrote_for_one_call_is_gone_in_the_next() {
    let blueprint = guest(
        "take: func(secret: list<u8>); search: func() -> bool;",
        &format!(
            r#"(import "drp:blueprint/state" "get" (func $get (param i32 i32 i32))) {ALLOCATOR}
               (func (export "updates#take") (param i32 i32) (call $get (i32.const 0) (i32.const 0) (i32.const 60000)))
               (func (export "updates#search") (result i32) (local $at i32)
                 (drop (memory.grow (i32.const 3)))
                 (loop $next
                   (if (i32.load (local.get $at)) (then (return (i32.const 1))))
                   (br_if $next (i32.ne (local.tee $at (i32.add (local.get $at) (i32.const 4))) (i32.const 262144))))
                 (i32.const 0))"#
        ),
    );
    for size in [1, 3000, 100_000] {
        let mut host = Script::of([Reply::Value(Some(vec![9; size].into()))]);
        call_with(&blueprint, "take", &[json!(vec![7; size])], Limits::default(), &mut host).unwrap();
        assert_eq!(call(&blueprint, "search", &[]), Ok(json!(false)));
    }
}

#[test]
fn a_start_function_that_asks_the_host_does_so_in_every_run() {
    let blueprint = guest(
        "started: func() -> u64;",
        r#"(import "drp:blueprint/context" "time" (func $time (result i64)))
           (global $at (mut i64) (i64.const 0))
           (func (export "_initialize") (global.set $at (i64.add (global.get $at) (call $time))))
           (func (export "updates#started") (result i64) (global.get $at))"#,
    );
    for (time, format) in (1..).zip([Format::ALL; 2].concat()) {
        let mut host = Script { format, ..Script::of([Reply::Unsigned(time)]) };
        assert_eq!(call_with(&blueprint, "started", &[], Limits::default(), &mut host), Ok(json!(time)));
        assert_eq!(host.requests, [Request::Time]);
    }
}

#[test]
fn an_instance_that_started_under_wide_limits_does_not_serve_narrow_ones() {
    let blueprint = guest(
        "f: func();",
        r#"(memory 1)
           (func $down (param i32) (if (local.get 0) (then (call $down (i32.sub (local.get 0) (i32.const 1))))))
           (func $start (call $down (i32.const 50)) (drop (memory.grow (i32.const 3)))) (start $start)
           (func (export "updates#f"))"#,
    );
    let wide = Limits::default();
    for (narrow, reason) in [
        (Limits { depth: 20, ..wide }, "depth limit"),
        (Limits { memory: 2 << 16, ..wide }, "memory limit"),
        (Limits { fuel: 500, ..wide }, "out of fuel"),
    ] {
        assert!(call(&blueprint, "f", &[]).is_ok());
        assert_contains(&call_with(&blueprint, "f", &[], narrow, &mut Script::default()).unwrap_err().reason, reason);
    }
}
