//! Arrow's columns as PostgreSQL's rows, in text or binary.

use base::error::Result;
use bytes::{BufMut, BytesMut};
use datafusion::arrow::array::{Array, ArrayRef, AsArray, RecordBatch};
use datafusion::arrow::buffer::NullBuffer;
use datafusion::arrow::compute::{CastOptions, cast_with_options};
use datafusion::arrow::datatypes::{
    ArrowPrimitiveType, DataType, Date32Type, DurationMicrosecondType, Float32Type, Float64Type, Int16Type, Int32Type,
    Int64Type, IntervalMonthDayNanoType, Schema, Time64MicrosecondType, TimeUnit, UInt32Type,
};
use pgwire::api::Type;
use pgwire::messages::PgWireBackendMessage as Reply;
use pgwire::messages::data::{DataRow, FieldDescription, RowDescription};
use sql::functions::{Zone, text_writer};
use system::types::{member_of, pg_type, type_modifier, type_size};

use crate::failure::{Failure, Outcome, PROTOCOL_VIOLATION, without_nul};
use crate::numeric;
use crate::values::{DAY_MICROS, EPOCH_DAYS};

/// Appends the value of a row that is not NULL.
type Writer = Box<dyn FnMut(usize, &mut BytesMut) -> Result<()> + Send>;

/// How the columns of one result are sent.
pub(crate) struct Encoding {
    pub types: Vec<Type>,
    modifiers: Vec<i32>,
    binary: Vec<bool>,
    zone: Zone,
}

/// One column of a batch.
pub(crate) struct Column {
    nulls: Option<NullBuffer>,
    write: Writer,
}

/// A client gives no format, one for all values, or one for each.
pub(crate) fn which_are_binary(formats: &[i16], values: usize) -> Outcome<Vec<bool>> {
    match formats {
        _ if values > i16::MAX as usize * 2 => {
            Err(Failure::new("54011", "there are more columns than the protocol can carry"))
        }
        [] => Ok(vec![false; values]),
        [format] => Ok(vec![*format == 1; values]),
        _ if formats.len() == values => Ok(formats.iter().map(|format| *format == 1).collect()),
        _ => Err(Failure::new(PROTOCOL_VIOLATION, format!("{} formats are given for {values} values", formats.len()))),
    }
}

impl Encoding {
    pub fn new(schema: &Schema, formats: &[i16], settings: &sql::Settings) -> Outcome<Self> {
        Ok(Self {
            types: schema.fields().iter().map(|field| pg_type(field, settings.dialect)).collect(),
            modifiers: schema.fields().iter().map(|field| type_modifier(field.data_type())).collect(),
            binary: which_are_binary(formats, schema.fields().len())?,
            zone: settings.zone(),
        })
    }

    pub fn description(&self, names: &[String]) -> Reply {
        let fields = itertools::izip!(names, &self.types, &self.modifiers, &self.binary).map(
            |(name, own, modifier, is_binary)| {
                FieldDescription::new(
                    without_nul(name),
                    0,
                    0,
                    own.oid(),
                    type_size(own),
                    *modifier,
                    (*is_binary).into(),
                )
            },
        );
        Reply::RowDescription(RowDescription::new(fields.collect()))
    }

    pub fn columns(&self, batch: &RecordBatch) -> Result<Vec<Column>> {
        let columns = itertools::izip!(batch.columns(), &self.types, &self.binary);
        columns.map(|(array, own, is_binary)| Column::new(array, own, *is_binary, self.zone)).collect()
    }

    pub fn data_rows(&self, batch: &RecordBatch) -> Result<Vec<DataRow>> {
        let (mut columns, mut out) = (self.columns(batch)?, BytesMut::new());
        let encode = |row: usize| {
            columns.iter_mut().try_for_each(|column| column.put_with_length(row, &mut out))?;
            Ok(DataRow::new(out.split(), self.types.len() as i16))
        };
        (0..batch.num_rows()).map(encode).collect()
    }
}

impl Column {
    fn new(array: &ArrayRef, own: &Type, is_binary: bool, zone: Zone) -> Result<Self> {
        let write = match is_binary.then(|| binary(array, own, zone)).transpose()?.flatten() {
            Some(write) => write,
            None => {
                let is_json = *own == Type::TEXT && array.data_type().is_nested();
                let texts =
                    text_writer(&if is_json { formats::output::as_json_texts(array)? } else { array.clone() }, zone)?;
                let (mut text, is_numeric) = (String::new(), is_binary && *own == Type::NUMERIC);
                Box::new(move |row, out: &mut BytesMut| {
                    text.clear();
                    texts(row, &mut text)?;
                    if is_numeric {
                        numeric::encode(&text, out)
                    } else {
                        out.put_slice(text.as_bytes())
                    }
                    Ok(())
                })
            }
        };
        Ok(Self { nulls: array.logical_nulls(), write })
    }

    /// Returns false for a NULL.
    pub fn put(&mut self, row: usize, out: &mut BytesMut) -> Result<bool> {
        let is_valid = self.nulls.as_ref().is_none_or(|nulls| nulls.is_valid(row));
        is_valid.then(|| (self.write)(row, out)).transpose().map(|_| is_valid)
    }

