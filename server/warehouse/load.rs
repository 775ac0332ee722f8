//! Loads files into a table: all of their rows, or none.

use std::sync::Arc;
use std::sync::mpsc::sync_channel;

use base::error::{Error, Kind, Result};
use base::lanes::checkpoint;
use base::names::{PUBLIC, fold_case};
use base::types::type_name;
use catalog::LoadedFile;
use datafusion::arrow::array::{AsArray, RecordBatch};
use datafusion::arrow::datatypes::{DataType, Float64Type, Schema, SchemaRef};
use datafusion::common::DFSchema;
use datafusion::functions::math::expr_fn::abs;
use datafusion::functions_aggregate::expr_fn::max;
use datafusion::logical_expr::{Expr, cast, ident};
use formats::ingest::{self, Load, Options, Part, Upload, Wave};
use serde::{Deserialize, Serialize};
use sql::{Engine, ExecutionMode, Relation};
use storage::declared::DeclaredTable;
use storage::{Table, TableFile, TableWriter};
use utoipa::ToSchema;

use crate::supervision::Work;
use crate::table_locks::LockMode;
use crate::{Caller, Warehouse, Workspace};

const PREVIEW_ROWS: usize = 20;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum Mode {
    #[default]
    Append,
    Replace,
}

/// A file to load.
pub struct Source {
    pub part: Part,
    /// Its path or URL where the client is. The table remembers it.
    pub location: Option<String>,
}

#[derive(Default)]
pub struct LoadRequest {
    pub files: Vec<Source>,
    pub mode: Mode,
    pub options: Options,
    /// Read and check all of the files, and store nothing.
    pub dry_run: bool,
    /// Leave out the files that the table has been loaded from before.
    pub once: bool,
}

pub struct Loaded {
    pub table: String,
    pub columns: SchemaRef,
    pub rows_added: u64,
    pub rows_total: u64,
    pub files_skipped: usize,
    pub warnings: Vec<String>,
    /// The first rows of a dry run.
    pub preview: Vec<RecordBatch>,
}

#[derive(Default)]
struct Written {
    files: Vec<TableFile>,
    rows: u64,
    preview: Vec<RecordBatch>,
}

impl Warehouse {
    pub async fn load(self: &Arc<Self>, name: String, request: LoadRequest) -> Result<Loaded> {
        ingest::check_name(&name)?;
        if request.files.is_empty() {
            return Err(Kind::InvalidRequest.error("there is no file to load"));
        }
        if request.once && (request.mode == Mode::Replace || request.files.iter().any(|file| file.location.is_none())) {
            return Err(Kind::InvalidRequest.error("`once` is for an append whose parts each have a Content-Location"));
        }
        let warehouse = self.clone();
        let mut supervision = self.supervise(&format!("LOAD INTO {name}"), Work::Load, &Caller::HTTP)?;
        supervision.run_once(async move { warehouse.load_files(&name, request).await }).await
    }

