//! CREATE of a table, a SQL view or a schema.

use std::sync::Arc;

use base::error::{Kind, Result};
use base::names::{PUBLIC, TableName, fold_case};
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef, TimeUnit};
use formats::ingest::{check_name, clean_names};
use itertools::Itertools;
use sql::write::{ColumnDefinition, CreateSqlView, CreateTable, NOT_ENFORCED, RelationKind, column_places};
use sql::{Destination, Relation, Unverified, WrittenName};
use storage::declared::{DeclaredColumn, DeclaredTable};
use storage::{Table, storable_type};

use super::{Statement, already_exists, check_kind};

/// SQL's TIMESTAMP is stored in microseconds, which reach far beyond the year 2262.
pub(crate) fn declared_type(data_type: &DataType) -> DataType {
    match data_type {
        DataType::Timestamp(_, zone) => DataType::Timestamp(TimeUnit::Microsecond, zone.clone()),
        other => storable_type(other),
    }
}

pub(super) fn check_schema_name(name: &str) -> Result<()> {
    check_name(name)?;
    if fold_case(name).starts_with("pg_") || fold_case(name) == "information_schema" {
        return Err(Kind::InvalidSql
            .error(format!("the name \"{name}\" is kept for the system's schemas"))
            .sqlstate("42939"));
    }
    Ok(())
}

