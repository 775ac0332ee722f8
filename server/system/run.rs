//! Runs a translated query in a database of its own, which it can only read.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::{Duration, Instant};

use base::error::{Error, Kind, Result};
use datafusion::arrow::array::RecordBatch;
use itertools::Itertools;
use rusqlite::config::DbConfig;
use rusqlite::hooks::{AuthAction, AuthContext, Authorization};
use rusqlite::limits::Limit;
use rusqlite::types::Value;
use rusqlite::{Connection, params_from_iter};
use tokio_util::sync::CancellationToken;

use crate::model::Model;
use crate::translate::Translated;
use crate::{Assignment, definitions, functions, results};

const LONGEST_RUN: Duration = Duration::from_secs(10);
const STEPS_BETWEEN_CHECKS: i32 = 1_000;
const MOST_VALUE_BYTES: i32 = 2 << 20;
const MOST_RESULT_BYTES: usize = 64 << 20;

pub(crate) fn run(
    query: &Translated,
    relations: &BTreeSet<String>,
    model: Model,
    abandoned: CancellationToken,
) -> Result<(RecordBatch, Vec<Assignment>)> {
    let model = Arc::new(model);
    let database = open(&model, relations, abandoned).map_err(refusal)?;
    let mut statement = database.prepare(&query.sql).map_err(refusal)?;
    let names = statement.column_names().map(str::to_owned).collect_vec();
    let mut columns = vec![Vec::new(); names.len()];
    let mut bytes = 0;
    let mut rows = statement.query(params_from_iter(&query.params)).map_err(refusal)?;
    while let Some(row) = rows.next().map_err(refusal)? {
        for (place, column) in columns.iter_mut().enumerate() {
            bytes += size_of::<Value>() + row.get_ref(place)?.as_bytes().map_or(0, <[u8]>::len);
            column.push(row.get::<_, Value>(place)?);
        }
        if bytes > MOST_RESULT_BYTES {
            return Err(Kind::TooLarge.error("a catalog query's result may take 64 MiB"));
        }
    }
    let rows = results::batch(&names, columns, query, &model)?;
    Ok((rows, std::mem::take(&mut model.assignments.lock())))
}

fn open(
    model: &Arc<Model>,
    relations: &BTreeSet<String>,
    abandoned: CancellationToken,
) -> rusqlite::Result<Connection> {
    let mut database = Connection::open_in_memory()?;
    let started = Instant::now();
    database.execute_batch("ATTACH ':memory:' AS pg_catalog; ATTACH ':memory:' AS information_schema; BEGIN")?;
    for (name, definition) in relations.iter().filter_map(|name| Some((name, definitions::of(name)?))) {
        database.execute_batch(definition.sql)?;
        for row in model.rows(name) {
            let (columns, values): (Vec<&str>, Vec<Value>) = row.into_iter().unzip();
            let places = values.iter().map(|_| "?").join(", ");
            let insert = format!("INSERT INTO {name} ({}) VALUES ({places})", columns.join(", "));
            database.prepare_cached(&insert)?.execute(params_from_iter(values))?;
        }
    }
    database.execute_batch("COMMIT")?;
    functions::register(&database, model)?;
    // Otherwise a quoted name that is unknown would pass for a string.
    database.set_db_config(DbConfig::SQLITE_DBCONFIG_DQS_DML, false)?;
    database.set_limit(Limit::SQLITE_LIMIT_LENGTH, MOST_VALUE_BYTES)?;
    database.progress_handler(
        STEPS_BETWEEN_CHECKS,
        Some(move || abandoned.is_cancelled() || started.elapsed() > LONGEST_RUN),
    )?;
    // A table function is set up at its first use, which is no read.
    database.execute_batch("SELECT 1 FROM json_each('[]')")?;
    database.authorizer(Some(|asked: AuthContext| match asked.action {
        AuthAction::Select | AuthAction::Read { .. } | AuthAction::Function { .. } | AuthAction::Recursive => {
            Authorization::Allow
        }
        _ => Authorization::Deny,
    }))?;
    Ok(database)
}

fn refusal(error: rusqlite::Error) -> Error {
    let message = match error {
        rusqlite::Error::SqlInputError { msg, .. } => msg,
        other => other.to_string(),
    };
    let codes = [
        ("no such table", "42P01"),
        ("no such column", "42703"),
        ("no such function", "42883"),
        ("unrecognized configuration", "42704"),
        ("interrupted", "57014"),
    ];
    let code = codes.iter().find(|(start, _)| message.starts_with(start)).map_or("0A000", |(_, code)| code);
    Kind::InvalidSql
        .error(format!("the catalog cannot answer this: {message}"))
        .hint("It has what tools need to list tables, columns and keys, and cannot be joined with stored tables.")
        .sqlstate(code)
}
