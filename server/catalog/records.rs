//! Reads a snapshot from the catalog's rows, and writes the difference between two.

use std::collections::{BTreeMap, HashSet};
use std::sync::{Arc, OnceLock};

use base::error::Result;
use datafusion::arrow::ipc::reader::StreamReader;
use datafusion::arrow::ipc::writer::StreamWriter;
use roaring::MultiOps;
use rusqlite::{Connection, OptionalExtension, Transaction};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use sql::{Engine, Tables};
use storage::{ColumnStatistics, Cuts, FileFragments, FileRecord, FragmentPart, Store, Table, TableFile};
use views::{DeleteMarks, View, ViewRecord};

use crate::database::{Database, decode, save_state};
use crate::log;
use crate::snapshot::Snapshot;

const SETTINGS: &str = "settings";
const TYPES_TO_MEND: &str = "types_to_mend";

#[derive(Serialize, Deserialize)]
struct TableFileRecord {
    file: FileRecord,
    rows: u64,
    null_counts: Vec<u64>,
    /// The id of the table's cuts, and what each row group holds of their fragments.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    fragments: Option<(String, Vec<FragmentPart>)>,
}

/// A data file, and what the catalog has it for.
pub(crate) struct NamedFile {
    pub record: FileRecord,
    pub owner: Owner,
}

#[derive(Clone)]
pub(crate) enum Owner {
    Table(String),
    /// Its files can be made again.
    View(u32),
}

/// Those that are in the log are left out, since they go wherever the catalog does.
pub(crate) fn named_files(catalog: &Connection) -> Result<Vec<NamedFile>> {
    let mut files = Vec::new();
    // A backup leaves the catalog of an earlier release in its format.
    let of_tables = match catalog.pragma_query_value(None, "user_version", |row| row.get(0))? {
        ..=2u32 => "SELECT tables.name, file.value FROM tables, json_each(tables.record) AS file",
        _ => "SELECT tables.name, files.record FROM tables JOIN files ON table_key = key",
    };
    for file in catalog.prepare(of_tables)?.query_map([], |row| row.try_into())? {
        let (table, record): (String, String) = file?;
        files.push(NamedFile {
            record: decode::<TableFileRecord>(&record)?.file,
            owner: Owner::Table(base::names::shown(&table)),
        });
    }
    for view in catalog.prepare("SELECT id, record FROM views")?.query_map([], |row| row.try_into())? {
        let (id, record): (u32, String) = view?;
        let records = decode::<ViewRecord>(&record).into_iter().flat_map(ViewRecord::into_files);
        files.extend(records.map(|record| NamedFile { record, owner: Owner::View(id) }));
    }
    files.retain(|file| !file.record.is_logged);
    Ok(files)
}

pub(crate) fn read_snapshot(
    database: &Database,
    named: &HashSet<String>,
    store: &Store,
    engine: &Engine,
) -> Result<Snapshot> {
    let marks =
        database.transact(|catalog| log::recall_files(catalog, store).and_then(|()| log::read_marks(catalog)))?;
    let mut tables = read_tables(database, &marks, store)?;
    if database.state(TYPES_TO_MEND)? {
        mend_types(database, &mut tables)?;
    }
    tables.schemas = read_definitions(database, "schemas")?;
    tables.sql_views = read_definitions(database, "sql_views")?;
    let (mut views, mut to_rewrite, mut to_drop) = (Vec::new(), Vec::new(), Vec::new());
    for (id, record) in database.records::<u32, ViewRecord>("SELECT id, record FROM views ORDER BY id")? {
        let (had_rows, lacks_basis) = record.as_ref().map_or((false, false), |own| (own.has_rows(), own.lacks_basis()));
        match record.and_then(|record| View::from_record(record, &tables, &marks, store, engine)) {
            Ok(view) => {
                let view = Arc::new(view).aligned(&tables);
                to_rewrite.extend((lacks_basis || (had_rows && view.held().is_none())).then(|| view.clone()));
                views.push(view);
            }
            // A view holds nothing that its tables do not, so it never keeps them from opening.
            Err(error) => {
                tracing::warn!("the view v{id} cannot be read and was dropped: {error}");
                to_drop.push(id);
            }
        }
    }
    let snapshot = Snapshot { tables, views, settings: database.state(SETTINGS)? };
    // The rest are those of views that must be built again, or are dropped. They go while the catalog still names them,
    // so that a crash leaves none to set aside.
    let in_use: HashSet<&String> = snapshot.files().map(|file| &file.record.name).collect();
    named.iter().filter(|name| !in_use.contains(name)).for_each(|name| store.discard(name));
    database.even_when_full(|| {
        database.transact(|transaction| {
            to_drop.iter().try_for_each(|id| transaction.execute("DELETE FROM views WHERE id = ?", [id]).map(drop))?;
            to_rewrite.iter().try_for_each(|view| write_view(transaction, view))?;
            log::sweep(transaction, &snapshot)
        })
    })?;
    Ok(snapshot)
}

