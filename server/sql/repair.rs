//! Mends syntax trees that the parser builds wrongly, or that the planner cannot take.

use std::ops::ControlFlow;

use base::error::{Error, Kind, Result};
use datafusion::sql::sqlparser::ast::{
    BinaryOperator, DateTimeField, Expr, ExtractSyntax, Function, FunctionArg, FunctionArgExpr, FunctionArgumentList,
    FunctionArguments, Ident, Select, TableFactor, Value, VisitMut, VisitorMut,
};

/// Operators within operators. Chains of AND and OR do not count, because they are balanced.
const MAX_DEPTH: usize = 500;
const MAX_TABLE_REFERENCES: usize = 2_000;
const MAX_TABLES_JOINED: usize = 64;
/// A shorter chain keeps its form, and so its generated name.
const LONG_CHAIN: usize = 16;

pub(crate) fn before_binding(tree: &mut impl VisitMut) -> Result<()> {
    tree.visit(&mut Repair::default()).break_value().map_or(Ok(()), Err)
}

#[derive(Default)]
struct Repair {
    depth: usize,
    tables: usize,
}

fn within(count: usize, limit: usize, what: &str) -> ControlFlow<Error> {
    if count > limit {
        return ControlFlow::Break(Kind::TooLarge.error(format!("the SQL is past the limit of {limit} {what}")));
    }
    ControlFlow::Continue(())
}

impl VisitorMut for Repair {
    type Break = Error;

    fn pre_visit_select(&mut self, select: &mut Select) -> ControlFlow<Error> {
        within(select.from.iter().map(|from| 1 + from.joins.len()).sum(), MAX_TABLES_JOINED, "tables in one FROM")
    }

    fn pre_visit_table_factor(&mut self, _: &mut TableFactor) -> ControlFlow<Error> {
        self.tables += 1;
        within(self.tables, MAX_TABLE_REFERENCES, "table references")
    }

    fn pre_visit_expr(&mut self, expr: &mut Expr) -> ControlFlow<Error> {
        if needs_regrouping(expr) {
            *expr = regroup(take(expr));
        }
        if let Some(extract) = shorthand_as_extract(expr) {
            *expr = extract;
        }
        self.depth += 1;
        within(self.depth, MAX_DEPTH, "nested operators")
    }

    fn post_visit_expr(&mut self, _: &mut Expr) -> ControlFlow<Error> {
        self.depth -= 1;
        ControlFlow::Continue(())
    }
}

fn take(expr: &mut Expr) -> Expr {
    std::mem::replace(expr, Expr::value(Value::Null))
}

/// `year(d)` and its kin, which most warehouses have and DataFusion lacks.
fn shorthand_as_extract(expr: &mut Expr) -> Option<Expr> {
    let Expr::Function(Function { name, args: FunctionArguments::List(list), over: None, .. }) = expr else {
        return None;
    };
    let ([name], [FunctionArg::Unnamed(FunctionArgExpr::Expr(argument))]) = (&name.0[..], &mut list.args[..]) else {
        return None;
    };
    let field = match name.as_ident()?.value.as_str() {
        "year" => DateTimeField::Year,
        "quarter" => DateTimeField::Quarter,
        "month" => DateTimeField::Month,
        "week" => DateTimeField::Week(None),
        "day" => DateTimeField::Day,
        "hour" => DateTimeField::Hour,
        "minute" => DateTimeField::Minute,
        _ => return None,
    };
    Some(Expr::Extract { field, syntax: ExtractSyntax::Comma, expr: Box::new(take(argument)) })
}

fn is_connective(expr: &Expr) -> bool {
    matches!(expr, Expr::BinaryOp { op: BinaryOperator::And | BinaryOperator::Or, .. })
}

