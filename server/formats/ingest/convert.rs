//! Turns a column of text cells into an array of its type.

use std::sync::Arc;

use base::error::{Error, Result};
use base::types::type_name;
use chrono::{NaiveTime, Timelike};
use datafusion::arrow::array::{ArrayRef, NullBufferBuilder, PrimitiveArray, StringViewBuilder, new_null_array};
use datafusion::arrow::compute::{CastOptions, cast_with_options};
use datafusion::arrow::datatypes::{
    ArrowPrimitiveType, DataType, Date32Type, Decimal128Type, Float64Type, Int8Type, Int64Type, TimeUnit,
};

use super::cells::Block;
use super::date::{self, Iso};
use super::markers::{Markers, trimmed};
use super::number::{self, Plain};
use super::options::DecimalMark;
use super::reading::Reading;
use super::widening::integer_range;
use super::{invalid, shown};

/// One column of a block.
pub(super) struct Cells<'a> {
    pub block: &'a Block,
    pub column: usize,
    pub name: &'a str,
    pub reading: &'a Reading,
    pub markers: &'a Markers,
}

/// A column that is known to be boolean takes every usual spelling.
fn truth(text: &str) -> Option<i8> {
    let words = [["false", "f", "no", "n", "0"], ["true", "t", "yes", "y", "1"]];
    words.iter().position(|own| own.iter().any(|word| text.eq_ignore_ascii_case(word))).map(|truth| truth as i8)
}

