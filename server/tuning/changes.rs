//! How often each table has changed of late, which is what its views would cost to keep up.

use base::clock::Clock;
use foldhash::HashMap;
use parking_lot::Mutex;

/// Filling a table takes a few changes, which say nothing about its future.
const FREE_CHANGES: f64 = 10.0;
/// Maintaining a view through one change costs about this share of building it.
const MAINTENANCE_SHARE: f64 = 0.05;

#[derive(Clone, Copy, PartialEq)]
pub enum Change {
    Rows,
    Replacement,
}

#[derive(Clone, Copy, Default)]
struct Counts {
    rows: f64,
    replacements: f64,
    at: f64,
}

pub struct Changes {
    by_table: Mutex<HashMap<String, Counts>>,
    clock: Clock,
}

impl Changes {
    pub fn new(clock: Clock) -> Self {
        Self { by_table: Mutex::default(), clock }
    }

    fn faded(&self, table: &str) -> Counts {
        let counts = self.by_table.lock().get(table).copied().unwrap_or_default();
        let now = (self.clock)();
        let share = base::clock::share_left_after(now - counts.at);
        Counts { rows: counts.rows * share, replacements: counts.replacements * share, at: now }
    }

    pub fn count(&self, table: &str, change: Change) {
        let mut counts = self.faded(table);
        *(if change == Change::Rows { &mut counts.rows } else { &mut counts.replacements }) += 1.0;
        self.by_table.lock().insert(table.to_owned(), counts);
    }

    pub fn forget(&self, table: &str) {
        self.by_table.lock().remove(table);
    }

    /// How many times over a view would have been built for the table's recent changes.
    pub fn builds_caused(&self, table: &str, as_fact: bool) -> f64 {
        let Counts { rows, replacements, .. } = self.faded(table);
        let per_row_change = if as_fact { MAINTENANCE_SHARE } else { 1.0 };
        (rows - FREE_CHANGES).max(0.0) * per_row_change + (replacements - FREE_CHANGES).max(0.0)
    }
}
