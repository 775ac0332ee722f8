//! ALTER and COMMENT. A change of columns writes the table anew, since its files know them by name and type.

use std::sync::Arc;

use base::error::{Kind, Result};
use base::names::{PUBLIC, TableName, fold_case};
use datafusion::arrow::datatypes::Field;
use formats::ingest::check_name;
use itertools::Itertools;
use sql::write::{Alteration, Commented, NOT_ENFORCED, RelationKind, Source, column_places};
use sql::{Relation, Schema, SqlView, Tables, WrittenName};
use storage::Table;
use storage::declared::{DeclaredColumn, DeclaredKey, DeclaredTable};

use super::create::check_schema_name;
use super::{Statement, already_exists, check_kind, declared_type};

/// The name that the action gives, if it gives one.
pub(super) fn new_name(old: &TableName, action: &Alteration, tables: &Tables) -> Result<Option<TableName>> {
    Ok(match action {
        Alteration::Rename(name) => Some(TableName::new(&old.schema, name)),
        Alteration::SetSchema(schema) => Some(TableName::new(tables.require_schema(schema)?, &old.name)),
        _ => None,
    })
}

fn place_of(table: &Table, column: &str) -> Result<usize> {
    Ok(column_places(table, &[column.to_owned()])?[0])
}

fn check_new_column(table: &Table, name: &str) -> Result<()> {
    if name.is_empty() || table.spelling(&fold_case(name)).is_some() {
        let error = Kind::Conflict.error(format!("the column \"{name}\" of \"{}\" already exists", table.name));
        return Err(error.sqlstate("42701"));
    }
    Ok(())
}

/// The same table, with something else declared of one column.
fn with_column(table: &Table, place: usize, field: Field) -> Table {
    let mut fields = table.columns.fields().iter().map(|own| Field::clone(own)).collect_vec();
    fields[place] = field;
    table.redeclared(table.columns.with_fields(fields))
}

