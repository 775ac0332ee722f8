//! One query: bind it, route it, run it, log it.

use std::sync::Arc;
use std::time::Instant;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::execution::SendableRecordBatchStream;
use datafusion::logical_expr::LogicalPlan;
use datafusion::sql::sqlparser::ast::Statement;
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
use tokio::sync::{OwnedSemaphorePermit, mpsc};
use tokio_util::task::AbortOnDropHandle;

use super::{MAX_CONCURRENT_QUERIES, Warehouse};
use crate::catalog::Snapshot;
use crate::error::{Error, Kind, Result};
use crate::sql::{Bound, Effort, Now, Parsed, Sql, Template};
use crate::views::{Aggregation, PreparedAnswer, Route, Router, reads_fragments};
use crate::workload::Sighting;

/// Up to this many rows of views are read on the thread that took the request.
const INLINE_ROWS: u64 = 100_000;
/// This much of a result is computed before any of it is sent, so that most errors still get their
/// status, and a view that fails can be replaced by the base tables.
const PREFETCHED_BYTES: usize = 8 << 20;

type Batches = BoxStream<'static, Result<RecordBatch>>;

#[derive(Clone, Copy, PartialEq, Eq, serde::Serialize, utoipa::ToSchema)]
#[serde(rename_all = "lowercase")]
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
    pub batches: Batches,
}

impl Answer {
    /// Rows that no table was read for.
    pub fn of(rows: RecordBatch) -> Self {
        let (schema, batches) = (rows.schema(), stream::iter([Ok(rows)]).boxed());
        let names = schema.fields().iter().map(|field| field.name().clone()).collect();
        Self { names, schema, routes: Vec::new(), warnings: Vec::new(), batches }
    }
}

/// The start of a result, and the rest if there is more.
struct Rows {
    schema: SchemaRef,
    first: Vec<RecordBatch>,
    rest: Option<Batches>,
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
        let (tokens, snapshot) = (query.sql.tokens()?, self.snapshot());
        let (router, template) = (self.router(&snapshot), query.use_views.then(|| Template::of(&tokens)).flatten());
        let (names, aggregations, rows) = match self.start_prepared(template.as_ref(), router).await {
            Some(started) => started,
            None => {
                let parsed = Parsed::from_tokens(tokens.clone())?;
                if !matches!(parsed.statement, Statement::Query(_)) {
                    let warehouse = self.clone();
                    return self
                        .workers
                        .run(async move { warehouse.execute_statement(parsed, query.access).await })
                        .await;
                }
                let Bound { plan, names } = self.engine.bind(&parsed, &snapshot.tables)?.verified(&self.engine).await?;
                let (aggregations, rows) = self.start_routed(plan, router, query.use_views).await?;
                if let (Some(template), [Aggregation { view: Some(_), .. }]) = (template, &aggregations[..]) {
                    self.prepared.note_served(template);
                }
                (names, aggregations, rows)
            }
        };
        let routes = self.log(query, aggregations, started);
        let rest = rows.rest.map(|rest| self.stream_rest(rest, started, (turn, snapshot)));
        let batches = stream::iter(rows.first.into_iter().map(Ok)).chain(stream::iter(rest).flatten()).boxed();
        Ok(Answer { names, schema: rows.schema, routes, warnings: Vec::new(), batches })
    }

    async fn start_prepared(
        &self,
        template: Option<&Template<'_>>,
        router: Router<'_>,
    ) -> Option<(Vec<String>, Vec<Aggregation>, Rows)> {
        let PreparedAnswer { names, aggregation, rows } = self.prepared.answer(template?, router, INLINE_ROWS).await?;
        let rows = prefetch(rows).await.ok()?;
        self.metrics.prepared_queries.inc();
        Some((names, vec![aggregation], rows))
    }

    async fn start_routed(
        self: &Arc<Self>,
        plan: LogicalPlan,
        router: Router<'_>,
        use_views: bool,
    ) -> Result<(Vec<Aggregation>, Rows)> {
        let (routed, mut aggregations) = Self::route(router, &plan, use_views).await?;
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
        Ok((aggregations, rows))
    }

    /// Where each aggregate would go, and what else was considered. Nothing is run or logged.
    pub async fn explain(&self, sql: &Sql, use_views: bool) -> Result<Vec<Route>> {
        let snapshot = self.snapshot();
        let plan = self.engine.bind(&sql.parse()?, &snapshot.tables)?.verified(&self.engine).await?.plan;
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
        self.metrics.count_query(&routes, query.use_views, seconds);
        for aggregation in &aggregations {
            aggregation
                .view
                .iter()
                .for_each(|view| view.count_read(&aggregation.route.fragments, aggregation.route.rows_scanned));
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
            return prefetch(self.engine.execute(plan, now, Effort::OneCore).await?).await;
        }
        let engine = self.engine.clone();
        let run = async move {
            match engine.on_cluster(&plan, now, prefetch).await {
                Some(rows) => Ok(rows),
                None => prefetch(engine.execute(plan, now, Effort::Interactive).await?).await,
            }
        };
        self.workers.run(run).await
    }

    /// Computes the rest of a result on the compute threads, a little ahead of its reader. The work
    /// ends, and lets go of `held`, when the reader goes or at the timeout, even if the reader stalls.
    fn stream_rest(&self, mut rest: Batches, started: Instant, held: (OwnedSemaphorePermit, Arc<Snapshot>)) -> Batches {
        let (sender, receiver) = mpsc::channel(2);
        let pump = async move {
            let _held = held;
            while let Some(batch) = rest.try_next().await?
                && sender.send(batch).await.is_ok()
            {}
            Ok(())
        };
        let (left, late) = (self.config.query_timeout.saturating_sub(started.elapsed()), self.timed_out());
        let pump =
            self.workers.compute.spawn(async move { tokio::time::timeout(left, pump).await.unwrap_or(Err(late)) });
        let next =
            async |(mut receiver, pump): (mpsc::Receiver<RecordBatch>, AbortOnDropHandle<Result<()>>)| match receiver
                .recv()
                .await
            {
                Some(batch) => Ok(Some((batch, (receiver, pump)))),
                None => pump.await?.map(|()| None),
            };
        stream::try_unfold((receiver, AbortOnDropHandle::new(pump)), next).boxed()
    }
}

async fn prefetch(stream: SendableRecordBatchStream) -> Result<Rows> {
    let (schema, mut batches) = (stream.schema(), stream.map_err(Error::from).boxed());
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

fn reads_only_fragments(plan: &LogicalPlan) -> bool {
    let mut only = true;
    let _ = plan.apply_with_subqueries(|node| {
        only &= !matches!(node, LogicalPlan::TableScan(scan) if !reads_fragments(scan));
        Ok(TreeNodeRecursion::Continue)
    });
    only
}
