//! A native stack for guests, which knows when a run went deep.

use std::cell::Cell;

use corosensei::stack::{DefaultStack, Stack as _};

/// A stack that was used beyond this is unmapped, so that its pages go back to the system.
#[cfg(unix)]
const SHALLOW: usize = 1 << 20;
/// Native code writes to each page of its stack as it grows, so it cannot pass this band and leave it as it was.
#[cfg(unix)]
const BAND: [u8; 4096 + 64] = [0xa5; 4096 + 64];
/// What the host keeps in hand when it calls back into a guest.
const RESERVE: usize = 1 << 20;

thread_local! {
    /// The lowest address of the guests' stack that this thread is on.
    static LIMIT: Cell<usize> = const { Cell::new(0) };
}

pub struct Stack(DefaultStack);

#[cfg_attr(unix, expect(unsafe_code, reason = "it looks at the stack's memory"))]
impl Stack {
    pub fn new(bytes: usize) -> std::io::Result<Self> {
        let stack = Self(DefaultStack::new(bytes)?);
        // SAFETY: the band lies within the stack, on which nothing is running.
        #[cfg(unix)]
        unsafe {
            stack.band().write(BAND)
        };
        Ok(stack)
    }

    #[cfg(unix)]
    fn band(&self) -> *mut [u8; BAND.len()] {
        std::ptr::with_exposed_provenance_mut(self.0.base().get() - SHALLOW)
    }

    pub fn run<T>(&mut self, job: impl FnOnce() -> T) -> T {
        let outer = LIMIT.replace(self.0.limit().get());
        let result = corosensei::on_stack(&mut self.0, job);
        LIMIT.set(outer);
        result
    }

    #[cfg(unix)]
    pub fn was_shallow(&self) -> bool {
        // SAFETY: as in `new`.
        let band = unsafe { &*self.band() };
        band.as_chunks()
            .0
            .iter()
            .fold(0, |changed, word| changed | (u64::from_ne_bytes(*word) ^ u64::from_ne_bytes([BAND[0]; 8])))
            == 0
    }

    /// Pages that were never used cannot be looked at here.
    #[cfg(not(unix))]
    pub fn was_shallow(&self) -> bool {
        true
    }
}

/// Guests' own frames are checked by the engine. Host functions that call each other are not.
pub fn has_room() -> bool {
    let here = 0u8;
    (&raw const here).addr() > LIMIT.get() + RESERVE
}
