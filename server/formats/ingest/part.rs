//! Opens one file of a load, whatever its format, and learns its columns.

use std::path::Path;

use base::error::Result;
use base::names::fold_case;
use datafusion::arrow::datatypes::DataType;
use percent_encoding::percent_decode_str;
use storage::Table;

use super::cells::{Block, Origin};
use super::columns::clean_names;
use super::container::{self, Spool};
use super::delimited::{self, Delimited};
use super::json::{self, Json};
use super::markers::Markers;
use super::parquet::Parquet;
use super::profile::{Profile, Source};
use super::{Format, Options, encoding, spreadsheet};

const HIVE_NULLS: [&str; 2] = ["__HIVE_DEFAULT_PARTITION__", "NULL"];

/// One file of a load.
pub struct Part {
    /// Its path, as the user knows it. Folders such as `year=2024` in it become columns.
    pub name: Option<String>,
    pub file: Spool,
}

pub(super) enum Content {
    Delimited(Delimited),
    Json(Json),
    Parquet(Parquet),
}

/// Where a column's values are.
pub(super) enum Values {
    /// Its place among the file's own.
    Own(usize),
    /// What a folder's name says of every row.
    Partition(String),
}

pub(super) enum Evidence {
    Text(Box<Profile>),
    Typed { data_type: DataType, is_blank: bool },
}

pub(super) struct Column {
    pub name: String,
    pub values: Values,
    pub evidence: Evidence,
    /// It is a partition or pandas' row numbers, and a table that lacks it does without.
    pub is_incidental: bool,
}

pub(super) struct Opened {
    pub content: Content,
    pub markers: Markers,
    pub origin: Option<Origin>,
}

pub(super) struct Context<'a> {
    pub options: &'a Options,
    pub target: Option<&'a Table>,
    pub scratch: &'a Path,
    pub has_peers: bool,
}

impl Part {
    pub(super) fn open(self, context: &Context, warnings: &mut Vec<String>) -> Result<(Opened, Vec<Column>)> {
        let Context { options, target, scratch, has_peers } = *context;
        let file = container::decompressed(self.file, scratch)?;
        let format = container::format(&mut file.open()?, options.format)?;
        let chosen = options.null.as_ref().map(|list| list.split(',').map(|own| own.trim().to_owned()).collect());
        let mut markers = chosen.map_or(Markers::Usual, Markers::Chosen);
        let label = self.name.as_deref().filter(|_| has_peers);
        let texts = |profiles: Vec<Profile>| profiles.into_iter().map(|own| Evidence::Text(own.into())).collect();

        let (content, spelt, evidence): (_, _, Vec<Evidence>) = if format == Format::Parquet {
            let parquet = Parquet::open(file, target, has_peers)?;
            let typed = |(column, data_type): (usize, &DataType)| Evidence::Typed {
                data_type: data_type.clone(),
                is_blank: parquet.is_blank(column),
            };
            let (names, evidence) = (parquet.names(), parquet.types.iter().enumerate().map(typed).collect());
            (Content::Parquet(parquet), names, evidence)
        } else {
            let text = match format {
                Format::Xlsx => spreadsheet::as_csv(file.open()?, options.sheet.as_deref(), scratch, warnings)?,
                _ => encoding::as_utf8(file, options.encoding.as_deref(), scratch, warnings)?,
            };
            if format == Format::Json || (format == Format::Unknown && json::starts(&text)?) {
                if options.null.is_none() {
                    markers = Markers::Chosen(Vec::new());
                }
                let mut rows = json::rows_of(text, options.records.as_deref(), target, scratch, warnings)?;
                let profiles =
                    rows.survey(Source { origin: Origin::Json, markers: &markers, file: label }, warnings)?;
                let names = rows.names();
                (Content::Json(rows), names, texts(profiles))
            } else {
                let origin = if format == Format::Xlsx { Origin::Sheet } else { Origin::Delimited(b',') };
                let source = Source { origin, markers: &markers, file: label };
                let (rows, profiles) = delimited::survey(text, options, source, warnings)?;
                let by_place =
                    target.filter(|_| !rows.has_header()).and_then(|own| names_by_place(own, rows.names().len()));
                warnings.extend(
                    by_place.as_ref().map(|_| "its fields were matched to the table's columns by position".into()),
                );
                let names = by_place.unwrap_or_else(|| rows.names().to_vec());
                (Content::Delimited(rows), names, texts(profiles))
            }
        };

        // A separator at the end of every line makes a column with neither a name nor a value.
        let is_void = |(place, evidence): &(usize, Evidence)| {
            spelt[*place].trim().is_empty() && matches!(evidence, Evidence::Text(profile) if profile.values == 0)
        };
        let own: Vec<(usize, Evidence)> = evidence.into_iter().enumerate().filter(|own| !is_void(own)).collect();
        let names = clean_names(own.iter().map(|(place, _)| spelt[*place].as_str()), warnings)?;
        let column = |(name, (place, evidence)): (String, (usize, Evidence))| {
            let is_incidental = is_pandas_index(&spelt[place], place, &evidence);
            Column { name, values: Values::Own(place), evidence, is_incidental }
        };
        let mut columns: Vec<Column> = names.into_iter().zip(own).map(column).collect();
        for (name, value) in self.name.iter().flat_map(|path| partitions(path)) {
            if columns.iter().all(|own| fold_case(&own.name) != fold_case(&name)) {
                let source =
                    Source { origin: Origin::Delimited(b','), markers: &Markers::Chosen(Vec::new()), file: label };
                let evidence = Evidence::Text(Profile::of_block(&Block::of_one(&value), source).remove(0).into());
                columns.push(Column { name, values: Values::Partition(value), evidence, is_incidental: true });
            }
        }
        let origin = match &content {
            Content::Delimited(rows) => Some(rows.origin()),
            Content::Json(_) => Some(Origin::Json),
            Content::Parquet(_) => None,
        };
        Ok((Opened { content, markers, origin }, columns))
    }
}

/// A file without a header has the table's columns if it has as many.
fn names_by_place(table: &Table, width: usize) -> Option<Vec<String>> {
    let names = table.columns.fields().iter().map(|field| field.name().clone());
    (names.len() == width && table.spelling("column1").is_none()).then(|| names.collect())
}

/// pandas writes the numbers of a DataFrame's rows once some have been filtered out, and in CSV always.
fn is_pandas_index(name: &str, place: usize, evidence: &Evidence) -> bool {
    match evidence {
        Evidence::Typed { data_type, .. } => name == "__index_level_0__" && data_type.is_integer(),
        Evidence::Text(profile) => {
            place == 0
                && name.is_empty()
                && profile.numbers[0].as_ref().is_some_and(|own| own.scale == 0 && own.low == 0)
        }
    }
}

/// The `key=value` folders of a path, as Hive and Spark write them.
fn partitions(path: &str) -> impl Iterator<Item = (String, String)> {
    let decoded = |text: &str| percent_decode_str(text).decode_utf8_lossy().into_owned();
    let folders = path.rsplit_once('/').into_iter().flat_map(|(folders, _)| folders.split('/'));
    let pairs = folders.filter_map(|folder| folder.split_once('='));
    let pairs = pairs.map(move |(key, value)| {
        let value = if HIVE_NULLS.contains(&value) { "" } else { value };
        (decoded(key).replace(char::is_control, " ").trim().to_owned(), decoded(value))
    });
    pairs.filter(|(key, _)| !key.is_empty())
}
