//! Finds a Rust compiler that can make WebAssembly.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::build::{BuildError, tool};

pub(super) const TARGET: &str = "wasm32-unknown-unknown";
pub(super) const INSTALL_RUST: &str = "curl --proto '=https' --tlsv1.2 -sSf https://sh.rustup.rs | sh";
const INSTALL_DEBIAN: &str = "sudo apt-get install -y --no-install-recommends rustc-web cargo-web rust-web-src";

const DEBIAN_RUSTC: &str = "/usr/bin/rustc";
const DEBIAN_CARGO: &str = "/usr/bin/cargo";
const DEBIAN_SYSROOT: &str = "/usr";
/// The standard library's source, within a sysroot.
const SOURCES: &str = "lib/rustlib/src/rust";

pub(super) enum Toolchain {
    /// The compiler on the path, which has the target.
    Installed { sysroot: PathBuf },
    /// Debian's compiler, which builds the standard library from its source.
    Debian { linker: PathBuf },
}

impl Toolchain {
    /// Asks in `dir`, so that a project's rust-toolchain.toml counts.
    pub(super) fn find(dir: &Path) -> Result<Self, BuildError> {
        let print = |args: &[&str]| tool::ask(Command::new("rustc").current_dir(dir).arg("--print").args(args));
        let sysroot = print(&["sysroot"]).map(PathBuf::from);
        let has_target = print(&["target-libdir", "--target", TARGET]).is_some_and(|libs| Path::new(&libs).is_dir());
        if let Some(sysroot) = sysroot.clone().filter(|_| has_target) {
            return Ok(Self::Installed { sysroot });
        }
        let debian =
            [DEBIAN_RUSTC.into(), DEBIAN_CARGO.into(), Path::new(DEBIAN_SYSROOT).join(SOURCES).join("library")];
        if !debian.iter().all(|part: &PathBuf| part.exists()) {
            return Err(missing_target(sysroot.is_some()));
        }
        let bundled = print(&["target-libdir"]).map(|libs| Path::new(&libs).with_file_name("bin").join("rust-lld"));
        let linker = bundled.filter(|linker| linker.exists()).or_else(system_linker).ok_or_else(|| {
            BuildError::MissingTool { tool: "wasm-ld".into(), install: "sudo apt-get install -y lld".into() }
        })?;
        Ok(Self::Debian { linker })
    }

    pub(super) fn cargo(&self) -> Command {
        match self {
            Self::Installed { .. } => Command::new("cargo"),
            Self::Debian { linker } => {
                let mut cargo = Command::new(DEBIAN_CARGO);
                cargo.env("RUSTC", DEBIAN_RUSTC).env("RUSTC_BOOTSTRAP", "1");
                cargo.env("CARGO_TARGET_WASM32_UNKNOWN_UNKNOWN_LINKER", linker);
                cargo
            }
        }
    }

    pub(super) fn build_args(&self) -> &'static [&'static str] {
        match self {
            Self::Installed { .. } => &[],
            Self::Debian { .. } => &["-Zbuild-std=std,panic_abort"],
        }
    }

    /// Where the standard library's source is, if it is installed.
    pub(super) fn sources(&self) -> PathBuf {
        match self {
            Self::Installed { sysroot } => sysroot.join(SOURCES),
            Self::Debian { .. } => Path::new(DEBIAN_SYSROOT).join(SOURCES),
        }
    }
}

/// The newest of Debian's `wasm-ld-N`.
fn system_linker() -> Option<PathBuf> {
    let version = |path: &Path| path.file_name()?.to_str()?.strip_prefix("wasm-ld-")?.parse::<u32>().ok();
    let programs = fs::read_dir("/usr/bin").ok()?.flatten().map(|entry| entry.path());
    programs.filter_map(|path| Some((version(&path)?, path))).max().map(|(_, path)| path)
}

fn missing_target(has_rust: bool) -> BuildError {
    let rustup = format!("rustup target add {TARGET}");
    let install = if tool::ask(Command::new("apt-cache").args(["show", "rust-web-src"])).is_some() {
        format!("{INSTALL_DEBIAN} (or, with rustup: {rustup})")
    } else if has_rust {
        rustup
    } else {
        format!("{INSTALL_RUST} -s -- -y --target {TARGET}")
    };
    BuildError::MissingTool { tool: format!("Rust's {TARGET} target"), install }
}
