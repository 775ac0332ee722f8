//! Names a file's columns, and fits them to the table that they are appended to.

use std::sync::Arc;

use base::error::{Kind, Result};
use base::names::fold_case;
use base::types::type_name;
use datafusion::arrow::array::{Array, ArrayRef, new_null_array};
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use foldhash::HashSet;
use storage::{Table, storable_type};

use super::invalid;
use super::reading::integer_range;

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

/// Where a file's columns go in a table.
pub struct Placement {
    /// The table's columns after the load.
    pub columns: SchemaRef,
    /// For each of them, the file's column.
    sources: Vec<Option<usize>>,
    /// The exact columns that become floats. That is safe only if their values are short enough.
    pub becoming_floats: Vec<usize>,
}

impl Placement {
    pub fn new(file: &Schema, table: Option<&Table>, warnings: &mut Vec<String>) -> Result<Self> {
        let Some(table) = table else {
            let fields: Vec<Field> =
                file.fields().iter().map(|field| column(field.name(), field.data_type())).collect();
            return Ok(Self {
                sources: (0..fields.len()).map(Some).collect(),
                columns: Arc::new(Schema::new(fields)),
                becoming_floats: Vec::new(),
            });
        };
        let mut sources = vec![None; table.schema.fields().len()];
        for (index, field) in file.fields().iter().enumerate() {
            let Some((place, _)) = table.schema.fields().find(&fold_case(field.name())) else {
                return Err(invalid(format!("the table \"{}\" has no column \"{}\"", table.name, field.name()))
                    .suggest(field.name(), table.columns.fields().iter().map(|field| field.name().as_str()))
                    .hint("Rename or remove the column, or load with mode=replace."));
            };
            sources[place] = Some(index);
        }

        let mut fields = Vec::new();
        let mut becoming_floats = Vec::new();
        for (place, (stored, source)) in table.columns.fields().iter().zip(&sources).enumerate() {
            let name = stored.name();
            let old = stored.data_type();
            let new = match source.map(|index| file.field(index).data_type()) {
                None => {
                    warnings.push(format!("the file has no column \"{name}\"; it is NULL in the new rows"));
                    old.clone()
                }
                Some(DataType::Null) => old.clone(),
                Some(found) if table.settled_type(&fold_case(name)).is_none() => found.clone(),
                Some(found) => widened(old, found).ok_or_else(|| {
                    invalid(format!(
                        "column \"{name}\" is {} in the table and {} in the file",
                        type_name(old),
                        type_name(found)
                    ))
                })?,
            };
            if new != *old {
                warnings.push(format!("column \"{name}\" changed from {} to {}", type_name(old), type_name(&new)));
                becoming_floats.extend((new.is_floating() && (old.is_integer() || old.is_decimal())).then_some(place));
            }
            fields.push(stored.as_ref().clone().with_data_type(new));
        }
        Ok(Self { columns: Arc::new(Schema::new(fields)), sources, becoming_floats })
    }

    /// A batch of the file in the table's order.
    pub fn arrange(&self, arrays: &[ArrayRef]) -> Vec<ArrayRef> {
        let rows = arrays.first().map_or(0, Array::len);
        let array = |(source, field): (&Option<usize>, &Arc<Field>)| match source {
            Some(index) => arrays[*index].clone(),
            None => new_null_array(field.data_type(), rows),
        };
        self.sources.iter().zip(self.columns.fields()).map(array).collect()
    }
}

fn column(name: &str, data_type: &DataType) -> Field {
    if data_type.is_null() { Table::unsettled_column(name) } else { Field::new(name, storable_type(data_type), true) }
}

/// The narrowest type that holds the values of both.
fn widened(old: &DataType, new: &DataType) -> Option<DataType> {
    use DataType::*;
    let whole_and_scale = |data_type: &DataType| match data_type {
        Decimal128(digits, scale) => Some((i16::from(*digits) - i16::from(*scale), i16::from(*scale))),
        other => integer_range(other).map(|(_, high)| (high.ilog10() as i16 + 1, 0)),
    };
    let holds = |wide: &DataType, narrow: &DataType| {
        integer_range(wide)
            .zip(integer_range(narrow))
            .is_some_and(|(wide, narrow)| wide.0 <= narrow.0 && narrow.1 <= wide.1)
    };
    match (old, new) {
        _ if old.equals_datatype(new) => Some(old.clone()),
        (Utf8View, other) if !other.is_nested() && *other != Binary => Some(Utf8View),
        (Date32, Timestamp(..)) => Some(new.clone()),
        (Timestamp(..), Date32) => Some(old.clone()),
        (Timestamp(unit, zone), Timestamp(other, other_zone)) if zone.is_some() == other_zone.is_some() => {
            Some(Timestamp(*unit.max(other), zone.clone()))
        }
        (Time64(unit), Time64(other)) => Some(Time64(*unit.max(other))),
        _ if !(old.is_numeric() && new.is_numeric()) => None,
        _ if old.is_floating() || new.is_floating() => Some(Float64),
        _ => [old, new, &Int64].into_iter().find(|wide| holds(wide, old) && holds(wide, new)).cloned().or_else(|| {
            let old = whole_and_scale(old)?;
            let new = whole_and_scale(new)?;
            let whole = old.0.max(new.0);
            let scale = old.1.max(new.1);
            // Old values are cast when they are read, so all of their digits must still fit.
            (old.0 + scale <= 38).then(|| Decimal128((whole + scale).min(38) as u8, scale as i8))
        }),
    }
}
