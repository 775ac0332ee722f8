//! Turns a plan into views: those that already fit it are kept or cut anew, and the rest are built.

use std::sync::Arc;

use advisor::Strategy;
use base::error::{Kind, Result};
use builder::{Progress, Recipe};
use datafusion::logical_expr::Expr;
use itertools::Itertools;
use tuning::{Asked, Plan, Planned};
use views::{Contents, View, ViewId};

use super::{Chosen, Run};

/// An existing view may be this much worse than the planned one before it is replaced or cut anew.
const TOLERANCE: f64 = 1.5;

/// What becomes of one planned view.
enum Fate {
    Keep(Arc<View>),
    Recut(Arc<View>),
    Build,
    /// Building it would cost more than it saves over the views that there are.
    Forgo,
}

impl Run<'_> {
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

    fn fates(&self, plan: &Plan, existing: &[Arc<View>]) -> Vec<Fate> {
        let mut unclaimed = existing.to_vec();
        let claim = |planned| {
            let fate = self.fate(planned, &unclaimed);
            if let Fate::Keep(claimed) | Fate::Recut(claimed) = &fate {
                unclaimed.retain(|view| view.id != claimed.id);
            }
            fate
        };
        plan.views.iter().map(claim).collect()
    }

    /// Takes the planned views in order, while their real bytes fit the budget.
    pub(super) async fn realise(
        &mut self,
        plan: &Plan,
        existing: &[Arc<View>],
        failing: &mut Vec<Expr>,
    ) -> Result<Vec<Chosen>> {
        let fates = self.fates(plan, existing);
        let new =
            plan.views.iter().zip(&fates).filter(|(_, fate)| matches!(fate, Fate::Build) && !self.request.dry_run);
        let recipes = new.map(|(planned, _)| planned.recipe.clone()).collect_vec();
        let (job, stage) =
            (self.job.clone(), format!("building views: {} of {} are new", recipes.len(), plan.views.len()));
        let progress: Progress = Arc::new(move |share| job.report(0.2 + 0.75 * share, &stage));
        progress(0.0);
        let mut built = self.warehouse.builder.build_all(&recipes, &self.snapshot.tables, progress).await.into_iter();

        let (mut chosen, mut free_bytes) = (Vec::<Chosen>::new(), self.goal.budget_bytes);
        for (step, (planned, fate)) in plan.views.iter().zip(fates).enumerate() {
            let outcome = match fate {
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
                Fate::Build => self.new_view(planned, built.next(), free_bytes).await,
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
                Err(error) if error.kind.is_about_the_query() => {
                    let definition = &planned.recipe.definition;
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
    ) -> Result<(Arc<View>, Option<Recipe>)> {
        let view = |recipe: &Recipe, contents| {
            let (id, definition) = (ViewId(self.last_view + 1), recipe.definition.clone());
            Arc::new(View { id, pinned: false, strategy: recipe.strategy, definition, contents, usage: Arc::default() })
        };
        let Some(mut contents) = built.transpose()? else {
            return Ok((view(&planned.recipe, Err("a dry run builds nothing".to_owned())), None));
        };
        let mut recipe = planned.recipe.clone();
        if contents.bytes() > free_bytes && !planned.lean.is_same(&recipe.definition) {
            recipe = recipe.narrowed_to(planned.lean.clone());
            contents = self.warehouse.builder.build(&recipe, &self.snapshot.tables).await?;
        }
        Ok((view(&recipe, Ok(Arc::new(contents))), Some(recipe)))
    }

    async fn recut(&self, view: Arc<View>, recipe: Recipe) -> Result<(Arc<View>, Option<Recipe>)> {
        let (Ok(contents), false) = (&view.contents, self.request.dry_run) else { return Ok((view, Some(recipe))) };
        let contents = Ok(Arc::new(self.warehouse.builder.recut(&recipe, contents, &self.snapshot.tables).await?));
        Ok((Arc::new(View { contents, strategy: recipe.strategy, ..View::clone(&view) }), Some(recipe)))
    }

    pub(super) async fn recut_if_drifted(&self, view: Arc<View>) -> Result<Chosen> {
        let recipe = self.warehouse.recipe_for(&view, &self.asked, &self.snapshot);
        let has_drifted = view.contents.as_ref().is_ok_and(|contents| {
            view.strategy != Strategy::Whole
                && contents.tree.mean_rows_read(&recipe.filters) > contents.expected_rows * TOLERANCE
        });
        let (view, recipe) = if has_drifted { self.recut(view, recipe).await? } else { (view, None) };
        Ok(Chosen { view, recipe, step: None })
    }
}
