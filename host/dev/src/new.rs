//! Starts a blueprint from a template.

use std::path::{Path, PathBuf};
use std::{fs, io};

use include_dir::{Dir, DirEntry, include_dir};

use crate::Language;

/// A folder for each language. The WIT package and the SDKs in them are links to the real files.
static TEMPLATES: Dir = include_dir!("$CARGO_MANIFEST_DIR/templates");

/// The longest name of a blueprint, which goes into file names.
const MAX_NAME_BYTES: usize = 64;

/// Why a blueprint could not be started.
#[derive(Debug, thiserror::Error)]
pub enum NewError {
    #[error("{} is not empty; name a new or empty folder", .0.display())]
    NotEmpty(PathBuf),
    #[error("{}: {error}", path.display())]
    Io { path: PathBuf, error: io::Error },
}

/// Writes a counter in `language` to `dir`, which must be missing or empty. It is named after the folder.
pub fn new(dir: &Path, language: Language) -> Result<(), NewError> {
    fs::create_dir_all(dir).map_err(at(dir))?;
    for entry in fs::read_dir(dir).map_err(at(dir))? {
        // A fresh repository counts as empty.
        if entry.map_err(at(dir))?.file_name() != ".git" {
            return Err(NewError::NotEmpty(dir.into()));
        }
    }
    let real = fs::canonicalize(dir).map_err(at(dir))?;
    let name = blueprint_name(&real.file_name().unwrap_or_default().to_string_lossy());
    let template = TEMPLATES.get_dir(language.name()).ok_or_else(|| at(dir)(io::ErrorKind::Unsupported.into()))?;
    copy(template, dir, &name)
}

fn copy(template: &Dir, to: &Path, name: &str) -> Result<(), NewError> {
    fs::create_dir_all(to).map_err(at(to))?;
    for entry in template.entries() {
        let file_name = entry.path().file_name().unwrap_or_default().to_string_lossy();
        let path = to.join(file_name.strip_suffix(".in").unwrap_or(&file_name));
        match entry {
            // Python leaves these in a checkout's SDK.
            DirEntry::Dir(_) if file_name == "__pycache__" => {}
            DirEntry::Dir(folder) => copy(folder, &path, name)?,
            DirEntry::File(file) => match file.contents_utf8() {
                Some(text) => fs::write(&path, text.replace("{{name}}", name)).map_err(at(&path))?,
                None => fs::write(&path, file.contents()).map_err(at(&path))?,
            },
        }
    }
    Ok(())
}

/// A name that WIT, cargo, npm and pip all take: lower-case words that each start with a letter, joined by hyphens.
fn blueprint_name(folder: &str) -> String {
    let mut name = String::new();
    for word in folder.split(|letter: char| !letter.is_ascii_alphanumeric()).filter(|word| !word.is_empty()) {
        match word.starts_with(|first: char| first.is_ascii_digit()) {
            true if name.is_empty() => name.push_str("blueprint"),
            false if !name.is_empty() => name.push('-'),
            _ => {}
        }
        name.push_str(&word.to_ascii_lowercase());
    }
    name.truncate(MAX_NAME_BYTES);
    let name = name.trim_end_matches('-');
    let world = format!("package example:{name}; interface updates {{}} interface queries {{}} world {name} {{}}");
    match name {
        "" => "blueprint".into(),
        // Such as `list`, a keyword of WIT.
        _ if wit_parser::Resolve::default().push_str("world.wit", &world).is_err() => format!("my-{name}"),
        _ => name.into(),
    }
}

fn at(path: &Path) -> impl FnOnce(io::Error) -> NewError {
    move |error| NewError::Io { path: path.into(), error }
}

#[cfg(test)]
mod tests {
    use super::blueprint_name;

    #[test]
    fn any_folder_gives_a_valid_name() {
        let cases = [
            ("counter", "counter"),
            ("My Task_List", "my-task-list"),
            ("app 2", "app2"),
            ("2048", "blueprint2048"),
            ("日本", "blueprint"),
            ("list", "my-list"),
            ("updates", "my-updates"),
        ];
        for (folder, name) in cases {
            assert_eq!(blueprint_name(folder), name);
        }
    }
}
