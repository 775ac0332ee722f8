//! The columns of one plan. Each has a number, which it keeps from the node that makes it to the last that reads it.

use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field, FieldRef, Schema};
use datafusion::common::{Column, DFSchema, ExprSchema, Result, internal_datafusion_err};
use datafusion::logical_expr::{Expr, ExprSchemable};

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ColumnId(pub(crate) u32);

impl ColumnId {
    /// Within an expression, a column's name is its number.
    pub fn name(self) -> String {
        self.0.to_string()
    }

    pub fn expr(self) -> Expr {
        Expr::Column(Column::new_unqualified(self.name()))
    }

    /// `None` unless the expression is a bare column.
    pub fn of(expr: &Expr) -> Option<Self> {
        expr.try_as_col()?.name.parse().ok().map(Self)
    }

    pub(crate) fn index(self) -> usize {
        self.0 as usize
    }
}

/// Each column's type, and the name that EXPLAIN shows. Any of them may be NULL.
#[derive(Debug, Clone, Default)]
pub struct Columns(Arc<Vec<FieldRef>>);

impl Columns {
    pub(crate) fn add(&mut self, like: &FieldRef) -> ColumnId {
        let field = if like.is_nullable() { like.clone() } else { Arc::new(Field::clone(like).with_nullable(true)) };
        Arc::make_mut(&mut self.0).push(field);
        ColumnId(self.0.len() as u32 - 1)
    }

    /// For a value that the query has no name for.
    pub(crate) fn add_for(&mut self, expr: &Expr) -> Result<ColumnId> {
        let field = Field::new(format!("#{}", self.0.len()), expr.get_type(self)?, true);
        Ok(self.add(&Arc::new(field)))
    }

    pub(crate) fn count(&self) -> usize {
        self.0.len()
    }

    pub fn field(&self, column: ColumnId) -> &FieldRef {
        &self.0[column.index()]
    }

    pub fn data_type(&self, column: ColumnId) -> &DataType {
        self.field(column).data_type()
    }

    /// Of rows that have these columns, under the names that expressions use.
    pub fn schema(&self, columns: &[ColumnId]) -> Result<DFSchema> {
        let named = |column: &ColumnId| Field::clone(self.field(*column)).with_name(column.name());
        Schema::new(columns.iter().map(named).collect::<Vec<_>>()).try_into()
    }
}

impl ExprSchema for Columns {
    fn field_from_column(&self, column: &Column) -> Result<&FieldRef> {
        let field = column.name.parse().ok().and_then(|number: usize| self.0.get(number));
        field.ok_or_else(|| internal_datafusion_err!("the plan has no column {column}"))
    }
}
