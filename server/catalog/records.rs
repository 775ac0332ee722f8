//! Reads a snapshot from the catalog's rows, and writes the difference between two.

use std::sync::Arc;

use base::error::Result;
use datafusion::arrow::ipc::reader::StreamReader;
use datafusion::arrow::ipc::writer::StreamWriter;
use rusqlite::Connection;
use serde::{Deserialize, Serialize};
use sql::{Engine, Tables};
use storage::{FileRecord, Store, Table, TableFile};
use views::{View, ViewRecord};

use crate::database::{Database, decode, save_state};
use crate::snapshot::Snapshot;

const SETTINGS: &str = "settings";

#[derive(Serialize, Deserialize)]
struct TableFileRecord {
    file: FileRecord,
    rows: u64,
    null_counts: Vec<u64>,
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

pub(crate) fn named_files(catalog: &Connection) -> Result<Vec<NamedFile>> {
    let mut files = Vec::new();
    for table in catalog.prepare("SELECT name, record FROM tables")?.query_map([], |row| row.try_into())? {
        let (name, record): (String, String) = table?;
        let named = |own: TableFileRecord| NamedFile { record: own.file, owner: Owner::Table(name.clone()) };
        files.extend(decode::<Vec<_>>(&record)?.into_iter().map(named));
    }
    for view in catalog.prepare("SELECT id, record FROM views")?.query_map([], |row| row.try_into())? {
        let (id, record): (u32, String) = view?;
        let records = decode::<ViewRecord>(&record).into_iter().flat_map(ViewRecord::into_files);
        files.extend(records.map(|record| NamedFile { record, owner: Owner::View(id) }));
    }
    Ok(files)
}

pub(crate) fn read_snapshot(database: &Database, store: &Store, engine: &Engine) -> Result<Snapshot> {
    let tables = read_tables(database, store)?;
    let mut views = Vec::new();
    for (id, record) in database.records::<u32, _>("SELECT id, record FROM views ORDER BY id")? {
        match record.and_then(|record| View::from_record(record, &tables, store, engine)) {
            Ok(view) => views.push(Arc::new(view)),
            // A view holds nothing that its tables do not, so it never keeps them from opening.
            Err(error) => {
                tracing::warn!("the view v{id} cannot be read and was dropped: {error}");
                database.transact(|transaction| Ok(transaction.execute("DELETE FROM views WHERE id = ?", [id])?))?;
            }
        }
    }
    Ok(Snapshot { tables, views, settings: database.state(SETTINGS)? })
}

fn read_tables(database: &Database, store: &Store) -> Result<Tables> {
    let rows: Vec<(String, Vec<u8>, String)> = database.transact(|transaction| {
        let mut statement = transaction.prepare("SELECT name, columns, record FROM tables")?;
        Ok(statement.query_map([], |row| row.try_into())?.collect::<Result<_, _>>()?)
    })?;
    let open =
        |TableFileRecord { file, rows, null_counts }| TableFile { data: store.published(file), rows, null_counts };
    let table = |(name, columns, files): (String, Vec<u8>, String)| {
        let columns = StreamReader::try_new(&columns[..], None)?.schema();
        let table = Table::new(&name, columns, decode::<Vec<_>>(&files)?.into_iter().map(open).collect());
        Ok((table.key.clone(), Arc::new(table)))
    };
    rows.into_iter().map(table).collect()
}

pub(crate) fn write_changes(database: &Database, old: &Snapshot, new: &Snapshot) -> Result<()> {
    database.transact(|transaction| {
        for key in old.tables.keys().filter(|key| !new.tables.contains_key(*key)) {
            transaction.execute("DELETE FROM tables WHERE key = ?", [key])?;
        }
        for table in
            new.tables.values().filter(|table| old.tables.get(&table.key).is_none_or(|held| !Arc::ptr_eq(held, table)))
        {
            let columns = StreamWriter::try_new(Vec::new(), &table.columns)?.into_inner()?;
            let record = |file: &TableFile| TableFileRecord {
                file: file.data.record.clone(),
                rows: file.rows,
                null_counts: file.null_counts.clone(),
            };
            let files = serde_json::to_string(&table.files.iter().map(record).collect::<Vec<_>>())?;
            transaction
                .execute("REPLACE INTO tables VALUES (?, ?, ?, ?)", (&table.key, &table.name, columns, files))?;
        }
        for view in old.views.iter().filter(|view| new.view_by_id(view.id).is_none()) {
            transaction.execute("DELETE FROM views WHERE id = ?", [view.id.0])?;
        }
        for view in new.views.iter().filter(|view| old.view_by_id(view.id).is_none_or(|held| !Arc::ptr_eq(held, view)))
        {
            transaction
                .execute("REPLACE INTO views VALUES (?, ?)", (view.id.0, serde_json::to_string(&view.record())?))?;
        }
        if old.settings != new.settings {
            save_state(transaction, SETTINGS, &new.settings)?;
        }
        Ok(())
    })
}
