//! Re-selection: plan the views, keep those that already fit the plan, build the rest, and swap
//! them in with one commit. Until then, and if anything fails, the old views go on serving.

use std::sync::Arc;

use advisor::Strategy;
use datafusion::logical_expr::Expr;
use itertools::Itertools;

use super::Warehouse;
use crate::catalog::Snapshot;
use crate::clock;
use crate::error::{Kind, Result};
use crate::jobs::Job;
use crate::tuning::{Asked, Decision, Goal, Plan, Planned, Planner, ViewOutcome, bind_workload};
use crate::views::{Conditions, Needs, Recipe, Router, View, ViewId};

const DEFAULT_MAX_VIEWS: usize = 64;
/// An existing view may be this much worse than the planned one before it is replaced or cut anew.
const TOLERANCE: f64 = 1.5;
/// Each attempt finds expressions that fail on some row, and plans around them.
const MAX_ATTEMPTS: usize = 4;
const SHAPES_STORED: usize = 50;

#[derive(Clone)]
pub struct Reselection {
    pub budget_bytes: Option<u64>,
    pub max_views: Option<usize>,
    pub strategy: Strategy,
    pub dry_run: bool,
    /// What the server noticed, if it started this by itself. It then makes only changes that pay.
    pub trigger: Option<String>,
}

/// What becomes of one planned view.
enum Fate {
    Keep(Arc<View>),
    Recut(Arc<View>),
    Build,
    /// Building it would cost more than it saves over the views that there are.
    Forgo,
}

/// A view of the new selection, and how to build it again if its tables change meanwhile.
struct Chosen {
    view: Arc<View>,
    recipe: Option<Recipe>,
    /// Its place in the plan.
    step: Option<usize>,
}

struct Run<'a> {
    warehouse: &'a Warehouse,
    request: &'a Reselection,
    job: &'a Job,
    snapshot: Arc<Snapshot>,
    asked: Vec<Asked>,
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

    async fn run_reselection(&self, request: &Reselection, job: &Job) -> Result<Decision> {
        let _turn = if request.dry_run { None } else { Some(self.tuning.lock().await) };
        job.report(0.02, "reading the workload");
        let (snapshot, entries) = (self.snapshot(), self.workload.entries());
        let asked = bind_workload(&entries, self.router(&snapshot)).await;
        let is_automatic = request.trigger.is_some();
        let budget = request
            .budget_bytes
            .unwrap_or_else(|| if is_automatic { snapshot.budget() } else { snapshot.standing_budget() });
        let pinned = snapshot.views.iter().filter(|view| view.pinned).cloned().collect_vec();
        let goal = Goal {
            budget_bytes: budget.saturating_sub(pinned.iter().map(|view| view.bytes()).sum()),
            max_views: request.max_views.map_or(DEFAULT_MAX_VIEWS, |most| most.saturating_sub(pinned.len())),
            strategy: request.strategy,
            counts_building: is_automatic,
            wants_curve: request.dry_run,
        };
        let last_view = snapshot.settings.last_view;
        let mut run =
            Run { warehouse: self, request, job, snapshot, asked, pinned, goal, last_view, warnings: Vec::new() };
        let (plan, mut chosen) = run.choose().await?;
        if !request.dry_run {
            run.publish(&mut chosen).await?;
        }

        let mut decision = run.decision(&plan, &chosen);
        decision.budget_bytes = budget;
        decision.set_outcomes(&entries, &run.asked, &run.rows_after(&plan, &chosen));
        let changed = !(decision.added.is_empty() && decision.dropped.is_empty() && decision.recut.is_empty());
        if !request.dry_run && (changed || !is_automatic) {
            let shapes = decision.shapes.iter().take(SHAPES_STORED).cloned().collect();
            if let Err(error) = self.catalog.database.add_decision(&Decision { shapes, ..decision.clone() }) {
                tracing::warn!("a decision was not recorded: {error}");
            }
        }
        Ok(decision)
    }
}

