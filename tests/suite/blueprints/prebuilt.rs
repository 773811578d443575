//! The committed components match their sources.
//!
//! Compilers differ in the bytes that they make, so the check compares recorded digests and builds nothing.

use std::fs;
use std::path::{Path, PathBuf};

use drp_tests::{build_rust, root};

/// The stand-ins for format 1, which are never built again.
const FROZEN: [&str; 2] = ["json-format1", "text-format1"];

fn blueprints() -> PathBuf {
    root().join("blueprints")
}

fn component_path(name: &str) -> PathBuf {
    blueprints().join(format!("prebuilt/{name}.wasm"))
}

fn children(folder: &Path) -> Vec<String> {
    let entries = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().file_name().into_string().unwrap());
    let mut names: Vec<_> = entries.filter(|name| !name.starts_with('.')).collect();
    names.sort();
    names
}

fn names() -> Vec<String> {
    let mut names = children(&blueprints());
    names.retain(|name| ["wit/world.wit", "src/lib.rs"].iter().all(|file| blueprints().join(name).join(file).exists()));
    names
}

/// Hashes a crate and the local crates that it names.
fn hash_crate(folder: &Path, hasher: &mut blake3::Hasher) {
    ["Cargo.toml", "src", "wit"].iter().for_each(|part| hash_tree(folder, part, hasher));
    let manifest = fs::read_to_string(folder.join("Cargo.toml")).unwrap();
    for rest in manifest.split("path = \"").skip(1) {
        hash_crate(&folder.join(rest.split('"').next().unwrap()), hasher);
    }
}

fn hash_tree(base: &Path, name: &str, hasher: &mut blake3::Hasher) {
    let path = base.join(name);
    if path.is_dir() {
        children(&path).iter().for_each(|child| hash_tree(base, &format!("{name}/{child}"), hasher));
    } else if path.exists() {
        hasher.update(name.as_bytes()).update(b"\0");
        // A comment in WIT leaves no trace in a component. One in Rust moves the lines that panics name.
        let counts = |line: &&str| !(name.ends_with(".wit") && line.trim_start().starts_with("//"));
        for line in fs::read_to_string(&path).unwrap().lines().filter(counts) {
            hasher.update(line.as_bytes()).update(b"\n");
        }
    }
}

/// A blueprint's line in the record: its name, the digest of all that it is built from, and its component's hash.
fn record(name: &str) -> String {
    let mut sources = blake3::Hasher::new();
    hash_tree(&blueprints(), "Cargo.lock", &mut sources);
    // The workspace's manifest leads to the SDK, and that to the WIT package.
    hash_crate(&blueprints(), &mut sources);
    hash_crate(&blueprints().join(name), &mut sources);
    let component = blake3::hash(&fs::read(component_path(name)).unwrap_or_default());
    format!("{name} {} {component}", sources.finalize())
}

fn rebuild() {
    for name in names() {
        fs::write(component_path(&name), build_rust(&blueprints().join(&name))).unwrap();
    }
    let records: Vec<_> = names().iter().map(|name| record(name) + "\n").collect();
    fs::write(blueprints().join("prebuilt.digests"), records.concat()).unwrap();
}

#[test]
fn no_prebuilt_component_is_stale() {
    if std::env::var_os("DRP_REBUILD").is_some() {
        rebuild();
    }
    let recorded = fs::read_to_string(blueprints().join("prebuilt.digests")).unwrap();
    let mut stale = names();
    stale.retain(|name| !recorded.lines().any(|line| line == record(name)));
    assert!(stale.is_empty(), "{stale:?} changed since they were built; run blueprints/rebuild");
    let mut expected: Vec<_> = names().iter().map(|name| format!("{name}.wasm")).collect();
    expected.extend(FROZEN.map(|name| format!("{name}.wasm")));
    expected.sort();
    assert_eq!(children(&blueprints().join("prebuilt")), expected);
}

#[test]
fn no_prebuilt_component_names_the_machine_that_built_it() {
    for name in names() {
        let component = String::from_utf8_lossy(&fs::read(component_path(&name)).unwrap()).into_owned();
        for folder in ["/home/", "/Users/", "/root/", "/tmp/", "/usr/", ".cargo"] {
            assert!(!component.contains(folder), "{name} holds a path with {folder}");
        }
    }
}

#[test]
fn a_rust_build_is_the_same_in_any_folder() {
    let scratch = tempfile::tempdir().unwrap();
    let [first, second] = ["tally", "deeper/and with spaces/tally"].map(|place| {
        let dir = scratch.path().join(place);
        drp_dev::new(&dir, drp_dev::Language::Rust).unwrap();
        build_rust(&dir)
    });
    assert!(first == second, "the two components differ");
}
