//! Watches the resident size of the process. As that nears the limit, freed memory goes back to the
//! system and then the cache gives way. Past the limit, the lane that holds most is stopped.

use std::sync::{Arc, Weak};
use std::time::Duration;

use base::allocator;
use base::lanes::Lanes;
use base::memory::{self, Resident};
use storage::ColumnCache;

/// About as fast as a few cores can touch new pages.
const BYTES_A_SECOND: f64 = 1e10;
/// The program's own code, which becomes resident as it is first run, and is not counted.
const CODE_BYTES: u64 = 48 << 20;
const SHORTEST_REST: Duration = Duration::from_millis(2);
const LONGEST_REST: Duration = Duration::from_millis(250);

struct Watchdog {
    limit: u64,
    resident: Resident,
    /// What the process took before any work.
    idle: u64,
    /// The least that it has taken since freed memory was last returned.
    after_return: u64,
    lanes: Lanes,
}

/// Watches for as long as the cache lives. Only Linux tells the resident size.
pub fn watch(limit: u64, lanes: Lanes, cache: &Arc<ColumnCache>) -> std::io::Result<()> {
    let limit = memory::set_limit(limit);
    let limit = limit - CODE_BYTES.min(limit / 8);
    let Some((idle, resident)) = Resident::open().and_then(|resident| Some((resident.bytes()?, resident))) else {
        return Ok(());
    };
    let mut watchdog = Watchdog { limit, resident, idle, after_return: 0, lanes };
    let cache: Weak<ColumnCache> = Arc::downgrade(cache);
    let keep_watching = move || {
        while let Some(rest) = cache.upgrade().map(|cache| watchdog.look(&cache)) {
            std::thread::sleep(rest);
        }
    };
    std::thread::Builder::new().name("memory".to_owned()).spawn(keep_watching).map(drop)
}

impl Watchdog {
    fn used(&self) -> u64 {
        self.resident.bytes().unwrap_or(0).saturating_sub(self.idle)
    }

    fn return_freed_memory(&mut self) -> u64 {
        allocator::return_freed_memory();
        self.after_return = self.used();
        self.after_return
    }

    /// Returns how long it is safe not to look.
    fn look(&mut self, cache: &ColumnCache) -> Duration {
        let tight = self.limit / 10 * 7;
        let mut used = self.used();
        self.after_return = self.after_return.min(used);
        if used > tight && used > self.after_return + self.limit / 32 {
            used = self.return_freed_memory();
        }
        cache.fit_in((self.limit / 10 * 8).saturating_sub(used.saturating_sub(cache.bytes())));
        if used > self.limit && self.return_freed_memory() > self.limit {
            self.stop_largest(self.after_return - self.limit);
        }
        let room = self.limit.saturating_sub(used);
        Duration::from_secs_f64(room as f64 / BYTES_A_SECOND).clamp(SHORTEST_REST, LONGEST_REST)
    }

    fn stop_largest(&self, excess: u64) {
        let (stopped, running): (Vec<_>, Vec<_>) =
            self.lanes.controls().into_iter().partition(|lane| lane.is_stopped());
        let about_to_be_freed: usize = stopped.iter().map(|lane| lane.bytes()).sum();
        let largest = running.iter().filter(|lane| !lane.is_committing()).max_by_key(|lane| lane.bytes());
        // A small statement is not to blame, and stopping it would not help.
        let to_blame = largest.filter(|lane| lane.bytes() as u64 > self.limit / 16);
        if let Some(lane) = to_blame.filter(|_| (about_to_be_freed as u64) < excess) {
            lane.stop();
        }
    }
}
