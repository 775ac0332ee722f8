//! Keeps the hot columns of the row groups of views and tables in memory, under a cap.
//!
//! A chunk that has been read only once is the first to go. So a scan that is larger than the cache keeps a part of
//! itself there, and does not push out the views.

use std::sync::Arc;

use base::error::Result;
use datafusion::arrow::array::{Array, ArrayRef, AsArray, StringViewArray};
use quick_cache::Weighter;
use quick_cache::sync::Cache;
use vector::Vector;

use crate::columns::Text;
use crate::files::DataFile;

/// A file's serial number, a row group and a column.
type Chunk = (u64, usize, usize);

pub struct ColumnCache {
    chunks: Cache<Chunk, Cached, ByBytes>,
    capacity: u64,
}

#[derive(Clone)]
enum Cached {
    OfView(ArrayRef),
    OfTable(Arc<Vector>),
}

#[derive(Clone)]
struct ByBytes;

impl Weighter<Chunk, Cached> for ByBytes {
    fn weight(&self, _: &Chunk, cached: &Cached) -> u64 {
        const OVERHEAD: usize = 256;
        let array = match cached {
            Cached::OfView(array) => array,
            Cached::OfTable(vector) => return (vector.bytes() + OVERHEAD) as u64,
        };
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

impl ColumnCache {
    pub fn new(capacity_bytes: usize) -> Self {
        const TYPICAL_CHUNK_BYTES: usize = 16 << 10;
        let items = (capacity_bytes / TYPICAL_CHUNK_BYTES).clamp(1, 1 << 17);
        let capacity = capacity_bytes as u64;
        Self { chunks: Cache::with_weighter(items, capacity, ByBytes), capacity }
    }

    /// Keeps to `bytes` for now, or to its capacity if that is less.
    pub fn fit_in(&self, bytes: u64) {
        let bytes = bytes.min(self.capacity);
        if bytes.abs_diff(self.chunks.capacity()) > self.capacity / 32 {
            self.chunks.set_capacity(bytes);
        }
    }

    pub fn bytes(&self) -> u64 {
        self.chunks.weight()
    }

    pub(crate) fn insert(&self, file_serial: u64, row_group: usize, columns: &[ArrayRef]) {
        for (column, array) in columns.iter().enumerate() {
            self.chunks.insert((file_serial, row_group, column), Cached::OfView(quick_to_unpack(array.clone())));
        }
    }

    pub fn forget(&self, files: &[Arc<DataFile>]) {
        if !files.is_empty() {
            let gone: foldhash::HashSet<u64> = files.iter().map(|file| file.serial).collect();
            self.chunks.retain(|(file, ..), _| !gone.contains(file));
        }
    }

    /// One column of one row group of a view. It is read if it is not in memory.
    pub fn column(&self, file: &DataFile, row_group: usize, column: usize) -> Result<ArrayRef> {
        let read = || file.column(row_group, column, Text::Plain).map(quick_to_unpack).map(Cached::OfView);
        match self.chunks.get_or_insert_with(&(file.serial, row_group, column), read)? {
            Cached::OfView(array) => Ok(array),
            Cached::OfTable(vector) => vector.to_array(),
        }
    }

    /// The same of a table, in the type that the file has.
    pub(crate) fn vector(&self, file: &DataFile, row_group: usize, column: usize) -> Result<Arc<Vector>> {
        let read = || file.vector(row_group, column).map(Arc::new).map(Cached::OfTable);
        Ok(match self.chunks.get_or_insert_with(&(file.serial, row_group, column), read)? {
            Cached::OfView(array) => Arc::new(Vector::from_array(array)),
            Cached::OfTable(vector) => vector,
        })
    }
}

/// Queries take text as views. From a dictionary of views that is a plain copy, several times as quick.
fn quick_to_unpack(array: ArrayRef) -> ArrayRef {
    // A dictionary that is larger than its row group is shared with others, and stays so.
    let coded = array.as_any_dictionary_opt().filter(|coded| coded.values().len() <= array.len());
    let with_views = coded.and_then(|coded| {
        Some(coded.with_values(Arc::new(StringViewArray::from(coded.values().as_string_opt::<i32>()?))))
    });
    with_views.unwrap_or(array)
}
