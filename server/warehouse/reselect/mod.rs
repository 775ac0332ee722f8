//! Re-selection: plan the views, keep those that already fit the plan, build the rest, and swap
//! them in with one commit. Until then, and if anything fails, the old views go on serving.

mod realise;
mod report;
mod top_view;

use std::sync::Arc;

use advisor::Strategy;
use base::error::{Kind, Result};
use base::jobs::Job;
use builder::BuildSpec;
use catalog::Snapshot;
use itertools::Itertools;
use router::Router;
use tuning::{Decision, Goal, Plan, Planner, WorkloadQuery, bind_workload};
use views::View;

use crate::Warehouse;
use crate::upkeep::fitted;

const DEFAULT_MAX_VIEWS: usize = 64;
/// Each attempt finds expressions that fail on some row, and plans around them.
const MAX_ATTEMPTS: usize = 4;
const SHAPES_STORED: usize = 50;

#[derive(Clone)]
pub struct Reselection {
    pub budget_bytes: Option<u64>,
    pub max_views: Option<usize>,
    pub strategy: Strategy,
    pub dry_run: bool,
    /// Whether to also plan for other budgets.
    pub curve: bool,
    /// What the server noticed, if it started this by itself. It then makes only changes that pay.
    pub trigger: Option<String>,
}

/// A view of the new selection, and how it was cut, unless it stays as it was.
struct SelectedView {
    view: Arc<View>,
    spec: Option<BuildSpec>,
    /// Its place in the plan.
    step: Option<usize>,
}

struct ReselectionRun<'a> {
    warehouse: &'a Warehouse,
    request: &'a Reselection,
    job: &'a Arc<Job>,
    snapshot: Arc<Snapshot>,
    asked: Vec<WorkloadQuery>,
    pinned: Vec<Arc<View>>,
    goal: Goal,
    last_view: u32,
    warnings: Vec<String>,
}

impl Warehouse {
    pub fn reselect(self: &Arc<Self>, request: Reselection) -> Result<Arc<Job>> {
        let warehouse = self.clone();
        self.jobs.start("reselect", move |job| async move { warehouse.run_reselection(&request, &job).await })
    }

    async fn run_reselection(self: &Arc<Self>, request: &Reselection, job: &Arc<Job>) -> Result<Decision> {
        let _turn = if request.dry_run { None } else { Some(self.tuning.lock().await) };
        job.report(0.02, "reading the workload");
        let snapshot = self.followed_snapshot().await;
        let is_automatic = request.trigger.is_some();
        if !is_automatic && !request.dry_run {
            self.boards.forget_news();
        }
        let entries = self.workload.entries();
        let asked = bind_workload(&entries, self.router(&snapshot)).await;
        let budget = request
            .budget_bytes
            .unwrap_or_else(|| if is_automatic { snapshot.budget() } else { snapshot.standing_budget() });
        let pinned = snapshot.views.iter().filter(|view| view.pinned).cloned().collect_vec();
        let goal = Goal {
            budget_bytes: budget.saturating_sub(pinned.iter().map(|view| view.bytes()).sum()),
            max_views: request.max_views.map_or(DEFAULT_MAX_VIEWS, |most| most.saturating_sub(pinned.len())),
            strategy: request.strategy,
            counts_building: is_automatic,
            wants_curve: request.curve,
        };
        let last_view = snapshot.settings.last_view;
        let mut run = ReselectionRun {
            warehouse: self,
            request,
            job,
            snapshot,
            asked,
            pinned,
            goal,
            last_view,
            warnings: Vec::new(),
        };
        let (plan, mut chosen) = run.choose().await?;
        if !request.dry_run {
            run.publish(&mut chosen).await?;
            self.upkeep_is_due.notify_one();
        }
        let tables = run.cut_tables(&entries, &chosen.iter().map(|chosen| chosen.view.clone()).collect_vec()).await;
        if !request.dry_run {
            self.plan_ahead(&entries).await;
        }

        let mut decision = Decision { tables, ..run.decision(&plan, &chosen) };
        decision.budget_bytes = budget;
        decision.set_outcomes(&entries, &run.asked, &run.rows_after(&plan, &chosen));
        let changes = [&decision.added, &decision.dropped, &decision.recut];
        let changed = !(changes.iter().all(|views| views.is_empty()) && decision.tables.is_empty());
        if !request.dry_run && (changed || !is_automatic) {
            let shapes = decision.shapes.iter().take(SHAPES_STORED).cloned().collect();
            if let Err(error) = self.catalog.database.add_decision(&Decision { shapes, ..decision.clone() }) {
                tracing::warn!("a decision was not recorded: {error}");
            }
        }
        Ok(decision)
    }
}

