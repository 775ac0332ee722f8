//! What all the values of one column could be.

use std::fmt;

use chrono::{Datelike, Timelike};

use super::cells::{Block, Origin};
use super::markers::{Markers, trimmed};
use super::number::{self, Number, Plain};
use super::options::{DateOrder, DecimalMark};
use super::{date, shown};

const MOST_WORDS_KEPT: usize = 4;
/// After so many words, and more of them than of other values, the rest of a block is taken for text unread.
const WORDS_TO_BE_SURE: u64 = 32;

/// Where cells come from.
#[derive(Clone, Copy)]
pub(super) struct Source<'a> {
    pub origin: Origin,
    pub markers: &'a Markers,
    /// The file's name, if the load has several.
    pub file: Option<&'a str>,
}

#[derive(Clone)]
pub(super) struct Example {
    pub value: String,
    line: u64,
    file: Option<String>,
}

impl fmt::Display for Example {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "{} on line {}", shown(&self.value), self.line)?;
        self.file.iter().try_for_each(|file| write!(out, " of {file}"))
    }
}

#[derive(Clone)]
pub(super) struct Profile {
    /// The cells that are neither empty nor a marker.
    pub values: u64,
    /// One bit for each marker that occurs.
    pub markers: u64,
    pub has_bare_marker: bool,
    pub has_bare_value: bool,
    /// One bit for each of [`TRUTHS`] that occurs, unless something else does.
    pub truths: Option<u8>,
    pub is_time: bool,
    /// Some value is a few capitals, as EMEA is.
    pub has_abbreviation: bool,
    /// With a decimal point, and with a decimal comma.
    pub numbers: [Option<Numbers>; 2],
    /// A number that the two marks read differently.
    pub two_way_number: Option<Example>,
    pub dates: Option<Dates>,
    /// A JSON string that holds a number, or a date that is not in ISO's form. It is text unless a type is known.
    pub typed_string: Option<Example>,
    /// The values that are neither numbers nor dates, and the first few different ones.
    pub words: u64,
    pub first_words: Vec<Example>,
    /// The first value that spoilt every type.
    pub misfit: Option<Example>,
    first: Option<Example>,
}

#[derive(Clone, Default)]
pub(super) struct Numbers {
    pub whole_digits: u32,
    pub scale: u32,
    /// One bit for each number of decimals that occurs in a value other than zero.
    pub scales: u64,
    pub low: i128,
    pub high: i128,
    pub sum: f64,
    pub has_float: bool,
    pub has_nan: bool,
    pub code: Option<Example>,
    pub is_grouped: bool,
    pub needs_all_digits: bool,
    /// Some value ends in a zero that a float would not print, as 19.90 does.
    pub has_padding: bool,
    /// A currency, or the percent sign.
    pub unit: Option<&'static str>,
    /// Some value other than zero has no unit.
    has_bare_amount: bool,
}

#[derive(Clone, Default)]
pub(super) struct Dates {
    /// Whether day-first is ruled out, and whether month-first is.
    pub ruled_out: [bool; 2],
    /// A date that the two orders read differently.
    pub two_way: Option<Example>,
    pub has_time: bool,
    pub has_nanoseconds: bool,
    /// Some year is beyond what 64 bits of nanoseconds reach.
    pub has_far_year: bool,
    /// `None` before the first value.
    pub has_offset: Option<bool>,
    pub has_short_year: bool,
    pub is_dotted: bool,
}

/// The words for true and false in any letter case, then PostgreSQL's letters.
pub(super) const TRUTHS: [&str; 4] = ["true", "false", "t", "f"];

impl Default for Profile {
    fn default() -> Self {
        Self {
            values: 0,
            markers: 0,
            has_bare_marker: false,
            has_bare_value: false,
            truths: Some(0),
            is_time: true,
            has_abbreviation: false,
            numbers: [Some(Numbers::default()), Some(Numbers::default())],
            two_way_number: None,
            dates: Some(Dates::default()),
            typed_string: None,
            words: 0,
            first_words: Vec::new(),
            misfit: None,
            first: None,
        }
    }
}

