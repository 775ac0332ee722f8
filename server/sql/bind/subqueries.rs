//! Subqueries within expressions. They become joins later, in `decorrelate`.

use base::error::Result;
use datafusion::arrow::datatypes::DataType;
use datafusion::functions::core::expr_fn::r#struct;
use datafusion::logical_expr::expr::{Exists, InSubquery, SetComparison, SetQuantifier};
use datafusion::logical_expr::{Expr, Operator, Subquery};
use datafusion::sql::sqlparser::ast::{self, BinaryOperator, Query};

use super::delegate::stand_in;
use super::scope::{Relation, Scope};
use super::typing::{self, Typed};
use super::{Binder, invalid, operators, unsupported};
use crate::plans;

impl Binder<'_> {
    pub(super) fn exists(&mut self, query: &Query, negated: bool, scope: &Scope) -> Result<Typed> {
        let subquery = plans::subquery(self.query(query, Some(scope))?.plan);
        Ok(Typed::boolean(Expr::Exists(Exists::new(subquery, negated))))
    }

    pub(super) fn scalar_subquery(&mut self, query: &Query, scope: &Scope) -> Result<Typed> {
        let Relation { plan, columns } = self.query(query, Some(scope))?;
        let [slot] = &columns[..] else {
            return Err(invalid(format!("a subquery that is used as a value has one column, not {}", columns.len())));
        };
        let value = slot.value();
        self.subquery_columns.insert(query.to_string(), (slot.name.clone(), value.clone().surfaced().data_type));
        let subquery = plans::subquery(self.project(plan, vec![value])?.0);
        Ok(Typed { expr: Expr::ScalarSubquery(subquery), ..slot.value() })
    }

    pub(super) fn in_subquery(
        &mut self,
        tested: &ast::Expr,
        query: &Query,
        negated: bool,
        scope: &Scope,
    ) -> Result<Typed> {
        let (mut row, subquery) = self.compared_with(tested, query, scope)?;
        let tested = if row.len() == 1 { row.remove(0) } else { r#struct(row) };
        Ok(Typed::boolean(Expr::InSubquery(InSubquery::new(Box::new(tested), subquery, negated))))
    }

    /// `x op ANY (…)` or `x op ALL (…)`, over a subquery or an array.
    pub(super) fn quantified(
        &mut self,
        tested: &ast::Expr,
        written: &BinaryOperator,
        among: &ast::Expr,
        is_all: bool,
        scope: &Scope,
    ) -> Result<Typed> {
        let op = operators::comparison_operator(written).filter(|op| *op != Operator::IsNotDistinctFrom);
        let op = op.ok_or_else(|| unsupported(format!("{written} with ANY or ALL")))?;
        let is_in = op == if is_all { Operator::NotEq } else { Operator::Eq };
        match among {
            ast::Expr::Nested(inner) => self.quantified(tested, written, inner, is_all, scope),
            ast::Expr::Subquery(query) if is_in => self.in_subquery(tested, query, is_all, scope),
            ast::Expr::Subquery(query) => {
                let (row, subquery) = self.compared_with(tested, query, scope)?;
                let [tested] = <[Expr; 1]>::try_from(row)
                    .map_err(|_| unsupported(format!("{op} between a row and a subquery")))?;
                let quantifier = if is_all { SetQuantifier::All } else { SetQuantifier::Any };
                Ok(Typed::boolean(Expr::SetComparison(SetComparison::new(Box::new(tested), subquery, op, quantifier))))
            }
            ast::Expr::Array(array) if is_in && !array.elem.is_empty() => {
                self.in_list(tested, &array.elem, is_all, scope)
            }
            ast::Expr::Array(array) => {
                let tests = array.elem.iter().map(|item| Ok(self.comparison(tested, op, item, scope)?.expr));
                let connective = if is_all { Operator::And } else { Operator::Or };
                Ok(Typed::boolean(plans::balanced(tests.collect::<Result<_>>()?, connective)))
            }
            ast::Expr::Value(text)
                if let ast::Value::SingleQuotedString(text) = &text.value
                    && let Some(members) = crate::functions::array_members(text) =>
            {
                let member = |own: Option<String>| {
                    ast::Expr::value(own.map_or(ast::Value::Null, ast::Value::SingleQuotedString))
                };
                let array = ast::Array { elem: members.into_iter().map(member).collect(), named: true };
                self.quantified(tested, written, &ast::Expr::Array(array), is_all, scope)
            }
            _ => {
                let mut operands = self.exprs([tested, among], scope)?;
                let members = operands[0].clone().surfaced().data_type;
                operands[1].expect(&DataType::new_list(members, true));
                typing::widen_unless_beside_decimals(&mut operands);
                self.over_array(operands, written, op, is_all)
            }
        }
    }

    /// DataFusion's ALL keeps SQL's logic for NULL, and its ANY does not. So ANY is NOT ALL of the opposite.
    fn over_array(&self, operands: Vec<Typed>, written: &BinaryOperator, op: Operator, is_all: bool) -> Result<Typed> {
        let compare_op = match op {
            _ if is_all => written.clone(),
            Operator::Eq => BinaryOperator::NotEq,
            Operator::NotEq => BinaryOperator::Eq,
            Operator::Lt => BinaryOperator::GtEq,
            Operator::LtEq => BinaryOperator::Gt,
            Operator::Gt => BinaryOperator::LtEq,
            _ => BinaryOperator::Lt,
        };
        let all = ast::Expr::AllOp { left: Box::new(stand_in(0)), compare_op, right: Box::new(stand_in(1)) };
        let all = self.over_stand_ins(all, operands)?.expr;
        Ok(Typed::new(if is_all { all } else { !all }, DataType::Boolean))
    }

    /// A row and a subquery with as many columns, each pair ready to be compared.
    fn compared_with(&mut self, tested: &ast::Expr, query: &Query, scope: &Scope) -> Result<(Vec<Expr>, Subquery)> {
        let relation = self.query(query, Some(scope))?;
        let is_single = relation.columns.len() == 1;
        let row =
            self.repeated(|binder| if is_single { binder.exprs([tested], scope) } else { binder.row(tested, scope) })?;
        if row.len() != relation.columns.len() {
            let given = relation.columns.len();
            let wanted = row.len();
            return Err(invalid(format!("the subquery has {given} columns, but is compared with {wanted}")));
        }
        let mut exprs = Vec::new();
        let mut columns = Vec::new();
        for (value, column) in row.into_iter().zip(relation.values()) {
            let mut pair = [value, column];
            self.align_times(&mut pair)?;
            typing::comparable(&mut pair)?;
            let [value, column] = pair;
            exprs.push(value.expr);
            columns.push(column);
        }
        Ok((exprs, plans::subquery(self.project(relation.plan, columns)?.0)))
    }
}
