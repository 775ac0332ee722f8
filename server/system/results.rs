//! SQLite's values as typed columns.

use std::sync::Arc;

use base::error::Result;
use datafusion::arrow::array::{ArrayRef, ListBuilder, RecordBatch, StringArray, StringBuilder};
use datafusion::arrow::compute::{CastOptions, cast_with_options};
use datafusion::arrow::datatypes::{FieldRef, Schema};
use postgres_types::Type;
use rusqlite::types::Value;

use crate::arrays::{self, as_text};
use crate::model::Model;
use crate::translate::{Translated, is_named_number};
use crate::{functions, types};

pub(crate) fn batch(
    names: &[String],
    columns: Vec<Vec<Value>>,
    query: &Translated,
    model: &Model,
) -> Result<RecordBatch> {
    let typed = |(place, (name, values)): (usize, (&String, Vec<Value>))| {
        let known = query.result_type(place, name).and_then(|own| column(name, &values, &own, model).ok());
        known.map_or_else(|| column(name, &values, &narrowest(&values), model), Ok)
    };
    let (fields, arrays): (Vec<_>, Vec<_>) = names.iter().zip(columns).enumerate().map(typed).collect::<Result<_>>()?;
    Ok(RecordBatch::try_new(Arc::new(Schema::new(fields)), arrays)?)
}

fn narrowest(values: &[Value]) -> Type {
    let all = |fits: fn(&Value) -> bool| values.iter().all(|value| *value == Value::Null || fits(value));
    match () {
        () if all(|_| false) => Type::TEXT,
        () if all(|value| matches!(value, Value::Integer(_))) => Type::INT8,
        () if all(|value| matches!(value, Value::Integer(_) | Value::Real(_))) => Type::FLOAT8,
        () => Type::TEXT,
    }
}

fn column(name: &str, values: &[Value], own: &Type, model: &Model) -> Result<(FieldRef, ArrayRef)> {
    let text = |value: &Value| match value {
        Value::Integer(oid) if is_named_number(own) => Some(functions::name_of(model, *oid as u32, own)),
        other => as_text(other.into()),
    };
    let texts: ArrayRef = match types::member_of(own) {
        None => Arc::new(StringArray::from_iter(values.iter().map(text))),
        Some(_) => {
            let mut lists = ListBuilder::new(StringBuilder::new());
            lists.extend(values.iter().map(|value| arrays::members(&text(value)?)));
            Arc::new(lists.finish())
        }
    };
    let field = types::field(name, own);
    let array = cast_with_options(&texts, field.data_type(), &CastOptions { safe: false, ..CastOptions::default() })?;
    Ok((field, array))
}
