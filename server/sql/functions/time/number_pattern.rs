//! PostgreSQL's patterns for numbers, and printing by them.
//!
//! Each `9` or `0` is a place for a digit. Leading places stay blank, up to the first `0`, and the
//! sign stands just before the first digit: -12.5 by `9,999.99` is `   -12.50`. `FM` drops the
//! blanks and the trailing zeros. A number with too many digits is shown as `#`.

use datafusion::common::{Result, exec_err};

use super::pattern::{Case, take_keyword, take_literal};
use super::print::ordinal_suffix;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Item {
    Digit,
    Point,
    Comma,
    /// `MI`, `PL` or `SG`: a place of its own for a minus, a plus, or either.
    Sign {
        minus: bool,
        plus: bool,
    },
    Ordinal(Case),
    Literal(char),
}

/// How the sign is attached to the digits.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
pub enum Sign {
    /// A minus or a blank before them.
    #[default]
    Minus,
    /// `S` before the digits, or after them.
    Leading,
    Trailing,
    /// `PR`: a negative number is in angle brackets.
    Brackets,
    /// `MI` or `SG` shows it.
    Apart,
}

#[derive(Debug, Default)]
pub struct NumberPattern {
    pub items: Vec<Item>,
    pub sign: Sign,
    /// The places before the point, and after it.
    pub whole: usize,
    pub fraction: usize,
    pub has_point: bool,
    /// The first `0` before the point.
    first_zero: Option<usize>,
    /// The places after the point, up to the last `0`.
    kept_fraction: usize,
    is_filled: bool,
}

const KEYWORDS: [&str; 19] =
    ["9", "0", ".", "D", ",", "G", "FM", "MI", "PL", "SG", "PR", "S", "TH", "EEEE", "RN", "V", "L", "B", "C"];

impl NumberPattern {
    pub fn parse(format: &str) -> Result<Self> {
        let mut pattern = Self::default();
        let mut rest = format;
        let mut places_before_sign = 0;
        while !rest.is_empty() {
            let Some((keyword, case)) = KEYWORDS.iter().find_map(|it| Some((*it, take_keyword(&mut rest, it)?))) else {
                pattern.items.extend(take_literal(&mut rest).chars().map(Item::Literal));
                continue;
            };
            let is_second_sign = match keyword {
                "S" | "PR" => pattern.sign != Sign::Minus || pattern.has_sign_place(),
                "MI" | "PL" | "SG" => !matches!(pattern.sign, Sign::Minus | Sign::Apart),
                _ => false,
            };
            match keyword {
                _ if is_second_sign => return exec_err!("the number format '{format}' has more than one sign"),
                "9" | "0" if pattern.sign == Sign::Brackets => {
                    return exec_err!("PR must follow the digits in '{format}'");
                }
                "9" | "0" => pattern.add_digit(keyword == "0"),
                "." | "D" if pattern.has_point => return exec_err!("the number format '{format}' has two points"),
                "." | "D" => {
                    pattern.has_point = true;
                    pattern.items.push(Item::Point);
                }
                "," | "G" => pattern.items.push(Item::Comma),
                "FM" => pattern.is_filled = true,
                "MI" | "SG" => {
                    pattern.sign = Sign::Apart;
                    pattern.items.push(Item::Sign { minus: true, plus: keyword == "SG" });
                }
                "PL" => pattern.items.push(Item::Sign { minus: false, plus: true }),
                "PR" => pattern.sign = Sign::Brackets,
                "S" => {
                    pattern.sign = if pattern.has_point { Sign::Trailing } else { Sign::Leading };
                    places_before_sign = pattern.whole;
                }
                "TH" => pattern.items.push(Item::Ordinal(case)),
                _ => {
                    return exec_err!(
                        "{keyword} in a number format is not supported; put literal text in double quotes"
                    );
                }
            }
        }
        if pattern.sign == Sign::Leading && places_before_sign == pattern.whole {
            pattern.sign = Sign::Trailing;
        }
        Ok(pattern)
    }

    pub fn has_sign_place(&self) -> bool {
        self.items.iter().any(|item| matches!(item, Item::Sign { .. }))
    }

    fn add_digit(&mut self, is_zero: bool) {
        self.items.push(Item::Digit);
        if self.has_point {
            self.fraction += 1;
            self.kept_fraction = if is_zero { self.fraction } else { self.kept_fraction };
        } else {
            self.first_zero = self.first_zero.or(is_zero.then_some(self.whole));
            self.whole += 1;
        }
    }

