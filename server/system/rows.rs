//! The rows of the catalog's tables.

use datafusion::arrow::datatypes::{DataType, Field};
use datafusion::sql::sqlparser::keywords::{
    ALL_KEYWORDS, ALL_KEYWORDS_INDEX, RESERVED_FOR_COLUMN_ALIAS, RESERVED_FOR_TABLE_ALIAS,
};
use itertools::Itertools;
use postgres_types::Type;
use rusqlite::types::Value;
use storage::declared::DeclaredColumn;

use crate::arrays;
use crate::functions::{CLASS_OF_CLASSES, CLASS_OF_NAMESPACES};
use crate::model::{Constraint, ConstraintKind, Entry, Model};
use crate::types::{TYPES, array_of, member_of, pg_type, sql_name, type_modifier, type_size};

/// The tables that need the relationships.
pub(crate) const SHOWING_KEYS: [&str; 8] = [
    "pg_class",
    "pg_constraint",
    "pg_index",
    "pg_indexes",
    "table_constraints",
    "key_column_usage",
    "constraint_column_usage",
    "referential_constraints",
];
const PAGE_BYTES: u64 = 8_192;
const PARQUET: u32 = 2;
const BTREE: u32 = 403;
const FIRST_FUNCTION_OID: u32 = 10_000;

pub(crate) type Row = Vec<(&'static str, Value)>;

macro_rules! row {
    ($($column:ident: $value:expr),* $(,)?) => {
        vec![$((stringify!($column), Value::from($value.to_owned()))),*]
    };
}

/// The names of a type's functions that read and write text, and then binary. Clients know a type by them.
fn functions_of(own: &Type) -> [String; 4] {
    const WITH_UNDERSCORE: [Type; 9] = [
        Type::DATE,
        Type::TIME,
        Type::TIMESTAMP,
        Type::TIMESTAMPTZ,
        Type::INTERVAL,
        Type::NUMERIC,
        Type::UUID,
        Type::JSON,
        Type::JSONB,
    ];
    let stem = match member_of(own) {
        Some(_) => "array_".to_owned(),
        None => format!("{}{}", own.name(), if WITH_UNDERSCORE.contains(own) { "_" } else { "" }),
    };
    ["in", "out", "recv", "send"].map(|end| format!("{stem}{end}"))
}

fn all_types() -> impl Iterator<Item = (Type, &'static str)> {
    let arrays = TYPES.iter().filter_map(|(own, ..)| Some((array_of(own)?, "A")));
    TYPES.iter().map(|(own, _, category)| (own.clone(), *category)).chain(arrays)
}

/// With their numbers.
pub(crate) fn type_functions() -> &'static [(u32, String)] {
    static ALL: std::sync::LazyLock<Vec<(u32, String)>> = std::sync::LazyLock::new(|| {
        (FIRST_FUNCTION_OID..).zip(all_types().flat_map(|(own, _)| functions_of(&own)).unique()).collect()
    });
    &ALL
}

fn type_row((own, category): (Type, &str)) -> Row {
    let number = |name: String| type_functions().iter().find(|(_, known)| *known == name).map(|(oid, _)| *oid);
    let [input, output, receive, send] = functions_of(&own).map(number);
    row![
        oid: own.oid(), typname: own.name(), typlen: type_size(&own), typcategory: category, typdelim: ",",
        typelem: member_of(&own).map_or(0, Type::oid), typarray: array_of(&own).map_or(0, |array| array.oid()),
        typinput: input, typoutput: output, typreceive: receive, typsend: send,
    ]
}

fn keywords() -> Vec<Row> {
    let row = |(word, keyword): (&&str, _)| {
        let is_reserved = RESERVED_FOR_COLUMN_ALIAS.contains(keyword) || RESERVED_FOR_TABLE_ALIAS.contains(keyword);
        let (code, description) = if is_reserved { ("R", "reserved") } else { ("U", "unreserved") };
        row![word: word.to_lowercase(), catcode: code, catdesc: description]
    };
    ALL_KEYWORDS.iter().zip(ALL_KEYWORDS_INDEX).map(row).collect()
}

