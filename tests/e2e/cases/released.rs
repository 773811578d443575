//! What each release stored, in `tests/samples`, opens whole and goes on working.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use drp_e2e::{Output, Process, drp};
use serde_json::{Value, json};

fn releases() -> Vec<PathBuf> {
    let entries = fs::read_dir(drp_tests::root().join("tests/samples")).unwrap();
    let releases: Vec<_> = entries.map(|entry| entry.unwrap().path()).filter(|path| path.is_dir()).collect();
    assert!(!releases.is_empty());
    releases
}

/// A folder with a release's files, and its data directories unpacked.
fn unpack(release: &Path) -> tempfile::TempDir {
    let home = tempfile::tempdir().unwrap();
    for entry in fs::read_dir(release).unwrap().map(Result::unwrap) {
        fs::copy(entry.path(), home.path().join(entry.file_name())).unwrap();
    }
    Process::spawn(Command::new("tar").args(["-xzf", "data.tar.gz"]).current_dir(&home)).finish().ok();
    home
}

fn run(home: &Path, words: &str) -> Output {
    Process::spawn(drp().arg("--json").args(words.split(' ')).current_dir(home)).finish()
}

/// A later release may add fields, and nothing else.
fn holds(found: &Value, expected: &Value) -> bool {
    match (found, expected) {
        (Value::Object(found), Value::Object(expected)) => {
            expected.iter().all(|(name, value)| found.get(name).is_some_and(|found| holds(found, value)))
        }
        (Value::Array(found), Value::Array(expected)) => {
            found.len() == expected.len() && found.iter().zip(expected).all(|(found, value)| holds(found, value))
        }
        _ => found == expected,
    }
}

#[test]
fn every_sample_reads_as_it_did() {
    for release in releases() {
        let (home, expected) = (unpack(&release), fs::read_to_string(release.join("expected.tsv")).unwrap());
        assert!(expected.lines().count() > 20);
        for (words, expected) in expected.lines().map(|line| line.split_once('\t').unwrap()) {
            let found = run(home.path(), words).json();
            assert!(
                holds(&found, &serde_json::from_str(expected).unwrap()),
                "`{words}` gave\n{found}\nnot\n{expected}"
            );
        }
    }
}

#[test]
fn every_sample_goes_on_working() {
    for release in releases() {
        let home = unpack(&release);
        let run = |words: &str| run(home.path(), words).json();
        let tasks = |data: &str, object: &str| run(&format!("--data {data} query {object} tasks"))["result"].take();

        // The write that was only in the journal is there.
        assert_eq!(run("--data archive query wallet balance")["result"], 7);

        // Both bundles give a stranger what the data directories hold.
        let before = tasks("archive", "tasks");
        for kind in ["history", "snapshot"] {
            let object = run(&format!("--data {kind} import {kind}.drp"))["object"].take();
            assert_eq!(tasks(kind, object.as_str().unwrap()), before);
        }

        // The old keys extend the old chains, and the whole history still replays.
        run("--data pruned call tasks add null Milk");
        run("--data pruned export tasks more.drp");
        run("--data archive import more.drp");
        let epoch = run("--data archive snapshot tasks")["epoch"].take();
        run("--data archive export tasks all.drp");
        let status = run("--data archive status tasks");
        assert!(holds(
            &run("verify all.drp"),
            &json!({ "replayed": epoch, "trusted": 0, "state_hash": status["state_hash"] })
        ));
        assert_eq!((&status["forks"], &tasks("archive", "tasks")[2]["title"]), (&json!([]), &json!("Milk")));

        // The component makes new objects.
        run("--data fresh create component.wasm chores --name chores");
        run("--data fresh call chores add null Sweep");
        assert_eq!(tasks("fresh", "chores")[0]["title"], "Sweep");
    }
}
