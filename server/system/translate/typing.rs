//! The types of a catalog query's expressions, as far as their names and functions tell them.

use std::collections::BTreeMap;
use std::ops::ControlFlow;

use datafusion::sql::sqlparser::ast::{
    BinaryOperator, Expr, Function, FunctionArg, FunctionArgExpr, FunctionArguments, Query, Select, SelectItem,
    SetExpr, UnaryOperator, Value, visit_expressions,
};
use foldhash::HashMap;
use postgres_types::Type;

use super::folded;
use crate::types::{array_of, member_of};
use crate::{definitions, functions, schema_and_name, types};

/// Whether it is a number that is shown as the name of what it numbers.
pub(crate) fn is_named_number(own: &Type) -> bool {
    matches!(*own, Type::REGCLASS | Type::REGTYPE | Type::REGPROC | Type::REGNAMESPACE)
}

pub(super) fn arguments(call: &Function) -> Vec<&Expr> {
    let FunctionArguments::List(list) = &call.args else { return Vec::new() };
    list.args.iter().filter_map(value_of).collect()
}

pub(super) fn value_of(argument: &FunctionArg) -> Option<&Expr> {
    if let FunctionArg::Unnamed(FunctionArgExpr::Expr(value)) = argument { Some(value) } else { None }
}

/// Those of the results of subqueries, by their names.
#[derive(Default)]
pub(super) struct Types(HashMap<String, Option<Type>>);

impl Types {
    pub fn of_name(&self, name: &str) -> Option<Type> {
        self.0.get(name).cloned().unwrap_or_else(|| definitions::column_type(name))
    }

    pub fn note_aliases(&mut self, select: &Select) {
        for item in &select.projection {
            if let SelectItem::ExprWithAlias { expr, alias } = item {
                let own = self.of(expr);
                // A NULL in a later branch of a UNION says nothing new.
                if own.is_some() || !matches!(expr, Expr::Value(_)) {
                    self.0.insert(alias.value.clone(), own);
                }
            }
        }
    }

    /// `None` if it has a `*`.
    pub fn of_results(&self, body: &SetExpr) -> Option<Vec<Option<Type>>> {
        match body {
            SetExpr::Select(select) => {
                let own = |item: &SelectItem| {
                    if let SelectItem::ExprWithAlias { expr, .. } = item { Some(self.of(expr)) } else { None }
                };
                select.projection.iter().map(own).collect()
            }
            SetExpr::Query(query) => self.of_results(&query.body),
            SetExpr::SetOperation { left, right, .. } => {
                let mut others = self.of_results(right).unwrap_or_default().into_iter();
                Some(self.of_results(left)?.into_iter().map(|own| own.or(others.next().flatten())).collect())
            }
            _ => None,
        }
    }

