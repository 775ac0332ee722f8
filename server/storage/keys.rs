//! Whether some columns are unique, which is what makes a join to them many-to-one.

use std::sync::Arc;
use std::time::{Duration, Instant};

use datafusion::arrow::array::Array;
use datafusion::arrow::datatypes::DataType;
use datafusion::arrow::row::{RowConverter, SortField};
use datafusion::logical_expr::{Expr, cast, ident, lit};
use foldhash::HashSet;
use futures::TryStreamExt;

use super::table::Table;
use crate::error::{Kind, Result};
use crate::sql::{Effort, Engine, Now};

const RETRY: Duration = Duration::from_secs(600);

/// Columns, each with the type in which a join compares it: '1' and '01' are one INTEGER.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Key(pub Vec<(String, DataType)>);

impl Table {
    /// `None` until [`Table::check_key`] has run on this version.
    pub fn is_unique(&self, key: &Key) -> Option<bool> {
        let (unique, expiry) = *self.keys.lock().get(key)?;
        expiry.is_none_or(|expiry| Instant::now() < expiry).then_some(unique)
    }

    /// Rows with a NULL in the key join nothing, so they do not count.
    pub async fn check_key(self: &Arc<Self>, key: &Key, engine: &Engine) -> Result<bool> {
        if let Some(known) = self.is_unique(key) {
            return Ok(known);
        }
        // A key that cannot be read or cast is not trusted. The cause may pass, so it is checked again later.
        let outcome = self.find_no_repeat(key, engine).await;
        if let Some(outage) = outcome.as_ref().err().filter(|error| error.kind == Kind::StoreFailed) {
            return Err(outage.clone());
        }
        let (expiry, unique) = (outcome.is_err().then(|| Instant::now() + RETRY), outcome.unwrap_or(false));
        self.keys.lock().insert(key.clone(), (unique, expiry));
        Ok(unique)
    }

    async fn find_no_repeat(self: &Arc<Self>, key: &Key, engine: &Engine) -> Result<bool> {
        let compared = key.0.iter().enumerate().map(|(index, (column, data_type))| {
            let value: Expr = cast(ident(column), data_type.clone());
            // Adding zero makes -0.0 and 0.0 one value.
            if data_type.is_floating() { value + lit(0.0) } else { value }.alias(index.to_string())
        });
        let plan = self.plan(&self.key)?.project(compared)?.build()?;
        let mut batches = engine.execute(plan, Now::read(), Effort::OneCore).await?;
        let fields = batches.schema().fields().iter().map(|field| SortField::new(field.data_type().clone())).collect();
        let (converter, memory) = (RowConverter::new(fields)?, engine.reservation("key check"));
        let mut seen: HashSet<Box<[u8]>> = HashSet::default();
        while let Some(batch) = batches.try_next().await? {
            let rows = converter.convert_columns(batch.columns())?;
            memory.try_grow(rows.size() + batch.num_rows() * size_of::<Box<[u8]>>())?;
            for (index, row) in rows.iter().enumerate() {
                if batch.columns().iter().all(|column| column.is_valid(index)) && !seen.insert(row.data().into()) {
                    return Ok(false);
                }
            }
        }
        Ok(true)
    }
}
