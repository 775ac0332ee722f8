//! The two settings that only C functions reach. All of the crate's unsafe code is here.
#![expect(unsafe_code, reason = "neither setting has a safe wrapper")]

/// Parsing and planning recurse over a statement. This is address space, used only as needed, and
/// enough for the deepest statement that fits the limit on SQL's length.
pub const STACK_BYTES: usize = 256 << 20;

/// Lets the calling thread yield the processor to those that answer queries.
pub fn lower_thread_priority() {
    // Elsewhere this call would apply to the whole process.
    if cfg!(target_os = "linux") {
        // SAFETY: it takes no pointer, and a failure only leaves the priority as it was.
        unsafe { libc::setpriority(libc::PRIO_PROCESS, 0, 10) };
    }
}

/// Keeps freed memory for some seconds. By default the allocator hands it back almost at once, and
/// the kernel's clearing of it again took two fifths of a view's build.
pub fn keep_freed_memory() {
    /// `mi_option_purge_delay` in mimalloc.h, which the bindings do not name.
    const PURGE_DELAY: libmimalloc_sys::mi_option_t = 15;
    const MILLISECONDS: libc::c_long = 10_000;
    // SAFETY: it stores an integer, and is called before any other thread has started.
    unsafe { libmimalloc_sys::mi_option_set(PURGE_DELAY, MILLISECONDS) };
}
