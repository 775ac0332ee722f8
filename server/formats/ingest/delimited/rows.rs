//! Makes the table's rows of a chunk's records.

use std::collections::VecDeque;
use std::ops::Range;

use base::error::Result;

use super::Delimited;
use super::chunks::Chunk;
use super::footer::is_total_label;
use super::split::{END_OF_FILE, Record, Splitter};
use crate::ingest::cells::{Block, Span, Tally};
use crate::ingest::invalid;

/// What was put up with, and is to be told.
#[derive(Default)]
pub(super) struct Oddities {
    short_rows: Tally,
    repeated_headers: Tally,
    side_notes: Tally,
    totals: Tally,
    stray_quotes: Tally,
    swallowed_rows: Tally,
}

impl Oddities {
    pub fn merge(&mut self, later: Self) {
        self.short_rows.merge(later.short_rows);
        self.repeated_headers.merge(later.repeated_headers);
        self.side_notes.merge(later.side_notes);
        self.totals.merge(later.totals);
        self.stray_quotes.merge(later.stray_quotes);
        self.swallowed_rows.merge(later.swallowed_rows);
    }

    pub fn without_totals(self) -> Self {
        Self { totals: Tally::default(), ..self }
    }

    pub fn warnings(&self) -> impl Iterator<Item = String> {
        [
            (self.short_rows, "fewer fields than the header has; those at the end are NULL"),
            (self.repeated_headers, "the header comes again, and was left out"),
            (self.side_notes, "cells beside the table were left out; a name in the header loads their column"),
            (self.totals, "a row that looks like a total was loaded as data"),
            (self.stray_quotes, "a quote that encloses no field was kept as text; the option `quote` sets that"),
            (self.swallowed_rows, "a quoted field spans lines that look like rows; if they are, set `quote` to none"),
        ]
        .into_iter()
        .filter_map(|(tally, what)| Some(format!("{}: {what}", tally.lines()?)))
    }
}

fn as_text(bytes: Vec<u8>, line: u64) -> Result<String> {
    String::from_utf8(bytes).map_err(|_| invalid(format!("from line {line} on, the file is not valid text")))
}

impl Delimited {
    pub(super) fn last_records(&self, chunk: &Chunk, count: usize) -> Result<Vec<Record>> {
        let text = as_text(chunk.bytes.clone(), chunk.first_line)?;
        let mut splitter = Splitter::new(&text, chunk.first_line, self.dialect, true);
        let (mut starts, mut spans) = (VecDeque::from([(0, chunk.first_line)]), Vec::new());
        while splitter.read(&mut spans)? {
            starts.push_back((splitter.at, splitter.line));
            starts.drain(..starts.len().saturating_sub(count + 1));
        }
        (splitter.at, splitter.line) = starts[0];
        std::iter::from_fn(|| splitter.record().transpose()).collect()
    }

    /// The rows that start in these lines.
    pub(super) fn block(&self, chunk: Chunk, lines: Range<u64>) -> Result<(Block, Oddities)> {
        let (names, mut text) = (&self.header.names, as_text(chunk.bytes, chunk.first_line)?);
        let needed = names.iter().rposition(|name| !name.trim().is_empty()).map_or(0, |last| last + 1);
        let most_rows = memchr::memchr_iter(b'\n', text.as_bytes()).count().min(text.len() / names.len()) + 1;
        let mut columns: Vec<Vec<Span>> = names.iter().map(|_| Vec::with_capacity(most_rows)).collect();
        let (mut row_lines, mut odd, mut spans) = (Vec::with_capacity(most_rows), Oddities::default(), Vec::new());
        let mut splitter = Splitter::new(&text, chunk.first_line, self.dialect, chunk.ends_file);
        loop {
            let (start, line) = (splitter.at, splitter.line);
            if line >= lines.end || !splitter.read(&mut spans)? {
                break;
            }
            let is_filled = |span: &Span| !matches!(splitter.cell(*span).trim(), "" | END_OF_FILE);
            if line < lines.start {
                continue;
            }
            if let Some(notes) = self.header.notes_from.filter(|notes| spans.len() > *notes) {
                if spans[notes..].iter().any(is_filled) {
                    odd.side_notes.add(line);
                }
                spans.truncate(notes);
            }
            // In a single column, `""` is how a row says NULL.
            if !(spans.iter().any(is_filled) || (names.len() == 1 && spans[0].is_quoted())) {
                continue;
            }
            if self.repeats_header(&splitter, &spans) {
                odd.repeated_headers.add(line);
                continue;
            }
            if spans.len() > names.len() && spans[names.len()..].iter().any(is_filled) {
                return Err(invalid(format!(
                    "line {line} has {} fields, but the header has {}",
                    spans.len(),
                    names.len()
                ))
                .hint("Quote any field that holds the separator, or set the options `delimiter` and `skip`."));
            }
            if splitter.line > line + 1 && self.swallows_rows(&text[start..splitter.at]) {
                if self.dialect.delimiter == b'\t' {
                    return Err(invalid(format!("a quote in line {line} takes in the rows under it"))
                        .hint("Set the option `quote` to none if quotes are text, or to \" if that is meant."));
                }
                odd.swallowed_rows.add(line);
            }
            if spans.len() < needed {
                odd.short_rows.add(line);
            }
            if is_total_label(splitter.cell(spans[0])) {
                odd.totals.add(line);
            }
            spans.resize(names.len(), Span::default());
            columns.iter_mut().zip(&spans).for_each(|(column, span)| column.push(*span));
            row_lines.push(line);
        }
        let Splitter { unescaped, strays, .. } = splitter;
        odd.stray_quotes = strays;
        text += &unescaped;
        for span in columns.iter_mut().filter(|_| self.header.is_padded).flatten().filter(|span| !span.is_quoted()) {
            let padded = &text[span.range()];
            let start = span.range().end - padded.trim_start().len();
            *span = Span::new(start, start + padded.trim().len(), false);
        }
        Ok((Block { text, columns, lines: row_lines }, odd))
    }

    /// As where files have been put end to end.
    #[inline]
    fn repeats_header(&self, splitter: &Splitter, spans: &[Span]) -> bool {
        self.header.cells.as_ref().is_some_and(|header| {
            let cells = spans.iter().map(|span| splitter.cell(*span).trim_start_matches('\u{feff}'));
            header.len() > 1 && header.len() == spans.len() && cells.eq(header)
        })
    }

    /// Each line of the record would be a whole row if quotes were text.
    fn swallows_rows(&self, record: &str) -> bool {
        let (width, delimiter) = (self.header.names.len(), char::from(self.dialect.delimiter));
        let mut lines = record.split(['\r', '\n']).filter(|line| !line.is_empty());
        !self.is_quote_chosen && width > 1 && lines.all(|line| line.split(delimiter).count() == width)
    }
}
