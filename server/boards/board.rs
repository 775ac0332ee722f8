//! A board as it is sent and stored.

use base::error::{Kind, Result};
use base::names::fold_case;
use indexmap::IndexMap;
use itertools::Itertools;
use serde::{Deserialize, Serialize};
use sql::{Dialect, Settings, Sql};
use utoipa::ToSchema;

use crate::{Filter, Grain};

const MOST_TILES: usize = 100;
const MOST_NAME_CHARACTERS: usize = 100;
const GRID: u8 = 12;

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Board {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub title: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub description: Option<String>,
    /// A SELECT.
    #[schema(example = "select * from sales")]
    pub source: String,
    /// That of the source and the measures. Default: tessera.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub dialect: Option<Dialect>,
    /// Where its days begin. Default: UTC.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub time_zone: Option<String>,
    /// The column that its time range is on.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub time: Option<String>,
    /// Aggregates of the source's columns, by name.
    #[serde(default)]
    #[schema(value_type = std::collections::HashMap<String, Measure>, required)]
    pub measures: IndexMap<String, Measure>,
    /// Columns to filter by, beside those of the tiles.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub columns: Vec<String>,
    /// What the page opens with. They restrict nobody.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub filters: Vec<Filter>,
    #[serde(default)]
    #[schema(required)]
    pub tiles: Vec<Tile>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(untagged, expecting = "a measure is SQL, or an object with `sql`, and perhaps `label` and `format`")]
pub enum Measure {
    Sql(String),
    Labelled(LabelledMeasure),
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct LabelledMeasure {
    pub sql: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub label: Option<String>,
    /// The page knows `number`, `integer`, `percent` and `currency:USD`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub format: Option<String>,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum TileKind {
    #[default]
    Number,
    #[serde(alias = "time_series", alias = "line")]
    Series,
    Bars,
    Pivot,
    #[serde(alias = "heat_map")]
    Heatmap,
    #[serde(alias = "table")]
    Rows,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Tile {
    pub kind: TileKind,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub title: Option<String>,
    /// Columns of the source.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub by: Vec<String>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub measures: Vec<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub limit: Option<u32>,
    /// The period that the first of `by` is rounded down to.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub grain: Option<Grain>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sort: Option<Sort>,
    /// How many of a pivot's `by`, from the last, go across. Default: one, if there are several.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub across: Option<u8>,
    /// Its size on the page, from 1 to 12.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub width: Option<u8>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub height: Option<u8>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Sort {
    /// One of the tile's columns or measures.
    pub by: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub descending: Option<bool>,
}

pub(crate) fn require(holds: bool, otherwise: impl std::fmt::Display) -> Result<()> {
    if holds { Ok(()) } else { Err(Kind::InvalidRequest.error(otherwise)) }
}

/// A board's name is also that of its file.
pub fn check_name(name: &str) -> Result<()> {
    let is_plain = !name.starts_with('.') && !name.contains(|own: char| own.is_control() || "/\\".contains(own));
    require(
        is_plain && (1..=MOST_NAME_CHARACTERS).contains(&name.chars().count()) && name.len() <= 240,
        format!(
            "a name has 1 to {MOST_NAME_CHARACTERS} characters, with no slash, no control character and no dot in front"
        ),
    )
}

impl Measure {
    pub fn sql(&self) -> &str {
        match self {
            Self::Sql(sql) | Self::Labelled(LabelledMeasure { sql, .. }) => sql,
        }
    }
}

impl Board {
    /// What can be told without the tables.
    pub fn check(&self) -> Result<()> {
        require(self.tiles.len() <= MOST_TILES, format!("a board may have {MOST_TILES} tiles"))?;
        self.source_sql()?.parse()?.query().ok_or_else(|| Kind::InvalidSql.error("the source must be a SELECT"))?;
        for (name, measure) in &self.measures {
            // A parameter would be given a filter's value.
            Sql::from(measure.sql()).tokens().map_err(|error| error.context(format!("measure \"{name}\"")))?;
        }
        Ok(())
    }

    pub fn source_sql(&self) -> Result<Sql> {
        let statements = sql::split_script(&self.source)?;
        let [(_, text)] = &statements[..] else { return Err(Kind::InvalidSql.error("the source must be one SELECT")) };
        let settings = Settings::new(self.dialect.unwrap_or_default(), self.time_zone.as_deref())?;
        Ok(Sql { settings, ..text.as_str().into() })
    }

    pub fn measure(&self, name: &str) -> Result<&str> {
        let unknown = || {
            Kind::InvalidRequest
                .error(format!("the board has no measure \"{name}\""))
                .suggest(name, self.measures.keys().map(String::as_str))
        };
        self.measures.get(name).map(Measure::sql).ok_or_else(unknown)
    }

    /// The columns that it offers as filters, beside those that its tiles group by.
    pub(crate) fn controls(&self) -> impl Iterator<Item = &String> {
        self.time.iter().chain(&self.columns).chain(self.filters.iter().map(|filter| &filter.column))
    }

    pub fn shows(&self, column: &str) -> bool {
        let mut shown = self.tiles.iter().flat_map(|tile| &tile.by).chain(self.controls());
        shown.any(|own| fold_case(own) == fold_case(column))
    }
}

impl Tile {
    pub(crate) fn check(&self) -> Result<()> {
        let (fewest, most) = match self.kind {
            TileKind::Number => (0, 0),
            TileKind::Series => (1, 2),
            TileKind::Heatmap => (2, 2),
            TileKind::Bars | TileKind::Rows => (1, usize::MAX),
            TileKind::Pivot => (0, usize::MAX),
        };
        let count = self.by.len();
        require(count >= fewest, format!("`by` needs at least {fewest} of the source's columns, and has {count}"))?;
        require(count <= most, format!("`by` may have {most} columns in a tile of this kind, and has {count}"))?;
        require(self.by.iter().map(|own| fold_case(own)).all_unique(), "`by` has a column twice")?;
        match self.kind {
            TileKind::Rows => require(self.measures.is_empty(), "a table of rows has no measures")?,
            _ => require(!self.measures.is_empty(), "it needs a measure")?,
        }
        require(usize::from(self.across.unwrap_or(0)) <= count, "`across` is more than the columns of `by`")?;
        let is_on_grid = [self.width, self.height].iter().flatten().all(|size| (1..=GRID).contains(size));
        require(is_on_grid, format!("`width` and `height` are from 1 to {GRID}"))
    }

    /// Whether it keeps showing all the values of a column when some are picked.
    pub(crate) fn picks_from(&self, column: &str) -> bool {
        self.kind != TileKind::Rows && self.by.iter().any(|own| fold_case(own) == fold_case(column))
    }
}
