//! How long each kind of work takes for its fuel in format 2, beside a plain loop.

use std::fmt::Write;
use std::time::Duration;

use anyhow::{Result, ensure};
use drp_core::limits::Limits;
use drp_core::{Call, Replica};
use drp_tests::bench::{Bench, Target, timed};
use drp_tests::{Lab, LabOptions, load, root};

use crate::ROUNDS;

const FUEL: u64 = 20_000_000;
const REPEATS: usize = 50;

/// A name, a type, a first value, and code that makes the next value from the last.
const INSTRUCTIONS: [(&str, &str, &str, &str); 24] = [
    ("i64.div", "i64", "i64.const -1", "global.get $one i64.div_u"),
    ("i64.mul", "i64", "global.get $one", "global.get $one i64.mul"),
    ("i64.popcnt", "i64", "global.get $one", "i64.popcnt"),
    ("f64.sqrt", "f64", "global.get $real", "f64.sqrt"),
    ("f64.div", "f64", "global.get $real", "global.get $real f64.div"),
    ("f64.min", "f64", "global.get $real", "global.get $real f64.min"),
    ("f64.nearest", "f64", "global.get $real", "f64.nearest"),
    ("a subnormal f64.mul", "f64", "f64.const 1e-310", "global.get $real f64.mul"),
    ("converting a float", "f64", "global.get $real", "i64.trunc_f64_u f64.convert_i64_u"),
    ("f64x2.sqrt", "v128", "global.get $real f64x2.splat", "f64x2.sqrt"),
    ("converting a vector", "v128", "global.get $real f64x2.splat", "i32x4.trunc_sat_f32x4_u f32x4.convert_i32x4_u"),
    ("moving a lane", "i64", "global.get $one", "i64x2.splat i8x16.popcnt i64x2.extract_lane 1"),
    ("a load", "i32", "i32.const 256", "i32.load"),
    ("a store", "i32", "i32.const 256", "local.tee $i local.get $i i32.store offset=4000 local.get $i i32.load"),
    ("a call", "i32", "i32.const 0", "call $same"),
    ("an indirect call", "i32", "i32.const 0", "i32.const 0 call_indirect (param i32) (result i32)"),
    ("memory.grow that fails", "i32", "i32.const 1", "memory.grow"),
    ("an empty memory.copy", "i32", "i32.const 0", "(memory.copy (local.get $i) (local.get $i) (global.get $zero))"),
    ("ref.func", "i32", "i32.const 0", "(global.set $reference (ref.func $same))"),
    ("table.set", "i32", "i32.const 0", "(table.set (i32.const 1) (table.get (i32.const 0)))"),
    ("table.copy", "i32", "i32.const 0", "(table.copy (i32.const 1) (global.get $zero) (i32.const 900))"),
    ("table.init", "i32", "i32.const 0", "(table.init $many (i32.const 1) (global.get $zero) (i32.const 8))"),
    ("an empty table.grow", "i32", "i32.const 0", "(drop (table.grow (ref.null func) (global.get $zero)))"),
    ("a handle", "i32", "i32.const 0", "(call $drop (call $new (i32.const 1)))"),
];

/// An import, its core parameters and result, and its arguments. At 0 is a path, at 16 text, and at 64 room for results.
const IMPORTS: [(&str, &str, &str, &str); 16] = [
    ("state", "get", "", "0 1 64"),
    ("state", "put", "", "0 1 16 1"),
    ("state", "delete", "", "0 1"),
    ("state", "scan", "", "0 0 0 0 0 100 64"),
    ("state", "raced", "i32", "0 1"),
    ("crdt", "counter-add", "", "0 1 1L 64"),
    ("crdt", "multi-write", "", "0 1 1 16 1"),
    ("crdt", "text-splice", "", "0 1 0 0 16 1 64"),
    ("crdt", "list-insert", "", "0 1 1 0 16 1 64"),
    ("context", "author", "", "64"),
    ("context", "operation", "", "64"),
    ("context", "random", "i64", ""),
    ("context", "has-role", "i32", "16 1"),
    ("context", "pin", "", "16 1 16 1 64"),
    ("context", "emit", "", "16 1 16 1"),
    ("context", "log", "", "16 1"),
];

