//! Reads CSV and its kin: works out how the file is written, and then gives its rows in blocks.

mod chunks;
mod delimiter;
mod footer;
mod header;
mod rows;
mod sample;
mod split;

use std::fs::File;
use std::io::{BufRead, BufReader, Read, Seek, SeekFrom};

use base::error::{Kind, Result};
use chunks::{Chunk, Chunks};
use header::Header;
use itertools::Itertools;
use rows::Oddities;
use sample::Head;
use split::{Dialect, Strays};

use super::cells::{Block, Origin, in_waves};
use super::container::{Spool, head};
use super::options::Options;
use super::profile::{Profile, Source, merge_all};
use super::{invalid, shown};

const BYTES_EXAMINED: u64 = 1 << 20;
const TAIL_BYTES: usize = 32 << 10;
const MAX_FOOTER_ROWS: u32 = 10_000;

pub(super) struct Delimited {
    file: Spool,
    dialect: Dialect,
    header: Header,
    /// The byte at which the skipped lines end.
    skipped_bytes: u64,
    /// The first line of the footer.
    end_line: u64,
    /// Whether the user named the quote, which is then believed.
    is_quote_chosen: bool,
    origin: Origin,
}

/// Reads the whole file, and returns each column's profile.
pub(super) fn survey(
    file: Spool,
    options: &Options,
    source: Source,
    warnings: &mut Vec<String>,
) -> Result<(Delimited, Vec<Profile>)> {
    if options.footer.is_some_and(|rows| rows > MAX_FOOTER_ROWS) {
        return Err(Kind::InvalidRequest.error(format!("the option `footer` is at most {MAX_FOOTER_ROWS}")));
    }
    let is_sheet = source.origin == Origin::Sheet;
    let written = if is_sheet { &Options::default() } else { options };
    let (quote, escape) = (written.quote()?, written.escape()?);
    let usual = Dialect {
        delimiter: b',',
        quote: quote.unwrap_or(Some(b'"')),
        escape: escape.flatten().filter(|escape| Some(*escape) != quote.unwrap_or(Some(b'"'))),
        strays: Strays::Refused,
    };
    // Excel names the separator in a first line of its own.
    let announced = match head(&mut file.open()?, 6)?.strip_prefix(b"sep=") {
        Some([delimiter @ ..0x80, b'\r' | b'\n']) => Some(*delimiter),
        _ => None,
    };
    let skipped = u64::from(options.skip.unwrap_or(0)).max(announced.is_some().into());
    let (skipped_bytes, start) = read_head(file.open()?, skipped)?;
    let delimiter = is_sheet.then_some(b',').or(written.delimiter()?).or(announced);
    let delimiter =
        delimiter.unwrap_or_else(|| delimiter::likeliest(&start, Dialect { strays: Strays::Text, ..usual }, warnings));
    if [usual.quote, usual.escape].contains(&Some(delimiter)) {
        return Err(Kind::InvalidRequest.error("the delimiter cannot also be the quote or the escape"));
    }

    let attempt = |dialect: Dialect| {
        let mut own_warnings = Vec::new();
        let records = start.records(Dialect { strays: lenient_strays(delimiter), ..dialect });
        if records.is_empty() {
            split::Splitter::new(&start.text, start.first_line, dialect, true).record()?;
        }
        let header = header::find(&records, delimiter, options, &mut own_warnings)?;
        let origin = if is_sheet { Origin::Sheet } else { Origin::Delimited(delimiter) };
        let (file, is_quote_chosen) = (file.clone(), quote.is_some() || is_sheet);
        let mut rows = Delimited { file, dialect, header, skipped_bytes, end_line: u64::MAX, is_quote_chosen, origin };
        let profiles = rows.profile(options.footer, Source { origin, ..source }, &mut own_warnings)?;
        Ok((rows, profiles, own_warnings))
    };
    let usual = Dialect { delimiter, ..usual };
    let (rows, profiles, own_warnings) = attempt(usual).or_else(|fault: base::error::Error| {
        if is_sheet || !matches!(fault.kind, Kind::InvalidFile | Kind::TooLarge) {
            return Err(fault);
        }
        let with_backslash = escape.is_none() && has_pair(&file, b'\\', [delimiter, usual.quote.unwrap_or(delimiter)])?;
        let others = [
            with_backslash.then_some(Dialect { escape: Some(b'\\'), ..usual }),
            quote.is_none().then_some(Dialect { strays: lenient_strays(delimiter), ..usual }),
        ];
        others.into_iter().flatten().find_map(|dialect| attempt(dialect).ok()).ok_or(fault)
    })?;
    if rows.dialect.escape != usual.escape {
        warnings.push("a backslash was taken to escape quotes and separators; the option `escape` sets it".into());
    }
    warnings.extend(own_warnings);
    Ok((rows, profiles))
}

/// Most writers of tab-separated files quote nothing, so a quote there may be anyone's.
fn lenient_strays(delimiter: u8) -> Strays {
    if delimiter == b'\t' { Strays::TextUnlessInOneLine } else { Strays::Text }
}

