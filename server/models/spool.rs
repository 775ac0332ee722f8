//! The source's rows as keys, in a temporary file.
//!
//! The query then runs once, however costly its joins are, and every pass sees the same rows.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::path::Path;

use mining::{Block, Source};
use parking_lot::Mutex;

const KEY_BYTES: usize = size_of::<u64>();

pub(crate) struct Spool {
    file: File,
    /// The first byte and the rows of each block, and the end of the last.
    blocks: Mutex<(Vec<(u64, usize)>, u64)>,
    /// The columns that a reader gets. The weights are stored before the first.
    pub read_columns: Vec<usize>,
}

impl Spool {
    pub fn new(folder: &Path) -> io::Result<Self> {
        Ok(Self { file: tempfile::tempfile_in(folder)?, blocks: Mutex::default(), read_columns: Vec::new() })
    }

    pub fn append(&self, block: &Block) -> io::Result<()> {
        let parts = std::iter::once(&block.weights).chain(&block.columns);
        let bytes: Vec<[u8; KEY_BYTES]> = parts.flatten().map(|key| key.to_ne_bytes()).collect();
        let start = {
            let (blocks, end) = &mut *self.blocks.lock();
            blocks.push((*end, block.weights.len()));
            std::mem::replace(end, *end + size_of_val(&bytes[..]) as u64)
        };
        self.file.write_all_at(bytes.as_flattened(), start)
    }
}

impl Source for Spool {
    fn blocks(&self) -> usize {
        self.blocks.lock().0.len()
    }

    fn read(&self, block: usize) -> io::Result<Block> {
        let (start, rows) = self.blocks.lock().0[block];
        let mut bytes = vec![[0; KEY_BYTES]; rows];
        let mut part = |place: usize| {
            self.file.read_exact_at(bytes.as_flattened_mut(), start + (place * rows * KEY_BYTES) as u64)?;
            Ok(bytes.iter().copied().map(u64::from_ne_bytes).collect())
        };
        let weights = part(0)?;
        Ok(Block {
            columns: self.read_columns.iter().map(|column| part(column + 1)).collect::<io::Result<_>>()?,
            weights,
        })
    }
}
