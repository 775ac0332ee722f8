//! What a statement's meaning depends on, beside its text and the tables.

use std::str::FromStr;

use base::error::{Error, Kind, Result};
use base::names::PUBLIC;
use serde::{Deserialize, Serialize};

use crate::functions::Zone;

/// The two differ in some rules of typing, and in the names of results.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum Dialect {
    #[default]
    Tessera,
    Postgres,
}

impl Dialect {
    pub fn name(self) -> &'static str {
        match self {
            Self::Tessera => "tessera",
            Self::Postgres => "postgres",
        }
    }
}

impl FromStr for Dialect {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        let found = [Self::Tessera, Self::Postgres].into_iter().find(|own| own.name().eq_ignore_ascii_case(name));
        found.ok_or_else(|| Kind::InvalidRequest.error(format!("a dialect is tessera or postgres, not \"{name}\"")))
    }
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Settings {
    pub dialect: Dialect,
    /// `None` is UTC.
    #[serde(skip_serializing_if = "Option::is_none")]
    time_zone: Option<String>,
    /// In lower case. `None` is `public` alone.
    #[serde(skip_serializing_if = "Option::is_none")]
    search_path: Option<Vec<String>>,
    /// Whether to sum BIGINTs as decimals. That is slower, so it is the second try of a sum that has overflowed.
    #[serde(skip)]
    pub has_wide_sums: bool,
}

impl Settings {
    pub fn new(dialect: Dialect, time_zone: Option<&str>) -> Result<Self> {
        let settings = Self { dialect, ..Self::default() };
        time_zone.map_or(Ok(settings.clone()), |name| settings.in_time_zone(name))
    }

    pub fn in_time_zone(self, name: &str) -> Result<Self> {
        // After AT TIME ZONE these are abbreviations, which have no summer time.
        const ZONES: [(&str, &str); 4] = [
            ("CET", "Europe/Brussels"),
            ("MET", "Europe/Brussels"),
            ("EET", "Europe/Athens"),
            ("WET", "Europe/Lisbon"),
        ];
        let name = ZONES.iter().find(|(own, _)| own.eq_ignore_ascii_case(name)).map_or(name, |(_, zone)| zone);
        let time_zone = match Zone::named(name).map_err(|error| Kind::InvalidRequest.error(error.message()))? {
            Zone::UTC => None,
            Zone::Named(zone) if matches!(zone.name(), "Etc/UTC" | "Etc/GMT") => None,
            Zone::Named(zone) => Some(zone.name().to_owned()),
            Zone::Fixed(_) => Some(name.to_owned()),
        };
        Ok(Self { time_zone, ..self })
    }

    /// The schemas must be in lower case.
    pub fn with_search_path(self, schemas: Vec<String>) -> Self {
        Self { search_path: Some(schemas).filter(|schemas| *schemas != [PUBLIC]), ..self }
    }

    pub fn is_default(&self) -> bool {
        *self == Self::default()
    }

    pub fn is_postgres(&self) -> bool {
        self.dialect == Dialect::Postgres
    }

    /// `None` for UTC.
    pub fn time_zone(&self) -> Option<&str> {
        self.time_zone.as_deref()
    }

    pub fn zone(&self) -> Zone {
        self.time_zone().and_then(|name| Zone::named(name).ok()).unwrap_or(Zone::UTC)
    }

    pub fn search_path(&self) -> impl Iterator<Item = &str> {
        self.search_path.iter().flatten().map(String::as_str).chain(self.search_path.is_none().then_some(PUBLIC))
    }
}
