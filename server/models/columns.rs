//! A column's values as keys, and a key as JSON or as a literal that other databases read too.

use std::hash::BuildHasher;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use base::error::Result;
use datafusion::arrow::array::{ArrayRef, AsArray, Decimal128Array, Float64Array, Int64Array, StringViewArray};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, Decimal128Type, Float64Type, Int64Type, TimeUnit};
use foldhash::HashMap;
use formats::output::as_json_texts;
use mining::key::{self, NULL, Scale};
use parking_lot::RwLock;
use serde_json::Value;
use storage::storable_type;

pub(crate) const MOST_CATEGORIES: usize = 1_000;
const MOST_INTEGER_DIGITS: u8 = 18;

pub struct Column {
    pub(crate) name: String,
    pub(crate) scale: Scale,
    data_type: DataType,
    has_nulls: AtomicBool,
    /// By key, the categories that have been met. It stops growing once it has too many.
    categories: RwLock<HashMap<u64, Box<str>>>,
}

/// `None` if a model cannot use values of this type.
pub fn scale_of(data_type: &DataType) -> Option<Scale> {
    Some(match storable_type(data_type) {
        DataType::Utf8View | DataType::Boolean => Scale::Category,
        DataType::Float32 => Scale::Single,
        DataType::Decimal128(..=MOST_INTEGER_DIGITS, _) | DataType::Date32 | DataType::Timestamp(..) => Scale::Integer,
        DataType::UInt64 => Scale::Double,
        other if other.is_integer() => Scale::Integer,
        other => other.is_numeric().then_some(Scale::Double)?,
    })
}

impl Column {
    pub fn new(name: &str, data_type: &DataType, scale: Scale) -> Self {
        let data_type = match storable_type(data_type) {
            // Other databases keep no finer times.
            DataType::Timestamp(_, zone) => DataType::Timestamp(TimeUnit::Microsecond, zone),
            other => other,
        };
        Self {
            name: name.to_owned(),
            scale,
            data_type,
            has_nulls: AtomicBool::new(false),
            categories: RwLock::default(),
        }
    }

    pub(crate) fn is_number(&self) -> bool {
        self.data_type.is_numeric()
    }

    /// Of a column of numbers.
    pub(crate) fn number(&self, key: u64) -> f64 {
        match (self.scale, &self.data_type) {
            (Scale::Integer, DataType::Decimal128(_, scale)) => key::integer(key) as f64 / 10f64.powi((*scale).into()),
            (Scale::Integer, _) => key::integer(key) as f64,
            _ => key::float(key),
        }
    }

    pub(crate) fn has_nulls(&self) -> bool {
        self.has_nulls.load(Ordering::Relaxed)
    }

    pub(crate) fn has_too_many_categories(&self) -> bool {
        self.categories.read().len() > MOST_CATEGORIES
    }

    pub(crate) fn keys(&self, array: &ArrayRef) -> Result<Vec<u64>> {
        let array = cast(array, &self.data_type)?;
        self.has_nulls.fetch_or(array.null_count() > 0, Ordering::Relaxed);
        Ok(match self.scale {
            Scale::Category => self.category_keys(cast(&array, &DataType::Utf8View)?.as_string_view()),
            Scale::Integer if let Some(decimals) = array.as_primitive_opt::<Decimal128Type>() => {
                decimals.iter().map(|digits| digits.map_or(NULL, |digits| key::of_integer(digits as i64))).collect()
            }
            Scale::Integer => {
                let numbers = cast(&array, &DataType::Int64)?;
                numbers.as_primitive::<Int64Type>().iter().map(|number| number.map_or(NULL, key::of_integer)).collect()
            }
            Scale::Single | Scale::Double => {
                let numbers = cast(&array, &DataType::Float64)?;
                numbers.as_primitive::<Float64Type>().iter().map(|number| number.map_or(NULL, key::of_float)).collect()
            }
        })
    }

    /// A key is a hash of the text, so it does not depend on which thread met the value first.
    fn category_keys(&self, texts: &StringViewArray) -> Vec<u64> {
        let hash = |text: &str| foldhash::quality::FixedState::with_seed(0).hash_one(text).max(NULL + 1);
        let keys: Vec<u64> = texts.iter().map(|text| text.map_or(NULL, hash)).collect();
        let known = self.categories.read();
        let has_news =
            known.len() <= MOST_CATEGORIES && keys.iter().any(|key| *key != NULL && !known.contains_key(key));
        drop(known);
        if has_news {
            let mut known = self.categories.write();
            for (key, text) in keys.iter().zip(texts).filter_map(|(key, text)| Some((*key, text?))) {
                known.entry(key).or_insert_with(|| text.into());
            }
        }
        keys
    }

    pub(crate) fn json(&self, key: u64) -> Result<Value> {
        let array: ArrayRef = match (self.scale, &self.data_type) {
            (Scale::Category, _) => {
                Arc::new(StringViewArray::from(vec![self.categories.read().get(&key).map(|text| &**text)]))
            }
            (Scale::Integer, decimal @ DataType::Decimal128(..)) => {
                Arc::new(Decimal128Array::from(vec![i128::from(key::integer(key))]).with_data_type(decimal.clone()))
            }
            (Scale::Integer, _) => Arc::new(Int64Array::from(vec![key::integer(key)])),
            (Scale::Single | Scale::Double, _) => {
                return json_at(&(Arc::new(Float64Array::from(vec![key::float(key)])) as _), 0);
            }
        };
        json_at(&cast(&array, &self.data_type)?, 0)
    }

    pub(crate) fn literal(&self, key: u64) -> Result<String> {
        let quoted = |text: &str| format!("'{}'", text.replace('\'', "''"));
        let is_float = matches!(self.scale, Scale::Single | Scale::Double);
        let is_short = |number: f64| format!("{number:.*e}", self.scale.digits() - 1).parse() == Ok(number);
        Ok(match (self.json(key)?, &self.data_type) {
            // Engines round a long literal each in their own way.
            (Value::Number(number), _) if is_float && !is_short(key::float(key)) => {
                format!("CAST('{number}' AS DOUBLE PRECISION)")
            }
            (Value::String(name), _) if is_float => format!("CAST('{name}' AS DOUBLE PRECISION)"),
            (Value::String(digits), DataType::Decimal128(..)) => digits,
            (Value::String(day), DataType::Date32) => format!("DATE {}", quoted(&day)),
            (Value::String(time), DataType::Timestamp(_, None)) => format!("TIMESTAMP {}", quoted(&time)),
            (Value::String(text), _) => quoted(&text),
            (Value::Number(number), _) => number.to_string(),
            (word, _) => word.to_string().to_uppercase(),
        })
    }
}

/// As it would be in a query's result.
pub(crate) fn json_at(array: &ArrayRef, row: usize) -> Result<Value> {
    let text = as_json_texts(&array.slice(row, 1))?;
    Ok(serde_json::from_str(text.as_string_view().iter().next().flatten().unwrap_or("null"))?)
}
