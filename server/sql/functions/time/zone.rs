//! Time zones, and AT TIME ZONE.

use chrono::{Datelike, FixedOffset, NaiveDate, NaiveDateTime, Offset, TimeDelta, TimeZone};
use chrono_tz::{TZ_VARIANTS, Tz};
use datafusion::arrow::array::ArrayRef;
use datafusion::arrow::datatypes::{DataType, IntervalMonthDayNano};
use datafusion::common::{Result, exec_datafusion_err, exec_err};

use super::call::{Call, DAY, Latest, SECOND, both, each, timestamp_out_of_range};
use super::function::{Function, Kind, Planned, TIMESTAMP, UTC};

/// In minutes east of UTC. An abbreviation is one offset all year, even where a zone has the same name.
#[rustfmt::skip]
const ABBREVIATIONS: [(&str, i32); 32] = [
    ("UTC", 0), ("GMT", 0), ("Z", 0), ("WET", 0), ("BST", 60), ("CET", 60), ("CEST", 120), ("MET", 60),
    ("MEST", 120), ("EET", 120), ("EEST", 180), ("SAST", 120), ("HKT", 480), ("JST", 540), ("KST", 540),
    ("AWST", 480), ("ACST", 570), ("AEST", 600), ("AEDT", 660), ("NZST", 720), ("NZDT", 780), ("EST", -300),
    ("EDT", -240), ("CST", -360), ("CDT", -300), ("MST", -420), ("MDT", -360), ("PST", -480), ("PDT", -420),
    ("AKST", -540), ("AKDT", -480), ("HST", -600),
];

/// The last year for which chrono-tz lists changes of the clock.
const LAST_LISTED_YEAR: i32 = 2099;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Zone {
    /// Seconds east of UTC.
    Fixed(i32),
    Named(Tz),
}

impl Zone {
    pub const UTC: Self = Self::Fixed(0);

    /// The zone in an Arrow type, where `+05:00` is east of UTC.
    pub fn of_type(name: &str) -> Result<Self> {
        signed_offset(name).map_or_else(|| Self::named(name), |seconds| Ok(Self::Fixed(seconds)))
    }

    /// What [`Self::of_type`] reads.
    pub fn type_name(self) -> String {
        match self {
            Self::Named(zone) => zone.name().to_owned(),
            fixed => fixed.abbreviation(NaiveDateTime::default()),
        }
    }

    /// A zone as PostgreSQL reads it, where `+05:00` and `UTC+5` are west of UTC, as in POSIX.
    pub fn named(name: &str) -> Result<Self> {
        let abbreviation = ABBREVIATIONS.iter().find(|(known, _)| known.eq_ignore_ascii_case(name));
        let in_any_case = || TZ_VARIANTS.into_iter().find(|zone| zone.name().eq_ignore_ascii_case(name));
        let posix = || signed_offset(name.trim_start_matches(|letter: char| letter.is_ascii_alphabetic()));
        abbreviation
            .map(|(_, minutes)| Self::Fixed(minutes * 60))
            .or_else(|| name.parse().ok().or_else(in_any_case).map(Self::Named))
            .or_else(|| posix().map(|seconds| Self::Fixed(-seconds)))
            .ok_or_else(|| exec_datafusion_err!("time zone \"{name}\" is not known; use a name like Europe/Paris"))
    }

    fn of_interval(offset: IntervalMonthDayNano) -> Result<Self> {
        if offset.months != 0 || offset.days != 0 || !(-DAY..=DAY).contains(&offset.nanoseconds) {
            return exec_err!("an interval that names a time zone must be at most 24 hours, without months or days");
        }
        Ok(Self::Fixed((offset.nanoseconds / SECOND) as i32))
    }

    /// Seconds east of UTC at an instant.
    pub fn offset(self, instant: NaiveDateTime) -> i32 {
        match self {
            Self::Fixed(seconds) => seconds,
            Self::Named(zone) => zone.offset_from_utc_datetime(&in_listed_year(instant)).fix().local_minus_utc(),
        }
    }

    pub fn abbreviation(self, instant: NaiveDateTime) -> String {
        match self {
            Self::UTC => "UTC".to_owned(),
            Self::Fixed(seconds) => FixedOffset::east_opt(seconds).map(|fixed| fixed.to_string()).unwrap_or_default(),
            Self::Named(zone) => zone.offset_from_utc_datetime(&in_listed_year(instant)).to_string(),
        }
    }

