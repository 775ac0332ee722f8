//! How often each table has changed of late, which is what its views would cost to keep up.

use base::clock::Clock;
use foldhash::HashMap;
use parking_lot::Mutex;

/// Filling a table takes a few changes, which say nothing about its future.
const FREE_CHANGES: f64 = 10.0;
/// Beside its rows, a change costs about this share of building a view: more if it has to find the rows that go.
const ADDING_SHARE: f64 = 0.001;
const REMOVING_SHARE: f64 = 0.005;

#[derive(Clone, Copy, PartialEq)]
pub enum Change {
    /// Each as a share of the table's rows.
    Rows {
        removed: f64,
        added: f64,
    },
    Replacement,
}

#[derive(Clone, Copy, Default)]
struct Counts {
    changes: f64,
    /// Those of them that removed rows.
    removals: f64,
    /// What following them has cost, in builds.
    builds: f64,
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
        Counts {
            changes: counts.changes * share,
            removals: counts.removals * share,
            builds: counts.builds * share,
            at: now,
        }
    }

    pub fn count(&self, table: &str, change: Change) {
        let mut counts = self.faded(table);
        let (removes, builds) = match change {
            Change::Rows { removed: 0.0, added } => (false, ADDING_SHARE + added),
            Change::Rows { removed, added } => (true, (REMOVING_SHARE + removed + added).min(1.0)),
            Change::Replacement => (false, 1.0),
        };
        counts.builds += if counts.changes >= FREE_CHANGES - 0.5 { builds } else { 0.0 };
        counts.changes += 1.0;
        counts.removals += f64::from(removes);
        self.by_table.lock().insert(table.to_owned(), counts);
    }

    pub fn forget(&self, table: &str) {
        self.by_table.lock().remove(table);
    }

    /// How many times over a view would have been built for the table's recent changes.
    pub fn builds_caused(&self, table: &str) -> f64 {
        self.faded(table).builds
    }

    /// Whether its rows are updated or deleted as a habit. A minimum or a maximum is then dear to keep.
    pub fn loses_rows(&self, table: &str) -> bool {
        self.faded(table).removals > 1.5
    }
}
