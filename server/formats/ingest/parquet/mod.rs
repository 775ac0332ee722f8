//! Reads a Parquet file, whose columns say their own types.

mod footer;
mod logical;

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use base::error::{Error, Result};
use base::names::fold_case;
use datafusion::arrow::array::{ArrayRef, AsArray, RecordBatch};
use datafusion::arrow::datatypes::{
    DataType, Field, Schema, TimeUnit, TimestampMicrosecondType, TimestampNanosecondType,
};
use datafusion::datasource::physical_plan::parquet::Int96Coercer;
use datafusion::parquet::arrow::ProjectionMask;
use datafusion::parquet::arrow::arrow_reader::{
    ArrowReaderMetadata, ArrowReaderOptions, ParquetRecordBatchReaderBuilder,
};
use logical::Logical;
use storage::{Table, storable_type};

use super::container::Spool;
use super::invalid;

const BATCH_ROWS: i64 = 16_384;
const BATCH_BYTES: i64 = 16 << 20;
const WAVE_BYTES: usize = 16 << 20;

fn broken(error: impl std::fmt::Display) -> Error {
    invalid(format!("the file is not readable Parquet: {error}"))
}

pub(super) fn encrypted() -> Error {
    invalid("the file is encrypted Parquet").hint("Write it again without encryption.")
}

/// The decoder trusts some lengths in the file, and panics where they lie.
fn guarded<T, E: std::fmt::Display>(decode: impl FnOnce() -> Result<T, E>) -> Result<T> {
    catch_unwind(AssertUnwindSafe(decode)).map_err(|_| broken("its pages are inconsistent"))?.map_err(broken)
}

pub(super) struct Parquet {
    file: Spool,
    metadata: ArrowReaderMetadata,
    /// By column: how its values become what they stand for.
    logical: Vec<Option<Logical>>,
    pub types: Vec<DataType>,
}

impl Parquet {
    /// `has_peers` if other files are loaded with it.
    pub fn open(file: Spool, target: Option<&Table>, has_peers: bool) -> Result<Self> {
        let opened = file.open()?;
        let footer = Arc::new(footer::read(&opened)?);
        let metadata = guarded(|| ArrowReaderMetadata::try_new(footer.clone(), ArrowReaderOptions::new()))?;
        let written = metadata.schema().clone();
        // INT96, in which Spark writes times, has years that nanoseconds do not reach.
        let in_micros = Int96Coercer::new(metadata.parquet_schema(), &written, &TimeUnit::Microsecond).coerce();
        let read_as = |fields: Vec<Field>| {
            let options = ArrowReaderOptions::new().with_schema(Arc::new(Schema::new(fields)));
            guarded(|| ArrowReaderMetadata::try_new(footer.clone(), options))
        };
        let fields = in_micros.as_ref().unwrap_or(&written).fields().iter().map(|field| match field.data_type() {
            DataType::Utf8 | DataType::LargeUtf8 => field.as_ref().clone().with_data_type(DataType::Utf8View),
            _ => field.as_ref().clone(),
        });
        let mut fields: Vec<Field> = fields.collect();
        let mut parquet = Self { file, metadata, logical: Vec::new(), types: Vec::new() };
        let micros = read_as(fields.clone())?;

        for (column, field) in fields.iter_mut().enumerate() {
            let stored = target.and_then(|table| table.settled_type(&fold_case(field.name().trim())));
            let logical = Logical::of(
                written.field(column),
                &parquet.metadata.parquet_schema().root_schema().get_fields()[column],
            );
            // A column that an earlier release loaded as it was stays so.
            let logical = logical.filter(|_| stored != Some(&storable_type(field.data_type())));
            let mut data_type = match logical {
                Some(logical) => logical.data_type(),
                None if field.data_type().is_null() => DataType::Null,
                None => storable_type(field.data_type()),
            };
            if let DataType::Timestamp(TimeUnit::Nanosecond, zone) = written.field(column).data_type() {
                // Nanoseconds that are all zero would only keep far years out of the column.
                let is_int96 = field.data_type() != written.field(column).data_type();
                let could_yield = is_int96 || has_peers || stored.is_some_and(|stored| *stored != data_type);
                if could_yield && !parquet.needs_nanoseconds(column, is_int96.then_some(&micros))? {
                    data_type = DataType::Timestamp(TimeUnit::Microsecond, zone.clone());
                } else {
                    *field = written.field(column).clone();
                    data_type = field.data_type().clone();
                }
            }
            parquet.logical.push(logical);
            parquet.types.push(data_type);
        }
        Ok(Self { metadata: read_as(fields)?, ..parquet })
    }

