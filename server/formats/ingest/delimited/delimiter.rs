//! Guesses the byte between fields.

use super::header::title_rows;
use super::sample::{Head, is_typed};
use super::split::{Dialect, Record};
use crate::ingest::number;
use crate::ingest::options::DecimalMark;

/// Where two fit equally well, the earlier is the less likely to be there by chance.
const DELIMITERS: [u8; 4] = [b'\t', b';', b',', b'|'];

pub(super) fn likeliest(head: &Head, quoting: Dialect, warnings: &mut Vec<String>) -> u8 {
    let records = |delimiter| head.records(Dialect { delimiter, ..quoting });
    let present = DELIMITERS.into_iter().rev().filter(|delimiter| head.text.as_bytes().contains(delimiter));
    let fitting = present.filter_map(|delimiter| Some((fit(&records(delimiter))?, delimiter)));
    if let Some((_, delimiter)) = fitting.max_by_key(|(fit, _)| *fit) {
        return delimiter;
    }
    let mut words = records(b' ');
    words.retain(|record| !record.is_blank());
    if has_even_words(&words) && !records(b'\t').iter().skip(1).any(|line| is_typed(line.cell(0))) {
        if words[0].quoted.iter().all(|quoted| *quoted) || words[1..].iter().all(|row| row.filled().all(is_typed)) {
            warnings.push("the fields were taken to be separated by spaces; the option `delimiter` sets it".into());
            return b' ';
        }
        warnings.push("it has one column; if spaces separate its fields, set the option `delimiter` to space".into());
    }
    // With one column, the separator is whichever the rows are least likely to hold.
    if records(b',').iter().skip(1).any(is_decimal_comma) { b';' } else { b',' }
}

/// How many rows are as wide as the header, and whether any number or date comes out.
fn fit(records: &[Record]) -> Option<(usize, bool)> {
    let rows = &records[title_rows(records)..];
    let width = rows.iter().find(|record| !record.is_blank())?.cells.len();
    let alike = rows.iter().filter(|record| record.cells.len() == width).count();
    (width > 1).then_some((alike, rows.iter().any(|record| record.filled().any(is_typed))))
}

/// Each row has as many words as the header, or one more for its name, and some are numbers or dates.
fn has_even_words(records: &[Record]) -> bool {
    let [header, rows @ ..] = records else { return false };
    let Some(width) = rows.first().map(|row| row.cells.len()) else { return false };
    let has_row_names = header.quoted[0] && header.cells.len() + 1 == width;
    header.cells.len() > 1
        && (header.cells.len() == width || has_row_names)
        && rows.iter().all(|row| row.cells.len() == width && row.filled().any(is_typed))
}

fn is_decimal_comma(record: &Record) -> bool {
    record.cells.len() == 2
        && number::parse(&record.cells.join(","), DecimalMark::Comma).is_some()
        && record.cells[1].len() == 2
}
