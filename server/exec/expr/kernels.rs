//! Arithmetic, comparisons and casts of integers and decimals in 64 bits.
//!
//! A result's bounds follow from its operands'. Where they fit its type no row can overflow, so the loop has no check:
//!
//! ```text
//! price in 900..=10,500,000  times  (100 - discount) in 90..=100     is within     81,000..=1,050,000,000
//! ```
//!
//! Where they do not fit, a kernel declines.

use std::sync::Arc;

use datafusion::arrow::array::{Array, AsArray, Float64Array};
use datafusion::arrow::buffer::NullBuffer;
use datafusion::arrow::datatypes::DataType;
use datafusion::logical_expr::{BinaryExpr, Expr, Operator};
use vector::{Ints, Packed, Vector, Word, with_words};

use super::like::Pattern;

pub(super) enum Kernel {
    Arithmetic(Operator),
    Comparison(Operator),
    Cast,
    Like(Pattern),
    EqualsText(String),
}

impl Kernel {
    pub fn of(expr: &Expr) -> Option<Self> {
        use Operator::*;
        match expr {
            Expr::BinaryExpr(BinaryExpr { op: Eq, right, .. })
                if let Some(Some(text)) = right.as_literal().and_then(|own| own.try_as_str()) =>
            {
                Some(Self::EqualsText(text.to_owned()))
            }
            Expr::BinaryExpr(BinaryExpr { op: op @ (Plus | Minus | Multiply), left, right }) => {
                [left, right].iter().all(|side| is_no_other_literal(side)).then_some(Self::Arithmetic(*op))
            }
            Expr::BinaryExpr(BinaryExpr { op: op @ (Eq | NotEq | Lt | LtEq | Gt | GtEq), left, right }) => {
                [left, right].iter().all(|side| is_no_other_literal(side)).then_some(Self::Comparison(*op))
            }
            Expr::Cast(cast) if cast.field.data_type().is_numeric() => Some(Self::Cast),
            Expr::ScalarFunction(call) => match (call.name(), call.args.len()) {
                ("checked+", 2) => Some(Self::Arithmetic(Plus)),
                ("checked-", 2) => Some(Self::Arithmetic(Minus)),
                ("checked*", 2) => Some(Self::Arithmetic(Multiply)),
                ("nearest_double", 1) => Some(Self::Cast),
                _ => None,
            },
            Expr::Like(like) => Pattern::of(like).map(Self::Like),
            _ => None,
        }
    }

    pub fn apply(&self, operands: &[Vector], result: &DataType) -> Option<Vector> {
        let ints = |place: usize| operands[place].as_ints();
        match self {
            Self::Arithmetic(op) => arithmetic(*op, ints(0)?, ints(1)?, result).map(Vector::Ints),
            Self::Comparison(op) => comparison(*op, ints(0)?, ints(1)?).map(Vector::Ints),
            Self::Cast if *result == DataType::Float64 => as_doubles(ints(0)?),
            Self::Cast => cast(ints(0)?, result).map(Vector::Ints),
            Self::Like(pattern) => pattern.matches(&operands[0]),
            Self::EqualsText(text) => equals_text(&operands[0], text),
        }
    }
}

/// Anything but a literal that is no integer, beside which no kernel would apply.
fn is_no_other_literal(operand: &Expr) -> bool {
    operand.as_literal().is_none_or(|value| vector::is_integer_like(&value.data_type()))
}

/// The digits after the point. `None` for what is no exact number.
fn scale(data_type: &DataType) -> Option<u32> {
    match data_type {
        DataType::Decimal128(_, scale) => (*scale).try_into().ok(),
        other => other.is_integer().then_some(0),
    }
}

/// The bounds in 64 bits, if the type holds them.
fn fitting(bounds: impl IntoIterator<Item = i128> + Clone, data_type: &DataType) -> Option<(i64, i64)> {
    let min = bounds.clone().into_iter().min()?;
    let max = bounds.into_iter().max()?;
    let bits = data_type.primitive_width()? as u32 * 8;
    let (least, most) = match data_type {
        DataType::Decimal128(digits, _) => (1 - 10i128.pow((*digits).into()), 10i128.pow((*digits).into()) - 1),
        unsigned if unsigned.is_unsigned_integer() => (0, (1 << bits) - 1),
        _ => (-(1 << (bits - 1)), (1 << (bits - 1)) - 1),
    };
    (least <= min && max <= most).then(|| min.try_into().ok().zip(max.try_into().ok()))?
}

/// With more digits after the point.
fn rescaled(ints: &Ints, more: u32) -> Option<Ints> {
    let factor = 10i64.checked_pow(more)?;
    let min = ints.min.checked_mul(factor)?;
    let max = ints.max.checked_mul(factor)?;
    Some(match factor {
        1 => ints.clone(),
        _ if min == max => Ints { base: min, words: Packed::zeros(ints.len()), min, max, ..ints.clone() },
        _ => Ints {
            base: 0,
            words: Packed::I64(ints.map(|value| value.wrapping_mul(factor)).into()),
            min,
            max,
            ..ints.clone()
        },
    })
}

