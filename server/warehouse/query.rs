//! One query: bind it, route it, run it, log it.

use std::sync::Arc;
use std::time::Instant;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::logical_expr::LogicalPlan;
use datafusion::sql::sqlparser::ast::Statement;
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
use tokio::sync::{OwnedSemaphorePermit, mpsc};
use tokio_util::task::AbortOnDropHandle;

use super::{MAX_CONCURRENT_QUERIES, Warehouse};
use crate::catalog::Snapshot;
use crate::error::{Error, Kind, Result};
use crate::sql::{Bound, Effort, Now, Sql};
use crate::views::{Aggregation, Route, Router, reads_fragments};
use crate::workload::Sighting;

/// Up to this many rows of views are read on the thread that took the request.
const INLINE_ROWS: u64 = 100_000;
/// This much of a result is computed before any of it is sent, so that most errors still get their
/// status, and a view that fails can be replaced by the base tables.
const PREFETCHED_BYTES: usize = 8 << 20;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Access {
    Read,
    Write,
}

pub struct Query {
    pub sql: Sql,
    pub use_views: bool,
    pub access: Access,
}

pub struct Answer {
    pub names: Vec<String>,
    pub schema: SchemaRef,
    pub routes: Vec<Route>,
    pub warnings: Vec<String>,
    pub batches: BoxStream<'static, Result<RecordBatch>>,
}

/// The start of a result, and the rest if there is more.
struct Rows {
    schema: SchemaRef,
    first: Vec<RecordBatch>,
    rest: Option<BoxStream<'static, Result<RecordBatch>>>,
}

impl Warehouse {
    pub async fn query(self: &Arc<Self>, query: Query) -> Result<Answer> {
        let started = Instant::now();
        let answer = async {
            let turn = self.queries.clone().try_acquire_owned().map_err(|_| {
                Kind::Busy
                    .error(format!("the limit of {MAX_CONCURRENT_QUERIES} queries at once is reached"))
                    .hint("Try again shortly.")
            })?;
            tokio::time::timeout(self.config.query_timeout, self.answer(query, started, turn))
                .await
                .map_err(|_| self.timed_out())?
        };
        answer.await.inspect_err(|_| {
            self.metrics.failed_queries.inc();
        })
    }

    fn timed_out(&self) -> Error {
        let limit = humantime::format_duration(self.config.query_timeout);
        Kind::Timeout
            .error(format!("the query was stopped at the timeout of {limit}"))
            .hint("Narrow the query, or raise --query-timeout.")
    }

    async fn answer(self: &Arc<Self>, query: Query, started: Instant, turn: OwnedSemaphorePermit) -> Result<Answer> {
        let parsed = query.sql.parse()?;
        if !matches!(parsed.statement, Statement::Query(_)) {
            let warehouse = self.clone();
            return self.workers.run(async move { warehouse.execute_statement(parsed, query.access).await }).await;
        }
        let snapshot = self.snapshot();
        let Bound { plan, names } = self.engine.bind(&parsed, &snapshot.tables)?;
        let router = self.router(&snapshot);
        let (routed, mut aggregations) = Self::route(router, &plan, query.use_views).await?;
        let on_views: Option<u64> =
            aggregations.iter().filter(|one| one.view.is_some()).map(|one| one.route.rows_scanned).reduce(|a, b| a + b);
        let is_small = on_views.is_some_and(|rows| rows <= INLINE_ROWS) && reads_only_fragments(&routed);
        let rows = match self.start(routed, router.now, is_small).await {
            // A view holds rows that a query's joins would have dropped before they could raise an
            // error. Whatever the cause, the base tables have the last word.
            Err(error) if on_views.is_some() => {
                let rows = self.start(plan, router.now, false).await?;
                self.fall_back(&mut aggregations, &error);
                rows
            }
            rows => rows?,
        };

        let routes = self.log(query, aggregations, started);
        let rest = rows.rest.map(|rest| self.within_limits(rest, started, (turn, snapshot)));
        let batches = stream::iter(rows.first.into_iter().map(Ok)).chain(stream::iter(rest).flatten()).boxed();
        Ok(Answer { names, schema: rows.schema, routes, warnings: Vec::new(), batches })
    }

    /// Where each aggregate would go, and what else was considered. Nothing is run or logged.
    pub async fn explain(&self, sql: &Sql, use_views: bool) -> Result<Vec<Route>> {
        let snapshot = self.snapshot();
        let plan = self.engine.bind(&sql.parse()?, &snapshot.tables)?.plan;
        self.engine.analyze(plan.clone())?;
        let (_, aggregations) =
            Self::route(Router { explain: true, ..self.router(&snapshot) }, &plan, use_views).await?;
        Ok(aggregations.into_iter().map(|aggregation| aggregation.route).collect())
    }

