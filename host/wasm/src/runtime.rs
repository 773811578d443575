//! From a component's bytes to a blueprint that is ready to run.

use std::num::NonZeroUsize;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use drp_core::BlueprintId;
use drp_core::limits::MAX_BLUEPRINT_BYTES;
use drp_core::program::Fault;
use parking_lot::Mutex;
use wasmtime::OutOfMemory;
use wasmtime::component::Component;

use crate::cache::Cache;
use crate::error::{fault, refuse};
use crate::load::{Layout, Outline, instrument};
use crate::machine::{INSTRUMENTED_FEATURES, Machine};
use crate::{Blueprint, LoadError, imports};

/// A component up to this size compiles at once on one thread. Larger ones take turns, on several.
const SMALL_COMPONENT: usize = 512 << 10;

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
    /// The threads that compile a large component. Default: every core but one.
    pub compile_threads: Option<NonZeroUsize>,
}

/// Loads blueprints. Cheap to create and to clone: all runtimes in a process share one engine and instance pool.
#[derive(Clone)]
pub struct Runtime(Arc<Inner>);

struct Inner {
    machine: Arc<Machine>,
    cache: Option<Cache>,
    max_memory: u64,
    compile_threads: usize,
}

impl Runtime {
    pub fn new(options: Options) -> Result<Self, Fault> {
        let machine = Machine::shared()?;
        let spare_cores = || NonZeroUsize::new(std::thread::available_parallelism().ok()?.get() - 1);
        Ok(Self(Arc::new(Inner {
            cache: options.cache.map(|dir| Cache::new(dir, &machine.engine)),
            max_memory: options.max_memory.unwrap_or(u64::MAX),
            compile_threads: options.compile_threads.or_else(spare_cores).map_or(1, NonZeroUsize::get),
            machine,
        })))
    }

    /// Checks and compiles a binary component, and asks it for its ranks.
    ///
    /// This blocks, for seconds when the component is large and not in the cache.
    pub fn load(&self, component: &[u8]) -> Result<Arc<Blueprint>, LoadError> {
        within_size(component)?;
        let outline = Outline::read(component)?;
        let layout = Layout::read(component)?;
        let linker = imports::linker(&self.0.machine.engine, &outline.imports)?;
        let id = BlueprintId::of(component);
        let compiled = self.compiled(id, component, &layout)?;
        let linked = linker.instantiate_pre(&compiled).map_err(|error| match error.is::<OutOfMemory>() {
            true => fault("link the blueprint", error).into(),
            false => LoadError::invalid(format_args!("{error:#}; build it against this release's WIT")),
        })?;
        Blueprint::new(id, self.0.machine.clone(), self.0.max_memory, linked, outline, &layout).map(Arc::new)
    }

    fn compiled(&self, id: BlueprintId, component: &[u8], layout: &Layout) -> Result<Component, LoadError> {
        static LARGE: Mutex<()> = Mutex::new(());
        let cached = || self.map(&self.0.cache.as_ref()?.get(id)?).ok();
        if let Some(compiled) = cached() {
            return Ok(compiled);
        }
        let turn = (component.len() > SMALL_COMPONENT).then(|| LARGE.lock());
        // The load that held the turn may have been of this blueprint.
        if let Some(compiled) = turn.as_ref().and_then(|_| cached()) {
            return Ok(compiled);
        }
        let threads = if turn.is_some() { self.0.compile_threads } else { 1 };
        let code = self.compile(&instrument(component, layout)?, threads)?;
        if let Some(cache) = &self.0.cache {
            cache.put(id, &code);
        }
        Ok(self.map(&code)?)
    }

    fn compile(&self, instrumented: &[u8], threads: usize) -> Result<Vec<u8>, LoadError> {
        let pool = rayon_core::ThreadPoolBuilder::new().num_threads(threads).stack_size(16 << 20);
        let pool =
            pool.thread_name(|_| "drp-compile".into()).build().map_err(|error| fault("start a thread", error))?;
        let compile = || pool.install(|| self.0.machine.engine.precompile_component(instrumented));
        let error = match catch_unwind(AssertUnwindSafe(compile)) {
            Ok(Ok(code)) => return Ok(code),
            // This stage knows nothing of the machine, and wasmtime gives its errors no type.
            Ok(Err(error)) if error.to_string().starts_with("failed to parse") && !error.is::<OutOfMemory>() => {
                refuse!("{}; build it again without that", error.root_cause())
            }
            Ok(Err(error)) => fault("compile the blueprint", error),
            Err(_) => fault("compile the blueprint", "the compiler panicked"),
        };
        // What was added can pass a limit of WebAssembly or clash with a name, and then does so on every machine.
        wasmparser::Validator::new_with_features(INSTRUMENTED_FEATURES).validate_all(instrumented)?;
        Err(error.into())
    }

    #[expect(unsafe_code, reason = "wasmtime cannot check native code")]
    fn map(&self, code: &[u8]) -> Result<Component, Fault> {
        // SAFETY: `code` comes from `precompile_component`, either just now or through the checksummed local cache.
        unsafe { Component::deserialize(&self.0.machine.engine, code) }.map_err(|error| fault("map the code", error))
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
        refuse!("the file is not WebAssembly; give the .wasm component that `drp build` prints");
    }
    let binary = wat::parse_bytes(bytes);
    Ok(binary.map_err(|error| LoadError::invalid(format_args!("cannot assemble the text: {error}")))?.into_owned())
}

fn within_size(component: &[u8]) -> Result<(), LoadError> {
    if component.len() > MAX_BLUEPRINT_BYTES {
        let (size, limit) = (component.len(), MAX_BLUEPRINT_BYTES >> 20);
        refuse!("its {size} bytes are over the size limit of {limit} MiB; build for release and strip debug data");
    }
    Ok(())
}
