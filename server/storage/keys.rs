//! Whether some columns are unique, which is what makes a join to them many-to-one.

use std::sync::Arc;
use std::time::{Duration, Instant};

use datafusion::arrow::array::Array;
use datafusion::arrow::datatypes::DataType;
use datafusion::arrow::row::{RowConverter, SortField};
use datafusion::functions_aggregate::expr_fn::count;
use datafusion::logical_expr::{Expr, LogicalPlanBuilder, cast, ident, lit};
use foldhash::HashSet;
use futures::TryStreamExt;
use itertools::Itertools;

use super::table::Table;
use crate::error::{Error, Kind, Result};
use crate::sql::{Effort, Engine, Now};

/// The cause of a failed check may pass, so it is made again after this long.
const RETRY: Duration = Duration::from_secs(600);
/// Beside its bytes, a key has a place in a table that doubles as it grows, and an allocation.
const BYTES_PER_KEY: usize = 4 * size_of::<Box<[u8]>>();

/// Columns, each with the type in which a join compares it: '1' and '01' are one INTEGER.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Key(pub Vec<(String, DataType)>);

#[derive(Debug, Clone)]
pub enum Uniqueness {
    Unique,
    Repeats,
    /// The check failed, so the key is not trusted.
    Unknown(Error),
}

impl Table {
    /// `None` until [`Table::check_key`] has run on this version.
    pub fn uniqueness(&self, key: &Key) -> Option<Uniqueness> {
        let (uniqueness, expiry) = self.keys.lock().get(key)?.clone();
        expiry.is_none_or(|expiry| Instant::now() < expiry).then_some(uniqueness)
    }

    /// Rows with a NULL in the key join nothing, so they do not count.
    pub async fn check_key(self: &Arc<Self>, key: &Key, engine: &Engine) -> Result<Uniqueness> {
        if let Some(known) = self.uniqueness(key) {
            return Ok(known);
        }
        let outcome = match self.find_no_repeat(key, engine).await {
            Err(error) if error.kind == Kind::OutOfMemory => self.find_no_repeat_on_disk(key, engine).await,
            outcome => outcome,
        };
        let (uniqueness, expiry) = match outcome {
            Ok(is_unique) => (if is_unique { Uniqueness::Unique } else { Uniqueness::Repeats }, None),
            // These pass in moments, and the query itself would meet them too.
            Err(error) if matches!(error.kind, Kind::StoreFailed | Kind::Busy) => return Err(error),
            Err(error) => {
                let columns = key.0.iter().map(|(column, _)| column).join(", ");
                let error = error.context(format!("the key {}({columns}) could not be checked", self.name));
                (Uniqueness::Unknown(error), Some(Instant::now() + RETRY))
            }
        };
        self.keys.lock().insert(key.clone(), (uniqueness.clone(), expiry));
        Ok(uniqueness)
    }

    /// The key's columns as a join compares them, named by number.
    fn key_values(self: &Arc<Self>, key: &Key) -> Result<LogicalPlanBuilder> {
        let compared = key.0.iter().enumerate().map(|(index, (column, data_type))| {
            let value: Expr = cast(ident(column), data_type.clone());
            // Adding zero makes -0.0 and 0.0 one value.
            if data_type.is_floating() { value + lit(0.0) } else { value }.alias(index.to_string())
        });
        Ok(self.plan(&self.key)?.project(compared)?)
    }

    async fn find_no_repeat_on_disk(self: &Arc<Self>, key: &Key, engine: &Engine) -> Result<bool> {
        let columns = (0..key.0.len()).map(|index| ident(index.to_string())).collect_vec();
        let has_no_null = columns.iter().cloned().map(Expr::is_not_null).fold(lit(true), Expr::and);
        let counts = self.key_values(key)?.filter(has_no_null)?.aggregate(columns, [count(lit(1i64)).alias("rows")])?;
        let repeated = counts.filter(ident("rows").gt(lit(1i64)))?.limit(0, Some(1))?.build()?;
        Ok(engine.collect(repeated, Effort::Spilling).await?.iter().all(|batch| batch.num_rows() == 0))
    }

    async fn find_no_repeat(self: &Arc<Self>, key: &Key, engine: &Engine) -> Result<bool> {
        let mut batches = engine.execute(self.key_values(key)?.build()?, Now::read(), Effort::OneCore).await?;
        let fields = batches.schema().fields().iter().map(|field| SortField::new(field.data_type().clone())).collect();
        let (converter, memory) = (RowConverter::new(fields)?, engine.reservation("key check"));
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
