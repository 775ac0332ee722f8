//! Questions about an expression, and small rewrites of one, that several passes share.

use std::sync::Arc;

use datafusion::arrow::datatypes::DataType;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{ExprSchema, Result, ScalarValue};
use datafusion::logical_expr::simplify::SimplifyContext;
use datafusion::logical_expr::{BinaryExpr, Expr, ExprSchemable, Operator};
use datafusion::optimizer::simplify_expressions::ExprSimplifier;

use crate::column::{ColumnId, Columns};

/// The function that returns its first argument, and so hides it from DataFusion's simplifier.
pub const OPAQUE: &str = "BOUNDED";

fn each_part<'a>(expr: &'a Expr, mut visit: impl FnMut(&'a Expr)) {
    let _ = expr.apply(|part| {
        visit(part);
        Ok(TreeNodeRecursion::Continue)
    });
}

/// In ascending order, each once.
pub fn columns_of(expr: &Expr) -> Vec<ColumnId> {
    let mut columns = Vec::new();
    each_part(expr, |part| columns.extend(ColumnId::of(part)));
    columns.sort_unstable();
    columns.dedup();
    columns
}

/// The subplan whose value a placeholder stands for.
pub fn slot_of(expr: &Expr) -> Option<usize> {
    let Expr::Placeholder(placeholder) = expr else { return None };
    placeholder.id.strip_prefix("subquery_")?.parse().ok()
}

pub(crate) fn slots_in(expr: &Expr) -> Vec<usize> {
    let mut slots = Vec::new();
    each_part(expr, |part| slots.extend(slot_of(part)));
    slots
}

pub(crate) fn size(expr: &Expr) -> usize {
    let mut parts = 0;
    each_part(expr, |_| parts += 1);
    parts
}

/// With some columns replaced.
pub(crate) fn substituted(expr: Expr, value_of: impl Fn(ColumnId) -> Option<Expr>) -> Result<Expr> {
    let replace =
        |part: Expr| Ok(ColumnId::of(&part).and_then(&value_of).map_or(Transformed::no(part), Transformed::yes));
    Ok(expr.transform_up(replace)?.data)
}

/// The column, if the expression is one, or a cast of one to a wider integer.
pub fn unwidened(expr: &Expr, columns: &Columns) -> Option<ColumnId> {
    let Expr::Cast(cast) = expr else { return ColumnId::of(expr) };
    let column = ColumnId::of(&cast.expr)?;
    let from = columns.data_type(column);
    let to = cast.field.data_type();
    (from.is_integer() && to.is_signed_integer() && from.primitive_width() < to.primitive_width()).then_some(column)
}

/// The column, if the expression is one, or a cast of one between integers and decimals of the same scale. Such a cast
/// may fail, but it changes no value, so a bound on it is a bound on the column.
pub fn unscaled(expr: &Expr, columns: &Columns) -> Option<ColumnId> {
    let Expr::Cast(cast) = expr else { return ColumnId::of(expr) };
    let column = ColumnId::of(&cast.expr)?;
    let scale = |data_type: &DataType| match data_type {
        DataType::Decimal128(_, scale) => Some(*scale),
        other => other.is_integer().then_some(0),
    };
    (scale(columns.data_type(column))? == scale(cast.field.data_type())?).then_some(column)
}

/// Whether it is of a kind that people protect with a test: a division, a cast of text, a root or a logarithm.
fn is_risky(part: &Expr, schema: &dyn ExprSchema) -> bool {
    match part {
        Expr::BinaryExpr(BinaryExpr { op: Operator::Divide | Operator::Modulo, right, .. }) => {
            let varies = |part: &Expr| {
                Ok(matches!(part, Expr::Column(_) | Expr::Placeholder(_) | Expr::ScalarSubquery(_))
                    || part.is_volatile_node())
            };
            right.exists(varies).unwrap_or(true) && !right.get_type(schema).is_ok_and(|own| own.is_floating())
        }
        Expr::Cast(cast) => {
            let is_text = || cast.expr.get_type(schema).is_ok_and(|own| own.is_string());
            !cast.field.data_type().is_string() && cast.expr.any_column_refs() && is_text()
        }
        Expr::ScalarFunction(call) => {
            let name = call.name();
            matches!(name, "sqrt" | "ln" | "log" | "div" | "divided" | "mod" | "single_value")
                || name.starts_with("json_")
                || (name.starts_with("to_") && name != "to_char")
        }
        _ => false,
    }
}

