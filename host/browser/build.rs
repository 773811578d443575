//! Lists the standard blueprints, with their hashes and sizes.

use std::path::Path;
use std::{env, fs, io};

fn main() -> io::Result<()> {
    println!("cargo::rerun-if-changed=../node/standard");
    let mut listed = Vec::new();
    for file in fs::read_dir("../node/standard")? {
        let path = file?.path();
        let (name, component) = (path.file_stem().unwrap_or_default().to_owned(), fs::read(&path)?);
        listed.push((name, *blake3::hash(&component).as_bytes(), component.len()));
    }
    listed.sort();
    fs::write(Path::new(&env::var_os("OUT_DIR").unwrap_or_default()).join("standard.rs"), format!("{listed:?}"))
}
