//! Linear memories that can shrink, so that an instance which grew can be used again.
#![expect(unsafe_code, reason = "it maps memory for the engine")]

use std::cell::Cell;
use std::ptr::NonNull;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use rustix::mm::{MapFlags, MprotectFlags, ProtFlags, mmap_anonymous, mprotect, munmap};
use wasmtime::{LinearMemory, MemoryCreator, MemoryType};

thread_local! {
    /// The way from the engine's allocator to whoever asked the engine for a memory.
    static NEWEST: Cell<Option<Arc<Mapping>>> = const { Cell::new(None) };
}

/// A reservation between two guards. Only its first `size` bytes can be touched.
pub struct Mapping {
    start: usize,
    guard: usize,
    capacity: usize,
    size: AtomicUsize,
}

impl Mapping {
    /// The one that this thread's last instantiation made.
    pub fn take_newest() -> Option<Arc<Self>> {
        NEWEST.take()
    }

    fn base(&self) -> *mut u8 {
        std::ptr::with_exposed_provenance_mut(self.start + self.guard)
    }

    pub fn bytes(&self) -> NonNull<[u8]> {
        NonNull::slice_from_raw_parts(
            NonNull::new(self.base()).unwrap_or(NonNull::dangling()),
            self.size.load(Ordering::Relaxed),
        )
    }

    /// # Safety
    ///
    /// If this shrinks it, nothing may use the old size again, and what lies beyond the new one must be all zeros.
    pub unsafe fn resize(&self, size: usize) -> std::io::Result<()> {
        let had = self.size.load(Ordering::Relaxed);
        let access = if size > had { MprotectFlags::READ | MprotectFlags::WRITE } else { MprotectFlags::empty() };
        if size > self.capacity {
            return Err(std::io::ErrorKind::OutOfMemory.into());
        } else if size != had {
            // SAFETY: the range is within the reservation, and sizes are multiples of any system's page.
            unsafe { mprotect(self.base().add(size.min(had)).cast(), size.abs_diff(had), access) }?;
        }
        self.size.store(size, Ordering::Relaxed);
        Ok(())
    }
}

impl Drop for Mapping {
    fn drop(&mut self) {
        // SAFETY: it is the whole mapping, and the engine has let go of it too.
        _ = unsafe { munmap(std::ptr::with_exposed_provenance_mut(self.start), self.capacity + 2 * self.guard) };
    }
}

struct Lent(Arc<Mapping>);

// SAFETY: the memory never moves, starts as zeros, and has the reservation and the guard that the engine asked for.
unsafe impl LinearMemory for Lent {
    fn byte_size(&self) -> usize {
        self.0.size.load(Ordering::Relaxed)
    }

    fn byte_capacity(&self) -> usize {
        self.0.capacity
    }

    fn grow_to(&mut self, size: usize) -> wasmtime::Result<()> {
        // SAFETY: the engine only grows it.
        Ok(unsafe { self.0.resize(size) }?)
    }

    fn as_ptr(&self) -> *mut u8 {
        self.0.base()
    }
}

pub struct Mapper;

// SAFETY: see `Lent`.
unsafe impl MemoryCreator for Mapper {
    fn new_memory(
        &self,
        _: MemoryType,
        minimum: usize,
        _: Option<usize>,
        reserved: Option<usize>,
        guard: usize,
    ) -> Result<Box<dyn LinearMemory>, String> {
        let capacity = reserved.unwrap_or(0).max(drp_core::limits::Limits::MAX.memory as usize);
        // SAFETY: it is a new mapping, at an address of the system's choosing.
        let start = unsafe {
            mmap_anonymous(std::ptr::null_mut(), capacity + 2 * guard, ProtFlags::empty(), MapFlags::PRIVATE)
        };
        let start = start.map_err(|error| error.to_string())?.expose_provenance();
        let mapping = Arc::new(Mapping { start, guard, capacity, size: AtomicUsize::new(0) });
        // SAFETY: it grows.
        unsafe { mapping.resize(minimum) }.map_err(|error| error.to_string())?;
        NEWEST.set(Some(mapping.clone()));
        Ok(Box::new(Lent(mapping)))
    }
}
