//! Averages and quotients of decimals are DOUBLE, as in DuckDB.
//!
//! DataFusion keeps four more decimals and drops the rest, which makes 1.00 / 3000000 zero.

use datafusion::arrow::datatypes::{DataType, FieldRef};
use datafusion::common::{DFSchema, Result};
use datafusion::functions_aggregate::average::Avg;
use datafusion::logical_expr::function::{AccumulatorArgs, StateFieldsArgs};
use datafusion::logical_expr::planner::{ExprPlanner, PlannerResult, RawBinaryExpr};
use datafusion::logical_expr::{
    Accumulator, AggregateUDFImpl, ExprSchemable, GroupsAccumulator, ReversedUDAF, Signature, Volatility, cast,
};
use datafusion::sql::sqlparser::ast::BinaryOperator;

#[derive(Debug)]
pub struct DoubleDivision;

impl ExprPlanner for DoubleDivision {
    fn plan_binary_op(&self, raw: RawBinaryExpr, schema: &DFSchema) -> Result<PlannerResult<RawBinaryExpr>> {
        let types = || Some([raw.left.get_type(schema).ok()?, raw.right.get_type(schema).ok()?]);
        let has_decimal =
            |types: [DataType; 2]| types.iter().all(DataType::is_numeric) && types.iter().any(DataType::is_decimal);
        if raw.op == BinaryOperator::Divide && types().is_some_and(has_decimal) {
            return Ok(PlannerResult::Planned(cast(raw.left, DataType::Float64) / cast(raw.right, DataType::Float64)));
        }
        Ok(PlannerResult::Original(raw))
    }
}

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
            [number] if number.is_numeric() || number.is_null() => Ok(vec![DataType::Float64]),
            _ => datafusion::common::plan_err!("avg takes one number or interval"),
        }
    }

    fn return_type(&self, arguments: &[DataType]) -> Result<DataType> {
        self.inner.return_type(arguments)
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
