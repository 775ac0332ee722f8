//! Loads a file into a table: all of its rows, or none.

use std::fs::File;
use std::sync::Arc;

use base::error::{Error, Kind, Result};
use base::lanes::checkpoint;
use base::names::fold_case;
use base::types::type_name;
use datafusion::arrow::array::AsArray;
use datafusion::arrow::datatypes::{DataType, Float64Type, SchemaRef};
use datafusion::common::DFSchema;
use datafusion::functions::math::expr_fn::abs;
use datafusion::functions_aggregate::expr_fn::max;
use datafusion::logical_expr::{Expr, cast, ident};
use formats::ingest::{self, FileReader, Options, Placement, Upload};
use serde::{Deserialize, Serialize};
use sql::{Engine, ExecutionMode, Relation};
use storage::declared::DeclaredTable;
use storage::{Table, TableFile, TableWriter};
use utoipa::ToSchema;

use crate::supervision::Work;
use crate::table_locks::LockMode;
use crate::{Caller, Warehouse, Workspace};

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum Mode {
    #[default]
    Append,
    Replace,
}

pub struct Loaded {
    pub table: String,
    pub columns: SchemaRef,
    pub rows_added: u64,
    pub rows_total: u64,
    pub warnings: Vec<String>,
}

struct Written {
    placement: Placement,
    files: Vec<TableFile>,
    rows: u64,
    warnings: Vec<String>,
}

impl Warehouse {
    /// A dry run reads and checks the whole file, and stores nothing.
    pub async fn load(
        self: &Arc<Self>,
        name: String,
        file: File,
        mode: Mode,
        options: Options,
        dry_run: bool,
    ) -> Result<Loaded> {
        ingest::check_name(&name)?;
        let upload = Upload { types: self.chosen_types(&options)?, file, options };
        let warehouse = self.clone();
        let mut supervision = self.supervise(&format!("LOAD INTO {name}"), Work::Load, &Caller::HTTP)?;
        supervision.run_once(async move { warehouse.load_upload(&name, upload, mode, dry_run).await }).await
    }

    fn chosen_types(&self, options: &Options) -> Result<Vec<(String, DataType)>> {
        let chosen = |(column, name): (&str, &str)| {
            let is_plain = name.chars().all(|letter| letter.is_ascii_alphanumeric() || " (),".contains(letter));
            let empty = DFSchema::empty();
            let parsed = self.engine.parse_expr(&format!("CAST(NULL AS {name})"), &empty).ok().filter(|_| is_plain);
            let unknown = || {
                Kind::InvalidRequest.error(format!("the option `types` gives \"{column}\" the unknown type \"{name}\""))
            };
            Ok((
                fold_case(column),
                super::statements::declared_type(&Engine::type_of(&parsed.ok_or_else(unknown)?, &empty)?),
            ))
        };
        options.named_types().map(chosen).collect()
    }

    async fn load_upload(&self, name: &str, upload: Upload, mode: Mode, dry_run: bool) -> Result<Loaded> {
        // An append depends on the table's types, so it keeps other changes out while it reads.
        let appends = mode == Mode::Append;
        let name = self.snapshot().tables.name_outside_sql(name);
        ingest::check_name(&name.name)?;
        let lock = || self.table_locks.lock(vec![name.key()], LockMode::Exclusive);
        let early_locks = if appends && !dry_run { Some(lock().await) } else { None };
        let draft = Workspace::default().draft(self);
        let existing = draft.tables().relation(&name.key()).map(Relation::into_table).transpose()?;
        let target = existing.filter(|_| appends);
        let early_draft = early_locks.map(|locks| (draft, locks));

        let write = || self.write_upload(upload, target.as_deref(), dry_run);
        let Written { placement, files, rows, mut warnings } = tokio::task::block_in_place(write)?;
        if let Some(target) = &target {
            self.check_fits_in_floats(target, &placement.becoming_floats).await?;
        }

        let name = target.as_ref().map_or(&name, |target| &target.full_name);
        if !dry_run {
            let (mut draft, locks) = match early_draft {
                Some(early) => early,
                None => {
                    let locks = lock().await;
                    (Workspace::default().draft(self), locks)
                }
            };
            if let Some(target) = &target {
                let (columns, all) =
                    (placement.columns.declared_as(&target.columns), [&target.files[..], &files].concat());
                match columns == target.columns {
                    true if files.is_empty() => {}
                    true => draft.change_rows(target.with_files(all), false, None),
                    false => draft.change_rows(target.with_columns(columns, all), false, None),
                }
            } else {
                draft.tables().relation(&name.key()).map(Relation::into_table).transpose()?;
                draft.define(Relation::Table(Arc::new(Table::new(&name.stored(), placement.columns.clone(), files))));
            }
            draft.rows_loaded += rows;
            warnings.extend(self.commit_draft(&draft, locks).await?);
        }
        let rows_total = rows + target.as_ref().map_or(0, |target| target.rows);
        Ok(Loaded { table: name.to_string(), columns: placement.columns, rows_added: rows, rows_total, warnings })
    }

    fn write_upload(&self, upload: Upload, target: Option<&Table>, dry_run: bool) -> Result<Written> {
        let FileReader { columns, mut warnings, batches } = ingest::open(upload, target, &self.scratch())?;
        let placement = Placement::new(&columns, target, &mut warnings)?;
        storage::check_storable(&placement.columns)?;
        let mut writer = TableWriter::new(&self.builder.store, &placement.columns);
        if target.is_some_and(|table| !table.files.is_empty()) {
            writer = writer.or_in_log();
        }
        let mut rows = 0;
        let as_file_error = |error: Error| {
            if error.kind == Kind::QueryFailed { Error { kind: Kind::InvalidFile, ..error } } else { error }
        };
        for arrays in batches {
            checkpoint();
            let arrays = placement.arrange(&arrays?);
            rows += arrays.first().map_or(0, |array| array.len() as u64);
            if dry_run { writer.conformed(&arrays).map(drop) } else { writer.write(&arrays) }.map_err(as_file_error)?;
        }
        Ok(Written { files: writer.finish()?, placement, rows, warnings })
    }

    /// A DOUBLE holds 15 digits. Old values with more would change if their column became one.
    async fn check_fits_in_floats(&self, table: &Arc<Table>, columns: &[usize]) -> Result<()> {
        for field in columns.iter().map(|&column| table.schema.field(column)) {
            let largest = max(abs(cast(ident(field.name()), DataType::Float64)));
            let batches = self
                .engine
                .collect(
                    table.plan(&table.key)?.aggregate(Vec::<Expr>::new(), [largest])?.build()?,
                    ExecutionMode::AllCores,
                )
                .await?;
            let scale = if let DataType::Decimal128(_, scale) = field.data_type() { *scale } else { 0 };
            let mut largest = batches.iter().flat_map(|batch| batch.column(0).as_primitive::<Float64Type>()).flatten();
            if largest.any(|largest| largest >= 10f64.powi(15 - i32::from(scale))) {
                let name = field.name();
                let stored = type_name(field.data_type());
                return Err(Kind::InvalidFile
                    .error(format!("column \"{name}\" is DOUBLE in the file, and the table's {stored} values would lose digits as DOUBLE"))
                    .hint("Name an exact type with the option `types`."));
            }
        }
        Ok(())
    }
}
