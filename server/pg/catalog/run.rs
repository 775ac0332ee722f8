//! Runs a translated query in a database of its own, which it can only read.

use std::sync::Arc;
use std::time::{Duration, Instant};

use base::error::Error;
use datafusion::arrow::array::{ArrayRef, BooleanArray, Float64Array, Int64Array, RecordBatch, StringArray};
use itertools::Itertools;
use rusqlite::config::DbConfig;
use rusqlite::hooks::{AuthAction, AuthContext, Authorization};
use rusqlite::limits::Limit;
use rusqlite::types::{Value, ValueRef};
use rusqlite::{Connection, params_from_iter};
use sql::Tables;
use tokio_util::sync::CancellationToken;

use super::functions::{self, Facts, as_text};
use super::relations;
use super::translate::Translated;
use crate::failure::{Failure, NOT_SUPPORTED, Outcome};
use crate::settings::Settings;

const LONGEST_RUN: Duration = Duration::from_secs(10);
const STEPS_BETWEEN_CHECKS: i32 = 1_000;
const MOST_VALUE_BYTES: i32 = 64 << 10;
const MOST_RESULT_BYTES: usize = 64 << 20;

pub(super) fn run(
    query: &Translated,
    tables: &Tables,
    settings: Settings,
    abandoned: CancellationToken,
) -> Outcome<RecordBatch> {
    let database = open(Facts { tables: relations::by_oid(tables), settings }, abandoned)?;
    let mut statement = database.prepare(&query.sql)?;
    let names = statement.column_names().map(str::to_owned).collect_vec();
    let mut columns = vec![Vec::new(); names.len()];
    let mut bytes = 0;
    let mut rows = statement.query(params_from_iter(&query.params))?;
    while let Some(row) = rows.next()? {
        for (place, column) in columns.iter_mut().enumerate() {
            bytes += size_of::<Value>() + row.get_ref(place)?.as_bytes().map_or(0, <[u8]>::len);
            column.push(row.get::<_, Value>(place)?);
        }
        if bytes > MOST_RESULT_BYTES {
            return Err(Failure::new("54000", "a catalog query's result may take 64 MiB"));
        }
    }
    let typed = |(name, values): (&String, Vec<Value>)| {
        (name.clone(), array(&values, query.booleans.contains(name) || relations::is_boolean(name)))
    };
    Ok(RecordBatch::try_from_iter(names.iter().zip(columns).map(typed)).map_err(Error::from)?)
}

fn open(facts: Facts, abandoned: CancellationToken) -> rusqlite::Result<Connection> {
    let mut database = Connection::open_in_memory()?;
    let started = Instant::now();
    relations::fill(&database, &facts.tables, &facts.settings)?;
    functions::register(&database, facts)?;
    // Otherwise a quoted name that is unknown would pass for a string.
    database.set_db_config(DbConfig::SQLITE_DBCONFIG_DQS_DML, false)?;
    database.set_limit(Limit::SQLITE_LIMIT_LENGTH, MOST_VALUE_BYTES)?;
    database.progress_handler(
        STEPS_BETWEEN_CHECKS,
        Some(move || abandoned.is_cancelled() || started.elapsed() > LONGEST_RUN),
    )?;
    database.authorizer(Some(|asked: AuthContext| match asked.action {
        AuthAction::Select | AuthAction::Read { .. } | AuthAction::Function { .. } => Authorization::Allow,
        _ => Authorization::Deny,
    }))?;
    Ok(database)
}

/// In the narrowest type that holds all of the values.
fn array(values: &[Value], may_be_boolean: bool) -> ArrayRef {
    let values = || values.iter().map(ValueRef::from);
    let all = |fits: fn(ValueRef) -> bool| values().all(|value| value == ValueRef::Null || fits(value));
    let has_any = !all(|_| false);
    if may_be_boolean && all(|value| matches!(value, ValueRef::Integer(0 | 1))) {
        Arc::new(BooleanArray::from_iter(values().map(|value| value.as_i64().ok().map(|truth| truth == 1))))
    } else if has_any && all(|value| matches!(value, ValueRef::Integer(_))) {
        Arc::new(Int64Array::from_iter(values().map(|value| value.as_i64().ok())))
    } else if has_any && all(|value| matches!(value, ValueRef::Real(_))) {
        Arc::new(Float64Array::from_iter(values().map(|value| value.as_f64().ok())))
    } else {
        Arc::new(StringArray::from_iter(values().map(as_text)))
    }
}

impl From<rusqlite::Error> for Failure {
    fn from(error: rusqlite::Error) -> Self {
        let message = match error {
            rusqlite::Error::SqlInputError { msg, .. } => msg,
            other => other.to_string(),
        };
        let codes = [
            ("no such table", "42P01"),
            ("no such column", "42703"),
            ("no such function", "42883"),
            ("interrupted", "57014"),
        ];
        let code = codes.iter().find(|(start, _)| message.starts_with(start)).map_or(NOT_SUPPORTED, |(_, code)| code);
        Self::new(code, format!("the catalog cannot answer this: {message}"))
            .hint("It has what clients need to list tables and columns, and cannot be joined with stored tables.")
    }
}
