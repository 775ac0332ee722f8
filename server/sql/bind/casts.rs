//! CAST, and the conversion of a value that goes into a column.

use base::error::Result;
use datafusion::arrow::datatypes::{DataType, TimeUnit};
use datafusion::logical_expr::{Expr, try_cast};
use datafusion::sql::sqlparser::ast;

use super::typing::{INTERVAL, Typed, has_nanoseconds, is_date, is_timestamp};
use super::zones::is_instant;
use super::{Binder, literals};

impl Binder<'_> {
    pub(super) fn cast(&self, mut value: Typed, declared: &ast::DataType, is_try: bool) -> Result<Typed> {
        let mut to = self.catalog.data_type(declared)?;
        value.expect(&to);
        if let Some(text) = value.text().filter(|_| is_date(&to) || is_timestamp(&to))
            && let Some(moment) = self.named_moment(text)?
        {
            return self.converted(moment, &to);
        }
        if *declared == ast::DataType::Uuid && !is_try {
            return self.plain_call("uuid_text", vec![value.cast(&to)]);
        }
        if self.is_postgres()
            && !is_try
            && let Some(cast) = self.cast_with_modifier(&value, declared, &to)?
        {
            return Ok(cast);
        }
        if let (DataType::Timestamp(unit, zone), ast::DataType::Timestamp(None | Some(9), _)) = (&mut to, declared) {
            // A BIGINT counts seconds, and any other number nanoseconds.
            if value.data_type == DataType::Int64 && !is_try {
                return Ok(value.cast(&DataType::Timestamp(TimeUnit::Second, zone.clone())).cast(&to));
            } else if value.data_type.is_numeric()
                || matches!(value.data_type, DataType::Timestamp(TimeUnit::Nanosecond, _))
                || value.text().is_some_and(has_nanoseconds)
            {
                *unit = TimeUnit::Nanosecond;
            }
        }
        if !(to.is_integer() || to.is_decimal() || to.is_string()) {
            value.widen_literal();
        }
        match (&value.expr, &value.data_type) {
            // A timestamp that is not a stored one becomes an integer in nanoseconds.
            (Expr::Cast(_), DataType::Timestamp(TimeUnit::Microsecond, zone)) if to.is_integer() => {
                value.convert(&DataType::Timestamp(TimeUnit::Nanosecond, zone.clone()));
            }
            _ if to == INTERVAL
                && let Some(text) = value.text() =>
            {
                value = Typed::literal(literals::in_units(text).as_str())
            }
            _ => {}
        }
        if !is_try {
            return self.converted(value, &to);
        }
        // Text is tried first, since what prepares it may fail.
        if !value.data_type.is_string() {
            value = self.prepared_for(value, &to)?;
        }
        Ok(Typed::new(try_cast(value.expr, to.clone()), to))
    }

    pub(super) fn converted(&self, value: Typed, to: &DataType) -> Result<Typed> {
        Ok(self.prepared_for(value, to)?.cast(to))
    }

    /// Does whatever a cast does in this dialect and time zone, and DataFusion's would not.
    pub(super) fn prepared_for(&self, value: Typed, to: &DataType) -> Result<Typed> {
        let from = &value.data_type;
        let is_clock = |own: &DataType| is_date(own) || matches!(own, DataType::Timestamp(_, None));
        if !self.has_session_zone() {
            Ok(value)
        } else if is_instant(to) && (is_clock(from) || from.is_string()) && self.catalog.settings.time_zone().is_some()
        {
            self.instant(value)
        } else if is_instant(from) && (is_clock(to) || matches!(to, DataType::Time64(_))) {
            self.clock_time(value)
        } else if self.is_postgres() {
            self.prepared_as_postgres(value, to)
        } else {
            Ok(if to.is_string() { self.in_session_zone(value) } else { value })
        }
    }
}
