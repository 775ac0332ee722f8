//! Gathers the values of one column. What needs no session to read is read here, so that an error can name its line.
//! The rest stays text, for SQL's casts.

use base::error::{Kind, Result};
use base::types::type_name;
use datafusion::arrow::array::{
    ArrayBuilder, ArrayRef, BinaryBuilder, Date32Builder, Float64Builder, Int64Builder, StringViewBuilder,
    TimestampMicrosecondBuilder,
};
use datafusion::arrow::compute::kernels::cast_utils::{Parser, string_to_datetime};
use datafusion::arrow::datatypes::{DataType, Date32Type, FieldRef, TimeUnit};
use pgwire::api::Type;
use sql::Dialect;
use sql::functions::{Castable, without_offset};
use system::types::pg_type;

use super::statement::Format;
use crate::values::{DAY_MICROS, EPOCH_DAYS, binary_as_text};

pub(super) struct ColumnBuilder {
    field: FieldRef,
    /// If its values are binary.
    binary: Option<Type>,
    values: Values,
}

enum Values {
    Integers(Int64Builder),
    Doubles(Float64Builder),
    Dates(Date32Builder),
    Timestamps(TimestampMicrosecondBuilder),
    Bytes(BinaryBuilder),
    Texts(StringViewBuilder),
}

fn parsed<T: std::str::FromStr>(bytes: &[u8]) -> Option<T> {
    str::from_utf8(bytes.trim_ascii()).ok()?.parse().ok()
}

fn respelt(text: &str, to: Castable) -> Option<String> {
    to.value(&text.into()).ok()?.try_as_str()?.map(str::to_owned)
}

fn date(text: &str) -> Option<i32> {
    Some(text)
        .filter(|own| own.len() == 10)
        .and_then(Date32Type::parse)
        .or_else(|| Date32Type::parse(&respelt(text, Castable::Date)?))
}

/// As in PostgreSQL, a zone is dropped.
fn micros(text: &str) -> Option<i64> {
    let read = |text: &str| Some(string_to_datetime(&chrono::Utc, without_offset(text)).ok()?.timestamp_micros());
    read(text).or_else(|| read(&respelt(without_offset(text), Castable::Timestamp)?))
}

/// Of any width, since clients that know no table's types send their own.
fn integer(bytes: &[u8]) -> Option<i64> {
    match bytes.len() {
        2 => Some(i16::from_be_bytes(bytes.try_into().ok()?).into()),
        4 => Some(i32::from_be_bytes(bytes.try_into().ok()?).into()),
        _ => Some(i64::from_be_bytes(bytes.try_into().ok()?)),
    }
}

impl ColumnBuilder {
    pub fn new(field: &FieldRef, format: Format, dialect: Dialect) -> Self {
        let (own, is_binary) = (pg_type(field, dialect), format == Format::Binary);
        let is_in_micros = *field.data_type() == DataType::Timestamp(TimeUnit::Microsecond, None);
        let values = match own {
            Type::INT2 | Type::INT4 | Type::INT8 => Values::Integers(Int64Builder::new()),
            Type::FLOAT8 => Values::Doubles(Float64Builder::new()),
            Type::DATE => Values::Dates(Date32Builder::new()),
            Type::TIMESTAMP | Type::TIMESTAMPTZ if is_binary || is_in_micros => Values::Timestamps(
                TimestampMicrosecondBuilder::new().with_timezone_opt((own == Type::TIMESTAMPTZ).then_some("UTC")),
            ),
            Type::BYTEA if is_binary => Values::Bytes(BinaryBuilder::new()),
            _ => Values::Texts(StringViewBuilder::new()),
        };
        Self { field: field.clone(), binary: is_binary.then_some(own), values }
    }

    pub fn name(&self) -> &str {
        self.field.name()
    }

    pub fn push(&mut self, value: Option<&[u8]>) -> Result<()> {
        self.try_push(value).ok_or_else(|| {
            let shown: String = String::from_utf8_lossy(value.unwrap_or_default()).chars().take(100).collect();
            let message =
                format!("column \"{}\": {shown:?} is not a valid {}", self.name(), type_name(self.field.data_type()));
            Kind::InvalidFile.error(message).sqlstate(match self.field.data_type() {
                _ if self.binary.is_some() => "22P03",
                own if own.is_temporal() => "22007",
                own if own.is_string() => "22021",
                _ => "22P02",
            })
        })
    }

    fn try_push(&mut self, value: Option<&[u8]>) -> Option<()> {
        // The outer `None` is a value that is not valid.
        fn read<'v, T>(value: Option<&'v [u8]>, read: impl FnOnce(&'v [u8]) -> Option<T>) -> Option<Option<T>> {
            value.map_or(Some(None), |bytes| read(bytes).map(Some))
        }
        let long = |bytes: &[u8]| bytes.try_into().ok().map(i64::from_be_bytes);
        match (&mut self.values, &self.binary) {
            (Values::Integers(all), None) => all.append_option(read(value, parsed)?),
            (Values::Integers(all), Some(_)) => all.append_option(read(value, integer)?),
            (Values::Doubles(all), None) => all.append_option(read(value, parsed)?),
            (Values::Doubles(all), Some(_)) => {
                all.append_option(read(value, |bytes| Some(f64::from_bits(long(bytes)? as u64)))?)
            }
            (Values::Dates(all), None) => all.append_option(read(value, |bytes| date(str::from_utf8(bytes).ok()?))?),
            (Values::Timestamps(all), None) => {
                all.append_option(read(value, |bytes| micros(str::from_utf8(bytes).ok()?))?)
            }
            (Values::Dates(all), _) => all.append_option(read(value, |bytes| {
                i32::from_be_bytes(bytes.try_into().ok()?).checked_add(EPOCH_DAYS as i32)
            })?),
            (Values::Timestamps(all), _) => {
                all.append_option(read(value, |bytes| long(bytes)?.checked_add(EPOCH_DAYS * DAY_MICROS))?)
            }
            (Values::Bytes(all), _) => all.append_option(value),
            (Values::Texts(all), None | Some(Type::TEXT)) => {
                let is_valid = |text: &&str| match self.field.data_type() {
                    DataType::Decimal128(..) => parsed::<f64>(text.as_bytes()).is_some(),
                    DataType::Timestamp(..) => micros(text).is_some(),
                    _ => !text.contains('\0'),
                };
                all.append_option(read(value, |bytes| str::from_utf8(bytes).ok().filter(is_valid))?)
            }
            (Values::Texts(all), Some(own)) => all.append_option(read(value, |bytes| binary_as_text(own, bytes))?),
        }
        Some(())
    }

    pub fn finish(&mut self) -> ArrayRef {
        let builder: &mut dyn ArrayBuilder = match &mut self.values {
            Values::Integers(all) => all,
            Values::Doubles(all) => all,
            Values::Dates(all) => all,
            Values::Timestamps(all) => all,
            Values::Bytes(all) => all,
            Values::Texts(all) => all,
        };
        builder.finish()
    }
}
