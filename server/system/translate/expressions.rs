//! PostgreSQL's casts, operators and arrays, as calls of functions.

use datafusion::sql::sqlparser::ast::{
    AccessExpr, BinaryOperator, CastKind, DataType, Expr, Function, FunctionArguments, Ident, Subscript,
    TrimWhereField, UnaryOperator, Value,
};
use postgres_types::Type;
use sql::call;

use super::typing::{Types, is_named_number};
use super::{empty, folded, quoted, with_columns};
use crate::{functions, schema_and_name, types};

pub(super) fn number(number: impl ToString) -> Expr {
    Expr::value(Value::Number(number.to_string(), false))
}

fn text(text: &str) -> Expr {
    Expr::value(Value::SingleQuotedString(text.to_owned()))
}

fn is_text(expr: &Expr) -> bool {
    matches!(expr, Expr::Value(value) if matches!(value.value, Value::SingleQuotedString(_)))
}

/// The same value, which [`Types`] will know to have this type.
pub(super) fn marked(expr: Expr, own: &Type) -> Expr {
    call("tessera_as", [expr, number(own.oid())])
}

/// Whether it is a function that is called without parentheses, and that the parser takes for a column.
pub(crate) fn is_bare_call(name: &Ident) -> bool {
    name.quote_style.is_none() && matches!(folded(name).as_str(), "current_schema" | "current_role")
}

