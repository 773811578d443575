//! Backups. One is a data directory with the keys and the store, as they were at one moment.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::{fs, io};

use drp_kernel::disk::Disk;
use drp_peer::wall;

use crate::directory::{DATABASE, Directory};
use crate::platform::Files;
use crate::{Error, Node};

const KEYS: [&str; 2] = ["author.key", "network.key"];

fn failed(path: &Path) -> impl FnOnce(io::Error) -> Error {
    move |error| Error::Internal(format!("cannot use {}: {error}", path.display()))
}

/// Fills a new private folder, and removes it again if that fails.
fn staged(folder: &Path, fill: impl FnOnce(Directory) -> Result<(), Error>) -> Result<(), Error> {
    if folder.symlink_metadata().is_ok() {
        return Err(Error::Conflict(format!("{} is left from an earlier attempt; delete it", folder.display())));
    }
    let filled = fill(Directory::open(folder)?);
    // It is gone already if it was renamed, and otherwise the first error is the one worth reporting.
    let _ = fs::remove_dir_all(folder);
    filled
}

fn rename(from: &Path, to: &Path) -> Result<(), Error> {
    fs::rename(from, to).map_err(failed(to))?;
    match std::path::absolute(to).map_err(failed(to))?.parent() {
        Some(parent) if cfg!(unix) => fs::File::open(parent).and_then(|it| it.sync_all()).map_err(failed(parent)),
        _ => Ok(()),
    }
}

impl Node {
    /// Writes a consistent copy of the store, with the node's secret keys, to a new folder. The node goes on serving.
    pub async fn backup(&self, to: impl Into<PathBuf>) -> Result<(), Error> {
        let to: PathBuf = to.into().components().collect();
        if to.symlink_metadata().is_ok() {
            return Err(Error::Conflict(format!("{} exists already; choose a new name", to.display())));
        }
        let partial = to.with_added_extension("partial");
        let copy = move |store: &crate::store::Store, directory: Option<&Directory>| {
            let directory = directory
                .ok_or_else(|| Error::Conflict("an ephemeral node has no backup; export its objects instead".into()))?;
            staged(&partial, |target| {
                for key in KEYS {
                    directory.read(key)?.map_or(Ok(()), |bytes| target.write(key, &bytes))?;
                }
                store.backup(&partial.join(DATABASE))?;
                rename(&partial, &to)
            })
        };
        let files = self.files.clone();
        self.peer.kernel.system().run(move || files.with(copy)).await
    }
}

/// Checks a backup and copies it into a data directory that holds no node yet. The backup is only read. It blocks.
///
/// The restored node signs nothing by itself in an object until it has reconciled it with a peer. As a sole keeper it
/// waits for [`Handle::snapshot`](crate::Handle::snapshot).
pub fn restore(backup: &Path, data: &Path) -> Result<(), Error> {
    let files = KEYS.into_iter().chain([DATABASE]);
    if let Some(missing) = files.clone().find(|name| !backup.join(name).is_file()) {
        return Err(Error::Malformed(format!("{} is not a backup: it has no {missing}", backup.display())));
    }
    let _locked = Directory::open(data)?;
    if files.clone().any(|name| data.join(name).symlink_metadata().is_ok()) {
        return Err(Error::Conflict(format!("{} holds a node already; restore into a new directory", data.display())));
    }
    let partial = data.join("restoring");
    staged(&partial, |copy| {
        for name in files.clone() {
            let mut source = fs::File::open(backup.join(name)).map_err(failed(backup))?;
            copy.create(name, |mut file| io::copy(&mut source, &mut file).map(drop).map_err(failed(data)))?;
        }
        copy.author_secret()?;
        copy.network_secret()?;
        let store = Arc::new(Files::open(Some(copy))?);
        Disk::open(store.clone())?.mark_restored(wall())?;
        store.close()?;
        files.clone().try_for_each(|name| rename(&partial.join(name), &data.join(name)))
    })
}
