//! DISTINCT for the aggregates of numbers that ignore it, refuse it (apache/datafusion#13247), or fail with it
//! (apache/datafusion#24989). It applies to all the arguments together.

use std::collections::HashSet;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, BooleanArray, new_empty_array};
use datafusion::arrow::compute::{concat, filter};
use datafusion::arrow::datatypes::{DataType, Field, FieldRef};
use datafusion::arrow::row::{RowConverter, SortField};
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::function::{AccumulatorArgs, StateFieldsArgs};
use datafusion::logical_expr::{Accumulator, AggregateUDF};
use itertools::Itertools;

use super::everyday::{list_of, sort_keys};
use super::wrapper::Factory;

/// A list for each argument.
pub(super) fn state_fields(call: &StateFieldsArgs) -> Vec<FieldRef> {
    let lists = call.input_fields.iter().map(|field| DataType::new_list(field.data_type().clone(), true));
    lists.enumerate().map(|(index, list)| Arc::new(Field::new(format!("{}[{index}]", call.name), list, true))).collect()
}

pub(super) fn accumulator(inner: &Arc<AggregateUDF>, call: AccumulatorArgs) -> Box<dyn Accumulator> {
    let factory = Factory::new(inner, &AccumulatorArgs { is_distinct: false, ..call });
    let columns = factory.fields.iter().map(|field| vec![new_empty_array(field.data_type())]).collect();
    Box::new(DistinctRows { factory, seen: HashSet::new(), columns, bytes: 0 })
}

#[derive(Debug)]
struct DistinctRows {
    factory: Factory,
    seen: HashSet<Box<[u8]>>,
    /// The chunks of each argument.
    columns: Vec<Vec<ArrayRef>>,
    bytes: usize,
}

impl DistinctRows {
    fn rows(&mut self) -> Result<Vec<ArrayRef>> {
        let joined = |chunks: &mut Vec<ArrayRef>| {
            let column = concat(&chunks.iter().map(AsRef::as_ref).collect_vec())?;
            *chunks = vec![column.clone()];
            Ok(column)
        };
        self.columns.iter_mut().map(joined).collect()
    }
}

impl Accumulator for DistinctRows {
    fn update_batch(&mut self, arguments: &[ArrayRef]) -> Result<()> {
        let keys: Vec<_> = arguments.iter().take(self.columns.len()).map(sort_keys).try_collect()?;
        let converter = RowConverter::new(keys.iter().map(|key| SortField::new(key.data_type().clone())).collect())?;
        let mut is_new = Vec::new();
        for row in &converter.convert_columns(&keys)? {
            let is_first = !self.seen.contains(row.data()) && self.seen.insert(row.data().into());
            // Once as a key, and once in the columns.
            self.bytes += usize::from(is_first) * 2 * row.data().len();
            is_new.push(is_first);
        }
        let is_new = BooleanArray::from(is_new);
        if is_new.true_count() > 0 {
            for (chunks, argument) in self.columns.iter_mut().zip(arguments) {
                chunks.push(filter(argument, &is_new)?);
            }
        }
        Ok(())
    }

    fn merge_batch(&mut self, partial: &[ArrayRef]) -> Result<()> {
        for row in 0..partial.first().map_or(0, |lists| lists.len()) {
            self.update_batch(&partial.iter().map(|lists| lists.as_list::<i32>().value(row)).collect_vec())?;
        }
        Ok(())
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        Ok(self.rows()?.into_iter().map(list_of).collect())
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        let mut inner = self.factory.make()?;
        inner.update_batch(&self.rows()?)?;
        inner.evaluate()
    }

    fn size(&self) -> usize {
        size_of_val(self) + self.seen.capacity() * size_of::<Box<[u8]>>() + self.bytes
    }
}
