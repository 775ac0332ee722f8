//! DROP, and the SQL views that stand in its way.

use base::error::{Error, Kind, Result};
use base::names::{TableName, fold_case, shown};
use itertools::Itertools;
use sql::write::RelationKind;
use sql::{Relation, Tables, WrittenName};

use super::{Statement, check_kind};
use crate::transaction::Draft;

fn is_needed(key: &str, readers: &[String]) -> Error {
    let readers = readers.iter().map(|key| format!("\"{}\"", shown(key))).join(", ");
    Kind::Conflict.error(format!("SQL views depend on \"{}\": {readers}", shown(key))).sqlstate("2BP01")
}

/// The keys of the SQL views that read any of these, through others or not.
fn all_readers(tables: &Tables, keys: &[String]) -> Vec<String> {
    let mut all = keys.to_vec();
    let mut next = 0;
    while let Some(key) = all.get(next) {
        let new = tables.readers_of(key).map(|view| view.name.key()).filter(|own| !all.contains(own)).collect_vec();
        all.extend(new);
        next += 1;
    }
    all.split_off(keys.len())
}

/// Returns the keys of the SQL views that went too.
pub(super) fn remove_with_readers(draft: &mut Draft, keys: &[String], cascades: bool) -> Result<Vec<String>> {
    let readers = all_readers(draft.tables(), keys);
    if !readers.is_empty() && !cascades {
        let read = keys.iter().find(|key| draft.tables().readers_of(key).next().is_some()).unwrap_or(&keys[0]);
        return Err(is_needed(read, &readers).hint("Use DROP … CASCADE to drop them too."));
    }
    keys.iter().chain(&readers).for_each(|key| draft.remove(key));
    Ok(readers)
}

impl Statement<'_> {
    fn remove(&mut self, keys: &[String], cascades: bool) -> Result<()> {
        let readers = remove_with_readers(&mut self.draft, keys, cascades)?;
        self.notices.extend(readers.iter().map(|key| format!("drop cascades to view {}", shown(key))));
        Ok(())
    }

    pub(super) fn drop(
        &mut self,
        kind: RelationKind,
        names: &[WrittenName],
        if_exists: bool,
        cascades: bool,
    ) -> Result<()> {
        let mut keys = Vec::new();
        for name in names.iter().filter(|name| !if_exists || self.find(name).is_some()) {
            let relation = self.require(name).map_err(|error| Error { kind: Kind::NotFound, ..error })?;
            check_kind(&relation, kind)?;
            keys.push(relation.name().key());
        }
        self.remove(&keys, cascades)
    }

    pub(super) fn drop_schemas(&mut self, names: &[String], if_exists: bool, cascades: bool) -> Result<()> {
        for name in names {
            if if_exists && self.tables().schema(name).is_none() {
                continue;
            }
            let key = fold_case(self.tables().require_schema(name)?);
            let keys = self.tables().relations().map(|own| own.name().key());
            let held = keys.filter(|own| TableName::from_stored(own).schema == key).collect_vec();
            if !held.is_empty() && !cascades {
                let error = Kind::Conflict.error(format!("the schema \"{name}\" is not empty"));
                return Err(error.hint("Use DROP SCHEMA … CASCADE to drop all that it holds.").sqlstate("2BP01"));
            }
            self.remove(&held, true)?;
            self.draft.schemas_mut().remove(&key);
        }
        Ok(())
    }

    /// After a change of columns: refuses it, or drops the SQL views that it has broken.
    pub(super) fn check_readers(&mut self, key: &str, before: &Tables, cascades: bool) -> Result<()> {
        let engine = &self.warehouse.engine;
        let binds = |tables: &Tables, reader: &String| {
            let relation: Option<Relation> = tables.relation(reader);
            let bound = relation.and_then(|relation| engine.bind_relation(&relation, tables).ok());
            bound.is_some_and(|bound| engine.analyze(bound.described().plan).is_ok())
        };
        let mut broken = all_readers(self.tables(), &[key.to_owned()]);
        broken.retain(|reader| !binds(self.tables(), reader) && binds(before, reader));
        if !broken.is_empty() && !cascades {
            return Err(is_needed(key, &broken).hint("Drop or replace them first."));
        }
        self.notices.extend(broken.iter().map(|key| format!("drop cascades to view {}", shown(key))));
        self.remove(&broken, true)
    }
}
