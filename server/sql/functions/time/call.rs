//! One call of a function on a batch: reads its arguments as plain values, and builds its result.

use std::sync::Arc;

use chrono::{DateTime, NaiveDateTime};
use datafusion::arrow::array::{Array, ArrayRef, AsArray, Int64Array, IntervalMonthDayNanoArray};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{
    ArrowPrimitiveType, DataType, Field, Int64Type, IntervalMonthDayNano, IntervalMonthDayNanoType, TimeUnit,
};
use datafusion::common::{DataFusionError, Result, exec_datafusion_err, exec_err, internal_datafusion_err};
use datafusion::logical_expr::{ColumnarValue, ScalarFunctionArgs, ScalarUDF};

use super::function::INTERVAL;
use super::zone::Zone;

/// Lengths of time, in nanoseconds.
pub const SECOND: i64 = 1_000_000_000;
pub const MINUTE: i64 = 60 * SECOND;
pub const HOUR: i64 = 60 * MINUTE;
pub const DAY: i64 = 24 * HOUR;

/// One value for each row.
pub type Values<T> = Vec<Option<T>>;

pub struct Call<'a> {
    pub name: &'static str,
    pub rows: usize,
    args: &'a ScalarFunctionArgs,
    /// A constant is an array of one value.
    arrays: Vec<ArrayRef>,
    original: Option<&'a ScalarUDF>,
}

impl<'a> Call<'a> {
    pub fn new(name: &'static str, args: &'a ScalarFunctionArgs, original: Option<&'a ScalarUDF>) -> Result<Self> {
        let arrays = args.args.iter().map(|arg| match arg {
            ColumnarValue::Array(array) => Ok(Arc::clone(array)),
            ColumnarValue::Scalar(value) => value.to_array(),
        });
        let arrays = arrays.collect::<Result<Vec<_>>>()?;
        let rows = arrays.iter().map(|array| array.len()).find(|rows| *rows != 1).unwrap_or(1);
        Ok(Self { name, rows, args, arrays, original })
    }

    pub fn count(&self) -> usize {
        self.arrays.len()
    }

    pub fn returns(&self) -> &DataType {
        self.args.return_type()
    }

    pub fn data_type(&self, index: usize) -> &DataType {
        self.arrays.get(index).map_or(&DataType::Null, |array| array.data_type())
    }

    pub fn arguments(&self) -> &[ColumnarValue] {
        &self.args.args
    }

    pub fn argument(&self, index: usize) -> Result<&ColumnarValue> {
        self.arguments().get(index).ok_or_else(|| self.missing())
    }

    /// The argument, with a constant repeated for each row.
    pub fn array(&self, index: usize) -> Result<ArrayRef> {
        self.argument(index)?.to_array(self.rows)
    }

    /// The argument, if it is a constant text and not NULL.
    pub fn constant(&self, index: usize) -> Option<&str> {
        let ColumnarValue::Scalar(value) = self.arguments().get(index)? else { return None };
        value.try_as_str()?
    }

    /// Runs the function that this one replaces.
    pub fn delegate(&self, args: Vec<ColumnarValue>) -> Result<ArrayRef> {
        let arg_fields = args.iter().map(|arg| Arc::new(Field::new("", arg.data_type(), true))).collect();
        let args = ScalarFunctionArgs {
            args,
            arg_fields,
            number_rows: self.rows,
            return_field: Arc::clone(&self.args.return_field),
            config_options: Arc::clone(&self.args.config_options),
        };
        self.original.ok_or_else(|| self.missing())?.inner().invoke_with_args(args)?.into_array(self.rows)
    }

    pub fn texts(&self, index: usize) -> Result<Values<&str>> {
        let array = self.compact(index)?;
        Ok(self.repeated(match array.data_type() {
            DataType::Utf8 => array.as_string::<i32>().iter().collect(),
            DataType::LargeUtf8 => array.as_string::<i64>().iter().collect(),
            DataType::Utf8View => array.as_string_view().iter().collect(),
            other => return exec_err!("{} needs text, not {other}", self.name),
        }))
    }

    pub fn numbers<T: ArrowPrimitiveType>(&self, index: usize) -> Result<Values<T::Native>> {
        Ok(self.repeated(cast(self.compact(index)?, &T::DATA_TYPE)?.as_primitive::<T>().iter().collect()))
    }

    /// Dates or timestamps. Those with a zone are given in UTC.
    pub fn instants(&self, index: usize) -> Result<Values<NaiveDateTime>> {
        let tick = match self.data_type(index) {
            DataType::Date32 => DAY,
            DataType::Date64 => nanos_in(TimeUnit::Millisecond),
            DataType::Timestamp(unit, _) => nanos_in(*unit),
            other => return exec_err!("{} needs a date or a timestamp, not {other}", self.name),
        };
        let seconds_per_tick = (tick / SECOND).max(1);
        let ticks_per_second = (SECOND / tick).max(1);
        each(self.numbers::<Int64Type>(index)?, |ticks| {
            let seconds = ticks.div_euclid(ticks_per_second) * seconds_per_tick;
            let nanos = ticks.rem_euclid(ticks_per_second) * tick;
            Ok(DateTime::from_timestamp(seconds, nanos as u32).ok_or_else(timestamp_out_of_range)?.naive_utc())
        })
    }

