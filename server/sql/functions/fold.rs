//! Turns a per-group state and four small functions into a DataFusion aggregate.

use std::fmt::Debug;
use std::hash::{Hash, Hasher};
use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, BooleanArray};
use datafusion::arrow::buffer::{BooleanBuffer, NullBuffer};
use datafusion::arrow::datatypes::{DataType, Field, FieldRef};
use datafusion::common::{Result, ScalarValue, not_impl_err};
use datafusion::logical_expr::expr::{AggregateFunctionParams, WindowFunctionParams};
use datafusion::logical_expr::function::{AccumulatorArgs, StateFieldsArgs};
use datafusion::logical_expr::utils::AggregateOrderSensitivity;
use datafusion::logical_expr::{
    Accumulator, AggregateUDF, AggregateUDFImpl, EmitTo, GroupsAccumulator, ReversedUDAF, Signature, Volatility,
    udaf_default_schema_name, udaf_default_window_function_schema_name,
};

pub(super) trait Fold: Debug + Clone + Send + Sync + 'static {
    type State: Debug + Clone + Default + Send + Sync;

    /// The columns in which a partial state travels.
    fn state_types(&self) -> Vec<DataType>;

    fn update(&self, states: &mut [Self::State], arguments: &[ArrayRef], rows: GroupedRows) -> Result<()>;

    fn merge(&self, states: &mut [Self::State], partial: &[ArrayRef], rows: GroupedRows) -> Result<()>;

    fn save(&self, states: &[Self::State]) -> Result<Vec<ArrayRef>>;

    fn finish(&self, states: &[Self::State], result: &DataType) -> Result<ArrayRef>;

    /// Undoes `update`, for a sliding window.
    fn retract(&self, _state: &mut Self::State, _arguments: &[ArrayRef], _rows: GroupedRows) -> Result<()> {
        not_impl_err!("this aggregate cannot slide")
    }

    const RETRACTS: bool = false;

    /// What the states hold on the heap, roughly.
    fn heap_bytes(&self, _states: &[Self::State]) -> usize {
        0
    }
}

/// The rows that count: those that pass the filter and whose first column is not NULL.
pub(super) struct GroupedRows<'a> {
    groups: &'a [usize],
    counted: Option<BooleanBuffer>,
}

impl<'a> GroupedRows<'a> {
    fn new(groups: &'a [usize], columns: &[ArrayRef], filter: Option<&BooleanArray>) -> Self {
        let present = columns.first().and_then(|column| column.logical_nulls());
        let present = NullBuffer::union(present.as_ref(), filter.and_then(Array::nulls)).map(NullBuffer::into_inner);
        let counted = match (present, filter.map(BooleanArray::values)) {
            (Some(present), Some(passing)) => Some(&present & passing),
            (present, passing) => present.or_else(|| passing.cloned()),
        };
        Self { groups, counted }
    }

    /// Calls `visit` with each row's number and group.
    pub fn each(&self, mut visit: impl FnMut(usize, usize)) {
        match &self.counted {
            None => self.groups.iter().enumerate().for_each(|(row, &group)| visit(row, group)),
            Some(counted) => counted.set_indices().for_each(|row| visit(row, self.groups[row])),
        }
    }
}

/// An aggregate that stands in for `original`. Its results have the original's names, and it has a
/// name of its own, so that no rewrite which knows the original by name is applied to it.
pub(super) struct Twin<'a> {
    pub original: &'a AggregateUDF,
    pub name: String,
}

impl Twin<'_> {
    pub fn by(self, fold: impl Fold) -> Arc<AggregateUDF> {
        let signature = self.original.signature().clone();
        let returns = Returns::Like(self.original.clone());
        Arc::new(Function { name: self.name, signature, returns, fold }.into())
    }
}

/// An aggregate for the server's own plans. It takes its arguments as they come.
pub(super) fn internal(name: &str, returns: DataType, fold: impl Fold) -> AggregateUDF {
    let signature = Signature::variadic_any(Volatility::Immutable);
    Function { name: name.to_owned(), signature, returns: Returns::Fixed(returns), fold }.into()
}

#[derive(Debug)]
enum Returns {
    Fixed(DataType),
    Like(AggregateUDF),
}

#[derive(Debug)]
struct Function<F> {
    name: String,
    signature: Signature,
    returns: Returns,
    fold: F,
}

// DataFusion compares the types of two functions first, so the name settles the rest.
impl<F> PartialEq for Function<F> {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name
    }
}

impl<F> Eq for Function<F> {}

impl<F> Hash for Function<F> {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        self.name.hash(hasher);
    }
}

impl<F: Fold> Function<F> {
    fn groups(&self, args: &AccumulatorArgs, count: usize) -> Groups<F> {
        Groups { fold: self.fold.clone(), result: args.return_type().clone(), states: vec![F::State::default(); count] }
    }
}

