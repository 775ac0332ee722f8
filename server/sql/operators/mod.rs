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
pub(crate) use checkpoints::in_large_groups;
pub(crate) use custom::CustomExec;
use datafusion::common::Result;
use datafusion::physical_plan::execution_plan::{ChildrenPropertiesMode, ReplaceChildrenOptions};
use datafusion::physical_plan::{ExecutionPlan, displayable};
pub(crate) use distinct::mark_first_rows;
pub(crate) use pool::Pool;
pub(crate) use union::OneBranchAtATime;
pub(crate) use window::{with_checkpoints, with_plain_text};

pub(crate) type Plan = Arc<dyn ExecutionPlan>;

/// Each replacement has the properties of what it replaces, so the operators above stay as they were planned.
#[recursive::recursive]
pub(crate) fn install(plan: Plan, spills: bool) -> Result<Plan> {
    let children: Vec<Plan> =
        plan.children().into_iter().map(|child| install(child.clone(), spills)).collect::<Result<_>>()?;
    let plan = checkpoints::within_join(with_inputs(plan, children)?)?;
    let spilling = || sort::replace(&plan).or_else(|| join::replace(&plan));
    let replacement = window::replace(&plan, spills)?.or_else(|| spills.then(spilling).flatten());
    Ok(checkpoints::after(match replacement {
        Some(replacement) => custom::in_place_of(plan, replacement),
        None => plan,
    }))
}

/// An operator's name and what it works on, for EXPLAIN.
pub(crate) fn describe(plan: &Plan) -> String {
    let replaced = plan.downcast_ref::<CustomExec>().and_then(CustomExec::replaced);
    let original = replaced.unwrap_or(plan);
    let text = displayable(&**original).one_line().to_string();
    match window::describe(original).as_deref().or_else(|| Some(text.split_once(": ")?.1)) {
        Some(details) => format!("{}: {details}", plan.name()),
        None => text,
    }
}

/// The inputs must have the properties of those that they replace.
pub(crate) fn with_inputs(plan: Plan, inputs: Vec<Plan>) -> Result<Plan> {
    if inputs.is_empty() {
        return Ok(plan);
    }
    plan.replace_children(inputs, ReplaceChildrenOptions::new(ChildrenPropertiesMode::Keep))
}
