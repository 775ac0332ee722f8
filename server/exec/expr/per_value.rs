//! Computes an expression of one column once for each value that the column can have, and looks the rows up.
//!
//! The values are a dictionary's entries, or all the integers within narrow bounds. So `extract(year FROM day)` over
//! seven years is computed for 2,557 days, however many rows there are. That is done only once enough rows have come
//! to pay for it. If it fails, it may be for a value that no row has, so the rows are then computed as they come.

use std::collections::VecDeque;
use std::sync::Arc;

use base::error::Result;
use datafusion::arrow::buffer::BooleanBuffer;
use datafusion::arrow::datatypes::DataType;
use parking_lot::Mutex;
use vector::{Ints, Packed, Rows, Vector, Word, with_words};

use super::{Compiled, truths};
use crate::chunk::{CHUNK_ROWS, Chunk, Column};

const WIDEST_SPAN: u64 = 1 << 17;

pub(super) struct PerValue {
    column: usize,
    /// Over a chunk of that column alone.
    each: Compiled,
    /// The newest first. Each core may be at another row group.
    memos: Mutex<VecDeque<Memo>>,
    most_memos: usize,
}

#[derive(Clone, Copy, PartialEq)]
enum Domain {
    Dictionary(u64),
    /// These, and then NULL.
    Ints {
        min: i64,
        max: i64,
    },
}

struct Memo {
    domain: Domain,
    rows_seen: usize,
    /// `Some(None)` if it failed.
    table: Option<Option<Arc<Table>>>,
}

/// By value.
struct Table {
    domain: Domain,
    results: Vector,
    /// Whether each is true, if they are booleans.
    passes: Vec<bool>,
    passing: usize,
    only_passing: Option<u32>,
}

impl Domain {
    fn holds(self, other: Self) -> bool {
        match (self, other) {
            (Self::Ints { min, max }, Self::Ints { min: low, max: high }) => min <= low && high <= max,
            _ => self == other,
        }
    }
}

impl PerValue {
    pub fn new(column: usize, each: Compiled, cores: usize) -> Self {
        Self { column, each, memos: Mutex::default(), most_memos: 2 * cores }
    }

    pub fn values(&self, chunk: &Chunk) -> Result<Vector> {
        let column = &chunk.columns[self.column];
        match self.table(column)? {
            Some(table) => table.results.take(&table.entries(column)?),
            None => self.each.values(&chunk.select(&[self.column])),
        }
    }

    pub fn select(&self, chunk: &Chunk) -> Result<Rows> {
        let column = &chunk.columns[self.column];
        let Some(table) = self.table(column)?.filter(|table| !table.passes.is_empty()) else {
            return self.each.select(&chunk.select(&[self.column]));
        };
        let passes = &table.passes[..];
        Ok(match column.source()? {
            _ if table.passing == 0 => Rows::all(0),
            _ if table.passing == passes.len() => Rows::all(chunk.rows),
            // Many codes can be compared at a time, but not looked up.
            Vector::Coded(coded) if let Some(only) = table.only_passing => {
                with_words!(&coded.codes, codes => column.rows.select(codes, move |code| code.wide() as u32 == only))
                    .into()
            }
            Vector::Coded(coded) => {
                with_words!(&coded.codes, codes => column.rows.select(codes, |code| passes[code.wide() as usize]))
                    .into()
            }
            _ => table.entries(column)?.select(passes, |passes| passes).into(),
        })
    }

    fn table(&self, column: &Column) -> Result<Option<Arc<Table>>> {
        let source = column.source()?;
        let (domain, size) = match source {
            Vector::Coded(coded) => (Domain::Dictionary(coded.dictionary.id), coded.dictionary.entries.len()),
            Vector::Ints(ints) if ints.span() < WIDEST_SPAN => {
                (Domain::Ints { min: ints.min, max: ints.max }, ints.span() as usize + 2)
            }
            _ => return Ok(None),
        };
        let mut memos = self.memos.lock();
        if let Some(table) = memos.iter().filter(|memo| memo.domain.holds(domain)).find_map(|memo| memo.table.clone()) {
            return Ok(table);
        }
        let place = memos.iter().position(|memo| memo.domain == domain).unwrap_or_else(|| {
            memos.truncate(self.most_memos);
            memos.push_front(Memo { domain, rows_seen: 0, table: None });
            0
        });
        memos[place].rows_seen += column.rows.len();
        // A whole chunk of neighbouring rows tells that the rest of the row group is to come.
        let is_scanned = matches!(&column.rows, Rows::Range(range) if range.len() >= CHUNK_ROWS);
        let expected = if is_scanned { source.len() } else { 0 };
        if memos[place].rows_seen.max(expected) <= size {
            return Ok(None);
        }
        drop(memos);
        let table = self.compute(source, domain).ok().map(Arc::new);
        self.memos
            .lock()
            .iter_mut()
            .filter(|memo| memo.domain == domain)
            .for_each(|memo| memo.table = Some(table.clone()));
        Ok(table)
    }

    fn compute(&self, source: &Vector, domain: Domain) -> Result<Table> {
        let values = match source {
            Vector::Ints(ints) => {
                let count = ints.span() as usize + 1;
                let words = Packed::of((0..count as i64).chain([0]), ints.span());
                let nulls = Some(BooleanBuffer::collect_bool(count + 1, |entry| entry < count).into());
                Vector::Ints(Ints { words, base: ints.min, nulls, ..ints.clone() })
            }
            Vector::Coded(coded) => Vector::Plain(coded.dictionary.entries.clone()),
            Vector::Plain(_) => source.clone(),
        };
        let slices = Chunk::new(values.len(), [values]).slices(CHUNK_ROWS);
        let parts = slices.map(|chunk| self.each.values(&chunk)).collect::<Result<Vec<_>>>()?;
        let results = match vector::concat(&parts, &self.each.data_type)? {
            Vector::Ints(ints) => Vector::Ints(ints.compact()),
            other => other.for_lookups(),
        };
        let is_test = self.each.data_type == DataType::Boolean;
        let passes: Vec<bool> =
            if is_test { truths(&results)?.into_iter().map(|truth| truth == 1).collect() } else { Vec::new() };
        let passing = passes.iter().filter(|passes| **passes).count();
        let only_passing = passes.iter().position(|passes| *passes).filter(|_| passing == 1).map(|own| own as u32);
        Ok(Table { domain, results, passes, passing, only_passing })
    }
}

impl Table {
    /// The number of each row's value.
    fn entries(&self, column: &Column) -> Result<Rows> {
        let numbers = |words: &Packed, shift: i64| with_words!(words, words => column.rows.map(words, |word| word.wide().wrapping_add(shift) as u32));
        Ok(match (column.source()?, self.domain) {
            (Vector::Ints(ints), Domain::Ints { min, .. }) => {
                let mut entries = numbers(&ints.words, ints.base.wrapping_sub(min));
                if let Some(nulls) = column.rows.nulls(ints.nulls.as_ref()) {
                    (!nulls.inner()).set_indices().for_each(|row| entries[row] = self.results.len() as u32 - 1);
                }
                entries.into()
            }
            (Vector::Coded(coded), _) => numbers(&coded.codes, 0).into(),
            _ => column.rows.clone(),
        })
    }
}
