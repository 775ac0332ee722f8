//! What names mean at one moment: the stored tables, the SQL views, and the schemas that hold them.

use std::collections::BTreeMap;
use std::fmt;
use std::ops::{Deref, DerefMut};
use std::sync::Arc;

use base::error::{Error, Kind, Result};
use base::names::{PUBLIC, TEMPORARY, TableName, fold_case};
use serde::{Deserialize, Serialize};
use storage::Table;

use crate::settings::Settings;
use crate::sql_view::SqlView;

/// It stands for its map of stored tables. That and the SQL views are by [key](TableName::key), and share none.
#[derive(Clone, Default)]
pub struct Tables {
    stored: BTreeMap<String, Arc<Table>>,
    pub sql_views: Arc<BTreeMap<String, Arc<SqlView>>>,
    /// By lower-case name. `public` exists even if it is not here.
    pub schemas: Arc<BTreeMap<String, Schema>>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Schema {
    pub name: String,
    pub comment: Option<String>,
}

#[derive(Clone)]
pub enum Relation {
    Table(Arc<Table>),
    SqlView(Arc<SqlView>),
}

/// A name as a statement has it. Any database will do, so that part is dropped.
#[derive(Debug, Clone, PartialEq)]
pub struct WrittenName {
    pub schema: Option<String>,
    pub name: String,
}

impl fmt::Display for WrittenName {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        self.schema.iter().try_for_each(|schema| write!(out, "{schema}."))?;
        out.write_str(&self.name)
    }
}

impl WrittenName {
    /// The keys that it may stand for. The first that exists is meant.
    pub fn keys<'a>(&'a self, settings: &'a Settings) -> impl Iterator<Item = String> {
        let path = [TEMPORARY].into_iter().chain(settings.search_path()).filter(|_| self.schema.is_none());
        let schemas = self.schema.as_deref().into_iter().chain(path);
        schemas.filter(|_| !self.name.contains('/')).map(|schema| TableName::new(schema, &self.name).key())
    }
}

impl Relation {
    pub fn name(&self) -> &TableName {
        match self {
            Self::Table(table) => &table.full_name,
            Self::SqlView(view) => &view.name,
        }
    }

    /// In SQL's words.
    pub fn kind(&self) -> &'static str {
        match self {
            Self::Table(_) => "table",
            Self::SqlView(view) if view.is_materialized => "materialized view",
            Self::SqlView(_) => "view",
        }
    }

    pub fn into_table(self) -> Result<Arc<Table>> {
        match self {
            Self::Table(table) => Ok(table),
            Self::SqlView(view) => {
                Err(Kind::InvalidSql.error(format!("\"{}\" is a SQL view, not a table", view.name)).sqlstate("42809"))
            }
        }
    }
}

impl Deref for Tables {
    type Target = BTreeMap<String, Arc<Table>>;

    fn deref(&self) -> &Self::Target {
        &self.stored
    }
}

impl DerefMut for Tables {
    fn deref_mut(&mut self) -> &mut Self::Target {
        &mut self.stored
    }
}

impl Tables {
    pub fn relation(&self, key: &str) -> Option<Relation> {
        let table = self.get(key).cloned().map(Relation::Table);
        table.or_else(|| self.sql_views.get(key).cloned().map(Relation::SqlView))
    }

    pub fn relations(&self) -> impl Iterator<Item = Relation> {
        self.values().cloned().map(Relation::Table).chain(self.sql_views.values().cloned().map(Relation::SqlView))
    }

    pub fn temporary(&self) -> impl Iterator<Item = Relation> {
        let start = format!("{TEMPORARY}/");
        let tables = self.range(start.clone()..).map(|(_, table)| Relation::Table(table.clone()));
        let views = self.sql_views.range(start..).map(|(_, view)| Relation::SqlView(view.clone()));
        let is_temporary = |relation: &Relation| relation.name().is_temporary();
        tables.take_while(is_temporary).chain(views.take_while(is_temporary))
    }

