//! Splits delimited text into records, as RFC 4180 and spreadsheets write it.
//!
//! The `csv` crate would do, but it cannot say whether a cell was quoted, which tells `""` from
//! NULL, and it accepts a quote that never closes, which swallows the rest of the file.

use std::io::BufRead;

use base::error::{Kind, Result};

use super::invalid;
use super::record::{Record, Span};

const MAX_RECORD_BYTES: usize = 64 << 20;

pub(super) struct Splitter<R> {
    pub input: R,
    delimiter: u8,
    /// The line of the next byte.
    pub line: u64,
    after_return: bool,
}

#[derive(Clone, Copy, PartialEq)]
enum Within {
    /// Nothing but blanks so far, so a quote would open the cell.
    Start,
    Bare,
    Quotes,
    /// Just after a quote inside quotes: an escape, or the cell's end.
    QuoteSeen,
    AfterQuotes,
}

impl<R: BufRead> Splitter<R> {
    pub fn new(input: R, delimiter: u8) -> Self {
        Self { input, delimiter, line: 1, after_return: false }
    }

    /// False at the end. A line may end in LF, CRLF or CR.
    pub fn read(&mut self, record: &mut Record) -> Result<bool> {
        let mut text = std::mem::take(&mut record.text).into_bytes();
        text.clear();
        record.cells.clear();
        record.line = self.line;
        let mut within = Within::Start;
        let mut start = 0;
        let mut quoted = false;
        let mut ended = false;
        while !ended {
            let buffer = self.input.fill_buf()?;
            if buffer.is_empty() {
                if within == Within::Quotes {
                    return Err(invalid(format!("a quote in the row at line {} never closes", record.line)));
                }
                if text.is_empty() && record.cells.is_empty() && !quoted {
                    return Ok(false);
                }
                record.cells.push(Span { start, end: text.len(), quoted });
                break;
            }
            let mut used = 0;
            while used < buffer.len() && !ended {
                let byte = buffer[used];
                used += 1;
                let completes_crlf = std::mem::replace(&mut self.after_return, byte == b'\r') && byte == b'\n';
                let breaks_line = matches!(byte, b'\r' | b'\n');
                self.line += u64::from(breaks_line && !completes_crlf);
                match (within, byte) {
                    (Within::Quotes, b'"') => within = Within::QuoteSeen,
                    (Within::Quotes, _) => text.push(byte),
                    _ if completes_crlf => {}
                    _ if breaks_line || byte == self.delimiter => {
                        record.cells.push(Span { start, end: text.len(), quoted });
                        (within, start, quoted, ended) = (Within::Start, text.len(), false, breaks_line);
                    }
                    (Within::Start, b'"') => {
                        text.truncate(start);
                        (within, quoted) = (Within::Quotes, true);
                    }
                    (Within::Start, b' ') => text.push(byte),
                    (Within::QuoteSeen, b'"') => {
                        text.push(byte);
                        within = Within::Quotes;
                    }
                    (Within::QuoteSeen | Within::AfterQuotes, b' ' | b'\t') => within = Within::AfterQuotes,
                    (Within::QuoteSeen | Within::AfterQuotes, _) => {
                        let error = invalid(format!("line {} has text after a closing quote", self.line));
                        return Err(error.hint("Inside a quoted field, write a quote as two quotes."));
                    }
                    (Within::Start | Within::Bare, _) => {
                        let rest = &buffer[used..];
                        let run = rest
                            .iter()
                            .position(|&next| next == self.delimiter || matches!(next, b'\r' | b'\n'))
                            .unwrap_or(rest.len());
                        text.extend_from_slice(&buffer[used - 1..used + run]);
                        (within, used) = (Within::Bare, used + run);
                    }
                }
            }
            self.input.consume(used);
            if text.len() + record.cells.len() > MAX_RECORD_BYTES {
                return Err(Kind::TooLarge
                    .error(format!("the row at line {} is longer than 64 MiB; is a quote left open?", record.line)));
            }
        }
        record.text =
            String::from_utf8(text).map_err(|_| invalid(format!("line {} is not valid text", record.line)))?;
        Ok(true)
    }
}
