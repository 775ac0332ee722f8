//! The name of a result that has no alias, such as `sum(sales.amount)`.
//!
//! Clients read results by these names, so they are DataFusion's, whatever the expression was bound to.

use std::ops::ControlFlow;
use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field, FieldRef};
use datafusion::common::{DFSchema, TableReference};
use datafusion::sql::planner::{PlannerContext, SqlToRel};
use datafusion::sql::sqlparser::ast::{self, Ident, VisitMut, VisitorMut, WindowType};

use super::scope::{Found, Scope};
use super::{Binder, postgres, windows};

impl Binder<'_> {
    /// What DataFusion cannot bind is named by its SQL.
    pub(super) fn label(&self, node: &ast::Expr, scope: &Scope) -> String {
        if self.is_postgres() {
            return postgres::label(node);
        }
        let mut copy = node.clone();
        let mut leaves = Leaves { binder: self, scope, fields: Vec::new() };
        let _ = copy.visit(&mut leaves);
        let bound = DFSchema::new_with_metadata(leaves.fields, Default::default())
            .and_then(|schema| SqlToRel::new(&self.catalog).sql_to_expr(copy, &schema, &mut PlannerContext::new()));
        bound.map_or_else(|_| node.to_string(), |expr| expr.qualified_name().1)
    }
}

/// Lists the columns that an expression reads, and puts a column in place of each subquery.
struct Leaves<'b, 'a, 's> {
    binder: &'b Binder<'a>,
    scope: &'b Scope<'s>,
    fields: Vec<(Option<TableReference>, FieldRef)>,
}

impl Leaves<'_, '_, '_> {
    fn add(&mut self, table: Option<TableReference>, name: &str, data_type: DataType) -> Vec<Ident> {
        let parts = table.iter().flat_map(TableReference::to_vec).chain([name.to_owned()]);
        let parts = parts.map(|part| Ident::with_quote('"', part)).collect();
        if !self.fields.iter().any(|(own, field)| *own == table && field.name() == name) {
            self.fields.push((table, Arc::new(Field::new(name, data_type, true))));
        }
        parts
    }

    fn column(&mut self, parts: &[Ident]) -> Option<Vec<Ident>> {
        let (Found::Column { slot, .. }, fields) = self.scope.find(parts).ok()?? else { return None };
        Some([self.add(slot.table.clone(), &slot.name, slot.value().surfaced().data_type), fields.to_vec()].concat())
    }
}

impl VisitorMut for Leaves<'_, '_, '_> {
    type Break = ();

    fn pre_visit_expr(&mut self, node: &mut ast::Expr) -> ControlFlow<()> {
        let parts = match node {
            ast::Expr::Identifier(name) => self.column(std::slice::from_ref(name)),
            ast::Expr::CompoundIdentifier(parts) => self.column(parts),
            ast::Expr::Exists { negated, .. } => {
                Some(self.add(None, if *negated { "NOT EXISTS" } else { "EXISTS" }, DataType::Boolean))
            }
            ast::Expr::InSubquery { negated, .. } => {
                Some(self.add(None, if *negated { "NOT IN" } else { "IN" }, DataType::Boolean))
            }
            ast::Expr::Subquery(query) => {
                let first = self.binder.subquery_columns.get(&query.to_string()).cloned();
                first.map(|(name, data_type)| self.add(None, &name, data_type))
            }
            ast::Expr::Function(ast::Function { over: Some(window), .. }) => {
                if let Ok(spelt_out) = windows::spelt_out(window, self.scope.windows) {
                    *window = WindowType::WindowSpec(spelt_out);
                }
                None
            }
            _ => None,
        };
        if let Some(mut parts) = parts {
            *node = if parts.len() == 1 {
                ast::Expr::Identifier(parts.remove(0))
            } else {
                ast::Expr::CompoundIdentifier(parts)
            };
        }
        ControlFlow::Continue(())
    }
}
