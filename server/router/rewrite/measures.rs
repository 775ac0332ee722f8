//! Computes an aggregate from a view's measures, or from its attributes weighted by row count.
//!
//! A *part* is what one row of the view contributes: its sum, its count, its minimum. It is NULL
//! where the row contributes nothing.

use datafusion::arrow::datatypes::DataType;
use datafusion::functions::core::expr_fn::coalesce;
use datafusion::functions_aggregate::expr_fn::sum;
use datafusion::logical_expr::expr::Case;
use datafusion::logical_expr::{BinaryExpr, Expr, Operator, binary_expr, cast, ident, lit};
use sql::Engine;
use sql::functions::{bitmap_count, mean_of_parts};
use views::{Function, Measure, ROW_COUNT, measure_column, only_where, spread_of_parts};

use super::{Matcher, Missing};
use crate::calls::{AggregateCall, Finalizer};

impl Matcher<'_> {
    pub(super) fn aggregate(&mut self, aggregate: &Expr) -> Result<Option<Expr>, Missing> {
        let (result, argument, filter) =
            match AggregateCall::of(aggregate, self.analyzer.schema).map_err(Missing::Impossible)? {
                AggregateCall::Grouping => return Ok(None),
                AggregateCall::OverAttributes(_) => return Ok(Some(self.merge(self.over_attributes(aggregate)?))),
                AggregateCall::FromParts { result, argument, filter } => (result, argument, filter),
            };
        let part = |function| self.part(function, argument, filter);
        let result_type = self.type_of(aggregate)?;
        let value = match result {
            Finalizer::Merged(Function::Count) => {
                return Ok(Some(coalesce(vec![self.merge(sum(part(Function::Count)?)), lit(0i64)])));
            }
            Finalizer::Merged(Function::Sum) => self.merge(sum(part(Function::Sum)?)),
            Finalizer::Merged(Function::Distinct) => match self.over_attributes(aggregate) {
                Ok(direct) => self.merge(direct),
                Err(_) => self.merge(bitmap_count(part(Function::Distinct)?)),
            },
            Finalizer::Merged(function) => self.merge(function.reapplied(part(function)?).unwrap_or_default()),
            Finalizer::Average => {
                let total = part(Function::Sum)?;
                let count = part(Function::Count)?;
                mean_of_parts(self.merge(sum(total)), self.merge(sum(count)), &self.type_of(argument)?)
            }
            Finalizer::Spread(spread) => {
                let variance = part(Function::Variance)?;
                self.merge(spread_of_parts(spread, part(Function::Sum)?, part(Function::Count)?, variance))
            }
        };
        Ok(Some(cast(value, result_type)))
    }

    fn merge(&mut self, aggregate: Expr) -> Expr {
        let index = self.merges.iter().position(|known| *known == aggregate).unwrap_or_else(|| {
            self.merges.push(aggregate);
            self.merges.len() - 1
        });
        ident(format!("r{index}"))
    }

    fn type_of(&self, expr: &Expr) -> Result<DataType, Missing> {
        Engine::type_of(expr, self.analyzer.schema).map_err(|error| Missing::Impossible(error.message))
    }

    fn part(&self, function: Function, argument: &Expr, filter: Option<&Expr>) -> Result<Expr, Missing> {
        let measured = only_where(filter, argument.clone());
        let found = self.find_part(function, &measured);
        found.ok_or_else(|| Missing::Measure(Measure { function, argument: measured }.into()))
    }

    fn find_part(&self, function: Function, argument: &Expr) -> Option<Expr> {
        if let Some(index) = self.view.measure(function, argument) {
            return Some(measure_column(index));
        }
        if function == Function::Count && self.is_never_null(argument) {
            return Some(ident(ROW_COUNT));
        }
        if let Ok(value) = self.over_attributes(argument) {
            return self.weighted(function, argument, value);
        }
        let part = match argument {
            Expr::Case(case) => self.by_branch(function, argument, case)?,
            Expr::Cast(cast)
                if matches!(function, Function::Sum | Function::Count) && self.keeps_values(&cast.expr, argument) =>
            {
                self.find_part(function, &cast.expr)?
            }
            Expr::BinaryExpr(binary) if function == Function::Sum => self.by_term(argument, binary)?,
            _ => return None,
        };
        if function == Function::Sum { self.as_sum_of(argument, part) } else { Some(part) }
    }

    fn as_sum_of(&self, argument: &Expr, part: Expr) -> Option<Expr> {
        Some(cast(part, self.type_of(&sum(argument.clone())).ok()?))
    }

    /// The part of an argument that has the same `value` in all the rows of a group.
    fn weighted(&self, function: Function, argument: &Expr, value: Expr) -> Option<Expr> {
        Some(match function {
            Function::Count => only_where(Some(&value.is_not_null()), ident(ROW_COUNT)),
            Function::Sum => self.as_sum_of(argument, self.as_sum_of(argument, value)? * ident(ROW_COUNT))?,
            Function::Variance => lit(0.0),
            Function::Distinct => return None,
            _ => value,
        })
    }

    /// Where attributes choose the branch, all the rows of a group take the same one.
    fn by_branch(&self, function: Function, whole: &Expr, case: &Case) -> Option<Expr> {
        let branch = |value: &Expr| {
            if value.as_literal().is_some_and(|literal| literal.is_null()) {
                return Some(Box::new(lit(datafusion::common::ScalarValue::Null)));
            }
            let additive = matches!(function, Function::Sum | Function::Count) && self.keeps_values(value, whole);
            if !additive && self.type_of(value).ok()? != self.type_of(whole).ok()? {
                return None;
            }
            let part = self.find_part(function, value)?;
            Some(Box::new(if function == Function::Sum { self.as_sum_of(whole, part)? } else { part }))
        };
        let derive = |expr: &Expr| self.over_attributes(expr).ok().map(Box::new);
        let operand = case.expr.as_deref().map_or(Some(None), |operand| derive(operand).map(Some))?;
        let otherwise = case.else_expr.as_deref().map_or(Some(None), |value| branch(value).map(Some))?;
        let arms = case.when_then_expr.iter().map(|(when, then)| Some((derive(when)?, branch(then)?)));
        Some(Expr::Case(Case::new(operand, arms.collect::<Option<_>>()?, otherwise)))
    }

    /// `sum(a - b)` is `sum(a) - sum(b)` unless a NULL drops a row from one side only. Floats are
    /// left out: two large sums can cancel to far less accuracy than the sum of differences has.
    fn by_term(&self, whole: &Expr, BinaryExpr { left, op, right }: &BinaryExpr) -> Option<Expr> {
        let is_exact =
            self.type_of(whole).is_ok_and(|data_type| data_type.is_signed_integer() || data_type.is_decimal());
        if !(matches!(op, Operator::Plus | Operator::Minus) && is_exact && self.is_never_null(whole)) {
            return None;
        }
        let term = |term: &Expr| {
            self.as_sum_of(whole, self.find_part(Function::Sum, term).filter(|_| self.keeps_values(term, whole))?)
        };
        Some(binary_expr(term(left)?, *op, term(right)?))
    }

    /// Whether converting `from` to the type of `to` changes no value, beyond a DOUBLE's rounding.
    fn keeps_values(&self, from: &Expr, to: &Expr) -> bool {
        let (Ok(from), Ok(to)) = (self.type_of(from), self.type_of(to)) else { return false };
        match (&from, &to) {
            (_, DataType::Float64) => from.is_numeric(),
            (DataType::Decimal128(_, from_scale), DataType::Decimal128(_, to_scale)) => from_scale <= to_scale,
            (_, DataType::Decimal128(_, scale)) => from.is_integer() && *scale >= 0,
            _ => from.is_signed_integer() && to.is_signed_integer() && from.primitive_width() <= to.primitive_width(),
        }
    }

    /// True only where the fact table, as it is now, proves it.
    fn is_never_null(&self, expr: &Expr) -> bool {
        match expr {
            Expr::Literal(value, _) => !value.is_null(),
            Expr::Column(column) => self.view.tree.fact_role().owns(column) && !self.fact.has_nulls(&column.name),
            Expr::BinaryExpr(BinaryExpr { left, op: Operator::Plus | Operator::Minus, right }) => {
                self.is_never_null(left) && self.is_never_null(right)
            }
            _ => false,
        }
    }
}
