//! Splits what a client has sent into rows and values.

use std::fs::File;
use std::io::{BufRead, BufReader, Read};
use std::os::unix::fs::FileExt;
use std::sync::Arc;

use base::error::{Error, Kind, Result};
use base::lanes::checkpoint;
use base::names::fold_case;
use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::{Field, FieldRef, Schema, SchemaRef};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_plan::stream::RecordBatchReceiverStreamBuilder;
use datafusion::physical_plan::streaming::PartitionStream;
use sql::Dialect;

use super::columns::ColumnBuilder;
use super::statement::{Format, Options, is_listed};
use super::writing::BINARY_HEADER;

const BATCH_ROWS: usize = 8_192;
const BATCH_BYTES: usize = 8 << 20;
const MOST_ROW_BYTES: usize = 64 << 20;

/// The rows of one COPY. They can be read more than once, as a write may be tried again.
#[derive(Debug, Clone)]
pub(super) struct Received {
    file: Arc<File>,
    columns: Vec<FieldRef>,
    options: Options,
    dialect: Dialect,
    pub schema: SchemaRef,
}

impl Received {
    pub fn new(file: File, columns: Vec<FieldRef>, options: Options, dialect: Dialect) -> Self {
        let field = |(place, column): (usize, &FieldRef)| {
            Field::new(
                format!("c{place}"),
                ColumnBuilder::new(column, options.format, dialect).finish().data_type().clone(),
                true,
            )
        };
        let schema = Arc::new(Schema::new(columns.iter().enumerate().map(field).collect::<Vec<_>>()));
        Self { file: Arc::new(file), columns, options, dialect, schema }
    }
}

impl PartitionStream for Received {
    fn schema(&self) -> &SchemaRef {
        &self.schema
    }

    /// It reads ahead on a thread of its own, while the rows are written.
    fn execute(&self, _: Arc<TaskContext>) -> SendableRecordBatchStream {
        let mut stream = RecordBatchReceiverStreamBuilder::new(self.schema.clone(), 4);
        let (sender, received) = (stream.tx(), self.clone());
        stream.spawn_blocking(move || {
            let mut reader = Reader::new(&received)?;
            while let Some(batch) = reader.next_batch(&received.schema)? {
                if sender.blocking_send(Ok(batch)).is_err() {
                    break;
                }
            }
            Ok(())
        });
        stream.build()
    }
}

/// A file from its start, whoever else reads it.
struct FromStart<'a>(&'a File, u64);

impl Read for FromStart<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> std::io::Result<usize> {
        self.0.read_at(buffer, self.1).inspect(|count| self.1 += *count as u64)
    }
}

struct Reader<'a> {
    input: BufReader<FromStart<'a>>,
    options: &'a Options,
    columns: Vec<ColumnBuilder>,
    /// By column: whether the text for NULL is a NULL without quotes, and within them.
    reads_null: Vec<[bool; 2]>,
    line: Vec<u8>,
    value: Vec<u8>,
    rows: u64,
    has_ended: bool,
}

fn malformed(message: impl std::fmt::Display) -> Error {
    Kind::InvalidFile.error(message).sqlstate("22P04")
}

impl<'a> Reader<'a> {
    fn new(Received { file, columns, options, dialect, .. }: &'a Received) -> Result<Self> {
        let reads_null = |own: &FieldRef| {
            [!is_listed(&options.force_not_null, own.name()), is_listed(&options.force_null, own.name())]
        };
        let mut reader = Self {
            input: BufReader::with_capacity(1 << 18, FromStart(file, 0)),
            options,
            reads_null: columns.iter().map(reads_null).collect(),
            columns: columns.iter().map(|column| ColumnBuilder::new(column, options.format, *dialect)).collect(),
            line: Vec::new(),
            value: Vec::new(),
            rows: 0,
            has_ended: false,
        };
        if options.format == Format::Binary {
            let header: [u8; 19] = reader
                .bytes()
                .ok()
                .filter(|own: &[u8; 19]| own[..11] == BINARY_HEADER[..11])
                .ok_or_else(|| malformed("COPY file signature not recognized"))?;
            reader.read_value(u32::from_be_bytes([header[15], header[16], header[17], header[18]]) as usize)?;
        } else if options.has_header {
            reader.rows = reader.read_line()?.into();
            let header = String::from_utf8_lossy(&reader.line).replace(char::from(options.quote), "");
            let names = header.split(char::from(options.delimiter)).map(fold_case);
            if options.checks_header && !names.eq(columns.iter().map(|own| fold_case(own.name()))) {
                return Err(malformed("the header does not name the columns that are copied"));
            }
        }
        Ok(reader)
    }

    fn next_batch(&mut self, schema: &SchemaRef) -> Result<Option<RecordBatch>> {
        checkpoint();
        let (mut rows, start) = (0, self.input.get_ref().1);
        while rows < BATCH_ROWS && self.input.get_ref().1 - start < BATCH_BYTES as u64 && !self.has_ended {
            self.rows += 1;
            let row = if self.options.format == Format::Binary { self.binary_row() } else { self.text_row() };
            self.has_ended = !row.map_err(|error| error.context(format!("COPY, line {}", self.rows)))?;
            rows += usize::from(!self.has_ended);
        }
        let arrays = self.columns.iter_mut().map(ColumnBuilder::finish).collect();
        Ok((rows > 0).then(|| RecordBatch::try_new(schema.clone(), arrays)).transpose()?)
    }

    fn bytes<const N: usize>(&mut self) -> Result<[u8; N]> {
        let mut bytes = [0; N];
        self.input.read_exact(&mut bytes).map_err(|_| malformed("the data ends within a row")).map(|()| bytes)
    }

