//! Names match in any letter case. Inside the engine they are all lower case.
//!
//! The names that the engine makes up have capitals, so none can clash with a user's.

use datafusion::sql::sqlparser::keywords::{
    Keyword, RESERVED_FOR_COLUMN_ALIAS, RESERVED_FOR_IDENTIFIER, RESERVED_FOR_TABLE_ALIAS,
};
use datafusion::sql::sqlparser::tokenizer::Token;
use datafusion::sql::unparser::dialect::Dialect;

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
