//! A blueprint that applies every instruction whose result a CPU could choose.

use std::fmt::Write;

/// Each takes the operands that it needs from three vectors, `$a`, `$b` and `$c`.
fn instructions() -> Vec<String> {
    let mut all = Vec::new();
    let mut add = |operands: &str, names: &str, after: &str| {
        all.extend(names.split_whitespace().map(|name| format!("{operands} {name} {after}")));
    };
    let (one, two, three) = ("local.get $a", "local.get $a local.get $b", "local.get $a local.get $b local.get $c");
    for (scalar, vector) in [("f32", "f32x4"), ("f64", "f64x2")] {
        let named = |ty: &str, names: &str| names.split(' ').map(|name| format!("{ty}.{name} ")).collect::<String>();
        let (unary, binary) = ("sqrt ceil floor trunc nearest neg abs", "add sub mul div min max");
        let (lane, splat) = (format!("{vector}.extract_lane 0"), format!("{vector}.splat"));
        add(&format!("{one} {lane}"), &named(scalar, unary), &splat);
        add(&format!("{one} {lane} local.get $b {lane}"), &named(scalar, binary), &splat);
        add(&format!("{one} {lane}"), &format!("i64.trunc_sat_{scalar}_s i64.trunc_sat_{scalar}_u"), "i64x2.splat");
        add(&format!("{one} i64x2.extract_lane 0"), &named(scalar, "convert_i64_s convert_i64_u"), &splat);
        add(one, &named(vector, unary), "");
        add(two, &(named(vector, binary) + &named(vector, "pmin pmax relaxed_min relaxed_max")), "");
        add(three, &named(vector, "relaxed_madd relaxed_nmadd"), "");
    }
    add("local.get $a f32x4.extract_lane 0", "f64.promote_f32", "f64x2.splat");
    add("local.get $a f64x2.extract_lane 0", "f32.demote_f64", "f32x4.splat");
    let conversions = "f32x4.demote_f64x2_zero f64x2.promote_low_f32x4 f32x4.convert_i32x4_u i32x4.trunc_sat_f32x4_u
        i32x4.relaxed_trunc_f32x4_s i32x4.relaxed_trunc_f32x4_u i32x4.relaxed_trunc_f64x2_s_zero
        i32x4.relaxed_trunc_f64x2_u_zero";
    add(one, conversions, "");
    add(two, "i8x16.relaxed_swizzle i16x8.relaxed_q15mulr_s i16x8.relaxed_dot_i8x16_i7x16_s", "");
    let choices = "i8x16.relaxed_laneselect i16x8.relaxed_laneselect i32x4.relaxed_laneselect i64x2.relaxed_laneselect";
    add(three, &format!("{choices} i32x4.relaxed_dot_i8x16_i7x16_add_s"), "");
    all
}

/// Its update `apply(a, b, c)` adds a digest of all the results to a counter.
pub fn blueprint() -> String {
    let mut body = String::new();
    instructions().iter().for_each(|code| _ = write!(body, "{code} call $mix "));
    format!(
        r#"(component
          (import "drp:blueprint/crdt" (instance $crdt
            (export "counter-add" (func (param "path" (list string)) (param "amount" s64)
              (result (result (error string)))))))
          (core module $heap (memory (export "m") 1)
            (func (export "r") (param i32 i32 i32 i32) (result i32) (i32.const 1024))
            (data (i32.const 0) "\10\00\00\00\01\00\00\00") (data (i32.const 16) "x"))
          (core instance $heap (instantiate $heap))
          (core func $add (canon lower (func $crdt "counter-add") (memory (core memory $heap "m"))
            (realloc (core func $heap "r"))))
          (core module $m
            (import "h" "add" (func $add (param i32 i32 i64 i32)))
            (global $sum (mut i64) (i64.const 0))
            (func $mix (param v128)
              (global.set $sum (i64.add (i64.mul (i64.rotl (global.get $sum) (i64.const 5)) (i64.const 1000003))
                (i64.add (i64x2.extract_lane 0 (local.get 0)) (i64.rotl (i64x2.extract_lane 1 (local.get 0))
                  (i64.const 9))))))
            (func (export "apply") (param i64 i64 i64) (local $a v128) (local $b v128) (local $c v128)
              (local.set $a (i64x2.splat (local.get 0))) (local.set $b (i64x2.splat (local.get 1)))
              (local.set $c (i64x2.splat (local.get 2)))
              {body}
              (call $add (i32.const 0) (i32.const 1) (i64.rem_u (global.get $sum) (i64.const 1000000000039))
                (i32.const 64))))
          (core instance $i (instantiate $m (with "h" (instance (export "add" (func $add))))))
          (func $apply (param "a" u64) (param "b" u64) (param "c" u64) (canon lift (core func $i "apply")))
          (instance $updates (export "apply" (func $apply)))
          (export "updates" (instance $updates)))"#
    )
}

/// Bits that are awkward as an `f64`, as two `f32`s, or as small integers.
pub const OPERANDS: [u64; 14] = [
    0,
    1,
    u64::MAX,
    1 << 63,
    0x7ff0 << 48,
    0xfff0 << 48,
    0x7ff0_0000_0000_0001,
    0x7f80_0000_ff80_0000,
    0x7fa0_0001_7f80_0000,
    0x3fb9_9999_9999_999a,
    0x3dcc_cccd_4120_0000,
    0x43f0_0000_4f80_0000,
    0x8000_8000_8000_8000,
    0x8080_8080_8080_8080,
];
