//! A query: its WITH, its body, and what follows the body.

use base::error::Result;
use datafusion::sql::sqlparser::ast::{self, Query, SetExpr, Values};

use super::paging::Tail;
use super::scope::{Relation, Scope};
use super::select::Clauses;
use super::{Binder, invalid, refuse_if, unsupported};

/// The rows of a query that is nothing but VALUES.
pub(super) fn bare_values(query: &Query) -> Option<&Values> {
    let Query { with: None, body, order_by: None, limit_clause: None, fetch: None, pipe_operators, .. } = query else {
        return None;
    };
    match &**body {
        SetExpr::Values(values) if pipe_operators.is_empty() && refuse_extras(query).is_ok() => Some(values),
        _ => None,
    }
}

/// FOR UPDATE is accepted. A query reads one snapshot, and holds nothing after it.
fn refuse_extras(query: &Query) -> Result<()> {
    refuse_if(query.for_clause.is_some(), "FOR XML, FOR JSON or FOR BROWSE")?;
    refuse_if(query.settings.is_some(), "SETTINGS")?;
    refuse_if(query.format_clause.is_some(), "FORMAT")
}

impl Binder<'_> {
    #[recursive::recursive]
    pub(super) fn query(&mut self, query: &Query, outer: Option<&Scope>) -> Result<Relation> {
        let Query {
            with,
            body,
            order_by,
            limit_clause,
            fetch,
            locks: _,
            for_clause: _,
            settings: _,
            format_clause: _,
            pipe_operators,
        } = query;
        refuse_extras(query)?;
        let known = self.ctes.len();
        self.depth += 1;
        let mut bind = || {
            if let Some(with) = with {
                self.define_ctes(with, query, outer)?;
            }
            let tail = self.tail(order_by.as_ref(), limit_clause.as_ref(), fetch.as_ref())?;
            let relation = match &**body {
                SetExpr::Select(select) => self.select(select, &tail, outer)?,
                other => {
                    let rows = self.body(other, outer)?;
                    self.ordered(rows, &tail, outer)?
                }
            };
            pipe_operators.iter().try_fold(relation, |relation, operator| self.pipe(relation, operator, outer))
        };
        let relation = bind();
        self.depth -= 1;
        self.ctes.truncate(known);
        relation
    }

    #[recursive::recursive]
    pub(super) fn body(&mut self, body: &SetExpr, outer: Option<&Scope>) -> Result<Relation> {
        match body {
            SetExpr::Select(select) => self.select(select, &Tail::default(), outer),
            SetExpr::Query(query) => self.query(query, outer),
            SetExpr::SetOperation { left, op, set_quantifier, right } => {
                let left = self.body(left, outer)?;
                let right = self.body(right, outer)?;
                self.set_operation(left, *op, *set_quantifier, right)
            }
            SetExpr::Values(values) => self.values(values, None, outer),
            SetExpr::Table(table) => {
                let ast::Table { table_name, schema_name } = &**table;
                let parts = schema_name.iter().chain(table_name).map(ast::Ident::new);
                self.named_relation(&parts.collect::<Vec<_>>().into())
            }
            SetExpr::Insert(_) | SetExpr::Update(_) | SetExpr::Delete(_) => Err(invalid("a query cannot write")),
            SetExpr::Merge(_) => Err(unsupported("MERGE")),
        }
    }

    /// All the columns of rows that are already bound, under ORDER BY and LIMIT.
    pub(super) fn ordered(&mut self, rows: Relation, tail: &Tail, outer: Option<&Scope>) -> Result<Relation> {
        if tail.is_empty() { Ok(rows) } else { self.select_from(rows, &Clauses::default(), tail, outer) }
    }
}