    pub fn put_with_length(&mut self, row: usize, out: &mut BytesMut) -> Result<()> {
        let start = out.len();
        out.put_i32(-1);
        if self.put(row, out)? {
            let length = (out.len() - start - 4) as i32;
            out[start..start + 4].copy_from_slice(&length.to_be_bytes());
        }
        Ok(())
    }
}

fn strictly(array: &ArrayRef, to: &DataType) -> Result<ArrayRef> {
    Ok(cast_with_options(array, to, &CastOptions { safe: false, ..CastOptions::default() })?)
}

fn each<T: ArrowPrimitiveType>(array: &ArrayRef, put: fn(&mut BytesMut, T::Native)) -> Result<Writer> {
    let values = strictly(array, &T::DATA_TYPE)?.as_primitive::<T>().clone();
    Ok(Box::new(move |row, out| {
        put(out, values.value(row));
        Ok(())
    }))
}

fn put_interval(out: &mut BytesMut, months: i32, days: i32, micros: i64) {
    out.put_i64(micros);
    out.put_i32(days);
    out.put_i32(months);
}

/// `None` for a type whose binary form is its text, or is made from that.
fn binary(array: &ArrayRef, own: &Type, zone: Zone) -> Result<Option<Writer>> {
    let writer = match (own, array.data_type()) {
        (&Type::BOOL, _) => {
            each::<Int16Type>(&strictly(array, &DataType::Boolean)?, |out, truth| out.put_u8(truth as u8))
        }
        (&Type::INT2, _) => each::<Int16Type>(array, BytesMut::put_i16),
        (&Type::INT4, _) => each::<Int32Type>(array, BytesMut::put_i32),
        (&Type::INT8, _) => each::<Int64Type>(array, BytesMut::put_i64),
        (&Type::OID, _) => each::<UInt32Type>(array, BytesMut::put_u32),
        (&Type::FLOAT4, _) => each::<Float32Type>(array, BytesMut::put_f32),
        (&Type::FLOAT8, _) => each::<Float64Type>(array, BytesMut::put_f64),
        (&Type::DATE, _) => each::<Date32Type>(array, |out, days| out.put_i32(days.saturating_sub(EPOCH_DAYS as i32))),
        (&Type::TIME, _) => each::<Time64MicrosecondType>(array, BytesMut::put_i64),
        (&Type::TIMESTAMP | &Type::TIMESTAMPTZ, _) => {
            let zone = (*own == Type::TIMESTAMPTZ).then(|| "+00:00".into());
            let micros = strictly(array, &DataType::Timestamp(TimeUnit::Microsecond, zone))?;
            each::<Int64Type>(&micros, |out, micros| out.put_i64(micros.saturating_sub(EPOCH_DAYS * DAY_MICROS)))
        }
        (_, DataType::Duration(_)) => each::<DurationMicrosecondType>(array, |out, micros| {
            put_interval(out, 0, (micros / DAY_MICROS) as i32, micros % DAY_MICROS)
        }),
        (&Type::INTERVAL, _) => each::<IntervalMonthDayNanoType>(array, |out, span| {
            put_interval(out, span.months, span.days, span.nanoseconds / 1_000)
        }),
        (&Type::BYTEA, _) => {
            let bytes = strictly(array, &DataType::LargeBinary)?.as_binary::<i64>().clone();
            Ok(Box::new(move |row, out: &mut BytesMut| {
                out.put_slice(bytes.value(row));
                Ok(())
            }) as Writer)
        }
        // An empty one is a zero byte.
        (&Type::CHAR, _) => {
            let letters = strictly(array, &DataType::Utf8)?.as_string::<i32>().clone();
            Ok(Box::new(move |row, out: &mut BytesMut| {
                out.put_u8(letters.value(row).bytes().next().unwrap_or(0));
                Ok(())
            }) as Writer)
        }
        (_, DataType::List(item) | DataType::LargeList(item) | DataType::FixedSizeList(item, _))
            if let Some(member) = member_of(own) =>
        {
            binary_array(&strictly(array, &DataType::LargeList(item.clone()))?, member, zone)
        }
        _ => return Ok(None),
    };
    writer.map(Some)
}

fn binary_array(array: &ArrayRef, member: &Type, zone: Zone) -> Result<Writer> {
    let (lists, oid) = (array.as_list::<i64>().clone(), member.oid());
    let mut members = Column::new(lists.values(), member, true, zone)?;
    Ok(Box::new(move |row, out| {
        let mut items = lists.value_offsets()[row] as usize..lists.value_offsets()[row + 1] as usize;
        let has_nulls = members.nulls.as_ref().is_some_and(|nulls| items.clone().any(|item| nulls.is_null(item)));
        // Its dimensions, whether it has NULLs and its members' type. Then each dimension's length and first subscript.
        [(!items.is_empty()).into(), has_nulls.into(), oid].into_iter().for_each(|word| out.put_u32(word));
        [items.len() as u32, 1].into_iter().filter(|_| !items.is_empty()).for_each(|word| out.put_u32(word));
        items.try_for_each(|item| members.put_with_length(item, out))
    }))
}
