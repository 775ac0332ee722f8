//! Makes one set of columns of all the files of a load, and reads their rows in it.

use std::path::Path;

use base::error::{Error, Result};
use base::names::fold_case;
use base::types::type_name;
use datafusion::arrow::array::{ArrayRef, UInt32Array};
use datafusion::arrow::compute::{CastOptions, cast_with_options, take};
use datafusion::arrow::datatypes::{DataType, Field};
use indexmap::IndexMap;
use itertools::Itertools;
use storage::Table;

use super::cells::{Block, Origin};
use super::columns::chosen_types;
use super::convert::Cells;
use super::markers::Markers;
use super::options::DecimalMark;
use super::part::{Content, Context, Evidence, Opened, Values};
use super::placement::Placement;
use super::profile::Profile;
use super::reading::{Conventions, Expected, Reading};
use super::widening::widened;
use super::{Upload, invalid};

/// In a column's metadata: the file that made it had a decimal comma.
const DECIMAL_COMMA: &str = "tessera.decimal_comma";

/// Some batches of rows, each with an array for every column of the table.
pub type Wave = Vec<Vec<ArrayRef>>;

/// Files that have been read once, and whose types are known.
pub struct Load {
    pub placement: Placement,
    pub warnings: Vec<String>,
    columns: Vec<Column>,
    files: Vec<File>,
    bytes: u64,
}

struct File {
    /// For messages, if the load has several.
    name: Option<String>,
    opened: Opened,
    /// The place of each of its columns among the load's.
    columns: Vec<(usize, Values)>,
}

#[derive(Default)]
struct Column {
    name: String,
    /// Of all the files that have it as text.
    profile: Option<Profile>,
    /// What the files that have types give it, and whether none of those has a value for it.
    typed: Option<(DataType, bool)>,
    reading: Option<Reading>,
    chosen: Option<DataType>,
}

fn in_file(error: Error, name: &Option<String>) -> Error {
    name.iter().fold(error, Error::context)
}

impl Load {
    /// `target` is the table that the rows will join, whose types guide how text is read.
    pub fn survey(upload: Upload, target: Option<&Table>, scratch: &Path) -> Result<Self> {
        let Upload { parts, options, types } = upload;
        let bytes = parts.iter().map(|part| Ok(part.file.open()?.metadata()?.len())).sum::<Result<u64>>()?;
        let context = Context { options: &options, target, scratch, has_peers: parts.len() > 1 };
        let (mut columns, mut files) = (IndexMap::<String, Column>::new(), Vec::<File>::new());
        // Each warning, and the files that gave it.
        let mut said = IndexMap::<String, Vec<Option<String>>>::new();
        for part in parts {
            let (name, mut warnings) = (part.name.clone().filter(|_| context.has_peers), Vec::new());
            let (opened, own) = part.open(&context, &mut warnings).map_err(|error| in_file(error, &name))?;
            let mut places = Vec::new();
            for column in own {
                let key = fold_case(&column.name);
                let is_known =
                    target.map_or(files.is_empty() || columns.contains_key(&key), |own| own.spelling(&key).is_some());
                if !is_known && options.add_columns != Some(true) {
                    if !column.is_incidental {
                        return Err(in_file(unknown_column(&column.name, target, &files), &name));
                    }
                    if target.is_some() || matches!(column.values, Values::Own(_)) {
                        warnings.push(format!(
                            "\"{}\" was left out, since the table has no such column; the option `add_columns` adds it",
                            column.name
                        ));
                        continue;
                    }
                }
                let entry = columns.entry(key);
                places.push((entry.index(), column.values));
                let merged = entry.or_insert_with(|| Column { name: column.name, ..Column::default() });
                merged.add(column.evidence).map_err(|error| in_file(error, &name))?;
            }
            warnings.into_iter().for_each(|warning| said.entry(warning).or_default().push(name.clone()));
            files.push(File { name, opened, columns: places });
        }
        for (file, (place, column)) in files.iter().cartesian_product(columns.values().enumerate()) {
            if file.columns.len() < columns.len() && file.columns.iter().all(|(own, _)| *own != place) {
                let warning = format!("there is no column \"{}\"; it is NULL in these rows", column.name);
                said.entry(warning).or_default().push(file.name.clone());
            }
        }
        let mut warnings = said.into_iter().map(|(warning, names)| with_names(warning, &names)).collect_vec();

        let mut columns = columns.into_values().collect_vec();
        let chosen = chosen_types(&columns.iter().map(|column| column.name.clone()).collect_vec(), &types)?;
        let origin = files.iter().find_map(|file| file.opened.origin).unwrap_or(Origin::Delimited(b','));
        let conventions = Conventions::of(&columns.iter().flat_map(|own| &own.profile).collect_vec(), &options, origin);
        let settle = |(column, chosen): (&mut Column, _)| column.settle(chosen, &conventions, target, &mut warnings);
        let fields: Vec<Field> = columns.iter_mut().zip(chosen).map(settle).try_collect()?;
        let placement = Placement::new(&fields, target, &mut warnings)?;
        Ok(Self { placement, warnings, columns, files, bytes })
    }

