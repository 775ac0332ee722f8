//! A filter, and its SQL. Whatever it holds becomes a parameter or a checked number, and never SQL.

use base::error::{Error, Kind, Result};
use base::types::type_name;
use chrono::NaiveTime;
use datafusion::arrow::datatypes::DataType;
use itertools::Itertools;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use sql::functions::Zone;
use utoipa::ToSchema;

use crate::board::require;
use crate::period::{iso, read_instant, read_local};
use crate::{Field, Grain, Period};

const MOST_VALUES: usize = 10_000;
const MOST_DIGITS: usize = 38;

/// A row passes if all the parts that are given hold.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Filter {
    pub column: String,
    /// It does not filter a tile that groups by the column.
    #[serde(rename = "in", skip_serializing_if = "Option::is_none")]
    pub among: Option<Vec<Value>>,
    /// NULL passes unless it is listed.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub not_in: Option<Vec<Value>>,
    /// In any letter case.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub contains: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub from: Option<Value>,
    /// Exclusive.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub to: Option<Value>,
    /// In place of `from` and `to`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub last: Option<Last>,
    /// Lets NULL pass, whatever the rest says.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub or_null: Option<bool>,
}

/// Whole units, up to and with the one that holds the anchor.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Last {
    #[schema(minimum = 1)]
    pub count: u32,
    pub unit: Grain,
    /// Default: now.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub anchor: Option<Anchor>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum Anchor {
    Now,
    /// The column's greatest value.
    Latest,
}

impl Filter {
    pub fn on(column: &str) -> Self {
        Self { column: column.to_owned(), ..Self::default() }
    }

    pub(crate) fn during(&self, period: Period) -> Self {
        let [from, to] = period.ends().map(|end| Some(end.into()));
        Self { from, to, last: None, ..self.clone() }
    }

    /// With its `last` as a range. `anchor` is the time that it counts back from, in ISO 8601.
    pub fn anchored(&self, anchor: &str, zone: Zone) -> Result<Self> {
        let Some(Last { count, unit, .. }) = self.last else { return Ok(self.clone()) };
        require(self.from.is_none() && self.to.is_none(), "a filter has `last`, or else `from` and `to`")?;
        let period = read_local(anchor, zone).and_then(|end| Period::last(count, unit, end)).filter(|_| count > 0);
        let beyond = || Kind::InvalidRequest.error("`last` must count at least 1, and stay within the years 1 to 9999");
        Ok(self.during(period.ok_or_else(beyond)?))
    }

    pub(crate) fn period(&self, zone: Zone) -> Option<Period> {
        let end = |value: &Option<Value>| read_local(value.as_ref()?.as_str()?, zone);
        Some(Period { from: end(&self.from)?, to: end(&self.to)? })
    }

    /// As people read it.
    pub fn conditions(&self) -> Vec<String> {
        let shown = |value: &Value| value.as_str().map_or_else(|| value.to_string(), str::to_owned);
        let listed = |values: &Vec<Value>| values.iter().map(shown).join(", ");
        let or_null = if self.or_null == Some(true) { " or null" } else { "" };
        let tests = [
            self.among.as_ref().map(|values| format!("is {}", listed(values))),
            self.not_in.as_ref().map(|values| format!("is not {}", listed(values))),
            self.from.as_ref().map(|value| format!(">= {}", shown(value))),
            self.to.as_ref().map(|value| format!("< {}", shown(value))),
        ];
        tests.into_iter().flatten().map(|test| format!("{} {test}{or_null}", self.column)).collect()
    }
}

/// Writes the filters of one statement, and keeps the values of its parameters.
pub(crate) struct Writer {
    pub zone: Zone,
    pub params: Vec<Value>,
}

impl Writer {
    pub fn parameter(&mut self, text: impl Into<String>) -> String {
        self.params.push(Value::String(text.into()));
        format!("${}", self.params.len())
    }

