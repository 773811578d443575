//! The data directory's lock, keys and files.
#![cfg(unix)]

use std::fs::{self, Permissions};
use std::os::unix::fs::{PermissionsExt, symlink};

use drp_node::directory::{Directory, DirectoryError};
use drp_node::store::Store;

#[test]
fn keys_last_and_everything_is_private() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("new/data");
    let keys = || {
        let directory = Directory::open(&path).unwrap();
        let keys = (directory.author_secret().unwrap(), directory.network_secret().unwrap());
        Store::open(&directory).unwrap();
        directory.cache().unwrap();
        directory.write("api.json", b"{}").unwrap();
        keys
    };
    let first = keys();
    assert!(first == keys() && first.0 != first.1);
    let mut names = Vec::new();
    for entry in fs::read_dir(&path).unwrap().map(Result::unwrap) {
        assert_eq!(entry.metadata().unwrap().permissions().mode() & 0o077, 0, "{entry:?}");
        names.push(entry.file_name());
    }
    names.sort();
    assert_eq!(names, ["api.json", "author.key", "cache", "lock", "network.key", "store.db"]);
    assert_eq!(path.metadata().unwrap().permissions().mode() & 0o777, 0o700);
}

#[test]
fn a_directory_has_one_holder_at_a_time() {
    let folder = tempfile::tempdir().unwrap();
    let first = Directory::open(folder.path()).unwrap();
    assert!(matches!(Directory::open(folder.path()), Err(DirectoryError::InUse(path)) if path == folder.path()));
    drop(first);
    Directory::open(folder.path()).unwrap();
}

#[test]
fn a_damaged_exposed_or_missing_key_is_never_replaced() {
    let folder = tempfile::tempdir().unwrap();
    let (directory, path) = (Directory::open(folder.path()).unwrap(), folder.path().join("author.key"));
    directory.author_secret().unwrap();
    let intact = fs::read(&path).unwrap();
    let mut changed = intact.clone();
    changed[20] = if changed[20] == b'0' { b'1' } else { b'0' };
    for damaged in [&changed[..], &intact[..40], b""] {
        fs::write(&path, damaged).unwrap();
        assert!(matches!(directory.author_secret(), Err(DirectoryError::CorruptKey(named)) if named == path));
        assert_eq!(fs::read(&path).unwrap(), damaged);
    }
    fs::write(&path, intact).unwrap();
    fs::set_permissions(&path, Permissions::from_mode(0o640)).unwrap();
    assert!(matches!(directory.author_secret(), Err(DirectoryError::ExposedKey(_))));
    Store::open(&directory).unwrap();
    fs::remove_file(&path).unwrap();
    assert!(matches!(directory.author_secret(), Err(DirectoryError::MissingKey(_))) && !path.exists());
}

#[test]
fn files_are_replaced_and_removed_and_stay_inside() {
    let folder = tempfile::tempdir().unwrap();
    let directory = Directory::open(&folder.path().join("data")).unwrap();
    fs::write(directory.path().join("note.new"), "left by a crash").unwrap();
    for text in ["a longer text", "short"] {
        directory.write("note", text.as_bytes()).unwrap();
        assert_eq!(directory.read("note").unwrap().unwrap(), text.as_bytes());
    }
    (0..2).for_each(|_| directory.remove("note").unwrap());
    assert_eq!(directory.read("note").unwrap(), None);

    let outside = folder.path().join("outside");
    fs::write(&outside, "untouched").unwrap();
    symlink(&outside, directory.path().join("link")).unwrap();
    assert!(directory.read("link").is_err() && directory.write("../outside", b"x").is_err());
    assert_eq!(fs::read(&outside).unwrap(), b"untouched");
    assert!(Directory::open(&outside).unwrap_err().to_string().contains("outside"));
}
