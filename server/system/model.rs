//! One snapshot's schemas, tables and keys, with the numbers that the catalog knows them by.

use std::sync::{Arc, OnceLock};

use base::names::{PUBLIC, TEMPORARY, TableName, fold_case, quote};
use datafusion::arrow::datatypes::{Field, Schema, SchemaRef};
use foldhash::HashSet;
use itertools::Itertools;
use parking_lot::Mutex;
use sql::{Relation, SqlView, WrittenName};
use storage::Table;
use storage::declared::{DeclaredColumn, DeclaredKey, DeclaredTable};

use crate::{Assignment, Source};

const FIRST_USER_OID: u32 = 16_384;
pub(crate) const SYSTEM_SCHEMAS: [(&str, u32); 2] = [("pg_catalog", 11), ("information_schema", 13_000)];
const PUBLIC_OID: u32 = 2_200;

pub(crate) struct Model {
    pub source: Source,
    pub namespaces: Vec<Namespace>,
    pub entries: Vec<Entry>,
    pub constraints: Vec<Constraint>,
    pub assignments: Mutex<Vec<Assignment>>,
}

pub(crate) struct Namespace {
    pub oid: u32,
    pub name: String,
    pub comment: Option<String>,
}

/// A table or a SQL view.
pub(crate) struct Entry {
    pub oid: u32,
    pub namespace: u32,
    pub relation: Relation,
    columns: OnceLock<SchemaRef>,
}

/// A key that is declared, or either end of a relationship. None is enforced.
pub(crate) struct Constraint {
    pub oid: u32,
    pub name: String,
    /// Its place among the entries.
    pub table: usize,
    /// Counted from 1.
    pub columns: Vec<usize>,
    /// That of its key, or of the key that it refers to.
    pub index: u32,
    pub kind: ConstraintKind,
}

#[derive(PartialEq)]
pub(crate) enum ConstraintKind {
    Primary,
    Unique,
    /// With the place of that key among the constraints.
    Foreign(usize),
}

/// A number follows from a name, so that it holds from one query to the next.
#[derive(Default)]
struct Numbers(HashSet<u32>);

impl Numbers {
    fn of(&mut self, name: &str) -> u32 {
        let first = FIRST_USER_OID + (crc32fast::hash(name.as_bytes()) >> 2);
        (first..).find(|oid| self.0.insert(*oid)).unwrap_or(first)
    }
}

impl Entry {
    pub fn name(&self) -> &TableName {
        self.relation.name()
    }

    pub fn table(&self) -> Option<&Arc<Table>> {
        if let Relation::Table(table) = &self.relation { Some(table) } else { None }
    }

    pub fn sql_view(&self) -> Option<&Arc<SqlView>> {
        if let Relation::SqlView(view) = &self.relation { Some(view) } else { None }
    }

    pub fn column_comments(&self) -> Vec<Option<&str>> {
        match &self.relation {
            Relation::Table(table) => table.columns.fields().iter().map(|field| field.comment()).collect(),
            Relation::SqlView(view) => view.columns.iter().map(|column| column.comment.as_deref()).collect(),
        }
    }

    pub fn comment(&self) -> Option<&str> {
        match &self.relation {
            Relation::Table(table) => table.columns.comment(),
            Relation::SqlView(view) => view.comment.as_deref(),
        }
    }
}

impl Model {
    pub fn new(source: Source) -> Self {
        let mut numbers = Numbers::default();
        let tables = &source.tables;
        let system =
            SYSTEM_SCHEMAS.iter().map(|(name, oid)| Namespace { oid: *oid, name: (*name).to_owned(), comment: None });
        let own = [PUBLIC].into_iter().chain(tables.schemas.keys().map(String::as_str)).unique();
        let own = own.chain(tables.temporary().next().map(|_| TEMPORARY)).map(|key| Namespace {
            oid: if key == PUBLIC { PUBLIC_OID } else { numbers.of(&format!("{key}/")) },
            name: tables.schema(key).unwrap_or(key).to_owned(),
            comment: tables.schemas.get(key).and_then(|schema| schema.comment.clone()),
        });
        let namespaces = system.chain(own).collect_vec();
        let entry = |relation: Relation| {
            let namespace = namespaces.iter().find(|own| own.name == relation.name().schema).map_or(0, |own| own.oid);
            Entry { oid: numbers.of(&relation.name().key()), namespace, relation, columns: OnceLock::new() }
        };
        let entries = tables.relations().map(entry).collect();
        let mut model = Self { source, namespaces, entries, constraints: Vec::new(), assignments: Mutex::default() };
        model.add_constraints(&mut numbers);
        model
    }

