//! What compiling costs: for the worst shapes of code that are accepted, and for a second blueprint in one language.

use std::process::Command;
use std::time::Duration;

use anyhow::{Context, Result};
use drp_dev::Language;
use drp_guest::Plan;
use drp_tests::bench::{Bench, Figure, Target, cpu_time, peak_resident, timed};
use drp_tests::{guest, template};
use drp_wasm::{Options, Runtime};

use crate::peers;

/// Makes this binary compile one shape, so that its peak memory is that shape's.
pub const COMPILE: &str = "--compile";
/// With this much data, a component may hold a function of the greatest complexity.
const PADDING: usize = 128 << 10;

fn each(count: usize, code: impl Fn(usize) -> String) -> String {
    (1..=count).map(code).collect()
}

fn locals(count: usize, body: &str) -> String {
    let sets = each(count, |n| format!("(local.set {n} (i64.load offset={n} (local.get 0)))"));
    let uses = each(count, |n| format!("(i64.store offset={n} (local.get 0) (local.get {n}))"));
    format!("(func (param i32) (local {}) {sets} {body} {uses})", "i64 ".repeat(count))
}

fn function(body: &str) -> String {
    format!("(func (param i32) {body})")
}

fn update(n: usize) -> String {
    format!("(local.set {n} (i64.add (local.get {n}) (i64.load (local.get 0))))")
}

const BRANCH: &str = "(if (global.get $g) (then (call $other)))";
const AGAIN: &str = "(br_if 0 (global.get $g)) end ";

/// Makes a module's items, of a size.
type Shape = fn(usize) -> String;

