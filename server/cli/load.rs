//! `tessera load`

use std::collections::HashSet;
use std::fs::File;
use std::path::{Path, PathBuf};

use base::error::{Kind, Result};
use base::names::fold_case;
use clap::Args;
use formats::ingest::Options;
use http::tables::{LoadParams, LoadReply};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::Value;
use ureq::SendBody;
use ureq::http::Method;
use warehouse::Mode;

use crate::client::{Client, read};
use crate::display;

#[derive(Args)]
pub(crate) struct Load {
    /// CSV, Parquet, JSON or xlsx, plain or in gzip or zstd.
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// The table [default: the file's name].
    #[arg(long, value_name = "NAME")]
    table: Option<String>,
    /// Replace the table instead of appending to it.
    #[arg(long)]
    replace: bool,
    /// Show the columns and the warnings, and store nothing.
    #[arg(long)]
    dry_run: bool,
    #[command(flatten)]
    options: Options,
    #[command(flatten)]
    client: Client,
}

/// `Sales 2024.csv.gz` loads into `Sales_2024`, which SQL can name without quotes.
fn table_name(file: &Path) -> String {
    let is_packed = file
        .extension()
        .is_some_and(|ending| ["gz", "zst", "zstd"].iter().any(|packed| ending.eq_ignore_ascii_case(packed)));
    let unpacked = if is_packed { Path::new(file.file_stem().unwrap_or_default()) } else { file };
    unpacked.file_stem().unwrap_or_default().to_string_lossy().replace(|letter: char| !letter.is_alphanumeric(), "_")
}

impl Load {
    pub fn run(self) -> Result<()> {
        let open = |path: &PathBuf| {
            let unreadable = |cause: &dyn std::fmt::Display| {
                Kind::NotFound.error(format!("cannot read {}: {cause}", path.display()))
            };
            if path.is_dir() {
                Err(unreadable(&"it is a folder"))
            } else {
                File::open(path).map_err(|error| unreadable(&error))
            }
        };
        // A mistyped name should not leave half of the files loaded.
        self.files.iter().filter(|path| !path.exists() || path.is_dir()).try_for_each(|path| open(path).map(drop))?;
        let mut replaced = HashSet::new();
        for path in &self.files {
            let table = self.table.clone().unwrap_or_else(|| table_name(path));
            let mode = if self.replace && replaced.insert(fold_case(&table)) { Mode::Replace } else { Mode::Append };
            let reply = self.upload(open(path)?, &table, mode).map_err(|error| error.context(path.display()))?;
            reply.warnings.iter().for_each(|warning| display::note(format!("warning: {}: {warning}", path.display())));
            let added = display::count(reply.rows_added);
            let total = display::count(reply.rows_total);
            if self.dry_run {
                display::print(format!("{}: would add {added} rows", reply.table))?;
                display::table(
                    &["column", "type"],
                    reply.columns.into_iter().map(|column| vec![column.name, column.data_type]),
                )?;
            } else {
                display::print(format!("{}: {added} rows added, {total} in all", reply.table))?;
            }
        }
        Ok(())
    }

    fn upload(&self, file: File, table: &str, mode: Mode) -> Result<LoadReply> {
        let encode = |text: &str| utf8_percent_encode(text, NON_ALPHANUMERIC).to_string();
        let params =
            [serde_json::to_value(LoadParams { mode, dry_run: self.dry_run })?, serde_json::to_value(&self.options)?];
        let pair = |(name, value): (&String, &Value)| match value {
            Value::Null => None,
            Value::String(text) => Some(format!("{name}={}", encode(text))),
            other => Some(format!("{name}={other}")),
        };
        let query: Vec<String> = params.iter().filter_map(Value::as_object).flatten().filter_map(pair).collect();
        // A wrong token would otherwise show only as a connection that breaks during the upload.
        self.client.get::<Value>("/admin/tuning")?;
        let bar = display::progress_bar(file.metadata()?.len(), "{bytes}/{total_bytes}")
            .with_message(format!("loading {table}"));
        let path = format!("/tables/{}/rows?{}", encode(table), query.join("&"));
        read(self.client.send(
            Method::POST,
            &path,
            "application/octet-stream",
            SendBody::from_reader(&mut bar.wrap_read(file)),
        )?)
    }
}
