//! EXPLAIN and EXPLAIN ANALYZE. A query is routed and planned as it would be, but stays out of the workload.

use std::sync::Arc;
use std::time::Instant;

use base::error::{Kind, Result};
use datafusion::arrow::array::{RecordBatch, StringArray};
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::logical_expr::LogicalPlan;
use itertools::Itertools;
use router::{RoutedAggregate, Router};
use sql::{ExecutionMode, Explain, ExplainedPlan, Reads};

use crate::base_routes::{note_reads, predict_reads};
use crate::{Answer, Warehouse};

/// PostgreSQL's name for it, which its clients look for.
pub const PLAN_COLUMN: &str = "QUERY PLAN";

pub(crate) fn plan_schema() -> SchemaRef {
    Arc::new(Schema::new(vec![Field::new(PLAN_COLUMN, DataType::Utf8, false)]))
}

impl Warehouse {
    /// One row for each line: the routes, and then the operators.
    pub(crate) async fn explain_plan(
        &self,
        explain: Explain,
        router: Router<'_>,
        mode: ExecutionMode,
    ) -> Result<Answer> {
        let Explain { analyze, timing, warnings, query } = explain;
        let started = Instant::now();
        let parsed = query.parse()?;
        if parsed.query().is_none() {
            return Err(Kind::InvalidSql.error("only a query can be explained"));
        }
        let plan = self.engine.bind(&parsed, router.tables)?.verified(&self.engine).await?.plan;
        let router = Router { explain: true, ..router };
        let reads = &Arc::<Reads>::default();
        let start = |plan: LogicalPlan, mode| async move {
            let compiled = self.engine.plan(plan.clone(), router.now, mode).await?.noting(reads.clone());
            let planning = started.elapsed();
            Ok((ExplainedPlan::of(compiled, router.tables, analyze).await?, planning, plan))
        };
        let (mut aggregates, (plan, planning, routed)) = self.start_routed(plan, router, mode, start).await?;
        match analyze {
            true => note_reads(&mut aggregates, reads, router.tables),
            false => predict_reads(&mut aggregates, routed, router).await,
        }

        let mut lines = aggregates.iter().filter(|one| one.is_reported()).flat_map(route_lines).collect_vec();
        if lines.is_empty() {
            lines.push("route: none, as the query has no aggregate over a stored table".to_owned());
        }
        lines.extend(plan.lines(analyze, timing));
        if analyze && timing {
            let [planning, running] = [planning, started.elapsed() - planning].map(|time| time.as_secs_f64() * 1e3);
            lines.push(format!("planning: {planning:.3} ms, execution: {running:.3} ms"));
        }
        let rows = RecordBatch::try_new(plan_schema(), vec![Arc::new(StringArray::from(lines))])?;
        Ok(Answer { warnings, ..Answer::of(rows) })
    }
}

/// The route, what the view's columns stand for, and the verdict on each other view.
fn route_lines(RoutedAggregate { route, view, .. }: &RoutedAggregate) -> Vec<String> {
    let mut lines = vec![format!("route: {route}")];
    if let Some(view) = view {
        let columns = view.definition.column_meanings().map(|(name, meaning)| format!("{name} = {meaning}")).join(", ");
        lines.push(format!("  {}: has {columns}", view.id));
    }
    for other in route.considered.iter().flatten().filter(|other| Some(&other.view) != route.view.as_ref()) {
        lines.push(match other.rows {
            Some(rows) => format!("  {}: would read {rows} rows", other.view),
            None => format!("  {}: {}", other.view, other.reason.as_deref().unwrap_or_default()),
        });
    }
    lines
}
