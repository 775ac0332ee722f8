//! Declares the arguments of a function, and reads them.

use datafusion::arrow::array::{ArrayRef, AsArray, Int64Array, StringViewArray};
use datafusion::arrow::compute::{CastOptions, cast_with_options};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::types::{NativeType, logical_int64, logical_string};
use datafusion::common::{Result, exec_datafusion_err};
use datafusion::logical_expr::{Coercion, Signature, TypeSignature, TypeSignatureClass, Volatility};

#[derive(Clone, Copy)]
pub(super) enum Parameter {
    Text,
    Integer,
    /// Of any numeric type, which it keeps.
    Number,
}

/// Exactly these parameters.
pub(super) fn form(parameters: &[Parameter]) -> TypeSignature {
    let coercion = |parameter: &Parameter| match parameter {
        Parameter::Text => Coercion::new_exact(TypeSignatureClass::Native(logical_string())),
        Parameter::Number => Coercion::new_exact(TypeSignatureClass::Numeric),
        Parameter::Integer => Coercion::new_implicit(
            TypeSignatureClass::Native(logical_int64()),
            vec![TypeSignatureClass::Integer],
            NativeType::Int64,
        ),
    };
    TypeSignature::Coercible(parameters.iter().map(coercion).collect())
}

pub(super) fn takes(parameters: &[Parameter]) -> Signature {
    Signature::new(form(parameters), Volatility::Immutable)
}

/// The first `required` parameters, and any number of those that follow.
pub(super) fn takes_at_least(required: usize, parameters: &[Parameter]) -> Signature {
    let forms = (required..=parameters.len()).map(|count| form(&parameters[..count]));
    Signature::one_of(forms.collect(), Volatility::Immutable)
}

pub(super) fn is_text(data_type: &DataType) -> bool {
    matches!(NativeType::from(data_type), NativeType::String | NativeType::Null)
}

/// A value that does not fit is an error, where Arrow's default makes it NULL.
pub(super) fn converted(array: &ArrayRef, to: &DataType) -> Result<ArrayRef> {
    Ok(cast_with_options(array, to, &CastOptions { safe: false, ..CastOptions::default() })?)
}

pub(super) fn argument(arguments: &[ArrayRef], place: usize) -> Result<&ArrayRef> {
    arguments.get(place).ok_or_else(|| exec_datafusion_err!("argument {} is missing", place + 1))
}

pub(super) fn row_count(arguments: &[ArrayRef]) -> usize {
    arguments.first().map_or(0, |first| first.len())
}

pub(super) fn texts(arguments: &[ArrayRef], place: usize) -> Result<StringViewArray> {
    Ok(converted(argument(arguments, place)?, &DataType::Utf8View)?.as_string_view().clone())
}

pub(super) fn texts_or(arguments: &[ArrayRef], place: usize, default: &str) -> Result<StringViewArray> {
    if place < arguments.len() {
        return texts(arguments, place);
    }
    Ok(StringViewArray::from_iter_values(std::iter::repeat_n(default, row_count(arguments))))
}

pub(super) fn integers(arguments: &[ArrayRef], place: usize) -> Result<Int64Array> {
    Ok(converted(argument(arguments, place)?, &DataType::Int64)?.as_primitive().clone())
}

pub(super) fn integers_or(arguments: &[ArrayRef], place: usize, default: i64) -> Result<Int64Array> {
    if place < arguments.len() {
        return integers(arguments, place);
    }
    Ok(Int64Array::from_value(default, row_count(arguments)))
}

/// The rows in which no argument is NULL get `compute`'s value, and the others NULL.
pub(super) fn strictly<T>(
    arguments: &[ArrayRef],
    mut compute: impl FnMut(usize) -> Result<Option<T>>,
) -> impl Iterator<Item = Result<Option<T>>> {
    let nulls: Vec<_> = arguments.iter().filter_map(|argument| argument.logical_nulls()).collect();
    let one = move |row| if nulls.iter().any(|nulls| nulls.is_null(row)) { Ok(None) } else { compute(row) };
    (0..row_count(arguments)).map(one)
}
