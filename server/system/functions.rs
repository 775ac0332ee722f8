//! PostgreSQL's functions about the catalog and the connection, and those that the translation calls.

use std::sync::Arc;

use base::names::{TEMPORARY, fold_case, quote};
use itertools::Itertools;
use postgres_types::Type;
use regex::RegexBuilder;
use rusqlite::functions::{Aggregate, Context, FunctionFlags};
use rusqlite::types::Value;
use rusqlite::{Connection, Error, Result};
use sql::WrittenName;

use crate::arrays::{self, Members, as_text, as_value};
use crate::model::{Entry, Model};
use crate::rows::type_functions;
use crate::{Assignment, SERVER_VERSION, types};

pub(crate) const CLASS_OF_CLASSES: u32 = 1_259;
pub(crate) const CLASS_OF_NAMESPACES: u32 = 2_615;
const MOST_SERIES: i64 = 10_000;

/// A call's arguments, each as text.
struct Given<'a>(&'a Model, Vec<Option<String>>);

/// Its names, the type of its result if that is fixed, and how it is computed.
type Function = (&'static [&'static str], Option<Type>, fn(&Given) -> Result<Value>);

fn given(value: Option<impl Into<Value>>) -> Result<Value> {
    Ok(value.map_or(Value::Null, Into::into))
}

fn fails(message: String) -> Error {
    Error::UserFunctionError(message.into())
}

