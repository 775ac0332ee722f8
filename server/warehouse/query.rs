//! One query: bind it, route it, run it, log it.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use base::error::{Error, Kind, Result};
use base::lanes::briefly;
use catalog::Snapshot;
use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::execution::SendableRecordBatchStream;
use datafusion::logical_expr::LogicalPlan;
use datafusion::sql::sqlparser::ast::Statement;
use futures::future::OptionFuture;
use futures::stream::{self};
use futures::{StreamExt, TryStreamExt};
use router::{CachedPlanRun, Route, RoutedAggregate, Router};
use sql::{Bound, ExecutionMode, Explain, Now, Parsed, Reads, STAGES, Sql, Template};
use tracing::{Instrument, debug_span, instrument};
use tuning::workload::LoggedQuery;

use crate::base_routes::note_reads;
use crate::slow_log::SlowLog;
use crate::streaming::{Batches, stream_rest};
use crate::supervision::Work;
use crate::{Caller, Warehouse};

/// A kept plan reads up to this many rows of a view, on one core.
const SMALL_ROWS: u64 = 100_000;
/// A thread that answers requests works on one for at most this long, and only on so much SQL.
pub(crate) const INLINE_TIME: Duration = Duration::from_millis(5);
const INLINE_SQL_BYTES: usize = 32 << 10;
/// This much of a result is computed before any of it is sent, so that most errors still get their
/// status, and a view that fails can be replaced by the base tables.
const PREFETCHED_BYTES: usize = 8 << 20;

/// A query's column names, its aggregates and its rows.
type Planned = (Vec<String>, Vec<RoutedAggregate>, Prefetched);

#[derive(Clone, Copy, PartialEq, Eq, serde::Serialize, utoipa::ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum Access {
    Read,
    Write,
}

pub struct Query {
    pub sql: Sql,
    pub use_views: bool,
    /// Whether to leave out the try in memory.
    pub spills: bool,
    pub access: Access,
    pub caller: Caller,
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
        let schema = rows.schema();
        let batches = stream::iter([Ok(rows)]).boxed();
        let names = schema.fields().iter().map(|field| field.name().clone()).collect();
        Self { names, schema, routes: Vec::new(), warnings: Vec::new(), batches }
    }
}

/// The start of a result, and the rest if there is more.
struct Prefetched {
    schema: SchemaRef,
    first: Vec<RecordBatch>,
    rest: Option<Batches>,
}

/// A statement's result as far as it has been computed.
struct Started {
    answer: Answer,
    rest: Option<(Batches, Arc<Snapshot>)>,
}

impl Warehouse {
    pub async fn query(self: &Arc<Self>, query: Query) -> Result<Answer> {
        static QUERIES: AtomicU64 = AtomicU64::new(0);
        let span = debug_span!(target: STAGES, "query", number = QUERIES.fetch_add(1, Ordering::Relaxed));
        self.answer(Arc::new(query), Instant::now()).instrument(span).await.inspect_err(|_| {
            self.metrics.failed_queries.inc();
        })
    }

    async fn answer(self: &Arc<Self>, query: Arc<Query>, started: Instant) -> Result<Answer> {
        let mut slow_log = SlowLog::new(query.clone(), started, self.config.slow_query);
        if let Some((names, aggregations, rows)) = self.answer_inline(&query).await {
            let routes = self.log(&query, aggregations, false, started);
            slow_log.note_answer(&routes);
            return Ok(rows.into_answer(names, routes));
        }
        let work = if is_write(&query.sql.text) { Work::Write } else { Work::Read };
        let mut supervision =
            self.supervise(&query.sql.text, work, &query.caller).inspect_err(|error| slow_log.note_failure(error))?;
        let start = |mode| self.clone().start_statement(query.clone(), mode, started).in_current_span();
        let Started { mut answer, rest } =
            supervision.run(start, query.spills).await.inspect_err(|error| slow_log.note_failure(error))?;
        slow_log.note_answer(&answer.routes);
        if let Some((rest, snapshot)) = rest {
            answer.batches = answer.batches.chain(stream_rest(rest, snapshot, supervision, slow_log)).boxed();
        }
        Ok(answer)
    }

