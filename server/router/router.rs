//! Sends each aggregate of a query to the view and fragments with the fewest rows, or says why not.
//!
//! It takes a bound plan that is not yet optimized, and returns one with the same column names, types and rows.
//! For each aggregate, `star` recognises its joins, `choice` picks a view, and `rewrite` puts the aggregate onto
//! that view's fragments. It may leave on the base tables what a view could have served, and never does the reverse.

use std::cell::OnceCell;
use std::sync::Arc;

use base::error::Result;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::logical_expr::LogicalPlan;
use sql::{Engine, Now, Tables};
use storage::{ColumnCache, Key, Table};
use views::{Definition, PieceScan, QueryFilter, View};

use crate::choice::{Candidates, Choice};
use crate::predicates::PredicateAnalyzer;
use crate::rewrite::Rollup;
use crate::route::{Considered, Route, RoutedAggregate};
use crate::star::{AggregateNode, Refusal, Star};

#[derive(Clone, Copy)]
pub struct Router<'a> {
    pub engine: &'a Engine,
    pub tables: &'a Tables,
    pub views: &'a [Arc<View>],
    pub cache: &'a Arc<ColumnCache>,
    pub now: Now,
    /// Whether to list every view that was considered.
    pub explain: bool,
    /// Why no view may serve, if none may.
    pub veto: Option<&'static str>,
}

impl<'a> Router<'a> {
    /// The plan with every aggregate that a view can serve rewritten onto it.
    pub async fn route(&self, plan: &LogicalPlan) -> Result<(LogicalPlan, Vec<RoutedAggregate>)> {
        loop {
            let mut aggregations = Vec::new();
            let mut unchecked = Vec::new();
            let routed = plan.clone().transform_down_with_subqueries(|plan| {
                let rewritten = self.route_node(&plan, &mut aggregations, &mut unchecked);
                Ok(rewritten.map_or(Transformed::no(plan), Transformed::yes))
            })?;
            if unchecked.is_empty() {
                return Ok((routed.data, aggregations));
            }
            for (table, key) in unchecked {
                self.engine.check_key(&table, &key).await?;
            }
        }
    }

    /// The rows that a star query would read from the view that is chosen for it, if any is.
    pub fn rows_on_best_view(&self, star: &Star, filter: &QueryFilter) -> Option<u64> {
        self.candidates(star, || filter).best().map(|choice| choice.route.rows)
    }

    pub fn can_serve(&self, star: &Star, view: &Definition) -> bool {
        let fact = self.tables.get(&star.tree.fact).filter(|fact| fact.key == view.tree.fact);
        fact.is_some_and(|fact| {
            Rollup::derive(star, view, fact, PredicateAnalyzer::of(star, self.engine, self.now)).is_ok()
        })
    }

    fn route_node(
        &self,
        plan: &LogicalPlan,
        found: &mut Vec<RoutedAggregate>,
        unchecked: &mut Vec<(Arc<Table>, Key)>,
    ) -> Option<LogicalPlan> {
        let node = AggregateNode::of(plan)?;
        let largest_table = largest_table_read(node.input)?;
        let (aggregation, rewritten) = match Star::recognise(&node, self.tables) {
            Ok(star) => self.route_star(Arc::new(star), &node),
            Err(Refusal::Unchecked(table, key)) => {
                unchecked.push((table, key));
                return None;
            }
            Err(Refusal::Reason(reason)) => {
                let reason = self.veto.map_or(reason, str::to_owned);
                let unfit = |view: &Arc<View>| Considered {
                    view: view.id.to_string(),
                    rows: None,
                    reason: Some(reason.clone()),
                };
                let considered = self.explain.then(|| self.views.iter().map(unfit).collect());
                (
                    RoutedAggregate {
                        table: largest_table.key.clone(),
                        star: None,
                        view: None,
                        route: Route { considered, ..Route::on_base(largest_table.rows, reason) },
                    },
                    None,
                )
            }
        };
        found.push(aggregation);
        rewritten
    }

    fn candidates<'f>(&self, star: &Star, filter: impl Fn() -> &'f QueryFilter) -> Candidates<'a> {
        let fact = &self.tables[&star.tree.fact];
        let analyzer = PredicateAnalyzer::of(star, self.engine, self.now);
        Candidates::among(self.views, fact, filter, |view| Rollup::derive(star, &view.definition, fact, analyzer))
    }

    fn route_star(&self, star: Arc<Star>, node: &AggregateNode) -> (RoutedAggregate, Option<LogicalPlan>) {
        let analyzer = PredicateAnalyzer::of(&star, self.engine, self.now);
        let filter = OnceCell::new();
        let candidates = self.candidates(&star, || filter.get_or_init(|| analyzer.query_filter(&star.filters)));
        let base_rows = self.tables[&star.tree.fact].rows;
        let served = candidates
            .best()
            .ok_or_else(|| self.veto.map_or_else(|| self.miss_reason(&star, &candidates), str::to_owned))
            .and_then(|choice| {
                let Choice { view, rollup, contents, route } = choice;
                let scan = PieceScan::all_columns(
                    contents,
                    &view.definition.schema,
                    self.cache,
                    contents.pieces_of(&route.fragments),
                );
                let plan = PieceScan { view: Some(view.id), ..scan }.plan().and_then(|rows| rollup.plan(node, rows));
                Ok((choice, plan.map_err(|error| format!("it could not be planned on {}: {error}", view.id))?))
            });
        let considered = self.explain.then(|| self.considered(&star, &candidates));
        let (mut aggregation, plan) = match served {
            Ok((choice, plan)) => (choice.report(star, base_rows), Some(plan)),
            Err(reason) => (
                RoutedAggregate {
                    table: star.tree.fact.clone(),
                    star: Some(star),
                    view: None,
                    route: Route::on_base(base_rows, reason),
                },
                None,
            ),
        };
        aggregation.route.considered = considered;
        (aggregation, plan)
    }
}

/// The largest stored table that the plan reads other than through an aggregate.
fn largest_table_read(plan: &LogicalPlan) -> Option<Arc<Table>> {
    let mut largest = None;
    let _ = plan.apply(|node| {
        if let LogicalPlan::TableScan(scan) = node {
            largest = largest.take().into_iter().chain(Table::scanned_by(scan)).max_by_key(|table| table.rows);
        }
        Ok(if AggregateNode::of(node).is_some() { TreeNodeRecursion::Jump } else { TreeNodeRecursion::Continue })
    });
    largest
}
