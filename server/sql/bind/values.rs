//! VALUES.

use std::sync::Arc;

use base::error::Result;
use base::types::assigned;
use datafusion::arrow::datatypes::{DataType, Field};
use datafusion::common::DFSchema;
use datafusion::logical_expr::{Expr, LogicalPlan, Union, Values, ident, lit};
use datafusion::sql::sqlparser::ast;
use itertools::Itertools;

use super::from::one_row;
use super::scope::{Relation, Scope, Slot};
use super::typing::{self, Shown, Typed};
use super::{Binder, invalid};
use crate::corrections::cast_literal;
use crate::{is_constant, plans};

impl Binder<'_> {
    /// With `targets`, each value is converted to its column's type alone, and not to that of the values beside it.
    pub(super) fn values(
        &mut self,
        values: &ast::Values,
        targets: Option<&[&DataType]>,
        outer: Option<&Scope>,
    ) -> Result<Relation> {
        let ast::Values { explicit_row: _, value_keyword: _, rows } = values;
        let scope = Scope::new(&[], outer, "VALUES");
        let width = rows.first().map_or(0, |row| row.len());
        if width == 0 || rows.iter().any(|row| row.len() != width) {
            return Err(invalid("the rows of VALUES must have one length, of at least 1"));
        }
        let mut exprs = vec![Vec::with_capacity(width); rows.len()];
        let mut columns = Vec::new();
        for place in 0..width {
            let target = targets.and_then(|targets| targets.get(place));
            let mut values = self.exprs(rows.iter().map(|row| &row[place]), &scope)?;
            if let Some(to) = target {
                values = values.into_iter().map(|value| self.prepared_for(value, to)).try_collect()?;
            } else {
                self.align_times(&mut values)?;
            }
            let (data_type, shown) = match target {
                Some(&target) => (target.clone(), Shown::AsIs),
                None => {
                    if values.iter().any(|value| value.data_type.is_numeric()) {
                        values.iter_mut().for_each(Typed::read_as_number);
                    }
                    typing::merged(&mut values, "a column of VALUES")?
                }
            };
            let values = values.into_iter().map(|value| assigned_to(value, &data_type));
            let values = values.map(|value| if target.is_some() { as_literal(value) } else { value });
            exprs.iter_mut().zip(values).for_each(|(row, value)| row.push(value));
            let name = format!("column{}", place + 1);
            let expr = ident(self.claim(&name, &data_type));
            columns.push(Slot::new(None, name, Typed { expr, data_type, shown }));
        }
        Ok(Relation { plan: rows_of(exprs, &columns)?, columns })
    }
}

pub(super) fn assigned_to(mut value: Typed, to: &DataType) -> Expr {
    value.expect(to);
    if to.is_integer() {
        value.expr = assigned(value.expr, &value.data_type, to);
    }
    if matches!(to, DataType::Decimal256(..)) {
        value.read_as_number();
    }
    value.cast(to).expr
}

/// The simplifier would do the same, but takes most of a long INSERT's time over it. It is left the casts that fail.
fn as_literal(value: Expr) -> Expr {
    let Expr::Cast(cast) = &value else { return value };
    let to = cast.field.data_type();
    let is_plain = |own: &DataType| own.is_integer() || own.is_string() || matches!(own, DataType::Decimal128(..));
    let literal =
        cast.expr.as_literal().filter(|own| is_plain(&own.data_type()) && (is_plain(to) || *to == DataType::Date32));
    literal.and_then(|own| cast_literal(own, to).ok()).map_or(value, lit)
}

fn rows_of(rows: Vec<Vec<Expr>>, columns: &[Slot]) -> Result<LogicalPlan> {
    let is_plain = |expr: &Expr| is_constant(expr) || matches!(expr, Expr::Placeholder(_));
    if rows.iter().flatten().all(is_plain) {
        let fields = columns.iter().map(|slot| Field::new(&slot.column.name, slot.data_type.clone(), true)).collect();
        let schema = Arc::new(DFSchema::from_unqualified_fields(fields, Default::default())?);
        return Ok(LogicalPlan::Values(Values { schema, values: rows }));
    }
    // A subquery or an outer column needs a node with an input.
    let select = |row: Vec<Expr>| {
        plans::project(
            one_row(),
            row.into_iter().zip(columns).map(|(expr, slot)| expr.alias(&slot.column.name)).collect(),
        )
    };
    Ok(match rows.into_iter().map(select).exactly_one() {
        Ok(only) => only?,
        Err(all) => LogicalPlan::Union(Union::try_new_with_loose_types(all.map_ok(Arc::new).try_collect()?)?),
    })
}
