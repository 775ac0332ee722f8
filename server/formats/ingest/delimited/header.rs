//! Finds the header among a file's first records, and the columns' names in it.

use base::error::Result;
use itertools::Itertools;

use super::sample::{Sort, column_sorts, is_typed, sort_of, typed_columns};
use super::split::Record;
use crate::ingest::options::Options;
use crate::ingest::{invalid, shown};

const MAX_TITLE_ROWS: usize = 30;

pub(super) struct Header {
    /// As the file spells them. Those at the end may be empty.
    pub names: Vec<String>,
    /// The cells of its first row, if the file has a header.
    pub cells: Option<Vec<String>>,
    /// The byte and the line at which the rows start.
    pub rows_start: (usize, u64),
    /// It has blanks around its names, so the rows have them around their values.
    pub is_padded: bool,
    /// From this column on, cells are notes beside the table.
    pub notes_from: Option<usize>,
}

pub(super) fn find(records: &[Record], delimiter: u8, options: &Options, warnings: &mut Vec<String>) -> Result<Header> {
    let is_guessed = options.skip.is_none() && options.header != Some(false);
    let titles = if is_guessed { title_rows(records) } else { 0 };
    let place = (titles..records.len()).find(|&place| !records[place].is_blank());
    let place = place.ok_or_else(|| invalid("the file has no header row"))?;
    let (first, below) = (&records[place], &records[place + 1..]);
    if records[..place].iter().any(|record| !record.is_blank()) {
        warnings
            .push(format!("the header was taken to be line {}, under a title; the option `skip` sets it", first.line));
    }
    let is_padded = first.cells.iter().zip(&first.quoted).any(|(text, quoted)| !quoted && text.trim() != text);
    let has_header = options.header.unwrap_or_else(|| !is_data(first, below, warnings));
    if !has_header {
        let names = (1..=first.cells.len()).map(|number| format!("column{number}")).collect();
        let rows_start = (place.checked_sub(1).map_or(0, |above| records[above].next.0), first.line);
        return Ok(Header { names, cells: None, rows_start, is_padded, notes_from: None });
    }

    let (mut names, mut rows_start) = (first.cells.clone(), first.next);
    if let [second, rows @ ..] = below
        && options.header.is_none()
        && continues_header(first, second, rows)
    {
        let line = second.line;
        rows_start = second.next;
        if has_groups(first, second) {
            names = joined_names(first, second);
            warnings
                .push(format!("line {line} was taken for a second row of the header; `header=true` loads it as data"));
        } else {
            let units = second.filled().take(3).map(shown).join(", ");
            warnings.push(format!("line {line} was left out as units ({units}); `header=true` loads it as data"));
        }
    } else if has_row_names(first, below, delimiter) {
        names.insert(0, "row_name".to_owned());
        warnings.push("the header lacks a name for the first field, as R writes it; it is named \"row_name\"".into());
    }
    let named = names.iter().rposition(|name| !name.trim().is_empty()).map_or(0, |last| last + 1);
    let notes_from =
        (names.len() > named + 1 && below.iter().all(|row| row.cell(named).is_empty())).then_some(named + 1);
    names.truncate(notes_from.unwrap_or(usize::MAX));
    Ok(Header { names, cells: Some(first.cells.clone()), rows_start, is_padded, notes_from })
}

/// How many records stand above the header.
pub(super) fn title_rows(records: &[Record]) -> usize {
    let header = under_title(records);
    match under_preamble(records).filter(|_| header == 0) {
        Some(header) => header,
        None if header > 0
            && records[header - 1].filled().count() > 1
            && !records[header].filled().all_unique()
            && continues_header(&records[header - 1], &records[header], &records[header + 1..]) =>
        {
            header - 1
        }
        None => header,
    }
}

