//! Answers an aggregate from statistics only if it reads a whole table (apache/datafusion#22413).
//!
//! Above a filter or a LIMIT, DataFusion takes some estimates for facts. `count(DISTINCT k)` under `k = 3` would be
//! 1 even where no row has that.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::config::ConfigOptions;
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_optimizer::aggregate_statistics::AggregateStatistics;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::aggregates::AggregateExec;
use datafusion::physical_plan::projection::ProjectionExec;

#[derive(Debug)]
pub(super) struct WholeTableStatistics;

impl PhysicalOptimizerRule for WholeTableStatistics {
    fn optimize(&self, plan: Arc<dyn ExecutionPlan>, config: &ConfigOptions) -> Result<Arc<dyn ExecutionPlan>> {
        let answered = plan.transform_down(|node| match node.children()[..] {
            [partial]
                if node.is::<AggregateExec>()
                    && partial.is::<AggregateExec>()
                    && partial.children().into_iter().all(is_whole_table) =>
            {
                Ok(Transformed::new(AggregateStatistics::new().optimize(node, config)?, true, TreeNodeRecursion::Jump))
            }
            _ => Ok(Transformed::no(node)),
        });
        Ok(answered?.data)
    }

    fn name(&self) -> &str {
        "aggregate_statistics"
    }

    fn schema_check(&self) -> bool {
        AggregateStatistics::new().schema_check()
    }
}

fn is_whole_table(plan: &Arc<dyn ExecutionPlan>) -> bool {
    match plan.children()[..] {
        [] => plan.fetch().is_none(),
        [input] => {
            plan.downcast_ref::<ProjectionExec>()
                .is_some_and(|node| node.expr().iter().all(|column| column.expr.is::<Column>()))
                && is_whole_table(input)
        }
        _ => false,
    }
}
