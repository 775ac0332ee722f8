//! Guesses a board for a fact table, from the names, types and statistics of its columns and its dimensions'.

use base::names::{TableName, fold_case, quote};
use datafusion::arrow::datatypes::DataType;
use indexmap::IndexMap;
use itertools::Itertools;
use sql::Dialect;

use crate::{Board, Grain, LabelledMeasure, Measure, Tile, TileKind};

const MOST_MEASURES: usize = 8;
const NUMBERS_SHOWN: usize = 4;
const MOST_BARS: usize = 6;
const BARS_SHOWN: u32 = 10;
/// A column with more values names things rather than sorts them.
const MOST_CATEGORIES: f64 = 1_000.0;
/// The number of bars that reads best.
const IDEAL_CATEGORIES: f64 = 10.0;

/// A number whose name has one of these words is a label, and has no sum.
const LABELS: &[&str] = &[
    "id",
    "key",
    "code",
    "no",
    "num",
    "number",
    "zip",
    "year",
    "quarter",
    "month",
    "week",
    "day",
    "hour",
    "minute",
    "date",
    "time",
    "priority",
    "flight",
    "lat",
    "lon",
    "latitude",
    "longitude",
];
/// One with one of these has a mean, but no sum.
const LEVELS: &[&str] = &[
    "price",
    "rate",
    "ratio",
    "percent",
    "pct",
    "discount",
    "tax",
    "delay",
    "age",
    "score",
    "rating",
    "temp",
    "temperature",
    "speed",
    "latency",
];
/// These are what people look at first.
const HEADLINES: &[&str] = &["revenue", "sales", "amount", "total", "profit"];

/// A column, with what its statistics say.
#[derive(Clone)]
pub struct Profiled {
    pub name: String,
    pub data_type: DataType,
    pub distinct: f64,
    /// From its least value to its greatest, if it is a time.
    pub days: Option<f64>,
}

pub struct Dimension {
    pub table: TableName,
    pub columns: Vec<Profiled>,
    /// Each column of the fact table, with the one that it refers to.
    pub keys: Vec<(String, String)>,
}

fn says_any(name: &str, words: &[&str]) -> bool {
    let name = fold_case(name);
    let ends_in = |word: &&str| word.len() > 3 || *word == "key";
    name.split(|own: char| !own.is_alphabetic())
        .any(|part| words.contains(&part) || words.iter().copied().filter(ends_in).any(|word| part.ends_with(word)))
}

/// Whether the names suggest a join: the same name, or `store_id` and `stores.id`, or `lo_partkey` and `p_partkey`.
pub fn likely_key(referring: &str, table: &str, key: &str) -> bool {
    let [referring, table, key] = [referring, table, key].map(fold_case);
    let bare = |name: &str| name.split_once('_').filter(|own| own.0.len() <= 2).map_or(name, |own| own.1).to_owned();
    let thing = referring.trim_end_matches("id").trim_end_matches('_');
    let table = table.trim_start_matches("dim_");
    let names_table = [thing.to_owned(), format!("{thing}s"), format!("{thing}es")].iter().any(|own| own == table);
    if key == "id" { names_table && !thing.is_empty() } else { bare(&referring) == bare(&key) }
}

fn label(name: &str) -> String {
    let words = name.replace('_', " ");
    let mut letters = words.chars();
    letters.next().into_iter().flat_map(char::to_uppercase).chain(letters).collect()
}

fn is_time(column: &Profiled) -> bool {
    matches!(column.data_type, DataType::Date32 | DataType::Timestamp(..))
}

pub fn propose(table: &TableName, columns: &[Profiled], dimensions: &[Dimension]) -> Board {
    let (source, all) = joined(table, columns, dimensions);
    let is_key = |column: &Profiled| {
        dimensions.iter().flat_map(|own| &own.keys).any(|(key, _)| fold_case(key) == fold_case(&column.name))
    };
    let measures = measures(columns.iter().filter(|column| !is_key(column)));
    let first = measures.keys().take(1).cloned().collect_vec();
    let tile = |kind, by: &Profiled, width| Tile {
        kind,
        by: vec![by.name.clone()],
        measures: first.clone(),
        width: Some(width),
        ..Tile::default()
    };

    let numbers = measures.keys().take(NUMBERS_SHOWN).cloned().collect();
    let mut tiles = vec![Tile { measures: numbers, width: Some(12), ..Tile::default() }];
    let time = all.iter().map(|(_, column)| column).find(|column| is_time(column) && column.distinct > 1.0);
    tiles.extend(time.map(|time| Tile { grain: Some(grain(time)), ..tile(TileKind::Series, time, 12) }));
    let bars = categories(all.iter().filter(|(table, column)| *table > 0 || !is_key(column)));
    tiles.extend(bars.into_iter().map(|by| Tile { limit: Some(BARS_SHOWN), ..tile(TileKind::Bars, by, 4) }));
    Board {
        title: Some(label(&table.name)),
        source,
        dialect: Some(Dialect::Postgres),
        time: time.map(|column| column.name.clone()),
        measures,
        tiles,
        ..Board::default()
    }
}