/// Only PostgreSQL has these, so a query that calls one and reads no table is the catalog's.
const OF_THE_CATALOG: &[Function] = &[
    (
        &["pg_type_is_visible", "pg_function_is_visible", "pg_collation_is_visible", "pg_has_role"],
        Some(Type::BOOL),
        |_| Ok(true.into()),
    ),
    (&["pg_table_is_visible"], Some(Type::BOOL), |all| {
        Ok(all.entry(0).is_none_or(|entry| all.0.is_visible(entry)).into())
    }),
    (
        &[
            "has_table_privilege",
            "has_any_column_privilege",
            "has_column_privilege",
            "has_schema_privilege",
            "has_database_privilege",
            "has_function_privilege",
            "has_sequence_privilege",
        ],
        Some(Type::BOOL),
        |all| {
            let asked = all.1.last().cloned().flatten().unwrap_or_default().to_lowercase();
            let reads = ["select", "usage", "connect", "execute"].iter().any(|word| asked.contains(word));
            Ok((reads || all.0.source.client.may_write).into())
        },
    ),
    (&["pg_is_in_recovery", "pg_is_other_temp_schema", "pg_relation_is_publishable"], Some(Type::BOOL), |_| {
        Ok(false.into())
    }),
    // No lock can be taken, so none is held.
    (&["pg_advisory_unlock_all"], Some(Type::TEXT), |_| Ok(String::new().into())),
    (&["pg_backend_pid"], Some(Type::INT4), |all| Ok(all.0.source.client.pid.into())),
    (&["pg_my_temp_schema"], Some(Type::OID), |all| {
        Ok(all.0.namespaces.iter().find(|own| own.name == TEMPORARY).map_or(0, |own| own.oid).into())
    }),
    (
        &[
            "pg_get_partkeydef",
            "pg_get_serial_sequence",
            "shobj_description",
            "pg_partition_ancestors",
            "pg_get_function_result",
            "pg_get_function_arguments",
        ],
        Some(Type::TEXT),
        |_| Ok(Value::Null),
    ),
    (&["pg_get_expr"], Some(Type::TEXT), |all| given(all.owned(0))),
    (&["pg_get_viewdef"], Some(Type::TEXT), |all| {
        given(all.entry(0).and_then(Entry::sql_view).map(|view| format!(" {};", view.query.text)))
    }),
    (&["pg_get_constraintdef"], Some(Type::TEXT), |all| {
        given(all.0.constraints.iter().find(|own| Some(own.oid) == all.number(0)).map(|own| all.0.constraint_sql(own)))
    }),
    (&["pg_get_indexdef"], Some(Type::TEXT), |all| {
        let key = all.0.constraints.iter().find(|own| own.is_key() && Some(own.index) == all.number(0));
        given(key.and_then(|key| match all.number::<usize>(1) {
            Some(column @ 1..) => all.0.fields_of(key).nth(column - 1).map(|field| quote(field.name())),
            _ => Some(all.0.index_sql(key)),
        }))
    }),
    (&["obj_description"], Some(Type::TEXT), |all| {
        let of_schema = || all.0.namespaces.iter().find(|own| Some(own.oid) == all.number(0))?.comment.as_deref();
        given(all.entry(0).and_then(Entry::comment).or_else(of_schema).map(str::to_owned))
    }),
    (&["col_description"], Some(Type::TEXT), |all| {
        let place = all.number::<usize>(1).and_then(|number| number.checked_sub(1));
        given(
            all.entry(0).zip(place).and_then(|(entry, place)| *entry.column_comments().get(place)?).map(str::to_owned),
        )
    }),
    (&["version"], Some(Type::TEXT), |_| {
        Ok(format!("PostgreSQL {SERVER_VERSION} (Tessera {})", env!("CARGO_PKG_VERSION")).into())
    }),
    (&["current_database", "current_catalog"], Some(Type::TEXT), |all| Ok(all.0.source.client.database.clone().into())),
    (&["current_user", "current_role", "session_user", "user", "pg_get_userbyid"], Some(Type::TEXT), |all| {
        Ok(all.0.source.client.user.clone().into())
    }),
    (&["current_schema"], Some(Type::TEXT), |all| given(all.0.search_path().next().map(str::to_owned))),
    (&["current_schemas"], Some(Type::TEXT_ARRAY), |all| {
        Ok(arrays::spelt(all.is_true(0).then_some("pg_catalog").into_iter().chain(all.0.search_path()).map(Some))
            .into())
    }),
    (&["current_setting"], Some(Type::TEXT), |all| {
        let name = all.text(0).unwrap_or_default().to_lowercase();
        match all.0.source.client.settings.get(&name) {
            None if !all.is_true(1) => Err(fails(format!("unrecognized configuration parameter \"{name}\""))),
            found => given(found.cloned()),
        }
    }),
    (&["set_config"], Some(Type::TEXT), |all| {
        let assignment = all.owned(0).map(|name| Assignment { name, value: all.owned(1), is_local: all.is_true(2) });
        all.0.assignments.lock().extend(assignment);
        given(all.owned(1))
    }),
    (&["pg_encoding_to_char", "pg_client_encoding"], Some(Type::TEXT), |_| Ok("UTF8".to_owned().into())),
    (&["format_type"], Some(Type::TEXT), |all| {
        let digits = all.number::<i32>(1).filter(|packed| *packed >= 4).map(|packed| packed - 4);
        let digits = digits.map(|packed| format!("({},{})", packed >> 16, packed & 0xFFFF)).unwrap_or_default();
        given(all.number(0).and_then(Type::from_oid).and_then(|own| types::sql_name(&own)).map(|name| name + &digits))
    }),
    (&["to_regtype"], Some(Type::REGTYPE), |all| {
        given(all.number(0).or_else(|| Some(types::named(all.text(0)?)?.oid())))
    }),
    (&["to_regclass"], Some(Type::REGCLASS), |all| given(all.class(0))),
    (&["to_regproc"], Some(Type::REGPROC), |all| {
        let name = all.text(0).map(|name| name.trim_start_matches("pg_catalog."));
        given(all.number(0).or_else(|| Some(type_functions().iter().find(|own| Some(own.1.as_str()) == name)?.0)))
    }),
    (&["to_regnamespace"], Some(Type::REGNAMESPACE), |all| {
        let name = all.text(0).and_then(|name| identifiers(name)?.pop());
        given(
            all.number(0).or_else(|| Some(all.0.namespaces.iter().find(|own| Some(fold_case(&own.name)) == name)?.oid)),
        )
    }),
    (&["pg_table_size", "pg_relation_size", "pg_total_relation_size"], Some(Type::INT8), |all| {
        given(all.entry(0).map(|entry| entry.table().map_or(0, |table| table.bytes() as i64)))
    }),
    (&["pg_indexes_size"], Some(Type::INT8), |_| Ok(0.into())),
    (&["pg_database_size"], Some(Type::INT8), |all| {
        Ok(all.0.source.tables.values().map(|table| table.bytes() as i64).sum::<i64>().into())
    }),
    (&["pg_size_pretty"], Some(Type::TEXT), |all| given(all.number(0).map(pretty_size))),
    (&["parse_ident"], Some(Type::TEXT_ARRAY), |all| {
        let parts =
            |text: &str| spelt_identifiers(text).ok_or_else(|| fails(format!("\"{text}\" is not a valid identifier")));
        given(all.text(0).map(parts).transpose()?.map(|parts| arrays::spelt(parts.into_iter().map(Some))))
    }),
];

