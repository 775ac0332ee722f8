//! A *role* names a table of a star by the joins that reach it from the fact table.
//!
//! So the origin's airport and the destination's airport differ, and equal roles mean equal rows in any query,
//! whatever aliases it uses. Plans qualify each column by its role's spelling:
//!
//! ```text
//! flights                                                   the fact table
//! airports WHERE code EQUALS flights COLUMN origin JOINED   JOIN airports a ON a.code = flights.origin
//! ```
//!
//! Users' names are in lower case by now, so none can pass for a keyword, and two paths never spell one role.

use base::error::Result;
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::common::{Column, DFSchema, TableReference};
use datafusion::logical_expr::Expr;
use storage::Table;

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Role(TableReference);

impl Role {
    pub const KEYWORDS: [&str; 4] = [" EQUALS ", " COLUMN ", " JOINED", " WHERE "];

    pub fn fact(table: &str) -> Self {
        Self(TableReference::bare(table))
    }

    /// The keys must be in the order of [`Self::key_order`].
    pub(crate) fn joined(table: &str, keys: &[(Expr, String)]) -> Self {
        let [equals, column, end, r#where] = Self::KEYWORDS;
        let spell = |key| {
            let (own, parent, name) = Self::key_order(key);
            format!("{own}{equals}{parent}{column}{name}{end}")
        };
        Self(TableReference::bare(format!("{table}{where}{}", keys.iter().map(spell).collect::<String>())))
    }

    /// A key's column, and the role and column that it equals. A computed value stands in for those two.
    pub(crate) fn key_order((parent, own): &(Expr, String)) -> (String, String, String) {
        match parent {
            Expr::Column(Column { relation: Some(role), name, .. }) => {
                (own.clone(), role.table().to_owned(), name.clone())
            }
            computed => (own.clone(), format!("{:?}", computed.to_string()), shape(computed)),
        }
    }

    pub fn of(column: &Column) -> Option<Self> {
        column.relation.clone().map(Self)
    }

    pub fn owns(&self, column: &Column) -> bool {
        column.relation.as_ref() == Some(&self.0)
    }

    pub fn column(&self, name: &str) -> Column {
        Column::new(Some(self.0.clone()), name)
    }

    /// What its table goes by in a plan.
    pub fn alias(&self) -> &str {
        self.0.table()
    }

    pub fn qualifier(&self) -> TableReference {
        self.0.clone()
    }

    /// The table's columns in this role.
    pub fn schema(&self, table: &Table) -> Result<DFSchema> {
        table_schema(&self.0, table)
    }
}

pub(crate) fn table_schema(qualifier: &TableReference, table: &Table) -> Result<DFSchema> {
    let qualifiers = vec![Some(qualifier.clone()); table.schema.fields().len()];
    Ok(DFSchema::from_field_specific_qualified_schema(qualifiers, &table.schema)?)
}

/// The number of children of each node, which settles what an expression's text leaves open.
fn shape(expr: &Expr) -> String {
    let mut children = Vec::new();
    let _ = expr.apply_children(|child| {
        children.push(shape(child));
        Ok(TreeNodeRecursion::Continue)
    });
    format!("({})", children.concat())
}
