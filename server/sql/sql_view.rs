//! What CREATE VIEW makes: a query with a name. It is bound into each query that reads it, so views serve through it.

use std::collections::BTreeMap;
use std::sync::{Arc, OnceLock};

use base::error::Result;
use base::names::TableName;
use serde::{Deserialize, Serialize};

use crate::parse::{Parsed, Sql};

#[derive(Clone, Serialize, Deserialize)]
pub struct SqlView {
    /// It stays through a rename.
    pub id: String,
    pub name: TableName,
    pub query: Sql,
    pub columns: Vec<SqlViewColumn>,
    /// By the names that the query has for them.
    pub references: BTreeMap<String, Reference>,
    /// Whether its aggregates are pinned.
    pub is_materialized: bool,
    pub comment: Option<String>,
    #[serde(skip)]
    pub(crate) parsed: Arc<OnceLock<Result<Parsed>>>,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct SqlViewColumn {
    pub name: String,
    pub comment: Option<String>,
}

/// A table or another SQL view, as the query knows it.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Reference {
    pub key: String,
    /// Those that it had when the view was made: what each was called then, and what it is called now.
    pub columns: Vec<(String, String)>,
}

impl PartialEq for SqlView {
    fn eq(&self, other: &Self) -> bool {
        let Self { id, name, query, columns, references, is_materialized, comment, parsed: _ } = self;
        (id, name, query, columns) == (&other.id, &other.name, &other.query, &other.columns)
            && (references, is_materialized, comment) == (&other.references, &other.is_materialized, &other.comment)
    }
}

impl SqlView {
    pub fn renamed(&self, name: TableName) -> Self {
        Self { name, ..self.clone() }
    }

    pub(crate) fn parsed(&self) -> Result<&Parsed> {
        self.parsed.get_or_init(|| self.query.parse()).as_ref().map_err(Clone::clone)
    }

    /// With its references to this key changed.
    pub fn with_references(&self, key: &str, change: impl Fn(&mut Reference)) -> Self {
        let mut view = self.clone();
        view.references.values_mut().filter(|read| read.key == key).for_each(change);
        view
    }
}
