//! The engine and the native stacks that every runtime in the process shares.

use std::num::NonZeroUsize;
use std::sync::{Arc, OnceLock, Weak};

use drp_core::limits::Limits;
use drp_core::program::Fault;
use drp_guest::cost::MAX_STACK_PER_DEPTH;
use drp_guest::{FEATURES, fault};
use parking_lot::Mutex;
use wasmparser::WasmFeatures;
use wasmtime::{Config, Engine, Module, WasmBacktraceDetails};

use crate::stack::Stack;

/// Twice what the deepest call that any object allows can need. It is only address space until a guest recurses.
const GUEST_STACK: u64 = 2 * Limits::MAX.depth as u64 * MAX_STACK_PER_DEPTH as u64;
/// What a machine that will not map so much gets at the least. It is enough for format 2.
const MIN_GUEST_STACK: usize = 256 << 20;
/// For host calls made from the guest's deepest frame.
const HOST_STACK: usize = 8 << 20;
/// How many stacks a machine must be willing to map at once.
const PROBED_STACKS: usize = 16;

pub struct Shared {
    pub engine: Engine,
    /// Its instances hold the guests' memories.
    pub memory_module: OnceLock<Option<Module>>,
    stack_bytes: usize,
    stacks: Mutex<Vec<Stack>>,
}

impl Shared {
    pub fn get() -> Result<Arc<Self>, Fault> {
        static SHARED: Mutex<Weak<Shared>> = Mutex::new(Weak::new());
        let mut known = SHARED.lock();
        if let Some(shared) = known.upgrade() {
            return Ok(shared);
        }
        let maps = |size| (0..PROBED_STACKS).map(|_| Stack::new(size)).collect::<Result<Vec<_>, _>>().is_ok();
        let mut guest_stack = usize::try_from(GUEST_STACK).unwrap_or(MIN_GUEST_STACK);
        while guest_stack > MIN_GUEST_STACK && !maps(guest_stack + HOST_STACK) {
            guest_stack /= 2;
        }
        let engine = Engine::new(&config(guest_stack)).map_err(|error| fault("start the WebAssembly engine", error))?;
        let shared = Arc::new(Self {
            engine,
            memory_module: OnceLock::new(),
            stack_bytes: guest_stack + HOST_STACK,
            stacks: Mutex::default(),
        });
        *known = Arc::downgrade(&shared);
        Ok(shared)
    }

    /// Runs `job` on this thread, on a stack for guests.
    pub fn on_stack<T>(&self, job: impl FnOnce() -> T) -> Result<T, Fault> {
        let idle = self.stacks.lock().pop();
        let mut stack = idle
            .map_or_else(|| Stack::new(self.stack_bytes), Ok)
            .map_err(|error| fault("map a stack for the blueprint", error))?;
        let result = stack.run(job);
        if stack.was_shallow() {
            self.stacks.lock().push(stack);
        }
        Ok(result)
    }
}

#[expect(unsafe_code, reason = "wasmtime has no safe switch for one of Cranelift's passes")]
fn config(guest_stack: usize) -> Config {
    let mut config = Config::new();
    config
        .wasm_features(WasmFeatures::all(), false)
        .wasm_features(FEATURES.difference(WasmFeatures::COMPONENT_MODEL), true)
        // That makes `relaxed_madd` fused.
        .relaxed_simd_deterministic(true)
        // Instances are kept, so their tables are filled once.
        .table_lazy_init(false)
        .memory_init_cow(false)
        .max_wasm_stack(guest_stack)
        .async_stack_size(guest_stack + HOST_STACK)
        .wasm_backtrace_details(WasmBacktraceDetails::Disable)
        .wasm_backtrace_max_frames(NonZeroUsize::new(32))
        // Offsets would point into the rewritten code, which the author never sees.
        .generate_address_map(false);
    #[cfg(unix)]
    config.with_host_memory(Arc::new(crate::memory::Mapper));
    // SAFETY: it only turns an optimisation off. That one moves work out of loops to where no fuel is charged for it.
    unsafe { config.cranelift_flag_set("enable_licm", "false") };
    config
}
