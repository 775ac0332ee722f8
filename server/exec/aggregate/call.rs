//! One call of an aggregate function, and which accumulator computes it.

use std::sync::Arc;

use base::error::Result;
use datafusion::arrow::datatypes::DataType;
use datafusion::logical_expr::physical_planning_context::PhysicalPlanningContext;
use datafusion::logical_expr::{AggregateUDF, Expr, ExprSchemable};
use datafusion::physical_expr::aggregate::{AggregateFunctionExpr, LoweredAggregateBuilder};
use itertools::Itertools;
use optimizer::{ColumnId, columns_of};
use vector::{Vector, is_integer_like, may_be_wide};

use super::accumulator::{Accumulator, Count, Extreme};
use super::foreign;
use super::sums::{ExactSum, FloatSum};
use crate::chunk::Chunk;
use crate::expr::Compiled;
use crate::stage::{Stage, places};

pub(crate) struct Call {
    pub function: Function,
    pub arguments: Vec<Compiled>,
    /// The place of the column that says which rows count.
    pub filter: Option<usize>,
    /// The place and the type of its argument, if the operator is to give it each value once.
    pub distinct: Option<(usize, DataType)>,
    pub result: DataType,
}

pub(crate) enum Function {
    Count,
    /// Of integers or decimals.
    Sum,
    DecimalMean,
    FloatSum,
    FloatMean,
    Min,
    Max,
    /// Any other, by DataFusion's accumulator.
    Foreign(Arc<AggregateFunctionExpr>),
}

impl Function {
    /// `None` if it has no accumulator here. The analyzer has put exact twins in the place of some functions.
    pub fn of(function: &AggregateUDF, arguments: &[DataType]) -> Option<Self> {
        let [argument] = arguments else { return None };
        let is_exact = matches!(argument, DataType::Int64 | DataType::UInt64 | DataType::Decimal128(..));
        let is_narrow = is_integer_like(argument) && !may_be_wide(argument);
        Some(match function.name().trim_start_matches("windowed_") {
            "count" => Self::Count,
            name if is_exact && name.starts_with("exact_sum_") => Self::Sum,
            "decimal_mean" => Self::DecimalMean,
            "sum" if *argument == DataType::Float64 => Self::FloatSum,
            "avg" if *argument == DataType::Float64 => Self::FloatMean,
            "min" if is_narrow => Self::Min,
            "max" if is_narrow => Self::Max,
            _ => return None,
        })
    }
}

impl Call {
    /// `None` if the call needs its rows in some order.
    pub fn of_aggregate(stage: &Stage, column: ColumnId, call: &Expr) -> Result<Option<Self>> {
        let Expr::AggregateFunction(own) = call else { return Ok(None) };
        let params = &own.params;
        let layout = stage.input_columns(0);
        let columns = &stage.run.plan.columns;
        let filter = params.filter.as_deref().map(ColumnId::of);
        if !params.order_by.is_empty() || filter == Some(None) {
            return Ok(None);
        }
        let types: Vec<DataType> = params.args.iter().map(|argument| argument.get_type(columns)).try_collect()?;
        let mut function = Function::of(&own.func, &types);
        let mut distinct = None;
        if params.distinct && !matches!(function, None | Some(Function::Min | Function::Max)) {
            match ColumnId::of(&params.args[0]) {
                Some(read) => distinct = Some((places([read], layout)?[0], types[0].clone())),
                None => function = None,
            }
        }
        let function = match function {
            Some(function) => function,
            None => {
                let schema = columns.schema(&columns_of(call))?;
                let settings = stage.run.context.session.execution_props();
                let context = PhysicalPlanningContext::default();
                Function::Foreign(
                    LoweredAggregateBuilder::new(call, &schema, schema.as_arrow(), settings, &context)
                        .build()?
                        .aggregate,
                )
            }
        };
        Ok(Some(Self {
            function,
            arguments: params.args.iter().map(|argument| stage.compiler(layout).compile(argument)).try_collect()?,
            filter: places(filter.flatten(), layout)?.pop(),
            distinct,
            result: columns.data_type(column).clone(),
        }))
    }

    pub fn arguments(&self, chunk: &Chunk) -> Result<Vec<Vector>> {
        self.arguments.iter().map(|argument| argument.values(chunk)).collect()
    }

    pub fn accumulator(&self, is_grouped: bool) -> Result<Box<dyn Accumulator>> {
        let result = self.result.clone();
        let argument = self.arguments.first().map(Compiled::data_type);
        Ok(match (&self.function, argument) {
            (Function::Foreign(function), _) => foreign::accumulator(function, &self.arguments, is_grouped, result)?,
            (Function::Count, _) => Box::new(Count::default()),
            (Function::DecimalMean, Some(DataType::Decimal128(_, scale))) => Box::new(ExactSum::mean(*scale)),
            (Function::Sum | Function::DecimalMean, _) => Box::new(ExactSum::total(result)),
            (Function::FloatSum, _) => Box::new(FloatSum::new(false)),
            (Function::FloatMean, _) => Box::new(FloatSum::new(true)),
            (Function::Min, _) => Box::new(Extreme::new(false, result)),
            (Function::Max, _) => Box::new(Extreme::new(true, result)),
        })
    }
}
