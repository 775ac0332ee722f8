//! Finds where each object of a JSON file ends, so that they can be parsed one at a time.

use std::fs::File;
use std::io::{BufRead, BufReader, Read, Seek, SeekFrom, Take};

use base::error::{Kind, Result};

use super::Json;
use crate::ingest::cells::Tally;
use crate::ingest::invalid;

const MAX_OBJECT_BYTES: usize = 64 << 20;
/// Valid JSON that stands for Python's `Infinity`.
pub(super) const INFINITY: &str = "1e999";

/// Tells the bytes of strings from the others.
#[derive(Default)]
pub(super) struct Strings {
    is_open: bool,
    is_escaped: bool,
}

impl Strings {
    /// Whether the next byte is outside of any string. Their quotes are not.
    #[inline]
    pub fn is_outside(&mut self, byte: u8) -> bool {
        let was_open = self.is_open;
        self.is_open ^= byte == b'"' && !self.is_escaped;
        self.is_escaped = byte == b'\\' && !self.is_escaped;
        !(was_open || self.is_open)
    }
}

pub(super) struct Objects {
    input: BufReader<Take<File>>,
    line: u64,
    /// Whether the enclosing array has opened and not yet closed.
    in_array: bool,
    object: Vec<u8>,
    pub nans: Tally,
}

impl Objects {
    pub fn open(json: &Json) -> Result<Self> {
        let mut file = json.file.open()?;
        file.seek(SeekFrom::Start(json.bytes.start))?;
        let input = BufReader::with_capacity(1 << 18, file.take(json.bytes.end - json.bytes.start));
        Ok(Self { input, line: json.first_line, in_array: false, object: Vec::new(), nans: Tally::default() })
    }

    /// The line on which the next object starts, and its text.
    pub fn next(&mut self) -> Result<Option<(u64, &[u8])>> {
        self.object.clear();
        let (mut depth, mut strings, mut first_line) = (0, Strings::default(), self.line);
        loop {
            let buffer = self.input.fill_buf()?;
            if buffer.is_empty() {
                return match (depth, self.in_array) {
                    (0, false) => Ok(None),
                    (0, true) => Err(invalid(format!("the JSON array is still open at line {}", self.line))),
                    _ => Err(invalid(format!("the JSON object at line {first_line} never closes"))),
                };
            }
            let mut used = 0;
            for &byte in buffer {
                used += 1;
                self.line += u64::from(byte == b'\n');
                if depth == 0 {
                    match (byte, self.in_array) {
                        (b'{', _) => first_line = self.line,
                        (b'[', false) | (b']', true) => self.in_array = !self.in_array,
                        (b',', true) => {}
                        _ if byte.is_ascii_whitespace() => {}
                        _ => return Err(invalid(format!("line {} does not hold a JSON object", self.line))),
                    }
                    if byte != b'{' {
                        continue;
                    }
                }
                self.object.push(byte);
                match strings.is_outside(byte).then_some(byte) {
                    Some(b'{') => depth += 1,
                    Some(b'}') => depth -= 1,
                    // Python writes these two.
                    Some(b'N') if replace_end(&mut self.object, "NaN", "null") => self.nans.add(self.line),
                    Some(b'y') => _ = replace_end(&mut self.object, "Infinity", INFINITY),
                    _ => {}
                }
                if depth == 0 {
                    self.input.consume(used);
                    return Ok(Some((first_line, &self.object)));
                }
            }
            self.input.consume(used);
            if self.object.len() > MAX_OBJECT_BYTES {
                return Err(Kind::TooLarge.error(format!("the JSON object at line {first_line} is longer than 64 MiB")));
            }
        }
    }
}

fn replace_end(text: &mut Vec<u8>, old: &str, new: &str) -> bool {
    let has_it = text.ends_with(old.as_bytes());
    if has_it {
        text.truncate(text.len() - old.len());
        text.extend(new.as_bytes());
    }
    has_it
}
