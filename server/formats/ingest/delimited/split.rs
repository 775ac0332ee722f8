//! Splits delimited text into records, as RFC 4180 and spreadsheets write it, and as others nearly do.
//!
//! The `csv` crate would do, but it cannot say whether a cell was quoted, which tells `""` from
//! NULL, and it accepts a quote that never closes, which swallows the rest of the file.

use base::error::Result;
use memchr::{memchr2, memrchr2};

use crate::ingest::cells::{Span, Tally};
use crate::ingest::invalid;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Dialect {
    pub delimiter: u8,
    pub quote: Option<u8>,
    /// It makes text of a quote, a delimiter or itself. A quote can also always be doubled.
    pub escape: Option<u8>,
    pub strays: Strays,
}

/// What becomes of a field that starts with a quote, but is not enclosed in a pair.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Strays {
    Refused,
    /// It is text, quotes and all, if there is a closing quote.
    Text,
    /// It is text unless its quote closes in the same line.
    TextUnlessInOneLine,
}

enum Quoted {
    Enclosed { closing: usize, field_end: usize, has_escapes: bool },
    Stray,
    Unclosed,
}

/// A record that owns its text, for the rules that look at a file's first and last rows.
#[derive(Debug, Clone, Default)]
pub(super) struct Record {
    pub cells: Vec<String>,
    pub quoted: Vec<bool>,
    pub line: u64,
    /// The byte and the line at which the next record starts.
    pub next: (usize, u64),
}

impl Record {
    /// Trimmed. A cell beyond the last is empty.
    pub fn cell(&self, index: usize) -> &str {
        self.cells.get(index).map_or("", |text| text.trim())
    }

    /// The cells that hold more than white space.
    pub fn filled(&self) -> impl Iterator<Item = &str> {
        self.cells.iter().map(|text| text.trim()).filter(|text| !text.is_empty() && *text != END_OF_FILE)
    }

    pub fn is_blank(&self) -> bool {
        self.filled().next().is_none()
    }
}

/// Some writers end a file with Ctrl-Z.
pub(super) const END_OF_FILE: &str = "\u{1a}";

pub(super) fn count_lines(bytes: &[u8]) -> u64 {
    let lone_returns = memchr::memchr_iter(b'\r', bytes).filter(|&at| bytes.get(at + 1) != Some(&b'\n'));
    (memchr::memchr_iter(b'\n', bytes).count() + lone_returns.count()) as u64
}

impl Dialect {
    fn ends_field(self, byte: u8) -> bool {
        byte == self.delimiter || matches!(byte, b'\r' | b'\n')
    }

    fn quoted(self, bytes: &[u8], opening: usize) -> Quoted {
        let (quote, mut at, mut has_escapes) = (bytes[opening], opening + 1, false);
        let is_in_one_line = self.strays == Strays::TextUnlessInOneLine;
        loop {
            let Some(found) = bytes.get(at..).and_then(|rest| memchr2(quote, self.escape.unwrap_or(quote), rest))
            else {
                return if is_in_one_line { Quoted::Stray } else { Quoted::Unclosed };
            };
            let closing = at + found;
            if bytes[closing] != quote || bytes.get(closing + 1) == Some(&quote) {
                (at, has_escapes) = (closing + 2, true);
                continue;
            }
            let is_blank = |byte: &&u8| matches!(byte, b' ' | b'\t') && **byte != self.delimiter;
            let field_end = closing + 1 + bytes[closing + 1..].iter().take_while(is_blank).count();
            let is_enclosed = bytes.get(field_end).is_none_or(|&next| self.ends_field(next))
                && !(is_in_one_line && memchr2(b'\r', b'\n', &bytes[opening..closing]).is_some());
            return if is_enclosed { Quoted::Enclosed { closing, field_end, has_escapes } } else { Quoted::Stray };
        }
    }

    fn is_escaped(self, bytes: &[u8], at: usize) -> bool {
        self.escape.is_some()
            && bytes[..at].iter().rev().take_while(|&&byte| Some(byte) == self.escape).count() % 2 == 1
    }

