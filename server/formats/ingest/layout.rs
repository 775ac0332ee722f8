//! Finds the separator and the header of a delimited file, and reads the rows under it.

use std::fs::File;
use std::io::{BufReader, Seek, SeekFrom};

use base::error::{Kind, Result};
use itertools::Itertools;

use super::container::head;
use super::delimited::Splitter;
use super::options::{DecimalMark, Options};
use super::record::{Record, Records};
use super::{date, invalid, number};

/// Where two fit equally well, the earlier is the less likely to be there by chance.
const DELIMITERS: [u8; 4] = [b'\t', b';', b',', b'|'];
const BYTES_EXAMINED: u64 = 1 << 20;
const RECORDS_EXAMINED: usize = 200;
const MAX_TITLE_ROWS: usize = 30;

pub(super) struct DelimitedRecords {
    splitter: Splitter<BufReader<File>>,
    delimiter: u8,
    names: Vec<String>,
    /// The cells of the header. Names leave out the empty ones at its end.
    width: usize,
    first_line: u64,
    /// The header has blanks around its names, so the rows have them around their values.
    padded: bool,
}

pub(super) fn open(
    mut file: File,
    options: &Options,
    known_delimiter: Option<u8>,
    warnings: &mut Vec<String>,
) -> Result<DelimitedRecords> {
    let start = head(&mut file, BYTES_EXAMINED)?;
    // Excel names the separator in a first line of its own.
    let announced = match start.strip_prefix(b"sep=") {
        Some([delimiter, b'\r' | b'\n', ..]) => Some(*delimiter),
        _ => None,
    };
    let skipped = u64::from(options.skip.unwrap_or(0)).max(announced.is_some().into());
    let chosen = options.delimiter.as_deref().map(parse_delimiter).transpose()?;
    let delimiter = known_delimiter.or(chosen).or(announced).unwrap_or_else(|| likeliest_delimiter(&start, skipped));

    let records = first_records(&start, delimiter, skipped);
    let has_header = options.header.unwrap_or(true);
    let title_rows = if options.skip.is_none() && has_header { title_rows(&records) } else { 0 };
    let header_line = records[title_rows..]
        .iter()
        .find(|record| record.filled().next().is_some())
        .map_or(skipped + 1, |record| record.line);
    if records[..title_rows].iter().any(|record| record.filled().next().is_some()) {
        warnings
            .push(format!("the header was taken to be line {header_line}, under a title; the option `skip` sets it"));
    }

    let splitter = Splitter::new(BufReader::with_capacity(1 << 18, file), delimiter);
    let mut rows =
        DelimitedRecords { splitter, delimiter, names: Vec::new(), width: 0, first_line: header_line, padded: false };
    let mut header = Record::default();
    rows.restart()?;
    if !rows.splitter.read(&mut header)? || header.filled().next().is_none() {
        return Err(invalid("the file has no header row"));
    }
    rows.width = header.cells.len();
    rows.padded =
        (0..rows.width).map(|index| header.cell(index)).any(|cell| !cell.quoted && cell.text.trim() != cell.text);
    if has_header {
        rows.names = header.texts().map(str::to_owned).collect();
        rows.first_line = rows.splitter.line;
        if rows.width > 1 && header.filled().all(is_typed) {
            warnings.push(
                "the header holds only numbers or dates; if it is a row of data, set the option `header` to false"
                    .to_owned(),
            );
        }
    } else {
        rows.names = (1..=rows.width).map(|number| format!("column{number}")).collect();
    }
    Ok(rows)
}

fn parse_delimiter(text: &str) -> Result<u8> {
    match text.as_bytes() {
        b"tab" | b"\\t" => Ok(b'\t'),
        [byte] if !matches!(byte, b'"' | b'\r' | b'\n') => Ok(*byte),
        _ => {
            Err(Kind::InvalidRequest
                .error(format!("the delimiter {text:?} is neither one ASCII character nor \"tab\"")))
        }
    }
}

fn skip_lines(input: &mut impl std::io::BufRead, lines: u64) -> Result<()> {
    let mut skipped = 0;
    while skipped < lines {
        let buffer = input.fill_buf()?;
        let Some(&last) = buffer.iter().find(|byte| matches!(byte, b'\r' | b'\n')).or(buffer.last()) else { break };
        let used = buffer.iter().position(|byte| matches!(byte, b'\r' | b'\n')).map_or(buffer.len(), |end| end + 1);
        input.consume(used);
        if last == b'\r' && input.fill_buf()?.first() == Some(&b'\n') {
            input.consume(1);
        }
        skipped += u64::from(matches!(last, b'\r' | b'\n'));
    }
    Ok(())
}

/// The records that can be read before the first fault.
fn first_records(mut start: &[u8], delimiter: u8, skipped: u64) -> Vec<Record> {
    let _ = skip_lines(&mut start, skipped);
    let mut splitter = Splitter::new(start, delimiter);
    splitter.line = skipped + 1;
    let next = || {
        let mut record = Record::default();
        splitter.read(&mut record).ok()?.then_some(record)
    };
    std::iter::from_fn(next).take(RECORDS_EXAMINED).collect()
}

