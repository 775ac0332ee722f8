//! Calls that are short for other SQL.

use base::error::Result;
use datafusion::sql::sqlparser::ast::{
    BinaryOperator, Expr, Function, FunctionArg, FunctionArgExpr, FunctionArguments, Ident, Value,
};

use super::Binder;
use super::calls::Call;
use super::scope::Scope;
use super::typing::Typed;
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
            ("generate_series", _) if self.is_postgres() && scope.calls.is_some() => {
                call("unnest", [Expr::Function(Function { name: Ident::new(SERIES).into(), ..function.clone() })])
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
