//! Builds columns of text within a bound: an allocation that fails ends the process.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, StringBuilder};
use datafusion::common::{Result, exec_err};

const MAX_VALUE_BYTES: usize = 16 << 20;
const MAX_BATCH_BYTES: usize = 512 << 20;

pub(super) fn text_column(values: impl Iterator<Item = Result<Option<impl AsRef<str>>>>) -> Result<ArrayRef> {
    let mut column = StringBuilder::new();
    for value in values {
        let value = value?;
        check_batch(column.values_slice().len() + value.as_ref().map_or(0, |text| text.as_ref().len()))?;
        column.append_option(value);
    }
    Ok(Arc::new(column.finish()))
}

/// For a function whose result can be many times the size of its arguments.
pub(super) fn check_value(bytes: usize) -> Result<()> {
    if bytes > MAX_VALUE_BYTES {
        return exec_err!("a function would make a value past the limit of 16 MiB");
    }
    Ok(())
}

pub(super) fn check_batch(bytes: usize) -> Result<()> {
    if bytes > MAX_BATCH_BYTES {
        return exec_err!("a function would make values past the limit of 512 MiB for 8,192 rows");
    }
    Ok(())
}
