//! What a PATH of `tessera load` stands for. The client reads it, so the server opens nothing that a request names.

use std::ffi::OsStr;
use std::fmt;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use base::error::{Error, Kind, Result};
use glob::{MatchOptions, Pattern};
use percent_encoding::percent_decode_str;
use url::Url;
use walkdir::WalkDir;

use super::bucket::Bucket;
use crate::client::Client;

const WILDCARDS: [char; 3] = ['*', '?', '['];
/// Files that are on their way, or that stand beside data.
const NOT_DATA: [&str; 13] = [
    ".tmp",
    ".temp",
    ".part",
    ".partial",
    ".crdownload",
    ".inprogress",
    "._copying_",
    ".crc",
    ".swp",
    "~",
    ".md",
    ".log",
    "_$folder$",
];

pub(super) struct Source {
    written: String,
    place: Place,
    /// Where a pattern picks among the files of a folder, this is what their paths in it must match.
    pattern: Option<Pattern>,
}

#[derive(Clone)]
pub(super) enum Place {
    Local(PathBuf),
    Object(Bucket, String),
    Web(ureq::Agent, Url),
}

#[derive(Clone)]
pub(super) struct File {
    /// As the user would write it.
    pub name: String,
    /// The same wherever the command is run.
    pub location: String,
    /// Its size and when it was last written, unless only reading it tells.
    pub state: Option<(u64, SystemTime)>,
    pub place: Place,
}

pub(super) fn unreadable(name: impl fmt::Display, cause: impl fmt::Display) -> Error {
    Kind::NotFound.error(format!("cannot read {name}: {cause}"))
}

/// Spark's `_SUCCESS` and `_temporary`, hidden files, and the lock files of Excel.
fn is_hidden(name: &str) -> bool {
    name.starts_with(['.', '~']) || (name.starts_with('_') && !name.contains('='))
}

/// The folder in which a pattern starts, and the rest of it.
fn split_pattern(path: &str) -> Result<(&str, Option<Pattern>)> {
    let Some(wildcard) = path.find(WILDCARDS) else { return Ok((path, None)) };
    let (folder, rest) = path.split_at(path[..wildcard].rfind('/').map_or(0, |slash| slash + 1));
    let pattern = Pattern::new(rest).map_err(|error| Kind::InvalidRequest.error(format!("{path}: {}", error.msg)))?;
    Ok((folder, Some(pattern)))
}

impl Source {
    pub fn parse(path: &OsStr, client: &Client) -> Result<Self> {
        let mut written = path.to_string_lossy().into_owned();
        let (place, pattern) = if let Some(place) = written.strip_prefix("s3://") {
            let (bucket, key) = place.split_once('/').unwrap_or((place, ""));
            let (key, pattern) = split_pattern(key)?;
            (Place::Object(Bucket::open(bucket)?, key.to_owned()), pattern)
        } else if written.starts_with("https://") || written.starts_with("http://") {
            let url = Url::parse(&written).map_err(|error| unreadable("the URL", error))?;
            // A password or a signature is neither shown nor sent to the server.
            written = format!("{}{}", url.origin().ascii_serialization(), url.path());
            (Place::Web(client.agent_for_others()?, url), None)
        } else if Path::new(path).exists() {
            (Place::Local(path.into()), None)
        } else {
            let (folder, pattern) = split_pattern(&written)?;
            (Place::Local(if pattern.is_some() { folder.into() } else { path.into() }), pattern)
        };
        Ok(Self { written, place, pattern })
    }

    pub fn is_url(&self) -> bool {
        matches!(self.place, Place::Web(..))
    }

    /// `Sales 2024.csv.gz` loads into `Sales_2024`, which SQL can name without quotes. So does the folder `Sales 2024`.
    pub fn table_name(&self) -> String {
        let whole = match &self.place {
            Place::Local(path) if self.pattern.is_some() || path.is_dir() => {
                std::fs::canonicalize(Path::new(".").join(path)).unwrap_or_else(|_| path.clone()).display().to_string()
            }
            Place::Local(path) => path.display().to_string(),
            Place::Object(bucket, key) => format!("{}/{key}", bucket.name),
            Place::Web(_, url) => percent_decode_str(url.path()).decode_utf8_lossy().into_owned(),
        };
        let is_folder = !matches!(&self.place, Place::Local(path) if path.is_file());
        let mut last = Path::new(
            whole.split('/').rfind(|own| !(own.is_empty() || is_folder && own.contains('='))).unwrap_or_default(),
        );
        if last
            .extension()
            .is_some_and(|own| ["gz", "zst", "zstd", "zip"].iter().any(|packed| own.eq_ignore_ascii_case(packed)))
        {
            last = Path::new(last.file_stem().unwrap_or_default());
        }
        // `sales_*.csv` names its table, and `part-*` or `year=*/*` does not.
        let start =
            self.pattern.iter().flat_map(|own| own.as_str().split(WILDCARDS).take(1)).find(|own| !own.contains('='));
        let start = start.map(|own| own.trim_end_matches(|letter: char| !letter.is_alphabetic()));
        let name = start.filter(|own| !["", "part", "data"].contains(own)).map(Into::into);
        name.unwrap_or_else(|| last.file_stem().unwrap_or_default().to_string_lossy())
            .replace(|letter: char| !letter.is_alphanumeric(), "_")
    }

