//! The two passes over a file of text cells: profile every column, then convert in batches.

use std::sync::Arc;

use base::error::Result;
use base::names::fold_case;
use base::types::type_name;
use chrono::{NaiveTime, Timelike};
use datafusion::arrow::array::{
    ArrayRef, BooleanArray, Decimal128Array, Float64Array, Int64Array, StringViewArray, new_null_array,
};
use datafusion::arrow::compute::{CastOptions, cast_with_options};
use datafusion::arrow::datatypes::{DataType, Date32Type, Field, Schema, TimeUnit};
use rayon::prelude::*;
use storage::Table;

use super::columns::{chosen_types, clean_names};
use super::options::Options;
use super::profile::{Markers, Profile, parse_boolean};
use super::reading::{Conventions, Expected, Reading, integer_range};
use super::record::{Record, Records};
use super::{FileReader, date, invalid, number, shown};

const BATCH_ROWS: usize = 8_192;
const BATCH_BYTES: usize = 8 << 20;

struct Column {
    name: String,
    /// Its place in a record.
    cell: usize,
    reading: Reading,
}

/// Reads records in batches, into buffers that are used again.
struct Batches {
    records: Box<dyn Records>,
    buffer: Vec<Record>,
}

impl Batches {
    fn next(&mut self) -> Result<&[Record]> {
        base::lanes::checkpoint();
        let mut count = 0;
        let mut bytes = 0;
        while count < BATCH_ROWS && bytes < BATCH_BYTES {
            self.buffer.resize_with(self.buffer.len().max(count + 1), Record::default);
            let record = &mut self.buffer[count];
            if !self.records.read(record)? {
                break;
            }
            (count, bytes) = (count + 1, bytes + record.text.len() + size_of_val(&record.cells[..]));
        }
        self.buffer.truncate(count);
        Ok(&self.buffer)
    }
}

pub(super) fn open(
    records: Box<dyn Records>,
    options: &Options,
    types: &[(String, DataType)],
    target: Option<&Table>,
    mut warnings: Vec<String>,
) -> Result<FileReader> {
    let delimiter = records.delimiter();
    let markers = match (&options.null, delimiter) {
        (Some(list), _) => Markers::Chosen(list.split(',').map(|marker| marker.trim().to_owned()).collect()),
        (None, None) => Markers::Chosen(Vec::new()),
        (None, Some(_)) => Markers::Usual,
    };
    let mut batches = Batches { records, buffer: Vec::new() };
    let profiles = profile(&mut batches, &markers, &mut warnings)?;

    // A separator at the end of every line makes a column with neither a name nor a value.
    let spelt = batches.records.names();
    let cells: Vec<usize> =
        (0..spelt.len()).filter(|&cell| profiles[cell].values > 0 || !spelt[cell].trim().is_empty()).collect();
    let names = clean_names(cells.iter().map(|&cell| spelt[cell].as_str()), &mut warnings)?;
    let chosen = chosen_types(&names, types)?;
    let conventions = Conventions::of(&profiles, options, delimiter);
    let mut columns = Vec::new();
    let mut fields = Vec::new();
    for ((name, cell), chosen) in names.into_iter().zip(cells).zip(&chosen) {
        let expected = match (chosen, target.and_then(|table| table.settled_type(&fold_case(&name)))) {
            (Some(chosen), _) => Expected::Exactly(chosen),
            (None, Some(stored)) => Expected::Like(stored),
            (None, None) => Expected::Anything,
        };
        let reading = conventions.reading(&name, &profiles[cell], expected, &mut warnings)?;
        let is_blank = profiles[cell].values == 0 && matches!(expected, Expected::Anything);
        fields.push(Field::new(&name, if is_blank { DataType::Null } else { reading.data_type.clone() }, true));
        columns.push(Column { name, cell, reading });
    }

    batches.records.restart()?;
    let next = move || match batches.next() {
        Ok([]) => None,
        Ok(records) => {
            let arrays: Vec<Result<ArrayRef>> =
                columns.par_iter().map(|column| column.convert(records, &markers)).collect();
            Some(arrays.into_iter().collect())
        }
        Err(error) => Some(Err(error)),
    };
    Ok(FileReader { columns: Schema::new(fields), warnings, batches: Box::new(std::iter::from_fn(next)) })
}

