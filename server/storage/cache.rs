//! Keeps the hot columns of the row groups of views and tables in memory, under a cap.
//!
//! A chunk that has been read only once is the first to go. So a scan that is larger than the cache keeps a part of
//! itself there, and does not push out the views.

use std::sync::{Arc, OnceLock};

use base::error::Result;
use quick_cache::Weighter;
use quick_cache::sync::Cache;
use vector::Vector;

use crate::files::DataFile;
use crate::zones::{ZoneMap, zone_map};

/// A file's serial number, a row group and a column.
type Chunk = (u64, usize, usize);

pub struct ColumnCache {
    chunks: Cache<Chunk, Arc<Cached>, ByBytes>,
    capacity: u64,
}

struct Cached {
    values: Arc<Vector>,
    zones: OnceLock<ZoneMap>,
}

impl Cached {
    fn of(values: Vector) -> Arc<Self> {
        Arc::new(Self { values: Arc::new(values), zones: OnceLock::new() })
    }
}

#[derive(Clone)]
struct ByBytes;

impl Weighter<Chunk, Arc<Cached>> for ByBytes {
    fn weight(&self, _: &Chunk, cached: &Arc<Cached>) -> u64 {
        const OVERHEAD: usize = 256;
        (cached.values.bytes() + cached.zones.get().map_or(0, |zones| size_of_val(&**zones)) + OVERHEAD) as u64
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

    pub(crate) fn has_room(&self) -> bool {
        self.bytes() < self.chunks.capacity() / 10 * 9
    }

    /// It reads no file, and does not count as a use.
    pub(crate) fn peek(&self, file: &DataFile, row_group: usize, column: usize) -> Option<Arc<Vector>> {
        self.chunks.peek(&(file.serial, row_group, column)).map(|cached| cached.values.clone())
    }

    pub(crate) fn insert(&self, chunk: Chunk, values: Vector) {
        self.chunks.insert(chunk, Cached::of(values));
    }

    pub fn forget(&self, files: &[Arc<DataFile>]) {
        if !files.is_empty() {
            let gone: foldhash::HashSet<u64> = files.iter().map(|file| file.serial).collect();
            self.chunks.retain(|(file, ..), _| !gone.contains(file));
        }
    }

    fn cached(&self, file: &DataFile, row_group: usize, column: usize) -> Result<Arc<Cached>> {
        let read = || file.vector(row_group, column).map(Cached::of);
        self.chunks.get_or_insert_with(&(file.serial, row_group, column), read)
    }

    /// One column of one row group, in the type that the file has. It is read if it is not in memory.
    pub(crate) fn vector(&self, file: &DataFile, row_group: usize, column: usize) -> Result<Arc<Vector>> {
        Ok(self.cached(file, row_group, column)?.values.clone())
    }

    pub(crate) fn zone_map(&self, file: &DataFile, row_group: usize, column: usize) -> Result<ZoneMap> {
        let cached = self.cached(file, row_group, column)?;
        if let Some(zones) = cached.zones.get() {
            return Ok(zones.clone());
        }
        let zones = zone_map(&cached.values)?;
        let with_zones = Cached { values: cached.values.clone(), zones: zones.clone().into() };
        // It is put in again, so that it is weighed again.
        let _ = self.chunks.replace((file.serial, row_group, column), Arc::new(with_zones), true);
        Ok(zones)
    }
}
