//! Turns one worksheet of an xlsx file into CSV, so that it is typed and checked like any other.
//!
//! Text cells are quoted, and no others are.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{BufReader, Seek, Write};
use std::path::Path;

use base::error::{Error, Result};
use calamine::{DataRef, Reader, Sheet, SheetType, SheetVisible, Xlsx};
use chrono::NaiveTime;
use itertools::Itertools;

use super::cells::Tally;
use super::columns::MAX_COLUMNS;
use super::container::{Spool, too_large_unpacked, unpacked_limit};
use super::invalid;

const MAX_ROWS: u32 = 1 << 20;

type Workbook = Xlsx<BufReader<File>>;

fn broken(error: impl std::fmt::Display) -> Error {
    invalid(format!("the file is not a readable xlsx workbook: {error}"))
}

pub(super) fn as_csv(mut file: File, sheet: Option<&str>, scratch: &Path, warnings: &mut Vec<String>) -> Result<Spool> {
    // The workbook's shared strings are read into memory whole.
    let limit = unpacked_limit(file.metadata()?.len());
    if zip::ZipArchive::new(&mut file).map_err(broken)?.decompressed_size().is_some_and(|bytes| bytes > limit.into()) {
        return Err(too_large_unpacked(limit));
    }
    file.rewind()?;
    let mut workbook = Workbook::new(BufReader::new(file)).map_err(broken)?;
    let mut sheets: Vec<Sheet> = workbook.sheets_metadata().to_vec();
    sheets.retain(|own| own.typ == SheetType::WorkSheet);
    let names = sheets.iter().map(|own| &own.name).join(", ");
    if let Some(wanted) = sheet.filter(|wanted| !sheets.iter().any(|own| own.name == *wanted)) {
        return Err(invalid(format!("the workbook has no sheet \"{wanted}\"; it has {names}")));
    }
    sheets.sort_by_key(|own| own.visible != SheetVisible::Visible);
    for Sheet { name, .. } in sheets.iter().filter(|own| sheet.is_none_or(|wanted| wanted == own.name)) {
        let Some((first, last)) = used_columns(&mut workbook, name, warnings)? else { continue };
        if (last - first) as usize >= MAX_COLUMNS {
            return Err(invalid(format!("the sheet \"{name}\" has more than {MAX_COLUMNS} columns")));
        }
        if sheet.is_none() && sheets.len() > 1 {
            warnings.push(format!("the sheet \"{name}\" was loaded, of {names}; the option `sheet` picks another"));
        }
        return Spool::write(scratch, |out| {
            let mut rows = Rows::new(&mut workbook, name, first..last + 1, out, limit)?;
            rows.write_sheet(&mut workbook, name)?;
            let merged = rows.repeated.lines();
            warnings.extend(merged.map(|lines| format!("{lines}: a merged cell's value was put in each of its rows")));
            Ok(())
        });
    }
    Err(invalid("the workbook has no rows"))
}

/// The first and the last column that has a value.
fn used_columns(workbook: &mut Workbook, sheet: &str, warnings: &mut Vec<String>) -> Result<Option<(u32, u32)>> {
    let (mut used, mut errors, mut formulas) = (None, Tally::default(), Tally::default());
    let mut cells = workbook.worksheet_cells_reader(sheet).map_err(broken)?;
    while let Some(cell) = cells.next_cell_with_formula_metadata().map_err(broken)? {
        base::lanes::checkpoint();
        let (line, column) = (u64::from(cell.pos.0) + 1, cell.pos.1);
        match cell.value {
            DataRef::Error(_) => errors.add(line),
            DataRef::Empty if cell.formula.is_some() => formulas.add(line),
            _ if csv_text(&cell.value).is_empty() => {}
            _ => used = Some(used.map_or((column, column), |(first, last)| (column.min(first), column.max(last)))),
        }
    }
    warnings.extend(errors.lines().map(|lines| format!("{lines}: an error, such as #DIV/0!, was read as NULL")));
    warnings.extend(formulas.lines().map(|lines| {
        format!(
            "{lines}: a formula has no stored result, and was read as NULL; open the file in a spreadsheet and save it"
        )
    }));
    Ok(used)
}

