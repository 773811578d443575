//! Builds a Rust blueprint. With one compiler, the same sources give the same bytes in any folder.

mod toolchain;

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use serde::Deserialize;
use toolchain::{INSTALL_RUST, TARGET, Toolchain};
use wit_component::ComponentEncoder;

use super::{BuildError, tool, write};

/// Names a cargo target directory for all Rust blueprints, so that their dependencies are compiled once.
const SHARED_TARGET_DIR: &str = "DRP_GUEST_TARGET_DIR";

/// Every vertex gets a fresh memory, and Rust's usual 1 MiB of stack would be most of it.
const DEFAULT_STACK_BYTES: u32 = 64 << 10;

/// Cargo's release profile for every blueprint. Overflow traps rather than wraps, and stripping only the debug
/// information keeps the function names that a trap's backtrace shows.
const PROFILE: [(&str, &str); 6] = [
    ("OPT_LEVEL", "s"),
    ("LTO", "true"),
    ("CODEGEN_UNITS", "1"),
    ("PANIC", "abort"),
    ("OVERFLOW_CHECKS", "true"),
    ("STRIP", "debuginfo"),
];

/// The part of `cargo metadata` that a build needs.
#[derive(Deserialize)]
struct Metadata {
    packages: Vec<Package>,
    target_directory: PathBuf,
}

#[derive(Deserialize)]
struct Package {
    name: String,
    manifest_path: PathBuf,
    /// None for a crate in a local folder.
    source: Option<String>,
    targets: Vec<Target>,
    #[serde(default)]
    metadata: serde_json::Value,
}

#[derive(Deserialize)]
struct Target {
    name: String,
    kind: Vec<String>,
}

/// Builds the crate in `dir`, an absolute path, into `target/NAME.wasm` there.
pub(crate) fn build(dir: &Path) -> Result<PathBuf, BuildError> {
    let shared = std::env::var_os(SHARED_TARGET_DIR).filter(|shared| !shared.is_empty());
    build_rust(dir, shared.as_deref().map(Path::new))
}

/// Builds the Rust blueprint in `dir` and returns its component's absolute path. `target_dir` replaces cargo's target
/// directory, and any number of blueprints can share one.
pub fn build_rust(dir: &Path, target_dir: Option<&Path>) -> Result<PathBuf, BuildError> {
    let dir = &fs::canonicalize(dir).map_err(BuildError::io(dir))?;
    let toolchain = Toolchain::find(dir)?;
    let mut metadata = Metadata::read(toolchain.cargo(), dir)?;
    if let Some(target_dir) = target_dir {
        metadata.target_directory = std::path::absolute(target_dir).map_err(BuildError::io(target_dir))?;
    }
    let package = metadata.package(dir)?;
    let library = package.library()?;
    let target_dir = &metadata.target_directory;
    let cargo = |verb: &str| {
        let mut command = toolchain.cargo();
        command.current_dir(dir).args([verb, "--release", "--target", TARGET]).env("CARGO_TARGET_DIR", target_dir);
        command
    };

    let _lock = lock(target_dir)?;
    forget_namesakes(&metadata, cargo("clean"))?;
    let mut compile = cargo("rustc");
    compile.args(["--lib", "--crate-type", "cdylib"]).args(toolchain.build_args());
    compile.arg("--").arg(format!("-Clink-arg=-zstack-size={}", package.stack_bytes()?));
    compile.arg(remap(target_dir, "/target"));
    compile.envs(PROFILE.map(|(key, value)| (format!("CARGO_PROFILE_RELEASE_{key}"), value)));
    compile.env("CARGO_INCREMENTAL", "0").env("CARGO_ENCODED_RUSTFLAGS", remaps(&toolchain, &metadata).join("\x1f"));
    tool::run(&mut compile, INSTALL_RUST)?;

    let module = target_dir.join(TARGET).join("release").join(format!("{library}.wasm"));
    let component = componentize(&fs::read(&module).map_err(BuildError::io(&module))?)?;
    let path = dir.join("target").join(format!("{}.wasm", package.name));
    write(&path, component)?;
    Ok(path)
}

impl Metadata {
    /// Also downloads the dependencies.
    fn read(mut cargo: Command, dir: &Path) -> Result<Self, BuildError> {
        cargo.current_dir(dir).args(["metadata", "--format-version", "1"]).stderr(Stdio::inherit());
        let output = cargo.stdin(Stdio::null()).output().map_err(BuildError::io("cargo"))?;
        if !output.status.success() {
            return Err(BuildError::Failed { command: "cargo metadata".into(), status: output.status });
        }
        serde_json::from_slice(&output.stdout)
            .map_err(|error| BuildError::Invalid(format!("cannot read the output of `cargo metadata`: {error}")))
    }

