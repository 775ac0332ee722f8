//! Writes fragments of a view as one Parquet file, and leaves them in the cache.
//!
//! A fragment is a slice of a row group. Small fragments share one, because each row group pays
//! for its own dictionaries and footer entries.

use std::ops::RangeInclusive;
use std::sync::Arc;

use advisor::{CodedRows, Cutting, Filter, Node};
use base::error::Result;
use base::types::conformed;
use datafusion::arrow::array::{ArrayRef, RecordBatch, UInt32Array};
use datafusion::arrow::compute::take;
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::parquet::basic::Encoding;
use datafusion::parquet::file::properties::EnabledStatistics;
use datafusion::parquet::schema::types::ColumnPath;
use itertools::Itertools;
use rayon::prelude::*;
use storage::{ColumnCache, DataFile, NewFile, ParquetWriter, Piece, RowGroupWriter};
use views::Definition;

use crate::dictionary::Dictionary;

/// A row group is full at this share of the rows that are written together, within these limits. A query that finds a small
/// one cold decodes less, but a scan pays for each one that it opens.
const ROW_GROUPS_AT_A_TIME: usize = 4;
const FULL_ROW_GROUP: RangeInclusive<usize> = 4_096..=32_768;
const LARGEST_ROW_GROUP: usize = 65_536;

pub(crate) struct FragmentFile {
    writer: RowGroupWriter,
    schema: SchemaRef,
    cache: Arc<ColumnCache>,
    /// The attributes that a fragment's rows are sorted by first.
    leading: Vec<usize>,
}

impl FragmentFile {
    pub fn create(view: &Definition, filters: &[Filter], file: NewFile, cache: &Arc<ColumnCache>) -> Result<Self> {
        let (attributes, measures) = view.schema.fields().split_at(view.attributes.len());
        let coded_text = DataType::Dictionary(Box::new(DataType::Int32), Box::new(DataType::Utf8));
        let stored = |field: &Arc<Field>| match field.data_type().is_string() {
            true => Arc::new(Field::new(field.name(), coded_text.clone(), true)),
            false => field.clone(),
        };
        let schema = Arc::new(Schema::new(attributes.iter().map(stored).chain(measures.to_vec()).collect_vec()));
        // The catalog has each fragment's bounds, so the file needs no statistics or index.
        let mut properties =
            ParquetWriter::properties().set_statistics_enabled(EnabledStatistics::None).set_offset_index_disabled(true);
        for field in measures {
            // Sums rarely repeat, and their high bytes compress well when each byte is stored apart.
            if matches!(
                field.data_type(),
                DataType::Int64 | DataType::UInt64 | DataType::Float64 | DataType::Decimal128(..)
            ) {
                let path = ColumnPath::new(vec![field.name().clone()]);
                properties = properties
                    .set_column_dictionary_enabled(path.clone(), false)
                    .set_column_encoding(path, Encoding::BYTE_STREAM_SPLIT);
            }
        }
        let writer = RowGroupWriter::new(file, schema.clone(), properties)?;
        Ok(Self { writer, schema, cache: cache.clone(), leading: advisor::sort_order(filters) })
    }

    /// Writes the rows as they were cut, and returns each fragment's pieces. They call this file 0.
    pub fn append(&self, rows: &ViewRows, cutting: &Cutting) -> Result<Vec<Vec<Piece>>> {
        let sizes = cutting.layout.iter().filter_map(Node::rows).map(|rows| rows as usize).collect_vec();
        let mut order = cutting.order.clone();
        rows.sort_within_fragments(&mut order, &sizes, &self.leading);
        let (mut pieces, group_sizes) = pack(&sizes);
        let write = |members: &mut [u32]| {
            self.writer.append(&conformed(&rows.stored(members)?, &self.schema, members.len())?, &self.cache)
        };
        let numbers: Vec<usize> = split(&mut order, &group_sizes).into_par_iter().map(write).collect::<Result<_>>()?;
        pieces.iter_mut().flatten().for_each(|piece| piece.row_group = numbers[piece.row_group]);
        Ok(pieces)
    }

