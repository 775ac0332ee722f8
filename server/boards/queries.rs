//! The SQL of a board's tiles and controls.

use base::error::{Kind, Result};
use base::names::fold_case;
use datafusion::arrow::datatypes::DataType;
use itertools::Itertools;
use serde_json::Value;
use sql::Sql;

use crate::source::quoted;
use crate::{Field, Filter, Grain, PerRow, Period, Source, Tile, TileKind};

/// A tile shows no more. Its query asks for one more, which tells that some were left out.
pub const MOST_ROWS: usize = 10_000;
const DEFAULT_TABLE_ROWS: u32 = 100;
const VALUES_OFFERED: usize = 100;

/// Of a pivot: by what goes down, by what goes across, and of all.
pub type Totals<T> = [T; 3];

fn named(sql: &str, name: &str) -> String {
    let end = if sql.contains("--") { "\n" } else { "" };
    format!("{sql}{end} AS {}", quoted(name))
}

fn group_by(columns: usize) -> String {
    if columns == 0 { String::new() } else { format!("\nGROUP BY {}", (1..=columns).join(", ")) }
}

impl Source {
    pub fn tile(&self, tile: &Tile, filters: &[Filter]) -> Result<Sql> {
        tile.check()?;
        let limit = match tile.kind {
            TileKind::Rows => tile.limit.or(Some(DEFAULT_TABLE_ROWS)),
            // A pivot's limit counts headings, which only the page knows.
            TileKind::Pivot => None,
            _ => tile.limit,
        };
        let limit = limit.map_or(usize::MAX, |own| own as usize).min(MOST_ROWS + 1);
        let rest = match tile.kind {
            TileKind::Number => String::new(),
            TileKind::Rows => format!("{}\nLIMIT {limit}", order_by(tile)?),
            _ => format!("{}{}\nLIMIT {limit}", group_by(tile.by.len()), order_by(tile)?),
        };
        self.part_of(tile, 0..tile.by.len(), filters, &rest)
    }

    /// `None` for any tile but a pivot.
    pub fn totals(&self, tile: &Tile, filters: &[Filter]) -> Option<Result<Totals<Sql>>> {
        let count = tile.by.len();
        let down = count.saturating_sub(tile.across.map_or(usize::from(count > 1), usize::from));
        let part = |columns: std::ops::Range<usize>| {
            self.part_of(tile, columns.clone(), filters, &format!("{}\nLIMIT {MOST_ROWS}", group_by(columns.len())))
        };
        (tile.kind == TileKind::Pivot).then(|| Ok([part(0..down)?, part(down..count)?, part(0..0)?]))
    }

    fn part_of(&self, tile: &Tile, columns: std::ops::Range<usize>, filters: &[Filter], rest: &str) -> Result<Sql> {
        let mut items = Vec::new();
        for place in columns {
            let name = &tile.by[place];
            items.push(match tile.grain.filter(|_| place == 0 && tile.kind != TileKind::Rows) {
                Some(grain) => named(&self.rounded(self.time_field(name)?, grain), name),
                None => named(&self.field(name)?.sql(), name),
            });
        }
        for name in &tile.measures {
            items.push(named(self.board.measure(name)?, name));
        }
        let own = |filter: &Filter| match tile.picks_from(&filter.column) {
            true => Filter { among: None, ..filter.clone() },
            false => filter.clone(),
        };
        let mut writer = self.writer();
        let tests = self.tests(&filters.iter().map(own).collect_vec(), &mut writer)?;
        Ok(self.select(&items, &tests, rest, writer))
    }

    fn rounded(&self, field: &Field, grain: Grain) -> String {
        let (column, unit) = (field.sql(), grain.name());
        match field.data_type {
            DataType::Timestamp(_, None) => format!("date_trunc('{unit}', {column})"),
            DataType::Timestamp(_, Some(_)) => {
                let zone = self.sql.settings.time_zone().unwrap_or("UTC").replace('\'', "''");
                format!("date_trunc('{unit}', {column} AT TIME ZONE '{zone}')")
            }
            _ if grain <= Grain::Day => column,
            _ => format!("CAST(date_trunc('{unit}', {column}) AS DATE)"),
        }
    }

    /// The same filters for the period before, if they have a period. That of the board's own time comes first.
    pub fn previous(&self, filters: &[Filter]) -> Option<(Period, Vec<Filter>)> {
        let periods = filters.iter().enumerate().filter_map(|(place, filter)| {
            Some((place, self.time_field(&filter.column).ok().and(filter.period(self.zone()))?))
        });
        let is_other =
            |place: usize| self.board.time.as_deref().map(fold_case) != Some(fold_case(&filters[place].column));
        let (place, period) = periods.min_by_key(|(place, _)| is_other(*place))?;
        let (before, mut filters) = (period.previous()?, filters.to_vec());
        filters[place] = filters[place].during(before);
        Some((before, filters))
    }

    /// Beside a count, so that anything but an aggregate is refused.
    pub fn measure(&self, name: &str) -> Result<Sql> {
        Ok(self.select(&[named(self.board.measure(name)?, name), "count(*)".to_owned()], &[], "", self.writer()))
    }

    pub fn latest(&self, column: &str) -> Result<Sql> {
        Ok(self.select(&[format!("max({})", self.time_field(column)?.sql())], &[], "", self.writer()))
    }

