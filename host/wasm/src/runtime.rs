//! From a component's bytes to a blueprint that is ready to run.

use std::num::NonZeroUsize;
use std::sync::Arc;

use drp_core::program::Fault;
use drp_guest::{LoadError, Plan, within_size};

use crate::Blueprint;
use crate::cache::Cache;
use crate::compiler::Compiler;
use crate::machine::Modules;
use crate::shared::Shared;

/// How this machine runs blueprints. No option changes what a call comes to.
#[derive(Debug, Default)]
pub struct Options {
    /// Where to keep compiled code between processes, up to 2 GiB. Default: nowhere.
    ///
    /// What is found there is run as native code, so only this user may be able to write to it.
    pub cache: Option<cap_std::fs::Dir>,
    /// The most linear memory, in bytes, that this machine gives one run. Default: all that the object allows.
    ///
    /// A run that stays within its object's limit but needs more than this ends in a [`Fault`], just as when the
    /// system refuses the memory.
    pub max_memory: Option<u64>,
    /// The threads that compile a large module. Default: every core but one.
    pub compile_threads: Option<NonZeroUsize>,
}

/// Loads blueprints. Cheap to create and to clone: all runtimes in a process share one engine.
#[derive(Clone)]
pub struct Runtime {
    compiler: Arc<Compiler>,
    max_memory: u64,
}

impl Runtime {
    pub fn new(options: Options) -> Result<Self, Fault> {
        let shared = Shared::get()?;
        let spare_cores = || NonZeroUsize::new(std::thread::available_parallelism().ok()?.get() - 1);
        let threads = options.compile_threads.or_else(spare_cores).map_or(1, NonZeroUsize::get);
        let cache = options.cache.map(|dir| Cache::new(dir, &shared.engine));
        let compiler = Arc::new(Compiler::new(shared, cache, threads));
        Ok(Self { compiler, max_memory: options.max_memory.unwrap_or(u64::MAX) })
    }

    /// Checks and compiles a binary component, and asks it for its ranks.
    ///
    /// This blocks, for seconds when the component has large modules that are not in the cache.
    pub fn load(&self, component: &[u8]) -> Result<Arc<Blueprint>, LoadError> {
        self.load_with_progress(component, &|_, _| ())
    }

    /// As [`Runtime::load`], and calls `progress` now and then with the functions compiled and their number.
    pub fn load_with_progress(
        &self,
        component: &[u8],
        progress: &dyn Fn(u64, u64),
    ) -> Result<Arc<Blueprint>, LoadError> {
        let (plan, modules) = Plan::read(component)?;
        let shared = self.compiler.shared.clone();
        let code = Modules::new(shared.clone(), self.compiler.compile(&modules, progress)?);
        Blueprint::new(shared, plan, Box::new(code), self.max_memory).map(Arc::new)
    }
}

impl std::fmt::Debug for Runtime {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Runtime").finish_non_exhaustive()
    }
}

/// Assembles WebAssembly text. A binary passes through unchanged.
pub fn from_text(bytes: &[u8]) -> Result<Vec<u8>, LoadError> {
    within_size(bytes)?;
    if !wat::Detect::from_bytes(bytes).is_wasm() {
        return Err(LoadError::invalid(
            "the file is not WebAssembly; give the .wasm component that `drp build` prints",
        ));
    }
    let binary = wat::parse_bytes(bytes);
    Ok(binary.map_err(|error| LoadError::invalid(format_args!("cannot assemble the text: {error}")))?.into_owned())
}
