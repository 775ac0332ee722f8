//! Builds the nodes of a plan in which every column has a name of its own.
//!
//! `LogicalPlanBuilder` resolves names again at each step, which such a plan does not need.

use std::sync::Arc;

use datafusion::arrow::datatypes::FieldRef;
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::common::{Column, JoinConstraint, JoinType, NullEquality, Result};
use datafusion::logical_expr::expr::{WindowFunction, WindowFunctionParams};
use datafusion::logical_expr::utils::conjunction;
use datafusion::logical_expr::{
    Aggregate, Distinct, Expr, Filter, Join, LogicalPlan, Operator, Projection, SortExpr, Subquery, Window,
    WindowFrame, WindowUDF, binary_expr, lit,
};
use itertools::Itertools;

pub(crate) fn columns(plan: &LogicalPlan) -> Vec<Expr> {
    plan.schema().columns().into_iter().map(Expr::Column).collect()
}

pub(crate) fn project(input: LogicalPlan, exprs: Vec<Expr>) -> Result<LogicalPlan> {
    let is_input = |(expr, (table, field)): (&Expr, (Option<&_>, &FieldRef))| {
        expr.try_as_col().is_some_and(|column| column.relation.as_ref() == table && column.name == *field.name())
    };
    if exprs.len() == input.schema().fields().len() && exprs.iter().zip(input.schema().iter()).all(is_input) {
        return Ok(input);
    }
    Projection::try_new(exprs, Arc::new(input)).map(LogicalPlan::Projection)
}

/// The input's columns, and then these.
pub(crate) fn extend(input: LogicalPlan, exprs: impl IntoIterator<Item = Expr>) -> Result<LogicalPlan> {
    let exprs = columns(&input).into_iter().chain(exprs).collect();
    project(input, exprs)
}

/// Puts some of the input's columns through `wrap`, under the names that they had.
pub(crate) fn wrapping(
    input: LogicalPlan,
    is_wrapped: impl Fn(&Column) -> bool,
    wrap: impl Fn(Expr) -> Expr,
) -> Result<LogicalPlan> {
    let output = |column: Column| match is_wrapped(&column) {
        true => wrap(Expr::Column(column.clone())).alias_qualified(column.relation, column.name),
        false => Expr::Column(column),
    };
    let exprs = input.schema().columns().into_iter().map(output).collect();
    project(input, exprs)
}

pub(crate) fn filter(input: LogicalPlan, conditions: impl IntoIterator<Item = Expr>) -> LogicalPlan {
    match conjunction(conditions) {
        Some(predicate) => LogicalPlan::Filter(Filter::new(predicate, Arc::new(input))),
        None => input,
    }
}

pub(crate) fn join(
    left: LogicalPlan,
    right: LogicalPlan,
    kind: JoinType,
    conditions: impl IntoIterator<Item = Expr>,
) -> Result<LogicalPlan> {
    let left = Arc::new(left);
    let right = Arc::new(right);
    let filter = conjunction(conditions);
    Join::try_new(left, right, Vec::new(), filter, kind, JoinConstraint::On, NullEquality::NullEqualsNothing, false)
        .map(LogicalPlan::Join)
}

pub(crate) fn aggregate(input: LogicalPlan, groups: Vec<Expr>, aggregates: Vec<Expr>) -> Result<LogicalPlan> {
    Aggregate::try_new(Arc::new(input), groups, aggregates).map(LogicalPlan::Aggregate)
}

/// Grouping sets add a column, which the analyzer takes away again if `grouping` is called.
pub(crate) fn without_grouping_id(aggregate: LogicalPlan) -> Result<LogicalPlan> {
    let mut kept = columns(&aggregate);
    kept.retain(|column| column.try_as_col().is_some_and(|column| column.name != Aggregate::INTERNAL_GROUPING_ID));
    project(aggregate, kept)
}

pub(crate) fn distinct(input: LogicalPlan) -> LogicalPlan {
    LogicalPlan::Distinct(Distinct::All(Arc::new(input)))
}

