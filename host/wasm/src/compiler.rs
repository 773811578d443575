//! Compiles core modules, each once however many blueprints hold it.

use std::any::Any;
use std::collections::HashMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, Weak};
use std::time::Duration;

use cranelift_codegen::timing::{Pass, Profiler, set_thread_profiler};
use drp_core::program::Fault;
use drp_guest::{FEATURES, LoadError, fault};
use parking_lot::Mutex;
use wasmparser::{Parser, Payload};
use wasmtime::Module;

use crate::cache::Cache;
use crate::shared::Shared;

/// Up to this much code compiles at once on one thread. More takes turns, on several.
const SMALL_CODE: usize = 1 << 20;
const REPORT_EVERY: Duration = Duration::from_millis(200);

pub struct Compiler {
    pub shared: Arc<Shared>,
    cache: Option<Cache>,
    threads: usize,
    /// What some blueprint is still using.
    loaded: Mutex<HashMap<blake3::Hash, Weak<Module>>>,
}

/// Counts the functions that Cranelift starts on.
struct Counter(Arc<AtomicU64>);

impl Profiler for Counter {
    fn start_pass(&self, pass: Pass) -> Box<dyn Any> {
        self.0.fetch_add(u64::from(pass == Pass::wasm_translate_function), Ordering::Relaxed);
        Box::new(())
    }
}

impl Compiler {
    pub fn new(shared: Arc<Shared>, cache: Option<Cache>, threads: usize) -> Self {
        Self { shared, cache, threads, loaded: Mutex::default() }
    }

    pub fn compile(&self, modules: &[Vec<u8>], progress: &dyn Fn(u64, u64)) -> Result<Vec<Arc<Module>>, LoadError> {
        static LARGE: Mutex<()> = Mutex::new(());
        let modules: Vec<_> = modules.iter().map(|bytes| (blake3::hash(bytes), bytes)).collect();
        let known: Vec<_> = modules.iter().map(|(hash, _)| self.known(*hash)).collect();
        let missing = || modules.iter().zip(&known).filter(|(_, known)| known.is_none()).map(|((_, bytes), _)| bytes);
        if missing().next().is_none() {
            return Ok(known.into_iter().flatten().collect());
        }
        let total = missing().map(|bytes| functions(bytes)).sum();
        progress(0, total);
        let turn = (missing().map(|bytes| bytes.len()).sum::<usize>() > SMALL_CODE).then(|| LARGE.lock());

        let done = Arc::new(AtomicU64::new(0));
        let counter = done.clone();
        let pool = rayon_core::ThreadPoolBuilder::new()
            .num_threads(if turn.is_some() { self.threads } else { 1 })
            .stack_size(16 << 20)
            .thread_name(|_| "drp-compile".into())
            .start_handler(move |_| drop(set_thread_profiler(Box::new(Counter(counter.clone())))));
        let pool = pool.build().map_err(|error| fault("start a thread", error))?;
        let (working, finished) = mpsc::channel::<()>();
        let mut compiled = Ok(Vec::new());
        pool.in_place_scope(|scope| {
            scope.spawn(|_| {
                // The load that held the turn may have had the same modules.
                let module =
                    |(hash, bytes): &(_, &Vec<u8>)| self.known(*hash).map_or_else(|| self.build(*hash, bytes), Ok);
                compiled = modules.iter().map(module).collect();
                drop(working);
            });
            while finished.recv_timeout(REPORT_EVERY) == Err(RecvTimeoutError::Timeout) {
                progress(done.load(Ordering::Relaxed).min(total), total);
            }
        });
        progress(done.load(Ordering::Relaxed).min(total), total);
        compiled
    }

    fn known(&self, hash: blake3::Hash) -> Option<Arc<Module>> {
        let loaded = self.loaded.lock().get(&hash).and_then(Weak::upgrade);
        loaded.or_else(|| self.map(hash, &self.cache.as_ref()?.get(hash)?).ok())
    }

    fn build(&self, hash: blake3::Hash, bytes: &[u8]) -> Result<Arc<Module>, LoadError> {
        let error = match catch_unwind(AssertUnwindSafe(|| self.shared.engine.precompile_module(bytes))) {
            Ok(Ok(code)) => {
                self.cache.iter().for_each(|cache| cache.put(hash, &code));
                return Ok(self.map(hash, &code)?);
            }
            Ok(Err(error)) => fault("compile the blueprint", error),
            Err(_) => fault("compile the blueprint", "the compiler panicked"),
        };
        // What was added can pass a limit of WebAssembly, and then does so on every machine.
        wasmparser::Validator::new_with_features(FEATURES).validate_all(bytes)?;
        Err(error.into())
    }

    #[expect(unsafe_code, reason = "wasmtime cannot check native code")]
    fn map(&self, hash: blake3::Hash, code: &[u8]) -> Result<Arc<Module>, Fault> {
        // SAFETY: `code` comes from `precompile_module`, either just now or through the checksummed local cache.
        let module = unsafe { Module::deserialize(&self.shared.engine, code) };
        let module = Arc::new(module.map_err(|error| fault("map the code", error))?);
        let mut loaded = self.loaded.lock();
        loaded.retain(|_, module| module.strong_count() > 0);
        loaded.insert(hash, Arc::downgrade(&module));
        Ok(module)
    }
}

fn functions(module: &[u8]) -> u64 {
    let count = Parser::new(0).parse_all(module).find_map(|payload| match payload {
        Ok(Payload::FunctionSection(section)) => Some(section.count()),
        _ => None,
    });
    count.unwrap_or(0).into()
}
