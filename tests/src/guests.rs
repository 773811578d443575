//! Guests built from source. They share a target directory and tools, so that nothing is built or installed twice.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, OnceLock};

use drp_dev::Language;
use drp_oracle::Paired;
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
    fs::read(path).expect("the build left a component")
}

/// The Rust blueprint in `tests/guests/NAME`, built once in a process.
pub fn rust_guest(name: &str) -> Arc<Blueprint> {
    static LOADED: Mutex<BTreeMap<String, Arc<Blueprint>>> = Mutex::new(BTreeMap::new());
    let mut loaded = LOADED.lock().unwrap_or_else(|poisoned| poisoned.into_inner());
    loaded.entry(name.into()).or_insert_with(|| load(&build_rust(&root().join("tests/guests").join(name)))).clone()
}

/// The component of `tests/guests/NAME`, in any language. It is built only when its sources or the build have changed.
pub fn guest(name: &str) -> PathBuf {
    let (source, stage) =
        (root().join("tests/guests").join(name), tempfile::tempdir().expect("there is a temp folder"));
    // Cargo rebuilds the SDK whenever it moves, so a Rust guest stays in place.
    if Language::detect(&source) == Some(Language::Rust) {
        return cached(name, &source);
    }
    copy_guest(name, stage.path());
    cached(name, stage.path())
}

/// The component of a fresh template, built outside the checkout and kept like a [`guest`].
pub fn template(language: Language) -> PathBuf {
    let stage = tempfile::tempdir().expect("there is a temp folder");
    let dir = stage.path().join("My Tally");
    drp_dev::new(&dir, language).expect("the folder is new");
    cached(&format!("template-{language}"), &dir)
}

/// A [`guest`], compiled once in a process. Each of its runs is also compared with the oracle's.
pub fn load_guest(name: &str) -> Arc<Paired> {
    static LOADED: Mutex<BTreeMap<String, Arc<OnceLock<Arc<Paired>>>>> = Mutex::new(BTreeMap::new());
    let slot = LOADED.lock().unwrap_or_else(|poisoned| poisoned.into_inner()).entry(name.into()).or_default().clone();
    let paired = || {
        let component = fs::read(guest(name)).expect("the component is kept");
        Arc::new(Paired::new(load(&component), &component))
    };
    slot.get_or_init(paired).clone()
}

/// Lets the JavaScript or Python project in `dir` use the tools that other tests have installed.
pub fn share_tools(dir: &Path) {
    let Some(language @ (Language::Js | Language::Python)) = Language::detect(dir) else { return };
    let tools = guest_target_dir().join("tools").join(language.name());
    for folder in [&tools, &dir.join("target")] {
        fs::create_dir_all(folder).expect("the folder is writable");
    }
    std::os::unix::fs::symlink(tools, dir.join("target/tools")).expect("the project has no tools yet");
}

fn copy_guest(name: &str, to: &Path) {
    let source = root().join("tests/guests").join(name);
    for file in drp_dev::sources(&source) {
        let copy = to.join(file.strip_prefix(&source).expect("it is in the folder"));
        fs::create_dir_all(copy.parent().expect("it is in a folder")).expect("the folder is writable");
        fs::copy(&file, copy).expect("the source is readable");
    }
}

fn cached(name: &str, dir: &Path) -> PathBuf {
    let folder = guest_target_dir().join("components").join(name);
    fs::create_dir_all(&folder).expect("the target folder is writable");
    let lock = File::create(folder.join("lock")).expect("the target folder is writable");
    lock.lock().expect("the file system has locks");
    let path = folder.join(format!("{}.wasm", fingerprint(dir)));
    if !path.exists() {
        share_tools(dir);
        let built = match Language::detect(dir) {
            Some(Language::Rust) => drp_dev::build_rust(dir, Some(&guest_target_dir())),
            _ => drp_dev::build(dir),
        };
        let built = built.unwrap_or_else(|error| panic!("cannot build {name}: {error}"));
        let partial = folder.join("partial");
        fs::copy(built, &partial).and_then(|_| fs::rename(partial, &path)).expect("the target folder is writable");
    }
    path
}

/// A hash of a project's sources and of the code that builds it.
fn fingerprint(dir: &Path) -> String {
    let mut hasher = DefaultHasher::new();
    for folder in [dir, &root().join("host/dev/src/build"), &root().join("wit")] {
        for file in drp_dev::sources(folder) {
            (file.strip_prefix(folder).ok(), fs::read(&file).ok()).hash(&mut hasher);
        }
    }
    fs::read(dir.join("Cargo.lock")).ok().hash(&mut hasher);
    format!("{:016x}", hasher.finish())
}
