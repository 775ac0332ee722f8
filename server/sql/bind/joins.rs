//! Joins, and the columns that USING and NATURAL merge.

use base::error::Result;
use datafusion::common::JoinType;
use datafusion::functions::core::expr_fn::coalesce;
use datafusion::logical_expr::{Expr, LogicalPlan, Operator};
use datafusion::sql::sqlparser::ast::{Ident, Join, JoinConstraint, JoinOperator};
use itertools::Itertools;

use super::from::Around;
use super::scope::{Found, Relation, Scope, Slot};
use super::typing::{self, Typed};
use super::{Binder, invalid, operators, refuse_if, unsupported};
use crate::plans;

impl Binder<'_> {
    pub(super) fn written_join(&mut self, left: Relation, join: &Join, around: Around) -> Result<Relation> {
        use JoinOperator::*;
        // GLOBAL and STRAIGHT_JOIN are advice on speed.
        let self::Join { relation, global: _, join_operator } = join;
        let (kind, constraint) = match join_operator {
            Join(on) | Inner(on) | CrossJoin(on) | StraightJoin(on) => (JoinType::Inner, on),
            Left(on) | LeftOuter(on) => (JoinType::Left, on),
            Right(on) | RightOuter(on) => (JoinType::Right, on),
            FullOuter(on) => (JoinType::Full, on),
            Semi(on) | LeftSemi(on) => (JoinType::LeftSemi, on),
            Anti(on) | LeftAnti(on) => (JoinType::LeftAnti, on),
            RightSemi(on) => (JoinType::RightSemi, on),
            RightAnti(on) => (JoinType::RightAnti, on),
            CrossApply => (JoinType::Inner, &JoinConstraint::None),
            OuterApply => (JoinType::Left, &JoinConstraint::None),
            AsOf { .. } => return Err(unsupported("ASOF JOIN")),
            ArrayJoin | LeftArrayJoin | InnerArrayJoin => return Err(unsupported("ARRAY JOIN")),
        };
        let beside = Scope::new(&left.columns, around.lateral, "FROM");
        let outer = if matches!(join_operator, CrossApply | OuterApply) { Some(&beside) } else { around.outer };
        let right = self.table_factor(relation, Around { outer, lateral: Some(&beside) })?;
        self.join(left, right, kind, constraint, around.outer)
    }

    pub(super) fn join(
        &mut self,
        left: Relation,
        right: Relation,
        kind: JoinType,
        constraint: &JoinConstraint,
        outer: Option<&Scope>,
    ) -> Result<Relation> {
        self.has_outer_join |= kind.is_outer();
        let keys = self.shared_keys(&left.columns, &right.columns, constraint)?;
        let width = left.columns.len();
        let mut columns = [left.columns, right.columns].concat();
        let keys = keys.into_iter().map(|(left, right)| (left, width + right)).collect_vec();
        let conditions: Vec<Expr> = match constraint {
            JoinConstraint::On(condition) => vec![self.condition(condition, &Scope::new(&columns, outer, "ON"))?],
            _ => keys
                .iter()
                .map(|&(left, right)| operators::compare(columns[left].value(), Operator::Eq, columns[right].value()))
                .try_collect()?,
        };
        let right = lateral(right.plan, &left.plan, kind)?;
        let mut plan = plans::join(left.plan, right, kind, conditions)?;
        match kind {
            JoinType::LeftSemi | JoinType::LeftAnti => columns.truncate(width),
            JoinType::RightSemi | JoinType::RightAnti => drop(columns.drain(..width)),
            _ => {
                let computed = self.merge_keys(&mut columns, &keys, kind)?;
                if !computed.is_empty() {
                    plan = plans::extend(plan, computed)?;
                }
            }
        }
        Ok(Relation { plan, columns })
    }

    /// The places, on each side, of the columns that USING or NATURAL names.
    fn shared_keys(&self, left: &[Slot], right: &[Slot], constraint: &JoinConstraint) -> Result<Vec<(usize, usize)>> {
        let visible = |side: &'_ [Slot]| {
            side.iter().filter(|slot| !slot.is_merged).map(|slot| Ident::new(&slot.name)).collect_vec()
        };
        let names: Vec<Ident> = match constraint {
            JoinConstraint::On(_) | JoinConstraint::None => Vec::new(),
            JoinConstraint::Natural => {
                let others = visible(right);
                visible(left).into_iter().filter(|name| others.contains(name)).collect()
            }
            JoinConstraint::Using(names) => {
                let plain = names.iter().map(|name| name.0.iter().exactly_one().ok()?.as_ident().cloned());
                plain.collect::<Option<_>>().ok_or_else(|| invalid("USING takes names without a table"))?
            }
        };
        let place = |side: &[Slot], name: &Ident| {
            let scope = Scope::new(side, None, "USING");
            let name = std::slice::from_ref(name);
            match scope.find(name)? {
                Some((Found::Column { slot, .. }, _)) => {
                    Ok(side.iter().position(|own| std::ptr::eq(own, slot)).unwrap_or(0))
                }
                _ => Err(self.unknown_column(name, &scope).hint("A column in USING must be on both sides.")),
            }
        };
        let keys: Vec<_> =
            names.iter().map(|name| Ok((place(left, name)?, place(right, name)?))).collect::<Result<_>>()?;
        Ok(keys.into_iter().unique().collect())
    }

    /// Leaves one column of each pair to be found by its bare name. Returns those that must be computed.
    fn merge_keys(&mut self, columns: &mut Vec<Slot>, keys: &[(usize, usize)], kind: JoinType) -> Result<Vec<Expr>> {
        keys.iter().for_each(|&(_, right)| columns[right].is_merged = true);
        let mut computed = Vec::new();
        let mut merged = Vec::new();
        // PostgreSQL puts them first, in the order of USING.
        let is_postgres = self.is_postgres();
        let in_order = keys.iter().sorted_by_key(|key| if is_postgres { 0 } else { key.0 });
        for &(left, right) in in_order.rev() {
            let mut sides = [columns[left].value(), columns[right].value()];
            let value = match kind {
                JoinType::Right => columns[right].value(),
                JoinType::Full => {
                    let (data_type, shown) = typing::merged(&mut sides, "USING")?;
                    let expr = coalesce(sides.map(|side| side.cast(&data_type).expr).into());
                    let (definition, value) = self.define(&columns[left].name, Typed { expr, data_type, shown });
                    computed.push(definition);
                    value
                }
                _ if is_postgres => columns[left].value(),
                _ => continue,
            };
            columns[left].is_merged = true;
            merged.push((if is_postgres { 0 } else { left }, Slot::new(None, columns[left].name.clone(), value)));
        }
        merged.into_iter().for_each(|(place, slot)| columns.insert(place, slot));
        Ok(computed)
    }
}

/// Marks a right side that reads the left.
fn lateral(right: LogicalPlan, left: &LogicalPlan, kind: JoinType) -> Result<LogicalPlan> {
    if matches!(right, LogicalPlan::TableScan(_)) {
        return Ok(right);
    }
    let subquery = plans::subquery(right);
    if !plans::outer_columns(&subquery).any(|column| plans::has_column(left, column)) {
        return Ok(std::sync::Arc::unwrap_or_clone(subquery.subquery));
    }
    refuse_if(
        !matches!(kind, JoinType::Inner | JoinType::Left | JoinType::LeftSemi | JoinType::LeftAnti),
        "LATERAL in a RIGHT or FULL join",
    )?;
    Ok(LogicalPlan::Subquery(subquery))
}