/// Adds a column that numbers the rows of each partition, by `row_number` or `rank`.
pub(crate) fn numbered(
    input: LogicalPlan,
    function: Arc<WindowUDF>,
    partition_by: Vec<Expr>,
    order_by: Vec<SortExpr>,
    name: &str,
) -> Result<LogicalPlan> {
    let params = WindowFunctionParams {
        args: Vec::new(),
        partition_by,
        window_frame: WindowFrame::new((!order_by.is_empty()).then_some(true)),
        order_by,
        filter: None,
        null_treatment: None,
        distinct: false,
    };
    let number = Expr::from(WindowFunction { fun: function.into(), params }).alias(name);
    Window::try_new(vec![number], Arc::new(input)).map(LogicalPlan::Window)
}

/// Equality under which NULL matches NULL.
pub(crate) fn same(left: Expr, right: Expr) -> Expr {
    binary_expr(left, Operator::IsNotDistinctFrom, right)
}

/// The subquery at the root of the expression.
pub(crate) fn subquery_of(expr: &Expr) -> Option<&Subquery> {
    match expr {
        Expr::ScalarSubquery(subquery) => Some(subquery),
        Expr::Exists(exists) => Some(&exists.subquery),
        Expr::InSubquery(within) => Some(&within.subquery),
        Expr::SetComparison(comparison) => Some(&comparison.subquery),
        _ => None,
    }
}

/// The columns of enclosing queries that a subquery reads.
pub(crate) fn outer_columns(subquery: &Subquery) -> impl Iterator<Item = &Column> {
    subquery.outer_ref_columns.iter().filter_map(|reference| match reference {
        Expr::OuterReferenceColumn(_, column) => Some(column),
        _ => None,
    })
}

/// The columns of `input` that the expression reads, also from within its subqueries.
pub(crate) fn columns_read(expr: &Expr, input: &LogicalPlan) -> Vec<Column> {
    let mut read = Vec::new();
    let _ = expr.apply(|part| {
        let inner = subquery_of(part).into_iter().flat_map(outer_columns);
        read.extend(part.try_as_col().into_iter().chain(inner).filter(|column| has_column(input, column)).cloned());
        Ok(TreeNodeRecursion::Continue)
    });
    read
}

pub(crate) fn has_column(plan: &LogicalPlan, column: &Column) -> bool {
    plan.schema().has_column_with_unqualified_name(&column.name)
}

/// The plan as a subquery, with the outer references that nothing within it satisfies.
pub(crate) fn subquery(plan: LogicalPlan) -> Subquery {
    Subquery { outer_ref_columns: free_references(&plan), subquery: Arc::new(plan), spans: Default::default() }
}

#[recursive::recursive]
fn free_references(plan: &LogicalPlan) -> Vec<Expr> {
    let inputs = plan.inputs();
    let mut free: Vec<Expr> = inputs.iter().flat_map(|input| free_references(input)).collect();
    let is_satisfied = |reference: &Expr| match reference {
        Expr::OuterReferenceColumn(_, column) => inputs.iter().any(|input| has_column(input, column)),
        _ => false,
    };
    // The right side of a lateral join reads the left.
    if matches!(plan, LogicalPlan::Join(join) if matches!(*join.right, LogicalPlan::Subquery(_))) {
        free.retain(|reference| !is_satisfied(reference));
    }
    let _ = plan.apply_expressions(|expr| {
        expr.apply(|part| {
            if matches!(part, Expr::OuterReferenceColumn(..)) {
                free.push(part.clone());
            }
            let inner = subquery_of(part).into_iter().flat_map(|subquery| &subquery.outer_ref_columns);
            free.extend(inner.filter(|reference| !is_satisfied(reference)).cloned());
            Ok(TreeNodeRecursion::Continue)
        })
    });
    free.into_iter().unique().collect()
}

/// Whether some part of one of the node's own expressions passes the test.
pub(crate) fn any_expr(node: &LogicalPlan, test: impl Fn(&Expr) -> bool) -> bool {
    let mut found = false;
    let _ = node.apply_expressions(|expr| {
        found |= expr.exists(|part| Ok(test(part)))?;
        Ok(if found { TreeNodeRecursion::Stop } else { TreeNodeRecursion::Continue })
    });
    found
}

/// The terms joined by AND or OR, in a tree that is shallow however many they are.
pub(crate) fn balanced(mut terms: Vec<Expr>, connective: Operator) -> Expr {
    if terms.len() <= 1 {
        return terms.pop().unwrap_or(lit(connective == Operator::And));
    }
    let right = terms.split_off(terms.len().div_ceil(2));
    binary_expr(balanced(terms, connective), connective, balanced(right, connective))
}
