//! From `drp new` to a replicated object in each language, and the commands that find a blueprint's bugs.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;

use drp_e2e::{Node, Process, agree, until, until_eq};
use drp_tests::{guest, guest_target_dir, root, share_tools};
use serde_json::json;

use crate::support::{BUILD_PATIENCE, component, items};

macro_rules! in_each_language {
    ($($language:ident: $tasks:literal),*) => {$(
        mod $language {
            #[test]
            fn the_template_builds_deploys_and_replicates() {
                super::the_template_builds_deploys_and_replicates(stringify!($language));
            }

            #[test]
            fn a_process_started_later_computes_the_same() {
                super::a_process_started_later_computes_the_same($tasks);
            }
        }
    )*};
}
in_each_language!(rust: "tasks-rust", js: "tasks-ts", python: "tasks-python", c: "tasks-c");

fn the_template_builds_deploys_and_replicates(language: &str) {
    let (a, b) = (Node::start(&[]), Node::start(&[]));
    assert_eq!(a.drp(&["new", "my tally", "--lang", language]).ok(), "");
    a.drp(&["new", "my tally", "--lang", language]).fails(&["my tally"]);
    let folder = a.home().join("my tally");
    share_tools(&folder);
    let mut build = a.command(&["build"]);
    build.current_dir(&folder).env("DRP_GUEST_TARGET_DIR", guest_target_dir());
    let path = Process::spawn(&mut build).finish_within(BUILD_PATIENCE).ok();
    assert!(Path::new(&path).is_file(), "the output is not just a path: {path:?}");

    let id = a.drp(&["create", &a.drp(&["deploy", &path]).ok(), "--open"]).ok();
    assert_eq!(a.drp(&["call", &id, "add", "5"]).ok(), "5");
    b.join(&a, &id);
    assert_eq!(b.drp(&["call", &id, "add", "-2"]).ok(), "3");
    agree(&[&a, &b], &id);
    assert_eq!(a.drp(&["query", &id, "value"]).ok(), "3");
}

/// `observe` reads the clock, draws a random number, iterates a hash table and raises a global.
fn a_process_started_later_computes_the_same(tasks: &str) {
    let (component, early) = (fs::read(guest(tasks)).unwrap(), Node::start(&[]));
    let id = early.create(&early.deploy(component), json!(["chores"]));
    (0..3).for_each(|_| drop(early.call(&id, "observe", json!([]))));
    let mut late = Node::default();
    late.serve(late.command(&["run"]).env("TZ", "Asia/Tokyo").env("PYTHONHASHSEED", "7"));
    late.join(&early, &id);
    late.call(&id, "observe", json!([]));
    agree(&[&early, &late], &id);
    assert!(late.metric("drp_vertices_executed_total") >= 4, "it ran the history itself");

    let seen = late.query(&id, "observations");
    assert_eq!(seen, early.query(&id, "observations"));
    for (observation, entry) in items(&seen).iter().zip(late.log(&id)) {
        assert_eq!([&observation["clock-millis"], &observation["calls"]], [&entry["time"], &json!(1)]);
    }
    assert_eq!(items(&seen).iter().map(|it| it["draw"].as_u64()).collect::<BTreeSet<_>>().len(), 4);
    late.drp(&["call", &id, "crash", "the records is empty"]).fails(&["trapped", "the records is empty", "crash"]);
}

#[test]
fn new_and_build_name_what_is_wrong() {
    let node = Node::default();
    node.drp(&["new", "tally", "--lang", "cobol"]).fails(&["cobol", "rust", "python"]);
    node.drp(&["build"]).fails(&["no blueprint", "drp new"]);
    node.drp(&["dev"]).fails(&["no blueprint"]);
    node.drp(&["new", "tally", "--lang", "c"]).ok();
    let mut bare = node.command(&["build", "tally"]);
    Process::spawn(bare.env("PATH", node.home()).env_remove("WASI_SDK_PATH")).finish().fails(&["clang", "install"]);
    node.write("tally/src/main.c", "int broken(");
    node.drp(&["build", "tally"]).fails(&["main.c"]);
}

