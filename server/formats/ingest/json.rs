//! Reads JSON objects as records: one after another, or in one array. A nested value stays JSON text.

use std::fs::File;
use std::io::{BufRead, BufReader, Seek};

use base::error::{Kind, Result};
use foldhash::HashMap;
use serde::Deserialize;
use serde::de::{Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

use super::columns::MAX_COLUMNS;
use super::container::head;
use super::invalid;
use super::record::{Record, Records, Span};

const MAX_OBJECT_BYTES: usize = 64 << 20;

pub(super) fn starts(file: &mut File) -> Result<bool> {
    let start: Vec<u8> = head(file, 4096)?.into_iter().filter(|byte| !byte.is_ascii_whitespace()).take(2).collect();
    Ok(matches!(start[..], [b'{', b'"' | b'}'] | [b'[', b'{' | b']']))
}

pub(super) struct JsonRecords {
    input: BufReader<File>,
    line: u64,
    /// Whether the enclosing array has opened and not yet closed.
    in_array: bool,
    object: Vec<u8>,
    names: Vec<String>,
    columns: HashMap<String, usize>,
}

impl JsonRecords {
    pub fn new(file: File) -> Self {
        let input = BufReader::with_capacity(1 << 18, file);
        Self { input, line: 1, in_array: false, object: Vec::new(), names: Vec::new(), columns: HashMap::default() }
    }

    /// Copies the next object's text, and returns the line on which it starts.
    fn next_object(&mut self) -> Result<Option<u64>> {
        self.object.clear();
        let mut depth = 0;
        let mut in_string = false;
        let mut escaped = false;
        let mut first_line = self.line;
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
                match (byte, in_string) {
                    (b'"', _) if !escaped => in_string = !in_string,
                    (b'{', false) => depth += 1,
                    (b'}', false) => depth -= 1,
                    _ => {}
                }
                escaped = byte == b'\\' && !escaped;
                if depth == 0 {
                    self.input.consume(used);
                    return Ok(Some(first_line));
                }
            }
            self.input.consume(used);
            if self.object.len() > MAX_OBJECT_BYTES {
                return Err(Kind::TooLarge.error(format!("the JSON object at line {first_line} is longer than 64 MiB")));
            }
        }
    }
}

/// An object's members in order, with their values unparsed so that numbers keep their digits.
struct Members<'a>(Vec<(String, &'a RawValue)>);

impl<'de> Deserialize<'de> for Members<'de> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Members(Vec::new()))
    }
}

impl<'de> Visitor<'de> for Members<'de> {
    type Value = Self;

    fn expecting(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut members: A) -> Result<Self, A::Error> {
        while let Some(member) = members.next_entry()? {
            self.0.push(member);
        }
        Ok(self)
    }
}

impl Records for JsonRecords {
    fn restart(&mut self) -> Result<()> {
        (self.line, self.in_array) = (1, false);
        Ok(self.input.rewind()?)
    }

    fn read(&mut self, record: &mut Record) -> Result<bool> {
        let Some(line) = self.next_object()? else { return Ok(false) };
        let broken = |error: serde_json::Error| {
            let cause = error.to_string();
            let cause = cause.rsplit_once(" at line ").map_or(&*cause, |(cause, _)| cause);
            invalid(format!("line {} is not valid JSON: {cause}", line + error.line().max(1) as u64 - 1))
        };
        record.text.clear();
        record.cells.clear();
        record.line = line;
        for (name, value) in serde_json::from_slice::<Members>(&self.object).map_err(broken)?.0 {
            let column = *self.columns.entry(name).or_insert_with_key(|name| {
                self.names.push(name.clone());
                self.names.len() - 1
            });
            if column >= MAX_COLUMNS {
                return Err(
                    Kind::TooLarge.error(format!("by line {line} the file has more than {MAX_COLUMNS} different keys"))
                );
            }
            let start = record.text.len();
            let value = value.get();
            match value.as_bytes()[0] {
                b'n' => {}
                b'"' => record.text += &serde_json::from_str::<String>(value).map_err(broken)?,
                _ => record.text += value,
            }
            record.cells.resize(record.cells.len().max(column + 1), Span::default());
            record.cells[column] = Span { start, end: record.text.len(), quoted: value.starts_with(['"', '{', '[']) };
        }
        Ok(true)
    }

    fn names(&self) -> &[String] {
        &self.names
    }

    fn delimiter(&self) -> Option<u8> {
        None
    }
}