impl Statement<'_> {
    fn new_name(&self, name: &WrittenName, is_temporary: bool) -> Result<TableName> {
        check_name(&name.name)?;
        self.tables().new_name(name, is_temporary, &self.parsed.settings)
    }

    pub(super) fn field(&self, column: &ColumnDefinition) -> Result<Field> {
        let data_type = declared_type(&self.warehouse.engine.bind_type(&column.data_type, &self.parsed.settings)?);
        self.with_default(&Field::new(&column.name, data_type, true), column.default.clone())
    }

    /// A default that could never be used is refused now.
    pub(super) fn with_default(&self, field: &Field, default: Option<String>) -> Result<Field> {
        let (field, engine) = (field.with_default(default), &self.warehouse.engine);
        if field.default_value().is_some() {
            let value = engine.bind_default(&field, &self.parsed.settings)?;
            let checked = engine.fold(value, &datafusion::common::DFSchema::empty(), sql::Now::read());
            checked.map_err(|error| error.context(format!("the default of \"{}\"", field.name())))?;
        }
        Ok(field)
    }

    pub(super) async fn create_table(&mut self, create: &CreateTable) -> Result<()> {
        let name = self.new_name(&create.name, create.is_temporary)?;
        match self.tables().relation(&name.key()) {
            Some(_) if create.if_not_exists => return Ok(()),
            Some(Relation::Table(_)) if create.or_replace => {}
            Some(table @ Relation::Table(_)) => return Err(already_exists(&table).hint("Use CREATE OR REPLACE TABLE.")),
            Some(other) => return Err(already_exists(&other)),
            None => {}
        }
        self.warnings.extend(create.has_constraints.then(|| NOT_ENFORCED.to_owned()));
        let (columns, rows) = self.columns_and_rows(create)?;
        let table = Table::new(&name.stored(), columns.with_keys(&create.keys), Vec::new());
        storage::check_storable(&table.columns)?;
        create.keys.iter().try_for_each(|key| column_places(&table, &key.columns).map(drop))?;
        let files = match rows.filter(|_| !create.has_no_data) {
            Some(rows) => self.store(rows, &table, &(0..columns.fields().len()).collect_vec()).await?,
            None => Vec::new(),
        };
        let table = table.with_files(files);
        self.count = table.rows;
        self.draft.rows_loaded += table.rows;
        self.draft.on_commit.extend(create.on_commit.map(|action| (table.id, action)));
        self.draft.define(Relation::Table(Arc::new(table)));
        Ok(())
    }

    fn columns_and_rows(&mut self, create: &CreateTable) -> Result<(SchemaRef, Option<Unverified>)> {
        let engine = &self.warehouse.engine;
        let mut fields: Vec<Field> = create.columns.iter().map(|column| self.field(column)).try_collect()?;
        if let Some((other, with_defaults)) = &create.like {
            let copy = |field: &Arc<Field>| {
                let default = field.default_value().filter(|_| *with_defaults).map(str::to_owned);
                Field::new(field.name(), storable_type(field.data_type()), true).with_default(default)
            };
            fields.extend(engine.columns_of(&self.require(other)?, self.tables())?.fields().iter().map(copy));
        }
        let Some(query) = &create.query else { return Ok((Arc::new(Schema::new(fields)), None)) };
        let types = fields.iter().map(Field::data_type).collect_vec();
        let destination = if types.is_empty() { Destination::NewTable } else { Destination::Columns(&types) };
        let rows = engine.bind_query(query, self.parsed, self.tables(), destination)?;
        let bound = rows.shape();
        if fields.is_empty() {
            let analyzed = engine.analyze(bound.plan.clone())?;
            let too_many = || Kind::InvalidSql.error("syntax error: more columns are named than the query has");
            let names = create.names.iter().chain(bound.names.get(create.names.len()..).ok_or_else(too_many)?);
            let names = clean_names(names.map(String::as_str), &mut self.warnings)?;
            let field = |(name, own): (String, &Arc<Field>)| Field::new(name, storable_type(own.data_type()), true);
            fields = names.into_iter().zip(analyzed.schema().fields()).map(field).collect();
        } else if bound.names.len() != fields.len() {
            let (given, wanted) = (bound.names.len(), fields.len());
            return Err(
                Kind::InvalidSql.error(format!("{given} values are given for {wanted} columns of \"{}\"", create.name))
            );
        }
        Ok((Arc::new(Schema::new(fields)), Some(rows)))
    }

    pub(super) fn create_sql_view(&mut self, create: &CreateSqlView) -> Result<()> {
        let name = self.new_name(&create.name, create.is_temporary)?;
        let old = match self.tables().relation(&name.key()) {
            Some(_) if create.if_not_exists => return Ok(()),
            Some(Relation::SqlView(old)) if create.or_replace && old.is_materialized == create.is_materialized => {
                Some(old)
            }
            Some(other) => return Err(already_exists(&other)),
            None => None,
        };
        let engine = &self.warehouse.engine;
        let mut view = engine.define_sql_view(name, (&create.query, &create.columns), self.parsed, self.tables())?;
        if view.references.values().any(|read| TableName::from_stored(&read.key).is_temporary()) {
            if create.is_materialized || (create.name.schema.is_some() && !view.name.is_temporary()) {
                return Err(Kind::InvalidSql
                    .error("only a temporary view can read a temporary table")
                    .sqlstate("42P16"));
            }
            if !view.name.is_temporary() {
                return self.create_sql_view(&CreateSqlView { is_temporary: true, ..create.clone() });
            }
        }
        view.is_materialized = create.is_materialized;
        view.comment = old.as_ref().and_then(|old| old.comment.clone());
        let (before, key) = (self.tables().clone(), view.name.key());
        let view = Relation::SqlView(Arc::new(view));
        self.draft.define(view.clone());
        if old.is_some() {
            engine.columns_of(&view, self.tables())?;
            self.check_readers(&key, &before, false)?;
        }
        Ok(())
    }

    /// It is never stale. But it is pinned again, if its views are gone.
    pub(super) fn refresh(&mut self, name: &WrittenName) -> Result<()> {
        let relation = self.require(name)?;
        check_kind(&relation, RelationKind::MaterializedView)?;
        self.draft.define(relation);
        Ok(())
    }

    pub(super) fn create_schema(&mut self, name: &str, if_not_exists: bool) -> Result<()> {
        check_schema_name(name)?;
        match self.tables().schema(name) {
            // It outlives a DROP, after which scripts make it again.
            Some(known) if if_not_exists || known == PUBLIC => {}
            Some(known) => {
                return Err(Kind::Conflict.error(format!("the schema \"{known}\" already exists")).sqlstate("42P06"));
            }
            None => drop(
                self.draft.schemas_mut().insert(fold_case(name), sql::Schema { name: name.to_owned(), comment: None }),
            ),
        }
        Ok(())
    }
}
