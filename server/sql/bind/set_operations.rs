//! UNION, INTERSECT and EXCEPT.

use std::sync::Arc;

use datafusion::arrow::datatypes::DataType;
use datafusion::common::{JoinType, ScalarValue};
use datafusion::functions_window::row_number::row_number_udwf;
use datafusion::logical_expr::{Distinct, Expr, LogicalPlan, Union, ident};
use datafusion::sql::sqlparser::ast::{SetOperator, SetQuantifier};
use itertools::Itertools;

use super::scope::{Relation, Slot};
use super::typing::{self, Typed};
use super::{Binder, invalid, refuse_if};
use crate::error::Result;
use crate::sql::plans;

impl Binder<'_> {
    pub(super) fn set_operation(
        &mut self,
        left: Relation,
        op: SetOperator,
        quantifier: SetQuantifier,
        right: Relation,
    ) -> Result<Relation> {
        use SetQuantifier::*;
        let (keeps_copies, is_by_name) =
            (matches!(quantifier, All | AllByName), matches!(quantifier, ByName | AllByName | DistinctByName));
        refuse_if(is_by_name && op != SetOperator::Union, "BY NAME with INTERSECT or EXCEPT")?;
        let (names, mut pairs) = if is_by_name { by_name(&left, &right) } else { by_place(&left, op, &right)? };
        for pair in &mut pairs {
            let (data_type, shown) = typing::merged(pair, &op.to_string())?;
            *pair = pair.clone().map(|value| Typed { shown, ..value.cast(&data_type) });
        }
        let (left_values, right_values): (Vec<_>, Vec<_>) =
            pairs.into_iter().map(|[left, right]| (left, right)).unzip();

        let (plan, values) = if op == SetOperator::Union {
            self.union([(left.plan, left_values), (right.plan, right_values)], keeps_copies)?
        } else {
            let ((left, values), (right, _)) =
                (self.project(left.plan, left_values)?, self.project(right.plan, right_values)?);
            let kind = if op == SetOperator::Intersect { JoinType::LeftSemi } else { JoinType::LeftAnti };
            let (left, right) = if keeps_copies {
                (self.numbering_copies(left)?, self.numbering_copies(right)?)
            } else {
                (plans::distinct(left), right)
            };
            let conditions = plans::columns(&left)
                .into_iter()
                .zip(plans::columns(&right))
                .map(|(left, right)| plans::same(left, right));
            self.project(plans::join(left, right, kind, conditions)?, values)?
        };
        Ok(Relation {
            plan,
            columns: names.into_iter().zip(values).map(|(name, value)| Slot::new(Option::None, name, value)).collect(),
        })
    }

    /// A chain of unions becomes one node, so that a long one does not make the plan deep.
    fn union(
        &mut self,
        [left, right]: [(LogicalPlan, Vec<Typed>); 2],
        keeps_copies: bool,
    ) -> Result<(LogicalPlan, Vec<Typed>)> {
        let earlier = match &left.0 {
            LogicalPlan::Distinct(Distinct::All(input)) if !keeps_copies => input,
            other => other,
        };
        let is_unchanged = left.1.iter().map(|value| &value.expr).eq(&plans::columns(earlier));
        let (mut inputs, values) = match earlier {
            LogicalPlan::Union(union) if is_unchanged => (union.inputs.clone(), left.1),
            _ => self.renamed(left.0, left.1).map(|(first, values)| (vec![Arc::new(first)], values))?,
        };
        let named =
            right.1.into_iter().zip(&values).map(|(value, first)| value.expr.alias(first.expr.qualified_name().1));
        inputs.push(Arc::new(plans::project(right.0, named.collect())?));
        let plan = LogicalPlan::Union(Union::try_new_with_loose_types(inputs)?);
        Ok((if keeps_copies { plan } else { plans::distinct(plan) }, values))
    }

    /// The second copy of a row then matches only a second copy on the other side.
    fn numbering_copies(&mut self, rows: LogicalPlan) -> Result<LogicalPlan> {
        let (name, all): (_, Vec<Expr>) = (self.claim("copy", &DataType::UInt64), plans::columns(&rows));
        let numbered = plans::numbered(rows, row_number_udwf(), all.clone(), Vec::new(), &name)?;
        Ok(plans::project(numbered, all.into_iter().chain([ident(name)]).collect())?)
    }
}

type Paired = (Vec<String>, Vec<[Typed; 2]>);

fn by_place(left: &Relation, op: SetOperator, right: &Relation) -> Result<Paired> {
    let (one, other) = (left.columns.len(), right.columns.len());
    if one != other {
        return Err(invalid(format!("the sides of {op} have {one} and {other} columns; they must have as many")));
    }
    let pair = |(left, right): (&Slot, &Slot)| (left.name.clone(), [left.value(), right.value()]);
    Ok(left.columns.iter().zip(&right.columns).map(pair).unzip())
}

fn by_name(left: &Relation, right: &Relation) -> Paired {
    let value = |side: &Relation, name: &String| {
        side.columns.iter().find(|slot| slot.name == *name).map_or(Typed::literal(ScalarValue::Null), Slot::value)
    };
    let names = left.columns.iter().chain(&right.columns).map(|slot| &slot.name).unique();
    names.map(|name| (name.clone(), [value(left, name), value(right, name)])).unzip()
}
