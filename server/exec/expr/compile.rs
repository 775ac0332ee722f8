//! Chooses how each step of an expression is computed.

use base::error::Result;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::execution::SessionState;
use datafusion::logical_expr::expr::InList;
use datafusion::logical_expr::utils::split_binary;
use datafusion::logical_expr::{BinaryExpr, Expr, ExprSchemable, Operator};
use itertools::Itertools;
use optimizer::{ColumnId, Columns, OPAQUE, Ranges, columns_of, may_fail};
use vector::is_integer_like;

use super::case::Case;
use super::fallback::Fallback;
use super::kernels::Kernel;
use super::per_value::PerValue;
use super::{Compiled, Constant, Kind};
use crate::int_set::IntSet;
use crate::stage::places;

#[derive(Clone, Copy)]
pub(crate) struct Compiler<'a> {
    /// The columns of the chunks.
    pub layout: &'a [ColumnId],
    pub columns: &'a Columns,
    pub session: &'a SessionState,
}

impl Compiler<'_> {
    /// Its types must be coerced, and its subqueries filled in.
    pub fn compile(&self, expr: &Expr) -> Result<Compiled> {
        self.step(expr, true)
    }

    #[recursive::recursive]
    fn step(&self, expr: &Expr, may_memoize: bool) -> Result<Compiled> {
        let part = |part: &Expr| self.step(part, may_memoize);
        let boxed = |operand: &Expr| part(operand).map(Box::new);
        let truth = |operand: &Expr, outcomes| boxed(operand).map(|operand| Kind::Truth { operand, outcomes });
        let data_type = expr.get_type(self.columns)?;
        let kind = match expr {
            Expr::Column(_) => Kind::Column(places(ColumnId::of(expr), self.layout)?[0]),
            Expr::Literal(value, _) => Kind::Constant(Constant::of(value)?),
            Expr::Alias(named) => return part(&named.expr),
            Expr::ScalarFunction(call) if call.name() == OPAQUE && is_no_bound(&call.args[1]) => {
                return part(&call.args[0]);
            }
            _ if may_memoize && let Some(column) = self.worth_memoizing(expr) => {
                let each = Compiler { layout: &[column], ..*self }.step(expr, false)?;
                let cores = self.session.config().target_partitions();
                Kind::PerValue(Box::new(PerValue::new(places([column], self.layout)?[0], each, cores)))
            }
            _ if let Some((tested, ranges)) = Ranges::of(expr) => {
                let operand = boxed(tested)?;
                let name = |own: Expr| {
                    Ok(if own == *tested {
                        Transformed::new(Fallback::operand(0), true, TreeNodeRecursion::Jump)
                    } else {
                        Transformed::no(own)
                    })
                };
                let template = expr.clone().transform_down(name)?.data;
                let fallback = Fallback::new(template, [(0, operand.data_type.clone())], self.session);
                Kind::InSet { operand, set: IntSet::of_ranges(ranges), fallback }
            }
            Expr::BinaryExpr(BinaryExpr { op: op @ (Operator::And | Operator::Or), .. }) => {
                // A test protects those that could fail, wherever it stands.
                let terms =
                    split_binary(expr, *op).into_iter().sorted_by_cached_key(|term| may_fail(term, self.columns));
                Kind::Logic { is_and: *op == Operator::And, terms: terms.map(part).try_collect()? }
            }
            Expr::Not(operand) if data_type == DataType::Boolean => truth(operand, [Some(true), Some(false), None])?,
            Expr::IsTrue(operand) => truth(operand, [false, true, false].map(Some))?,
            Expr::IsNotTrue(operand) => truth(operand, [true, false, true].map(Some))?,
            Expr::IsFalse(operand) => truth(operand, [true, false, false].map(Some))?,
            Expr::IsNotFalse(operand) => truth(operand, [false, true, true].map(Some))?,
            Expr::IsNull(operand) | Expr::IsUnknown(operand) => {
                Kind::IsNull { operand: boxed(operand)?, is_negated: false }
            }
            Expr::IsNotNull(operand) | Expr::IsNotUnknown(operand) => {
                Kind::IsNull { operand: boxed(operand)?, is_negated: true }
            }
            Expr::Case(case) if !case.expr.as_ref().is_some_and(|subject| subject.is_volatile()) => {
                let test = |when: &Expr| {
                    case.expr.as_ref().map_or_else(|| when.clone(), |subject| Expr::eq(*subject.clone(), when.clone()))
                };
                let branch = |(when, then): &(Box<Expr>, Box<Expr>)| Ok((part(&test(when))?, part(then)?));
                let branches = case.when_then_expr.iter().map(branch).collect::<Result<_>>()?;
                Kind::Case(Case { branches, otherwise: case.else_expr.as_deref().map(boxed).transpose()? })
            }
            _ => self.call(expr, part)?,
        };
        Ok(Compiled { kind, data_type })
    }

    fn call(&self, expr: &Expr, part: impl Fn(&Expr) -> Result<Compiled>) -> Result<Kind> {
        let kernel = Kernel::of(expr);
        let mut operands = Vec::new();
        let mut passed = Vec::new();
        let mut operand = |value: Expr| {
            // DataFusion's functions do better with a literal than with a column of it, and some need one.
            let is_literal = matches!(value, Expr::Literal(..));
            if kernel.is_some() || !is_literal {
                operands.push(part(&value)?);
            }
            if is_literal {
                return Ok(Transformed::no(value));
            }
            passed.push((operands.len() - 1, operands[operands.len() - 1].data_type.clone()));
            Ok(Transformed::yes(Fallback::operand(operands.len() - 1)))
        };
        // Some compute their operands for only some rows, or for each item of an array.
        let template = match expr.short_circuits() || matches!(expr, Expr::HigherOrderFunction(_)) {
            true => expr.clone().transform_up(|own| {
                if matches!(own, Expr::Column(_)) { operand(own) } else { Ok(Transformed::no(own)) }
            }),
            false => expr.clone().map_children(operand),
        };
        Ok(Kind::Call { operands, kernel, fallback: Fallback::new(template?.data, passed, self.session) })
    }

    /// The one column that it reads, if computing it once for each distinct value could be quicker.
    fn worth_memoizing(&self, expr: &Expr) -> Option<ColumnId> {
        let [column] = columns_of(expr)[..] else { return None };
        let data_type = self.columns.data_type(column);
        let is_slow = |part: &Expr| {
            Ok(match part {
                Expr::Column(_) | Expr::Literal(..) | Expr::IsNull(_) | Expr::IsNotNull(_) | Expr::Not(_) => false,
                Expr::InList(InList { list, .. }) => !list.iter().all(|item| item.as_literal().is_some()),
                Expr::BinaryExpr(binary) if binary.op.is_logic_operator() => false,
                other => Kernel::of(other).is_none(),
            })
        };
        let could_pay = data_type.is_string() || (is_integer_like(data_type) && expr.exists(is_slow).ok()?);
        (could_pay && !expr.is_volatile()).then_some(column)
    }
}

fn is_no_bound(bytes: &Expr) -> bool {
    match bytes {
        Expr::Literal(datafusion::common::ScalarValue::Float64(Some(bytes)), _) => *bytes <= 0.0,
        Expr::ScalarFunction(call) => call.args.is_empty(),
        _ => false,
    }
}
