//! What all the values of one column could be.

use chrono::Timelike;

use super::date;
use super::number::{self, Number};
use super::options::{DateOrder, DecimalMark};
use super::record::Cell;

/// Words that stand for a missing value, and whether each could also be a real one: NA is Namibia.
pub(super) const NULL_MARKERS: [(&str, bool); 14] = [
    ("NULL", false),
    ("null", false),
    ("\\N", false),
    ("N/A", false),
    ("n/a", false),
    ("#N/A", false),
    ("<NA>", false),
    ("NA", true),
    ("na", true),
    ("Null", true),
    ("None", true),
    ("NaT", true),
    ("-", true),
    ("?", true),
];

/// Which words mean NULL.
#[derive(Clone)]
pub(super) enum Markers {
    Usual,
    Chosen(Vec<String>),
}

impl Markers {
    pub fn position(&self, text: &str) -> Option<usize> {
        match self {
            Self::Usual if text.len() > 4 || text.starts_with(|letter: char| letter.is_ascii_digit()) => None,
            Self::Usual => NULL_MARKERS.iter().position(|(marker, _)| *marker == text),
            Self::Chosen(markers) => markers.iter().any(|marker| marker == text).then_some(0),
        }
    }
}

/// A value, and the line that has it.
pub(super) type Example = (u64, String);

#[derive(Clone)]
pub(super) struct Profile {
    /// The cells that are neither empty nor a marker.
    pub values: u64,
    /// One bit for each marker that occurs.
    pub markers: u32,
    pub has_bare_cell: bool,
    pub is_boolean: bool,
    pub is_time: bool,
    pub is_two_letter_code: bool,
    /// With a decimal point, and with a decimal comma.
    pub numbers: [Option<Numbers>; 2],
    /// A number that the two marks read differently.
    pub two_way_number: Option<Example>,
    pub dates: Option<Dates>,
    /// The first value that spoilt a type, and how many had fitted it.
    pub misfit: Option<(Example, u64)>,
}

#[derive(Clone, Default)]
pub(super) struct Numbers {
    pub whole_digits: u32,
    pub scale: u32,
    pub low: i128,
    pub high: i128,
    pub has_float: bool,
    pub has_code: bool,
    pub is_grouped: bool,
    pub needs_all_digits: bool,
    /// Some value ends in a zero that a float would not print, as 19.90 does.
    pub has_padding: bool,
    pub currency: Option<char>,
}

#[derive(Clone, Default)]
pub(super) struct Dates {
    /// Whether day-first is ruled out, and whether month-first is.
    pub ruled_out: [bool; 2],
    /// A date that the two orders read differently.
    pub two_way: Option<Example>,
    pub has_time: bool,
    pub has_nanoseconds: bool,
    pub has_offset: bool,
    pub has_short_year: bool,
    pub is_dotted: bool,
}

pub(super) fn parse_boolean(text: &str) -> Option<bool> {
    [false, true].into_iter().find(|truth| text.eq_ignore_ascii_case(if *truth { "true" } else { "false" }))
}

impl Default for Profile {
    fn default() -> Self {
        Self {
            values: 0,
            markers: 0,
            has_bare_cell: false,
            is_boolean: true,
            is_time: true,
            is_two_letter_code: true,
            numbers: [Some(Numbers::default()), Some(Numbers::default())],
            two_way_number: None,
            dates: Some(Dates::default()),
            misfit: None,
        }
    }
}

impl Profile {
    pub fn is_text(&self) -> bool {
        !(self.is_boolean || self.is_time || self.dates.is_some() || self.numbers.iter().any(Option::is_some))
    }

    /// In JSON, a string is text unless it is an ISO date, and no word means NULL.
    pub fn observe(&mut self, cell: Cell, line: u64, markers: &Markers, is_json: bool) {
        let text = cell.text.trim();
        let is_string = is_json && cell.quoted;
        self.has_bare_cell |= !cell.quoted && !text.is_empty();
        if text.is_empty() {
            return;
        }
        if let Some(marker) = markers.position(text) {
            self.markers |= 1 << marker;
            return;
        }
        self.values += 1;
        self.is_two_letter_code &= text.len() == 2 && text.bytes().all(|byte| byte.is_ascii_uppercase());
        if self.is_text() {
            return;
        }
        self.is_boolean = self.is_boolean && !is_string && parse_boolean(text).is_some();
        self.is_time = self.is_time && date::parse_time(text).is_some();
        if is_string {
            self.numbers = [None, None];
        }
        self.observe_number(text, line, is_json);
        self.observe_date(text, line, is_json);
        if self.is_text() && self.values > 1 {
            self.misfit = Some(((line, text.to_owned()), self.values - 1));
        }
    }

    fn observe_number(&mut self, text: &str, line: u64, is_json: bool) {
        let with_point = self.numbers[0].as_ref().and_then(|_| number::parse(text, DecimalMark::Point));
        let with_comma = self.numbers[1].as_ref().filter(|_| !is_json).and_then(|_| match with_point {
            Some(plain) if plain.scale == 0 && !plain.is_grouped && plain.float.is_none() => Some(plain),
            _ => number::parse(text, DecimalMark::Comma),
        });
        if self.two_way_number.is_none() && with_point.zip(with_comma).is_some_and(|(a, b)| a.scale != b.scale) {
            self.two_way_number = Some((line, text.to_owned()));
        }
        for (numbers, read) in self.numbers.iter_mut().zip([with_point, with_comma]) {
            if numbers.as_mut().zip(read).is_none_or(|(numbers, read)| !numbers.admit(read)) {
                *numbers = None;
            }
        }
    }

    fn observe_date(&mut self, text: &str, line: u64, is_json: bool) {
        let is_first = self.values == 1;
        self.dates = self.dates.take().and_then(|mut dates| {
            let moment = date::parse(text).filter(|moment| moment.is_iso || !is_json)?;
            let [day_first, month_first] = [DateOrder::Dmy, DateOrder::Mdy].map(|order| moment.date(order));
            dates.ruled_out = [dates.ruled_out[0] || day_first.is_none(), dates.ruled_out[1] || month_first.is_none()];
            if dates.two_way.is_none() && day_first != month_first {
                (dates.two_way, dates.is_dotted) = (Some((line, text.to_owned())), moment.is_dotted);
            }
            // A time without an offset cannot be placed among times that have one.
            let agrees_on_zone = is_first || dates.has_offset == moment.offset.is_some();
            dates.has_offset = moment.offset.is_some();
            dates.has_time |= moment.time.is_some();
            dates.has_nanoseconds |= moment.time.is_some_and(|time| time.nanosecond() % 1_000 != 0);
            dates.has_short_year |= moment.has_short_year;
            (agrees_on_zone && dates.ruled_out != [true, true]).then_some(dates)
        });
    }
}

impl Numbers {
    /// False for an amount in a second currency.
    fn admit(&mut self, number: Number) -> bool {
        self.whole_digits = self.whole_digits.max(number.whole_digits);
        self.has_code |= number.is_code;
        self.is_grouped |= number.is_grouped;
        match number.unscaled {
            Some(integer) if number.scale == 0 => {
                (self.low, self.high) = (self.low.min(integer), self.high.max(integer))
            }
            Some(unscaled) => {
                self.scale = self.scale.max(number.scale);
                self.has_padding |= number.scale >= 2 && unscaled % 10 == 0;
            }
            None => self.has_float = true,
        }
        self.needs_all_digits =
            self.needs_all_digits || (number.whole_digits + number.scale > 15 && !number.survives_as_double());
        number.currency.is_none_or(|currency| *self.currency.get_or_insert(currency) == currency)
    }
}
