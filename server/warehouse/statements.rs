//! CREATE TABLE, INSERT, UPDATE, DELETE and DROP TABLE.

use std::sync::Arc;

use base::error::{Kind, Result};
use base::names::fold_case;
use base::types::assigned;
use catalog::Snapshot;
use datafusion::arrow::array::{ArrayRef, AsArray, Int64Array, RecordBatch, new_null_array};
use datafusion::arrow::datatypes::{DataType, Field, Schema, TimeUnit, UInt64Type};
use datafusion::logical_expr::{Expr, LogicalPlan, LogicalPlanBuilder};
use formats::ingest::{check_name, clean_names};
use futures::{StreamExt, TryStreamExt};
use itertools::Itertools;
use roaring::RoaringTreemap;
use router::{Route, RoutedAggregate};
use sql::{Destination, ExecutionMode, Now, Parsed, Rewrite, Write};
use storage::{Table, TableFile, TableWriter, storable_type};

use crate::change::RowChange;
use crate::query::count_reads;
use crate::{Access, Answer, Query, Warehouse};

/// SQL's TIMESTAMP is stored in microseconds, which reach far beyond the year 2262.
pub(crate) fn declared_type(data_type: &DataType) -> DataType {
    match data_type {
        DataType::Timestamp(_, zone) => DataType::Timestamp(TimeUnit::Microsecond, zone.clone()),
        other => storable_type(other),
    }
}

#[derive(Clone, Copy)]
struct Statement<'a> {
    parsed: &'a Parsed,
    use_views: bool,
    mode: ExecutionMode,
}

#[derive(Default)]
struct Written {
    count: u64,
    warnings: Vec<String>,
    /// Of the aggregates in its query.
    routes: Vec<Route>,
}

impl Warehouse {
    /// The answer is one row: how many rows were written or removed.
    pub(crate) async fn execute_statement(&self, parsed: Parsed, query: &Query, mode: ExecutionMode) -> Result<Answer> {
        let write = Write::of(&parsed)?;
        if query.access == Access::Read {
            return Err(Kind::Forbidden.error("this token may only read"));
        }
        let statement = Statement { parsed: &parsed, use_views: query.use_views, mode };
        let Written { count, warnings, routes } = match write {
            Write::Drop { tables, if_exists } => {
                self.drop_tables(&tables, !if_exists).await.map(|()| Written::default())?
            }
            Write::Create(create) => self.create(create, statement).await?,
            Write::Insert { table, columns, source } => self.insert(&table, &columns, source, statement).await?,
            Write::Rewrite(rewrite) => self.rewrite(&rewrite, statement).await?,
        };
        let batch =
            RecordBatch::try_from_iter([("count", Arc::new(Int64Array::from(vec![count as i64])) as ArrayRef)])?;
        let names = vec!["count".to_owned()];
        let schema = batch.schema();
        Ok(Answer { names, schema, routes, warnings, batches: futures::stream::iter([Ok(batch)]).boxed() })
    }

    async fn create(&self, create: sql::Create<'_>, statement: Statement<'_>) -> Result<Written> {
        let parsed = statement.parsed;
        check_name(&create.table)?;
        let _lock = self.table_locks.lock(&create.table).await;
        let snapshot = self.snapshot();
        match snapshot.table(&create.table) {
            Ok(_) if create.if_not_exists => return Ok(Written::default()),
            Ok(table) if !create.or_replace => {
                return Err(Kind::Conflict
                    .error(format!("the table \"{}\" already exists", table.name))
                    .hint("Use CREATE OR REPLACE TABLE."));
            }
            _ => {}
        }
        let declared = self.engine.declared_columns(&create, parsed)?;
        let declared = declared.into_iter().map(|(name, data_type)| (name, declared_type(&data_type))).collect_vec();
        let types = declared.iter().map(|(_, data_type)| data_type).collect_vec();
        let destination = if types.is_empty() { Destination::NewTable } else { Destination::Columns(&types) };
        let source = match create.query {
            Some(query) => Some(
                self.engine.bind_query(query, parsed, &snapshot.tables, destination)?.verified(&self.engine).await?,
            ),
            None => None,
        };
        let mut warnings = create.warnings.clone();
        let (names, types): (Vec<String>, Vec<DataType>) = match &source {
            Some(bound) if create.columns.is_empty() => {
                let analyzed = self.engine.analyze(bound.plan.clone())?;
                let types = analyzed.schema().fields().iter().map(|field| storable_type(field.data_type()));
                (clean_names(bound.names.iter().map(String::as_str), &mut warnings)?, types.collect())
            }
            _ => declared.iter().cloned().unzip(),
        };
        let columns = Arc::new(Schema::new(
            names.iter().zip(types).map(|(name, data_type)| Field::new(name, data_type, true)).collect_vec(),
        ));
        let table = Table::new(&create.table, columns, Vec::new());
        storage::check_storable(&table.columns)?;
        let (files, routes) = match source {
            Some(bound) => {
                self.write_rows(&table, &(0..names.len()).collect_vec(), bound.plan, &snapshot, statement).await?
            }
            None => Default::default(),
        };
        let table = table.with_files(files);
        let count = table.rows;
        warnings.extend(self.put_table(table).await?);
        Ok(Written { count, warnings, routes })
    }

