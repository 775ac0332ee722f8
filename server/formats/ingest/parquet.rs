//! Reads a Parquet file, whose columns say their own types.

use std::fs::File;
use std::panic::{AssertUnwindSafe, catch_unwind};

use base::error::{Error, Result};
use datafusion::arrow::datatypes::{DataType, Field, Schema};
use datafusion::parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;
use storage::storable_type;

use super::columns::{chosen_types, clean_names};
use super::{FileReader, invalid};

const BATCH_ROWS: usize = 16_384;

fn broken(error: impl std::fmt::Display) -> Error {
    invalid(format!("the file is not readable Parquet: {error}"))
}

/// The decoder trusts some lengths in the file, and panics where they lie.
fn guarded<T, E: std::fmt::Display>(decode: impl FnOnce() -> Result<T, E>) -> Result<T> {
    catch_unwind(AssertUnwindSafe(decode)).map_err(|_| broken("its pages are inconsistent"))?.map_err(broken)
}

pub(super) fn open(file: File, types: &[(String, DataType)]) -> Result<FileReader> {
    let builder = guarded(|| ParquetRecordBatchReaderBuilder::try_new(file))?;
    let stored = builder.schema().clone();
    let mut warnings = Vec::new();
    let names = clean_names(stored.fields().iter().map(|field| field.name().as_str()), &mut warnings)?;
    let chosen = chosen_types(&names, types)?;
    let drops_fractions = |(field, chosen): &(&std::sync::Arc<Field>, &Option<DataType>)| {
        let is_fractional = field.data_type().is_numeric() && !field.data_type().is_integer();
        is_fractional && chosen.as_ref().is_some_and(DataType::is_integer)
    };
    if let Some((field, _)) = stored.fields().iter().zip(&chosen).find(drops_fractions) {
        let error = invalid(format!("column \"{}\" would lose its fractions as an integer", field.name()));
        return Err(error.hint("Load it as it is, and round it in SQL."));
    }
    let field = |((name, field), chosen): ((&String, &std::sync::Arc<Field>), Option<DataType>)| match field.data_type()
    {
        DataType::Null => Field::new(name, chosen.unwrap_or(DataType::Null), true),
        stored => Field::new(name, chosen.unwrap_or_else(|| storable_type(stored)), true),
    };
    let columns = Schema::new(names.iter().zip(stored.fields()).zip(chosen).map(field).collect::<Vec<_>>());
    let mut reader = guarded(|| builder.with_batch_size(BATCH_ROWS).build())?;
    let next = move || guarded(|| reader.next().transpose()).transpose().map(|batch| Ok(batch?.columns().to_vec()));
    Ok(FileReader { columns, warnings, batches: Box::new(std::iter::from_fn(next)) })
}