/// The warehouse has its own of these, or they stand for PostgreSQL's syntax.
const OTHERS: &[Function] = &[
    (&["now"], Some(Type::TIMESTAMPTZ), |_| Ok(chrono::Utc::now().to_rfc3339().into())),
    (&["quote_ident"], Some(Type::TEXT), |all| given(all.text(0).map(quote))),
    (&["quote_literal"], Some(Type::TEXT), |all| given(all.text(0).map(quoted_text))),
    (&["format"], Some(Type::TEXT), |all| given(all.text(0).map(|pattern| format(pattern, &all.1[1..])))),
    (&["split_part"], Some(Type::TEXT), |all| {
        let part = |((text, mark), place): ((&str, &str), usize)| {
            text.split(mark).nth(place.wrapping_sub(1)).unwrap_or("").to_owned()
        };
        given(all.text(0).zip(all.text(1)).zip(all.number(2)).map(part))
    }),
    (&["array_to_string"], Some(Type::TEXT), |all| {
        given(all.members(0).zip(all.text(1)).map(|(own, mark)| Vec::from_iter(own.into_iter().flatten()).join(mark)))
    }),
    (&["string_to_array"], Some(Type::TEXT_ARRAY), |all| {
        given(
            all.text(0)
                .zip(all.text(1))
                .map(|(text, mark)| arrays::spelt(text.split(mark).filter(|_| !text.is_empty()).map(Some))),
        )
    }),
    (&["array_length"], Some(Type::INT4), |all| given(all.length(0).filter(|length| *length > 0))),
    (&["cardinality"], Some(Type::INT4), |all| given(all.length(0))),
    (&["array_lower"], Some(Type::INT4), |all| given(all.subscripts(0).map(|own| *own.start()))),
    (&["array_upper"], Some(Type::INT4), |all| given(all.subscripts(0).map(|own| *own.end()))),
    (&["array_position"], Some(Type::INT4), |all| {
        given(all.subscripts(0).and_then(|mut own| own.nth(all.place_in(0, 1)?)))
    }),
    (&["tessera_array"], None, |all| Ok(arrays::spelt(all.1.clone()).into())),
    (&["tessera_has_member"], Some(Type::BOOL), |all| {
        given(all.text(0).and(all.text(1)).map(|_| all.place_in(0, 1).is_some()))
    }),
    (&["tessera_member"], None, |all| {
        let place = all
            .subscripts(0)
            .zip(all.number(1))
            .and_then(|(mut own, wanted): (_, i64)| own.position(|own| own == wanted));
        Ok(as_value(all.members(0).zip(place).and_then(|(mut own, place)| own.swap_remove(place))))
    }),
    (&["tessera_nth"], None, |all| {
        Ok(as_value(all.members(0).zip(all.number(1)).and_then(|(own, place)| own.into_iter().nth(place)?)))
    }),
    // As JSON, whose items SQLite can give as rows.
    (&["tessera_places"], None, |all| {
        let most = (0..all.1.len()).filter_map(|place| all.length(place)).max().unwrap_or(0);
        Ok(serde_json::Value::from_iter(0..most).to_string().into())
    }),
    (&["tessera_series"], None, |all| {
        let step = all.number::<usize>(2).unwrap_or(1).max(1);
        match all.number::<i64>(0).zip(all.number::<i64>(1)) {
            Some((first, last)) if last.saturating_sub(first) > MOST_SERIES => {
                Err(fails(format!("a series may have {MOST_SERIES} values")))
            }
            ends => given(
                ends.map(|(first, last)| arrays::spelt((first..=last).step_by(step).map(|own| Some(own.to_string())))),
            ),
        }
    }),
    (&["tessera_matches"], Some(Type::BOOL), |all| {
        // Patterns are of names, which ignore letter case.
        let matches = |(text, pattern)| {
            RegexBuilder::new(pattern).case_insensitive(true).size_limit(1 << 20).build().map(|own| own.is_match(text))
        };
        given(all.text(0).zip(all.text(1)).map(matches).transpose().map_err(|error| fails(error.to_string()))?)
    }),
    (&["tessera_truth"], Some(Type::BOOL), |all| given(all.text(0).map(|_| all.is_true(0)))),
    (&["tessera_regclass"], Some(Type::REGCLASS), |all| {
        given(all.text(0).map(|name| all.class(0).ok_or_else(|| fails(format!("no such table: {name}")))).transpose()?)
    }),
    (&["tessera_name"], Some(Type::TEXT), |all| {
        given(all.number(0).zip(all.number(1).and_then(Type::from_oid)).map(|(oid, own)| name_of(all.0, oid, &own)))
    }),
];