    async fn insert(
        &self,
        name: &str,
        named: &[String],
        source: &datafusion::sql::sqlparser::ast::Query,
        statement: Statement<'_>,
    ) -> Result<Written> {
        let parsed = statement.parsed;
        let _lock = self.table_locks.lock(name).await;
        let snapshot = self.snapshot();
        let table = snapshot.table(name).map_err(as_sql_error)?;
        let places =
            if named.is_empty() { (0..table.schema.fields().len()).collect() } else { column_places(table, named)? };
        let types = places.iter().map(|&place| table.schema.field(place).data_type()).collect_vec();
        let plan = self
            .engine
            .bind_query(source, parsed, &snapshot.tables, Destination::Columns(&types))?
            .verified(&self.engine)
            .await?
            .plan;
        let (added, routes) = self.write_rows(table, &places, plan, &snapshot, statement).await?;
        let count = added.iter().map(|file| file.rows).sum();
        let change = RowChange { unchanged: table.files.clone(), added, removed: Vec::new() };
        Ok(Written { count, warnings: self.change_rows(table, change).await?, routes })
    }

    /// An UPDATE or a DELETE. Its condition is evaluated once, for the numbers of the rows that it hits.
    async fn rewrite(&self, rewrite: &Rewrite<'_>, statement: Statement<'_>) -> Result<Written> {
        let Statement { parsed, mode, .. } = statement;
        let _lock = self.table_locks.lock(&rewrite.table).await;
        let snapshot = self.snapshot();
        let table = snapshot.table(&rewrite.table).map_err(as_sql_error)?;
        column_places(table, &rewrite.assigned_columns())?;
        let plan =
            self.engine.bind_rewrite(rewrite, table, parsed, &snapshot.tables)?.verified(&self.engine).await?.plan;
        let places = (0..plan.schema().fields().len() - 1).collect_vec();
        let mut hit = RoaringTreemap::new();
        let note_numbers =
            |numbers: &ArrayRef| hit.extend(numbers.as_primitive::<UInt64Type>().values().iter().copied());
        let added = self.write_rows_and(table, &places, plan, mode, note_numbers).await?;
        let (unchanged, removed) = tokio::task::block_in_place(|| table.split(&hit, &self.builder.store))?;
        let warnings = self.change_rows(table, RowChange { unchanged, added, removed }).await?;
        Ok(Written { count: hit.len(), warnings, routes: Vec::new() })
    }

    /// Writes the rows of a query, from views where they serve it.
    async fn write_rows(
        &self,
        table: &Table,
        places: &[usize],
        plan: LogicalPlan,
        snapshot: &Snapshot,
        statement: Statement<'_>,
    ) -> Result<(Vec<TableFile>, Vec<Route>)> {
        let given = plan.schema().fields().len();
        let wanted = places.len();
        if given != wanted {
            return Err(
                Kind::InvalidSql.error(format!("{given} values are given for {wanted} columns of \"{}\"", table.name))
            );
        }
        let write = |plan, mode| self.write_rows_and(table, places, plan, mode, |_| {});
        let router = self.router_for(snapshot, statement.use_views);
        let (mut aggregations, files) = self.start_routed(plan, router, statement.mode, write).await?;
        count_reads(&mut aggregations);
        Ok((files, RoutedAggregate::routes(&aggregations)))
    }

    /// Writes the plan's first columns to these places in the table, and shows `last` its last column.
    async fn write_rows_and(
        &self,
        table: &Table,
        places: &[usize],
        plan: LogicalPlan,
        mode: ExecutionMode,
        mut last: impl FnMut(&ArrayRef),
    ) -> Result<Vec<TableFile>> {
        let schema = plan.schema().clone();
        let values = schema.columns().into_iter().zip(schema.fields()).enumerate().map(|(index, (column, field))| {
            let value = Expr::Column(column);
            let from = field.data_type();
            match places.get(index).map(|&place| table.schema.field(place).data_type()) {
                Some(to) => assigned(value, from, to),
                None => value,
            }
            .alias(index.to_string())
        });
        let plan = LogicalPlanBuilder::from(plan).project(values.collect_vec())?.build()?;
        let mut batches = self.engine.execute(plan, Now::read(), mode).await?;
        let mut writer = TableWriter::new(&self.builder.store, &table.columns);
        while let Some(batch) = batches.try_next().await? {
            batch.columns().last().into_iter().for_each(&mut last);
            let column = |(place, field): (usize, &Arc<Field>)| match places.iter().position(|&given| given == place) {
                Some(index) => batch.column(index).clone(),
                None => new_null_array(field.data_type(), batch.num_rows()),
            };
            if !places.is_empty() {
                writer.write(&table.schema.fields().iter().enumerate().map(column).collect_vec())?;
            }
        }
        tokio::task::block_in_place(|| writer.finish())
    }
}

fn as_sql_error(error: base::error::Error) -> base::error::Error {
    base::error::Error { kind: Kind::InvalidSql, ..error }
}

fn column_places(table: &Table, names: &[String]) -> Result<Vec<usize>> {
    if let Some(repeated) = names.iter().duplicates().next() {
        return Err(Kind::InvalidSql.error(format!("the column \"{repeated}\" is named twice")));
    }
    let place = |name: &String| {
        let unknown = || Kind::InvalidSql.error(format!("the table \"{}\" has no column \"{name}\"", table.name));
        let known = table.columns.fields().iter().map(|field| field.name().as_str());
        table
            .schema
            .fields()
            .find(&fold_case(name))
            .map(|(place, _)| place)
            .or_else(|| table.schema.fields().iter().position(|field| field.name().trim() == fold_case(name).trim()))
            .ok_or_else(|| unknown().suggest(name, known))
    };
    names.iter().map(place).collect()
}