    /// The zone of a timestamp. UTC for anything without one.
    pub fn zone(&self, index: usize) -> Result<Zone> {
        match self.data_type(index) {
            DataType::Timestamp(_, Some(zone)) => Zone::of_type(zone),
            _ => Ok(Zone::UTC),
        }
    }

    /// Dates or timestamps, as a clock in their own zone shows them.
    pub fn local_times(&self, index: usize) -> Result<Values<NaiveDateTime>> {
        match self.zone(index)? {
            Zone::UTC => self.instants(index),
            zone => each(self.instants(index)?, |instant| zone.local(instant)),
        }
    }

    /// Intervals, durations, or times of day. A duration is split into days and the rest, as
    /// PostgreSQL splits the difference of two timestamps.
    pub fn intervals(&self, index: usize) -> Result<Values<IntervalMonthDayNano>> {
        let (DataType::Duration(unit) | DataType::Time32(unit) | DataType::Time64(unit)) = self.data_type(index) else {
            return self.numbers::<IntervalMonthDayNanoType>(index);
        };
        let tick = nanos_in(*unit);
        let per_day = DAY / tick;
        each(self.numbers::<Int64Type>(index)?, |ticks| {
            let days = i32::try_from(ticks / per_day).map_err(|_| interval_out_of_range())?;
            Ok(IntervalMonthDayNano::new(0, days, ticks % per_day * tick))
        })
    }

    /// The result, from instants in UTC. It may be a date or a timestamp of any unit.
    pub fn instant_result(&self, instants: Values<NaiveDateTime>) -> Result<ArrayRef> {
        let ticks = each(instants, |instant| {
            let instant = instant.and_utc();
            let ticks = match self.returns() {
                DataType::Date32 => Some(instant.timestamp().div_euclid(DAY / SECOND)),
                DataType::Timestamp(TimeUnit::Nanosecond, _) => instant.timestamp_nanos_opt(),
                DataType::Timestamp(TimeUnit::Microsecond, _) => Some(instant.timestamp_micros()),
                DataType::Timestamp(TimeUnit::Millisecond, _) => Some(instant.timestamp_millis()),
                _ => Some(instant.timestamp()),
            };
            ticks.ok_or_else(|| exec_datafusion_err!("{instant} is out of range for a timestamp in nanoseconds"))
        })?;
        Ok(cast(&Int64Array::from(ticks), self.returns())?)
    }

    /// The result, from intervals. Those that become a duration must have no months.
    pub fn interval_result(&self, intervals: Values<IntervalMonthDayNano>) -> Result<ArrayRef> {
        let DataType::Duration(unit) = self.returns() else {
            return Ok(Arc::new(IntervalMonthDayNanoArray::from(intervals).with_data_type(INTERVAL)));
        };
        let tick = nanos_in(*unit);
        let ticks = each(intervals, |interval| {
            let days = i64::from(interval.days).checked_mul(DAY / tick);
            days.and_then(|days| days.checked_add(interval.nanoseconds / tick)).ok_or_else(interval_out_of_range)
        })?;
        Ok(cast(&Int64Array::from(ticks), self.returns())?)
    }

    fn compact(&self, index: usize) -> Result<&ArrayRef> {
        self.arrays.get(index).ok_or_else(|| self.missing())
    }

    fn repeated<T: Copy>(&self, values: Values<T>) -> Values<T> {
        if let [constant] = values[..] { vec![constant; self.rows] } else { values }
    }

    fn missing(&self) -> DataFusionError {
        internal_datafusion_err!("the call of {} does not fit its signature", self.name)
    }
}

/// Maps the values that are not NULL.
pub fn each<T, R>(values: Values<T>, mut compute: impl FnMut(T) -> Result<R>) -> Result<Values<R>> {
    let mut results = Vec::with_capacity(values.len());
    for value in values {
        results.push(value.map(&mut compute).transpose()?);
    }
    Ok(results)
}

/// Pairs two arguments. A row is NULL if either is.
pub fn both<A, B>(left: Values<A>, right: Values<B>) -> Values<(A, B)> {
    left.into_iter().zip(right).map(|(left, right)| left.zip(right)).collect()
}

/// What was made of the last text. A format or a zone is nearly always the same in every row.
pub struct Latest<'a, T>(Option<(&'a str, T)>);

impl<'a, T> Latest<'a, T> {
    pub fn new() -> Self {
        Self(None)
    }

    pub fn get(&mut self, text: &'a str, parse: impl FnOnce(&str) -> Result<T>) -> Result<&T> {
        self.0.take_if(|(known, _)| *known != text);
        Ok(match &mut self.0 {
            Some((_, parsed)) => parsed,
            empty => &empty.insert((text, parse(text)?)).1,
        })
    }
}

pub fn nanos_in(unit: TimeUnit) -> i64 {
    match unit {
        TimeUnit::Second => SECOND,
        TimeUnit::Millisecond => 1_000_000,
        TimeUnit::Microsecond => 1_000,
        TimeUnit::Nanosecond => 1,
    }
}

pub fn timestamp_out_of_range() -> DataFusionError {
    exec_datafusion_err!("timestamp out of range")
}

pub fn interval_out_of_range() -> DataFusionError {
    exec_datafusion_err!("interval out of range")
}
