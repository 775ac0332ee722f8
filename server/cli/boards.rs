//! `tessera boards`

use std::fs;
use std::path::{Path, PathBuf};

use ::boards::{Board, check_name};
use base::error::{Error, Kind, Result};
use clap::{Args, Subcommand};
use http::boards::BoardsReply;
use itertools::Itertools;
use ureq::http::Method;

use crate::client::{Client, encoded};
use crate::display;

const ENDING: &str = "json";

#[derive(Args)]
pub(crate) struct Boards {
    #[command(subcommand)]
    action: Option<Action>,
    #[command(flatten)]
    client: Client,
}

#[derive(Subcommand)]
enum Action {
    /// List the boards. This is the default.
    List,
    /// Write each board to NAME.json.
    Export {
        #[arg(default_value = ".")]
        folder: PathBuf,
        /// Only this board. It may be given several times.
        #[arg(long, value_name = "NAME")]
        board: Vec<String>,
    },
    /// Save each NAME.json as the board NAME, in place of any that has the name.
    Import {
        /// Files, or folders of them.
        #[arg(required = true, value_name = "PATH")]
        paths: Vec<PathBuf>,
    },
    /// Delete a board, and revoke its links.
    Delete { name: String },
}

fn route(name: &str) -> String {
    format!("/boards/{}", encoded(name))
}

fn about(path: &Path) -> impl Fn(std::io::Error) -> Error {
    move |error| Error::from(error).context(path.display())
}

impl Boards {
    pub fn run(self) -> Result<()> {
        let client = &self.client;
        match self.action.unwrap_or(Action::List) {
            Action::List => {
                let rows = client.get::<BoardsReply>("/boards")?.boards.into_iter();
                let rows =
                    rows.map(|own| vec![own.name, own.title.unwrap_or_default(), own.tiles.to_string(), own.updated]);
                display::table(&["board", "title", "tiles", "updated"], rows)
            }
            Action::Export { folder, board } => export(client, &folder, board),
            Action::Import { paths } => import(client, &paths),
            Action::Delete { name } => {
                client.send(Method::DELETE, &route(&name), "application/json", ())?;
                display::print(format!("deleted the board {name}"))
            }
        }
    }
}

fn export(client: &Client, folder: &Path, mut names: Vec<String>) -> Result<()> {
    if names.is_empty() {
        names = client.get::<BoardsReply>("/boards")?.boards.into_iter().map(|own| own.name).collect();
    }
    fs::create_dir_all(folder).map_err(about(folder))?;
    for name in names {
        check_name(&name)?;
        let board: Board = client.get(&route(&name))?;
        let file = folder.join(format!("{name}.{ENDING}"));
        fs::write(&file, serde_json::to_string_pretty(&board)? + "\n").map_err(about(&file))?;
        display::print(format!("wrote {}", file.display()))?;
    }
    Ok(())
}

/// One that is refused does not stop the rest.
fn import(client: &Client, paths: &[PathBuf]) -> Result<()> {
    let mut files = Vec::new();
    for path in paths {
        if path.is_dir() {
            let inside: Vec<_> =
                fs::read_dir(path).and_then(|all| all.map_ok(|own| own.path()).collect()).map_err(about(path))?;
            files.extend(inside.into_iter().filter(|own| own.extension().is_some_and(|own| own == ENDING)).sorted());
        } else {
            files.push(path.clone());
        }
    }
    let save = |file: &PathBuf| {
        let name = file.file_stem().unwrap_or_default().to_string_lossy();
        let body = fs::read(file).map_err(about(file))?;
        client.send(Method::PUT, &route(&name), "application/json", body).map_err(|own| own.context(file.display()))?;
        display::print(format!("saved the board {name}"))
    };
    let refused = files.iter().filter_map(|file| save(file).err()).inspect(display::report).count();
    match refused {
        0 if files.is_empty() => Err(Kind::NotFound.error(format!("there is no file that ends in .{ENDING}"))),
        0 => Ok(()),
        _ => Err(Kind::InvalidFile.error(format!("{refused} of {} boards were not saved", files.len()))),
    }
}