fn find(all: &'static [Function], name: &str) -> Option<&'static Function> {
    all.iter().find(|(names, ..)| names.contains(&name))
}

pub(crate) fn asks_about_connection(name: &str) -> bool {
    find(OF_THE_CATALOG, name).is_some()
}

pub(crate) fn result_type(name: &str) -> Option<Type> {
    find(OF_THE_CATALOG, name).or_else(|| find(OTHERS, name))?.1.clone()
}

/// What a value of a type such as `regclass` is shown as.
pub(crate) fn name_of(model: &Model, oid: u32, own: &Type) -> String {
    let name = match *own {
        Type::REGCLASS => {
            let index =
                || model.constraints.iter().find(|own| own.is_key() && own.index == oid).map(|own| quote(&own.name));
            model.entry(oid).map(|entry| model.shortest_name(entry)).or_else(index)
        }
        Type::REGTYPE => Type::from_oid(oid).and_then(|own| types::sql_name(&own)),
        Type::REGNAMESPACE => model.namespaces.iter().find(|own| own.oid == oid).map(|own| quote(&own.name)),
        _ => type_functions().iter().find(|own| own.0 == oid).map(|own| own.1.clone()),
    };
    name.unwrap_or_else(|| if oid == 0 { "-".to_owned() } else { oid.to_string() })
}

pub(crate) fn register(database: &Connection, model: &Arc<Model>) -> Result<()> {
    for (names, _, function) in OF_THE_CATALOG.iter().chain(OTHERS) {
        for name in *names {
            let (model, function) = (model.clone(), *function);
            let call = move |call: &mut Context| {
                function(&Given(&model, (0..call.len()).map(|place| as_text(call.get_raw(place))).collect()))
            };
            database.create_scalar_function(*name, -1, FunctionFlags::SQLITE_UTF8, call)?;
        }
    }
    database.create_scalar_function("tessera_as", 2, FunctionFlags::SQLITE_UTF8, |call| call.get::<Value>(0))?;
    database.create_aggregate_function("array_agg", 1, FunctionFlags::SQLITE_UTF8, ArrayAgg)
}

struct ArrayAgg;

impl Aggregate<Members, Option<String>> for ArrayAgg {
    fn init(&self, _: &mut Context) -> Result<Members> {
        Ok(Vec::new())
    }

    fn step(&self, call: &mut Context, members: &mut Members) -> Result<()> {
        members.push(as_text(call.get_raw(0)));
        Ok(())
    }

    fn finalize(&self, _: &mut Context, members: Option<Members>) -> Result<Option<String>> {
        Ok(members.map(arrays::spelt))
    }
}

impl Given<'_> {
    fn text(&self, place: usize) -> Option<&str> {
        self.1.get(place)?.as_deref()
    }

    fn owned(&self, place: usize) -> Option<String> {
        self.text(place).map(str::to_owned)
    }

    fn number<T: std::str::FromStr>(&self, place: usize) -> Option<T> {
        self.text(place)?.parse().ok()
    }

    fn is_true(&self, place: usize) -> bool {
        self.text(place)
            .is_some_and(|text| ["1", "t", "true", "on", "yes"].iter().any(|own| own.eq_ignore_ascii_case(text)))
    }

    fn members(&self, place: usize) -> Option<Members> {
        arrays::members(self.text(place)?)
    }

    fn length(&self, place: usize) -> Option<i64> {
        Some(self.members(place)?.len() as i64)
    }

    fn subscripts(&self, place: usize) -> Option<std::ops::RangeInclusive<i64>> {
        let first = arrays::first_subscript(self.text(place)?);
        Some(first..=first + self.length(place).filter(|length| *length > 0)? - 1)
    }

    fn place_in(&self, array: usize, member: usize) -> Option<usize> {
        self.members(array)?.iter().position(|own| own.is_some() && own.as_deref() == self.text(member))
    }

    /// From its number or its name.
    fn entry(&self, place: usize) -> Option<&Entry> {
        self.0.entry(self.class(place)?)
    }

    fn class(&self, place: usize) -> Option<u32> {
        self.number(place).or_else(|| {
            let mut parts = identifiers(self.text(place)?)?;
            let name = WrittenName { name: parts.pop()?, schema: parts.pop() };
            self.0.find(&name).map(|entry| entry.oid).or_else(|| match name.name.as_str() {
                "pg_class" => Some(CLASS_OF_CLASSES),
                "pg_namespace" => Some(CLASS_OF_NAMESPACES),
                other => crate::definitions::of(other).map(|_| 5_000 + crc32fast::hash(other.as_bytes()) % 5_000),
            })
        })
    }
}

