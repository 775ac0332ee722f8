//! Rewrites some values of a column of text, for code that takes only one of their spellings.

use std::borrow::Cow;
use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::ColumnarValue;

/// Gives `None` for text that is to stay as it is.
pub(super) trait Spelling: Fn(&str) -> Option<String> + Copy {}

impl<F: Fn(&str) -> Option<String> + Copy> Spelling for F {}

/// Keeps the type, and copies nothing unless a value changes.
pub(super) fn respell(texts: &ArrayRef, spelling: impl Spelling) -> ArrayRef {
    let changed = match texts.data_type() {
        DataType::Utf8 => respelt(texts.as_string::<i32>(), spelling),
        DataType::LargeUtf8 => respelt(texts.as_string::<i64>(), spelling),
        DataType::Utf8View => respelt(texts.as_string_view(), spelling),
        _ => texts.as_any_dictionary_opt().map(|coded| coded.with_values(respell(coded.values(), spelling))),
    };
    changed.unwrap_or_else(|| texts.clone())
}

pub(super) fn respell_argument(argument: &mut ColumnarValue, spelling: impl Spelling) -> Result<()> {
    match argument {
        ColumnarValue::Array(texts) => *texts = respell(texts, spelling),
        ColumnarValue::Scalar(text) => *text = respell_value(text, spelling)?,
    }
    Ok(())
}

pub(super) fn respell_value(text: &ScalarValue, spelling: impl Spelling) -> Result<ScalarValue> {
    ScalarValue::try_from_array(&respell(&text.to_array()?, spelling), 0)
}

fn respelt<'a, A>(texts: &'a A, spelling: impl Spelling) -> Option<ArrayRef>
where
    A: Array + FromIterator<Option<Cow<'a, str>>> + 'static,
    &'a A: IntoIterator<Item = Option<&'a str>>,
{
    texts.into_iter().flatten().find_map(spelling)?;
    let one = |text| spelling(text).map_or(Cow::Borrowed(text), Cow::Owned);
    Some(Arc::new(texts.into_iter().map(|text| text.map(one)).collect::<A>()))
}