    /// Shows no more than `precision` digits, as the rest would be noise.
    pub fn print_float(&self, number: f64, precision: usize, out: &mut String) {
        let places = self.fraction.min(precision.saturating_sub(format!("{:.0}", number.abs()).len()));
        let text = if number.is_infinite() { "#".repeat(self.whole + 1) } else { format!("{:.places$}", number.abs()) };
        let (whole, fraction) = text.split_once('.').unwrap_or((&text, ""));
        self.print(number < 0.0, whole, fraction, out);
    }

    /// `number` is in plain decimal notation. Halves are rounded away from zero.
    pub fn print_exact(&self, number: &str, out: &mut String) {
        let magnitude = number.trim_start_matches('-');
        let (whole, fraction) = magnitude.split_once('.').unwrap_or((magnitude, ""));
        let mut fraction = fraction.chars().chain(std::iter::repeat('0'));
        let mut digits: Vec<char> = whole.chars().chain(fraction.by_ref().take(self.fraction)).collect();
        if fraction.next() >= Some('5') {
            let nines = digits.iter().rev().take_while(|digit| **digit == '9').count();
            digits.truncate(digits.len() - nines);
            let last = digits.pop().unwrap_or('0');
            digits.push(char::from(last as u8 + 1));
            digits.extend(std::iter::repeat_n('0', nines));
        }
        let is_negative = number.starts_with('-') && digits.iter().any(|digit| *digit != '0');
        let digits = String::from_iter(digits);
        let (whole, fraction) = digits.split_at(digits.len() - self.fraction);
        self.print(is_negative, whole, fraction, out);
    }

    /// What each place for a digit or the point shows, from the first that is not blank to the last.
    fn shown(&self, whole: &str, fraction: &str) -> (usize, String) {
        let point = if self.has_point { "." } else { "" };
        if whole.len() > self.whole {
            return (0, format!("{}{point}{}", "#".repeat(self.whole), "#".repeat(self.fraction)));
        }
        let point = if fraction.is_empty() { "" } else { point };
        let needed =
            if self.is_filled { fraction.trim_end_matches('0').len().max(self.kept_fraction) } else { usize::MAX };
        let fraction = fraction.get(..needed).unwrap_or(fraction);
        // A half is `.5`, unless the pattern asks for the zero.
        let whole = if whole == "0" && !fraction.is_empty() { "" } else { whole };
        let blanks = (self.whole - whole.len()).min(self.first_zero.unwrap_or(usize::MAX));
        (blanks, format!("{}{whole}{point}{fraction}", "0".repeat(self.whole - whole.len() - blanks)))
    }

    fn print(&self, is_negative: bool, whole: &str, fraction: &str, out: &mut String) {
        let blank = if self.is_filled { "" } else { " " };
        let sign = if is_negative { "-" } else { "+" };
        let (before, after) = match (self.sign, is_negative) {
            (Sign::Minus, true) | (Sign::Leading, _) => (sign, ""),
            (Sign::Minus, false) => (blank, ""),
            (Sign::Trailing, _) => ("", sign),
            (Sign::Brackets, true) => ("<", ">"),
            (Sign::Brackets, false) => (blank, blank),
            (Sign::Apart, _) => ("", ""),
        };
        let (blanks, shown) = self.shown(whole, fraction);
        let mut letters = shown.chars();
        let mut place = 0;
        let mut after_digit = false;
        for item in &self.items {
            match *item {
                Item::Digit | Item::Point => {
                    out.push_str(if place < blanks {
                        blank
                    } else if place == blanks {
                        before
                    } else {
                        ""
                    });
                    let letter = if place < blanks { None } else { letters.next() };
                    out.extend(letter);
                    place += 1;
                    if place == blanks + shown.len() {
                        out.push_str(after);
                    }
                    after_digit = letter.is_some_and(|letter| letter != '.');
                }
                Item::Comma => out.push_str(if after_digit { "," } else { blank }),
                Item::Sign { minus, plus } => {
                    out.push_str(if is_negative && minus || !is_negative && plus { sign } else { blank })
                }
                Item::Ordinal(case) if !is_negative && !self.has_point => {
                    let last_two = shown.get(shown.len().saturating_sub(2)..).and_then(|it| it.parse().ok());
                    out.extend(last_two.map(|number| ordinal_suffix(number, case)));
                }
                Item::Ordinal(_) => {}
                Item::Literal(letter) => out.push(letter),
            }
        }
    }
}
