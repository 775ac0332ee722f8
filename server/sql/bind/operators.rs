//! Arithmetic and comparisons, and their typing rules.

use base::error::{Error, Result};
use base::types::type_name;
use datafusion::arrow::datatypes::{DECIMAL128_MAX_PRECISION, DataType};
use datafusion::common::ScalarValue;
use datafusion::logical_expr::binary::BinaryTypeCoercer;
use datafusion::logical_expr::{Expr, Operator, binary_expr, lit};
use datafusion::sql::sqlparser::ast::{BinaryOperator, UnaryOperator};

use super::typing::{self, INTERVAL, Shown, TIMESTAMP, Typed, is_date, is_span, is_timestamp};
use super::{invalid, literals, unsupported};
use crate::{functions, plans};

/// With more places than this, arithmetic on a literal would leave too few digits before the point.
const MAX_LITERAL_SCALE: i8 = 18;

pub(super) fn comparison_operator(op: &BinaryOperator) -> Option<Operator> {
    Some(match op {
        BinaryOperator::Eq => Operator::Eq,
        BinaryOperator::NotEq => Operator::NotEq,
        BinaryOperator::Lt => Operator::Lt,
        BinaryOperator::LtEq => Operator::LtEq,
        BinaryOperator::Gt => Operator::Gt,
        BinaryOperator::GtEq => Operator::GtEq,
        BinaryOperator::Spaceship => Operator::IsNotDistinctFrom,
        _ => return None,
    })
}

pub(super) fn operator(op: &BinaryOperator) -> Option<Operator> {
    use BinaryOperator::*;
    Some(match op {
        Plus => Operator::Plus,
        Minus => Operator::Minus,
        Multiply => Operator::Multiply,
        Divide => Operator::Divide,
        Modulo => Operator::Modulo,
        StringConcat => Operator::StringConcat,
        BitwiseAnd => Operator::BitwiseAnd,
        BitwiseOr => Operator::BitwiseOr,
        Xor | BitwiseXor | PGBitwiseXor => Operator::BitwiseXor,
        PGBitwiseShiftLeft => Operator::BitwiseShiftLeft,
        PGBitwiseShiftRight => Operator::BitwiseShiftRight,
        PGRegexMatch => Operator::RegexMatch,
        PGRegexIMatch => Operator::RegexIMatch,
        PGRegexNotMatch => Operator::RegexNotMatch,
        PGRegexNotIMatch => Operator::RegexNotIMatch,
        PGLikeMatch => Operator::LikeMatch,
        PGILikeMatch => Operator::ILikeMatch,
        PGNotLikeMatch => Operator::NotLikeMatch,
        PGNotILikeMatch => Operator::NotILikeMatch,
        _ => return None,
    })
}

pub(super) fn unary(op: &UnaryOperator, value: Typed) -> Result<Typed> {
    let has_sign = value.data_type.is_numeric() || value.data_type.is_null() || is_span(&value.data_type);
    let shown = if value.shown == Shown::Unsigned { Shown::AsIs } else { value.shown };
    match op {
        UnaryOperator::Not => Ok(Typed::boolean(Expr::Not(Box::new(value.condition("NOT")?)))),
        UnaryOperator::Plus if has_sign => Ok(value),
        UnaryOperator::Minus if has_sign => {
            let is_unsigned = value.data_type.is_unsigned_integer() && value.expr.as_literal().is_none();
            let value = if is_unsigned { value.cast(&DataType::Int64) } else { value };
            let expr = literals::folded(Expr::Negative(Box::new(value.expr)));
            Ok(Typed { data_type: expr.as_literal().map_or(value.data_type, ScalarValue::data_type), expr, shown })
        }
        UnaryOperator::Plus | UnaryOperator::Minus => {
            Err(invalid(format!("{op} needs a number, but got {}", type_name(&value.data_type))))
        }
        UnaryOperator::BitwiseNot if value.data_type.is_signed_integer() => {
            let ones = Typed::literal(-1i64).cast(&value.data_type);
            Ok(Typed { shown, ..apply(value, Operator::BitwiseXor, ones)? })
        }
        other => Err(unsupported(format!("the operator {other}"))),
    }
}

/// Any operator but a comparison, AND and OR.
pub(super) fn apply(left: Typed, op: Operator, right: Typed) -> Result<Typed> {
    let mut sides = [left, right];
    typing::type_parameters(&mut sides);
    let has = |shown| sides.iter().any(|side| side.shown == shown);
    let has_literal = has(Shown::Double);
    let has_instant = has(Shown::Instant);
    if op.is_numerical_operators() {
        if let Some(scaled) = scaled_interval(&sides, op) {
            return Ok(scaled);
        }
        prepare_times(&mut sides, op);
        if needs_doubles(&sides, op) {
            sides.iter_mut().for_each(|side| side.convert(&DataType::Float64));
        }
    }
    let data_type = result_type(&sides, op).ok_or_else(|| mismatch(&sides, op))?;
    let shown = match data_type {
        DataType::Decimal128(..) if has_literal => Shown::Double,
        DataType::Timestamp(_, None) if has_instant => Shown::Instant,
        _ => Shown::AsIs,
    };
    let [left, right] = sides;
    Ok(Typed { expr: binary_expr(left.expr, op, right.expr), data_type, shown })
}

fn result_type([left, right]: &[Typed; 2], op: Operator) -> Option<DataType> {
    BinaryTypeCoercer::new(&left.data_type, &op, &right.data_type).get_result_type().ok()
}

