//! One query: bind it, route it, run it, log it.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use base::error::{Error, Kind, Result};
use catalog::Snapshot;
use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::TableProvider;
use datafusion::execution::SendableRecordBatchStream;
use datafusion::logical_expr::LogicalPlan;
use futures::stream::{self};
use futures::{StreamExt, TryStreamExt};
use parking_lot::Mutex;
use router::{Route, RoutedAggregate, Router};
use sql::{Bound, Cores, ExecutionMode, Explain, Now, Parsed, Reads, STAGES, Sql, Statement, Template};
use system::{Assignment, Client};
use tracing::{Instrument, debug_span, instrument};
use tuning::workload::LoggedQuery;

use crate::base_routes::note_reads;
use crate::kept_plans::Found;
use crate::slow_log::SlowLog;
use crate::streaming::{Batches, stream_rest};
use crate::supervision::Work;
use crate::{Caller, Warehouse, Workspace, Written};

/// A thread that answers requests works on one for at most this long at a time.
pub(crate) const INLINE_TIME: Duration = Duration::from_millis(5);
/// This much of a result is computed before any of it is sent, so that most errors still get their
/// status, and a view that fails can be replaced by the base tables.
const PREFETCHED_BYTES: usize = 8 << 20;

/// A query whose first rows have been computed.
pub(crate) struct Planned {
    pub names: Vec<String>,
    pub aggregations: Vec<RoutedAggregate>,
    pub rows: Prefetched,
    /// Whether it joins the workload even without an aggregate.
    pub is_worth_logging: bool,
    pub was_kept: bool,
}

impl Planned {
    pub fn is_whole(&self) -> bool {
        self.rows.rest.is_none()
    }
}

#[derive(Clone, Copy, PartialEq, Eq, serde::Serialize, utoipa::ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum Access {
    Read,
    Write,
}

#[derive(Clone)]
pub struct Query {
    pub sql: Sql,
    pub use_views: bool,
    /// Whether to leave out the try in memory.
    pub spills: bool,
    pub access: Access,
    /// Whether its transaction refuses writes.
    pub is_read_only: bool,
    pub caller: Caller,
    pub workspace: Workspace,
    /// What the catalog knows of its connection, if it has one.
    pub client: Option<Arc<Client>>,
    /// The rows of a COPY, which the statement reads as the table `stdin`.
    pub copied: Option<Arc<dyn TableProvider>>,
}

impl Query {
    /// One that stands alone.
    pub fn new(sql: Sql, access: Access, caller: Caller) -> Self {
        let workspace = Workspace::default();
        Self {
            sql,
            use_views: true,
            spills: false,
            access,
            is_read_only: false,
            caller,
            workspace,
            client: None,
            copied: None,
        }
    }

    pub(crate) fn check_may_write(&self) -> Result<()> {
        if self.access == Access::Read {
            return Err(Kind::Forbidden.error("this token may only read"));
        }
        if self.is_read_only {
            return Err(Kind::Forbidden.error("cannot write in a read-only transaction").sqlstate("25006"));
        }
        Ok(())
    }
}

pub struct Answer {
    pub names: Vec<String>,
    pub schema: SchemaRef,
    pub routes: Vec<Route>,
    pub warnings: Vec<String>,
    pub batches: Batches,
    pub written: Option<Written>,
    /// What it has asked of the connection's settings.
    pub assignments: Vec<Assignment>,
    /// Whether some of its types follow from its values, and so may differ in another run.
    pub has_loose_types: bool,
}

impl Answer {
    /// Rows that no table was read for.
    pub fn of(rows: RecordBatch) -> Self {
        let schema = rows.schema();
        let batches = stream::iter([Ok(rows)]).boxed();
        let names = schema.fields().iter().map(|field| field.name().clone()).collect();
        Self::new(names, schema, batches)
    }

    fn new(names: Vec<String>, schema: SchemaRef, batches: Batches) -> Self {
        let (routes, warnings, assignments) = Default::default();
        Self { names, schema, routes, warnings, batches, written: None, assignments, has_loose_types: false }
    }
}

