//! `tessera workload`

use std::fs::File;
use std::io;
use std::path::PathBuf;

use base::error::{Error, Result};
use clap::{Args, Subcommand};
use http::workload::{ReplacedReply, WorkloadReply};
use ureq::http::Method;

use crate::client::{Client, read};
use crate::display::{self, count, excerpt};

#[derive(Args)]
pub(crate) struct Workload {
    #[command(subcommand)]
    action: Option<Action>,
    #[command(flatten)]
    client: Client,
}

#[derive(Subcommand)]
enum Action {
    /// List the query shapes, the most frequent first. This is the default.
    List {
        /// Only those that no view serves, the costliest first, with the reason.
        #[arg(long)]
        unserved: bool,
    },
    /// Replace the workload by a .sql script, a .csv export of pg_stat_statements, or a .json body.
    Import { file: PathBuf },
    /// Write the workload as a .sql script, to a file or to stdout.
    Export { file: Option<PathBuf> },
}

impl Workload {
    pub fn run(self) -> Result<()> {
        let about = |file: &PathBuf| {
            let name = file.display().to_string();
            move |error: io::Error| Error::from(error).context(name)
        };
        match self.action.unwrap_or(Action::List { unserved: false }) {
            Action::List { unserved } => {
                let shapes = self.client.get::<WorkloadReply>(&format!("/workload?unserved={unserved}"))?.queries;
                let rows = shapes.into_iter().map(|shape| {
                    let route = shape.reason.map_or(shape.view.unwrap_or_default(), |reason| {
                        if unserved { reason } else { "base tables".to_owned() }
                    });
                    vec![count(shape.frequency.round() as u64), excerpt(&shape.sql), route]
                });
                display::table(&["frequency", "query", if unserved { "reason" } else { "last route" }], rows)
            }
            Action::Import { file } => {
                let content_type = match file.extension().map(|ending| ending.to_ascii_lowercase()) {
                    Some(ending) if ending == "csv" || ending == "tsv" => "text/csv",
                    Some(ending) if ending == "json" => "application/json",
                    _ => "application/sql",
                };
                let body = std::fs::read(&file).map_err(about(&file))?;
                let dialect = self.client.dialect.map(|own| format!("?dialect={}", own.name())).unwrap_or_default();
                let reply: ReplacedReply =
                    read(self.client.send(Method::PUT, &format!("/workload{dialect}"), content_type, body)?)?;
                reply.skipped.iter().for_each(|skipped| {
                    display::note(format!("skipped: {}: {}", excerpt(&skipped.sql), skipped.reason))
                });
                display::print(format!("{} queries accepted, {} skipped", reply.accepted, reply.skipped.len()))
            }
            Action::Export { file } => {
                let mut script = self
                    .client
                    .send(Method::GET, "/workload/export", "application/json", ())?
                    .into_body()
                    .into_reader();
                match file {
                    Some(file) => File::create(&file)
                        .and_then(|mut out| io::copy(&mut script, &mut out))
                        .map(drop)
                        .map_err(about(&file)),
                    None => display::unless_closed(io::copy(&mut script, &mut io::stdout()).map(drop)),
                }
            }
        }
    }
}
