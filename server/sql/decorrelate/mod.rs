//! Turns subqueries into joins, for any shape of subquery.
//!
//! DataFusion handles some shapes, refuses others, and gets a few wrong (apache/datafusion#24960, #25340, #25519).
//! This runs before it, and leaves it only scalar subqueries that read nothing from outside.
//!
//! A test that decides whether a row stays becomes a semi or an anti join. Every other subquery becomes an
//! aggregate for each outer row:
//!
//! ```text
//! EXISTS (S)        count(*) of S > 0
//! (S)               first_value(y) of S, and an error if count(*) > 1
//! x IN (S)          TRUE if S has a y = x; else NULL if S has rows, and x or some y is NULL; else FALSE
//! x > ANY (S)       TRUE if x > min(y); else as for IN
//! ```
//!
//! `lift` then moves the subquery's reads of the outer row up into the join's condition.

mod lift;
mod rows;

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{JoinType, Result, ScalarValue, not_impl_err};
use datafusion::logical_expr::utils::{conjunction, split_conjunction_owned};
use datafusion::logical_expr::{Case, Expr, Filter, Join, LogicalPlan, Union, ident, lit};

use self::lift::Names;
use self::rows::{OuterRows, as_outer, is_one_row, needs_join, read_twice};
use crate::functions::unknowable;
use crate::plans::{self, any_expr};

pub fn decorrelate(plan: LogicalPlan) -> Result<LogicalPlan> {
    let has_subquery = |node: &LogicalPlan| {
        Ok(matches!(node, LogicalPlan::Subquery(_)) || any_expr(node, |part| plans::subquery_of(part).is_some()))
    };
    if plan.exists(has_subquery)? { rewrite(plan, &Names::default()) } else { Ok(plan) }
}

/// Whether the aggregate was made to join a subquery, and so is none that the query's author wrote.
pub fn is_helper(aggregate: &LogicalPlan) -> bool {
    aggregate.schema().fields().last().is_some_and(|field| field.name().starts_with(lift::HELPER))
}

fn holds_join(expr: &Expr) -> bool {
    expr.exists(|part| Ok(needs_join(part))).unwrap_or(false)
}

/// The innermost subqueries go first, so each one that is joined is already a plain plan.
#[recursive::recursive]
fn rewrite(plan: LogicalPlan, names: &Names) -> Result<LogicalPlan> {
    let inner = |plan| rewrite(plan, names).map(Transformed::yes);
    let node = plan.map_children(inner)?.data.map_subqueries(inner)?.data;
    let node = node.map_expressions(|expr| expr.transform_up(admitting_null))?.data;
    match node {
        LogicalPlan::Join(join) => rewrite_join(join, names),
        node if !any_expr(&node, needs_join) => Ok(node),
        LogicalPlan::Filter(Filter { predicate, input, .. }) => filtered(Arc::unwrap_or_clone(input), predicate, names),
        node => {
            let [input] = node.inputs()[..] else { return not_impl_err!("a subquery in this place") };
            let joined = OuterRows::with(input.clone(), names, |mut rows| {
                let exprs = node.expressions().into_iter().map(|expr| rows.value(expr)).collect::<Result<_>>()?;
                Ok((node.with_new_exprs(exprs, vec![rows.plan])?, rows.is_read_twice))
            })?;
            plans::project(joined, plans::columns(&node))
        }
    }
}

/// DataFusion takes a subquery to be as nullable as its column, though it may have no row (apache/datafusion#24513).
fn admitting_null(part: Expr) -> Result<Transformed<Expr>> {
    match part {
        Expr::ScalarSubquery(subquery) if subquery.outer_ref_columns.is_empty() && !is_one_row(&subquery.subquery) => {
            let nullable =
                |value| Expr::Case(Case::new(None, vec![(Box::new(unknowable(lit(true))), Box::new(value))], None));
            let plan = plans::wrapping((*subquery.subquery).clone(), |_| true, nullable)?;
            Ok(Transformed::yes(Expr::ScalarSubquery(subquery.with_plan(Arc::new(plan)))))
        }
        other => Ok(Transformed::no(other)),
    }
}

