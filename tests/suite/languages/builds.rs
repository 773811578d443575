//! `new` and `build`, in folders outside the checkout.

use std::fs;
use std::process::Command;

use drp_core::Format;
use drp_core::program::Program;
use drp_dev::{BuildError, Language, build, new};
use drp_tests::{Lab, LabOptions, load, share_tools, template};
use serde_json::json;
use tempfile::TempDir;

use super::{call, in_each, refusal, settled, try_call};

in_each!("template" in [rust, js, python, c]: a_template_counts);

const SCRIPTED: [Language; 3] = [Language::Js, Language::Python, Language::C];

fn a_template_counts(name: &str) {
    let language = name.trim_start_matches("template-").parse().unwrap();
    let mut lab = Lab::new(load(&fs::read(template(language)).unwrap()), &[], &LabOptions::default()).unwrap();
    assert_eq!(call(&mut lab, 0, "add", json!([5])), 5);
    assert_eq!(call(&mut lab, 1, "add", json!([-2])), -2);
    assert_eq!(settled(&mut lab, "value"), 3);
    refusal(try_call(&mut lab, 0, "add", json!([i64::MAX])));
}

#[test]
fn a_compiled_template_runs_in_the_first_format() {
    for language in [Language::Rust, Language::C] {
        assert_eq!(load(&fs::read(template(language)).unwrap()).format(), Format::One, "{language}");
    }
}

fn project(language: Language) -> TempDir {
    let dir = tempfile::tempdir().unwrap();
    new(dir.path(), language).unwrap();
    dir
}

fn edit(dir: &TempDir, file: &str, from: &str, to: &str) {
    let path = dir.path().join(file);
    let text = fs::read_to_string(&path).unwrap();
    assert!(text.contains(from), "{file} has no {from:?}");
    fs::write(path, text.replace(from, to)).unwrap();
}

/// Runs a test of this file alone in a new process, for the sake of its environment or its output.
fn alone(test: &str) -> Command {
    let mut command = Command::new(std::env::current_exe().unwrap());
    command.args(["--exact", "--nocapture", &format!("languages::builds::{test}")]);
    command
}

#[test]
fn a_missing_tool_is_named_with_its_install_command() {
    const NO_TOOLS: &str = "/nonexistent";
    if std::env::var("PATH").as_deref() != Ok(NO_TOOLS) {
        let mut child = alone("a_missing_tool_is_named_with_its_install_command");
        let output = child.env("PATH", NO_TOOLS).env_remove("WASI_SDK_PATH").output().unwrap();
        return assert!(String::from_utf8_lossy(&output.stdout).contains("1 passed"), "{output:?}");
    }
    for (language, package) in SCRIPTED.into_iter().zip(["node", "python", "wasi-"]) {
        match build(project(language).path()) {
            Err(BuildError::MissingTool { install, .. }) => assert!(install.contains(package), "{install}"),
            other => panic!("{language}: {other:?}"),
        }
    }
}

#[test]
fn a_missing_function_is_named_on_stderr() {
    const PROJECT: &str = "DRP_TEST_PROJECT";
    if let Some(dir) = std::env::var_os(PROJECT) {
        let built = build(dir.as_ref());
        return assert!(matches!(built, Err(BuildError::Failed { .. })), "{built:?}");
    }
    for language in SCRIPTED {
        let dir = project(language);
        share_tools(dir.path());
        edit(&dir, "wit/world.wit", "value: func", "forgotten: func() -> u8;\n    value: func");
        let output = alone("a_missing_function_is_named_on_stderr").env(PROJECT, dir.path()).output().unwrap();
        let [stdout, stderr] = [&output.stdout, &output.stderr].map(|text| String::from_utf8_lossy(text));
        assert!(stdout.contains("1 passed") && !stdout.contains("forgotten"), "{language}: {stdout}{stderr}");
        assert!(stderr.contains("forgotten"), "{language}: {stderr}");
    }
}

#[test]
fn a_wrong_world_is_refused_before_any_tool_runs() {
    let cases = [
        ("export updates;", "", "add `export updates;`"),
        ("export queries;", "export extra: interface { f: func(); }", "`extra` inline"),
        ("value: func", "value: async func", "`value` is async"),
        ("-> s64;", "-> s65;", "world.wit:"),
    ];
    for (language, (from, to, expected)) in SCRIPTED.into_iter().cycle().zip(cases) {
        let dir = project(language);
        edit(&dir, "wit/world.wit", from, to);
        let error = build(dir.path()).unwrap_err().to_string();
        assert!(error.contains(expected) && !dir.path().join("target").exists(), "{error}");
    }
}

#[test]
fn plain_javascript_needs_no_types() {
    let dir = project(Language::Js);
    share_tools(dir.path());
    for file in ["src/main.ts", "tsconfig.json"] {
        fs::remove_file(dir.path().join(file)).unwrap();
    }
    let main = "import { Cell, State } from 'drp';
        export default class extends State {
          last = new Cell();
          add(n) { this.last.set(n); return n; }
          value() { return this.last.get() ?? 0n; }
        }";
    fs::write(dir.path().join("src/main.js"), main).unwrap();
    let component = fs::read(build(dir.path()).unwrap()).unwrap();
    let mut lab = Lab::new(load(&component), &[], &LabOptions::default()).unwrap();
    call(&mut lab, 1, "add", json!([7]));
    assert_eq!(settled(&mut lab, "value"), 7);
}

#[test]
fn c_builds_are_the_same_in_any_folder() {
    let [first, second] = [0, 1].map(|_| {
        let outer = tempfile::tempdir().unwrap();
        new(&outer.path().join("tally"), Language::C).unwrap();
        fs::read(build(&outer.path().join("tally")).unwrap()).unwrap()
    });
    assert!(first == second);
}
