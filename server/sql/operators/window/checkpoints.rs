//! Passes a checkpoint at each row's frame. Over wide frames, the rows of one batch can take hours.

use std::any::Any;
use std::ops::Range;
use std::sync::Arc;

use base::lanes::checkpoint;
use datafusion::arrow::array::{ArrayRef, AsArray};
use datafusion::arrow::compute::filter;
use datafusion::arrow::datatypes::{DataType, FieldRef};
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Result, ScalarValue, internal_err};
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::function::AccumulatorArgs;
use datafusion::logical_expr::window_state::WindowAggState;
use datafusion::logical_expr::{
    Accumulator, AggregateUDF, AggregateUDFImpl, Expr, LimitEffect, LogicalPlan, PartitionEvaluator, ReversedUDAF,
    Signature, Volatility, WindowFunctionDefinition,
};
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_expr::window::{StandardWindowExpr, StandardWindowFunctionExpr};
use datafusion::physical_plan::WindowExpr;

use super::Calls;

/// Wraps the aggregates of an optimized plan's windows. A FILTER becomes the last argument, because nothing
/// outside DataFusion can read it from a physical call.
pub fn with_checkpoints(plan: LogicalPlan) -> Result<LogicalPlan> {
    let wrap = |part: Expr| {
        let Expr::WindowFunction(mut call) = part else { return Ok(Transformed::no(part)) };
        if let WindowFunctionDefinition::AggregateUDF(inner) = &call.fun {
            let inner = inner.clone();
            let filter = call.params.filter.take();
            let signature = Signature::variadic_any(Volatility::Immutable);
            call.fun =
                Arc::new(AggregateUDF::from(CheckedAggregate { inner, has_filter: filter.is_some(), signature }))
                    .into();
            call.params.args.extend(filter.map(|filter| *filter));
        }
        Ok(Transformed::yes(Expr::WindowFunction(call)))
    };
    let in_window = |node: LogicalPlan| {
        if !matches!(node, LogicalPlan::Window(_)) {
            return Ok(Transformed::no(node));
        }
        let names = NamePreserver::new(&node);
        node.map_expressions(|call| {
            let name = names.save(&call);
            Ok(call.transform_up(wrap)?.update_data(|call| name.restore(call)))
        })
    };
    Ok(plan.transform_up_with_subqueries(in_window)?.data)
}

#[derive(Debug, PartialEq, Eq, Hash)]
struct CheckedAggregate {
    inner: Arc<AggregateUDF>,
    has_filter: bool,
    signature: Signature,
}

impl CheckedAggregate {
    fn own<'a, T>(&self, arguments: &'a [T]) -> &'a [T] {
        &arguments[..arguments.len() - usize::from(self.has_filter)]
    }

    fn wrap(
        &self,
        call: AccumulatorArgs,
        make: impl Fn(&AggregateUDF, AccumulatorArgs) -> Result<Box<dyn Accumulator>>,
    ) -> Result<Box<dyn Accumulator>> {
        let call = AccumulatorArgs { exprs: self.own(call.exprs), expr_fields: self.own(call.expr_fields), ..call };
        Ok(Box::new(CheckedAccumulator { inner: make(&self.inner, call)?, has_filter: self.has_filter }))
    }
}

impl AggregateUDFImpl for CheckedAggregate {
    fn name(&self) -> &str {
        self.inner.name()
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, arguments: &[DataType]) -> Result<DataType> {
        self.inner.return_type(self.own(arguments))
    }

    fn return_field(&self, arguments: &[FieldRef]) -> Result<FieldRef> {
        self.inner.return_field(self.own(arguments))
    }

    fn is_nullable(&self) -> bool {
        self.inner.is_nullable()
    }

    fn default_value(&self, data_type: &DataType) -> Result<ScalarValue> {
        self.inner.default_value(data_type)
    }

    fn accumulator(&self, call: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        self.wrap(call, |inner, call| inner.accumulator(call))
    }

