//! Puts a transaction's changes onto what others have committed since it began, or finds that they conflict.
//!
//! Rows are told apart by their files. So two transactions may add to one table, and may remove rows of different files.

use std::sync::Arc;

use base::error::{Error, Kind, Result};
use base::names::{TableName, shown};
use foldhash::HashSet;
use itertools::Itertools;
use sql::{Relation, Tables};
use storage::{Table, TableFile};

use super::draft::{Change, Draft};

const CONFLICT: &str = "40001";

fn conflict(name: &str) -> Error {
    let message = format!("could not serialize access: another transaction has changed \"{}\"", shown(name));
    Kind::Conflict.error(message).hint("Run the transaction again.").sqlstate(CONFLICT)
}

pub(crate) fn is_conflict(error: &Error) -> bool {
    error.sqlstate == Some(CONFLICT)
}

fn names(files: &[TableFile]) -> HashSet<&str> {
    files.iter().map(|file| file.data.record.name.as_str()).collect()
}

/// A transaction's files, with what others have added to the table and removed from it. `None` if both have removed one.
pub(super) fn rebased(own: &[TableFile], base: &Table, current: &Table) -> Option<Vec<TableFile>> {
    let (in_own, in_base, in_current) = (names(own), names(&base.files), names(&current.files));
    if in_base.iter().any(|file| !in_own.contains(file) && !in_current.contains(file)) {
        // Upkeep has only packed the same rows into other files, and can do so again.
        return (base.version == current.version).then(|| own.to_vec());
    }
    let is_in = |all: &HashSet<&str>, file: &TableFile| all.contains(file.data.record.name.as_str());
    let kept = current.files.iter().filter(|file| is_in(&in_own, file) || !is_in(&in_base, file));
    Some(kept.chain(own.iter().filter(|file| !is_in(&in_base, file))).cloned().collect())
}

fn is_unchanged(then: Option<Relation>, now: Option<Relation>) -> bool {
    match (then, now) {
        (None, None) => true,
        (Some(Relation::Table(then)), Some(Relation::Table(now))) => {
            (then.version, &then.columns) == (now.version, &now.columns)
        }
        (Some(Relation::SqlView(then)), Some(Relation::SqlView(now))) => Arc::ptr_eq(&then, &now),
        _ => false,
    }
}

impl Draft {
    pub fn merged_into(&self, current: &Tables) -> Result<Tables> {
        let (base, own) = (&self.base.tables, self.tables());
        let mut merged = current.clone();
        for key in base.schemas.keys().chain(own.schemas.keys()).unique() {
            let [then, wanted, theirs] = [base, own, current].map(|tables| tables.schemas.get(key));
            if then == wanted || wanted == theirs {
                continue;
            }
            if then != theirs {
                return Err(conflict(key));
            }
            let schemas = Arc::make_mut(&mut merged.schemas);
            schemas.remove(key);
            schemas.extend(wanted.map(|schema| (key.clone(), schema.clone())));
        }
        for (key, change) in &self.changes {
            let relation = match change {
                Change::Rows { .. } => {
                    self.merged_rows(key, change, current).map(|table| Some(Relation::Table(table.into())))
                }
                Change::Definition { .. } => {
                    is_unchanged(base.relation(key), current.relation(key)).then(|| own.relation(key))
                }
            };
            merged.set(key, relation.ok_or_else(|| conflict(key))?);
        }
        if self.changes.values().any(|change| matches!(change, Change::Definition { .. }))
            || base.schemas != own.schemas
        {
            check_whole(&merged)?;
        }
        Ok(merged)
    }

    fn merged_rows(&self, key: &str, change: &Change, current: &Tables) -> Option<Table> {
        let Change::Rows { steps, relies_on_absence } = change else { return None };
        let (base, own, current) = (self.base.tables.get(key)?, self.tables().get(key)?, current.get(key)?);
        let needs_the_same_rows = *relies_on_absence || own.schema != base.schema;
        if (base.id, &base.columns) != (current.id, &current.columns)
            || (needs_the_same_rows && base.version != current.version)
        {
            return None;
        }
        match steps.is_empty() {
            true => Some(current.redeclared(own.columns.clone())),
            false => Some(own.with_files(rebased(&own.files, base, current)?)),
        }
    }
}

/// One transaction may have dropped what another has built on.
fn check_whole(tables: &Tables) -> Result<()> {
    let schemas = tables.keys().chain(tables.sql_views.keys()).map(|key| TableName::from_stored(key).schema);
    let mut read = tables.sql_views.values().flat_map(|view| view.references.values()).map(|read| read.key.clone());
    let lost = schemas.dedup().find(|schema| tables.schema(schema).is_none());
    lost.or_else(|| read.find(|key| tables.relation(key).is_none())).map_or(Ok(()), |name| Err(conflict(&name)))
}