/// The start of a result, and the rest if there is more.
pub(crate) struct Prefetched {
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
    pub async fn query(self: &Arc<Self>, mut query: Query) -> Result<Answer> {
        static QUERIES: AtomicU64 = AtomicU64::new(0);
        let span = debug_span!(target: STAGES, "query", number = QUERIES.fetch_add(1, Ordering::Relaxed));
        let started = Instant::now();
        if query.use_views {
            query.workspace.await_views(self, &query.sql.text).await;
        }
        let query = Arc::new(query);
        let answer = async {
            match self.answer(query.clone(), started).await {
                Err(error) if error.message.contains("overflow") && self.may_sum_wider(&query) => {
                    let mut query = Query::clone(&query);
                    query.sql.settings.has_wide_sums = true;
                    self.answer(Arc::new(query), started).await
                }
                outcome => outcome,
            }
        };
        answer.instrument(span).await.inspect_err(|_| {
            self.metrics.failed_queries.inc();
        })
    }

    /// A SQL view has a dialect of its own.
    fn may_sum_wider(&self, query: &Query) -> bool {
        query.sql.settings.is_postgres() || !self.snapshot().tables.sql_views.is_empty()
    }

    async fn answer(self: &Arc<Self>, query: Arc<Query>, started: Instant) -> Result<Answer> {
        let mut slow_log = SlowLog::new(query.clone(), started, self.config.slow_query);
        let found = self.find_kept(&query).await;
        if let Some(found) = &found
            && let Some(planned) = self.run_inline(found).await
        {
            let Started { answer, .. } = self.finish(&query, planned, found.snapshot.clone(), started);
            slow_log.note_answer(&answer.routes);
            return Ok(answer);
        }
        if found.is_none()
            && let Some(answer) = self.answer_from_catalog(&query).await?
        {
            return Ok(answer);
        }
        let found = Mutex::new(found);
        let work = match query.copied {
            Some(_) => Work::Load,
            None if is_write(&query.sql.text) => Work::Write,
            None => Work::Read,
        };
        let mut supervision =
            self.supervise(&query.sql.text, work, &query.caller).inspect_err(|error| slow_log.note_failure(error))?;
        let start =
            |mode| self.clone().start_statement(query.clone(), found.lock().take(), mode, started).in_current_span();
        let Started { mut answer, rest } =
            supervision.run(start, query.spills).await.inspect_err(|error| slow_log.note_failure(error))?;
        slow_log.note_answer(&answer.routes);
        if let Some((rest, snapshot)) = rest {
            answer.batches = answer.batches.chain(stream_rest(rest, snapshot, supervision, slow_log)).boxed();
        }
        Ok(answer)
    }

    async fn start_statement(
        self: Arc<Self>,
        query: Arc<Query>,
        found: Option<Found>,
        mode: ExecutionMode,
        started: Instant,
    ) -> Result<Started> {
        let may_keep = mode != ExecutionMode::Spilling && found.is_none();
        if let Some(Found { ready, snapshot, now }) = found
            && let Some(planned) = self.run_kept(&ready, Router { now, ..self.router(&snapshot) }, Cores::All).await?
        {
            return Ok(self.finish(&query, planned, snapshot, started));
        }
        let tokens = query.sql.tokens()?;
        let snapshot = query.workspace.snapshot(&self);
        let router = Router { now: query.workspace.now(), ..self.router_for(&snapshot, query.use_views) };
        if Explain::is_asked(&tokens)
            && let Some(explain) = Explain::of(&query.sql)?
        {
            return Ok(Started { answer: self.explain_plan(explain, router, mode).await?, rest: None });
        }
        if let Some(template) = Template::of(&tokens, &query.sql.settings).filter(|_| may_keep)
            && let Some(ready) = self.plan_cache.prepare(&template, router).await
            && let Some(planned) = self.run_kept(&ready, router, Cores::All).await?
        {
            return Ok(self.finish(&query, planned, snapshot, started));
        }
        let mut parsed =
            debug_span!(target: STAGES, "parse").in_scope(|| Parsed::from_tokens(tokens, &query.sql.settings))?;
        parsed.copied.clone_from(&query.copied);
        if let Statement::Write(write) = &parsed.statement {
            // A write takes its own snapshot, once it has its tables.
            drop(snapshot);
            let write = self.write(write, &parsed, &query, mode).instrument(debug_span!(target: STAGES, "write"));
            return Ok(Started { answer: write.await?, rest: None });
        }
        let bind = async { self.engine.bind(&parsed, &snapshot.tables)?.verified(&self.engine).await };
        let Bound { plan, names } = bind.instrument(debug_span!(target: STAGES, "bind")).await?;
        let reads = Arc::<Reads>::default();
        let start = |plan, mode| self.start(plan, router.now, mode, reads.clone());
        let (mut aggregations, rows) = self.start_routed(plan.clone(), router, mode, start).await?;
        note_reads(&mut aggregations, &reads, &snapshot.tables);
        let is_worth_logging = aggregations.is_empty() && tuning::is_worth_logging(&plan);
        let planned = Planned { names, aggregations, rows, is_worth_logging, was_kept: false };
        Ok(self.finish(&query, planned, snapshot, started))
    }