/// The commonest number of cells, and how many records have it.
fn usual_width(records: &[Record]) -> (usize, usize) {
    let widths = records.iter().filter(|record| record.filled().next().is_some()).map(|record| record.cells.len());
    widths.counts().into_iter().max_by_key(|&(width, count)| (count, width)).unwrap_or((0, 0))
}

fn likeliest_delimiter(start: &[u8], skipped: u64) -> u8 {
    let fit = |delimiter: u8| {
        let records = first_records(start, delimiter, skipped);
        let rows = &records[title_rows(&records)..];
        let width = rows.iter().find(|record| record.filled().next().is_some())?.cells.len();
        let alike = rows.iter().filter(|record| record.cells.len() == width).count();
        (width > 1).then_some((alike, rows.iter().any(|record| record.filled().any(is_typed))))
    };
    let fitting = DELIMITERS.into_iter().rev().filter_map(|delimiter| Some((fit(delimiter)?, delimiter)));
    // With one column, the separator is whichever the rows are least likely to hold.
    let single_column =
        || if first_records(start, b',', skipped).iter().skip(1).any(is_decimal_comma) { b';' } else { b',' };
    fitting.max_by_key(|(fit, _)| *fit).map_or_else(single_column, |(_, delimiter)| delimiter)
}

fn is_decimal_comma(record: &Record) -> bool {
    record.cells.len() == 2
        && number::parse(&record.texts().join(","), DecimalMark::Comma).is_some()
        && record.cells[1].end - record.cells[1].start == 2
}

fn is_typed(text: &str) -> bool {
    [DecimalMark::Point, DecimalMark::Comma].iter().any(|&mark| number::parse(text, mark).is_some())
        || date::parse(text).is_some()
}

/// How many records stand above the header.
fn title_rows(records: &[Record]) -> usize {
    let (width, _) = usual_width(records);
    let filled = |record: &Record| record.filled().count();
    let is_blank = |index: usize| records.get(index).is_some_and(|record| filled(record) == 0);
    // A header may leave its first cell empty, above an index column. A title fills only the first.
    let spans_the_table = |record: &Record| {
        let is_comment = record.text.starts_with('#') && filled(record) < width;
        record.cells.len() == width
            && !is_comment
            && (filled(record) * 2 > width || (width == 2 && filled(record) == 1 && record.cell(0).text.is_empty()))
    };
    let Some(header) = records.iter().take(MAX_TITLE_ROWS).position(spans_the_table).filter(|&header| header > 0)
    else {
        return 0;
    };
    // Otherwise a header with too few names would pass for a title, and a row for the header.
    let is_all_names = !records[header].filled().any(is_typed);
    let has_values_below = records[header + 1..].iter().any(|record| record.filled().any(is_typed));
    let is_plainly_a_title =
        records[..header].iter().all(|record| record.text.starts_with('#') || (filled(record) <= 1 && width > 2));
    if is_blank(header - 1) || (is_all_names && (has_values_below || is_plainly_a_title)) { header } else { 0 }
}

impl Records for DelimitedRecords {
    fn restart(&mut self) -> Result<()> {
        let mut input = BufReader::with_capacity(1 << 18, self.splitter.input.get_ref().try_clone()?);
        input.seek(SeekFrom::Start(0))?;
        skip_lines(&mut input, self.first_line - 1)?;
        self.splitter = Splitter::new(input, self.delimiter);
        self.splitter.line = self.first_line;
        Ok(())
    }

    fn read(&mut self, record: &mut Record) -> Result<bool> {
        while self.splitter.read(record)? {
            // Some writers end a file with Ctrl-Z. In a single column, `""` is how a row says NULL.
            let is_empty_row =
                record.filled().all(|text| text == "\u{1a}") && !(self.width == 1 && record.cell(0).quoted);
            if is_empty_row {
                continue;
            }
            let needed = self.names.iter().rposition(|name| !name.trim().is_empty()).map_or(0, |last| last + 1);
            let overflows = record.texts().skip(self.width).any(|text| !text.trim().is_empty());
            if record.cells.len() < needed || overflows {
                let line = record.line;
                let found = record.cells.len();
                return Err(invalid(format!("line {line} has {found} fields, but the header has {}", self.width))
                    .hint("Quote any field that holds the separator, or set the options `delimiter` and `skip`."));
            }
            for span in record.cells.iter_mut().filter(|span| self.padded && !span.quoted) {
                let text = &record.text[span.start..span.end];
                span.start += text.len() - text.trim_start().len();
                span.end = span.start + text.trim().len();
            }
            return Ok(true);
        }
        Ok(false)
    }

    fn names(&self) -> &[String] {
        &self.names
    }

    fn delimiter(&self) -> Option<u8> {
        Some(self.delimiter)
    }
}
