//! Time grains. An expression that is constant within each month can be computed from a view that
//! keeps only the month, by putting the month's first instant in place of the column.
//!
//! ```text
//! year(day), quarter(day)      from a view by month
//! day >= '2024-03-01'          from a view by month, since that date starts one
//! day >= '2024-03-15'          from a view by day, or by month with its edges from the tables
//! ```
//!
//! It may ask for a finer grain than is needed, and never for a coarser one.

use base::types::is_utc;
use chrono::{DateTime, Datelike, Days, Months, NaiveDate, NaiveDateTime, NaiveTime, TimeDelta, Timelike};
use datafusion::arrow::datatypes::{DataType, TimeUnit};
use datafusion::common::{Column, DFSchema, ScalarValue};
use datafusion::logical_expr::{Expr, ExprSchemable, cast, lit};
use sql::functions::{date_trunc, finest_unit};

const NANOS_PER_DAY: i128 = 86_400_000_000_000;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Grain {
    /// The column itself.
    Instant,
    Minute,
    Hour,
    Day,
    Week,
    Month,
    Quarter,
    Year,
}

const NAMES: [(Grain, &str); 7] = [
    (Grain::Year, "year"),
    (Grain::Quarter, "quarter"),
    (Grain::Month, "month"),
    (Grain::Week, "week"),
    (Grain::Day, "day"),
    (Grain::Hour, "hour"),
    (Grain::Minute, "minute"),
];

/// How many of the type's units make a day. `None` unless it is a date, or a timestamp whose days
/// are all alike: one without a zone, or in UTC.
pub fn ticks_per_day(data_type: &DataType) -> Option<i128> {
    match data_type {
        DataType::Date32 => Some(1),
        DataType::Timestamp(unit, zone) if is_utc(zone.as_deref()) => Some(match unit {
            TimeUnit::Second => 86_400,
            TimeUnit::Millisecond => 86_400_000,
            TimeUnit::Microsecond => 86_400_000_000,
            TimeUnit::Nanosecond => NANOS_PER_DAY,
        }),
        _ => None,
    }
}

pub fn instant(ticks: i128, per_day: i128) -> Option<NaiveDateTime> {
    let nanos = ticks.checked_mul(NANOS_PER_DAY / per_day)?;
    let seconds = nanos.div_euclid(1_000_000_000).try_into().ok()?;
    Some(DateTime::from_timestamp(seconds, nanos.rem_euclid(1_000_000_000) as u32)?.naive_utc())
}

/// The first tick that is not before a whole second.
pub fn ticks(instant: NaiveDateTime, per_day: i128) -> i128 {
    -(-i128::from(instant.and_utc().timestamp()) * per_day).div_euclid(86_400)
}

/// The unit and the operand of `date_trunc` or `date_part`.
pub fn unit_call<'a>(expr: &'a Expr, function: &str) -> Option<(&'a str, &'a Expr)> {
    let Expr::ScalarFunction(call) = expr else { return None };
    let [unit, operand] = &call.args[..] else { return None };
    Some((unit.as_literal().filter(|_| call.name() == function)?.try_as_str()??, operand))
}

/// Whether the expression is a column moved back to the start of some period. A date that is made from text or
/// from a part may lie in any other period.
fn only_truncates(expr: &Expr) -> bool {
    match (expr, unit_call(expr, "date_trunc")) {
        (_, Some((_, operand))) => only_truncates(operand),
        (Expr::Cast(cast), _) => ticks_per_day(cast.field.data_type()).is_some() && only_truncates(&cast.expr),
        _ => expr.try_as_col().is_some(),
    }
}

impl Grain {
    pub fn named(unit: &str) -> Option<Self> {
        NAMES.iter().find(|(_, name)| *name == unit).map(|(grain, _)| *grain)
    }

    /// Whether each period of `coarser` is made of whole periods of this grain. Weeks straddle months.
    pub fn divides(self, coarser: Self) -> bool {
        self == coarser || (self < coarser && self != Self::Week)
    }

    /// The start of the period that holds `at`.
    fn floor(self, at: NaiveDateTime) -> Option<NaiveDateTime> {
        let day = |date: NaiveDate| date.and_time(NaiveTime::MIN);
        let month = |month: u32| NaiveDate::from_ymd_opt(at.year(), month, 1).map(day);
        match self {
            Self::Instant => Some(at),
            Self::Minute => at.date().and_hms_opt(at.hour(), at.minute(), 0),
            Self::Hour => at.date().and_hms_opt(at.hour(), 0, 0),
            Self::Day => Some(day(at.date())),
            Self::Week => at.date().checked_sub_days(Days::new(at.weekday().num_days_from_monday().into())).map(day),
            Self::Month => month(at.month()),
            Self::Quarter => month(at.month0() / 3 * 3 + 1),
            Self::Year => month(1),
        }
    }

