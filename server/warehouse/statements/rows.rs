//! INSERT, UPDATE, DELETE, MERGE and TRUNCATE.

use std::sync::Arc;

use base::error::{Error, Result};
use base::types::assigned;
use datafusion::arrow::array::{AsArray, BooleanArray, RecordBatch, new_null_array};
use datafusion::arrow::compute::filter_record_batch;
use datafusion::arrow::datatypes::{Field, UInt64Type};
use datafusion::logical_expr::{Expr, LogicalPlan, LogicalPlanBuilder};
use futures::TryStreamExt;
use itertools::Itertools;
use roaring::RoaringTreemap;
use router::{RoutedAggregate, Router};
use sql::write::{Edit, Editor, Effect, RowWrite};
use sql::{ExecutionMode, Now, Unverified, WrittenName};
use storage::{Table, TableFile, TableWriter, Thoroughness};

use super::Statement;
use crate::Warehouse;
use crate::query::count_reads;

const MOST_OWN_FILES: usize = 32;

fn rows_in(files: &[TableFile]) -> u64 {
    files.iter().map(|file| file.rows).sum()
}

impl Statement<'_> {
    pub(super) async fn write_rows(&mut self, write: &RowWrite) -> Result<()> {
        let table = self.require(&write.table)?.into_table()?;
        let editor = Editor::new(&self.warehouse.engine, self.parsed, write, &table, self.draft.tables());
        let (mut added, mut hit) = self.apply(editor.edits()?, &table).await?;
        if editor.has_conflicts_to_resolve() {
            self.count = 0;
            (added, hit) = self.apply(editor.resolve_conflicts(&table.with_files(added))?, &table).await?;
        }
        self.draft.rows_loaded += rows_in(&added);
        if !(added.is_empty() && hit.is_empty()) {
            let changed = table.with_files([table.files_without(&table.rows_numbered(&hit)), added].concat());
            let changed = self.with_own_files_joined(changed)?;
            self.draft.change_rows(changed, write.relies_on_absence(), write.updated_columns(&table));
        }
        Ok(())
    }

    /// Drivers send a statement for each row. Nobody else knows the files that a transaction has made, so it can join them.
    fn with_own_files_joined(&self, table: Table) -> Result<Table> {
        let base = self.draft.base.tables.get(&table.key).map_or(&[][..], |base| &base.files);
        let own = table.files.iter().rev().take_while(|file| {
            file.data.is_logged() && !base.iter().rev().any(|known| Arc::ptr_eq(&known.data, &file.data))
        });
        let count = own.count();
        if count <= MOST_OWN_FILES {
            return Ok(table);
        }
        let (files, store) = (table.files[table.files.len() - count..].to_vec(), &self.warehouse.builder.store);
        let repack = tokio::task::block_in_place(|| table.repack(files, store, Thoroughness::WhatPays))?;
        Ok(table.with_repack(&repack).unwrap_or(table))
    }

    pub(super) fn truncate(&mut self, name: &WrittenName) -> Result<()> {
        let table = self.require(name)?.into_table()?;
        self.count += table.rows;
        if table.rows > 0 {
            self.draft.change_rows(table.with_files(Vec::new()), false, None);
        }
        Ok(())
    }

    /// The files of the new rows, and the numbers of the rows that go.
    async fn apply(&mut self, edits: Vec<Edit>, table: &Table) -> Result<(Vec<TableFile>, RoaringTreemap)> {
        let (mut added, mut hit) = (Vec::new(), RoaringTreemap::new());
        let warehouse = self.warehouse;
        for Edit { rows, places, effect } in edits {
            match effect {
                Effect::Adds => {
                    let files = self.store(rows, table, &places).await?;
                    self.count += rows_in(&files);
                    added.extend(files);
                }
                Effect::Replaces(if_hit_twice) => {
                    let plan = rows.verified(&warehouse.engine).await?.plan;
                    let first_hits = |batch| first_hits(batch, &mut hit, if_hit_twice.as_ref());
                    added.extend(
                        warehouse.write_files(table, &places, plan, self.draft.began, self.mode, first_hits).await?,
                    );
                }
                Effect::Forbids(error) => {
                    let plan = rows.verified(&warehouse.engine).await?.plan;
                    let refuse = |batch: RecordBatch| if batch.num_rows() > 0 { Err(error.clone()) } else { Ok(batch) };
                    warehouse.write_files(table, &[], plan, self.draft.began, self.mode, refuse).await?;
                }
            }
        }
        self.count += hit.len();
        Ok((added, hit))
    }

    /// Writes the rows of a query to these places in the table, from views where they serve it.
    pub(super) async fn store(&mut self, rows: Unverified, table: &Table, places: &[usize]) -> Result<Vec<TableFile>> {
        let warehouse = self.warehouse;
        let plan = rows.verified(&warehouse.engine).await?.plan;
        let now = self.draft.began;
        let write = |plan, mode| warehouse.write_files(table, places, plan, now, mode, Ok);
        let router = Router { now, ..warehouse.router_for(&self.draft.now, self.use_views) };
        let (mut aggregations, files) = warehouse.start_routed(plan, router, self.mode, write).await?;
        count_reads(&mut aggregations);
        self.routes.extend(RoutedAggregate::routes(&aggregations));
        Ok(files)
    }
}

/// The rows whose numbers, in the last column, are not yet among those that are hit. A join may find one many times.
fn first_hits(batch: RecordBatch, hit: &mut RoaringTreemap, if_hit_twice: Option<&Error>) -> Result<RecordBatch> {
    let numbers = batch.column(batch.num_columns() - 1).as_primitive::<UInt64Type>();
    let is_first = BooleanArray::from(numbers.values().iter().map(|number| hit.insert(*number)).collect_vec());
    match if_hit_twice {
        _ if is_first.false_count() == 0 => Ok(batch),
        Some(error) => Err(error.clone()),
        None => Ok(filter_record_batch(&batch, &is_first)?),
    }
}

impl Warehouse {
    /// Writes the plan's first columns to these places in the table, once `sift` has seen them.
    async fn write_files(
        &self,
        table: &Table,
        places: &[usize],
        plan: LogicalPlan,
        now: Now,
        mode: ExecutionMode,
        mut sift: impl FnMut(RecordBatch) -> Result<RecordBatch>,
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
        let mut batches = self.engine.execute(plan, now, mode).await?;
        let mut writer = TableWriter::new(&self.builder.store, &table.columns).on_all_cores();
        // A table's first rows get a file at once.
        if !table.files.is_empty() {
            writer = writer.or_in_log();
        }
        while let Some(batch) = batches.try_next().await? {
            let batch = sift(batch)?;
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
