//! A *part* is what one row of a summary contributes to an aggregate: its sum, its count, its minimum. It is NULL where
//! the row contributes nothing. A part that is not stored may follow from those that are:
//!
//! ```text
//! sum(qty), where qty is an attribute      qty * n
//! sum(CASE WHEN day < $1 THEN x END)       CASE WHEN day < $1 THEN sum(x) END
//! sum(x * 2 + 1)                           sum(x) * 2 + count(x)
//! sum(coalesce(x, 5))                      coalesce(sum(x), 0) + 5 * (n - count(x))
//! ```

use datafusion::arrow::datatypes::DataType;
use datafusion::common::ScalarValue;
use datafusion::functions::core::expr_fn::coalesce;
use datafusion::functions_aggregate::expr_fn::sum;
use datafusion::logical_expr::expr::Case;
use datafusion::logical_expr::{BinaryExpr, Expr, Operator, binary_expr, cast, lit};
use views::{Function, only_where};

use super::merges::{Merger, or_zero};

impl Merger<'_> {
    pub(super) fn part(&self, function: Function, argument: &Expr) -> Option<Expr> {
        if let Some(stored) = self.summary.measure(function, argument) {
            return Some(stored);
        }
        if function == Function::Count && self.is_never_null(argument) {
            return Some(self.summary.row_count());
        }
        if let Some(value) = self.summary.at_hand(argument) {
            return self.weighted(function, argument, value);
        }
        match self.derived(function, argument) {
            Some(part) if function == Function::Sum => self.as_sum_of(argument, part),
            Some(part) => Some(part),
            None => (self.summary.new_measure(function, argument))
                .or_else(|| self.weighted(function, argument, self.summary.attribute(argument).ok()?)),
        }
    }

    #[recursive::recursive]
    fn derived(&self, function: Function, argument: &Expr) -> Option<Expr> {
        let is_additive = matches!(function, Function::Sum | Function::Count);
        match argument {
            Expr::Case(case) if self.summary.splits(argument) => self.by_branch(function, argument, case),
            Expr::Cast(cast) if function == Function::Sum && self.is_too_large(&cast.expr) => None,
            Expr::Cast(cast) if is_additive && self.keeps_values(&cast.expr, argument) => {
                self.part(function, &cast.expr)
            }
            Expr::BinaryExpr(binary) if is_additive => {
                self.linear(function, argument, binary).or_else(|| self.by_term(function, argument, binary))
            }
            Expr::BinaryExpr(binary) if matches!(function, Function::Min | Function::Max) => {
                self.monotone(function, binary)
            }
            Expr::ScalarFunction(call) if function == Function::Sum && call.name() == "coalesce" => {
                self.with_default(argument, &call.args)
            }
            Expr::ScalarFunction(call) if function == Function::Count && call.name() == "coalesce" => {
                call.args.iter().any(|own| self.is_never_null(own)).then(|| self.summary.row_count())
            }
            _ => None,
        }
    }

    fn as_sum_of(&self, argument: &Expr, part: Expr) -> Option<Expr> {
        Some(cast(part, self.type_of(&sum(argument.clone())).ok()?))
    }

    /// The part of an argument that has the same `value` in all the rows of a group.
    fn weighted(&self, function: Function, argument: &Expr, value: Expr) -> Option<Expr> {
        Some(match function {
            Function::Count => only_where(Some(&value.is_not_null()), self.summary.row_count()),
            Function::Sum => self.as_sum_of(argument, self.as_sum_of(argument, value)? * self.summary.row_count())?,
            Function::Variance => lit(0.0),
            Function::Distinct => return None,
            _ => value,
        })
    }

    /// Where attributes choose the branch, all the rows of a group take the same one.
    fn by_branch(&self, function: Function, whole: &Expr, case: &Case) -> Option<Expr> {
        let branch = |value: &Expr| {
            if value.as_literal().is_some_and(|literal| literal.is_null()) {
                return Some(Box::new(lit(ScalarValue::Null)));
            }
            let additive = matches!(function, Function::Sum | Function::Count) && self.keeps_values(value, whole);
            if !additive && self.type_of(value).ok()? != self.type_of(whole).ok()? {
                return None;
            }
            let part = self.part(function, value)?;
            Some(Box::new(if function == Function::Sum { self.as_sum_of(whole, part)? } else { part }))
        };
        let derive = |expr: &Expr| self.summary.attribute(expr).ok().map(Box::new);
        let otherwise = case.else_expr.as_deref().map_or(Some(None), |value| branch(value).map(Some))?;
        let thens: Vec<_> = case.when_then_expr.iter().map(|(_, then)| branch(then)).collect::<Option<_>>()?;
        let operand = case.expr.as_deref().map_or(Some(None), |operand| derive(operand).map(Some))?;
        let whens: Vec<_> = case.when_then_expr.iter().map(|(when, _)| derive(when)).collect::<Option<_>>()?;
        Some(Expr::Case(Case::new(operand, whens.into_iter().zip(thens).collect(), otherwise)))
    }

    /// A measure with a factor or a term that is the same in all the rows of a group.
    fn linear(&self, function: Function, whole: &Expr, BinaryExpr { left, op, right }: &BinaryExpr) -> Option<Expr> {
        let (varying, fixed, value) = [(left, right), (right, left)]
            .into_iter()
            .find_map(|(varying, fixed)| Some((varying, fixed, self.summary.at_hand(fixed)?)))?;
        let is_first = std::ptr::eq(varying, left);
        let is_exact = self.is_exact(whole);
        // With floats, two large sums can cancel to far less accuracy than the sum of differences has.
        let holds = match op {
            Operator::Plus | Operator::Minus => is_exact,
            Operator::Multiply => is_exact || self.is_ordinary_factor(fixed),
            Operator::Divide => is_first && !is_exact && self.is_ordinary_factor(fixed),
            _ => false,
        };
        if !holds || !self.keeps_values(varying, whole) || !self.type_of(fixed).ok()?.is_numeric() {
            return None;
        }
        if function == Function::Count {
            let count = self.part(Function::Count, varying)?;
            return Some(if self.is_never_null(fixed) { count } else { only_where(Some(&value.is_not_null()), count) });
        }
        let total = self.part(Function::Sum, varying)?;
        if matches!(op, Operator::Multiply | Operator::Divide) {
            let operand = |own: Expr| if is_exact { own } else { cast(own, DataType::Float64) };
            return Some(binary_expr(operand(total), *op, operand(value)));
        }
        let total = self.as_sum_of(whole, total)?;
        let added = self.as_sum_of(whole, self.as_sum_of(whole, value)? * self.part(Function::Count, varying)?)?;
        Some(if is_first { binary_expr(total, *op, added) } else { binary_expr(added, *op, total) })
    }

    /// `sum(a - b)` is `sum(a) - sum(b)` unless a NULL drops a row from one side only.
    fn by_term(&self, function: Function, whole: &Expr, BinaryExpr { left, op, right }: &BinaryExpr) -> Option<Expr> {
        let is_sum = function == Function::Sum && matches!(op, Operator::Plus | Operator::Minus);
        if !(is_sum && self.is_exact(whole) && self.is_never_null(whole)) {
            return None;
        }
        let term = |term: &Expr| {
            self.as_sum_of(whole, self.part(Function::Sum, term).filter(|_| self.keeps_values(term, whole))?)
        };
        Some(binary_expr(term(left)?, *op, term(right)?))
    }

    /// Adding a number, or multiplying by a positive one, keeps the order.
    fn monotone(&self, function: Function, BinaryExpr { left, op, right }: &BinaryExpr) -> Option<Expr> {
        let number = |side: &Expr| as_double(side).filter(|number| number.is_finite());
        let keeps_order = |number: f64| *op == Operator::Plus || (*op == Operator::Multiply && number > 0.0);
        let extreme =
            |side: &Expr| self.type_of(side).ok().filter(DataType::is_numeric).and_then(|_| self.part(function, side));
        match (number(left), number(right)) {
            (None, Some(own)) if keeps_order(own) || *op == Operator::Minus => {
                Some(binary_expr(extreme(left)?, *op, (**right).clone()))
            }
            (Some(own), None) if keeps_order(own) => Some(binary_expr((**left).clone(), *op, extreme(right)?)),
            _ => None,
        }
    }

    /// The sum of `coalesce(x, default)`.
    fn with_default(&self, whole: &Expr, arguments: &[Expr]) -> Option<Expr> {
        let [value, default] = arguments else { return None };
        let is_finite = self.is_exact(default) || as_double(default).is_some_and(f64::is_finite);
        let is_plain = is_finite && !default.any_column_refs() && self.is_never_null(default);
        if !(is_plain && self.keeps_values(value, whole) && self.keeps_values(default, whole)) {
            return None;
        }
        let total =
            coalesce(vec![self.as_sum_of(whole, self.part(Function::Sum, value)?)?, self.as_sum_of(whole, lit(0i64))?]);
        if as_double(default) == Some(0.0) {
            return Some(total);
        }
        let missing = self.summary.row_count() - or_zero(self.part(Function::Count, value)?);
        Some(total + self.as_sum_of(whole, self.as_sum_of(whole, default.clone())? * missing)?)
    }

    fn is_exact(&self, expr: &Expr) -> bool {
        self.type_of(expr).is_ok_and(|data_type| data_type.is_signed_integer() || data_type.is_decimal())
    }

    /// Whether it is a literal by which a sum of doubles can be scaled afterwards, with no more than its rounding.
    fn is_ordinary_factor(&self, factor: &Expr) -> bool {
        as_double(factor).is_some_and(|number| (1e-30..=1e30).contains(&number.abs()))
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

    fn is_never_null(&self, expr: &Expr) -> bool {
        match expr {
            Expr::Literal(value, _) => !value.is_null(),
            Expr::Column(column) => self.summary.is_never_null(column),
            Expr::BinaryExpr(BinaryExpr { left, op: Operator::Plus | Operator::Minus, right }) => {
                self.is_never_null(left) && self.is_never_null(right)
            }
            _ => false,
        }
    }
}

fn as_double(literal: &Expr) -> Option<f64> {
    if let Expr::Cast(cast) = literal
        && *cast.field.data_type() == DataType::Float64
    {
        return as_double(&cast.expr);
    }
    match literal.as_literal().filter(|value| value.data_type().is_numeric())?.cast_to(&DataType::Float64) {
        Ok(ScalarValue::Float64(number)) => number,
        _ => None,
    }
}