impl<F: Fold> AggregateUDFImpl for Function<F> {
    fn name(&self) -> &str {
        &self.name
    }

    fn schema_name(&self, params: &AggregateFunctionParams) -> Result<String> {
        match &self.returns {
            Returns::Fixed(_) => udaf_default_schema_name(self, params),
            Returns::Like(original) => original.schema_name(params),
        }
    }

    fn window_function_schema_name(&self, params: &WindowFunctionParams) -> Result<String> {
        match &self.returns {
            Returns::Fixed(_) => udaf_default_window_function_schema_name(self, params),
            Returns::Like(original) => original.window_function_schema_name(params),
        }
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, arguments: &[DataType]) -> Result<DataType> {
        match &self.returns {
            Returns::Fixed(data_type) => Ok(data_type.clone()),
            Returns::Like(original) => original.return_type(arguments),
        }
    }

    fn coerce_types(&self, arguments: &[DataType]) -> Result<Vec<DataType>> {
        Ok(arguments.to_vec())
    }

    fn state_fields(&self, args: StateFieldsArgs) -> Result<Vec<FieldRef>> {
        let field = |(index, data_type)| Arc::new(Field::new(format!("{}[{index}]", args.name), data_type, true));
        Ok(self.fold.state_types().into_iter().enumerate().map(field).collect())
    }

    fn accumulator(&self, args: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        Ok(Box::new(OneGroup(self.groups(&args, 1))))
    }

    fn groups_accumulator_supported(&self, _: AccumulatorArgs) -> bool {
        true
    }

    fn create_groups_accumulator(&self, args: AccumulatorArgs) -> Result<Box<dyn GroupsAccumulator>> {
        Ok(Box::new(self.groups(&args, 0)))
    }

    fn order_sensitivity(&self) -> AggregateOrderSensitivity {
        AggregateOrderSensitivity::Insensitive
    }

    fn reverse_expr(&self) -> ReversedUDAF {
        ReversedUDAF::Identical
    }
}

#[derive(Debug)]
struct Groups<F: Fold> {
    fold: F,
    result: DataType,
    states: Vec<F::State>,
}

impl<F: Fold> GroupsAccumulator for Groups<F> {
    fn update_batch(
        &mut self,
        values: &[ArrayRef],
        groups: &[usize],
        filter: Option<&BooleanArray>,
        count: usize,
    ) -> Result<()> {
        self.states.resize_with(count, F::State::default);
        self.fold.update(&mut self.states, values, GroupedRows::new(groups, values, filter))
    }

    fn merge_batch(&mut self, partial: &[ArrayRef], groups: &[usize], count: usize) -> Result<()> {
        self.states.resize_with(count, F::State::default);
        self.fold.merge(&mut self.states, partial, GroupedRows::new(groups, partial, None))
    }

    fn evaluate(&mut self, emit: EmitTo) -> Result<ArrayRef> {
        self.fold.finish(&emit.take_needed(&mut self.states), &self.result)
    }

    fn state(&mut self, emit: EmitTo) -> Result<Vec<ArrayRef>> {
        self.fold.save(&emit.take_needed(&mut self.states))
    }

    fn convert_to_state(&self, values: &[ArrayRef], filter: Option<&BooleanArray>) -> Result<Vec<ArrayRef>> {
        let groups: Vec<usize> = (0..row_count(values)).collect();
        let mut states = vec![F::State::default(); groups.len()];
        self.fold.update(&mut states, values, GroupedRows::new(&groups, values, filter))?;
        self.fold.save(&states)
    }

    fn size(&self) -> usize {
        self.states.capacity() * size_of::<F::State>() + self.fold.heap_bytes(&self.states)
    }
}

#[derive(Debug)]
struct OneGroup<F: Fold>(Groups<F>);

impl<F: Fold> Accumulator for OneGroup<F> {
    fn update_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        self.0.update_batch(values, &vec![0; row_count(values)], None, 1)
    }

    fn merge_batch(&mut self, partial: &[ArrayRef]) -> Result<()> {
        self.0.merge_batch(partial, &vec![0; row_count(partial)], 1)
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        ScalarValue::try_from_array(&self.0.fold.finish(&self.0.states, &self.0.result)?, 0)
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        self.0.fold.save(&self.0.states)?.iter().map(|column| ScalarValue::try_from_array(column, 0)).collect()
    }

    fn retract_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        let groups = vec![0; row_count(values)];
        self.0.fold.retract(&mut self.0.states[0], values, GroupedRows::new(&groups, values, None))
    }

    fn supports_retract_batch(&self) -> bool {
        F::RETRACTS
    }

    fn size(&self) -> usize {
        self.0.size()
    }
}

fn row_count(columns: &[ArrayRef]) -> usize {
    columns.first().map_or(0, Array::len)
}
