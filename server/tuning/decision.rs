//! What a re-selection chose, and why.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use views::ImportanceRecord;

use crate::top_view::TableOutcome;
use crate::workload::Entry;
use crate::workload_query::WorkloadQuery;

#[derive(Debug, Clone, Default, Serialize, Deserialize, ToSchema)]
#[serde(default)]
pub struct Decision {
    /// When it was made, in ISO 8601.
    pub time: String,
    /// What set it off.
    pub trigger: String,
    pub dry_run: bool,
    pub budget_bytes: u64,
    /// View ids. In a dry run, `added` has the ids that the views would get.
    pub added: Vec<String>,
    pub kept: Vec<String>,
    pub dropped: Vec<String>,
    /// Those among `kept` that were cut into new fragments.
    pub recut: Vec<String>,
    /// Mean rows read per aggregate in the workload.
    pub predicted_rows_before: f64,
    pub predicted_rows_after: f64,
    /// The greedy picks that were kept, in order.
    pub steps: Vec<Step>,
    pub views: Vec<ViewOutcome>,
    /// The tables that were cut into fragments.
    pub tables: Vec<TableOutcome>,
    /// The costliest first.
    pub shapes: Vec<ShapeOutcome>,
    /// Rows read against the budget for unpinned views. Only a dry run has it.
    pub curve: Vec<CurvePoint>,
    pub warnings: Vec<String>,
}

#[derive(Debug, Clone, Serialize, Deserialize, ToSchema)]
pub struct Step {
    /// Null if the view was not built after all.
    pub view: Option<String>,
    pub attributes: Vec<String>,
    /// One for each attribute. Two are equal only for the same column, reached by the same joins.
    #[serde(default)]
    #[schema(required)]
    pub attribute_ids: Vec<String>,
    /// The rows that the workload saves by it, less its upkeep. A join counts as a pass over the fact table.
    pub benefit: f64,
    /// As estimated.
    pub bytes: u64,
    pub runners_up: Vec<Rival>,
}

#[derive(Debug, Clone, Serialize, Deserialize, ToSchema)]
pub struct Rival {
    pub attributes: Vec<String>,
    /// One for each attribute. Two are equal only for the same column, reached by the same joins.
    #[serde(default)]
    #[schema(required)]
    pub attribute_ids: Vec<String>,
    pub benefit: f64,
}

#[derive(Debug, Clone, Serialize, Deserialize, ToSchema)]
pub struct ViewOutcome {
    pub id: String,
    pub attributes: Vec<String>,
    pub measures: Vec<String>,
    /// Estimates, for a view that a dry run would add.
    pub rows: u64,
    pub bytes: u64,
    /// What the sample suggested, for a view that was planned.
    pub estimated_rows: Option<u64>,
    pub predicates: Vec<ImportanceRecord>,
    /// Mean rows that its queries should read.
    pub predicted_rows: f64,
    /// Mean rows that they have read since, while the view exists.
    pub measured_rows: Option<f64>,
    /// The view's hits and rows read when the decision was made.
    pub usage_before: [u64; 2],
}

#[derive(Debug, Clone, Serialize, Deserialize, ToSchema)]
pub struct ShapeOutcome {
    pub sql: String,
    pub frequency: f64,
    /// Mean rows read per query.
    pub rows_before: f64,
    pub rows_after: f64,
    /// Why no view serves it afterwards.
    pub reason: Option<String>,
}

#[derive(Debug, Clone, Serialize, Deserialize, ToSchema)]
pub struct CurvePoint {
    pub budget_bytes: u64,
    pub views: usize,
    pub predicted_rows: f64,
}

/// `rows` has one figure for each of `asked`.
pub(crate) fn mean_rows(asked: &[WorkloadQuery], rows: &[f64]) -> f64 {
    let weight: f64 = asked.iter().map(|query| query.weight).sum();
    if weight > 0.0 {
        asked.iter().zip(rows).map(|(query, rows)| query.weight * rows).sum::<f64>() / weight
    } else {
        0.0
    }
}

impl Decision {
    /// `after` has, for each of `asked`, the rows that it reads on a view or why it has none.
    pub fn set_outcomes(
        &mut self,
        entries: &[(String, Entry)],
        asked: &[WorkloadQuery],
        after: &[Result<f64, String>],
    ) {
        let rows_before: Vec<f64> = asked.iter().map(|query| query.routed.route.rows_scanned as f64).collect();
        let rows_after: Vec<f64> = asked
            .iter()
            .zip(after)
            .map(|(query, after)| after.clone().unwrap_or(query.routed.route.base_rows as f64))
            .collect();
        (self.predicted_rows_before, self.predicted_rows_after) =
            (mean_rows(asked, &rows_before), mean_rows(asked, &rows_after));
        let mut start = 0;
        for of_shape in asked.chunk_by(|a, b| a.entry == b.entry) {
            let entry = &entries[of_shape[0].entry].1;
            let span = start..start + of_shape.len();
            let aggregates = of_shape.iter().map(|query| query.weight).sum::<f64>() / entry.weight();
            self.shapes.push(ShapeOutcome {
                sql: entry.sql().text,
                frequency: entry.frequency,
                rows_before: mean_rows(of_shape, &rows_before[span.clone()]) * aggregates,
                rows_after: mean_rows(of_shape, &rows_after[span.clone()]) * aggregates,
                reason: after[span.clone()].iter().find_map(|after| after.clone().err()),
            });
            start = span.end;
        }
        self.shapes.sort_by(|a, b| (b.frequency * b.rows_after).total_cmp(&(a.frequency * a.rows_after)));
    }
}
