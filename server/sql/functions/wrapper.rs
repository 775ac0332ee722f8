//! An aggregate with the names and types of another, whose accumulators it wraps or replaces.

use std::sync::Arc;

use base::lanes::checkpoint;
use datafusion::arrow::datatypes::{DataType, FieldRef, Schema};
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::expr::{AggregateFunctionParams, WindowFunctionParams};
use datafusion::logical_expr::function::{AccumulatorArgs, StateFieldsArgs};
use datafusion::logical_expr::utils::AggregateOrderSensitivity;
use datafusion::logical_expr::{
    Accumulator, AggregateUDF, AggregateUDFImpl, GroupsAccumulator, ReversedUDAF, Signature,
};
use datafusion::physical_expr::PhysicalExpr;

use super::{distinct, sliding};

#[derive(Debug, PartialEq, Eq, Hash)]
pub(super) enum Role {
    /// Gives the inner aggregate each distinct row once.
    Distinct,
    /// Lets the frame of a window slide. It holds the name that SQL has for the aggregate.
    Window(String),
    /// Passes a checkpoint before it makes the state of a group.
    Stoppable,
}

pub(super) fn wrapped(inner: Arc<AggregateUDF>, role: Role) -> Arc<AggregateUDF> {
    let name = match role {
        Role::Distinct => format!("distinct_{}", inner.name()),
        Role::Window(_) => format!("windowed_{}", inner.name()),
        Role::Stoppable => inner.name().to_owned(),
    };
    Arc::new(Wrapper { name, inner, role }.into())
}

pub(crate) fn stoppable(inner: Arc<AggregateUDF>) -> Arc<AggregateUDF> {
    wrapped(inner, Role::Stoppable)
}

pub(super) fn is_wrapped(function: &AggregateUDF) -> bool {
    function.inner().is::<Wrapper>()
}

#[derive(Debug, PartialEq, Eq, Hash)]
struct Wrapper {
    name: String,
    inner: Arc<AggregateUDF>,
    role: Role,
}

impl AggregateUDFImpl for Wrapper {
    fn name(&self) -> &str {
        &self.name
    }

    fn schema_name(&self, params: &AggregateFunctionParams) -> Result<String> {
        self.inner.schema_name(params)
    }

    fn window_function_schema_name(&self, params: &WindowFunctionParams) -> Result<String> {
        self.inner.window_function_schema_name(params)
    }

    fn signature(&self) -> &Signature {
        self.inner.signature()
    }

    fn coerce_types(&self, arguments: &[DataType]) -> Result<Vec<DataType>> {
        self.inner.coerce_types(arguments)
    }

    fn return_type(&self, arguments: &[DataType]) -> Result<DataType> {
        self.inner.return_type(arguments)
    }

    fn return_field(&self, arguments: &[FieldRef]) -> Result<FieldRef> {
        self.inner.return_field(arguments)
    }

    fn is_nullable(&self) -> bool {
        self.inner.is_nullable()
    }

    fn default_value(&self, data_type: &DataType) -> Result<ScalarValue> {
        self.inner.default_value(data_type)
    }

    // The optimizer may take DISTINCT off a call, and group by its argument instead.
    fn state_fields(&self, call: StateFieldsArgs) -> Result<Vec<FieldRef>> {
        match self.role {
            Role::Distinct if call.is_distinct => Ok(distinct::state_fields(&call)),
            _ => self.inner.state_fields(call),
        }
    }

    fn accumulator(&self, call: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        checkpoint();
        match self.role {
            Role::Distinct if call.is_distinct => Ok(distinct::accumulator(&self.inner, call)),
            _ => self.inner.accumulator(call),
        }
    }

    fn create_sliding_accumulator(&self, call: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        match &self.role {
            Role::Distinct | Role::Stoppable => self.accumulator(call),
            Role::Window(name) => sliding::accumulator(name, &self.inner, call),
        }
    }

    fn groups_accumulator_supported(&self, call: AccumulatorArgs) -> bool {
        self.role == Role::Stoppable && self.inner.groups_accumulator_supported(call)
    }

    fn create_groups_accumulator(&self, call: AccumulatorArgs) -> Result<Box<dyn GroupsAccumulator>> {
        self.inner.create_groups_accumulator(call)
    }

    fn order_sensitivity(&self) -> AggregateOrderSensitivity {
        AggregateOrderSensitivity::Insensitive
    }

    // DataFusion reads a window backwards to save a sort, which would turn `string_agg` and `array_agg` around.
    fn reverse_expr(&self) -> ReversedUDAF {
        match self.inner.reverse_udf() {
            ReversedUDAF::Identical => ReversedUDAF::Identical,
            _ => ReversedUDAF::NotSupported,
        }
    }
}

/// Makes empty accumulators for a call that has no ORDER BY.
#[derive(Debug)]
pub(super) struct Factory {
    function: Arc<AggregateUDF>,
    name: String,
    schema: Schema,
    arguments: Vec<Arc<dyn PhysicalExpr>>,
    pub fields: Vec<FieldRef>,
    result: FieldRef,
    ignore_nulls: bool,
    is_distinct: bool,
}

impl Factory {
    pub fn new(function: &Arc<AggregateUDF>, call: &AccumulatorArgs) -> Self {
        Self {
            function: function.clone(),
            name: call.name.to_owned(),
            schema: call.schema.clone(),
            arguments: call.exprs.to_vec(),
            fields: call.expr_fields.to_vec(),
            result: call.return_field.clone(),
            ignore_nulls: call.ignore_nulls,
            is_distinct: call.is_distinct,
        }
    }

    pub fn make(&self) -> Result<Box<dyn Accumulator>> {
        self.function.accumulator(AccumulatorArgs {
            return_field: self.result.clone(),
            schema: &self.schema,
            ignore_nulls: self.ignore_nulls,
            order_bys: &[],
            is_reversed: false,
            name: &self.name,
            is_distinct: self.is_distinct,
            exprs: &self.arguments,
            expr_fields: &self.fields,
        })
    }
}
