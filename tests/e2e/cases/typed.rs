//! Files and ids as people and their editors write them, and other people's text on a terminal.

use drp_e2e::{Node, Process};
use serde_json::json;

use crate::support::text;

/// The same text as editors and shells save it.
fn encodings(clean: &str) -> Vec<Vec<u8>> {
    let windows = clean.replace('\n', "\r\n");
    let marked = format!("\u{feff}{windows}");
    vec![
        clean.into(),
        windows.clone().into(),
        marked.clone().into(),
        marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        windows.encode_utf16().flat_map(u16::to_le_bytes).collect(),
    ]
}

#[test]
fn a_config_file_reads_the_same_in_any_encoding() {
    for config in encodings("# réglages 🙂\narchive = true\n\n[api]\nhosts = [\"drp.example\"]\n") {
        let mut node = Node::default();
        node.run(&["--config", &node.write("drp.toml", config)]);
        assert_eq!(node.request("GET", "/v1/node").header("host", "drp.example").send().ok()["archive"], true);
    }
}

#[test]
fn a_config_error_names_its_line_and_the_nearest_key() {
    let node = Node::default();
    for config in encodings("archive = true\n\n[network]\npears = []\n") {
        node.configure(config);
        node.drp(&["run"]).fails(&["config.toml", "line 4", "`pears`", "`peers`"]);
    }
    let cases: [(&[u8], &[&str]); 5] = [
        (b"\narchive = 'yes'", &["line 2", "boolean"]),
        (b"[network]\npeers = ['localhost:4001']", &["line 2"]),
        (b"[log]\nlevel = 'loud'", &["line 2", "debug"]),
        (b"[api", &["line 1"]),
        (b"\n\n# caf\xe9", &["line 3", "UTF-8"]),
    ];
    for (config, message) in cases {
        node.configure(config);
        node.drp(&["run"]).fails(message);
    }
    node.drp(&["run", "--config", "missing.toml"]).fails(&["missing.toml"]);
    assert!(!node.data.join("store.db").exists());
}

#[test]
fn argument_and_scenario_files_read_the_same_in_any_encoding() {
    let node = Node::start(&[]);
    let id = node.create("set", json!(["add-wins"]));
    for args in encodings("[\n  \"é🙂\\n\"\n]\n") {
        node.drp(&["call", &id, "add", "--args-file", &node.write("args.json", &args)]).ok();
        Process::with_input(&mut node.command(&["call", &id, "add", "--args-file", "-"]), &args).finish().ok();
    }
    assert_eq!(node.query(&id, "items"), json!(["é🙂\n"]));
    node.drp(&["call", &id, "add", "--args-file", &node.write("args.json", "\n[oops]")])
        .fails(&["args.json", "line 2"]);

    let case =
        json!({ "name": "é🙂", "blueprint": "counter", "steps": [["B", "add", 2]], "query": ["value"], "result": 2 });
    let check = |file: Vec<u8>| node.drp(&["check", "counter", "--scenario", &node.write("cases.json", file)]).ok();
    let reports: Vec<_> = encodings(&format!("{:#}", json!({ "scenarios": [case] }))).into_iter().map(check).collect();
    assert!(reports.iter().all(|report| *report == reports[0] && report.contains("é🙂")), "{reports:#?}");
}

#[test]
fn ids_are_taken_in_either_case_and_with_spaces() {
    let a = Node::start(&[]);
    let b = Node::start(&["--peer", &a.address()]);
    let typed = |id: &str| format!("  {}\t\r\n", id.to_uppercase());
    let blueprint = a.drp(&["deploy", "counter"]).ok();
    assert_eq!(a.drp(&["deploy", &typed(&blueprint)]).ok(), blueprint);
    let id = a.drp(&["create", &typed(&blueprint[..8]), "--keeper", &typed(&a.key())]).ok();
    a.drp(&["grant", &typed(&id), &typed(&b.key())]).ok();
    assert_eq!(b.drp(&["subscribe", &typed(&id)]).ok(), id);
    assert_eq!(b.drp(&["call", &typed(&id[..5]), "add", " 4 "]).ok(), "4");

    assert_eq!(b.info(&format!("%20{}%20", id.to_uppercase()))["object"], id);
    let other = a.create_with(json!({ "blueprint": typed(&blueprint), "keepers": [typed(&b.key())] }));
    assert_eq!(a.info(&other)["keepers"], json!([b.key()]));
    let vertex = a.on("POST", &other, "/grants").json(json!({ "who": typed(&b.key()) })).send().ok()["vertex"].take();
    let route = format!("/vertices/{}", text(&vertex).to_uppercase());
    assert_eq!(a.on("GET", &other, &route).send().ok()["vertex"], vertex);
}

#[test]
fn control_characters_never_reach_the_terminal() {
    const RUDE: &str = "\u{1b}[2J\u{1b}]0;title\u{7}\u{9b}1m\r\u{202e}end";
    let node = Node::start(&[]);
    let id = node.create("text", json!([]));
    node.call(&id, "splice", json!([0, 0, RUDE]));
    node.drp(&["token", "create", RUDE, "--object", &id]).ok();
    let mut watch = node.spawn(&["watch", &id, "text"]);
    watch.prints("end\n");
    let commands: [&[&str]; 8] = [
        &["query", &id, "text"],
        &["query", &id, "text", "--json"],
        &["state", &id],
        &["log", &id],
        &["graph", &id],
        &["graph", &id, "--dot"],
        &["token", "list"],
        &["call", &id, RUDE],
    ];
    let outputs = commands.map(|command| node.drp(command)).map(|output| output.stdout + &output.stderr);
    for output in outputs.iter().chain([&watch.stdout()]) {
        let acts = |c: char| c != '\n' && c.is_control() || c == '\u{202e}';
        assert!(output.contains("[2J") && !output.contains(acts), "{output:?}");
    }
    assert_eq!(node.drp(&["query", &id, "text", "--json"]).json()["result"], RUDE);
}
