//! Turns a catalog query from PostgreSQL's dialect into SQLite's, and works out the types that SQLite forgets.

mod empty;
mod expressions;
mod sets;
mod typing;

use std::convert::Infallible;
use std::ops::ControlFlow;

use datafusion::sql::sqlparser::ast::{
    AccessExpr, Expr, Ident, OrderByKind, Query, Select, SelectItem, SetExpr, Statement, TableFactor, Value,
    ValueWithSpan, VisitMut, VisitorMut,
};
use datafusion::sql::sqlparser::dialect::PostgreSqlDialect;
use datafusion::sql::sqlparser::parser::Parser;
use itertools::Itertools;
use postgres_types::Type;

pub(crate) use self::expressions::is_bare_call;
pub(crate) use self::sets::is_table_function;
use self::typing::Types;
pub(crate) use self::typing::{is_named_number, parameter_types};
use crate::schema_and_name;

type Step = ControlFlow<Infallible>;

pub(crate) struct Translated {
    pub sql: String,
    /// Every string of the query, which is bound so that it needs no quoting.
    pub params: Vec<String>,
    types: Types,
    /// By place, unless the query has a `*`.
    results: Option<Vec<Option<Type>>>,
}

impl Translated {
    pub fn result_type(&self, place: usize, name: &str) -> Option<Type> {
        self.results.as_ref().map_or_else(|| self.types.of_name(name), |results| results.get(place)?.clone())
    }
}

pub(crate) fn to_sqlite(mut query: Query) -> Translated {
    let (mut syntax, mut strings) = (Syntax::default(), Strings::default());
    let _ = (query.visit(&mut Names), query.visit(&mut syntax));
    let results = syntax.types.of_results(&query.body);
    let _ = (query.visit(&mut Shapes), query.visit(&mut strings));
    Translated { sql: query.to_string(), params: strings.0, types: syntax.types, results }
}

/// For SQL that is written here.
fn template(text: &str) -> Option<Query> {
    match Parser::parse_sql(&PostgreSqlDialect {}, text).ok()?.pop()? {
        Statement::Query(query) => Some(*query),
        _ => None,
    }
}

fn quoted(name: &str) -> Ident {
    Ident::with_quote('"', name)
}

fn folded(name: &Ident) -> String {
    if name.quote_style.is_some() { name.value.clone() } else { name.value.to_lowercase() }
}

/// Names each result as PostgreSQL does, and each column in one way.
struct Names;

fn is_constant(expr: &Expr) -> bool {
    matches!(expr, Expr::Value(_)) || matches!(expr, Expr::Cast { expr, .. } if is_constant(expr))
}

fn default_name(expr: &Expr) -> String {
    match expr {
        Expr::Identifier(name) => folded(name),
        Expr::CompoundIdentifier(parts) if let Some(name) = parts.last() => folded(name),
        Expr::Function(call) => schema_and_name(&call.name).1,
        Expr::Cast { expr, data_type, .. } => match crate::types::named(&data_type.to_string()) {
            Some(own) if is_constant(expr) => own.name().to_owned(),
            _ => default_name(expr),
        },
        Expr::Nested(expr) | Expr::Collate { expr, .. } => default_name(expr),
        Expr::CompoundFieldAccess { root, access_chain } => match access_chain.last() {
            Some(AccessExpr::Dot(field)) => default_name(field),
            _ => default_name(root),
        },
        Expr::Case { .. } => "case".to_owned(),
        Expr::Exists { .. } => "exists".to_owned(),
        _ => "?column?".to_owned(),
    }
}

impl VisitorMut for Names {
    type Break = Infallible;

    /// The parser reads the dot of `c.key[1]` as it does that of `(c.key).field`.
    fn pre_visit_expr(&mut self, expr: &mut Expr) -> Step {
        sql::spelt_out_operator(expr).into_iter().for_each(|plainer| *expr = Expr::Nested(plainer.into()));
        if let Expr::CompoundFieldAccess { root, access_chain } = expr
            && let (Expr::Identifier(table), Some(AccessExpr::Dot(Expr::Identifier(column)))) =
                (&**root, access_chain.first())
        {
            **root = Expr::CompoundIdentifier(vec![table.clone(), column.clone()]);
            access_chain.remove(0);
        }
        Step::Continue(())
    }

