//! Every WIT type from JSON into a guest and back.

use std::sync::{Arc, LazyLock};

use drp_core::abi::Kind;
use drp_core::limits::Limits;
use drp_core::program::{FailureKind, Program};

use serde_json::{Value, json};
use wit_component::StringEncoding;

use crate::support::*;

const TYPES: &str = "
    record task { title: string, due-at: option<u64>, done: bool }
    variant shape { dot, circle(f32), line(tuple<s16, s64>), label(string) }
    enum side { left, right }
    flags rights { read, write, admin }";

fn samples() -> Vec<(&'static str, Value)> {
    vec![
        ("bool", json!([true, false])),
        ("u8", json!([0, 255])),
        ("u16", json!([0, 128, 65535])),
        ("u32", json!([0, u32::MAX])),
        ("u64", json!([0, 9_007_199_254_740_992u64, "9007199254740993", "18446744073709551615"])),
        ("s8", json!([-128, -1, 127])),
        ("s16", json!([-32768, -1, 32767])),
        ("s32", json!([i32::MIN, -1, i32::MAX])),
        ("s64", json!(["-9223372036854775808", -9_007_199_254_740_992i64, "9223372036854775807"])),
        ("f32", json!([0.1, -0.0, 3.4028235e38, 1e-45, "NaN", "Infinity", "-Infinity"])),
        ("f64", json!([0.1, f64::MAX, 5e-324, "NaN", "Infinity", "-Infinity"])),
        ("char", json!(["\0", "é", "\u{10ffff}"])),
        ("side", json!(["right", "left"])),
        ("rights", json!([[], ["read", "admin"]])),
        ("string", json!(["", "plain", "naïve", "🦀 \u{0}"])),
        ("list<u8>", json!([[], [1, 2, 255]])),
        ("list<list<string>>", json!([[[], ["a", ""]], []])),
        ("option<u8>", json!([null, 0])),
        ("option<option<u16>>", json!([null, {"tag": "some", "value": null}, {"tag": "some", "value": 7}])),
        ("result<u64, string>", json!([{"tag": "ok", "value": 1}, {"tag": "err", "value": "no"}])),
        ("result", json!([{"tag": "ok", "value": null}, {"tag": "err", "value": null}])),
        ("tuple<u8, u64, string>", json!([[1, 2, "three"]])),
        ("task", json!([{"title": "a", "due-at": null, "done": true}, {"title": "", "due-at": 5, "done": false}])),
        (
            "shape",
            json!([
                {"tag": "dot", "value": null}, {"tag": "circle", "value": 1.5},
                {"tag": "line", "value": [-1, -2]}, {"tag": "label", "value": "x"},
            ]),
        ),
    ]
}

/// The samples that are one core value come first.
const FLAT: usize = 14;

fn echo(encoding: StringEncoding) -> Arc<Blueprint> {
    let (mut wit, mut module) = (TYPES.to_owned(), ALLOCATOR.to_owned());
    for (index, (ty, _)) in samples().iter().enumerate() {
        wit += &format!("list{index}: func(values: list<{ty}>) -> list<{ty}>;");
        module += &format!(
            r#"(func (export "updates#list{index}") (param i32 i32) (result i32)
                 (i32.store (i32.const 0) (local.get 0)) (i32.store (i32.const 4) (local.get 1)) (i32.const 0))"#
        );
        if index < FLAT {
            let core = match *ty {
                "u64" | "s64" => "i64",
                "f32" | "f64" => ty,
                _ => "i32",
            };
            wit += &format!("flat{index}: func(value: tuple<{ty}>) -> tuple<{ty}>;");
            module += &format!(r#"(func (export "updates#flat{index}") (param {core}) (result {core}) (local.get 0))"#);
        }
    }
    load(&package(&format!("package a:b; world w {{ export updates: interface {{ {wit} }} }}"), &module, encoding))
}

#[test]
fn every_type_survives_guest_memory_in_every_string_encoding() {
    for encoding in [StringEncoding::UTF8, StringEncoding::UTF16, StringEncoding::CompactUTF16] {
        let blueprint = echo(encoding);
        for (index, (ty, values)) in samples().into_iter().enumerate() {
            let (name, args) = (format!("list{index}"), [values]);
            let function = blueprint.abi().function(Kind::Update, &name).unwrap();
            let canonical = function.args_from_json(&args).unwrap();
            assert_eq!(function.args_to_json(&canonical).unwrap(), args, "{ty}");
            let run = run(&blueprint, &name, &args, Limits::default(), &mut Script::default()).unwrap();
            assert_eq!(run.outcome.unwrap(), [canonical], "{ty}");
        }
    }
}

#[test]
fn every_scalar_survives_as_a_core_value() {
    let blueprint = echo(StringEncoding::UTF8);
    for (index, (ty, values)) in samples().into_iter().enumerate().take(FLAT) {
        for value in values.as_array().unwrap() {
            assert_eq!(call(&blueprint, &format!("flat{index}"), &[json!([value])]), Ok(json!([value])), "{ty}");
        }
    }
}