#[test]
fn check_passes_a_sound_blueprint_and_the_shared_scenarios() {
    let node = Node::default();
    node.drp(&["check", "wallet", "--runs", "5"]).shows(&["spend", "fuel"]);
    let scenarios = root().join("tests/scenarios.json");
    node.drp(&["check", "add-mul", "--scenario", scenarios.to_str().unwrap()]).shows(&["figure 3"]);
    node.drp(&["check", "counter", "--invariant", "solvent"]).fails(&["solvent"]);
    assert!(!node.data.exists(), "checking needs no node");
}

#[test]
fn check_fails_on_a_fault_and_saves_a_history_that_shows_it_again() {
    let node = Node::default();
    let check =
        |component: &str, flags: &[&str]| node.drp(&[&["check", &node.write("it.wat", component)], flags].concat());
    let mended = component("", "(i32.const 1)", "");
    for (faulty, finding) in [
        (component("(call $give-up)", "(i32.const 1)", "(func $give-up unreachable)"), "give-up"),
        (component("", "(i32.const 0)", ""), "broken invariant"),
    ] {
        for flags in [&["--invariant", "holds", "--save", "bug.json"][..], &["--scenario", "bug.json"]] {
            let report = check(&faulty, flags);
            assert!(report.status.code() == Some(1) && report.stdout.contains(finding), "{report:#?}");
        }
        check(&mended, &["--scenario", "bug.json"]).ok();
    }
}

#[test]
fn dev_rebuilds_on_save_and_shows_the_guests_logs() {
    let node = Node::default();
    node.drp(&["new", "tally", "--lang", "c"]).ok();
    let source = fs::read_to_string(node.path("tally/src/main.c")).unwrap();
    let mut dev = node.spawn(&["dev", "tally"]);
    let [a, b] = ["a", "b"].map(|name| {
        let mut replica = Node::default();
        replica.data = node.home().join("tally/.drp").join(name);
        replica
    });
    dev.prints("ready");
    assert_eq!(a.drp(&["call", "dev", "add", "2"]).ok(), "2");
    until_eq(|| b.drp(&["query", "dev", "value"]).ok(), "2");

    node.write("tally/src/main.c", "int broken(");
    dev.prints("waiting for a change");
    assert_eq!(a.drp(&["query", "dev", "value"]).ok(), "2", "the last good build runs on");

    let chatty = source.replace("    *value =", "    puts(\"adding\");\n    *value =");
    node.write("tally/src/main.c", format!("#include <stdio.h>\n{chatty}"));
    until("it has restarted", || dev.stdout().matches("ready").count() == 2);
    assert_eq!(b.drp(&["call", "dev", "add", "3"]).ok(), "3");
    dev.prints("[b] log: adding");
    dev.prints("[a] log: adding");
    dev.signal("INT");
    dev.finish().ok();
}

#[test]
fn compiling_a_large_component_does_not_stall_other_objects() {
    let node = Node::start(&[]);
    let id = node.create("counter", json!([]));
    let function = |n| {
        let step = format!("(i32.store (local.get 0) (i32.mul (i32.load (local.get 0)) (i32.const {n})))");
        format!("(func (export \"f{n}\") (param i32) (loop {step} (br_if 0 (i32.load (i32.const {n})))))")
    };
    let large = node.write("large.wat", component("", "(i32.const 1)", &(0..10_000).map(function).collect::<String>()));
    let compiling = || {
        items(&node.get("/v1/progress")["tasks"]).iter().any(|task| {
            task["kind"] == "compile"
                && task["done"].as_u64() > Some(0)
                && task["done"].as_u64() < task["total"].as_u64()
        })
    };
    let (mut deploy, mut meanwhile) = (node.spawn(&["deploy", &large]), 0);
    until("the component is deployed", || {
        while compiling() {
            node.call(&id, "add", json!([1]));
            meanwhile += usize::from(compiling());
        }
        !deploy.is_running()
    });
    deploy.finish().ok();
    assert!(meanwhile >= 2, "{meanwhile} calls began and ended during the compile");
}