impl Cells<'_> {
    pub fn convert(&self) -> Result<ArrayRef> {
        let Reading { data_type, mark, order, .. } = self.reading;
        let plain = |bytes: &[u8]| Plain::read(bytes).filter(|own| own.scale == 0 || *mark == DecimalMark::Point);
        let amount = |text: &str, scale: u32| number::parse(text, *mark)?.at_scale(scale);
        let array: ArrayRef = match data_type {
            DataType::Utf8View => return Ok(self.texts()),
            DataType::Boolean => Arc::new(self.parse::<Int8Type>(|_| None, truth)?),
            DataType::Float32 | DataType::Float64 => Arc::new(self.parse::<Float64Type>(
                |bytes| plain(bytes)?.to_f64().or_else(|| str::from_utf8(bytes).ok()?.parse().ok()),
                |text| Some(number::parse(text, *mark)?.to_f64()),
            )?),
            DataType::Decimal128(digits, scale @ 0..) => {
                let limit = 10u128.pow((*digits).into());
                let fitting = |n: &i128| n.unsigned_abs() < limit;
                let array = self.parse::<Decimal128Type>(
                    |bytes| Some(plain(bytes)?.at_scale(*scale as u32)?.into()).filter(fitting),
                    |text| amount(text, *scale as u32).filter(fitting),
                )?;
                Arc::new(array.with_data_type(data_type.clone()))
            }
            DataType::UInt64 => {
                let whole = |text: &str| amount(text, 0).filter(|n| u64::try_from(*n).is_ok());
                Arc::new(self.parse::<Decimal128Type>(|_| None, whole)?.with_data_type(DataType::Decimal128(38, 0)))
            }
            integer if let Some((low, high)) = integer_range(integer) => {
                let range = low as i64..=high as i64;
                Arc::new(self.parse::<Int64Type>(
                    |bytes| plain(bytes)?.at_scale(0).filter(|n| range.contains(n)),
                    |text| amount(text, 0)?.try_into().ok().filter(|n| range.contains(n)),
                )?)
            }
            DataType::Date32 => Arc::new(self.parse::<Date32Type>(
                |bytes| Iso::read(bytes).filter(|iso| iso.micros_of_day.is_none()).map(|iso| iso.days),
                |text| {
                    let midnight = date::parse(text)?.instant(*order).filter(|at| at.time() == NaiveTime::MIN)?;
                    Some(Date32Type::from_naive_date(midnight.date()))
                },
            )?),
            DataType::Timestamp(unit, _) => {
                let is_nanos = *unit == TimeUnit::Nanosecond;
                Arc::new(self.parse::<Int64Type>(
                    |bytes| Iso::read(bytes)?.micros().checked_mul(if is_nanos { 1_000 } else { 1 }),
                    |text| {
                        let at = date::parse(text)?.instant(*order)?.and_utc();
                        if is_nanos { at.timestamp_nanos_opt() } else { Some(at.timestamp_micros()) }
                    },
                )?)
            }
            DataType::Time64(unit) => Arc::new(self.parse::<Int64Type>(
                |_| None,
                |text| {
                    let time = date::parse_time(text)?;
                    let seconds = i64::from(time.num_seconds_from_midnight());
                    let nanos = seconds * 1_000_000_000 + i64::from(time.nanosecond());
                    Some(if *unit == TimeUnit::Nanosecond { nanos } else { nanos / 1_000 })
                },
            )?),
            other => new_null_array(other, self.parse::<Int8Type>(|_| None, |_| None)?.len()),
        };
        Ok(cast_with_options(&array, data_type, &CastOptions { safe: false, ..CastOptions::default() })?)
    }

    fn texts(&self) -> ArrayRef {
        let (rows, spans) = (self.block.lines.len(), self.block.spans(self.column));
        let long_bytes: usize = spans.iter().map(|span| span.range().len()).filter(|bytes| *bytes > 12).sum();
        let mut texts = StringViewBuilder::with_capacity(rows).with_fixed_block_size(long_bytes.max(1) as u32);
        let Reading { null_markers, quotes_mean_text, .. } = *self.reading;
        let is_null = |text: &str| {
            let is_marker = || self.markers.position(trimmed(text)).is_some_and(|own| null_markers >> own & 1 == 1);
            text.is_empty() || (null_markers != 0 && is_marker())
        };
        for &span in spans {
            let text = self.block.text(span);
            match (span.is_quoted() && quotes_mean_text) || !is_null(text) {
                true => texts.append_value(text),
                false => texts.append_null(),
            }
        }
        (spans.len()..rows).for_each(|_| texts.append_null());
        Arc::new(texts.finish())
    }

    /// `quick` reads the spellings that programs write, and `full` all the others.
    #[inline]
    fn parse<T: ArrowPrimitiveType>(
        &self,
        quick: impl Fn(&[u8]) -> Option<T::Native>,
        full: impl Fn(&str) -> Option<T::Native>,
    ) -> Result<PrimitiveArray<T>> {
        let (rows, spans) = (self.block.lines.len(), self.block.spans(self.column));
        let (mut values, mut nulls) = (Vec::with_capacity(rows), NullBufferBuilder::new(rows));
        let may_be_quick = !self.markers.has_digits();
        for (row, &span) in spans.iter().enumerate() {
            let value = match quick(self.block.bytes(span)).filter(|_| may_be_quick) {
                Some(value) => Some(value),
                None => match trimmed(self.block.text(span)) {
                    text if text.is_empty() || self.markers.position(text).is_some() => None,
                    text => match full(text) {
                        None if self.reading.data_type.is_numeric() && text.eq_ignore_ascii_case("nan") => None,
                        None => return Err(self.misfit(row, text)),
                        value => value,
                    },
                },
            };
            if value.is_none() {
                nulls.append_n_non_nulls(row - nulls.len());
                nulls.append_null();
            }
            values.push(value.unwrap_or_default());
        }
        nulls.append_n_non_nulls(spans.len() - nulls.len());
        if spans.len() < rows {
            nulls.append_n_nulls(rows - spans.len());
            values.resize(rows, T::Native::default());
        }
        Ok(PrimitiveArray::new(values.into(), nulls.finish()))
    }

    #[cold]
    fn misfit(&self, row: usize, text: &str) -> Error {
        let (line, wanted) = (self.block.lines[row], type_name(&self.reading.data_type));
        invalid(format!("line {line}, column \"{}\": {} does not fit the type {wanted}", self.name, shown(text)))
    }
}
