//! UNION, INTERSECT and EXCEPT.

use std::sync::Arc;

use base::error::Result;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::{JoinType, ScalarValue};
use datafusion::functions_window::row_number::row_number_udwf;
use datafusion::logical_expr::{Distinct, Expr, LogicalPlan, Union, ident};
use datafusion::sql::sqlparser::ast::{SetOperator, SetQuantifier};
use itertools::Itertools;

use super::scope::{Relation, Slot};
use super::typing::{self, Typed};
use super::{Binder, invalid, refuse_if};
use crate::plans;

impl Binder<'_> {
    pub(super) fn set_operation(
        &mut self,
        left: Relation,
        op: SetOperator,
        quantifier: SetQuantifier,
        right: Relation,
    ) -> Result<Relation> {
        use SetQuantifier::*;
        let keeps_copies = matches!(quantifier, All | AllByName);
        let is_by_name = matches!(quantifier, ByName | AllByName | DistinctByName);
        refuse_if(is_by_name && op != SetOperator::Union, "BY NAME with INTERSECT or EXCEPT")?;
        let (names, mut pairs) = if is_by_name { by_name(&left, &right) } else { by_place(&left, op, &right)? };
        pairs.iter_mut().try_for_each(|pair| self.align_times(pair))?;
        let (plan, values) = match op {
            SetOperator::Union => {
                for pair in &mut pairs {
                    let (data_type, shown) = typing::merged(pair, "UNION")?;
                    *pair = pair.clone().map(|value| Typed { shown, ..value.cast(&data_type) });
                }
                let (left_values, right_values) = pairs.into_iter().map(|[left, right]| (left, right)).unzip();
                self.union([(left.plan, left_values), (right.plan, right_values)], keeps_copies)?
            }
            SetOperator::Intersect => self.matched([left.plan, right.plan], pairs, JoinType::LeftSemi, keeps_copies)?,
            SetOperator::Except | SetOperator::Minus => {
                self.matched([left.plan, right.plan], pairs, JoinType::LeftAnti, keeps_copies)?
            }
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

    /// The left rows that have, or lack, their like on the right.
    fn matched(
        &mut self,
        [left, right]: [LogicalPlan; 2],
        mut pairs: Vec<[Typed; 2]>,
        kind: JoinType,
        keeps_copies: bool,
    ) -> Result<(LogicalPlan, Vec<Typed>)> {
        let values = pairs.iter().map(|[left, _]| left.clone()).collect();
        pairs.iter_mut().try_for_each(|pair| typing::comparable(pair))?;
        let (mut left_keys, mut right_keys): (Vec<Expr>, Vec<Expr>) =
            pairs.into_iter().map(|[left, right]| (left.expr, right.expr)).unzip();
        let (left, right) = match keeps_copies {
            true => (self.numbering_copies(left, &mut left_keys)?, self.numbering_copies(right, &mut right_keys)?),
            false => (plans::distinct(left), right),
        };
        let conditions = left_keys.into_iter().zip(right_keys).map(|(left, right)| plans::same(left, right));
        self.project(plans::join(left, right, kind, conditions)?, values)
    }

    /// Adds a key by which the second copy of a row matches only a second copy on the other side.
    fn numbering_copies(&mut self, rows: LogicalPlan, keys: &mut Vec<Expr>) -> Result<LogicalPlan> {
        let name = self.claim("copy", &DataType::UInt64);
        let all = plans::columns(&rows);
        keys.push(ident(&name));
        Ok(plans::numbered(rows, row_number_udwf(), all, Vec::new(), &name)?)
    }
}

type Paired = (Vec<String>, Vec<[Typed; 2]>);

fn by_place(left: &Relation, op: SetOperator, right: &Relation) -> Result<Paired> {
    let one = left.columns.len();
    let other = right.columns.len();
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
