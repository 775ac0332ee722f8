//! Whether a parameter can stand where a literal stood.
//!
//! The binder treats some literals by their value: `GROUP BY 1`, text beside a decimal, an alias that is made of the
//! expression. So the query is bound both ways, and the two plans must be the same once the values are put in. A
//! function may do likewise with a constant argument, as `round` does, so few of those can be parameters.
//!
//! It may refuse a parameter that would have done no harm.

use datafusion::arrow::datatypes::DataType;
use datafusion::common::ScalarValue;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::logical_expr::{Expr, LogicalPlan};

use super::{Template, parameters_in, with_values};
use crate::bind::Bound;
use crate::engine::Engine;
use crate::plans::{any_expr, subquery_of};
use crate::tables::Tables;

/// These have one type, and one way of working, whatever the values of their arguments.
const TAKE_ANY_VALUE: [&str; 24] = [
    "abs",
    "avg",
    "coalesce",
    "concat",
    "count",
    "date_add",
    "divided",
    "ends_with",
    "greatest",
    "interval_length",
    "interval_times",
    "least",
    "lower",
    "make_date",
    "max",
    "min",
    "nullif",
    "round_even",
    "starts_with",
    "strpos",
    "sum",
    "to_date",
    "upper",
    "without_offset",
];
/// The same of all but their first.
const TAKE_A_UNIT: [&str; 4] = ["date_part", "date_trunc", "date_trunc_in_zone", "timezone"];

impl Template<'_> {
    /// The plan with parameters, if it is `ordinary` in all else. `places` has, for each literal that is to be a
    /// parameter, its place among `values`.
    pub fn bind_with(
        &self,
        places: &[Option<usize>],
        values: &[ScalarValue],
        ordinary: &Bound,
        engine: &Engine,
        tables: &Tables,
    ) -> Option<LogicalPlan> {
        let Bound { plan, names } = engine.bind(&self.parse_with(places, values).ok()?, tables).ok()?.described();
        let is_same = names == ordinary.names && outline(&plan, values)? == outline(&ordinary.plan, &[])?;
        is_same.then_some(plan)
    }
}

/// The expressions and the types of each node. `None` if a parameter stands where its value could matter.
fn outline(plan: &LogicalPlan, values: &[ScalarValue]) -> Option<Vec<(Vec<Expr>, Vec<DataType>)>> {
    let mut nodes = Vec::new();
    // A subquery's nodes are listed by themselves.
    let without_plan = |part: Expr| {
        Ok(match part {
            Expr::InSubquery(within) => Transformed::yes(*within.expr),
            Expr::SetComparison(comparison) => Transformed::yes(*comparison.expr),
            _ if subquery_of(&part).is_some() => Transformed::yes(Expr::default()),
            _ => Transformed::no(part),
        })
    };
    let walk = plan.apply_with_subqueries(|node| {
        let is_limit = matches!(node, LogicalPlan::Limit(_));
        if any_expr(node, |part| reads_a_value(part) || (is_limit && matches!(part, Expr::Placeholder(_)))) {
            return Ok(TreeNodeRecursion::Stop);
        }
        let filled = |expr: Expr| Ok(with_values(expr.transform_up(without_plan)?.data, values)?);
        let exprs = node.expressions().into_iter().map(filled).collect::<datafusion::common::Result<_>>()?;
        nodes.push((exprs, node.schema().fields().iter().map(|field| field.data_type().clone()).collect()));
        Ok(TreeNodeRecursion::Continue)
    });
    (walk.ok()? != TreeNodeRecursion::Stop).then_some(nodes)
}

/// Whether it is a call with a constant argument that holds a parameter.
fn reads_a_value(part: &Expr) -> bool {
    let (name, arguments) = match part {
        Expr::ScalarFunction(call) => (call.name(), &call.args),
        Expr::AggregateFunction(call) => (call.func.name(), &call.params.args),
        Expr::WindowFunction(call) => (call.fun.name(), &call.params.args),
        _ => return false,
    };
    let is_open = |argument: &Expr| !argument.any_column_refs() && !parameters_in(argument).is_empty();
    let is_among = |names: &[&str]| names.iter().any(|own| own.eq_ignore_ascii_case(name));
    let read = if is_among(&TAKE_A_UNIT) { 1 } else { arguments.len() };
    !is_among(&TAKE_ANY_VALUE) && arguments.iter().take(read).any(is_open)
}