    pub fn names(&self) -> Vec<String> {
        self.metadata.schema().fields().iter().map(|field| field.name().clone()).collect()
    }

    /// Whether the file's schema or statistics say that the column has only NULLs.
    pub fn is_blank(&self, column: usize) -> bool {
        if self.types[column].is_null() {
            return true;
        }
        let schema = self.metadata.parquet_schema();
        let leaf = (0..schema.num_columns()).find(|&leaf| schema.get_column_root_idx(leaf) == column);
        leaf.filter(|_| !self.types[column].is_nested()).is_some_and(|leaf| {
            self.metadata.metadata().row_groups().iter().all(|group| {
                group.column(leaf).statistics().and_then(|own| own.null_count_opt()) == Some(group.num_rows() as u64)
            })
        })
    }

    fn batches(
        &self,
        metadata: &ArrowReaderMetadata,
        columns: ProjectionMask,
    ) -> Result<impl Iterator<Item = Result<RecordBatch>> + use<>> {
        let groups = metadata.metadata().row_groups().iter();
        let row_bytes = groups.map(|group| group.total_byte_size() / group.num_rows().max(1)).max().unwrap_or(0);
        let builder = ParquetRecordBatchReaderBuilder::new_with_metadata(self.file.open()?, metadata.clone())
            .with_projection(columns)
            .with_batch_size((BATCH_BYTES / row_bytes.max(1)).clamp(1, BATCH_ROWS) as usize);
        let mut reader = guarded(|| builder.build())?;
        Ok(std::iter::from_fn(move || guarded(|| reader.next().transpose()).transpose()))
    }

    /// Whether some time has a part of a microsecond, and none is out of reach, as a reading in `micros` shows.
    fn needs_nanoseconds(&self, column: usize, micros: Option<&ArrowReaderMetadata>) -> Result<bool> {
        let alone = || ProjectionMask::roots(self.metadata.parquet_schema(), [column]);
        for batch in micros.map(|micros| self.batches(micros, alone())).transpose()?.into_iter().flatten() {
            let is_far = |micros: i64| micros.checked_mul(1_000).is_none();
            if batch?.column(0).as_primitive::<TimestampMicrosecondType>().iter().flatten().any(is_far) {
                return Ok(false);
            }
        }
        for batch in self.batches(&self.metadata, alone())? {
            base::lanes::checkpoint();
            if batch?.column(0).as_primitive::<TimestampNanosecondType>().iter().flatten().any(|at| at % 1_000 != 0) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// A few batches at a time.
    pub fn waves(&self) -> Result<impl Iterator<Item = Result<Vec<Vec<ArrayRef>>>>> {
        let meant = |(values, logical): (&ArrayRef, &Option<Logical>)| match logical {
            Some(logical) => logical.convert(values),
            None => Ok(values.clone()),
        };
        let mut batches = self.batches(&self.metadata, ProjectionMask::all())?;
        let mut next = move || {
            let (mut wave, mut bytes) = (Vec::new(), 0);
            while let Some(batch) = if bytes < WAVE_BYTES { batches.next().transpose()? } else { None } {
                bytes += batch.get_array_memory_size().max(batch.num_rows());
                wave.push(batch.columns().iter().zip(&self.logical).map(meant).collect::<Result<_>>()?);
            }
            Ok(Some(wave).filter(|wave| !wave.is_empty()))
        };
        Ok(std::iter::from_fn(move || next().transpose()))
    }
}
