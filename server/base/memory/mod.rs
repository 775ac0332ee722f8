//! The limit on the memory of the whole process. The warehouse's watchdog enforces it.

mod machine;

use std::sync::atomic::{AtomicU64, Ordering};

pub use machine::{Resident, available};

use crate::error::{Result, out_of_memory};

/// Reading and writing one Parquet file of a wide table can take about this, whatever the limit.
const LOWEST_LIMIT: u64 = 192 << 20;

/// Huge pages are faster, but those that are partly used waste some 100 MB, which a smaller limit cannot spare.
const LOWEST_WITH_HUGE_PAGES: u64 = 1_000_000_000;

/// The limit is the process's, as the resident size is.
static LIMIT: AtomicU64 = AtomicU64::new(u64::MAX);

/// Returns the limit that holds, which may be more than was asked for.
pub fn set_limit(bytes: u64) -> u64 {
    let limit = bytes.max(LOWEST_LIMIT);
    LIMIT.store(limit, Ordering::Relaxed);
    if limit < LOWEST_WITH_HUGE_PAGES {
        crate::system::refuse_huge_pages();
    }
    limit
}

/// For one allocation that is filled without a checkpoint, where the watchdog would come too late.
pub fn check_room_for(bytes: u64) -> Result<()> {
    // Each core may be making one.
    if bytes > LIMIT.load(Ordering::Relaxed) / 4 { Err(out_of_memory()) } else { Ok(()) }
}
