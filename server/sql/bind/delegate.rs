//! Has DataFusion's binder build one node, such as an array or an interval, over operands that are bound here.

use std::ops::ControlFlow;

use base::error::{Error, Result};
use datafusion::arrow::datatypes::Field;
use datafusion::common::DFSchema;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::logical_expr::{Expr, Operator};
use datafusion::sql::planner::{PlannerContext, SqlToRel};
use datafusion::sql::sqlparser::ast::{self, AccessExpr, BinaryOperator, Ident, Value, VisitMut, VisitorMut};

use super::scope::Scope;
use super::typing::{self, Shown, Typed};
use super::{Binder, literals, operators};
use crate::Engine;

impl Binder<'_> {
    pub(super) fn delegate(&mut self, node: &ast::Expr, scope: &Scope) -> Result<Typed> {
        match node {
            ast::Expr::Interval(interval) => self.interval(interval, scope),
            _ => self.with_operands(node.clone(), Vec::new(), scope),
        }
    }

    pub(super) fn subscript(&mut self, value: Typed, access: &AccessExpr, scope: &Scope) -> Result<Typed> {
        let node = ast::Expr::CompoundFieldAccess { root: Box::new(stand_in(0)), access_chain: vec![access.clone()] };
        self.with_operands(node, vec![value], scope)
    }

    pub(super) fn on_arrays(&self, left: Typed, op: &BinaryOperator, right: Typed) -> Result<Typed> {
        let node = ast::Expr::BinaryOp { left: Box::new(stand_in(0)), op: op.clone(), right: Box::new(stand_in(1)) };
        self.over_stand_ins(node, vec![left.surfaced(), right.surfaced()])
    }

    /// `INTERVAL '2' DAY`, or `INTERVAL (n) DAY` with a computed count.
    fn interval(&mut self, interval: &ast::Interval, scope: &Scope) -> Result<Typed> {
        let is_literal = |node: &ast::Expr| matches!(node, ast::Expr::Value(_));
        if is_literal(&interval.value)
            || matches!(&*interval.value, ast::Expr::UnaryOp { expr, .. } if is_literal(expr))
        {
            let mut interval = interval.clone();
            if let ast::Expr::Value(ast::ValueWithSpan { value: Value::SingleQuotedString(text), .. }) =
                &mut *interval.value
            {
                *text = literals::in_units(text);
            }
            return self.over_stand_ins(ast::Expr::Interval(interval), Vec::new());
        }
        let one =
            ast::Interval { value: Box::new(ast::Expr::value(Value::Number("1".into(), false))), ..interval.clone() };
        let count = self.expr(&interval.value, scope)?;
        operators::apply(self.interval(&one, scope)?, Operator::Multiply, count)
    }

    /// Binds the node's children, but for the stand-ins of the operands that are bound already.
    fn with_operands(&mut self, mut node: ast::Expr, bound: Vec<Typed>, scope: &Scope) -> Result<Typed> {
        let mut children = Children { binder: self, scope, operands: bound, is_root: true };
        node.visit(&mut children).break_value().map_or(Ok(()), Err)?;
        let mut operands = children.operands;
        match node {
            ast::Expr::Array(_) if operands.iter().all(|own| own.is_integer() || own.data_type.is_null()) => {
                operands
                    .iter_mut()
                    .filter(|own| own.shown == Shown::Integer)
                    .for_each(|own| *own = own.clone().surfaced());
            }
            ast::Expr::Array(_) => typing::widen_unless_beside_decimals(&mut operands),
            _ => operands.iter_mut().for_each(Typed::widen_literal),
        }
        self.over_stand_ins(node, operands)
    }

    pub(super) fn over_stand_ins(&self, node: ast::Expr, operands: Vec<Typed>) -> Result<Typed> {
        let field = |(place, operand): (usize, &Typed)| Field::new(name(place), operand.data_type.clone(), true);
        let schema =
            DFSchema::from_unqualified_fields(operands.iter().enumerate().map(field).collect(), Default::default())?;
        let built = SqlToRel::new(&self.catalog).sql_to_expr(node, &schema, &mut PlannerContext::new())?.unalias();
        let fill = |expr: Expr, only_literals: bool| {
            expr.transform_up(|part| {
                let operand = part.try_as_col().map(|column| schema.index_of_column(column)).transpose()?;
                let operand = operand.map(|place| &operands[place].expr);
                Ok(match operand.filter(|operand| !only_literals || operand.as_literal().is_some()) {
                    Some(operand) => Transformed::yes(operand.clone()),
                    None => Transformed::no(part),
                })
            })
        };
        let built = fill(built, true)?.data;
        let data_type = Engine::type_of(&built, &schema)?;
        Ok(Typed::new(fill(built, false)?.data, data_type))
    }
}

/// No user's name has a capital.
const STAND_IN: &str = "OPERAND_";

fn name(place: usize) -> String {
    format!("{STAND_IN}{place}")
}

pub(super) fn stand_in(place: usize) -> ast::Expr {
    ast::Expr::Identifier(Ident::with_quote('"', name(place)))
}

struct Children<'b, 'a, 's> {
    binder: &'b mut Binder<'a>,
    scope: &'b Scope<'s>,
    operands: Vec<Typed>,
    is_root: bool,
}

impl VisitorMut for Children<'_, '_, '_> {
    type Break = Error;

    fn pre_visit_expr(&mut self, node: &mut ast::Expr) -> ControlFlow<Error> {
        let stays = match node {
            ast::Expr::Named { .. } => true,
            ast::Expr::Value(value) => matches!(value.value, Value::SingleQuotedString(_)),
            ast::Expr::Identifier(name) => name.value.starts_with(STAND_IN),
            _ => false,
        };
        if !std::mem::take(&mut self.is_root) && !stays {
            match self.binder.expr(node, self.scope) {
                Ok(operand) => self.operands.push(operand),
                Err(error) => return ControlFlow::Break(error),
            }
            *node = stand_in(self.operands.len() - 1);
        }
        ControlFlow::Continue(())
    }
}
