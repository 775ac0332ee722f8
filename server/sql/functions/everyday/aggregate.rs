//! Turns an accumulator into a DataFusion aggregate, and gives it DISTINCT and sliding windows.

use std::hash::{Hash, Hasher};
use std::marker::PhantomData;
use std::sync::Arc;

use datafusion::arrow::array::ArrayRef;
use datafusion::arrow::compute::concat;
use datafusion::arrow::datatypes::{DataType, Field, FieldRef};
use datafusion::common::{Result, ScalarValue, not_impl_err};
use datafusion::logical_expr::function::{AccumulatorArgs, StateFieldsArgs};
use datafusion::logical_expr::utils::AggregateOrderSensitivity;
use datafusion::logical_expr::{Accumulator, AggregateUDF, AggregateUDFImpl, GroupsAccumulator, Signature, Volatility};

use super::arguments::argument;
use super::kept_values::{KeptValues, list_of, slice_bytes};

/// An accumulator that takes rows in any order. `evaluate` leaves it able to take more.
pub(super) trait Summary: Accumulator + Clone + 'static {
    const WITHIN_GROUP: bool = false;
    /// Whether DISTINCT, which applies to the first argument, can change the result.
    const COUNTS_REPEATS: bool = true;
    const HAS_GROUPS: bool = false;

    fn signature() -> Signature {
        Signature::user_defined(Volatility::Immutable)
    }

    /// For a signature that is user-defined.
    fn coerce(name: &str, _arguments: &[DataType]) -> Result<Vec<DataType>> {
        not_impl_err!("{name} has a fixed signature")
    }

    fn returns(arguments: &[DataType]) -> DataType {
        arguments.first().cloned().unwrap_or(DataType::Null)
    }

    /// The columns in which a partial state travels.
    fn state_types(arguments: &[DataType]) -> Vec<DataType>;

    fn start(call: &AccumulatorArgs) -> Result<Self>;

    /// With `HAS_GROUPS`, a faster way to keep many groups.
    fn start_groups(call: &AccumulatorArgs) -> Result<Box<dyn GroupsAccumulator>> {
        not_impl_err!("{} keeps each group apart", call.name)
    }
}

pub(super) fn aggregate<S: Summary>(name: &'static str, aliases: &[&str]) -> AggregateUDF {
    let aliases = aliases.iter().map(ToString::to_string).collect();
    Aggregate::<S> { name, aliases, signature: S::signature(), summary: PhantomData }.into()
}

#[derive(Debug)]
struct Aggregate<S> {
    name: &'static str,
    aliases: Vec<String>,
    signature: Signature,
    summary: PhantomData<S>,
}

impl<S> PartialEq for Aggregate<S> {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name
    }
}

impl<S> Eq for Aggregate<S> {}

impl<S> Hash for Aggregate<S> {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        self.name.hash(hasher);
    }
}

impl<S: Summary> AggregateUDFImpl for Aggregate<S> {
    fn name(&self) -> &str {
        self.name
    }

