//! Gives Parquet's reader the bytes of a file, from disk or by ranged requests.

use std::fs::File;
use std::io::Read;
use std::ops::Range;

use base::error::Result;
use bytes::{Buf, Bytes};
use datafusion::parquet::errors::{ParquetError, Result as ParquetResult};
use datafusion::parquet::file::reader::{ChunkReader, Length};

use crate::files::{DataFile, Place};
use crate::remote::Remote;

pub(crate) enum Chunks {
    Local(File),
    Log(Bytes),
    Remote { store: Remote, name: String, length: u64, fetched: Vec<(u64, Bytes)> },
}

impl DataFile {
    /// `ranges` are those that will be read, which a store is asked for all at once.
    pub(crate) fn chunks(&self, ranges: Vec<Range<u64>>) -> Result<Chunks> {
        let store = match &self.place {
            Place::Local(folder) => return Ok(Chunks::Local(File::open(folder.join(&self.record.name))?)),
            Place::Log(bytes) => return Ok(Chunks::Log(bytes.clone())),
            Place::Remote(store) => store.clone(),
        };
        let name = self.record.name.clone();
        let starts = Vec::from_iter(ranges.iter().map(|range| range.start));
        let fetched = starts.into_iter().zip(store.read(&name, ranges)?).collect();
        Ok(Chunks::Remote { store, name, length: self.record.bytes, fetched })
    }
}

impl Length for Chunks {
    fn len(&self) -> u64 {
        match self {
            Self::Local(file) => file.len(),
            Self::Log(bytes) => Length::len(bytes),
            Self::Remote { length, .. } => *length,
        }
    }
}

impl Chunks {
    /// What has been fetched from `start` on.
    fn fetched_from(&self, start: u64) -> Option<Bytes> {
        let Self::Remote { fetched, .. } = self else { return None };
        let (first, bytes) =
            fetched.iter().find(|(first, bytes)| (*first..first + bytes.len() as u64).contains(&start))?;
        Some(bytes.slice((start - first) as usize..))
    }
}

impl ChunkReader for Chunks {
    type T = Box<dyn Read + Send>;

    fn get_read(&self, start: u64) -> ParquetResult<Self::T> {
        Ok(match (self, self.fetched_from(start)) {
            (Self::Local(file), _) => Box::new(file.get_read(start)?),
            (Self::Log(bytes), _) => Box::new(bytes.get_read(start)?),
            (_, Some(bytes)) => Box::new(bytes.reader()),
            // Only the footer is read unannounced, and it ends the file.
            (_, None) => Box::new(self.get_bytes(start, self.len().saturating_sub(start) as usize)?.reader()),
        })
    }

    fn get_bytes(&self, start: u64, length: usize) -> ParquetResult<Bytes> {
        match (self, self.fetched_from(start)) {
            (Self::Local(file), _) => file.get_bytes(start, length),
            (Self::Log(bytes), _) => ChunkReader::get_bytes(bytes, start, length),
            (_, Some(bytes)) if bytes.len() >= length => Ok(bytes.slice(..length)),
            (Self::Remote { store, name, .. }, _) => {
                let read = store.read(name, std::iter::once(start..start + length as u64).collect());
                Ok(read.map_err(|error| ParquetError::External(error.into()))?.swap_remove(0))
            }
        }
    }
}
