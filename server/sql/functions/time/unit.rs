//! The units that `date_part`, `date_trunc` and `date_diff` are given by name.

use datafusion::common::{DataFusionError, Result, ScalarValue, exec_datafusion_err, exec_err};
use datafusion::logical_expr::ColumnarValue;

use super::call::{Call, DAY, HOUR, MINUTE, SECOND};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Unit {
    Nanosecond,
    Microsecond,
    Millisecond,
    Second,
    Minute,
    Hour,
    Day,
    Week,
    Month,
    Quarter,
    Year,
    Decade,
    Century,
    Millennium,
    IsoYear,
    DayOfWeek,
    IsoDayOfWeek,
    DayOfYear,
    Epoch,
}

/// Each unit, the name that DataFusion knows it by, and its other names.
const NAMES: [(Unit, &str, &[&str]); 19] = [
    (Unit::Nanosecond, "nanosecond", &["nanoseconds"]),
    (Unit::Microsecond, "microsecond", &["microseconds", "us", "usec", "usecs", "usecond", "useconds"]),
    (Unit::Millisecond, "millisecond", &["milliseconds", "ms", "msec", "msecs", "msecond", "mseconds"]),
    (Unit::Second, "second", &["seconds", "s", "sec", "secs"]),
    (Unit::Minute, "minute", &["minutes", "m", "min", "mins"]),
    (Unit::Hour, "hour", &["hours", "h", "hr", "hrs"]),
    (Unit::Day, "day", &["days", "d", "dayofmonth"]),
    (Unit::Week, "week", &["weeks", "w", "weekofyear"]),
    (Unit::Month, "month", &["months", "mon", "mons"]),
    (Unit::Quarter, "quarter", &["quarters", "qtr"]),
    (Unit::Year, "year", &["years", "y", "yr", "yrs"]),
    (Unit::Decade, "decade", &["decades", "dec", "decs"]),
    (Unit::Century, "century", &["centuries", "c", "cent"]),
    (Unit::Millennium, "millennium", &["millennia", "millenniums", "millenium", "mil", "mils"]),
    (Unit::IsoYear, "isoyear", &[]),
    (Unit::DayOfWeek, "dow", &["dayofweek", "weekday"]),
    (Unit::IsoDayOfWeek, "isodow", &[]),
    (Unit::DayOfYear, "doy", &["dayofyear"]),
    (Unit::Epoch, "epoch", &[]),
];

impl Unit {
    pub fn named(name: &str) -> Result<Self> {
        // `EXTRACT('year' FROM d)` arrives with its quotes.
        let bare = name.trim_matches(['\'', '"']);
        let is_it = |known: &&str| known.eq_ignore_ascii_case(bare);
        match NAMES.iter().find(|(_, main, others)| is_it(main) || others.iter().any(is_it)) {
            Some((unit, ..)) => Ok(*unit),
            None => exec_err!("\"{bare}\" is not a unit of time, such as year, month, day or hour"),
        }
    }

    /// The unit that the first argument names.
    pub fn of(call: &Call) -> Result<Self> {
        Self::named(call.constant(0).ok_or_else(|| exec_datafusion_err!("{} needs a constant unit", call.name))?)
    }

    fn name(self) -> &'static str {
        NAMES.iter().find(|(unit, ..)| *unit == self).map_or("", |(_, name, _)| name)
    }

    /// The unit as an argument for DataFusion's function.
    pub fn argument(self) -> ColumnarValue {
        ColumnarValue::Scalar(ScalarValue::from(self.name()))
    }

    /// The length of a unit of up to a day.
    pub fn nanos(self) -> Option<i64> {
        Some(match self {
            Self::Nanosecond => 1,
            Self::Microsecond => 1_000,
            Self::Millisecond => 1_000_000,
            Self::Second => SECOND,
            Self::Minute => MINUTE,
            Self::Hour => HOUR,
            Self::Day => DAY,
            _ => return None,
        })
    }

    /// The length of a unit that is made of whole months.
    pub fn months(self) -> Option<i32> {
        Some(match self {
            Self::Month => 1,
            Self::Quarter => 3,
            Self::Year => 12,
            Self::Decade => 120,
            Self::Century => 1_200,
            Self::Millennium => 12_000,
            _ => return None,
        })
    }

    pub fn unsupported(self, function: &str, operand: &str) -> DataFusionError {
        exec_datafusion_err!("{function} does not support the unit \"{}\" for {operand}", self.name())
    }
}
