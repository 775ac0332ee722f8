//! Draws a uniform sample of a fact table's rows, joined and coded. The same rows give the same sample.

use advisor::CodedRows;
use base::error::Result;
use base::values::coded_column;
use datafusion::arrow::compute::concat_batches;
use datafusion::logical_expr::{Expr, LogicalPlanBuilder};
use futures::TryStreamExt;
use itertools::Itertools;
use rayon::prelude::*;
use sql::{Engine, ExecutionMode, Now, Tables};
use storage::in_memory;

use crate::lattice::Lattice;

/// Skew is estimated better from more rows, and those are affordable where the attributes are few.
const SAMPLE_VALUES: usize = 3 << 20;
const FEWEST_ROWS: usize = 1 << 17;
const MOST_ROWS: usize = 3 * FEWEST_ROWS;

pub(crate) async fn draw(lattice: &Lattice, tables: &Tables, engine: &Engine) -> Result<CodedRows> {
    let tree = &lattice.tree;
    let fact_rows = tables[&lattice.tree.fact].rows as f64;
    if lattice.attributes.is_empty() {
        return Ok(CodedRows { columns: Vec::new(), rows: 1, weight: fact_rows.max(1.0) });
    }
    let wanted = (SAMPLE_VALUES / lattice.attributes.len()).clamp(FEWEST_ROWS, MOST_ROWS) as f64;
    let facts =
        if fact_rows > wanted { thinned(lattice, wanted / fact_rows, tables).await? } else { tree.scan_fact(tables)? };
    let attributes =
        lattice.attributes.iter().enumerate().map(|(index, attribute)| attribute.clone().alias(index.to_string()));
    let plan = tree.join_onto(facts, tables)?.project(attributes)?.build()?;
    let stream = engine.execute(plan, Now::read(), ExecutionMode::OneCore).await?;
    let rows = concat_batches(&stream.schema(), &stream.try_collect::<Vec<_>>().await?)?;
    tokio::task::spawn_blocking(move || {
        let columns = rows.columns().par_iter().map(coded_column).collect::<Result<_>>()?;
        Ok(CodedRows { columns, rows: rows.num_rows(), weight: (fact_rows / rows.num_rows().max(1) as f64).max(1.0) })
    })
    .await?
}

async fn thinned(lattice: &Lattice, share: f64, tables: &Tables) -> Result<LogicalPlanBuilder> {
    let tree = &lattice.tree;
    let keys = tree.joins.iter().flat_map(|join| &join.keys).map(|(parent, _)| parent);
    let read = lattice.attributes.iter().chain(keys).flat_map(Expr::column_refs);
    let read = read.filter(|column| tree.fact_role().owns(column)).unique().sorted();
    let schema = tree.scan_fact(tables)?.project(read.cloned().map(Expr::Column))?.schema().clone();
    let fact = tables[&tree.fact].clone();
    let columns = schema.inner().clone();
    in_memory(&[tokio::task::spawn_blocking(move || fact.sample(&columns, share)).await??], &schema)
}
