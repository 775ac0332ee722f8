//! Decides how each column's text is read, from its own values and from those of the other columns.
//!
//! Where the file leaves a choice open and a wrong guess would change values, it stops and names
//! the option that settles it.

use base::error::Result;
use datafusion::arrow::datatypes::{DataType, TimeUnit};

use super::number::MAX_DIGITS;
use super::options::{DateOrder, DecimalMark, Options};
use super::profile::{Dates, NULL_MARKERS, Numbers, Profile};
use super::{invalid, shown};

/// Amounts of money have two to four decimals. Other fractions are taken for measurements.
const MONEY_SCALES: std::ops::RangeInclusive<u32> = 2..=4;

pub(super) struct Reading {
    pub data_type: DataType,
    pub mark: DecimalMark,
    pub order: DateOrder,
    /// One bit for each marker that means NULL here.
    pub null_markers: u32,
    /// Whether `""` and a quoted marker are text, as they are where quotes are used sparingly.
    pub quotes_mean_text: bool,
}

/// What is already known of a column's type.
#[derive(Clone, Copy)]
pub(super) enum Expected<'a> {
    Anything,
    /// The table has this type, and may widen it.
    Like(&'a DataType),
    Exactly(&'a DataType),
}

/// What the file as a whole shows.
pub(super) struct Conventions {
    mark: Option<DecimalMark>,
    order: Option<DateOrder>,
    marks_are_chosen: bool,
    order_is_chosen: bool,
    delimiter: Option<u8>,
    /// The markers that stand among numbers or dates, where they cannot be text.
    proven_markers: u32,
    quotes_mean_text: bool,
}

/// The one choice that the evidence shows, if it does not show both.
fn sole<T: Copy>(choices: [T; 2], shown: impl Iterator<Item = [bool; 2]>) -> Option<T> {
    match shown.fold([false; 2], |any, one| [any[0] || one == [true, false], any[1] || one == [false, true]]) {
        [true, false] => Some(choices[0]),
        [false, true] => Some(choices[1]),
        _ => None,
    }
}

const MARKS: [DecimalMark; 2] = [DecimalMark::Point, DecimalMark::Comma];
const ORDERS: [DateOrder; 2] = [DateOrder::Dmy, DateOrder::Mdy];

impl Conventions {
    pub fn of(profiles: &[Profile], options: &Options, delimiter: Option<u8>) -> Self {
        let typed = || profiles.iter().filter(|profile| profile.values > 0 && !profile.is_text());
        let marks = typed().map(|profile| profile.numbers.each_ref().map(Option::is_some));
        let orders = typed().filter_map(|profile| Some(profile.dates.as_ref()?.ruled_out.map(|out| !out)));
        Self {
            mark: options.decimal.or_else(|| sole(MARKS, marks)),
            order: options.date_order.or_else(|| sole(ORDERS, orders)),
            marks_are_chosen: options.decimal.is_some(),
            order_is_chosen: options.date_order.is_some(),
            delimiter,
            proven_markers: typed().fold(0, |markers, profile| markers | profile.markers),
            quotes_mean_text: options.null.is_none()
                && (delimiter.is_none() || profiles.iter().any(|profile| profile.has_bare_cell)),
        }
    }

    pub fn reading(
        &self,
        name: &str,
        profile: &Profile,
        expected: Expected,
        warnings: &mut Vec<String>,
    ) -> Result<Reading> {
        let mut reading = Reading {
            data_type: DataType::Utf8View,
            mark: self.mark.unwrap_or(DecimalMark::Point),
            order: self.order.unwrap_or(DateOrder::Dmy),
            null_markers: u32::MAX,
            quotes_mean_text: self.quotes_mean_text,
        };
        let known = match expected {
            Expected::Anything => None,
            Expected::Like(data_type) | Expected::Exactly(data_type) => Some(data_type),
        };
        let mut warn = |text: String| warnings.push(format!("column \"{name}\": {text}"));
        let found = if known.is_some_and(DataType::is_string) || profile.values == 0 {
            None
        } else if let Some((mark, numbers)) = self.numbers(name, profile, &mut warn)? {
            reading.mark = mark;
            if let Some(currency) = numbers.currency {
                warn(format!("the symbol {currency} was dropped from its amounts"));
            }
            (!numbers.has_code || known.is_some()).then(|| self.number_type(numbers, known))
        } else if let Some(dates) = &profile.dates {
            reading.order = self.date_order(name, dates)?;
            if dates.has_short_year {
                warn("two-digit years were read as 1969 to 2068".to_owned());
            }
            Some(date_type(dates))
        } else if profile.is_boolean {
            Some(DataType::Boolean)
        } else {
            profile.is_time.then_some(DataType::Time64(TimeUnit::Microsecond))
        };

        reading.data_type = match (expected, found) {
            (Expected::Like(known), Some(found)) if is_akin(known, &found) => found,
            (Expected::Like(known) | Expected::Exactly(known), _) => known.clone(),
            (Expected::Anything, Some(found)) => found,
            (Expected::Anything, None) => {
                if let Some(((line, value), fitted)) = profile.misfit.as_ref().filter(|(_, fitted)| *fitted >= 3) {
                    warn(format!(
                        "it is text because of {} on line {line}, after {fitted} values of one type",
                        shown(value)
                    ));
                }
                DataType::Utf8View
            }
        };
        if reading.data_type.is_string() {
            reading.null_markers = self.text_markers(profile, &mut warn);
        }
        Ok(reading)
    }

    fn numbers<'a>(
        &self,
        name: &str,
        profile: &'a Profile,
        warn: &mut impl FnMut(String),
    ) -> Result<Option<(DecimalMark, &'a Numbers)>> {
        let with = |mark: DecimalMark| Some((mark, profile.numbers[usize::from(mark == DecimalMark::Comma)].as_ref()?));
        let Some((line, value)) =
            profile.two_way_number.as_ref().filter(|_| profile.numbers.iter().all(Option::is_some))
        else {
            let allowed = MARKS.into_iter().filter(|&mark| !self.marks_are_chosen || self.mark == Some(mark));
            return Ok(allowed.filter_map(with).next());
        };
        let has_comma = value.contains(',');
        let mark = match (self.mark, self.delimiter) {
            (Some(mark), _) => mark,
            (None, Some(b',')) if has_comma => {
                warn(format!(
                    "the comma in {} was read as a thousands separator; the option `decimal` says otherwise",
                    shown(value)
                ));
                DecimalMark::Point
            }
            (None, delimiter) if !has_comma && delimiter != Some(b';') => DecimalMark::Point,
            (None, _) => {
                let cause =
                    format!("{} on line {line} could have a decimal mark or a thousands separator", shown(value));
                return Err(invalid(format!(
                    "column \"{name}\" is ambiguous: {cause}; set the option `decimal` to point or comma"
                )));
            }
        };
        Ok(with(mark))
    }

    fn number_type(&self, numbers: &Numbers, known: Option<&DataType>) -> DataType {
        let digits = numbers.whole_digits + numbers.scale;
        let fits = |low: i128, high: i128| low <= numbers.low && numbers.high <= high;
        let is_money = MONEY_SCALES.contains(&numbers.scale) && (self.delimiter.is_some() || numbers.has_padding);
        let is_exact = match known {
            Some(known) => !known.is_floating(),
            None => numbers.scale == 0 || is_money || numbers.needs_all_digits || numbers.currency.is_some(),
        };
        match (known, numbers.scale) {
            (Some(float), _) if float.is_floating() => float.clone(),
            _ if numbers.has_float || digits > MAX_DIGITS || !is_exact => DataType::Float64,
            (Some(integer), 0) if integer_range(integer).is_some_and(|(low, high)| fits(low, high)) => integer.clone(),
            (Some(decimal @ DataType::Decimal128(width, scale)), _)
                if numbers.scale as i64 <= i64::from(*scale)
                    && i64::from(numbers.whole_digits) <= i64::from(*width) - i64::from(*scale) =>
            {
                decimal.clone()
            }
            (_, 0) if fits(i64::MIN.into(), i64::MAX.into()) => DataType::Int64,
            (_, scale) => DataType::Decimal128(if digits <= 18 { 18 } else { MAX_DIGITS as u8 }, scale as i8),
        }
    }

    fn date_order(&self, name: &str, dates: &Dates) -> Result<DateOrder> {
        let own = sole(ORDERS, std::iter::once(dates.ruled_out.map(|out| !out)));
        let order = if self.order_is_chosen {
            self.order
        } else {
            own.or(dates.is_dotted.then_some(DateOrder::Dmy)).or(self.order)
        };
        match (order, &dates.two_way) {
            (Some(order), _) => Ok(order),
            (None, None) => Ok(DateOrder::Dmy),
            (None, Some((line, value))) => Err(invalid(format!(
                "column \"{name}\" is ambiguous: every date, such as {} on line {line}, could be day-first or month-first; \
                 set the option `date_order` to dmy or mdy",
                shown(value)
            ))),
        }
    }

    /// The markers that mean NULL in a column of text.
    fn text_markers(&self, profile: &Profile, warn: &mut impl FnMut(String)) -> u32 {
        let mut meaning_null = 0;
        for (bit, (marker, could_be_text)) in
            NULL_MARKERS.iter().enumerate().filter(|(bit, _)| profile.markers >> bit & 1 == 1)
        {
            let is_code = profile.values > 0 && profile.is_two_letter_code && *marker == "NA";
            let is_proven = self.proven_markers >> bit & 1 == 1 || profile.values == 0;
            if !could_be_text || (is_proven && !is_code) {
                meaning_null |= 1 << bit;
            } else if *marker == "NA" {
                warn("NA was kept as text; if it means a missing value, set the option `null` to NA".to_owned());
            }
        }
        meaning_null
    }
}

fn date_type(dates: &Dates) -> DataType {
    let unit = if dates.has_nanoseconds { TimeUnit::Nanosecond } else { TimeUnit::Microsecond };
    if dates.has_time { DataType::Timestamp(unit, dates.has_offset.then(|| "UTC".into())) } else { DataType::Date32 }
}

pub(super) fn integer_range(data_type: &DataType) -> Option<(i128, i128)> {
    let bits = data_type.primitive_width().filter(|_| data_type.is_integer())? * 8;
    Some(if data_type.is_signed_integer() { (-(1 << (bits - 1)), (1 << (bits - 1)) - 1) } else { (0, (1 << bits) - 1) })
}

/// Whether a column of the known type could widen to hold the found one.
fn is_akin(known: &DataType, found: &DataType) -> bool {
    match (known, found) {
        (DataType::Date32, DataType::Timestamp(..)) | (DataType::Timestamp(_, None), DataType::Timestamp(_, None)) => {
            true
        }
        _ => known.is_numeric() && found.is_numeric(),
    }
}
