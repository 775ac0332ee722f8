//! Workloads as files: a script of statements, or PostgreSQL's pg_stat_statements as CSV.

use base::error::{Kind, Result};
use itertools::Itertools;
use sql::{Settings, Sql, split_script};

use super::Entry;

const FREQUENCY: &str = "frequency:";
const SETTINGS: &str = "settings:";

/// Each statement counts once, unless a comment `-- frequency: N` comes before it. `-- settings: {…}` replaces these.
pub fn read_script(script: &str, settings: &Settings) -> Result<Vec<(Sql, f64)>> {
    let read = |(comments, text): (Vec<String>, String)| {
        let values = |label: &'static str| {
            comments.iter().rev().filter_map(move |own| Some(own.trim().strip_prefix(label)?.trim()))
        };
        let own = values(SETTINGS).find_map(|json| serde_json::from_str(json).ok());
        let frequency = values(FREQUENCY).find_map(|count| count.parse().ok()).unwrap_or(1.0);
        (Sql { text, params: Vec::new(), settings: own.unwrap_or_else(|| settings.clone()) }, frequency)
    };
    Ok(split_script(script.trim_start_matches('\u{feff}'))?.into_iter().map(read).collect())
}

/// What [`read_script`] reads. Each sampled query is there with its share of the shape's frequency.
pub fn write_script(entries: &[(String, Entry)]) -> String {
    let statements = entries.iter().flat_map(|(_, entry)| {
        entry.samples.iter().map(|sample| {
            let frequency = (entry.frequency * sample.weight / entry.weight() * 1e6).round() / 1e6;
            let settings = serde_json::to_string(&sample.sql.settings).unwrap_or_default();
            format!("-- {SETTINGS} {settings}\n-- {FREQUENCY} {frequency}\n{};\n", sample.sql.standalone())
        })
    });
    statements.into_iter().join("\n")
}

/// Takes the columns `query` and `calls`, and ignores the rest.
pub fn read_statistics(csv: &str, settings: &Settings) -> Result<Vec<(Sql, f64)>> {
    let broken = |error: csv::Error| Kind::InvalidFile.error(error);
    let csv = csv.trim_start_matches('\u{feff}');
    let header = csv.lines().next().unwrap_or_default();
    let delimiter =
        [b',', b';', b'\t'].into_iter().find(|&delimiter| header.contains(char::from(delimiter))).unwrap_or(b',');
    let mut reader = csv::ReaderBuilder::new().delimiter(delimiter).trim(csv::Trim::All).from_reader(csv.as_bytes());
    let names = reader.headers().map_err(broken)?.clone();
    let column = |wanted: &str| {
        let lacking = || {
            Kind::InvalidFile
                .error(format!("the CSV has no column \"{wanted}\""))
                .hint("Export pg_stat_statements with a header.")
        };
        names.iter().position(|name| name.eq_ignore_ascii_case(wanted)).ok_or_else(lacking)
    };
    let query = column("query")?;
    let calls = column("calls")?;
    let row = |record: Result<csv::StringRecord, csv::Error>| {
        let record = record.map_err(broken)?;
        let line = record.position().map_or(0, csv::Position::line);
        let count = record[calls].parse().map_err(|_| {
            Kind::InvalidFile.error(format!("line {line}: calls is {:?}, not a number", &record[calls]))
        })?;
        Ok((Sql { settings: settings.clone(), ..record[query].into() }, count))
    };
    reader.records().map(row).collect()
}
