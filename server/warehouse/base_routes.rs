//! Tells the routes that stay on the base tables which fragments of their fact table were read.

use std::sync::Arc;

use base::error::Result;
use datafusion::logical_expr::LogicalPlan;
use futures::TryStreamExt;
use itertools::Itertools;
use router::{RoutedAggregate, Router};
use sql::{ExecutionMode, Reads, Tables};

pub(crate) fn note_reads(aggregates: &mut [RoutedAggregate], reads: &Reads, tables: &Tables) {
    let on_base = aggregates.iter_mut().filter(|one| one.view.is_none());
    for (table, aggregates) in on_base.into_group_map_by(|one| one.table.clone()) {
        let Some(scans) = tables.get(&table).and_then(|table| reads.of(table)) else { continue };
        // Where the table is also read for something else, it is not known which scan is whose.
        let largest = scans.iter().max_by_key(|read| read.rows);
        let is_one_each = scans.len() == aggregates.len();
        for (place, RoutedAggregate { route, .. }) in aggregates.into_iter().enumerate() {
            if let Some(read) = if is_one_each { scans.get(place) } else { largest } {
                route.fragments = read.fragments.clone();
                route.fragments_total = read.fragments_total;
                route.rows_scanned = read.rows;
            }
        }
    }
}

/// The same without reading the fact tables. Their dimensions are read, since those tell the fragments.
pub(crate) async fn predict_reads(aggregates: &mut [RoutedAggregate], plan: LogicalPlan, router: Router<'_>) {
    let is_cut = |table: &String| router.tables.get(table).is_some_and(|table| table.cuts().is_some());
    let facts =
        aggregates.iter().filter(|one| one.view.is_none()).map(|one| one.table.clone()).filter(is_cut).collect_vec();
    if facts.is_empty() {
        return;
    }
    let reads = Reads::without_reading(facts);
    let run = async |reads: Arc<Reads>| -> Result<()> {
        let mut rows =
            router.engine.plan(plan, router.now, ExecutionMode::Interactive).await?.noting(reads).into_rows()?;
        Ok(rows.try_next().await.map(drop)?)
    };
    if run(reads.clone()).await.is_ok() {
        note_reads(aggregates, &reads, router.tables);
    }
}
