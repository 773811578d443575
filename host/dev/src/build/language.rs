//! What language a folder is in, and which of its files a build reads.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::{fmt, fs};

/// A language that has a template, an SDK and a build.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Language {
    Rust,
    /// JavaScript and TypeScript.
    Js,
    Python,
    C,
}

/// A name that is no [`Language`].
#[derive(Debug, thiserror::Error)]
#[error("{0:?} is not a language with a template; choose rust, js, python or c")]
pub struct UnknownLanguage(String);

impl Language {
    pub const ALL: [Self; 4] = [Self::Rust, Self::Js, Self::Python, Self::C];

    /// The name that `--lang` takes.
    pub fn name(self) -> &'static str {
        match self {
            Self::Rust => "rust",
            Self::Js => "js",
            Self::Python => "python",
            Self::C => "c",
        }
    }

    /// The language of the blueprint in `dir`.
    pub fn detect(dir: &Path) -> Option<Self> {
        // A package.json comes last, since a project in any language may keep one for its web client.
        Some(match () {
            () if dir.join("Cargo.toml").is_file() => Self::Rust,
            () if dir.join("pyproject.toml").is_file() => Self::Python,
            () if sources(&dir.join("src")).iter().any(|file| is_c(file)) => Self::C,
            () if dir.join("package.json").is_file() => Self::Js,
            () => return None,
        })
    }
}

impl FromStr for Language {
    type Err = UnknownLanguage;

    fn from_str(name: &str) -> Result<Self, UnknownLanguage> {
        match name.to_ascii_lowercase().as_str() {
            "rust" => Ok(Self::Rust),
            "js" | "ts" | "javascript" | "typescript" => Ok(Self::Js),
            "python" | "py" => Ok(Self::Python),
            "c" => Ok(Self::C),
            _ => Err(UnknownLanguage(name.into())),
        }
    }
}

impl fmt::Display for Language {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

pub(super) fn is_c(file: &Path) -> bool {
    file.extension().is_some_and(|extension| extension == "c")
}

const SOURCE_EXTENSIONS: [&str; 14] =
    ["c", "cjs", "cts", "h", "js", "json", "mjs", "mts", "py", "rs", "toml", "ts", "txt", "wit"];

/// The files in `dir` whose change calls for a rebuild, sorted. Follows links. Leaves out hidden files, all that a
/// build writes, and whatever cannot be read.
pub fn sources(dir: &Path) -> Vec<PathBuf> {
    let (mut files, mut folders, mut seen) = (Vec::new(), vec![dir.to_owned()], BTreeSet::new());
    while let Some(folder) = folders.pop() {
        // Links may form a loop.
        if !fs::canonicalize(&folder).is_ok_and(|real| seen.insert(real)) {
            continue;
        }
        for entry in fs::read_dir(&folder).into_iter().flatten().flatten() {
            let (path, name) = (entry.path(), entry.file_name());
            let name = name.to_string_lossy();
            if name.starts_with('.') || matches!(&*name, "__pycache__" | "node_modules" | "package-lock.json") {
                continue;
            }
            if !path.is_dir() {
                let is_source = path.extension().is_some_and(|end| SOURCE_EXTENSIONS.iter().any(|known| end == *known));
                files.extend((is_source && path.is_file()).then_some(path));
            } else if !is_output(&path) {
                folders.push(path);
            }
        }
    }
    files.sort_unstable();
    files
}

/// Whether a folder is a build's output or a Python environment. A module under `src` may be called `target` too.
fn is_output(folder: &Path) -> bool {
    let beside = |name: &str| folder.with_file_name(name).exists();
    folder.join("pyvenv.cfg").exists() || folder.ends_with("target") && (beside("wit") || beside("Cargo.toml"))
}
