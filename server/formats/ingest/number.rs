//! Numbers as people write them: `1,234.50`, `1.234,50`, `1 234`, `(12.50)`, `€5`, `1.5e-3`.

use super::options::DecimalMark;

const CURRENCIES: [char; 8] = ['$', '€', '£', '¥', '₹', '₩', '₽', '₺'];
pub(super) const MAX_DIGITS: u32 = 38;

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(super) struct Number {
    /// All the digits as one integer. `None` if they are too many, or for NaN and infinity.
    pub unscaled: Option<i128>,
    /// The digits before the mark, and after it.
    pub whole_digits: u32,
    pub scale: u32,
    /// Its value, if it is not written in plain digits that fit `unscaled`.
    pub float: Option<f64>,
    /// It starts with a needless zero, or looks like a telephone number.
    pub is_code: bool,
    pub is_grouped: bool,
    pub currency: Option<char>,
}

impl Number {
    pub fn to_f64(self) -> f64 {
        match (self.float, self.unscaled.unwrap_or_default()) {
            (Some(float), _) => float,
            // Both are exact as doubles here, so their quotient is correctly rounded.
            (None, unscaled) if unscaled.unsigned_abs() < 1 << 53 && self.scale <= 22 => {
                unscaled as f64 / 10f64.powi(self.scale as i32)
            }
            (None, unscaled) => format!("{unscaled}e-{}", self.scale).parse().unwrap_or(f64::NAN),
        }
    }

    /// The digits at another scale, unless that would drop some.
    pub fn at_scale(self, scale: u32) -> Option<i128> {
        let unscaled = self.unscaled?;
        match scale.checked_sub(self.scale) {
            Some(0) => Some(unscaled),
            Some(more) => unscaled.checked_mul(10i128.checked_pow(more)?),
            None => {
                10i128.checked_pow(self.scale - scale).filter(|unit| unscaled % unit == 0).map(|unit| unscaled / unit)
            }
        }
    }

    /// Whether a DOUBLE would print as the same number.
    pub fn survives_as_double(self) -> bool {
        let significant = |digits: &str| digits.trim_matches(['-', '0']).to_owned();
        let Some(unscaled) = self.unscaled.filter(|unscaled| unscaled.unsigned_abs() >= 10u128.pow(15)) else {
            return true;
        };
        let written = significant(&unscaled.to_string());
        let double = self.to_f64();
        // Writers print either the shortest digits that identify a double, or the first 17.
        [format!("{double:e}"), format!("{double:.16e}")]
            .iter()
            .any(|printed| significant(&printed.split('e').next().unwrap_or_default().replace('.', "")) == written)
    }
}

/// `text` is trimmed.
pub(super) fn parse(text: &str, mark: DecimalMark) -> Option<Number> {
    if (1..=18).contains(&text.len()) && text.bytes().all(|byte| byte.is_ascii_digit()) {
        let unscaled = text.bytes().fold(0, |n, digit| n * 10 + i64::from(digit - b'0'));
        let is_code = text.len() > 1 && text.starts_with('0');
        return Some(Number {
            unscaled: Some(unscaled.into()),
            whole_digits: text.len() as u32,
            is_code,
            ..Number::default()
        });
    }
    let (body, sign, currency) = without_ornaments(text)?;
    if ["nan", "inf", "infinity"].iter().any(|special| body.eq_ignore_ascii_case(special)) {
        let float = body.parse::<f64>().ok()?;
        return Some(Number { float: Some(if sign == Some('-') { -float } else { float }), ..Number::default() });
    }
    let (mantissa, exponent) = match body.split_once(['e', 'E']) {
        Some((mantissa, exponent)) => (mantissa, Some(exponent)),
        None => (body, None),
    };
    let (point, group) = if mark == DecimalMark::Point { ('.', ',') } else { (',', '.') };
    let (whole, fraction) = mantissa.split_once(point).unwrap_or((mantissa, ""));
    let is_grouped = !whole.bytes().all(|byte| byte.is_ascii_digit());
    if (is_grouped && !is_well_grouped(whole, group)) || !fraction.bytes().all(|byte| byte.is_ascii_digit()) {
        return None;
    }
    let digits = || whole.bytes().chain(fraction.bytes()).filter(u8::is_ascii_digit);
    let count = digits().count() as u32;
    let scale = fraction.len() as u32;
    if count == 0 {
        return None;
    }
    let is_plain = exponent.is_none() && count <= MAX_DIGITS;
    let signed = if sign == Some('-') { -1 } else { 1 };
    let float = match exponent {
        _ if is_plain => None,
        exponent => {
            let power = i64::from(exponent.map_or(Ok(0), str::parse::<i32>).ok()?) - i64::from(scale);
            let value: f64 = format!("{}e{power}", digits().map(char::from).collect::<String>()).parse().ok()?;
            Some(Some(value * signed as f64).filter(|value| value.is_finite())?)
        }
    };
    let whole_digits = count - scale;
    // An identifier such as 12E345 has neither a mark nor a signed exponent.
    let is_bare_exponent =
        exponent.is_some_and(|exponent| whole_digits > 1 && scale == 0 && !exponent.starts_with(['+', '-']));
    let is_long_integer = scale == 0 && exponent.is_none() && (count > MAX_DIGITS || (sign == Some('+') && count >= 9));
    Some(Number {
        unscaled: is_plain.then(|| digits().fold(0, |n, digit| n * 10 + i128::from(digit - b'0')) * signed),
        whole_digits,
        scale,
        float,
        is_code: (whole_digits > 1 && whole.starts_with('0')) || is_bare_exponent || is_long_integer,
        is_grouped,
        currency,
    })
}

