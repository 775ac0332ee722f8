//! Decides how each column's text is read, from its own values and from those of the other columns.
//!
//! Where the file leaves a choice open, it says what it assumed, or stops and names the option that settles it.

use base::error::Result;
use base::types::type_name;
use datafusion::arrow::datatypes::{DataType, TimeUnit};
use itertools::Itertools;

use super::cells::Origin;
use super::decimal_mark::Marks;
use super::markers::{self, InText};
use super::number::{MAX_DIGITS, PERCENT};
use super::options::{DateOrder, DecimalMark, Options};
use super::profile::{Dates, Numbers, Profile};
use super::widening::integer_range;
use super::{invalid, shown};

/// Amounts of money have two to four decimals. Other fractions are taken for measurements.
const MONEY_SCALES: std::ops::RangeInclusive<u32> = 2..=4;
/// In a column with such a word in its name, NA is North America or Namibia.
const PLACES: [&str; 8] = ["region", "continent", "country", "market", "territory", "geo", "zone", "area"];

pub(super) struct Reading {
    pub data_type: DataType,
    pub mark: DecimalMark,
    pub order: DateOrder,
    /// One bit for each marker that means NULL here.
    pub null_markers: u64,
    /// Whether `""` and a quoted marker are text, as they are where quotes are used sparingly.
    pub quotes_mean_text: bool,
}

/// What is already known of a column's type.
#[derive(Clone, Copy)]
pub(super) enum Expected<'a> {
    Anything,
    /// The table has this type, and may widen it. The file that made the column had this mark.
    Like(&'a DataType, Option<DecimalMark>),
    Exactly(&'a DataType),
}

/// What the file as a whole shows.
pub(super) struct Conventions {
    marks: Marks,
    order: Option<DateOrder>,
    order_is_chosen: bool,
    markers_are_chosen: bool,
    origin: Origin,
    /// The markers that stand among numbers or dates, where they cannot be text.
    proven_markers: u64,
    quotes_mean_text: bool,
}

/// The one order that these columns allow, if they do not need both.
fn sole_order<'a>(columns: impl Iterator<Item = &'a Dates>) -> Option<DateOrder> {
    match columns.fold([false; 2], |any, own| [any[0] || own.ruled_out[0], any[1] || own.ruled_out[1]]) {
        [false, true] => Some(DateOrder::Dmy),
        [true, false] => Some(DateOrder::Mdy),
        _ => None,
    }
}

impl Conventions {
    pub fn of(profiles: &[&Profile], options: &Options, origin: Origin) -> Self {
        let typed = || profiles.iter().copied().filter(|profile| profile.values > 0 && !profile.is_text());
        let surely_typed = typed().filter(|profile| profile.typed_string.is_none());
        let has_bare_cell = profiles.iter().any(|profile| profile.has_bare_value || profile.has_bare_marker);
        Self {
            marks: Marks::of(typed(), options.decimal, origin),
            order: options.date_order.or_else(|| sole_order(typed().filter_map(|profile| profile.dates.as_ref()))),
            order_is_chosen: options.date_order.is_some(),
            markers_are_chosen: options.null.is_some(),
            origin,
            proven_markers: surely_typed.fold(0, |markers, profile| markers | profile.markers),
            quotes_mean_text: options.null.is_none()
                && (origin == Origin::Json || (origin != Origin::Sheet && has_bare_cell)),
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
            mark: DecimalMark::Point,
            order: self.order.unwrap_or(DateOrder::Dmy),
            null_markers: u64::MAX,
            quotes_mean_text: self.quotes_mean_text,
        };
        let (known, earlier_mark) = match expected {
            Expected::Anything => (None, None),
            Expected::Like(data_type, mark) => (Some(data_type), mark),
            Expected::Exactly(data_type) => (Some(data_type), None),
        };
        let mut warn = |text: String| warnings.push(format!("column \"{name}\": {text}"));
        // A column of numbers is read as numbers, whatever its neighbours suggest.
        let earlier_mark =
            earlier_mark.or(Some(DecimalMark::Comma).filter(|_| known.is_some() && profile.numbers[0].is_none()));
        let found = if known.map_or(profile.typed_string.is_some(), DataType::is_string) || profile.values == 0 {
            None
        } else if let Some((mark, numbers)) = self.marks.of_column(name, profile, earlier_mark, &mut warn)? {
            reading.mark = mark;
            let is_text = self.are_codes(name, profile, numbers, expected, &mut warn)?;
            (!is_text).then(|| self.number_type(numbers, known, &mut warn))
        } else if let Some(dates) = &profile.dates {
            reading.order = self.date_order(name, dates)?;
            Some(date_type(dates, &mut warn))
        } else if profile.is_boolean() {
            Some(DataType::Boolean)
        } else {
            profile.is_time.then_some(DataType::Time64(TimeUnit::Microsecond))
        };

        reading.data_type = match (expected, found) {
            (Expected::Like(known, _), Some(found)) if is_akin(known, &found) => found,
            (Expected::Like(known, _) | Expected::Exactly(known), _) => known.clone(),
            (Expected::Anything, Some(found)) => found,
            (Expected::Anything, None) => {
                why_text(profile).into_iter().for_each(&mut warn);
                DataType::Utf8View
            }
        };
        if reading.data_type.is_string() {
            reading.null_markers = self.text_markers(name, profile, &mut warn);
        } else {
            let unusual = markers_in(profile).filter(|(_, (_, in_text))| *in_text == InText::Never);
            let unusual = unusual.map(|(_, (marker, _))| shown(marker)).join(" and ");
            if !unusual.is_empty() {
                warn(format!("{unusual} was read as NULL; the option `null` sets what is"));
            }
        }
        Ok(reading)
    }

