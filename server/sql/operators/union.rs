//! Runs the branches of a UNION ALL one after another, so that a plan that spills has one partition throughout.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::config::ConfigOptions;
use datafusion::physical_expr::EquivalenceProperties;
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::execution_plan::{Boundedness, EmissionType};
use datafusion::physical_plan::union::UnionExec;
use datafusion::physical_plan::{Partitioning, PlanProperties, execute_stream};
use futures::TryStreamExt;

use super::Plan;
use super::buffer::batch;
use super::custom::{CustomExec, generate};

/// It must be the first rule, before any other counts on the partitions of a union.
#[derive(Debug)]
pub struct OneBranchAtATime;

impl PhysicalOptimizerRule for OneBranchAtATime {
    fn name(&self) -> &str {
        "one_branch_at_a_time"
    }

    fn schema_check(&self) -> bool {
        true
    }

    fn optimize(&self, plan: Plan, _: &ConfigOptions) -> Result<Plan> {
        let replace = |node: Plan| {
            Ok(if node.is::<UnionExec>() { Transformed::yes(chain(&node)) } else { Transformed::no(node) })
        };
        Ok(plan.transform_up(replace)?.data)
    }
}

fn chain(union: &Plan) -> Plan {
    let schema = union.schema();
    let branches = union.children().into_iter().cloned().collect();
    let known = EquivalenceProperties::new(schema.clone());
    let one = Partitioning::UnknownPartitioning(1);
    let properties = Arc::new(PlanProperties::new(known, one, EmissionType::Incremental, Boundedness::Bounded));
    CustomExec::plan("ChainExec", &properties, branches, move |branches, _, task| {
        let schema = schema.clone();
        let branches = branches.to_vec();
        Ok(generate(schema.clone(), async move |mut output| {
            for branch in branches {
                let mut rows = execute_stream(branch, task.clone())?;
                while let Some(rows) = rows.try_next().await? {
                    output.emit(batch(schema.clone(), rows.columns().to_vec(), rows.num_rows())?).await;
                }
            }
            Ok(())
        }))
    })
}