    fn add_constraints(&mut self, numbers: &mut Numbers) {
        for table in 0..self.entries.len() {
            for key in self.entries[table].table().map(|own| own.columns.keys()).unwrap_or_default() {
                self.add_key(table, &key, numbers);
            }
        }
        for learnt in self.source.relationships.clone() {
            let place = |key: &str| self.entries.iter().position(|own| own.table().is_some_and(|own| own.key == key));
            let (Some(from), Some(to)) = (place(&learnt.from_table), place(&learnt.to_table)) else { continue };
            let is_whole =
                self.entries[to].table().is_some_and(|own| !learnt.to_columns.iter().any(|name| own.has_nulls(name)));
            let is_first = !self.constraints.iter().any(|own| own.table == to && own.kind == ConstraintKind::Primary);
            let key = DeclaredKey { name: None, columns: learnt.to_columns, is_primary: is_whole && is_first };
            let (Some(key), Some(columns)) =
                (self.add_key(to, &key, numbers), self.numbers_of(from, &learnt.from_columns))
            else {
                continue;
            };
            let stem = format!("{}_{}_fkey", fold_case(&self.entries[from].name().name), learnt.from_columns.join("_"));
            let copies = self.constraints.iter().filter(|own| own.table == from && own.name.starts_with(&stem)).count();
            let name = if copies == 0 { stem } else { format!("{stem}{copies}") };
            let oid = numbers.of(&format!("{}/{name}", learnt.from_table));
            let index = self.constraints[key].index;
            self.constraints.push(Constraint {
                oid,
                name,
                table: from,
                columns,
                index,
                kind: ConstraintKind::Foreign(key),
            });
        }
    }

    /// Returns its place, or that of the key which has its columns already.
    fn add_key(&mut self, table: usize, key: &DeclaredKey, numbers: &mut Numbers) -> Option<usize> {
        let (stored, columns) = (self.entries[table].table()?, self.numbers_of(table, &key.columns)?);
        let is_it = |own: &Constraint| own.table == table && own.columns == columns && own.is_key();
        self.constraints.iter().position(is_it).or_else(|| {
            let name = key.name_in(stored);
            let [oid, index] = ["key", "index"].map(|kind| numbers.of(&format!("{}/{name}/{kind}", stored.key)));
            let kind = if key.is_primary { ConstraintKind::Primary } else { ConstraintKind::Unique };
            self.constraints.push(Constraint { oid, name, table, columns, index, kind });
            Some(self.constraints.len() - 1)
        })
    }

    fn numbers_of(&self, table: usize, columns: &[String]) -> Option<Vec<usize>> {
        let fields = self.entries[table].table()?.schema.fields();
        columns.iter().map(|name| Some(fields.find(name)?.0 + 1)).collect()
    }

    /// A SQL view that no longer binds has none.
    pub fn columns<'e>(&self, entry: &'e Entry) -> &'e SchemaRef {
        let Source { engine, tables, .. } = &self.source;
        entry
            .columns
            .get_or_init(|| engine.columns_of(&entry.relation, tables).unwrap_or_else(|_| Schema::empty().into()))
    }

    /// Its table's columns, in its order.
    pub fn fields_of<'m>(&'m self, constraint: &'m Constraint) -> impl Iterator<Item = &'m Field> {
        constraint.columns.iter().map(|number| self.columns(&self.entries[constraint.table]).field(number - 1))
    }

    fn listed(&self, constraint: &Constraint) -> String {
        self.fields_of(constraint).map(|field| quote(field.name())).join(", ")
    }

    pub fn constraint_sql(&self, constraint: &Constraint) -> String {
        let columns = self.listed(constraint);
        match constraint.kind {
            ConstraintKind::Primary => format!("PRIMARY KEY ({columns})"),
            ConstraintKind::Unique => format!("UNIQUE ({columns})"),
            ConstraintKind::Foreign(key) => {
                let key = &self.constraints[key];
                format!(
                    "FOREIGN KEY ({columns}) REFERENCES {}({})",
                    self.shortest_name(&self.entries[key.table]),
                    self.listed(key)
                )
            }
        }
    }

    pub fn index_sql(&self, key: &Constraint) -> String {
        let TableName { schema, name } = self.entries[key.table].name();
        let [index, schema, table] = [&key.name, schema, name].map(|own| quote(own));
        format!("CREATE UNIQUE INDEX {index} ON {schema}.{table} USING btree ({})", self.listed(key))
    }

    pub fn entry(&self, oid: u32) -> Option<&Entry> {
        self.entries.iter().find(|entry| entry.oid == oid)
    }

    pub fn find(&self, name: &WrittenName) -> Option<&Entry> {
        let found = self.source.tables.find(name, &self.source.settings)?;
        self.entries.iter().find(|entry| entry.name() == found.name())
    }

    /// Whether its bare name finds it.
    pub fn is_visible(&self, entry: &Entry) -> bool {
        self.find(&WrittenName { schema: None, name: entry.name().name.clone() })
            .is_some_and(|found| found.oid == entry.oid)
    }

    pub fn shortest_name(&self, entry: &Entry) -> String {
        let TableName { schema, name } = entry.name();
        if self.is_visible(entry) { quote(name) } else { format!("{}.{}", quote(schema), quote(name)) }
    }

    /// The schemas of the search path that exist.
    pub fn search_path(&self) -> impl Iterator<Item = &str> {
        self.source.settings.search_path().filter_map(|schema| self.source.tables.schema(schema))
    }
}

impl Constraint {
    pub fn is_key(&self) -> bool {
        !matches!(self.kind, ConstraintKind::Foreign(_))
    }
}
