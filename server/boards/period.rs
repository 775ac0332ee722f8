//! Spans of wall-clock time.

use chrono::{DateTime, Datelike, Months, NaiveDate, NaiveDateTime, NaiveTime, TimeDelta, Timelike};
use serde::{Deserialize, Serialize};
use sql::functions::Zone;
use utoipa::ToSchema;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum Grain {
    #[serde(alias = "hours")]
    Hour,
    #[serde(alias = "days")]
    Day,
    /// From Monday.
    #[serde(alias = "weeks")]
    Week,
    #[serde(alias = "months")]
    Month,
    #[serde(alias = "quarters")]
    Quarter,
    #[serde(alias = "years")]
    Year,
}

/// `to` is not in it.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Period {
    pub from: NaiveDateTime,
    pub to: NaiveDateTime,
}

impl Grain {
    pub(crate) fn name(self) -> &'static str {
        ["hour", "day", "week", "month", "quarter", "year"][self as usize]
    }

    fn months(self) -> Option<u32> {
        [None, None, None, Some(1), Some(3), Some(12)][self as usize]
    }

    fn start(self, time: NaiveDateTime) -> Option<NaiveDateTime> {
        let day = time.date();
        let first_day = match (self, self.months()) {
            (_, Some(months)) => day.with_day(1)?.with_month0(day.month0() / months * months)?,
            (Self::Hour, _) => return day.and_hms_opt(time.hour(), 0, 0),
            (Self::Week, _) => day.week(chrono::Weekday::Mon).checked_first_day()?,
            _ => day,
        };
        Some(first_day.into())
    }

    fn add(self, time: NaiveDateTime, count: i64) -> Option<NaiveDateTime> {
        let Some(months) = self.months() else {
            return time.checked_add_signed(TimeDelta::try_hours(count * [1, 24, 168][self as usize])?);
        };
        let months = Months::new(u32::try_from(count.unsigned_abs()).ok()?.checked_mul(months)?);
        if count < 0 { time.checked_sub_months(months) } else { time.checked_add_months(months) }
    }
}

impl Period {
    /// Whole units, of which the last holds `end`.
    pub(crate) fn last(count: u32, unit: Grain, end: NaiveDateTime) -> Option<Self> {
        let to = unit.add(unit.start(end)?, 1)?;
        Some(Self { from: unit.add(to, -i64::from(count))?, to }).filter(Self::is_writable)
    }

    /// One of the same length that ends where this begins. Whole months are counted as months.
    pub(crate) fn previous(self) -> Option<Self> {
        let month = |time: NaiveDateTime| {
            (Grain::Month.start(time) == Some(time)).then(|| i64::from(time.year()) * 12 + i64::from(time.month()))
        };
        let from = match month(self.from).zip(month(self.to)) {
            Some((first, end)) => Grain::Month.add(self.from, first - end)?,
            None => self.from.checked_sub_signed(self.to - self.from)?,
        };
        Some(Self { from, to: self.from }).filter(|own| own.from < own.to && own.is_writable())
    }

    fn is_writable(&self) -> bool {
        self.from.year() >= 1 && self.to.year() <= 9_999
    }

    /// Each end as a date, or with its time if either has one.
    pub fn ends(self) -> [String; 2] {
        let ends = [self.from, self.to];
        let are_days = ends.iter().all(|end| end.time() == NaiveTime::MIN);
        ends.map(|end| if are_days { end.date().to_string() } else { iso(end) })
    }
}

pub(crate) fn iso(time: NaiveDateTime) -> String {
    time.format("%Y-%m-%dT%H:%M:%S%.f").to_string()
}

pub(crate) fn read_instant(text: &str) -> Option<NaiveDateTime> {
    DateTime::parse_from_rfc3339(text.trim()).ok().map(|own| own.naive_utc())
}

/// An ISO date or time, on the clocks of the zone.
pub(crate) fn read_local(text: &str, zone: Zone) -> Option<NaiveDateTime> {
    if let Some(instant) = read_instant(text) {
        return zone.local(instant).ok();
    }
    let text = text.trim().replacen(' ', "T", 1);
    let with_time = ["%Y-%m-%dT%H:%M:%S%.f", "%Y-%m-%dT%H:%M"];
    let time = with_time.iter().find_map(|pattern| NaiveDateTime::parse_from_str(&text, pattern).ok());
    time.or_else(|| text.parse::<NaiveDate>().ok().map(Into::into)).filter(|own| (1..=9_999).contains(&own.year()))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(text: &str) -> NaiveDateTime {
        read_local(text, Zone::UTC).unwrap()
    }

    #[test]
    fn the_last_units_are_whole_and_hold_the_end() {
        let last = |count, unit| Period::last(count, unit, at("2024-05-15 13:20")).map(Period::ends);
        assert_eq!(last(30, Grain::Day).unwrap(), ["2024-04-16", "2024-05-16"]);
        assert_eq!(last(1, Grain::Week).unwrap(), ["2024-05-13", "2024-05-20"]);
        assert_eq!(last(2, Grain::Quarter).unwrap(), ["2024-01-01", "2024-07-01"]);
        assert_eq!(last(2, Grain::Hour).unwrap(), ["2024-05-15T12:00:00", "2024-05-15T14:00:00"]);
        assert_eq!(last(u32::MAX, Grain::Year), None);
    }

    #[test]
    fn the_period_before_march_is_february() {
        let previous = |from, to| Period { from: at(from), to: at(to) }.previous().map(Period::ends);
        assert_eq!(previous("2024-03-01", "2024-04-01").unwrap(), ["2024-02-01", "2024-03-01"]);
        assert_eq!(previous("2024-03-01", "2024-03-08").unwrap(), ["2024-02-23", "2024-03-01"]);
        assert_eq!(previous("2024-03-08", "2024-03-01"), None);
    }
}
