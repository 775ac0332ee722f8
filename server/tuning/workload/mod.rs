//! The workload log: one entry per query shape, bounded in size.
//!
//! A request only queues what it saw. Shapes are worked out when the log is read or saved.

mod entry;
pub mod formats;
mod habit;
mod shape;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use base::clock::Clock;
use base::error::Result;
use catalog::Database;
pub use entry::Entry;
use parking_lot::{Mutex, MutexGuard};
use router::RoutedAggregate;
use sql::Sql;
use views::{Relationship, View};

const MAX_SHAPES: usize = 10_000;
const MAX_SAMPLE_BYTES: usize = 64 << 20;
/// Past this many, the request that queues one more also files them.
const MAX_QUEUED: usize = 4_096;

/// One query, run or only declared.
pub struct LoggedQuery {
    pub sql: Sql,
    pub aggregations: Vec<RoutedAggregate>,
    pub frequency: f64,
    /// `None` if it was not run.
    pub elapsed_ms: Option<f64>,
}

pub struct Workload {
    queued: Mutex<Vec<LoggedQuery>>,
    log: Mutex<Log>,
    /// The tiles of each saved board. They are not stored, since the boards are.
    boards: Mutex<BTreeMap<String, Vec<Entry>>>,
    clock: Clock,
}

#[derive(Default)]
struct Log {
    /// By shape.
    entries: BTreeMap<String, Entry>,
    unsaved: BTreeSet<String>,
}

impl Workload {
    pub fn open(database: &Database, clock: Clock) -> Result<Self> {
        let log = Log { entries: database.workload()?.into_iter().collect(), unsaved: BTreeSet::new() };
        Ok(Self { queued: Mutex::default(), log: Mutex::new(log), boards: Mutex::default(), clock })
    }

    pub fn record(&self, logged: LoggedQuery) {
        let mut queued = self.queued.lock();
        queued.push(logged);
        if queued.len() > MAX_QUEUED {
            drop(queued);
            drop(self.filed());
        }
    }

    /// The log, with everything that was queued in it.
    fn filed(&self) -> MutexGuard<'_, Log> {
        let mut log = self.log.lock();
        let queued = std::mem::take(&mut *self.queued.lock());
        log.file(queued, (self.clock)());
        log
    }

    /// The entries with their shapes, the most frequent first.
    pub fn entries(&self) -> Vec<(String, Entry)> {
        let now = (self.clock)();
        let mut entries: Vec<(String, Entry)> =
            self.filed().entries.iter().map(|(shape, entry)| (shape.clone(), entry.clone())).collect();
        entries.iter_mut().for_each(|(_, entry)| entry.fade(now));
        for (name, tiles) in self.boards.lock().iter() {
            entries.extend(
                tiles.iter().zip(1..).map(|(tile, number)| (format!("board {name}, query {number}"), tile.clone())),
            );
        }
        entries.sort_by(|(_, a), (_, b)| b.frequency.total_cmp(&a.frequency));
        entries
    }

    /// Its queries neither fade nor go when the log is replaced. Returns whether they differ from those before.
    pub fn set_board(&self, name: &str, queries: Vec<LoggedQuery>) -> bool {
        let now = (self.clock)();
        let entry = |logged: LoggedQuery| {
            let mut entry = Entry::new(&logged, now);
            entry.add(logged, now);
            entry.board = Some(name.to_owned());
            entry
        };
        let tiles: Vec<Entry> = queries.into_iter().map(entry).collect();
        let mut boards = self.boards.lock();
        let has_changed =
            !boards.remove(name).unwrap_or_default().iter().map(Entry::sql).eq(tiles.iter().map(Entry::sql));
        boards.extend((!tiles.is_empty()).then(|| (name.to_owned(), tiles)));
        has_changed
    }

    /// The recent misses of each shape that has any. A habit that is due, and whose view is gone, is about to have some.
    pub fn misses(&self, views: &[Arc<View>]) -> foldhash::HashMap<String, f64> {
        let now = (self.clock)();
        let ids: foldhash::HashSet<String> = views.iter().map(|view| view.id.to_string()).collect();
        let missed = |entry: &Entry| {
            let is_served = entry.view.as_ref().is_none_or(|view| ids.contains(view));
            if is_served { entry.missed } else { entry.missed.max(entry.due(now)) }
        };
        let log = self.filed();
        let misses = log.entries.iter().map(|(shape, entry)| (shape, missed(entry)));
        misses.filter(|(_, missed)| *missed > 0.0).map(|(shape, missed)| (shape.clone(), missed)).collect()
    }

    /// The joins that queries have made through a unique key.
    pub fn relationships(&self) -> BTreeSet<Relationship> {
        self.filed().entries.values().flat_map(|entry| &entry.relationships).cloned().collect()
    }

    pub fn replace(&self, arrivals: Vec<LoggedQuery>, database: &Database) -> Result<()> {
        let mut log = self.filed();
        let mut replacement =
            Log { unsaved: log.entries.keys().chain(&log.unsaved).cloned().collect(), ..Log::default() };
        replacement.file(arrivals, (self.clock)());
        replacement.save(database)?;
        *log = replacement;
        Ok(())
    }

    /// Returns whether anything had changed.
    pub fn save(&self, database: &Database) -> Result<bool> {
        self.filed().save(database)
    }
}

