//! Turns a plan into views: those that already fit it are kept or cut anew, and the rest are built.

use std::sync::Arc;

use advisor::Strategy;
use base::error::{Kind, Result};
use builder::{BuildSpec, Progress};
use datafusion::logical_expr::Expr;
use itertools::Itertools;
use tuning::{Plan, Planned, WorkloadQuery};
use views::{Contents, OutOfService, View, ViewId};

use super::{ReselectionRun, SelectedView};

/// An existing view may be this much worse than the planned one before it is replaced or cut anew.
const TOLERANCE: f64 = 1.5;

/// What becomes of one planned view.
enum Action {
    Keep(Arc<View>),
    Recut(Arc<View>),
    Build,
    /// Building it would cost more than it saves over the views that there are.
    Forgo,
}

impl ReselectionRun<'_> {
    fn action(&self, planned: &Planned, existing: &[Arc<View>]) -> Action {
        let weighted = |rows: &dyn Fn(&WorkloadQuery, f64) -> f64| {
            planned
                .serves
                .iter()
                .map(|&(query, predicted)| self.asked[query].weight * rows(&self.asked[query], predicted))
                .sum::<f64>()
        };
        let weight = weighted(&|_, _| 1.0);
        let predicted = weighted(&|_, predicted| predicted);
        let slack = Strategy::smallest_fragment(planned.rows);
        let mut to_recut = None;
        for view in existing.iter().filter(|view| view.definition.covers(&planned.lean)) {
            let Ok(contents) = &view.contents else { continue };
            let is_same = view.definition.is_same(&planned.spec.definition);
            if !is_same
                && (contents.rows() as f64 > planned.rows * TOLERANCE + slack
                    || view.bytes() as f64 > planned.bytes * TOLERANCE)
            {
                continue;
            }
            let read = weighted(&|query, _| contents.tree.route(&view.definition.predicate(&query.filter)).rows as f64);
            if view.strategy == self.goal.strategy
                && read <= predicted.max(contents.expected_rows * weight) * TOLERANCE + slack * weight
            {
                return Action::Keep(view.clone());
            }
            to_recut = to_recut.or(Some(view.clone()).filter(|_| is_same || view.strategy == self.goal.strategy));
        }
        let saving = weighted(&|query, predicted| query.cost_now() - predicted) + planned.foreseen_saving;
        match to_recut {
            Some(view) if self.goal.counts_building && saving < planned.rows => Action::Keep(view),
            Some(view) => Action::Recut(view),
            None if self.goal.counts_building && saving < planned.build_cost => Action::Forgo,
            None => Action::Build,
        }
    }

    fn actions(&self, plan: &Plan, existing: &[Arc<View>]) -> Vec<Action> {
        let mut unclaimed = existing.to_vec();
        let claim = |planned| {
            let action = self.action(planned, &unclaimed);
            if let Action::Keep(claimed) | Action::Recut(claimed) = &action {
                unclaimed.retain(|view| view.id != claimed.id);
            }
            action
        };
        plan.views.iter().map(claim).collect()
    }

    /// Takes the planned views in order, while their real bytes fit the budget.
    pub(super) async fn realise(
        &mut self,
        plan: &Plan,
        existing: &[Arc<View>],
        failing: &mut Vec<Expr>,
    ) -> Result<Vec<SelectedView>> {
        let actions = self.actions(plan, existing);
        let new = plan
            .views
            .iter()
            .zip(&actions)
            .filter(|(_, action)| matches!(action, Action::Build) && !self.request.dry_run);
        let specs = new.map(|(planned, _)| planned.spec.clone()).collect_vec();
        let job = self.job.clone();
        let stage = format!("building views: {} of {} are new", specs.len(), plan.views.len());
        let progress: Progress = Arc::new(move |share| job.report(0.2 + 0.75 * share, &stage));
        progress(0.0);
        let mut built = self.warehouse.builder.build_all(&specs, &self.snapshot.tables, progress).await.into_iter();

        let mut chosen = Vec::<SelectedView>::new();
        let mut free_bytes = self.goal.budget_bytes;
        for (step, (planned, action)) in plan.views.iter().zip(actions).enumerate() {
            let outcome = match action {
                Action::Forgo => continue,
                Action::Keep(view) => Ok((view, None)),
                Action::Recut(view) => {
                    let served =
                        planned.serves.iter().map(|&(query, _)| (&self.asked[query].filter, self.asked[query].weight));
                    let spec = match view.definition.attributes == planned.spec.definition.attributes {
                        true => BuildSpec { definition: view.definition.clone(), ..planned.spec.clone() },
                        false => BuildSpec::new(view.definition.clone(), self.goal.strategy, served),
                    };
                    self.recut(view, spec).await
                }
                Action::Build => self.new_view(planned, built.next(), free_bytes).await,
            };
            let names = planned.step.attributes.join(", ");
            match outcome {
                Ok((view, spec)) if view.bytes() <= free_bytes => {
                    free_bytes -= view.bytes();
                    self.last_view = self.last_view.max(view.id.0);
                    chosen.push(SelectedView { view, spec, step: Some(step) });
                }
                Ok((view, _)) => self.warnings.push(format!(
                    "the view of ({names}) was left out: its {} bytes do not fit the budget",
                    view.bytes()
                )),
                Err(error) if error.kind.is_about_the_query() => {
                    let definition = &planned.spec.definition;
                    if error.kind == Kind::QueryFailed && !definition.inputs().any(|input| failing.contains(input)) {
                        failing.extend(self.warehouse.builder.failing_inputs(definition, &self.snapshot.tables).await);
                    }
                    self.warnings.push(format!("the view of ({names}) could not be built: {error}"));
                }
                Err(error) => return Err(error),
            }
        }
        Ok(chosen)
    }

    /// A view that came out too large is built again, without what nobody has asked for yet.
    async fn new_view(
        &self,
        planned: &Planned,
        built: Option<Result<Contents>>,
        free_bytes: u64,
    ) -> Result<(Arc<View>, Option<BuildSpec>)> {
        let view = |spec: &BuildSpec, contents| {
            let id = ViewId(self.last_view + 1);
            let definition = spec.definition.clone();
            Arc::new(View { id, pinned: false, strategy: spec.strategy, definition, contents, usage: Arc::default() })
        };
        let Some(mut contents) = built.transpose()? else {
            return Ok((view(&planned.spec, Err(OutOfService::NotBuilt)), None));
        };
        let mut spec = planned.spec.clone();
        if contents.bytes() > free_bytes && !planned.lean.is_same(&spec.definition) {
            spec = spec.narrowed_to(planned.lean.clone());
            contents = self.warehouse.builder.build(&spec, &self.snapshot.tables).await?;
        }
        Ok((view(&spec, Ok(Arc::new(contents))), Some(spec)))
    }

    async fn recut(&self, view: Arc<View>, spec: BuildSpec) -> Result<(Arc<View>, Option<BuildSpec>)> {
        let (Ok(contents), false) = (&view.contents, self.request.dry_run) else { return Ok((view, Some(spec))) };
        let contents = Ok(Arc::new(self.warehouse.builder.recut(&spec, contents, &self.snapshot.tables).await?));
        Ok((Arc::new(View { contents, strategy: spec.strategy, ..View::clone(&view) }), Some(spec)))
    }

    pub(super) async fn recut_if_drifted(&self, view: Arc<View>) -> Result<SelectedView> {
        let spec = self.warehouse.spec_for(&view, &self.asked, &self.snapshot);
        let has_drifted = view.contents.as_ref().is_ok_and(|contents| {
            view.strategy != Strategy::Whole
                && contents.tree.mean_rows_read(&spec.filters) > contents.expected_rows * TOLERANCE
        });
        let (view, spec) = if has_drifted { self.recut(view, spec).await? } else { (view, None) };
        Ok(SelectedView { view, spec, step: None })
    }
}
