//! DataFusion's accumulators, for the functions that have none here.

use std::sync::Arc;

use base::error::Result;
use base::lanes::checkpoint;
use datafusion::arrow::array::{ArrayRef, BooleanArray, new_empty_array};
use datafusion::arrow::datatypes::DataType;
use datafusion::logical_expr::{self as logical, EmitTo, GroupsAccumulator};
use datafusion::physical_expr::GroupsAccumulatorAdapter;
use datafusion::physical_expr::aggregate::AggregateFunctionExpr;
use vector::Vector;

use super::accumulator::{Accumulator, Grouping};
use crate::expr::Compiled;

pub(super) fn accumulator(
    function: &Arc<AggregateFunctionExpr>,
    arguments: &[Compiled],
    is_grouped: bool,
    result: DataType,
) -> Result<Box<dyn Accumulator>> {
    let own = function.clone();
    // An empty state can take kilobytes, so one chunk of new groups may be too much.
    let for_one_group = move || {
        checkpoint();
        own.create_accumulator()
    };
    Ok(match (is_grouped, function.groups_accumulator_supported()) {
        (false, _) => Box::new(Single(for_one_group()?, result)),
        (true, true) => Box::new(Grouped(noting_empty_groups(function, arguments)?, result)),
        (true, false) => Box::new(Grouped(Box::new(GroupsAccumulatorAdapter::new(for_one_group)), result)),
    })
}

/// Until it has met a filter or a NULL, such an accumulator takes every group to have had a value. Here FILTER has
/// been applied before it, so it is shown a filter at once.
fn noting_empty_groups(function: &AggregateFunctionExpr, arguments: &[Compiled]) -> Result<Box<dyn GroupsAccumulator>> {
    let mut accumulator = function.create_groups_accumulator()?;
    let no_rows: Vec<ArrayRef> = arguments.iter().map(|argument| new_empty_array(argument.data_type())).collect();
    accumulator.update_batch(&no_rows, &[], Some(&BooleanArray::new_null(0)), 0)?;
    Ok(accumulator)
}

fn arrays(vectors: &[Vector]) -> Result<Vec<ArrayRef>> {
    vectors.iter().map(Vector::to_array).collect()
}

fn numbers(groups: Grouping) -> Vec<usize> {
    groups.numbers.unwrap_or_default().iter().map(|number| *number as usize).collect()
}

/// With the type of its result.
struct Single(Box<dyn logical::Accumulator>, DataType);

impl Accumulator for Single {
    fn update(&mut self, arguments: &[Vector], groups: Grouping) -> Result<()> {
        if groups.rows > 0 {
            self.0.update_batch(&arrays(arguments)?)?;
        }
        Ok(())
    }

    fn merge(&mut self, state: &[Vector], _: Grouping) -> Result<()> {
        Ok(self.0.merge_batch(&arrays(state)?)?)
    }

    fn state(mut self: Box<Self>, _: usize) -> Result<Vec<Vector>> {
        self.0.state()?.iter().map(|value| Ok(Vector::Plain(value.to_array()?))).collect()
    }

    fn finish(mut self: Box<Self>, _: usize) -> Result<Vector> {
        Vector::typed(self.0.evaluate()?.to_array()?, &self.1)
    }

    fn bytes(&self) -> usize {
        self.0.size()
    }
}

/// It learns of each group from an update or a merge, even one without rows.
struct Grouped(Box<dyn GroupsAccumulator>, DataType);

impl Accumulator for Grouped {
    fn update(&mut self, arguments: &[Vector], groups: Grouping) -> Result<()> {
        Ok(self.0.update_batch(&arrays(arguments)?, &numbers(groups), None, groups.count)?)
    }

    fn merge(&mut self, state: &[Vector], groups: Grouping) -> Result<()> {
        Ok(self.0.merge_batch(&arrays(state)?, &numbers(groups), groups.count)?)
    }

    fn state(mut self: Box<Self>, count: usize) -> Result<Vec<Vector>> {
        Ok(if count == 0 { Vec::new() } else { self.0.state(EmitTo::All)?.into_iter().map(Vector::Plain).collect() })
    }

    fn finish(mut self: Box<Self>, count: usize) -> Result<Vector> {
        if count == 0 { Ok(Vector::null(&self.1, 0)) } else { Vector::typed(self.0.evaluate(EmitTo::All)?, &self.1) }
    }

    fn bytes(&self) -> usize {
        self.0.size()
    }
}
