//! mimalloc, with a count of what each lane takes.
#![expect(unsafe_code, reason = "an allocator cannot be written without it")]

use std::alloc::{GlobalAlloc, Layout};
use std::cell::Cell;

use mimalloc::MiMalloc;

/// A thread keeps its count to itself until that has moved by this much.
const STEP: isize = 256 << 10;
/// `mi_option_purge_delay` in mimalloc.h, which the bindings do not name.
const PURGE_DELAY: libmimalloc_sys::mi_option_t = 15;

thread_local! {
    static UNREPORTED: Cell<isize> = const { Cell::new(0) };
}

pub struct Allocator;

#[inline]
fn count(bytes: isize) {
    let unreported = UNREPORTED.get() + bytes;
    if unreported.abs() < STEP {
        UNREPORTED.set(unreported);
    } else {
        UNREPORTED.set(0);
        crate::lanes::charge(unreported);
    }
}

// SAFETY: every call goes to mimalloc as it came, and counting neither allocates nor unwinds.
unsafe impl GlobalAlloc for Allocator {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        count(layout.size() as isize);
        unsafe { MiMalloc.alloc(layout) }
    }

    #[inline]
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        count(layout.size() as isize);
        unsafe { MiMalloc.alloc_zeroed(layout) }
    }

    #[inline]
    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        count(size as isize - layout.size() as isize);
        unsafe { MiMalloc.realloc(block, layout, size) }
    }

    #[inline]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        count(-(layout.size() as isize));
        unsafe { MiMalloc.dealloc(block, layout) }
    }
}

/// Keeps freed memory for some seconds. By default the allocator hands it back almost at once, and
/// the kernel's clearing of it again took two fifths of a view's build.
pub fn keep_freed_memory() {
    const MILLISECONDS: libc::c_long = 10_000;
    // SAFETY: it stores an integer, and is called before any other thread has started.
    unsafe { libmimalloc_sys::mi_option_set(PURGE_DELAY, MILLISECONDS) };
}

/// Hands what has been freed back to the system now.
pub fn return_freed_memory() {
    // SAFETY: any thread may call it at any time.
    unsafe { libmimalloc_sys::mi_collect(true) };
}
