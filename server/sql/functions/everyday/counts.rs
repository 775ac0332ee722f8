//! `len`, `num_nulls` and `num_nonnulls`.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, Int32Array, Int64Array};
use datafusion::arrow::compute::kernels::length::length;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::Result;
use datafusion::logical_expr::{Signature, Volatility};

use super::super::kernel::{Kernel, Returns};
use super::arguments::Parameter::Text;
use super::arguments::{argument, converted, form, is_text, row_count, texts};

pub(super) fn kernels() -> Vec<Kernel> {
    let anything = || Signature::variadic_any(Volatility::Immutable);
    let list = Signature::array(Volatility::Immutable).type_signature;
    let text_or_list = Signature::one_of(vec![form(&[Text]), list], Volatility::Immutable);
    vec![
        Kernel::new("len", text_or_list, Returns::Fixed(DataType::Int64), len),
        Kernel::new("num_nulls", anything(), Returns::Fixed(DataType::Int32), |all| count(all, true)),
        Kernel::new("num_nonnulls", anything(), Returns::Fixed(DataType::Int32), |all| count(all, false)),
    ]
}

fn len(arguments: &[ArrayRef]) -> Result<ArrayRef> {
    let values = argument(arguments, 0)?;
    if !is_text(values.data_type()) {
        return converted(&length(values)?, &DataType::Int64);
    }
    let characters = |text: &str| text.chars().count() as i64;
    Ok(Arc::new(texts(arguments, 0)?.iter().map(|text| text.map(characters)).collect::<Int64Array>()))
}

fn count(arguments: &[ArrayRef], of_nulls: bool) -> Result<ArrayRef> {
    let nulls: Vec<_> = arguments.iter().map(|argument| argument.logical_nulls()).collect();
    let in_row = |row| {
        nulls.iter().filter(|nulls| nulls.as_ref().is_some_and(|nulls| nulls.is_null(row)) == of_nulls).count() as i32
    };
    Ok(Arc::new(Int32Array::from_iter_values((0..row_count(arguments)).map(in_row))))
}
