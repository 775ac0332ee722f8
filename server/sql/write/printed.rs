//! A syntax tree as SQL that can be stored.

use std::fmt::Display;
use std::ops::ControlFlow;

use datafusion::sql::sqlparser::ast::{Expr, UnaryOperator, Value, ValueWithSpan, VisitMut, VisitorMut};

/// The parser's own printing takes two quotes in a text for one that is escaped, and makes a comment of `- -1`.
pub(crate) fn printed<T: VisitMut + Clone + Display>(tree: &T) -> String {
    let mut tree = tree.clone();
    let _ = tree.visit(&mut Faithful);
    tree.to_string()
}

struct Faithful;

impl VisitorMut for Faithful {
    type Break = ();

    fn post_visit_value(&mut self, value: &mut ValueWithSpan) -> ControlFlow<()> {
        // A placeholder is printed as it is.
        if let Value::SingleQuotedString(text) | Value::NationalStringLiteral(text) = &value.value {
            value.value = Value::Placeholder(format!("'{}'", text.replace('\'', "''")));
        }
        ControlFlow::Continue(())
    }

    fn post_visit_expr(&mut self, expr: &mut Expr) -> ControlFlow<()> {
        if let Expr::UnaryOp { op: UnaryOperator::Minus, expr: operand } = expr
            && operand.to_string().starts_with('-')
        {
            **operand = Expr::Nested(operand.clone());
        }
        ControlFlow::Continue(())
    }
}
