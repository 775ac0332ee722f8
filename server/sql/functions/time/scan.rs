//! Reads a timestamp by a pattern.
//!
//! PostgreSQL is lenient: any separator matches any other, and either side may end early, so
//! `2024/3` fits `YYYY-MM-DD`. DuckDB wants every literal, and the whole text.

use chrono::{Datelike, NaiveDate, NaiveDateTime, NaiveTime, TimeDelta, Weekday};

use super::call::SECOND;
use super::pattern::{DAYS, Field, Item, MONTHS, Slot, is_separator};
use super::print::JULIAN_DAY_ZERO;
use super::zone::Zone;

/// The error says why the text does not fit.
type Scanned<T> = Result<T, &'static str>;

const OUT_OF_RANGE: &str = "a field is out of range";

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Dialect {
    Postgres,
    DuckDb,
}

/// The time as it is written, and the zone that it is in.
pub fn scan(text: &str, pattern: &[Item], dialect: Dialect) -> Scanned<(NaiveDateTime, Zone)> {
    let mut scanner = Scanner { text, rest: text, dialect, found: Found::default() };
    match dialect {
        Dialect::Postgres => scanner.leniently(pattern)?,
        Dialect::DuckDb => scanner.strictly(pattern)?,
    }
    let found = scanner.found;
    let date = found.date(dialect).ok_or(OUT_OF_RANGE)?.and_time(NaiveTime::MIN);
    let time = found.time().and_then(|time| date.checked_add_signed(time));
    Ok((time.ok_or(OUT_OF_RANGE)?, found.zone().ok_or(OUT_OF_RANGE)?))
}

struct Scanner<'a> {
    text: &'a str,
    rest: &'a str,
    dialect: Dialect,
    found: Found,
}

