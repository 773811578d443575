//! The commands that look around, and how every command prints.

use std::process::Command;

use drp_e2e::{Node, Process, binary, drp};
use drp_tests::prebuilt;
use serde_json::json;

use crate::support::{items, marked, text};

#[test]
fn the_commands_that_look_around_show_an_object() {
    let node = Node::start(&[]);
    let id = node.drp(&["create", "add-mul", "2", "--name", "sum"]).ok();
    let vertex = node.drp(&["call", "sum", "mul", "21", "--json"]).json()["vertex"].take();
    let (key, info, vertex) = (node.key(), node.info(&id), &text(&vertex)[..8]);
    let cases: &[(&[&str], &[&str])] = &[
        (&["status"], &[&key, &node.address()]),
        (&["status", "sum"], &[&id, text(&info["state_hash"]), "members"]),
        (&["objects"], &[&id, "sum"]),
        (&["blueprints"], &[text(&info["blueprint"]), "add-mul", "physics"]),
        (&["abi", "sum"], &["start: s64", "mul: func(n: s64)", "value: func() -> s64", "rank"]),
        (&["abi", "text"], &["splice"]),
        (&["log", "sum"], &[vertex, &key[..8], "applied", "mul(21)"]),
        (&["state", "sum"], &["PATH", "[\""]),
        (&["graph", "sum"], &[vertex, "mul(21)", "genesis"]),
        (&["graph", "sum", "--dot"], &["digraph", vertex, "->"]),
        (&["members", "sum"], &[&key, "owner"]),
        (&["query", &id[..6], "value"], &["42"]),
        (&["console"], &[&format!("{}/#token={}", node.url, node.token)]),
    ];
    for (command, parts) in cases {
        node.drp(command).shows(parts);
    }
}

#[test]
fn json_output_is_the_apis() {
    let node = Node::start(&[]);
    let id = text(&node.drp(&["--json", "create", "counter"]).json()["object"]).to_owned();
    assert_eq!(node.drp(&["--json", "call", &id, "add", "3"]).json()["result"], 3);
    assert_eq!(node.drp(&["--json", "query", &id, "value"]).json()["result"], 3);
    assert_eq!(node.drp(&["--json", "snapshot", &id]).json(), json!({ "epoch": 1 }));
    assert_eq!(node.drp(&["--json", "status"]).json(), node.get("/v1/node"));
    assert_eq!(node.drp(&["--json", "status", &id]).json(), node.info(&id));
    for list in ["objects", "peers", "blueprints"] {
        assert_eq!(node.drp(&["--json", list]).json(), node.get(&format!("/v1/{list}")));
    }
    for view in ["abi", "log", "state", "members", "certificates", "ticket"] {
        assert_eq!(node.drp(&[view, &id, "--json"]).json(), node.get(&format!("/v1/objects/{id}/{view}")), "{view}");
    }
}

#[test]
fn the_data_directory_comes_from_the_flag_the_environment_or_the_platform() {
    let node = Node::default();
    let key = |command: &mut Command| {
        let command = command.env("HOME", node.home()).env_remove("XDG_DATA_HOME").args(["status", "--json"]);
        Process::spawn(command).finish().json()["id"].take()
    };
    let flagged = key(node.command(&[]).env("DRP_DATA", node.path("unused")));
    assert_eq!(key(drp().env("DRP_DATA", &node.data)), flagged);
    let standing = key(&mut drp());
    assert_ne!(standing, flagged);
    assert_eq!(key(&mut drp()), standing);
    assert!(!node.home().join("unused").exists());
}

