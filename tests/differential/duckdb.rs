//! DuckDB as a second opinion, in a Python process that answers one statement per line.

use std::io::{BufRead, BufReader, Write};
use std::process::{Child, ChildStdout, Command, Stdio};

use serde_json::{Value, json};

pub struct DuckDb {
    process: Child,
    answers: BufReader<ChildStdout>,
}

impl DuckDb {
    pub fn if_asked_for() -> Option<Self> {
        let script = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/differential/duckdb_oracle.py");
        let mut command = Command::new(std::env::var_os("DIFFERENTIAL_PYTHON")?);
        let mut process = command.arg(script).stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        Some(Self { answers: BufReader::new(process.stdout.take().unwrap()), process })
    }

    pub fn rows(&mut self, sql: &str) -> Result<Value, String> {
        writeln!(self.process.stdin.as_mut().unwrap(), "{}", json!(sql)).unwrap();
        let mut line = String::new();
        self.answers.read_line(&mut line).unwrap();
        match serde_json::from_str(&line).unwrap() {
            Value::String(error) => Err(format!("DuckDB: {error}")),
            rows => Ok(rows),
        }
    }
}

impl Drop for DuckDb {
    fn drop(&mut self) {
        let _ = self.process.wait();
    }
}