    /// A query whose shape has a kept plan is answered by the thread that took it, if that proves quick.
    async fn answer_inline(&self, query: &Query) -> Option<Planned> {
        let is_cancelled = query.caller.cancel.as_ref().is_some_and(|cancel| cancel.is_cancelled());
        if is_cancelled || query.spills || !query.use_views || query.sql.text.len() > INLINE_SQL_BYTES {
            return None;
        }
        let tokens = query.sql.tokens().ok()?;
        let snapshot = self.snapshot();
        let prepared = async { self.start_cached(&Template::of(&tokens)?, self.router(&snapshot)).await };
        let planned = briefly(INLINE_TIME, prepared).await?.filter(|(_, _, rows)| rows.rest.is_none())?;
        self.metrics.prepared_queries.inc();
        Some(planned)
    }

    async fn start_statement(
        self: Arc<Self>,
        query: Arc<Query>,
        mode: ExecutionMode,
        started: Instant,
    ) -> Result<Started> {
        let tokens = query.sql.tokens()?;
        let snapshot = self.snapshot();
        if Explain::is_asked(&tokens)
            && let Some(explain) = Explain::of(&query.sql)?
        {
            return Ok(Started {
                answer: self.explain_plan(explain, &snapshot, query.use_views, mode).await?,
                rest: None,
            });
        }
        let router = self.router(&snapshot);
        let template = query.use_views.then(|| Template::of(&tokens)).flatten();
        let prepared = template.as_ref().filter(|_| mode != ExecutionMode::Spilling);
        let prepared = OptionFuture::from(prepared.map(|template| self.start_cached(template, router))).await;
        let mut is_logged = false;
        let (names, aggregations, mut rows) = match prepared.flatten() {
            Some(planned) => {
                self.metrics.prepared_queries.inc();
                planned
            }
            None => {
                let parsed = debug_span!(target: STAGES, "parse").in_scope(|| Parsed::from_tokens(tokens.clone()))?;
                if !matches!(parsed.statement, Statement::Query(_)) {
                    // A write takes its own snapshot, once it has its table.
                    drop(snapshot);
                    let write = self.execute_statement(parsed, query.access, mode);
                    return Ok(Started {
                        answer: write.instrument(debug_span!(target: STAGES, "write")).await?,
                        rest: None,
                    });
                }
                let bind = async { self.engine.bind(&parsed, &snapshot.tables)?.verified(&self.engine).await };
                let Bound { plan, names } = bind.instrument(debug_span!(target: STAGES, "bind")).await?;
                is_logged = tuning::is_worth_logging(&plan);
                let reads = Arc::<Reads>::default();
                let start = |plan, mode| self.start(plan, router.now, mode, reads.clone());
                let (mut aggregations, rows) = self.start_routed(plan, router, query.use_views, mode, start).await?;
                note_reads(&mut aggregations, &reads, &snapshot.tables);
                if let (Some(template), [RoutedAggregate { view: Some(_), .. }]) = (template, &aggregations[..]) {
                    self.plan_cache.note_served(template);
                }
                (names, aggregations, rows)
            }
        };
        let rest = rows.rest.take().map(|rest| (rest, snapshot));
        let routes = self.log(&query, aggregations, is_logged, started);
        Ok(Started { answer: rows.into_answer(names, routes), rest })
    }

    #[instrument(target = STAGES, level = "debug", name = "cached_plan", skip_all)]
    async fn start_cached(&self, template: &Template<'_>, router: Router<'_>) -> Option<Planned> {
        let CachedPlanRun { names, aggregation, rows } = self.plan_cache.answer(template, router, SMALL_ROWS).await?;
        Some((names, vec![aggregation], self.prefetch(rows).await.ok()?))
    }

    /// Routes the plan, and has `start` run it.
    pub(crate) async fn start_routed<T, F: Future<Output = Result<T>>>(
        &self,
        plan: LogicalPlan,
        router: Router<'_>,
        use_views: bool,
        mode: ExecutionMode,
        start: impl Fn(LogicalPlan, ExecutionMode) -> F,
    ) -> Result<(Vec<RoutedAggregate>, T)> {
        let (routed, mut aggregations) = Self::route(router, &plan, use_views).await?;
        let is_on_views = aggregations.iter().any(|one| one.view.is_some());
        let may_spill_next = mode != ExecutionMode::Spilling;
        let rows = match start(routed, mode).await {
            Err(error) if error.kind == Kind::OutOfMemory && may_spill_next => return Err(error),
            // A view holds rows that a query's joins would have dropped before they could raise an
            // error. Whatever the cause, the base tables have the last word.
            Err(error) if is_on_views => {
                if error.kind == Kind::Damaged {
                    self.upkeep_is_due.notify_one();
                }
                let rows = start(plan, mode).await?;
                fall_back(&mut aggregations, &error);
                rows
            }
            rows => rows?,
        };
        Ok((aggregations, rows))
    }

