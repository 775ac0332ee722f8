//! Cuts a file into runs of whole records, which can then be split on any core.

use std::fs::File;
use std::io::Read;

use base::error::{Kind, Result};

use super::split::{Dialect, count_lines};

const CHUNK_BYTES: usize = 512 << 10;
const MAX_RECORD_BYTES: usize = 64 << 20;

pub(super) struct Chunk {
    pub bytes: Vec<u8>,
    pub first_line: u64,
    pub ends_file: bool,
}

pub(super) struct Chunks {
    /// `None` after the end, or a fault.
    file: Option<File>,
    dialect: Dialect,
    /// The last chunk has at least so many bytes, if the file does. So a footer is all in it.
    tail_bytes: usize,
    unused: Vec<u8>,
    line: u64,
}

impl Chunks {
    /// The file stands at the start of a record, in this line.
    pub fn new(file: File, line: u64, dialect: Dialect, tail_bytes: usize) -> Self {
        Self { file: Some(file), dialect, tail_bytes, unused: Vec::new(), line }
    }

    fn cut(&mut self, mut file: File) -> Result<Chunk> {
        let (mut bytes, first_line, mut size) = (std::mem::take(&mut self.unused), self.line, CHUNK_BYTES);
        loop {
            let wanted = (size + self.tail_bytes).saturating_sub(bytes.len());
            bytes.reserve_exact(wanted);
            if file.by_ref().take(wanted as u64).read_to_end(&mut bytes)? < wanted {
                return Ok(Chunk { bytes, first_line, ends_file: true });
            }
            if let Some(end) = self.dialect.last_boundary(&bytes[..size]) {
                self.unused = Vec::with_capacity(CHUNK_BYTES + self.tail_bytes);
                self.unused.extend_from_slice(&bytes[end..]);
                bytes.truncate(end);
                self.line += count_lines(&bytes);
                self.file = Some(file);
                return Ok(Chunk { bytes, first_line, ends_file: false });
            }
            size *= 2;
            if size > MAX_RECORD_BYTES {
                return Err(Kind::TooLarge
                    .error(format!("the row at line {first_line} is longer than 64 MiB; is a quote left open?")));
            }
        }
    }
}

impl Iterator for Chunks {
    type Item = Result<Chunk>;

    fn next(&mut self) -> Option<Self::Item> {
        self.file.take().map(|file| self.cut(file))
    }
}
