//! `tessera query` without SQL: a shell with history, or a script on standard input.

use std::io::{self, IsTerminal};
use std::path::PathBuf;

use base::error::Result;
use liner::{BasicCompleter, Context, Prompt};
use sql::{ends_a_statement, split_script};

use crate::client::Client;
use crate::{display, listings};

const HELP: &str = "End a statement with a semicolon. SHOW TABLES and DESCRIBE name say what there is.\n\\tables, \\views and \\jobs list those; \\q or Ctrl-D quits.";

/// `execute` runs one statement, and shows its result.
pub(crate) fn run(client: &Client, execute: impl Fn(&str) -> Result<()>) -> Result<()> {
    if !io::stdin().is_terminal() {
        return run_script(&execute, &io::read_to_string(io::stdin())?);
    }
    let mut editor = Context::new();
    let mut commands = BasicCompleter::new(vec!["\\tables", "\\views", "\\jobs"]);
    let history = std::env::var_os("TESSERA_HISTORY")
        .map(PathBuf::from)
        .or_else(|| Some(std::env::home_dir()?.join(".tessera_history")));
    // A history that cannot be read or written is no reason to refuse a shell.
    let _ = history.map(|path| editor.history.set_file_name_and_load_history(path));
    display::note(HELP);
    let mut pending = String::new();
    loop {
        let prompt = Prompt::from(if pending.is_empty() { "tessera> " } else { "      -> " });
        match editor.read_line(prompt, None, &mut commands) {
            Ok(line) if pending.is_empty() && line.trim().is_empty() => continue,
            Ok(line) => pending += &(line + "\n"),
            Err(error) if error.kind() == io::ErrorKind::Interrupted => pending.clear(),
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => return Ok(()),
            Err(error) => return Err(error.into()),
        }
        let outcome = match pending.trim() {
            "\\q" | "quit" | "exit" => return Ok(()),
            "\\tables" | "\\dt" => listings::tables(client),
            "\\views" | "\\dv" => listings::views(client),
            "\\jobs" => listings::jobs(client),
            command if command.starts_with('\\') => display::print(HELP),
            text if ends_a_statement(text) => run_script(&execute, text),
            _ => continue,
        };
        let _ = editor.history.push(std::mem::take(&mut pending).trim().replace('\n', " ").into());
        editor.history.commit_to_file();
        outcome.unwrap_or_else(|error| display::report(&error));
    }
}

/// Stops at the first statement that fails.
fn run_script(execute: impl Fn(&str) -> Result<()>, script: &str) -> Result<()> {
    split_script(script)?.iter().try_for_each(|(_, statement)| execute(statement))
}
