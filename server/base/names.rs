//! Names match in any letter case. Inside the engine they are all lower case.
//!
//! The names that the engine makes up have capitals, so none can clash with a user's.

use std::fmt;

use datafusion::sql::sqlparser::keywords::{
    Keyword, RESERVED_FOR_COLUMN_ALIAS, RESERVED_FOR_IDENTIFIER, RESERVED_FOR_TABLE_ALIAS,
};
use datafusion::sql::sqlparser::tokenizer::Token;
use datafusion::sql::unparser::dialect::Dialect;
use serde::{Deserialize, Serialize};

pub const PUBLIC: &str = "public";
/// The schema of a connection's temporary tables.
pub const TEMPORARY: &str = "pg_temp";

pub fn fold_case(name: &str) -> String {
    name.to_lowercase()
}

/// SQL as people write it, with a name in quotes only where it needs them.
pub struct Plain;

impl Dialect for Plain {
    fn identifier_quote_style(&self, name: &str) -> Option<char> {
        use Keyword::*;
        const OPERATORS: &[Keyword] = &[
            ALL, AND, ARRAY, AS, BETWEEN, CASE, CAST, DISTINCT, ELSE, FALSE, IN, IS, LIKE, NOT, NULL, OR, TABLE, THEN,
            TRUE, USER, WHEN,
        ];
        let is_word = name.starts_with(|first: char| first.is_ascii_lowercase() || first == '_')
            && name.chars().all(|letter| letter.is_ascii_lowercase() || letter.is_ascii_digit() || letter == '_');
        let reserved = [OPERATORS, RESERVED_FOR_COLUMN_ALIAS, RESERVED_FOR_TABLE_ALIAS, RESERVED_FOR_IDENTIFIER];
        let is_reserved = matches!(Token::make_keyword(name), Token::Word(word) if reserved.iter().any(|list| list.contains(&word.keyword)));
        (!is_word || is_reserved || name.starts_with("current_")).then_some('"')
    }
}

pub fn quote(name: &str) -> String {
    match Plain.identifier_quote_style(name) {
        None => name.to_owned(),
        _ => format!("\"{}\"", name.replace('"', "\"\"")),
    }
}

/// The name of a table or a SQL view, as it was spelt.
///
/// It is stored as `schema/name`, or as the name alone in `public`. Neither part can hold a slash, though both can hold a dot.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct TableName {
    pub schema: String,
    pub name: String,
}

impl TableName {
    pub fn new(schema: &str, name: &str) -> Self {
        let schema = if schema.eq_ignore_ascii_case(PUBLIC) { PUBLIC } else { schema };
        Self { schema: schema.to_owned(), name: name.to_owned() }
    }

    /// It takes a key too.
    pub fn from_stored(stored: &str) -> Self {
        let (schema, name) = stored.split_once('/').unwrap_or((PUBLIC, stored));
        Self::new(schema, name)
    }

    pub fn stored(&self) -> String {
        self.joined("/", str::to_owned)
    }

    /// What it is found by.
    pub fn key(&self) -> String {
        fold_case(&self.stored())
    }

    pub fn sql(&self) -> String {
        self.joined(".", quote)
    }

    pub fn is_temporary(&self) -> bool {
        self.schema == TEMPORARY
    }

    fn joined(&self, mark: &str, spell: fn(&str) -> String) -> String {
        if self.schema == PUBLIC { spell(&self.name) } else { [spell(&self.schema), spell(&self.name)].join(mark) }
    }
}

impl fmt::Display for TableName {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str(&self.joined(".", str::to_owned))
    }
}

/// A table's key as people know it.
pub fn shown(key: &str) -> String {
    key.replace('/', ".")
}
