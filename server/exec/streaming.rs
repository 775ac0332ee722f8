//! The operators that keep no rows: VALUES, filter, projection, limit and union.

use std::sync::Arc;

use base::error::Result;
use base::lanes::checkpoint;
use datafusion::common::ScalarValue;
use datafusion::logical_expr::Expr;
use futures::{StreamExt, TryStreamExt, stream};
use itertools::Itertools;
use optimizer::ColumnId;
use vector::{Rows, Vector};

use crate::chunk::{Chunk, Chunks};
use crate::expr::Compiled;
use crate::stage::{Held, Stage, places, streams_of};

/// Each chunk as `change` makes it, unless that leaves it empty.
pub(crate) fn mapped(chunks: Chunks, mut change: impl FnMut(Chunk) -> Result<Chunk> + Send + 'static) -> Chunks {
    let change = move |chunk| std::future::ready(change(chunk).map(|chunk| Some(chunk).filter(|chunk| chunk.rows > 0)));
    chunks.try_filter_map(change).boxed()
}

pub(crate) fn values(stage: &Stage, columns: &[ColumnId], rows: &[Vec<Expr>]) -> Result<Vec<Chunks>> {
    let value = |expr: &Expr| match stage.filled(expr)? {
        Expr::Literal(value, _) => Ok(value),
        other => stage.compiler(&[]).compile(&other)?.values(&Chunk::new(1, []))?.scalar(0),
    };
    let mut vectors = Vec::new();
    for (place, data_type) in stage.passed(columns)?.into_iter().zip(stage.types(&stage.node.columns)) {
        checkpoint();
        let values = rows.iter().map(|row| value(&row[place])).collect::<Result<Vec<_>>>()?;
        vectors.push(Vector::typed(ScalarValue::iter_to_array(values)?, &data_type)?);
    }
    Ok(streams_of(Held { chunks: vec![Chunk::new(rows.len(), vectors)], ..Held::default() }, 1))
}

pub(crate) async fn shared(stage: &Stage<'_>, number: usize, columns: &[(ColumnId, usize)]) -> Result<Vec<Chunks>> {
    let subplan = &stage.run.plan.subplans[number];
    let own = stage.passed(&stage.node.operator.defines())?;
    let wanted = places(own.into_iter().map(|place| subplan.outputs[columns[place].1]), &subplan.root.columns)?;
    let held = stage.run.subplan(number).await?;
    let chunks = held.chunks.iter().map(|chunk| chunk.select(&wanted)).collect();
    Ok(stage.spread(Held { chunks, claims: held.claims.clone() }))
}

pub(crate) async fn filter(stage: &Stage<'_>, terms: &[Expr]) -> Result<Vec<Chunks>> {
    let test = stage.compiler(stage.input_columns(0)).conjunction(stage.all_filled(terms)?)?;
    let passed = stage.passed(stage.input_columns(0))?;
    let filtered = |chunks| {
        let mut test = test.clone();
        let passed = passed.clone();
        mapped(chunks, move |chunk| Ok(chunk.select(&passed).keep(&test.select(&chunk)?)))
    };
    Ok(stage.input(0).await?.into_iter().map(filtered).collect())
}

pub(crate) async fn project(stage: &Stage<'_>, exprs: &[(ColumnId, Expr)]) -> Result<Vec<Chunks>> {
    let compile = |column: &ColumnId| {
        let own = exprs.iter().find(|(own, _)| own == column);
        stage
            .compiler(stage.input_columns(0))
            .compile(&own.map_or_else(|| Ok(column.expr()), |own| stage.filled(&own.1))?)
    };
    let outputs: Arc<[Compiled]> = stage.node.columns.iter().map(compile).collect::<Result<_>>()?;
    let projected = |chunks| {
        let outputs = outputs.clone();
        mapped(chunks, move |chunk| {
            Ok(Chunk { rows: chunk.rows, columns: outputs.iter().map(|output| output.column(&chunk)).try_collect()? })
        })
    };
    Ok(stage.input(0).await?.into_iter().map(projected).collect())
}

/// It reads one stream after another, so the same query gives the same rows.
pub(crate) async fn limit(stage: &Stage<'_>, skip: usize, fetch: Option<usize>) -> Result<Vec<Chunks>> {
    let passed = stage.passed(stage.input_columns(0))?;
    let input = stream::iter(stage.input(0).await?).flatten().boxed();
    let next = async |(mut input, mut skip, wanted): (Chunks, usize, usize)| {
        while wanted > 0
            && let Some(chunk) = input.try_next().await?
        {
            if chunk.rows > skip {
                let taken = wanted.min(chunk.rows - skip);
                return Ok(Some((chunk.pick(&Rows::Range(skip..skip + taken)), (input, 0, wanted - taken))));
            }
            skip -= chunk.rows;
        }
        Ok(None)
    };
    let chunks = stream::try_unfold((input, skip, fetch.unwrap_or(usize::MAX)), next).boxed();
    Ok(vec![mapped(chunks, move |chunk| Ok(chunk.select(&passed)))])
}

/// One input of a union, with the union's columns.
pub(crate) async fn branch(
    stage: &Stage<'_>,
    place: usize,
    columns: &[(ColumnId, Vec<ColumnId>)],
) -> Result<Vec<Chunks>> {
    let read = places(columns.iter().map(|(_, read)| read[place]), stage.input_columns(place))?;
    let renamed = |chunks| {
        let read = read.clone();
        mapped(chunks, move |chunk| Ok(chunk.select(&read)))
    };
    Ok(stage.input(place).await?.into_iter().map(renamed).collect())
}

pub(crate) async fn union(stage: &Stage<'_>, columns: &[(ColumnId, Vec<ColumnId>)]) -> Result<Vec<Chunks>> {
    let mut lanes: Vec<Vec<Chunks>> = Vec::new();
    for place in 0..stage.node.inputs.len() {
        let streams = branch(stage, place, columns).await?;
        lanes.resize_with(lanes.len().max(streams.len()), Vec::new);
        lanes.iter_mut().zip(streams).for_each(|(lane, chunks)| lane.push(chunks));
    }
    Ok(lanes.into_iter().map(|lane| stream::iter(lane).flatten().boxed()).collect())
}