    /// Whether the numbers are names of things, which as numbers would not be the same.
    fn are_codes(
        &self,
        name: &str,
        profile: &Profile,
        numbers: &Numbers,
        expected: Expected,
        warn: &mut impl FnMut(String),
    ) -> Result<bool> {
        // 1.10 and 1.1, which someone took care to type as text.
        let are_versions = self.origin == Origin::Sheet
            && !profile.has_bare_value
            && numbers.has_padding
            && numbers.unit.is_none()
            && (numbers.scales >> 1).count_ones() > 1;
        match (expected, &numbers.code) {
            (Expected::Anything, None) if are_versions => {
                warn("its cells are text, and were kept so; the option `types` makes numbers of them".to_owned());
                Ok(true)
            }
            (Expected::Anything, code) => Ok(code.is_some()),
            // BIGINT is what a load makes of codes that happen to start with other digits. 01 is a month.
            (Expected::Like(DataType::Int64, _), Some(code)) if code.value.len() > 2 => Err(invalid(format!(
                "column \"{name}\" is BIGINT in the table, where {code} would not stay as it is written"
            ))
            .hint("If these are codes, make the column VARCHAR with ALTER TABLE. If they are numbers, give it BIGINT in the option `types`.")),
            (Expected::Like(known, _), Some(code)) => {
                warn(format!("{code} was read as a number, since the table has {}", type_name(known)));
                Ok(false)
            }
            _ => Ok(false),
        }
    }

    fn number_type(&self, numbers: &Numbers, known: Option<&DataType>, warn: &mut impl FnMut(String)) -> DataType {
        match numbers.unit {
            Some(PERCENT) => warn("percentages were read as fractions, so 9% is 0.09".to_owned()),
            Some(currency) => warn(format!("the symbol {currency} was dropped from its amounts")),
            None => {}
        }
        let digits = numbers.whole_digits + numbers.scale;
        let fits = |low: i128, high: i128| low <= numbers.low && numbers.high <= high;
        let is_money = MONEY_SCALES.contains(&numbers.scale) && (self.origin != Origin::Json || numbers.has_padding);
        // Among counts or prices, NaN is how a missing value was written. Among measurements it may be meant.
        let is_nan_a_value = numbers.has_nan
            && (self.markers_are_chosen
                || numbers.scales == 0
                || (numbers.scale > 0 && !(is_money && numbers.has_padding)));
        let is_exact = match known {
            Some(known) => !known.is_floating(),
            None if is_nan_a_value => false,
            None => numbers.scale == 0 || is_money || numbers.needs_all_digits || numbers.unit.is_some(),
        };
        let data_type = match (known, numbers.scale) {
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
        };
        match data_type.is_floating() {
            _ if !numbers.has_nan || self.markers_are_chosen => {}
            true => warn(
                "NaN was kept, and makes any sum NaN; if it means a missing value, set the option `null` to NaN".into(),
            ),
            false => warn("NaN was read as NULL; as DOUBLE, by the option `types`, it stays NaN".into()),
        }
        data_type
    }