    /// Whether a file with this path in the source's folder is one of its own.
    fn takes(&self, path: &str) -> bool {
        let options = MatchOptions { require_literal_separator: true, ..MatchOptions::new() };
        let lower = path.to_lowercase();
        let is_asked_for = |ending: &str| self.pattern.as_ref().is_some_and(|own| own.as_str().ends_with(ending));
        // A pattern that matches a folder takes all that is in it.
        let mut starts = path.match_indices('/').map(|(end, _)| &path[..end]).chain([path]);
        !path.split('/').any(is_hidden)
            && !NOT_DATA.iter().any(|ending| lower.ends_with(ending) && !is_asked_for(ending))
            && self.pattern.as_ref().is_none_or(|pattern| starts.any(|start| pattern.matches_with(start, options)))
    }

    /// In the order of their names. The empty files of a folder, which Spark leaves, are not among them.
    pub fn files(&self) -> Result<Vec<File>> {
        let mut files = match &self.place {
            Place::Web(..) => {
                vec![File {
                    name: self.written.clone(),
                    location: self.written.clone(),
                    state: None,
                    place: self.place.clone(),
                }]
            }
            Place::Object(bucket, key) => match bucket.object(key).filter(|_| self.pattern.is_none()) {
                Some(file) => vec![file],
                None => bucket.list(key, |path| self.takes(path)).map_err(|error| error.context(self))?,
            },
            Place::Local(path) if self.pattern.is_some() || path.is_dir() => self.walk(path)?,
            Place::Local(path) => vec![local_file(path).map_err(|error| unreadable(self, error))?],
        };
        files.sort_by(|one, other| one.name.cmp(&other.name));
        Ok(files)
    }

    fn walk(&self, folder: &Path) -> Result<Vec<File>> {
        let root = if folder.as_os_str().is_empty() { Path::new(".") } else { folder };
        let steps: Vec<_> =
            self.pattern.iter().flat_map(|own| own.as_str().split('/')).take_while(|own| *own != "**").collect();
        let may_match = |entry: &walkdir::DirEntry| {
            let name = entry.file_name().to_string_lossy();
            let step =
                entry.depth().checked_sub(1).map(|depth| steps.get(depth).and_then(|own| Pattern::new(own).ok()));
            step.is_none_or(|step| !is_hidden(&name) && step.is_none_or(|step| step.matches(&name)))
        };
        let mut files = Vec::new();
        for entry in WalkDir::new(root).follow_links(true).into_iter().filter_entry(may_match) {
            // A writer may rename its file while the folder is listed.
            let has_gone = |error: &std::io::Error| error.kind() == std::io::ErrorKind::NotFound;
            let entry = match entry {
                Err(error) if error.depth() > 0 && error.io_error().is_some_and(has_gone) => continue,
                entry => entry.map_err(|error| unreadable(self, error))?,
            };
            let inside = entry.path().strip_prefix(root).unwrap_or(entry.path());
            if entry.file_type().is_file() && self.takes(&inside.to_string_lossy()) {
                match local_file(&folder.join(inside)) {
                    Err(error) if has_gone(&error) => {}
                    file => files.push(file.map_err(|error| unreadable(entry.path().display(), error))?),
                }
            }
        }
        files.retain(|file| file.state.is_none_or(|(bytes, _)| bytes > 0));
        Ok(files)
    }
}

fn local_file(path: &Path) -> std::io::Result<File> {
    let metadata = path.metadata()?;
    let state = Some((metadata.len(), metadata.modified()?)).filter(|_| metadata.is_file());
    let location = std::fs::canonicalize(path).or_else(|_| std::path::absolute(path))?.display().to_string();
    Ok(File { name: path.display().to_string(), location, state, place: Place::Local(path.to_owned()) })
}

impl fmt::Display for Source {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str(&self.written)
    }
}

impl File {
    /// Its bytes, and their number if that shows only now.
    pub fn open(&self) -> Result<(Box<dyn Read>, Option<u64>)> {
        match &self.place {
            Place::Local(path) => {
                Ok((Box::new(std::fs::File::open(path).map_err(|error| unreadable(&self.name, error))?), None))
            }
            Place::Object(bucket, key) => Ok((bucket.read(key).map_err(|error| error.context(&self.name))?, None)),
            Place::Web(agent, url) => {
                let response = agent.get(url.as_str()).call().map_err(|error| unreadable(&self.name, error))?;
                if !response.status().is_success() {
                    return Err(unreadable(&self.name, format!("its server answered {}", response.status())));
                }
                let mut start = Vec::new();
                let (bytes, mut body) = (response.body().content_length(), response.into_body().into_reader());
                body.by_ref().take(14).read_to_end(&mut start).map_err(|error| unreadable(&self.name, error))?;
                if start.eq_ignore_ascii_case(b"<!doctype html") || start.starts_with(b"<html") {
                    return Err(unreadable(&self.name, "it is a web page").hint("Give the address of the file itself."));
                }
                Ok((Box::new(std::io::Cursor::new(start).chain(body)), bytes))
            }
        }
    }
}
