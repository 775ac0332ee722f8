//! Writes Parquet files.

use std::collections::VecDeque;
use std::sync::Arc;

use base::error::{Kind, Result};
use base::lanes::checkpoint;
use base::types::{one_zero_and_one_nan, type_name};
use datafusion::arrow::array::{Array, ArrayRef, AsArray, RecordBatch};
use datafusion::arrow::compute::{CastOptions, cast_with_options};
use datafusion::arrow::datatypes::{DataType, Schema, SchemaRef, TimeUnit};
use datafusion::parquet::arrow::ArrowWriter;
use datafusion::parquet::basic::{Compression, ZstdLevel};
use datafusion::parquet::file::properties::{WriterProperties, WriterPropertiesBuilder};

use crate::files::{DataFile, NewFile};
use crate::open_file::OpenFile;
use crate::store::Store;
use crate::table::{Table, TableFile};

pub const ROW_GROUP_ROWS: usize = 131_072;
/// A file is written again when many of its rows are deleted, so none grows without bound.
pub const FILE_ROWS: u64 = 8 * ROW_GROUP_ROWS as u64;

const LOGGED_ROWS: usize = 4_096;
const LOGGED_BYTES: usize = 512 << 10;

/// Whether these rows are so few that a file of their own, with its syncs, would cost far more than they do.
pub fn fits_in_log(batches: &[RecordBatch]) -> bool {
    let bytes = |array: &ArrayRef| {
        let apart = match array.data_type() {
            DataType::Utf8View => array.as_string_view().total_buffer_bytes_used(),
            DataType::BinaryView => array.as_binary_view().total_buffer_bytes_used(),
            _ => return array.to_data().get_slice_memory_size().unwrap_or(LOGGED_BYTES),
        };
        apart + size_of::<u128>() * array.len()
    };
    batches.iter().map(RecordBatch::num_rows).sum::<usize>() <= LOGGED_ROWS
        && batches.iter().flat_map(RecordBatch::columns).map(bytes).sum::<usize>() <= LOGGED_BYTES
}

/// To set up a compressor and a dictionary takes longer than to write a logged file without them.
pub(crate) fn fitted(properties: WriterPropertiesBuilder, file: &NewFile) -> WriterProperties {
    match file.is_logged() {
        true => properties.set_compression(Compression::UNCOMPRESSED).set_dictionary_enabled(false).build(),
        false => properties.build(),
    }
}

pub struct ParquetWriter(ArrowWriter<NewFile>);

impl ParquetWriter {
    pub fn properties() -> WriterPropertiesBuilder {
        WriterProperties::builder().set_compression(Compression::ZSTD(ZstdLevel::default()))
    }

    pub fn new(file: NewFile, schema: SchemaRef, properties: WriterPropertiesBuilder) -> Result<Self> {
        let properties = fitted(properties, &file);
        Ok(Self(ArrowWriter::try_new(file, schema, Some(properties))?))
    }

    pub fn write(&mut self, batch: &RecordBatch) -> Result<()> {
        Ok(self.0.write(batch)?)
    }

    pub fn finish(self) -> Result<Arc<DataFile>> {
        self.0.into_inner()?.finish()
    }
}

/// The type in which a table keeps values of this type. It holds every one of them.
pub fn storable_type(data_type: &DataType) -> DataType {
    match data_type {
        DataType::Null | DataType::Utf8 | DataType::LargeUtf8 => DataType::Utf8View,
        DataType::LargeBinary | DataType::BinaryView | DataType::FixedSizeBinary(_) => DataType::Binary,
        DataType::Float16 => DataType::Float32,
        DataType::Date64 => DataType::Date32,
        DataType::Time32(_) => DataType::Time64(TimeUnit::Microsecond),
        // One unit for most timestamps spares queries the casts, some of which would round.
        DataType::Timestamp(TimeUnit::Second | TimeUnit::Millisecond, zone) => {
            DataType::Timestamp(TimeUnit::Microsecond, zone.clone())
        }
        DataType::Decimal32(digits, scale)
        | DataType::Decimal64(digits, scale)
        | DataType::Decimal256(digits @ ..=38, scale) => DataType::Decimal128(*digits, *scale),
        DataType::Dictionary(_, values) => storable_type(values),
        DataType::RunEndEncoded(_, values) => storable_type(values.data_type()),
        other => other.clone(),
    }
}

