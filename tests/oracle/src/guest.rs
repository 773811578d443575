//! What one run keeps beside its instance: the host, the meters and the log.

use std::ptr::NonNull;

use drp_core::limits::Limits;
use drp_core::program::{Abort, Failure, Host};
use drp_guest::Log;
use wasmtime::{AsContext, Engine, Error, ResourceLimiter, Result, Store, StoreContextMut};

use crate::cost::{FREE_MEMORY, MAX_HANDLES, MAX_TABLE_ELEMENTS, MEMORY_PER_FUEL};
use crate::error::fault;
use crate::outcome::over_limit;

pub type Context<'a> = StoreContextMut<'a, Guest>;

/// The data of a store.
pub struct Guest {
    host: NonNull<dyn Host>,
    fuel_limit: u64,
    /// Fuel used other than by instructions. It is never taken from the store, so the guest's own count does not
    /// depend on what the host charges.
    charged: u64,
    memory: Memory,
    pub log: Log,
}

#[expect(unsafe_code, reason = "a store's data must be 'static, and the host is only borrowed")]
impl Guest {
    /// Runs `job` with a fresh store.
    pub fn with_store<T>(
        engine: &Engine,
        limits: &Limits,
        max_memory: u64,
        host: &mut dyn Host,
        job: impl FnOnce(Context<'_>) -> T,
    ) -> T {
        // SAFETY: only the lifetime changes. The store is dropped before this function returns, and `job` cannot move
        // the pointer out of it, as the field is private and no other `Guest` can be had to swap in.
        let host = unsafe { std::mem::transmute::<NonNull<dyn Host + '_>, NonNull<dyn Host>>(NonNull::from(host)) };
        let memory = Memory { used: 0, limit: limits.memory.min(Limits::MAX.memory), machine_limit: max_memory };
        let guest = Self { host, fuel_limit: limits.fuel, charged: 0, memory, log: Log::default() };
        let mut store = Store::new(engine, guest);
        store.limiter(|guest| &mut guest.memory);
        store.set_max_component_handles(MAX_HANDLES);
        job(wasmtime::AsContextMut::as_context_mut(&mut store))
    }

    pub fn host(&mut self) -> &mut dyn Host {
        // SAFETY: `with_store` holds the only borrow of the host for as long as `self` exists.
        unsafe { self.host.as_mut() }
    }
}

/// The fuel that the run has left, after instructions, memory and host calls.
pub fn fuel_left(store: impl AsContext<Data = Guest>) -> u64 {
    let store = store.as_context();
    let guest = store.data();
    let memory = guest.memory.used.saturating_sub(FREE_MEMORY) / MEMORY_PER_FUEL;
    store.get_fuel().unwrap_or(0).min(guest.fuel_limit).saturating_sub(guest.charged).saturating_sub(memory)
}

/// Takes `cost` whether or not that much is left.
pub fn spend(store: &mut Context<'_>, cost: u64) {
    let guest = store.data_mut();
    guest.charged = guest.charged.saturating_add(cost);
}

/// Takes `cost` and returns the fuel that is left, or stops the guest if none is.
pub fn charge(store: &mut Context<'_>, cost: u64) -> Result<u64> {
    spend(store, cost);
    match fuel_left(&*store) {
        0 => Err(Abort::from(Failure::out_of_fuel()).into()),
        left => Ok(left),
    }
}

struct Memory {
    used: u64,
    limit: u64,
    machine_limit: u64,
}

/// A guest sees growth fail only at the maximum that it declared itself.
impl ResourceLimiter for Memory {
    fn memory_growing(&mut self, current: usize, desired: usize, maximum: Option<usize>) -> Result<bool> {
        if maximum.is_some_and(|maximum| desired > maximum && (maximum as u64) < 1 << 32) {
            return Ok(false);
        }
        let used = self.used.saturating_add((desired - current) as u64);
        if used > self.limit {
            return Err(over_limit(format!("the call passed the memory limit of {} bytes", self.limit)));
        } else if used > self.machine_limit {
            return Err(no_memory(format_args!("it gives one run at most {} bytes", self.machine_limit)));
        }
        self.used = used;
        Ok(true)
    }

    fn memory_grow_failed(&mut self, error: Error) -> Result<()> {
        Err(no_memory(error))
    }

    fn table_growing(&mut self, _current: usize, desired: usize, maximum: Option<usize>) -> Result<bool> {
        // The pool reports its own capacity as a table's maximum, so that one is judged first, as the limit.
        if desired > MAX_TABLE_ELEMENTS {
            return Err(over_limit(format!("a table passed the limit of {MAX_TABLE_ELEMENTS} elements")));
        }
        Ok(maximum.is_none_or(|maximum| desired <= maximum))
    }

    fn table_grow_failed(&mut self, error: Error) -> Result<()> {
        Err(no_memory(error))
    }
}

fn no_memory(cause: impl std::fmt::Display) -> Error {
    Abort::from(fault("give the blueprint more memory", cause)).into()
}