/// The commonest number of cells.
fn usual_width(records: &[Record]) -> usize {
    let widths = records.iter().filter(|record| !record.is_blank()).map(|record| record.cells.len());
    widths.counts().into_iter().max_by_key(|&(width, count)| (count, width)).map_or(0, |(width, _)| width)
}

/// The first record that spans the table, if those above it are a title or comments.
fn under_title(records: &[Record]) -> usize {
    let width = usual_width(records);
    let filled = |record: &Record| record.filled().count();
    // Separators at the ends of the rows, and notes beside a few, are not part of the table.
    let extent = |record: &Record| record.cells.iter().rposition(|text| !text.trim().is_empty()).map_or(0, |at| at + 1);
    let extents = records.iter().map(extent).filter(|extent| *extent > 0).sorted().collect_vec();
    let used = extents.get(extents.len() / 2).map_or(width, |usual| width.min(*usual));
    // A header may leave its first cell empty, above an index column. A title fills only the first.
    let spans_the_table = |record: &Record| {
        let is_comment = record.cell(0).starts_with('#') && filled(record) < used;
        (used..=width).contains(&record.cells.len())
            && !is_comment
            && (filled(record) * 2 > used || (used == 2 && filled(record) == 1 && record.cell(0).is_empty()))
    };
    let Some(header) = records.iter().take(MAX_TITLE_ROWS).position(spans_the_table).filter(|&header| header > 0)
    else {
        return 0;
    };
    // Otherwise a header with too few names would pass for a title, and a row for the header.
    let (above, below) = (&records[..header], &records[header + 1..]);
    let has_values_below = below.iter().any(|record| record.filled().any(is_typed));
    let is_plainly_a_title =
        above.iter().all(|record| record.cell(0).starts_with('#') || (filled(record) <= 1 && used > 2));
    let is_header = is_all_names(&records[header], below) && (has_values_below || is_plainly_a_title);
    if records[header - 1].is_blank() || is_header { header } else { 0 }
}

/// Names after an empty line, where what is above it, such as `Account,12345`, does not fit under them.
fn under_preamble(records: &[Record]) -> Option<usize> {
    let first = records.iter().position(|record| !record.is_blank())?;
    let starts_table = |&header: &usize| {
        let (names, below) = (&records[header], &records[header + 1..]);
        let is_full = names.filled().count() == names.cells.len() && names.cells.len() == usual_width(below);
        if !(records[header - 1].is_blank() && is_full && is_all_names(names, below)) {
            return false;
        }
        let typed = typed_columns(below, names.cells.len());
        let misfits =
            |row: &Record| typed.iter().any(|&(column, sort)| sort_of(row.cell(column)).is_some_and(|own| own != sort));
        let above = &records[first + 1..header];
        let is_table_above =
            is_all_names(&records[first], above) && !typed_columns(above, 2).is_empty() && above.len() > below.len();
        !typed.is_empty()
            && names.cells != records[first].cells
            && !is_table_above
            && (above.iter().any(misfits) || !is_all_names(&records[first], above))
    };
    (first + 2..records.len().min(MAX_TITLE_ROWS)).find(starts_table)
}

fn is_year(text: &str) -> bool {
    text.len() == 4 && text.parse().is_ok_and(|year: u32| (1800..2200).contains(&year))
}

/// Words, or periods above values that are none.
fn is_all_names(record: &Record, below: &[Record]) -> bool {
    let is_name = |column: usize| {
        let mut values = below.iter().map(|row| row.cell(column)).filter(|text| !text.is_empty()).peekable();
        match sort_of(record.cell(column)) {
            None | Some(Sort::Word) => true,
            _ if values.peek().is_none() => false,
            Some(Sort::Date) => values.all(|text| sort_of(text) != Some(Sort::Date)),
            Some(Sort::Number) => is_year(record.cell(column)) && !values.all(is_year),
        }
    };
    (0..record.cells.len()).all(is_name)
}

