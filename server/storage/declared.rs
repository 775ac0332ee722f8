//! What SQL has declared of a table, beyond its columns' names and types. It is kept as their Arrow metadata.

use std::collections::HashMap;
use std::sync::Arc;

use datafusion::arrow::datatypes::{Field, Schema, SchemaRef};
use serde::{Deserialize, Serialize};

use crate::table::Table;

const COMMENT: &str = "tessera.comment";
const DEFAULT: &str = "tessera.default";
const KEYS: &str = "tessera.keys";

/// It is not enforced. ON CONFLICT goes by it, and tools are shown it.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct DeclaredKey {
    pub name: Option<String>,
    /// In lower case.
    pub columns: Vec<String>,
    pub is_primary: bool,
}

impl DeclaredKey {
    /// Its name, or the one that PostgreSQL would have made up.
    pub fn name_in(&self, table: &Table) -> String {
        let table = &table.full_name.name;
        self.name.clone().unwrap_or_else(|| match self.is_primary {
            true => format!("{table}_pkey"),
            false => format!("{table}_{}_key", self.columns.join("_")),
        })
    }
}

fn with(metadata: &HashMap<String, String>, name: &str, value: Option<String>) -> HashMap<String, String> {
    let mut metadata = metadata.clone();
    metadata.remove(name);
    metadata.extend(value.map(|value| (name.to_owned(), value)));
    metadata
}

/// What is declared of a column.
pub trait DeclaredColumn: Sized {
    fn comment(&self) -> Option<&str>;
    /// As SQL.
    fn default_value(&self) -> Option<&str>;
    fn with_comment(&self, comment: Option<String>) -> Self;
    fn with_default(&self, sql: Option<String>) -> Self;
}

impl DeclaredColumn for Field {
    fn comment(&self) -> Option<&str> {
        self.metadata().get(COMMENT).map(String::as_str)
    }

    fn default_value(&self) -> Option<&str> {
        self.metadata().get(DEFAULT).map(String::as_str)
    }

    fn with_comment(&self, comment: Option<String>) -> Self {
        self.clone().with_metadata(with(self.metadata(), COMMENT, comment))
    }

    fn with_default(&self, sql: Option<String>) -> Self {
        self.clone().with_metadata(with(self.metadata(), DEFAULT, sql))
    }
}

/// What is declared of a whole table.
pub trait DeclaredTable: Sized {
    fn comment(&self) -> Option<&str>;
    fn keys(&self) -> Vec<DeclaredKey>;
    fn with_comment(&self, comment: Option<String>) -> Self;
    fn with_keys(&self, keys: &[DeclaredKey]) -> Self;
    /// The same declarations over other columns.
    fn with_fields(&self, fields: Vec<Field>) -> Self;
    /// With what was declared of an earlier version, whose columns it starts with.
    fn declared_as(&self, earlier: &Schema) -> Self;
}

impl DeclaredTable for SchemaRef {
    fn comment(&self) -> Option<&str> {
        self.metadata().get(COMMENT).map(String::as_str)
    }

    fn keys(&self) -> Vec<DeclaredKey> {
        self.metadata().get(KEYS).and_then(|keys| serde_json::from_str(keys).ok()).unwrap_or_default()
    }

    fn with_comment(&self, comment: Option<String>) -> Self {
        Arc::new(Schema::clone(self).with_metadata(with(self.metadata(), COMMENT, comment)))
    }

    fn with_keys(&self, keys: &[DeclaredKey]) -> Self {
        let keys = serde_json::to_string(keys).ok().filter(|_| !keys.is_empty());
        Arc::new(Schema::clone(self).with_metadata(with(self.metadata(), KEYS, keys)))
    }

    fn with_fields(&self, fields: Vec<Field>) -> Self {
        Arc::new(Schema::new_with_metadata(fields, self.metadata().clone()))
    }

    fn declared_as(&self, earlier: &Schema) -> Self {
        let field = |(place, own): (usize, &Arc<Field>)| match earlier.fields().get(place) {
            Some(then) => own
                .with_comment(then.comment().map(str::to_owned))
                .with_default(then.default_value().map(str::to_owned)),
            None => Field::clone(own),
        };
        let fields: Vec<Field> = self.fields().iter().enumerate().map(field).collect();
        Arc::new(Schema::new_with_metadata(fields, earlier.metadata().clone()))
    }
}