/// The parser reads `a IS DISTINCT FROM b AND c` as `a IS DISTINCT FROM (b AND c)`. This finds the
/// operand that took too much, also under a NOT.
fn overgrown_operand(expr: &mut Expr) -> Option<&mut Expr> {
    match expr {
        Expr::IsDistinctFrom(_, right) | Expr::IsNotDistinctFrom(_, right) => {
            if is_connective(right) {
                Some(right)
            } else {
                overgrown_operand(right)
            }
        }
        Expr::UnaryOp { expr, .. } => overgrown_operand(expr),
        _ => None,
    }
}

/// Whether the ANDs and ORs at the top are misgrouped, or too deep to recurse over.
fn needs_regrouping(expr: &mut Expr) -> bool {
    let mut pending = vec![(expr, 0)];
    let mut depth = 0;
    while let Some((expr, level)) = pending.pop() {
        depth = depth.max(level);
        if overgrown_operand(expr).is_some() {
            return true;
        }
        if let Expr::BinaryOp { left, op: BinaryOperator::And | BinaryOperator::Or, right } = expr {
            pending.extend([(&mut **left, level + 1), (&mut **right, level + 1)]);
        }
    }
    depth > 2 * LONG_CHAIN
}

#[expect(clippy::large_enum_variant, reason = "half of the pieces are terms, so a box would save little")]
enum Piece {
    Term(Expr),
    Connective(BinaryOperator),
}

/// The terms and connectives in the order written.
fn pieces(expr: Expr) -> Vec<Piece> {
    let mut pending = vec![Piece::Term(expr)];
    let mut pieces = Vec::new();
    while let Some(piece) = pending.pop() {
        match piece {
            Piece::Term(Expr::BinaryOp { left, op: op @ (BinaryOperator::And | BinaryOperator::Or), right }) => {
                pending.extend([Piece::Term(*right), Piece::Connective(op), Piece::Term(*left)]);
            }
            Piece::Term(mut term) => match overgrown_operand(&mut term) {
                Some(operand) => {
                    while let Expr::BinaryOp { left, op: op @ (BinaryOperator::And | BinaryOperator::Or), right } =
                        operand
                    {
                        pending.extend([Piece::Term(take(right)), Piece::Connective(op.clone())]);
                        *operand = take(left);
                    }
                    pending.push(Piece::Term(term));
                }
                None => pieces.push(Piece::Term(term)),
            },
            connective => pieces.push(connective),
        }
    }
    pieces
}

fn regroup(expr: Expr) -> Expr {
    let mut alternatives = Vec::new();
    let mut conjuncts = Vec::new();
    for piece in pieces(expr).into_iter().chain([Piece::Connective(BinaryOperator::Or)]) {
        match piece {
            Piece::Term(term) => conjuncts.push(term),
            Piece::Connective(BinaryOperator::Or) => {
                alternatives.push(balanced(std::mem::take(&mut conjuncts), &BinaryOperator::And));
            }
            Piece::Connective(_) => {}
        }
    }
    balanced(alternatives, &BinaryOperator::Or)
}

fn balanced(mut terms: Vec<Expr>, op: &BinaryOperator) -> Expr {
    let join = |left, right| Expr::BinaryOp { left: Box::new(left), op: op.clone(), right: Box::new(right) };
    if terms.len() <= LONG_CHAIN {
        return terms.into_iter().reduce(join).unwrap_or_else(|| Expr::value(Value::Null));
    }
    let right = terms.split_off(terms.len() / 2);
    join(Expr::Nested(Box::new(balanced(terms, op))), Expr::Nested(Box::new(balanced(right, op))))
}

pub fn call(name: &str, arguments: impl IntoIterator<Item = Expr>) -> Expr {
    let args = arguments.into_iter().map(|argument| FunctionArg::Unnamed(argument.into())).collect();
    Expr::Function(Function {
        name: Ident::with_quote('"', name).into(),
        args: FunctionArguments::List(FunctionArgumentList { duplicate_treatment: None, args, clauses: Vec::new() }),
        parameters: FunctionArguments::None,
        uses_odbc_syntax: false,
        filter: None,
        null_treatment: None,
        over: None,
        within_group: Vec::new(),
    })
}
