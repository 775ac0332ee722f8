//! A measure as a fraction of two sums, so that each row has a value and a weight that a tree can learn from.
//!
//! ```text
//! avg(x)                       x / (1 where x is not NULL)
//! sum(x)                       x / 1, which is the measure per row
//! 100.0 * sum(a) / sum(b)      a / b, since a constant factor changes no split
//! ```

use std::ops::ControlFlow;

use base::names::fold_case;
use datafusion::sql::sqlparser::ast::{
    BinaryOperator, DuplicateTreatment, Expr, Function, FunctionArg, FunctionArgExpr, FunctionArguments,
    visit_expressions,
};
use datafusion::sql::sqlparser::dialect::GenericDialect;
use datafusion::sql::sqlparser::parser::Parser;

use crate::Board;

const WRAPPERS: [&str; 3] = ["round", "nullif", "coalesce"];
/// These are high where their argument is.
const LEVELS: [&str; 7] = ["avg", "mean", "median", "min", "max", "quantile_cont", "approx_median"];

#[derive(Debug, PartialEq)]
pub struct PerRow {
    pub numerator: String,
    pub denominator: String,
    /// Whether the measure grows with the rows, so that only its share of each row can be compared.
    pub is_total: bool,
}

fn parsed(measure: &str) -> Option<Expr> {
    Parser::new(&GenericDialect).try_with_sql(measure).ok()?.parse_expr().ok()
}

impl PerRow {
    /// `None` if rows have no value of their own, as with `count(*)` or a distinct count.
    pub fn of(measure: &str) -> Option<Self> {
        let measure = parsed(measure)?;
        let (numerator, denominator, is_total) = match core(&measure) {
            Expr::BinaryOp { left, op: BinaryOperator::Divide, right } => (term(left)?, term(right)?, false),
            Expr::Function(call) if LEVELS.contains(&name(call).as_str()) => {
                let value = filtered(call, argument(call)?.to_string());
                (value.clone(), format!("CASE WHEN ({value}) IS NOT NULL THEN 1 END"), false)
            }
            total => (term(total).filter(|term| term != "1")?, "1".to_owned(), true),
        };
        Some(Self { numerator, denominator, is_total })
    }
}

impl Board {
    /// The columns that a measure reads, in lower case.
    pub fn columns_measured(&self, name: &str) -> Vec<String> {
        let mut columns = Vec::new();
        let _ = visit_expressions(&self.measure(name).ok().and_then(parsed), |part| {
            match part {
                Expr::Identifier(name) => columns.push(fold_case(&name.value)),
                Expr::CompoundIdentifier(names) => columns.extend(names.last().map(|name| fold_case(&name.value))),
                _ => {}
            }
            ControlFlow::<()>::Continue(())
        });
        columns
    }
}

/// Without what only scales, rounds or guards it.
fn core(expr: &Expr) -> &Expr {
    let is_constant = |side: &Expr| matches!(core(side), Expr::Value(_));
    match expr {
        Expr::Nested(inner) | Expr::Cast { expr: inner, .. } => core(inner),
        Expr::BinaryOp { left, op: BinaryOperator::Multiply | BinaryOperator::Divide, right } if is_constant(right) => {
            core(left)
        }
        Expr::BinaryOp { left, op: BinaryOperator::Multiply, right } if is_constant(left) => core(right),
        Expr::Function(call) if WRAPPERS.contains(&name(call).as_str()) => argument(call).map_or(expr, core),
        _ => expr,
    }
}

/// What each row adds to a sum or a count.
fn term(total: &Expr) -> Option<String> {
    match core(total) {
        Expr::BinaryOp { left, op: op @ (BinaryOperator::Plus | BinaryOperator::Minus), right } => {
            Some(format!("coalesce({}, 0) {op} coalesce({}, 0)", term(left)?, term(right)?))
        }
        Expr::Function(call) if !is_distinct(call) => {
            let value = match (name(call).as_str(), argument(call)) {
                ("sum", Some(value)) => value.to_string(),
                ("count", None | Some(Expr::Value(_))) => "1".to_owned(),
                ("count", Some(value)) => format!("CASE WHEN ({value}) IS NOT NULL THEN 1 END"),
                ("count_if" | "countif", Some(test)) => format!("CASE WHEN {test} THEN 1 END"),
                _ => return None,
            };
            Some(filtered(call, value))
        }
        _ => None,
    }
}

fn filtered(call: &Function, value: String) -> String {
    call.filter.as_ref().map_or(value.clone(), |test| format!("CASE WHEN {test} THEN {value} END"))
}

fn name(call: &Function) -> String {
    fold_case(&call.name.to_string())
}

fn is_distinct(call: &Function) -> bool {
    matches!(&call.args, FunctionArguments::List(list) if list.duplicate_treatment == Some(DuplicateTreatment::Distinct))
}

fn argument(call: &Function) -> Option<&Expr> {
    let FunctionArguments::List(list) = &call.args else { return None };
    match list.args.first()? {
        FunctionArg::Unnamed(FunctionArgExpr::Expr(first)) => Some(first),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sides(measure: &str) -> Option<(String, bool)> {
        PerRow::of(measure).map(|own| (format!("{} / {}", own.numerator, own.denominator), own.is_total))
    }

    #[test]
    fn sums_means_and_ratios_have_a_value_for_each_row() {
        assert_eq!(sides("sum(a * b)"), Some(("a * b / 1".into(), true)));
        assert_eq!(sides("round(100.0 * sum(a) / nullif(sum(b), 0), 1)"), Some(("a / b".into(), false)));
        assert_eq!(
            sides("count(*) filter (where late) / count(*)"),
            Some(("CASE WHEN late THEN 1 END / 1".into(), false))
        );
        assert_eq!(sides("avg(x)"), Some(("x / CASE WHEN (x) IS NOT NULL THEN 1 END".into(), false)));
        assert_eq!([sides("count(*)"), sides("count(distinct x)"), sides("(")], [None, None, None]);
    }
}
