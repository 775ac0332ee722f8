//! `tessera load`

mod bucket;
mod follow;
mod sources;
mod upload;

use std::time::Duration;

use base::error::{Kind, Result};
use base::names::fold_case;
use clap::Args;
use formats::ingest::Options;
use http::loading::{LoadParams, LoadReply};
use sources::{File, Source};
use warehouse::Mode;

use crate::client::Client;
use crate::display;

#[derive(Args)]
pub(crate) struct Load {
    /// Files, folders, patterns, and s3:// or https:// URLs. CSV, Parquet, JSON or xlsx, plain or in gzip, zstd or zip.
    #[arg(required = true, value_name = "PATH")]
    paths: Vec<std::ffi::OsString>,
    /// The table [default: the name of the file, or of the folder].
    #[arg(long, value_name = "NAME")]
    table: Option<String>,
    /// Replace the table instead of appending to it.
    #[arg(long)]
    replace: bool,
    /// Show the columns and the warnings, and store nothing.
    #[arg(long)]
    dry_run: bool,
    /// Keep running, and load each file that the table has not had yet, once.
    #[arg(long, conflicts_with_all = ["replace", "dry_run"])]
    follow: bool,
    /// How often --follow looks for new files.
    #[arg(long, value_name = "TIME", default_value = "1s", value_parser = humantime::parse_duration, requires = "follow")]
    every: Duration,
    #[command(flatten)]
    options: Options,
    #[command(flatten)]
    client: Client,
}

/// Where one table's rows come from.
struct Target {
    table: String,
    sources: Vec<Source>,
}

impl Load {
    pub fn run(self) -> Result<()> {
        let mut targets: Vec<Target> = Vec::new();
        for path in &self.paths {
            let source = Source::parse(path, &self.client)?;
            let table = self.table.clone().unwrap_or_else(|| source.table_name());
            match targets.iter_mut().find(|target| fold_case(&target.table) == fold_case(&table)) {
                Some(target) => target.sources.push(source),
                None => targets.push(Target { table, sources: vec![source] }),
            }
        }
        if self.follow {
            return self.keep_loading(&targets);
        }
        // A mistyped name should not leave half of the tables loaded.
        let list = |source: &Source| match source.files()? {
            files if files.is_empty() => Err(Kind::NotFound.error(format!("there is no file to load in {source}"))),
            files => Ok(files),
        };
        let of_target = |target: &Target| Ok(target.sources.iter().map(list).collect::<Result<Vec<_>>>()?.concat());
        let listed: Vec<Vec<File>> = targets.iter().map(of_target).collect::<Result<_>>()?;
        let mode = if self.replace { Mode::Replace } else { Mode::Append };
        for (target, files) in targets.iter().zip(listed) {
            // A wrong token would otherwise show only as a connection that breaks during the upload.
            self.loaded_files(&target.table)?;
            let reply = self.upload(&target.table, &files, LoadParams { mode, dry_run: self.dry_run, once: false })?;
            self.report(reply, files.len())?;
        }
        Ok(())
    }

    fn report(&self, reply: LoadReply, files: usize) -> Result<()> {
        reply.warnings.iter().for_each(|warning| display::note(format!("warning: {warning}")));
        let (added, total) = (display::count(reply.rows_added), display::count(reply.rows_total));
        let from = if files > 1 { format!(" from {} files", display::count(files as u64)) } else { String::new() };
        if !self.dry_run {
            return display::print(format!("{}: {added} rows added{from}, {total} in all", reply.table));
        }
        display::print(format!("{}: would add {added} rows{from}", reply.table))?;
        display::table(&["column", "type"], reply.columns.into_iter().map(|column| vec![column.name, column.data_type]))
    }
}
