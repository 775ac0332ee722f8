//! CSV as RFC 4180 has it. NULL is an empty field, and empty text is `""`.

use base::error::Result;
use datafusion::arrow::array::{Array, RecordBatch};
use datafusion::arrow::datatypes::DataType;

use super::{Encoder, formatter, non_finite_name};

pub struct CsvEncoder {
    pending: Vec<u8>,
    /// Whether to put an apostrophe before text that a spreadsheet would run as a formula.
    for_spreadsheet: bool,
}

impl CsvEncoder {
    pub fn new(names: &[String], for_spreadsheet: bool) -> Self {
        let mut encoder = Self { pending: Vec::new(), for_spreadsheet };
        for (index, name) in names.iter().enumerate() {
            encoder.pending.extend((index > 0).then_some(b','));
            encoder.put(name, true);
        }
        encoder.pending.push(b'\n');
        encoder
    }

    fn put(&mut self, value: &str, is_text: bool) {
        let is_formula = value.starts_with(['\t', '\r']) || value.trim_start().starts_with(['=', '+', '-', '@']);
        let guard = if is_text && self.for_spreadsheet && is_formula { "'" } else { "" };
        // A spreadsheet set to semicolons or tabs would start a new cell at one that is not quoted.
        if value.is_empty() || value.contains([',', ';', '\t', '"', '\r', '\n']) {
            self.pending.extend(format!("\"{guard}{}\"", value.replace('"', "\"\"")).bytes());
        } else {
            self.pending.extend(guard.bytes().chain(value.bytes()));
        }
    }
}

impl Encoder for CsvEncoder {
    fn encode(&mut self, batch: &RecordBatch) -> Result<Vec<u8>> {
        let columns =
            batch.columns().iter().map(|column| Ok((formatter(column)?, column.logical_nulls(), column.data_type())));
        let columns = columns.collect::<Result<Vec<_>>>()?;
        let mut text = String::new();
        for row in 0..batch.num_rows() {
            for (index, (formatter, nulls, data_type)) in columns.iter().enumerate() {
                self.pending.extend((index > 0).then_some(b','));
                if nulls.as_ref().is_none_or(|nulls| nulls.is_valid(row)) {
                    text.clear();
                    formatter.value(row).write(&mut text)?;
                    let special =
                        data_type.is_floating().then(|| text.parse().ok().and_then(non_finite_name)).flatten();
                    self.put(
                        special.unwrap_or(&text),
                        data_type.is_string() || matches!(data_type, DataType::Dictionary(..)),
                    );
                }
            }
            self.pending.push(b'\n');
        }
        self.finish()
    }

    fn finish(&mut self) -> Result<Vec<u8>> {
        Ok(std::mem::take(&mut self.pending))
    }
}
