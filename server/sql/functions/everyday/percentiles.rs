//! `percentile_cont`, `percentile_disc` and `median`, which keep all the values of each group.
//!
//! DataFusion's `percentile_cont` cuts the weight of its interpolation to six digits, and neither
//! it nor its `median` takes times or intervals.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, BooleanArray, ListArray, RecordBatch};
use datafusion::arrow::buffer::{NullBuffer, OffsetBuffer};
use datafusion::arrow::compute::{filter, is_not_null};
use datafusion::arrow::datatypes::{DataType, Field, Float64Type, Int64Type, Schema, TimeUnit};
use datafusion::common::{Result, ScalarValue, plan_err};
use datafusion::functions_aggregate::array_agg::ArrayAgg;
use datafusion::logical_expr::function::AccumulatorArgs;
use datafusion::logical_expr::{
    Accumulator, AggregateUDF, AggregateUDFImpl, ColumnarValue, EmitTo, GroupsAccumulator, Signature, Volatility,
};

use super::aggregate::{Summary, aggregate, first_type, is_descending};
use super::arguments::argument;
use super::kept_values::{KeptValues, list_of};
use super::order::{kept_type, ordered_type};
use super::ranks::{Method, Ranks};

/// Each group gives a value for each fraction.
const MAX_FRACTIONS: usize = 1024;

pub(super) fn aggregates() -> Vec<AggregateUDF> {
    vec![
        aggregate::<Percentile<Continuous>>("percentile_cont", &["quantile_cont"]),
        aggregate::<Percentile<Discrete>>("percentile_disc", &["quantile_disc", "quantile"]),
        aggregate::<Percentile<Median>>("median", &[]),
    ]
}

/// Its arguments are the value, the fraction, and how often each row counts.
pub fn counted_percentile(name: &str) -> Option<AggregateUDF> {
    Some(match name {
        "percentile_cont" => aggregate::<Counted<Continuous>>("counted_percentile_cont", &[]),
        "percentile_disc" => aggregate::<Counted<Discrete>>("counted_percentile_disc", &[]),
        "median" => aggregate::<Counted<Median>>("counted_median", &[]),
        _ => return None,
    })
}

trait Variant: std::fmt::Debug + Clone + Default + Send + Sync + 'static {
    const METHOD: Method;
}

#[derive(Debug, Clone, Default)]
struct Continuous;

#[derive(Debug, Clone, Default)]
struct Discrete;

#[derive(Debug, Clone, Default)]
struct Median;

impl Variant for Continuous {
    const METHOD: Method = Method::Continuous;
}

impl Variant for Discrete {
    const METHOD: Method = Method::Discrete;
}

impl Variant for Median {
    const METHOD: Method = Method::Median;
}

#[derive(Debug, Clone)]
struct Percentile<V> {
    question: Question,
    values: KeptValues,
    variant: std::marker::PhantomData<V>,
}

impl<V: Variant> Summary for Percentile<V> {
    const WITHIN_GROUP: bool = !matches!(V::METHOD, Method::Median);
    const HAS_GROUPS: bool = true;

    fn signature() -> Signature {
        let parameter_names = Self::WITHIN_GROUP.then(|| vec!["expr".to_owned(), "percentile".to_owned()]);
        Signature { parameter_names, ..Signature::user_defined(Volatility::Immutable) }
    }