    fn read_value(&mut self, length: usize) -> Result<()> {
        self.value.resize(Some(length).filter(|own| *own <= MOST_ROW_BYTES).ok_or_else(too_long)?, 0);
        self.input.read_exact(&mut self.value).map_err(|_| malformed("the data ends within a value"))
    }

    /// Returns false at the end.
    fn binary_row(&mut self) -> Result<bool> {
        let count = if self.input.fill_buf()?.is_empty() { -1 } else { i16::from_be_bytes(self.bytes()?) };
        if count != -1 && count as usize != self.columns.len() {
            return Err(malformed(format!("the row has {count} values, for {} columns", self.columns.len())));
        }
        for place in 0..count.max(0) as usize {
            let length = usize::try_from(i32::from_be_bytes(self.bytes()?)).ok();
            length.map(|length| self.read_value(length)).transpose()?;
            self.columns[place].push(length.map(|_| &self.value[..]))?;
        }
        Ok(count != -1)
    }

    /// Reads one row into `line`, without its end. Returns false if there is none.
    fn read_line(&mut self) -> Result<bool> {
        let Options { format, quote, escape, .. } = *self.options;
        self.line.clear();
        let mut is_quoted = false;
        loop {
            let start = self.line.len();
            let count = (&mut self.input).take(MOST_ROW_BYTES as u64).read_until(b'\n', &mut self.line)?;
            if self.line.len() >= MOST_ROW_BYTES {
                return Err(too_long());
            }
            let new = &self.line[start..];
            let goes_on = if format == Format::Csv {
                let mut bytes = new[memchr::memchr2(quote, escape, new).unwrap_or(new.len())..].iter();
                while let Some(&byte) = bytes.next() {
                    match byte {
                        _ if is_quoted && byte == escape && escape != quote => drop(bytes.next()),
                        _ => is_quoted ^= byte == quote,
                    }
                }
                is_quoted
            } else {
                new.iter().rev().skip(1).take_while(|byte| **byte == b'\\').count() % 2 == 1 && new.ends_with(b"\n")
            };
            match (count, goes_on) {
                (0, true) => return Err(malformed("a quoted value has no end")),
                (_, true) => {}
                _ => break,
            }
        }
        let is_any = !self.line.is_empty();
        let _ = self.line.pop_if(|last| *last == b'\n').and_then(|_| self.line.pop_if(|last| *last == b'\r'));
        Ok(is_any && self.line != b"\\.")
    }

    fn text_row(&mut self) -> Result<bool> {
        if !self.read_line()? {
            return Ok(false);
        }
        let Self { options, columns, reads_null, line, value, .. } = self;
        let special = if options.format == Format::Csv { options.quote } else { b'\\' };
        let mut rest = Some(&line[..]);
        for (column, reads_null) in columns.iter_mut().zip(reads_null) {
            let text = rest.ok_or_else(|| malformed(format!("missing data for column \"{}\"", column.name())))?;
            let mut end =
                text.iter().position(|byte| *byte == options.delimiter || *byte == special).unwrap_or(text.len());
            let is_plain = text.get(end) != Some(&special);
            if !is_plain {
                value.clear();
                end = if options.format == Format::Csv {
                    unquote(text, options, value)
                } else {
                    unescape(text, options.delimiter, value)
                };
            }
            let own = if is_plain { &text[..end] } else { &value[..] };
            let is_null = match options.format {
                Format::Csv => own == options.null.as_bytes() && reads_null[usize::from(!is_plain)],
                _ => &text[..end] == options.null.as_bytes(),
            };
            column.push((!is_null).then_some(own))?;
            rest = text.get(end + 1..);
        }
        rest.map_or(Ok(true), |_| Err(malformed("extra data after last expected column")))
    }
}

fn too_long() -> Error {
    Kind::TooLarge.error("a row is longer than the limit of 64 MiB")
}

/// Appends the first value of the text, and returns where that ends.
fn unquote(text: &[u8], Options { delimiter, quote, escape, .. }: &Options, value: &mut Vec<u8>) -> usize {
    let (mut place, mut is_quoted) = (0, false);
    while let Some(byte) = text.get(place).filter(|byte| is_quoted || *byte != delimiter) {
        match text.get(place + 1) {
            Some(next) if is_quoted && byte == escape && (next == quote || next == escape) => {
                value.push(*next);
                place += 1;
            }
            _ if byte == quote => is_quoted = !is_quoted,
            _ => value.push(*byte),
        }
        place += 1;
    }
    place
}

/// The same for the text format.
fn unescape(text: &[u8], delimiter: u8, value: &mut Vec<u8>) -> usize {
    // The byte that the digits after so many others spell, and the length of all.
    let number = |escape: &[u8], skipped: usize, radix: u32| {
        let digits = escape[skipped..].iter().take(4 - skipped).map_while(|digit| char::from(*digit).to_digit(radix));
        digits.fold((0u8, skipped), |(number, length), digit| ((u32::from(number) * radix + digit) as u8, length + 1))
    };
    let mut place = 0;
    while text.get(place).is_some_and(|byte| *byte != delimiter) {
        let (byte, length) = match &text[place..] {
            escape @ [b'\\', b'0'..=b'7', ..] => number(escape, 1, 8),
            escape @ [b'\\', b'x', digit, ..] if digit.is_ascii_hexdigit() => number(escape, 2, 16),
            [b'\\', letter, ..] => {
                (b"btnvfr".iter().position(|own| own == letter).map_or(*letter, |own| own as u8 + 8), 2)
            }
            _ => (text[place], 1),
        };
        value.push(byte);
        place += length;
    }
    place
}