impl Scanner<'_> {
    fn leniently(&mut self, pattern: &[Item]) -> Scanned<()> {
        let mut is_fixed = false;
        // Characters that were skipped beyond those that the pattern has asked for.
        let mut surplus = 0;
        for (index, item) in pattern.iter().enumerate() {
            is_fixed |= *item == Item::Fixed;
            if self.rest.is_empty() {
                break;
            }
            if !is_fixed && (index == 0 || matches!(item, Item::Slot(_))) {
                surplus += self.skip_spaces();
            }
            match item {
                Item::Fixed => {}
                Item::Separator(_) if !is_fixed && !self.rest.starts_with(is_separator) => surplus -= 1,
                Item::Literal(_) if !is_fixed && surplus > 0 => surplus -= 1,
                Item::Separator(_) | Item::Literal(_) => self.skip_one(),
                Item::Slot(slot) => {
                    // The minus of an offset may have been taken for a separator.
                    let after_minus =
                        surplus > 0 && self.text.strip_suffix(self.rest).is_some_and(|it| it.ends_with('-'));
                    self.slot(slot, pattern.get(index + 1), after_minus)?;
                    surplus = if is_fixed { 0 } else { self.skip_spaces() };
                }
            }
        }
        Ok(())
    }

    fn strictly(&mut self, pattern: &[Item]) -> Scanned<()> {
        self.skip_spaces();
        let mut after_space = false;
        for item in pattern {
            let is_space = matches!(item, Item::Literal(letter) if letter.is_ascii_whitespace());
            match item {
                Item::Slot(slot) => self.slot(slot, None, false)?,
                _ if is_space && (self.skip_spaces() > 0 || after_space) => {}
                Item::Literal(letter) | Item::Separator(letter) => {
                    self.rest = self.rest.strip_prefix(*letter).ok_or("a literal does not match")?;
                }
                Item::Fixed => {}
            }
            after_space = is_space;
        }
        if self.rest.trim_ascii().is_empty() { Ok(()) } else { Err("text is left over") }
    }

    fn skip_spaces(&mut self) -> isize {
        let before = self.rest.len();
        self.rest = self.rest.trim_ascii_start();
        (before - self.rest.len()) as isize
    }

    fn skip_one(&mut self) {
        self.rest = self.rest.strip_prefix(|_| true).unwrap_or_default();
    }

    fn take(&mut self, letter: char) -> bool {
        self.rest.strip_prefix(letter).map(|after| self.rest = after).is_some()
    }

    /// Takes up to `most` digits, and tells how many there were.
    fn digits(&mut self, most: usize) -> Scanned<(i64, usize)> {
        let count = self.rest.bytes().take(most).take_while(u8::is_ascii_digit).count();
        let (digits, after) = self.rest.split_at(count);
        self.rest = after;
        let number: i32 = digits.parse().map_err(|_| if count == 0 { "a number is missing" } else { OUT_OF_RANGE })?;
        Ok((number.into(), count))
    }

    /// The position in `words` of the one that comes next, in any case.
    fn word(&mut self, words: &[&str], short: bool) -> Scanned<i64> {
        for (index, word) in (0..).zip(words) {
            let word = word.get(..3).filter(|_| short).unwrap_or(word);
            if let Some((_, after)) =
                self.rest.split_at_checked(word.len()).filter(|it| it.0.eq_ignore_ascii_case(word))
            {
                self.rest = after;
                return Ok(index);
            }
        }
        Err("a name is not known")
    }

    fn slot(&mut self, slot: &Slot, next: Option<&Item>, after_minus: bool) -> Scanned<()> {
        let is_duckdb = self.dialect == Dialect::DuckDb;
        let (value, place) = match slot.field {
            Field::MonthName { short } => (self.word(&MONTHS, short)? + 1, &mut self.found.month),
            Field::DayName { short } => (self.word(&DAYS, short)?, &mut self.found.weekday),
            Field::Era { dots } => {
                (self.word(if dots { &["A.D.", "B.C."] } else { &["AD", "BC"] }, false)?, &mut self.found.before_christ)
            }
            Field::Meridiem { dots } => {
                self.found.has_twelve_hours = true;
                (self.word(if dots { &["A.M.", "P.M."] } else { &["AM", "PM"] }, false)?, &mut self.found.afternoon)
            }
            Field::OffsetHours => return self.offset_hours(after_minus),
            Field::Offset if is_duckdb => return self.offset(),
            Field::ZoneName if is_duckdb => {
                let (name, after) = self.rest.split_at(self.rest.find(' ').unwrap_or(self.rest.len()));
                self.found.zone = Some(Zone::named(name).map_err(|_| "the time zone is not known")?);
                self.rest = after;
                return Ok(());
            }
            _ => return self.number(slot, next),
        };
        set(place, value)
    }

    fn offset_hours(&mut self, after_minus: bool) -> Scanned<()> {
        self.found.is_west = self.take('-') || !self.take('+') && after_minus;
        let (hours, _) = self.digits(2)?;
        set(&mut self.found.offset_hours, hours)
    }

    fn offset(&mut self) -> Scanned<()> {
        if self.take('Z') {
            return Ok(());
        }
        self.offset_hours(false)?;
        if self.take(':') || self.rest.starts_with(|letter: char| letter.is_ascii_digit()) {
            self.found.offset_minutes = Some(self.digits(2)?.0);
        }
        Ok(())
    }

    fn number(&mut self, slot: &Slot, next: Option<&Item>) -> Scanned<()> {
        const UNREADABLE: &str = "the format has a field that can only be printed";
        let width = match slot.field {
            Field::Julian => 7,
            Field::SecondOfDay => 5,
            field => field.width().ok_or(UNREADABLE)?,
        };
        let runs_on = match next {
            Some(Item::Slot(next)) => next.field.width().is_some(),
            Some(Item::Literal(letter)) => letter.is_ascii_digit(),
            _ => false,
        };
        // Where digits follow, only the width tells where this number ends.
        let is_exact = runs_on && slot.is_padded && slot.ordinal.is_none();
        let is_postgres = self.dialect == Dialect::Postgres;
        if is_postgres {
            self.skip_spaces();
        }
        let (number, count) = self.digits(if is_postgres && !is_exact { usize::MAX } else { width })?;
        if is_exact && count < width {
            return Err("a number is too short");
        }
        if slot.ordinal.is_some() {
            (0..2).for_each(|_| self.skip_one());
        }
        let found = &mut self.found;
        found.has_twelve_hours |= slot.field == Field::Hour12;
        let (value, place) = match slot.field {
            Field::Year(..4) | Field::IsoYear(..4) if count < 4 => (full_year(number, self.dialect), &mut found.year),
            Field::Year(_) | Field::IsoYear(_) => (number, &mut found.year),
            Field::Month => (number, &mut found.month),
            Field::Day => (number, &mut found.day),
            Field::DayOfYear => (number, &mut found.day_of_year),
            Field::WeekOfYear => ((number - 1) * 7 + 1, &mut found.day_of_year),
            Field::IsoWeek => (number, &mut found.iso_week),
            Field::IsoDayOfYear => (number, &mut found.iso_day_of_year),
            Field::WeekFrom { monday: true } => (number, &mut found.monday_week),
            Field::WeekFrom { monday: false } => (number, &mut found.sunday_week),
            Field::DayOfWeek(sunday) if (0..7).contains(&(number - sunday)) => {
                ((number - sunday + 6) % 7, &mut found.weekday)
            }
            Field::IsoDayOfWeek if (1..=7).contains(&number) => (number - 1, &mut found.weekday),
            Field::DayOfWeek(_) | Field::IsoDayOfWeek => return Err(OUT_OF_RANGE),
            Field::Julian => (number, &mut found.julian),
            Field::Hour12 | Field::Hour24 => (number, &mut found.hour),
            Field::Minute => (number, &mut found.minute),
            Field::Second => (number, &mut found.second),
            Field::SecondOfDay => (number, &mut found.second_of_day),
            // The digits are those after a point, so `5` is half a second.
            Field::Fraction(digits) => (number * (SECOND / 10_i64.pow(count.min(digits) as u32)), &mut found.nanos),
            Field::OffsetMinutes => (number, &mut found.offset_minutes),
            // A quarter does not say which of its days is meant, and PostgreSQL ignores it.
            Field::Quarter => return Ok(()),
            _ => return Err(UNREADABLE),
        };
        set(place, value)
    }
}

