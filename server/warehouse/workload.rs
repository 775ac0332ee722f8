//! Declaring a workload, and finding what of it no view serves.

use std::sync::Arc;

use base::error::{Kind, Result};
use catalog::Snapshot;
use router::RoutedAggregate;
use serde::{Deserialize, Serialize};
use sql::Sql;
use tuning::workload::{Entry, LoggedQuery};
use utoipa::ToSchema;

use crate::Warehouse;

const MAX_FREQUENCY: f64 = 1e15;

#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct Skipped {
    pub sql: String,
    pub reason: String,
}

impl Warehouse {
    /// Replaces the workload without running it. Returns how many queries were taken, and the rest.
    pub async fn replace_workload(self: &Arc<Self>, queries: Vec<(Sql, f64)>) -> Result<(usize, Vec<Skipped>)> {
        if let Some((_, frequency)) = queries.iter().find(|(_, frequency)| !(0.0..=MAX_FREQUENCY).contains(frequency)) {
            return Err(Kind::InvalidRequest
                .error(format!("a frequency is {frequency}; it must be from 0 to {MAX_FREQUENCY:e}")));
        }
        let warehouse = self.clone();
        let work = async move {
            let snapshot = warehouse.snapshot();
            let mut arrivals = Vec::new();
            let mut skipped = Vec::new();
            for (sql, frequency) in queries {
                match warehouse.aggregations(&sql, &snapshot, true).await {
                    Ok(_) if frequency == 0.0 => {
                        skipped.push(Skipped { sql: sql.text, reason: "its frequency is 0".to_owned() })
                    }
                    Ok(aggregations) => arrivals.push(LoggedQuery { sql, aggregations, frequency, elapsed_ms: None }),
                    Err(error) => skipped.push(Skipped { sql: sql.text, reason: error.message }),
                }
                tokio::task::yield_now().await;
            }
            let accepted = arrivals.len();
            tokio::task::block_in_place(|| warehouse.workload.replace(arrivals, &warehouse.catalog.database))?;
            Ok((accepted, skipped))
        };
        self.lanes.run(work).await
    }

    /// The aggregates of a query that is not run. It must have at least one, unless `or_rows` and cutting a
    /// table could help it.
    pub(crate) async fn aggregations(
        &self,
        sql: &Sql,
        snapshot: &Snapshot,
        or_rows: bool,
    ) -> Result<Vec<RoutedAggregate>> {
        let plan = self.engine.bind(&sql.parse_template()?, &snapshot.tables)?.verified(&self.engine).await?.plan;
        if plan.get_parameter_names()?.is_empty() {
            self.engine.analyze(plan.clone())?;
        }
        let (_, aggregations) = self.router(snapshot).route(&plan).await?;
        if aggregations.is_empty() && !(or_rows && tuning::is_worth_logging(&plan)) {
            return Err(
                Kind::InvalidSql.error("the query has no aggregate over a stored table, so no view could help it")
            );
        }
        Ok(aggregations)
    }

    /// The shapes that would run on the base tables now, each with the reason, the costliest first.
    pub async fn unserved(self: &Arc<Self>) -> Result<Vec<(String, Entry)>> {
        let warehouse = self.clone();
        let work = async move {
            let snapshot = warehouse.snapshot();
            let mut unserved = Vec::new();
            for (shape, mut entry) in warehouse.workload.entries() {
                let aggregations = warehouse.aggregations(&entry.sql(), &snapshot, true).await;
                entry.went_by(aggregations.as_deref().unwrap_or_default());
                if let Err(error) = aggregations {
                    entry.reason = Some(format!("it no longer runs: {error}"));
                }
                unserved.extend(entry.reason.is_some().then_some((shape, entry)));
            }
            unserved.sort_by(|(_, a), (_, b)| b.cost().total_cmp(&a.cost()));
            Ok(unserved)
        };
        self.lanes.run(work).await
    }
}
