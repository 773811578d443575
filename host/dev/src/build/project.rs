//! The `target` folder of a JavaScript, Python or C blueprint.

use std::fs::{self, File};
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use super::world::World;
use super::{BuildError, write};

/// A build in progress. Another build of the same folder waits for it.
pub(super) struct Project<'a> {
    pub dir: &'a Path,
    pub target: PathBuf,
    pub world: World,
    _lock: File,
}

impl<'a> Project<'a> {
    pub fn open(dir: &'a Path) -> Result<Self, BuildError> {
        let (world, target) = (World::read(dir)?, dir.join("target"));
        Ok(Self { dir, world, _lock: lock(&target)?, target })
    }

    /// The first of `names` that the project has.
    pub fn find(&self, names: &[&'static str]) -> Result<&'static str, BuildError> {
        names.iter().copied().find(|name| self.dir.join(name).is_file()).ok_or_else(|| {
            let (dir, names) = (self.dir.display(), names.join(" or "));
            BuildError::Invalid(format!("{dir} has no {names}; `drp new` writes a project to compare with"))
        })
    }

    /// The folder `target/NAME`, which `install` fills unless it already has for the same `recipe`.
    /// Projects may share it through a link.
    pub fn installed(
        &self,
        name: &str,
        recipe: &str,
        install: impl FnOnce(&Path) -> Result<(), BuildError>,
    ) -> Result<PathBuf, BuildError> {
        let folder = self.target.join(name);
        let _lock = lock(&folder)?;
        let folder = fs::canonicalize(&folder).map_err(BuildError::io(&folder))?;
        let (contents, stamp) = (folder.join("installed"), folder.join("recipe"));
        // A Python environment does not survive a move, so the place is part of the recipe.
        let recipe = format!("{}\n{recipe}\n", folder.display());
        if !(contents.is_dir() && fs::read_to_string(&stamp).is_ok_and(|last| last == recipe)) {
            write(&stamp, "")?;
            empty(&contents)?;
            install(&contents)?;
            write(&stamp, recipe)?;
        }
        Ok(contents)
    }

    /// Where a tool writes the component, so that a failed build leaves the last good one alone.
    pub fn draft(&self) -> PathBuf {
        self.target.join("draft.partial")
    }

    /// Gives the draft its name, which is the world's.
    pub fn finish(self) -> Result<PathBuf, BuildError> {
        let path = self.target.join(format!("{}.wasm", self.world.name));
        fs::rename(self.draft(), &path).map_err(BuildError::io(&path))?;
        Ok(path)
    }
}

/// Makes `folder` anew.
pub(super) fn empty(folder: &Path) -> Result<(), BuildError> {
    match fs::remove_dir_all(folder) {
        Err(error) if error.kind() != ErrorKind::NotFound => Err(error),
        _ => fs::create_dir_all(folder),
    }
    .map_err(BuildError::io(folder))
}

fn lock(folder: &Path) -> Result<File, BuildError> {
    let path = folder.join("drp.lock");
    let file = fs::create_dir_all(folder).and_then(|()| File::create(&path)).map_err(BuildError::io(&path))?;
    file.lock().map_err(BuildError::io(&path))?;
    Ok(file)
}