    /// `None` if every row passes.
    pub fn test(&mut self, filter: &Filter, field: &Field) -> Result<Option<String>> {
        let column = field.sql();
        let mut tests = Vec::new();
        if let Some(values) = &filter.among {
            let is_null = values.contains(&Value::Null).then(|| format!("{column} IS NULL"));
            let either =
                self.list(values, field)?.map(|list| format!("{column} IN ({list})")).into_iter().chain(is_null);
            tests.push(any_of(&either.collect_vec()));
        }
        if let Some(values) = &filter.not_in {
            let other = self.list(values, field)?.map(|list| format!("{column} NOT IN ({list})"));
            tests.extend(match values.contains(&Value::Null) {
                true => other.or(Some(format!("{column} IS NOT NULL"))),
                false => other.map(|other| any_of(&[other, format!("{column} IS NULL")])),
            });
        }
        if let Some(text) = filter.contains.as_ref().filter(|text| !text.is_empty()) {
            let as_text =
                if field.data_type.is_string() { column.clone() } else { format!("CAST({column} AS VARCHAR)") };
            tests.push(format!("strpos(lower({as_text}), lower({})) > 0", self.parameter(text)));
        }
        for (operator, end) in [(">=", &filter.from), ("<", &filter.to)] {
            if let Some(end) = end {
                tests.push(format!("{column} {operator} {}", self.literal(end, field, true)?));
            }
        }
        let all = (!tests.is_empty()).then(|| tests.join(" AND "));
        Ok(if filter.or_null == Some(true) { all.map(|all| any_of(&[all, format!("{column} IS NULL")])) } else { all })
    }

    /// Of those that are not NULL, if there are any.
    fn list(&mut self, values: &[Value], field: &Field) -> Result<Option<String>> {
        require(values.len() <= MOST_VALUES, format!("a filter may list {MOST_VALUES} values"))?;
        let literals = values.iter().filter(|value| !value.is_null()).map(|value| self.literal(value, field, false));
        Ok(Some(literals.collect::<Result<Vec<_>>>()?.join(", ")).filter(|list| !list.is_empty()))
    }

    fn literal(&mut self, value: &Value, field: &Field, is_bound: bool) -> Result<String> {
        let text = match value {
            Value::String(text) => text.clone(),
            Value::Number(_) | Value::Bool(_) => value.to_string(),
            _ => return Err(misfit(value, field)),
        };
        self.typed(text, &field.data_type, is_bound).ok_or_else(|| misfit(value, field))
    }

    fn typed(&mut self, text: String, data_type: &DataType, is_bound: bool) -> Option<String> {
        let (text, name) = match data_type {
            own if own.is_string() => return Some(self.parameter(text)),
            DataType::Boolean => return text.to_ascii_lowercase().parse::<bool>().ok().map(|own| own.to_string()),
            own if own.is_integer()
                && let Ok(number) = text.parse::<i64>() =>
            {
                return Some(number.to_string());
            }
            own if own.is_floating() => (text.parse::<f64>().is_ok().then_some(text)?, type_name(own)),
            own if own.is_numeric() => decimal(&text)?,
            DataType::Date32 | DataType::Date64 => {
                let time = read_local(&text, self.zone)?;
                // A day is at its midnight, so the first one at or after noon is the next.
                let is_midnight = time.time() == NaiveTime::MIN;
                let day = if is_midnight { time.date() } else { time.date().succ_opt().filter(|_| is_bound)? };
                (day.to_string(), "DATE".to_owned())
            }
            DataType::Timestamp(_, None) => (iso(read_local(&text, self.zone)?), type_name(data_type)),
            DataType::Timestamp(_, Some(_)) => {
                let instant = read_instant(&text).or_else(|| self.zone.instant(read_local(&text, self.zone)?).ok())?;
                (iso(instant) + "Z", type_name(data_type))
            }
            DataType::Time32(_) | DataType::Time64(_) => {
                (text.parse::<NaiveTime>().ok()?.to_string(), "TIME".to_owned())
            }
            _ => return None,
        };
        Some(format!("CAST({} AS {name})", self.parameter(text)))
    }
}

fn misfit(value: &Value, field: &Field) -> Error {
    let shown: String = value.to_string().chars().take(60).collect();
    Kind::InvalidRequest.error(format!("{shown} is no value of \"{}\", which is {}", field.name, field.type_name))
}

fn any_of(tests: &[String]) -> String {
    match tests {
        [] => "false".to_owned(),
        [one] => one.clone(),
        _ => format!("({})", tests.join(" OR ")),
    }
}

/// The number, with the type that holds it exactly.
fn decimal(text: &str) -> Option<(String, String)> {
    let text = if text.contains(['e', 'E']) { text.parse::<f64>().ok()?.to_string() } else { text.to_owned() };
    let unsigned = text.strip_prefix('-').unwrap_or(&text);
    let (whole, fraction) = unsigned.split_once('.').unwrap_or((unsigned, ""));
    let digits = whole.len() + fraction.len();
    let is_number = whole.bytes().chain(fraction.bytes()).all(|own| own.is_ascii_digit());
    let name = format!("DECIMAL({},{})", if digits <= 18 { 18 } else { MOST_DIGITS }, fraction.len());
    (is_number && (1..=MOST_DIGITS).contains(&digits)).then(|| (text.clone(), name))
}
