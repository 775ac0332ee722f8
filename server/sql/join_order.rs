//! Orders the joins of a star, which DataFusion would make as the query lists them.
//!
//! The fact rows stream past the dimensions, and meet first those that are likely to drop most.
//!
//! The shares are guessed from the kinds of condition. Only inner joins move, so the rows stay the same:
//!
//! ```text
//! FROM days, shops, sales WHERE … AND days.year > 2020 AND shops.city = 'Oslo'     runs as     sales ⋈ shops ⋈ days
//! ```

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{JoinConstraint, JoinType, Result};
use datafusion::config::ConfigOptions;
use datafusion::logical_expr::utils::{conjunction, split_conjunction};
use datafusion::logical_expr::{BinaryExpr, Expr, LogicalPlan, LogicalPlanBuilder, Operator};
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::filter::FilterExec;
use datafusion::physical_plan::joins::{HashJoinExec, PartitionMode};
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::statistics::{StatisticsArgs, StatisticsContext};
use storage::Table;

pub(crate) fn selective_joins_first(plan: LogicalPlan) -> Result<LogicalPlan> {
    let reordered = plan.transform_down(|node| Ok(reordered(&node)?.map_or(Transformed::no(node), Transformed::yes)));
    Ok(reordered?.data)
}

/// `None` unless the plan filters inner joins of one table to several smaller ones, in another order.
fn reordered(plan: &LogicalPlan) -> Result<Option<LogicalPlan>> {
    let LogicalPlan::Filter(filter) = plan else { return Ok(None) };
    let mut tables = Vec::new();
    let mut conditions = split_conjunction(&filter.predicate);
    if flatten(&filter.input, &mut tables, &mut conditions).is_none()
        || tables.len() < 3
        || conditions.iter().any(|condition| condition.contains_outer())
    {
        return Ok(None);
    }
    let reads_only = |expr: &Expr, table: usize| {
        expr.any_column_refs() && expr.column_refs().iter().all(|column| tables[table].0.schema().has_column(column))
    };
    let fact = (0..tables.len()).min_by_key(|&table| std::cmp::Reverse(tables[table].1)).unwrap_or(0);
    let is_joined_to_fact = |&table: &usize| {
        conditions.iter().any(|condition| {
            let Expr::BinaryExpr(BinaryExpr { left, op: Operator::Eq, right }) = condition else { return false };
            [(left, right), (right, left)].iter().any(|(own, other)| reads_only(own, table) && reads_only(other, fact))
        })
    };
    let share_kept = |table: usize| {
        conditions
            .iter()
            .filter(|condition| reads_only(condition, table))
            .map(|condition| likely_share(condition))
            .product::<f64>()
    };
    let mut order: Vec<usize> = (0..tables.len()).filter(|&table| table != fact).collect();
    order.sort_by(|&a, &b| share_kept(a).total_cmp(&share_kept(b)));
    if !order.iter().all(is_joined_to_fact) || (fact == 0 && order.is_sorted()) {
        return Ok(None);
    }
    let mut joined = LogicalPlanBuilder::from(tables[fact].0.clone());
    for table in order {
        joined = joined.cross_join(tables[table].0.clone())?;
    }
    let predicate = conjunction(conditions.into_iter().cloned()).unwrap_or_default();
    Ok(Some(joined.filter(predicate)?.project(plan.schema().columns().into_iter().map(Expr::Column))?.build()?))
}

/// Lists the stored tables under some inner joins, with their rows. `None` if anything else is there.
fn flatten<'a>(
    plan: &'a LogicalPlan,
    tables: &mut Vec<(&'a LogicalPlan, u64)>,
    conditions: &mut Vec<&'a Expr>,
) -> Option<()> {
    let scan = match plan {
        LogicalPlan::Join(join)
            if join.join_type == JoinType::Inner
                && join.join_constraint == JoinConstraint::On
                && join.on.is_empty() =>
        {
            conditions.extend(join.filter.iter().flat_map(split_conjunction));
            flatten(&join.left, tables, conditions)?;
            return flatten(&join.right, tables, conditions);
        }
        LogicalPlan::Projection(renaming) => &renaming.input,
        other => other,
    };
    let LogicalPlan::TableScan(scan) = scan else { return None };
    tables.push((plan, Table::scanned_by(scan)?.rows));
    Some(())
}

/// A guess from the condition's form alone, in the manner of System R.
fn likely_share(condition: &Expr) -> f64 {
    const ONE_VALUE: f64 = 0.1;
    match condition {
        Expr::BinaryExpr(BinaryExpr { left, op, right }) => match op {
            Operator::And => likely_share(left) * likely_share(right),
            Operator::Or => (likely_share(left) + likely_share(right)).min(1.0),
            Operator::Eq => ONE_VALUE,
            Operator::NotEq => 1.0 - ONE_VALUE,
            _ => 0.5,
        },
        Expr::InList(within) if !within.negated => (within.list.len() as f64 * ONE_VALUE).min(0.5),
        Expr::Between(between) if !between.negated => 0.25,
        _ => 0.5,
    }
}

/// DataFusion takes a join to give no more rows than its smaller side, and so would collect the
/// fact rows for the next join. This has it collect the next dimension.
#[derive(Debug)]
pub(crate) struct CollectDimensions;

impl PhysicalOptimizerRule for CollectDimensions {
    fn optimize(&self, plan: Arc<dyn ExecutionPlan>, config: &ConfigOptions) -> Result<Arc<dyn ExecutionPlan>> {
        let swapped = plan.transform_up(|node| {
            if let Some(join) = node.downcast_ref::<HashJoinExec>()
                && *join.join_type() == JoinType::Inner
                && let (Some((facts, true)), Some((dimension, false))) =
                    (largest_scan(join.left()), largest_scan(join.right()))
                && dimension < facts.min(config.optimizer.hash_join_single_partition_threshold_rows)
            {
                return Ok(Transformed::yes(join.swap_inputs(PartitionMode::CollectLeft)?));
            }
            Ok(Transformed::no(node))
        });
        Ok(swapped?.data)
    }

    fn name(&self) -> &str {
        "collect_dimensions"
    }

    fn schema_check(&self) -> bool {
        true
    }
}

/// The rows of the largest scan under some filters and joins, and whether there is a join.
fn largest_scan(plan: &Arc<dyn ExecutionPlan>) -> Option<(usize, bool)> {
    match plan.children()[..] {
        [] => Some((
            *StatisticsContext::new().compute(&**plan, &StatisticsArgs::new()).ok()?.num_rows.get_value()?,
            false,
        )),
        [input] if plan.is::<FilterExec>() || plan.is::<ProjectionExec>() => largest_scan(input),
        [left, right] if plan.is::<HashJoinExec>() => Some((largest_scan(left)?.0.max(largest_scan(right)?.0), true)),
        _ => None,
    }
}