/// Writes a sheet's rows. Empty ones are kept, so that a line in a message is a row in the sheet.
struct Rows<'a> {
    out: &'a mut dyn Write,
    bytes_left: u64,
    limit: u64,
    columns: std::ops::Range<u32>,
    /// The row whose cells are being gathered.
    row: u32,
    cells: Vec<String>,
    /// The last row of each cell that is merged downwards, by its first row and its column.
    merged: BTreeMap<(u32, u32), u32>,
    /// By column: a merged cell that goes on, and its last row.
    running: Vec<(String, u32)>,
    repeated: Tally,
}

impl<'a> Rows<'a> {
    fn new(
        workbook: &mut Workbook,
        sheet: &str,
        columns: std::ops::Range<u32>,
        out: &'a mut dyn Write,
        limit: u64,
    ) -> Result<Self> {
        let regions = workbook.merge_cells_by_sheet_name(sheet).map_err(broken)?;
        Ok(Self {
            out,
            bytes_left: limit,
            limit,
            row: 0,
            cells: vec![String::new(); columns.len()],
            merged: regions.iter().filter(|own| own.end.0 > own.start.0).map(|own| (own.start, own.end.0)).collect(),
            running: vec![(String::new(), 0); columns.len()],
            columns,
            repeated: Tally::default(),
        })
    }

    fn write_sheet(&mut self, workbook: &mut Workbook, sheet: &str) -> Result<()> {
        let mut cells = workbook.worksheet_cells_reader(sheet).map_err(broken)?;
        while let Some(cell) = cells.next_cell().map_err(broken)? {
            base::lanes::checkpoint();
            let ((row, column), text) = (cell.get_position(), csv_text(cell.get_value()));
            if text.is_empty() || !self.columns.contains(&column) {
                continue;
            }
            if row < self.row || row > MAX_ROWS {
                return Err(broken("its cells are out of order"));
            }
            (self.row..row).try_for_each(|_| self.end_row())?;
            let place = (column - self.columns.start) as usize;
            if let Some(&last_row) = self.merged.get(&(row, column)) {
                self.running[place] = (text.clone(), last_row);
            }
            self.cells[place] = text;
        }
        self.end_row()
    }

    fn end_row(&mut self) -> Result<()> {
        let mut line = String::new();
        // A row with nothing of its own is only the lower part of the cells above.
        if self.cells.iter().any(|cell| !cell.is_empty()) {
            for (cell, (value, last_row)) in self.cells.iter_mut().zip(&self.running) {
                if cell.is_empty() && !value.is_empty() && self.row <= *last_row {
                    cell.clone_from(value);
                    self.repeated.add(u64::from(self.row) + 1);
                }
            }
            line = self.cells.iter_mut().map(std::mem::take).join(",");
        }
        self.bytes_left =
            self.bytes_left.checked_sub(line.len() as u64).ok_or_else(|| too_large_unpacked(self.limit))?;
        self.row += 1;
        Ok(writeln!(self.out, "{line}")?)
    }
}

fn csv_text(value: &DataRef) -> String {
    let quoted =
        |text: &str| if text.is_empty() { String::new() } else { format!("\"{}\"", text.replace('"', "\"\"")) };
    match value {
        DataRef::Empty | DataRef::Error(_) => String::new(),
        DataRef::Int(n) => n.to_string(),
        // A spreadsheet shows 15 digits. The rest is the noise of its formulas.
        DataRef::Float(x) => format!("{x:.14e}").parse().unwrap_or(*x).to_string(),
        DataRef::Bool(truth) => truth.to_string(),
        DataRef::String(text) | DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => quoted(text),
        DataRef::SharedString(text) => quoted(text),
        DataRef::DateTime(serial) => match serial.as_datetime().filter(|_| serial.is_datetime()) {
            Some(at) if serial.as_f64() < 1.0 => at.time().to_string(),
            Some(at) if at.time() == NaiveTime::MIN => at.date().to_string(),
            Some(at) => at.to_string(),
            None => serial.as_f64().to_string(),
        },
    }
}
