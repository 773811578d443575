//! Small blueprints, each with one planted fault.

use std::sync::Arc;

use drp_core::program::Program;

/// Imports, the path `["n"]` at address 8, and an allocator.
const PRELUDE: &str = r#"
    (import "drp:blueprint/crdt" "counter-add" (func $counter-add (param i32 i32 i64 i32)))
    (import "drp:blueprint/crdt" "counter-value" (func $counter-value (param i32 i32) (result i64)))
    (import "drp:blueprint/state" "join" (func $join (param i32 i32 i32 i32)))
    (import "drp:blueprint/context" "pin" (func $pin (param i32 i32 i32 i32 i32)))
    (import "drp:blueprint/context" "log" (func $log (param i32 i32)))
    (memory (export "memory") 16)
    (data (i32.const 0) "n")
    (data (i32.const 8) "\00\00\00\00\01\00\00\00")
    (data (i32.const 128) "\1b[2Jthe shelf is empty")
    (global $top (mut i32) (i32.const 1024))
    (func (export "cabi_realloc") (param i32 i32 i32 i32) (result i32)
      (global.get $top)
      (global.set $top (i32.and (i32.add (i32.add (global.get $top) (local.get 3)) (i32.const 7)) (i32.const -8))))
    (func $add (param i64) (call $counter-add (i32.const 8) (i32.const 1) (local.get 0) (i32.const 64)))
    (func $count (result i64) (call $counter-value (i32.const 8) (i32.const 1)))
    ;; The count on the author's replica.
    (func $pinned (result i64)
      (i64.store (i32.const 32) (call $count))
      (call $pin (i32.const 0) (i32.const 1) (i32.const 32) (i32.const 8) (i32.const 64))
      (i64.load (i32.load (i32.const 64))))
    (func $give_up (call $log (i32.const 128) (i32.const 22)) unreachable)"#;

/// A blueprint from the exports of a world, and the functions of a core module.
pub fn blueprint(world: &str, functions: &str) -> Arc<dyn Program> {
    let mut resolve = wit_parser::Resolve::default();
    resolve.push_file(drp_tests::root().join("wit/blueprint.wit")).unwrap();
    let wit = format!("package test:planted; world planted {{ include drp:blueprint/host; {world} }}");
    let package = resolve.push_str("planted.wit", &wit).unwrap();
    let world = resolve.select_world(&[package], None).unwrap();
    let mut module = wat::parse_str(format!("(module {PRELUDE} {functions})")).unwrap();
    wit_component::embed_component_metadata(&mut module, &resolve, world, wit_component::StringEncoding::UTF8).unwrap();
    drp_tests::load(&wit_component::ComponentEncoder::default().module(&module).unwrap().encode().unwrap())
}

/// A shelf of items. `take` refuses when its author sees none, and runs `if_gone` when a replay finds none.
pub fn shelf(if_gone: &str) -> Arc<dyn Program> {
    let world = "export updates: interface { put: func(); take: func() -> result; }
        export queries: interface { stocked: func() -> bool; }";
    let functions = format!(
        r#"(func (export "updates#put") (call $add (i64.const 1)))
           (func $take (export "updates#take") (result i32)
             (if (i64.le_s (call $pinned) (i64.const 0)) (then (return (i32.const 1))))
             (if (i64.le_s (call $count) (i64.const 0)) (then {if_gone}))
             (call $add (i64.const -1))
             (i32.const 0))
           (func (export "queries#stocked") (result i32) (i64.ge_s (call $count) (i64.const 0)))"#
    );
    blueprint(world, &functions)
}

/// One joined byte. `merge` is an expression of `$x` and `$y`.
pub fn joiner(merge: &str) -> Arc<dyn Program> {
    let functions = format!(
        r#"(func (export "updates#mix") (param i32)
             (i32.store8 (i32.const 32) (local.get 0))
             (call $join (i32.const 8) (i32.const 1) (i32.const 32) (i32.const 1)))
           (func (export "drp:blueprint/semantics#rank") (param i32 i32) (result i32) (i32.const 0))
           (func (export "drp:blueprint/semantics#merge") (param i32 i32 i32 i32 i32 i32) (result i32)
             (local $x i32) (local $y i32)
             (local.set $x (i32.load8_u (local.get 2)))
             (local.set $y (i32.load8_u (local.get 4)))
             (i32.store8 (i32.const 32) {merge})
             (i32.store (i32.const 64) (i32.const 32))
             (i32.store (i32.const 68) (i32.const 1))
             (i32.const 64))"#
    );
    blueprint("export updates: interface { mix: func(n: u8); } export drp:blueprint/semantics;", &functions)
}
