//! PostgreSQL's functions about the catalog and the connection.

use std::collections::BTreeMap;
use std::sync::Arc;

use base::names::{fold_case, quote};
use regex::RegexBuilder;
use rusqlite::functions::{Context, FunctionFlags};
use rusqlite::types::{Value, ValueRef};
use rusqlite::{Connection, Error, Result};
use storage::Table;

use super::relations::{TYPES, sql_name};
use crate::parameters::array_members;
use crate::settings::{SERVER_VERSION, Settings};

pub(super) const CURRENT_SCHEMA: &str = "current_schema";
/// What the translation calls in place of PostgreSQL's operators and casts.
pub(super) const MATCHES: &str = "tessera_matches";
pub(super) const HAS_MEMBER: &str = "tessera_has_member";
pub(super) const MEMBER: &str = "tessera_member";
pub(super) const TABLE_NAME: &str = "tessera_table_name";

pub(super) struct Facts {
    pub tables: BTreeMap<u32, Arc<Table>>,
    pub settings: Settings,
}

type Function = fn(&Facts, &[Option<String>]) -> Result<Value>;

/// Those that give a boolean come first.
const BOOLEAN_GROUPS: usize = 4;
const FUNCTIONS: [(&[&str], Function); 21] = [
    (
        &[
            "pg_table_is_visible",
            "pg_type_is_visible",
            "pg_function_is_visible",
            "pg_collation_is_visible",
            "has_table_privilege",
            "has_schema_privilege",
            "has_column_privilege",
            "has_database_privilege",
        ],
        |_, _| Ok(true.into()),
    ),
    (&["pg_is_in_recovery", "pg_is_other_temp_schema"], |_, _| Ok(false.into())),
    (&[MATCHES], |_, given| text(given, 0).zip(text(given, 1)).map_or(Ok(Value::Null), matches)),
    (&[HAS_MEMBER], |_, given| {
        Ok(members(given).zip(text(given, 1)).map(|(all, one)| all.contains(&Some(one.to_owned()))).into())
    }),
    (&[MEMBER], |_, given| {
        let place = number::<usize>(given, 1).and_then(|place| place.checked_sub(1));
        Ok(members(given).zip(place).and_then(|(all, place)| all.into_iter().nth(place)?).into())
    }),
    (&["array_to_string"], |_, given| {
        let joined =
            |(all, between): (Vec<Option<String>>, &str)| Vec::from_iter(all.into_iter().flatten()).join(between);
        Ok(members(given).zip(text(given, 1)).map(joined).into())
    }),
    (
        &[
            "pg_get_expr",
            "pg_get_constraintdef",
            "pg_get_indexdef",
            "pg_get_viewdef",
            "pg_get_partkeydef",
            "pg_get_serial_sequence",
            "obj_description",
            "col_description",
            "shobj_description",
        ],
        |_, _| Ok(Value::Null),
    ),
    (&["version"], |_, _| Ok(format!("PostgreSQL {SERVER_VERSION} (Tessera {})", env!("CARGO_PKG_VERSION")).into())),
    (&["current_database", "current_catalog"], |facts, _| Ok(facts.settings.database.clone().into())),
    (&["current_user", "session_user", "user", "pg_get_userbyid"], |facts, _| {
        Ok(facts.settings.user().to_owned().into())
    }),
    (&[CURRENT_SCHEMA], |_, _| Ok("public".to_owned().into())),
    (&["current_schemas"], |_, given| {
        Ok(if text(given, 0) == Some("1") { "{pg_catalog,public}" } else { "{public}" }.to_owned().into())
    }),
    (&["current_setting"], |facts, given| match facts.settings.get(text(given, 0).unwrap_or_default()) {
        Err(unknown) if text(given, 1) != Some("1") => {
            Err(Error::UserFunctionError(unknown.into_info().message.into()))
        }
        found => Ok(found.ok().map(str::to_owned).into()),
    }),
    (&["pg_encoding_to_char"], |_, _| Ok("UTF8".to_owned().into())),
    (&["quote_ident"], |_, given| Ok(text(given, 0).map(|name| quote(name).to_string()).into())),
    (&["format_type"], |_, given| {
        let digits = number::<i32>(given, 1).filter(|packed| *packed >= 4).map(|packed| packed - 4);
        let digits = digits.map(|packed| format!("({},{})", packed >> 16, packed & 0xFFFF)).unwrap_or_default();
        Ok(number(given, 0).and_then(sql_name).map(|name| format!("{name}{digits}")).into())
    }),
    (&["to_regtype"], |_, given| {
        let name = text(given, 0).unwrap_or_default().trim_start_matches("pg_catalog.");
        Ok(TYPES.iter().find(|(own, sql, ..)| own.name() == name || *sql == name).map(|(own, ..)| own.oid()).into())
    }),
    (&["to_regclass"], |facts, given| Ok(facts.table(given).map(|(oid, _)| *oid).into())),
    (&[TABLE_NAME], |facts, given| Ok(facts.table(given).map(|(_, table)| table.name.clone()).into())),
    (&["pg_table_size", "pg_relation_size", "pg_total_relation_size"], |facts, given| {
        Ok(facts.table(given).map(|(_, table)| table.bytes() as i64).into())
    }),
    (&["pg_size_pretty"], |_, given| {
        Ok(number(given, 0).map(|bytes| bytesize::ByteSize(bytes).display().si().to_string()).into())
    }),
];