pub(super) fn translated(expr: Expr, types: &Types) -> Expr {
    match expr {
        Expr::Identifier(name) if is_bare_call(&name) => call(&folded(&name), []),
        // Some are keywords to SQLite.
        Expr::Identifier(name) => Expr::Identifier(quoted(&folded(&name))),
        Expr::CompoundIdentifier(parts) => {
            Expr::CompoundIdentifier(parts.iter().map(|part| quoted(&folded(part))).collect())
        }
        Expr::Collate { expr, .. } => *expr,
        Expr::Cast { expr, data_type, .. } => match types::named(&data_type.to_string()) {
            Some(to) => cast(*expr, &to, types),
            None => *expr,
        },
        Expr::BinaryOp { left, op, right } if let Some(wanted) = regex_test(&op) => {
            negated_if(!wanted, call("tessera_matches", [*left, *right]))
        }
        Expr::BinaryOp { left, op, right } => {
            let op = match op {
                BinaryOperator::PGCustomBinaryOperator(parts) if parts.last().is_some_and(|own| own == "=") => {
                    BinaryOperator::Eq
                }
                other => other,
            };
            // Text takes the type of what it is compared with.
            let wanted = types.of(&left).filter(|own| is_text(&right) && (*own == Type::BOOL || is_named_number(own)));
            let is_test = matches!(op, BinaryOperator::Eq | BinaryOperator::NotEq);
            let right = match wanted.filter(|_| is_test) {
                Some(to) => cast(*right, &to, types).into(),
                None => right,
            };
            Expr::BinaryOp { left, op, right }
        }
        Expr::AnyOp { left, compare_op: BinaryOperator::Eq, right, .. } => among(*left, *right),
        Expr::AllOp { left, compare_op: BinaryOperator::NotEq, right } => negated_if(true, among(*left, *right)),
        Expr::Like { negated, any, expr, pattern, escape_char }
        | Expr::ILike { negated, any, expr, pattern, escape_char } => {
            let escape_char = escape_char.or_else(|| Some(Value::SingleQuotedString("\\".to_owned()).into()));
            Expr::Like { negated, any, expr, pattern, escape_char }
        }
        Expr::Array(array) => call("tessera_array", array.elem),
        Expr::CompoundFieldAccess { root, access_chain } => {
            access_chain.into_iter().fold(*root, |whole, access| match access {
                AccessExpr::Subscript(Subscript::Index { index }) => call("tessera_member", [whole, index]),
                // Of what `_pg_expandarray` gives: a member, and its place.
                AccessExpr::Dot(Expr::Identifier(field)) if ["x", "n"].contains(&field.value.as_str()) => {
                    marked(call("tessera_nth", [whole, number(u8::from(field.value == "n"))]), &Type::INT4)
                }
                other => Expr::CompoundFieldAccess { root: whole.into(), access_chain: vec![other] },
            })
        }
        Expr::Substring { expr, substring_from, substring_for, .. } => call(
            "substr",
            [*expr, substring_from.map_or(number(1), |own| *own)].into_iter().chain(substring_for.map(|own| *own)),
        ),
        Expr::Position { expr, r#in } => call("instr", [*r#in, *expr]),
        Expr::Trim { expr, trim_where, trim_what, trim_characters } => {
            let name = match trim_where {
                Some(TrimWhereField::Leading) => "ltrim",
                Some(TrimWhereField::Trailing) => "rtrim",
                _ => "trim",
            };
            call(
                name,
                [*expr].into_iter().chain(trim_what.map(|own| *own)).chain(trim_characters.into_iter().flatten()),
            )
        }
        Expr::Function(function) => translated_call(function, types),
        other => other,
    }
}

fn translated_call(function: Function, types: &Types) -> Expr {
    let name = schema_and_name(&function.name).1;
    let renamed = |name: &str| Expr::Function(Function { name: quoted(name).into(), ..function.clone() });
    match (&function.args, name.as_str()) {
        (FunctionArguments::Subquery(members), _) if empty::has_no_rows(members) => {
            marked(text("{}"), &Type::TEXT_ARRAY)
        }
        (FunctionArguments::Subquery(members), _) => {
            let member = types.of_results(&members.body).and_then(|all| all.first()?.clone());
            let mut members = members.clone();
            with_columns(&mut members, &["member".to_owned()], "coalesce(array_agg(member), '{}')");
            marked(Expr::Subquery(members), &member.and_then(|own| types::array_of(&own)).unwrap_or(Type::TEXT_ARRAY))
        }
        (FunctionArguments::None, "current_timestamp") => call("now", []),
        (FunctionArguments::None, _) if functions::asks_about_connection(&name) => call(&name, []),
        (_, "bool_and" | "every") => marked(renamed("min"), &Type::BOOL),
        (_, "bool_or") => marked(renamed("max"), &Type::BOOL),
        (_, "strpos") => renamed("instr"),
        (_, "btrim") => renamed("trim"),
        (_, "char_length" | "character_length") => renamed("length"),
        _ => renamed(&name),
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

fn cast(expr: Expr, to: &Type, types: &Types) -> Expr {
    let as_type = |expr: Expr, data_type| {
        marked(Expr::Cast { kind: CastKind::Cast, expr: expr.into(), data_type, array: false, format: None }, to)
    };
    match (to.clone(), types.of(&expr)) {
        (Type::REGCLASS, _) => call("tessera_regclass", [expr]),
        _ if is_named_number(to) => call(&format!("to_{}", to.name()), [expr]),
        (Type::BOOL, _) => call("tessera_truth", [expr]),
        (Type::OID | Type::INT2 | Type::INT4 | Type::INT8, _) => as_type(expr, DataType::Integer(None)),
        (Type::FLOAT4 | Type::FLOAT8, _) => as_type(expr, DataType::Real),
        (Type::TEXT | Type::VARCHAR | Type::NAME | Type::BPCHAR, from) => match from {
            Some(from) if is_named_number(&from) => call("tessera_name", [expr, number(from.oid())]),
            // A cast would give it SQLite's collation, and names would no longer match in any case.
            Some(Type::TEXT) => expr,
            _ => as_type(expr, DataType::Text),
        },
        _ => marked(expr, to),
    }
}

fn among(one: Expr, all: Expr) -> Expr {
    match all {
        Expr::Nested(all) => among(one, *all),
        Expr::Subquery(subquery) => {
            Expr::Nested(Expr::InSubquery { expr: one.into(), subquery, negated: false }.into())
        }
        array => call("tessera_has_member", [array, one]),
    }
}

fn negated_if(is_negated: bool, test: Expr) -> Expr {
    if is_negated { Expr::Nested(Expr::UnaryOp { op: UnaryOperator::Not, expr: test.into() }.into()) } else { test }
}