    #[instrument(target = STAGES, level = "debug", skip_all)]
    pub(crate) async fn route(
        router: Router<'_>,
        plan: &LogicalPlan,
        use_views: bool,
    ) -> Result<(LogicalPlan, Vec<RoutedAggregate>)> {
        let veto = Some("the request has use_views set to false");
        if use_views { router } else { Router { views: &[], veto, ..router } }.route(plan).await
    }

    /// A query without an aggregate joins the workload only if `is_logged`.
    fn log(&self, query: &Query, aggregations: Vec<RoutedAggregate>, is_logged: bool, started: Instant) -> Vec<Route> {
        let Query { sql, use_views, .. } = query;
        let routes: Vec<Route> = aggregations.iter().map(|one| one.route.clone()).collect();
        let seconds = started.elapsed().as_secs_f64();
        self.metrics.count_query(&routes, *use_views, seconds);
        for aggregation in &aggregations {
            aggregation
                .view
                .iter()
                .for_each(|view| view.count_read(&aggregation.route.fragments, aggregation.route.rows_scanned));
        }
        if *use_views && (is_logged || !aggregations.is_empty()) {
            // The log must not keep a dropped view's files alive.
            let aggregations = aggregations.into_iter().map(|one| RoutedAggregate { view: None, ..one }).collect();
            self.workload.record(LoggedQuery {
                sql: sql.clone(),
                aggregations,
                frequency: 1.0,
                elapsed_ms: Some(seconds * 1e3),
            });
        }
        routes
    }

    async fn start(&self, plan: LogicalPlan, now: Now, mode: ExecutionMode, reads: Arc<Reads>) -> Result<Prefetched> {
        if mode == ExecutionMode::Interactive
            && let Some(rows) = self.engine.on_cluster(&plan, now, |rows| self.prefetch(rows)).await
        {
            return Ok(rows);
        }
        let plan = self.engine.plan(plan, now, mode).instrument(debug_span!(target: STAGES, "plan")).await?;
        self.prefetch(plan.noting(reads).into_rows()?).await
    }

    #[instrument(target = STAGES, level = "debug", name = "execute", skip_all)]
    async fn prefetch(&self, stream: SendableRecordBatchStream) -> Result<Prefetched> {
        let most_bytes = PREFETCHED_BYTES.min(self.engine.memory_limit() / 64);
        let schema = stream.schema();
        let mut batches = stream.map_err(Error::from).boxed();
        let mut first = Vec::new();
        let mut bytes = 0;
        while let Some(batch) = batches.try_next().await? {
            bytes += batch.get_array_memory_size();
            first.push(batch);
            if bytes > most_bytes {
                return Ok(Prefetched { schema, first, rest: Some(batches) });
            }
        }
        Ok(Prefetched { schema, first, rest: None })
    }
}

impl Prefetched {
    /// Without the rest.
    fn into_answer(self, names: Vec<String>, routes: Vec<Route>) -> Answer {
        let batches = stream::iter(self.first.into_iter().map(Ok)).boxed();
        Answer { names, schema: self.schema, routes, warnings: Vec::new(), batches }
    }
}

/// Only its place in the queue depends on it, so the first word will do.
fn is_write(sql: &str) -> bool {
    let first = sql.split_ascii_whitespace().next().unwrap_or_default();
    ["insert", "update", "delete", "create", "drop"].iter().any(|verb| first.eq_ignore_ascii_case(verb))
}

fn fall_back(aggregations: &mut [RoutedAggregate], error: &Error) {
    for aggregation in aggregations {
        if let Some(view) = aggregation.view.take() {
            aggregation.route =
                Route::on_base(aggregation.route.base_rows, format!("the query failed on {}: {error}", view.id));
        }
    }
}