    async fn route(router: Router<'_>, plan: &LogicalPlan, use_views: bool) -> Result<(LogicalPlan, Vec<Aggregation>)> {
        if use_views {
            return router.route(plan).await;
        }
        let (plan, mut aggregations) = Router { views: &[], ..router }.route(plan).await?;
        aggregations
            .iter_mut()
            .for_each(|one| one.route.reason = Some("the request has use_views set to false".to_owned()));
        Ok((plan, aggregations))
    }

    fn fall_back(&self, aggregations: &mut [Aggregation], error: &Error) {
        for aggregation in aggregations {
            if let Some(view) = aggregation.view.take() {
                aggregation.route =
                    Route::on_base(aggregation.route.base_rows, format!("the query failed on {}: {error}", view.id));
            }
        }
        if error.kind == Kind::Damaged {
            self.upkeep_is_due.notify_one();
        }
    }

    fn log(&self, query: Query, aggregations: Vec<Aggregation>, started: Instant) -> Vec<Route> {
        let (routes, seconds): (Vec<Route>, _) =
            (aggregations.iter().map(|one| one.route.clone()).collect(), started.elapsed().as_secs_f64());
        self.metrics.count_query(routes.iter(), seconds);
        for aggregation in &aggregations {
            aggregation.view.iter().for_each(|view| view.usage.count(1, aggregation.route.rows_scanned));
        }
        if query.use_views && !aggregations.is_empty() {
            // The log must not keep a dropped view's files alive.
            let aggregations = aggregations.into_iter().map(|one| Aggregation { view: None, ..one }).collect();
            self.workload.record(Sighting {
                sql: query.sql,
                aggregations,
                frequency: 1.0,
                elapsed_ms: Some(seconds * 1e3),
            });
        }
        routes
    }

    async fn start(self: &Arc<Self>, plan: LogicalPlan, now: Now, is_small: bool) -> Result<Rows> {
        if is_small {
            let stream = self.engine.execute(plan, now, Effort::OneCore).await?;
            return prefetch(stream.schema(), stream.map_err(Error::from).boxed()).await;
        }
        let (engine, compute) = (self.engine.clone(), self.workers.compute.clone());
        let work = async move {
            let stream = engine.execute(plan, now, Effort::AllCores).await?;
            let rows = prefetch(stream.schema(), stream.map_err(Error::from).boxed()).await?;
            Ok(Rows { rest: rows.rest.map(|rest| driven_by(&compute, rest)), ..rows })
        };
        self.workers.run(work).await
    }

    /// Ends a stream at the query's timeout. `held` lives as long as the stream does.
    fn within_limits(
        &self,
        rest: BoxStream<'static, Result<RecordBatch>>,
        started: Instant,
        held: (OwnedSemaphorePermit, Arc<Snapshot>),
    ) -> BoxStream<'static, Result<RecordBatch>> {
        let (timeout, late) = (self.config.query_timeout, self.timed_out());
        let next = move |(mut rest, held): (BoxStream<'static, Result<RecordBatch>>, _)| {
            let late = late.clone();
            async move {
                let left = timeout.checked_sub(started.elapsed()).ok_or_else(|| late.clone())?;
                let batch = tokio::time::timeout(left, rest.try_next()).await.map_err(|_| late)??;
                Ok(batch.map(|batch| (batch, (rest, held))))
            }
        };
        stream::try_unfold((rest, held), next).boxed()
    }
}

async fn prefetch(schema: SchemaRef, mut batches: BoxStream<'static, Result<RecordBatch>>) -> Result<Rows> {
    let (mut first, mut bytes) = (Vec::new(), 0);
    while let Some(batch) = batches.try_next().await? {
        bytes += batch.get_array_memory_size();
        first.push(batch);
        if bytes > PREFETCHED_BYTES {
            return Ok(Rows { schema, first, rest: Some(batches) });
        }
    }
    Ok(Rows { schema, first, rest: None })
}

/// Computes the stream on another runtime, a little ahead of its reader, until the reader goes.
fn driven_by(
    runtime: &tokio::runtime::Handle,
    mut batches: BoxStream<'static, Result<RecordBatch>>,
) -> BoxStream<'static, Result<RecordBatch>> {
    let (sender, receiver) = mpsc::channel(2);
    let driver = AbortOnDropHandle::new(runtime.spawn(async move {
        while let Some(batch) = batches.next().await {
            if sender.send(batch).await.is_err() {
                break;
            }
        }
    }));
    let next =
        async |(mut receiver, driver): (mpsc::Receiver<Result<RecordBatch>>, AbortOnDropHandle<()>)| match receiver
            .recv()
            .await
        {
            Some(batch) => Ok(Some((batch?, (receiver, driver)))),
            // If the driver panicked, the result is not complete.
            None => driver.await.map(|()| None).map_err(Error::from),
        };
    stream::try_unfold((receiver, driver), next).boxed()
}

fn reads_only_fragments(plan: &LogicalPlan) -> bool {
    let mut only = true;
    let _ = plan.apply_with_subqueries(|node| {
        only &= !matches!(node, LogicalPlan::TableScan(scan) if !reads_fragments(scan));
        Ok(TreeNodeRecursion::Continue)
    });
    only
}
