//! Turns an analyzed plan into the cheapest that gives the same rows.
//!
//! The passes work on a [`Plan`] of their own, in which a column is a number and no node has a schema. DataFusion
//! derives a schema for each node that a rule touches, which took longer than most queries. Expressions stay
//! DataFusion's, and its simplifier folds them.

mod column;
mod common_expressions;
mod convert;
mod describe;
mod emit;
mod estimate;
mod expressions;
mod join_order;
mod key_filters;
mod open_filter;
mod parameters;
mod plan;
mod prune;
mod push_down;
mod ranges;
mod reuse;
mod selectivity;
mod shared_rows;
mod shifted_sums;

pub use column::{ColumnId, Columns};
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::LogicalPlan;
use datafusion::logical_expr::simplify::SimplifyContext;
pub use expressions::{OPAQUE, columns_of, may_fail, slot_of, unscaled, unwidened};
pub use plan::{
    Aggregate, FilterId, GroupingSets, Join, JoinKey, JoinKind, Node, Operator, Plan, Scan, SortKey, Subplan,
};
pub use ranges::Ranges;
pub use selectivity::Sampler;
pub use shared_rows::{SharedRows, share};

pub struct Options<'a> {
    /// The clock and the settings with which constants are folded.
    pub constants: SimplifyContext,
    /// Tries filters on some of a table's rows. Without it, their shares are guessed from statistics.
    pub sampler: Option<&'a dyn Sampler>,
    /// Whether an aggregate that is written twice may be computed once, and kept in memory.
    pub reuses: bool,
    /// For a plan that is to be kept: the values that its placeholders have this time, which guide its estimates.
    pub parameters: Option<&'a [ScalarValue]>,
}

/// The plan must be analyzed, and have no subquery that reads an outer row.
pub fn optimize(logical: &LogicalPlan, options: &Options) -> Result<Plan> {
    let mut plan = convert::convert(logical, options)?;
    if options.reuses {
        reuse::compute_repeats_once(&mut plan)?;
    }
    shifted_sums::sum_once(&mut plan)?;
    prune::prune(&mut plan);
    push_down::push_down_filters(&mut plan, &options.constants)?;
    join_order::order_joins(&mut plan, options)?;
    prune::prune(&mut plan);
    common_expressions::hoist_repeats(&mut plan)?;
    key_filters::pass_keys_to_scans(&mut plan);
    Ok(plan)
}