    /// The first start of a period that is not before `at`.
    pub fn ceil(self, at: NaiveDateTime) -> Option<NaiveDateTime> {
        let start = self.floor(at)?;
        match self {
            _ if start == at => Some(at),
            Self::Instant => Some(at),
            Self::Minute => start.checked_add_signed(TimeDelta::minutes(1)),
            Self::Hour => start.checked_add_signed(TimeDelta::hours(1)),
            Self::Day => start.checked_add_days(Days::new(1)),
            Self::Week => start.checked_add_days(Days::new(7)),
            Self::Month => start.checked_add_months(Months::new(1)),
            Self::Quarter => start.checked_add_months(Months::new(3)),
            Self::Year => start.checked_add_months(Months::new(12)),
        }
    }

    /// The coarsest grain at which every one of these instants starts a period.
    pub fn aligned_with(instants: &[Option<NaiveDateTime>]) -> Self {
        let aligns = |grain: &Self| instants.iter().all(|at| at.is_some_and(|at| grain.floor(at) == Some(at)));
        NAMES.iter().map(|(grain, _)| *grain).find(aligns).unwrap_or(Self::Instant)
    }

    /// The attribute that keeps a time column at this grain. It has the column's type.
    pub fn attribute(self, column: &Column, schema: &DFSchema) -> Expr {
        let value = Expr::Column(column.clone());
        let is_date = value.get_type(schema).is_ok_and(|data_type| data_type == DataType::Date32);
        match is_date {
            false => self.start_of(value),
            true if self > Self::Day => cast(self.start_of(value), DataType::Date32),
            true => value,
        }
    }

    /// The start of the period that holds a timestamp.
    pub fn start_of(self, instant: Expr) -> Expr {
        match NAMES.iter().find(|(grain, _)| *grain == self) {
            Some((_, name)) => date_trunc().call(vec![lit(*name), instant]),
            None => instant,
        }
    }

    /// One period, as an interval.
    pub fn length(self) -> Option<ScalarValue> {
        const MINUTE: i64 = 60_000_000_000;
        let (months, days, nanoseconds) = match self {
            Self::Instant => return None,
            Self::Minute => (0, 0, MINUTE),
            Self::Hour => (0, 0, 60 * MINUTE),
            Self::Day => (0, 1, 0),
            Self::Week => (0, 7, 0),
            Self::Month => (1, 0, 0),
            Self::Quarter => (3, 0, 0),
            Self::Year => (12, 0, 0),
        };
        Some(ScalarValue::new_interval_mdn(months, days, nanoseconds))
    }

    /// The inverse of [`Self::attribute`].
    pub fn of_attribute<'a>(attribute: &'a Expr, schema: &DFSchema) -> Option<(&'a Column, Self)> {
        let truncated = if let Expr::Cast(cast) = attribute { &*cast.expr } else { attribute };
        let (grain, operand) = match unit_call(truncated, "date_trunc") {
            Some((unit, operand)) => (Self::named(unit)?, operand),
            None => (Self::Instant, truncated),
        };
        let column = operand.try_as_col()?;
        ticks_per_day(&operand.get_type(schema).ok()?)?;
        (grain.attribute(column, schema) == *attribute).then_some((column, grain))
    }

    /// If `expr` is a function of one time column: that column, and a grain within whose periods
    /// the function is constant.
    pub fn required_by<'a>(expr: &'a Expr, schema: &DFSchema) -> Option<(&'a Column, Self)> {
        let (grain, mut operand) = if let Some((unit, operand)) = unit_call(expr, "date_trunc") {
            (Self::named(unit)?, operand)
        } else if let Some((part, operand)) = unit_call(expr, "date_part") {
            (Self::named(part).or_else(|| matches!(part, "dow" | "isodow" | "doy").then_some(Self::Day))?, operand)
        } else {
            match expr {
                Expr::Cast(cast) if *cast.field.data_type() == DataType::Date32 => (Self::Day, &*cast.expr),
                Expr::ScalarFunction(call) if call.name() == "to_char" => {
                    (Self::shown_by(call.args.get(1)?.as_literal()?.try_as_str()??)?, call.args.first()?)
                }
                _ => return None,
            }
        };
        // `CAST(date_trunc('month', d) AS DATE)` needs months, not days.
        if let Some((column, inner)) = Self::required_by(operand, schema) {
            return Some((column, if inner.divides(grain) && only_truncates(operand) { grain } else { inner }));
        }
        while let Expr::Cast(cast) = operand {
            // A cast that drops digits rounds towards 1970, which could cross into another period.
            if ticks_per_day(cast.field.data_type())? < ticks_per_day(&cast.expr.get_type(schema).ok()?)? {
                return None;
            }
            operand = &cast.expr;
        }
        ticks_per_day(&operand.get_type(schema).ok()?)?;
        Some((operand.try_as_col()?, grain))
    }

    /// The finest unit in a `to_char` format.
    fn shown_by(format: &str) -> Option<Self> {
        if !format.contains('%') {
            return Self::named(finest_unit(format)?);
        }
        let unit = |directive: &str| match directive.chars().next()? {
            'Y' | 'y' => Some(Self::Year),
            'm' | 'b' | 'B' => Some(Self::Month),
            'd' | 'e' | 'j' | 'a' | 'A' | 'F' => Some(Self::Day),
            _ => None,
        };
        format.split('%').skip(1).map(unit).min()?
    }
}
