//! `count_if` and `product`, as in DuckDB: both are NULL for a group that has only NULLs.

use datafusion::arrow::array::{Array, ArrayRef, AsArray};
use datafusion::arrow::datatypes::{DataType, Float64Type, Int64Type};
use datafusion::common::types::{NativeType, logical_boolean, logical_float64};
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::function::AccumulatorArgs;
use datafusion::logical_expr::{Accumulator, AggregateUDF, Coercion, Signature, TypeSignatureClass, Volatility};

use super::aggregate::{Summary, aggregate};
use super::arguments::argument;

pub(super) fn aggregates() -> Vec<AggregateUDF> {
    vec![aggregate::<CountIf>("count_if", &["countif"]), aggregate::<Product>("product", &[])]
}

#[derive(Debug, Clone)]
struct CountIf(Option<i64>);

impl Summary for CountIf {
    fn signature() -> Signature {
        let condition = Coercion::new_exact(TypeSignatureClass::Native(logical_boolean()));
        Signature::coercible(vec![condition], Volatility::Immutable)
    }

    fn returns(_: &[DataType]) -> DataType {
        DataType::Int64
    }

    fn state_types(_: &[DataType]) -> Vec<DataType> {
        vec![DataType::Int64]
    }

    fn start(_: &AccumulatorArgs) -> Result<Self> {
        Ok(Self(None))
    }
}

impl Accumulator for CountIf {
    fn update_batch(&mut self, arguments: &[ArrayRef]) -> Result<()> {
        let conditions = argument(arguments, 0)?.as_boolean();
        if conditions.null_count() < conditions.len() {
            *self.0.get_or_insert(0) += conditions.true_count() as i64;
        }
        Ok(())
    }

    fn merge_batch(&mut self, partial: &[ArrayRef]) -> Result<()> {
        let counts = argument(partial, 0)?.as_primitive::<Int64Type>().iter().flatten();
        self.0 = self.0.into_iter().chain(counts).reduce(|total, count| total + count);
        Ok(())
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        Ok(vec![self.evaluate()?])
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        Ok(self.0.into())
    }

    fn size(&self) -> usize {
        size_of_val(self)
    }
}

#[derive(Debug, Clone)]
struct Product(Option<f64>);

impl Summary for Product {
    fn signature() -> Signature {
        let double = TypeSignatureClass::Native(logical_float64());
        let number = Coercion::new_implicit(double, vec![TypeSignatureClass::Numeric], NativeType::Float64);
        Signature::coercible(vec![number], Volatility::Immutable)
    }

    fn state_types(_: &[DataType]) -> Vec<DataType> {
        vec![DataType::Float64]
    }

    fn start(_: &AccumulatorArgs) -> Result<Self> {
        Ok(Self(None))
    }
}

impl Accumulator for Product {
    fn update_batch(&mut self, arguments: &[ArrayRef]) -> Result<()> {
        let factors = argument(arguments, 0)?.as_primitive::<Float64Type>().iter().flatten();
        self.0 = self.0.into_iter().chain(factors).reduce(|product, factor| product * factor);
        Ok(())
    }

    fn merge_batch(&mut self, partial: &[ArrayRef]) -> Result<()> {
        self.update_batch(partial)
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        Ok(vec![self.evaluate()?])
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        Ok(self.0.into())
    }

    fn size(&self) -> usize {
        size_of_val(self)
    }
}