fn numbers(columns: &[usize]) -> String {
    arrays::spelt(columns.iter().map(|number| Some(number.to_string())))
}

impl Model {
    pub fn rows(&self, table: &str) -> Vec<Row> {
        let (user, database) = (&self.source.client.user, &self.source.client.database);
        let entries = self.entries.iter();
        let tables = self.entries.iter().filter_map(|entry| Some((entry, entry.table()?)));
        let views = |is_materialized: bool| {
            let all = self.entries.iter().filter_map(Entry::sql_view);
            all.filter(move |view| view.is_materialized == is_materialized)
        };
        match table {
            "pg_namespace" => self.namespaces.iter().map(|own| row![oid: own.oid, nspname: own.name]).collect(),
            "schemata" => {
                self.namespaces.iter().map(|own| row![catalog_name: database, schema_name: own.name, schema_owner: user]).collect()
            }
            "pg_am" => vec![row![oid: PARQUET, amname: "parquet", amtype: "t"], row![oid: BTREE, amname: "btree", amtype: "i"]],
            "pg_database" => vec![row![datname: database]],
            "pg_roles" => vec![row![rolname: user]],
            "pg_user" => vec![row![usename: user]],
            "character_sets" => vec![row![default_collate_catalog: database]],
            "pg_settings" => self.source.client.settings.iter().map(|(name, value)| row![name: name, setting: value]).collect(),
            "pg_get_keywords" => keywords(),
            "pg_type" => all_types().map(type_row).collect(),
            "pg_proc" => type_functions().iter().map(|(oid, name)| row![oid: oid, proname: name, prosrc: name]).collect(),
            "pg_stat_activity" => self.activities(),
            "pg_class" => entries.map(|entry| self.class(entry)).chain(self.keys().map(|key| self.index_class(key))).collect(),
            "pg_description" => self.descriptions(),
            "pg_tables" => tables
                .map(|(entry, _)| row![schemaname: entry.name().schema, tablename: entry.name().name, tableowner: user])
                .collect(),
            "pg_stat_user_tables" => tables
                .map(|(entry, own)| {
                    row![relid: entry.oid, schemaname: entry.name().schema, relname: entry.name().name, n_live_tup: own.rows as i64]
                })
                .collect(),
            "pg_views" => views(false)
                .map(|own| row![schemaname: own.name.schema, viewname: own.name.name, viewowner: user, definition: own.query.text])
                .collect(),
            "pg_matviews" => views(true)
                .map(|own| row![schemaname: own.name.schema, matviewname: own.name.name, matviewowner: user, definition: own.query.text])
                .collect(),
            "views" => views(false)
                .map(|own| {
                    row![table_catalog: database, table_schema: own.name.schema, table_name: own.name.name, view_definition: own.query.text]
                })
                .collect(),
            "tables" => self.standard_entries().map(|entry| self.standard_table(entry)).collect(),
            "columns" => self.each_column(self.standard_entries(), |entry, number, field| Some(self.column(entry, number, field))),
            "pg_attribute" => self.each_column(entries, |entry, number, field| Some(self.attribute(entry, number, field))),
            "pg_attrdef" => self.each_column(tables.map(|own| own.0), |entry, number, field| {
                Some(row![oid: 0, adrelid: entry.oid, adnum: number, adbin: field.default_value()?])
            }),
            _ => self.constraints.iter().flat_map(|constraint| self.constraint_rows(table, constraint)).collect(),
        }
    }

    fn keys(&self) -> impl Iterator<Item = &Constraint> {
        self.constraints.iter().filter(|own| own.is_key())
    }

    /// The standard knows no materialized views.
    fn standard_entries(&self) -> impl Iterator<Item = &Entry> {
        self.entries.iter().filter(|entry| entry.sql_view().is_none_or(|view| !view.is_materialized))
    }

