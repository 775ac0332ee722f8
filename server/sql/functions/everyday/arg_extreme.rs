//! `arg_max(value, key)` and `arg_min`: the value in the row with the greatest or the least key.
//!
//! As in DuckDB, a row in which either is NULL does not count, and any row may win a tie.

use std::cmp::Ordering;

use datafusion::arrow::array::ArrayRef;
use datafusion::arrow::buffer::NullBuffer;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, ScalarValue, not_impl_err, plan_err};
use datafusion::logical_expr::function::AccumulatorArgs;
use datafusion::logical_expr::{Accumulator, AggregateUDF};

use super::aggregate::{Summary, aggregate};
use super::arguments::argument;
use super::order::{comparator, kept_type, ordered_type};

pub(super) fn aggregates() -> Vec<AggregateUDF> {
    vec![
        aggregate::<ArgExtreme<true>>("arg_max", &["argmax", "max_by"]),
        aggregate::<ArgExtreme<false>>("arg_min", &["argmin", "min_by"]),
    ]
}

#[derive(Debug, Clone)]
struct ArgExtreme<const GREATEST: bool> {
    value: ScalarValue,
    key: ScalarValue,
}

impl<const GREATEST: bool> Summary for ArgExtreme<GREATEST> {
    const COUNTS_REPEATS: bool = false;

    fn coerce(name: &str, arguments: &[DataType]) -> Result<Vec<DataType>> {
        match arguments {
            [value, key] => Ok(vec![kept_type(value), ordered_type(name, key)?]),
            _ => plan_err!("{name} needs a value, and a key to choose it by"),
        }
    }

    fn state_types(arguments: &[DataType]) -> Vec<DataType> {
        arguments.to_vec()
    }

    fn start(call: &AccumulatorArgs) -> Result<Self> {
        match (call.expr_fields, call.order_bys) {
            ([value, key], []) => Ok(Self { value: value.data_type().try_into()?, key: key.data_type().try_into()? }),
            _ => not_impl_err!("ORDER BY in arg_max or arg_min"),
        }
    }
}

impl<const GREATEST: bool> Accumulator for ArgExtreme<GREATEST> {
    fn update_batch(&mut self, arguments: &[ArrayRef]) -> Result<()> {
        let values = argument(arguments, 0)?;
        let keys = argument(arguments, 1)?;
        let better = if GREATEST { Ordering::Greater } else { Ordering::Less };
        let nulls = NullBuffer::union(values.logical_nulls().as_ref(), keys.logical_nulls().as_ref());
        let compare = comparator(keys, keys)?;
        let counted = (0..keys.len()).filter(|row| nulls.as_ref().is_none_or(|nulls| nulls.is_valid(*row)));
        if let Some(best) = counted.reduce(|best, row| if compare(row, best) == better { row } else { best })
            && (self.key.is_null() || comparator(&keys.slice(best, 1), &self.key.to_array()?)?(0, 0) == better)
        {
            // A nested value would otherwise hold on to its whole batch.
            self.value = ScalarValue::try_from_array(values, best)?.compacted();
            self.key = ScalarValue::try_from_array(keys, best)?.compacted();
        }
        Ok(())
    }

    fn merge_batch(&mut self, partial: &[ArrayRef]) -> Result<()> {
        self.update_batch(partial)
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        Ok(vec![self.value.clone(), self.key.clone()])
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        Ok(self.value.clone())
    }

    fn size(&self) -> usize {
        self.value.size() + self.key.size()
    }
}
