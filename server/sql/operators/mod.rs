//! Tessera's own operators, which take the place of DataFusion's once a plan is optimized.
//!
//! Every plan gets checkpoints, and a window operator that spills. A plan that is made to spill runs on one
//! partition, and also gets a sort, a hash join and DISTINCT aggregates that keep to a fixed share of memory.

mod buffer;
mod checkpoints;
mod custom;
mod distinct;
mod join;
mod pool;
mod sort;
#[cfg(test)]
mod tests;
mod union;
mod window;

use std::sync::Arc;

pub(crate) use buffer::{RowBuffer, SpillSpace};
use datafusion::common::Result;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::execution_plan::{ChildrenPropertiesMode, ReplaceChildrenOptions};
pub(crate) use distinct::mark_first_rows;
pub(crate) use pool::Pool;
pub(crate) use union::OneBranchAtATime;
pub(crate) use window::with_checkpoints;

type Plan = Arc<dyn ExecutionPlan>;

/// Each replacement has the properties of what it replaces, so the operators above stay as they were planned.
#[recursive::recursive]
pub(crate) fn install(plan: Plan, spills: bool) -> Result<Plan> {
    let children: Vec<Plan> =
        plan.children().into_iter().map(|child| install(child.clone(), spills)).collect::<Result<_>>()?;
    let plan = match children.is_empty() {
        true => plan,
        false => plan.replace_children(children, ReplaceChildrenOptions::new(ChildrenPropertiesMode::Keep))?,
    };
    let plan = checkpoints::within_join(plan)?;
    let spilling = || sort::replace(&plan).or_else(|| join::replace(&plan));
    let plan = window::replace(&plan, spills)?.or_else(|| spills.then(spilling).flatten()).unwrap_or(plan);
    Ok(checkpoints::after(plan))
}
