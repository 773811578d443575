//! Compiled modules on disk. An entry is the code and then a checksum. One that is missing or bad is compiled again.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::io::{self, Write};
use std::sync::atomic::{AtomicU64, Ordering};

use blake3::Hash as ModuleHash;
use cap_std::fs::{Dir, OpenOptions};
use wasmtime::Engine;

/// Past this, the oldest entries go.
const MAX_CACHE_BYTES: u64 = 2 << 30;
const ENTRY: &str = ".code";
const PARTIAL: &str = ".code-partial";

pub struct Cache {
    dir: Dir,
    /// Stands for all that the code depends on besides the module.
    build: u64,
}

impl Cache {
    pub fn new(dir: Dir, engine: &Engine) -> Self {
        let mut hasher = DefaultHasher::new();
        engine.precompile_compatibility_hash().hash(&mut hasher);
        Self { dir, build: hasher.finish() }
    }

    fn name(&self, id: ModuleHash) -> String {
        format!("{id}-{:016x}{ENTRY}", self.build)
    }

    /// The code that [`Cache::put`] stored for `id`, if it is intact.
    pub fn get(&self, id: ModuleHash) -> Option<Vec<u8>> {
        let name = self.name(id);
        let mut entry = self.dir.read(&name).ok()?;
        let sum = entry.split_off(entry.len().checked_sub(blake3::OUT_LEN)?);
        let intact = checksum(&name, &entry) == *sum;
        if !intact {
            tracing::warn!("the cached code {name} is corrupt, and will be compiled again");
        }
        intact.then_some(entry)
    }

    pub fn put(&self, id: ModuleHash, code: &[u8]) {
        static WRITES: AtomicU64 = AtomicU64::new(0);
        let name = self.name(id);
        let partial = format!("{id}-{}-{}{PARTIAL}", std::process::id(), WRITES.fetch_add(1, Ordering::Relaxed));
        let write = || {
            let mut file = self.dir.open_with(&partial, OpenOptions::new().write(true).create(true).truncate(true))?;
            file.write_all(code)?;
            file.write_all(checksum(&name, code).as_bytes())?;
            drop(file);
            self.dir.rename(&partial, &self.dir, &name)?;
            self.trim()
        };
        if let Err(error) = write() {
            tracing::warn!("cannot cache the code of module {id}: {error}");
            _ = self.dir.remove_file(&partial);
        }
    }

    fn trim(&self) -> io::Result<()> {
        let ours = |entry: io::Result<cap_std::fs::DirEntry>| {
            let entry = entry.ok()?;
            let name = entry.file_name().into_string().ok()?;
            let metadata = entry.metadata().ok().filter(|_| name.ends_with(ENTRY) || name.ends_with(PARTIAL))?;
            Some((metadata.modified().ok()?, metadata.len(), name))
        };
        let mut entries: Vec<_> = self.dir.entries()?.filter_map(ours).collect();
        entries.sort();
        let mut total = 0;
        for (_, size, name) in entries.iter().rev() {
            total += size;
            if total > MAX_CACHE_BYTES {
                self.dir.remove_file(name)?;
            }
        }
        Ok(())
    }
}

/// Covers the name, so that one module's entry cannot pass for another's.
fn checksum(name: &str, code: &[u8]) -> blake3::Hash {
    blake3::Hasher::new().update(name.as_bytes()).update(code).finalize()
}