/// Whether the first row is like those under it. Where that is in doubt, it is the header.
fn is_data(first: &Record, below: &[Record], warnings: &mut Vec<String>) -> bool {
    if is_all_names(first, below) {
        return false;
    }
    let typed = typed_columns(below, first.cells.len());
    let is_alike = typed.iter().all(|&(column, sort)| sort_of(first.cell(column)).is_none_or(|own| own == sort));
    // Such as the years, the months or the percentiles of a wide table, or pandas' 0, 1, 2.
    let numbers: Option<Vec<u32>> =
        first.filled().filter(|text| is_typed(text)).map(|text| text.parse().ok()).collect();
    let counts_up = numbers.is_some_and(|numbers| numbers.len() > 1 && numbers.is_sorted_by(|a, b| a < b));
    let is_data = is_alike && !typed.is_empty() && !counts_up;
    if is_data {
        warnings.push(
            "the first row looks like data, so the file was read as having no header; the option `header` sets it"
                .into(),
        );
    } else if is_alike {
        warnings
            .push("the header holds numbers or dates; if it is a row of data, set the option `header` to false".into());
    }
    is_data
}

/// Words above every column of numbers or dates, and nothing of its own above those of text.
fn continues_header(first: &Record, second: &Record, rows: &[Record]) -> bool {
    let sorts = column_sorts(rows, first.cells.len());
    let (typed, others): (Vec<usize>, Vec<usize>) =
        (0..sorts.len()).partition(|&column| sorts[column].is_some_and(|sort| sort != Sort::Word));
    let is_own = |&column: &usize| !second.cell(column).is_empty() && second.cell(column) != first.cell(column);
    let is_word = |&column: &usize| is_own(&column) && sort_of(second.cell(column)) == Some(Sort::Word);
    let words = typed.iter().filter(|column| is_word(column)).map(|&column| second.cell(column)).collect_vec();
    let is_bracketed = |text: &&str| text.starts_with(['(', '[']) && text.ends_with([')', ']']);
    let is_unlike_a_row =
        words.iter().unique().count() > 1 || words.iter().all(is_bracketed) || (words.len() == 1 && sorts.len() > 2);
    !words.is_empty()
        && !second.filled().any(is_typed)
        && (is_unlike_a_row || has_groups(first, second))
        && (!others.iter().any(is_own) || (has_groups(first, second) && words.len() == typed.len() && words.len() > 1))
}

/// Some name of the first row stands over several of the second.
fn has_groups(first: &Record, second: &Record) -> bool {
    let is_grouped = |column: usize| first.cell(column).is_empty() || first.cell(column) == first.cell(column - 1);
    (1..first.cells.len()).any(|column| is_grouped(column) && !second.cell(column).is_empty())
}

fn joined_names(first: &Record, second: &Record) -> Vec<String> {
    let mut group = "";
    let name = |column| {
        let (upper, lower) = (first.cell(column), second.cell(column));
        if !upper.is_empty() || lower.is_empty() {
            group = upper;
        }
        [group, lower].into_iter().filter(|part| !part.is_empty()).dedup().join(" ")
    };
    (0..first.cells.len()).map(name).collect()
}

/// R's `write.table` starts each row with its name, and has nothing for it in the header.
fn has_row_names(header: &Record, below: &[Record], delimiter: u8) -> bool {
    let rows = below.iter().filter(|row| !row.is_blank()).collect_vec();
    let are_quoted = header.quoted.iter().all(|quoted| *quoted) && rows.iter().all(|row| row.quoted[0]);
    let count_up = matches!(delimiter, b'\t' | b' ')
        && rows.iter().zip(1..).all(|(row, n): (_, u32)| row.cell(0) == n.to_string());
    rows.iter().all(|row| row.cells.len() == header.cells.len() + 1)
        && rows.iter().any(|row| !row.cell(header.cells.len()).is_empty())
        && rows.iter().map(|row| row.cell(0)).all_unique()
        && (are_quoted || count_up)
}
