//! Rows in COPY's three formats.

use base::error::Result;
use bytes::{BufMut, Bytes, BytesMut};

use super::statement::{Format, Options, is_listed};
use crate::results::Column;

/// With no flags, and no extension.
pub(super) const BINARY_HEADER: &[u8] = b"PGCOPY\n\xff\r\n\0\0\0\0\0\0\0\0\0";

pub(super) struct Writer<'a> {
    options: &'a Options,
    names: &'a [String],
    is_always_quoted: Vec<bool>,
    out: BytesMut,
    value: BytesMut,
}

impl<'a> Writer<'a> {
    pub fn new(options: &'a Options, names: &'a [String]) -> Self {
        let is_always_quoted = names.iter().map(|name| is_listed(&options.force_quote, name)).collect();
        // Clients take the binary header to come with the first row.
        let out = BytesMut::from(if options.format == Format::Binary { BINARY_HEADER } else { b"" });
        Self { options, names, is_always_quoted, out, value: BytesMut::new() }
    }

    pub fn header(&mut self) -> Option<Bytes> {
        for (place, name) in self.names.iter().enumerate().filter(|_| self.options.has_header) {
            self.value = name.as_str().into();
            self.put_value(false);
            self.end_value(place);
        }
        self.options.has_header.then(|| self.out.split().freeze())
    }

    pub fn row(&mut self, columns: &mut [Column], row: usize) -> Result<Bytes> {
        if self.options.format == Format::Binary {
            self.out.put_i16(columns.len() as i16);
            columns.iter_mut().try_for_each(|column| column.put_with_length(row, &mut self.out))?;
            return Ok(self.out.split().freeze());
        }
        for (place, column) in columns.iter_mut().enumerate() {
            self.value.clear();
            match column.put(row, &mut self.value)? {
                true => self.put_value(self.is_always_quoted[place]),
                false => self.out.put_slice(self.options.null.as_bytes()),
            }
            self.end_value(place);
        }
        Ok(self.out.split().freeze())
    }

    pub fn trailer(&mut self) -> Option<Bytes> {
        self.out.put_i16(-1);
        (self.options.format == Format::Binary).then(|| self.out.split().freeze())
    }

    fn end_value(&mut self, place: usize) {
        self.out.put_u8(if place + 1 == self.names.len() { b'\n' } else { self.options.delimiter });
    }

    fn put_value(&mut self, is_always_quoted: bool) {
        let Self { options: Options { format, delimiter, null, quote, escape, .. }, out, value, .. } = self;
        if *format == Format::Text {
            for &byte in &value[..] {
                match byte {
                    8..=13 => out.put_slice(&[b'\\', b"btnvfr"[usize::from(byte) - 8]]),
                    _ if byte == b'\\' || byte == *delimiter => out.put_slice(&[b'\\', byte]),
                    _ => out.put_u8(byte),
                }
            }
            return;
        }
        let is_special = |byte: &u8| [*delimiter, *quote, b'\n', b'\r'].contains(byte);
        if !(is_always_quoted || value == null.as_bytes() || value == &b"\\."[..] || value.iter().any(is_special)) {
            return out.put_slice(value);
        }
        out.put_u8(*quote);
        for byte in &value[..] {
            out.extend((byte == quote || byte == escape).then_some(*escape));
            out.put_u8(*byte);
        }
        out.put_u8(*quote);
    }
}
