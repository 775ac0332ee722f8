//! Writes fragments of a view as one Parquet file, and leaves them in the cache.
//!
//! A fragment is a slice of a row group. Small fragments share one, because each row group pays
//! for its own dictionaries and footer entries.

use std::sync::Arc;

use advisor::{CodedColumn, CodedRows, Value};
use datafusion::arrow::array::{ArrayRef, DictionaryArray, Int32Array, RecordBatch, StringArray, UInt32Array};
use datafusion::arrow::compute::take;
use datafusion::arrow::datatypes::{DataType, Field, Schema};
use datafusion::parquet::basic::Encoding;
use datafusion::parquet::file::properties::EnabledStatistics;
use datafusion::parquet::schema::types::ColumnPath;
use itertools::Itertools;
use rayon::prelude::*;

use super::values::coded_column;
use super::view::Piece;
use crate::error::Result;
use crate::storage::{DataFile, FragmentCache, ParquetWriter, Store};

const SMALLEST_ROW_GROUP: usize = 4_096;
const LARGEST_ROW_GROUP: usize = 65_536;

/// Rows of a view, in memory and in the form that is stored.
pub(super) struct ViewRows {
    pub attributes: CodedRows,
    columns: Vec<ArrayRef>,
    names: Vec<String>,
}

/// A file, and the pieces in it of each fragment that was written. They refer to it as file 0.
pub(super) struct Written {
    pub file: Arc<DataFile>,
    pub pieces: Vec<Vec<Piece>>,
}

impl ViewRows {
    pub fn new(rows: RecordBatch, attributes: usize) -> Result<Self> {
        let (schema, mut columns, count) = rows.into_parts();
        let coded: Vec<CodedColumn> = columns[..attributes].par_iter().map(coded_column).collect::<Result<_>>()?;
        for (column, coded) in columns.iter_mut().zip(&coded).filter(|(column, _)| column.data_type().is_string()) {
            *column = dictionary_array(coded)?;
        }
        let names = schema.fields().iter().map(|field| field.name().clone()).collect();
        Ok(Self { attributes: CodedRows { columns: coded, rows: count, weight: 1.0 }, columns, names })
    }

    /// `order` lists the rows of each fragment in turn, and `sizes` says how many each has.
    pub fn write(&self, mut order: Vec<u32>, sizes: &[usize], store: &Store, cache: &FragmentCache) -> Result<Written> {
        self.sort_within_fragments(&mut order, sizes);
        let (pieces, group_sizes) = pack(sizes);
        let fields = self
            .names
            .iter()
            .zip(&self.columns)
            .map(|(name, column)| Field::new(name, column.data_type().clone(), true));
        let schema = Arc::new(Schema::new(fields.collect_vec()));
        let row_groups: Vec<RecordBatch> = split(&mut order, &group_sizes)
            .into_par_iter()
            .map(|rows| {
                let rows = UInt32Array::from(rows.to_vec());
                let columns = self.columns.iter().map(|column| take(column, &rows, None)).collect::<Result<_, _>>()?;
                Ok(RecordBatch::try_new(schema.clone(), columns)?)
            })
            .collect::<Result<_>>()?;

        // The catalog has each fragment's bounds, so the file needs no statistics or index.
        let mut properties =
            ParquetWriter::properties().set_statistics_enabled(EnabledStatistics::None).set_offset_index_disabled(true);
        for field in schema.fields().iter().skip(self.attributes.columns.len()) {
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
        let file = ParquetWriter::write_row_groups(store, schema, properties, &row_groups)?;
        for (index, row_group) in row_groups.iter().enumerate() {
            cache.insert(&file, index, row_group.columns());
        }
        Ok(Written { file, pieces })
    }

    /// Sorted rows compress into runs. The attributes with the fewest values lead.
    fn sort_within_fragments(&self, order: &mut [u32], sizes: &[usize]) {
        let mut free_bits = u64::BITS;
        let keys: Vec<(&[u32], u32)> = (self.attributes.columns.iter().sorted_by_key(|column| column.dictionary.len()))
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
    let mut groups: Vec<usize> = Vec::new();
    let mut place = |&size: &usize| {
        let (mut pieces, mut left) = (Vec::new(), size);
        while left > 0 {
            if groups.last().is_none_or(|&rows| rows >= SMALLEST_ROW_GROUP) {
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

fn dictionary_array(column: &CodedColumn) -> Result<ArrayRef> {
    let texts = column.dictionary.iter().map(|value| if let Value::Text(text) = value { &**text } else { "" });
    let keys: Int32Array = column.codes.iter().map(|code| code.checked_sub(1).map(|key| key as i32)).collect();
    Ok(Arc::new(DictionaryArray::try_new(keys, Arc::new(StringArray::from_iter_values(texts)))?))
}