pub(super) fn merge_all(profiles: &mut Vec<Profile>, later: Vec<Profile>) {
    profiles.resize_with(profiles.len().max(later.len()), Profile::default);
    profiles.iter_mut().zip(later).for_each(|(profile, own)| profile.merge(own));
}

impl Profile {
    pub fn is_boolean(&self) -> bool {
        // A column of just `f` may be anything.
        self.truths.is_some_and(|truths| truths & 0b1100 == 0 || truths == 0b1100)
    }

    pub fn is_text(&self) -> bool {
        !(self.is_boolean() || self.is_time || self.dates.is_some() || self.numbers.iter().any(Option::is_some))
    }

    fn is_spoilt(&self) -> bool {
        self.truths.is_none() && self.is_text()
    }

    pub fn of_block(block: &Block, source: Source) -> Vec<Self> {
        (0..block.columns.len()).map(|column| Self::of_column(block, column, source)).collect()
    }

    /// A value that is written like an earlier one, such as with three digits and two decimals, tells nothing new
    /// but its size. That spares most values the rules.
    fn of_column(block: &Block, column: usize, source: Source) -> Self {
        let mut profile = Self::default();
        let mut numbers_seen = [[0u8; Plain::SHAPES]; 2];
        let (mut dates_seen, mut alike) = ([[false; date::Iso::SHAPES]; 2], 0);
        let (mut low, mut high, mut sum) = (0, 0, 0.0);
        let skips_rules = !source.markers.has_digits();
        let mut cells = block.spans(column).iter().copied().zip(&block.lines);
        for (span, &line) in cells.by_ref() {
            let (bytes, quoted) = (block.bytes(span), usize::from(span.is_quoted()));
            if let Some(plain) = Plain::read(bytes).filter(|_| skips_rules) {
                let seen = &mut numbers_seen[quoted][plain.shape()];
                // With a decimal comma, 1.234 is a whole number of its own.
                if *seen >= plain.times_to_examine() && !(plain.scale == 3 && profile.numbers[1].is_some()) {
                    if plain.scale == 0 {
                        (low, high) = (low.min(plain.unscaled), high.max(plain.unscaled));
                    }
                    (sum, alike) = (sum + plain.approximate(), alike + 1);
                    continue;
                }
                *seen = seen.saturating_add(1);
            } else if let Some(iso) = date::Iso::read(bytes).filter(|_| skips_rules)
                && std::mem::replace(&mut dates_seen[quoted][iso.shape()], true)
            {
                alike += 1;
                continue;
            }
            if let Some(text) = profile.note_cell(block.text(span), span.is_quoted(), source.markers) {
                profile.observe(text, span.is_quoted(), line, source);
            }
            if profile.words > WORDS_TO_BE_SURE && profile.words * 2 > profile.values + alike {
                break;
            }
        }
        for (span, _) in cells {
            profile.words += u64::from(profile.note_cell(block.text(span), span.is_quoted(), source.markers).is_some());
        }
        profile.values += alike;
        for numbers in profile.numbers.iter_mut().flatten() {
            (numbers.low, numbers.high) = (numbers.low.min(low.into()), numbers.high.max(high.into()));
            numbers.sum += sum;
        }
        profile
    }