    /// `None` removes what has the key.
    pub fn set(&mut self, key: &str, relation: Option<Relation>) {
        self.remove(key);
        if self.sql_views.contains_key(key) {
            Arc::make_mut(&mut self.sql_views).remove(key);
        }
        match relation {
            Some(Relation::Table(table)) => drop(self.insert(key.to_owned(), table)),
            Some(Relation::SqlView(view)) => drop(Arc::make_mut(&mut self.sql_views).insert(key.to_owned(), view)),
            None => {}
        }
    }

    pub fn find(&self, name: &WrittenName, settings: &Settings) -> Option<Relation> {
        name.keys(settings).find_map(|key| self.relation(&key))
    }

    pub fn require(&self, name: &WrittenName, settings: &Settings) -> Result<Relation> {
        self.find(name, settings).ok_or_else(|| self.missing(name, ""))
    }

    /// `place` says where the statement has the name.
    pub(crate) fn missing(&self, name: &WrittenName, place: &str) -> Error {
        if let Some(schema) = name.schema.as_ref().filter(|schema| self.schema(schema).is_none()) {
            return Kind::InvalidSql.error(format!("unknown schema \"{schema}\"{place}")).sqlstate("42P01");
        }
        let error = Kind::InvalidSql.error(format!("unknown table \"{name}\"{place}"));
        match self.relations().find(|own| fold_case(&own.name().name) == fold_case(&name.name)) {
            Some(namesake) => {
                let TableName { schema, name } = namesake.name();
                Error { message: format!("{error}; did you mean \"{schema}.{name}\"?"), ..error }
            }
            None => {
                let known: Vec<String> = self.relations().map(|own| own.name().to_string()).collect();
                error.suggest(&name.to_string(), known.iter().map(String::as_str))
            }
        }
    }

    /// Its spelling, if it exists.
    pub fn schema(&self, name: &str) -> Option<&str> {
        let name = fold_case(name);
        let declared = self.schemas.get(&name).map(|schema| schema.name.as_str());
        declared.or_else(|| [PUBLIC, TEMPORARY].into_iter().find(|own| *own == name))
    }

    pub fn require_schema(&self, name: &str) -> Result<&str> {
        self.schema(name).ok_or_else(|| Kind::InvalidSql.error(format!("unknown schema \"{name}\"")))
    }

    /// The name that a new table or SQL view gets.
    pub fn new_name(&self, name: &WrittenName, is_temporary: bool, settings: &Settings) -> Result<TableName> {
        let schema = match &name.schema {
            Some(schema) if is_temporary && fold_case(schema) != TEMPORARY => {
                return Err(Kind::InvalidSql.error("what is temporary cannot be given a schema").sqlstate("42P16"));
            }
            _ if is_temporary => TEMPORARY,
            Some(schema) => self.require_schema(schema).map_err(|error| error.hint("Make it with CREATE SCHEMA."))?,
            None => settings.search_path().find_map(|schema| self.schema(schema)).ok_or_else(|| {
                Kind::InvalidSql.error("no schema of the search path exists, to create it in").sqlstate("3F000")
            })?,
        };
        Ok(TableName::new(schema, &name.name))
    }

    /// For a route or a flag: `schema.table` means that, unless `public` has a table of that very name.
    pub fn name_outside_sql(&self, name: &str) -> TableName {
        let in_schema = |(dot, _): (usize, &str)| {
            let schema = self.schema(&name[..dot]).filter(|schema| *schema != TEMPORARY)?;
            Some(TableName::new(schema, &name[dot + 1..]))
        };
        let mut readings = name.match_indices('.').filter(|_| !self.contains_key(&fold_case(name)));
        readings.find_map(in_schema).unwrap_or_else(|| TableName::new(PUBLIC, name))
    }

    /// The SQL views that read this key themselves.
    pub fn readers_of<'a>(&'a self, key: &'a str) -> impl Iterator<Item = &'a Arc<SqlView>> {
        self.sql_views.values().filter(move |view| view.references.values().any(|read| read.key == key))
    }
}
