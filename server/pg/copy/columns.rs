//! Gathers the values of one column. What needs no session to read is read here, so that an error can name its line.
//! The rest stays text, for SQL's casts.

use base::error::{Kind, Result};
use base::types::type_name;
use datafusion::arrow::array::{
    ArrayBuilder, ArrayRef, BinaryBuilder, Date32Builder, Decimal128Builder, Float64Builder, Int64Builder,
    StringViewBuilder, TimestampMicrosecondBuilder,
};
use datafusion::arrow::compute::kernels::cast::parse_string_to_decimal_native;
use datafusion::arrow::compute::kernels::cast_utils::{Parser, string_to_datetime};
use datafusion::arrow::datatypes::{DataType, Date32Type, Decimal128Type, FieldRef, TimeUnit};
use formats::ingest::Plain;
use pgwire::api::Type;
use sql::Dialect;
use sql::functions::{Castable, without_offset};
use system::types::pg_type;

use super::statement::Format;
use crate::numeric::binary_units;
use crate::values::{DAY_MICROS, EPOCH_DAYS, binary_as_text};

pub(super) struct ColumnBuilder {
    field: FieldRef,
    /// If its values are binary.
    binary: Option<Type>,
    values: Values,
}

enum Values {
    Integers(Int64Builder),
    /// With their scale. SQL's cast checks that they fit the column.
    Decimals(Decimal128Builder, u32),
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

/// A decimal in any spelling, rounded to this scale.
fn units(text: &str, scale: u32) -> Option<i128> {
    let text = respelt(text, Castable::Decimal).filter(|own| parsed::<f64>(own.as_bytes()).is_some())?;
    parse_string_to_decimal_native::<Decimal128Type>(&text, scale as usize)
        .ok()
        .filter(|own| own.unsigned_abs() < 10u128.pow(38))
}

/// The same for a few digits that need no rounding.
fn plain_units(bytes: &[u8], scale: u32) -> Option<i128> {
    Plain::read(bytes)?.at_scale(scale).map(i128::from)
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
            _ if let DataType::Decimal128(_, scale @ 0..) = *field.data_type() => {
                Values::Decimals(Decimal128Builder::new().with_data_type(DataType::Decimal128(38, scale)), scale as u32)
            }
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
            (Values::Decimals(all, scale), None) => all.append_option(read(value, |bytes| {
                plain_units(bytes, *scale).or_else(|| units(str::from_utf8(bytes).ok()?, *scale))
            })?),
            (Values::Decimals(all, scale), Some(own)) => all.append_option(read(value, |bytes| {
                binary_units(bytes, *scale).or_else(|| units(&binary_as_text(own, bytes)?, *scale))
            })?),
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
                    DataType::Timestamp(..) => micros(text).is_some(),
                    _ => !text.contains('\0'),
                };
                all.append_option(read(value, |bytes| str::from_utf8(bytes).ok().filter(is_valid))?)
            }
            (Values::Texts(all), Some(Type::BOOL)) => {
                all.append_option(value.map(|own| if own == [0] { "f" } else { "t" }))
            }
            (Values::Texts(all), Some(own)) => all.append_option(read(value, |bytes| binary_as_text(own, bytes))?),
        }
        Some(())
    }

    pub fn finish(&mut self) -> ArrayRef {
        let builder: &mut dyn ArrayBuilder = match &mut self.values {
            Values::Integers(all) => all,
            Values::Decimals(all, _) => all,
            Values::Doubles(all) => all,
            Values::Dates(all) => all,
            Values::Timestamps(all) => all,
            Values::Bytes(all) => all,
            Values::Texts(all) => all,
        };
        builder.finish()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_decimal_is_the_same_by_the_quick_ways() {
        for (text, binary, expected) in [
            ("0", &[0u16, 0, 0, 0][..], 0),
            ("-19.9", &[2, 0, 0x4000, 1, 19, 9_000], -1_990),
            ("0.05", &[1, 0xffff, 0, 2, 500], 5),
            ("30000", &[1, 1, 0, 0, 3], 3_000_000),
        ] {
            let binary: Vec<u8> = binary.iter().flat_map(|word| word.to_be_bytes()).collect();
            let all = [units(text, 2), plain_units(text.as_bytes(), 2), binary_units(&binary, 2)];
            assert_eq!(all, [Some(expected); 3], "{text}");
        }
        assert_eq!(
            [" 2.675", "-1e2", "NaN", "", "-"].map(|text| units(text, 2)),
            [Some(268), Some(-10_000), None, None, None]
        );
        assert_eq!(["2.675", "-", ".", "1.2.3"].map(|text| plain_units(text.as_bytes(), 2)), [None; 4]);
    }
}