    fn package(&self, dir: &Path) -> Result<&Package, BuildError> {
        self.packages.iter().find(|package| package.folder() == dir).ok_or_else(|| {
            BuildError::Invalid(format!("{} is a cargo workspace; build the folder of one blueprint", dir.display()))
        })
    }
}

impl Package {
    fn folder(&self) -> PathBuf {
        let folder = self.manifest_path.parent().unwrap_or(&self.manifest_path);
        fs::canonicalize(folder).unwrap_or_else(|_| folder.into())
    }

    /// The stem of the library's file.
    fn library(&self) -> Result<String, BuildError> {
        let library = self.targets.iter().find(|target| target.kind.iter().any(|kind| kind.ends_with("lib")));
        library.map(|target| target.name.replace('-', "_")).ok_or_else(|| {
            BuildError::Invalid(format!("`{}` has no library; a blueprint's code goes in src/lib.rs", self.name))
        })
    }

    fn stack_bytes(&self) -> Result<u32, BuildError> {
        let Some(stack) = self.metadata.pointer("/drp/stack") else { return Ok(DEFAULT_STACK_BYTES) };
        let bytes = stack.as_u64().and_then(|bytes| u32::try_from(bytes).ok());
        // The linker wants a multiple of 16.
        bytes.filter(|bytes| (4 << 10..=64 << 20).contains(bytes)).map(|bytes| bytes.next_multiple_of(16)).ok_or_else(
            || {
                BuildError::Invalid(
                    "`package.metadata.drp.stack` must be a number of bytes from 4096 to 67108864".into(),
                )
            },
        )
    }
}

/// Cargo's own lock ends with its process, but another build could replace the module before this one has read it.
fn lock(target_dir: &Path) -> Result<File, BuildError> {
    let path = target_dir.join("drp.lock");
    let file = fs::create_dir_all(target_dir).and_then(|()| File::create(&path)).map_err(BuildError::io(&path))?;
    file.lock().map_err(BuildError::io(&path))?;
    Ok(file)
}

/// Cargo knows a local crate by its place within its workspace and judges it by file times. In a shared target
/// directory it would therefore pass off one project's `counter` as another's, unless the first is cleaned out.
fn forget_namesakes(metadata: &Metadata, mut clean: Command) -> Result<(), BuildError> {
    let mut moved = Vec::new();
    for package in metadata.packages.iter().filter(|package| package.source.is_none()) {
        let stamp = metadata.target_directory.join("drp-folders").join(&package.name);
        let folder = package.folder().into_os_string().into_encoded_bytes();
        if !fs::read(&stamp).is_ok_and(|last| last == folder) {
            clean.args(["--package", &package.name]);
            moved.push((stamp, folder));
        }
    }
    if !moved.is_empty() {
        tool::run(clean.arg("--quiet"), INSTALL_RUST)?;
    }
    moved.into_iter().try_for_each(|(stamp, folder)| write(&stamp, folder))
}

/// Keeps this machine's folders out of panic messages. Cargo names the workspace's own files relatively. These flags
/// must not depend on the project, since a change rebuilds everything in the target directory.
fn remaps(toolchain: &Toolchain, metadata: &Metadata) -> Vec<String> {
    let registries: BTreeSet<&Path> = (metadata.packages.iter())
        .filter(|package| package.source.as_ref().is_some_and(|source| !source.starts_with("git+")))
        .filter_map(|package| package.manifest_path.ancestors().nth(2))
        .collect();
    let registries = registries.into_iter().map(|registry| remap(registry, "/registry"));
    [remap(&toolchain.sources(), "/rust")].into_iter().chain(registries).collect()
}

fn remap(folder: &Path, name: &str) -> String {
    format!("--remap-path-prefix={}={name}", folder.display())
}

fn componentize(module: &[u8]) -> Result<Vec<u8>, BuildError> {
    ComponentEncoder::default().validate(true).module(module).and_then(|mut encoder| encoder.encode()).map_err(|error| {
        BuildError::Invalid(format!(
            "cannot make a component: {error:#}; a blueprint can import only what its WIT declares, so drop any crate \
             that needs a browser or an operating system"
        ))
    })
}
