//! The functions whose results PostgreSQL types or rounds otherwise.

use base::error::Result;
use datafusion::arrow::datatypes::{DECIMAL128_MAX_PRECISION, DataType, TimeUnit};
use datafusion::common::ScalarValue;
use datafusion::logical_expr::{Expr, Operator};
use datafusion::sql::sqlparser::ast;

use crate::bind::calls::{self, EXACT};
use crate::bind::typing::{Shown, Typed};
use crate::bind::{Binder, operators};

/// They give a NUMERIC for any number that is no float.
const STATISTICS: [&str; 5] = ["avg", "stddev", "stddev_pop", "var", "var_pop"];
/// They give a NUMERIC for a NUMERIC.
const ROOTS_AND_POWERS: [&str; 6] = ["exp", "ln", "log", "log10", "power", "sqrt"];

impl Binder<'_> {
    /// As [`calls::typed_call`], in the query's dialect.
    pub(in crate::bind) fn typed_call(
        &self,
        own: &str,
        name: &str,
        mut arguments: Vec<Typed>,
        nodes: &[Option<&ast::Expr>],
        build: impl Fn(Vec<Expr>) -> Expr,
    ) -> Result<Typed> {
        let Some(first) = arguments.first().filter(|_| self.is_postgres()) else {
            return calls::typed_call(own, name, arguments, nodes, build);
        };
        let is_bigint = first.data_type == DataType::Int64 && !first.is_integer();
        let shown = match own {
            "sum" if is_bigint || first.is_numeric() => Shown::Numeric,
            "sum" | "count" | "grouping" => Shown::AsIs,
            _ if STATISTICS.contains(&own) && !first.is_float() => Shown::Numeric,
            _ if ROOTS_AND_POWERS.contains(&own) && first.is_numeric() => Shown::Numeric,
            "mod" | "gcd" | "lcm" if arguments.iter().all(Typed::is_integer) => Shown::Integer,
            "factorial" => Shown::Numeric,
            _ if EXACT.contains(&own) => first.shown,
            "strpos" | "regexp_count" | "array_position" | "array_length" | "cardinality" | "ntile"
            | "width_bucket" => Shown::Integer,
            _ => Shown::AsIs,
        };
        if own == "sum" && is_bigint && self.catalog.settings.has_wide_sums {
            arguments[0].convert(&DataType::Decimal128(20, 0));
        }
        Ok(calls::typed_call(own, name, arguments, nodes, build)?.standing_for(shown))
    }

    /// A scalar function that PostgreSQL computes otherwise. For any other it only prepares the arguments.
    pub(in crate::bind) fn postgres_call(&self, name: &str, arguments: &mut [Typed]) -> Result<Option<Typed>> {
        Ok(Some(match (name, &mut *arguments) {
            ("round", [number]) if number.is_float() => {
                self.plain_call("round_even", vec![number.clone().cast(&DataType::Float64)])?
            }
            ("round" | "sign", [number]) if number.data_type.is_integer() && !number.is_numeric() => {
                self.plain_call(name, vec![number.clone().cast(&DataType::Float64)])?
            }
            ("round", [number, digits])
                if number.data_type.is_integer() && digits.expr.as_literal().is_some_and(|own| *own < 0i64.into()) =>
            {
                self.plain_call(name, vec![number.clone().cast(&DataType::Int64), digits.clone()])?
                    .standing_for(Shown::Numeric)
            }
            ("ln" | "log" | "log10" | "log2", all) if all.iter().all(|own| own.data_type.is_numeric()) => {
                for own in all {
                    let shown = if own.is_numeric() { Shown::Numeric } else { Shown::AsIs };
                    *own = self.plain_call("positive", vec![own.clone().cast(&DataType::Float64)])?.standing_for(shown);
                }
                return Ok(None);
            }
            ("encode", [_, format]) if format.text() == Some("base64") => {
                *format = Typed::literal("base64pad");
                return Ok(None);
            }
            ("to_hex", [number]) if number.is_integer() => {
                let low_half = Typed::literal(i64::from(u32::MAX));
                *number = operators::apply(number.clone().cast(&DataType::Int64), Operator::BitwiseAnd, low_half)?;
                return Ok(None);
            }
            ("array_length", all) => {
                let length = self.plain_call(name, all.to_vec())?.cast(&DataType::Int64);
                self.plain_call("nullif", vec![length, Typed::literal(0i64)])?.standing_for(Shown::Integer)
            }
            ("make_time", [hours, minutes, seconds]) if !seconds.data_type.is_integer() => {
                let day = [1970i64, 1, 1].map(Typed::literal).into_iter();
                let parts = day.chain([hours.clone(), minutes.clone(), seconds.clone().cast(&DataType::Float64)]);
                self.plain_call("make_timestamp", parts.collect())?.cast(&DataType::Time64(TimeUnit::Microsecond))
            }
            ("round", [number, digits])
                if (number.data_type.is_floating() || number.data_type.is_integer()) && !number.is_float() =>
            {
                let Some(ScalarValue::Int64(Some(scale @ 0..=18))) = digits.expr.as_literal() else { return Ok(None) };
                let to = DataType::Decimal128(DECIMAL128_MAX_PRECISION, *scale as i8);
                if number.data_type.is_integer() {
                    number.clone().cast(&to)
                } else {
                    self.as_decimal(number.clone(), &to)?
                }
            }
            ("power", all) if all.iter().all(|own| own.data_type.is_integer()) => {
                all.iter_mut().for_each(|own| own.convert(&DataType::Float64));
                return Ok(None);
            }
            ("concat" | "concat_ws", all) => {
                for own in all {
                    *own = match own.data_type {
                        DataType::Boolean => {
                            self.plain_call("left", vec![own.clone().cast(&DataType::Utf8View), Typed::literal(1i64)])?
                        }
                        _ => self.as_text(own.clone())?,
                    };
                }
                return Ok(None);
            }
            _ => return Ok(None),
        }))
    }

    /// A NUMERIC, with the fraction of a second.
    pub(in crate::bind) fn extract(&self, unit: &str, time: Typed, node: &ast::Expr) -> Result<Typed> {
        let part = |unit: &str| self.call("date_part", vec![Typed::literal(unit), time.clone()], &[None, Some(node)]);
        let micros = match unit.trim_end_matches('s') {
            "second" => 1e6,
            "millisecond" => 1e3,
            _ => return Ok(part(unit)?.standing_for(Shown::Numeric)),
        };
        let whole = part("microsecond")?.cast(&DataType::Float64);
        Ok(operators::apply(whole, Operator::Divide, Typed::literal(micros))?.standing_for(Shown::Numeric))
    }
}
