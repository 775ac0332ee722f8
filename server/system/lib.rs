//! Answers the queries with which tools list schemas, tables, columns and keys.
//!
//! They use types and functions that only PostgreSQL's catalog has. So each is translated, and runs in an empty SQLite
//! database in memory, which is first given the rows that it reads.

mod arrays;
mod client;
mod definitions;
mod functions;
mod model;
mod results;
mod rows;
mod run;
mod shorthands;
mod translate;
pub mod types;

use std::collections::{BTreeMap, BTreeSet};
use std::ops::ControlFlow;
use std::sync::Arc;

use base::error::Result;
use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::FieldRef;
use datafusion::sql::sqlparser::ast::{Expr, ObjectName, Query, Statement, visit_expressions, visit_relations};
use datafusion::sql::sqlparser::dialect::PostgreSqlDialect;
use datafusion::sql::sqlparser::parser::Parser;
use datafusion::sql::sqlparser::tokenizer::{Token, TokenWithSpan};
use sql::{Engine, Settings, Sql, Tables, WrittenName};
use tokio_util::sync::CancellationToken;
use views::Relationship;

pub use self::client::{Activity, Assignment, Client, Connections, SERVER_VERSION};

const SCHEMAS: [&str; 2] = ["pg_catalog", "information_schema"];
/// Clients' catalog queries have a few thousand. The translation recurses, so a limit is needed.
const MOST_TOKENS: usize = 16_384;
const MOST_BYTES: usize = 256 << 10;

/// What the catalog describes, and to whom.
pub struct Source {
    pub engine: Arc<Engine>,
    pub tables: Tables,
    /// Needed only by a query that [reads keys](CatalogQuery::reads_keys).
    pub relationships: Vec<Relationship>,
    pub settings: Settings,
    pub client: Arc<Client>,
}

pub struct CatalogQuery {
    query: Box<Query>,
    /// Those of the catalog that it reads.
    relations: BTreeSet<String>,
}

impl CatalogQuery {
    /// A first look, which most statements fail.
    pub fn may_be(sql: &Sql) -> bool {
        const WORDS: [&str; 11] = [
            "parse_ident",
            "pg_",
            "information_schema",
            "version",
            "current_",
            "user",
            "_config",
            "_privilege",
            "to_reg",
            "::reg",
            "_description",
        ];
        let text = if sql.text.len() > MOST_BYTES { String::new() } else { sql.text.to_ascii_lowercase() };
        WORDS.iter().chain(&shorthands::VERBS).any(|word| text.contains(word))
    }

    /// The query, if it reads the catalog, or reads no table and asks about the connection.
    pub fn of(sql: &Sql, tables: &Tables, has_connection: bool) -> Result<Option<Self>> {
        let Ok(tokens) = sql.tokens() else { return Ok(None) };
        let tokens = match shorthands::spelt_out(&tokens, tables, &sql.settings)? {
            Some(query) => query.tokens()?,
            None => tokens,
        };
        Ok(Self::recognise(tokens, tables, &sql.settings, has_connection || sql.settings.is_postgres()))
    }

    fn recognise(
        tokens: Vec<TokenWithSpan>,
        tables: &Tables,
        settings: &Settings,
        has_connection: bool,
    ) -> Option<Self> {
        let is_the_catalogs = |token: &TokenWithSpan| {
            let Token::Word(word) = &token.token else { return false };
            let word = word.value.to_lowercase();
            SCHEMAS.contains(&word.as_str())
                || word.starts_with("pg_")
                || word.starts_with("reg")
                || functions::asks_about_connection(&word)
        };
        if tokens.len() > MOST_TOKENS || !tokens.iter().any(is_the_catalogs) {
            return None;
        }
        let mut statements =
            Parser::new(&PostgreSqlDialect {}).with_tokens_with_locations(tokens).parse_statements().ok()?;
        let (Some(Statement::Query(query)), None) = (statements.pop(), statements.pop()) else { return None };

        let (mut relations, mut reads_a_table, mut asks_about_connection) = (BTreeSet::new(), false, false);
        let _ = visit_relations(&query, |relation| {
            let (schema, name) = schema_and_name(relation);
            let is_stored = || tables.find(&WrittenName { schema: None, name: name.clone() }, settings).is_some();
            let is_the_catalogs = match schema {
                Some(schema) => SCHEMAS.contains(&schema.as_str()) && !translate::is_table_function(&name),
                None => name.starts_with("pg_") && definitions::of(&name).is_some() && !is_stored(),
            };
            reads_a_table |= !translate::is_table_function(&name);
            relations.extend(is_the_catalogs.then_some(name));
            ControlFlow::<()>::Continue(())
        });
        let _ = visit_expressions(&query, |expr| {
            asks_about_connection |= match expr {
                Expr::Function(call) => functions::asks_about_connection(&schema_and_name(&call.name).1),
                Expr::Identifier(name) => translate::is_bare_call(name),
                Expr::Cast { data_type, .. } => data_type.to_string().to_lowercase().contains("reg"),
                _ => false,
            };
            ControlFlow::<()>::Continue(())
        });
        let is_one = !relations.is_empty() || (asks_about_connection && !reads_a_table && has_connection);
        is_one.then_some(Self { query, relations })
    }

    pub fn reads_keys(&self) -> bool {
        self.relations.iter().any(|relation| rows::SHOWING_KEYS.contains(&relation.as_str()))
    }

    /// Its rows, and what it has asked of the settings.
    pub async fn answer(self, source: Source) -> Result<(RecordBatch, Vec<Assignment>)> {
        let abandoned = CancellationToken::new();
        let _stop_when_dropped = abandoned.clone().drop_guard();
        let work =
            move || run::run(&translate::to_sqlite(*self.query), &self.relations, model::Model::new(source), abandoned);
        tokio::task::spawn_blocking(work).await?
    }
}

/// By number, the parameters whose type follows from where they stand. `None` unless it is a query of the catalog.
pub fn parameter_types(sql: &Sql, tables: &Tables) -> Option<BTreeMap<usize, FieldRef>> {
    let tokens = sql.tokens_with_placeholders().ok().filter(|_| CatalogQuery::may_be(sql))?;
    if !matches!(shorthands::spelt_out(&tokens, tables, &sql.settings), Ok(None)) {
        return Some(BTreeMap::new());
    }
    let asked = CatalogQuery::recognise(tokens, tables, &sql.settings, true)?;
    Some(
        translate::parameter_types(&asked.query)
            .into_iter()
            .map(|(number, own)| (number, types::field("", &own)))
            .collect(),
    )
}

/// Both in lower case.
fn schema_and_name(name: &ObjectName) -> (Option<String>, String) {
    let mut parts = name.0.iter().rev().filter_map(|part| Some(part.as_ident()?.value.to_lowercase()));
    let name = parts.next().unwrap_or_default();
    (parts.next(), name)
}
