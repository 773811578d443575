//! What is read from a component, and what is refused.

use drp_core::BlueprintId;
use drp_core::abi::Kind;
use drp_core::limits::MAX_BLUEPRINT_BYTES;
use drp_core::program::Program;
use drp_guest::Outline;
use drp_wasm::{LoadError, Options, Runtime};
use serde_json::json;
use wit_component::StringEncoding;

use crate::support::*;

/// A component with an empty `updates` after these items.
fn with_updates(items: &str) -> String {
    format!(r#"(component {items} (instance $updates) (export "updates" (instance $updates)))"#)
}

/// A component whose one update `f` has the type `$f`, and a core function with these parameters.
fn with_type(types: &str, core: &str) -> String {
    format!(
        r#"(component {types}
             (core module $m {ALLOCATOR} (func (export "f") (param {core}))) (core instance $i (instantiate $m))
             (func $f (type $f)
               (canon lift (core func $i "f") (memory (core memory $i "memory"))
                 (realloc (core func $i "cabi_realloc"))))
             (instance $updates (export "f" (func $f))) (export "updates" (instance $updates)))"#
    )
}

/// `first` defines `$x0`, and each copy of `link` defines `$new` from `$old`, the one before it.
fn chain(first: &str, link: &str, links: usize) -> String {
    let link = |n: usize| link.replace("$new", &format!("$x{}", n + 1)).replace("$old", &format!("$x{n}"));
    let links: String = (0..links).map(|n| link(n).replace('#', &n.to_string())).collect();
    format!("{first} {links}")
}

/// A blueprint with types declared inside one another, of these kinds in turn. Text cannot nest so deeply.
fn with_declarations(kinds: &[u8], depth: usize) -> Vec<u8> {
    let mut types = vec![1];
    for level in 0..depth {
        types.push(kinds[level % kinds.len()]);
        types.extend(if level + 1 < depth { vec![1, 1] } else { vec![0] });
    }
    let size = [0, 7, 14, 21].map(|shift| ((types.len() >> shift) & 0x7f) as u8 | 0x80);
    [wat::parse_str(with_updates("")).unwrap(), vec![7], size.to_vec(), vec![0], types].concat()
}

/// Checks that `most` copies of `link` are within the limit on expanded size, and that one more is not.
#[track_caller]
fn assert_expands_to_the_limit(first: &str, link: &str, most: usize) {
    let within = wat::parse_str(with_updates(&chain(first, link, most))).unwrap();
    assert_eq!(Outline::read(&within).err(), None, "{link}");
    assert_contains(&refusal(with_updates(&chain(first, link, most + 1))), "over 256 MiB when each use is written out");
}

#[test]
fn the_abi_comes_from_the_components_own_types() {
    let wit = "package any:name@1.2.3;
        interface types { record point { x: s32 } }
        interface updates { use types.{point}; move: func(to: point); }
        interface receivers { credit: func(); }
        interface extra { resource ignored; other: func(); }
        world w {
          export updates; export receivers; export extra; export queries: interface { size: func() -> u8; }
          export create: func(start: s64); export migrate: func(); export unknown: func();
        }";
    let module = r#"(func (export "any:name/updates@1.2.3#move") (param i32))
        (func (export "any:name/receivers@1.2.3#credit")) (func (export "any:name/extra@1.2.3#other"))
        (func (export "queries#size") (result i32) (i32.const 0))
        (func (export "create") (param i64)) (func (export "migrate")) (func (export "unknown"))"#;
    let component = package(wit, module, StringEncoding::UTF8);
    let blueprint = load(&component);
    let mut functions: Vec<_> = blueprint.abi().functions.iter().map(|f| format!("{} {f}", f.kind)).collect();
    functions.sort();
    let expected = [
        "create create: func(start: s64)",
        "migrate migrate: func()",
        "query size: func() -> u8",
        "receiver credit: func()",
        "update move: func(to: record { x: s32 })",
    ];
    assert_eq!(functions, expected);
    assert_eq!((blueprint.id(), blueprint.abi().merges), (BlueprintId::of(&component), false));
}

#[test]
fn every_standard_blueprint_loads() {
    let files = std::fs::read_dir(repository("blueprints/prebuilt")).unwrap().map(|entry| entry.unwrap().path());
    let components: Vec<_> = files.filter(|path| path.extension().is_some_and(|end| end == "wasm")).collect();
    assert!(!components.is_empty());
    for path in components {
        let blueprint = load(&std::fs::read(&path).unwrap());
        assert!(blueprint.abi().functions.iter().any(|function| function.kind == Kind::Update), "{path:?}");
    }
}

