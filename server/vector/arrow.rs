//! Vectors from Arrow arrays and back, and casts.

use std::sync::Arc;

use base::error::{Kind, Result};
use datafusion::arrow::array::{Array, ArrayData, ArrayRef, AsArray, BooleanArray, make_array, new_null_array};
use datafusion::arrow::buffer::{BooleanBuffer, Buffer, NullBuffer};
use datafusion::arrow::compute::{CastOptions, cast_with_options, concat};
use datafusion::arrow::datatypes::{ArrowNativeType, DataType, Decimal128Type, UInt64Type};
use datafusion::common::ScalarValue;

use crate::ints::{Ints, Packed};
use crate::vector::{Coded, Dictionary, Vector, take_array};

const STRICT: CastOptions =
    CastOptions { safe: false, format_options: datafusion::arrow::util::display::FormatOptions::new() };

/// Whether its values are [`Ints`], as far as they fit 64 bits.
pub fn is_integer_like(data_type: &DataType) -> bool {
    use DataType::*;
    data_type.is_integer()
        || matches!(
            data_type,
            Boolean | Date32 | Date64 | Time32(_) | Time64(_) | Timestamp(..) | Duration(_) | Decimal128(..)
        )
}

/// Whether it is integer-like, but has values that do not fit.
pub fn may_be_wide(data_type: &DataType) -> bool {
    matches!(data_type, DataType::UInt64 | DataType::Decimal128(19.., _))
}

/// An integer that sorts as the float does, with NaN above every number. It is its own inverse.
#[inline]
pub fn ordered_bits(bits: i64) -> i64 {
    bits ^ (((bits >> 63) as u64) >> 1) as i64
}

/// The value as [`Ints`] holds it. `None` for NULL, and for one that it cannot hold.
pub fn scalar_as_int(value: &ScalarValue) -> Option<i64> {
    use ScalarValue::*;
    match value {
        Boolean(value) => value.map(i64::from),
        Int8(value) => value.map(i64::from),
        Int16(value) => value.map(i64::from),
        Int32(value) | Date32(value) | Time32Second(value) | Time32Millisecond(value) => value.map(i64::from),
        UInt8(value) => value.map(i64::from),
        UInt16(value) => value.map(i64::from),
        UInt32(value) => value.map(i64::from),
        UInt64(value) => (*value)?.try_into().ok(),
        Decimal128(value, ..) => (*value)?.try_into().ok(),
        Int64(value)
        | Date64(value)
        | Time64Microsecond(value)
        | Time64Nanosecond(value)
        | TimestampSecond(value, _)
        | TimestampMillisecond(value, _)
        | TimestampMicrosecond(value, _)
        | TimestampNanosecond(value, _)
        | DurationSecond(value)
        | DurationMillisecond(value)
        | DurationMicrosecond(value)
        | DurationNanosecond(value) => *value,
        _ => None,
    }
}

fn widened(array: &ArrayRef) -> Option<Vec<i64>> {
    fn widen<T: ArrowNativeType + Into<i64>>(data: &ArrayData) -> Option<Vec<i64>> {
        Some(data.buffer::<T>(0)[..data.len()].iter().map(|value| (*value).into()).collect())
    }
    fn fit(array: &ArrayRef, fits: impl Fn(usize) -> bool) -> bool {
        (0..array.len()).all(|row| fits(row) || array.is_null(row))
    }
    let data = array.to_data();
    let count = data.len();
    match (array.data_type(), array.data_type().primitive_width()) {
        (DataType::UInt8, _) => widen::<u8>(&data),
        (DataType::UInt16, _) => widen::<u16>(&data),
        (DataType::UInt32, _) => widen::<u32>(&data),
        (DataType::UInt64, _) => widen::<i64>(&data).filter(|values| fit(array, |row| values[row] >= 0)),
        (_, Some(1)) => widen::<i8>(&data),
        (_, Some(2)) => widen::<i16>(&data),
        (_, Some(4)) => widen::<i32>(&data),
        (_, Some(8)) => widen::<i64>(&data),
        _ => {
            let wide = &data.buffer::<i128>(0)[..count];
            fit(array, |row| i64::try_from(wide[row]).is_ok()).then(|| wide.iter().map(|value| *value as i64).collect())
        }
    }
}

impl Ints {
    fn to_array(&self) -> Result<ArrayRef> {
        let values = match self.data_type.primitive_width() {
            Some(1) => Buffer::from_vec(self.map(|value| value as i8)),
            Some(2) => Buffer::from_vec(self.map(|value| value as i16)),
            Some(4) => Buffer::from_vec(self.map(|value| value as i32)),
            Some(8) => match &self.words {
                Packed::I64(words) if self.base == 0 => words.inner().clone(),
                _ => Buffer::from_vec(self.map(|value| value)),
            },
            Some(_) => Buffer::from_vec(self.map(i128::from)),
            None => {
                let flags = self.map(|value| value != 0);
                let bits = BooleanBuffer::collect_bool(flags.len(), |row| flags[row]);
                return Ok(Arc::new(BooleanArray::new(bits, self.nulls.clone())));
            }
        };
        let data = ArrayData::builder(self.data_type.clone()).len(self.len()).add_buffer(values);
        Ok(make_array(data.nulls(self.nulls.clone()).build()?))
    }
}

