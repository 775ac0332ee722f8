//! The types of expressions, and the casts that bring operands to one type without loss.
//!
//! A cast is made explicit only where DataFusion's own would be wrong. Other expressions keep the form
//! in which they were written, by which views are matched.

use base::error::Result;
use base::types::type_name;
use datafusion::arrow::datatypes::{DECIMAL128_MAX_PRECISION, DataType, Field, IntervalUnit, TimeUnit};
use datafusion::common::utils::{base_type, coerced_type_with_base_type_only};
use datafusion::common::{DFSchema, ScalarValue};
use datafusion::logical_expr::binary::{comparison_coercion, type_union_coercion};
use datafusion::logical_expr::expr::Placeholder;
use datafusion::logical_expr::{Expr, ExprSchemable, cast, lit};
use itertools::Itertools;

use super::{invalid, literals};
use crate::functions;

pub(super) const UTC: &str = "UTC";
pub(super) const TIMESTAMP: DataType = DataType::Timestamp(TimeUnit::Microsecond, None);
pub(super) const INTERVAL: DataType = DataType::Interval(IntervalUnit::MonthDayNano);

/// Some values are computed in a better type than the one in which clients get them.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Shown {
    AsIs,
    /// A literal with a point, and arithmetic on it: a DECIMAL that is returned as a DOUBLE.
    Double,
    /// A rank or a count: a BIGINT that is returned unsigned.
    Unsigned,
    /// `now()`: a TIMESTAMP in UTC, which AT TIME ZONE treats as having a zone.
    Instant,
    /// In the `postgres` dialect, a BIGINT that stands for an INTEGER, and is returned as one.
    Integer,
    /// In the `postgres` dialect, an integer or a DOUBLE that stands for a NUMERIC. An integer is returned as a DECIMAL.
    Numeric,
}

#[derive(Debug, Clone, PartialEq)]
pub(super) struct Typed {
    pub expr: Expr,
    pub data_type: DataType,
    pub shown: Shown,
}

impl Typed {
    pub fn new(expr: Expr, data_type: DataType) -> Self {
        Self { expr, data_type, shown: Shown::AsIs }
    }

    pub fn boolean(expr: Expr) -> Self {
        Self::new(expr, DataType::Boolean)
    }

    pub fn literal(value: impl Into<ScalarValue>) -> Self {
        let value = value.into();
        let data_type = value.data_type();
        Self::new(lit(value), data_type)
    }

    /// A node over these operands. Its type is worked out on stand-ins, so no operand is walked again.
    pub fn built(operands: Vec<Self>, build: impl Fn(Vec<Expr>) -> Expr) -> Result<Self> {
        let data_type = Self::type_over(&operands, &build)?;
        Ok(Self::new(build(operands.into_iter().map(|operand| operand.expr).collect()), data_type))
    }

    pub fn type_over(operands: &[Self], build: &impl Fn(Vec<Expr>) -> Expr) -> Result<DataType> {
        let stand_in = |operand: &Self| match operand.expr {
            Expr::Literal(..) => operand.expr.clone(),
            _ => parameter("", Some(&operand.data_type)),
        };
        match build(operands.iter().map(stand_in).collect()).get_type(&DFSchema::empty()) {
            Err(_) if operands.iter().any(Self::is_untyped_parameter) => Ok(DataType::Null),
            data_type => Ok(data_type?),
        }
    }

    pub fn is_untyped_parameter(&self) -> bool {
        matches!(self.expr, Expr::Placeholder(Placeholder { field: None, .. }))
    }

    pub fn text(&self) -> Option<&str> {
        self.expr.as_literal()?.try_as_str()?
    }

    /// Gives a parameter that has no value the type that its place calls for.
    pub fn expect(&mut self, data_type: &DataType) {
        if let Expr::Placeholder(Placeholder { field: None, id }) = &self.expr
            && !data_type.is_null()
        {
            self.expr = parameter(id, Some(data_type));
            self.data_type = data_type.clone();
        }
    }

    pub fn cast(self, to: &DataType) -> Self {
        if self.data_type == *to {
            return Self { shown: Shown::AsIs, ..self };
        }
        Self::new(literals::folded(cast(self.expr, to.clone())), to.clone())
    }

    pub fn convert(&mut self, to: &DataType) {
        if self.data_type != *to {
            *self = std::mem::replace(self, Self::literal(ScalarValue::Null)).cast(to);
        }
    }

    /// Makes a text literal that spells a number into that number.
    pub fn read_as_number(&mut self) {
        if let Some(number) = self.text().and_then(|text| literals::typed_number(text.trim())) {
            *self = number;
        }
    }

    /// For a use in which a literal's own digits would be too few, or a decimal is not taken.
    pub fn widen_literal(&mut self) {
        if self.shown == Shown::Double {
            self.convert(&DataType::Float64);
        }
    }

