//! Turns a catalog query from PostgreSQL's dialect into SQLite's.

use std::convert::Infallible;
use std::ops::ControlFlow;

use datafusion::sql::sqlparser::ast::{
    AccessExpr, BinaryOperator, CastKind, DataType, Expr, Function, FunctionArguments, Ident, Query, Select,
    SelectItem, SetExpr, Subscript, UnaryOperator, Value, ValueWithSpan, VisitMut, VisitorMut,
};
use sql::call;

use super::functions::{self, CURRENT_SCHEMA, HAS_MEMBER, MATCHES, MEMBER, TABLE_NAME};
use super::{empty, relations, schema_and_name};

type Step = ControlFlow<Infallible>;

pub(super) struct Translated {
    pub sql: String,
    /// Every string of the query, which is bound so that it needs no quoting.
    pub params: Vec<String>,
    /// The names of the results that are computed booleans. To SQLite they are integers.
    pub booleans: Vec<String>,
}

pub(super) fn to_sqlite(mut query: Query) -> Translated {
    let mut shapes = Shapes::default();
    let mut syntax = Syntax;
    let mut strings = Strings::default();
    let _ = (query.visit(&mut shapes), query.visit(&mut syntax), query.visit(&mut strings));
    Translated { sql: query.to_string(), params: strings.0, booleans: shapes.booleans }
}

/// Names each result as PostgreSQL does, and cuts short what has no rows.
#[derive(Default)]
struct Shapes {
    booleans: Vec<String>,
}

impl VisitorMut for Shapes {
    type Break = Infallible;

    fn post_visit_select(&mut self, select: &mut Select) -> Step {
        for item in &mut select.projection {
            let (expr, name) = match item {
                SelectItem::UnnamedExpr(expr) => (expr.clone(), default_name(expr)),
                SelectItem::ExprWithAlias { expr, alias } => (expr.clone(), folded(alias)),
                _ => continue,
            };
            self.booleans.extend(is_boolean(&expr).then(|| name.clone()));
            *item = SelectItem::ExprWithAlias { expr, alias: Ident::with_quote('"', name) };
        }
        empty::cut_short(select);
        Step::Continue(())
    }

    fn post_visit_query(&mut self, query: &mut Query) -> Step {
        let was_cut_short = matches!(&*query.body, SetExpr::Select(select) if select.from.is_empty());
        if was_cut_short || empty::has_no_rows(query) {
            query.order_by = None;
        }
        Step::Continue(())
    }
}

fn folded(name: &Ident) -> String {
    if name.quote_style.is_some() { name.value.clone() } else { name.value.to_lowercase() }
}

fn default_name(expr: &Expr) -> String {
    match expr {
        Expr::Identifier(name) => folded(name),
        Expr::CompoundIdentifier(parts) if let Some(name) = parts.last() => folded(name),
        Expr::Function(call) => schema_and_name(&call.name).1,
        Expr::Cast { expr, .. } | Expr::Nested(expr) | Expr::Collate { expr, .. } => default_name(expr),
        _ => "?column?".to_owned(),
    }
}

fn is_boolean(expr: &Expr) -> bool {
    use BinaryOperator::*;
    match expr {
        Expr::Identifier(_) | Expr::CompoundIdentifier(_) => relations::is_boolean(&default_name(expr)),
        Expr::Function(_) => functions::is_boolean(&default_name(expr)),
        Expr::Value(value) => matches!(value.value, Value::Boolean(_)),
        Expr::Nested(inner) => is_boolean(inner),
        Expr::Case { conditions, .. } => conditions.iter().any(|branch| is_boolean(&branch.result)),
        Expr::Cast { data_type, .. } => matches!(data_type, DataType::Bool | DataType::Boolean),
        Expr::UnaryOp { op, .. } => *op == UnaryOperator::Not,
        Expr::BinaryOp { op, .. } => {
            matches!(op, Eq | NotEq | Lt | LtEq | Gt | GtEq | And | Or) || regex_test(op).is_some()
        }
        Expr::IsNull(_) | Expr::IsNotNull(_) | Expr::Exists { .. } | Expr::InList { .. } | Expr::InSubquery { .. } => {
            true
        }
        Expr::Like { .. } | Expr::ILike { .. } | Expr::AnyOp { .. } | Expr::AllOp { .. } => true,
        _ => false,
    }
}

