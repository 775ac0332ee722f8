//! The account of what operators say that they hold, and the rules for who may have more.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use base::lanes::checkpoint;
use datafusion::common::Result;
use datafusion::execution::memory_pool::{MemoryLimit, MemoryPool, MemoryReservation};

#[derive(Debug)]
pub struct Pool {
    limit: usize,
    /// By all plans and builds.
    reserved: Arc<AtomicUsize>,
    /// By the plans that spill, if this is their pool.
    spilling: Option<AtomicUsize>,
}

impl Pool {
    pub fn new(limit: usize) -> Self {
        Self { limit, reserved: Arc::default(), spilling: None }
    }

    /// A plan that spills has no other way left, so it is not refused for what the others hold. They are.
    pub fn for_spilling(&self) -> Self {
        Self { limit: self.limit, reserved: self.reserved.clone(), spilling: Some(AtomicUsize::new(0)) }
    }

    /// The most that the pool may hold with this reservation grown to `size`.
    fn allowance(&self, size: usize, can_spill: bool) -> usize {
        match self.spilling {
            Some(_) if can_spill && size > self.limit / 4 => 0,
            // A statement that has filled the pool is to fail alone.
            _ if size <= self.limit / 64 => self.limit + self.limit / 8,
            // Merging what was spilled takes memory too.
            None if can_spill => self.limit / 5 * 4,
            _ => self.limit,
        }
    }
}

impl fmt::Display for Pool {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "{} of {} bytes", self.reserved(), self.limit)
    }
}

impl MemoryPool for Pool {
    fn name(&self) -> &str {
        "tessera"
    }

    fn grow(&self, _: &MemoryReservation, bytes: usize) {
        self.reserved.fetch_add(bytes, Relaxed);
        self.spilling.iter().for_each(|own| _ = own.fetch_add(bytes, Relaxed));
    }

    fn shrink(&self, _: &MemoryReservation, bytes: usize) {
        self.reserved.fetch_sub(bytes, Relaxed);
        self.spilling.iter().for_each(|own| _ = own.fetch_sub(bytes, Relaxed));
    }

    fn try_grow(&self, reservation: &MemoryReservation, bytes: usize) -> Result<()> {
        // A sort that writes out its rows emits none for a long time, but it asks here for each batch.
        checkpoint();
        let allowance = self.allowance(reservation.size().saturating_add(bytes), reservation.consumer().can_spill());
        let counted = self.spilling.as_ref().unwrap_or(&self.reserved);
        let grown = |held: usize| held.checked_add(bytes).filter(|total| *total <= allowance);
        if counted.fetch_update(Relaxed, Relaxed, grown).is_err() {
            return datafusion::common::resources_err!("{} needs {bytes} more bytes", reservation.consumer().name());
        }
        if self.spilling.is_some() {
            self.reserved.fetch_add(bytes, Relaxed);
        }
        Ok(())
    }

    fn reserved(&self) -> usize {
        self.reserved.load(Relaxed)
    }

    fn memory_limit(&self) -> MemoryLimit {
        MemoryLimit::Finite(self.limit)
    }
}