    /// The end of the last whole record. `bytes` start with a record, and go on beyond what is given.
    pub fn last_boundary(self, bytes: &[u8]) -> Option<usize> {
        let (mut enclosed, mut at) = (Vec::new(), 0);
        while let Some(opening) = self.quote.and_then(|quote| Some(at + memchr::memchr(quote, &bytes[at..])?)) {
            let before = bytes[..opening].iter().rposition(|&byte| byte != b' ' || self.delimiter == b' ');
            let starts_field = before.is_none_or(|at| {
                self.ends_field(bytes[at]) && !(bytes[at] == self.delimiter && self.is_escaped(bytes, at))
            });
            at = match starts_field.then(|| self.quoted(bytes, opening)) {
                Some(Quoted::Enclosed { field_end, .. }) => field_end,
                Some(Quoted::Unclosed) => bytes.len(),
                Some(Quoted::Stray) | None => opening + 1,
            };
            enclosed.push(opening..at);
        }
        // A last CR may be half of a CRLF.
        let mut end = bytes.len() - usize::from(bytes.ends_with(b"\r"));
        loop {
            let line_end = memrchr2(b'\r', b'\n', &bytes[..end])?;
            enclosed.truncate(enclosed.partition_point(|field| field.start < line_end));
            match enclosed.last().filter(|field| field.contains(&line_end)) {
                Some(field) => end = field.start,
                None => return Some(line_end + 1),
            }
        }
    }
}

pub(super) struct Splitter<'a> {
    text: &'a str,
    dialect: Dialect,
    ends_file: bool,
    pub at: usize,
    /// The line of the next byte.
    pub line: u64,
    /// The cells that had escapes, without them. Their spans count on from the end of the text.
    pub unescaped: String,
    pub strays: Tally,
}

impl<'a> Splitter<'a> {
    pub fn new(text: &'a str, line: u64, dialect: Dialect, ends_file: bool) -> Self {
        Self { text, dialect, ends_file, at: 0, line, unescaped: String::new(), strays: Tally::default() }
    }

    #[inline]
    pub fn cell(&self, span: Span) -> &str {
        let range = span.range();
        match range.end > self.text.len() {
            true => &self.unescaped[range.start - self.text.len()..range.end - self.text.len()],
            false => &self.text[range],
        }
    }

    /// False at the end. A line may end in LF, CRLF or CR.
    #[inline]
    pub fn read(&mut self, spans: &mut Vec<Span>) -> Result<bool> {
        let (bytes, mut at, delimiter) = (self.text.as_bytes(), self.at, self.dialect.delimiter);
        spans.clear();
        if at == bytes.len() {
            return Ok(false);
        }
        let (quote, has_escape) = (self.dialect.quote.unwrap_or(b' '), self.dialect.escape.is_some());
        loop {
            let (span, end) = if has_escape || bytes.get(at).is_some_and(|&first| first == quote || first == b' ') {
                self.unusual_field(at)?
            } else {
                let end = bare_end(bytes, at, delimiter);
                (Span::new(at, end, false), end)
            };
            spans.push(span);
            match bytes.get(end) {
                Some(&byte) if byte == delimiter => at = end + 1,
                Some(_) => {
                    self.at = end + 1 + usize::from(bytes[end..].starts_with(b"\r\n"));
                    self.line += 1;
                    return Ok(true);
                }
                None => {
                    self.at = end;
                    return Ok(true);
                }
            }
        }
    }

    /// A field that may have quotes or escapes, and where it ends.
    fn unusual_field(&mut self, start: usize) -> Result<(Span, usize)> {
        let (bytes, dialect) = (self.text.as_bytes(), self.dialect);
        let opening =
            start + bytes[start..].iter().take_while(|&&byte| byte == b' ' && dialect.delimiter != b' ').count();
        if dialect.quote.is_some() && bytes.get(opening).copied() == dialect.quote {
            match dialect.quoted(bytes, opening) {
                Quoted::Enclosed { closing, field_end, has_escapes } => {
                    if bytes[opening..closing].iter().any(|&byte| byte <= b'\r') {
                        self.line += count_lines(&bytes[opening..closing]);
                    }
                    return Ok((self.span(opening + 1, closing, true, has_escapes), field_end));
                }
                Quoted::Unclosed if self.ends_file => {
                    return Err(invalid(format!("a quote in the row at line {} never closes", self.line))
                        .hint("If quotes are ordinary text in this file, set the option `quote` to none."));
                }
                _ if dialect.strays == Strays::Refused => {
                    return Err(invalid(format!("line {} has text after a closing quote", self.line))
                        .hint("Inside a quoted field, write a quote as two, or set the option `escape` or `quote`."));
                }
                _ => self.strays.add(self.line),
            }
        }
        let mut end = bare_end(bytes, start, dialect.delimiter);
        while bytes.get(end) == Some(&dialect.delimiter) && dialect.is_escaped(bytes, end) {
            end = bare_end(bytes, end + 1, dialect.delimiter);
        }
        let has_escapes = dialect.escape.is_some_and(|escape| bytes[start..end].contains(&escape));
        Ok((self.span(start, end, false, has_escapes), end))
    }

