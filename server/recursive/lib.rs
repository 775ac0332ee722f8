//! Stands in for the `recursive` crate, and calls a hook at each step of a recursion.
//!
//! DataFusion cannot be told to stop planning. But it marks every walk over a syntax tree, an expression
//! or a plan as `#[recursive]`, and each such call first asks this crate how much stack it needs.
//! That makes it the one place that all of planning passes, many times a millisecond.

use std::sync::OnceLock;

pub use recursive_proc_macro_impl::recursive;

static HOOK: OnceLock<fn()> = OnceLock::new();

/// The hook may unwind. Only the first one that is set counts.
pub fn set_hook(hook: fn()) {
    HOOK.get_or_init(|| hook);
}

// The rest is what the attribute expands to.

#[doc(hidden)]
pub mod __impl {
    pub use stacker;
}

#[doc(hidden)]
#[inline]
pub fn get_minimum_stack_size() -> usize {
    if let Some(hook) = HOOK.get() {
        hook();
    }
    128 << 10
}

#[doc(hidden)]
#[inline]
pub fn get_stack_allocation_size() -> usize {
    2 << 20
}