    /// Returns its value, unless that is missing.
    #[inline]
    fn note_cell<'a>(&mut self, text: &'a str, is_quoted: bool, markers: &Markers) -> Option<&'a str> {
        let text = Some(trimmed(text)).filter(|text| !text.is_empty())?;
        if let Some(marker) = markers.position(text) {
            self.markers |= 1 << marker;
            self.has_bare_marker |= !is_quoted;
            return None;
        }
        self.values += 1;
        self.has_bare_value |= !is_quoted;
        Some(text)
    }

    /// In JSON, and in the number cells of a sheet, a number has a decimal point.
    fn observe(&mut self, text: &str, is_quoted: bool, line: u64, source: Source) {
        let example = || Example { value: text.chars().take(64).collect(), line, file: source.file.map(str::to_owned) };
        let is_json = source.origin == Origin::Json;
        let is_string = is_json && is_quoted;
        let has_point = is_json || (source.origin == Origin::Sheet && !is_quoted && text.contains('.'));
        self.first.get_or_insert_with(example);
        self.has_abbreviation |= (2..=5).contains(&text.len()) && text.bytes().all(|byte| byte.is_ascii_uppercase());

        let is_truth = |word: &&str| if word.len() > 1 { text.eq_ignore_ascii_case(word) } else { text == *word };
        let truth = TRUTHS.iter().position(is_truth).filter(|_| !is_string);
        self.truths = self.truths.zip(truth).map(|(truths, truth)| truths | 1 << truth);
        let with_point = number::parse(text, DecimalMark::Point);
        let with_comma = match with_point {
            _ if has_point || (with_point.is_some() && self.numbers[1].is_none()) => None,
            Some(plain) if plain.scale == 0 && !plain.is_grouped && plain.float.is_none() => Some(plain),
            _ => number::parse(text, DecimalMark::Comma),
        };
        if self.two_way_number.is_none() && with_point.zip(with_comma).is_some_and(|(a, b)| a.scale != b.scale) {
            self.two_way_number = Some(example());
        }
        for (numbers, read) in self.numbers.iter_mut().zip([with_point, with_comma]) {
            if numbers.as_mut().zip(read).is_none_or(|(numbers, read)| !numbers.merge(Numbers::of(read, example))) {
                *numbers = None;
            }
        }
        let is_number = with_point.or(with_comma).is_some();
        let moment = if is_number { None } else { date::parse(text) };
        if is_string && (is_number || moment.is_some_and(|moment| !moment.is_iso)) {
            self.typed_string.get_or_insert_with(example);
        }
        self.dates = self.dates.take().zip(moment).and_then(|(dates, moment)| dates.merge(Dates::of(moment, example)));
        let is_time = !is_number && moment.is_none() && date::parse_time(text).is_some();
        self.is_time &= is_time;

        if !(is_number || is_time || moment.is_some() || truth.is_some_and(|truth| truth < 2)) {
            self.words += 1;
            if self.first_words.len() < MOST_WORDS_KEPT {
                self.keep_word(example());
            }
        }
        if self.misfit.is_none() && self.is_spoilt() {
            self.misfit = Some(example());
        }
    }

    fn keep_word(&mut self, word: Example) {
        if self.first_words.len() < MOST_WORDS_KEPT && self.first_words.iter().all(|own| own.value != word.value) {
            self.first_words.push(word);
        }
    }

    /// Whether [`Self::first_words`] are all the different ones that were examined.
    pub fn has_few_words(&self) -> bool {
        self.first_words.len() < MOST_WORDS_KEPT
    }

    pub fn merge(&mut self, later: Self) {
        self.values += later.values;
        self.markers |= later.markers;
        self.has_bare_marker |= later.has_bare_marker;
        self.has_bare_value |= later.has_bare_value;
        self.truths = self.truths.zip(later.truths).map(|(own, later)| own | later);
        self.is_time &= later.is_time;
        self.has_abbreviation |= later.has_abbreviation;
        for (numbers, later) in self.numbers.iter_mut().zip(later.numbers) {
            if numbers.as_mut().zip(later).is_none_or(|(numbers, later)| !numbers.merge(later)) {
                *numbers = None;
            }
        }
        self.two_way_number = self.two_way_number.take().or(later.two_way_number);
        self.dates = self.dates.take().zip(later.dates).and_then(|(own, later)| own.merge(later));
        self.typed_string = self.typed_string.take().or(later.typed_string);
        self.words += later.words;
        later.first_words.into_iter().for_each(|word| self.keep_word(word));
        let is_spoilt = self.is_spoilt();
        self.misfit = self.misfit.take().or(later.misfit).or_else(|| later.first.clone().filter(|_| is_spoilt));
        self.first = self.first.take().or(later.first);
    }
}

