//! Makes `IS NOT DISTINCT FROM` a join's key only when nothing else will touch that join.
//!
//! A join has one setting for whether NULL keys match. DataFusion sets it early, and then adds `=` keys to such
//! a join, or reorders it among others, without regard to it.

use datafusion::common::tree_node::Transformed;
use datafusion::common::{NullEquality, Result};
use datafusion::logical_expr::LogicalPlan;
use datafusion::optimizer::extract_equijoin_predicate::ExtractEquijoinPredicate;
use datafusion::optimizer::{ApplyOrder, OptimizerConfig, OptimizerRule};

#[derive(Debug)]
pub(super) struct ExtractStrictKeys;

impl OptimizerRule for ExtractStrictKeys {
    fn name(&self) -> &str {
        "extract_equijoin_predicate"
    }

    fn apply_order(&self) -> Option<ApplyOrder> {
        Some(ApplyOrder::BottomUp)
    }

    fn rewrite(&self, plan: LogicalPlan, config: &dyn OptimizerConfig) -> Result<Transformed<LogicalPlan>> {
        if !matches!(&plan, LogicalPlan::Join(join) if join.filter.is_some()) {
            return Ok(Transformed::no(plan));
        }
        let extracted = ExtractEquijoinPredicate::new().rewrite(plan.clone(), config)?;
        let matches_nulls =
            matches!(&extracted.data, LogicalPlan::Join(join) if join.null_equality == NullEquality::NullEqualsNull);
        Ok(if matches_nulls { Transformed::no(plan) } else { extracted })
    }
}

pub(super) fn extract(plan: LogicalPlan, config: &dyn OptimizerConfig) -> Result<LogicalPlan> {
    Ok(plan.transform_up_with_subqueries(|node| ExtractEquijoinPredicate::new().rewrite(node, config))?.data)
}