/// Shows what a guest sees, where an echo would hide a fault that is the same both ways.
static WITNESS: LazyLock<Arc<Blueprint>> = LazyLock::new(|| {
    let wit = format!(
        "{TYPES} record problem {{ code: u8, side: side }}
         slots: func(shape: shape, last: s8) -> tuple<u64, u64, u64, s64>;
         layout: func(items: list<tuple<u8, option<u32>, s16, rights>>) -> list<u8>;
         spilled: func(first: tuple<u8, u8, u8, u8, u8, u8, u8, u8>, second: tuple<u8, u8, u8, u8, u8, u8, u8, u8>,
           last: u32) -> list<u8>;
         divide: func(a: f32, b: f32) -> u32; from-bits: func(bits: u64) -> f64; truncate: func(x: f32) -> s32;
         refuse: func(why: string) -> result<u8, string>; typed: func() -> result<_, problem>;
         bare: func(fail: bool) -> result;"
    );
    let module = r#"
        (func $pair (param i32 i32) (result i32)
          (i32.store (i32.const 0) (local.get 0)) (i32.store (i32.const 4) (local.get 1)) (i32.const 0))
        (func (export "updates#slots") (param i32 i32 i64 i32) (result i32)
          (i64.store (i32.const 0) (i64.extend_i32_u (local.get 0)))
          (i64.store (i32.const 8) (i64.extend_i32_u (local.get 1)))
          (i64.store (i32.const 16) (local.get 2))
          (i64.store (i32.const 24) (i64.extend_i32_s (local.get 3)))
          (i32.const 0))
        (func (export "updates#layout") (param i32 i32) (result i32)
          (call $pair (local.get 0) (i32.mul (local.get 1) (i32.const 16))))
        (func (export "updates#spilled") (param i32) (result i32) (call $pair (local.get 0) (i32.const 20)))
        (func (export "updates#divide") (param f32 f32) (result i32)
          (i32.reinterpret_f32 (f32.div (local.get 0) (local.get 1))))
        (func (export "updates#from-bits") (param i64) (result f64) (f64.reinterpret_i64 (local.get 0)))
        (func (export "updates#truncate") (param f32) (result i32)
          (i32x4.extract_lane 0 (i32x4.relaxed_trunc_f32x4_s (f32x4.splat (local.get 0)))))
        (func (export "updates#refuse") (param i32 i32) (result i32)
          (i32.store (i32.const 0) (i32.const 1))
          (i32.store (i32.const 4) (local.get 0)) (i32.store (i32.const 8) (local.get 1)) (i32.const 0))
        (func (export "updates#typed") (result i32) (i32.store (i32.const 0) (i32.const 0x010701)) (i32.const 0))
        (func (export "updates#bare") (param i32) (result i32) (local.get 0))"#;
    guest(&wit, &format!("{ALLOCATOR} {module}"))
});

#[test]
fn cases_share_flat_slots_as_the_canonical_abi_says() {
    let slots = |shape| call(&WITNESS, "slots", &[shape, json!(-3)]).unwrap();
    assert_eq!(slots(json!({"tag": "dot"})), json!([0, 0, 0, -3]));
    assert_eq!(slots(json!({"tag": "circle", "value": -2.0})), json!([1, 0xc000_0000u32, 0, -3]));
    assert_eq!(slots(json!({"tag": "line", "value": [-1, 5]})), json!([2, u32::MAX, 5, -3]));
    assert_eq!(slots(json!({"tag": "label", "value": "abc"})), json!([3, 1024, 3, -3]));
}

#[test]
fn fields_are_aligned_in_memory_and_many_parameters_go_there() {
    let stored = call(&WITNESS, "layout", &[json!([[9, 258, -2, ["write", "admin"]]])]);
    assert_eq!(stored, Ok(json!([9, 0, 0, 0, 1, 0, 0, 0, 2, 1, 0, 0, 254, 255, 6, 0])));
    let eight = json!([1, 2, 3, 4, 5, 6, 7, 8]);
    let stored = call(&WITNESS, "spilled", &[eight.clone(), eight, json!(513)]);
    assert_eq!(stored, Ok(json!([1, 2, 3, 4, 5, 6, 7, 8, 1, 2, 3, 4, 5, 6, 7, 8, 1, 2, 0, 0])));
}

#[test]
fn floats_do_not_show_the_processor() {
    assert_eq!(call(&WITNESS, "divide", &[json!(0), json!(0)]), Ok(json!(0x7fc0_0000)));
    assert_eq!(call(&WITNESS, "from-bits", &[json!(u64::MAX)]), Ok(json!("NaN")));
    assert_eq!(call(&WITNESS, "truncate", &[json!("NaN")]), Ok(json!(0)));
    assert_eq!(call(&WITNESS, "truncate", &[json!(1e20)]), Ok(json!(i32::MAX)));
}

#[test]
fn an_err_is_a_refusal_with_its_payload_as_the_reason() {
    let reason = |name, args: &[Value]| {
        let failure = call(&WITNESS, name, args).unwrap_err();
        assert_eq!((failure.kind, failure.detail.as_str()), (FailureKind::Refused, ""));
        failure.reason
    };
    assert_eq!(reason("refuse", &[json!("too \"poor\"")]), "too \"poor\"");
    assert_eq!(reason("refuse", &[json!("€".repeat(5000))]), "€".repeat(1365));
    assert_eq!(reason("typed", &[]), r#"{"code":7,"side":"right"}"#);
    assert_eq!(reason("bare", &[json!(true)]), "`bare` refused the call");
    assert_eq!(call(&WITNESS, "bare", &[json!(false)]), Ok(Value::Null));
}