fn set(place: &mut Option<i64>, value: i64) -> Scanned<()> {
    if *place.get_or_insert(value) == value { Ok(()) } else { Err("a field is given twice, with different values") }
}

/// The year with these last digits that is nearest to 2020.
fn full_year(digits: i64, dialect: Dialect) -> i64 {
    match digits {
        69 if dialect == Dialect::DuckDb => 1969,
        ..70 | 100..520 => digits + 2000,
        70..100 => digits + 1900,
        _ => digits + 1000,
    }
}

/// The fields that the text had. Each came from an `i32`, so sums of them cannot overflow.
#[derive(Default)]
struct Found {
    before_christ: Option<i64>,
    year: Option<i64>,
    month: Option<i64>,
    day: Option<i64>,
    day_of_year: Option<i64>,
    iso_day_of_year: Option<i64>,
    iso_week: Option<i64>,
    monday_week: Option<i64>,
    sunday_week: Option<i64>,
    /// Days since Monday.
    weekday: Option<i64>,
    julian: Option<i64>,
    has_twelve_hours: bool,
    afternoon: Option<i64>,
    hour: Option<i64>,
    minute: Option<i64>,
    second: Option<i64>,
    second_of_day: Option<i64>,
    nanos: Option<i64>,
    is_west: bool,
    offset_hours: Option<i64>,
    offset_minutes: Option<i64>,
    zone: Option<Zone>,
}

impl Found {
    fn date(&self, dialect: Dialect) -> Option<NaiveDate> {
        let after = |date: NaiveDate, days: i64| date.checked_add_signed(TimeDelta::try_days(days)?);
        if let Some(julian) = self.julian {
            return NaiveDate::from_num_days_from_ce_opt((julian - JULIAN_DAY_ZERO).try_into().ok()?);
        }
        let year = self.year.unwrap_or(if dialect == Dialect::DuckDb { 1900 } else { 0 });
        let year = if self.before_christ == Some(1) { -year } else { year };
        let year = i32::try_from(year + i64::from(year < 0)).ok()?;
        if self.iso_week.is_some() || self.iso_day_of_year.is_some() {
            let weeks = (self.iso_week.unwrap_or(1) - 1) * 7 + self.weekday.unwrap_or(0);
            let days = self.iso_day_of_year.map_or(weeks, |day| day - 1);
            let is_valid = self.month.is_none() && self.day.is_none() && (0..371).contains(&days);
            return after(NaiveDate::from_isoywd_opt(year, 1, Weekday::Mon).filter(|_| is_valid)?, days);
        }
        if self.month.is_none() && self.day.is_none() {
            if let Some(day) = self.day_of_year {
                return NaiveDate::from_yo_opt(year, day.try_into().ok()?);
            }
            // The week, and the days from Monday to its start.
            if let Some((week, start)) = self.monday_week.zip(Some(0)).or(self.sunday_week.zip(Some(6))) {
                let january = NaiveDate::from_yo_opt(year, 1).filter(|_| week < 54)?;
                let first = (start - i64::from(january.weekday().num_days_from_monday())).rem_euclid(7);
                return after(january, first + (week - 1) * 7 + (self.weekday.unwrap_or(start) - start).rem_euclid(7));
            }
        }
        // PostgreSQL takes a month or a day of 0 for one that is missing.
        let given = |field: Option<i64>| field.filter(|it| *it != 0 || dialect == Dialect::DuckDb).unwrap_or(1);
        NaiveDate::from_ymd_opt(year, given(self.month).try_into().ok()?, given(self.day).try_into().ok()?)
    }

    fn time(&self) -> Option<TimeDelta> {
        let of_day = self.second_of_day.unwrap_or(0);
        let mut hour = self.hour.unwrap_or(of_day / 3600);
        if self.has_twelve_hours {
            hour = (1..=12).contains(&hour).then_some(hour % 12 + 12 * self.afternoon.unwrap_or(0))?;
        }
        let minute = below(60, self.minute.unwrap_or(of_day / 60 % 60))?;
        let second = below(60, self.second.unwrap_or(of_day % 60))?;
        let nanos = below(SECOND, self.nanos.unwrap_or(0))?;
        TimeDelta::new(below(24, hour)? * 3600 + minute * 60 + second, nanos as u32)
    }

    fn zone(&self) -> Option<Zone> {
        let minutes = below(16, self.offset_hours.unwrap_or(0))? * 60 + below(60, self.offset_minutes.unwrap_or(0))?;
        Some(self.zone.unwrap_or(Zone::Fixed(minutes as i32 * if self.is_west { -60 } else { 60 })))
    }
}

fn below(limit: i64, value: i64) -> Option<i64> {
    (0..limit).contains(&value).then_some(value)
}
