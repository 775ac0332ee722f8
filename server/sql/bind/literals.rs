//! Literals. A number with a point keeps all its digits: `8.12` is the DECIMAL 8.12, which no DOUBLE is.

use base::error::Result;
use datafusion::arrow::datatypes::{DECIMAL128_MAX_PRECISION, DataType, Decimal128Type, DecimalType};
use datafusion::common::ScalarValue;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::logical_expr::{Expr, lit};
use datafusion::sql::sqlparser::ast::{self, Value};
use itertools::Itertools;

use super::scope::Scope;
use super::typing::{Shown, Typed, parameter, whole_days};
use super::{Binder, invalid, postgres};

impl Binder<'_> {
    pub(super) fn literal(&mut self, node: &ast::Expr, value: &Value, scope: &Scope) -> Result<Typed> {
        let mut value = match value {
            Value::Number(digits, _) => {
                typed_number(digits).ok_or_else(|| invalid(format!("{digits} is not a number")))?
            }
            Value::SingleQuotedString(text)
            | Value::UnicodeStringLiteral(text)
            | Value::EscapedStringLiteral(text)
            | Value::DollarQuotedString(ast::DollarQuotedString { value: text, .. })
            | Value::NationalStringLiteral(text) => Typed::literal(text.as_str()),
            Value::Boolean(truth) => Typed::literal(*truth),
            Value::Null => Typed::literal(ScalarValue::Null),
            Value::Placeholder(name) => {
                let example = self.catalog.parsed.and_then(|parsed| parsed.parameter(name));
                let data_type = example.map(ScalarValue::data_type);
                let shown =
                    if data_type.as_ref().is_some_and(DataType::is_decimal) { Shown::Double } else { Shown::AsIs };
                let expr = match example {
                    Some(ScalarValue::IntervalMonthDayNano(Some(span))) if span.nanoseconds == 0 => whole_days(name),
                    _ => parameter(name, data_type.as_ref()),
                };
                Typed { expr, data_type: data_type.unwrap_or(DataType::Null), shown }
            }
            _ => self.delegate(node, scope)?,
        };
        if self.is_postgres() && self.example(&value).is_some_and(postgres::is_integer) {
            value.shown = Shown::Integer;
        }
        Ok(value)
    }
}

pub(super) fn typed_number(text: &str) -> Option<Typed> {
    let number = Typed::literal(number(text)?);
    Some(if number.data_type.is_decimal() { Typed { shown: Shown::Double, ..number } } else { number })
}

/// An integer if it is written as one and fits, else a decimal if it fits, else a double.
pub fn number(text: &str) -> Option<ScalarValue> {
    let text = &text.replace('_', "");
    let integer = text.parse::<i64>().map(ScalarValue::from).or_else(|_| text.parse::<u64>().map(ScalarValue::from));
    let is_digits = text.contains(|letter: char| letter.is_ascii_digit());
    integer.ok().or_else(|| decimal(text)).or_else(|| text.parse::<f64>().ok().filter(|_| is_digits).map(Into::into))
}

fn decimal(text: &str) -> Option<ScalarValue> {
    let (mantissa, exponent) = text.split_once(['e', 'E']).unwrap_or((text, "0"));
    let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
    let scale = i32::try_from(fraction.len()).ok()?.checked_sub(exponent.parse().ok()?)?;
    let units = format!("{whole}{fraction}").parse::<i128>().ok().filter(|_| !fraction.starts_with(['+', '-']))?;
    let units = units.checked_mul(10i128.checked_pow(scale.min(0).unsigned_abs())?)?;
    let scale = u8::try_from(scale.max(0)).ok()?;
    let digits = (units.unsigned_abs().checked_ilog10().unwrap_or(0) as u8 + 1).max(scale);
    (digits <= DECIMAL128_MAX_PRECISION).then_some(ScalarValue::Decimal128(Some(units), digits, scale as i8))
}