    fn span(&mut self, start: usize, end: usize, quoted: bool, has_escapes: bool) -> Span {
        if !has_escapes {
            return Span::new(start, end, quoted);
        }
        let Dialect { delimiter, quote, escape, .. } = self.dialect;
        let [delimiter, quote, escape] = [Some(delimiter), quote, escape].map(|byte| byte.map(char::from));
        let own_start = self.text.len() + self.unescaped.len();
        let mut letters = self.text[start..end].chars().peekable();
        while let Some(letter) = letters.next() {
            let escaped = letters.next_if(|&next| match Some(letter) {
                own if own == escape => [delimiter, quote, escape].contains(&Some(next)),
                own => quoted && own == quote && next == letter,
            });
            self.unescaped.push(escaped.unwrap_or(letter));
        }
        Span::new(own_start, self.text.len() + self.unescaped.len(), quoted)
    }

    pub fn record(&mut self) -> Result<Option<Record>> {
        let (line, mut spans) = (self.line, Vec::new());
        Ok(self.read(&mut spans)?.then(|| Record {
            cells: spans.iter().map(|span| self.cell(*span).to_owned()).collect(),
            quoted: spans.iter().map(|span| span.is_quoted()).collect(),
            line,
            next: (self.at, self.line),
        }))
    }
}

/// Looks at eight bytes at a time. Most fields are too short to pay for a call of `memchr`.
#[inline]
fn bare_end(bytes: &[u8], mut at: usize, delimiter: u8) -> usize {
    const ONES: u64 = u64::from_le_bytes([1; 8]);
    let matching = |word: u64, byte: u8| {
        let differences = word ^ (ONES * u64::from(byte));
        differences.wrapping_sub(ONES) & !differences
    };
    while let Some(word) = bytes[at..].first_chunk().map(|word| u64::from_le_bytes(*word)) {
        let found = (matching(word, delimiter) | matching(word, b'\n') | matching(word, b'\r')) & (ONES << 7);
        if found != 0 {
            return at + found.trailing_zeros() as usize / 8;
        }
        at += 8;
    }
    at + bytes[at..].iter().take_while(|&&byte| byte != delimiter && !matches!(byte, b'\r' | b'\n')).count()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn records(text: &str, line: u64, dialect: Dialect, ends_file: bool) -> Option<Vec<(u64, Vec<String>)>> {
        let mut splitter = Splitter::new(text, line, dialect, ends_file);
        let all = std::iter::from_fn(|| splitter.record().transpose());
        all.map(|record| record.ok().map(|own| (own.line, own.cells))).collect()
    }

    #[test]
    fn text_that_is_cut_at_a_boundary_gives_the_same_records() {
        let (mut random, mut compared) = (fastrand::Rng::with_seed(7), 0);
        for _ in 0..20_000 {
            let pieces = ["a", "é", ",", ",", "\"", "\"", "\n", "\r\n", "\r", " ", "\\", "12345678"];
            let text: String = (0..random.usize(1..24)).map(|_| pieces[random.usize(..pieces.len())]).collect();
            let strays = [Strays::Refused, Strays::Text, Strays::TextUnlessInOneLine][random.usize(..3)];
            let dialect =
                Dialect { delimiter: b',', quote: Some(b'"'), escape: random.bool().then_some(b'\\'), strays };
            let cut = dialect.last_boundary(&text.as_bytes()[..random.usize(..text.len())]);
            let Some((cut, whole)) = cut.zip(records(&text, 1, dialect, true)) else { continue };
            let (first, second) = text.split_at(cut);
            let rest = records(second, 1 + count_lines(first.as_bytes()), dialect, true);
            let both = records(first, 1, dialect, false).zip(rest).map(|(first, rest)| [first, rest].concat());
            assert_eq!(both, Some(whole), "{text:?} at {cut} in {dialect:?}");
            compared += 1;
        }
        assert!(compared > 5_000);
    }
}
