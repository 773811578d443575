//! Rust guests built from source. They share a target directory, so their dependencies are compiled once.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use drp_wasm::Blueprint;

use crate::{load, root};

/// `DRP_GUEST_TARGET_DIR`, or else `guests` in the target directory of this test.
pub fn guest_target_dir() -> PathBuf {
    std::env::var_os("DRP_GUEST_TARGET_DIR").filter(|folder| !folder.is_empty()).map(PathBuf::from).unwrap_or_else(
        || {
            let binary = std::env::current_exe().expect("the binary has a path");
            binary.ancestors().nth(3).expect("the binary is in target/PROFILE/deps").join("guests")
        },
    )
}

/// Builds the Rust blueprint in `dir` and returns its component.
pub fn build_rust(dir: &Path) -> Vec<u8> {
    let built = drp_dev::build_rust(dir, Some(&guest_target_dir()));
    let path = built.unwrap_or_else(|error| panic!("cannot build {}: {error}", dir.display()));
    std::fs::read(path).expect("the build left a component")
}

/// The Rust blueprint in `tests/guests/NAME`, built once in a process.
pub fn rust_guest(name: &str) -> Arc<Blueprint> {
    static LOADED: Mutex<BTreeMap<String, Arc<Blueprint>>> = Mutex::new(BTreeMap::new());
    let mut loaded = LOADED.lock().unwrap_or_else(|poisoned| poisoned.into_inner());
    loaded.entry(name.into()).or_insert_with(|| load(&build_rust(&root().join("tests/guests").join(name)))).clone()
}