/// A table whose files cannot be read now is looked at again at the next start.
fn mend_types(database: &Database, tables: &mut Tables) -> Result<()> {
    let mut is_unfinished = false;
    for table in tables.values_mut() {
        match table.mended_columns() {
            Ok(columns) if columns != table.columns => {
                let mended = table.with_columns(columns, table.files.clone());
                database.even_when_full(|| {
                    database.transact(|transaction| write_table(transaction, Some(table), &mended))
                })?;
                tracing::warn!(
                    "\"{}\" has years that nanoseconds do not reach, so its times are now microseconds",
                    table.name
                );
                *table = Arc::new(mended);
            }
            outcome => is_unfinished |= outcome.is_err(),
        }
    }
    database.even_when_full(|| database.save_state(TYPES_TO_MEND, &is_unfinished))
}

fn write_view(transaction: &Transaction, view: &View) -> Result<()> {
    transaction.execute("REPLACE INTO views VALUES (?, ?)", (view.id.0, serde_json::to_string(&view.record())?))?;
    Ok(())
}

fn read_definitions<T: DeserializeOwned>(database: &Database, table: &str) -> Result<Arc<BTreeMap<String, T>>> {
    let records = database.records::<String, T>(&format!("SELECT key, record FROM {table}"))?;
    records.into_iter().map(|(key, record)| Ok((key, record?))).collect::<Result<_>>().map(Arc::new)
}

fn write_definitions<T: Serialize + PartialEq>(
    transaction: &Transaction,
    table: &str,
    [old, new]: [&Arc<BTreeMap<String, T>>; 2],
) -> Result<()> {
    if Arc::ptr_eq(old, new) {
        return Ok(());
    }
    for key in old.keys().filter(|key| !new.contains_key(*key)) {
        transaction.execute(&format!("DELETE FROM {table} WHERE key = ?"), [key])?;
    }
    for (key, record) in new.iter().filter(|(key, record)| old.get(*key) != Some(record)) {
        transaction.execute(&format!("REPLACE INTO {table} VALUES (?, ?)"), [key, &serde_json::to_string(record)?])?;
    }
    Ok(())
}

fn read_tables(database: &Database, marks: &DeleteMarks, store: &Store) -> Result<Tables> {
    let open = |(record, statistics): (String, Option<String>), cuts: Option<&Arc<Cuts>>| {
        let TableFileRecord { file, rows, null_counts, fragments } = decode(&record)?;
        let fragments = fragments.zip(cuts).filter(|((id, _), cuts)| *id == cuts.id);
        let fragments =
            fragments.map(|((_, row_groups), cuts)| Arc::new(FileFragments { cuts: cuts.clone(), row_groups }));
        // Statistics that cannot be read are taken again.
        let statistics = statistics.and_then(|text| decode::<Vec<_>>(&text).ok()).map(OnceLock::from);
        Ok(TableFile {
            deleted: marks.get(&file.name).map(|commits| Arc::new(commits.union())),
            data: store.published(file),
            rows,
            null_counts,
            statistics: statistics.unwrap_or_default().into(),
            fragments,
        })
    };
    database.transact(|transaction| {
        let mut tables = Tables::default();
        let mut files = transaction.prepare("SELECT record, statistics FROM files WHERE table_key = ? ORDER BY id")?;
        for table in
            transaction.prepare("SELECT key, name, columns FROM tables")?.query_map([], |row| row.try_into())?
        {
            let (key, name, columns): (String, String, Vec<u8>) = table?;
            let columns = StreamReader::try_new(&columns[..], None)?.schema();
            let cuts = read_cuts(transaction, &key)?;
            let files = files
                .query_map([&key], |row| row.try_into())?
                .map(|row| open(row?, cuts.as_ref()).map(|file: TableFile| file.with_width(columns.fields().len())))
                .collect::<Result<_>>()?;
            let table = Table::new(&name, columns, files);
            tables.insert(table.key.clone(), Arc::new(table));
        }
        Ok(tables)
    })
}

