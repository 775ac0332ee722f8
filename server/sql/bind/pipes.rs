//! Pipe syntax, such as `FROM t |> WHERE x > 1 |> LIMIT 5`. Each operator is one clause of a SELECT.

use base::error::Result;
use datafusion::sql::sqlparser::ast::{
    ExprWithAlias, ExprWithAliasAndOrderBy, GroupByExpr, PipeOperator, Query, SelectItem, SetOperator, SetQuantifier,
};
use itertools::Itertools;

use super::from::Around;
use super::paging::Tail;
use super::scope::{Relation, Scope};
use super::select::Clauses;
use super::{Binder, refuse_if, unsupported};

impl Binder<'_> {
    pub(super) fn pipe(&mut self, rows: Relation, operator: &PipeOperator, outer: Option<&Scope>) -> Result<Relation> {
        use PipeOperator::*;
        let (items, group_by) = match operator {
            Where { expr } => return self.filtered(rows, expr, outer),
            OrderBy { exprs } => return self.ordered(rows, &Tail { order_by: exprs, ..Tail::default() }, outer),
            Limit { expr, offset } => {
                let fetch = self.row_count(Some(expr), "LIMIT")?;
                let skip = self.row_count(offset.as_ref(), "OFFSET")?;
                return self.ordered(rows, &Tail { fetch, skip, ..Tail::default() }, outer);
            }
            As { alias } => return Ok(rows.named(&alias.value)),
            Join(join) => return self.written_join(rows, join, Around { outer, lateral: outer }),
            Union { set_quantifier, queries } => {
                return self.piped_set(rows, SetOperator::Union, *set_quantifier, queries, outer);
            }
            Intersect { set_quantifier, queries } => {
                return self.piped_set(rows, SetOperator::Intersect, *set_quantifier, queries, outer);
            }
            Except { set_quantifier, queries } => {
                return self.piped_set(rows, SetOperator::Except, *set_quantifier, queries, outer);
            }
            Select { exprs } => (exprs.clone(), None),
            Extend { exprs } => ([&[SelectItem::Wildcard(Default::default())], &exprs[..]].concat(), None),
            Aggregate { full_table_exprs, group_by_expr } => {
                let keys = group_by_expr.iter().map(|key| key.expr.expr.clone()).collect();
                (
                    group_by_expr.iter().chain(full_table_exprs).map(item).try_collect()?,
                    Some(GroupByExpr::Expressions(keys, Vec::new())),
                )
            }
            other => return Err(unsupported(format!("|> {other}"))),
        };
        let clauses = Clauses { items: Some(&items), group_by: group_by.as_ref(), ..Clauses::default() };
        self.select_from(rows, &clauses, &Tail::default(), outer)
    }

    fn piped_set(
        &mut self,
        rows: Relation,
        op: SetOperator,
        quantifier: SetQuantifier,
        queries: &[Query],
        outer: Option<&Scope>,
    ) -> Result<Relation> {
        queries.iter().try_fold(rows, |left, query| {
            let right = self.query(query, outer)?;
            self.set_operation(left, op, quantifier, right)
        })
    }
}

fn item(
    ExprWithAliasAndOrderBy { expr: ExprWithAlias { expr, alias }, order_by }: &ExprWithAliasAndOrderBy,
) -> Result<SelectItem> {
    refuse_if(order_by.asc.is_some() || order_by.nulls_first.is_some(), "an order within |> AGGREGATE")?;
    Ok(match alias {
        Some(alias) => SelectItem::ExprWithAlias { expr: expr.clone(), alias: alias.clone() },
        None => SelectItem::UnnamedExpr(expr.clone()),
    })
}