pub fn may_fail(expr: &Expr, schema: &dyn ExprSchema) -> bool {
    expr.exists(|part| Ok(is_risky(part, schema))).unwrap_or(false)
}

/// Whether the test cannot be true for a row in which all of these columns are NULL. It may say no where that is so.
#[recursive::recursive]
pub(crate) fn rejects_nulls(test: &Expr, nulled: &[ColumnId]) -> bool {
    match test {
        Expr::BinaryExpr(BinaryExpr { left, op: Operator::And, right }) => {
            rejects_nulls(left, nulled) || rejects_nulls(right, nulled)
        }
        Expr::BinaryExpr(BinaryExpr { left, op: Operator::Or, right }) => {
            rejects_nulls(left, nulled) && rejects_nulls(right, nulled)
        }
        Expr::IsTrue(inner) => rejects_nulls(inner, nulled),
        Expr::IsNotNull(inner) | Expr::IsFalse(inner) => is_null_with(inner, nulled),
        other => is_null_with(other, nulled),
    }
}

#[recursive::recursive]
fn is_null_with(expr: &Expr, nulled: &[ColumnId]) -> bool {
    use Operator::*;
    match expr {
        Expr::Column(_) => ColumnId::of(expr).is_some_and(|column| nulled.contains(&column)),
        Expr::BinaryExpr(BinaryExpr {
            left,
            op: Eq | NotEq | Lt | LtEq | Gt | GtEq | Plus | Minus | Multiply | Divide | Modulo,
            right,
        }) => is_null_with(left, nulled) || is_null_with(right, nulled),
        Expr::Not(inner) | Expr::Negative(inner) => is_null_with(inner, nulled),
        Expr::Cast(cast) => is_null_with(&cast.expr, nulled),
        Expr::Like(like) => is_null_with(&like.expr, nulled),
        Expr::InList(within) => !within.list.is_empty() && is_null_with(&within.expr, nulled),
        Expr::ScalarFunction(call) => match call.name() {
            "checked+" | "checked-" | "checked*" => call.args.iter().any(|argument| is_null_with(argument, nulled)),
            OPAQUE | "canonical_float" | "nearest_double" | "abs" => is_null_with(&call.args[0], nulled),
            _ => false,
        },
        _ => false,
    }
}

/// Folds constants, and spells out what DataFusion's operators cannot compute. The type stays as it is.
pub(crate) fn simplified(expr: Expr, columns: &Columns, constants: &SimplifyContext) -> Result<Expr> {
    if is_simple(&expr) {
        return Ok(expr);
    }
    let data_type = expr.get_type(columns)?;
    let context = SimplifyContext::builder()
        .with_schema(Arc::new(columns.schema(&columns_of(&expr))?))
        .with_config_options(constants.config_options().clone())
        .with_query_execution_start_time(constants.query_execution_start_time());
    ExprSimplifier::new(context.build()).simplify(expr)?.cast_to(&data_type, columns)
}

/// Most of a query's expressions are of these forms, for which the simplifier has nothing.
fn is_simple(expr: &Expr) -> bool {
    let is_value = |value: &ScalarValue| !value.is_null() && value.data_type() != DataType::Boolean;
    match expr {
        Expr::Column(_) | Expr::Literal(..) => true,
        Expr::BinaryExpr(BinaryExpr { left, op, right }) if op.swap().is_some() => {
            ColumnId::of(left).is_some() && (ColumnId::of(right).is_some() || right.as_literal().is_some_and(is_value))
        }
        _ => false,
    }
}

/// Without the wrappers that only the simplifier was to see. One around a cast stays, since DataFusion's Parquet
/// scan would take the cast off too.
pub(crate) fn revealed(expr: Expr) -> Result<Expr> {
    let reveal = |part| match part {
        Expr::ScalarFunction(mut call)
            if call.name() == OPAQUE
                && matches!(call.args[1].as_literal(), Some(ScalarValue::Float64(Some(..=0.0))))
                && !matches!(call.args[0], Expr::Cast(_) | Expr::TryCast(_)) =>
        {
            Ok(Transformed::yes(call.args.swap_remove(0)))
        }
        other => Ok(Transformed::no(other)),
    };
    Ok(expr.transform_up(reveal)?.data)
}