    fn each_column<'m>(
        &self,
        entries: impl Iterator<Item = &'m Entry>,
        row: impl Fn(&Entry, i32, &Field) -> Option<Row>,
    ) -> Vec<Row> {
        let of_entry = |entry| {
            (1..).zip(self.columns(entry).fields()).filter_map(|(number, own)| row(entry, number, own)).collect_vec()
        };
        entries.flat_map(of_entry).collect()
    }

    fn of_entry(&self, entry: &Entry) -> Row {
        row![table_catalog: self.source.client.database, table_schema: entry.name().schema, table_name: entry.name().name]
    }

    fn standard_table(&self, entry: &Entry) -> Row {
        let (kind, takes_rows) = match entry.table() {
            None => ("VIEW", "NO"),
            Some(_) if entry.name().is_temporary() => ("LOCAL TEMPORARY", "YES"),
            Some(_) => ("BASE TABLE", "YES"),
        };
        [self.of_entry(entry), row![table_type: kind, is_insertable_into: takes_rows]].concat()
    }

    fn class(&self, entry: &Entry) -> Row {
        let own = |constraint: &&Constraint| self.entries[constraint.table].oid == entry.oid;
        let refers = |constraint: &Constraint| match constraint.kind {
            ConstraintKind::Foreign(key) => own(&constraint) || own(&&self.constraints[key]),
            _ => false,
        };
        let kind = match (entry.table(), entry.sql_view()) {
            (Some(table), _) => row![
                relkind: "r", relam: PARQUET, relpages: table.bytes().div_ceil(PAGE_BYTES) as i64, reltuples: table.rows as f64,
                relnatts: table.columns.fields().len() as i64, relhasindex: self.keys().any(|key| own(&key)),
                relhastriggers: self.constraints.iter().any(refers),
            ],
            (_, view) => row![
                relkind: if view.is_some_and(|own| own.is_materialized) { "m" } else { "v" }, relam: 0,
                relnatts: view.map_or(0, |own| own.columns.len() as i64),
            ],
        };
        let persistence = if entry.name().is_temporary() { "t" } else { "p" };
        [row![oid: entry.oid, relname: entry.name().name, relnamespace: entry.namespace, relpersistence: persistence], kind].concat()
    }

    fn index_class(&self, key: &Constraint) -> Row {
        row![
            oid: key.index, relname: key.name, relnamespace: self.entries[key.table].namespace, relpersistence: "p",
            relkind: "i", relam: BTREE, relnatts: key.columns.len() as i64,
        ]
    }

    fn attribute(&self, entry: &Entry, number: i32, field: &Field) -> Row {
        let own = pg_type(field, self.source.settings.dialect);
        row![
            attrelid: entry.oid, attname: field.name(), atttypid: own.oid(), attlen: type_size(&own), attnum: number,
            atttypmod: type_modifier(field.data_type()), atthasdef: field.default_value().is_some(),
        ]
    }

    fn column(&self, entry: &Entry, number: i32, field: &Field) -> Row {
        let own = pg_type(field, self.source.settings.dialect);
        let (digits, radix, scale) = match (field.data_type(), &own) {
            (DataType::Decimal128(digits, scale), _) => (Some(i16::from(*digits)), Some(10), Some(*scale)),
            (_, &Type::INT2 | &Type::INT4 | &Type::INT8) => (Some(8 * type_size(&own)), Some(2), Some(0)),
            (_, &Type::FLOAT4) => (Some(24), Some(2), None),
            (_, &Type::FLOAT8) => (Some(53), Some(2), None),
            _ => (None, None, None),
        };
        let data_type = if member_of(&own).is_some() { Some("ARRAY".to_owned()) } else { sql_name(&own) };
        let described = row![
            column_name: field.name(), ordinal_position: number, column_default: field.default_value().map(str::to_owned),
            data_type: data_type, udt_catalog: self.source.client.database, udt_name: own.name(), numeric_precision: digits,
            numeric_precision_radix: radix, numeric_scale: scale,
            datetime_precision: field.data_type().is_temporal().then_some(if own == Type::DATE { 0 } else { 6 }),
        ];
        [self.of_entry(entry), described].concat()
    }

    fn descriptions(&self) -> Vec<Row> {
        let row = |object: u32, class: u32, column: i32, text: &str| row![objoid: object, classoid: class, objsubid: column, description: text];
        let mut rows = Vec::new();
        rows.extend(
            self.namespaces.iter().filter_map(|own| Some(row(own.oid, CLASS_OF_NAMESPACES, 0, own.comment.as_ref()?))),
        );
        for entry in &self.entries {
            let comments = (0..).zip([entry.comment()].into_iter().chain(entry.column_comments()));
            rows.extend(comments.filter_map(|(number, text)| Some(row(entry.oid, CLASS_OF_CLASSES, number, text?))));
        }
        rows
    }

    /// A token that may only read is not shown the SQL of others.
    fn activities(&self) -> Vec<Row> {
        let client = &self.source.client;
        let row = |(pid, activity): (&i32, &std::sync::Arc<parking_lot::Mutex<crate::Activity>>)| {
            let own = activity.lock();
            let query =
                if client.may_write || *pid == client.pid { own.query.as_str() } else { "<insufficient privilege>" };
            row![
                pid: pid, datname: own.database, usename: own.user, application_name: own.application, state: own.state,
                backend_start: own.connected.to_rfc3339(), query_start: own.started.map(|at| at.to_rfc3339()), query: query,
                xact_start: own.transaction_started.map(|at| at.to_rfc3339()),
            ]
        };
        client.connections.lock().iter().map(row).collect()
    }

    fn constraint_rows(&self, table: &str, constraint: &Constraint) -> Vec<Row> {
        let Constraint { oid, name, columns, index, kind, .. } = constraint;
        let entry = &self.entries[constraint.table];
        let database = &self.source.client.database;
        let (letter, words, key) = match kind {
            ConstraintKind::Primary => ("p", "PRIMARY KEY", constraint),
            ConstraintKind::Unique => ("u", "UNIQUE", constraint),
            ConstraintKind::Foreign(key) => ("f", "FOREIGN KEY", &self.constraints[*key]),
        };
        let referred = &self.entries[key.table];
        let named = row![constraint_catalog: database, constraint_schema: entry.name().schema, constraint_name: name];
        let zeros = columns.iter().map(|_| 0).join(" ");
        let one = match (table, constraint.is_key()) {
            ("pg_constraint", is_key) => {
                let own = row![
                    oid: oid, conname: name, connamespace: entry.namespace, contype: letter, conrelid: entry.oid,
                    conindid: index, conkey: numbers(columns),
                ];
                let foreign = row![confrelid: referred.oid, confkey: numbers(&key.columns), confupdtype: "a", confdeltype: "a", confmatchtype: "s"];
                if is_key { own } else { [own, foreign].concat() }
            }
            ("pg_index", true) => row![
                indexrelid: index, indrelid: entry.oid, indnatts: columns.len() as i64, indnkeyatts: columns.len() as i64,
                indisprimary: *kind == ConstraintKind::Primary, indkey: columns.iter().join(" "), indcollation: zeros,
                indclass: zeros, indoption: zeros,
            ],
            ("pg_indexes", true) => {
                row![schemaname: entry.name().schema, tablename: entry.name().name, indexname: name, indexdef: self.index_sql(key)]
            }
            ("table_constraints", _) => [named, self.of_entry(entry), row![constraint_type: words]].concat(),
            ("referential_constraints", false) => {
                let schema = &referred.name().schema;
                [named, row![unique_constraint_catalog: database, unique_constraint_schema: schema, unique_constraint_name: key.name]].concat()
            }
            ("key_column_usage", is_key) => {
                let column = |(number, field): (i32, &Field)| {
                    let own = row![column_name: field.name(), ordinal_position: number, position_in_unique_constraint: (!is_key).then_some(number)];
                    [named.clone(), self.of_entry(entry), own].concat()
                };
                return (1..).zip(self.fields_of(constraint)).map(column).collect();
            }
            ("constraint_column_usage", _) => {
                let column =
                    |field: &Field| [named.clone(), self.of_entry(referred), row![column_name: field.name()]].concat();
                return self.fields_of(key).map(column).collect();
            }
            _ => return Vec::new(),
        };
        vec![one]
    }
}
