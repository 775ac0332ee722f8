//! The average of decimals, from their exact sum. Added as doubles, 8.12 and 0.10 would average 4.109999999999999.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, Decimal128Array, Float64Array};
use datafusion::arrow::datatypes::{DataType, Decimal128Type, Float64Type};
use datafusion::common::Result;
use datafusion::logical_expr::{AggregateUDF, Expr, cast, lit};

use super::fold::{Fold, GroupedRows, internal};

/// Ten thousand million values of this many digits still sum within 128 bits.
const MOST_DIGITS: u8 = 28;
const TOTAL: DataType = DataType::Decimal128(38, 0);

/// How many of a decimal's units make one. `None` for a type that is averaged as doubles.
pub fn units_in_one(data_type: &DataType) -> Option<i64> {
    match data_type {
        DataType::Decimal128(..=MOST_DIGITS, scale) => 10i64.checked_pow((*scale).try_into().ok()?),
        _ => None,
    }
}

pub fn decimal_mean() -> Arc<AggregateUDF> {
    internal("decimal_mean", DataType::Float64, Mean).into()
}

/// The same average from a sum and a count, with its one rounding.
pub fn mean_of_parts(total: Expr, count: Expr, argument: &DataType) -> Expr {
    let double = |value| cast(value, DataType::Float64);
    match units_in_one(argument) {
        Some(units) => double(total * lit(units)) / (double(count) * lit(units as f64)),
        None => double(total) / double(count),
    }
}

#[derive(Debug, Clone)]
struct Mean;

impl Fold for Mean {
    /// The sum in units, and what it is to be divided by.
    type State = (i128, f64);

    fn state_types(&self) -> Vec<DataType> {
        vec![TOTAL, DataType::Float64]
    }

    fn update(&self, states: &mut [Self::State], arguments: &[ArrayRef], rows: GroupedRows) -> Result<()> {
        let decimals = arguments[0].as_primitive::<Decimal128Type>();
        let values = decimals.values();
        let weight = 10f64.powi(decimals.scale().into());
        rows.each(|row, group| states[group] = (states[group].0.saturating_add(values[row]), states[group].1 + weight));
        Ok(())
    }

    fn merge(&self, states: &mut [Self::State], partial: &[ArrayRef], rows: GroupedRows) -> Result<()> {
        let sums = partial[0].as_primitive::<Decimal128Type>();
        let weights = partial[1].as_primitive::<Float64Type>();
        rows.each(|row, group| {
            states[group] = (states[group].0.saturating_add(sums.value(row)), states[group].1 + weights.value(row))
        });
        Ok(())
    }

    fn save(&self, states: &[Self::State]) -> Result<Vec<ArrayRef>> {
        let sums = Decimal128Array::from_iter_values(states.iter().map(|state| state.0)).with_data_type(TOTAL);
        Ok(vec![Arc::new(sums), Arc::new(Float64Array::from_iter_values(states.iter().map(|state| state.1)))])
    }

    fn finish(&self, states: &[Self::State], _: &DataType) -> Result<ArrayRef> {
        let mean = |&(sum, weight): &Self::State| (weight > 0.0).then(|| sum as f64 / weight);
        Ok(Arc::new(states.iter().map(mean).collect::<Float64Array>()))
    }
}