    fn aliases(&self) -> &[String] {
        &self.aliases
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn coerce_types(&self, arguments: &[DataType]) -> Result<Vec<DataType>> {
        S::coerce(self.name, arguments)
    }

    fn return_type(&self, arguments: &[DataType]) -> Result<DataType> {
        Ok(S::returns(arguments))
    }

    fn state_fields(&self, call: StateFieldsArgs) -> Result<Vec<FieldRef>> {
        let arguments: Vec<_> = call.input_fields.iter().map(|field| field.data_type().clone()).collect();
        let types = match arguments.first() {
            Some(values) if call.is_distinct && S::COUNTS_REPEATS => vec![KeptValues::state_type(values)],
            _ => S::state_types(&arguments),
        };
        let field = |(index, data_type)| Arc::new(Field::new(format!("{}[{index}]", call.name), data_type, true));
        Ok(types.into_iter().enumerate().map(field).collect())
    }

    fn accumulator(&self, call: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        if call.is_distinct && S::COUNTS_REPEATS {
            return Ok(Box::new(Distinct::<S>::start(&call)?));
        }
        Ok(Box::new(S::start(&call)?))
    }

    fn create_sliding_accumulator(&self, call: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        if call.is_distinct && S::COUNTS_REPEATS {
            return Ok(Box::new(Sliding { empty: Distinct::<S>::start(&call)?, frame: Vec::new() }));
        }
        Ok(Box::new(Sliding { empty: S::start(&call)?, frame: Vec::new() }))
    }

    fn groups_accumulator_supported(&self, call: AccumulatorArgs) -> bool {
        S::HAS_GROUPS && !call.is_distinct
    }

    fn create_groups_accumulator(&self, call: AccumulatorArgs) -> Result<Box<dyn GroupsAccumulator>> {
        S::start_groups(&call)
    }

    fn supports_within_group_clause(&self) -> bool {
        S::WITHIN_GROUP
    }

    /// This asks for no sort. Nor does `Insensitive`, but DataFusion then drops the ORDER BY, and its
    /// DESC, when it copies or serializes the plan.
    fn order_sensitivity(&self) -> AggregateOrderSensitivity {
        AggregateOrderSensitivity::Beneficial
    }

    fn with_beneficial_ordering(self: Arc<Self>, _: bool) -> Result<Option<Arc<dyn AggregateUDFImpl>>> {
        Ok(Some(self))
    }
}

pub(super) fn is_descending(call: &AccumulatorArgs) -> bool {
    call.order_bys.first().is_some_and(|order| order.options.descending)
}

pub(super) fn first_type<'a>(call: &AccumulatorArgs<'a>) -> &'a DataType {
    call.expr_fields.first().map_or(&DataType::Null, |field| field.data_type())
}

#[derive(Debug, Clone)]
struct Distinct<S> {
    empty: S,
    values: KeptValues,
    /// The size past which to forget repeats again.
    limit: usize,
}

impl<S: Summary> Distinct<S> {
    fn start(call: &AccumulatorArgs) -> Result<Self> {
        Ok(Self { empty: S::start(call)?, values: KeptValues::new(first_type(call)), limit: 0 })
    }

    fn shrink(&mut self) -> Result<()> {
        if self.values.bytes() > self.limit {
            self.values.distinct()?;
            self.limit = 2 * self.values.bytes();
        }
        Ok(())
    }
}

impl<S: Summary> Accumulator for Distinct<S> {
    fn update_batch(&mut self, arguments: &[ArrayRef]) -> Result<()> {
        self.values.push(argument(arguments, 0)?)?;
        self.shrink()
    }

    fn merge_batch(&mut self, partial: &[ArrayRef]) -> Result<()> {
        self.values.merge(argument(partial, 0)?)?;
        self.shrink()
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        Ok(vec![list_of(self.values.distinct()?)])
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        let mut summary = self.empty.clone();
        summary.update_batch(&[self.values.distinct()?])?;
        summary.evaluate()
    }

    fn size(&self) -> usize {
        size_of_val(self) + self.values.bytes()
    }
}

/// Keeps the rows of a window's frame, and summarizes them afresh for each row.
#[derive(Debug)]
struct Sliding<A> {
    empty: A,
    /// A column for each argument, oldest row first.
    frame: Vec<ArrayRef>,
}

impl<A: Accumulator + Clone> Accumulator for Sliding<A> {
    fn update_batch(&mut self, arguments: &[ArrayRef]) -> Result<()> {
        if self.frame.is_empty() {
            self.frame = arguments.to_vec();
            return Ok(());
        }
        for (column, entering) in self.frame.iter_mut().zip(arguments) {
            *column = concat(&[column.as_ref(), entering.as_ref()])?;
        }
        Ok(())
    }

    fn retract_batch(&mut self, arguments: &[ArrayRef]) -> Result<()> {
        for (column, leaving) in self.frame.iter_mut().zip(arguments) {
            let count = leaving.len().min(column.len());
            *column = column.slice(count, column.len() - count);
        }
        Ok(())
    }

    fn supports_retract_batch(&self) -> bool {
        true
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        let mut summary = self.empty.clone();
        if !self.frame.is_empty() {
            summary.update_batch(&self.frame)?;
        }
        summary.evaluate()
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        not_impl_err!("a window has no partial state")
    }

    fn merge_batch(&mut self, _: &[ArrayRef]) -> Result<()> {
        not_impl_err!("a window has no partial state")
    }

    fn size(&self) -> usize {
        size_of_val(self) + self.frame.iter().map(slice_bytes).sum::<usize>()
    }
}
