//! The queries of the last hour, interval by interval, for the dashboard.

use std::collections::VecDeque;

use base::clock;
use serde::Serialize;
use utoipa::ToSchema;

pub const INTERVAL_SECONDS: u64 = 10;
const INTERVALS_KEPT: u64 = 360;
/// Times are counted in bins that grow by 2^(1/8), so a quantile is within 5% of the true one.
const BINS_PER_DOUBLING: f64 = 8.0;
const SHORTEST_MS: f64 = 0.01;
const BINS: usize = 224;

#[derive(Debug, PartialEq, Serialize, ToSchema)]
pub struct Interval {
    /// In ISO 8601.
    pub start: String,
    pub queries: u64,
    /// The queries whose every aggregate came from a view.
    pub on_views: u64,
    /// Both are within 5%.
    pub median_ms: f64,
    pub p99_ms: f64,
}

struct Counts {
    /// Intervals since 1970.
    number: u64,
    on_views: u64,
    bins: [u32; BINS],
}

#[derive(Default)]
pub(crate) struct RecentQueries(VecDeque<Counts>);

impl RecentQueries {
    pub fn add(&mut self, now: f64, elapsed_ms: f64, on_views: bool) {
        let number = now as u64 / INTERVAL_SECONDS;
        if self.0.back().is_none_or(|last| last.number < number) {
            self.0.retain(|old| old.number + INTERVALS_KEPT > number);
            self.0.push_back(Counts { number, on_views: 0, bins: [0; BINS] });
        }
        if let Some(last) = self.0.back_mut() {
            let bin = ((elapsed_ms / SHORTEST_MS).log2() * BINS_PER_DOUBLING) as usize;
            last.bins[bin.min(BINS - 1)] += 1;
            last.on_views += u64::from(on_views);
        }
    }

    /// Those that had a query, the oldest first.
    pub fn intervals(&self, now: f64) -> Vec<Interval> {
        let is_recent = |counts: &&Counts| counts.number + INTERVALS_KEPT > now as u64 / INTERVAL_SECONDS;
        self.0.iter().filter(is_recent).map(Counts::summary).collect()
    }
}

impl Counts {
    fn summary(&self) -> Interval {
        let queries = self.bins.iter().copied().map(u64::from).sum::<u64>();
        let quantile = |share: f64| {
            let mut seen = 0.0;
            let reaches = |count: &u32| {
                seen += f64::from(*count);
                seen >= share * queries as f64
            };
            SHORTEST_MS * ((self.bins.iter().position(reaches).unwrap_or(0) as f64 + 0.5) / BINS_PER_DOUBLING).exp2()
        };
        Interval {
            start: clock::iso((self.number * INTERVAL_SECONDS) as f64),
            queries,
            on_views: self.on_views,
            median_ms: quantile(0.5),
            p99_ms: quantile(0.99),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quantiles_are_near_and_old_intervals_go() {
        let mut recent = RecentQueries::default();
        recent.add(5.0, 3.0, false);
        (1..=200).for_each(|ms| recent.add(25.0, f64::from(ms), ms % 2 == 0));
        let [first, second] = &recent.intervals(30.0)[..] else { panic!("there are two intervals") };
        assert_eq!((first.queries, second.queries, second.on_views), (1, 200, 100));
        assert_eq!(second.start, "1970-01-01T00:00:20.000Z");
        assert!((second.median_ms / 100.0 - 1.0).abs() < 0.05 && (second.p99_ms / 198.0 - 1.0).abs() < 0.05);
        assert_eq!(recent.intervals(3_605.0).len(), 1);
    }
}
