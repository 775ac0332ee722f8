//! Answers the queries with which clients list tables and columns.
//!
//! They are full of correlated subqueries that DataFusion cannot plan. So each runs in an empty
//! SQLite database in memory, which is first filled with a description of one snapshot's tables.

mod empty;
mod functions;
mod relations;
mod run;
mod translate;

use std::ops::ControlFlow;

use base::error::Error;
use datafusion::arrow::array::RecordBatch;
use datafusion::sql::sqlparser::ast::{Expr, ObjectName, Query, Statement, visit_expressions, visit_relations};
use datafusion::sql::sqlparser::dialect::PostgreSqlDialect;
use datafusion::sql::sqlparser::parser::Parser;
use sql::{Sql, Tables};
use tokio_util::sync::CancellationToken;

use crate::failure::Outcome;
use crate::settings::Settings;

const SCHEMAS: [&str; 2] = ["pg_catalog", "information_schema"];
/// Clients' catalog queries have a few thousand. The translation recurses, so a limit is needed.
const MOST_TOKENS: usize = 8_192;

/// The query, if it reads the catalog, or reads no table and asks about the connection.
pub(crate) fn recognise(sql: &Sql, tables: &Tables) -> Option<Box<Query>> {
    let text = sql.text.to_ascii_lowercase();
    ["pg_", "information_schema", "version", "current_", "user"].iter().find(|word| text.contains(**word))?;
    let tokens = sql.tokens().ok().filter(|tokens| tokens.len() <= MOST_TOKENS)?;
    let mut statements =
        Parser::new(&PostgreSqlDialect {}).with_tokens_with_locations(tokens).parse_statements().ok()?;
    let (Some(Statement::Query(query)), None) = (statements.pop(), statements.pop()) else { return None };

    let mut reads_a_table = false;
    let mut reads_the_catalog = false;
    let mut asks_about_connection = false;
    let _ = visit_relations(&query, |relation| {
        let (schema, name) = schema_and_name(relation);
        reads_a_table = true;
        reads_the_catalog |= match schema {
            Some(schema) => SCHEMAS.contains(&schema.as_str()),
            None => name.starts_with("pg_") && !tables.contains_key(&name) && relations::exists(&name),
        };
        ControlFlow::<()>::Continue(())
    });
    let _ = visit_expressions(&query, |expr| {
        asks_about_connection |= match expr {
            Expr::Function(call) => functions::exists(&schema_and_name(&call.name).1),
            Expr::Identifier(name) => name.value.eq_ignore_ascii_case(functions::CURRENT_SCHEMA),
            _ => false,
        };
        ControlFlow::<()>::Continue(())
    });
    (reads_the_catalog || (asks_about_connection && !reads_a_table)).then_some(query)
}

pub(crate) async fn answer(query: Box<Query>, tables: Tables, settings: Settings) -> Outcome<RecordBatch> {
    let abandoned = CancellationToken::new();
    let _stop_when_dropped = abandoned.clone().drop_guard();
    let work = move || run::run(&translate::to_sqlite(*query), &tables, settings, abandoned);
    tokio::task::spawn_blocking(work).await.map_err(Error::from)?
}

/// Both in lower case.
fn schema_and_name(name: &ObjectName) -> (Option<String>, String) {
    let mut parts = name.0.iter().rev().filter_map(|part| Some(part.as_ident()?.value.to_lowercase()));
    let name = parts.next().unwrap_or_default();
    (parts.next(), name)
}
