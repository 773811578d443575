//! Real components, each compiled once.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::{Arc, LazyLock, Mutex};

use drp_wasm::{Blueprint, Options, Runtime};

/// The checkout.
pub fn root() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().expect("the tests are in a checkout").into()
}

/// A runtime that keeps compiled code beside the test binary.
pub fn runtime() -> &'static Runtime {
    static RUNTIME: LazyLock<Runtime> = LazyLock::new(|| {
        let folder = std::env::current_exe().expect("the binary has a path").with_file_name("drp-code");
        std::fs::create_dir_all(&folder).expect("the target folder is writable");
        let cache = cap_std::fs::Dir::open_ambient_dir(folder, cap_std::ambient_authority()).ok();
        Runtime::new(Options { cache, ..Options::default() }).expect("the runtime starts")
    });
    &RUNTIME
}

/// Loads a component, as binary or text.
pub fn load(component: &[u8]) -> Arc<Blueprint> {
    runtime().load(&drp_wasm::from_text(component).expect("it is WebAssembly")).expect("it is a blueprint")
}

/// The bytes of a standard blueprint.
pub fn prebuilt(name: &str) -> Vec<u8> {
    std::fs::read(root().join(format!("blueprints/prebuilt/{name}.wasm"))).expect("it is a standard blueprint")
}

pub fn standard(name: &str) -> Arc<Blueprint> {
    static LOADED: Mutex<BTreeMap<String, Arc<Blueprint>>> = Mutex::new(BTreeMap::new());
    let mut loaded = LOADED.lock().unwrap_or_else(|poisoned| poisoned.into_inner());
    loaded.entry(name.into()).or_insert_with(|| load(&prebuilt(name))).clone()
}

/// The `text` that an object in this format gets.
pub fn text_in(format: drp_core::Format) -> &'static str {
    if format == drp_core::Format::One { "text-format1" } else { "text" }
}