fn filtered(input: LogicalPlan, predicate: Expr, names: &Names) -> Result<LogicalPlan> {
    let (tests, plain): (Vec<Expr>, Vec<Expr>) = split_conjunction_owned(predicate).into_iter().partition(holds_join);
    let columns = plans::columns(&input);
    let joined = OuterRows::with(plans::filter(input, plain), names, |mut rows| {
        tests.iter().try_for_each(|test| rows.keep(test.clone()))?;
        Ok((rows.plan, rows.is_read_twice))
    })?;
    plans::project(joined, columns)
}

fn rewrite_join(join: Join, names: &Names) -> Result<LogicalPlan> {
    let is_lateral = matches!(*join.right, LogicalPlan::Subquery(_));
    if !is_lateral && !join.filter.as_ref().is_some_and(holds_join) {
        return Ok(LogicalPlan::Join(join));
    }
    let columns = join.schema.columns().into_iter().map(Expr::Column).collect();
    let mut left = Arc::unwrap_or_clone(join.left);
    let kind = join.join_type;
    let mut right = match Arc::unwrap_or_clone(join.right) {
        LogicalPlan::Subquery(lateral) => Arc::unwrap_or_clone(lateral.subquery),
        plain => plain,
    };
    let mut conditions = Vec::new();
    let mut on_both = Vec::new();
    for condition in join.filter.into_iter().flat_map(split_conjunction_owned) {
        let reads = |side: &LogicalPlan| !plans::columns_read(&condition, side).is_empty();
        let side = match (reads(&left), reads(&right)) {
            _ if !holds_join(&condition) => {
                conditions.push(condition);
                continue;
            }
            (_, false) => &mut left,
            (false, true) if !is_lateral => &mut right,
            _ => {
                on_both.push(condition);
                continue;
            }
        };
        let name = names.next();
        *side = rewrite(plans::extend(side.clone(), [condition.alias(&name)])?, names)?;
        conditions.push(ident(name));
    }
    let joined = match (kind, conjunction(on_both)) {
        (_, None) if !is_lateral => plans::join(left, right, kind, conditions)?,
        (_, None) => lateral(left, right, kind, conditions, names)?,
        (JoinType::Inner, Some(test)) => filtered(lateral(left, right, kind, conditions, names)?, test, names)?,
        (JoinType::Full, Some(test)) => {
            return in_two_halves(left, right, conditions.into_iter().fold(test, Expr::and), columns, names);
        }
        // The optional side is filtered anew for each row of the other.
        (_, Some(test)) => {
            let is_right = matches!(kind, JoinType::Right | JoinType::RightSemi | JoinType::RightAnti);
            let (kept, optional, kind) = if is_right { (right, left, kind.swap()) } else { (left, right, kind) };
            let test = as_outer(conditions.into_iter().fold(test, Expr::and), &kept)?;
            lateral(kept, filtered(optional, test, names)?, kind, Vec::new(), names)?
        }
    };
    plans::project(joined, columns)
}

/// A FULL JOIN as a left join, and the right rows that match nothing.
fn in_two_halves(
    left: LogicalPlan,
    right: LogicalPlan,
    test: Expr,
    columns: Vec<Expr>,
    names: &Names,
) -> Result<LogicalPlan> {
    let left = read_twice(left);
    let right = read_twice(right);
    let half = |kind| {
        let rows = rewrite(plans::join(left.clone(), right.clone(), kind, [test.clone()])?, names)?;
        let value = |(place, column): (usize, &Expr)| {
            let is_there = column.try_as_col().is_some_and(|column| plans::has_column(&rows, column));
            if is_there { column.clone() } else { lit(ScalarValue::Null) }.alias(format!("__half_{place}"))
        };
        let values = columns.iter().enumerate().map(value).collect();
        plans::project(rows, values).map(Arc::new)
    };
    let both =
        LogicalPlan::Union(Union::try_new_with_loose_types(vec![half(JoinType::Left)?, half(JoinType::RightAnti)?])?);
    let named = plans::columns(&both)
        .into_iter()
        .zip(columns.iter().map(Expr::qualified_name))
        .map(|(value, (table, name))| value.alias_qualified(table, name));
    plans::project(both, named.collect())
}

fn lateral(
    left: LogicalPlan,
    right: LogicalPlan,
    kind: JoinType,
    conditions: Vec<Expr>,
    names: &Names,
) -> Result<LogicalPlan> {
    OuterRows::with(left, names, |mut rows| {
        rows.join(right.clone(), kind, conditions.clone())?;
        Ok((rows.plan, rows.is_read_twice))
    })
}
