//! Expressions: one arm for each kind of node.

use base::error::{Kind, Result};
use base::types::type_name;
use datafusion::arrow::datatypes::DataType;
use datafusion::logical_expr::binary::like_coercion;
use datafusion::logical_expr::expr::{Between, Case, Like};
use datafusion::logical_expr::{Expr, Operator, binary_expr, in_list};
use datafusion::sql::sqlparser::ast::{
    self, AccessExpr, BinaryOperator, CaseWhen, CastKind, CeilFloorKind, DateTimeField, TrimWhereField, ValueWithSpan,
};
use itertools::Itertools;

use super::scope::{Scope, field_of};
use super::typing::{self, Shown, Typed};
use super::{Binder, invalid, operators, refuse_if, spelt_out, unsupported};
use crate::plans;

const MAX_REPEATED_TERMS: usize = 20_000;

impl Binder<'_> {
    #[recursive::recursive]
    pub(super) fn expr(&mut self, node: &ast::Expr, scope: &Scope) -> Result<Typed> {
        use ast::Expr::*;
        self.terms += 1;
        match node {
            Identifier(name) => self.name(std::slice::from_ref(name), scope),
            CompoundIdentifier(parts) => self.name(parts, scope),
            CompoundFieldAccess { root, access_chain } => self.access(root, access_chain, scope),
            Nested(inner) => self.expr(inner, scope),
            Value(value) => self.literal(node, &value.value, scope),
            TypedString(ast::TypedString { data_type, value, uses_odbc_syntax: _ }) => {
                let text = value.clone().into_string().ok_or_else(|| invalid(format!("{data_type} needs a string")))?;
                self.cast(Typed::literal(text.as_str()), data_type, false)
            }
            Cast { kind, expr, data_type, array, format } => {
                refuse_if(*array || format.is_some(), "ARRAY or FORMAT in a cast")?;
                let value = self.expr(expr, scope)?;
                self.cast(value, data_type, matches!(kind, CastKind::TryCast | CastKind::SafeCast))
            }
            // PostgreSQL negates before it raises to a power.
            UnaryOp { op: op @ ast::UnaryOperator::Minus, expr }
                if self.is_postgres()
                    && let BinaryOp { left, op: BinaryOperator::BitwiseXor, right } = &**expr =>
            {
                self.binary(&UnaryOp { op: *op, expr: left.clone() }, &BinaryOperator::BitwiseXor, right, scope)
            }
            UnaryOp { op, expr } => operators::unary(op, self.expr(expr, scope)?),
            IsDistinctFrom(left, right) => self.comparison(left, Operator::IsDistinctFrom, right, scope),
            IsNotDistinctFrom(left, right) => self.comparison(left, Operator::IsNotDistinctFrom, right, scope),
            IsNull(tested) => self.null_test(tested, Expr::is_null, scope),
            IsNotNull(tested) => self.null_test(tested, Expr::is_not_null, scope),
            IsTrue(tested) => self.truth_test(tested, Expr::is_true, scope),
            IsNotTrue(tested) => self.truth_test(tested, Expr::is_not_true, scope),
            IsFalse(tested) => self.truth_test(tested, Expr::is_false, scope),
            IsNotFalse(tested) => self.truth_test(tested, Expr::is_not_false, scope),
            IsUnknown(tested) => self.truth_test(tested, Expr::is_unknown, scope),
            IsNotUnknown(tested) => self.truth_test(tested, Expr::is_not_unknown, scope),
            Between { expr, negated, low, high } => self.between([expr, low, high], *negated, scope),
            InList { expr, list, negated } => self.in_list(expr, list, *negated, scope),
            _ if let Some(plainer) = spelt_out::spelt_out_operator(node) => {
                self.repeated(|binder| binder.expr(&plainer, scope))
            }
            BinaryOp { left, op, right } => self.binary(left, op, right, scope),
            Like { negated, any, expr, pattern, escape_char } | ILike { negated, any, expr, pattern, escape_char } => {
                refuse_if(*any, "LIKE ANY")?;
                self.like([expr, pattern], escape_char.as_ref(), *negated, matches!(node, ILike { .. }), scope)
            }
            SimilarTo { negated, expr, pattern, escape_char } => {
                let text = self.expr(expr, scope)?;
                let pattern = self.expr(pattern, scope)?;
                let arguments = [pattern].into_iter().chain(escape(escape_char.as_ref())?).collect();
                let op = if *negated { Operator::RegexNotMatch } else { Operator::RegexMatch };
                operators::apply(text, op, self.call("similar_to_escape", arguments, &[])?)
            }
            Case { case_token: _, end_token: _, operand, conditions, else_result } => {
                self.case(operand.as_deref(), conditions, else_result.as_deref(), scope)
            }
            Function(function) => self.function(function, scope),
            Exists { subquery, negated } => self.exists(subquery, *negated, scope),
            Subquery(query) => self.scalar_subquery(query, scope),
            InSubquery { expr, subquery, negated } => self.in_subquery(expr, subquery, *negated, scope),
            AnyOp { left, compare_op, right, is_some: _ } => self.quantified(left, compare_op, right, false, scope),
            AllOp { left, compare_op, right } => self.quantified(left, compare_op, right, true, scope),
            Collate { expr, collation } => {
                let name = collation.0.last().and_then(|part| part.as_ident()).map_or("", |name| &name.value);
                refuse_if(!matches!(name, "c" | "posix" | "default" | "ucs_basic"), "a collation other than \"C\"")?;
                self.expr(expr, scope)
            }
            Interval(_) | Tuple(_) | Struct { .. } | Dictionary(_) | Map(_) | Array(_) => self.delegate(node, scope),
            _ => self.function_with_syntax(node, scope),
        }
    }

    pub(super) fn exprs<'e>(
        &mut self,
        nodes: impl IntoIterator<Item = &'e ast::Expr>,
        scope: &Scope,
    ) -> Result<Vec<Typed>> {
        nodes.into_iter().map(|node| self.expr(node, scope)).collect()
    }

    /// Binds what the plan will hold twice. Nested, that doubles at each level, and could fill the memory.
    pub(super) fn repeated<T>(&mut self, bind: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let before = self.terms;
        let bound = bind(self)?;
        let own = self.terms - before;
        self.terms += own;
        if own > MAX_REPEATED_TERMS {
            return Err(Kind::TooLarge
                .error(format!("the operand of BETWEEN, IN or ANY is past the limit of {MAX_REPEATED_TERMS} terms")));
        }
        Ok(bound)
    }

    pub(super) fn condition(&mut self, node: &ast::Expr, scope: &Scope) -> Result<Expr> {
        self.expr(node, scope)?.condition(scope.clause)
    }

    /// The functions that SQL spells with keywords, such as `SUBSTRING(s FROM 2)`.
    fn function_with_syntax(&mut self, node: &ast::Expr, scope: &Scope) -> Result<Typed> {
        use ast::Expr::*;
        const WHOLE: CeilFloorKind = CeilFloorKind::DateTimeField(DateTimeField::NoDateTime);
        let (name, nodes): (&str, Vec<&ast::Expr>) = match node {
            Extract { field, syntax, expr } => {
                let (unit, time) = (field.to_string().trim_matches('\'').to_lowercase(), self.expr(expr, scope)?);
                // The other form stands for `year(x)` and its like, which PostgreSQL lacks.
                if self.is_postgres() && *syntax == ast::ExtractSyntax::From {
                    return self.extract(&unit, time, expr);
                }
                return self.call("date_part", vec![Typed::literal(unit.as_str()), time], &[None, Some(expr)]);
            }
            AtTimeZone { timestamp, time_zone } => ("timezone", vec![time_zone, timestamp]),
            Ceil { expr, field } if *field == WHOLE => ("ceil", vec![expr]),
            Floor { expr, field } if *field == WHOLE => ("floor", vec![expr]),
            Position { expr, r#in } => ("strpos", vec![r#in, expr]),
            Overlay { expr, overlay_what, overlay_from, overlay_for } => {
                ("overlay", [&**expr, overlay_what, overlay_from].into_iter().chain(overlay_for.as_deref()).collect())
            }
            Trim { trim_where, trim_what, expr, trim_characters } => {
                let name = match trim_where {
                    Some(TrimWhereField::Leading) => "ltrim",
                    Some(TrimWhereField::Trailing) => "rtrim",
                    Some(TrimWhereField::Both) | None => "btrim",
                };
                (
                    name,
                    [&**expr].into_iter().chain(trim_what.as_deref()).chain(trim_characters.iter().flatten()).collect(),
                )
            }
            Substring { expr, substring_from, substring_for, special: _, shorthand: _ } => {
                let mut arguments = self.exprs([&**expr].into_iter().chain(substring_from.as_deref()), scope)?;
                arguments.resize(2, Typed::literal(1i64));
                arguments.extend(self.exprs(substring_for.as_deref(), scope)?);
                arguments.iter_mut().skip(1).for_each(|own| own.expect(&DataType::Int32));
                let is_pattern = arguments.len() == 2 && arguments[1].data_type.is_string();
                return self.call(if is_pattern { "substring_matching" } else { "substr" }, arguments, &[Some(expr)]);
            }
            Rollup(_) | Cube(_) | GroupingSets(_) => return Err(invalid(format!("{node} belongs in GROUP BY"))),
            _ => return Err(unsupported(node)),
        };
        let arguments = self.exprs(nodes.iter().copied(), scope)?;
        self.call(name, arguments, &nodes.into_iter().map(Some).collect_vec())
    }

    fn access(&mut self, root: &ast::Expr, chain: &[AccessExpr], scope: &Scope) -> Result<Typed> {
        let dotted = |access: &AccessExpr| match access {
            AccessExpr::Dot(ast::Expr::Identifier(name)) => Some(name.clone()),
            _ => None,
        };
        let (mut value, taken) = match root {
            ast::Expr::Identifier(first) => {
                let parts = [first.clone()].into_iter().chain(chain.iter().map_while(dotted)).collect_vec();
                (self.name(&parts, scope)?, parts.len() - 1)
            }
            other => (self.expr(other, scope)?, 0),
        };
        for access in &chain[taken..] {
            value = match dotted(access) {
                Some(field) => field_of(value, &field.value)?,
                None => self.subscript(value, access, scope)?,
            };
        }
        Ok(value)
    }

    /// A row is NULL if all its values are, and NOT NULL if none is.
    fn null_test(&mut self, tested: &ast::Expr, test: fn(Expr) -> Expr, scope: &Scope) -> Result<Typed> {
        let tests = self.row(tested, scope)?.into_iter().map(|value| test(value.expr));
        Ok(Typed::boolean(plans::balanced(tests.collect(), Operator::And)))
    }

    fn truth_test(&mut self, tested: &ast::Expr, test: fn(Expr) -> Expr, scope: &Scope) -> Result<Typed> {
        Ok(Typed::boolean(test(self.expr(tested, scope)?.condition("IS")?)))
    }

    /// The values of `(a, b)`, or the one value of anything else.
    pub(super) fn row(&mut self, node: &ast::Expr, scope: &Scope) -> Result<Vec<Typed>> {
        match node {
            ast::Expr::Nested(inner) => self.row(inner, scope),
            ast::Expr::Tuple(values) if !values.is_empty() => self.exprs(values, scope),
            other => Ok(vec![self.expr(other, scope)?]),
        }
    }

    pub(super) fn comparison(
        &mut self,
        left: &ast::Expr,
        op: Operator,
        right: &ast::Expr,
        scope: &Scope,
    ) -> Result<Typed> {
        let rows = (self.row(left, scope)?, self.row(right, scope)?);
        let (left, right) = match rows {
            (left, right) if left.len() == right.len() => (left, right),
            // One side may be a struct.
            (one, other) if one.len().min(other.len()) == 1 => {
                (self.exprs([left], scope)?, self.exprs([right], scope)?)
            }
            _ => return Err(invalid("the rows that are compared differ in length")),
        };
        let aligned = |(left, right): (Typed, Typed)| {
            let mut pair = [left, right];
            self.align_compared(&mut pair).map(|()| <(Typed, Typed)>::from(pair))
        };
        let (left, right) = left.into_iter().zip(right).map(aligned).collect::<Result<(Vec<Typed>, Vec<Typed>)>>()?;
        operators::compare_rows(left, op, right).map(Typed::boolean)
    }

    fn between(&mut self, nodes: [&ast::Expr; 3], negated: bool, scope: &Scope) -> Result<Typed> {
        let mut values = self.repeated(|binder| binder.exprs(nodes, scope))?;
        self.align_compared(&mut values)?;
        typing::comparable(&mut values)?;
        let mut next = values.into_iter().map(|value| Box::new(value.expr));
        let mut next = || next.next().unwrap_or_default();
        Ok(Typed::boolean(Expr::Between(Between::new(next(), negated, next(), next()))))
    }

    pub(super) fn in_list(
        &mut self,
        tested: &ast::Expr,
        list: &[ast::Expr],
        negated: bool,
        scope: &Scope,
    ) -> Result<Typed> {
        if matches!(tested, ast::Expr::Tuple(_)) {
            let tests = list.iter().map(|row| Ok(self.comparison(tested, Operator::Eq, row, scope)?.expr));
            let any = plans::balanced(tests.collect::<Result<_>>()?, Operator::Or);
            return Ok(Typed::boolean(if negated { !any } else { any }));
        }
        let mut values = self.exprs([tested].into_iter().chain(list), scope)?;
        self.align_compared(&mut values)?;
        typing::comparable(&mut values)?;
        let mut exprs = values.into_iter().map(|value| value.expr);
        Ok(Typed::boolean(in_list(exprs.next().unwrap_or_default(), exprs.collect(), negated)))
    }

    fn like(
        &mut self,
        [text, pattern]: [&ast::Expr; 2],
        escape_char: Option<&ValueWithSpan>,
        negated: bool,
        ignores_case: bool,
        scope: &Scope,
    ) -> Result<Typed> {
        let text = self.expr(text, scope)?;
        let mut pattern = self.expr(pattern, scope)?;
        pattern.expect(&DataType::Utf8);
        if let Some(escape) = escape(escape_char)?.filter(|escape| escape.text() != Some("\\")) {
            pattern = self.call("like_escape", vec![pattern, escape], &[])?;
        }
        if like_coercion(&text.data_type, &pattern.data_type).is_none() {
            let text = type_name(&text.data_type);
            let pattern = type_name(&pattern.data_type);
            return Err(invalid(format!("LIKE needs text, but got {text} and {pattern}"))
                .hint("Convert it: CAST(… AS VARCHAR)."));
        }
        let like = Like::new(negated, Box::new(text.expr), Box::new(pattern.expr), None, ignores_case);
        Ok(Typed::boolean(Expr::Like(like)))
    }

    fn case(
        &mut self,
        operand: Option<&ast::Expr>,
        arms: &[CaseWhen],
        otherwise: Option<&ast::Expr>,
        scope: &Scope,
    ) -> Result<Typed> {
        let mut tests = self.exprs(operand.into_iter().chain(arms.iter().map(|arm| &arm.condition)), scope)?;
        let mut results = self.exprs(arms.iter().map(|arm| &arm.result).chain(otherwise), scope)?;
        self.align_times(&mut results)?;
        if operand.is_none() {
            return choice(
                None,
                tests
                    .into_iter()
                    .map(|test| {
                        if test.data_type.is_integer() { test.cast(&DataType::Boolean) } else { test }.condition("WHEN")
                    })
                    .try_collect()?,
                results,
            );
        }
        self.align_compared(&mut tests)?;
        typing::comparable(&mut tests)?;
        let mut tests = tests.into_iter().map(|test| test.expr);
        choice(tests.next(), tests.collect(), results)
    }

    fn binary(&mut self, left: &ast::Expr, op: &BinaryOperator, right: &ast::Expr, scope: &Scope) -> Result<Typed> {
        if let Some(op) = operators::comparison_operator(op) {
            return self.comparison(left, op, right, scope);
        }
        let one = self.expr(left, scope)?;
        let other = self.expr(right, scope)?;
        let function = match op {
            BinaryOperator::And | BinaryOperator::Or => {
                let (op, name) = if *op == BinaryOperator::And { (Operator::And, "AND") } else { (Operator::Or, "OR") };
                return Ok(Typed::boolean(binary_expr(one.condition(name)?, op, other.condition(name)?)));
            }
            BinaryOperator::PGOverlap => "array_has_any",
            BinaryOperator::PGBitwiseXor => {
                let shown = if one.is_integer() && other.is_integer() { Shown::Integer } else { Shown::AsIs };
                return Ok(operators::apply(one, Operator::BitwiseXor, other)?.standing_for(shown));
            }
            BinaryOperator::Arrow => "json_extract",
            BinaryOperator::LongArrow => "json_extract_string",
            BinaryOperator::HashArrow => "json_path_get",
            BinaryOperator::HashLongArrow => "json_path_get_text",
            BinaryOperator::DuckIntegerDivide | BinaryOperator::MyIntegerDivide => "div",
            _ if one.data_type.is_nested() || other.data_type.is_nested() => return self.on_arrays(one, op, other),
            _ => return self.arithmetic([one, other], operators::operator(op).ok_or_else(|| unsupported(op))?),
        };
        self.call(function, vec![one, other], &[Some(left), Some(right)])
    }

    fn arithmetic(&self, mut sides: [Typed; 2], op: Operator) -> Result<Typed> {
        typing::type_parameters(&mut sides);
        if let Some(shifted) = self.shifted_instant(&sides, op)? {
            return Ok(shifted);
        }
        if op == Operator::Minus {
            self.align_times(&mut sides)?;
        }
        if self.is_postgres() {
            return self.postgres_arithmetic(sides, op);
        }
        let [left, right] = sides;
        operators::apply(left, op, right)
    }
}

/// A CASE. A result beyond the tests is its ELSE.
pub(super) fn choice(operand: Option<Expr>, tests: Vec<Expr>, mut results: Vec<Typed>) -> Result<Typed> {
    let (data_type, shown) = typing::merged(&mut results, "CASE")?;
    let mut results = results.into_iter().map(|result| Box::new(result.expr));
    let arms = tests.into_iter().map(Box::new).zip(&mut results).collect();
    Ok(Typed { expr: Expr::Case(Case::new(operand.map(Box::new), arms, results.next())), data_type, shown })
}

fn escape(written: Option<&ValueWithSpan>) -> Result<Option<Typed>> {
    let Some(written) = written else { return Ok(None) };
    let letter = written.clone().into_string().filter(|text| text.chars().count() <= 1);
    Ok(Some(Typed::literal(letter.ok_or_else(|| invalid("ESCAPE takes one character"))?.as_str())))
}
