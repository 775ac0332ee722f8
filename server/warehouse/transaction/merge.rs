//! Puts a transaction's changes onto what others have committed since it began, or finds that they conflict.
//!
//! Two transactions may add to one table, and may update or delete different rows of it.

use std::sync::Arc;

use base::error::{Error, Kind, Result};
use base::names::{TableName, shown};
use itertools::Itertools;
use sql::{Relation, Tables};
use storage::Table;

use super::draft::{Change, Draft};

const CONFLICT: &str = "40001";

fn conflict(name: &str) -> Error {
    let message = format!("could not serialize access: another transaction has changed \"{}\"", shown(name));
    Kind::Conflict.error(message).hint("Run the transaction again.").sqlstate(CONFLICT)
}

pub(crate) fn is_conflict(error: &Error) -> bool {
    error.sqlstate == Some(CONFLICT)
}

/// A transaction's version, with what others have added to the table and removed from it. `None` if both have removed a row.
fn rebased(own: &Arc<Table>, base: &Table, current: &Table) -> Option<Arc<Table>> {
    if std::ptr::eq(base, current) {
        return Some(own.clone());
    }
    let removed = &**base.row_set() - own.row_set();
    if !(&removed - current.row_set()).is_empty() {
        // Upkeep may only have packed the same rows into other files, and can do so again.
        return (base.version == current.version).then(|| own.clone());
    }
    let files = current.files_without(&removed).into_iter().chain(own.files_beyond(base).cloned());
    Some(Arc::new(own.with_files(files.collect())))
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
                Change::Rows { .. } => self.merged_rows(key, change, current).map(|table| Some(Relation::Table(table))),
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

    fn merged_rows(&self, key: &str, change: &Change, current: &Tables) -> Option<Arc<Table>> {
        let Change::Rows { relies_on_absence, .. } = change else { return None };
        let (base, own, current) = (self.base.tables.get(key)?, self.tables().get(key)?, current.get(key)?);
        let needs_the_same_rows = *relies_on_absence || own.schema != base.schema;
        if (base.id, &base.columns) != (current.id, &current.columns)
            || (needs_the_same_rows && base.version != current.version)
        {
            return None;
        }
        match own.version == base.version {
            true => Some(Arc::new(current.redeclared(own.columns.clone()))),
            false => rebased(own, base, current),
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
