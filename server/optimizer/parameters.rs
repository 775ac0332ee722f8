//! Puts one query's values into a plan that was optimized for all the queries of its shape.
//!
//! A *parameter* is a placeholder, `$1`, or a reading of the clock. No pass has seen its value, but for its estimates,
//! so the plan is right for any. Filling folds what the simplifier would have, so that scans can skip by it:
//!
//! ```text
//! CAST($1 AS DATE) + $2 > day AND CAST(qty AS BIGINT) < $3     is     day < '2024-04-01' AND qty < 24
//! ```

use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, TimeUnit};
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{Result, ScalarValue, not_impl_err, plan_err};
use datafusion::logical_expr::expr::{InList, Placeholder};
use datafusion::logical_expr::simplify::SimplifyContext;
use datafusion::logical_expr::{BinaryExpr, Expr, ExprSchemable, Volatility, binary_expr, lit};

use crate::column::Columns;
use crate::expressions::{simplified, slot_of};
use crate::plan::{Node, Operator, Plan, Scan};

const CLOCK: &str = "clock_";

#[derive(Clone, Copy)]
pub(crate) struct Filler<'a> {
    pub values: &'a [ScalarValue],
    pub clock_reads: &'a [Expr],
    pub columns: &'a Columns,
    pub constants: &'a SimplifyContext,
}

fn is_parameter(part: &Expr) -> bool {
    matches!(part, Expr::Placeholder(_)) && slot_of(part).is_none()
}

pub(crate) fn has_parameter(expr: &Expr) -> bool {
    expr.exists(|part| Ok(is_parameter(part))).unwrap_or(false)
}

fn is_foldable(expr: &Expr) -> bool {
    let varies = |part: &Expr| {
        Ok(matches!(part, Expr::Column(_) | Expr::AggregateFunction(_) | Expr::WindowFunction(_))
            || matches!(part, Expr::LambdaVariable(_) | Expr::Lambda(_))
            || part.is_volatile_node()
            || slot_of(part).is_some())
    };
    expr.exists(varies).is_ok_and(|varies| !varies)
}

/// Takes each call that reads the clock out into `reads`, so that the simplifier cannot fold it.
pub(crate) fn without_clock(expr: Expr, columns: &Columns, reads: &mut Vec<Expr>) -> Result<Expr> {
    let replace = |part: Expr| match &part {
        Expr::ScalarFunction(call) if call.func.signature().volatility == Volatility::Stable => {
            if !is_foldable(&part) || has_parameter(&part) {
                return not_impl_err!("keeping a plan that calls {}", call.name());
            }
            let field = part.to_field(columns)?.1;
            let number = reads.iter().position(|known| *known == part).unwrap_or_else(|| {
                reads.push(part);
                reads.len() - 1
            });
            let read = Expr::Placeholder(Placeholder::new_with_field(format!("{CLOCK}{number}"), Some(field)));
            Ok(Transformed::new(read, true, TreeNodeRecursion::Jump))
        }
        _ => Ok(Transformed::no(part)),
    };
    Ok(expr.transform_down(replace)?.data)
}

