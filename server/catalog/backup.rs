//! Copies a data folder while its server runs.
//!
//! The catalog is copied in one transaction, and then the files that the copy names. Files never
//! change, so the result is the warehouse at one moment. If the server removes one of them first,
//! the catalog is copied again, and the files that are already there are kept.
//! A backup that fails leaves nothing behind.

use std::collections::HashSet;
use std::fs::{self, File};
use std::io::ErrorKind;
use std::path::Path;

use base::error::{Error, Kind, Result};
use rusqlite::{Connection, OpenFlags, OptionalExtension};
use storage::{DataFile, Remote};
use views::{OutOfService, ViewRecord};

use crate::database::{FILE_NAME, PARTIAL_FILE_NAME, decode, refuse_newer};
use crate::placement::{NEXT_PLACEMENT, PLACEMENT, Placement};
use crate::records::{NamedFile, Owner, named_files};

const ATTEMPTS: usize = 50;

pub struct Backup {
    pub files: usize,
    pub bytes: u64,
    pub warnings: Vec<String>,
}

pub fn backup(source: &Path, target: &Path) -> Result<Backup> {
    if !source.join(FILE_NAME).is_file() {
        return Err(Kind::NotFound
            .error(format!("{} is not a data folder", source.display()))
            .hint("Name the server's folder with --data."));
    }
    // Under another name until it is whole, so that a server refuses an interrupted backup, and a backup replaces it.
    let draft = std::path::absolute(target.join(PARTIAL_FILE_NAME))?;
    let files = target.join(DataFile::FOLDER);
    let is_interrupted = draft.exists() && !target.join(FILE_NAME).exists();
    if !is_interrupted && fs::read_dir(target).is_ok_and(|mut entries| entries.next().is_some()) {
        return Err(Kind::Conflict.error(format!("{} is not empty", target.display())));
    }
    fs::create_dir_all(target)?;
    let held = File::options().create(true).append(true).open(&draft)?;
    held.try_lock().map_err(|_| Kind::Conflict.error(format!("another backup is writing to {}", target.display())))?;
    let clear = || if files.exists() { fs::remove_dir_all(&files) } else { Ok(()) };
    clear()?;
    copy(source, target, &draft).inspect_err(|_| drop(clear().and_then(|()| fs::remove_file(&draft))))
}

fn copy(source: &Path, target: &Path, draft: &Path) -> Result<Backup> {
    let from = source.join(DataFile::FOLDER);
    let to = target.join(DataFile::FOLDER);
    fs::create_dir(&to)?;
    let live = Connection::open_with_flags(source.join(FILE_NAME), OpenFlags::SQLITE_OPEN_READ_ONLY)?;
    refuse_newer(live.pragma_query_value(None, "user_version", |row| row.get(0))?)?;
    // A file that is gone in two copies of the catalog was not removed by the server.
    let mut gone = HashSet::new();
    for _ in 0..ATTEMPTS {
        File::create(draft)?;
        live.execute("VACUUM INTO ?", [draft.to_string_lossy()])?;
        let catalog = Connection::open(draft)?;
        let remote = take_store(&catalog, target)?;
        let fetch = |name: &str| match &remote {
            Some(remote) => remote.download(name, &to.join(name)),
            None => match fs::copy(from.join(name), to.join(name)) {
                Err(error) if error.kind() == ErrorKind::NotFound => Ok(false),
                copied => Ok(copied.map(|_| true)?),
            },
        };
        let Some(warnings) = copy_files(&catalog, fetch, &to, &mut gone)? else { continue };
        let files = named_files(&catalog)?;
        drop(catalog);
        remove_others(&files, &to)?;
        File::open(draft)?.sync_all()?;
        fs::rename(draft, target.join(FILE_NAME))?;
        [&to, target].into_iter().try_for_each(|folder| File::open(folder)?.sync_all())?;
        return Ok(Backup { files: files.len(), bytes: files.iter().map(|file| file.record.bytes).sum(), warnings });
    }
    Err(Kind::Busy.error("the server replaces its files faster than they can be copied").hint("Try again later."))
}

/// The store that has the files, if one has. The backup has them on its own disk, and forgets it.
fn take_store(catalog: &Connection, scratch: &Path) -> Result<Option<Remote>> {
    let take = |name| {
        catalog.query_row("DELETE FROM state WHERE name = ? RETURNING record", [name], |row| row.get::<_, String>(0))
    };
    take(NEXT_PLACEMENT).optional()?;
    let placement = take(PLACEMENT).optional()?.map(|record| decode::<Placement>(&record)).transpose()?;
    placement.filter(|placement| placement.is_filled).map(|placement| placement.open(scratch.to_owned())).transpose()
}

/// Returns warnings, or `None` if a file has newly gone. `fetch` says whether it found its file.
fn copy_files(
    catalog: &Connection,
    fetch: impl Fn(&str) -> Result<bool>,
    to: &Path,
    gone: &mut HashSet<String>,
) -> Result<Option<Vec<String>>> {
    let mut wanted = named_files(catalog)?;
    let mut warnings = Vec::new();
    let mut is_whole = true;
    wanted.retain(|file| !to.join(&file.record.name).exists());
    // Small files are the ones that compaction removes, so they go first.
    wanted.sort_by_key(|file| file.record.bytes);
    for NamedFile { record, owner } in wanted {
        if !fetch(&record.name)? && gone.insert(record.name.clone()) {
            is_whole = false;
            continue;
        }
        match (record.verify_copy(&to.join(&record.name)), owner) {
            (Ok(_), _) => {}
            (Err(damage), Owner::View(id)) if damage.kind == Kind::Damaged => {
                let _ = fs::remove_file(to.join(&record.name));
                leave_out_contents(catalog, id, &damage)?;
                warnings.push(format!("{damage}; the view v{id} will be built again when the backup is served"));
            }
            (Err(error), Owner::Table(table)) => return Err(error.context(format!("table \"{table}\""))),
            (Err(error), Owner::View(_)) => return Err(error),
        }
    }
    Ok(is_whole.then_some(warnings))
}

fn leave_out_contents(catalog: &Connection, view: u32, damage: &Error) -> Result<()> {
    let record: String = catalog.query_row("SELECT record FROM views WHERE id = ?", [view], |row| row.get(0))?;
    let record = decode::<ViewRecord>(&record)?.without_contents(&OutOfService::Damaged(damage.to_string()));
    catalog.execute("UPDATE views SET record = ? WHERE id = ?", (serde_json::to_string(&record)?, view))?;
    Ok(())
}

fn remove_others(files: &[NamedFile], folder: &Path) -> Result<()> {
    let named: HashSet<&str> = files.iter().map(|file| file.record.name.as_str()).collect();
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
