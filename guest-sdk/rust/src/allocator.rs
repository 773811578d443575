//! A bump allocator with a free list for each power of two.
//!
//! The host resets every page that a vertex dirtied, so the usual run should touch one page of heap and never grow
//! the memory. Freed blocks are still reused, because one instance may serve thousands of calls.

use std::alloc::{GlobalAlloc, Layout};
use std::arch::wasm32::{memory_grow, memory_size};
use std::cell::Cell;
use std::ptr;

const PAGE: usize = 1 << 16;
/// The smallest block, and the alignment of every block.
const GRAIN: usize = 16;

#[global_allocator]
static ALLOCATOR: Allocator =
    Allocator { next: Cell::new(0), end: Cell::new(0), free: [const { Cell::new(ptr::null_mut()) }; 32] };

unsafe extern "C" {
    /// The linker puts this after the stack and the static data.
    static __heap_base: u8;
}

struct Allocator {
    next: Cell<usize>,
    end: Cell<usize>,
    /// For each class, a freed block whose first word points to the next one.
    free: [Cell<*mut u8>; 32],
}

// SAFETY: a blueprint has one thread.
unsafe impl Sync for Allocator {}

/// The logarithm of the block that holds `size` bytes. At most 31, since no layout exceeds `isize::MAX`.
fn class(size: usize) -> usize {
    (size.max(GRAIN) - 1).ilog2() as usize + 1
}

impl Allocator {
    fn bump(&self, size: usize, align: usize) -> Option<*mut u8> {
        if self.end.get() == 0 {
            self.next.set(&raw const __heap_base as usize);
            self.end.set(memory_size(0) * PAGE);
        }
        let start = self.next.get().checked_add(align - 1)? & !(align - 1);
        let next = start.checked_add(size)?;
        if next > self.end.get() {
            let pages = (next - self.end.get()).div_ceil(PAGE);
            if memory_grow(0, pages) == usize::MAX {
                return None;
            }
            self.end.set(memory_size(0) * PAGE);
        }
        self.next.set(next);
        Some(start as *mut u8)
    }
}

// SAFETY: a block is either fresh memory or a freed block of the same class, so live blocks never overlap. Every block
// is aligned to `GRAIN`, and stricter layouts always get fresh memory.
unsafe impl GlobalAlloc for Allocator {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        let class = class(layout.size());
        let block = self.free[class].get();
        if block.is_null() || layout.align() > GRAIN {
            return self.bump(1 << class, layout.align().max(GRAIN)).unwrap_or(ptr::null_mut());
        }
        // SAFETY: `dealloc` wrote the link.
        self.free[class].set(unsafe { block.cast::<*mut u8>().read() });
        block
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: the caller gives the block up, and it is large and aligned enough for a pointer.
        unsafe { block.cast::<*mut u8>().write(self.free[class(layout.size())].replace(block)) }
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        if class(size) == class(layout.size()) {
            return block;
        }
        // SAFETY: the caller vouches for the block and the new size, and the two blocks are distinct.
        unsafe {
            let moved = self.alloc(Layout::from_size_align_unchecked(size, layout.align()));
            if !moved.is_null() {
                ptr::copy_nonoverlapping(block, moved, layout.size().min(size));
                self.dealloc(block, layout);
            }
            moved
        }
    }
}
