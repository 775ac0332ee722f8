//! Goes through a plan from the top, and routes each aggregate that reads a stored table.

use std::sync::Arc;

use base::error::Result;
use datafusion::common::DFSchemaRef;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::logical_expr::{Expr, Join, JoinType, LogicalPlan, LogicalPlanBuilder, Projection};
use itertools::Itertools;
use storage::{Key, Table};

use crate::early::Split;
use crate::joins::Refusal;
use crate::route::RoutedAggregate;
use crate::router::Router;
use crate::star::{AggregateNode, Star, largest_table_read};

/// A table that is only tested for matches is worth a view from this size on, even beside a larger one.
const LARGE_ROWS: u64 = 100_000;

pub(crate) struct Walk<'a> {
    router: Router<'a>,
    pub found: Vec<RoutedAggregate>,
    /// If there are any, the walk is to be made again once they are checked.
    pub unchecked: Vec<(Arc<Table>, Key)>,
    /// The aggregates that the walk itself has made, by their schemas.
    made: Vec<DFSchemaRef>,
    splits: usize,
}

impl<'a> Walk<'a> {
    pub fn new(router: Router<'a>) -> Self {
        Self { router, found: Vec::new(), unchecked: Vec::new(), made: Vec::new(), splits: 0 }
    }

    pub fn routed(&mut self, plan: LogicalPlan) -> Result<LogicalPlan> {
        let routed = plan.transform_down_with_subqueries(|plan| {
            let rewritten = match &plan {
                LogicalPlan::Join(join) => self.semi_join(join),
                _ if self.made.iter().any(|own| Arc::ptr_eq(own, plan.schema())) => None,
                _ => self.aggregate(&plan, sql::is_helper(&plan), false),
            };
            Ok(rewritten.map_or(Transformed::no(plan), Transformed::yes))
        });
        Ok(routed?.data)
    }

    /// The plan on views, if it is an aggregate that some view serves.
    #[recursive::recursive]
    fn aggregate(&mut self, plan: &LogicalPlan, is_implied: bool, is_added: bool) -> Option<LogicalPlan> {
        let node = AggregateNode::of(plan)?;
        let largest = largest_table_read(node.input)?;
        let outcome = match Star::recognise(&node, self.router.tables) {
            Ok(star) => {
                let star = Arc::new(Star { is_added, ..star });
                let (routed, rewritten) = self.router.route_star(star, &node, self.found.len());
                self.found.push(RoutedAggregate { is_implied, ..routed });
                Ok(rewritten)
            }
            Err(Refusal::Reason(_)) => self.early(&node, is_implied),
            Err(unchecked) => Err(unchecked),
        };
        match outcome {
            Ok(rewritten) => return rewritten.inspect(|rewritten| self.note_made(rewritten)),
            Err(Refusal::Unchecked(table, key)) => self.unchecked.push((table, key)),
            Err(Refusal::Reason(reason)) => {
                self.found.push(RoutedAggregate { is_implied, ..self.router.refused(&largest, reason) });
            }
        }
        None
    }

    fn early(&mut self, node: &AggregateNode, is_implied: bool) -> Result<Option<LogicalPlan>, Refusal> {
        self.splits += 1;
        let Some(split) = Split::of(node, self.splits)? else { return Ok(None) };
        let first = self.found.len();
        let on_views = split.early.iter().map(|early| self.aggregate(early, is_implied, true)).collect_vec();
        if on_views.iter().all(Option::is_none) {
            let reasons = self.found[first..].iter_mut().filter_map(|routed| routed.route.reason.as_mut());
            for (reason, key) in reasons.zip(split.repeated_key.as_ref().filter(|_| self.router.veto.is_none())) {
                *reason = format!("{key}. As it is, {reason}");
            }
            return Ok(None);
        }
        split.early.iter().for_each(|early| self.note_made(early));
        let early =
            on_views.into_iter().zip(&split.early).map(|(routed, own)| routed.unwrap_or_else(|| own.clone())).collect();
        split.plan(node, early).map(Some).map_err(|error| {
            self.found.truncate(first);
            Refusal::Reason(format!("it could not be planned on its views: {error}"))
        })
    }

    /// A semi or an anti join needs each value of its second side only once, which makes that side an aggregate.
    fn semi_join(&mut self, join: &Join) -> Option<LogicalPlan> {
        let is_semi = matches!(join.join_type, JoinType::LeftSemi | JoinType::LeftAnti) && join.on.is_empty();
        let tested = largest_table_read(Some(&*join.right).filter(|_| is_semi)?)?;
        let is_largest = largest_table_read(&join.left).is_some_and(|kept| kept.rows < tested.rows);
        let read =
            join.filter.iter().flat_map(Expr::column_refs).filter(|column| join.right.schema().has_column(column));
        let read = read.sorted().cloned().map(Expr::Column).collect_vec();
        if read.is_empty() || !(is_largest || tested.rows >= LARGE_ROWS) {
            return None;
        }
        let distinct =
            LogicalPlanBuilder::from(join.right.clone()).project(read).ok()?.distinct().ok()?.build().ok()?;
        let first = self.found.len();
        let right = self.aggregate(&distinct, !is_largest, true);
        // The query has no such aggregate, so a reason why no view could ever serve it would only puzzle.
        if right.is_none() && self.found[first..].iter().all(|routed| routed.star.is_none()) {
            self.found.truncate(first);
        }
        Some(LogicalPlan::Join(Join { right: Arc::new(right?), ..join.clone() }))
    }

    /// For an aggregate, with any projections and joins to dimensions above it.
    fn note_made(&mut self, mut plan: &LogicalPlan) {
        while let LogicalPlan::Projection(Projection { input, .. }) | LogicalPlan::Join(Join { left: input, .. }) = plan
        {
            plan = input;
        }
        self.made.push(plan.schema().clone());
    }
}

/// Whether some subquery must become a join for its aggregates to be routed. Any other is left as it was written, since
/// a view can test its attributes against it.
pub(crate) fn needs_joins(plan: &LogicalPlan) -> bool {
    let mut needs = false;
    let _ = plan.apply_with_subqueries(|node| {
        let rows = |plan: &LogicalPlan| largest_table_read(plan).map(|table| table.rows);
        let is_larger = |part: &Expr| {
            Ok(matches!(part, Expr::InSubquery(own) if rows(node).is_some() && rows(&own.subquery.subquery) > rows(node)))
        };
        needs |= matches!(node, LogicalPlan::Subquery(own) if !own.outer_ref_columns.is_empty());
        needs |= matches!(node, LogicalPlan::Filter(filter) if filter.predicate.exists(is_larger)?);
        Ok(TreeNodeRecursion::Continue)
    });
    needs
}
