//! What a view will take on disk, as Parquet with a dictionary for each attribute in each row group.

use crate::values::Value;

/// What a file spends on each column, and on each column of each row group, before any value.
const COLUMN_BYTES: f64 = 200.0;
const CHUNK_BYTES: f64 = 120.0;
const ROWS_PER_CHUNK: f64 = 8_000.0;
/// Codes of up to so many values come in runs once the rows are sorted, and take this share of their plain bits.
const FEW_VALUES: f64 = 1_000.0;
const CODE_COMPRESSION: f64 = 0.6;
const TEXT_COMPRESSION: f64 = 0.35;
const ROW_COUNT_BYTES: f64 = 0.3;
/// A set takes this much for each member, and seldom more than this in all.
const MEMBER_BYTES: f64 = 1.5;
const SET_BYTES: f64 = 16_000.0;

/// The stored size of a measure.
#[derive(Debug, Clone, Copy)]
pub enum MeasureSize {
    BytesPerRow(f64),
    /// A set of values, which grows with the fact rows in a group.
    DistinctSet,
}

/// How large an attribute's values are.
#[derive(Clone, Copy)]
pub(crate) enum Width {
    /// From the least to the greatest.
    Span(f64),
    MeanLength(f64),
}

impl Width {
    /// The values are in order.
    pub fn of(values: &[Value]) -> Self {
        let length = |value: &Value| if let Value::Text(text) = value { text.len() } else { 0 };
        match values.first().zip(values.last()) {
            Some((Value::Int(least), Value::Int(greatest))) => Self::Span(greatest.abs_diff(*least) as f64 + 1.0),
            _ => Self::MeanLength(values.iter().map(length).sum::<usize>() as f64 / values.len().max(1) as f64),
        }
    }
}

pub(crate) struct AttributeSize {
    pub values: f64,
    pub width: Width,
    /// Whether no other attribute determines it.
    pub is_key: bool,
}

impl AttributeSize {
    fn bytes(&self, rows: f64, chunks: f64) -> f64 {
        let values = self.values.max(1.0);
        let is_in_order = rows <= 2.0 * values;
        let in_chunk = match is_in_order {
            true => values / chunks,
            false => values * (1.0 - (-rows / chunks / values).exp()),
        };
        let entry = match self.width {
            Width::MeanLength(length) => 1.0 + length * TEXT_COMPRESSION,
            Width::Span(span) if is_in_order && self.is_key => 1.3 + (span / values).max(1.0).log2() / 8.0,
            Width::Span(span) => 0.5 + span.log2() / 8.0,
        };
        let share = match (in_chunk > FEW_VALUES, self.is_key) {
            (true, _) => 1.0,
            (false, true) => CODE_COMPRESSION,
            (false, false) => CODE_COMPRESSION / 2.0,
        };
        chunks * in_chunk * entry + rows * in_chunk.max(1.0).log2() / 8.0 * share
    }
}

pub(crate) fn view_bytes(
    rows: f64,
    fact_rows: f64,
    attributes: impl Iterator<Item = AttributeSize>,
    measures: impl Iterator<Item = MeasureSize>,
) -> f64 {
    let chunks = (rows / ROWS_PER_CHUNK).ceil().max(1.0);
    let of_measure = |measure: MeasureSize| match measure {
        MeasureSize::BytesPerRow(bytes) => rows * bytes,
        MeasureSize::DistinctSet => rows * 2.0 + (fact_rows * MEMBER_BYTES).min(rows * SET_BYTES),
    };
    let columns = attributes.map(|own| own.bytes(rows, chunks)).chain(measures.map(of_measure));
    columns.chain([rows * ROW_COUNT_BYTES]).map(|bytes| bytes + COLUMN_BYTES + chunks * CHUNK_BYTES).sum()
}