    /// In the type in which a client gets it.
    pub fn surfaced(self) -> Self {
        match self.shown {
            Shown::Double => self.cast(&DataType::Float64),
            Shown::Unsigned => self.cast(&DataType::UInt64),
            Shown::Integer => self.cast(&DataType::Int32),
            Shown::Numeric if self.data_type.is_integer() => self.cast(&DataType::Decimal128(20, 0)),
            Shown::AsIs | Shown::Instant | Shown::Numeric => self,
        }
    }

    /// A value that sorts as this one should. Arrow compares the months, days and time of intervals in turn.
    pub fn ordered(self) -> Self {
        if matches!(self.data_type, DataType::Interval(_)) { self.length() } else { self }
    }

    fn length(self) -> Self {
        let span = if is_span(&self.data_type) { self } else { self.cast(&INTERVAL) };
        Self::new(functions::interval_length().call(vec![span.expr]), DataType::Decimal128(38, 0))
    }

    pub fn condition(mut self, clause: &str) -> Result<Expr> {
        self.expect(&DataType::Boolean);
        match self.data_type {
            DataType::Boolean => Ok(self.expr),
            DataType::Null => Ok(self.cast(&DataType::Boolean).expr),
            DataType::Utf8 if self.text().is_some() => Ok(self.cast(&DataType::Boolean).expr),
            other => Err(invalid(format!("{clause} needs a boolean, but got {}", type_name(&other)))),
        }
    }
}

pub(super) fn parameter(id: &str, data_type: Option<&DataType>) -> Expr {
    let field = data_type.map(|data_type| Field::new("", data_type.clone(), true).into());
    Expr::Placeholder(Placeholder::new_with_field(id.to_owned(), field))
}

/// A parameter for intervals that hold no time of day.
pub(super) fn whole_days(id: &str) -> Expr {
    Expr::Placeholder(Placeholder::new_with_field(id.to_owned(), Some(Field::new("whole days", INTERVAL, true).into())))
}

pub(super) fn is_span(data_type: &DataType) -> bool {
    matches!(data_type, DataType::Interval(_) | DataType::Duration(_))
}

pub(super) fn is_date(data_type: &DataType) -> bool {
    matches!(data_type, DataType::Date32 | DataType::Date64)
}

pub(super) fn is_timestamp(data_type: &DataType) -> bool {
    matches!(data_type, DataType::Timestamp(..))
}

/// Whether the text of a timestamp has more than six digits after its point.
pub fn has_nanoseconds(text: &str) -> bool {
    text.split_once('.').is_some_and(|(_, fraction)| fraction.bytes().take_while(u8::is_ascii_digit).count() > 6)
}

/// Prepares values that are compared with each other.
pub(super) fn comparable(values: &mut [Typed]) -> Result<()> {
    type_parameters(values);
    if values.iter().any(|value| value.data_type.is_decimal()) {
        // DataFusion would round `'8.123'` to the digits of the other side.
        values.iter_mut().for_each(Typed::read_as_number);
    }
    read_as_booleans(values);
    if values.iter().any(|value| value.data_type.is_string()) {
        values.iter_mut().for_each(Typed::widen_literal);
    }
    if let Some(common) = lossless_type(values) {
        if common == INTERVAL {
            values.iter_mut().for_each(|value| *value = value.clone().length());
        } else {
            values.iter_mut().for_each(|value| value.convert(&common));
        }
    }
    let first = &values[0].data_type;
    match values.iter().find(|other| comparison_coercion(first, &other.data_type).is_none()) {
        Some(other) => {
            let error =
                invalid(format!("{} cannot be compared with {}", type_name(first), type_name(&other.data_type)));
            Err(error.hint("Cast one side to the other's type."))
        }
        None => Ok(()),
    }
}

fn read_as_booleans(values: &mut [Typed]) {
    if values.iter().any(|value| value.data_type == DataType::Boolean) {
        values.iter_mut().filter(|value| value.text().is_some()).for_each(|value| value.convert(&DataType::Boolean));
    }
}

