//! What an operator has at hand while it starts: its node, its inputs, memory and cores.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use base::error::{Kind, Result};
use base::lanes::checkpoint;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryReservation};
use datafusion::logical_expr::{Expr, lit};
use futures::future::Either;
use futures::{StreamExt, TryStreamExt, stream};
use optimizer::{ColumnId, Node, slot_of};
use tokio::task::JoinSet;

use crate::chunk::{CHUNK_ROWS, Chunk, Chunks};
use crate::expr::Compiler;
use crate::meter::Meter;
use crate::run::Run;

/// Waking another core pays from about this many rows.
const ROWS_PER_STREAM: usize = 40_000;

pub(crate) struct Stage<'a> {
    pub run: &'a Run,
    pub node: &'a Node,
    pub meter: Option<Arc<Meter>>,
}

/// Rows in memory, and the claim that accounts for them.
#[derive(Clone, Default)]
pub(crate) struct Held {
    pub chunks: Vec<Chunk>,
    pub claims: Vec<Arc<MemoryReservation>>,
}

impl Held {
    pub fn one(chunk: Chunk, claim: MemoryReservation) -> Self {
        Self { chunks: vec![chunk], claims: vec![Arc::new(claim)] }
    }

    pub fn merged(parts: impl IntoIterator<Item = Self>) -> Self {
        let (chunks, claims): (Vec<_>, Vec<_>) = parts.into_iter().map(|part| (part.chunks, part.claims)).unzip();
        Self { chunks: chunks.into_iter().flatten().collect(), claims: claims.concat() }
    }

    pub fn rows(&self) -> usize {
        self.chunks.iter().map(|chunk| chunk.rows).sum()
    }

    pub fn bytes(&self) -> usize {
        self.claims.iter().map(|claim| claim.size()).sum()
    }
}

/// Where each of the wanted columns is.
pub(crate) fn places(wanted: impl IntoIterator<Item = ColumnId>, among: &[ColumnId]) -> Result<Vec<usize>> {
    let missing = || Kind::Internal.error("an operator's input lacks a column");
    wanted.into_iter().map(|column| among.iter().position(|own| *own == column).ok_or_else(missing)).collect()
}

pub(crate) fn timed<F: Future + Send>(meter: Option<Arc<Meter>>, work: F) -> impl Future<Output = F::Output> + Send {
    let Some(meter) = meter else { return Either::Left(work) };
    let mut work = Box::pin(work);
    Either::Right(std::future::poll_fn(move |context| meter.time(|| work.as_mut().poll(context))))
}

impl Stage<'_> {
    pub async fn input(&self, place: usize) -> Result<Vec<Chunks>> {
        self.run.start(&self.node.inputs[place]).await
    }

    pub fn input_columns(&self, place: usize) -> &[ColumnId] {
        &self.node.inputs[place].columns
    }

    /// Where the columns that the node passes on are among these.
    pub fn passed(&self, among: &[ColumnId]) -> Result<Vec<usize>> {
        places(self.node.columns.iter().copied(), among)
    }

    pub fn types(&self, columns: &[ColumnId]) -> Vec<DataType> {
        columns.iter().map(|column| self.run.plan.columns.data_type(*column).clone()).collect()
    }

    pub fn cores(&self) -> usize {
        self.run.context.session.config().target_partitions()
    }

    pub fn streams_for(&self, rows: usize) -> usize {
        (rows / ROWS_PER_STREAM).clamp(1, self.cores())
    }

    /// For expressions over chunks that have these columns.
    pub fn compiler<'a>(&'a self, layout: &'a [ColumnId]) -> Compiler<'a> {
        Compiler { layout, columns: &self.run.plan.columns, session: &self.run.context.session }
    }

    /// With the values of its subqueries.
    pub fn filled(&self, expr: &Expr) -> Result<Expr> {
        let fill = |part: Expr| match slot_of(&part) {
            Some(slot) => Ok(Transformed::yes(lit(self.run.value(slot)?))),
            None => Ok(Transformed::no(part)),
        };
        Ok(if self.run.plan.subplans.len() > 1 { expr.clone().transform_up(fill)?.data } else { expr.clone() })
    }

    pub fn all_filled(&self, exprs: &[Expr]) -> Result<Vec<Expr>> {
        exprs.iter().map(|expr| self.filled(expr)).collect()
    }

    /// An empty claim on the memory limit.
    pub fn claim(&self, purpose: &str) -> MemoryReservation {
        MemoryConsumer::new(purpose).register(self.run.context.task.memory_pool())
    }

    /// Does the jobs at the same time, and returns their results in order. Dropping the future stops them.
    pub async fn in_parallel<T, F>(&self, jobs: impl IntoIterator<Item = F>) -> Result<Vec<T>>
    where
        T: Send + 'static,
        F: Future<Output = Result<T>> + Send + 'static,
    {
        let mut jobs: Vec<F> = jobs.into_iter().collect();
        if jobs.len() == 1 {
            return Ok(vec![jobs.remove(0).await?]);
        }
        let mut tasks = JoinSet::new();
        for (place, job) in jobs.into_iter().enumerate() {
            tasks.spawn(timed(self.meter.clone(), async move { job.await.map(|result| (place, result)) }));
        }
        let mut results = Vec::new();
        while let Some(result) = tasks.join_next().await {
            results.push(result??);
        }
        results.sort_by_key(|(place, _)| *place);
        Ok(results.into_iter().map(|(_, result)| result).collect())
    }

    /// Reads the streams to their ends.
    pub async fn hold(&self, streams: Vec<Chunks>) -> Result<Held> {
        let job = |mut chunks: Chunks| {
            let claim = self.claim("rows");
            async move {
                let mut held = Vec::new();
                while let Some(chunk) = chunks.try_next().await? {
                    let (chunk, bytes) = chunk.materialized()?;
                    claim.try_grow(bytes)?;
                    held.push(chunk);
                }
                Ok(Held { chunks: held, claims: vec![Arc::new(claim)] })
            }
        };
        let jobs: Vec<_> = streams.into_iter().map(job).collect();
        Ok(Held::merged(self.in_parallel(jobs).await?))
    }

    /// All the rows as one chunk, and a claim for it.
    pub fn concatenated(&self, held: Held, columns: &[ColumnId]) -> Result<(Chunk, MemoryReservation)> {
        let claim = self.claim("rows");
        claim.try_grow(held.bytes())?;
        Ok((Chunk::concat(&held.chunks, &self.types(columns))?, claim))
    }

    /// As many streams as pay, which take the rows in turn.
    pub fn spread(&self, held: Held) -> Vec<Chunks> {
        let count = self.streams_for(held.rows());
        streams_of(held, count)
    }
}

/// One stream gives the rows in their order.
pub(crate) fn streams_of(Held { chunks, claims }: Held, count: usize) -> Vec<Chunks> {
    let chunks = chunks.into_iter().flat_map(|chunk| chunk.slices(CHUNK_ROWS)).collect::<Vec<_>>();
    let shared = Arc::new((chunks, AtomicUsize::new(0), claims));
    let stream = |_| {
        let shared = shared.clone();
        let next = move || {
            checkpoint();
            let (chunks, next, _) = &*shared;
            chunks.get(next.fetch_add(1, Ordering::Relaxed)).cloned().map(Ok)
        };
        stream::iter(std::iter::from_fn(next)).boxed()
    };
    (0..count).map(stream).collect()
}