fn instructions() -> String {
    let (mut functions, mut lifts, mut exports) = (String::new(), String::new(), String::new());
    let chains = INSTRUCTIONS.iter().map(|(_, ty, first, next)| {
        let body = format!("{next} ").repeat(REPEATS);
        format!("(local $i i32) (local $x {ty}) {first} local.set $x (loop local.get $x {body} local.tee $x global.set $last-{ty} (br 0))")
    });
    let others = [
        "(loop (br 0))",
        "(loop (i32.store $heap (i32.shl (memory.grow $heap (i32.const 1)) (i32.const 16)) (i32.const 1))
        (call $touch (i32.shl (i32.sub (memory.size $heap) (i32.const 1)) (i32.const 16))) (br 0))",
    ];
    for (n, body) in others.map(String::from).into_iter().chain(chains).enumerate() {
        _ = write!(functions, r#"(func (export "run{n}") {body})"#);
        _ = write!(lifts, r#"(func $run{n} (canon lift (core func $i "run{n}")))"#);
        _ = write!(exports, r#"(export "run{n}" (func $run{n}))"#);
    }
    let touches = (1..16).map(|page| format!("(i32.store $heap offset={} (local.get 0) (i32.const 1))", page << 12));
    format!(
        r#"(component (type $r (resource (rep i32)))
          (core func $new (canon resource.new $r)) (core func $drop (canon resource.drop $r))
          (core module $m
            (import "h" "new" (func $new (param i32) (result i32))) (import "h" "drop" (func $drop (param i32)))
            (memory 1 1) (memory $heap 0) (table 1000 funcref) (elem (i32.const 0) $same) (elem $many func {})
            (global $zero (mut i32) (i32.const 0)) (global $one (mut i64) (i64.const 1))
            (global $real (mut f64) (f64.const 1.0000001)) (global $reference (mut funcref) (ref.null func))
            (global $last-i32 (mut i32) (i32.const 0)) (global $last-i64 (mut i64) (i64.const 0))
            (global $last-f64 (mut f64) (f64.const 0)) (global $last-v128 (mut v128) (v128.const i64x2 0 0))
            (func $same (param i32) (result i32) (local.get 0)) (func $touch (param i32) {}) {functions})
          (core instance $i (instantiate $m (with "h" (instance (export "new" (func $new))
            (export "drop" (func $drop))))))
          {lifts} (instance $u {exports}) (export "updates" (instance $u)))"#,
        "$same ".repeat(8),
        touches.collect::<String>(),
    )
}

fn imports() -> Result<Vec<u8>> {
    let (mut imports, mut functions, mut updates) = (String::new(), String::new(), String::new());
    for (n, (interface, name, result, args)) in IMPORTS.iter().enumerate() {
        let args = || args.split_whitespace().map(|arg| arg.strip_suffix('L').map_or(("i32", arg), |arg| ("i64", arg)));
        let params: String = args().map(|(ty, _)| format!("{ty} ")).collect();
        let args: String = args().map(|(ty, arg)| format!("{ty}.const {arg} ")).collect();
        let drop = if result.is_empty() { "" } else { "drop" };
        _ = write!(
            imports,
            r#"(import "drp:blueprint/{interface}" "{name}" (func $f{n} (param {params}) (result {result})))"#
        );
        _ = write!(functions, r#"(func (export "updates#run{n}") (loop {args} call $f{n} {drop} (br 0)))"#);
        _ = write!(updates, "run{n}: func();");
    }
    let mut module = wat::parse_str(format!(
        r#"(module {imports} (memory (export "memory") 1) (data (i32.const 0) "\10\00\00\00\01\00\00\00")
          (data (i32.const 16) "x")
             (func (export "cabi_realloc") (param i32 i32 i32 i32) (result i32) (i32.const 1024)) {functions})"#
    ))?;
    let mut resolve = wit_parser::Resolve::default();
    resolve.push_file(root().join("wit/blueprint.wit"))?;
    let wit = format!(
        "package bench:prices; world it {{ include drp:blueprint/host; export updates: interface {{ {updates} }} }}"
    );
    let package = resolve.push_str("prices.wit", &wit)?;
    let world = resolve.select_world(&[package], None)?;
    wit_component::embed_component_metadata(&mut module, &resolve, world, wit_component::StringEncoding::UTF8)?;
    wit_component::ComponentEncoder::default().module(&module)?.encode()
}

fn replica(component: &[u8]) -> Result<Replica> {
    let options =
        LabOptions { replicas: 1, limits: Limits { fuel: FUEL, ..Limits::default() }, ..LabOptions::default() };
    Ok(Lab::new(load(component), &[], &options)?.replicas.remove(0))
}

/// The time of an update that never ends, for each [`FUEL`] that it uses. Undoing what it wrote is part of that.
fn pace(replica: &mut Replica, update: usize) -> Result<Duration> {
    let mut least = Duration::MAX;
    for _ in 0..ROUNDS {
        let before = replica.work().fuel;
        let (time, result) = timed(|| replica.call(vec![Call::new(format!("run{update}"), [])], 0));
        let used = replica.work().fuel - before;
        ensure!(result.is_err() && used > FUEL / 2, "update {update} stopped after {used} fuel: {result:?}");
        least = least.min(time.mul_f64(FUEL as f64 / used as f64));
    }
    Ok(least)
}

pub fn prices(bench: &mut Bench) -> Result<()> {
    let (mut computing, mut asking) = (replica(instructions().as_bytes())?, replica(&imports()?)?);
    let plain = pace(&mut computing, 0)?;
    let mut report = |name: &str, time| {
        bench.compare(&format!("the fuel of {name}"), time, ("a plain loop", plain), Target::AtMost(10.0));
    };
    report("new memory, each page touched", pace(&mut computing, 1)?);
    for (update, (name, ..)) in (2..).zip(INSTRUCTIONS) {
        report(name, pace(&mut computing, update)?);
    }
    for (update, (interface, name, ..)) in IMPORTS.iter().enumerate() {
        report(&format!("{interface}.{name}"), pace(&mut asking, update)?);
    }
    Ok(())
}
