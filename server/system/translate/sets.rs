//! The functions that give rows. Each becomes a member of an array, whose places SQLite's `json_each` counts.
//!
//! ```text
//! FROM unnest(a) AS u(x) WHERE x > 1     is     FROM json_each(tessera_places(a)) AS u WHERE tessera_nth(a, u.value) > 1
//! ```

use std::ops::ControlFlow;

use datafusion::sql::sqlparser::ast::{
    BinaryOperator, Expr, FunctionArg, OrderBy, Select, SelectItem, TableAlias, TableFactor, TableFunctionArgs,
    TableWithJoins, visit_expressions_mut,
};
use itertools::Itertools;
use sql::call;

use super::expressions::number;
use super::typing::{arguments, value_of};
use super::{folded, quoted};
use crate::schema_and_name;

const IN_SELECT_LIST: &str = "tessera_set";

pub(crate) fn is_table_function(name: &str) -> bool {
    matches!(name, "unnest" | "generate_series" | "generate_subscripts")
}

/// The array whose members the call gives, one in each row.
fn members(name: &str, given: Vec<Expr>) -> Option<Expr> {
    match (name, &given[..]) {
        ("unnest" | "_pg_expandarray", [array]) => Some(array.clone()),
        ("generate_series", _) => Some(call("tessera_series", given)),
        ("generate_subscripts", [array, ..]) => {
            Some(call("tessera_series", ["array_lower", "array_upper"].map(|end| call(end, [array.clone()]))))
        }
        _ => None,
    }
}

fn places(arrays: Vec<Expr>, alias: &str) -> TableFactor {
    TableFactor::Table {
        name: vec![quoted("json_each")].into(),
        alias: Some(TableAlias { explicit: true, name: quoted(alias), columns: Vec::new(), at: None }),
        args: Some(TableFunctionArgs {
            args: vec![FunctionArg::Unnamed(call("tessera_places", arrays).into())],
            settings: None,
        }),
        with_hints: Vec::new(),
        version: None,
        with_ordinality: false,
        partitions: Vec::new(),
        json_path: None,
        sample: None,
        index_hints: Vec::new(),
    }
}

fn place(alias: &str) -> Expr {
    Expr::CompoundIdentifier(vec![quoted(alias), quoted("value")])
}

fn ordinal(alias: &str) -> Expr {
    Expr::Nested(Expr::BinaryOp { left: place(alias).into(), op: BinaryOperator::Plus, right: number(1).into() }.into())
}

/// A column of a function in FROM: its table's name, its own, and its value.
type Column = (String, String, Expr);

/// A function that gives no set is a table of one row.
fn as_table(table: &mut TableFactor) -> Vec<Column> {
    let given = |args: &[FunctionArg]| args.iter().filter_map(value_of).cloned().collect_vec();
    let (name, given, alias, is_numbered) = match &*table {
        TableFactor::Table { name, args: Some(TableFunctionArgs { args, .. }), alias, with_ordinality, .. }
        | TableFactor::Function { name, args, alias, with_ordinality, .. } => {
            (schema_and_name(name).1, given(args), alias, *with_ordinality)
        }
        TableFactor::UNNEST { array_exprs, alias, with_ordinality, .. } => {
            ("unnest".to_owned(), array_exprs.clone(), alias, *with_ordinality)
        }
        _ => return Vec::new(),
    };
    let own = alias.as_ref().map_or_else(|| name.clone(), |alias| folded(&alias.name));
    let names = alias.iter().flat_map(|alias| &alias.columns).map(|column| folded(&column.name)).collect_vec();
    let (arrays, mut values) = match (name.as_str(), members(&name, given.clone())) {
        ("unnest", _) | (_, Some(_)) => {
            let arrays = members(&name, given.clone()).map_or(given, |only| vec![only]);
            (arrays.clone(), arrays.into_iter().map(|array| call("tessera_nth", [array, place(&own)])).collect_vec())
        }
        _ => (vec![call("tessera_array", [number(1)])], vec![call(&name, given)]),
    };
    let mut defaults = vec![own.clone(); values.len()];
    if is_numbered {
        values.push(ordinal(&own));
        defaults.push("ordinality".to_owned());
    }
    *table = places(arrays, &own);
    let names = names.iter().chain(defaults.iter().skip(names.len()));
    names.zip(values).map(|(name, value)| (own.clone(), name.clone(), value)).collect()
}

pub(super) fn as_tables(select: &mut Select, order: &mut Option<OrderBy>) {
    let tables = select
        .from
        .iter_mut()
        .flat_map(|from| [&mut from.relation].into_iter().chain(from.joins.iter_mut().map(|join| &mut join.relation)));
    let columns = tables.flat_map(as_table).collect_vec();
    let mut put_in = |expr: &mut Expr| {
        let is_it = |(table, name, _): &&Column| match &*expr {
            Expr::Identifier(own) => own.value == *name,
            Expr::CompoundIdentifier(parts) => {
                matches!(&parts[..], [one, other] if one.value == *table && other.value == *name)
            }
            _ => false,
        };
        if let Some((.., value)) = columns.iter().find(is_it) {
            expr.clone_from(value);
        }
        ControlFlow::<()>::Continue(())
    };
    if let ([(_, name, _)], [SelectItem::Wildcard(_)], [_]) = (&columns[..], &select.projection[..], &select.from[..]) {
        select.projection =
            vec![SelectItem::ExprWithAlias { expr: Expr::Identifier(quoted(name)), alias: quoted(name) }];
    }
    let _ = (visit_expressions_mut(select, &mut put_in), visit_expressions_mut(order, &mut put_in));

    // Those of a select list advance together.
    let mut arrays = Vec::new();
    let _ = visit_expressions_mut(&mut select.projection, |expr| {
        if let Expr::Function(function) = expr
            && let name = schema_and_name(&function.name).1
            && let Some(array) = members(&name, arguments(function).into_iter().cloned().collect())
        {
            let member = call("tessera_nth", [array.clone(), place(IN_SELECT_LIST)]);
            *expr = if name == "_pg_expandarray" {
                call("tessera_array", [member, ordinal(IN_SELECT_LIST)])
            } else {
                member
            };
            arrays.push(array);
        }
        ControlFlow::<()>::Continue(())
    });
    if !arrays.is_empty() {
        select.from.push(TableWithJoins { relation: places(arrays, IN_SELECT_LIST), joins: Vec::new() });
    }
}
