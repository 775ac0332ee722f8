//! The typing rules of the `postgres` dialect.
//!
//! Values are still computed as BIGINTs and DOUBLEs, so that both dialects use the same views. What PostgreSQL
//! would call them is kept in [`Shown`], and decides divisions, rounding and the types of results.

mod calls;
mod casts;
mod labels;

use base::error::Result;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::ScalarValue;
use datafusion::logical_expr::Operator;
pub(super) use labels::label;

use super::typing::{Shown, TIMESTAMP, Typed, is_date, is_span};
use super::{Binder, operators};
use crate::functions::without_offset;
use crate::settings::{Dialect, Settings};

/// What the binder may treat a literal by, though it is a parameter. Literals of two classes never share a plan.
pub(crate) fn literal_class(value: &ScalarValue, settings: &Settings) -> bool {
    match value {
        // Whether an interval has a time of day decides whether a date stays one.
        ScalarValue::IntervalMonthDayNano(Some(span)) => span.nanoseconds == 0,
        ScalarValue::Utf8(Some(text)) if !settings.is_default() => without_offset(text) != text,
        ScalarValue::Int64(_) if settings.is_postgres() => is_integer(value),
        _ => false,
    }
}

/// Whether PostgreSQL takes the literal for an INTEGER.
pub(super) fn is_integer(value: &ScalarValue) -> bool {
    matches!(value, ScalarValue::Int64(Some(number)) if i32::try_from(*number).is_ok())
}

/// A regular expression with PostgreSQL's escapes for the edges of words in Rust's spelling.
fn with_word_edges(pattern: &str) -> String {
    let (mut spelt, mut letters) = (String::new(), pattern.chars());
    while let Some(letter) = letters.next() {
        spelt.push(letter);
        spelt.extend((letter == '\\').then(|| letters.next()).flatten().map(|escape| match escape {
            'y' => 'b',
            'Y' => 'B',
            'm' => '<',
            'M' => '>',
            other => other,
        }));
    }
    spelt
}

impl Binder<'_> {
    pub(super) fn is_postgres(&self) -> bool {
        self.catalog.dialect == Dialect::Postgres
    }

    pub(super) fn postgres_arithmetic(&self, mut sides: [Typed; 2], op: Operator) -> Result<Typed> {
        if op == Operator::StringConcat {
            let [left, right] = sides;
            return operators::apply(self.as_text(left)?, op, self.as_text(right)?);
        }
        let is_regex = matches!(
            op,
            Operator::RegexMatch | Operator::RegexIMatch | Operator::RegexNotMatch | Operator::RegexNotIMatch
        );
        if let Some(pattern) = sides[1].text().filter(|_| is_regex) {
            sides[1] = Typed::literal(with_word_edges(pattern).as_str());
        }
        let any = |test: fn(&Typed) -> bool| sides.iter().any(test);
        let are_numbers = sides.iter().all(|side| side.data_type.is_numeric());
        let shown = match () {
            _ if !are_numbers || any(Typed::is_float) => Shown::AsIs,
            _ if any(Typed::is_numeric) => Shown::Numeric,
            _ if sides.iter().all(Typed::is_integer) => Shown::Integer,
            _ => Shown::AsIs,
        };
        let is_real = |side: &Typed| side.data_type == DataType::Float32;
        let is_fraction =
            op == Operator::Divide && (shown == Shown::Numeric || any(|side| side.data_type.is_floating()));
        let are_reals = sides.iter().all(is_real);
        if op == Operator::BitwiseXor || (are_numbers && (is_fraction || any(is_real)) && !are_reals) {
            sides.iter_mut().for_each(|side| side.convert(&DataType::Float64));
        }
        let are_dates = sides.iter().all(|side| is_date(&side.data_type));
        if sides.iter().any(|side| is_span(&side.data_type)) {
            sides.iter_mut().filter(|side| is_date(&side.data_type)).for_each(|date| date.convert(&TIMESTAMP));
        }
        let value = match op {
            Operator::BitwiseXor => self.plain_call("power", sides.into())?,
            Operator::Divide if are_numbers && is_fraction => {
                let quotient = self.plain_call("divided", sides.map(|side| side.cast(&DataType::Float64)).into())?;
                if are_reals { quotient.cast(&DataType::Float32) } else { quotient }
            }
            _ => {
                let [left, right] = sides;
                operators::apply(left, op, right)?
            }
        };
        Ok(if are_dates { value.standing_for(Shown::Integer) } else { value.standing_for(shown) })
    }
}

impl Typed {
    /// Whether PostgreSQL would call it a REAL or a DOUBLE PRECISION.
    pub fn is_float(&self) -> bool {
        self.data_type.is_floating() && self.shown != Shown::Numeric
    }

    /// Whether PostgreSQL would call it a NUMERIC.
    pub fn is_numeric(&self) -> bool {
        self.data_type.is_decimal() || self.shown == Shown::Numeric
    }

    /// Whether PostgreSQL would call it an INTEGER or a SMALLINT.
    pub fn is_integer(&self) -> bool {
        use DataType::*;
        self.shown == Shown::Integer || (matches!(self.data_type, Int8 | Int16 | Int32) && self.shown == Shown::AsIs)
    }

    pub fn postgres_type_name(&self) -> String {
        let name = match &self.data_type {
            _ if self.is_numeric() => "numeric",
            DataType::Int64 if self.is_integer() => "integer",
            DataType::Float64 => "double precision",
            DataType::Timestamp(_, None) => "timestamp without time zone",
            DataType::Timestamp(..) => "timestamp with time zone",
            DataType::Time64(_) => "time without time zone",
            DataType::Binary => "bytea",
            DataType::Null => "unknown",
            text if text.is_string() => "text",
            other => return base::types::type_name(other).to_lowercase(),
        };
        name.to_owned()
    }

    /// Marks it, if its type is one that can stand for that.
    pub fn standing_for(self, shown: Shown) -> Self {
        let fits = match shown {
            Shown::Integer => self.data_type == DataType::Int64,
            Shown::Numeric => self.data_type.is_integer() || self.data_type == DataType::Float64,
            _ => false,
        };
        if fits { Self { shown, ..self } } else { self }
    }
}