impl Log {
    fn file(&mut self, arrivals: Vec<LoggedQuery>, now: f64) {
        if arrivals.is_empty() {
            return;
        }
        for mut logged in arrivals {
            logged.aggregations.iter_mut().for_each(RoutedAggregate::put_in_literals);
            let shape = shape::of(&logged);
            self.entries.entry(shape.clone()).or_insert_with(|| Entry::new(&logged, now)).add(logged, now);
            self.unsaved.insert(shape);
        }
        self.evict(now);
    }

    /// Forgets the least asked shapes, and of those the oldest.
    fn evict(&mut self, now: f64) {
        let mut bytes: usize = self.entries.values().map(Entry::sample_bytes).sum();
        if self.entries.len() <= MAX_SHAPES && bytes <= MAX_SAMPLE_BYTES {
            return;
        }
        self.entries.values_mut().for_each(|entry| entry.fade(now));
        let mut least_first: Vec<(f64, f64, String)> =
            self.entries.iter().map(|(shape, entry)| (entry.weight(), entry.last_seen, shape.clone())).collect();
        least_first.sort_by(|a, b| a.0.total_cmp(&b.0).then(a.1.total_cmp(&b.1)));
        for (.., shape) in least_first {
            if self.entries.len() <= MAX_SHAPES && bytes <= MAX_SAMPLE_BYTES {
                break;
            }
            bytes -= self.entries.remove(&shape).map_or(0, |entry| entry.sample_bytes());
            self.unsaved.insert(shape);
        }
    }

    fn save(&mut self, database: &Database) -> Result<bool> {
        let changes: Vec<(String, Option<&Entry>)> =
            self.unsaved.iter().map(|shape| (shape.clone(), self.entries.get(shape))).collect();
        if changes.is_empty() {
            return Ok(false);
        }
        database.save_workload(&changes)?;
        self.unsaved.clear();
        Ok(true)
    }
}

#[cfg(test)]
mod tests {
    use router::Route;

    use super::*;

    fn logged(sql: &str, frequency: f64) -> LoggedQuery {
        let aggregation = RoutedAggregate::new("", None, Route::on_base(1, String::new()));
        LoggedQuery { sql: sql.into(), aggregations: vec![aggregation], frequency, elapsed_ms: None }
    }

    #[test]
    fn a_full_log_forgets_the_rarest_shapes() {
        let mut log = Log::default();
        let rare = (0..MAX_SHAPES + 5).map(|column| logged(&format!("select max(c{column}) from t"), 1.0));
        log.file(rare.chain([logged("select min(a) from t", 2.0)]).collect(), 0.0);
        assert_eq!(log.entries.len(), MAX_SHAPES);
        assert!(log.entries.values().any(|entry| entry.frequency == 2.0));
    }

    #[test]
    fn weight_halves_each_hour_and_the_count_stays() {
        let mut log = Log::default();
        log.file(vec![logged("select max(a) from t where b = 1", 8.0)], 0.0);
        log.file(vec![logged("select max(a) from t where b = 2", 1.0)], 7_200.0);
        let entries: Vec<(f64, f64)> = log.entries.values().map(|entry| (entry.frequency, entry.weight())).collect();
        assert_eq!(entries, [(9.0, 3.0)]);
    }
}
