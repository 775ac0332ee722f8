//! What is known of the values of each column: by file, as the catalog keeps it, and by table, for the optimizer.

use std::sync::Arc;

use base::error::Result;
use base::lanes::checkpoint;
use datafusion::arrow::array::{Array, ArrayRef, AsArray};
use datafusion::arrow::datatypes::{DataType, Float32Type, Float64Type};
use serde::{Deserialize, Serialize};
use vector::Vector;

use crate::bounds::Bounds;
use crate::sketch::Sketch;
use crate::table::{Table, TableFile};

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct ColumnStatistics {
    /// The column's type when these were taken. A later load may widen it.
    data_type: String,
    pub(crate) bounds: Option<Bounds>,
    /// `None` for a type whose values are not counted.
    pub(crate) sketch: Option<Sketch>,
}

/// Takes the statistics of a column's values as they pass.
pub(crate) struct Collector {
    column: ColumnStatistics,
    has_value: bool,
}

impl Collector {
    pub fn new(data_type: &DataType) -> Self {
        let column =
            ColumnStatistics { data_type: data_type.to_string(), bounds: None, sketch: Some(Sketch::default()) };
        Self { column, has_value: false }
    }

    pub fn add(&mut self, array: &ArrayRef) {
        if array.logical_null_count() == array.len() {
            return;
        }
        let (column, values) = (&mut self.column, Vector::from_array(array.clone()));
        let bounds = Bounds::of(&values);
        column.bounds = match std::mem::replace(&mut self.has_value, true) {
            true => column.bounds.take().zip(bounds).and_then(|(earlier, bounds)| earlier.union(bounds)),
            false => bounds,
        };
        column.sketch = column.sketch.take().and_then(|sketch| with_values(sketch, &values));
    }

    pub fn finish(self) -> ColumnStatistics {
        self.column
    }
}

fn with_values(mut sketch: Sketch, values: &Vector) -> Option<Sketch> {
    match values {
        Vector::Ints(ints) => ints.values().iter().for_each(|value| sketch.add_int(*value)),
        Vector::Plain(array) => match array.data_type() {
            DataType::Utf8View => {
                array.as_string_view().iter().flatten().for_each(|own| sketch.add_bytes(own.as_bytes()))
            }
            DataType::Binary => array.as_binary::<i32>().iter().flatten().for_each(|own| sketch.add_bytes(own)),
            DataType::Float64 => array
                .as_primitive::<Float64Type>()
                .iter()
                .flatten()
                .for_each(|own| sketch.add_int(own.to_bits() as i64)),
            DataType::Float32 => array
                .as_primitive::<Float32Type>()
                .iter()
                .flatten()
                .for_each(|own| sketch.add_int(own.to_bits().into())),
            _ => return None,
        },
        Vector::Coded(_) => return None,
    }
    Some(sketch)
}

/// One column of a whole table. It only guides the choice of a plan.
#[derive(Debug, Clone, Copy, Default)]
pub struct ColumnSummary {
    pub distinct: Option<f64>,
    pub nulls: u64,
    pub range: Option<(i64, i64)>,
}

impl TableFile {
    /// `None` if they are not known for this type.
    pub fn bounds(&self, column: usize, data_type: &DataType) -> Option<&Bounds> {
        let own = self.statistics.get()?.get(column)?;
        own.bounds.as_ref().filter(|_| own.data_type == data_type.to_string())
    }
}

impl Table {
    /// Reads a file that was written before statistics were kept.
    pub fn take_statistics(&self, file: &TableFile) -> Result<Vec<ColumnStatistics>> {
        let mut collectors: Vec<_> =
            self.schema.fields().iter().map(|field| Collector::new(field.data_type())).collect();
        for batch in file.data.batches(&self.schema)? {
            checkpoint();
            collectors.iter_mut().zip(batch?.columns()).for_each(|(collector, array)| collector.add(array));
        }
        Ok(collectors.into_iter().map(Collector::finish).collect())
    }

    pub fn summary(&self, column: usize) -> ColumnSummary {
        let Some(kept) = self.summaries.get(column) else { return ColumnSummary::default() };
        if let Some(summary) = kept.get() {
            return *summary;
        }
        let nulls_in = |file: &TableFile| Some(file.null_counts.get(column)? * file.live_rows() / file.rows.max(1));
        let nulls = self.files.iter().filter_map(nulls_in).sum();
        let statistics = self.files.iter().map(|file| file.statistics.get()?.get(column));
        let Some(statistics) = statistics.collect::<Option<Vec<_>>>() else {
            return ColumnSummary { nulls, ..ColumnSummary::default() };
        };
        let merged = statistics.iter().try_fold(Sketch::default(), |mut merged, own| {
            merged.merge(own.sketch.as_ref()?);
            Some(merged)
        });
        let data_type = self.schema.field(column).data_type();
        let valued = self.files.iter().filter(|file| file.null_counts[column] < file.rows);
        let range = |file: &TableFile| match file.bounds(column, data_type)? {
            Bounds::Ints(min, max) => Some((*min, *max)),
            Bounds::Text(..) => None,
        };
        let widest = |one: Option<(i64, i64)>, other: Option<(i64, i64)>| {
            one.zip(other).map(|(one, other)| (one.0.min(other.0), one.1.max(other.1)))
        };
        let range = valued.map(range).reduce(widest).flatten();
        let most = range
            .map_or(u64::MAX, |(min, max)| max.abs_diff(min).saturating_add(1))
            .min(self.rows.saturating_sub(nulls));
        let distinct = merged.map(|sketch| sketch.estimate().min(most as f64));
        *kept.get_or_init(|| ColumnSummary { distinct, nulls, range })
    }
}

/// Shared by every version of the table that has the file, so that they all gain what is taken later.
pub type FileStatistics = Arc<std::sync::OnceLock<Vec<ColumnStatistics>>>;
