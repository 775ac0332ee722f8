//! Reads a Parquet file's footer, and mends what some writers get wrong in it.

use std::fs::File;
use std::os::unix::fs::FileExt;

use base::error::Result;
use datafusion::parquet::file::metadata::{
    ColumnChunkMetaData, FileMetaData, ParquetMetaData, ParquetMetaDataReader, RowGroupMetaData,
};
use itertools::Itertools;

use super::{broken, encrypted, guarded};

/// A file whose columns are encrypted may have a plain footer, with a signature after it.
const SIGNATURE_BYTES: usize = 28;

pub(super) fn read(file: &File) -> Result<ParquetMetaData> {
    let (start, mut bytes) = footer_bytes(file)?;
    let mut walk = Thrift { bytes: &mut bytes, at: 0, path: Vec::new() };
    let end = walk.value(STRUCT).map(|()| walk.at);
    if end.is_some_and(|end| end + SIGNATURE_BYTES == bytes.len()) {
        return Err(encrypted());
    }
    let footer = guarded(|| ParquetMetaDataReader::decode_metadata(&bytes))?;
    let groups = with_true_places(&footer, start).map_err(broken)?;
    // Some old writers put 0 here, and the reader would then read nothing.
    let rows = groups.iter().map(RowGroupMetaData::num_rows).fold(0, i64::saturating_add);
    let own = footer.file_metadata();
    let (writer, notes) = (own.created_by().map(str::to_owned), own.key_value_metadata().cloned());
    let own =
        FileMetaData::new(own.version(), rows, writer, notes, own.schema_descr_ptr(), own.column_orders().cloned());
    Ok(ParquetMetaData::new(own, groups))
}

/// And the byte at which they start.
fn footer_bytes(file: &File) -> Result<(u64, Vec<u8>)> {
    let (cut_short, mut end) = (|| broken("it does not end in a footer, so it may be cut short"), [0; 8]);
    let last = file.metadata()?.len().checked_sub(8).ok_or_else(cut_short)?;
    file.read_exact_at(&mut end, last)?;
    let [a, b, c, d, b'P', b'A', b'R', b'1'] = end else { return Err(cut_short()) };
    let length = u32::from_le_bytes([a, b, c, d]);
    let start = last.checked_sub(length.into()).ok_or_else(cut_short)?;
    let mut bytes = vec![0; length as usize];
    file.read_exact_at(&mut bytes, start)?;
    Ok((start, bytes))
}

/// Some writers say 0 for a dictionary that is not there. parquet-mr before 1.2.9 leaves a page's header out of a
/// column's size, so there a column is taken to end where the next starts.
fn with_true_places(
    footer: &ParquetMetaData,
    footer_start: u64,
) -> datafusion::parquet::errors::Result<Vec<RowGroupMetaData>> {
    let version = footer.file_metadata().created_by().and_then(|writer| writer.strip_prefix("parquet-mr"));
    let is_old = version.is_some_and(|version| {
        let numbers = version.split(|letter: char| !letter.is_ascii_digit()).filter_map(|own| own.parse::<u32>().ok());
        numbers.take(3).lt([1, 2, 9])
    });
    let dictionary = |column: &ColumnChunkMetaData| column.dictionary_page_offset().filter(|offset| *offset > 0);
    let start = |column: &ColumnChunkMetaData| dictionary(column).unwrap_or(column.data_page_offset());
    let columns = footer.row_groups().iter().flat_map(RowGroupMetaData::columns);
    let starts = columns.map(start).chain([footer_start as i64]).sorted().collect_vec();
    let placed = |column: &ColumnChunkMetaData| {
        let next = starts.get(starts.partition_point(|own| *own <= start(column))).filter(|_| is_old);
        let size = next.map_or(column.compressed_size(), |next| next.saturating_sub(start(column)));
        column
            .clone()
            .into_builder()
            .set_dictionary_page_offset(dictionary(column))
            .set_total_compressed_size(size)
            .build()
    };
    let of_group = |group: &RowGroupMetaData| {
        group.clone().into_builder().set_column_metadata(group.columns().iter().map(placed).try_collect()?).build()
    };
    footer.row_groups().iter().map(of_group).collect()
}

const I32: u8 = 5;
const STRUCT: u8 = 12;
const MAX_DEPTH: usize = 32;
/// The ids of the fields that lead to a column's `bloom_filter_length`. A list counts as 0.
const BLOOM_FILTER_LENGTH: [u64; 6] = [4, 0, 1, 0, 3, 15];

/// Walks over a value in Thrift's compact encoding. Dremio had a field of its own under the id that Parquet later gave
/// to `bloom_filter_length`. On the way, that one gets an id that the decoder does not know, and so skips.
struct Thrift<'a> {
    bytes: &'a mut [u8],
    at: usize,
    path: Vec<u64>,
}

impl Thrift<'_> {
    fn byte(&mut self) -> Option<u8> {
        let byte = *self.bytes.get(self.at)?;
        self.at += 1;
        Some(byte)
    }

    fn varint(&mut self) -> Option<u64> {
        let mut number = 0;
        for shift in (0..64).step_by(7) {
            let byte = self.byte()?;
            number |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return Some(number);
            }
        }
        None
    }

    fn skip(&mut self, bytes: u64) -> Option<()> {
        self.at = self.at.checked_add(bytes.try_into().ok()?).filter(|end| *end <= self.bytes.len())?;
        Some(())
    }

    fn inner(&mut self, id: u64, kind: u8) -> Option<()> {
        self.path.push(id);
        (self.path.len() < MAX_DEPTH).then(|| self.value(kind))??;
        self.path.pop().map(drop)
    }

    fn value(&mut self, kind: u8) -> Option<()> {
        match kind {
            1..=3 => self.skip(1),
            4..=6 => self.varint().map(drop),
            7 => self.skip(8),
            8 => self.varint().and_then(|length| self.skip(length)),
            9 | 10 => {
                let header = self.byte()?;
                let items = if header >> 4 == 15 { self.varint()? } else { u64::from(header >> 4) };
                (0..items).try_for_each(|_| self.inner(0, header & 15))
            }
            STRUCT => self.fields(),
            _ => None,
        }
    }

    fn fields(&mut self) -> Option<()> {
        let mut id = 0u64;
        loop {
            let header = self.byte()?;
            let (step, kind) = (header >> 4, header & 15);
            if header == 0 {
                return Some(());
            }
            id = if step == 0 { self.varint()? >> 1 } else { id + u64::from(step) };
            if step > 0 && kind != I32 && self.path.iter().chain([&id]).eq(&BLOOM_FILTER_LENGTH) {
                self.bytes[self.at - 1] |= 0xf0;
            }
            // A boolean's value is in its header.
            if kind > 2 {
                self.inner(id, kind)?;
            }
        }
    }
}
