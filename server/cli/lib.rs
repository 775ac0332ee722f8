//! The command line. `serve` and `demo` run a server, and most other commands call one.

mod boards;
mod client;
mod cluster_parts;
mod demo;
mod display;
mod flags;
mod generator;
mod listings;
mod load;
mod logging;
mod manual;
mod mine;
mod pin;
mod query;
mod reselect;
mod serve;
mod shell;
mod statements;
mod tls;
mod tokens;
mod workload;

use std::path::PathBuf;
use std::process::ExitCode;

use base::error::Result;
use catalog::Backup;
use clap::{CommandFactory, Parser, Subcommand};
use http::Dashboard;

use self::client::Client;

/// An OLAP warehouse server that tunes itself.
#[derive(Parser)]
#[command(name = "tessera", version)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run the server.
    Serve(serve::Serve),
    /// Generate a star schema, select views for its workload, show the gain, and keep serving.
    Demo(demo::Demo),
    /// Load files into a running server.
    Load(load::Load),
    /// Run SQL, or open a shell if none is given. The result goes to stdout and the route to stderr.
    Query(query::Query),
    /// Choose the views anew for the workload.
    Reselect(reselect::Reselect),
    /// Build a view for a query, and keep it whatever the tuner thinks.
    Pin(pin::Pin),
    /// List, export, import or delete boards.
    Boards(boards::Boards),
    /// List, make or revoke tokens.
    Tokens(tokens::Tokens),
    /// List the tables.
    Tables(Client),
    /// List the views.
    Views(Client),
    /// List the jobs.
    Jobs(Client),
    /// List the statements that are running or waiting.
    Statements(Client),
    /// Cancel a statement.
    Cancel {
        /// Its number, from `tessera statements`.
        statement: u64,
        #[command(flatten)]
        client: Client,
    },
    /// List, import or export the workload.
    Workload(workload::Workload),
    /// Show the tuner's settings and latest decisions, pause it, or change its budget.
    Tuning(listings::Tuning),
    /// Find what drives a column, or what sells together.
    Mine(mine::Mine),
    /// Copy a data folder consistently, whether or not its server is running.
    Backup {
        /// An empty or new folder.
        to: PathBuf,
        /// The data folder.
        #[arg(long, env = "TESSERA_DATA", default_value = serve::DEFAULT_DATA, value_name = "DIR")]
        data: PathBuf,
    },
    /// Write the demo's tables as Parquet, and its queries as JSON lines.
    Generate(demo::Generate),
    /// Run a cluster's scheduler.
    Scheduler(cluster_parts::Scheduler),
    /// Run one of a cluster's executors.
    Executor(cluster_parts::Executor),
    /// Print a script that completes these commands in a shell.
    Completions { shell: clap_complete::Shell },
    /// Print the manual page, in roff.
    Manual,
}

/// Runs the command that the process was started with. `dashboard` has the web page's files, by path.
pub fn main(dashboard: &'static [(&str, &[u8])]) -> ExitCode {
    match run(Arguments::parse().command, Dashboard(dashboard)) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            display::report(&error);
            ExitCode::FAILURE
        }
    }
}

fn run(command: Command, dashboard: Dashboard) -> Result<()> {
    match command {
        Command::Serve(serve) => serve.run(dashboard, async |_| Ok(())),
        Command::Demo(demo) => demo.run(dashboard),
        Command::Load(load) => load.run(),
        Command::Query(query) => query.run(),
        Command::Reselect(reselect) => reselect.run(),
        Command::Pin(pin) => pin.run(),
        Command::Boards(boards) => boards.run(),
        Command::Tokens(tokens) => tokens.run(),
        Command::Tables(client) => listings::tables(&client),
        Command::Views(client) => listings::views(&client),
        Command::Jobs(client) => listings::jobs(&client),
        Command::Statements(client) => statements::list(&client),
        Command::Cancel { statement, client } => statements::cancel(&client, statement),
        Command::Workload(workload) => workload.run(),
        Command::Tuning(tuning) => tuning.run(),
        Command::Mine(mine) => mine.run(),
        Command::Backup { to, data } => {
            let Backup { files, bytes, warnings } = catalog::backup(&data, &to)?;
            warnings.iter().for_each(|warning| display::note(format!("warning: {warning}")));
            display::print(format!(
                "copied the catalog and {files} files ({}) to {}",
                display::size(bytes),
                to.display()
            ))
        }
        Command::Generate(generate) => generate.run(),
        Command::Scheduler(scheduler) => scheduler.run(),
        Command::Executor(executor) => executor.run(),
        Command::Completions { shell } => manual::completions(shell, Arguments::command()),
        Command::Manual => manual::page(Arguments::command()),
    }
}