    /// Whether it is read sooner than a thread is started for it.
    pub fn is_small(&self) -> bool {
        self.bytes < 256 << 10
    }

    /// Reads the files again, and hands over their rows in order.
    pub fn read(&self, mut take_wave: impl FnMut(Wave) -> Result<()>) -> Result<()> {
        self.files
            .iter()
            .try_for_each(|file| self.read_file(file, &mut take_wave).map_err(|error| in_file(error, &file.name)))
    }

    fn read_file(&self, file: &File, take_wave: &mut impl FnMut(Wave) -> Result<()>) -> Result<()> {
        let of_block = |block: Block| {
            self.arranged(file, block.lines.len(), |column, place| column.convert(&block, place, &file.opened.markers))
        };
        let of_batch = |arrays: &Vec<ArrayRef>| {
            self.arranged(file, arrays.first().map_or(0, |own| own.len()), |column, place| {
                column.as_chosen(&arrays[place])
            })
        };
        match &file.opened.content {
            Content::Delimited(rows) => rows.map_blocks(of_block)?.try_for_each(|wave| take_wave(wave?)),
            Content::Json(rows) => rows.map_blocks(of_block)?.try_for_each(|wave| take_wave(wave?)),
            Content::Parquet(rows) => {
                rows.waves()?.try_for_each(|wave| take_wave(wave?.iter().map(of_batch).try_collect()?))
            }
        }
    }

    fn arranged(
        &self,
        file: &File,
        rows: usize,
        own: impl Fn(&Column, usize) -> Result<ArrayRef>,
    ) -> Result<Vec<ArrayRef>> {
        let mut arrays = vec![None; self.columns.len()];
        for (place, values) in &file.columns {
            let column = &self.columns[*place];
            arrays[*place] = Some(match values {
                Values::Own(place) => own(column, *place)?,
                Values::Partition(value) => {
                    let one = column.convert(&Block::of_one(value), 0, &Markers::Chosen(Vec::new()))?;
                    take(&one, &UInt32Array::from_value(0, rows), None)?
                }
            });
        }
        Ok(self.placement.arrange(rows, |place| arrays[place].clone()))
    }
}

fn with_names(warning: String, names: &[Option<String>]) -> String {
    match names {
        [Some(name)] => format!("{name}: {warning}"),
        [Some(name), others @ ..] => format!("{name} and {} more: {warning}", others.len()),
        _ => warning,
    }
}

fn unknown_column(name: &str, target: Option<&Table>, earlier: &[File]) -> Error {
    match (target, earlier.first().and_then(|file| file.name.as_ref())) {
        (Some(table), _) => invalid(format!("the table \"{}\" has no column \"{name}\"", table.name))
            .suggest(name, table.columns.fields().iter().map(|field| field.name().as_str()))
            .hint("Rename or remove the column, or load with add_columns=true or mode=replace."),
        (None, first) => invalid(format!("it has a column \"{name}\", which {} lacks", first.map_or("the first file", |own| own)))
            .hint("If the files are parts of one table, set the option `add_columns`. If not, name each by itself, as FOLDER/* does."),
    }
}