impl Numbers {
    fn of(number: Number, example: impl Fn() -> Example) -> Self {
        let (is_nan, is_zero) = (number.float.is_some_and(f64::is_nan), number.unscaled == Some(0));
        let integer = number.unscaled.filter(|_| number.scale == 0).unwrap_or(0);
        let scale = number.unscaled.map_or(0, |_| number.scale);
        Self {
            whole_digits: number.whole_digits,
            scale,
            scales: u64::from(!is_zero && !is_nan) << scale.min(63),
            low: integer.min(0),
            high: integer.max(0),
            sum: if is_nan { 0.0 } else { number.to_f64() },
            has_float: number.unscaled.is_none() && !is_nan,
            has_nan: is_nan,
            code: number.is_code.then(example),
            is_grouped: number.is_grouped,
            needs_all_digits: number.whole_digits + number.scale > 15 && !number.survives_as_double(),
            has_padding: scale >= 2 && number.unscaled.is_some_and(|unscaled| unscaled % 10 == 0),
            unit: number.unit,
            has_bare_amount: number.unit.is_none() && !is_zero && !is_nan,
        }
    }

    /// False for a second currency, or percentages among other numbers.
    fn merge(&mut self, later: Self) -> bool {
        let has_two_units = self.unit.zip(later.unit).is_some_and(|(own, later)| own != later);
        self.whole_digits = self.whole_digits.max(later.whole_digits);
        self.scale = self.scale.max(later.scale);
        self.scales |= later.scales;
        (self.low, self.high) = (self.low.min(later.low), self.high.max(later.high));
        self.sum += later.sum;
        self.has_float |= later.has_float;
        self.has_nan |= later.has_nan;
        self.code = self.code.take().or(later.code);
        self.is_grouped |= later.is_grouped;
        self.needs_all_digits |= later.needs_all_digits;
        self.has_padding |= later.has_padding;
        self.unit = self.unit.or(later.unit);
        self.has_bare_amount |= later.has_bare_amount;
        !(has_two_units || (self.unit == Some(number::PERCENT) && self.has_bare_amount))
    }
}

impl Dates {
    fn of(moment: date::Moment, example: impl Fn() -> Example) -> Self {
        let [day_first, month_first] = [DateOrder::Dmy, DateOrder::Mdy].map(|order| moment.date(order));
        Self {
            ruled_out: [day_first.is_none(), month_first.is_none()],
            two_way: (day_first != month_first).then(example),
            has_time: moment.time.is_some(),
            has_nanoseconds: moment.time.is_some_and(|time| time.nanosecond() % 1_000 != 0),
            has_far_year: day_first.or(month_first).is_some_and(|date| date::is_far(date.year())),
            has_offset: Some(moment.offset.is_some()),
            has_short_year: moment.has_short_year,
            is_dotted: moment.is_dotted,
        }
    }

    fn merge(self, later: Self) -> Option<Self> {
        // A time without an offset cannot be placed among times that have one.
        let agrees_on_zone = self.has_offset.zip(later.has_offset).is_none_or(|(own, later)| own == later);
        let ruled_out = [0, 1].map(|order| self.ruled_out[order] || later.ruled_out[order]);
        (agrees_on_zone && ruled_out != [true, true]).then(|| Self {
            ruled_out,
            is_dotted: if self.two_way.is_some() { self.is_dotted } else { later.is_dotted },
            two_way: self.two_way.or(later.two_way),
            has_time: self.has_time || later.has_time,
            has_nanoseconds: self.has_nanoseconds || later.has_nanoseconds,
            has_far_year: self.has_far_year || later.has_far_year,
            has_offset: self.has_offset.or(later.has_offset),
            has_short_year: self.has_short_year || later.has_short_year,
        })
    }
}
