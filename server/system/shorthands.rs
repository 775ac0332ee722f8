//! DESCRIBE, SHOW TABLES and SHOW SCHEMAS, as the queries that they are short for.

use base::error::Result;
use base::names::fold_case;
use base::types::type_name;
use datafusion::sql::sqlparser::tokenizer::{Token, TokenWithSpan};
use itertools::Itertools;
use sql::{Relation, Settings, Sql, Tables, WrittenName};

pub(crate) const VERBS: [&str; 2] = ["desc", "show"];

const TABLES: &str = "
    SELECT nspname AS schema, relname AS name,
        CASE relkind WHEN 'r' THEN 'table' WHEN 'v' THEN 'view' ELSE 'materialized view' END AS type,
        CAST(nullif(reltuples, -1) AS bigint) AS rows
    FROM pg_catalog.pg_class JOIN pg_catalog.pg_namespace ON pg_namespace.oid = relnamespace
    WHERE relkind <> 'i' AND nspname = coalesce($1, nspname) ORDER BY 1, 2";
const SCHEMAS: &str = "SELECT nspname AS name FROM pg_catalog.pg_namespace WHERE oid NOT IN (11, 13000) ORDER BY 1";
const COLUMNS: &str = "
    SELECT attname AS name, coalesce(CAST(tessera_member($2, attnum) AS text), format_type(atttypid, atttypmod)) AS type,
        adbin AS default, col_description(attrelid, attnum) AS comment
    FROM pg_catalog.pg_attribute LEFT JOIN pg_catalog.pg_attrdef ON adrelid = attrelid AND adnum = attnum
    WHERE attrelid = CAST($1 AS regclass) ORDER BY attnum";

/// `None` for any other statement.
pub(crate) fn spelt_out(tokens: &[TokenWithSpan], tables: &Tables, settings: &Settings) -> Result<Option<Sql>> {
    let word = |token: &TokenWithSpan| match &token.token {
        Token::Word(word) => fold_case(&word.value),
        other => other.to_string(),
    };
    let words = tokens.iter().take(10).filter(|own| own.token != Token::SemiColon).map(word).collect_vec();
    let query = |text: &str, params| Ok(Some(Sql { params, ..text.into() }));
    let (schema, name) = match words.iter().map(String::as_str).collect_vec()[..] {
        ["show", "tables"] => return query(TABLES, vec![None::<String>.into()]),
        ["show", "tables", "from" | "in", schema] => return query(TABLES, vec![tables.require_schema(schema)?.into()]),
        ["show", "schemas"] => return query(SCHEMAS, Vec::new()),
        ["describe" | "desc", ref name @ ..] | ["show", "columns", "from" | "in", ref name @ ..] => match *name {
            [name] | ["table", name] => (None, name),
            [schema, ".", name] | ["table", schema, ".", name] | [_, ".", schema, ".", name] => (Some(schema), name),
            _ => return Ok(None),
        },
        _ => return Ok(None),
    };
    let relation =
        tables.require(&WrittenName { schema: schema.map(str::to_owned), name: name.to_owned() }, settings)?;
    // A table's types go by the names that the rest of Tessera has for them, unless PostgreSQL's are asked for.
    let types = match &relation {
        Relation::Table(table) if !settings.is_postgres() => {
            table.schema.fields().iter().map(|own| Some(type_name(own.data_type()))).collect()
        }
        _ => Vec::new(),
    };
    let [schema, name] = [&relation.name().schema, &relation.name().name].map(|part| base::names::quote(part));
    query(COLUMNS, vec![format!("{schema}.{name}").into(), crate::arrays::spelt(types).into()])
}