    fn date_order(&self, name: &str, dates: &Dates) -> Result<DateOrder> {
        let own = sole_order(std::iter::once(dates));
        let order = if self.order_is_chosen {
            self.order
        } else {
            own.or(dates.is_dotted.then_some(DateOrder::Dmy)).or(self.order)
        };
        match (order, &dates.two_way) {
            (Some(order), _) => Ok(order),
            (None, None) => Ok(DateOrder::Dmy),
            (None, Some(example)) => Err(invalid(format!(
                "column \"{name}\" is ambiguous: every date, such as {example}, could be day-first or month-first; \
                 set the option `date_order` to dmy or mdy"
            ))),
        }
    }

    /// The markers that mean NULL in a column of text.
    fn text_markers(&self, name: &str, profile: &Profile, warn: &mut impl FnMut(String)) -> u64 {
        // R quotes every string, and so an NA without quotes is none.
        let quotes_tell = self.quotes_mean_text && !profile.has_bare_value;
        let is_a_place = profile.has_abbreviation || PLACES.iter().any(|word| name.to_lowercase().contains(word));
        let mut meaning_null = 0;
        for (bit, &(marker, in_text)) in markers_in(profile) {
            let is_proven = self.proven_markers >> bit & 1 == 1;
            let is_null = match in_text {
                InText::Always => true,
                _ if profile.values == 0 => true,
                InText::Never => false,
                InText::IfProven if marker == "NA" && quotes_tell => true,
                InText::IfProven if is_proven && !(marker == "NA" && is_a_place) => {
                    warn(format!(
                        "{} was read as NULL, as in other columns; the option `null` sets what is",
                        shown(marker)
                    ));
                    true
                }
                InText::IfProven => false,
            };
            meaning_null |= u64::from(is_null) << bit;
            if !is_null && marker == "NA" {
                warn("NA was kept as text; if it means a missing value, set the option `null` to NA".to_owned());
            }
        }
        meaning_null
    }
}

fn markers_in(profile: &Profile) -> impl Iterator<Item = (usize, &'static (&'static str, InText))> {
    markers::USUAL.iter().enumerate().filter(|(bit, _)| profile.markers >> bit & 1 == 1)
}

/// Names the few values that keep a column from being numbers or dates.
fn why_text(profile: &Profile) -> Option<String> {
    if let Some(string) = profile.typed_string.as_ref().filter(|_| !profile.is_text()) {
        let are_codes = profile.numbers.iter().flatten().any(|numbers| numbers.code.is_some());
        let kind = if profile.dates.is_some() { "dates" } else { "numbers" };
        return (!are_codes).then(|| {
            format!("it is text because {string} is a JSON string; the option `types` makes {kind} of such strings")
        });
    }
    let typed = profile.values - profile.words;
    if profile.words == 0 {
        return Some(format!(
            "it is text because {} is not written like the values before it",
            profile.misfit.as_ref()?
        ));
    }
    let more = if profile.has_few_words() { "" } else { " and others" };
    (typed >= profile.words || (typed >= 3 && profile.has_few_words())).then(|| {
        format!(
            "it is text because of {}{more}, though {typed} of its {} values are numbers or dates; \
             the option `null` names words that mean a missing value",
            profile.first_words.iter().join(", "),
            profile.values
        )
    })
}

fn date_type(dates: &Dates, warn: &mut impl FnMut(String)) -> DataType {
    if dates.has_short_year {
        warn("two-digit years were read as 1969 to 2068".to_owned());
    }
    if dates.has_nanoseconds && dates.has_far_year {
        warn("times were cut to microseconds, since nanoseconds reach only from 1678 to 2261".to_owned());
    }
    let unit = if dates.has_nanoseconds && !dates.has_far_year { TimeUnit::Nanosecond } else { TimeUnit::Microsecond };
    let zone = (dates.has_offset == Some(true)).then(|| "UTC".into());
    if dates.has_time { DataType::Timestamp(unit, zone) } else { DataType::Date32 }
}

/// Whether a column of the known type could widen to hold the found one.
fn is_akin(known: &DataType, found: &DataType) -> bool {
    match (known, found) {
        (DataType::Date32, DataType::Timestamp(..)) => true,
        (DataType::Timestamp(_, zone), DataType::Timestamp(_, other)) => zone.is_some() == other.is_some(),
        _ => known.is_numeric() && found.is_numeric(),
    }
}