impl ReselectionRun<'_> {
    fn router<'r>(&'r self, views: &'r [Arc<View>]) -> Router<'r> {
        Router { views, ..self.warehouse.router(&self.snapshot) }
    }

    async fn choose(&mut self) -> Result<(Plan, Vec<SelectedView>)> {
        let mut failing = Vec::new();
        let mut existing = self.snapshot.views.iter().filter(|view| !view.pinned).cloned().collect_vec();
        for attempt in 1.. {
            self.job.report(0.1, "choosing views");
            let Warehouse { builder, changes, .. } = self.warehouse;
            let plan = Planner { router: self.router(&self.pinned), builder, changes, goal: self.goal }
                .plan(&self.asked, &mut failing)
                .await?;
            self.warnings.extend(plan.warnings.iter().cloned());
            let known_failures = failing.len();
            let mut chosen = self.realise(&plan, &existing, &mut failing).await?;
            if failing.len() > known_failures && attempt < MAX_ATTEMPTS {
                existing.splice(..0, chosen.into_iter().map(|chosen| chosen.view));
                existing = existing.into_iter().unique_by(|view| view.id).collect();
                self.warnings.clear();
                continue;
            }
            if self.request.trigger.is_some() {
                self.keep_what_fits(&mut chosen);
            }
            for view in self.pinned.clone() {
                chosen.push(self.recut_if_drifted(view).await?);
            }
            return Ok((plan, chosen));
        }
        Err(Kind::Internal.error("no attempt was made"))
    }

    /// By itself, the server drops a view only for the room, or because its table changes too often.
    fn keep_what_fits(&self, chosen: &mut Vec<SelectedView>) {
        let use_of = |view: &View| {
            let served = self
                .asked
                .iter()
                .filter(|query| query.routed.view.as_ref().is_some_and(|serving| serving.id == view.id));
            served.map(|query| query.weight).sum::<f64>()
        };
        let others = self
            .snapshot
            .views
            .iter()
            .filter(|view| !view.pinned && chosen.iter().all(|chosen| chosen.view.id != view.id));
        for view in others.sorted_by(|a, b| use_of(b).total_cmp(&use_of(a))).collect_vec() {
            let upkeep: f64 =
                view.definition.tree.table_keys().map(|key| self.warehouse.changes.builds_caused(key)).sum();
            let bytes = view.bytes() + chosen.iter().map(|chosen| chosen.view.bytes()).sum::<u64>();
            if bytes <= self.goal.budget_bytes && chosen.len() < self.goal.max_views && upkeep <= use_of(view) {
                chosen.push(SelectedView { view: view.clone(), spec: None, step: None });
            }
        }
    }

    async fn publish(&mut self, chosen: &mut Vec<SelectedView>) -> Result<()> {
        self.job.report(0.98, "publishing");
        let writer = self.warehouse.catalog.writer().await;
        let mut draft = writer.draft();
        let is_new = |view: &View| view.id.0 > self.snapshot.settings.last_view;
        let mut views = Vec::new();
        for SelectedView { view, spec, .. } in chosen.iter() {
            match (draft.view_by_id(view.id), spec) {
                // It has been dropped meanwhile.
                (None, _) if !is_new(view) => {}
                // The catalog's version has followed every change since the snapshot.
                (Some(current), None) => views.push(current.clone()),
                (current, _) => {
                    match fitted(view, &draft.tables) {
                        Ok(view) => views.push(view),
                        Err(error) => {
                            self.warnings.push(format!("{} could not follow a change to its tables: {error}", view.id));
                            views.extend(current.cloned());
                        }
                    }
                    self.warehouse.metrics.views_built.inc();
                }
            }
        }
        draft.views = views.into_iter().sorted_by_key(|view| view.id).collect();
        draft.settings.last_view = self.last_view;
        if self.request.trigger.is_none() {
            draft.settings.budget_selected = self.request.budget_bytes;
        }
        draft.fit_budget();
        chosen.retain(|chosen| draft.view_by_id(chosen.view.id).is_some());
        if self.request.trigger.is_some() && draft.settings.tuning_paused {
            return Err(Kind::Cancelled.error("tuning was paused"));
        }
        writer.commit(draft)
    }
}