/// The digits without a sign and a currency symbol, each of which may stand at either end.
fn without_ornaments(text: &str) -> Option<(&str, Option<char>, Option<char>)> {
    let bracketed = text.strip_prefix('(').and_then(|rest| rest.strip_suffix(')'));
    let mut body = bracketed.unwrap_or(text);
    let mut sign = bracketed.map(|_| '-');
    let mut currency = None;
    loop {
        let first = body.chars().next()?;
        let last = body.chars().next_back()?;
        let is_ornament = |letter: char| matches!(letter, '-' | '−' | '+') || CURRENCIES.contains(&letter);
        let (ornament, rest) = match (is_ornament(first), is_ornament(last) && last != '+') {
            (true, _) => (first, &body[first.len_utf8()..]),
            (_, true) => (last, &body[..body.len() - last.len_utf8()]),
            _ => return Some((body, sign, currency)),
        };
        let slot = if CURRENCIES.contains(&ornament) { &mut currency } else { &mut sign };
        if slot.replace(if ornament == '−' { '-' } else { ornament }).is_some() {
            return None;
        }
        body = rest.trim();
    }
}

/// Groups of three, or of two before the last as in India, all with one separator.
fn is_well_grouped(whole: &str, usual: char) -> bool {
    let Some(separator) = whole.chars().find(|letter| !letter.is_ascii_digit()) else { return false };
    let groups: Vec<&str> = whole.split(separator).collect();
    let [first, middle @ .., last] = &groups[..] else { return false };
    (separator == usual || matches!(separator, ' ' | '\u{a0}' | '\u{202f}' | '\'' | '’'))
        && groups.iter().all(|group| group.bytes().all(|byte| byte.is_ascii_digit()))
        && (1..=3).contains(&first.len())
        && !first.starts_with('0')
        && last.len() == 3
        && (middle.iter().all(|group| group.len() == 3)
            || (separator == ',' && middle.iter().all(|group| group.len() == 2)))
}

#[cfg(test)]
mod tests {
    use super::DecimalMark::{Comma, Point};
    use super::*;

    #[test]
    fn spellings_of_one_amount_agree() {
        let spellings = [
            ("-1234567.50", Point),
            ("(1,234,567.50)", Point),
            ("-$12,34,567.50", Point),
            ("1.234.567,50-", Comma),
            ("−1 234 567,50 €", Comma),
        ];
        for (text, mark) in spellings {
            assert_eq!(parse(text, mark).and_then(|number| number.at_scale(2)), Some(-123_456_750), "{text}");
        }
    }

    #[test]
    fn what_only_resembles_a_number_is_none() {
        for text in ["1,23", "1.2.3", "--1", "1-2", "e5", ".", "$", "12 34", "192.168.100.200", "1e999"] {
            assert_eq!(parse(text, Point), None, "{text}");
        }
    }

    #[test]
    fn a_double_is_enough_only_if_it_prints_the_same_digits() {
        let survives = |text| parse(text, Point).unwrap().survives_as_double();
        assert!(survives("0.30000000000000004") && survives("0.10000000000000001"));
        assert!(!survives("12345678901234567.89"));
    }
}
