//! Blueprints around random core modules.

use std::convert::Infallible;
use std::fmt::Write;

use drp_core::Rng;
use wasm_encoder::reencode::{self, Reencode};
use wasmparser::{AbstractHeapType, ExternalKind, Parser, Payload, ValType, Validator};

use drp_guest::FEATURES;

/// Blueprints may not use `externref`, and a function's reference can stand wherever one does.
struct NoExterns;

impl Reencode for NoExterns {
    type Error = Infallible;

    fn abstract_heap_type(&mut self, _: AbstractHeapType) -> Result<wasm_encoder::AbstractHeapType, reencode::Error> {
        Ok(wasm_encoder::AbstractHeapType::Func)
    }
}

fn module(rng: &mut Rng) -> Option<Vec<u8>> {
    let config = wasm_smith::Config {
        max_imports: 0,
        export_everything: true,
        min_types: 2,
        max_types: 6,
        min_funcs: 2,
        max_funcs: 6,
        max_globals: 8,
        max_tables: 2,
        max_table_elements: 50,
        max_elements: 20,
        max_element_segments: 4,
        max_data_segments: 4,
        min_memories: 1,
        max_memories: 2,
        max_memory32_bytes: 4 << 16,
        max_instructions: 300,
        allow_start_export: rng.chance(10),
        disallow_traps: rng.chance(50),
        simd_enabled: rng.chance(50),
        gc_enabled: false,
        exceptions_enabled: false,
        threads_enabled: false,
        memory64_enabled: false,
        wide_arithmetic_enabled: false,
        custom_page_sizes_enabled: false,
        ..wasm_smith::Config::default()
    };
    let config = wasm_smith::Config { relaxed_simd_enabled: config.simd_enabled, ..config };
    let choices: Vec<u8> = (0..1000).flat_map(|_| rng.next_u64().to_le_bytes()).collect();
    let made = wasm_smith::Module::new(config, &mut arbitrary::Unstructured::new(&choices)).ok()?.to_bytes();
    let mut module = wasm_encoder::Module::new();
    NoExterns.parse_core_module(&mut module, Parser::new(0), &made).ok()?;
    Some(module.finish())
}

/// Code that makes a value from the local `$n`.
fn make(ty: ValType) -> &'static str {
    match ty {
        ValType::I32 => "local.get $n i32.wrap_i64",
        ValType::I64 => "local.get $n",
        ValType::F32 => "local.get $n i32.wrap_i64 f32.reinterpret_i32",
        ValType::F64 => "local.get $n f64.reinterpret_i64",
        ValType::V128 => "local.get $n i64x2.splat",
        ValType::Ref(_) => "ref.null func",
    }
}

/// Code that takes a value into the digest.
fn digest(ty: ValType) -> &'static str {
    match ty {
        ValType::I32 => "i64.extend_i32_u call $mix",
        ValType::I64 => "call $mix",
        ValType::F32 => "i32.reinterpret_f32 i64.extend_i32_u call $mix",
        ValType::F64 => "i64.reinterpret_f64 call $mix",
        ValType::V128 => "call $mix-vector",
        ValType::Ref(_) => "ref.is_null i64.extend_i32_u call $mix",
    }
}

fn escaped(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("\\{byte:02x}")).collect()
}

