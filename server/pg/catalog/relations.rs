//! The catalog's tables, and their rows.

use std::collections::BTreeMap;
use std::sync::Arc;

use datafusion::arrow::datatypes::DataType;
use itertools::Itertools;
use pgwire::api::Type;
use rusqlite::{Connection, Result, params};
use sql::Tables;
use storage::Table;

use crate::results::{pg_type, type_modifier, type_size};
use crate::settings::Settings;

const DEFINITIONS: &str = include_str!("relations.sql");
const FIRST_USER_OID: u32 = 16_384;
const PAGE_BYTES: u64 = 8_192;

/// Each type that a column can have, with its name in SQL, its category and its array type.
pub(super) const TYPES: [(Type, &str, &str, Type); 15] = [
    (Type::BOOL, "boolean", "B", Type::BOOL_ARRAY),
    (Type::BYTEA, "bytea", "U", Type::BYTEA_ARRAY),
    (Type::INT8, "bigint", "N", Type::INT8_ARRAY),
    (Type::INT2, "smallint", "N", Type::INT2_ARRAY),
    (Type::INT4, "integer", "N", Type::INT4_ARRAY),
    (Type::TEXT, "text", "S", Type::TEXT_ARRAY),
    (Type::FLOAT4, "real", "N", Type::FLOAT4_ARRAY),
    (Type::FLOAT8, "double precision", "N", Type::FLOAT8_ARRAY),
    (Type::VARCHAR, "character varying", "S", Type::VARCHAR_ARRAY),
    (Type::DATE, "date", "D", Type::DATE_ARRAY),
    (Type::TIME, "time without time zone", "D", Type::TIME_ARRAY),
    (Type::TIMESTAMP, "timestamp without time zone", "D", Type::TIMESTAMP_ARRAY),
    (Type::TIMESTAMPTZ, "timestamp with time zone", "D", Type::TIMESTAMPTZ_ARRAY),
    (Type::INTERVAL, "interval", "T", Type::INTERVAL_ARRAY),
    (Type::NUMERIC, "numeric", "N", Type::NUMERIC_ARRAY),
];

pub(super) fn sql_name(oid: u32) -> Option<&'static str> {
    TYPES.iter().find(|(own, ..)| own.oid() == oid).map(|(_, name, ..)| *name)
}

pub(super) fn exists(relation: &str) -> bool {
    DEFINITIONS.contains(&format!(".{relation} ("))
}

pub(super) fn is_always_empty(relation: &str) -> bool {
    DEFINITIONS.rsplit("-- always empty").next().is_some_and(|rest| rest.contains(&format!(".{relation} (")))
}

pub(super) fn is_boolean(column: &str) -> bool {
    DEFINITIONS.contains(&format!(" {column} BOOL"))
}

/// A table's number follows from its name, so that it holds from one query to the next.
pub(super) fn by_oid(tables: &Tables) -> BTreeMap<u32, Arc<Table>> {
    let mut numbered = BTreeMap::new();
    for table in tables.values() {
        let first = FIRST_USER_OID + (crc32fast::hash(table.key.as_bytes()) >> 2);
        let oid = (first..).find(|oid| !numbered.contains_key(oid)).unwrap_or(first);
        numbered.insert(oid, table.clone());
    }
    numbered
}

pub(super) fn fill(database: &Connection, tables: &BTreeMap<u32, Arc<Table>>, settings: &Settings) -> Result<()> {
    database.execute_batch(DEFINITIONS)?;
    let insert = |into: &str, values: &[&dyn rusqlite::ToSql]| {
        let places = values.iter().map(|_| "?").join(", ");
        database.prepare_cached(&format!("INSERT INTO {into} VALUES ({places})"))?.execute(values)
    };
    let catalog = &settings.database;
    let owner = settings.user();
    insert("pg_database (datname)", params![catalog])?;
    database.execute("INSERT INTO schemata SELECT ?, nspname, ? FROM pg_namespace", params![catalog, owner])?;
    for (name, value) in settings.all() {
        insert("pg_settings", params![name, value])?;
    }
    for (own, _, category, array) in &TYPES {
        let values = params![own.oid(), own.name(), type_size(own), category, array.oid(), format!("{}in", own.name())];
        insert("pg_type (oid, typname, typlen, typcategory, typarray, typinput)", values)?;
    }
    for (oid, table) in tables {
        let name = &table.name;
        let fields = table.columns.fields();
        let pages = table.bytes().div_ceil(PAGE_BYTES);
        let values = params![oid, name, pages as i64, table.rows as f64, fields.len() as i64];
        insert("pg_class (oid, relname, relpages, reltuples, relnatts)", values)?;
        insert("pg_tables (tablename, tableowner)", params![name, owner])?;
        insert("tables (table_catalog, table_name)", params![catalog, name])?;
        for (field, place) in fields.iter().zip(1..) {
            let column = field.name();
            let own = pg_type(field.data_type());
            let values = params![oid, column, own.oid(), type_size(&own), place, type_modifier(field.data_type())];
            insert("pg_attribute (attrelid, attname, atttypid, attlen, attnum, atttypmod)", values)?;
            let (digits, scale) = match field.data_type() {
                DataType::Decimal128(digits, scale) => (Some(digits), Some(scale)),
                _ => (None, None),
            };
            insert(
                "columns (table_catalog, table_name, column_name, ordinal_position, data_type, udt_name, numeric_precision, numeric_scale)",
                params![catalog, name, column, place, sql_name(own.oid()), own.name(), digits, scale],
            )?;
        }
    }
    Ok(())
}