/// Whether the operator wants a match, if it is one of regular expressions.
fn regex_test(op: &BinaryOperator) -> Option<bool> {
    let symbol = match op {
        BinaryOperator::PGCustomBinaryOperator(parts) => parts.last()?.clone(),
        other => other.to_string(),
    };
    match symbol.as_str() {
        "~" | "~*" => Some(true),
        "!~" | "!~*" => Some(false),
        _ => None,
    }
}

struct Syntax;

impl VisitorMut for Syntax {
    type Break = Infallible;

    fn post_visit_expr(&mut self, expr: &mut Expr) -> Step {
        *expr = translated(std::mem::replace(expr, Expr::value(Value::Null)));
        Step::Continue(())
    }
}

fn translated(expr: Expr) -> Expr {
    match expr {
        Expr::Identifier(name) if name.value.eq_ignore_ascii_case(CURRENT_SCHEMA) => call(CURRENT_SCHEMA, []),
        Expr::Collate { expr, .. } => *expr,
        Expr::Cast { expr, data_type, .. } => cast(*expr, &data_type),
        Expr::BinaryOp { left, op, right } if let Some(wanted) = regex_test(&op) => {
            negated_if(!wanted, call(MATCHES, [*left, *right]))
        }
        Expr::AnyOp { left, compare_op: BinaryOperator::Eq, right, .. } => among(*left, *right),
        Expr::AllOp { left, compare_op: BinaryOperator::NotEq, right } => negated_if(true, among(*left, *right)),
        Expr::Like { negated, any, expr, pattern, escape_char }
        | Expr::ILike { negated, any, expr, pattern, escape_char } => {
            let escape_char = escape_char.or_else(|| Some(Value::SingleQuotedString("\\".to_owned()).into()));
            Expr::Like { negated, any, expr, pattern, escape_char }
        }
        Expr::CompoundFieldAccess { root, access_chain } => match &access_chain[..] {
            [AccessExpr::Subscript(Subscript::Index { index })] => call(MEMBER, [*root, index.clone()]),
            _ => Expr::CompoundFieldAccess { root, access_chain },
        },
        Expr::Function(function) => match &function.args {
            FunctionArguments::Subquery(members) if empty::has_no_rows(members) => {
                Expr::value(Value::SingleQuotedString("{}".to_owned()))
            }
            FunctionArguments::None if functions::exists(&schema_and_name(&function.name).1) => {
                call(&schema_and_name(&function.name).1, [])
            }
            _ => Expr::Function(Function { name: Ident::new(schema_and_name(&function.name).1).into(), ..function }),
        },
        other => other,
    }
}

fn cast(expr: Expr, to: &DataType) -> Expr {
    let as_type = |expr: Expr, data_type| Expr::Cast {
        kind: CastKind::Cast,
        expr: expr.into(),
        data_type,
        array: false,
        format: None,
    };
    let is_a_name = matches!(&expr, Expr::Value(value) if matches!(value.value, Value::SingleQuotedString(_)));
    let name = to.to_string().to_lowercase();
    match name.trim_start_matches("pg_catalog.").split('(').next().unwrap_or_default() {
        "regclass" => call(if is_a_name { "to_regclass" } else { TABLE_NAME }, [expr]),
        "regtype" => call(if is_a_name { "to_regtype" } else { "format_type" }, [expr]),
        "oid" | "smallint" | "int" | "integer" | "bigint" | "int2" | "int4" | "int8" => {
            as_type(expr, DataType::Integer(None))
        }
        "text" | "varchar" | "name" => as_type(expr, DataType::Text),
        _ => expr,
    }
}

fn among(one: Expr, all: Expr) -> Expr {
    match all {
        Expr::Nested(all) => among(one, *all),
        Expr::Array(array) => Expr::Nested(Expr::InList { expr: one.into(), list: array.elem, negated: false }.into()),
        Expr::Subquery(subquery) => {
            Expr::Nested(Expr::InSubquery { expr: one.into(), subquery, negated: false }.into())
        }
        array => call(HAS_MEMBER, [array, one]),
    }
}

fn negated_if(is_negated: bool, test: Expr) -> Expr {
    if is_negated { Expr::Nested(Expr::UnaryOp { op: UnaryOperator::Not, expr: test.into() }.into()) } else { test }
}

#[derive(Default)]
struct Strings(Vec<String>);

impl VisitorMut for Strings {
    type Break = Infallible;

    fn post_visit_value(&mut self, value: &mut ValueWithSpan) -> Step {
        if let Value::SingleQuotedString(text) | Value::EscapedStringLiteral(text) = &mut value.value {
            self.0.push(std::mem::take(text));
            value.value = Value::Placeholder(format!("?{}", self.0.len()));
        }
        Step::Continue(())
    }
}
