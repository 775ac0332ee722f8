//! Hides what is known of the keys of ROLLUP, CUBE and GROUPING SETS.
//!
//! Under `WHERE region = 'East'`, DataFusion takes `region` to be constant above the aggregate too, though a
//! subtotal has NULL there. It then drops `region` from ORDER BY and PARTITION BY.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::tree_node::Transformed;
use datafusion::config::ConfigOptions;
use datafusion::logical_expr::{Aggregate, Expr, LogicalPlan, Projection};
use datafusion::optimizer::AnalyzerRule;

use crate::sql::functions::unknowable;

#[derive(Debug)]
pub(super) struct HideKeys;

impl AnalyzerRule for HideKeys {
    fn name(&self) -> &str {
        "hide_keys_of_grouping_sets"
    }

    fn analyze(&self, plan: LogicalPlan, _: &ConfigOptions) -> Result<LogicalPlan> {
        let hidden = plan.transform_up_with_subqueries(|node| match node {
            LogicalPlan::Aggregate(node) if matches!(node.group_expr[..], [Expr::GroupingSet(_)]) => {
                let keys = node.group_expr[0].column_refs();
                let exprs = node.input.schema().columns().into_iter().map(|column| match keys.contains(&column) {
                    true => unknowable(Expr::Column(column.clone())).alias_qualified(column.relation, column.name),
                    false => Expr::Column(column),
                });
                let input = LogicalPlan::Projection(Projection::try_new(exprs.collect(), node.input)?);
                Ok(Transformed::yes(LogicalPlan::Aggregate(Aggregate::try_new(
                    Arc::new(input),
                    node.group_expr,
                    node.aggr_expr,
                )?)))
            }
            other => Ok(Transformed::no(other)),
        });
        Ok(hidden?.data)
    }
}
