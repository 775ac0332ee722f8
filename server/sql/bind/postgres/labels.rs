//! What PostgreSQL calls a result that has no alias.

use datafusion::sql::sqlparser::ast::{
    AccessExpr, DataType, Expr, ExtractSyntax, SelectItem, SetExpr, TimezoneInfo, TrimWhereField,
};

pub fn label(node: &Expr) -> String {
    name(node).or_else(|| fallback(node)).unwrap_or_else(|| "?column?".to_owned())
}

/// A name that a cast or a CASE around it passes on.
#[recursive::recursive]
fn name(node: &Expr) -> Option<String> {
    let word = match node {
        Expr::Identifier(name) => &name.value,
        Expr::CompoundIdentifier(parts) => &parts.last()?.value,
        Expr::Function(call) => &call.name.0.last()?.as_ident()?.value,
        Expr::Nested(inner) | Expr::Cast { expr: inner, .. } | Expr::Collate { expr: inner, .. } => return name(inner),
        Expr::Case { else_result, .. } => return name(else_result.as_ref()?),
        Expr::CompoundFieldAccess { root, access_chain } => {
            let field = |access: &AccessExpr| if let AccessExpr::Dot(field) = access { name(field) } else { None };
            return access_chain.iter().rev().find_map(field).or_else(|| name(root));
        }
        Expr::Subquery(query) => {
            let SetExpr::Select(select) = &*query.body else { return None };
            return match select.projection.first()? {
                SelectItem::UnnamedExpr(item) => Some(label(item)),
                SelectItem::ExprWithAlias { alias, .. } => Some(alias.value.clone()),
                _ => None,
            };
        }
        Expr::Exists { negated: false, .. } => "exists",
        Expr::Array(_) => "array",
        Expr::Extract { field, syntax: ExtractSyntax::Comma, .. } => return Some(field.to_string().to_lowercase()),
        Expr::Extract { .. } => "extract",
        Expr::Substring { shorthand: true, .. } => "substr",
        Expr::Substring { .. } => "substring",
        Expr::Position { .. } => "position",
        Expr::Overlay { .. } => "overlay",
        Expr::Ceil { .. } => "ceil",
        Expr::Floor { .. } => "floor",
        Expr::AtTimeZone { .. } => "timezone",
        Expr::Trim { trim_where: Some(TrimWhereField::Leading), .. } => "ltrim",
        Expr::Trim { trim_where: Some(TrimWhereField::Trailing), .. } => "rtrim",
        Expr::Trim { .. } => "btrim",
        _ => return None,
    };
    Some(word.to_owned())
}

fn fallback(node: &Expr) -> Option<String> {
    match node {
        Expr::Nested(inner) => fallback(inner),
        Expr::Cast { data_type, .. } => Some(type_name(data_type)),
        Expr::TypedString(text) => Some(type_name(&text.data_type)),
        Expr::Case { .. } => Some("case".to_owned()),
        Expr::Interval(_) => Some("interval".to_owned()),
        _ => None,
    }
}

fn type_name(data_type: &DataType) -> String {
    let written = data_type.to_string().to_lowercase();
    let name = match written.split(['(', '[']).next().unwrap_or_default() {
        _ if matches!(data_type, DataType::Timestamp(_, TimezoneInfo::Tz | TimezoneInfo::WithTimeZone)) => {
            "timestamptz"
        }
        "timestamp without time zone" => "timestamp",
        "smallint" => "int2",
        "int" | "integer" => "int4",
        "bigint" => "int8",
        "real" => "float4",
        "float" | "double precision" => "float8",
        "decimal" => "numeric",
        "boolean" => "bool",
        "character varying" => "varchar",
        other => other,
    };
    name.to_owned()
}
