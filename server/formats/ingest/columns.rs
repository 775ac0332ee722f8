//! Names tables and a file's columns.

use base::error::{Kind, Result};
use base::names::fold_case;
use datafusion::arrow::datatypes::DataType;
use foldhash::HashSet;
use storage::storable_type;

use super::invalid;

pub(super) const MAX_COLUMNS: usize = 4_096;
const MAX_NAME_BYTES: usize = 255;

pub fn check_name(table: &str) -> Result<()> {
    let is_path_like = table.contains(['/', '\\']) || table.starts_with('.');
    if table.trim().is_empty() || table.len() > MAX_NAME_BYTES || table.contains(char::is_control) || is_path_like {
        return Err(Kind::InvalidRequest
            .error(format!("{} cannot name a table", super::shown(table)))
            .hint("A name has 1 to 255 bytes, no slash or control character, and no dot at its start."));
    }
    Ok(())
}

/// Trims each name, and makes it unique in any letter case.
pub fn clean_names<'a>(spelt: impl Iterator<Item = &'a str>, warnings: &mut Vec<String>) -> Result<Vec<String>> {
    let tidy = |(index, name): (usize, &str)| {
        let lines = name.split(|letter: char| letter.is_control() || letter == '\u{feff}').map(str::trim);
        let name = lines.filter(|line| !line.is_empty()).collect::<Vec<_>>().join(" ");
        if name.is_empty() { format!("column{}", index + 1) } else { name }
    };
    let mut names: Vec<String> = spelt.enumerate().map(tidy).collect();
    if names.is_empty() || names.len() > MAX_COLUMNS {
        return Err(invalid(format!("the file has {} columns; a table has 1 to {MAX_COLUMNS}", names.len())));
    }
    let mut taken: HashSet<String> = names.iter().map(|name| fold_case(name)).collect();
    let mut seen = HashSet::default();
    for name in names.iter_mut().filter(|name| !seen.insert(fold_case(name))) {
        let renamed = (2..)
            .map(|copy| format!("{name}_{copy}"))
            .find(|renamed| taken.insert(fold_case(renamed)))
            .unwrap_or_default();
        warnings.push(format!("the column \"{name}\" comes twice; the later one is named \"{renamed}\""));
        *name = renamed;
    }
    Ok(names)
}

/// For each column, the type that the user chose for it.
pub(super) fn chosen_types(names: &[String], types: &[(String, DataType)]) -> Result<Vec<Option<DataType>>> {
    let mut chosen = vec![None; names.len()];
    for (column, data_type) in types {
        let unknown = || {
            invalid(format!("the option `types` names \"{column}\", which the file lacks"))
                .suggest(column, names.iter().map(String::as_str))
        };
        chosen[names.iter().position(|name| fold_case(name) == *column).ok_or_else(unknown)?] =
            Some(storable_type(data_type));
    }
    Ok(chosen)
}
