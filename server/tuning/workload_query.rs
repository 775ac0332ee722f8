//! The workload's sampled queries, bound to the tables as they are now.

use std::sync::Arc;

use rayon::prelude::*;
use router::{RoutedAggregate, Router, Star, cost_on_base};
use sql::Sql;
use views::QueryFilter;

use crate::workload::Entry;

/// Beyond one per shape, about this many samples are bound in all.
const SAMPLES_BOUND: usize = 3_000;
const BOUND_AT_ONCE: usize = 64;

/// One aggregate of one sampled query.
#[derive(Clone)]
pub struct WorkloadQuery {
    /// Its shape's place in the list of entries.
    pub entry: usize,
    /// Its place among that query's aggregates.
    pub site: usize,
    pub weight: f64,
    /// The saved board that it is a tile of.
    pub board: Option<String>,
    /// How the views that exist would serve it.
    pub routed: RoutedAggregate,
    pub filter: QueryFilter,
    base_cost: f64,
}

impl WorkloadQuery {
    pub fn star(&self) -> Option<&Arc<Star>> {
        self.routed.star.as_ref()
    }

    /// In rows of a view.
    pub fn cost(&self, rows_on_a_view: Option<u64>) -> f64 {
        rows_on_a_view.map_or(self.base_cost, |rows| rows as f64)
    }

    pub fn cost_now(&self) -> f64 {
        self.cost(self.routed.view.as_ref().map(|_| self.routed.route.rows_scanned))
    }
}

/// About `count` queries, and at least one of each shape. Each comes with its shape's place and its weight.
pub fn latest_samples(entries: &[(String, Entry)], count: usize) -> Vec<(usize, &Sql, f64)> {
    let per_shape = (count / entries.len().max(1)).max(1);
    let samples = entries.iter().enumerate().flat_map(|(index, (_, entry))| {
        let latest = &entry.samples[entry.samples.len().saturating_sub(per_shape)..];
        let scale = entry.weight() / latest.iter().map(|sample| sample.weight).sum::<f64>();
        latest.iter().map(move |sample| (index, &sample.sql, sample.weight * scale))
    });
    samples.collect()
}

/// A query that no longer binds, because its table is gone or changed, is left out.
pub async fn bind_workload(entries: &[(String, Entry)], router: Router<'_>) -> Vec<WorkloadQuery> {
    let samples = latest_samples(entries, SAMPLES_BOUND);
    let bind = |sql: &Sql| Some(router.engine.bind(&sql.parse_template().ok()?, router.tables).ok()?.described().plan);
    let mut queries = Vec::new();
    for some in samples.chunks(BOUND_AT_ONCE) {
        let plans: Vec<_> = tokio::task::block_in_place(|| some.par_iter().map(|(_, sql, _)| bind(sql)).collect());
        for (&(entry, _, weight), plan) in some.iter().zip(plans) {
            let Some(plan) = plan else { continue };
            let aggregations = router.route(&plan).await.map(|(_, aggregations)| aggregations).unwrap_or_default();
            for (site, routed) in aggregations.into_iter().enumerate() {
                let star = routed.star.as_deref();
                let filter = star.map(|star| router.analyzer(star).query_filter(&star.filters)).unwrap_or_default();
                let on_base = |star| cost_on_base(star, &filter, &router.tables[&routed.table]);
                let base_cost = star.map_or(routed.route.base_rows as f64, on_base);
                let board = entries[entry].1.board.clone();
                queries.push(WorkloadQuery { entry, site, weight, board, filter, base_cost, routed });
            }
        }
        tokio::task::yield_now().await;
    }
    queries
}