impl Statement<'_> {
    pub(super) async fn alter(&mut self, kind: RelationKind, name: &WrittenName, actions: &[Alteration]) -> Result<()> {
        let mut relation = self.require(name)?;
        // As in PostgreSQL, ALTER TABLE takes a view too.
        if kind != RelationKind::Table {
            check_kind(&relation, kind)?;
        }
        for action in actions {
            let mut key = relation.name().key();
            match (new_name(relation.name(), action, self.tables())?, action) {
                (Some(name), _) => {
                    key = name.key();
                    self.rename(&relation, name)?;
                }
                (_, Alteration::Needless(notice)) => self.notices.push((*notice).to_owned()),
                _ => self.alter_table(&relation.clone().into_table()?, action).await?,
            }
            relation = self.tables().relation(&key).unwrap_or(relation);
        }
        Ok(())
    }

    fn rename(&mut self, relation: &Relation, name: TableName) -> Result<()> {
        check_name(&name.name)?;
        if name.is_temporary() != relation.name().is_temporary() {
            return Err(Kind::InvalidSql.error("moving into or out of the temporary schema is not supported"));
        }
        match self.tables().relation(&name.key()) {
            Some(other) if other.name() != relation.name() => return Err(already_exists(&other)),
            _ => self.draft.rename(relation, name),
        }
        Ok(())
    }

    async fn alter_table(&mut self, table: &Arc<Table>, action: &Alteration) -> Result<()> {
        let as_it_is = |field: &Arc<Field>| (Field::clone(field), Source::Column(fold_case(field.name())));
        let mut columns = table.columns.fields().iter().map(as_it_is).collect_vec();
        let mut keys = table.columns.keys();
        let before = self.tables().clone();
        let mut cascades = false;
        match action {
            Alteration::AddColumn { column, if_not_exists: true } if place_of(table, &column.name).is_ok() => {
                return Ok(());
            }
            Alteration::AddColumn { column, .. } => {
                check_new_column(table, &column.name)?;
                self.warnings.extend(column.has_constraints.then(|| NOT_ENFORCED.to_owned()));
                keys.extend(column.keys.clone());
                columns.push((self.field(column)?, Source::Default));
            }
            Alteration::DropColumn { column, if_exists: true, .. } if place_of(table, column).is_err() => return Ok(()),
            Alteration::DropColumn { column, cascades: drops_readers, .. } => {
                let name = fold_case(columns.remove(place_of(table, column)?).0.name());
                if columns.is_empty() {
                    return Err(Kind::InvalidSql.error("a table without columns is not supported"));
                }
                keys.retain(|key| !key.columns.contains(&name));
                // A column that is added under this name later is another.
                self.change_references(&table.key, |read| read.columns.retain(|(_, now)| *now != name));
                cascades = *drops_readers;
            }
            Alteration::RenameColumn { column, to } => {
                let field = &mut columns[place_of(table, column)?].0;
                let (old, new) = (fold_case(field.name()), fold_case(to));
                (old != new).then(|| check_new_column(table, to)).transpose()?;
                *field = field.clone().with_name(to);
                let rename = |name: &mut String| {
                    if *name == old {
                        name.clone_from(&new);
                    }
                };
                keys.iter_mut().flat_map(|key| &mut key.columns).for_each(rename);
                self.change_references(&table.key, |read| read.columns.iter_mut().for_each(|(_, now)| rename(now)));
            }
            Alteration::Retype { column, to, using } => {
                let (field, source) = &mut columns[place_of(table, column)?];
                let to = declared_type(&self.warehouse.engine.bind_type(to, &self.parsed.settings)?);
                let retyped = Field::new(field.name(), to, true).with_comment(field.comment().map(str::to_owned));
                *field = self.with_default(&retyped, field.default_value().map(str::to_owned))?;
                if let Some(value) = using {
                    *source = Source::Value(value.clone().into());
                }
            }
            other => return self.redeclare(table, other, keys),
        }
        self.rewrite(table, &columns, &keys).await?;
        self.check_readers(&table.key, &before, cascades)
    }

    fn redeclare(&mut self, table: &Table, action: &Alteration, mut keys: Vec<DeclaredKey>) -> Result<()> {
        match action {
            Alteration::SetDefault { column, value } => {
                let place = place_of(table, column)?;
                let field = self.with_default(table.columns.field(place), value.clone())?;
                self.draft.redeclare(with_column(table, place, field));
                return Ok(());
            }
            Alteration::AddKey(key) => {
                column_places(table, &key.columns)?;
                self.warnings.push(NOT_ENFORCED.to_owned());
                keys.push(key.clone());
            }
            Alteration::DropKey(name) => keys.retain(|key| fold_case(&key.name_in(table)) != *name),
            _ => {}
        }
        self.draft.redeclare(table.redeclared(table.columns.with_keys(&keys)));
        Ok(())
    }

    async fn rewrite(&mut self, table: &Arc<Table>, columns: &[(Field, Source)], keys: &[DeclaredKey]) -> Result<()> {
        let fields = columns.iter().map(|(field, _)| field.clone()).collect();
        let altered = table.with_columns(table.columns.with_fields(fields).with_keys(keys), Vec::new());
        storage::check_storable(&altered.columns)?;
        let rows = self.warehouse.engine.bind_columns(table, columns, self.parsed)?;
        let files = self.store(rows, &altered, &(0..columns.len()).collect_vec()).await?;
        self.draft.define(Relation::Table(Arc::new(altered.with_files(files))));
        Ok(())
    }

    fn change_references(&mut self, key: &str, change: impl Fn(&mut sql::Reference)) {
        for reader in self.tables().readers_of(key).cloned().collect_vec() {
            self.draft.put_sql_view(reader.with_references(key, &change));
        }
    }

    pub(super) fn rename_schema(&mut self, name: &str, to: &str) -> Result<()> {
        let key = fold_case(self.tables().require_schema(name)?);
        check_schema_name(name)?;
        self.create_schema(to, false)?;
        if key == PUBLIC || fold_case(to) == PUBLIC {
            return Err(Kind::InvalidSql.error("renaming a schema from or to public is not supported"));
        }
        let held = self.tables().relations().map(|own| own.name().clone());
        for old in held.filter(|own| fold_case(&own.schema) == key).collect_vec() {
            let relation = self.tables().relation(&old.key());
            relation.into_iter().for_each(|relation| self.draft.rename(&relation, TableName::new(to, &old.name)));
        }
        let schemas = self.draft.schemas_mut();
        let comment = schemas.remove(&key).and_then(|old| old.comment);
        schemas.insert(fold_case(to), Schema { name: to.to_owned(), comment });
        Ok(())
    }

    pub(super) fn comment(&mut self, on: &Commented, text: Option<String>) -> Result<()> {
        let (relation, column) = match on {
            Commented::Schema(name) => {
                check_schema_name(name)?;
                let name = self.tables().require_schema(name)?.to_owned();
                self.draft.schemas_mut().insert(fold_case(&name), Schema { name, comment: text });
                return Ok(());
            }
            Commented::Relation(kind, name) => {
                (self.require(name).and_then(|own| check_kind(&own, *kind).map(|()| own))?, None)
            }
            Commented::Column(name, column) => (self.require(name)?, Some(column)),
        };
        match (relation, column) {
            (Relation::Table(table), None) => self.draft.redeclare(table.redeclared(table.columns.with_comment(text))),
            (Relation::Table(table), Some(column)) => {
                let place = place_of(&table, column)?;
                self.draft.redeclare(with_column(&table, place, table.columns.field(place).with_comment(text)));
            }
            (Relation::SqlView(view), column) => {
                let mut view = SqlView::clone(&view);
                let unknown = |name| Kind::InvalidSql.error(format!("the SQL view has no column \"{name}\""));
                *match column {
                    None => &mut view.comment,
                    Some(name) => {
                        let found = view.columns.iter_mut().find(|own| fold_case(&own.name) == fold_case(name));
                        &mut found.ok_or_else(|| unknown(name))?.comment
                    }
                } = text;
                self.draft.put_sql_view(view);
            }
        }
        Ok(())
    }
}