fn has_pair(file: &Spool, first: u8, seconds: [u8; 2]) -> Result<bool> {
    let mut input = BufReader::with_capacity(1 << 18, file.open()?);
    while input.skip_until(first)? > 0 {
        if input.fill_buf()?.first().is_some_and(|next| seconds.contains(next)) {
            return Ok(true);
        }
    }
    Ok(false)
}

/// What comes after so many lines, and the byte at which it starts.
fn read_head(file: File, lines: u64) -> Result<(u64, Head)> {
    let (mut input, mut skipped) = (BufReader::new(file), 0);
    while skipped < lines && !input.fill_buf()?.is_empty() {
        let buffer = input.buffer();
        let line_end = memchr::memchr2(b'\r', b'\n', buffer);
        let (used, is_return) = line_end.map_or((buffer.len(), false), |end| (end + 1, buffer[end] == b'\r'));
        input.consume(used);
        if is_return && input.fill_buf()?.first() == Some(&b'\n') {
            input.consume(1);
        }
        skipped += u64::from(line_end.is_some());
    }
    let (start, mut bytes) = (input.stream_position()?, Vec::new());
    let ends_file = (input.take(BYTES_EXAMINED).read_to_end(&mut bytes)? as u64) < BYTES_EXAMINED;
    let text = bytes.utf8_chunks().next().map_or("", |whole| whole.valid()).to_owned();
    Ok((start, Head { text, first_line: lines + 1, ends_file }))
}

impl Delimited {
    pub fn names(&self) -> &[String] {
        &self.header.names
    }

    pub fn has_header(&self) -> bool {
        self.header.cells.is_some()
    }

    pub fn origin(&self) -> Origin {
        self.origin
    }

    fn chunks(&self, footer_rows: u32) -> Result<Chunks> {
        let (mut file, (byte, line)) = (self.file.open()?, self.header.rows_start);
        file.seek(SeekFrom::Start(self.skipped_bytes + byte as u64))?;
        Ok(Chunks::new(file, line, self.dialect, TAIL_BYTES + footer_rows as usize * 4096))
    }

    /// Does the work for each block of rows, on all cores.
    pub fn map_blocks<'a, T: Send + 'a>(
        &'a self,
        work: impl Fn(Block) -> Result<T> + Sync + 'a,
    ) -> Result<impl Iterator<Item = Result<Vec<T>>> + 'a> {
        Ok(in_waves(self.chunks(0)?, move |chunk| work(self.block(chunk, 0..self.end_line)?.0)))
    }

    fn profile(&mut self, footer: Option<u32>, source: Source, warnings: &mut Vec<String>) -> Result<Vec<Profile>> {
        let width = self.header.names.len();
        let (mut profiles, mut oddities, mut last) = (vec![Profile::default(); width], Oddities::default(), None);
        let of_lines = |chunk: Chunk, lines| {
            let (block, oddities) = self.block(chunk, lines)?;
            Ok((Profile::of_block(&block, source), oddities))
        };
        let mut add = |profiles: &mut Vec<Profile>, (own, odd): (Vec<Profile>, Oddities)| {
            merge_all(profiles, own);
            oddities.merge(odd);
        };
        let hold_last = |chunk: Result<Chunk>| match chunk {
            Ok(chunk) if chunk.ends_file => last.replace(chunk).and(None),
            other => Some(other),
        };
        let chunks = self.chunks(footer.unwrap_or(0))?.filter_map(hold_last);
        for wave in in_waves(chunks, |chunk| of_lines(chunk, 0..u64::MAX)) {
            wave?.into_iter().for_each(|own| add(&mut profiles, own));
        }
        let last = last.ok_or_else(|| invalid("the file has no end"))?;

        let tail = self.last_records(&last, footer::RECORDS_EXAMINED + 2 * footer.unwrap_or(0) as usize)?;
        let (notes, total) = match footer {
            Some(0) => (None, None),
            Some(rows) => {
                let filled = tail.iter().positions(|record| !record.is_blank());
                (filled.rev().take(rows as usize).last(), None)
            }
            None => {
                let notes = footer::notes(&tail, width);
                warnings.extend(notes.map(|first| {
                    let (line, text) = (tail[first].line, shown(tail[first].cell(0)));
                    format!("from line {line} on ({text}), it was left out as notes; the option `footer` sets that")
                }));
                (notes, footer::total(&tail[..notes.unwrap_or(tail.len())], width))
            }
        };
        let mut end_line = notes.map_or(u64::MAX, |first| tail[first].line);
        let line = total.as_ref().map_or(end_line, |total| total.record.line);
        add(&mut profiles, of_lines(Chunk { bytes: last.bytes.clone(), ..last }, 0..line)?);
        match total {
            Some(total) if total.is_proven(&profiles) => {
                warnings.push(format!("line {line} was left out as a total of the rows above; `footer=0` loads it"));
                end_line = line;
            }
            Some(total) => {
                let is_likely = total.record.filled().any(footer::is_total_label) || total.sums(&profiles) > 0;
                warnings.extend(is_likely.then(|| {
                    format!("line {line} looks like a total, and was loaded; the option `footer` leaves it out")
                }));
                let (own, odd) = of_lines(last, line..end_line)?;
                add(&mut profiles, (own, odd.without_totals()));
            }
            None => {}
        }
        self.end_line = end_line;
        warnings.extend(oddities.warnings());
        Ok(profiles)
    }
}