impl Vector {
    pub fn from_array(array: ArrayRef) -> Self {
        if let Some(flags) = array.as_boolean_opt() {
            let nulls = flags.nulls().filter(|nulls| nulls.null_count() > 0).cloned();
            return Self::Ints(Ints::booleans(flags.values().iter().map(u8::from).collect(), nulls));
        }
        match is_integer_like(array.data_type()).then(|| widened(&array)).flatten() {
            Some(values) => Self::Ints(Ints::new(values, array.nulls().cloned(), array.data_type().clone())),
            None => Self::Plain(array),
        }
    }

    /// As [`Self::from_array`], for an array that should have this type, or be a dictionary of it.
    pub fn typed(array: ArrayRef, data_type: &DataType) -> Result<Self> {
        match array.as_any_dictionary_opt() {
            Some(coded) if data_type.is_string() && !coded.values().is_empty() => {
                let mut entries = cast_with_options(coded.values(), data_type, &STRICT)?;
                let mut codes = coded.normalized_keys();
                if let Some(nulls) = coded.keys().nulls().filter(|nulls| nulls.null_count() > 0) {
                    (!nulls.inner()).set_indices().for_each(|row| codes[row] = entries.len());
                    entries = concat(&[&entries, &new_null_array(data_type, 1)])?;
                }
                let codes = Packed::of(codes.into_iter().map(|code| code as i64), entries.len() as u64 - 1);
                Ok(Self::Coded(Coded { codes, dictionary: Dictionary::new(entries) }))
            }
            _ if array.data_type() == data_type => Ok(Self::from_array(array)),
            _ => Ok(Self::from_array(cast_with_options(&array, data_type, &STRICT)?)),
        }
    }

    /// Of an integer-like type, which must hold them.
    pub fn from_wide(values: Vec<i128>, nulls: Option<NullBuffer>, data_type: &DataType) -> Result<Self> {
        if values.iter().all(|value| i64::try_from(*value).is_ok()) {
            return Ok(Self::Ints(Ints::new(
                values.into_iter().map(|value| value as i64).collect(),
                nulls,
                data_type.clone(),
            )));
        }
        let data = ArrayData::builder(data_type.clone()).len(values.len()).nulls(nulls);
        let values = match data_type {
            DataType::UInt64 => Buffer::from_vec(values.into_iter().map(|value| value as u64).collect()),
            _ => Buffer::from_vec(values),
        };
        Ok(Self::Plain(make_array(data.add_buffer(values).build()?)))
    }

    /// Of an integer-like type. What stands in a NULL's place may be anything.
    pub fn wide_values(&self) -> Result<Vec<i128>> {
        let array = match self {
            Self::Ints(ints) => return Ok(ints.map(i128::from)),
            other => other.to_array()?,
        };
        match (array.as_primitive_opt::<Decimal128Type>(), array.as_primitive_opt::<UInt64Type>()) {
            (Some(decimals), _) => Ok(decimals.values().to_vec()),
            (_, Some(unsigned)) => Ok(unsigned.values().iter().map(|value| (*value).into()).collect()),
            _ => Err(Kind::Internal.error(format!("{} is not an exact number", array.data_type()))),
        }
    }

    /// In the form that takes least memory.
    pub fn compact(self) -> Result<Self> {
        Ok(match self {
            Self::Ints(ints) => Self::Ints(ints.compact()),
            // Codes save no work where nearly every value is new.
            Self::Coded(ref coded) if coded.dictionary.entries.len() > (coded.codes.len() / 4 * 3).max(256) => {
                Self::Plain(self.to_array()?)
            }
            other => other,
        })
    }

    pub fn to_array(&self) -> Result<ArrayRef> {
        match self {
            Self::Ints(ints) => ints.to_array(),
            Self::Coded(coded) => take_array(&coded.dictionary.entries, &coded.codes.as_rows()),
            Self::Plain(array) => Ok(array.clone()),
        }
    }

    /// A value that does not fit is an error.
    pub fn cast(&self, data_type: &DataType) -> Result<Self> {
        match self {
            _ if self.data_type() == data_type => Ok(self.clone()),
            Self::Ints(ints) if ints.data_type.is_integer() && *data_type == DataType::Int64 => {
                Ok(Self::Ints(Ints { data_type: DataType::Int64, ..ints.clone() }))
            }
            _ => Self::typed(self.to_array()?, data_type),
        }
    }

    pub fn scalar(&self, row: usize) -> Result<ScalarValue> {
        Ok(ScalarValue::try_from_array(&self.take(&crate::Rows::Range(row..row + 1))?.to_array()?, 0)?)
    }
}