    pub fn finish(self) -> Result<Arc<DataFile>> {
        self.writer.finish()
    }
}

/// Rows of a view, in memory.
pub(crate) struct ViewRows {
    pub attributes: CodedRows,
    pub dictionaries: Vec<Dictionary>,
    /// The row count first.
    pub measures: Vec<ArrayRef>,
}

impl ViewRows {
    pub fn new(rows: &RecordBatch, attributes: usize) -> Result<Self> {
        let (attributes, measures) = rows.columns().split_at(attributes);
        let coded: Vec<_> = attributes.par_iter().map(Dictionary::of).collect::<Result<_>>()?;
        let (columns, dictionaries) =
            coded.into_iter().map(|(dictionary, codes)| (dictionary.column(codes), dictionary)).unzip();
        Ok(Self {
            attributes: CodedRows { columns, rows: rows.num_rows(), weight: 1.0 },
            dictionaries,
            measures: measures.to_vec(),
        })
    }

    /// The columns of some rows, in the form that is stored.
    fn stored(&self, members: &[u32]) -> Result<Vec<ArrayRef>> {
        let attributes = self.attributes.columns.iter().zip(&self.dictionaries).map(|(column, dictionary)| {
            dictionary.stored(&members.iter().map(|&row| column.codes[row as usize]).collect_vec())
        });
        let members = UInt32Array::from(members.to_vec());
        attributes.chain(self.measures.iter().map(|measure| Ok(take(measure, &members, None)?))).collect()
    }

    /// Sorted rows let a filter skip zones, and compress into runs. After the leading attributes come those with the
    /// fewest values.
    fn sort_within_fragments(&self, order: &mut [u32], sizes: &[usize], leading: &[usize]) {
        let columns = &self.attributes.columns;
        let by_values = (0..columns.len()).sorted_by_key(|attribute| columns[*attribute].dictionary.len());
        let mut free_bits = u64::BITS;
        let keys: Vec<(&[u32], u32)> = (leading.iter().copied().chain(by_values).unique())
            .map(|attribute| &columns[attribute])
            .map(|column| (&column.codes[..], usize::BITS - column.dictionary.len().leading_zeros()))
            .take_while(|(_, bits)| free_bits.checked_sub(*bits).inspect(|left| free_bits = *left).is_some())
            .collect();
        let key =
            |&row: &u32| keys.iter().fold(0u64, |key, (codes, bits)| key << bits | u64::from(codes[row as usize]));
        split(order, sizes).into_par_iter().for_each(|rows| rows.sort_by_cached_key(key));
    }
}

fn split<'a>(mut rows: &'a mut [u32], sizes: &[usize]) -> Vec<&'a mut [u32]> {
    sizes.iter().filter_map(|&size| rows.split_off_mut(..size)).collect()
}

/// The pieces of each fragment, and the rows of each row group.
fn pack(fragment_sizes: &[usize]) -> (Vec<Vec<Piece>>, Vec<usize>) {
    let share = fragment_sizes.iter().sum::<usize>() / ROW_GROUPS_AT_A_TIME;
    let full = share.clamp(*FULL_ROW_GROUP.start(), *FULL_ROW_GROUP.end());
    let mut groups: Vec<usize> = Vec::new();
    let mut place = |&size: &usize| {
        let mut pieces = Vec::new();
        let mut left = size;
        while left > 0 {
            if groups.last().is_none_or(|&rows| rows >= full) {
                groups.push(0);
            }
            let row_group = groups.len() - 1;
            let rows = left.min(LARGEST_ROW_GROUP - groups[row_group]);
            pieces.push(Piece { file: 0, row_group, offset: groups[row_group], rows });
            groups[row_group] += rows;
            left -= rows;
        }
        pieces
    };
    (fragment_sizes.iter().map(&mut place).collect(), groups)
}
