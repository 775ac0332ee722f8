//! What a few rows show of their columns. The rules for headers and footers go by it.

use itertools::Itertools;

use super::split::{Dialect, Record, Splitter};
use crate::ingest::markers::Markers;
use crate::ingest::options::DecimalMark;
use crate::ingest::{date, number};

const RECORDS_EXAMINED: usize = 200;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Sort {
    Number,
    Date,
    Word,
}

/// `None` for a missing value.
pub(super) fn sort_of(text: &str) -> Option<Sort> {
    if text.is_empty() || Markers::Usual.position(text).is_some() {
        None
    } else if DecimalMark::BOTH.iter().any(|&mark| number::parse(text, mark).is_some()) {
        Some(Sort::Number)
    } else if date::parse(text).is_some() {
        Some(Sort::Date)
    } else {
        Some(Sort::Word)
    }
}

pub(super) fn is_typed(text: &str) -> bool {
    sort_of(text).is_some_and(|sort| sort != Sort::Word)
}

/// For each column, the sort that two in three of its first values have. Otherwise it counts as words.
pub(super) fn column_sorts(rows: &[Record], width: usize) -> Vec<Option<Sort>> {
    let of_column = |column| {
        let counts = rows.iter().take(30).filter_map(|row| sort_of(row.cell(column))).counts();
        let all: usize = counts.values().sum();
        let prevailing = counts.into_iter().find(|(_, count)| count * 3 >= all * 2);
        (all > 0).then(|| prevailing.map_or(Sort::Word, |(sort, _)| sort))
    };
    (0..width).map(of_column).collect()
}

/// The columns of numbers or dates.
pub(super) fn typed_columns(rows: &[Record], width: usize) -> Vec<(usize, Sort)> {
    let sorts = column_sorts(rows, width).into_iter().enumerate();
    sorts.filter_map(|(column, sort)| Some((column, sort.filter(|sort| *sort != Sort::Word)?))).collect()
}

/// The start of a file, after the lines that are skipped.
pub(super) struct Head {
    pub text: String,
    pub first_line: u64,
    pub ends_file: bool,
}

impl Head {
    /// The records that can be read before the first fault.
    pub fn records(&self, dialect: Dialect) -> Vec<Record> {
        let mut splitter = Splitter::new(&self.text, self.first_line, dialect, self.ends_file);
        let mut records = std::iter::from_fn(|| splitter.record().ok()?).take(RECORDS_EXAMINED).collect_vec();
        if !self.ends_file && records.len() > 1 {
            records.pop_if(|last| last.next.0 == self.text.len());
        }
        records
    }
}