#[inline]
fn pairwise<T>(left: &Ints, right: &Ints, compute: impl Fn(i64, i64) -> T) -> Vec<T> {
    let [left_base, right_base] = [left.base, right.base];
    with_words!(&left.words, lefts => with_words!(&right.words, rights => {
        let pairs = lefts.iter().zip(rights.iter());
        pairs.map(|(one, other)| compute(left_base.wrapping_add(one.wide()), right_base.wrapping_add(other.wide()))).collect()
    }))
}

fn arithmetic(op: Operator, left: &Ints, right: &Ints, result: &DataType) -> Option<Ints> {
    let [own, left_scale, right_scale] = [scale(result)?, scale(&left.data_type)?, scale(&right.data_type)?];
    let (left, right) = match op {
        Operator::Multiply => (own == left_scale + right_scale).then(|| (left.clone(), right.clone()))?,
        _ => (rescaled(left, own.checked_sub(left_scale)?)?, rescaled(right, own.checked_sub(right_scale)?)?),
    };
    let corner = |one: i64, other: i64| match op {
        Operator::Plus => i128::from(one) + i128::from(other),
        Operator::Minus => i128::from(one) - i128::from(other),
        _ => i128::from(one) * i128::from(other),
    };
    let corners = [[left.min, right.min], [left.min, right.max], [left.max, right.min], [left.max, right.max]];
    let (min, max) = fitting(corners.map(|[one, other]| corner(one, other)), result)?;
    let computed = |values: Vec<i64>| (Packed::I64(values.into()), 0);
    // Adding a constant only moves the base.
    let (words, base) = match op {
        Operator::Plus if right.span() == 0 => (left.words.clone(), left.base.wrapping_add(right.min)),
        Operator::Plus if left.span() == 0 => (right.words.clone(), right.base.wrapping_add(left.min)),
        Operator::Minus if right.span() == 0 => (left.words.clone(), left.base.wrapping_sub(right.min)),
        Operator::Plus => computed(pairwise(&left, &right, i64::wrapping_add)),
        Operator::Minus => computed(pairwise(&left, &right, i64::wrapping_sub)),
        _ => computed(pairwise(&left, &right, i64::wrapping_mul)),
    };
    let nulls = NullBuffer::union(left.nulls.as_ref(), right.nulls.as_ref());
    Some(Ints { words, base, min, max, nulls, data_type: result.clone() })
}

fn comparison(op: Operator, left: &Ints, right: &Ints) -> Option<Ints> {
    if left.data_type != right.data_type {
        return None;
    }
    let (mut flags, is_negated) = match op {
        Operator::Eq | Operator::NotEq => {
            (pairwise(left, right, |one, other| u8::from(one == other)), op == Operator::NotEq)
        }
        _ => {
            let (left, right) = if matches!(op, Operator::Lt | Operator::GtEq) { (left, right) } else { (right, left) };
            (pairwise(left, right, |one, other| u8::from(one < other)), matches!(op, Operator::LtEq | Operator::GtEq))
        }
    };
    if is_negated {
        flags.iter_mut().for_each(|flag| *flag ^= 1);
    }
    Some(Ints::booleans(flags, NullBuffer::union(left.nulls.as_ref(), right.nulls.as_ref())))
}

fn cast(ints: &Ints, result: &DataType) -> Option<Ints> {
    let from = if ints.data_type == DataType::Boolean && result.is_integer() { 0 } else { scale(&ints.data_type)? };
    let ints = rescaled(ints, scale(result)?.checked_sub(from)?)?;
    fitting([ints.min.into(), ints.max.into()], result)?;
    Some(Ints { data_type: result.clone(), ..ints })
}

fn as_doubles(ints: &Ints) -> Option<Vector> {
    /// Up to these a DOUBLE holds each integer, and each power of ten. One division then rounds correctly.
    const EXACT_UNITS: u64 = 1 << 53;
    const EXACT_POWER: u32 = 22;
    let scale = scale(&ints.data_type).filter(|scale| *scale <= EXACT_POWER)?;
    let divisor = 10f64.powi(scale as i32);
    let doubles = match scale {
        0 => ints.map(|value| value as f64),
        _ if ints.min.unsigned_abs().max(ints.max.unsigned_abs()) <= EXACT_UNITS => {
            ints.map(|value| value as f64 / divisor)
        }
        _ => return None,
    };
    Some(Vector::Plain(Arc::new(Float64Array::new(doubles.into(), ints.nulls.clone()))))
}

/// For a dictionary's few entries, calling DataFusion takes longer than comparing them. Arrow is quicker with many.
fn equals_text(values: &Vector, text: &str) -> Option<Vector> {
    const FEW: usize = 512;
    let Vector::Plain(array) = values else { return None };
    let values = array.as_string_view_opt().filter(|own| own.len() <= FEW)?;
    let flags = values.bytes_iter().map(|own| u8::from(own == text.as_bytes())).collect();
    Some(Vector::Ints(Ints::booleans(flags, values.nulls().cloned())))
}
