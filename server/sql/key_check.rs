//! Finds out whether a key is unique: in a hash set, or by a query that spills if that is too large.
//!
//! After a change, only the new rows are checked: against each other, and then against the rest.

use std::sync::Arc;

use base::error::{Kind, Result};
use datafusion::arrow::array::Array;
use datafusion::arrow::row::{RowConverter, SortField};
use datafusion::common::Column;
use datafusion::functions_aggregate::expr_fn::count;
use datafusion::logical_expr::{Expr, JoinType, LogicalPlanBuilder, cast, ident, lit};
use foldhash::HashSet;
use futures::TryStreamExt;
use itertools::Itertools;
use storage::{Key, Table, Uniqueness};

use crate::engine::{Engine, ExecutionMode, Now};

/// Beside its bytes, a key has a place in a table that doubles as it grows, and an allocation.
const BYTES_PER_KEY: usize = 4 * size_of::<Box<[u8]>>();

impl Engine {
    /// Rows with a NULL in the key join nothing, so they do not count.
    pub async fn check_key(&self, table: &Arc<Table>, key: &Key) -> Result<Uniqueness> {
        if let Some(known) = table.uniqueness(key) {
            return Ok(known);
        }
        let outcome = match self.find_no_new_repeat(table, key).await {
            Err(error) if error.kind == Kind::OutOfMemory => self.find_no_repeat_on_disk(table, key).await,
            outcome => outcome,
        };
        let uniqueness = match outcome {
            Ok(true) => Uniqueness::Unique,
            Ok(false) => Uniqueness::Repeats,
            // These pass in moments, and the query itself would meet them too.
            Err(error) if matches!(error.kind, Kind::StoreFailed | Kind::Busy) => return Err(error),
            Err(error) => {
                let columns = key.0.iter().map(|(column, _)| column).join(", ");
                let error = error.context(format!("the key {}({columns}) could not be checked", table.name));
                Uniqueness::Unknown(error)
            }
        };
        table.note_uniqueness(key, uniqueness.clone());
        Ok(uniqueness)
    }

    async fn find_no_new_repeat(&self, table: &Arc<Table>, key: &Key) -> Result<bool> {
        let unchecked = table.unchecked_rows(key);
        if unchecked.is_empty() {
            return Ok(true);
        }
        // A join need not take floats for equal where a key does.
        if unchecked.len() * 2 > table.rows || key.0.iter().any(|(_, own)| own.is_floating()) {
            return self.find_no_repeat(table, key).await;
        }
        let (new, old) = (table.only(&unchecked), Arc::new(table.with_files(table.files_without(&unchecked))));
        let of = |side: &str, index: usize| Expr::Column(Column::new(Some(side), index.to_string()));
        let equal = (0..key.0.len()).map(|index| of("old", index).eq(of("new", index)));
        let new_keys = key_values(&new, key)?.alias("new")?.build()?;
        let clashes = key_values(&old, key)?.alias("old")?.join_on(new_keys, JoinType::LeftSemi, equal)?;
        let clashes = self.collect(clashes.limit(0, Some(1))?.build()?, ExecutionMode::Interactive).await?;
        Ok(clashes.iter().all(|batch| batch.num_rows() == 0)
            && (new.rows == 1 || self.find_no_repeat(&new, key).await?))
    }

    async fn find_no_repeat_on_disk(&self, table: &Arc<Table>, key: &Key) -> Result<bool> {
        let columns = (0..key.0.len()).map(|index| ident(index.to_string())).collect_vec();
        let has_no_null = columns.iter().cloned().map(Expr::is_not_null).fold(lit(true), Expr::and);
        let counts =
            key_values(table, key)?.filter(has_no_null)?.aggregate(columns, [count(lit(1i64)).alias("rows")])?;
        let repeated = counts.filter(ident("rows").gt(lit(1i64)))?.limit(0, Some(1))?.build()?;
        Ok(self.collect(repeated, ExecutionMode::Spilling).await?.iter().all(|batch| batch.num_rows() == 0))
    }

    async fn find_no_repeat(&self, table: &Arc<Table>, key: &Key) -> Result<bool> {
        let mut batches = self.execute(key_values(table, key)?.build()?, Now::read(), ExecutionMode::OneCore).await?;
        let fields = batches.schema().fields().iter().map(|field| SortField::new(field.data_type().clone())).collect();
        let converter = RowConverter::new(fields)?;
        let memory = self.reservation("key check");
        let mut seen: HashSet<Box<[u8]>> = HashSet::default();
        while let Some(batch) = batches.try_next().await? {
            let rows = converter.convert_columns(batch.columns())?;
            memory.try_grow(rows.size() + batch.num_rows() * BYTES_PER_KEY)?;
            for (index, row) in rows.iter().enumerate() {
                if batch.columns().iter().all(|column| column.is_valid(index)) && !seen.insert(row.data().into()) {
                    return Ok(false);
                }
            }
        }
        Ok(true)
    }
}

/// The key's columns as a join compares them, named by number.
fn key_values(table: &Arc<Table>, key: &Key) -> Result<LogicalPlanBuilder> {
    let compared = key.0.iter().enumerate().map(|(index, (column, data_type))| {
        let value: Expr = cast(ident(column), data_type.clone());
        // Adding zero makes -0.0 and 0.0 one value.
        if data_type.is_floating() { value + lit(0.0) } else { value }.alias(index.to_string())
    });
    Ok(table.plan(&table.key)?.project(compared)?)
}
