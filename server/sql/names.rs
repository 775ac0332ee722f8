//! Names match in any letter case. Inside the engine they are all lower case.

/// Sets the copy of a repeated result name apart. No user's name can hold it.
pub(super) const COPY_MARK: char = '\u{1}';

pub fn fold_case(name: &str) -> String {
    name.to_lowercase()
}

/// The name as an SQL identifier, in quotes only where it needs them.
pub fn quote(name: &str) -> String {
    use datafusion::sql::unparser::dialect::{DefaultDialect, Dialect};
    match (DefaultDialect {}).identifier_quote_style(name) {
        None if !name.is_empty() => name.to_owned(),
        _ => format!("\"{}\"", name.replace('"', "\"\"")),
    }
}
