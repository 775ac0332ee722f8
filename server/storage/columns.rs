//! Reads a file one column of one row group at a time.

use std::ops::Range;
use std::sync::{Arc, OnceLock};

use base::error::Result;
use base::types::conformed;
use datafusion::arrow::array::{ArrayRef, AsArray, RecordBatch, UInt32Array, new_null_array};
use datafusion::arrow::compute::{concat_batches, take};
use datafusion::arrow::datatypes::{DataType, Field, FieldRef, Schema, SchemaRef};
use datafusion::parquet::arrow::ProjectionMask;
use datafusion::parquet::arrow::arrow_reader::{
    ArrowReaderMetadata, ArrowReaderOptions, ParquetRecordBatchReader, ParquetRecordBatchReaderBuilder,
};
use itertools::Itertools;
use rayon::prelude::*;
use roaring::RoaringBitmap;
use vector::{Rows, Vector};

use crate::bounds::Bounds;
use crate::cache::ColumnCache;
use crate::files::DataFile;
use crate::fragments::{FileFragments, FragmentPart};
use crate::memory::taken;
use crate::rows::ROW_NUMBER;
use crate::table::Table;
use crate::zones::ZoneMap;

#[derive(Debug)]
pub(crate) struct Footer {
    pub plain: ArrowReaderMetadata,
    /// The place of each row group's first row.
    pub starts: Vec<u32>,
    /// For reading text as dictionaries.
    coded: OnceLock<Option<ArrowReaderMetadata>>,
    /// By column, and then by row group.
    bounds: Vec<OnceLock<Option<Vec<Option<Bounds>>>>>,
}

#[derive(Clone, Copy)]
pub(crate) enum Text {
    Plain,
    Coded,
}

impl Footer {
    fn new(plain: ArrowReaderMetadata) -> Self {
        let sizes = plain.metadata().row_groups().iter().map(|group| group.num_rows() as u32);
        let starts = sizes.scan(0, |next, rows| Some(std::mem::replace(next, *next + rows))).collect();
        Self { bounds: vec![OnceLock::new(); plain.schema().fields().len()], coded: OnceLock::new(), starts, plain }
    }

    fn for_reading(&self, text: Text) -> &ArrowReaderMetadata {
        let coded = |field: &FieldRef| match field.data_type().is_string() {
            true => Arc::new(Field::new_dictionary(field.name(), DataType::Int32, DataType::Utf8, field.is_nullable())),
            false => field.clone(),
        };
        let with_codes = || {
            let schema = Arc::new(Schema::new(self.plain.schema().fields().iter().map(coded).collect_vec()));
            ArrowReaderMetadata::try_new(self.plain.metadata().clone(), ArrowReaderOptions::new().with_schema(schema))
                .ok()
        };
        match text {
            Text::Plain => &self.plain,
            Text::Coded => self.coded.get_or_init(with_codes).as_ref().unwrap_or(&self.plain),
        }
    }
}

impl DataFile {
    pub(crate) fn footer(&self) -> Result<&Footer> {
        if let Some(footer) = self.footer.get() {
            return Ok(footer);
        }
        let load = |chunks| Ok(ArrowReaderMetadata::load(&chunks, ArrowReaderOptions::new())?);
        let footer = self.chunks(Vec::new()).and_then(load).map_err(|error| self.diagnose(error))?;
        Ok(self.footer.get_or_init(|| Footer::new(footer)))
    }

    /// Reads some columns of one row group, in batches of at most `rows`.
    pub(crate) fn reader(
        &self,
        row_group: usize,
        columns: &[usize],
        rows: usize,
        text: Text,
    ) -> Result<ParquetRecordBatchReader> {
        let footer = self.footer()?.for_reading(text);
        let group =
            footer.metadata().row_groups().get(row_group).ok_or_else(|| self.damaged("a row group is missing"))?;
        let mask = ProjectionMask::roots(footer.parquet_schema(), columns.iter().copied());
        let wanted = group.columns().iter().enumerate().filter(|(leaf, _)| mask.leaf_included(*leaf));
        let ranges = wanted.map(|(_, chunk)| chunk.byte_range()).map(|(start, length)| start..start + length).collect();
        let builder = ParquetRecordBatchReaderBuilder::new_with_metadata(self.chunks(ranges)?, footer.clone());
        let rows = rows.min(group.num_rows() as usize);
        Ok(builder.with_row_groups(vec![row_group]).with_projection(mask).with_batch_size(rows).build()?)
    }

