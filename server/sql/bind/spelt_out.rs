//! Calls that are short for other SQL.

use base::error::Result;
use datafusion::arrow::datatypes::DataType as ArrowType;
use datafusion::sql::sqlparser::ast::{
    BinaryOperator, CastKind, DataType, Expr, Function, FunctionArg, FunctionArgExpr, FunctionArguments, Ident, Value,
};
use itertools::Itertools;

use super::Binder;
use super::calls::Call;
use super::scope::Scope;
use super::typing::{Shown, Typed};
use crate::call;

fn text(text: &str) -> Expr {
    Expr::value(Value::SingleQuotedString(text.to_owned()))
}

/// The call with another name and other arguments, and the same clauses.
fn like(function: &Function, name: &str, arguments: impl IntoIterator<Item = Expr>) -> Expr {
    let mut function = Function { name: Ident::new(name).into(), ..function.clone() };
    if let FunctionArguments::List(list) = &mut function.args {
        list.args = arguments.into_iter().map(|own| FunctionArg::Unnamed(FunctionArgExpr::Expr(own))).collect();
    }
    Expr::Function(function)
}

/// `LIKE ANY` over a list, and OVERLAPS.
pub fn spelt_out_operator(node: &Expr) -> Option<Expr> {
    use BinaryOperator::*;
    let of =
        |left: &Expr, op, right: &Expr| Expr::BinaryOp { left: left.clone().into(), op, right: right.clone().into() };
    match node {
        Expr::Like { any: true, pattern, .. } | Expr::ILike { any: true, pattern, .. } => {
            let (Expr::Nested(list), mut one) = (&**pattern, node.clone()) else { return None };
            let Expr::Array(list) = &**list else { return None };
            let test = |own: &Expr| {
                if let Expr::Like { any, pattern, .. } | Expr::ILike { any, pattern, .. } = &mut one {
                    (*any, **pattern) = (false, own.clone());
                }
                one.clone()
            };
            list.elem.iter().map(test).tree_reduce(|one, other| of(&one, Or, &other))
        }
        Expr::BinaryOp { left, op: Overlaps, right } => {
            let ends = |period: &Expr| match period {
                Expr::Tuple(ends) if let [start, end] = &ends[..] => {
                    let end = if matches!(end, Expr::Interval(_)) { of(start, Plus, end) } else { end.clone() };
                    let ascends = of(start, LtEq, &end);
                    Some(
                        [[start, &end], [&end, start]]
                            .map(|[one, other]| call("if", [&ascends, one, other].map(Expr::clone))),
                    )
                }
                _ => None,
            };
            let ([start, end], [other_start, other_end]) = (ends(left)?, ends(right)?);
            let meet = of(&of(&start, Lt, &other_end), And, &of(&other_start, Lt, &end));
            Some(of(&meet, Or, &of(&start, Eq, &other_start)))
        }
        _ => None,
    }
}

fn cast(value: &Expr, data_type: DataType) -> Expr {
    Expr::Cast { kind: CastKind::Cast, expr: value.clone().into(), data_type, array: false, format: None }
}

impl Binder<'_> {
    pub(super) fn spelt_out(&mut self, function: &Function, own: &Call, scope: &Scope) -> Result<Option<Typed>> {
        let joined = |left: Expr, right: Expr| Expr::BinaryOp {
            left: left.into(),
            op: BinaryOperator::StringConcat,
            right: right.into(),
        };
        let node = match (own.name.as_str(), &own.nodes()[..]) {
            ("json_agg" | "jsonb_agg", [Some(value)]) => {
                let item = call("coalesce", [call("to_json", [(*value).clone()]), text("null")]);
                joined(joined(text("["), like(function, "string_agg", [item, text(", ")])), text("]"))
            }
            ("int2", [Some(value)]) => cast(value, DataType::SmallInt(None)),
            ("int4", [Some(value)]) => cast(value, DataType::Integer(None)),
            ("int8", [Some(value)]) => cast(value, DataType::BigInt(None)),
            ("float8", [Some(value)]) => cast(value, DataType::DoublePrecision),
            ("text", [Some(value)]) => cast(value, DataType::Text),
            ("convert_from", [Some(bytes), Some(encoding)])
                if encoding.to_string().replace('-', "").eq_ignore_ascii_case("'utf8'") =>
            {
                return Ok(Some(self.expr(bytes, scope)?.cast(&ArrowType::Utf8View)));
            }
            ("make_timestamptz", parts @ [_, _, _, _, _, _]) => {
                let clock =
                    self.expr(&like(function, "make_timestamp", parts.iter().flatten().copied().cloned()), scope)?;
                return self.instant(clock).map(Some);
            }
            ("current_setting", [Some(name)]) if name.to_string().eq_ignore_ascii_case("'timezone'") => {
                text(self.catalog.settings.time_zone().unwrap_or("UTC"))
            }
            ("pg_typeof", [Some(value)]) => text(&self.expr(value, scope)?.postgres_type_name()),
            ("generate_series", _) if self.is_postgres() && scope.calls.is_some() => {
                let ends = self.repeated(|binder| binder.exprs(own.nodes().into_iter().flatten(), scope))?;
                let shown = if ends.iter().all(Typed::is_integer) { Shown::Integer } else { Shown::AsIs };
                let series = Expr::Function(Function { name: Ident::new(SERIES).into(), ..function.clone() });
                return Ok(Some(self.expr(&call("unnest", [series]), scope)?.standing_for(shown)));
            }
            (name @ ("current_timestamp" | "localtimestamp"), [Some(digits)]) => {
                let now = Function { name: Ident::new(name).into(), args: FunctionArguments::None, ..function.clone() };
                call("round_time", [Expr::Function(now), (*digits).clone()])
            }
            ("transaction_timestamp" | "statement_timestamp" | "clock_timestamp", []) => call("now", []),
            _ => return Ok(None),
        };
        self.expr(&node, scope).map(Some)
    }
}

/// `generate_series` as an array, in either dialect.
pub(super) const SERIES: &str = "SERIES";
