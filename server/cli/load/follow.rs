//! `tessera load --follow`: keeps tables in step with folders.
//!
//! The server records a file in the commit that adds its rows, and leaves out one that it has. So this side keeps no
//! state that matters, and may send a file again whenever it is in doubt.

use std::collections::{HashMap, HashSet};
use std::os::unix::fs::{FileExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant, SystemTime};

use base::error::{Error, Kind, Result};
use http::loading::LoadParams;
use itertools::Itertools;

use super::sources::{File, Place};
use super::{Load, Target};
use crate::display;

/// A file must have stood still for this long.
const QUIET: Duration = Duration::from_secs(1);
/// And for this long if it does not end as a whole one would.
const QUIET_IF_CUT_SHORT: Duration = Duration::from_secs(20);
const MOST_FILES_A_COMMIT: usize = 1_000;

type State = Option<(u64, SystemTime)>;

/// All is by location.
#[derive(Default)]
struct Progress {
    /// The sizes of the files that the table has. `None` until the server has told them.
    loaded: Option<HashMap<String, u64>>,
    /// Since when a file has been as it is.
    waiting: HashMap<String, (State, Instant)>,
    /// A file is tried again once it has changed.
    refused: HashMap<String, State>,
    /// What has been told, and has not ended since.
    troubles: HashSet<String>,
}

impl Load {
    pub(super) fn keep_loading(&self, targets: &[Target]) -> Result<()> {
        for source in targets.iter().flat_map(|target| &target.sources) {
            if source.is_url() {
                return Err(Kind::InvalidRequest
                    .error(format!("--follow takes folders, patterns and s3:// prefixes, not {source}")));
            }
            source.files()?;
        }
        for Target { table, sources } in targets {
            display::print(format!("{table}: following {}; Ctrl-C stops it", sources.iter().join(", ")))?;
        }
        let mut all: Vec<Progress> = targets.iter().map(|_| Progress::default()).collect();
        loop {
            for (target, progress) in targets.iter().zip(&mut all) {
                let told = std::mem::take(&mut progress.troubles);
                if let Err(error) = self.catch_up(target, progress) {
                    progress.put_off(error)?;
                }
                progress.troubles.difference(&told).for_each(|trouble| display::note(format!("warning: {trouble}")));
            }
            std::thread::sleep(self.every);
        }
    }

    fn catch_up(&self, target: &Target, progress: &mut Progress) -> Result<()> {
        if progress.loaded.is_none() {
            progress.loaded = Some(self.loaded_files(&target.table)?);
        }
        let listed: Vec<File> = target.sources.iter().map(|source| source.files()).flatten_ok().try_collect()?;
        for files in progress.ready(listed).chunks(MOST_FILES_A_COMMIT) {
            match self.load_once(&target.table, files, progress) {
                Err(error) if files.len() == 1 => progress.put_aside(&files[0], error)?,
                // One of them may be at fault, and it must not hold up the others.
                Err(error) if is_of_the_file(&error) || error.message.starts_with("cannot read") => {
                    for file in files {
                        let alone = self.load_once(&target.table, std::slice::from_ref(file), progress);
                        alone.or_else(|error| progress.put_aside(file, error))?;
                    }
                }
                outcome => outcome?,
            }
        }
        Ok(())
    }

    fn load_once(&self, table: &str, files: &[File], progress: &mut Progress) -> Result<()> {
        let reply = self.upload(table, files, LoadParams { once: true, ..LoadParams::default() })?;
        let sizes = files.iter().map(|file| (file.location.clone(), file.state.map_or(0, |(bytes, _)| bytes)));
        progress.loaded.get_or_insert_default().extend(sizes);
        match files.len() - reply.files_skipped.unwrap_or(0) {
            0 => Ok(()),
            new => self.report(reply, new),
        }
    }
}

fn is_of_the_file(error: &Error) -> bool {
    matches!(error.kind, Kind::InvalidFile | Kind::TooLarge | Kind::OutOfMemory | Kind::InvalidRequest)
}

impl Progress {
    /// The new files that are whole.
    fn ready(&mut self, mut files: Vec<File>) -> Vec<File> {
        let (now, earlier) = (Instant::now(), std::mem::take(&mut self.waiting));
        files.retain(|file| {
            if let Some(&bytes) = self.loaded.as_ref().and_then(|loaded| loaded.get(&file.location)) {
                if file.state.is_some_and(|(now, _)| now != bytes) {
                    self.troubles
                        .insert(format!("{} has changed since it was loaded, and is not loaded again", file.name));
                }
                return false;
            }
            let since =
                earlier.get(&file.location).filter(|(state, _)| *state == file.state).map_or(now, |(_, since)| *since);
            self.waiting.insert(file.location.clone(), (file.state, since));
            self.refused.get(&file.location) != Some(&file.state)
                && match &file.place {
                    Place::Local(path) => {
                        now - since >= QUIET && (now - since >= QUIET_IF_CUT_SHORT || ends_whole(path))
                    }
                    // An object shows only once all of it is there.
                    _ => true,
                }
        });
        if files.iter().any(|file| matches!(file.place, Place::Local(_))) {
            let open = open_for_writing();
            files.retain(|file| !open.contains(Path::new(&file.location)));
        }
        files
    }

    fn put_aside(&mut self, file: &File, error: Error) -> Result<()> {
        if !is_of_the_file(&error) {
            return self.put_off(error);
        }
        display::report(&if error.message.starts_with(&file.name) { error } else { error.context(&file.name) });
        self.refused.insert(file.location.clone(), file.state);
        Ok(())
    }

    /// Most troubles pass, as when the server restarts.
    fn put_off(&mut self, error: Error) -> Result<()> {
        if matches!(error.kind, Kind::Unauthorized | Kind::Forbidden | Kind::InvalidSql) {
            return Err(error);
        }
        self.troubles.insert(format!("{error}; trying again"));
        Ok(())
    }
}

/// Text ends with a line or with JSON's bracket, and Parquet as it starts. Of a packed file only the server can tell.
fn ends_whole(path: &Path) -> bool {
    let ends = || {
        let (file, mut start, mut end) = (std::fs::File::open(path)?, [0; 4], [0; 4]);
        file.read_exact_at(&mut start, 0)?;
        file.read_exact_at(&mut end, file.metadata()?.len().saturating_sub(4))?;
        std::io::Result::Ok((start, end))
    };
    match ends() {
        Ok(([b'P', b'A', b'R', b'1'], end)) => end == *b"PAR1",
        Ok(([0x1f, 0x8b, ..] | [0x28, 0xb5, ..] | [b'P', b'K', 3, 4], _)) => true,
        Ok(([b'{' | b'[', ..], [.., b'}' | b']'])) | Ok((_, [.., b'\n' | b'\r'] | [.., b'\n', 0])) => true,
        _ => false,
    }
}

/// The files that some process has open to write, as far as Linux lets this user see.
fn open_for_writing() -> HashSet<PathBuf> {
    const WRITABLE: u32 = 0o200;
    let entries = |folder: PathBuf| std::fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.path());
    let handles = entries("/proc".into()).flat_map(|process| entries(process.join("fd")));
    let writes = |handle: &PathBuf| handle.symlink_metadata().is_ok_and(|own| own.permissions().mode() & WRITABLE != 0);
    handles.filter(writes).filter_map(|handle| handle.read_link().ok()).collect()
}