    fn coerce(name: &str, arguments: &[DataType]) -> Result<Vec<DataType>> {
        let is_number = |data_type: &DataType| data_type.is_numeric() || data_type.is_null();
        let (values, fractions) = match (Self::WITHIN_GROUP, arguments) {
            (false, [values]) => (values, None),
            (false, _) => return plan_err!("{name} needs one argument"),
            (true, [values, fraction]) if is_number(fraction) => (values, Some(DataType::Float64)),
            (true, [values, DataType::List(fraction)]) if is_number(fraction.data_type()) => {
                (values, Some(DataType::new_list(DataType::Float64, true)))
            }
            _ => return plan_err!("{name} needs a fraction and a value: {name}(0.5) WITHIN GROUP (ORDER BY x)"),
        };
        let values = match (V::METHOD, kept_type(values)) {
            (Method::Discrete, _) => ordered_type(name, values)?,
            (Method::Median, decimal) if decimal.is_decimal() => decimal,
            (
                _,
                same @ (DataType::Float32 | DataType::Duration(_) | DataType::Interval(_) | DataType::Timestamp(..)),
            ) => same,
            (_, DataType::Date32 | DataType::Date64) => DataType::Timestamp(TimeUnit::Microsecond, None),
            (_, number) if number.is_numeric() || values.is_null() => DataType::Float64,
            _ => return plan_err!("{name} needs numbers, dates, timestamps or intervals"),
        };
        Ok([values].into_iter().chain(fractions).collect())
    }

    fn returns(arguments: &[DataType]) -> DataType {
        match arguments {
            [values, DataType::List(_)] => DataType::new_list(values.clone(), true),
            _ => arguments.first().cloned().unwrap_or(DataType::Null),
        }
    }

    fn state_types(arguments: &[DataType]) -> Vec<DataType> {
        arguments.iter().take(1).map(KeptValues::state_type).collect()
    }

    fn start(call: &AccumulatorArgs) -> Result<Self> {
        let values = KeptValues::new(first_type(call));
        Ok(Self { question: Question::of(call, V::METHOD)?, values, variant: std::marker::PhantomData })
    }

    fn start_groups(call: &AccumulatorArgs) -> Result<Box<dyn GroupsAccumulator>> {
        let lists =
            ArrayAgg::default().create_groups_accumulator(AccumulatorArgs { ignore_nulls: true, ..call.clone() })?;
        Ok(Box::new(Groups { question: Question::of(call, V::METHOD)?, lists }))
    }
}

impl<V: Variant> Accumulator for Percentile<V> {
    fn update_batch(&mut self, arguments: &[ArrayRef]) -> Result<()> {
        self.values.push(argument(arguments, 0)?)
    }

    fn merge_batch(&mut self, partial: &[ArrayRef]) -> Result<()> {
        self.values.merge(argument(partial, 0)?)
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        Ok(vec![list_of(self.values.all()?)])
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        let group = list_of(self.values.all()?).to_array()?;
        ScalarValue::try_from_array(&self.question.answer(group.as_list(), None)?, 0)
    }

    fn size(&self) -> usize {
        size_of_val(self) + self.values.bytes()
    }
}

#[derive(Debug, Clone)]
struct Counted<V> {
    plain: Percentile<V>,
    counts: KeptValues,
}

impl<V: Variant> Summary for Counted<V> {
    fn coerce(name: &str, arguments: &[DataType]) -> Result<Vec<DataType>> {
        let own = arguments.len().min(1 + usize::from(Percentile::<V>::WITHIN_GROUP));
        let mut types = Percentile::<V>::coerce(name, &arguments[..own])?;
        types.resize(2, DataType::Float64);
        Ok(types.into_iter().chain([DataType::Int64]).collect())
    }

    fn returns(arguments: &[DataType]) -> DataType {
        Percentile::<V>::returns(&arguments[..arguments.len().min(2)])
    }

    fn state_types(arguments: &[DataType]) -> Vec<DataType> {
        arguments.iter().take(1).chain([&DataType::Int64]).map(KeptValues::state_type).collect()
    }

    fn start(call: &AccumulatorArgs) -> Result<Self> {
        Ok(Self { plain: Percentile::start(call)?, counts: KeptValues::new(&DataType::Int64) })
    }
}

impl<V: Variant> Accumulator for Counted<V> {
    fn update_batch(&mut self, arguments: &[ArrayRef]) -> Result<()> {
        self.counts.push(&filter(argument(arguments, 2)?, &is_not_null(argument(arguments, 0)?)?)?)?;
        self.plain.update_batch(arguments)
    }