    /// What the zone's clocks show at an instant.
    pub fn local(self, instant: NaiveDateTime) -> Result<NaiveDateTime> {
        shifted(instant, self.offset(instant))
    }

    /// When the zone's clocks show `local`. If they show it twice, the later instant. If they skip
    /// it, the instant at which they would have shown it without the change.
    pub fn instant(self, local: NaiveDateTime) -> Result<NaiveDateTime> {
        let offset = match self {
            Self::Fixed(seconds) => seconds,
            Self::Named(zone) => match zone.offset_from_local_datetime(&in_listed_year(local)).latest() {
                Some(offset) => offset.fix().local_minus_utc(),
                None => self.offset(shifted(local, -86_400)?),
            },
        };
        shifted(local, -offset)
    }
}

/// Whether, between two instants, the zone's clocks differ from UTC by whole hours and are changed only on the hour.
/// Each of its hours is then an hour of UTC.
pub fn has_whole_hours(name: &str, from: NaiveDateTime, to: NaiveDateTime) -> bool {
    const MOST_DAYS: i64 = 50_000;
    let Ok(zone) = Zone::named(name) else { return false };
    let first = from.date().and_time(chrono::NaiveTime::MIN);
    let offset = |seconds: i64| first.checked_add_signed(TimeDelta::seconds(seconds)).map(|at| zone.offset(at));
    let is_whole = |start: i64, length: i64| {
        offset(start).is_some_and(|own| own % 3_600 == 0 && Some(own) == offset(start + length))
    };
    let is_whole_day =
        |day: i64| is_whole(day * 86_400, 86_400) || (0..24).all(|hour| is_whole(day * 86_400 + hour * 3_600, 3_599));
    // A local time may be a day from its instant.
    let days = (to - first).num_days();
    days <= MOST_DAYS && (-1..=days + 1).all(is_whole_day)
}

fn shifted(time: NaiveDateTime, seconds: i32) -> Result<NaiveDateTime> {
    time.checked_add_signed(TimeDelta::seconds(seconds.into())).ok_or_else(timestamp_out_of_range)
}

/// Summer time goes on after the list ends. Its rules name weekdays from March to November, so a
/// listed year in which March starts on the same weekday has its changes on the same dates.
fn in_listed_year(time: NaiveDateTime) -> NaiveDateTime {
    if time.year() <= LAST_LISTED_YEAR {
        return time;
    }
    let march = |year| NaiveDate::from_ymd_opt(year, 3, 1);
    let moved = march(time.year()).and_then(|own| {
        let twin =
            (0..12).filter_map(|back| march(LAST_LISTED_YEAR - back)).find(|it| it.weekday() == own.weekday())?;
        time.checked_sub_signed(own - twin)
    });
    moved.unwrap_or(time)
}

/// `+5`, `-05:30` or `+0530`, in seconds.
fn signed_offset(text: &str) -> Option<i32> {
    let digits = text.strip_prefix(['+', '-'])?;
    let unseparated = || if digits.len() == 4 { digits.split_at_checked(2) } else { Some((digits, "0")) };
    let (hours, minutes) = digits.split_once(':').or_else(unseparated)?;
    let number = |digits: &str, limit| digits.parse::<u8>().ok().map(i32::from).filter(|number| *number < limit);
    let seconds = number(hours, 24)? * 3600 + number(minutes, 60)? * 60;
    Some(if text.starts_with('-') { -seconds } else { seconds })
}

pub fn timezone() -> Function {
    let takes: [&[Kind]; 2] = [&[Kind::Text, Kind::TimestampTz], &[Kind::Interval, Kind::TimestampTz]];
    Function::new("timezone", &takes, opposite_type, convert)
}

fn opposite_type(planned: &Planned) -> Result<DataType> {
    Ok(match planned.data_type(1) {
        DataType::Timestamp(unit, None) => DataType::Timestamp(*unit, Some(UTC.into())),
        DataType::Timestamp(unit, Some(_)) => DataType::Timestamp(*unit, None),
        _ => TIMESTAMP,
    })
}

fn convert(call: &Call) -> Result<ArrayRef> {
    let zones = if call.data_type(0).is_string() {
        let mut latest = Latest::new();
        each(call.texts(0)?, |name| latest.get(name, Zone::named).copied())?
    } else {
        each(call.intervals(0)?, Zone::of_interval)?
    };
    let convert = if matches!(call.data_type(1), DataType::Timestamp(_, None)) { Zone::instant } else { Zone::local };
    call.instant_result(each(both(zones, call.instants(1)?), |(zone, time)| convert(zone, time))?)
}
