//! Words that stand for a missing value.

/// When a marker means NULL in a column of text. Among numbers and dates, all do.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum InText {
    Always,
    /// It could be a real value: NA is Namibia.
    IfProven,
    Never,
}

use InText::*;

pub(super) const USUAL: [(&str, InText); 34] = [
    ("NULL", Always),
    ("null", Always),
    ("\\N", Always),
    ("N/A", Always),
    ("n/a", Always),
    ("#N/A", Always),
    ("<NA>", Always),
    ("NA", IfProven),
    ("na", IfProven),
    ("Null", IfProven),
    ("None", IfProven),
    ("NaT", IfProven),
    ("-", IfProven),
    ("?", IfProven),
    // From statistical offices, SAS and Stata.
    (".", Never),
    ("..", Never),
    ("...", Never),
    ("…", Never),
    (":", Never),
    ("--", Never),
    ("–", Never),
    ("—", Never),
    // From Excel.
    ("#DIV/0!", Never),
    ("#VALUE!", Never),
    ("#REF!", Never),
    ("#NAME?", Never),
    ("#NUM!", Never),
    ("#NULL!", Never),
    ("#SPILL!", Never),
    ("#CALC!", Never),
    // From MySQL.
    ("0000-00-00", Never),
    ("0000-00-00 00:00:00", Never),
    ("0000-00-00 00:00:00.000000", Never),
    ("00/00/0000", Never),
];

/// For each byte, a bit for each length of a marker that starts with it.
const LENGTHS: [u32; 256] = {
    let (mut lengths, mut place) = ([0; 256], 0);
    while place < USUAL.len() {
        let marker = USUAL[place].0.as_bytes();
        lengths[marker[0] as usize] |= 1 << marker.len();
        place += 1;
    }
    lengths
};

/// Which words mean NULL.
#[derive(Clone)]
pub(super) enum Markers {
    Usual,
    /// These all have the position 0.
    Chosen(Vec<String>),
}

impl Markers {
    #[inline]
    pub fn position(&self, text: &str) -> Option<usize> {
        match self {
            Self::Usual
                if text.len() > 31 || LENGTHS[usize::from(*text.as_bytes().first()?)] >> text.len() & 1 == 0 =>
            {
                None
            }
            Self::Usual => USUAL.iter().position(|(marker, _)| *marker == text),
            Self::Chosen(markers) => markers.iter().any(|marker| marker == text).then_some(0),
        }
    }

    /// Whether one could be taken for a number or a date, as -999 could.
    pub fn has_digits(&self) -> bool {
        matches!(self, Self::Chosen(markers) if markers.iter().any(|own| own.bytes().any(|byte| byte.is_ascii_digit())))
    }
}

/// `str::trim`, which is slow to find that there is nothing to trim.
#[inline]
pub(super) fn trimmed(text: &str) -> &str {
    let is_tight = |byte: Option<&u8>| byte.is_some_and(u8::is_ascii_graphic);
    if is_tight(text.as_bytes().first()) && is_tight(text.as_bytes().last()) { text } else { text.trim() }
}