/// A blueprint. Its updates `call0(n)`, `call1(n)` and so on call the module's functions, and `state` reads
/// all its memories, tables and globals. Each returns a digest of what the instance has seen.
pub fn blueprint(rng: &mut Rng) -> Vec<u8> {
    let module = std::iter::repeat_with(|| module(rng)).flatten().next().expect("it repeats");
    let types = Validator::new_with_features(FEATURES).validate_all(&module).expect("the module is valid");
    let types = types.as_ref();
    let exports = Parser::new(0).parse_all(&module).find_map(|payload| match payload {
        Ok(Payload::ExportSection(section)) => Some(section),
        _ => None,
    });
    let [mut imports, mut functions, mut state, mut updates] = [const { String::new() }; 4];
    let mut calls = 0;
    for (n, export) in exports.into_iter().flatten().flatten().enumerate() {
        let item = match export.kind {
            ExternalKind::Func => {
                let ty = types[types.core_function_at(export.index)].unwrap_func();
                let list = |types: &[ValType]| types.iter().map(|ty| format!("{ty} ")).collect::<String>();
                let args = ty.params().iter().map(|ty| make(*ty)).collect::<Vec<_>>().join(" ");
                let results = ty.results().iter().rev().map(|ty| digest(*ty)).collect::<Vec<_>>().join(" ");
                _ = write!(
                    functions,
                    r#"(func (export "call{calls}") (param $n i64)
                      (result i64) {args} call $i{n} {results} global.get $sum)"#
                );
                _ = write!(updates, r#"(export "call{calls}" (func $call{calls}))"#);
                calls += 1;
                format!("(func $i{n} (param {}) (result {}))", list(ty.params()), list(ty.results()))
            }
            ExternalKind::Global => {
                let ty = types.global_at(export.index);
                _ = write!(state, " global.get $i{n} {}", digest(ty.content_type));
                format!(
                    "(global $i{n} {})",
                    if ty.mutable { format!("(mut {})", ty.content_type) } else { ty.content_type.to_string() }
                )
            }
            ExternalKind::Memory => {
                state += &each(
                    &format!("(i32.shl (memory.size $i{n}) (i32.const 12))"),
                    &format!(
                        "(v128.load $i{n} (i32.shl (local.get $at) (i32.const 4))) (local.tee $v) (if (v128.any_true) (then (call $mix-vector (local.get $v)) (call $mix (i64.extend_i32_u (local.get $at)))))"
                    ),
                );
                format!("(memory $i{n} 0)")
            }
            _ => {
                let read = format!("(table.get $i{n} (local.get $at)) {}", digest(ValType::FUNCREF));
                state += &each(&format!("(table.size $i{n})"), &read);
                format!("(table $i{n} 0 funcref)")
            }
        };
        _ = write!(imports, r#"(import "m" "{}" {item})"#, escaped(export.name.as_bytes()));
    }
    let lift = |n| format!(r#"(func $call{n} (param "n" u64) (result u64) (canon lift (core func $d "call{n}")))"#);
    let text = format!(
        r#"(component
          (core module $m)
          (core module $d {imports}
            (global $sum (mut i64) (i64.const 1))
            (func $mix (param i64)
              (global.set $sum (i64.add (i64.mul (i64.rotl (global.get $sum) (i64.const 5)) (i64.const 1000003))
                (local.get 0))))
            (func $mix-vector (param v128)
              (call $mix (i64x2.extract_lane 0 (local.get 0))) (call $mix (i64x2.extract_lane 1 (local.get 0))))
            {functions}
            (func (export "state") (result i64) (local $at i32) (local $v v128) {state} global.get $sum))
          (core instance $m (instantiate $m))
          (core instance $d (instantiate $d (with "m" (instance $m))))
          {}
          (func $state (result u64) (canon lift (core func $d "state")))
          (instance $updates {updates} (export "state" (func $state)))
          (export "updates" (instance $updates)))"#,
        (0..calls).map(lift).collect::<String>(),
    );
    // The text has an empty module as its first section, and the real one takes its place.
    let (shell, mut component) = (wat::parse_str(text).expect("the text is valid"), wasm_encoder::Component::new());
    let rest =
        Parser::new(0).parse_all(&shell).find_map(|payload| payload.ok()?.as_section()).expect("it has one").1.end;
    component
        .section(&wasm_encoder::RawSection { id: wasm_encoder::ComponentSectionId::CoreModule.into(), data: &module });
    [&component.finish(), &shell[rest..]].concat()
}

/// Code that runs `body` for each `$at` below `count`, and takes the count into the digest.
fn each(count: &str, body: &str) -> String {
    format!(
        " (call $mix (i64.extend_i32_u (local.tee $at {count})))
          (loop $next (if (local.get $at) (then (local.set $at (i32.sub (local.get $at)
            (i32.const 1))) {body} (br $next))))"
    )
}
