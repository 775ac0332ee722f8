//! Declares a time function: the arguments it takes, the type it gives, and which of DataFusion's it replaces.

use std::hash::{Hash, Hasher};
use std::sync::Arc;

use datafusion::arrow::array::ArrayRef;
use datafusion::arrow::datatypes::{DataType, Field, FieldRef, IntervalUnit, TimeUnit};
use datafusion::common::types::{NativeType, logical_date, logical_float64, logical_int64, logical_string};
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::preimage::PreimageResult;
use datafusion::logical_expr::simplify::{ExprSimplifyResult, SimplifyContext};
use datafusion::logical_expr::sort_properties::{ExprProperties, SortProperties};
use datafusion::logical_expr::{
    Coercion, ColumnarValue, Documentation, Expr, ReturnFieldArgs, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl,
    Signature, TypeSignature, TypeSignatureClass, Volatility,
};

use super::call::Call;

pub const UTC: &str = "+00:00";
pub const TIMESTAMP: DataType = DataType::Timestamp(TimeUnit::Microsecond, None);
pub const INTERVAL: DataType = DataType::Interval(IntervalUnit::MonthDayNano);

/// What one argument may be.
#[derive(Debug, Clone, Copy)]
pub enum Kind {
    Text,
    /// Any integer, cast to BIGINT.
    Integer,
    /// Any number, cast to DOUBLE.
    Double,
    /// Any number, as it is.
    Number,
    Date,
    Time,
    /// A timestamp. A date or a text is cast to one.
    Timestamp,
    /// A timestamp. A date or a text is cast to one with a zone.
    TimestampTz,
    /// A timestamp or a date, as it is. A text is cast to a timestamp.
    Moment,
    /// An interval or a duration. A text is cast to an interval.
    Interval,
}

impl Kind {
    fn coercions(self) -> Vec<Coercion> {
        use TypeSignatureClass as Class;

        let text = || Class::Native(logical_string());
        let date = || Class::Native(logical_date());
        let exact = Coercion::new_exact;
        let cast = Coercion::new_implicit;
        let timestamp = |from, zone| cast(Class::Timestamp, from, NativeType::Timestamp(TimeUnit::Microsecond, zone));
        match self {
            Self::Text => vec![exact(text())],
            Self::Integer => vec![cast(Class::Native(logical_int64()), vec![Class::Integer], NativeType::Int64)],
            Self::Double => vec![cast(Class::Native(logical_float64()), vec![Class::Numeric], NativeType::Float64)],
            Self::Number => vec![exact(Class::Numeric)],
            Self::Date => vec![exact(date())],
            Self::Time => vec![exact(Class::Time)],
            Self::Timestamp => vec![timestamp(vec![text(), date()], None)],
            Self::TimestampTz => vec![timestamp(vec![text(), date()], Some(UTC.into()))],
            Self::Moment => vec![timestamp(vec![text()], None), exact(date())],
            Self::Interval => vec![
                cast(Class::Interval, vec![text()], NativeType::Interval(IntervalUnit::MonthDayNano)),
                exact(Class::Duration),
            ],
        }
    }
}

/// Each way to choose one coercion for every argument.
fn signatures(kinds: &[Kind]) -> Vec<TypeSignature> {
    if kinds.is_empty() {
        return vec![TypeSignature::Nullary];
    }
    let mut choices = vec![Vec::new()];
    for kind in kinds {
        let extend =
            |before: Vec<Coercion>| kind.coercions().into_iter().map(move |next| [&before[..], &[next]].concat());
        choices = choices.into_iter().flat_map(extend).collect();
    }
    choices.into_iter().map(TypeSignature::Coercible).collect()
}

/// What is known of the arguments while planning.
pub struct Planned<'a>(&'a ReturnFieldArgs<'a>);

impl Planned<'_> {
    pub fn count(&self) -> usize {
        self.0.arg_fields.len()
    }

    pub fn data_type(&self, index: usize) -> &DataType {
        self.0.arg_fields.get(index).map_or(&DataType::Null, |field| field.data_type())
    }

    /// The argument's type, with TIMESTAMP standing in for that of a bare NULL.
    pub fn type_like(&self, index: usize) -> DataType {
        if self.data_type(index).is_null() { TIMESTAMP } else { self.data_type(index).clone() }
    }

    pub fn constant(&self, index: usize) -> Option<&str> {
        (*self.0.scalar_arguments.get(index)?)?.try_as_str()?
    }
}

type Returns = fn(&Planned) -> Result<DataType>;
type Run = fn(&Call) -> Result<ArrayRef>;
type Simplify = fn(Vec<Expr>, &SimplifyContext) -> Result<ExprSimplifyResult>;