/// Refuses the types that Parquet cannot hold as Arrow does.
pub fn check_storable(columns: &Schema) -> Result<()> {
    let is_unfit = |data_type: &DataType| matches!(data_type, DataType::Interval(_) | DataType::Union(..));
    match columns.flattened_fields().into_iter().find(|field| is_unfit(field.data_type())) {
        Some(field) => {
            let error = Kind::InvalidRequest.error(format!(
                "column \"{}\" is an {}, which a table cannot store",
                field.name(),
                type_name(field.data_type())
            ));
            Err(error.hint("Store it as a number or as text.").sqlstate("0A000"))
        }
        None => Ok(()),
    }
}

/// Writes rows as files of one table.
pub struct TableWriter<'a> {
    store: &'a Store,
    schema: SchemaRef,
    /// The rows so far, while they may yet go to the log.
    few: Option<Vec<RecordBatch>>,
    open: Option<OpenFile>,
    files: Vec<TableFile>,
    uses_all_cores: bool,
}

impl<'a> TableWriter<'a> {
    pub fn new(store: &'a Store, columns: &Schema) -> Self {
        Self {
            store,
            schema: Table::in_lower_case(columns),
            few: None,
            open: None,
            files: Vec::new(),
            uses_all_cores: false,
        }
    }

    pub fn on_all_cores(self) -> Self {
        Self { uses_all_cores: true, ..self }
    }

    /// Makes a logged file, if the rows turn out to be few.
    pub fn or_in_log(self) -> Self {
        Self { few: Some(Vec::new()), ..self }
    }

    /// Takes one array per column of the table, and casts each to the column's type.
    pub fn conformed(&self, arrays: &[ArrayRef]) -> Result<RecordBatch> {
        let strict = CastOptions { safe: false, ..CastOptions::default() };
        let cast = arrays.iter().zip(self.schema.fields()).map(|(array, field)| {
            cast_with_options(array, field.data_type(), &strict).map(one_zero_and_one_nan).map_err(|error| {
                Kind::QueryFailed.error(format!(
                    "column \"{}\" is {}: {error}",
                    field.name(),
                    type_name(field.data_type())
                ))
            })
        });
        Ok(RecordBatch::try_new(self.schema.clone(), cast.collect::<Result<_>>()?)?)
    }

    pub fn write(&mut self, arrays: &[ArrayRef]) -> Result<()> {
        self.write_all(vec![self.conformed(arrays)?])
    }

    /// Takes batches that are [conformed](Self::conformed).
    pub fn write_all(&mut self, mut batches: Vec<RecordBatch>) -> Result<()> {
        checkpoint();
        batches.retain(|batch| batch.num_rows() > 0);
        let Some(few) = &mut self.few else { return self.put(batches.into(), false) };
        few.extend(batches);
        if fits_in_log(few) { Ok(()) } else { self.put_few(false) }
    }

    fn put_few(&mut self, is_logged: bool) -> Result<()> {
        let few = self.few.take().unwrap_or_default();
        self.put(few.into(), is_logged)
    }

    fn put(&mut self, mut batches: VecDeque<RecordBatch>, is_logged: bool) -> Result<()> {
        while !batches.is_empty() {
            let file = match &mut self.open {
                Some(open) => open,
                closed => closed.insert(OpenFile::new(
                    self.store.create(is_logged)?,
                    &self.schema,
                    batches.make_contiguous(),
                    self.uses_all_cores,
                )?),
            };
            let (mut fitting, mut room) = (Vec::new(), file.room());
            while let Some(batch) = batches.pop_front_if(|_| room > 0) {
                let rows = batch.num_rows().min(room);
                if rows < batch.num_rows() {
                    batches.push_front(batch.slice(rows, batch.num_rows() - rows));
                }
                fitting.push(batch.slice(0, rows));
                room -= rows;
            }
            file.write(&fitting)?;
            if file.rows >= FILE_ROWS {
                self.end_file()?;
            }
        }
        Ok(())
    }

    pub fn end_row_group(&mut self) -> Result<()> {
        self.open.iter_mut().try_for_each(OpenFile::end_row_group)
    }

    fn end_file(&mut self) -> Result<()> {
        self.files.extend(self.open.take().map(OpenFile::finish).transpose()?);
        Ok(())
    }

    pub fn finish(mut self) -> Result<Vec<TableFile>> {
        self.put_few(true)?;
        self.end_file()?;
        Ok(self.files)
    }
}
