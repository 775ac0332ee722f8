//! Views that an administrator chooses.

use std::sync::Arc;

use advisor::Strategy;
use base::error::{Kind, Result};
use base::jobs::Job;
use itertools::Itertools;
use router::{Habits, Requirements, Star};
use serde::Serialize;
use sql::Sql;
use views::{Definition, Measure, OutOfService, View, ViewId};

use crate::supervision::Work;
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
        self.jobs.start("pin", move |job| async move { warehouse.build_pinned(&star, strategy, &job).await })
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

    async fn build_pinned(&self, star: &Star, strategy: Strategy, job: &Job) -> Result<Pinned> {
        let _turn = self.tuning.lock().await;
        job.report(0.1, "building the view");
        let snapshot = self.snapshot();
        let asked = self.bound_workload(&snapshot).await;
        let mut failing = Vec::new();
        let (view, spec) = loop {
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
                contents => break (view.with_contents(Ok(contents?)), spec),
            }
        };
        let writer = self.catalog.writer().await;
        let view = self.caught_up(view, &spec, &snapshot, &writer).await?;
        let mut draft = writer.draft();
        draft.settings.last_view = draft.settings.last_view.max(view.id.0);
        draft.put_view(view.clone());
        draft.fit_budget();
        writer.commit(draft)?;
        self.metrics.views_built.inc();
        let (rows, fragments) =
            view.contents.as_ref().map_or((0, 0), |contents| (contents.rows(), contents.fragment_count()));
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
