//! When it is worth asking whether the views should change.
//!
//! Planning is not free, so the same evidence triggers it again only when it has doubled. A steady
//! workload, served or not, therefore costs almost nothing.

use std::sync::Arc;

use foldhash::HashMap;
use views::{View, ViewId};

/// One shape must miss this often, or all shapes together this often.
const MISSES_OF_A_SHAPE: f64 = 3.0;
const MISSES_IN_ALL: f64 = 20.0;
/// A view is judged on this many hits, and may read this many times the rows that were predicted.
const HITS_JUDGED: u64 = 20;
const TOLERATED_DRIFT: f64 = 2.0;
/// Reading this many rows more is too quick to be worth a change.
const NEGLIGIBLE_ROWS: f64 = 4_096.0;

#[derive(Default)]
pub struct Triggers {
    /// Each shape's misses when they were last looked into.
    weighed: HashMap<String, f64>,
    watched: HashMap<ViewId, Watch>,
}

struct Watch {
    /// The view's totals at the start of the current window, and the hits that end it.
    since: (u64, u64),
    window: u64,
}

impl Triggers {
    /// `misses` has each shape's recent misses. Returns what has happened, if a plan is due.
    pub fn check(&mut self, misses: HashMap<String, f64>, views: &[Arc<View>]) -> Option<String> {
        self.weighed
            .retain(|shape, weighed| misses.get(shape).inspect(|missed| *weighed = weighed.min(**missed)).is_some());
        let is_news = |now: f64, then: f64, least: f64| now >= least && now >= 2.0 * then;
        let pressing = misses
            .iter()
            .filter(|(shape, missed)| {
                is_news(**missed, self.weighed.get(*shape).copied().unwrap_or(0.0), MISSES_OF_A_SHAPE)
            })
            .count();
        let total: f64 = misses.values().sum();
        if pressing > 0 || is_news(total, self.weighed.values().sum(), MISSES_IN_ALL) {
            let trigger = format!("{total:.0} recent queries of {} shapes ran on the base tables", misses.len());
            self.weighed = misses;
            return Some(trigger);
        }
        self.watched.retain(|id, _| views.iter().any(|view| view.id == *id));
        views.iter().find_map(|view| self.drift(view))
    }

    fn drift(&mut self, view: &View) -> Option<String> {
        let expected = view.contents.as_ref().ok()?.expected_rows;
        let (hits, rows) = view.usage.totals();
        let watch = self.watched.entry(view.id).or_insert(Watch { since: (hits, rows), window: HITS_JUDGED });
        let new_hits = Some(hits - watch.since.0).filter(|new_hits| *new_hits >= watch.window)?;
        let measured = (rows - watch.since.1) as f64 / new_hits as f64;
        let has_drifted = measured > expected * TOLERATED_DRIFT + NEGLIGIBLE_ROWS;
        *watch = Watch { since: (hits, rows), window: if has_drifted { watch.window * 2 } else { HITS_JUDGED } };
        has_drifted
            .then(|| format!("queries on {} read {measured:.0} rows each, where {expected:.0} were predicted", view.id))
    }
}