    pub fn of(&self, expr: &Expr) -> Option<Type> {
        use BinaryOperator::*;
        match expr {
            Expr::Identifier(name) => self.of_name(&folded(name)),
            Expr::CompoundIdentifier(parts) => self.of_name(&folded(parts.last()?)),
            Expr::Value(value) => match &value.value {
                Value::Boolean(_) => Some(Type::BOOL),
                Value::Number(digits, _) => digits.parse::<i32>().ok().map(|_| Type::INT4),
                Value::SingleQuotedString(_) => Some(Type::TEXT),
                _ => None,
            },
            Expr::Cast { data_type, .. } => types::named(&data_type.to_string()),
            Expr::Function(call) => self.of_call(&schema_and_name(&call.name).1, &arguments(call)),
            Expr::Subquery(query) => self.of_results(&query.body)?.first()?.clone(),
            Expr::Case { conditions, else_result, .. } => {
                self.common(conditions.iter().map(|branch| &branch.result).chain(else_result.as_deref()))
            }
            Expr::UnaryOp { op: UnaryOperator::Not, .. } => Some(Type::BOOL),
            Expr::Nested(inner) | Expr::UnaryOp { expr: inner, .. } => self.of(inner),
            Expr::BinaryOp { op: StringConcat, .. } => Some(Type::TEXT),
            Expr::BinaryOp { op: Eq | NotEq | Lt | LtEq | Gt | GtEq | And | Or, .. } => Some(Type::BOOL),
            Expr::BinaryOp { left, right, .. } => {
                let rank = |side| {
                    let found = self.of(side)?;
                    [Type::INT2, Type::INT4, Type::INT8].iter().position(|own| *own == found)
                };
                Some(if rank(left)?.max(rank(right)?) < 2 { Type::INT4 } else { Type::INT8 })
            }
            Expr::IsNull(_) | Expr::IsNotNull(_) | Expr::IsTrue(_) | Expr::IsFalse(_) | Expr::Exists { .. } => {
                Some(Type::BOOL)
            }
            Expr::IsDistinctFrom(..) | Expr::IsNotDistinctFrom(..) | Expr::Between { .. } | Expr::Like { .. } => {
                Some(Type::BOOL)
            }
            Expr::InList { .. } | Expr::InSubquery { .. } => Some(Type::BOOL),
            _ => None,
        }
    }

    /// A literal takes the type of the others.
    fn common<'e>(&self, values: impl Iterator<Item = &'e Expr>) -> Option<Type> {
        let (literals, others): (Vec<_>, Vec<_>) = values.partition(|value| matches!(value, Expr::Value(_)));
        others.into_iter().chain(literals).find_map(|value| self.of(value))
    }

    fn of_call(&self, name: &str, arguments: &[&Expr]) -> Option<Type> {
        match (name, arguments) {
            ("tessera_as", [_, oid]) => Type::from_oid(oid.to_string().parse().ok()?),
            ("tessera_member" | "tessera_nth" | "unnest", [array, ..]) => member_of(&self.of(array)?).cloned(),
            ("tessera_array" | "array_agg", _) => {
                self.common(arguments.iter().copied()).and_then(|own| array_of(&own)).or(Some(Type::TEXT_ARRAY))
            }
            ("coalesce" | "nullif" | "min" | "max", _) => self.common(arguments.iter().copied()),
            ("count" | "row_number" | "rank", _) => Some(Type::INT8),
            ("length" | "instr" | "generate_series" | "generate_subscripts", _) => Some(Type::INT4),
            ("lower" | "upper" | "substr" | "trim" | "ltrim" | "rtrim" | "replace" | "concat" | "string_agg", _) => {
                Some(Type::TEXT)
            }
            _ => functions::result_type(name),
        }
    }
}

/// By number, the parameters whose type follows from where they stand.
pub(crate) fn parameter_types(query: &Query) -> BTreeMap<usize, Type> {
    let (types, mut found) = (Types::default(), BTreeMap::new());
    let mut note = |expr: &Expr, own: Option<Type>| {
        if let (Expr::Value(value), Some(own)) = (expr, own.filter(|own| !is_named_number(own)))
            && let Value::Placeholder(name) = &value.value
        {
            found.extend(name.strip_prefix('$').and_then(|number| Some((number.parse().ok()?, own))));
        }
    };
    let _ = visit_expressions(query, |expr| {
        match expr {
            Expr::Cast { expr: value, .. } => note(value, types.of(expr)),
            Expr::BinaryOp { left, right, .. } => {
                [(left, right), (right, left)].into_iter().for_each(|(own, other)| note(own, types.of(other)))
            }
            Expr::InList { expr, list, .. } => list.iter().for_each(|item| note(item, types.of(expr))),
            Expr::AnyOp { left, right, .. } | Expr::AllOp { left, right, .. } => {
                note(right, types.of(left).and_then(|own| array_of(&own)))
            }
            _ => {}
        }
        ControlFlow::<()>::Continue(())
    });
    found
}
