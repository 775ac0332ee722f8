//! Runs a query on the plan that was kept for its shape, and makes such plans ahead of the queries.

use std::sync::Arc;
use std::time::Instant;

use base::error::{Kind, Result};
use base::lanes::briefly;
use catalog::Snapshot;
use router::{ReadyPlan, Router};
use sql::{Cores, Reads, STAGES, Template};
use tracing::instrument;
use tuning::workload::Entry;

use crate::base_routes::note_reads;
use crate::query::{INLINE_TIME, Planned};
use crate::{Query, Warehouse};

/// A thread that answers requests looks only at so much SQL.
const INLINE_SQL_BYTES: usize = 32 << 10;
/// About this many of the workload's queries are planned ahead.
const PLANNED_AHEAD: usize = 1_500;

/// A kept plan, and the snapshot that it was routed in.
pub(crate) struct Found {
    pub ready: ReadyPlan,
    pub snapshot: Arc<Snapshot>,
    pub now: sql::Now,
}

impl Warehouse {
    pub(crate) fn router_for<'a>(&'a self, snapshot: &'a Snapshot, use_views: bool) -> Router<'a> {
        let router = self.router(snapshot);
        if use_views {
            router
        } else {
            Router { views: &[], veto: Some("the request has use_views set to false"), ..router }
        }
    }

    /// On the thread that took the request.
    pub(crate) async fn find_kept(&self, query: &Query) -> Option<Found> {
        let is_cancelled = query.caller.cancel.as_ref().is_some_and(|cancel| cancel.is_cancelled());
        if is_cancelled || query.spills || query.sql.text.len() > INLINE_SQL_BYTES {
            return None;
        }
        let tokens = query.sql.tokens().ok()?;
        let template = Template::of(&tokens, &query.sql.settings)?;
        let snapshot = query.workspace.snapshot(self);
        let now = query.workspace.now();
        let router = Router { now, ..self.router_for(&snapshot, query.use_views) };
        let ready = briefly(INLINE_TIME, async { self.plan_cache.find(&template, router) }).await??;
        Some(Found { ready, snapshot, now })
    }

    /// `None` unless it proves quick.
    pub(crate) async fn run_inline(&self, found: &Found) -> Option<Planned> {
        let router = Router { now: found.now, ..self.router(&found.snapshot) };
        if !found.ready.is_quick(router) {
            return None;
        }
        let planned = briefly(INLINE_TIME, self.run_kept(&found.ready, router, Cores::One)).await;
        if planned.is_none() {
            found.ready.note_time(INLINE_TIME);
        }
        planned?.ok()?.filter(Planned::is_whole)
    }

    /// `None` sends the query the ordinary way, which has the last word on any error but a lack of memory.
    #[instrument(target = STAGES, level = "debug", name = "cached_plan", skip_all)]
    pub(crate) async fn run_kept(
        &self,
        ready: &ReadyPlan,
        router: Router<'_>,
        cores: Cores,
    ) -> Result<Option<Planned>> {
        if ready.base_rows(router).is_some_and(|rows| self.engine.has_cluster_for(rows)) {
            return Ok(None);
        }
        let started = Instant::now();
        let reads = Arc::<Reads>::default();
        let run = async { self.prefetch(ready.compile(router, cores)?.noting(reads.clone()).into_rows()?).await };
        let rows = match run.await {
            Ok(rows) => rows,
            Err(error) if error.kind == Kind::OutOfMemory => return Err(error),
            Err(_) => return Ok(None),
        };
        ready.note_time(started.elapsed());
        let mut aggregations = ready.aggregations.clone();
        note_reads(&mut aggregations, &reads, router.tables);
        let names = ready.names().to_vec();
        Ok(Some(Planned { names, aggregations, rows, is_worth_logging: ready.is_worth_logging(), was_kept: true }))
    }

    /// So that the first query after a re-selection is as quick as the tenth.
    pub(crate) async fn plan_ahead(self: &Arc<Self>, entries: &[(String, Entry)]) {
        let samples = tuning::latest_samples(entries, PLANNED_AHEAD);
        let clicks = self.rehearsals().await;
        let queries = samples.iter().map(|(_, sql, _)| *sql).chain(&clicks);
        let tokens: Vec<_> = queries.filter_map(|sql| Some((sql.tokens().ok()?, &sql.settings))).collect();
        let templates: Vec<Template> =
            tokens.iter().filter_map(|(tokens, settings)| Template::of(tokens, settings)).collect();
        self.plan_cache.plan_ahead(&templates, self.router(&*self.followed_snapshot().await)).await;
    }
}