fn profile(batches: &mut Batches, markers: &Markers, warnings: &mut Vec<String>) -> Result<Vec<Profile>> {
    let mut profiles = Vec::new();
    let is_json = batches.records.delimiter().is_none();
    let mut total_line = None;
    batches.records.restart()?;
    loop {
        batches.next()?;
        profiles.resize_with(batches.records.names().len(), Profile::default);
        let records = &batches.buffer;
        let Some(last) = records.last() else {
            warnings.extend(
                total_line
                    .map(|line| format!("the last row, at line {line}, looks like a total and was loaded as data")),
            );
            return Ok(profiles);
        };
        let is_total =
            |label: &str| ["total", "totals", "grand total"].iter().any(|word| label.eq_ignore_ascii_case(word));
        total_line = last.filled().next().is_some_and(is_total).then_some(last.line);
        profiles.par_iter_mut().enumerate().for_each(|(cell, profile)| {
            records.iter().for_each(|record| profile.observe(record.cell(cell), record.line, markers, is_json));
        });
    }
}

impl Column {
    fn convert(&self, records: &[Record], markers: &Markers) -> Result<ArrayRef> {
        let Reading { data_type, mark, order, .. } = &self.reading;
        let amount = |text: &str, scale: u32| number::parse(text, *mark)?.at_scale(scale);
        let array: ArrayRef = match data_type {
            DataType::Utf8View => {
                return Ok(Arc::new(
                    records.iter().map(|record| self.text(record, markers)).collect::<StringViewArray>(),
                ));
            }
            DataType::Boolean => Arc::new(self.parse::<_, BooleanArray>(records, markers, parse_boolean)?),
            DataType::Float32 | DataType::Float64 => {
                Arc::new(
                    self.parse::<_, Float64Array>(records, markers, |text| Some(number::parse(text, *mark)?.to_f64()))?,
                )
            }
            DataType::Int64 => {
                Arc::new(self.parse::<i64, Int64Array>(records, markers, |text| amount(text, 0)?.try_into().ok())?)
            }
            DataType::Decimal128(digits, scale @ 0..) => {
                let fitting = |text: &str| {
                    amount(text, *scale as u32).filter(|n| n.unsigned_abs() < 10u128.pow((*digits).into()))
                };
                Arc::new(self.parse::<_, Decimal128Array>(records, markers, fitting)?.with_data_type(data_type.clone()))
            }
            integer if let Some((low, high)) = integer_range(integer) => {
                let fitting = |text: &str| amount(text, 0).filter(|n| (low..=high).contains(n));
                Arc::new(
                    self.parse::<_, Decimal128Array>(records, markers, fitting)?
                        .with_data_type(DataType::Decimal128(38, 0)),
                )
            }
            DataType::Date32 => Arc::new(self.parse::<_, Int64Array>(records, markers, |text| {
                let midnight = date::parse(text)?.instant(*order).filter(|at| at.time() == NaiveTime::MIN)?;
                Some(Date32Type::from_naive_date(midnight.date()).into())
            })?),
            DataType::Timestamp(unit, _) => Arc::new(self.parse::<_, Int64Array>(records, markers, |text| {
                let at = date::parse(text)?.instant(*order)?.and_utc();
                if *unit == TimeUnit::Nanosecond { at.timestamp_nanos_opt() } else { Some(at.timestamp_micros()) }
            })?),
            DataType::Time64(unit) => Arc::new(self.parse::<_, Int64Array>(records, markers, |text| {
                let time = date::parse_time(text)?;
                let nanos = i64::from(time.num_seconds_from_midnight()) * 1_000_000_000 + i64::from(time.nanosecond());
                Some(if *unit == TimeUnit::Nanosecond { nanos } else { nanos / 1_000 })
            })?),
            other => {
                self.parse::<bool, BooleanArray>(records, markers, |_| None)?;
                new_null_array(other, records.len())
            }
        };
        Ok(cast_with_options(&array, data_type, &CastOptions { safe: false, ..CastOptions::default() })?)
    }

    fn text<'a>(&self, record: &'a Record, markers: &Markers) -> Option<&'a str> {
        let cell = record.cell(self.cell);
        let is_marker =
            || markers.position(cell.text.trim()).is_some_and(|marker| self.reading.null_markers >> marker & 1 == 1);
        ((cell.quoted && self.reading.quotes_mean_text) || !(cell.text.is_empty() || is_marker())).then_some(cell.text)
    }

    fn parse<T, A: FromIterator<Option<T>>>(
        &self,
        records: &[Record],
        markers: &Markers,
        parse: impl Fn(&str) -> Option<T>,
    ) -> Result<A> {
        let value = |record: &Record| {
            let text = record.cell(self.cell).text.trim();
            if text.is_empty() || markers.position(text).is_some() {
                return Ok(None);
            }
            parse(text).map(Some).ok_or_else(|| {
                let line = record.line;
                let name = &self.name;
                let wanted = type_name(&self.reading.data_type);
                invalid(format!("line {line}, column \"{name}\": {} does not fit the type {wanted}", shown(text)))
            })
        };
        records.iter().map(value).collect()
    }
}
