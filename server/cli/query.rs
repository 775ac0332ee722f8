//! `tessera query`

use std::io::{self, Write};

use base::error::{Kind, Result};
use clap::{Args, ValueEnum};
use http::query::{QueryReply, QueryRequest, ROUTES_HEADER, ResultFormat};
use router::Route;
use ureq::http::Method;

use crate::client::Client;
use crate::{display, shell};

#[derive(Args)]
pub(crate) struct Query {
    /// One statement. Without it, statements are read from the terminal or from standard input.
    sql: Option<String>,
    #[arg(long, default_value = "table")]
    format: Format,
    /// Read the base tables, and stay out of the workload.
    #[arg(long)]
    no_views: bool,
    /// The zone in which instants are read and shown, such as Europe/Oslo [default: UTC].
    #[arg(long, env = "TESSERA_TIME_ZONE", value_name = "ZONE")]
    time_zone: Option<String>,
    #[command(flatten)]
    pub client: Client,
}

#[derive(Clone, Copy, ValueEnum)]
enum Format {
    Table,
    /// Text that a spreadsheet would run as a formula gets an apostrophe in front.
    Csv,
    /// CSV with every text as it is.
    RawCsv,
    /// The server's whole reply.
    Json,
    /// An Arrow IPC stream.
    Arrow,
}

impl Query {
    pub fn run(self) -> Result<()> {
        match &self.sql {
            Some(sql) => self.execute(sql),
            None => shell::run(&self.client, |sql| self.execute(sql)),
        }
    }

    fn execute(&self, sql: &str) -> Result<()> {
        let format = match self.format {
            Format::Table | Format::Json => ResultFormat::Json,
            Format::Csv => ResultFormat::Csv,
            Format::RawCsv => ResultFormat::RawCsv,
            Format::Arrow => ResultFormat::Arrow,
        };
        let request = QueryRequest {
            sql: sql.to_owned(),
            params: None,
            dialect: self.client.dialect,
            time_zone: self.time_zone.clone(),
            use_views: Some(!self.no_views),
            spill: None,
            format: Some(format),
        };
        let (head, body) = self.client.send_json(Method::POST, "/query", &request)?.into_parts();
        let cut_short = |error| Kind::Internal.error(format!("the result is not complete: {error}"));
        let routes: Vec<Route> = if format == ResultFormat::Json {
            let text = io::read_to_string(body.into_reader()).map_err(cut_short)?;
            let reply: QueryReply = serde_json::from_str(&text)?;
            if matches!(self.format, Format::Json) {
                display::print(&text)?
            } else {
                show(&reply)?
            }
            reply.warnings.iter().for_each(|warning| display::note(format!("warning: {warning}")));
            reply.routes
        } else {
            let copied = io::copy(&mut body.into_reader(), &mut io::stdout()).and_then(|_| io::stdout().flush());
            display::unless_closed(copied).map_err(|error| error.context("the result is not complete"))?;
            head.headers
                .get(ROUTES_HEADER)
                .and_then(|routes| serde_json::from_slice(routes.as_bytes()).ok())
                .unwrap_or_default()
        };
        routes.iter().for_each(|route| display::note(format!("route: {route}")));
        Ok(())
    }
}

fn show(reply: &QueryReply) -> Result<()> {
    let cell = |value: &str| match value {
        "null" => "NULL".to_owned(),
        other => serde_json::from_str(other).unwrap_or_else(|_| other.to_owned()),
    };
    let names: Vec<&str> = reply.columns.iter().map(|column| column.name.as_str()).collect();
    if names == [warehouse::PLAN_COLUMN] {
        // A table would pad every line of a plan to the longest.
        return reply.rows.iter().flatten().try_for_each(|line| display::print(display::printable(&cell(line.get()))));
    }
    display::table(&names, reply.rows.iter().map(|row| row.iter().map(|value| cell(value.get())).collect()))?;
    display::note(format!("{} in {:.1} ms", display::counted(reply.rows.len() as u64, "row"), reply.elapsed_ms));
    Ok(())
}
