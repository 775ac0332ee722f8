//! Writes a timestamp or an interval by a pattern.

use std::fmt::Write;

use chrono::{Datelike, NaiveDate, NaiveDateTime, Timelike};
use datafusion::arrow::datatypes::IntervalMonthDayNano;
use datafusion::common::{Result, exec_datafusion_err};

use super::call::{HOUR, MINUTE, SECOND};
use super::pattern::{Case, Field, Item, Slot, day_name, month_name};
use super::zone::Zone;

/// The Julian day before 1 January of the year 1.
pub const JULIAN_DAY_ZERO: i64 = 1_721_425;
const ROMAN: [&str; 12] = ["I", "II", "III", "IV", "V", "VI", "VII", "VIII", "IX", "X", "XI", "XII"];

/// The fields of a timestamp or an interval.
pub struct Printable {
    year: i64,
    month: i64,
    day: i64,
    nanos: i64,
    /// An interval has no place in the calendar.
    date: Option<NaiveDate>,
    zone: Option<(Zone, NaiveDateTime)>,
}

impl Printable {
    pub fn timestamp(instant: NaiveDateTime, zone: Option<Zone>) -> Result<Self> {
        let local = zone.filter(|zone| *zone != Zone::UTC).map_or(Ok(instant), |zone| zone.local(instant))?;
        Ok(Self {
            year: year_of_era(local.year()),
            month: local.month().into(),
            day: local.day().into(),
            nanos: i64::from(local.num_seconds_from_midnight()) * SECOND + i64::from(local.nanosecond()),
            date: Some(local.date()),
            zone: zone.map(|zone| (zone, instant)),
        })
    }

    pub fn interval(interval: IntervalMonthDayNano) -> Self {
        let months = i64::from(interval.months);
        let day = interval.days.into();
        Self { year: months / 12, month: months % 12, day, nanos: interval.nanoseconds, date: None, zone: None }
    }

    pub fn print(&self, pattern: &[Item], out: &mut String) -> Result<()> {
        for item in pattern {
            match item {
                Item::Literal(letter) | Item::Separator(letter) => out.push(*letter),
                Item::Fixed => {}
                Item::Slot(slot) => self.slot(slot, out).ok_or_else(|| {
                    exec_datafusion_err!("a time or an interval has no calendar date: the format cannot show one")
                })?,
            }
        }
        Ok(())
    }

    /// `None` if the field needs a date and there is none.
    fn slot(&self, slot: &Slot, out: &mut String) -> Option<()> {
        let mut word = |word: &str, width: usize| {
            let start = out.len();
            write!(out, "{word:width$}", width = if slot.is_padded { width } else { 0 }).ok()?;
            match slot.case {
                Case::Upper => out.get_mut(start..)?.make_ascii_uppercase(),
                Case::Lower => out.get_mut(start..)?.make_ascii_lowercase(),
                Case::Capitalized => {}
            }
            Some(())
        };
        let mut name = |name: &str, short| if short { word(name.get(..3)?, 0) } else { word(name, 9) };
        match slot.field {
            Field::MonthName { short } => name(month_name(self.date?), short),
            Field::DayName { short } => name(day_name(self.date?), short),
            Field::RomanMonth => word(ROMAN.get(self.date?.month0() as usize)?, 4),
            Field::Era { dots } => {
                word([["AD", "A.D."], ["BC", "B.C."]][usize::from(self.date?.year() < 1)][usize::from(dots)], 0)
            }
            Field::Meridiem { dots } => {
                let is_afternoon = self.nanos / HOUR % 24 >= 12;
                word([["AM", "A.M."], ["PM", "P.M."]][usize::from(is_afternoon)][usize::from(dots)], 0)
            }
            Field::ZoneName => {
                self.date?;
                word(&self.zone.map(|(zone, instant)| zone.abbreviation(instant)).unwrap_or_default(), 0)
            }
            Field::Offset | Field::OffsetHours => self.print_offset(slot, out),
            field => self.print_number(self.number(field)?, slot, out),
        }
    }

    fn print_offset(&self, slot: &Slot, out: &mut String) -> Option<()> {
        let offset = self.offset()?;
        let minutes = offset.abs() / 60;
        let is_bare = slot.field == Field::Offset && !slot.is_padded && slot.case != Case::Capitalized;
        let width = if is_bare { 1 } else { 2 };
        write!(out, "{}{:0width$}", if offset < 0 { '-' } else { '+' }, minutes / 60).ok()?;
        if slot.field == Field::Offset && minutes % 60 != 0 {
            write!(out, ":{:02}", minutes % 60).ok()?;
        }
        Some(())
    }

