//! Finds the notes and the row of totals under a table.

use super::sample::{Sort, column_sorts, is_typed, sort_of};
use super::split::Record;
use crate::ingest::number;
use crate::ingest::options::DecimalMark;
use crate::ingest::profile::Profile;

/// How many of a file's last records the rules look at.
pub(super) const RECORDS_EXAMINED: usize = 60;
const MAX_NOTES: usize = 30;
const TOTALS: [&str; 9] = ["total", "totals", "grand total", "subtotal", "sum", "summe", "gesamt", "totaal", "totale"];
const NOTE_STARTS: [&str; 9] = ["source:", "sources:", "note:", "notes:", "quelle:", "# ", "* ", "©", "copyright "];

#[inline]
pub(super) fn is_total_label(text: &str) -> bool {
    text.len() <= 12
        && matches!(text.as_bytes().first(), Some(b'T' | b't' | b'S' | b's' | b'G' | b'g'))
        && TOTALS.iter().any(|word| text.trim_end_matches([':', ' ']).eq_ignore_ascii_case(word))
}

/// The place of the first of the notes that end these records.
pub(super) fn notes(records: &[Record], width: usize) -> Option<usize> {
    let is_row = |record: &Record| record.filled().count() > 1 && !starts_like_a_note(record);
    let after_rows = records.iter().rposition(is_row).map(|last| last + 1).filter(|_| width > 1)?;
    let (rows, rest) = records.split_at(after_rows);
    let starts_typed = column_sorts(rows, 1)[0].is_some_and(|sort| sort != Sort::Word);
    let are_rows_whole = rows.iter().all(|row| row.is_blank() || row.cells.len() >= width);
    let is_note = |&place: &usize| {
        let note = &records[place];
        let is_sentence = note.cell(0).contains(' ');
        sort_of(note.cell(0)) == Some(Sort::Word)
            && (starts_like_a_note(note)
                || (is_sentence && (starts_typed || (note.cells.len() == 1 && are_rows_whole)))
                || (records[place - 1].is_blank() && !rows.iter().skip(1).any(Record::is_blank)))
    };
    let first = (after_rows..records.len()).find(is_note)?;
    (rest.len() <= MAX_NOTES && !records[first..].iter().any(|note| is_typed(note.cell(0)))).then_some(first)
}

fn starts_like_a_note(record: &Record) -> bool {
    let text = record.cell(0).to_lowercase();
    NOTE_STARTS.iter().any(|start| text.starts_with(start)) && record.filled().filter(|own| is_typed(own)).count() < 2
}

/// A last row that may be one of totals. Only the sums of the whole file can tell.
pub(super) struct Total {
    pub record: Record,
    is_labelled: bool,
    /// How many columns it alone leaves empty.
    empty_labels: usize,
}

pub(super) fn total(records: &[Record], width: usize) -> Option<Total> {
    let (last, above) = records[..=records.iter().rposition(|record| !record.is_blank())?].split_last()?;
    let label = last.filled().next()?;
    let is_labelled = is_total_label(label) || label.split_once(' ').is_some_and(|(word, _)| is_total_label(word));
    let is_always_filled = |column: usize| above.iter().all(|row| row.is_blank() || !row.cell(column).is_empty());
    let empty_labels = (0..width).filter(|&column| last.cell(column).is_empty() && is_always_filled(column)).count();
    let is_bare = empty_labels > 0 && last.filled().all(|text| sort_of(text) == Some(Sort::Number));
    ((is_labelled || is_bare) && !above.is_empty()).then(|| Total { record: last.clone(), is_labelled, empty_labels })
}

impl Total {
    /// How many of its cells are the sums of their columns, as far as rounding lets one tell.
    pub fn sums(&self, above: &[Profile]) -> usize {
        let is_sum = |(column, profile): &(usize, &Profile)| {
            DecimalMark::BOTH.into_iter().zip(&profile.numbers).any(|(mark, numbers)| {
                let Some((own, numbers)) = number::parse(self.record.cell(*column), mark).zip(numbers.as_ref()) else {
                    return false;
                };
                let rounding = if own.scale == 0 { 0.0 } else { 1.5 / 10f64.powi(own.scale as i32) };
                numbers.sum != 0.0 && (own.to_f64() - numbers.sum).abs() <= rounding + numbers.sum.abs() * 1e-11
            })
        };
        above.iter().enumerate().filter(is_sum).count()
    }

    /// Without a label it takes more, since 1, 2 and 3 add up too.
    pub fn is_proven(&self, above: &[Profile]) -> bool {
        let (sums, rows) = (self.sums(above), above.iter().map(|own| own.values).max().unwrap_or(0));
        match self.is_labelled {
            true => sums > 0 && (rows > 1 || is_total_label(self.record.filled().next().unwrap_or_default())),
            false => sums == self.record.filled().count() && rows >= 3 && sums + self.empty_labels >= 3,
        }
    }
}
