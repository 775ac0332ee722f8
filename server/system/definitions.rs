//! The catalog's tables, as `relations.sql` declares them.

use std::sync::LazyLock;

use foldhash::HashMap;
use postgres_types::Type;

pub(crate) struct Definition {
    /// Its CREATE TABLE.
    pub sql: &'static str,
    pub is_always_empty: bool,
}

struct Definitions {
    tables: HashMap<&'static str, Definition>,
    columns: HashMap<&'static str, Type>,
}

static ALL: LazyLock<Definitions> = LazyLock::new(|| {
    let mut all = Definitions { tables: HashMap::default(), columns: HashMap::default() };
    let mut is_always_empty = false;
    for sql in include_str!("relations.sql").split(';') {
        is_always_empty |= sql.contains("-- always empty");
        let Some((_, declared)) = sql.split_once("CREATE TABLE ") else { continue };
        let Some((name, columns)) = declared.split_once('.').and_then(|(_, rest)| rest.split_once(" (")) else {
            continue;
        };
        all.tables.insert(name, Definition { sql, is_always_empty });
        for column in columns.split(',') {
            if let [name, declared, ..] =
                column.split([' ', '\n', ')']).filter(|word| !word.is_empty()).collect::<Vec<_>>()[..]
            {
                let own = if declared == "CHAR" { Some(Type::CHAR) } else { crate::types::named(declared) };
                all.columns.extend(own.map(|own| (name, own)));
            }
        }
    }
    all
});

pub(crate) fn of(table: &str) -> Option<&'static Definition> {
    ALL.tables.get(table)
}

/// Columns of one name have one type.
pub(crate) fn column_type(column: &str) -> Option<Type> {
    ALL.columns.get(column).cloned()
}