impl Column {
    fn add(&mut self, evidence: Evidence) -> Result<()> {
        match (evidence, self.typed.take()) {
            (Evidence::Text(profile), typed) => {
                self.profile.get_or_insert_default().merge(*profile);
                self.typed = typed;
            }
            (Evidence::Typed { data_type, is_blank }, None | Some((_, true))) => {
                self.typed = Some((data_type, is_blank))
            }
            (Evidence::Typed { is_blank: true, .. }, typed) => self.typed = typed,
            (Evidence::Typed { data_type, .. }, Some((earlier, _))) => {
                self.typed = Some((self.both(&earlier, &data_type)?, false))
            }
        }
        Ok(())
    }

    fn both(&self, one: &DataType, other: &DataType) -> Result<DataType> {
        widened(one, other).or_else(|| widened(other, one)).ok_or_else(|| {
            invalid(format!(
                "column \"{}\" is {} in one file and {} in another",
                self.name,
                type_name(one),
                type_name(other)
            ))
        })
    }

    /// Its type is NULL if it has no value, and nothing else tells.
    fn settle(
        &mut self,
        chosen: Option<DataType>,
        conventions: &Conventions,
        target: Option<&Table>,
        warnings: &mut Vec<String>,
    ) -> Result<Field> {
        let key = fold_case(&self.name);
        let stored = target.and_then(|table| {
            Some((table.settled_type(&key)?, table.columns.field(table.schema.index_of(&key).ok()?)))
        });
        let has_text = self.profile.as_ref().is_some_and(|profile| profile.values > 0);
        let is_in_table = target.is_some_and(|table| table.spelling(&key).is_some());
        let typed =
            self.typed.clone().filter(|(_, is_blank)| !(*is_blank && (is_in_table || has_text))).map(|(own, _)| own);
        let drops_fractions = typed.as_ref().is_some_and(|own| own.is_numeric() && !own.is_integer());
        if drops_fractions && chosen.as_ref().is_some_and(DataType::is_integer) {
            let error = invalid(format!("column \"{}\" would lose its fractions as an integer", self.name));
            return Err(error.hint("Load it as it is, and round it in SQL."));
        }
        let expected = match (&chosen, stored, &typed) {
            (Some(chosen), ..) => Expected::Exactly(chosen),
            (_, Some((stored, field)), _) => {
                Expected::Like(stored, field.metadata().contains_key(DECIMAL_COMMA).then_some(DecimalMark::Comma))
            }
            (.., Some(typed)) => Expected::Like(typed, None),
            _ => Expected::Anything,
        };
        self.reading =
            self.profile.as_ref().map(|own| conventions.reading(&self.name, own, expected, warnings)).transpose()?;
        let of_text = self.reading.as_ref().filter(|_| has_text || !matches!(expected, Expected::Anything));
        let data_type = match (&chosen, &typed, of_text) {
            (Some(chosen), ..) => chosen.clone(),
            (_, Some(typed), Some(reading)) => self.both(typed, &reading.data_type)?,
            (_, Some(data_type), _) | (.., Some(Reading { data_type, .. })) => data_type.clone(),
            _ => DataType::Null,
        };
        let has_comma = data_type.is_numeric() && of_text.is_some_and(|reading| reading.mark == DecimalMark::Comma);
        self.chosen = chosen;
        let metadata = has_comma.then(|| (DECIMAL_COMMA.to_owned(), String::new()));
        Ok(Field::new(&self.name, data_type, true).with_metadata(metadata.into_iter().collect()))
    }

    fn convert(&self, block: &Block, column: usize, markers: &Markers) -> Result<ArrayRef> {
        let reading = self.reading.as_ref().ok_or_else(|| invalid("the file changed while it was read"))?;
        Cells { block, column, name: &self.name, reading, markers }.convert()
    }

    fn as_chosen(&self, values: &ArrayRef) -> Result<ArrayRef> {
        let Some(chosen) = &self.chosen else { return Ok(values.clone()) };
        cast_with_options(values, chosen, &CastOptions { safe: false, ..CastOptions::default() })
            .map_err(|error| invalid(format!("column \"{}\" is {}: {error}", self.name, type_name(chosen))))
    }
}
