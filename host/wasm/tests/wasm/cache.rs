//! The cache of compiled code.

use std::fs;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use drp_wasm::{Options, Runtime};
use serde_json::json;

use crate::support::*;

/// Loads the hostile blueprint through a new runtime, and checks that it is the code that runs.
fn count_with(dir: &Path) {
    let cache = Some(cap_std::fs::Dir::open_ambient_dir(dir, cap_std::ambient_authority()).unwrap());
    let blueprint = Runtime::new(Options { cache, ..Options::default() }).unwrap().load(&hostile()).unwrap();
    assert_eq!(call(&blueprint, "count", &[]), Ok(json!(1)));
}

fn only_entry(dir: &Path) -> PathBuf {
    let entries: Vec<_> = fs::read_dir(dir).unwrap().map(|entry| entry.unwrap().path()).collect();
    <[PathBuf; 1]>::try_from(entries).map(|[entry]| entry).unwrap()
}

/// Whether another load leaves the entry alone.
fn is_reused(dir: &Path) -> bool {
    fs::File::options().write(true).open(only_entry(dir)).unwrap().set_modified(SystemTime::UNIX_EPOCH).unwrap();
    count_with(dir);
    fs::metadata(only_entry(dir)).unwrap().modified().unwrap() == SystemTime::UNIX_EPOCH
}

#[test]
fn a_later_runtime_uses_the_entry_as_it_is() {
    let dir = tempfile::tempdir().unwrap();
    count_with(dir.path());
    assert!(is_reused(dir.path()));
}

#[test]
fn a_corrupt_entry_is_compiled_again() {
    let dir = tempfile::tempdir().unwrap();
    count_with(dir.path());
    let entry = only_entry(dir.path());
    let intact = fs::read(&entry).unwrap();
    let mut flipped = intact.clone();
    flipped[intact.len() / 3] ^= 1;
    for corrupt in [&flipped, &intact[..intact.len() / 2], &[]] {
        fs::write(&entry, corrupt).unwrap();
        count_with(dir.path());
        assert!(fs::read(&entry).unwrap() != corrupt);
        assert!(is_reused(dir.path()));
    }
}

#[test]
fn an_entry_that_cannot_be_written_does_not_fail_the_load() {
    let dir = tempfile::tempdir().unwrap();
    count_with(dir.path());
    let entry = only_entry(dir.path());
    fs::remove_file(&entry).unwrap();
    fs::create_dir(&entry).unwrap();
    count_with(dir.path());
    assert!(only_entry(dir.path()).is_dir());
}

#[test]
fn the_oldest_entries_go_when_it_is_full_and_other_files_stay() {
    let dir = tempfile::tempdir().unwrap();
    for name in ["old.code", "notes"] {
        let sparse = fs::File::create(dir.path().join(name)).unwrap();
        sparse.set_len(2 << 30).and_then(|()| sparse.set_modified(SystemTime::UNIX_EPOCH)).unwrap();
    }
    count_with(dir.path());
    fs::remove_file(dir.path().join("notes")).unwrap();
    assert!(!only_entry(dir.path()).ends_with("old.code"));
}

#[test]
fn blueprints_that_differ_only_in_data_and_initial_values_share_their_code() {
    let dir = tempfile::tempdir().unwrap();
    let compiled = std::cell::Cell::new(0);
    let read = |pages: u32, global: u32, data: &str| {
        let module = format!(
            r#"(memory {pages}) (global $g (mut i32) (i32.const {global})) {data}
               (func (export "updates#read") (result i32)
                 (i32.add (i32.add (memory.size) (global.get $g)) (i32.load8_u (i32.const 1))))"#
        );
        let component = component("export updates: interface { read: func() -> u32; }", &module);
        let cache = Some(cap_std::fs::Dir::open_ambient_dir(&dir, cap_std::ambient_authority()).unwrap());
        let runtime = Runtime::new(Options { cache, ..Options::default() }).unwrap();
        compiled.set(0);
        call(&runtime.load_with_progress(&component, &|done, _| compiled.set(done)).unwrap(), "read", &[])
    };
    assert_eq!((read(1, 10, r#"(data (i32.const 0) "ab")"#), compiled.get()), (Ok(json!(109)), 3));
    assert_eq!(
        (read(2, 20, r#"(data (i32.const 0) "a") (data (i32.const 1) "d")"#), compiled.get()),
        (Ok(json!(122)), 0)
    );
    only_entry(dir.path());
}