    /// The commonest values of a column, with their rows, under the filters on the other columns.
    pub fn values(&self, column: &str, search: Option<String>, filters: &[Filter]) -> Result<Sql> {
        let others = filters.iter().filter(|own| fold_case(&own.column) != fold_case(column)).cloned();
        let filters = others.chain([Filter { contains: search, ..Filter::on(column) }]).collect_vec();
        let mut writer = self.writer();
        let tests = self.tests(&filters, &mut writer)?;
        let items = [named(&self.field(column)?.sql(), "value"), named("count(*)", "rows")];
        Ok(self.select(&items, &tests, &format!("\nGROUP BY 1\nORDER BY 2 DESC, 1\nLIMIT {VALUES_OFFERED}"), writer))
    }

    /// What its clicks are made of: each tile without filters, and a count by each other column that can be filtered.
    pub fn lessons(&self) -> Vec<Sql> {
        let tiles = self.board.tiles.iter().filter(|tile| tile.kind != TileKind::Rows);
        let controls = self.board.controls().filter_map(|column| self.field(column).ok()).map(|field| {
            // A range is of whole days, as a rule.
            let value = if field.is_time() { self.rounded(field, Grain::Day) } else { field.sql() };
            self.select(&[value, "count(*)".to_owned()], &[], &group_by(1), self.writer())
        });
        tiles.filter_map(|tile| self.tile(tile, &[]).ok()).chain(controls).unique_by(|sql| sql.text.clone()).collect()
    }

    /// The queries of the likeliest clicks, those with the fewest filters first. Only their shapes count.
    pub fn rehearsals(&self, most_filters: usize) -> impl Iterator<Item = Sql> {
        let columns = self.board.tiles.iter().filter(|tile| tile.kind != TileKind::Rows).flat_map(|tile| &tile.by);
        let columns = columns.chain(self.board.controls()).unique_by(|column| fold_case(column));
        let clicks = columns.filter_map(|column| Some(stand_in(self.field(column).ok()?))).collect_vec();
        let sets = (0..=most_filters).flat_map(move |count| clicks.clone().into_iter().combinations(count));
        sets.flat_map(move |filters| self.board.tiles.iter().filter_map(move |tile| self.tile(tile, &filters).ok()))
            .unique_by(|sql| sql.text.clone())
    }

    /// Some columns, and then the two sides of a measure's fraction, for about this share of the rows.
    pub fn sample(&self, features: &[&Field], measure: &PerRow, filters: &[Filter], share: f64) -> Result<Sql> {
        let sides = [&measure.numerator, &measure.denominator].map(|side| format!("CAST({side} AS DOUBLE PRECISION)"));
        let items = features.iter().map(|field| field.sql()).chain(sides).enumerate();
        let items = items.map(|(place, item)| named(&item, &format!("c{place}"))).collect_vec();
        let mut writer = self.writer();
        let mut tests = self.tests(filters, &mut writer)?;
        tests.extend((share < 1.0).then(|| format!("random() < {share:.9}")));
        Ok(self.select(&items, &tests, "", writer))
    }

    /// For each segment that has rows: its place, its rows and the measure. Without segments, the same for all rows.
    pub fn segments(&self, measure: &str, filters: &[Filter], segments: &[Vec<Filter>]) -> Result<Sql> {
        let mut writer = self.writer();
        let mut cases = String::new();
        for (place, segment) in segments.iter().enumerate() {
            cases += &format!(" WHEN {} THEN {place}", self.tests(segment, &mut writer)?.join(" AND "));
        }
        let place = if segments.is_empty() { "0".to_owned() } else { format!("CASE{cases} END") };
        let value = format!("CAST(({}\n) AS DOUBLE PRECISION)", self.board.measure(measure)?);
        let items = [named(&place, "segment"), named("count(*)", "rows"), named(&value, "value")];
        let tests = self.tests(filters, &mut writer)?;
        Ok(self.select(&items, &tests, &group_by(segments.len().min(1)), writer))
    }
}

/// Ties fall in the order of the columns, so that a tile does not change between two looks.
fn order_by(tile: &Tile) -> Result<String> {
    let first = match &tile.sort {
        Some(sort) => {
            let place = tile.by.iter().chain(&tile.measures).position(|own| fold_case(own) == fold_case(&sort.by));
            let unknown =
                || Kind::InvalidRequest.error(format!("it is sorted by \"{}\", which it does not show", sort.by));
            Some((place.ok_or_else(unknown)? + 1, sort.descending == Some(true)))
        }
        None => (tile.kind == TileKind::Bars).then_some((tile.by.len() + 1, true)),
    };
    let ties = (1..=tile.by.len()).filter(|_| tile.kind != TileKind::Rows).map(|place| (place, false));
    let keys = first.into_iter().chain(ties).unique_by(|(place, _)| *place);
    let keys =
        keys.map(|(place, descends)| format!("{place}{} NULLS LAST", if descends { " DESC" } else { "" })).join(", ");
    Ok(if keys.is_empty() { keys } else { format!("\nORDER BY {keys}") })
}

/// A filter as a click on this column makes one.
fn stand_in(field: &Field) -> Filter {
    if field.is_time() {
        return Filter { from: Some("2000-01-01".into()), to: Some("2001-01-01".into()), ..Filter::on(&field.name) };
    }
    let value = if field.data_type == DataType::Boolean { Value::Bool(true) } else { "1".into() };
    Filter { among: Some(vec![value]), ..Filter::on(&field.name) }
}
