//! Views that an administrator chooses.

use std::sync::Arc;

use advisor::Strategy;
use base::error::{Kind, Result};
use base::jobs::Job;
use itertools::Itertools;
use router::{Habits, Requirements, Star};
use serde::Serialize;
use sql::{Relation, Sql, SqlView};
use views::{Definition, Measure, OutOfService, View, ViewId};

use crate::supervision::Work;
use crate::upkeep::fitted;
use crate::{Caller, Warehouse};

#[derive(Serialize)]
struct Pinned {
    view: String,
    rows: u64,
    bytes: u64,
    fragments: usize,
}

impl Warehouse {
    /// Starts a job that builds the leanest view for the query, whatever the literals of its filters.
    pub async fn pin(self: &Arc<Self>, sql: Sql, strategy: Strategy) -> Result<Arc<Job>> {
        let warehouse = self.clone();
        let mut supervision = self.supervise(&sql.text, Work::Read, &Caller::HTTP)?;
        let star = supervision.run_once(async move { warehouse.star_to_pin(&sql).await }).await?;
        let warehouse = self.clone();
        self.jobs.start("pin", move |job| async move {
            job.report(0.1, "building the view");
            warehouse.build_pinned(&star, strategy, None).await
        })
    }

    async fn star_to_pin(&self, sql: &Sql) -> Result<Arc<Star>> {
        let mut aggregations = self.aggregations(sql, &self.snapshot(), false).await?;
        if aggregations.iter().any(|one| !one.is_implied) {
            aggregations.retain(|one| !one.is_implied);
        }
        let star = match &aggregations[..] {
            [one] => one.star.clone().ok_or_else(|| unfit(one.route.reason.clone().unwrap_or_default()))?,
            many => {
                return Err(
                    Kind::InvalidSql.error(format!("the query has {} aggregates; pin them one at a time", many.len()))
                );
            }
        };
        self.definition_for(&star, &[]).map(|_| star)
    }

    fn definition_for(&self, star: &Star, failing: &[datafusion::logical_expr::Expr]) -> Result<Arc<Definition>> {
        let snapshot = self.snapshot();
        let tables = &snapshot.tables;
        let needs =
            Requirements::of(star, self.router(&snapshot), Habits { failing, ..Habits::default() }).map_err(unfit)?;
        let terms = needs.measures.iter().flat_map(Measure::terms).collect_vec();
        let measures = needs
            .measures
            .into_iter()
            .chain(terms)
            .filter(|measure| !failing.contains(&measure.argument))
            .unique()
            .collect();
        let attributes =
            needs.attributes.into_iter().chain(star.tree.joins.iter().map(|join| join.matched())).unique().collect();
        Ok(Arc::new(Definition::new(&star.tree, attributes, measures, tables)?))
    }

    /// Pins the aggregates of a materialized SQL view. Returns why any is not.
    pub(crate) async fn pin_sql_view(&self, view: &Arc<SqlView>) -> Vec<String> {
        let snapshot = self.snapshot();
        let pins = snapshot.settings.pins.get(&view.id);
        if pins.is_some_and(|pins| !pins.is_empty() && pins.iter().all(|id| snapshot.view_by_id(*id).is_some())) {
            return Vec::new();
        }
        let pin = async {
            let bound = self.engine.bind_relation(&Relation::SqlView(view.clone()), &snapshot.tables)?;
            let (_, mut aggregations) = self.router(&snapshot).route(&bound.verified(&self.engine).await?.plan).await?;
            aggregations.retain(|one| !one.is_implied);
            if aggregations.is_empty() {
                return Err(Kind::InvalidSql.error("it has no aggregate over a stored table"));
            }
            let mut outcome = Ok(());
            for one in aggregations {
                outcome = outcome.and(match one.star {
                    Some(star) => self.build_pinned(&star, Strategy::Tree, Some(view)).await.map(drop),
                    None => Err(unfit(one.route.reason.unwrap_or_default())),
                });
            }
            outcome
        };
        let unpinned = |error| format!("\"{}\" is computed when it is read: {error}", view.name);
        pin.await.err().map(unpinned).into_iter().collect()
    }

    /// `holder` is the materialized SQL view that it is for, if any.
    async fn build_pinned(&self, star: &Star, strategy: Strategy, holder: Option<&SqlView>) -> Result<Pinned> {
        let _turn = self.tuning.lock().await;
        let snapshot = self.followed_snapshot().await;
        let asked = self.bound_workload(&snapshot).await;
        let mut failing = Vec::new();
        let view = loop {
            let definition = self.definition_for(star, &failing)?;
            let same = snapshot.views.iter().find(|view| view.definition.is_same(&definition));
            let (id, usage) = same.map_or((ViewId(snapshot.settings.last_view + 1), Arc::default()), |view| {
                (view.id, view.usage.clone())
            });
            let view = View { id, pinned: true, strategy, definition, contents: Err(OutOfService::NotBuilt), usage };
            let spec = self.spec_for(&view, &asked, &snapshot);
            match self.builder.build(&spec, &snapshot.tables).await {
                Err(error) if error.kind == Kind::QueryFailed && failing.is_empty() => {
                    failing = self.builder.failing_inputs(&view.definition, &snapshot.tables).await;
                    if failing.is_empty() {
                        return Err(error);
                    }
                }
                contents => break view.with_contents(Ok(contents?)),
            }
        };
        let writer = self.catalog.writer().await;
        let mut draft = writer.draft();
        let view = fitted(&view, &draft.tables)?;
        draft.settings.last_view = draft.settings.last_view.max(view.id.0);
        // One that an administrator has pinned is theirs to release.
        let is_held = draft.settings.pins.values().any(|held| held.contains(&view.id));
        let is_theirs = !is_held && draft.view_by_id(view.id).is_some_and(|old| old.pinned);
        match holder {
            Some(holder) if !is_theirs => draft.settings.pins.entry(holder.id.clone()).or_default().push(view.id),
            _ => draft.settings.pins.values_mut().for_each(|held| held.retain(|id| *id != view.id)),
        }
        draft.settings.pins.values_mut().for_each(Vec::dedup);
        draft.put_view(view.clone());
        draft.release_pins();
        draft.fit_budget();
        writer.commit(draft)?;
        self.metrics.views_built.inc();
        self.upkeep_is_due.notify_one();
        let (rows, fragments) = view.held().map_or((0, 0), |contents| (contents.rows(), contents.fragment_count()));
        Ok(Pinned { view: view.id.to_string(), rows, bytes: view.bytes(), fragments })
    }

    pub async fn drop_view(&self, id: &str) -> Result<()> {
        let writer = self.catalog.writer().await;
        let mut draft = writer.draft();
        let id = draft.view(id)?.id;
        draft.views.retain(|view| view.id != id);
        writer.commit(draft)
    }

    /// Pins or releases a view that exists. It waits for a re-selection that is under way.
    pub async fn set_pinned(&self, id: &str, pinned: bool) -> Result<Arc<View>> {
        let _turn = self.tuning.lock().await;
        let writer = self.catalog.writer().await;
        let mut draft = writer.draft();
        let view = Arc::new(View { pinned, ..View::clone(draft.view(id)?) });
        draft.put_view(view.clone());
        draft.fit_budget();
        writer.commit(draft).map(|()| view)
    }
}

fn unfit(reason: String) -> base::error::Error {
    Kind::InvalidSql.error(format!("no view can hold this query: {reason}"))
}
