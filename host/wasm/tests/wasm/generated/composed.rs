//! Values and handles that pass between the parts of a composition.

use drp_core::Rng;
use drp_core::codec::{Wire, put_bytes};
use drp_core::limits::Limits;

use super::{Seen, released};
use crate::support::*;

/// A random type, in the text format, and a maker of its values in canonical form.
struct Type(String, Maker);
type Maker = Box<dyn Fn(&mut Rng, &mut Vec<u8>)>;

fn text(rng: &mut Rng) -> String {
    let alphabet = &['a', 'z', 'é', 'ÿ', 'Ā', '€', '😀'][..1 + rng.below(7)];
    (0..rng.below(6)).map(|_| alphabet[rng.below(alphabet.len())]).collect()
}

fn random_type(rng: &mut Rng, depth: usize) -> Type {
    let leaf = |name: &str, make: fn(&mut Rng, &mut Vec<u8>)| Type(name.into(), Box::new(make));
    let choice = rng.below(if depth == 0 { 10 } else { 16 });
    let mut inner = || random_type(rng, depth - 1);
    match choice {
        0 => leaf("bool", |rng, out| rng.chance(50).write(out)),
        1 => leaf("u8", |rng, out| out.push(rng.next_u64() as u8)),
        2 => leaf("s16", |rng, out| i64::from(rng.next_u64() as i16).write(out)),
        3 => leaf("u64", |rng, out| rng.next_u64().write(out)),
        4 => leaf("f32", |rng, out| (rng.below(1000) as f32 / 7.0).to_le_bytes().write(out)),
        5 => leaf("char", |rng, out| (0xd700 + rng.below(256) as u32).write(out)),
        6..=9 => leaf("string", |rng, out| put_bytes(out, text(rng).as_bytes())),
        10 | 11 => list(inner()),
        12 => {
            let Type(name, make) = inner();
            Type(
                format!("(option {name})"),
                Box::new(move |rng, out| {
                    if rng.chance(30) {
                        out.push(0)
                    } else {
                        out.push(1);
                        make(rng, out)
                    }
                }),
            )
        }
        13 => {
            let (Type(ok, left), Type(err, right)) = (inner(), inner());
            Type(
                format!("(result {ok} (error {err}))"),
                Box::new(move |rng, out| {
                    let case = rng.below(2);
                    out.push(case as u8);
                    [&left, &right][case](rng, out);
                }),
            )
        }
        _ => {
            let (Type(first, left), Type(second, right)) = (inner(), inner());
            Type(
                format!("(tuple {first} {second})"),
                Box::new(move |rng, out| {
                    left(rng, out);
                    right(rng, out)
                }),
            )
        }
    }
}

fn list(Type(name, make): Type) -> Type {
    Type(
        format!("(list {name})"),
        Box::new(move |rng, out| {
            let count = rng.below(4);
            out.push(count as u8);
            (0..count).for_each(|_| make(rng, out));
        }),
    )
}

/// A part whose `pass` flips bits of its heap, and then gives the list to the next part or returns it. `heap` returns
/// what that part's memory holds.
fn part(ty: &str, has_next: bool, rng: &mut Rng) -> String {
    let encoding = ["utf8", "utf16", "latin1+utf16"][rng.below(3)];
    let options = format!(
        r#"(memory (core memory $heap "memory")) (realloc (core func $heap "cabi_realloc")) string-encoding={encoding}"#
    );
    let signature = format!(r#"(param "items" {ty}) (param "flips" u64) (result {ty})"#);
    let (import, lower, core_import, with, pass) = match has_next {
        true => (
            format!(r#"(import "next" (func $next {signature}))"#),
            format!("(core func $next (canon lower (func $next) {options}))"),
            r#"(import "next" "pass" (func $next (param i32 i32 i64 i32)))"#,
            r#"(with "next" (instance (export "pass" (func $next))))"#,
            "(call $next (local.get 0) (local.get 1) (i64.shr_u (local.get 2) (i64.const 16)) (i32.const 0))",
        ),
        false => (
            String::new(),
            String::new(),
            "",
            "",
            "(i32.store (i32.const 0) (local.get 0)) (i32.store (i32.const 4) (local.get 1))",
        ),
    };
    format!(
        r#"(component {import}
          (core module $heap {ALLOCATOR}) (core instance $heap (instantiate $heap)) {lower}
          (core module $m (import "heap" "memory" (memory 1)) {core_import}
            (func (export "pass") (param i32 i32 i64) (result i32) (local $at i32)
              (local.set $at (i32.wrap_i64 (i64.and (i64.shr_u (local.get 2) (i64.const 8)) (i64.const 63))))
              (i32.store8 offset=1024 (local.get $at) (i32.xor (i32.load offset=1024 (local.get $at))
                (i32.wrap_i64 (local.get 2))))
              {pass} (i32.const 0))
            (func (export "after") (param i32) (i32.store (i32.const 16) (i32.add (i32.load (i32.const 16))
              (i32.const 1))))
            (func (export "heap") (result i32) (i64.store (i32.const 8) (i64.const 0x1000_0000_0000)) (i32.const 8)))
          (core instance $m (instantiate $m (with "heap" (instance $heap)) {with}))
          (func (export "pass") {signature} (canon lift (core func $m "pass") {options} (post-return (core func $m "after"))))
          (func (export "heap") (result (list u8)) (canon lift (core func $m "heap") {options})))"#
    )
}

#[test]
fn random_values_cross_between_parts_as_they_do_on_the_oracle() {
    let mut seen = Seen::default();
    seeds(40, |rng| {
        let Type(ty, make) = list(random_type(rng, 3));
        let blueprint = load_text(&format!(
            r#"(component {} {}
              (instance $inner (instantiate 0)) (instance $outer (instantiate 1 (with "next" (func $inner "pass"))))
              (instance $updates (export "pass" (func $outer "pass")) (export "echo" (func $inner "pass"))
                (export "outer" (func $outer "heap")) (export "inner" (func $inner "heap")))
              (export "updates" (instance $updates)))"#,
            part(&ty, false, rng),
            part(&ty, true, rng)
        ));
        for _ in 0..20 {
            let mut args = Vec::new();
            make(rng, &mut args);
            (rng.next_u64() & [0, 0xffff, 0xffff_0000][rng.below(3)]).write(&mut args);
            let calls = [(["pass", "pass", "echo"][rng.below(3)], args), ("outer", Vec::new()), ("inner", Vec::new())];
            seen.run(&blueprint, &calls, Limits { fuel: 1_000_000, memory: 1 << 20, depth: 100 }, rng, released);
        }
    });
    seen.expect(&["ok", "invalid value", "string content", "list content", "unaligned", "out of bounds memory"]);
}

#[test]
fn random_uses_of_handles_come_to_what_they_do_on_the_oracle() {
    let (blueprint, mut seen) = (load_text(include_str!("handles.wat")), Seen::default());
    let functions = ["make", "make", "make", "peek", "eat", "drop", "glance", "hoard", "sneak", "log"];
    seeds(300, |rng| {
        let mut calls = vec![("make", vec![7]), ("make", vec![8])];
        calls.extend((0..rng.below(8)).map(|_| (functions[rng.below(functions.len())], vec![1 + rng.below(3) as u8])));
        seen.run(&blueprint, &calls, Limits::default(), rng, released);
    });
    seen.expect(&["ok", "invalid value", "cannot leave"]);
}