impl Filler<'_> {
    pub fn filled(&self, expr: Expr) -> Result<Expr> {
        if !has_parameter(&expr) {
            return Ok(expr);
        }
        let fold = |part: Expr| match has_parameter(&part) {
            true if is_foldable(&part) => Ok(Transformed::new(self.value(part)?, true, TreeNodeRecursion::Jump)),
            true => Ok(Transformed::no(part)),
            false => Ok(Transformed::new(part, false, TreeNodeRecursion::Jump)),
        };
        Ok(expr.transform_down(fold)?.data.transform_up(|part| Ok(Transformed::yes(self.as_plain_test(part))))?.data)
    }

    fn value(&self, constant: Expr) -> Result<Expr> {
        let put_in = |part: Expr| {
            let Expr::Placeholder(Placeholder { id, .. }) = &part else { return Ok(Transformed::no(part)) };
            let number = |prefix| id.strip_prefix(prefix)?.parse::<usize>().ok();
            let given = number("$").and_then(|number| self.values.get(number.checked_sub(1)?)).cloned().map(lit);
            match given.or_else(|| self.clock_reads.get(number(CLOCK)?).cloned()) {
                Some(value) => Ok(Transformed::yes(value)),
                None => plan_err!("{id} has no value"),
            }
        };
        let constant = constant.transform_up(put_in)?.data;
        if let Expr::Cast(cast) = &constant
            && let Some(value) = cast.expr.as_literal()
        {
            return Ok(lit(value.cast_to(cast.field.data_type())?));
        }
        match simplified(constant, self.columns, self.constants)? {
            value @ Expr::Literal(..) => Ok(value),
            failing => plan_err!("{failing} has no value"),
        }
    }

    /// A comparison with the literal on its right, and in the type of what it tests.
    fn as_plain_test(&self, part: Expr) -> Expr {
        match part {
            Expr::BinaryExpr(BinaryExpr { left, op, right })
                if let Some(swapped) = op.swap().filter(|_| op.negate().is_some()) =>
            {
                let is_reversed = left.as_literal().is_some() && right.as_literal().is_none();
                let (tested, op, value) = if is_reversed { (*right, swapped, *left) } else { (*left, op, *right) };
                match self.narrowed(&tested, std::slice::from_ref(&value)) {
                    Some((tested, mut value)) => binary_expr(tested, op, value.remove(0)),
                    None => binary_expr(tested, op, value),
                }
            }
            Expr::InList(within) => Expr::InList(match self.narrowed(&within.expr, &within.list) {
                Some((tested, list)) => InList::new(Box::new(tested), list, within.negated),
                None => within,
            }),
            other => other,
        }
    }

    /// The operand of a cast that changes no value, and the literals in its type, if that holds them exactly.
    fn narrowed(&self, tested: &Expr, literals: &[Expr]) -> Option<(Expr, Vec<Expr>)> {
        let Expr::Cast(cast) = tested else { return None };
        let from = cast.expr.get_type(self.columns).ok()?;
        let to = cast.field.data_type();
        let is_lossless = match (&from, to) {
            (DataType::Decimal128(digits, scale), DataType::Decimal128(more_digits, more_scale)) => {
                scale <= more_scale && *digits as i8 - scale <= *more_digits as i8 - more_scale
            }
            (DataType::Date32, DataType::Timestamp(unit, None)) => *unit != TimeUnit::Nanosecond,
            _ => from.is_integer() && to.is_signed_integer() && from.primitive_width() < to.primitive_width(),
        };
        let exact = |literal: &Expr| {
            let wide = literal.as_literal().filter(|_| is_lossless)?;
            let narrow = wide.cast_to(&from).ok()?;
            (narrow.cast_to(to).ok()? == *wide).then(|| lit(narrow))
        };
        Some(((*cast.expr).clone(), literals.iter().map(exact).collect::<Option<_>>()?))
    }
}

impl Plan {
    pub fn fill(&mut self, values: &[ScalarValue], constants: &SimplifyContext) -> Result<()> {
        if values.is_empty() && self.clock_reads.is_empty() {
            return Ok(());
        }
        let filler = Filler { values, clock_reads: &self.clock_reads, columns: &self.columns, constants };
        let mut fill = |operator: &mut Operator| {
            for expr in operator.exprs_mut() {
                *expr = filler.filled(std::mem::take(expr))?;
            }
            Ok(())
        };
        self.subplans.iter_mut().try_for_each(|subplan| each_operator(&mut subplan.root, &mut fill))
    }

    /// Changes what each scan reads.
    pub fn redirect_scans(&mut self, mut redirect: impl FnMut(&mut Scan) -> Result<()>) -> Result<()> {
        let mut visit =
            |operator: &mut Operator| if let Operator::Scan(scan) = operator { redirect(scan) } else { Ok(()) };
        self.subplans.iter_mut().try_for_each(|subplan| each_operator(&mut subplan.root, &mut visit))
    }

    /// Lets go of its tables' files, which a plan that is kept must not keep on disk.
    pub fn release_files(&mut self) -> Result<()> {
        self.redirect_scans(|scan| {
            scan.table = Arc::new(scan.table.with_files(Vec::new()));
            if let Some(view) = &mut scan.view {
                *view =
                    Arc::new(storage::PieceScan { table: scan.table.clone(), pieces: Vec::new(), ..(**view).clone() });
            }
            Ok(())
        })
    }
}

#[recursive::recursive]
fn each_operator(node: &mut Node, visit: &mut dyn FnMut(&mut Operator) -> Result<()>) -> Result<()> {
    visit(&mut node.operator)?;
    node.inputs.iter_mut().try_for_each(|input| each_operator(input, visit))
}