#[test]
fn long_states_and_logs_are_paged() {
    let node = Node::start(&[]);
    let id = node.create("set", json!(["add-wins"]));
    let empty = items(&node.drp(&["state", &id, "--json"]).json()["cells"]).len();
    for batch in 0..5 {
        let calls = (0..250).map(|item| json!({ "function": "add", "args": [format!("{batch}/é \"{item}")] }));
        node.on("POST", &id, "/batch").json(calls.collect()).send().ok();
    }
    assert_eq!(items(&node.drp(&["state", &id, "--json"]).json()["cells"]).len(), empty + 1250);
    let page = node.drp(&["log", &id, "-n", "2", "--before", "3", "--json"]).json();
    assert_eq!(items(&page["entries"]).iter().map(|entry| &entry["position"]).collect::<Vec<_>>(), [1, 2]);
    assert_eq!((&page["total"], &page["more"]), (&json!(5), &json!(true)));
}

#[test]
fn watching_with_no_node_serves_other_commands() {
    let node = Node::default();
    node.drp(&["create", "counter", "--name", "tally"]).ok();
    let mut watch = node.spawn(&["watch", "tally", "value"]);
    watch.prints("0\n");
    node.drp(&["call", "tally", "add", "7"]).ok();
    watch.prints("0\n7\n");
    drop(watch);
    assert_eq!(node.drp(&["query", "tally", "value"]).ok(), "7");
}

#[test]
fn a_terminal_shows_progress_and_is_spared_a_bundle() {
    let node = Node::start(&[]);
    let id = node.create("counter", json!([]));
    let on_terminal = |args: &str| {
        let mut script = Command::new("script");
        script
            .args(["-qec", &format!("exec \"$BIN\" {args}"), "/dev/null"])
            .env("SHELL", "/bin/sh")
            .env("TERM", "xterm");
        Process::spawn(script.env("BIN", binary()).env("DRP_DATA", &node.data))
    };
    on_terminal(&format!("subscribe {}", "ab".repeat(32))).prints("sync abababab");
    on_terminal(&format!("export {id}")).prints("a bundle is binary");
}

#[test]
fn help_has_examples_and_completions_load() {
    let node = Node::default();
    node.drp(&["--help"]).shows(&["Examples:", "drp demo", "subscribe"]);
    node.drp(&["call", "--help"]).shows(&["drp call tally add 5"]);
    node.drp(&["craete"]).fails(&["create"]);
    for shell in ["zsh", "fish"] {
        node.drp(&["completions", shell]).shows(&["unsubscribe", "ephemeral"]);
    }
    let script = node.drp(&["completions", "bash"]).ok();
    let script = script + "\nCOMP_WORDS=(drp unsub) COMP_CWORD=1; _drp drp unsub drp; echo \"${COMPREPLY[@]}\"";
    assert_eq!(Process::with_input(&mut Command::new("bash"), script.as_bytes()).finish().ok(), "unsubscribe");
    assert!(!node.data.exists());
}

#[test]
fn a_blueprint_is_given_by_a_local_name_or_a_file() {
    let mut node = Node::start(&[]);
    let [first, second] = ["counter", "text"].map(|name| node.write(&format!("{name}.wasm"), marked(prebuilt(name))));
    let made = |node: &Node, blueprint: &str| node.info(&node.drp(&["create", blueprint]).ok())["blueprint"].take();
    let from_file = made(&node, &first);
    assert_eq!(from_file, node.drp(&["deploy", &first, "--name", "mine"]).ok());
    assert_eq!(made(&node, "mine"), from_file);

    let moved = node.drp(&["deploy", &second, "--name", "mine"]).ok();
    node.drp(&["deploy", &first, "--name", "counter"]).fails(&["standard blueprint"]);
    node.restart();
    assert_eq!(made(&node, "mine"), moved);
    node.drp(&["blueprints"]).shows(&[&format!("{moved}  mine")]);
}

#[test]
fn with_json_a_refusal_is_json_on_stderr() {
    let node = Node::default();
    let id = node.drp(&["create", "wallet", "1"]).ok();
    let refused = node.drp(&["call", &id, "spend", "2", "--json"]);
    assert_eq!(serde_json::from_str::<serde_json::Value>(&refused.stderr).unwrap()["error"]["code"], "refused");
    refused.fails(&[]);
}