    fn post_visit_select(&mut self, select: &mut Select) -> Step {
        if select.projection.is_empty() {
            select.projection.push(SelectItem::UnnamedExpr(Expr::value(Value::Null)));
        }
        for item in &mut select.projection {
            let (expr, name) = match item {
                SelectItem::UnnamedExpr(expr) => (expr.clone(), default_name(expr)),
                SelectItem::ExprWithAlias { expr, alias } => (expr.clone(), folded(alias)),
                _ => continue,
            };
            *item = SelectItem::ExprWithAlias { expr, alias: quoted(&name) };
        }
        Step::Continue(())
    }
}

#[derive(Default)]
struct Syntax {
    types: Types,
}

impl VisitorMut for Syntax {
    type Break = Infallible;

    fn post_visit_expr(&mut self, expr: &mut Expr) -> Step {
        *expr = expressions::translated(std::mem::replace(expr, Expr::value(Value::Null)), &self.types);
        Step::Continue(())
    }

    fn post_visit_select(&mut self, select: &mut Select) -> Step {
        self.types.note_aliases(select);
        Step::Continue(())
    }
}

/// Cuts short what has no rows, and gives the rest a form that SQLite has.
struct Shapes;

impl VisitorMut for Shapes {
    type Break = Infallible;

    fn post_visit_select(&mut self, select: &mut Select) -> Step {
        empty::cut_short(select);
        Step::Continue(())
    }

    fn post_visit_table_factor(&mut self, table: &mut TableFactor) -> Step {
        match table {
            TableFactor::Table { name, args, .. } => {
                name.0.drain(..name.0.len().saturating_sub(2));
                args.take_if(|args| args.args.is_empty());
            }
            TableFactor::Derived { lateral, subquery, alias, .. } => {
                *lateral = false;
                if let Some(alias) = alias.as_mut().filter(|alias| !alias.columns.is_empty()) {
                    let names = alias.columns.drain(..).map(|column| column.name.value).collect_vec();
                    with_columns(subquery, &names, "*");
                }
            }
            _ => {}
        }
        Step::Continue(())
    }

    fn post_visit_query(&mut self, query: &mut Query) -> Step {
        let was_cut_short = matches!(&*query.body, SetExpr::Select(select) if select.from.is_empty());
        if was_cut_short || empty::has_no_rows(query) {
            query.order_by = None;
        }
        if let Some(OrderByKind::Expressions(keys)) = query.order_by.as_mut().map(|order| &mut order.kind) {
            keys.iter_mut().for_each(|key| _ = key.options.nulls_first.get_or_insert(key.options.asc == Some(false)));
        }
        let mut order = query.order_by.take();
        reshape(&mut query.body, &mut order);
        query.order_by = order;
        Step::Continue(())
    }
}

fn reshape(body: &mut SetExpr, order: &mut Option<datafusion::sql::sqlparser::ast::OrderBy>) {
    match body {
        SetExpr::Select(select) => sets::as_tables(select, order),
        SetExpr::SetOperation { left, right, .. } => {
            [left, right].into_iter().for_each(|side| reshape(side, &mut None))
        }
        // SQLite takes no parentheses here.
        SetExpr::Query(inner)
            if inner.with.is_none()
                && inner.order_by.is_none()
                && inner.limit_clause.is_none()
                && matches!(*inner.body, SetExpr::Select(_)) =>
        {
            *body = (*inner.body).clone()
        }
        SetExpr::Query(inner) => {
            if let Some(mut outer) = template("SELECT * FROM (SELECT 1)")
                && let SetExpr::Select(select) = &mut *outer.body
                && let TableFactor::Derived { subquery, .. } = &mut select.from[0].relation
            {
                subquery.clone_from(inner);
                *body = *outer.body;
            }
        }
        _ => {}
    }
}

/// Names the query's columns, and selects this of them.
fn with_columns(query: &mut Query, names: &[String], items: &str) {
    let names = names.iter().map(|name| quoted(name)).join(", ");
    if let Some(mut outer) =
        template(&format!("WITH tessera_rows ({names}) AS (SELECT 1) SELECT {items} FROM tessera_rows"))
        && let Some(with) = &mut outer.with
    {
        std::mem::swap(&mut *with.cte_tables[0].query, query);
        *query = outer;
    }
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
