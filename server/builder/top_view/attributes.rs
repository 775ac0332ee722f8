//! The columns that a table can be cut along, its own and its dimensions', and a sample of their values.

use std::sync::Arc;

use advisor::{CodedColumn, CodedRows};
use base::error::{Kind, Result};
use base::lanes::checkpoint;
use base::values::coded_column;
use foldhash::HashMap;
use sql::Tables;
use storage::{ColumnCache, Table};
use vector::{Ints, Rows, Vector};

use crate::Builder;

const SAMPLE_ROWS: usize = 200_000;

/// Columns are named by their places in their tables.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Attribute {
    /// The joins that lead from the table to the column's.
    pub path: Vec<Hop>,
    pub column: usize,
}

/// Both columns are integers, dates or times. If the key repeats, any of its rows counts.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Hop {
    pub foreign_key: usize,
    pub table: String,
    pub key: usize,
}

pub struct TableSample {
    pub rows: CodedRows,
    /// For each row group, its rows and how many of them are in the sample, which has them in order.
    pub row_groups: Vec<(usize, usize)>,
}

fn find<'a>(tables: &'a Tables, name: &str) -> Result<&'a Arc<Table>> {
    tables.get(name).ok_or_else(|| Kind::NotFound.error(format!("unknown table \"{name}\"")))
}

impl Attribute {
    pub fn name(&self, table: &Table, tables: &Tables) -> Result<String> {
        let owner = self.path.last().map(|hop| find(tables, &hop.table)).transpose()?;
        Ok(match owner {
            Some(owner) => format!("{}.{}", owner.name, owner.columns.field(self.column).name()),
            None => table.columns.field(self.column).name().clone(),
        })
    }
}

/// One row of each `step`, at no fixed place among them.
fn drawn(rows: usize, step: usize) -> Rows {
    let mut random = fastrand::Rng::with_seed(0);
    match step {
        1 => Rows::all(rows),
        _ => (0..rows)
            .step_by(step)
            .map(|start| random.usize(start..rows.min(start + step)) as u32)
            .collect::<Vec<_>>()
            .into(),
    }
}

fn read(table: &Table, column: usize, step: usize, cache: &ColumnCache) -> Result<Vector> {
    let field = table.schema.field(column);
    let of_group = |group: &storage::RowGroup| {
        checkpoint();
        let values =
            group.vector(field, cache)?.take(&group.live(0..group.rows).pick(&drawn(group.live_rows(), step)))?;
        Ok(if step > 1 && field.data_type().is_string() {
            Vector::Plain(storage::without_other_rows(values.to_array()?))
        } else {
            values
        })
    };
    vector::concat(&table.all_row_groups()?.iter().map(of_group).collect::<Result<Vec<_>>>()?, field.data_type())
}

fn read_keys(table: &Table, column: usize, step: usize, cache: &ColumnCache) -> Result<Ints> {
    read(table, column, step, cache)?
        .as_ints()
        .cloned()
        .ok_or_else(|| Kind::QueryFailed.error("a key does not fit 64 bits"))
}

/// The keys of the table that the path starts to, and the attribute for each.
pub(super) fn by_key(
    hop: &Hop,
    rest: &[Hop],
    column: usize,
    tables: &Tables,
    cache: &ColumnCache,
) -> Result<(Ints, CodedColumn)> {
    let dimension = find(tables, &hop.table)?;
    Ok((read_keys(dimension, hop.key, 1, cache)?, coded(dimension, rest, column, 1, tables, cache)?))
}

/// A row whose key leads nowhere has NULL.
fn coded(
    table: &Table,
    path: &[Hop],
    column: usize,
    step: usize,
    tables: &Tables,
    cache: &ColumnCache,
) -> Result<CodedColumn> {
    let [hop, rest @ ..] = path else { return coded_column(&read(table, column, step, cache)?.to_array()?) };
    let (keys, CodedColumn { dictionary, codes }) = by_key(hop, rest, column, tables, cache)?;
    let known: HashMap<i64, u32> = (0..keys.len()).filter_map(|row| Some((keys.get(row)?, codes[row]))).collect();
    let foreign = read_keys(table, hop.foreign_key, step, cache)?;
    let codes = (0..foreign.len()).map(|row| foreign.get(row).and_then(|key| known.get(&key).copied()).unwrap_or(0));
    Ok(CodedColumn { dictionary, codes: codes.collect() })
}

impl Builder {
    /// It reads through the cache, where the queries that ask for these columns have left them.
    pub fn sample_table(&self, table: &Table, attributes: &[Attribute], tables: &Tables) -> Result<TableSample> {
        let step = (table.rows as usize).div_ceil(SAMPLE_ROWS).max(1);
        let row_groups: Vec<_> =
            table.all_row_groups()?.iter().map(|group| (group.live_rows(), group.live_rows().div_ceil(step))).collect();
        let rows = row_groups.iter().map(|(_, drawn)| drawn).sum();
        let columns = attributes.iter().map(|own| coded(table, &own.path, own.column, step, tables, &self.cache));
        let rows =
            CodedRows { columns: columns.collect::<Result<_>>()?, rows, weight: table.rows as f64 / rows as f64 };
        Ok(TableSample { rows, row_groups })
    }
}