#[test]
fn what_is_not_a_component_is_refused() {
    assert_contains(&refusal(""), "not WebAssembly");
    assert_contains(&refusal("fn main() {}"), "not WebAssembly");
    assert_contains(&refusal("(component (oops"), "cannot assemble");
    assert_contains(&refusal("(module)"), "a core module, not a component");
    assert_contains(&refusal(vec![0; MAX_BLUEPRINT_BYTES + 1]), "size limit of 64 MiB");
    assert!(matches!(RUNTIME.load(b"(component)"), Err(LoadError::Invalid(_))));
}

#[test]
fn a_damaged_component_is_refused_or_loads_but_never_faults() {
    let whole = hostile();
    for place in 0..whole.len() {
        let mut flipped = whole.clone();
        flipped[place] ^= 1 << (place % 8);
        for damaged in [&whole[..place], &flipped] {
            assert!(!matches!(RUNTIME.load(damaged), Err(LoadError::Fault(_))), "at byte {place}");
        }
    }
}

#[test]
fn a_wrong_world_is_refused_by_name() {
    assert_contains(&refusal("(component)"), "no interface named `updates`");
    let twice = r#"(instance $other) (export "a:b/updates" (instance $other))"#;
    assert_contains(&refusal(with_updates(twice)), "both `a:b/updates` and `updates`");

    let resource = component("export updates: interface { resource file; }", "");
    assert_contains(&refusal(resource), "the resource `file`");
    let migrate = component(
        "export updates: interface {} export migrate: func(n: u8);",
        r#"(func (export "migrate") (param i32))"#,
    );
    assert_contains(&refusal(migrate), "`migrate: func(n: u8)` has parameters");
    for (ty, part) in [
        ("async", "`f` is async"),
        (r#"(param "p" (stream u8))"#, "`f` uses a stream"),
        (r#"(param "p" (future u8))"#, "`f` uses a future"),
    ] {
        let core = if ty == "async" { "" } else { "i32" };
        assert_contains(&refusal(with_type(&format!("(type $f (func {ty}))"), core)), part);
    }
}

#[test]
fn an_import_that_the_host_lacks_is_refused_by_name() {
    for (name, item, part) in [
        ("acme:shop/cart", r#"(instance (export "add" (func)))"#, "`add` from `acme:shop/cart`"),
        ("drp:blueprint/state", r#"(instance (export "swap" (func)))"#, "`swap` from `drp:blueprint/state`"),
        ("drp:blueprint/state", r#"(instance (export "get" (func)))"#, "`get` has the wrong type"),
        ("wasi:cli/exit@0.3.0", r#"(instance (export "exit" (func)))"#, "`wasi:cli/exit@0.3.0`"),
        ("acme:shop/cart", r#"(instance (export "cart" (type (sub resource))))"#, "`cart` from"),
        ("launch", "(func)", "imports `launch`"),
        ("libc", "(core module)", "imports `libc`"),
    ] {
        assert_contains(&refusal(with_updates(&format!(r#"(import "{name}" {item})"#))), part);
    }
    let passed_on = r#"(component
        (import "drp:blueprint/context" (instance $context (export "time" (func (result u64)))))
        (export "updates" (instance $context)))"#;
    assert_contains(&refusal(passed_on), "import");
}

#[test]
fn types_that_are_too_deep_or_too_large_are_refused() {
    let tower = |levels: usize, width: usize| {
        let level = |n: usize| format!("(type $t{} (tuple {}))", n + 1, format!("$t{n} ").repeat(width));
        let levels_text: String = (0..levels).map(level).collect();
        with_type(&format!(r#"(type $t0 u8) {levels_text} (type $f (func (param "p" $t{levels})))"#), "i32")
    };
    load(&drp_wasm::from_text(tower(31, 1).as_bytes()).unwrap());
    assert_contains(&refusal(tower(32, 1)), "nested over 32 deep");
    assert_contains(&refusal(tower(16, 2)), "over 100000 types");
}

#[test]
fn type_declarations_nest_64_deep_and_no_more() {
    let (component, instance) = (0x41, 0x42);
    for kinds in [vec![component], vec![instance], vec![component, instance]] {
        load(&with_declarations(&kinds, 64));
        for depth in [65, 20_000] {
            let deep = with_declarations(&kinds, depth);
            assert_contains(&refusal(&deep), "type declarations nest over 64 deep");
            assert!(matches!(Outline::read(&deep), Err(LoadError::Invalid(_))));
        }
    }
}

#[test]
fn types_refer_to_others_64_deep_and_no_more() {
    for (first, link) in [
        ("(type $x0 u8)", "(type $new (list $old))"),
        ("(type $x0 (instance))", r#"(type $new (instance (export "a" (instance (type $old)))))"#),
        ("(type $x0 (component))", r#"(type $new (component (import "a" (component (type $old)))))"#),
        ("(instance $x0)", r#"(instance $new (export "a" (instance $old)))"#),
        (
            "(type $x0 u8)",
            r#"(instance $i# (export "t" (type $old))) (alias export $i# "t" (type $t#)) (type $new (option $t#))"#,
        ),
    ] {
        load_text(&with_updates(&chain(first, link, 63)));
        for links in [64, 200] {
            assert_contains(&refusal(with_updates(&chain(first, link, links))), "a type is over 64 deep");
        }
    }
    let inner = chain("(type $x0 (instance))", r#"(type $new (instance (export "a" (instance (type $old)))))"#, 200);
    for outer in [format!("(type (component {inner}))"), format!("(component {inner})")] {
        assert_contains(&refusal(with_updates(&outer)), "a type is over 64 deep");
    }
}

#[test]
fn a_deep_type_cannot_stand_in_for_a_shallow_one() {
    let import = r#"(component (type $any (instance)) (import "t" (type (eq $any))))"#;
    let export = r#"(type (instance (type $any (component)) (export "t" (type (eq $any)))))"#;
    for items in [import, export] {
        assert_contains(&refusal(with_updates(items)), "the type of an instance or component");
    }
}

#[test]
fn instances_and_components_wrap_others_64_deep_and_no_more() {
    let passer = r#"(component $c (import "a" (instance $a)) (export "a" (instance $a))) (instance $x0)"#;
    let hider = r#"(instance $i# (export "a" (instance $old))) (export $new "e#" (instance $i#) (instance))"#;
    for (first, link, most) in [
        ("(component $x0)", "(component $new (alias outer 1 $old (component)))", 64),
        ("(instance $x0)", hider, 63),
        (passer, r#"(instance $new (instantiate $c (with "a" (instance $old))))"#, 63),
    ] {
        load_text(&with_updates(&chain(first, link, most)));
        assert_contains(&refusal(with_updates(&chain(first, link, most + 1))), "wrap one another over 64 deep");
    }
}

#[test]
fn definitions_that_double_expand_to_256_mib_and_no_more() {
    let captor = "(component $new (alias outer 1 $old (component)) (alias outer 1 $old (component)))";
    let far_captor = "(component $new (component (alias outer 2 $old (component))) (alias outer 1 $old (component)))";
    let hider = r#"(instance $i# (export "a" (instance $old)) (export "b" (instance $old)))
        (export $new "e#" (instance $i#) (instance))"#;
    let doubler = r#"(component $c (import "a" (instance $a)) (export "a" (instance $a)) (export "b" (instance $a)))
        (instance $x0)"#;
    let resource = r#"(type $x0 (instance (export "r" (type (sub resource)))))"#;
    let pair = r#"(type $new (instance (export "a" (instance (type $old))) (export "b" (instance (type $old)))))"#;
    for (first, link, most) in [
        ("(component $x0)", captor, 17),
        ("(component $x0)", far_captor, 17),
        ("(instance $x0)", hider, 16),
        (doubler, r#"(instance $new (instantiate $c (with "a" (instance $old))))"#, 15),
        (resource, pair, 15),
    ] {
        assert_expands_to_the_limit(first, link, most);
        assert_contains(&refusal(with_updates(&chain(first, link, 40))), "over 256 MiB");
    }
    load_text(&with_updates(&chain("(component $x0)", captor, 17)));
}

#[test]
fn every_use_of_a_definition_counts_towards_the_256_mib() {
    let captor = "(component $new (alias outer 1 $old (component)) (alias outer 1 $old (component)))";
    let (closure, name) = (chain("(component $x0)", captor, 12), "a".repeat(50_000));
    let tuples = chain("(type $x0 u8)", "(type $new (tuple $old $old))", 15);
    let drops = chain("(type $r (resource (rep i32)))", "(core func (canon resource.drop $r))", 4000);
    let exports = chain("(func $f)", r##"(export "#" (func $f))"##, 10_000);
    let named = format!(r#"(instance $e) (instance $x (export "{name}" (instance $e)))"#);
    let bundle = chain("(instance", r#"(export "e#" (instance $x))"#, 10) + ")";
    let imported = format!(
        r#"(import "wasi:sockets/tcp@0.2.0" (instance $i (export "{name}" (func))))
           (alias export $i "{name}" (func $f))"#
    );
    for (first, link, most) in [
        (closure.clone(), "(component (alias outer 1 $x12 (component)))", 125),
        (format!("(component $c {closure})"), "(instance (instantiate $c))", 63),
        (format!("(component $c {drops})"), "(instance (instantiate $c))", 57),
        (format!("(core module $m {exports})"), "(core instance (instantiate $m))", 101),
        (tuples, r#"(instance (export "t" (type $x15)))"#, 31),
        (named, bundle.as_str(), 264),
        (imported, "(core func (canon lower (func $f)))", 2651),
    ] {
        assert_expands_to_the_limit(&first, link, most);
    }
    assert_expands_to_the_limit("", &format!("(component {})", "(component)".repeat(99)), 20);
}

#[test]
fn lowered_functions_are_relayed_64_times_and_no_more() {
    let first = r#"(core module $m (func (export "f"))) (core instance $i (instantiate $m))
        (func $f (canon lift (core func $i "f"))) (core func $x0 (canon lower (func $f)))"#;
    let direct = "(func $f# (canon lift (core func $old))) (core func $new (canon lower (func $f#)))";
    let bundled = r#"(core instance $i# (export "f" (func $old)))
        (func $f# (canon lift (core func $i# "f"))) (core func $new (canon lower (func $f#)))"#;
    let as_option = r#"(func $f# (canon lift (core func $i "f") (post-return (core func $old))))
        (core func $new (canon lower (func $f#)))"#;
    for link in [direct, bundled, as_option] {
        load_text(&with_updates(&chain(first, link, 64)));
        let reason = refusal(with_updates(&chain(first, link, 65)));
        assert_contains(&reason, "65 uses of a lowered function in a `canon` definition, over the limit of 64");
    }
    let twice = format!("(component $c {}) {}", chain(first, direct, 33), "(instance (instantiate $c))".repeat(2));
    assert_contains(&refusal(with_updates(&twice)), "66 uses of a lowered function");
}

#[test]
fn what_could_differ_between_machines_or_escape_a_limit_is_refused() {
    let instantiated = |module: &str, times: usize| {
        let instances = "(core instance (instantiate $m))".repeat(times);
        with_updates(&format!(
            "(core module $e) (core instance (instantiate $e)) (core module $m {module}) {instances}"
        ))
    };
    let part = "(component $c (core module $m) (core instance (instantiate $m)))";
    for (component, part) in [
        (instantiated("(memory 1 1 shared)", 1), "threads"),
        (instantiated("(memory i64 1)", 1), "memory64"),
        (instantiated("(func (drop (ref.as_non_null (ref.null func))))", 1), "function references"),
        (instantiated("(memory 16385)", 1), "over 1 GiB"),
        (instantiated("(table 100001 funcref)", 1), "over 100000 elements"),
        (instantiated("(memory 1)", 5), "5 memories, over the limit of 4"),
        (instantiated("(table 1 funcref)", 9), "9 tables"),
        (instantiated("", 128), "129 instances"),
        (with_updates(&format!("{part} {}", "(instance (instantiate $c))".repeat(5))), "5 components with code"),
        (with_updates("(core module $m) (component (core instance (instantiate $m)))"), "defined elsewhere"),
        (with_updates(&format!("{}{}", "(component ".repeat(9), ")".repeat(9))), "nests over 8 deep"),
        (with_updates("(core module $m) (core instance (instantiate $m)) (core instance (instantiate $m))"), "twice"),
    ] {
        assert_contains(&refusal(component), part);
    }
}

#[test]
fn a_guest_cannot_reach_the_depth_counter() {
    let thief = r#"(core module $first) (core instance $first (instantiate $first))
        (core module $m (import "x" "drp:depth" (global (mut i32))))
        (core instance (instantiate $m (with "x" (instance $first))))"#;
    assert_contains(&refusal(with_updates(thief)), "drp:depth");
    let forger = r#"(core module $first (global (export "drp:depth") (import "" "0") (mut i32)))
        (core instance (instantiate $first))"#;
    assert_contains(&refusal(with_updates(forger)), "missing module instantiation argument");
}

#[test]
fn many_runtimes_live_in_one_process() {
    let runtimes: Vec<_> = (0..500).map(|_| Runtime::new(Options::default()).unwrap()).collect();
    let blueprint = runtimes[499].load(&hostile()).unwrap();
    drop(runtimes);
    assert_eq!(call(&blueprint, "count", &[]), Ok(json!(1)));
}