const SHAPES: [(&str, Shape); 20] = [
    ("arithmetic", |n| {
        function(&format!("local.get 0 {} global.set $g", "local.get 0 i32.mul local.get 0 i32.xor ".repeat(n)))
    }),
    ("floats", |n| function(&format!("(f64.store (local.get 0) (f64.load (local.get 0)) {})", "f64.sqrt ".repeat(n)))),
    ("stores", |n| function(&"(i32.store (global.get $g) (local.get 0))".repeat(n))),
    ("calls", |n| function(&"call $other ".repeat(n))),
    ("indirect calls", |n| function(&"(call_indirect (local.get 0))".repeat(n))),
    ("copies", |n| function(&"(memory.copy (local.get 0) (global.get $g) (local.get 0))".repeat(n))),
    ("branches", |n| function(&"(if (global.get $g) (then (global.set $g (local.get 0))))".repeat(n))),
    ("loops", |n| function(&"loop end ".repeat(n))),
    ("nested loops", |n| function(&("loop ".repeat(n) + &AGAIN.repeat(n)))),
    ("nested blocks", |n| function(&("block (br_if 0 (global.get $g)) ".repeat(n) + &"call $other end ".repeat(n)))),
    ("wide loops", |n| function(&format!("call $make {} call $take", "loop (type $wide) end ".repeat(n)))),
    ("wide calls", |n| function(&"call $make call $take ".repeat(n))),
    ("locals across branches", |n| locals(n, &BRANCH.repeat(n))),
    ("locals across nested loops", |n| {
        locals(
            2 * n,
            &("loop ".repeat(n)
                + &each(2 * n, |n| format!("(i64.store (local.get 0) (local.get {n}))"))
                + &AGAIN.repeat(n)),
        )
    }),
    ("locals that change in a loop", |n| {
        locals(n, &format!("loop {} end", each(n, |n| update(n) + "(br_if 0 (global.get $g))")))
    }),
    ("a table of branches", |n| {
        let targets = each(n, |n| format!("{} ", n - 1));
        locals(
            20,
            &format!(
                "{} (br_table {targets} (local.get 0)) {}",
                "block ".repeat(n),
                each(n, |n| format!("end {}", update(1 + n % 20)))
            ),
        )
    }),
    ("small functions", |n| each(n, |n| format!(r#"(func (export "{n}"))"#))),
    ("globals", |n| "(global (mut f32) (f32.const 1))".repeat(n)),
    ("element segments", |n| "(elem (i32.const 0) $other)".repeat(n)),
    ("types", |n| {
        each(n, |n| format!("(type (func (param {})))", each(18, |bit| ["i32 ", "f64 "][n >> (bit - 1) & 1].into())))
    }),
];

fn component(items: &str) -> Result<Vec<u8>> {
    let wide = "i64 ".repeat(1000);
    Ok(wat::parse_str(format!(
        r#"(component
          (core module $m (memory 2) (table 1 funcref) (global $g (mut i32) (i32.const 0)) (data "{}")
            (type $wide (func (param {wide}) (result {wide})))
            (func $make (result {wide}) unreachable) (func $take (param {wide})) (func $other (export "f") call $other)
            {items})
          (core instance $i (instantiate $m)) (func $f (canon lift (core func $i "f")))
          (instance $u (export "f" (func $f))) (export "updates" (instance $u)))"#,
        "a".repeat(PADDING)
    ))?)
}

/// The largest of a shape that is accepted, to within a tenth, and up to four times the padding in size.
fn largest(shape: Shape) -> Result<Vec<u8>> {
    let accepted = |size| component(&shape(size)).ok().filter(|it| it.len() < 4 * PADDING && Plan::read(it).is_ok());
    let mut size = 1;
    for step in [8.0, 2.0, 1.4, 1.1] {
        while let larger = (size as f64 * step).ceil() as usize
            && accepted(larger).is_some()
        {
            size = larger;
        }
    }
    accepted(size).context("the smallest is refused")
}

pub fn compile_here(file: &str) -> Result<()> {
    let start = cpu_time();
    Runtime::new(Options::default())?.load(&std::fs::read(file)?)?;
    println!("{}", serde_json::to_string(&(cpu_time() - start, peak_resident(std::process::id())))?);
    Ok(())
}

fn compile_apart(component: &[u8]) -> Result<(Duration, Option<u64>)> {
    let file = tempfile::NamedTempFile::new()?;
    std::fs::write(&file, component)?;
    let mut capped = Command::new("prlimit");
    peers::output(capped.arg("--data=8000000000").arg(std::env::current_exe()?).arg(COMPILE).arg(file.path()))
}

/// The baseline is real code: a Rust blueprint, scaled to the same size.
pub fn shapes(bench: &mut Bench) -> Result<()> {
    let real = drp_tests::prebuilt("json");
    let (usual, _) = compile_apart(&real)?;
    for (name, shape) in SHAPES {
        let component = largest(shape)?;
        let (time, memory) = compile_apart(&component)?;
        let usual = usual.mul_f64(component.len() as f64 / real.len() as f64);
        bench.compare(&format!("compiling {name}"), time, ("real code of its size", usual), Target::AtMost(25.0));
        if let Some(memory) = memory {
            bench.limit(&format!("compiling {name}, memory"), Figure::Bytes(memory as f64), Figure::Bytes(1e9));
        }
    }
    Ok(())
}

/// Each load has a runtime of its own, so they share only the cache on disk.
pub fn second(bench: &mut Bench) -> Result<()> {
    for (language, other, target) in
        [(Language::Python, "tasks-python", Target::AtMost(0.2)), (Language::Js, "tasks-ts", Target::None)]
    {
        let folder = tempfile::tempdir()?;
        let load = |path| -> Result<Duration> {
            let cache = Some(cap_std::fs::Dir::open_ambient_dir(&folder, cap_std::ambient_authority())?);
            let (runtime, component) = (Runtime::new(Options { cache, ..Options::default() })?, std::fs::read(path)?);
            let (time, loaded) = timed(|| runtime.load(&component));
            Ok(loaded.map(|_| time)?)
        };
        let (first, second) = (load(template(language))?, load(guest(other))?);
        bench.compare(&format!("deploying a second {language} blueprint"), second, ("the first", first), target);
    }
    Ok(())
}