impl Run<'_> {
    fn router<'r>(&'r self, views: &'r [Arc<View>]) -> Router<'r> {
        Router { views, ..self.warehouse.router(&self.snapshot) }
    }

    async fn choose(&mut self) -> Result<(Plan, Vec<Chosen>)> {
        let (mut failing, mut existing) =
            (Vec::new(), self.snapshot.views.iter().filter(|view| !view.pinned).cloned().collect_vec());
        for attempt in 1.. {
            self.job.report(0.1, "choosing views");
            let Warehouse { builder, changes, .. } = self.warehouse;
            let plan = Planner { router: self.router(&self.pinned), builder, changes, goal: self.goal }
                .plan(&self.asked, &mut failing)
                .await?;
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

    fn fate(&self, planned: &Planned, existing: &[Arc<View>]) -> Fate {
        let weighted = |rows: &dyn Fn(&Asked, f64) -> f64| {
            planned
                .serves
                .iter()
                .map(|&(query, predicted)| self.asked[query].weight * rows(&self.asked[query], predicted))
                .sum::<f64>()
        };
        let (weight, predicted) = (weighted(&|_, _| 1.0), weighted(&|_, predicted| predicted));
        let slack = Strategy::smallest_fragment(planned.rows);
        let mut to_recut = None;
        for view in existing.iter().filter(|view| view.definition.covers(&planned.lean)) {
            let Ok(contents) = &view.contents else { continue };
            let is_same = view.definition.is_same(&planned.recipe.definition);
            if !is_same
                && (contents.rows() as f64 > planned.rows * TOLERANCE + slack
                    || view.bytes() as f64 > planned.bytes * TOLERANCE)
            {
                continue;
            }
            let read =
                weighted(&|query, _| contents.tree.route(&view.definition.predicate(&query.demanded)).rows as f64);
            if view.strategy == self.goal.strategy
                && read <= predicted.max(contents.expected_rows * weight) * TOLERANCE + slack * weight
            {
                return Fate::Keep(view.clone());
            }
            to_recut = to_recut.or(Some(view.clone()).filter(|_| is_same || view.strategy == self.goal.strategy));
        }
        let saving = weighted(&|query, predicted| query.cost_now() - predicted);
        match to_recut {
            Some(view) if self.goal.counts_building && saving < planned.rows => Fate::Keep(view),
            Some(view) => Fate::Recut(view),
            None if self.goal.counts_building && saving < planned.build_cost => Fate::Forgo,
            None => Fate::Build,
        }
    }

    /// Takes the planned views in order, while their real bytes fit the budget.
    async fn realise(&mut self, plan: &Plan, existing: &[Arc<View>], failing: &mut Vec<Expr>) -> Result<Vec<Chosen>> {
        let (mut chosen, mut free_bytes) = (Vec::<Chosen>::new(), self.goal.budget_bytes);
        let total_work: f64 = plan.views.iter().map(|planned| planned.build_cost + planned.rows).sum();
        let mut work_done = 0.0;
        for (step, planned) in plan.views.iter().enumerate() {
            self.job.report(
                0.2 + 0.78 * work_done / total_work.max(1.0),
                format!("building view {} of {}", step + 1, plan.views.len()),
            );
            work_done += planned.build_cost + planned.rows;
            let unclaimed = existing
                .iter()
                .filter(|view| chosen.iter().all(|chosen| chosen.view.id != view.id))
                .cloned()
                .collect_vec();
            let outcome = match self.fate(planned, &unclaimed) {
                Fate::Forgo => continue,
                Fate::Keep(view) => Ok((view, None)),
                Fate::Recut(view) => {
                    let served = planned
                        .serves
                        .iter()
                        .map(|&(query, _)| (&self.asked[query].demanded, self.asked[query].weight));
                    let recipe = match view.definition.attributes == planned.recipe.definition.attributes {
                        true => Recipe { definition: view.definition.clone(), ..planned.recipe.clone() },
                        false => Recipe::new(view.definition.clone(), self.goal.strategy, served),
                    };
                    self.recut(view, recipe).await
                }
                Fate::Build => self.build(planned, free_bytes).await,
            };
            let names = planned.step.attributes.join(", ");
            match outcome {
                Ok((view, recipe)) if view.bytes() <= free_bytes => {
                    free_bytes -= view.bytes();
                    self.last_view = self.last_view.max(view.id.0);
                    chosen.push(Chosen { view, recipe, step: Some(step) });
                }
                Ok((view, _)) => self.warnings.push(format!(
                    "the view of ({names}) was left out: its {} bytes do not fit the budget",
                    view.bytes()
                )),
                Err(error)
                    if matches!(
                        error.kind,
                        Kind::QueryFailed | Kind::InvalidSql | Kind::OutOfMemory | Kind::Conflict
                    ) =>
                {
                    if error.kind == Kind::QueryFailed
                        && !planned.recipe.definition.inputs().any(|input| failing.contains(input))
                    {
                        failing.extend(
                            self.warehouse
                                .builder
                                .failing_inputs(&planned.recipe.definition, &self.snapshot.tables)
                                .await,
                        );
                    }
                    self.warnings.push(format!("the view of ({names}) could not be built: {error}"));
                }
                Err(error) => return Err(error),
            }
        }
        Ok(chosen)
    }

    async fn build(&self, planned: &Planned, free_bytes: u64) -> Result<(Arc<View>, Option<Recipe>)> {
        let view = |recipe: &Recipe, contents| {
            let (id, definition) = (ViewId(self.last_view + 1), recipe.definition.clone());
            Arc::new(View { id, pinned: false, strategy: recipe.strategy, definition, contents, usage: Arc::default() })
        };
        if self.request.dry_run {
            return Ok((view(&planned.recipe, Err("a dry run builds nothing".to_owned())), None));
        }
        let (builder, mut recipe) = (&self.warehouse.builder, planned.recipe.clone());
        let mut contents = builder.build(&recipe, &self.snapshot.tables).await?;
        if contents.bytes() > free_bytes && !planned.lean.is_same(&recipe.definition) {
            recipe = recipe.narrowed_to(planned.lean.clone());
            contents = builder.build(&recipe, &self.snapshot.tables).await?;
        }
        Ok((view(&recipe, Ok(Arc::new(contents))), Some(recipe)))
    }

    async fn recut(&self, view: Arc<View>, recipe: Recipe) -> Result<(Arc<View>, Option<Recipe>)> {
        let (Ok(contents), false) = (&view.contents, self.request.dry_run) else { return Ok((view, Some(recipe))) };
        let contents = Ok(Arc::new(self.warehouse.builder.recut(&recipe, contents).await?));
        Ok((Arc::new(View { contents, strategy: recipe.strategy, ..View::clone(&view) }), Some(recipe)))
    }

    async fn recut_if_drifted(&self, view: Arc<View>) -> Result<Chosen> {
        let recipe = self.warehouse.recipe_for(&view, &self.asked, &self.snapshot);
        let has_drifted = view.contents.as_ref().is_ok_and(|contents| {
            view.strategy != Strategy::Whole
                && contents.tree.mean_rows_read(&recipe.filters) > contents.expected_rows * TOLERANCE
        });
        let (view, recipe) = if has_drifted { self.recut(view, recipe).await? } else { (view, None) };
        Ok(Chosen { view, recipe, step: None })
    }

    /// By itself, the server drops a view only for the room, or because its table changes too often.
    fn keep_what_fits(&self, chosen: &mut Vec<Chosen>) {
        let use_of = |view: &View| {
            let served =
                self.asked.iter().filter(|query| query.now.view.as_ref().is_some_and(|serving| serving.id == view.id));
            served.map(|query| query.weight).sum::<f64>()
        };
        let others = self
            .snapshot
            .views
            .iter()
            .filter(|view| !view.pinned && chosen.iter().all(|chosen| chosen.view.id != view.id));
        for view in others.sorted_by(|a, b| use_of(b).total_cmp(&use_of(a))).collect_vec() {
            let upkeep: f64 = view
                .definition
                .tree
                .roles()
                .enumerate()
                .map(|(role, (_, table))| self.warehouse.changes.builds_caused(table, role == 0))
                .sum();
            let bytes = view.bytes() + chosen.iter().map(|chosen| chosen.view.bytes()).sum::<u64>();
            if bytes <= self.goal.budget_bytes && chosen.len() < self.goal.max_views && upkeep <= use_of(view) {
                chosen.push(Chosen { view: view.clone(), recipe: None, step: None });
            }
        }
    }

    async fn publish(&mut self, chosen: &mut Vec<Chosen>) -> Result<()> {
        self.job.report(0.98, "publishing");
        let writer = self.warehouse.catalog.writer().await;
        let mut draft = writer.draft();
        let is_new = |view: &View| view.id.0 > self.snapshot.settings.last_view;
        let mut views = Vec::new();
        for Chosen { view, recipe, .. } in chosen.iter() {
            match (draft.view_by_id(view.id), recipe) {
                // It has been dropped meanwhile.
                (None, _) if !is_new(view) => {}
                // The catalog's version has followed every change since the snapshot.
                (Some(current), None) => views.push(current.clone()),
                (current, recipe) => {
                    let recipe =
                        recipe.clone().unwrap_or_else(|| self.warehouse.recipe_for(view, &self.asked, &self.snapshot));
                    match self.warehouse.caught_up(view.clone(), &recipe, &self.snapshot, &writer).await {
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

    /// For each asked aggregate, the rows that it will read on a view, or why it has none.
    fn rows_after(&self, plan: &Plan, chosen: &[Chosen]) -> Vec<Result<f64, String>> {
        let views = chosen.iter().map(|chosen| chosen.view.clone()).collect_vec();
        let router = self.router(&views);
        let on_views = |query: &Asked| {
            let star = query.star().ok_or_else(|| query.now.route.reason.clone().unwrap_or_default())?;
            router.cheapest(star, &query.demanded).map(|(_, rows)| rows as f64).ok_or_else(|| {
                let impossible =
                    Needs::of(star, Conditions::of(star, router.engine, router.now), router.tables, &[]).err();
                impossible.unwrap_or_else(|| {
                    "a view for it would not fit the limits, or not save enough rows to pay for itself".to_owned()
                })
            })
        };
        let mut after = self.asked.iter().map(on_views).collect_vec();
        let estimated = chosen
            .iter()
            .filter(|chosen| self.request.dry_run && (chosen.view.contents.is_err() || chosen.recipe.is_some()));
        for &(query, rows) in estimated.filter_map(|chosen| chosen.step).flat_map(|step| &plan.views[step].serves) {
            after[query] = Ok(after[query].as_ref().map_or(rows, |known| known.min(rows)));
        }
        after
    }

    fn decision(&self, plan: &Plan, chosen: &[Chosen]) -> Decision {
        let was_there = |chosen: &&Chosen| self.snapshot.view_by_id(chosen.view.id).is_some();
        let ids = |wanted: &dyn Fn(&&Chosen) -> bool| {
            chosen.iter().filter(wanted).map(|chosen| chosen.view.id).sorted().map(|id| id.to_string()).collect()
        };
        let is_dropped = |view: &&Arc<View>| chosen.iter().all(|chosen| chosen.view.id != view.id);
        let step = |(step, planned): (usize, &Planned)| {
            let mut outcome = planned.step.clone();
            outcome.view =
                chosen.iter().find(|chosen| chosen.step == Some(step)).map(|chosen| chosen.view.id.to_string());
            outcome
        };
        Decision {
            time: clock::iso((self.warehouse.config.clock)()),
            trigger: self.request.trigger.clone().unwrap_or_else(|| "an administrator asked".to_owned()),
            dry_run: self.request.dry_run,
            added: ids(&|chosen| !was_there(chosen)),
            kept: ids(&was_there),
            recut: ids(&|chosen| was_there(chosen) && chosen.recipe.is_some()),
            dropped: self.snapshot.views.iter().filter(is_dropped).map(|view| view.id.to_string()).collect(),
            steps: plan.views.iter().enumerate().map(step).collect(),
            views: chosen
                .iter()
                .map(|chosen| outcome(&chosen.view, chosen.step.map(|step| &plan.views[step])))
                .collect(),
            curve: plan.curve.clone(),
            warnings: self.warnings.clone(),
            ..Decision::default()
        }
    }
}

fn outcome(view: &View, planned: Option<&Planned>) -> ViewOutcome {
    let contents = view.contents.as_ref().ok();
    let estimate = |figure: fn(&Planned) -> f64| planned.map_or(0.0, figure);
    let mean_read = |planned: &Planned| {
        planned.serves.iter().map(|(_, rows)| rows).sum::<f64>() / planned.serves.len().max(1) as f64
    };
    ViewOutcome {
        id: view.id.to_string(),
        attributes: view.definition.attribute_names(),
        measures: view.definition.measure_names(),
        rows: contents.map_or(estimate(|planned| planned.rows) as u64, |contents| contents.rows()),
        bytes: contents.map_or(estimate(|planned| planned.bytes) as u64, |contents| contents.bytes()),
        estimated_rows: planned.map(|planned| planned.rows.round() as u64),
        predicates: contents.map(|contents| contents.importances.to_vec()).unwrap_or_default(),
        predicted_rows: contents.map_or(estimate(mean_read), |contents| contents.expected_rows),
        measured_rows: None,
        usage_before: view.usage.totals().into(),
    }
}
