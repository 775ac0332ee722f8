//! What EXPLAIN ANALYZE measures of one operator.
//!
//! Its time is what it spent working, less what it spent in its inputs, summed over all cores. So the times of a plan
//! add up, and the largest is where the work was.

use std::cell::Cell;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

#[derive(Default)]
pub struct Meter {
    rows: AtomicU64,
    nanoseconds: AtomicU64,
    /// What else the operator has to say.
    pub note: OnceLock<String>,
}

impl Meter {
    pub fn time<T>(&self, work: impl FnOnce() -> T) -> T {
        thread_local! {
            /// All the time of this thread that some meter has counted.
            static COUNTED: Cell<Duration> = const { Cell::new(Duration::ZERO) };
        }
        let counted_before = COUNTED.get();
        let started = Instant::now();
        let outcome = work();
        let own = started.elapsed().saturating_sub(COUNTED.get() - counted_before);
        COUNTED.set(COUNTED.get() + own);
        self.nanoseconds.fetch_add(own.as_nanos() as u64, Ordering::Relaxed);
        outcome
    }

    pub fn count(&self, rows: usize) {
        self.rows.fetch_add(rows as u64, Ordering::Relaxed);
    }

    pub fn rows(&self) -> u64 {
        self.rows.load(Ordering::Relaxed)
    }

    pub fn elapsed(&self) -> Duration {
        Duration::from_nanos(self.nanoseconds.load(Ordering::Relaxed))
    }
}
