//! Chooses the view for a star query. Queries, cached plans and the tuner all choose here.
//!
//! A view can serve if it is in service and its columns yield the query's groups, filters and aggregates. Of those
//! views, the one whose matching fragments have the fewest rows wins, and of equals the one with fewer fragments.
//! None wins with more rows than the fact table.
//!
//! ```text
//! SELECT sum(amount) FROM sales WHERE shop = 1          sales has 1,000 rows
//!
//! v1 (shop, day)   25 rows in the fragments for shop 1
//! v2 (shop)        40 rows, in one fragment
//! v3 (day)         lacks shop                           v1 wins
//! ```

use std::sync::Arc;

use storage::Table;
use views::{Contents, OutOfService, QueryFilter, View};

use crate::rewrite::{Missing, Rollup};
use crate::route::{Route, RoutedAggregate};
use crate::star::Star;

/// Why a view cannot serve.
pub(crate) enum Unfit<'a> {
    Lacks(Missing),
    OutOfService(&'a OutOfService),
}

/// How one view would serve a star query.
pub(crate) struct Choice<'a> {
    pub view: &'a Arc<View>,
    pub rollup: Rollup,
    pub contents: &'a Arc<Contents>,
    pub route: advisor::Route,
}

/// Each view of a fact table, with how it would serve one query or why it cannot.
pub(crate) struct Candidates<'a> {
    pub verdicts: Vec<(&'a Arc<View>, Result<Choice<'a>, Unfit<'a>>)>,
    base_rows: u64,
}

impl<'a> Candidates<'a> {
    /// `rollup` rewrites the query for a view. `filter` is asked for only once a view can serve.
    pub fn among<'f>(
        views: &'a [Arc<View>],
        fact: &Table,
        filter: impl Fn() -> &'f QueryFilter,
        rollup: impl Fn(&View) -> Result<Rollup, Missing>,
    ) -> Self {
        let verdict = |view: &'a Arc<View>| {
            let rollup = rollup(view).map_err(Unfit::Lacks)?;
            let contents = view.contents.as_ref().map_err(Unfit::OutOfService)?;
            Ok(Choice { view, rollup, contents, route: contents.tree.route(&view.definition.predicate(filter())) })
        };
        let of_fact = views.iter().filter(|view| view.definition.tree.fact == fact.key);
        Self { verdicts: of_fact.map(|view| (view, verdict(view))).collect(), base_rows: fact.rows }
    }

    pub fn best(&self) -> Option<&Choice<'a>> {
        let able = || self.verdicts.iter().filter_map(|(_, verdict)| verdict.as_ref().ok());
        able().nth(advisor::fewest_rows(able().map(|choice| &choice.route), self.base_rows)?)
    }
}

impl Choice<'_> {
    pub fn report(&self, star: Arc<Star>, base_rows: u64) -> RoutedAggregate {
        let route = Route {
            view: Some(self.view.id.to_string()),
            fragments: self.route.fragments.clone(),
            fragments_total: self.contents.fragment_count(),
            rows_scanned: self.route.rows,
            base_rows,
            reason: None,
            considered: None,
        };
        RoutedAggregate { table: star.tree.fact.clone(), star: Some(star), view: Some(self.view.clone()), route }
    }
}