/// Whether only PostgreSQL has it. The warehouse has an `array_to_string` of its own.
pub(super) fn exists(name: &str) -> bool {
    name != "array_to_string" && FUNCTIONS.iter().any(|(names, _)| names.contains(&name))
}

pub(super) fn is_boolean(name: &str) -> bool {
    FUNCTIONS[..BOOLEAN_GROUPS].iter().any(|(names, _)| names.contains(&name))
}

pub(super) fn register(database: &Connection, facts: Facts) -> Result<()> {
    let facts = Arc::new(facts);
    for (name, function) in FUNCTIONS.iter().flat_map(|(names, function)| names.iter().map(|name| (*name, *function))) {
        let facts = facts.clone();
        let call = move |call: &mut Context| {
            function(&facts, &Vec::from_iter((0..call.len()).map(|place| as_text(call.get_raw(place)))))
        };
        database.create_scalar_function(name, -1, FunctionFlags::SQLITE_UTF8, call)?;
    }
    Ok(())
}

pub(super) fn as_text(value: ValueRef) -> Option<String> {
    match value {
        ValueRef::Null => None,
        ValueRef::Integer(number) => Some(number.to_string()),
        ValueRef::Real(number) => Some(number.to_string()),
        ValueRef::Text(bytes) | ValueRef::Blob(bytes) => Some(String::from_utf8_lossy(bytes).into_owned()),
    }
}

impl Facts {
    /// The one that the first argument gives the number or the name of.
    fn table(&self, given: &[Option<String>]) -> Option<(&u32, &Arc<Table>)> {
        let name = fold_case(&text(given, 0)?.replace('"', ""));
        let name = name.strip_prefix("public.").unwrap_or(&name);
        self.tables.iter().find(|(oid, table)| table.key == name || Some(**oid) == number(given, 0))
    }
}

fn text(given: &[Option<String>], place: usize) -> Option<&str> {
    given.get(place)?.as_deref()
}

fn number<T: std::str::FromStr>(given: &[Option<String>], place: usize) -> Option<T> {
    text(given, place)?.parse().ok()
}

fn members(given: &[Option<String>]) -> Option<Vec<Option<String>>> {
    array_members(text(given, 0)?)
}

/// Patterns are of names, which ignore letter case.
fn matches((text, pattern): (&str, &str)) -> Result<Value> {
    let pattern = RegexBuilder::new(pattern).case_insensitive(true).size_limit(1 << 20).build();
    Ok(pattern.map_err(|error| Error::UserFunctionError(error.into()))?.is_match(text).into())
}