/// Cuts that cannot be read only leave the table's rows in no fragment.
fn read_cuts(transaction: &Transaction, table: &str) -> Result<Option<Arc<Cuts>>> {
    let row =
        transaction.query_row("SELECT record, classes FROM cuts WHERE table_key = ?", [table], |row| row.try_into());
    let row: Option<(String, Vec<u8>)> = row.optional()?;
    Ok(row.and_then(|(record, classes)| decode::<Cuts>(&record).ok()?.with_classes(&classes).ok()).map(Arc::new))
}

fn write_table(transaction: &Transaction, old: Option<&Table>, new: &Table) -> Result<()> {
    if old.is_none_or(|old| old.full_name != new.full_name || old.columns != new.columns) {
        let columns = StreamWriter::try_new(Vec::new(), &new.columns)?.into_inner()?;
        transaction.execute("REPLACE INTO tables VALUES (?, ?, ?)", (&new.key, new.full_name.stored(), columns))?;
    }
    match (old.and_then(Table::cuts), new.cuts()) {
        (Some(_), None) => _ = transaction.execute("DELETE FROM cuts WHERE table_key = ?", [&new.key])?,
        (held, Some(cuts)) if held.is_none_or(|held| held.id != cuts.id) => {
            let row = (&new.key, serde_json::to_string(&**cuts)?, cuts.encoded_classes()?);
            transaction.execute("REPLACE INTO cuts VALUES (?, ?, ?)", row)?;
        }
        _ => {}
    }
    // The files that stay are those that the new version starts with, so the order of the rows is kept.
    let mut added = new.files.iter().peekable();
    for file in old.iter().flat_map(|old| &old.files) {
        if added.next_if(|next| Arc::ptr_eq(&next.data, &file.data)).is_none() {
            let mut delete = transaction.prepare_cached("DELETE FROM files WHERE table_key = ? AND name = ?")?;
            delete.execute([&new.key, &file.data.record.name])?;
        }
    }
    for TableFile { data, rows, null_counts, statistics, fragments, .. } in added {
        let fragments = fragments.as_ref().map(|own| (own.cuts.id.clone(), own.row_groups.clone()));
        let record =
            TableFileRecord { file: data.record.clone(), rows: *rows, null_counts: null_counts.clone(), fragments };
        let statistics = statistics.get().map(serde_json::to_string).transpose()?;
        transaction
            .prepare_cached("INSERT INTO files (table_key, name, record, statistics) VALUES (?, ?, ?, ?)")?
            .execute((&new.key, &data.record.name, serde_json::to_string(&record)?, statistics))?;
    }
    Ok(())
}

impl Database {
    /// For a file that was written without them. Nothing happens if the table no longer has it.
    pub fn save_file_statistics(
        &self,
        table: &Table,
        file: &TableFile,
        statistics: Vec<ColumnStatistics>,
    ) -> Result<()> {
        let text = serde_json::to_string(&statistics)?;
        self.transact(|transaction| {
            let update = "UPDATE files SET statistics = ? WHERE table_key = ? AND name = ?";
            Ok(transaction.execute(update, [&text, &table.key, &file.data.record.name])?)
        })?;
        file.statistics.get_or_init(|| statistics);
        Ok(())
    }
}

pub(crate) fn write_changes(transaction: &Transaction, old: &Snapshot, new: &Snapshot) -> Result<()> {
    for key in old.tables.keys().filter(|key| !new.tables.contains_key(*key)) {
        transaction.execute("DELETE FROM tables WHERE key = ?", [key])?;
        transaction.execute("DELETE FROM files WHERE table_key = ?", [key])?;
        transaction.execute("DELETE FROM cuts WHERE table_key = ?", [key])?;
    }
    for table in new.tables.values() {
        let held = old.tables.get(&table.key);
        if held.is_none_or(|held| !Arc::ptr_eq(held, table)) {
            write_table(transaction, held.map(|held| &**held), table)?;
        }
    }
    log::write_marks(transaction, old, new)?;
    for view in old.views.iter().filter(|view| new.view_by_id(view.id).is_none()) {
        transaction.execute("DELETE FROM views WHERE id = ?", [view.id.0])?;
    }
    for view in new.views.iter().filter(|view| old.view_by_id(view.id).is_none_or(|held| !Arc::ptr_eq(held, view))) {
        write_view(transaction, view)?;
    }
    write_definitions(transaction, "schemas", [&old.tables.schemas, &new.tables.schemas])?;
    write_definitions(transaction, "sql_views", [&old.tables.sql_views, &new.tables.sql_views])?;
    if old.settings != new.settings {
        save_state(transaction, SETTINGS, &new.settings)?;
    }
    Ok(())
}
