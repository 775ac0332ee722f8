//! Sends each aggregate of a query to the view and fragments with the fewest rows, or says why not.
//!
//! It takes a bound plan that is not yet optimized, and returns one with the same column names, types and rows.
//! `walk` finds the aggregates. For each, `star` recognises its joins, or `early` makes a star of a part of them. `choice`
//! picks a view, and `rewrite` puts the aggregate onto that view's fragments. It may leave on the base tables what a
//! view could have served, and never does the reverse.

use std::cell::OnceCell;
use std::sync::Arc;

use base::error::Result;
use datafusion::common::ScalarValue;
use datafusion::logical_expr::LogicalPlan;
use sql::{Engine, Now, Tables};
use storage::{ColumnCache, Table};
use views::{Definition, QueryFilter, View};

use crate::choice::{Candidates, Fit};
use crate::predicates::PredicateAnalyzer;
use crate::rewrite::Rewrite;
use crate::route::{Considered, Route, RoutedAggregate};
use crate::star::{AggregateNode, Star};
use crate::walk::{Walk, needs_joins};

#[derive(Clone, Copy)]
pub struct Router<'a> {
    pub engine: &'a Engine,
    pub tables: &'a Tables,
    pub views: &'a [Arc<View>],
    pub cache: &'a Arc<ColumnCache>,
    pub now: Now,
    /// The values of the plan's parameters, if it is to be kept.
    pub parameters: &'a [ScalarValue],
    /// Whether to list every view that was considered.
    pub explain: bool,
    /// Why no view may serve, if none may.
    pub veto: Option<&'static str>,
}

impl<'a> Router<'a> {
    /// The plan with every aggregate that a view can serve rewritten onto it.
    pub async fn route(&self, plan: &LogicalPlan) -> Result<(LogicalPlan, Vec<RoutedAggregate>)> {
        let joined = needs_joins(plan).then(|| sql::decorrelate(plan.clone()).ok()).flatten();
        loop {
            let mut walk = Walk::new(*self);
            let routed = walk.routed(joined.as_ref().unwrap_or(plan).clone())?;
            if walk.unchecked.is_empty() {
                return Ok((routed, walk.found));
            }
            for (table, key) in walk.unchecked {
                self.engine.check_key(&table, &key).await?;
            }
        }
    }

    pub fn analyzer<'s>(&self, star: &'s Star) -> PredicateAnalyzer<'s>
    where
        'a: 's,
    {
        let Self { engine, tables, now, parameters, .. } = *self;
        PredicateAnalyzer { engine, tables, now, parameters, tree: &star.tree, schema: &star.schema }
    }

    /// The rows that a star query would read from the view that is chosen for it, if any is.
    pub fn rows_on_best_view(&self, star: &Star, filter: &QueryFilter) -> Option<u64> {
        let candidates = Candidates::among(*self, star, &self.fits(star), || filter);
        candidates.best().map(|choice| choice.read(*self, 0).route.rows_scanned)
    }

    pub fn can_serve(&self, star: &Star, view: &Definition) -> bool {
        star.tree.fact == view.tree.fact && Rewrite::derive(star, view, self.analyzer(star)).is_ok()
    }

    pub(crate) fn views_of(&self, fact: &str) -> impl Iterator<Item = &'a Arc<View>> {
        self.views.iter().filter(move |view| view.definition.tree.fact == fact)
    }

    /// How each view of the star's fact table would serve it, or what that lacks.
    pub(crate) fn fits(&self, star: &Star) -> Vec<Fit> {
        let fit = |view: &Arc<View>| Rewrite::derive(star, &view.definition, self.analyzer(star)).map(Arc::new);
        self.views_of(&star.tree.fact).map(fit).collect()
    }

    pub(crate) fn refused(&self, largest: &Table, reason: String) -> RoutedAggregate {
        let reason = self.veto.map_or(reason, str::to_owned);
        let unfit =
            |view: &Arc<View>| Considered { view: view.id.to_string(), rows: None, reason: Some(reason.clone()) };
        let considered = self.explain.then(|| self.views.iter().map(unfit).collect());
        RoutedAggregate::new(&largest.key, None, Route { considered, ..Route::on_base(largest.rows, reason) })
    }

    /// `number` is the star's place among the query's aggregates.
    pub(crate) fn route_star(
        &self,
        star: Arc<Star>,
        node: &AggregateNode,
        number: usize,
    ) -> (RoutedAggregate, Option<LogicalPlan>) {
        let filter = OnceCell::new();
        let filter = || filter.get_or_init(|| self.analyzer(&star).query_filter(&star.filters));
        let candidates = Candidates::among(*self, &star, &self.fits(&star), filter);
        let served = candidates
            .best()
            .ok_or_else(|| self.veto.map_or_else(|| self.miss_reason(&star, &candidates), str::to_owned))
            .and_then(|choice| {
                let read = choice.read(*self, number);
                let share = choice.rewrite.rows_per_group(choice.contents);
                let plan = choice.rewrite.plan(node, &choice.view.definition, share, read.scan, self.tables);
                let plan = plan.map_err(|error| format!("it could not be planned on {}: {error}", choice.view.id))?;
                Ok((read.route, choice.view.clone(), plan))
            });
        let (mut route, view, plan) = match served {
            Ok((route, view, plan)) => (route, Some(view), Some(plan)),
            Err(reason) => (Route::on_base(self.tables[&star.tree.fact].rows, reason), None, None),
        };
        route.considered = self.explain.then(|| self.considered(&star, &candidates, &route));
        (RoutedAggregate { view, ..RoutedAggregate::new(&star.tree.fact, Some(star.clone()), route) }, plan)
    }
}
