//! The session's time zone. Instants stay in UTC, and each operation that needs a clock time is given one here.
//!
//! ```text
//! CAST(at AS DATE)     is     CAST(timezone('Europe/Oslo', at) AS DATE)
//! ```

use base::error::Result;
use base::types::is_utc;
use datafusion::arrow::datatypes::{DataType, TimeUnit};
use datafusion::common::ScalarValue;
use datafusion::logical_expr::{Expr, Operator, when};

use super::typing::{INTERVAL, Shown, TIMESTAMP, Typed, UTC, is_date, is_span, is_timestamp};
use super::{Binder, operators, signatures};
use crate::functions::without_offset;

pub(super) fn is_instant(data_type: &DataType) -> bool {
    matches!(data_type, DataType::Timestamp(_, Some(_)))
}

fn with_zone(value: &Typed, zone: Option<&str>) -> DataType {
    let unit = if let DataType::Timestamp(unit, _) = value.data_type { unit } else { TimeUnit::Microsecond };
    DataType::Timestamp(unit, zone.map(Into::into))
}

impl Binder<'_> {
    fn zone(&self) -> Option<&str> {
        self.catalog.settings.time_zone()
    }

    /// Otherwise an instant is read in the zone of its own type, and `now()` has none.
    pub(super) fn has_session_zone(&self) -> bool {
        self.is_postgres() || self.zone().is_some()
    }

    pub(super) fn plain_call(&self, name: &str, arguments: Vec<Typed>) -> Result<Typed> {
        let function = self.catalog.function(name).ok_or_else(|| self.unknown_function(name))?;
        signatures::checked(name, arguments, &[], |arguments| function.call(arguments))
    }

    /// Whether reading an instant by its own type would give another clock time than the session's.
    fn is_foreign(&self, value: &Typed) -> bool {
        matches!(&value.data_type, DataType::Timestamp(_, Some(own))
            if self.zone().is_some() || (self.is_postgres() && !is_utc(Some(own))))
    }

    /// What the session's clocks show at an instant. Any other value stays as it is.
    pub(super) fn clock_time(&self, value: Typed) -> Result<Typed> {
        if !self.is_foreign(&value) {
            return Ok(value);
        }
        self.plain_call("timezone", vec![Typed::literal(self.zone().unwrap_or(UTC)), value])
    }

    /// The instant that a date, a clock time or a text means.
    pub(super) fn instant(&self, value: Typed) -> Result<Typed> {
        let in_utc = with_zone(&value, Some(UTC));
        let Some(zone) = self.zone().filter(|_| !is_instant(&value.data_type)) else { return Ok(value.cast(&in_utc)) };
        let local = |value: Typed| {
            let clock = with_zone(&value, None);
            Ok::<_, base::error::Error>(
                self.plain_call("timezone", vec![Typed::literal(zone), value.cast(&clock)])?.cast(&in_utc),
            )
        };
        match self.has_offset(&value) {
            Some(false) => local(value),
            Some(true) => Ok(value.cast(&in_utc)),
            None => {
                let lacks_one = self.plain_call("without_offset", vec![value.clone()])?.expr.eq(value.expr.clone());
                let either = when(lacks_one, local(value.clone())?.expr).otherwise(value.cast(&in_utc).expr)?;
                Ok(Typed::new(either, in_utc))
            }
        }
    }

    /// Whether it is text that names a zone. `None` if only its rows can tell.
    pub(super) fn has_offset(&self, value: &Typed) -> Option<bool> {
        if !value.data_type.is_string() {
            return Some(false);
        }
        self.example(value)?.try_as_str().flatten().map(|text| without_offset(text) != text)
    }

    /// An instant whose type has the session's zone, as it is printed.
    pub(super) fn in_session_zone(&self, value: Typed) -> Typed {
        if !self.is_foreign(&value) {
            return value;
        }
        let zoned = with_zone(&value, Some(&self.catalog.settings.zone().type_name()));
        value.cast(&zoned)
    }

    /// Prepares times that are compared or merged, where the zone matters to that.
    pub(super) fn align_times(&self, values: &mut [Typed]) -> Result<()> {
        let any = |test: fn(&DataType) -> bool| values.iter().any(|value| test(&value.data_type));
        let (has_instant, has_timestamp, has_date) = (any(is_instant), any(is_timestamp), any(is_date));
        for value in values.iter_mut() {
            let own = &value.data_type;
            let is_local = is_date(own) || own.is_string() || (is_timestamp(own) && !is_instant(own));
            if has_instant && is_local && self.zone().is_some() {
                *value = self.instant(value.clone())?;
            } else if self.is_postgres() && !has_instant && own.is_string() && self.example(value).is_some() {
                if has_timestamp && self.has_offset(value) == Some(true) {
                    *value = self.converted(value.clone(), &TIMESTAMP)?;
                } else if has_date && !has_timestamp {
                    value.convert(&DataType::Date32);
                }
            }
        }
        Ok(())
    }

    /// As [`Self::align_times`]. In UTC a constant takes a column's type, so that scans can still skip by the column.
    pub(super) fn align_compared(&self, values: &mut [Typed]) -> Result<()> {
        let is_in_utc =
            |value: &Typed| matches!(&value.data_type, DataType::Timestamp(_, Some(own)) if is_utc(Some(own)));
        let is_constant_instant = |value: &Typed| is_in_utc(value) && !value.expr.any_column_refs();
        let is_local =
            |value: &Typed| is_date(&value.data_type) || matches!(value.data_type, DataType::Timestamp(_, None));
        let is_simple =
            values.iter().any(is_local) && values.iter().all(|own| is_local(own) || is_constant_instant(own));
        if self.is_postgres() && self.zone().is_none() && is_simple {
            values.iter_mut().filter(|own| is_in_utc(own)).for_each(|own| own.convert(&with_zone(own, None)));
        }
        self.align_times(values)
    }

    /// An instant plus or minus an interval, whose days and months are those of the session's calendar.
    pub(super) fn shifted_instant(&self, sides: &[Typed; 2], op: Operator) -> Result<Option<Typed>> {
        let is_shift = |span: &Typed| is_span(&span.data_type) || (op == Operator::Plus && span.text().is_some());
        let (time, span) = match (sides, op) {
            ([time, span], Operator::Plus | Operator::Minus) if self.is_foreign(time) && is_shift(span) => (time, span),
            ([span, time], Operator::Plus) if self.is_foreign(time) && is_shift(span) => (time, span),
            _ => return Ok(None),
        };
        let mut span = span.clone().cast(&INTERVAL);
        if op == Operator::Minus {
            span.expr = Expr::Negative(span.expr.into());
        }
        let sum = self.plain_call("date_add", vec![self.in_session_zone(time.clone()), span])?;
        Ok(Some(sum.cast(&with_zone(time, Some(UTC)))))
    }

    pub(super) fn now(&self) -> Result<Typed> {
        let now = self.plain_call("now", Vec::new())?;
        Ok(match self.has_session_zone() {
            true => now.cast(&DataType::Timestamp(TimeUnit::Microsecond, Some(UTC.into()))),
            false => Typed { shown: Shown::Instant, ..now.cast(&TIMESTAMP) },
        })
    }

    /// What PostgreSQL reads these words as, where a date or a timestamp is wanted.
    pub(super) fn named_moment(&self, text: &str) -> Result<Option<Typed>> {
        let days = match text.trim().to_lowercase().as_str() {
            "epoch" => return Ok(Some(Typed::literal(ScalarValue::TimestampMicrosecond(Some(0), None)))),
            "now" => return self.now().map(Some),
            "yesterday" => -1,
            "today" => 0,
            "tomorrow" => 1i64,
            _ => return Ok(None),
        };
        let today = self.clock_time(self.now()?)?.cast(&DataType::Date32);
        operators::apply(today, Operator::Plus, Typed::literal(days)).map(Some)
    }

    /// A call whose result depends on the zone. For any other it only prepares the arguments.
    pub(super) fn call_in_zone(&self, name: &str, arguments: &mut [Typed]) -> Result<Option<Typed>> {
        let is_one_of = |unit: &Typed, units: &[&str]| {
            unit.text().is_some_and(|unit| units.contains(&unit.to_lowercase().trim_end_matches('s')))
        };
        let clock = |to: DataType| Ok::<_, base::error::Error>(self.clock_time(self.now()?)?.cast(&to));
        Ok(Some(match (name, &mut *arguments) {
            ("current_date", []) if self.zone().is_some() => clock(DataType::Date32)?,
            ("current_time", []) if self.zone().is_some() => clock(DataType::Time64(TimeUnit::Microsecond))?,
            ("date_trunc", [unit, time]) if self.is_foreign(time) => {
                // An hour that the clocks show twice is two hours.
                if is_one_of(unit, &["hour", "minute", "second", "millisecond", "microsecond"]) {
                    let zone = Typed::literal(self.zone().unwrap_or(UTC));
                    self.plain_call("date_trunc_in_zone", vec![unit.clone(), time.clone(), zone])?
                } else {
                    self.instant(self.plain_call(name, vec![unit.clone(), self.clock_time(time.clone())?])?)?
                }
            }
            ("date_trunc", [unit, time, zone]) => {
                let time = self.instant(time.clone())?;
                self.plain_call("date_trunc_in_zone", vec![unit.clone(), time, zone.clone()])?
            }
            ("date_trunc", [_, time]) if is_date(&time.data_type) && self.is_postgres() => {
                self.instant(self.plain_call(name, arguments.to_vec())?)?
            }
            ("to_timestamp", [seconds]) if seconds.data_type.is_numeric() && self.has_session_zone() => {
                let time = self.plain_call(name, vec![seconds.clone().surfaced()])?;
                time.cast(&DataType::Timestamp(TimeUnit::Microsecond, Some(UTC.into())))
            }
            ("to_timestamp", [_, format])
                if self.zone().is_some()
                    && format
                        .text()
                        .is_some_and(|own| !["%", "TZ", "OF"].iter().any(|mark| own.to_uppercase().contains(mark))) =>
            {
                self.instant(self.plain_call(name, arguments.to_vec())?.cast(&TIMESTAMP))?
            }
            ("date_bin", [_, times @ ..]) => return self.align_times(times).map(|()| None),
            ("date_part", [unit, time]) if is_one_of(unit, &["timezone"]) && is_instant(&time.data_type) => {
                let seconds = |time| self.plain_call(name, vec![Typed::literal("epoch"), time]);
                let ahead = operators::apply(
                    seconds(self.clock_time(time.clone())?)?,
                    Operator::Minus,
                    seconds(time.clone())?,
                )?;
                self.plain_call("round", vec![ahead])?.cast(&DataType::Int64)
            }
            ("date_part", [unit, _]) if is_one_of(unit, &["epoch"]) => return Ok(None),
            ("date_part" | "age" | "date_diff" | "dayname" | "monthname" | "last_day" | "to_date", all) => {
                return all
                    .iter_mut()
                    .try_for_each(|own| self.clock_time(own.clone()).map(|local| *own = local))
                    .map(|()| None);
            }
            ("to_char" | "strftime" | "date_add", all) => {
                all.iter_mut().for_each(|own| *own = self.in_session_zone(own.clone()));
                return Ok(None);
            }
            _ => return Ok(None),
        }))
    }
}
