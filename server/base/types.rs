//! Arrow's types: their SQL names, and casts to them.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, RecordBatch, RecordBatchOptions, new_null_array};
use datafusion::arrow::compute::{CastOptions, cast_with_options};
use datafusion::arrow::datatypes::{DataType, Float32Type, Float64Type, SchemaRef};
use datafusion::functions::math::expr_fn::round;
use datafusion::logical_expr::{Expr, cast};

use crate::error::Result;

/// The first columns as a batch, in the types of the schema. A value that does not fit is an error.
pub fn conformed(columns: &[ArrayRef], schema: &SchemaRef, rows: usize) -> Result<RecordBatch> {
    let strict = CastOptions { safe: false, ..CastOptions::default() };
    let cast = columns.iter().zip(schema.fields()).map(|(column, field)| {
        match column.data_type() != field.data_type() && column.logical_null_count() == rows {
            true => Ok(new_null_array(field.data_type(), rows)),
            false => cast_with_options(column, field.data_type(), &strict),
        }
    });
    let options = RecordBatchOptions::new().with_row_count(Some(rows));
    Ok(RecordBatch::try_new_with_options(schema.clone(), cast.collect::<Result<_, _>>()?, &options)?)
}

/// SQL has one zero and one NaN. Arrow tells their bit patterns apart in some operations only.
pub fn one_zero_and_one_nan(array: ArrayRef) -> ArrayRef {
    match array.data_type() {
        DataType::Float64 => Arc::new(
            array
                .as_primitive::<Float64Type>()
                .unary::<_, Float64Type>(|x| if x.is_nan() { f64::NAN } else { x + 0.0 }),
        ),
        DataType::Float32 => Arc::new(
            array
                .as_primitive::<Float32Type>()
                .unary::<_, Float32Type>(|x| if x.is_nan() { f32::NAN } else { x + 0.0 }),
        ),
        _ => array,
    }
}

/// Whether a timestamp of this zone counts in UTC, as one without a zone does.
pub fn is_utc(zone: Option<&str>) -> bool {
    zone.is_none_or(|zone| matches!(zone, "UTC" | "+00:00"))
}

/// A value on its way into a column. What this leaves as it is, the table's writer casts.
pub fn assigned(value: Expr, from: &DataType, to: &DataType) -> Expr {
    let has_fraction = from.is_floating() || from.is_decimal();
    match to {
        // A cast would cut 2.7 down to 2.
        _ if has_fraction && to.is_integer() => round(vec![value]),
        // A cast in a plan reads more spellings, and rounds better, than Arrow's own.
        DataType::Float64 if from.is_decimal() => cast(value, to.clone()),
        DataType::Date32 | DataType::Timestamp(..) | DataType::Decimal128(..) if from.is_string() => {
            cast(value, to.clone())
        }
        _ => value,
    }
}

pub fn type_name(data_type: &DataType) -> String {
    use DataType::*;
    let name = match data_type {
        Null => "NULL",
        Boolean => "BOOLEAN",
        Int8 => "TINYINT",
        Int16 => "SMALLINT",
        Int32 => "INTEGER",
        Int64 => "BIGINT",
        UInt8 => "TINYINT UNSIGNED",
        UInt16 => "SMALLINT UNSIGNED",
        UInt32 => "INTEGER UNSIGNED",
        UInt64 => "BIGINT UNSIGNED",
        Float16 | Float32 => "REAL",
        Float64 => "DOUBLE",
        Utf8 | LargeUtf8 | Utf8View => "VARCHAR",
        Binary | LargeBinary | BinaryView | FixedSizeBinary(_) => "BYTEA",
        Date32 | Date64 => "DATE",
        Time32(_) | Time64(_) => "TIME",
        Timestamp(_, None) => "TIMESTAMP",
        Timestamp(_, Some(_)) => "TIMESTAMP WITH TIME ZONE",
        Duration(_) | Interval(_) => "INTERVAL",
        Struct(_) => "STRUCT",
        Map(..) => "MAP",
        Union(..) => "UNION",
        Decimal32(digits, scale) | Decimal64(digits, scale) | Decimal128(digits, scale) | Decimal256(digits, scale) => {
            return format!("DECIMAL({digits},{scale})");
        }
        List(item) | LargeList(item) | ListView(item) | LargeListView(item) | FixedSizeList(item, _) => {
            return format!("{}[]", type_name(item.data_type()));
        }
        Dictionary(_, values) => return type_name(values),
        RunEndEncoded(_, values) => return type_name(values.data_type()),
    };
    name.to_owned()
}
