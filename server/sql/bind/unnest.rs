//! `unnest`, which makes a row of each item of an array.

use std::sync::Arc;

use base::error::Result;
use base::types::type_name;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Column, NullHandling, UnnestOptions};
use datafusion::logical_expr::{Expr, LogicalPlan, Unnest, expr};
use datafusion::sql::sqlparser::ast::{self, FunctionArg, FunctionArgExpr, FunctionArguments, SelectItem};
use itertools::Itertools;

use super::from::one_row;
use super::paging::Tail;
use super::scope::{Hoisted, Relation, Scope};
use super::select::Clauses;
use super::typing::Typed;
use super::{Binder, invalid, refuse_if};
use crate::plans;

/// `x`, if the expression is `unnest(x)`.
pub(super) fn operand(node: &ast::Expr) -> Option<&ast::Expr> {
    let ast::Expr::Function(ast::Function { name, args: FunctionArguments::List(list), .. }) = node else {
        return None;
    };
    match &list.args[..] {
        [FunctionArg::Unnamed(FunctionArgExpr::Expr(operand))] if name.0.last()?.as_ident()?.value == "unnest" => {
            Some(operand)
        }
        _ => None,
    }
}

impl Binder<'_> {
    /// A struct is left whole, for the select list to spread.
    pub(super) fn unnest_call(&mut self, array: Typed, keeps_empty: bool, scope: &Scope) -> Result<Typed> {
        use DataType::*;
        let calls = scope.calls.ok_or_else(|| invalid(format!("unnest cannot be used in {}", scope.clause)))?;
        let item = match &array.data_type {
            List(item) | LargeList(item) | FixedSizeList(item, _) | ListView(item) | LargeListView(item) => {
                item.data_type().clone()
            }
            Struct(_) => return Ok(array),
            other => return Err(invalid(format!("unnest needs an array, but got {}", type_name(other)))),
        };
        let call = Expr::Unnest(expr::Unnest { expr: Box::new(array.expr), outer: keeps_empty });
        Ok(self.hoist(&mut calls.borrow_mut().unnests, "unnest", Typed::new(call, item)))
    }

    /// The rows of some calls of `unnest` that stand in FROM.
    pub(super) fn unnested(&mut self, calls: Vec<ast::Expr>, outer: Option<&Scope>) -> Result<Relation> {
        let items = calls.into_iter().map(SelectItem::UnnamedExpr).collect_vec();
        let input = Relation { plan: one_row(), columns: Vec::new() };
        let clauses = Clauses { items: Some(&items), ..Clauses::default() };
        self.select_from(input, &clauses, &Tail::default(), outer)
    }
}

/// Arrays side by side are unnested in step. One that is within another waits for it.
pub(super) fn with_unnests(mut plan: LogicalPlan, mut pending: Vec<Hoisted>) -> Result<LogicalPlan> {
    while !pending.is_empty() {
        let (later, ready): (Vec<_>, Vec<_>) =
            pending.iter().cloned().partition(|hoisted| Hoisted::is_read_by(&pending, &hoisted.call));
        let calls = || {
            ready.iter().filter_map(|hoisted| {
                if let Expr::Unnest(call) = &hoisted.call { Some((call, &hoisted.name)) } else { None }
            })
        };
        refuse_if(!calls().map(|(call, _)| call.outer).all_equal(), "unnest beside unnest_outer")?;
        let nulls =
            if calls().any(|(call, _)| call.outer) { NullHandling::PreserveAndExpandEmpty } else { NullHandling::Drop };
        let arrays = plans::extend(plan, calls().map(|(call, name)| call.expr.clone().alias(name)))?;
        let columns = calls().map(|(_, name)| Column::new_unqualified(name)).collect();
        plan = LogicalPlan::Unnest(Unnest::try_new(
            Arc::new(arrays),
            columns,
            UnnestOptions::new().with_null_handling(nulls),
        )?);
        pending = later;
    }
    Ok(plan)
}
