//! Integers are JSON numbers with all their digits. Decimals, times and non-finite floats are strings.

use base::error::Result;
use datafusion::arrow::array::{Array, ArrayRef, AsArray, RecordBatch, StringViewArray, downcast_integer_array};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, Float32Type, Float64Type};
use serde::Serialize;

use super::{formatter, non_finite_name};

type Writer<'a> = Box<dyn FnMut(usize, &mut Vec<u8>) -> Result<()> + 'a>;

/// Appends each row as an array, with a comma before all but the first of the list.
pub fn write_rows(batch: &RecordBatch, out: &mut Vec<u8>) -> Result<()> {
    let mut columns = batch.columns().iter().map(|column| writer(column)).collect::<Result<Vec<_>>>()?;
    for row in 0..batch.num_rows() {
        open(b'[', out);
        for column in &mut columns {
            separate(out);
            column(row, out)?;
        }
        out.push(b']');
    }
    Ok(())
}

/// Each value as JSON text, for a format that has no lists or structs.
pub fn as_json_texts(array: &ArrayRef) -> Result<ArrayRef> {
    let mut value = writer(array)?;
    let mut text = |row: usize| {
        let mut out = Vec::new();
        value(row, &mut out).map(|()| String::from_utf8_lossy(&out).into_owned())
    };
    let texts = (0..array.len()).map(|row| array.is_valid(row).then(|| text(row)).transpose());
    Ok(std::sync::Arc::new(texts.collect::<Result<StringViewArray>>()?))
}

fn separate(out: &mut Vec<u8>) {
    if !matches!(out.last(), Some(b'[' | b'{')) {
        out.push(b',');
    }
}

fn open(bracket: u8, out: &mut Vec<u8>) {
    separate(out);
    out.push(bracket);
}

fn put(value: impl Serialize, out: &mut Vec<u8>) -> Result<()> {
    Ok(serde_json::to_writer(out, &value)?)
}

fn put_float(x: impl Serialize + Copy + Into<f64>, out: &mut Vec<u8>) -> Result<()> {
    match non_finite_name(x.into()) {
        Some(name) => put(name, out),
        None => put(x, out),
    }
}

fn put_list(items: &ArrayRef, out: &mut Vec<u8>) -> Result<()> {
    let mut item = writer(items)?;
    out.push(b'[');
    for index in 0..items.len() {
        separate(out);
        item(index, out)?;
    }
    out.push(b']');
    Ok(())
}

fn writer<'a>(array: &'a dyn Array) -> Result<Writer<'a>> {
    let mut value: Writer<'a> = downcast_integer_array! {
            array => Box::new(move |row, out| put(array.value(row), out)),
            DataType::Boolean => Box::new(move |row, out| put(array.as_boolean().value(row), out)),
            DataType::Float32 => Box::new(move |row, out| put_float(array.as_primitive::<Float32Type>().value(row), out)),
            DataType::Float64 => Box::new(move |row, out| put_float(array.as_primitive::<Float64Type>().value(row), out)),
            DataType::Utf8View => {
                let texts = array.as_string_view();
                Box::new(move |row, out| put(texts.value(row), out))
            }
            DataType::List(_) => Box::new(move |row, out| put_list(&array.as_list::<i32>().value(row), out)),
            DataType::LargeList(_) => Box::new(move |row, out| put_list(&array.as_list::<i64>().value(row), out)),
            DataType::FixedSizeList(..) => Box::new(move |row, out| put_list(&array.as_fixed_size_list().value(row), out)),
            DataType::Map(..) => Box::new(move |row, out| put_list(&(std::sync::Arc::new(array.as_map().value(row)) as ArrayRef), out)),
            DataType::Dictionary(_, values) => {
                let plain = cast(array, values)?;
                Box::new(move |row, out| writer(&plain.slice(row, 1))?(0, out))
            }
            DataType::Struct(fields) => {
                let mut members = array.as_struct().columns().iter().map(|column| writer(column)).collect::<Result<Vec<_>>>()?;
                Box::new(move |row, out| {
                    out.push(b'{');
                    for (field, member) in fields.iter().zip(&mut members) {
                        separate(out);
                        put(field.name(), out)?;
                        out.push(b':');
                        member(row, out)?;
                    }
                    out.push(b'}');
                    Ok(())
                })
            }
            _ => {
                let formatter = formatter(array)?;
    let mut text = String::new();
                Box::new(move |row, out| {
                    text.clear();
                    formatter.value(row).write(&mut text)?;
                    put(&text, out)
                })
            }
        };
    Ok(match array.logical_nulls() {
        Some(nulls) => Box::new(move |row, out| if nulls.is_null(row) { put((), out) } else { value(row, out) }),
        None => value,
    })
}
