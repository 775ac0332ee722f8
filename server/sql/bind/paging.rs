//! ORDER BY, LIMIT, OFFSET and FETCH.

use std::sync::Arc;

use base::error::Result;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::{DFSchema, ScalarValue};
use datafusion::functions_window::rank::rank_udwf;
use datafusion::functions_window::row_number::row_number_udwf;
use datafusion::logical_expr::{Expr, Limit, LogicalPlan, Sort, SortExpr, ident, lit};
use datafusion::sql::sqlparser::ast::{self, Fetch, LimitClause, OrderBy, OrderByExpr, OrderByKind, OrderByOptions};

use super::scope::Scope;
use super::typing::Typed;
use super::{Binder, invalid, refuse_if};
use crate::{Now, plans};

/// What follows a query's body.
#[derive(Default)]
pub(super) struct Tail<'q> {
    pub order_by: &'q [OrderByExpr],
    /// ORDER BY ALL.
    pub order_by_all: Option<OrderByOptions>,
    pub skip: Option<Expr>,
    pub fetch: Option<Expr>,
    pub with_ties: bool,
}

impl Tail<'_> {
    pub fn is_empty(&self) -> bool {
        self.order_by.is_empty() && self.order_by_all.is_none() && self.skip.is_none() && self.fetch.is_none()
    }
}

pub(super) fn sort_key(value: Typed, OrderByExpr { expr: _, options, with_fill }: &OrderByExpr) -> Result<SortExpr> {
    refuse_if(with_fill.is_some(), "WITH FILL")?;
    Ok(directed(value.ordered().expr, options))
}

/// NULL is greater than every value.
pub(super) fn directed(key: Expr, OrderByOptions { asc, nulls_first }: &OrderByOptions) -> SortExpr {
    let ascends = asc.unwrap_or(true);
    key.sort(ascends, nulls_first.unwrap_or(!ascends))
}

fn sorted(input: LogicalPlan, keys: Vec<SortExpr>) -> LogicalPlan {
    if keys.is_empty() { input } else { LogicalPlan::Sort(Sort { expr: keys, input: Arc::new(input), fetch: None }) }
}

impl Binder<'_> {
    pub(super) fn tail<'q>(
        &mut self,
        order_by: Option<&'q OrderBy>,
        limit: Option<&LimitClause>,
        fetch: Option<&Fetch>,
    ) -> Result<Tail<'q>> {
        let mut tail = Tail::default();
        if let Some(OrderBy { kind, interpolate }) = order_by {
            refuse_if(interpolate.is_some(), "INTERPOLATE")?;
            match kind {
                OrderByKind::All(options) => tail.order_by_all = Some(*options),
                // The parser leaves `ORDER BY ALL` as a name.
                OrderByKind::Expressions(keys) => match &keys[..] {
                    [OrderByExpr { expr: ast::Expr::Identifier(word), options, with_fill: None }]
                        if word.value == "all" && word.quote_style.is_none() =>
                    {
                        tail.order_by_all = Some(*options);
                    }
                    keys => tail.order_by = keys,
                },
            }
        }
        let (skip, most) = match limit {
            None => (None, None),
            Some(LimitClause::OffsetCommaLimit { offset, limit }) => (Some(offset), Some(limit)),
            Some(LimitClause::LimitOffset { limit, offset, limit_by }) => {
                refuse_if(!limit_by.is_empty(), "LIMIT BY")?;
                (offset.as_ref().map(|offset| &offset.value), limit.as_ref())
            }
        };
        (tail.skip, tail.fetch) = (self.row_count(skip, "OFFSET")?, self.row_count(most, "LIMIT")?);
        if let Some(Fetch { with_ties, percent, quantity }) = fetch {
            refuse_if(*percent, "FETCH with PERCENT")?;
            refuse_if(most.is_some(), "LIMIT together with FETCH")?;
            tail.fetch = if quantity.is_some() { self.row_count(quantity.as_ref(), "FETCH")? } else { Some(lit(1i64)) };
            tail.with_ties = *with_ties;
        }
        Ok(tail)
    }

    /// A BIGINT literal, or a parameter. NULL sets no bound.
    pub(super) fn row_count(&mut self, node: Option<&ast::Expr>, clause: &'static str) -> Result<Option<Expr>> {
        let Some(node) = node else { return Ok(None) };
        let mut count = self.expr(node, &Scope::new(&[], None, clause))?;
        count.expect(&DataType::Int64);
        let is_whole = count.data_type.is_integer() || count.data_type.is_null() || count.data_type.is_string();
        let count = self.catalog.engine.fold(count.cast(&DataType::Int64).expr, &DFSchema::empty(), Now::read())?;
        match count {
            Expr::Literal(ScalarValue::Int64(None), _) => Ok(None),
            Expr::Literal(ScalarValue::Int64(Some(0..)), _) | Expr::Placeholder(_) if is_whole => Ok(Some(count)),
            _ => Err(invalid(format!("{clause} needs a whole number that is not negative, but got {node}"))),
        }
    }

    /// Sorts the rows by columns of theirs, and keeps those of the page.
    pub(super) fn paged(&mut self, mut rows: LogicalPlan, keys: Vec<SortExpr>, tail: &Tail) -> Result<LogicalPlan> {
        let mut skip = tail.skip.clone();
        let mut fetch = tail.fetch.clone();
        if tail.with_ties
            && let Some(most) = fetch.take()
        {
            if keys.is_empty() {
                return Err(invalid("WITH TIES needs an ORDER BY"));
            }
            let name = self.claim("rank", &DataType::UInt64);
            let last = skip.clone().into_iter().fold(most, |most, skip| most + skip);
            rows = plans::filter(
                plans::numbered(rows, rank_udwf(), Vec::new(), keys.clone(), &name)?,
                [ident(name).lt_eq(last)],
            );
        }
        // DataFusion drops a subquery's sort unless a LIMIT rests on it (apache/datafusion#23534).
        if self.depth > 1
            && fetch.is_none()
            && !keys.is_empty()
            && let Some(skipped) = skip.take()
        {
            let name = self.claim("position", &DataType::UInt64);
            rows = plans::filter(
                plans::numbered(rows, row_number_udwf(), Vec::new(), keys.clone(), &name)?,
                [ident(name).gt(skipped)],
            );
        }
        let rows = sorted(rows, keys);
        if skip.is_none() && fetch.is_none() {
            return Ok(rows);
        }
        Ok(LogicalPlan::Limit(Limit { skip: skip.map(Box::new), fetch: fetch.map(Box::new), input: Arc::new(rows) }))
    }
}
