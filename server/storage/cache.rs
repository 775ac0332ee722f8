//! Keeps the hot columns of views' row groups in memory as Arrow, under a cap.

use std::fs::File;
use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray};
use datafusion::parquet::arrow::ProjectionMask;
use datafusion::parquet::arrow::arrow_reader::{
    ArrowReaderMetadata, ArrowReaderOptions, ParquetRecordBatchReaderBuilder,
};
use quick_cache::Weighter;
use quick_cache::sync::Cache;

use super::files::DataFile;
use crate::error::{Error, Result};

/// A file's serial number, a row group and a column.
type Chunk = (u64, usize, usize);

pub struct FragmentCache(Cache<Chunk, ArrayRef, ByBytes>);

#[derive(Clone)]
struct ByBytes;

impl Weighter<Chunk, ArrayRef> for ByBytes {
    fn weight(&self, _: &Chunk, array: &ArrayRef) -> u64 {
        let bytes = match array.as_any_dictionary_opt() {
            // The row groups of a view that was just built share one dictionary.
            Some(coded) => {
                coded.keys().get_array_memory_size() + coded.values().get_array_memory_size().min(array.len() * 32)
            }
            None => array.get_array_memory_size(),
        };
        bytes as u64
    }
}

impl FragmentCache {
    pub fn new(capacity_bytes: usize) -> Self {
        const TYPICAL_CHUNK_BYTES: usize = 16 << 10;
        Self(Cache::with_weighter(
            (capacity_bytes / TYPICAL_CHUNK_BYTES).clamp(1, 1 << 17),
            capacity_bytes as u64,
            ByBytes,
        ))
    }

    pub fn bytes(&self) -> u64 {
        self.0.weight()
    }

    pub(super) fn insert(&self, file_serial: u64, row_group: usize, columns: &[ArrayRef]) {
        for (column, array) in columns.iter().enumerate() {
            self.0.insert((file_serial, row_group, column), array.clone());
        }
    }

    pub fn forget(&self, files: &[Arc<DataFile>]) {
        if !files.is_empty() {
            let gone: foldhash::HashSet<u64> = files.iter().map(|file| file.serial).collect();
            self.0.retain(|(file, ..), _| !gone.contains(file));
        }
    }

    /// Some columns of one row group. Only those that are not in memory are read.
    pub fn columns(&self, file: &DataFile, row_group: usize, columns: &[usize]) -> Result<Vec<ArrayRef>> {
        let fetch = |&column: &usize| {
            self.0.get_or_insert_with(&(file.serial, row_group, column), || {
                file.verify()?;
                read(file, row_group, column).map_err(|error| file.damaged(error))
            })
        };
        columns.iter().map(fetch).collect()
    }
}

fn read(file: &DataFile, row_group: usize, column: usize) -> Result<ArrayRef, Error> {
    let handle = File::open(file.path())?;
    let footer = match file.footer.get() {
        Some(footer) => footer,
        None => {
            let footer = ArrowReaderMetadata::load(&handle, ArrowReaderOptions::new())?;
            file.footer.get_or_init(|| footer)
        }
    };
    let rows = footer.metadata().row_groups().get(row_group).map_or(0, |group| group.num_rows() as usize);
    let mut reader = ParquetRecordBatchReaderBuilder::new_with_metadata(handle, footer.clone())
        .with_row_groups(vec![row_group])
        .with_projection(ProjectionMask::roots(footer.parquet_schema(), [column]))
        .with_batch_size(rows)
        .build()?;
    let batch = reader.next().ok_or_else(|| file.damaged("a row group is missing"))??;
    Ok(batch.column(0).clone())
}
