//! Reads JSON that is stored as text, as PostgreSQL reads its `json` type.
//!
//! A part keeps the spelling that it has in the document, so no number loses digits. Of two equal
//! keys the last counts. A path that leads nowhere gives NULL, and text that is not JSON is an error.

use std::borrow::Cow;
use std::fmt;
use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, BooleanArray, Int32Array};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::{DataFusionError, Result, exec_datafusion_err, exec_err, plan_err};
use datafusion::logical_expr::{Signature, Volatility};
use serde::de::{IgnoredAny, MapAccess, Visitor};
use serde::{Deserialize, Deserializer};
use serde_json::value::RawValue;

use super::super::kernel::{Kernel, Returns};
use super::arguments::Parameter::{Integer, Text};
use super::arguments::{argument, form, integers, is_text, strictly, takes, takes_at_least, texts, texts_or};
use super::json_path::{Step, braced_path, check_length, key_or_path};
use super::texts::text_column;

/// Turns the part that was found into the function's result.
type Show = fn(&str) -> Result<Option<Cow<str>>>;

pub(super) fn kernels() -> Vec<Kernel> {
    let text = || Returns::Fixed(DataType::Utf8);
    let selector = || Signature::one_of(vec![form(&[Text, Text]), form(&[Text, Integer])], Volatility::Immutable);
    vec![
        Kernel::new("json_extract", selector(), text(), |all| by_selector(all, as_json)),
        Kernel::new("json_extract_string", selector(), text(), |all| by_selector(all, as_text)),
        Kernel::coercing("json_path_get", array_types, text(), |all| by_array(all, as_json)),
        Kernel::coercing("json_path_get_text", array_types, text(), |all| by_array(all, as_text)),
        Kernel::coercing("json_extract_path", key_types, text(), |all| by_keys(all, as_json)),
        Kernel::coercing("json_extract_path_text", key_types, text(), |all| by_keys(all, as_text))
            .aliases(&["jsonb_extract_path_text"]),
        Kernel::new("json_array_length", takes_at_least(1, &[Text, Text]), Returns::Fixed(DataType::Int32), length)
            .aliases(&["jsonb_array_length"]),
        Kernel::new("json_typeof", takes(&[Text]), text(), |all| by_keys(all, as_type)).aliases(&["jsonb_typeof"]),
        Kernel::new("json_valid", takes(&[Text]), Returns::Fixed(DataType::Boolean), valid),
    ]
}

fn array_types(types: &[DataType]) -> Result<Vec<DataType>> {
    match types {
        [json, path] if is_text(json) && is_text(path) => Ok(vec![DataType::Utf8View; 2]),
        [json, DataType::List(_)] if is_text(json) => {
            Ok(vec![DataType::Utf8View, DataType::new_list(DataType::Utf8View, true)])
        }
        _ => plan_err!("#> and #>> need JSON text and a path such as '{{a,b}}'"),
    }
}

fn key_types(types: &[DataType]) -> Result<Vec<DataType>> {
    match types {
        [json, keys @ ..] if is_text(json) && keys.iter().all(|key| is_text(key) || key.is_integer()) => {
            check_length(keys.len()).map(|()| vec![DataType::Utf8View; types.len()])
        }
        _ => plan_err!("json_extract_path needs JSON text, and then keys or indexes"),
    }
}

/// By one key, one index, or a path that starts with `$`.
fn by_selector(arguments: &[ArrayRef], show: Show) -> Result<ArrayRef> {
    if argument(arguments, 1)?.data_type().is_integer() {
        let indexes = integers(arguments, 1)?;
        return extract(arguments, show, |row| Ok(Some(vec![Step::index(indexes.value(row))])));
    }
    let selectors = texts(arguments, 1)?;
    extract(arguments, show, |row| key_or_path(selectors.value(row)).map(Some))
}

fn by_array(arguments: &[ArrayRef], show: Show) -> Result<ArrayRef> {
    let Some(lists) = argument(arguments, 1)?.as_list_opt::<i32>() else {
        let paths = texts(arguments, 1)?;
        return extract(arguments, show, |row| braced_path(paths.value(row)));
    };
    let keys = texts(std::slice::from_ref(lists.values()), 0)?;
    extract(arguments, show, |row| {
        let items = lists.value_offsets()[row] as usize..lists.value_offsets()[row + 1] as usize;
        check_length(items.len())?;
        Ok(items.map(|item| keys.is_valid(item).then(|| Step::either(keys.value(item)))).collect())
    })
}