fn mismatch([left, right]: &[Typed; 2], op: Operator) -> Error {
    let left = type_name(&left.data_type);
    let right = type_name(&right.data_type);
    invalid(format!("{op} cannot be applied to {left} and {right}")).hint("Cast one side, as in CAST(x AS DOUBLE).")
}

fn needs_doubles(sides: &[Typed; 2], op: Operator) -> bool {
    let any = |test: fn(&DataType) -> bool| sides.iter().any(|side| test(&side.data_type));
    if !any(DataType::is_decimal) || any(|own| !own.is_numeric() && !own.is_null()) {
        return false;
    }
    // A sum has all 38 digits to begin with, and rarely uses them.
    let is_widest = |side: &Typed| {
        side.shown != Shown::Double && matches!(side.data_type, DataType::Decimal128(DECIMAL128_MAX_PRECISION, _))
    };
    let outgrows = || match result_type(sides, op) {
        Some(DataType::Decimal128(digits, scale)) => {
            scale > MAX_LITERAL_SCALE
                || (op == Operator::Multiply && digits == DECIMAL128_MAX_PRECISION && !sides.iter().any(is_widest))
        }
        _ => true,
    };
    // DataFusion's quotient of decimals keeps four more places and drops the rest, which makes 1.00 / 3000000 zero.
    op == Operator::Divide || (sides.iter().any(|side| side.shown == Shown::Double) && outgrows())
}

fn scaled_interval(sides: &[Typed; 2], op: Operator) -> Option<Typed> {
    let (function, span, factor) = match (op, sides) {
        (Operator::Multiply, [span, factor]) | (Operator::Multiply, [factor, span]) if is_span(&span.data_type) => {
            (functions::interval_times(), span, factor)
        }
        (Operator::Divide, [span, factor]) if is_span(&span.data_type) => (functions::interval_divided(), span, factor),
        _ => return None,
    };
    let is_number = factor.data_type.is_numeric() || factor.data_type.is_null();
    let operands = is_number.then(|| vec![span.clone(), factor.clone().cast(&DataType::Float64)])?;
    Typed::built(operands, |operands| function.call(operands)).ok()
}

fn prepare_times(sides: &mut [Typed; 2], op: Operator) {
    match sides {
        // Arrow would drop the hours.
        [date, span] | [span, date]
            if is_date(&date.data_type) && is_span(&span.data_type) && !is_whole_days(&span.expr) =>
        {
            date.convert(&TIMESTAMP);
            span.convert(&INTERVAL);
        }
        [time, span] | [span, time] if is_timestamp(&time.data_type) && is_span(&span.data_type) => {
            span.convert(&INTERVAL);
        }
        [time, text] if is_timestamp(&time.data_type) && text.text().is_some() && op == Operator::Plus => {
            text.convert(&INTERVAL);
        }
        [date, text] | [text, date] if is_date(&date.data_type) && text.text().is_some() && op == Operator::Minus => {
            text.convert(&date.data_type);
        }
        _ if sides.iter().all(|side| !side.data_type.is_numeric()) => {
            if let Some(common) = typing::lossless_type(sides) {
                sides.iter_mut().for_each(|side| side.convert(&common));
            }
        }
        _ => {}
    }
}

/// Whether an interval is sure to hold no time of day.
fn is_whole_days(span: &Expr) -> bool {
    match span {
        Expr::Literal(ScalarValue::IntervalMonthDayNano(Some(span)), _) => span.nanoseconds == 0,
        Expr::Literal(value, _) => value.is_null(),
        Expr::Placeholder(parameter) => *span == typing::whole_days(&parameter.id),
        Expr::Cast(cast) => cast
            .expr
            .as_literal()
            .and_then(|text| text.cast_to(&INTERVAL).ok())
            .is_some_and(|span| is_whole_days(&lit(span))),
        Expr::Negative(operand) => is_whole_days(operand),
        Expr::BinaryExpr(sum) => is_whole_days(&sum.left) && is_whole_days(&sum.right),
        Expr::Case(case) => {
            case.when_then_expr.iter().map(|(_, then)| then).chain(&case.else_expr).all(|result| is_whole_days(result))
        }
        _ => false,
    }
}

pub(super) fn compare(left: Typed, op: Operator, right: Typed) -> Result<Expr> {
    let mut sides = [left, right];
    typing::comparable(&mut sides)?;
    let [left, right] = sides;
    Ok(binary_expr(left.expr, op, right.expr))
}

/// Compares rows of one length value by value, with SQL's logic for NULL.
pub(super) fn compare_rows(left: Vec<Typed>, op: Operator, right: Vec<Typed>) -> Result<Expr> {
    let mut pairs = left.into_iter().zip(right);
    let (connective, strictly) = match op {
        Operator::Eq | Operator::IsNotDistinctFrom => (Operator::And, None),
        Operator::NotEq | Operator::IsDistinctFrom => (Operator::Or, None),
        Operator::Lt | Operator::LtEq => (Operator::Or, Some(Operator::Lt)),
        _ => (Operator::Or, Some(Operator::Gt)),
    };
    let Some(strictly) = strictly else {
        return Ok(plans::balanced(
            pairs.map(|(left, right)| compare(left, op, right)).collect::<Result<_>>()?,
            connective,
        ));
    };
    let last = pairs.next_back().map_or(Ok(lit(false)), |(left, right)| compare(left, op, right))?;
    pairs.try_rfold(last, |rest, (left, right)| {
        Ok(compare(left.clone(), strictly, right.clone())?.or(compare(left, Operator::Eq, right)?.and(rest)))
    })
}
