//! Turns one worksheet of an xlsx file into CSV, so that it is typed and checked like any other.

use std::fs::File;
use std::io::{BufReader, BufWriter, Seek, Write};
use std::path::Path;

use base::error::{Error, Result};
use calamine::{DataRef, Reader, Xlsx};
use chrono::NaiveTime;

use super::columns::MAX_COLUMNS;
use super::container::{too_large_unpacked, unpacked_limit};
use super::invalid;

type Workbook = Xlsx<BufReader<File>>;

fn broken(error: impl std::fmt::Display) -> Error {
    invalid(format!("the file is not a readable xlsx workbook: {error}"))
        .hint("If it is a zip archive, unpack it first.")
}

pub(super) fn as_csv(mut file: File, sheet: Option<&str>, scratch: &Path, warnings: &mut Vec<String>) -> Result<File> {
    // The workbook's shared strings are read into memory whole.
    let limit = unpacked_limit(file.metadata()?.len());
    if zip::ZipArchive::new(&mut file).map_err(broken)?.decompressed_size().is_some_and(|bytes| bytes > limit.into()) {
        return Err(too_large_unpacked(limit));
    }
    file.rewind()?;
    let mut workbook = Workbook::new(BufReader::new(file)).map_err(broken)?;
    let names = workbook.sheet_names();
    if let Some(wanted) = sheet.filter(|wanted| !names.iter().any(|name| name == wanted)) {
        return Err(invalid(format!("the workbook has no sheet \"{wanted}\"; it has {}", names.join(", "))));
    }
    for name in names.iter().filter(|name| sheet.is_none_or(|wanted| wanted == *name)) {
        let mut first = u32::MAX;
        let mut last = 0;
        each_cell(&mut workbook, name, |_, column, _| {
            (first, last) = (first.min(column), last.max(column));
            Ok(())
        })?;
        if first > last {
            continue;
        }
        if (last - first) as usize >= MAX_COLUMNS {
            return Err(invalid(format!("the sheet \"{name}\" has more than {MAX_COLUMNS} columns")));
        }
        if sheet.is_none() && names.len() > 1 {
            warnings.push(format!(
                "the sheet \"{name}\" was loaded, of {}; the option `sheet` picks another",
                names.join(", ")
            ));
        }
        return write_sheet(&mut workbook, name, (first, last), scratch);
    }
    Err(invalid("the workbook has no rows"))
}

fn write_sheet(workbook: &mut Workbook, name: &str, (first, last): (u32, u32), scratch: &Path) -> Result<File> {
    const MAX_ROWS: u32 = 1 << 20;
    let mut csv = BufWriter::new(tempfile::tempfile_in(scratch)?);
    let commas = |count: u32| ",".repeat(count as usize);
    let mut at = (0, first);
    each_cell(workbook, name, |row, column, text| {
        if (row, column) < at || row > MAX_ROWS {
            return Err(broken("its cells are out of order"));
        }
        if row > at.0 {
            // Empty rows are kept, so that a line in a message is a row in the sheet.
            write!(csv, "{}{}", commas(last - at.1), "\n".repeat((row - at.0) as usize))?;
            at = (row, first);
        }
        write!(csv, "{}{text}", commas(column - at.1))?;
        at.1 = column;
        Ok(())
    })?;
    writeln!(csv, "{}", commas(last - at.1))?;
    Ok(csv.into_inner().map_err(std::io::IntoInnerError::into_error)?)
}

/// Visits each cell that is not empty, with its row, its column and its CSV text.
fn each_cell(workbook: &mut Workbook, sheet: &str, mut visit: impl FnMut(u32, u32, &str) -> Result<()>) -> Result<()> {
    let mut cells = workbook.worksheet_cells_reader(sheet).map_err(broken)?;
    while let Some(cell) = cells.next_cell().map_err(broken)? {
        base::lanes::checkpoint();
        let (row, column) = cell.get_position();
        let text = cell_text(cell.get_value());
        match &*text {
            "" => {}
            text if text.contains([',', '"', '\r', '\n']) => {
                visit(row, column, &format!("\"{}\"", text.replace('"', "\"\"")))?
            }
            text => visit(row, column, text)?,
        }
    }
    Ok(())
}

fn cell_text(value: &DataRef) -> String {
    match value {
        DataRef::Empty | DataRef::Error(_) => String::new(),
        DataRef::Int(n) => n.to_string(),
        // A spreadsheet shows 15 digits. The rest is the noise of its formulas.
        DataRef::Float(x) => format!("{x:.14e}").parse().unwrap_or(*x).to_string(),
        DataRef::Bool(truth) => truth.to_string(),
        DataRef::String(text) | DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => text.clone(),
        DataRef::SharedString(text) => (*text).to_owned(),
        DataRef::DateTime(serial) => match serial.as_datetime().filter(|_| serial.is_datetime()) {
            Some(at) if serial.as_f64() < 1.0 => at.time().to_string(),
            Some(at) if at.time() == NaiveTime::MIN => at.date().to_string(),
            Some(at) => at.to_string(),
            None => serial.as_f64().to_string(),
        },
    }
}
