//! The values of one attribute, numbered in order, so that a build works on small integers.

use std::sync::Arc;

use advisor::{CodedColumn, Value};
use base::error::Result;
use base::values::coded_column;
use datafusion::arrow::array::{ArrayRef, DictionaryArray, Int32Array, UInt32Array};
use datafusion::arrow::buffer::NullBuffer;
use datafusion::arrow::compute::{cast, take};
use datafusion::arrow::datatypes::DataType;

/// Code 0 is NULL, and code `n` is the value at `n - 1`.
#[derive(Clone)]
pub(crate) struct Dictionary {
    ranked: Arc<[Value]>,
    values: ArrayRef,
}

impl Dictionary {
    /// The dictionary of an array's values, and the code of each of its rows.
    pub fn of(array: &ArrayRef) -> Result<(Self, Vec<u32>)> {
        let CodedColumn { dictionary: ranked, codes } = coded_column(array)?;
        let mut row_of_code = vec![0; ranked.len() + 1];
        (0..).zip(&codes).for_each(|(row, &code)| row_of_code[code as usize] = row);
        let values = take(array, &UInt32Array::from(row_of_code).slice(1, ranked.len()), None)?;
        let values = if values.data_type().is_string() { cast(&values, &DataType::Utf8)? } else { values };
        Ok((Self { ranked, values }, codes))
    }

    /// The number of codes, NULL's included.
    pub fn domain(&self) -> usize {
        self.ranked.len() + 1
    }

    pub fn column(&self, codes: Vec<u32>) -> CodedColumn {
        CodedColumn { dictionary: self.ranked.clone(), codes }
    }

    /// The values with these codes, in the form that a view stores: text stays coded.
    pub fn stored(&self, codes: &[u32]) -> Result<ArrayRef> {
        let nulls = codes.contains(&0).then(|| NullBuffer::from_iter(codes.iter().map(|&code| code > 0)));
        let keys = Int32Array::new(codes.iter().map(|code| code.saturating_sub(1) as i32).collect(), nulls);
        Ok(match self.values.data_type() {
            DataType::Utf8 => Arc::new(DictionaryArray::try_new(keys, self.values.clone())?),
            _ => take(&self.values, &keys, None)?,
        })
    }
}