    fn merge_batch(&mut self, partial: &[ArrayRef]) -> Result<()> {
        self.counts.merge(argument(partial, 1)?)?;
        self.plain.merge_batch(partial)
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        Ok(vec![list_of(self.plain.values.all()?), list_of(self.counts.all()?)])
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        let group = list_of(self.plain.values.all()?).to_array()?;
        let counts = self.counts.all()?;
        let counts = counts.as_primitive::<Int64Type>().values();
        ScalarValue::try_from_array(&self.plain.question.answer(group.as_list(), Some(counts))?, 0)
    }

    fn size(&self) -> usize {
        self.plain.size() + self.counts.bytes()
    }
}

/// Lets `array_agg` collect the values.
struct Groups {
    question: Question,
    lists: Box<dyn GroupsAccumulator>,
}

impl GroupsAccumulator for Groups {
    fn update_batch(
        &mut self,
        arguments: &[ArrayRef],
        groups: &[usize],
        filter: Option<&BooleanArray>,
        count: usize,
    ) -> Result<()> {
        self.lists.update_batch(std::slice::from_ref(argument(arguments, 0)?), groups, filter, count)
    }

    fn merge_batch(&mut self, partial: &[ArrayRef], groups: &[usize], count: usize) -> Result<()> {
        self.lists.merge_batch(partial, groups, count)
    }

    fn state(&mut self, emit: EmitTo) -> Result<Vec<ArrayRef>> {
        self.lists.state(emit)
    }

    fn convert_to_state(&self, arguments: &[ArrayRef], filter: Option<&BooleanArray>) -> Result<Vec<ArrayRef>> {
        self.lists.convert_to_state(std::slice::from_ref(argument(arguments, 0)?), filter)
    }

    fn evaluate(&mut self, emit: EmitTo) -> Result<ArrayRef> {
        self.question.answer(self.lists.evaluate(emit)?.as_list(), None)
    }

    fn size(&self) -> usize {
        self.lists.size()
    }
}

/// What one call asks of each group.
#[derive(Debug, Clone)]
struct Question {
    ranks: Ranks,
    wants_list: bool,
}

impl Question {
    fn of(call: &AccumulatorArgs, method: Method) -> Result<Self> {
        let no_row = RecordBatch::new_empty(Arc::new(Schema::empty()));
        let given = match call.exprs.get(1).map(|fraction| fraction.evaluate(&no_row)) {
            None => ScalarValue::from(0.5),
            Some(Ok(ColumnarValue::Scalar(constant))) => constant,
            Some(_) => return plan_err!("the fraction of a percentile must be a constant"),
        };
        let (fractions, wants_list) = match &given {
            ScalarValue::List(list) if list.is_valid(0) => (list.value(0), true),
            ScalarValue::List(_) => return plan_err!("the fractions of a percentile must not be NULL"),
            one => (one.to_array()?, false),
        };
        let fractions: Arc<[Option<f64>]> = fractions.as_primitive::<Float64Type>().iter().collect();
        if let Some(wrong) = fractions.iter().flatten().find(|fraction| !(0.0..=1.0).contains(*fraction)) {
            return plan_err!("the fraction of a percentile must be between 0 and 1, but it is {wrong}");
        }
        if fractions.len() > MAX_FRACTIONS {
            return plan_err!("a percentile may have at most {MAX_FRACTIONS} fractions");
        }
        let is_descending = method != Method::Median && is_descending(call);
        Ok(Self { ranks: Ranks { method, fractions, is_descending }, wants_list })
    }

    fn answer(&self, groups: &ListArray, counts: Option<&[i64]>) -> Result<ArrayRef> {
        let answers = self.ranks.values_in(groups, counts)?;
        if !self.wants_list {
            return Ok(answers);
        }
        let field = Arc::new(Field::new_list_field(answers.data_type().clone(), true));
        let offsets = OffsetBuffer::from_repeated_length(self.ranks.fractions.len(), groups.len());
        let present: NullBuffer = groups.offsets().lengths().map(|length| length > 0).collect();
        Ok(Arc::new(ListArray::try_new(field, offsets, answers, Some(present))?))
    }
}