    /// Routes the plan, and has `start` run it.
    pub(crate) async fn start_routed<T, F: Future<Output = Result<T>>>(
        &self,
        plan: LogicalPlan,
        router: Router<'_>,
        mode: ExecutionMode,
        start: impl Fn(LogicalPlan, ExecutionMode) -> F,
    ) -> Result<(Vec<RoutedAggregate>, T)> {
        let (routed, mut aggregations) = router.route(&plan).instrument(debug_span!(target: STAGES, "route")).await?;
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

    /// Counts the query, and adds it to the workload.
    fn finish(&self, query: &Query, planned: Planned, snapshot: Arc<Snapshot>, started: Instant) -> Started {
        let Planned { names, mut aggregations, rows, is_worth_logging, was_kept } = planned;
        let routes = RoutedAggregate::routes(&aggregations);
        let seconds = started.elapsed().as_secs_f64();
        self.metrics.count_query(&routes, query.use_views, seconds);
        self.metrics.prepared_queries.inc_by(was_kept.into());
        count_reads(&mut aggregations);
        let reads_its_own = |one: &RoutedAggregate| {
            let joined = one.star.iter().flat_map(|star| &star.tree.joins).map(|join| &join.table);
            joined.chain([&one.table]).any(|key| query.workspace.owns(key))
        };
        if query.use_views && !aggregations.iter().any(reads_its_own) && (is_worth_logging || !aggregations.is_empty())
        {
            let elapsed_ms = Some(seconds * 1e3);
            self.workload.record(LoggedQuery { sql: query.sql.clone(), aggregations, frequency: 1.0, elapsed_ms });
        }
        let batches = stream::iter(rows.first.into_iter().map(Ok)).boxed();
        let answer = Answer { routes, ..Answer::new(names, rows.schema, batches) };
        Started { answer, rest: rows.rest.map(|rest| (rest, snapshot)) }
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
    pub(crate) async fn prefetch(&self, stream: SendableRecordBatchStream) -> Result<Prefetched> {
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

/// It takes each view out, since the log must not keep a dropped view's files alive.
pub(crate) fn count_reads(aggregations: &mut [RoutedAggregate]) {
    for RoutedAggregate { view, route, .. } in aggregations {
        view.take().into_iter().for_each(|view| view.count_read(&route.fragments, route.rows_scanned));
    }
}

/// Only what it waits for depends on it, so the first word will do.
pub(crate) fn is_write(sql: &str) -> bool {
    let first = sql.split_ascii_whitespace().next().unwrap_or_default();
    ["insert", "update", "delete", "merge", "create", "alter", "drop"]
        .iter()
        .any(|verb| first.eq_ignore_ascii_case(verb))
}

fn fall_back(aggregations: &mut [RoutedAggregate], error: &Error) {
    for aggregation in aggregations {
        if let Some(view) = aggregation.view.take() {
            aggregation.route =
                Route::on_base(aggregation.route.base_rows, format!("the query failed on {}: {error}", view.id));
        }
    }
}