#[derive(Debug)]
pub struct Function {
    name: &'static str,
    aliases: Vec<String>,
    signature: Signature,
    returns: Returns,
    run: Run,
    original: Option<Arc<ScalarUDF>>,
    simplify: Option<Simplify>,
}

impl Function {
    /// `takes` lists the forms of a call. Where several fit after a cast, the first wins.
    pub fn new(name: &'static str, takes: &[&[Kind]], returns: Returns, run: Run) -> Self {
        let mut forms: Vec<_> = takes.iter().flat_map(|kinds| signatures(kinds)).collect();
        let form = if forms.len() == 1 { forms.remove(0) } else { TypeSignature::OneOf(forms) };
        let signature = Signature::new(form, Volatility::Immutable);
        Self { name, aliases: Vec::new(), signature, returns, run, original: None, simplify: None }
    }

    /// Takes over the aliases and the optimizer hooks of `original`, and lets a call delegate to it.
    pub fn replacing(self, original: Arc<ScalarUDF>) -> Self {
        Self { aliases: original.aliases().to_vec(), original: Some(original), ..self }
    }

    pub fn alias(mut self, alias: &str) -> Self {
        self.aliases.push(alias.to_owned());
        self
    }

    pub fn parameters(mut self, names: &[&str]) -> Self {
        self.signature.parameter_names = Some(names.iter().map(|name| (*name).to_owned()).collect());
        self
    }

    /// For a function that reads the clock: `simplify` puts the time of the query in.
    pub fn reading_clock(mut self, simplify: Simplify) -> Self {
        self.signature.volatility = Volatility::Stable;
        Self { simplify: Some(simplify), ..self }
    }
}

impl PartialEq for Function {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name && self.signature.volatility == other.signature.volatility
    }
}

impl Eq for Function {}

impl Hash for Function {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.name.hash(state);
    }
}

impl ScalarUDFImpl for Function {
    fn name(&self) -> &str {
        self.name
    }

    fn aliases(&self) -> &[String] {
        &self.aliases
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, types: &[DataType]) -> Result<DataType> {
        let fields: Vec<_> = types.iter().map(|data_type| Arc::new(Field::new("", data_type.clone(), true))).collect();
        (self.returns)(&Planned(&ReturnFieldArgs { arg_fields: &fields, scalar_arguments: &[] }))
    }

    fn return_field_from_args(&self, args: ReturnFieldArgs) -> Result<FieldRef> {
        let data_type = (self.returns)(&Planned(&args))?;
        let is_nullable = args.arg_fields.iter().any(|field| field.is_nullable())
            || self.original.as_ref().is_none_or(|original| {
                original.return_field_from_args(args).ok().is_none_or(|field| field.is_nullable())
            });
        Ok(Arc::new(Field::new(self.name, data_type, is_nullable)))
    }

    fn invoke_with_args(&self, args: ScalarFunctionArgs) -> Result<ColumnarValue> {
        if args.args.iter().any(|arg| arg.data_type().is_null()) {
            return Ok(ColumnarValue::Scalar(args.return_type().try_into()?));
        }
        let call = Call::new(self.name, &args, self.original.as_deref())?;
        let result = (self.run)(&call)?;
        Ok(match args.args.iter().all(|arg| matches!(arg, ColumnarValue::Scalar(_))) {
            true => ColumnarValue::Scalar(ScalarValue::try_from_array(&result, 0)?),
            false => ColumnarValue::Array(result),
        })
    }

    fn simplify(&self, args: Vec<Expr>, context: &SimplifyContext) -> Result<ExprSimplifyResult> {
        match (self.simplify, &self.original) {
            (Some(simplify), _) => simplify(args, context),
            (None, Some(original)) => original.simplify(args, context),
            (None, None) => Ok(ExprSimplifyResult::Original(args)),
        }
    }

    fn preimage(&self, args: &[Expr], value: &Expr, context: &SimplifyContext) -> Result<PreimageResult> {
        let Some(original) = &self.original else { return Ok(PreimageResult::None) };
        Ok(match original.preimage(args, value, context)? {
            // A bound that the column's unit cannot hold comes back as NULL, and no row compares with that.
            PreimageResult::Range { interval, .. } if interval.lower().is_null() || interval.upper().is_null() => {
                PreimageResult::None
            }
            preimage => preimage,
        })
    }

    fn output_ordering(&self, inputs: &[ExprProperties]) -> Result<SortProperties> {
        self.original.as_ref().map_or(Ok(SortProperties::Unordered), |original| original.output_ordering(inputs))
    }

    fn documentation(&self) -> Option<&Documentation> {
        self.original.as_ref()?.documentation()
    }
}
