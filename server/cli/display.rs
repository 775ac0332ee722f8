//! What the terminal shows: tables, counts, progress bars and errors.

use std::io::{self, Write};
use std::time::Duration;

use base::error::{Error, Result};
use bytesize::ByteSize;
use comfy_table::{CellAlignment, Table, presets};
use indicatif::{HumanCount, ProgressBar, ProgressStyle};

/// A reader that has seen enough, such as `head`, is no failure.
pub(crate) fn unless_closed(written: io::Result<()>) -> Result<()> {
    match written {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
        other => Ok(other?),
    }
}

pub(crate) fn print(line: impl std::fmt::Display) -> Result<()> {
    unless_closed(writeln!(io::stdout(), "{line}"))
}

pub(crate) fn note(line: impl AsRef<str>) {
    let _ = writeln!(io::stderr(), "{}", printable(line.as_ref()));
}

pub(crate) fn report(error: &Error) {
    note(format!("error: {error}"));
    error.hint.iter().for_each(|hint| note(format!("hint: {hint}")));
}

/// Control characters in a user's text must not drive the terminal.
pub(crate) fn printable(text: &str) -> String {
    text.chars()
        .map(|letter| {
            if letter.is_control() && letter != '\n' { letter.escape_default().to_string() } else { letter.to_string() }
        })
        .collect()
}

pub(crate) fn count(n: u64) -> String {
    HumanCount(n).to_string()
}

pub(crate) fn counted(n: u64, noun: &str) -> String {
    format!("{} {noun}{}", count(n), if n == 1 { "" } else { "s" })
}

pub(crate) fn size(bytes: u64) -> String {
    ByteSize(bytes).display().si().to_string()
}

/// One line of at most 100 characters.
pub(crate) fn excerpt(text: &str) -> String {
    let line = text.split_whitespace().collect::<Vec<_>>().join(" ");
    line.char_indices().nth(99).map_or(line.clone(), |(end, _)| format!("{}…", &line[..end]))
}

/// Columns of numbers are set flush right.
pub(crate) fn table<S: AsRef<str>>(header: &[S], rows: impl IntoIterator<Item = Vec<String>>) -> Result<()> {
    let mut table = Table::new();
    let mut is_numeric = vec![true; header.len()];
    table.load_preset(presets::UTF8_FULL_CONDENSED).set_header(header.iter().map(|name| printable(name.as_ref())));
    for row in rows {
        for (is_numeric, cell) in is_numeric.iter_mut().zip(&row) {
            *is_numeric &= cell == "NULL"
                || cell.split(' ').next().is_some_and(|number| number.replace(',', "").parse::<f64>().is_ok());
        }
        table.add_row(row.iter().map(|cell| printable(cell)));
    }
    for (column, _) in table.column_iter_mut().zip(is_numeric).filter(|(_, is_numeric)| *is_numeric) {
        column.set_cell_alignment(CellAlignment::Right);
    }
    print(table)
}

/// It is drawn on stderr, and only if that is a terminal.
pub(crate) fn progress_bar(length: u64, figure: &str) -> ProgressBar {
    let style = ProgressStyle::with_template(&format!("{{spinner}} [{{bar:30}}] {figure} {{wide_msg}}"));
    let bar = ProgressBar::new(length)
        .with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()).progress_chars("=> "));
    bar.enable_steady_tick(Duration::from_millis(100));
    bar.with_finish(indicatif::ProgressFinish::AndClear)
}

pub(crate) struct JobBar(ProgressBar);

impl JobBar {
    /// How often a job is asked how far it is.
    pub const POLL: Duration = Duration::from_millis(100);

    pub fn new() -> Self {
        Self(progress_bar(100, "{percent:>3}%"))
    }

    pub fn show(&self, progress: f64, stage: String) {
        self.0.set_position((progress * 100.0) as u64);
        self.0.set_message(stage);
    }
}