fn by_keys(arguments: &[ArrayRef], show: Show) -> Result<ArrayRef> {
    let keys = (1..arguments.len()).map(|place| texts(arguments, place)).collect::<Result<Vec<_>>>()?;
    extract(arguments, show, |row| Ok(Some(keys.iter().map(|key| Step::either(key.value(row))).collect())))
}

fn extract<'a>(
    arguments: &[ArrayRef],
    show: Show,
    path: impl Fn(usize) -> Result<Option<Vec<Step<'a>>>>,
) -> Result<ArrayRef> {
    let documents = texts(arguments, 0)?;
    text_column(strictly(arguments, |row| {
        let Some(path) = path(row)? else { return Ok(None) };
        find(documents.value(row), &path).map_err(invalid)?.map_or(Ok(None), show)
    }))
}

fn length(arguments: &[ArrayRef]) -> Result<ArrayRef> {
    let documents = texts(arguments, 0)?;
    let paths = texts_or(arguments, 1, "$")?;
    let one = |row| match find(documents.value(row), &key_or_path(paths.value(row))?).map_err(invalid)? {
        Some(array) if array.starts_with('[') => {
            Ok(i32::try_from(serde_json::from_str::<Vec<IgnoredAny>>(array).map_err(invalid)?.len()).ok())
        }
        Some(other) => exec_err!("json_array_length needs an array, but got a JSON {}", type_name(other)),
        None => Ok(None),
    };
    Ok(Arc::new(strictly(arguments, one).collect::<Result<Int32Array>>()?))
}

fn valid(arguments: &[ArrayRef]) -> Result<ArrayRef> {
    Ok(Arc::new(BooleanArray::from_unary(&texts(arguments, 0)?, |text| find(text, &[]).is_ok())))
}

fn as_json(part: &str) -> Result<Option<Cow<'_, str>>> {
    Ok(Some(part.into()))
}

fn as_text(part: &str) -> Result<Option<Cow<'_, str>>> {
    match type_name(part) {
        "null" => Ok(None),
        "string" => Ok(Some(serde_json::from_str::<JsonString>(part).map_err(invalid)?.0)),
        _ => as_json(part),
    }
}

fn as_type(part: &str) -> Result<Option<Cow<'_, str>>> {
    Ok(Some(type_name(part).into()))
}

fn type_name(part: &str) -> &'static str {
    match part.bytes().next() {
        Some(b'{') => "object",
        Some(b'[') => "array",
        Some(b'"') => "string",
        Some(b't' | b'f') => "boolean",
        Some(b'n') => "null",
        _ => "number",
    }
}

fn invalid(error: serde_json::Error) -> DataFusionError {
    exec_datafusion_err!("invalid JSON: {error}")
}

/// Checks all of the document. `RawValue` does that without recursion, so any depth is safe.
fn find<'a>(document: &'a str, path: &[Step]) -> serde_json::Result<Option<&'a str>> {
    let mut part = serde_json::from_str::<&RawValue>(document)?.get();
    for step in path {
        let child = match (type_name(part), step) {
            ("object", Step { key: Some(key), .. }) => {
                serde_json::Deserializer::from_str(part).deserialize_map(Member(key))?
            }
            ("array", &Step { index: Some(index), .. }) => {
                let items: Vec<&RawValue> = serde_json::from_str(part)?;
                let index = if index < 0 { index + items.len() as i64 } else { index };
                usize::try_from(index).ok().and_then(|index| items.get(index).copied())
            }
            _ => None,
        };
        let Some(child) = child else { return Ok(None) };
        part = child.get();
    }
    Ok(Some(part))
}

/// Copied only if it has escapes.
#[derive(Deserialize)]
struct JsonString<'a>(#[serde(borrow)] Cow<'a, str>);

/// Finds the value of one key in an object.
struct Member<'a>(&'a str);

impl<'de> Visitor<'de> for Member<'_> {
    type Value = Option<&'de RawValue>;

    fn expecting(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut members: A) -> Result<Self::Value, A::Error> {
        let mut found = None;
        while let Some((JsonString(key), value)) = members.next_entry()? {
            if key == self.0 {
                found = Some(value);
            }
        }
        Ok(found)
    }
}
