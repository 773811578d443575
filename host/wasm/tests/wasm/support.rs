//! Builds guests as toolchains do, and stands in for the replica.

use std::collections::VecDeque;
use std::path::PathBuf;
use std::sync::{Arc, LazyLock};

use drp_core::Format;
use drp_core::abi::Kind;
use drp_core::limits::Limits;
use drp_core::program::{Abort, Failure, Fault, Host, Invocation, Program, Reply, Request, Run};
/// Every test's runs are also compared with the oracle's.
pub use drp_oracle::Paired as Blueprint;
use drp_wasm::{LoadError, Options, Runtime};
use serde_json::Value;

pub static RUNTIME: LazyLock<Runtime> = LazyLock::new(|| Runtime::new(Options::default()).unwrap());

/// A memory and a bump allocator that grows it, for the body of a core module. The first KiB is the test's own.
pub const ALLOCATOR: &str = r#"
    (memory (export "memory") 1)
    (global $top (mut i32) (i32.const 1024))
    (func (export "cabi_realloc") (param $old i32) (param $had i32) (param i32) (param $size i32) (result i32)
      (local $at i32)
      (local.set $at (i32.and (i32.add (global.get $top) (i32.const 7)) (i32.const -8)))
      (global.set $top (i32.add (local.get $at) (local.get $size)))
      (drop (memory.grow (i32.sub (i32.add (i32.shr_u (global.get $top) (i32.const 16)) (i32.const 1)) (memory.size))))
      (memory.copy (local.get $at) (local.get $old)
        (select (local.get $had) (local.get $size) (i32.lt_u (local.get $had) (local.get $size))))
      (local.get $at))"#;

pub fn repository(path: &str) -> PathBuf {
    [env!("CARGO_MANIFEST_DIR"), "../..", path].iter().collect()
}

pub fn hostile() -> Vec<u8> {
    drp_wasm::from_text(&std::fs::read(repository("tests/hostile.wat")).unwrap()).unwrap()
}

/// A component from a WIT package with one world, and the body of its core module.
pub fn package(wit: &str, module: &str, encoding: wit_component::StringEncoding) -> Vec<u8> {
    let mut resolve = wit_parser::Resolve::default();
    resolve.push_file(repository("wit/blueprint.wit")).unwrap();
    let package = resolve.push_str("guest.wit", wit).unwrap();
    let world = resolve.select_world(&[package], None).unwrap();
    let mut module = wat::parse_str(format!("(module {module})")).unwrap();
    wit_component::embed_component_metadata(&mut module, &resolve, world, encoding).unwrap();
    wit_component::ComponentEncoder::default().module(&module).unwrap().encode().unwrap()
}

/// A component from the body of a world, and the body of its core module.
pub fn component(world: &str, module: &str) -> Vec<u8> {
    package(&format!("package test:guest; world guest {{ {world} }}"), module, wit_component::StringEncoding::UTF8)
}

pub fn load(component: &[u8]) -> Arc<Blueprint> {
    Arc::new(Blueprint::new(RUNTIME.load(component).unwrap(), component))
}

pub fn load_text(text: &str) -> Arc<Blueprint> {
    load(&drp_wasm::from_text(text.as_bytes()).unwrap())
}

/// Runs `case` for the first `quick` seeds, or for a range like `0..1000` in `DRP_SEEDS`.
pub fn seeds(quick: u64, mut case: impl FnMut(&mut drp_core::Rng)) {
    let chosen = std::env::var("DRP_SEEDS").unwrap_or(format!("0..{quick}"));
    let bounds: Vec<u64> = chosen.split("..").map(|bound| bound.parse().unwrap()).collect();
    for seed in bounds[0]..bounds.get(1).copied().unwrap_or(bounds[0] + 1) {
        let run = std::panic::AssertUnwindSafe(|| case(&mut drp_core::Rng::new(seed)));
        assert!(std::panic::catch_unwind(run).is_ok(), "seed {seed} failed; replay it with DRP_SEEDS={seed}");
    }
}

/// A blueprint with these updates, whose module exports each as `updates#NAME`.
pub fn guest(updates: &str, module: &str) -> Arc<Blueprint> {
    load(&component(&format!("include drp:blueprint/host; export updates: interface {{ {updates} }}"), module))
}

/// Why a component, in binary or text, is not a blueprint.
pub fn refusal(component: impl AsRef<[u8]>) -> String {
    match drp_wasm::from_text(component.as_ref()).and_then(|component| RUNTIME.load(&component)) {
        Err(LoadError::Invalid(reason)) => reason,
        other => panic!("expected a refusal, got {other:?}"),
    }
}

#[track_caller]
pub fn assert_contains(text: &str, part: &str) {
    assert!(text.contains(part), "{part:?} is not in {text:?}");
}

/// Gives its replies in order, charges `cost` for each, and keeps what it was asked.
#[derive(Default)]
pub struct Script {
    pub replies: VecDeque<Result<Reply, Abort>>,
    pub format: Format,
    pub cost: u64,
    pub requests: Vec<Request>,
    pub begun: Vec<usize>,
}

impl Script {
    pub fn of(replies: impl IntoIterator<Item = Reply>) -> Self {
        Self { replies: replies.into_iter().map(Ok).collect(), ..Self::default() }
    }
}

impl Host for Script {
    fn format(&self) -> Format {
        self.format
    }
    fn begin(&mut self, call: usize) {
        self.begun.push(call);
    }

    fn request(&mut self, request: Request, fuel: &mut u64) -> Result<Reply, Abort> {
        drp_core::fuel::charge(fuel, self.cost)?;
        self.requests.push(request);
        self.replies.pop_front().expect("the guest made more requests than the script has replies")
    }
}

/// Runs one update with JSON arguments.
pub fn run(
    blueprint: &Arc<impl Program>,
    name: &str,
    args: &[Value],
    limits: Limits,
    host: &mut dyn Host,
) -> Result<Run, Fault> {
    let args = blueprint.abi().function(Kind::Update, name).unwrap().args_from_json(args).unwrap();
    blueprint.run(&[Invocation { kind: Kind::Update, function: name, args: &args }], &limits, host)
}

pub fn call_with(
    blueprint: &Arc<impl Program>,
    name: &str,
    args: &[Value],
    limits: Limits,
    host: &mut dyn Host,
) -> Result<Value, Failure> {
    let results = run(blueprint, name, args, limits, host).unwrap().outcome?;
    Ok(blueprint.abi().function(Kind::Update, name).unwrap().output_to_json(&results[0]).unwrap())
}

/// Runs one update that asks nothing of the host, within the default limits.
pub fn call(blueprint: &Arc<impl Program>, name: &str, args: &[Value]) -> Result<Value, Failure> {
    call_with(blueprint, name, args, Limits::default(), &mut Script::default())
}
