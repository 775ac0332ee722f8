//! Cuts short each SELECT over things that Tessera has none of, such as triggers.
//!
//! These are the ones that use PostgreSQL's rarer syntax, which then needs no translation.

use std::ops::ControlFlow;

use datafusion::sql::sqlparser::ast::{
    Expr, GroupByExpr, JoinOperator, Query, Select, SelectItem, SetExpr, TableFactor, TableWithJoins, Value,
    visit_expressions,
};

use crate::{definitions, schema_and_name};

const AGGREGATES: [&str; 8] = ["count", "min", "max", "sum", "bool_and", "bool_or", "array_agg", "string_agg"];

/// The subqueries within it must have been through this first.
pub(super) fn cut_short(select: &mut Select) {
    let is_named = |item: &SelectItem| matches!(item, SelectItem::ExprWithAlias { .. });
    if !select.from.iter().any(joins_nothing) || !select.projection.iter().all(is_named) {
        return;
    }
    let is_ungrouped = matches!(&select.group_by, GroupByExpr::Expressions(groups, _) if groups.is_empty());
    let has_one_row = is_ungrouped && select.having.is_none() && select.projection.iter().any(aggregates);
    for item in &mut select.projection {
        if let SelectItem::ExprWithAlias { expr, .. } = item {
            let is_count = matches!(expr, Expr::Function(call) if schema_and_name(&call.name).1 == "count");
            *expr = Expr::value(if is_count { Value::Number("0".to_owned(), false) } else { Value::Null });
        }
    }
    (select.from, select.having, select.distinct) = (Vec::new(), None, None);
    select.group_by = GroupByExpr::Expressions(Vec::new(), Vec::new());
    select.selection = Some(Expr::value(Value::Boolean(has_one_row)));
}

pub(super) fn has_no_rows(query: &Query) -> bool {
    is_empty(&query.body)
}

fn is_empty(body: &SetExpr) -> bool {
    match body {
        SetExpr::Select(select) => {
            select.from.is_empty() && select.selection == Some(Expr::value(Value::Boolean(false)))
        }
        SetExpr::Query(query) => has_no_rows(query),
        SetExpr::SetOperation { left, right, .. } => is_empty(left) && is_empty(right),
        _ => false,
    }
}

fn joins_nothing(tables: &TableWithJoins) -> bool {
    tables.joins.iter().fold(is_nothing(&tables.relation), |so_far, join| match join.join_operator {
        JoinOperator::Join(_) | JoinOperator::Inner(_) | JoinOperator::CrossJoin(_) => {
            so_far || is_nothing(&join.relation)
        }
        JoinOperator::Left(_) | JoinOperator::LeftOuter(_) => so_far,
        _ => so_far && is_nothing(&join.relation),
    })
}

fn is_nothing(table: &TableFactor) -> bool {
    match table {
        TableFactor::Table { name, args: None, .. } => {
            definitions::of(&schema_and_name(name).1).is_some_and(|own| own.is_always_empty)
        }
        TableFactor::Derived { subquery, .. } => has_no_rows(subquery),
        TableFactor::NestedJoin { table_with_joins, .. } => joins_nothing(table_with_joins),
        _ => false,
    }
}

fn aggregates(item: &SelectItem) -> bool {
    let found = visit_expressions(item, |expr| match expr {
        // An aggregate in there is the subquery's own.
        Expr::Subquery(_) | Expr::Exists { .. } => ControlFlow::Break(false),
        Expr::Function(call) if call.over.is_none() && AGGREGATES.contains(&schema_and_name(&call.name).1.as_str()) => {
            ControlFlow::Break(true)
        }
        _ => ControlFlow::Continue(()),
    });
    found == ControlFlow::Break(true)
}