    fn print_number(&self, number: i64, slot: &Slot, out: &mut String) -> Option<()> {
        // PostgreSQL counts the sign of negative days and fractions into the width, and no other.
        let is_negative = number < 0 || slot.field == Field::Hour12 && self.nanos <= -HOUR;
        let sign =
            usize::from(is_negative && !matches!(slot.field, Field::Day | Field::DayOfYear | Field::Fraction(_)));
        let is_padded = slot.is_padded || matches!(slot.field, Field::Fraction(_) | Field::OffsetMinutes);
        match slot.field.width() {
            Some(width) if is_padded => write!(out, "{number:0width$}", width = width + sign),
            Some(_) => write!(out, "{number}"),
            None => write!(out, "{},{:03}", number / 1000, number % 1000),
        }
        .ok()?;
        if let Some(case) = slot.ordinal.filter(|_| slot.field != Field::OffsetMinutes) {
            out.push_str(ordinal_suffix(number.unsigned_abs(), case));
        }
        Some(())
    }

    fn offset(&self) -> Option<i64> {
        self.date?;
        Some(self.zone.map_or(0, |(zone, instant)| zone.offset(instant).into()))
    }

    fn number(&self, field: Field) -> Option<i64> {
        let last = |year: i64, digits: usize| if digits < 4 { year % 10_i64.pow(digits as u32) } else { year };
        let from_monday = || Some(i64::from(self.date?.weekday().num_days_from_monday()));
        let from_sunday = || Some((from_monday()? + 1) % 7);
        let days_before = || Some(i64::from(self.date?.ordinal0()));
        let iso_week = || Some(i64::from(self.date?.iso_week().week()));
        Some(match field {
            Field::Century => ((self.year - 1) / 100 + 1) * if self.date?.year() < 1 { -1 } else { 1 },
            Field::Year(digits) => last(self.year, digits),
            Field::YearWithComma => self.year,
            Field::IsoYear(digits) => last(year_of_era(self.date?.iso_week().year()), digits),
            Field::Quarter => i64::from(self.date?.month0()) / 3 + 1,
            Field::Month => self.month,
            Field::WeekOfYear => days_before()? / 7 + 1,
            Field::WeekOfMonth => (self.day - 1) / 7 + 1,
            Field::IsoWeek => iso_week()?,
            Field::WeekFrom { monday } => {
                (days_before()? + 7 - if monday { from_monday()? } else { from_sunday()? }) / 7
            }
            Field::Day => self.day,
            Field::DayOfYear => days_before().map_or((self.year * 12 + self.month) * 30 + self.day, |days| days + 1),
            Field::IsoDayOfYear => (iso_week()? - 1) * 7 + from_monday()? + 1,
            Field::DayOfWeek(sunday) => from_sunday()? + sunday,
            Field::IsoDayOfWeek => from_monday()? + 1,
            Field::Julian => i64::from(self.date?.num_days_from_ce()) + JULIAN_DAY_ZERO,
            Field::Hour12 => Some(self.nanos / HOUR % 12).filter(|hour| *hour != 0).unwrap_or(12),
            Field::Hour24 => self.nanos / HOUR,
            Field::Minute => self.nanos % HOUR / MINUTE,
            Field::Second => self.nanos % MINUTE / SECOND,
            Field::SecondOfDay => self.nanos / SECOND,
            Field::Fraction(digits) => self.nanos % SECOND / (SECOND / 10_i64.pow(digits as u32)),
            Field::OffsetMinutes => self.offset()?.abs() / 60 % 60,
            _ => return None,
        })
    }
}

/// The year before 1 is 1 BC.
fn year_of_era(year: i32) -> i64 {
    i64::from(if year < 1 { 1 - year } else { year })
}

pub fn ordinal_suffix(number: u64, case: Case) -> &'static str {
    let (upper, lower) = match (number % 100 / 10, number % 10) {
        (1, _) | (_, 0 | 4..) => ("TH", "th"),
        (_, 1) => ("ST", "st"),
        (_, 2) => ("ND", "nd"),
        (_, 3) => ("RD", "rd"),
    };
    if case == Case::Upper { upper } else { lower }
}