    pub(crate) fn column(&self, row_group: usize, column: usize, text: Text) -> Result<ArrayRef> {
        self.verify()?;
        let batch =
            self.reader(row_group, &[column], usize::MAX, text).and_then(|mut reader| Ok(reader.next().transpose()?));
        let batch = batch.map_err(|error| self.diagnose(error))?;
        Ok(batch.ok_or_else(|| self.damaged("a row group is empty"))?.column(0).clone())
    }

    pub(crate) fn vector(&self, row_group: usize, column: usize) -> Result<Vector> {
        let stored = self.footer()?.plain.schema().field(column).data_type();
        compact_vector(self.column(row_group, column, Text::Coded)?, stored)
    }
}

/// The values of a column that is stored in this type, as the cache keeps them. A view's text is stored as a dictionary.
pub(crate) fn compact_vector(mut values: ArrayRef, stored: &DataType) -> Result<Vector> {
    // The row groups of a view that is being built share one dictionary, which may be far larger than any of them.
    if let Some(coded) = values.as_any_dictionary_opt().filter(|coded| coded.values().len() > values.len()) {
        values = take(coded.values(), coded.keys(), None)?;
    }
    let data_type = if matches!(stored, DataType::Dictionary(..)) { &DataType::Utf8View } else { stored };
    Vector::typed(values, data_type)?.compact()
}

/// A row group of a table or a view.
#[derive(Debug, Clone)]
pub struct RowGroup {
    pub(crate) file: Arc<DataFile>,
    /// Within the file.
    pub(crate) number: usize,
    /// Its first row's [`ROW_NUMBER`].
    pub(crate) first_number: u64,
    /// With those that are deleted.
    pub rows: usize,
    /// The file's, if any of them is here.
    deleted: Option<Arc<RoaringBitmap>>,
    fragments: Option<Arc<FileFragments>>,
}

impl RowGroup {
    /// `place` is the file's among those of its table or view.
    pub(crate) fn of(file: &Arc<DataFile>, place: usize, number: usize) -> Result<Self> {
        let footer = file.footer()?;
        let own = footer.plain.metadata().row_groups().get(number);
        let rows = own.ok_or_else(|| file.damaged("a row group is missing"))?.num_rows() as usize;
        let first_number = (place as u64) << 32 | u64::from(footer.starts[number]);
        Ok(Self { file: file.clone(), number, first_number, rows, deleted: None, fragments: None })
    }

    fn in_file(&self, rows: Range<usize>) -> Range<u32> {
        self.first_number as u32 + rows.start as u32..self.first_number as u32 + rows.end as u32
    }

    pub fn live_rows(&self) -> usize {
        let deleted = self.deleted.as_ref().map_or(0, |all| all.range_cardinality(self.in_file(0..self.rows)));
        self.rows - deleted as usize
    }

    /// Those of these rows that are not deleted. It is a range only if they are all there.
    pub fn live(&self, rows: Range<usize>) -> Rows {
        let in_file = self.in_file(rows.clone());
        let Some(deleted) = self.deleted.as_ref().filter(|all| all.range_cardinality(in_file.clone()) > 0) else {
            return Rows::Range(rows);
        };
        let (mut runs, start) = (deleted.range(in_file), self.first_number as u32);
        let (mut live, mut next) = (Vec::new(), rows.start as u32);
        while let Some(run) = runs.next_range() {
            live.extend(next..run.start() - start);
            next = run.end() - start + 1;
        }
        live.extend(next..rows.end as u32);
        live.into()
    }

    pub(crate) fn zone_map(&self, field: &Field, cache: &ColumnCache) -> Result<ZoneMap> {
        let column = self.file.footer()?.plain.schema().index_of(field.name())?;
        cache.zone_map(&self.file, self.number, column)
    }

    /// `None` for rows that have not been put in the order of the table's cuts.
    pub fn fragment(&self) -> Option<&FragmentPart> {
        self.fragments.as_ref()?.row_groups.get(self.number)
    }

    /// One of the table's columns, through the cache.
    pub fn vector(&self, field: &Field, cache: &ColumnCache) -> Result<Arc<Vector>> {
        let Some((column, _)) = self.file.footer()?.plain.schema().fields().find(field.name()) else {
            return Ok(Arc::new(match field.name() == ROW_NUMBER {
                true => Vector::from_array(self.row_numbers(0..self.rows)),
                false => Vector::null(field.data_type(), self.rows),
            }));
        };
        let stored = cache.vector(&self.file, self.number, column)?;
        if stored.data_type() == field.data_type() {
            return Ok(stored);
        }
        // A column without values may have taken any type since. A cast to a list would give lists of one NULL.
        let is_blank = || Result::<_>::Ok(stored.to_array()?.logical_null_count() == self.rows);
        Ok(Arc::new(match stored.cast(field.data_type()) {
            cast if (cast.is_err() || field.data_type().is_nested()) && is_blank()? => {
                Vector::null(field.data_type(), self.rows)
            }
            cast => cast?,
        }))
    }

