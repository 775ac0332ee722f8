//! Copies a data folder while its server runs.
//!
//! The catalog is copied in one transaction, and then the files that the copy names. Files never
//! change, so the result is the warehouse at one moment. If the server removes one of them first,
//! the catalog is copied again, and the files that are already there are kept.

use std::collections::HashSet;
use std::fs::{self, File};
use std::io::ErrorKind;
use std::path::Path;

use rusqlite::{Connection, OpenFlags, OptionalExtension};

use super::database::{FILE_NAME, PARTIAL_FILE_NAME, decode, refuse_newer};
use super::placement::{PLACEMENT, Placement};
use super::records::TableFileRecord;
use crate::error::{Kind, Result};
use crate::storage::{DataFile, FileRecord, Remote};
use crate::views::ViewRecord;

const ATTEMPTS: usize = 50;

/// Returns the number of data files and their bytes.
pub fn backup(source: &Path, target: &Path) -> Result<(usize, u64)> {
    if !source.join(FILE_NAME).is_file() {
        return Err(Kind::NotFound
            .error(format!("{} is not a data folder", source.display()))
            .hint("Name the server's folder with --data."));
    }
    if fs::read_dir(target).is_ok_and(|mut entries| entries.next().is_some()) {
        return Err(Kind::Conflict.error(format!("{} is not empty", target.display())));
    }
    let (from, to) = (source.join(DataFile::FOLDER), target.join(DataFile::FOLDER));
    fs::create_dir_all(&to)?;
    let live = Connection::open_with_flags(source.join(FILE_NAME), OpenFlags::SQLITE_OPEN_READ_ONLY)?;
    refuse_newer(live.pragma_query_value(None, "user_version", |row| row.get(0))?)?;
    // Under another name until it is whole, so that a server refuses an interrupted backup.
    let draft = std::path::absolute(target.join(PARTIAL_FILE_NAME))?;
    let mut missing = String::new();
    for _ in 0..ATTEMPTS {
        live.execute("VACUUM INTO ?", [draft.to_string_lossy()])?;
        let copy = Connection::open(&draft)?;
        let (files, remote) = (named_files(&copy)?, take_store(&copy)?);
        drop(copy);
        let fetch = |name: &str| match &remote {
            Some(remote) => remote.download(name, &to.join(name)),
            None => match fs::copy(from.join(name), to.join(name)) {
                Err(error) if error.kind() == ErrorKind::NotFound => Ok(false),
                copied => Ok(copied.map(|_| true)?),
            },
        };
        match copy_files(&files, fetch, &to)? {
            Some(gone) => missing = gone,
            None => {
                remove_others(&files, &to)?;
                File::open(&draft)?.sync_all()?;
                fs::rename(&draft, target.join(FILE_NAME))?;
                [&to, target].into_iter().try_for_each(|folder| File::open(folder)?.sync_all())?;
                return Ok((files.len(), files.iter().map(|file| file.bytes).sum()));
            }
        }
        fs::remove_file(&draft)?;
    }
    Err(Kind::Damaged.error(format!("the file {}/{missing} is missing from {}", DataFile::FOLDER, source.display())))
}

fn named_files(catalog: &Connection) -> Result<Vec<FileRecord>> {
    let records = |query: &str| -> Result<Vec<String>> {
        Ok(catalog.prepare(query)?.query_map([], |row| row.get(0))?.collect::<Result<_, _>>()?)
    };
    let mut files = Vec::new();
    for table in records("SELECT record FROM tables")? {
        files.extend(decode::<Vec<TableFileRecord>>(&table)?.into_iter().map(|record| record.file));
    }
    for view in records("SELECT record FROM views")? {
        files.extend(decode::<ViewRecord>(&view)?.into_files());
    }
    Ok(files)
}

/// The store that has the files, if one has. The backup has them on its own disk, and forgets it.
fn take_store(catalog: &Connection) -> Result<Option<Remote>> {
    let record = catalog
        .query_row("DELETE FROM state WHERE name = ? RETURNING record", [PLACEMENT], |row| row.get::<_, String>(0));
    let placement = record.optional()?.map(|record| decode::<Placement>(&record)).transpose()?;
    placement.filter(|placement| placement.is_filled).map(|placement| placement.open()).transpose()
}

/// Returns the name of a file that has gone, if one has. `fetch` says whether it found its file.
fn copy_files(files: &[FileRecord], fetch: impl Fn(&str) -> Result<bool>, to: &Path) -> Result<Option<String>> {
    let mut gone = None;
    // Small files are the ones that compaction removes, so they go first.
    let mut wanted: Vec<&FileRecord> = files.iter().filter(|file| !to.join(&file.name).exists()).collect();
    wanted.sort_by_key(|file| file.bytes);
    for file in wanted {
        match fetch(&file.name)? {
            true => file.verify_copy(&to.join(&file.name))?,
            false => gone = Some(file.name.clone()),
        }
    }
    Ok(gone)
}

fn remove_others(files: &[FileRecord], folder: &Path) -> Result<()> {
    let named: HashSet<&str> = files.iter().map(|file| file.name.as_str()).collect();
    for entry in fs::read_dir(folder)? {
        let entry = entry?;
        if entry.file_name().to_str().is_some_and(|name| named.contains(name)) {
            File::open(entry.path())?.sync_all()?;
        } else {
            fs::remove_file(entry.path())?;
        }
    }
    Ok(())
}