/// The source, and its columns, each with the number of its table.
fn joined(table: &TableName, columns: &[Profiled], dimensions: &[Dimension]) -> (String, Vec<(usize, Profiled)>) {
    let mut all = columns.iter().map(|column| (0, column.clone())).collect_vec();
    let mut items = vec!["f.*".to_owned()];
    let mut joins = String::new();
    for (dimension, number) in dimensions.iter().zip(1..) {
        let on = dimension.keys.iter().map(|(own, key)| format!("f.{} = d{number}.{}", quote(own), quote(key)));
        joins += &format!("\nleft join {} as d{number} on {}", dimension.table.sql(), on.format(" and "));
        let has_two_roles = dimensions.iter().filter(|own| own.table == dimension.table).count() > 1;
        let role = if has_two_roles { &dimension.keys[0].0 } else { &dimension.table.name };
        let is_key =
            |column: &&Profiled| dimension.keys.iter().any(|(_, key)| fold_case(key) == fold_case(&column.name));
        for column in dimension.columns.iter().filter(|column| !is_key(column) || is_time(column)) {
            let is_vague = has_two_roles || ["name", "type", "description"].contains(&fold_case(&column.name).as_str());
            let mut name = if is_vague { format!("{role}_{}", column.name) } else { column.name.clone() };
            while all.iter().any(|(_, own)| fold_case(&own.name) == fold_case(&name)) {
                name = format!("{role}_{name}");
            }
            let alias = if name == column.name { String::new() } else { format!(" as {}", quote(&name)) };
            items.push(format!("d{number}.{}{alias}", quote(&column.name)));
            all.push((number, Profiled { name, ..column.clone() }));
        }
    }
    (format!("select {}\nfrom {} as f{joins}", items.join(", "), table.sql()), all)
}

/// The best headline comes first, and failing that the count of rows.
fn measures<'a>(columns: impl Iterator<Item = &'a Profiled>) -> IndexMap<String, Measure> {
    let measure = |name: String, sql: String| {
        let label = Some(label(&name));
        (name, Measure::Labelled(LabelledMeasure { sql, label, format: None }))
    };
    let amounts = columns.filter(|own| own.data_type.is_numeric() && !says_any(&own.name, LABELS));
    let of_column = |column: &Profiled| match says_any(&column.name, LEVELS) {
        true => measure(format!("mean_{}", column.name), format!("avg({})", quote(&column.name))),
        false => measure(format!("total_{}", column.name), format!("sum({})", quote(&column.name))),
    };
    let (headlines, others): (Vec<_>, Vec<_>) =
        amounts.partition(|own| says_any(&own.name, HEADLINES) && !says_any(&own.name, LEVELS));
    let rows = measure("rows".to_owned(), "count(*)".to_owned());
    headlines
        .into_iter()
        .map(of_column)
        .chain([rows])
        .chain(others.into_iter().map(of_column))
        .take(MOST_MEASURES)
        .collect()
}

/// The tables take turns, each with its best column.
fn categories<'a>(columns: impl Iterator<Item = &'a (usize, Profiled)>) -> Vec<&'a Profiled> {
    let is_category = |own: &Profiled| {
        (own.data_type.is_string() || own.data_type == DataType::Boolean)
            && (1.5..=MOST_CATEGORIES).contains(&own.distinct)
    };
    let distance = |own: &Profiled| (own.distinct / IDEAL_CATEGORIES).ln().abs();
    let best_first =
        columns.filter(|own| is_category(&own.1)).sorted_by(|a, b| distance(&a.1).total_cmp(&distance(&b.1)));
    let best_first = best_first.collect_vec();
    let turn = |place: usize| best_first[..place].iter().filter(|own| own.0 == best_first[place].0).count();
    (0..best_first.len())
        .sorted_by_key(|place| turn(*place))
        .take(MOST_BARS)
        .map(|place| &best_first[place].1)
        .collect()
}

fn grain(time: &Profiled) -> Grain {
    match time.days.unwrap_or(f64::INFINITY) {
        ..=7.0 if time.data_type != DataType::Date32 => Grain::Hour,
        ..=200.0 => Grain::Day,
        ..=800.0 => Grain::Week,
        ..=7_000.0 => Grain::Month,
        _ => Grain::Year,
    }
}
