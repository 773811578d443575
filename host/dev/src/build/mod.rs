//! Turns a blueprint's folder into a component. Tools write to stderr, and nothing goes to stdout.

mod c;
mod js;
mod language;
mod project;
mod python;
mod rust;
mod tool;
mod world;

use std::path::{Path, PathBuf};
use std::process::ExitStatus;
use std::{fs, io};

pub use language::{Language, UnknownLanguage, sources};
use project::Project;
pub use rust::build_rust;

/// Why a build failed.
#[derive(Debug, thiserror::Error)]
pub enum BuildError {
    #[error(
        "{} holds no blueprint: it has no Cargo.toml, package.json, pyproject.toml or src/*.c; start one with `drp new`",
        .0.display()
    )]
    NoProject(PathBuf),
    #[error("{tool} is missing; install it with: {install}")]
    MissingTool { tool: String, install: String },
    #[error("`{command}` failed ({status}); see its output above")]
    Failed { command: String, status: ExitStatus },
    /// The sources are at fault, and the message says where.
    #[error("{0}")]
    Invalid(String),
    #[error("{}: {error}", path.display())]
    Io { path: PathBuf, error: io::Error },
}

impl BuildError {
    /// For `map_err`: names the file that an I/O error is about.
    pub(crate) fn io(path: impl AsRef<Path>) -> impl FnOnce(io::Error) -> Self {
        move |error| Self::Io { path: path.as_ref().into(), error }
    }
}

/// Builds the blueprint in `dir` and returns its component's absolute path.
pub fn build(dir: &Path) -> Result<PathBuf, BuildError> {
    let dir = &fs::canonicalize(dir).map_err(BuildError::io(dir))?;
    match Language::detect(dir).ok_or_else(|| BuildError::NoProject(dir.clone()))? {
        Language::Rust => rust::build(dir),
        Language::Js => js::build(Project::open(dir)?),
        Language::Python => python::build(Project::open(dir)?),
        Language::C => c::build(Project::open(dir)?),
    }
}

/// Writes a file and its folders. A reader sees the old contents or the new, never a part.
pub(crate) fn write(path: &Path, contents: impl AsRef<[u8]>) -> Result<(), BuildError> {
    if let Some(folder) = path.parent() {
        fs::create_dir_all(folder).map_err(BuildError::io(folder))?;
    }
    let partial = path.with_added_extension(format!("{}.partial", std::process::id()));
    fs::write(&partial, contents).and_then(|()| fs::rename(&partial, path)).map_err(BuildError::io(path))
}