    /// `None` if they are not known for the field's type.
    pub fn bounds(&self, field: &Field) -> Option<&Bounds> {
        let footer = self.file.footer.get()?;
        let (column, stored) = footer.plain.schema().fields().find(field.name())?;
        let of_groups = footer.bounds[column].get_or_init(|| Bounds::of_row_groups(&footer.plain, stored));
        of_groups.as_ref()?.get(self.number)?.as_ref().filter(|_| stored.data_type() == field.data_type())
    }

    fn cached(&self, field: &Field, cache: &ColumnCache) -> Option<Arc<Vector>> {
        let (column, _) = self.file.footer.get()?.plain.schema().fields().find(field.name())?;
        cache.peek(&self.file, self.number, column)
    }

    /// Those of a column of numbers, if the cache has it.
    pub fn cached_bounds(&self, field: &Field, cache: &ColumnCache) -> Option<Bounds> {
        let values = self.cached(field, cache).filter(|values| values.data_type() == field.data_type())?;
        values.as_ints().map(|ints| Bounds::Ints(ints.min, ints.max))
    }

    /// Some rows of the columns of `schema`, in its types.
    fn batch(&self, schema: &SchemaRef, rows: &UInt32Array) -> Result<RecordBatch> {
        let stored = self.file.footer()?.plain.schema();
        let columns = schema.fields().iter().map(|field| match stored.fields().find(field.name()) {
            Some((column, _)) => taken(&self.file.column(self.number, column, Text::Plain)?, rows),
            None => Ok(new_null_array(field.data_type(), rows.len())),
        });
        conformed(&columns.collect::<Result<Vec<_>>>()?, schema, rows.len())
    }
}

impl Table {
    /// Those of the file in this place that have any rows left. The file is checked first.
    pub fn row_groups(&self, place: usize) -> Result<Vec<RowGroup>> {
        let file = &self.files[place];
        self.verify(file)?;
        let mut groups = Vec::new();
        for number in 0..file.data.footer()?.starts.len() {
            let (deleted, fragments) = (file.deleted.clone(), file.fragments.clone());
            let mut group = RowGroup { deleted, fragments, ..RowGroup::of(&file.data, place, number)? };
            let live = group.live_rows();
            group.deleted.take_if(|_| live == group.rows);
            groups.extend((live > 0).then_some(group));
        }
        Ok(groups)
    }

    pub fn all_row_groups(&self) -> Result<Vec<RowGroup>> {
        (0..self.files.len()).map(|place| self.row_groups(place)).flatten_ok().collect()
    }

    /// Those of which the cache holds any rows.
    pub fn hot_columns(&self, cache: &ColumnCache) -> Result<Vec<FieldRef>> {
        let groups = self.all_row_groups()?;
        let is_hot = |field: &&FieldRef| groups.iter().any(|group| group.cached(field, cache).is_some());
        Ok(self.schema.fields().iter().filter(is_hot).cloned().collect())
    }

    /// Reads these columns into the cache, while it has room.
    pub fn warm(&self, columns: &[FieldRef], cache: &ColumnCache) -> Result<()> {
        let read = |group: &RowGroup| {
            columns.iter().take_while(|_| cache.has_room()).try_for_each(|field| group.vector(field, cache).map(drop))
        };
        self.all_row_groups()?.par_iter().try_for_each(read)
    }

    /// Some columns of about this share of the rows. The same rows give the same sample.
    pub fn sample(&self, columns: &SchemaRef, share: f64) -> Result<RecordBatch> {
        let groups = self.all_row_groups()?;
        let first_rows = groups.iter().scan(0, |next, group| Some(std::mem::replace(next, *next + group.rows as u64)));
        let of_group = |(group, first_row): (&RowGroup, u64)| {
            let is_drawn = |row: &u32| is_drawn(first_row + u64::from(*row), share);
            let live = group.live(0..group.rows);
            let rows = (0..live.len()).map(|place| live.get(place) as u32);
            group.batch(columns, &UInt32Array::from_iter_values(rows.filter(is_drawn)))
        };
        let batches = groups.par_iter().zip(first_rows.collect_vec()).map(of_group).collect::<Result<Vec<_>>>()?;
        Ok(concat_batches(columns, &batches)?)
    }
}

fn is_drawn(row: u64, share: f64) -> bool {
    // The generator adds a constant to its state, so neighbouring seeds must first be spread.
    fastrand::Rng::with_seed(row.wrapping_mul(0x9E37_79B9_7F4A_7C15)).f64() < share
}
