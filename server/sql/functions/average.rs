//! Averages of decimals are DOUBLE, as in DuckDB.
//!
//! DataFusion keeps four more decimals and drops the rest.

use datafusion::arrow::datatypes::{DataType, FieldRef};
use datafusion::common::Result;
use datafusion::functions_aggregate::average::Avg;
use datafusion::logical_expr::function::{AccumulatorArgs, StateFieldsArgs};
use datafusion::logical_expr::{Accumulator, AggregateUDFImpl, GroupsAccumulator, ReversedUDAF, Signature, Volatility};

use super::INTERVAL;

/// DataFusion's `avg`, with every number coerced to DOUBLE.
#[derive(Debug, PartialEq, Eq, Hash)]
pub struct DoubleAverage {
    inner: Avg,
    signature: Signature,
}

impl Default for DoubleAverage {
    fn default() -> Self {
        Self { inner: Avg::new(), signature: Signature::user_defined(Volatility::Immutable) }
    }
}

impl AggregateUDFImpl for DoubleAverage {
    fn name(&self) -> &str {
        self.inner.name()
    }

    fn aliases(&self) -> &[String] {
        self.inner.aliases()
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn coerce_types(&self, arguments: &[DataType]) -> Result<Vec<DataType>> {
        match arguments {
            [duration @ DataType::Duration(_)] => Ok(vec![duration.clone()]),
            [DataType::Interval(_)] => Ok(vec![INTERVAL]),
            [number] if number.is_numeric() || number.is_null() => Ok(vec![DataType::Float64]),
            _ => datafusion::common::plan_err!("avg takes one number or interval"),
        }
    }

    fn return_type(&self, arguments: &[DataType]) -> Result<DataType> {
        // The guards put a twin in its place for intervals.
        if arguments == [INTERVAL] { Ok(INTERVAL) } else { self.inner.return_type(arguments) }
    }

    fn state_fields(&self, args: StateFieldsArgs) -> Result<Vec<FieldRef>> {
        self.inner.state_fields(args)
    }

    fn accumulator(&self, args: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        self.inner.accumulator(args)
    }

    fn groups_accumulator_supported(&self, args: AccumulatorArgs) -> bool {
        self.inner.groups_accumulator_supported(args)
    }

    fn create_groups_accumulator(&self, args: AccumulatorArgs) -> Result<Box<dyn GroupsAccumulator>> {
        self.inner.create_groups_accumulator(args)
    }

    fn reverse_expr(&self) -> ReversedUDAF {
        ReversedUDAF::Identical
    }
}
