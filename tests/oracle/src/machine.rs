//! The engine, instance slots and native stacks that every runtime in the process shares.

use std::cell::Cell;
use std::num::NonZeroUsize;
use std::sync::{Arc, Weak};

use corosensei::stack::DefaultStack;
use drp_core::limits::Limits;
use drp_core::program::Fault;
use parking_lot::{Condvar, Mutex};
use wasmparser::WasmFeatures;
use wasmtime::{Config, Enabled, Engine, PoolingAllocationConfig, WasmBacktraceDetails};

use crate::cost::{MAX_INSTANCES, MAX_MEMORIES, MAX_TABLE_ELEMENTS, MAX_TABLES};
use crate::error::fault;

pub use drp_guest::FEATURES;

/// The depth check traps with `ref.as_non_null`, which tells it apart from every trap that a guest can raise.
pub const INSTRUMENTED_FEATURES: WasmFeatures = FEATURES.union(WasmFeatures::FUNCTION_REFERENCES);

/// Runs at once. More wait for their turn.
const RUNS: u32 = 64;
/// Each run may hold a second instance, for `merge`.
const SLOTS: u32 = 2 * RUNS;
/// Many times what a unit of depth takes in real code. It is only address space until a guest recurses.
const GUEST_STACK: usize = Limits::MAX.depth as usize * 4096;
/// For host calls made from the guest's deepest frame.
const HOST_STACK: usize = 8 << 20;

thread_local! {
    static RUNNING: Cell<bool> = const { Cell::new(false) };
}

pub struct Machine {
    pub engine: Engine,
    idle: Mutex<Idle>,
    freed: Condvar,
}

struct Idle {
    turns: u32,
    stacks: Vec<DefaultStack>,
}

impl Machine {
    /// A pool reserves 2 TiB of address space, so a process has one however many nodes it holds.
    pub fn shared() -> Result<Arc<Self>, Fault> {
        static SHARED: Mutex<Weak<Machine>> = Mutex::new(Weak::new());
        let mut shared = SHARED.lock();
        if let Some(machine) = shared.upgrade() {
            return Ok(machine);
        }
        let engine = Engine::new(config().allocation_strategy(pool()));
        let engine = engine.map_err(|error| fault("start the WebAssembly engine", error))?;
        let idle = Mutex::new(Idle { turns: RUNS, stacks: Vec::new() });
        let machine = Arc::new(Self { engine, idle, freed: Condvar::new() });
        *shared = Arc::downgrade(&machine);
        Ok(machine)
    }

    /// Waits until an instance can be had. A run inside another uses the outer run's spare slot and never waits.
    pub fn turn(&self) -> Turn<'_> {
        let nested = RUNNING.replace(true);
        let mut idle = self.idle.lock();
        if !nested {
            self.freed.wait_while(&mut idle, |idle| idle.turns == 0);
            idle.turns -= 1;
        }
        Turn { machine: self, nested, stack: idle.stacks.pop() }
    }
}

/// The right to hold one instance.
pub struct Turn<'a> {
    machine: &'a Machine,
    nested: bool,
    stack: Option<DefaultStack>,
}

impl Turn<'_> {
    /// Runs `job` on this thread, on a stack that holds the deepest call that any object allows.
    pub fn on_stack<T>(&mut self, job: impl FnOnce() -> T) -> Result<T, Fault> {
        let stack = self.stack.take().map_or_else(|| DefaultStack::new(GUEST_STACK + HOST_STACK), Ok);
        let stack = self.stack.insert(stack.map_err(|error| fault("map a stack for the blueprint", error))?);
        Ok(corosensei::on_stack(stack, job))
    }

    /// Gives the stack's pages back to the system, after a run that may have touched many.
    pub fn discard_stack(&mut self) {
        self.stack = None;
    }
}

impl Drop for Turn<'_> {
    fn drop(&mut self) {
        RUNNING.set(self.nested);
        let mut idle = self.machine.idle.lock();
        idle.stacks.extend(self.stack.take());
        if !self.nested {
            idle.turns += 1;
            self.machine.freed.notify_one();
        }
    }
}

fn config() -> Config {
    let mut config = Config::new();
    config
        .wasm_features(WasmFeatures::all(), false)
        .wasm_features(INSTRUMENTED_FEATURES, true)
        .cranelift_nan_canonicalization(true)
        .relaxed_simd_deterministic(true)
        .consume_fuel(true)
        .max_wasm_stack(GUEST_STACK)
        .async_stack_size(GUEST_STACK + HOST_STACK)
        .wasm_backtrace_details(WasmBacktraceDetails::Disable)
        .wasm_backtrace_max_frames(NonZeroUsize::new(32))
        // Offsets would point into the instrumented code, which the author never sees.
        .generate_address_map(false);
    config
}

fn pool() -> PoolingAllocationConfig {
    // With the scan, only dirty pages count towards what stays resident. Without it, all of that is cleared each run.
    let resident = if PoolingAllocationConfig::is_pagemap_scan_available() { 8 << 20 } else { 64 << 10 };
    let mut pool = PoolingAllocationConfig::new();
    pool.total_component_instances(SLOTS)
        .total_core_instances(SLOTS * 2 * MAX_INSTANCES)
        .total_memories(SLOTS * MAX_MEMORIES)
        .total_tables(SLOTS * MAX_TABLES)
        .max_memories_per_module(MAX_MEMORIES)
        .max_tables_per_module(MAX_TABLES)
        .max_memory_size(Limits::MAX.memory as usize)
        .table_elements(MAX_TABLE_ELEMENTS)
        .max_core_instance_size(1 << 30)
        .max_component_instance_size(1 << 30)
        .max_unused_warm_slots(32)
        .linear_memory_keep_resident(resident)
        .table_keep_resident(64 << 10)
        .pagemap_scan(Enabled::Auto);
    pool
}