/// An interval's text in the form that Arrow reads: `1 day 02:30` is `1 day 02 hours 30 minutes`, and `- 1` is `-1`.
pub(super) fn in_units(text: &str) -> String {
    if let Some(span) = text.trim_end().strip_suffix(" ago") {
        let negated = |word: &str| match word.strip_prefix('-') {
            Some(count) => count.to_owned(),
            None if word.starts_with(|first: char| first.is_ascii_digit()) => format!("-{word}"),
            None => word.to_owned(),
        };
        return spelt_in_units(span).split(' ').map(negated).join(" ");
    }
    iso_in_units(text.trim()).unwrap_or_else(|| spelt_in_units(text))
}

/// ISO 8601's `P1Y2M3DT4H`.
fn iso_in_units(text: &str) -> Option<String> {
    let (mut parts, mut is_time) = (Vec::new(), false);
    for part in text.strip_prefix('P')?.split_inclusive(|letter: char| letter.is_ascii_uppercase()) {
        let (count, unit) = part.split_at_checked(part.len() - 1)?;
        let unit = match (unit, is_time) {
            ("T", false) if count.is_empty() => {
                is_time = true;
                continue;
            }
            ("Y", false) => "years",
            ("M", false) => "months",
            ("W", false) => "weeks",
            ("D", false) => "days",
            ("H", true) => "hours",
            ("M", true) => "minutes",
            ("S", true) => "seconds",
            _ => return None,
        };
        parts.push(format!("{count} {unit}"));
    }
    Some(parts.join(" "))
}

fn spelt_in_units(text: &str) -> String {
    let spelt_out = |word: &str| {
        let (sign, clock) = word.strip_prefix('-').map_or(("", word.trim_start_matches('+')), |clock| ("-", clock));
        match clock.split(':').collect_vec()[..] {
            ref parts @ ([_, _] | [_, _, _]) => parts
                .iter()
                .zip(["hours", "minutes", "seconds"])
                .map(|(count, unit)| format!("{sign}{count} {unit}"))
                .join(" "),
            _ => word.to_owned(),
        }
    };
    text.replace("- ", "-").replace("+ ", "").split_whitespace().map(spelt_out).join(" ")
}

/// A negated number, or a decimal that is cast to DOUBLE, as one literal.
pub(super) fn folded(expr: Expr) -> Expr {
    let value = match &expr {
        Expr::Negative(operand) => match operand.as_literal() {
            Some(ScalarValue::UInt64(Some(magnitude))) => number(&format!("-{magnitude}")),
            Some(value) if !value.is_null() => value.arithmetic_negate().ok(),
            _ => None,
        },
        Expr::Cast(cast) if *cast.field.data_type() == DataType::Float64 => match cast.expr.as_literal() {
            Some(ScalarValue::Decimal128(Some(units), digits, scale)) => {
                Decimal128Type::format_decimal(*units, *digits, *scale).parse::<f64>().ok().map(Into::into)
            }
            _ => None,
        },
        _ => None,
    };
    value.map_or(expr, lit)
}

/// An expression whose parameters have been filled in, as it would have been bound with those values.
pub fn with_literals_folded(expr: Expr) -> datafusion::common::Result<Expr> {
    Ok(expr.transform_up(|part| Ok(Transformed::yes(folded(part))))?.data)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_number_keeps_its_digits() {
        let exact = |units, digits, scale| Some(ScalarValue::Decimal128(Some(units), digits, scale));
        assert_eq!(number("8.12"), exact(812, 3, 2));
        assert_eq!(number("-.05"), exact(-5, 2, 2));
        assert_eq!(number("1.5e3"), exact(1500, 4, 0));
        assert_eq!(number("1e-7"), exact(1, 7, 7));
        assert_eq!(number("1_000"), Some(1000i64.into()));
        assert_eq!(number("1e300"), Some(1e300.into()));
        assert_eq!(number("nan"), None);
    }
}