/// Prepares values that end up in one column, and returns that column's type.
pub(super) fn merged(values: &mut [Typed], place: &str) -> Result<(DataType, Shown)> {
    type_parameters(values);
    let is_instant = |value: &Typed| value.shown == Shown::Instant;
    let has_instant = values.iter().any(is_instant);
    let has = |shown| values.iter().any(|value| value.shown == shown);
    let is_numeric = has(Shown::Numeric) && !values.iter().any(Typed::is_float);
    let is_integer = has(Shown::Integer) && values.iter().all(|own| own.is_integer() || !own.data_type.is_numeric());
    read_as_booleans(values);
    if let Some(common) = lossless_type(values) {
        values.iter_mut().for_each(|value| value.convert(&common));
    }
    let mut common = DataType::Null;
    for value in values.iter() {
        common = type_union_coercion(&common, &value.data_type).ok_or_else(|| {
            invalid(format!("{place} cannot mix {} with {}", type_name(&common), type_name(&value.data_type)))
                .hint("Cast them to one type.")
        })?;
    }
    let all = |shown, among: fn(&DataType) -> bool| {
        values.iter().filter(|value| among(&value.data_type)).all(|value| value.shown == shown)
    };
    let shown = match common {
        DataType::Decimal128(..) if values.iter().any(|value| value.shown == Shown::Double) => {
            if all(Shown::Double, DataType::is_decimal) { Shown::Double } else { Shown::AsIs }
        }
        DataType::Int32 | DataType::Int64 | DataType::Float64 if is_numeric => Shown::Numeric,
        DataType::Int64 if is_integer => Shown::Integer,
        DataType::Int64 if all(Shown::Unsigned, DataType::is_integer) => Shown::Unsigned,
        DataType::Timestamp(_, None) if has_instant => Shown::Instant,
        _ => Shown::AsIs,
    };
    if shown == Shown::Double && matches!(common, DataType::Decimal128(DECIMAL128_MAX_PRECISION, 19..)) {
        values.iter_mut().for_each(|value| value.convert(&DataType::Float64));
        return Ok((DataType::Float64, Shown::AsIs));
    }
    Ok((common, shown))
}

/// For what goes into an array, or is looked for in one.
pub(super) fn widen_unless_beside_decimals(values: &mut [Typed]) {
    let is_decimal = |value: &Typed| value.shown != Shown::Double && base_type(&value.data_type).is_decimal();
    if !values.iter().any(is_decimal) {
        return values.iter_mut().for_each(Typed::widen_literal);
    }
    // DataFusion's array functions take decimals of one type only.
    let items = values.iter().map(|value| base_type(&value.data_type)).filter(DataType::is_decimal);
    let Some(common) = items.reduce(|one, other| type_union_coercion(&one, &other).unwrap_or(one)) else { return };
    for value in values.iter_mut().filter(|value| base_type(&value.data_type).is_decimal()) {
        value.convert(&coerced_type_with_base_type_only(&value.data_type, &common, None));
    }
}

pub(super) fn type_parameters(values: &mut [Typed]) {
    if values.iter().any(Typed::is_untyped_parameter)
        && let Some(known) = values.iter().find(|value| !value.data_type.is_null())
    {
        let known = known.clone().surfaced().data_type;
        values.iter_mut().for_each(|value| value.expect(&known));
    }
}

/// The type that values must be cast to, where DataFusion would choose one that loses something.
pub(super) fn lossless_type(values: &[Typed]) -> Option<DataType> {
    let types = values.iter().map(|value| &value.data_type).filter(|own| !own.is_null()).dedup().collect_vec();
    let any = |test: fn(&DataType) -> bool| types.iter().any(|own| test(own));
    let all = |test: fn(&DataType) -> bool| types.iter().all(|own| test(own) || own.is_string());
    if any(DataType::is_decimal) && any(DataType::is_floating) && !any(DataType::is_string) {
        // DataFusion would cut the float to 15 decimal places.
        return all(DataType::is_numeric).then_some(DataType::Float64);
    }
    if any(is_span) && all(is_span) {
        return (!matches!(types[..], [DataType::Duration(_)])).then_some(INTERVAL);
    }
    if types.len() > 1 && any(is_timestamp) && all(|own| is_timestamp(own) || is_date(own)) {
        let zone =
            types.iter().find_map(|own| if let DataType::Timestamp(_, zone) = own { zone.clone() } else { None });
        return Some(DataType::Timestamp(common_unit(values), zone));
    }
    None
}

/// Nanoseconds reach only from 1677 to 2262. They are used when a value has them, unless a literal is further out.
fn common_unit(values: &[Typed]) -> TimeUnit {
    let is_fine = |value: &Typed| {
        matches!(value.data_type, DataType::Timestamp(TimeUnit::Nanosecond, _))
            || value.text().is_some_and(has_nanoseconds)
    };
    let is_near = |value: &Typed| {
        let literal = if let Expr::Cast(cast) = &value.expr { &*cast.expr } else { &value.expr };
        match literal.as_literal().and_then(ScalarValue::try_as_str).flatten() {
            Some(text) => ("1678".."2262").contains(&text.trim_start()),
            None => true,
        }
    };
    let fits = values.iter().any(is_fine) && values.iter().all(|value| is_fine(value) || is_near(value));
    if fits { TimeUnit::Nanosecond } else { TimeUnit::Microsecond }
}