/// The parts of a dotted name. Those without quotes are in lower case.
fn spelt_identifiers(text: &str) -> Option<Vec<String>> {
    use datafusion::sql::sqlparser::dialect::PostgreSqlDialect;
    use datafusion::sql::sqlparser::parser::Parser;
    let parts = Parser::new(&PostgreSqlDialect {}).try_with_sql(text).ok()?.parse_multipart_identifier().ok()?;
    Some(
        parts
            .into_iter()
            .map(|part| if part.quote_style.is_some() { part.value } else { fold_case(&part.value) })
            .collect(),
    )
}

fn identifiers(text: &str) -> Option<Vec<String>> {
    Some(spelt_identifiers(text)?.iter().map(|part| fold_case(part)).collect())
}

/// In the smallest unit that leaves it below 10,240.
fn pretty_size(bytes: i64) -> String {
    let units =
        (0..).zip(["bytes", "kB", "MB", "GB", "TB"]).map(|(power, unit)| (bytes as f64 / 1024f64.powi(power), unit));
    let (count, unit) = units.find_or_last(|(count, _)| count.abs().round() < 10_240.0).unwrap_or_default();
    format!("{} {unit}", count.round())
}

fn quoted_text(text: &str) -> String {
    format!("'{}'", text.replace('\'', "''"))
}

fn format(pattern: &str, values: &[Option<String>]) -> String {
    let (mut text, mut letters, mut values) = (String::new(), pattern.chars(), values.iter());
    while let Some(letter) = letters.next() {
        match (letter == '%').then(|| letters.next()).flatten() {
            Some(kind @ ('s' | 'I' | 'L')) => text.push_str(&match (kind, values.next().cloned().flatten()) {
                ('I', Some(name)) => quote(&name),
                ('L', value) => value.map_or_else(|| "NULL".to_owned(), |value| quoted_text(&value)),
                (_, value) => value.unwrap_or_default(),
            }),
            other => text.push(other.unwrap_or(letter)),
        }
    }
    text
}