    fn create_sliding_accumulator(&self, call: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        self.wrap(call, |inner, call| inner.create_sliding_accumulator(call))
    }

    fn reverse_expr(&self) -> ReversedUDAF {
        match self.inner.reverse_udf() {
            ReversedUDAF::Identical => ReversedUDAF::Identical,
            _ => ReversedUDAF::NotSupported,
        }
    }
}

#[derive(Debug)]
struct CheckedAccumulator {
    inner: Box<dyn Accumulator>,
    has_filter: bool,
}

fn kept(arguments: &[ArrayRef]) -> Result<Vec<ArrayRef>> {
    let Some((condition, values)) = arguments.split_last() else { return Ok(Vec::new()) };
    let condition = datafusion::arrow::compute::cast(condition, &DataType::Boolean)?;
    values.iter().map(|column| Ok(filter(column, condition.as_boolean())?)).collect()
}

impl Accumulator for CheckedAccumulator {
    fn update_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        if self.has_filter { self.inner.update_batch(&kept(values)?) } else { self.inner.update_batch(values) }
    }

    fn retract_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        if self.has_filter { self.inner.retract_batch(&kept(values)?) } else { self.inner.retract_batch(values) }
    }

    fn supports_retract_batch(&self) -> bool {
        self.inner.supports_retract_batch()
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        checkpoint();
        self.inner.evaluate()
    }

    fn size(&self) -> usize {
        self.inner.size()
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        self.inner.state()
    }

    fn merge_batch(&mut self, _: &[ArrayRef]) -> Result<()> {
        internal_err!("a window merges no states")
    }
}

/// Wraps the calls that are no aggregates but search their frame, such as `last_value(x IGNORE NULLS)`.
pub(super) fn in_frames(calls: &[Arc<dyn WindowExpr>]) -> Result<Calls> {
    let wrap = |call: &Arc<dyn WindowExpr>| -> Result<Arc<dyn WindowExpr>> {
        match call.as_any().downcast_ref().map(StandardWindowExpr::get_standard_func_expr) {
            Some(function) if function.create_evaluator()?.uses_window_frame() => {
                let function = Arc::new(CheckedFunction(function.clone()));
                let frame = call.get_window_frame().clone();
                Ok(Arc::new(StandardWindowExpr::new(function, call.partition_by(), call.order_by(), frame)))
            }
            _ => Ok(call.clone()),
        }
    };
    calls.iter().map(wrap).collect()
}

#[derive(Debug)]
struct CheckedFunction(Arc<dyn StandardWindowFunctionExpr>);

impl StandardWindowFunctionExpr for CheckedFunction {
    fn as_any(&self) -> &dyn Any {
        self
    }

    fn name(&self) -> &str {
        self.0.name()
    }

    fn field(&self) -> Result<FieldRef> {
        self.0.field()
    }

    fn expressions(&self) -> Vec<Arc<dyn PhysicalExpr>> {
        self.0.expressions()
    }

    fn create_evaluator(&self) -> Result<Box<dyn PartitionEvaluator>> {
        Ok(Box::new(CheckedEvaluator(self.0.create_evaluator()?)))
    }

    fn limit_effect(&self) -> LimitEffect {
        self.0.limit_effect()
    }
}

#[derive(Debug)]
struct CheckedEvaluator(Box<dyn PartitionEvaluator>);

impl PartitionEvaluator for CheckedEvaluator {
    fn evaluate(&mut self, values: &[ArrayRef], frame: &Range<usize>) -> Result<ScalarValue> {
        checkpoint();
        self.0.evaluate(values, frame)
    }

    fn memoize(&mut self, state: &mut WindowAggState) -> Result<()> {
        self.0.memoize(state)
    }

    fn supports_bounded_execution(&self) -> bool {
        self.0.supports_bounded_execution()
    }

    fn uses_window_frame(&self) -> bool {
        true
    }
}