    /// Those that the table has been loaded from, since it was made or last replaced.
    pub fn loaded_files(&self, table: &str) -> Result<Vec<LoadedFile>> {
        self.catalog.database.loaded_files(&self.snapshot().table(table)?.key)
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

    async fn load_files(&self, written_name: &str, request: LoadRequest) -> Result<Loaded> {
        let LoadRequest { files, mode, options, dry_run, once } = request;
        // An append depends on the table's types, so it keeps other changes out while it reads.
        let appends = mode == Mode::Append;
        let name = self.snapshot().tables.name_outside_sql(written_name);
        ingest::check_name(&name.name)?;
        let lock = || self.table_locks.lock(vec![name.key()], LockMode::Exclusive);
        let early_locks = if appends && !dry_run { Some(lock().await) } else { None };
        let draft = Workspace::default().draft(self);
        let existing = draft.tables().relation(&name.key()).map(Relation::into_table).transpose()?;
        let is_new = existing.is_none();
        let target = existing.filter(|_| appends);
        let early_draft = early_locks.map(|locks| (draft, locks));
        let name = target.as_ref().map_or(&name, |target| &target.full_name);
        let rows_total = target.as_ref().map_or(0, |target| target.rows);

        let sent = files.len();
        let (parts, files_loaded) = self.parts_to_load(&name.key(), files, once)?;
        let loaded = Loaded {
            table: name.to_string(),
            columns: target.as_ref().map_or_else(|| Arc::new(Schema::empty()), |target| target.columns.clone()),
            rows_added: 0,
            rows_total,
            files_skipped: sent - parts.len(),
            warnings: Vec::new(),
            preview: Vec::new(),
        };
        if parts.is_empty() {
            return Ok(loaded);
        }
        // With several files, the reader says which one it speaks of.
        let sole_name = parts[0].name.clone().filter(|_| parts.len() == 1);
        let in_file = |error: Error| sole_name.iter().fold(error, Error::context);
        let upload = Upload { types: self.chosen_types(&options)?, parts, options };
        let (load, Written { files, rows, preview }) = tokio::task::block_in_place(|| {
            let load = Load::survey(upload, target.as_deref(), &self.scratch())?;
            self.write_rows(&load, target.as_deref(), dry_run).map(|written| (load, written))
        })
        .map_err(in_file)?;
        let Load { placement, mut warnings, .. } = load;
        if let Some(target) = &target {
            self.check_fits_in_floats(target, &placement.becoming_floats).await.map_err(in_file)?;
        }
        if let Some((schema, _)) = name.name.split_once('.').filter(|_| is_new && name.schema == PUBLIC) {
            warnings.push(format!("there is no schema \"{schema}\", so the table's own name has the dot in it"));
        }

        if !dry_run {
            let (mut draft, locks) = match early_draft {
                Some(early) => early,
                None => {
                    let locks = lock().await;
                    (Workspace::default().draft(self), locks)
                }
            };
            if let Some(target) = &target {
                let columns = placement.columns.declared_as(&target.columns);
                let all = target.files.iter().chain(&files).map(|file| file.clone().with_width(columns.fields().len()));
                let all = all.collect();
                match columns == target.columns {
                    true if files.is_empty() => {}
                    true => draft.change_rows(target.with_files(all), false, None),
                    false => draft.change_rows(target.with_columns(columns, all), false, None),
                }
            } else {
                draft.tables().relation(&name.key()).map(Relation::into_table).transpose()?;
                draft.define(Relation::Table(Arc::new(Table::new(&name.stored(), placement.columns.clone(), files))));
            }
            (draft.rows_loaded, draft.files_loaded) = (rows, files_loaded);
            warnings.extend(self.commit_draft(&draft, locks).await?);
        }
        if let Some(file) = &sole_name {
            warnings.iter_mut().for_each(|warning| *warning = format!("{file}: {warning}"));
        }
        let columns = placement.columns;
        Ok(Loaded { columns, rows_added: rows, rows_total: rows_total + rows, warnings, preview, ..loaded })
    }

    /// Also what the table is to remember of them.
    fn parts_to_load(&self, table: &str, files: Vec<Source>, once: bool) -> Result<(Vec<Part>, Vec<LoadedFile>)> {
        let (mut parts, mut loaded, mut seen) = (Vec::new(), Vec::new(), foldhash::HashSet::default());
        for Source { part, location } in files {
            if let Some(location) = location {
                if once && (!seen.insert(location.clone()) || self.catalog.database.has_loaded(table, &location)?) {
                    continue;
                }
                loaded.push(LoadedFile {
                    table: table.to_owned(),
                    location,
                    bytes: part.file.open()?.metadata()?.len(),
                });
            }
            parts.push(part);
        }
        Ok((parts, loaded))
    }

    fn write_rows(&self, load: &Load, target: Option<&Table>, dry_run: bool) -> Result<Written> {
        storage::check_storable(&load.placement.columns)?;
        let mut writer = TableWriter::new(&self.builder.store, &load.placement.columns).on_all_cores();
        if target.is_some_and(|table| !table.files.is_empty()) {
            writer = writer.or_in_log();
        }
        let mut written = Written::default();
        let mut write = |wave: Wave| {
            checkpoint();
            let batches: Vec<_> = wave.iter().map(|arrays| writer.conformed(arrays)).collect::<Result<_>>()?;
            for batch in &batches {
                let wanted = PREVIEW_ROWS.saturating_sub(written.rows as usize).min(batch.num_rows());
                written.preview.extend((dry_run && wanted > 0).then(|| batch.slice(0, wanted)));
                written.rows += batch.num_rows() as u64;
            }
            if dry_run { Ok(()) } else { writer.write_all(batches) }
        };
        let outcome = match load.is_small() {
            true => load.read(write),
            // The next rows are read while these are written.
            false => std::thread::scope(|threads| {
                let (sender, waves) = sync_channel(1);
                let send = move |wave| sender.send(wave).map_err(|_| Kind::Cancelled.error("the load has stopped"));
                let reader =
                    std::thread::Builder::new().name("load".to_owned()).spawn_scoped(threads, || load.read(send))?;
                waves.into_iter().try_for_each(&mut write)?;
                reader.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
            }),
        };
        outcome.map_err(|error| {
            if error.kind == Kind::QueryFailed { Error { kind: Kind::InvalidFile, ..error } } else { error }
        })?;
        Ok(Written { files: writer.finish()?, ..written })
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
