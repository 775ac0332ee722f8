//! Finds the runs of equal keys in sorted rows that come batch by batch.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, RecordBatch, make_comparator};
use datafusion::arrow::compute::{SortOptions, partition};
use datafusion::common::Result;
use datafusion::physical_expr::PhysicalExpr;

pub(super) struct Runs {
    keys: Vec<Arc<dyn PhysicalExpr>>,
    /// The keys of the last row so far.
    last: Option<Vec<ArrayRef>>,
}

pub(super) fn evaluated(exprs: &[Arc<dyn PhysicalExpr>], rows: &RecordBatch) -> Result<Vec<ArrayRef>> {
    exprs.iter().map(|expr| expr.evaluate(rows)?.into_array(rows.num_rows())).collect()
}

impl Runs {
    /// Without keys, all rows are one run.
    pub fn new(keys: Vec<Arc<dyn PhysicalExpr>>) -> Self {
        Self { keys, last: None }
    }

    /// The rows of the next batch at which a run starts.
    pub fn starts_in(&mut self, rows: &RecordBatch) -> Result<Vec<usize>> {
        let Some(last_row) = rows.num_rows().checked_sub(1) else { return Ok(Vec::new()) };
        let keys = evaluated(&self.keys, rows)?;
        let mut continues = self.last.is_some();
        for (before, key) in self.last.iter().flatten().zip(&keys) {
            continues &= make_comparator(before, key, SortOptions::default())?(0, 0).is_eq();
        }
        self.last = Some(keys.iter().map(|key| key.slice(last_row, 1)).collect());
        let starts = match keys.is_empty() {
            true => vec![0],
            false => partition(&keys)?.ranges().into_iter().map(|run| run.start).collect(),
        };
        Ok(starts[usize::from(continues)..].to_vec())
    }
}
