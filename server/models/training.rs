//! What a tree and rules have in common: the rows that they learn from, and how they are reported.

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use base::error::{Kind, Result};
use datafusion::arrow::array::{AsArray, RecordBatch};
use datafusion::arrow::compute::{filter_record_batch, is_not_null};
use datafusion::arrow::datatypes::Int64Type;
use datafusion::execution::SendableRecordBatchStream;
use futures::TryStreamExt;
use itertools::Itertools;
use mining::{Accuracy, Block, Examples, MOST_CLASSES, Source};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use sql::{MAX_SQL_BYTES, on_each_stream};
use utoipa::ToSchema;

use crate::columns::{Column, MOST_CATEGORIES};
use crate::spool::Spool;
use crate::supervisor::{Supervisor, mining_error};

/// With its columns, a block of this many rows stays in the processor's cache.
const BLOCK_ROWS: usize = 8_192;

pub struct Training {
    /// The features that were read, and then the target.
    columns: Vec<Column>,
    spool: Spool,
    rows_without_target: AtomicU64,
    pub view: Option<String>,
    pub warnings: Vec<String>,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct Classifier {
    /// One expression over the source's columns, for Tessera, DuckDB or PostgreSQL.
    pub predict_sql: String,
    /// The share of the held-out rows that were predicted right. Null for a source of one row.
    #[schema(required)]
    pub accuracy: Option<f64>,
    /// The accuracy of always answering the commonest class. Null also for a model from before it was measured.
    #[serde(default)]
    #[schema(required)]
    pub baseline: Option<f64>,
    pub held_out_rows: u64,
    pub rows: u64,
    pub target: String,
    pub features: Vec<String>,
    /// The target's values.
    pub classes: Vec<Value>,
    /// The view that the counts came from, or null if the source's rows were read.
    #[schema(required)]
    pub view: Option<String>,
    pub warnings: Vec<String>,
}

impl Training {
    /// The streams have the columns, and perhaps one more that says how many rows each stands for.
    pub async fn read(columns: Vec<Column>, streams: Vec<SendableRecordBatchStream>, scratch: &Path) -> Result<Self> {
        let spool = Spool::new(scratch)?;
        let rows_without_target = AtomicU64::new(0);
        let training = Arc::new(Self { columns, spool, rows_without_target, view: None, warnings: Vec::new() });
        let take_all = |mut stream: SendableRecordBatchStream| {
            let training = training.clone();
            async move {
                while let Some(batch) = stream.try_next().await? {
                    let mut starts = (0..batch.num_rows()).step_by(BLOCK_ROWS);
                    starts.try_for_each(|start| {
                        training.take(&batch.slice(start, BLOCK_ROWS.min(batch.num_rows() - start)))
                    })?;
                    tokio::task::yield_now().await;
                }
                Ok(())
            }
        };
        on_each_stream(streams, take_all).await?;
        Arc::into_inner(training).ok_or_else(|| Kind::Internal.error("the source is still being read"))
    }

    fn take(&self, all: &RecordBatch) -> Result<()> {
        let weights = |batch: &RecordBatch| match batch.columns().get(self.columns.len()) {
            Some(counts) => counts.as_primitive::<Int64Type>().values().iter().map(|count| *count as u64).collect(),
            None => vec![1; batch.num_rows()],
        };
        let batch = filter_record_batch(all, &is_not_null(all.column(self.columns.len() - 1))?)?;
        let columns = self.columns.iter().zip(batch.columns()).map(|(column, array)| column.keys(array));
        let block = Block { columns: columns.try_collect()?, weights: weights(&batch) };
        let left_out = weights(all).iter().sum::<u64>() - block.weights.iter().sum::<u64>();
        self.rows_without_target.fetch_add(left_out, Ordering::Relaxed);
        Ok(if batch.num_rows() > 0 { self.spool.append(&block) } else { Ok(()) }?)
    }

    /// Leaves out the features that are names rather than categories, unless they were asked for.
    pub fn settle_features(&mut self, were_named: bool) -> Result<()> {
        let target = self.columns.len() - 1;
        let features = &self.columns[..self.columns.len() - 1];
        for column in features.iter().filter(|column| column.has_too_many_categories()) {
            let why = format!("column \"{}\" has more than {MOST_CATEGORIES} different texts", column.name);
            if were_named {
                return Err(Kind::InvalidRequest.error(why).hint("Leave it out of the features, or group its values."));
            }
            self.warnings.push(format!("{why}, and was left out"));
        }
        self.spool.read_columns =
            features.iter().positions(|column| !column.has_too_many_categories()).chain([target]).collect();
        let left_out = *self.rows_without_target.get_mut();
        self.warnings.extend((left_out > 0).then(|| format!("{left_out} rows have a NULL target, and were left out")));
        Ok(())
    }

    pub(crate) fn feature(&self, number: usize) -> &Column {
        &self.columns[self.spool.read_columns[number]]
    }

    pub(crate) fn target(&self) -> &Column {
        &self.columns[self.columns.len() - 1]
    }

    pub(crate) fn features(&self) -> impl Iterator<Item = &Column> {
        (0..self.spool.read_columns.len() - 1).map(|number| self.feature(number))
    }

    pub(crate) fn blocks(&self) -> impl Iterator<Item = std::io::Result<Block>> {
        (0..self.spool.blocks()).map(|block| self.spool.read(block))
    }

    /// Whether the target is a number with more values than a classifier takes.
    pub fn has_amounts_as_target(&self) -> Result<bool> {
        let mut values = foldhash::HashSet::default();
        for block in self.blocks().take_while(|_| self.target().is_number()) {
            values.extend(block?.columns.pop().into_iter().flatten());
            if values.len() > MOST_CLASSES {
                return Ok(true);
            }
        }
        Ok(false)
    }

    pub(crate) fn examples(&self, supervisor: &Supervisor) -> Result<Examples<'_>> {
        let examples = Examples::new(&self.spool, self.features().map(|feature| feature.scale).collect(), supervisor)
            .map_err(mining_error)?;
        if examples.rows == 0 {
            return Err(Kind::InvalidRequest.error("the source has no row with a target"));
        }
        Ok(examples)
    }

    pub(crate) fn report(&self, examples: &Examples, predict_sql: String, accuracy: Accuracy) -> Result<Classifier> {
        let too_long =
            (predict_sql.len() > MAX_SQL_BYTES).then(|| "predict_sql is longer than a statement may be".to_owned());
        let share = |right: u64| (accuracy.held_out > 0).then(|| right as f64 / accuracy.held_out as f64);
        Ok(Classifier {
            predict_sql,
            accuracy: share(accuracy.right),
            baseline: share(accuracy.right_by_default),
            held_out_rows: accuracy.held_out,
            rows: examples.rows,
            target: self.target().name.clone(),
            features: self.features().map(|feature| feature.name.clone()).collect(),
            classes: examples.classes.iter().map(|class| self.target().json(*class)).try_collect()?,
            view: self.view.clone(),
            warnings: self.warnings.iter().cloned().chain(too_long).collect(),
        })
    }
}
