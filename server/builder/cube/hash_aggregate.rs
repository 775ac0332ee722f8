//! Hash aggregation on packed keys, with DataFusion's group table and accumulators.

use std::sync::Arc;

use base::error::Result;
use base::types::conformed;
use datafusion::arrow::array::{ArrayRef, RecordBatch};
use datafusion::arrow::datatypes::{Field, Schema, SchemaRef};
use datafusion::common::DFSchema;
use datafusion::logical_expr::{EmitTo, Expr, GroupsAccumulator};
use datafusion::physical_expr::aggregate::AggregateFunctionExpr;
use datafusion::physical_expr::{GroupsAccumulatorAdapter, PhysicalExpr};
use datafusion::physical_plan::aggregates::group_values::{GroupValues, new_group_values};
use datafusion::physical_plan::aggregates::order::GroupOrdering;
use sql::Engine;

/// So many rows at a time keep the arguments and the group numbers in the processor's cache.
const BATCH_ROWS: usize = 8_192;

pub(super) fn key_table(fields: impl IntoIterator<Item = Field>) -> Result<Box<dyn GroupValues>> {
    Ok(new_group_values(Arc::new(Schema::new(Vec::from_iter(fields))), &GroupOrdering::None)?)
}

/// Turns rows into groups. Both start with the same key words.
pub(super) struct HashAggregate {
    pub input: SchemaRef,
    pub output: SchemaRef,
    aggregates: Vec<Arc<AggregateFunctionExpr>>,
}

impl HashAggregate {
    pub fn new(input: SchemaRef, aggregates: Vec<Expr>, output: SchemaRef, engine: &Engine) -> Result<Self> {
        let schema = DFSchema::try_from(input.clone())?;
        let aggregates = aggregates.into_iter().map(|aggregate| engine.compile_aggregate(aggregate, &schema));
        Ok(Self { aggregates: aggregates.collect::<Result<_>>()?, input, output })
    }

    pub fn start(&self) -> Result<Groups> {
        let accumulator = |aggregate: &Arc<AggregateFunctionExpr>| {
            let arguments = aggregate.expressions();
            let aggregate = aggregate.clone();
            let states = match aggregate.groups_accumulator_supported() {
                true => aggregate.create_groups_accumulator()?,
                false => Box::new(GroupsAccumulatorAdapter::new(move || aggregate.create_accumulator())),
            };
            Ok(Accumulator { arguments, states })
        };
        let words = self.output.fields().len() - self.aggregates.len();
        Ok(Groups {
            keys: key_table(self.output.fields()[..words].iter().map(|field| Field::clone(field)))?,
            accumulators: self.aggregates.iter().map(accumulator).collect::<Result<_>>()?,
            output: self.output.clone(),
            numbers: Vec::new(),
            rows_taken: 0,
        })
    }
}

pub(super) struct Groups {
    keys: Box<dyn GroupValues>,
    accumulators: Vec<Accumulator>,
    output: SchemaRef,
    /// The group of each row of the last batch.
    numbers: Vec<usize>,
    pub rows_taken: usize,
}

struct Accumulator {
    arguments: Vec<Arc<dyn PhysicalExpr>>,
    states: Box<dyn GroupsAccumulator>,
}

impl Groups {
    pub fn take(&mut self, rows: &RecordBatch) -> Result<()> {
        let words = self.output.fields().len() - self.accumulators.len();
        for start in (0..rows.num_rows()).step_by(BATCH_ROWS) {
            let batch = rows.slice(start, BATCH_ROWS.min(rows.num_rows() - start));
            self.keys.intern(&batch.columns()[..words], &mut self.numbers)?;
            for Accumulator { arguments, states } in &mut self.accumulators {
                let arguments =
                    arguments.iter().map(|argument| argument.evaluate(&batch)?.into_array(batch.num_rows()));
                let arguments: Vec<ArrayRef> = arguments.collect::<Result<_, _>>()?;
                states.update_batch(&arguments, &self.numbers, None, self.keys.len())?;
            }
        }
        self.rows_taken += rows.num_rows();
        Ok(())
    }

    pub fn count(&self) -> usize {
        self.keys.len()
    }

    pub fn bytes(&self) -> usize {
        self.keys.size() + self.accumulators.iter().map(|accumulator| accumulator.states.size()).sum::<usize>()
    }

    pub fn finish(mut self) -> Result<RecordBatch> {
        if self.keys.is_empty() {
            return Ok(RecordBatch::new_empty(self.output));
        }
        let mut columns = self.keys.emit(EmitTo::All)?;
        for accumulator in &mut self.accumulators {
            columns.push(accumulator.states.evaluate(EmitTo::All)?);
        }
        conformed(&columns, &self.output, columns[0].len())
    }
}
