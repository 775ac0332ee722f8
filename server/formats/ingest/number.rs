//! Numbers as people write them: `1,234.50`, `1.234,50`, `1 234`, `(12.50)`, `€5`, `9%`, `1.5e-3`.

use super::options::DecimalMark;

pub(super) const PERCENT: &str = "%";
/// The longer of two that start or end alike comes first.
const SIGNS: [&str; 24] = [
    "US$", "HK$", "NZ$", "MX$", "CA$", "AU$", "NT$", "R$", "A$", "C$", "S$", "$", "€", "£", "¥", "₹", "₩", "₽", "₺",
    "₪", "₫", "₱", "฿", PERCENT,
];
/// These stand apart from the digits. `CAD100` may be a product.
const CODES: [&str; 42] = [
    "USD", "EUR", "GBP", "JPY", "CNY", "CHF", "CAD", "AUD", "NZD", "HKD", "SGD", "INR", "BRL", "MXN", "SEK", "NOK",
    "DKK", "PLN", "CZK", "HUF", "RON", "RUB", "TRY", "ZAR", "KRW", "AED", "SAR", "ILS", "THB", "IDR", "MYR", "ARS",
    "CLP", "UAH", "kr.", "kr", "zł", "Kč", "Ft", "Rs.", "Rs", "Rp",
];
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
    /// A currency, or the percent sign. 9% is read as 0.09.
    pub unit: Option<&'static str>,
}

/// A number as programs write it: digits, with perhaps a minus and a point, and no needless zero in front.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Plain {
    pub unscaled: i64,
    pub scale: u32,
    whole_digits: u32,
}

impl Plain {
    const MAX_BYTES: usize = 24;
    pub const SHAPES: usize = Self::MAX_BYTES * Self::MAX_BYTES * 4;
    const POWERS: [f64; 23] = [
        1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15, 1e16, 1e17, 1e18, 1e19,
        1e20, 1e21, 1e22,
    ];

    #[inline]
    pub fn read(bytes: &[u8]) -> Option<Self> {
        let digits = bytes.strip_prefix(b"-").unwrap_or(bytes);
        if digits.len() >= Self::MAX_BYTES {
            return None;
        }
        let (mut unscaled, mut whole_digits) = (0i64, digits.len());
        for (place, &byte) in digits.iter().enumerate() {
            match byte.wrapping_sub(b'0') {
                digit @ 0..10 => unscaled = unscaled.checked_mul(10)?.checked_add(digit.into())?,
                _ if byte == b'.' && whole_digits == digits.len() && place + 1 < digits.len() => whole_digits = place,
                _ => return None,
            }
        }
        (whole_digits == 1 || (whole_digits > 1 && digits[0] != b'0')).then_some(Self {
            unscaled: if digits.len() < bytes.len() { -unscaled } else { unscaled },
            scale: digits.len().saturating_sub(whole_digits + 1) as u32,
            whole_digits: whole_digits as u32,
        })
    }

    /// Numbers of one shape are alike to every rule that settles a column's type.
    #[inline]
    pub fn shape(self) -> usize {
        let digits = self.whole_digits as usize * Self::MAX_BYTES + self.scale as usize;
        digits * 4 + usize::from(self.unscaled % 10 == 0) * 2 + usize::from(self.unscaled == 0)
    }

    /// Whether a long number was printed from a double shows only in its digits. Several that were are proof enough.
    #[inline]
    pub fn times_to_examine(self) -> u8 {
        if self.whole_digits + self.scale > 15 { 16 } else { 1 }
    }

    #[inline]
    pub fn approximate(self) -> f64 {
        self.unscaled as f64 / Self::POWERS[self.scale as usize]
    }

    /// Both parts of the quotient are exact as doubles here, so it is correctly rounded.
    #[inline]
    pub fn to_f64(self) -> Option<f64> {
        (self.unscaled.unsigned_abs() < 1 << 53).then(|| self.approximate())
    }

    #[inline]
    pub fn at_scale(self, scale: u32) -> Option<i64> {
        match scale.checked_sub(self.scale)? {
            0 => Some(self.unscaled),
            more => self.unscaled.checked_mul(10i64.checked_pow(more)?),
        }
    }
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
    let (body, sign, unit) = without_ornaments(text)?;
    if body.is_empty() {
        // An accounting format shows zero as `$ -`.
        let is_zero = sign == Some('-') && unit.is_some_and(|unit| unit != PERCENT);
        return is_zero.then_some(Number { unscaled: Some(0), unit, ..Number::default() });
    }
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
    let shift = if unit == Some(PERCENT) { 2 } else { 0 };
    // An identifier such as 12E345 has neither a mark nor a signed exponent.
    let is_bare_exponent =
        exponent.is_some_and(|exponent| whole_digits > 1 && scale == 0 && !exponent.starts_with(['+', '-']));
    let is_long_integer = scale == 0 && exponent.is_none() && (count > MAX_DIGITS || (sign == Some('+') && count >= 9));
    Some(Number {
        unscaled: is_plain.then(|| digits().fold(0, |n, digit| n * 10 + i128::from(digit - b'0')) * signed),
        whole_digits: whole_digits.saturating_sub(shift),
        scale: scale + shift,
        float: float.map(|float| if shift > 0 { float / 100.0 } else { float }),
        is_code: (whole_digits > 1 && whole.starts_with('0')) || is_bare_exponent || is_long_integer,
        is_grouped,
        unit,
    })
}

/// The digits without a sign, brackets and a unit, each of which may stand at either end.
fn without_ornaments(mut body: &str) -> Option<(&str, Option<char>, Option<&'static str>)> {
    let (mut sign, mut unit) = (None, None);
    let is_digit = |byte: Option<&u8>| byte.is_none_or(u8::is_ascii_digit);
    while !(is_digit(body.as_bytes().first()) && is_digit(body.as_bytes().last())) {
        let bracketed = body.strip_prefix('(').and_then(|rest| rest.strip_suffix(')'));
        let negative = bracketed.or_else(|| body.strip_prefix(['-', '−'])).or_else(|| body.strip_suffix(['-', '−']));
        let signed = negative.map(|rest| (rest, '-')).or_else(|| Some((body.strip_prefix('+')?, '+')));
        let (rest, is_second) = match (signed, without_unit(body)) {
            (Some((rest, own)), _) => (rest, sign.replace(own).is_some()),
            (_, Some((rest, own))) => (rest, unit.replace(own).is_some()),
            _ => break,
        };
        if is_second {
            return None;
        }
        body = rest.trim();
    }
    Some((body, sign, unit))
}

fn without_unit(text: &str) -> Option<(&str, &'static str)> {
    let without_sign = |sign: &'static str| Some((text.strip_prefix(sign).or_else(|| text.strip_suffix(sign))?, sign));
    let without_code = |code: &'static str| {
        let after = text.strip_prefix(code).filter(|rest| rest.starts_with(char::is_whitespace));
        Some((after.or_else(|| text.strip_suffix(code).filter(|rest| rest.ends_with(char::is_whitespace)))?, code))
    };
    SIGNS.into_iter().find_map(without_sign).or_else(|| CODES.into_iter().find_map(without_code))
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
            ("$ (1,234,567.50)", Point),
            ("R$ -1.234.567,50", Comma),
            ("-1'234'567.50 CHF", Point),
            ("-123456750%", Point),
        ];
        for (text, mark) in spellings {
            assert_eq!(parse(text, mark).and_then(|number| number.at_scale(2)), Some(-123_456_750), "{text}");
        }
    }

    #[test]
    fn what_only_resembles_a_number_is_none() {
        for text in
            ["1,23", "1.2.3", "--1", "1-2", "e5", ".", "$", "12 34", "192.168.100.200", "1e999", "CAD100", "-", "-%"]
        {
            assert_eq!(parse(text, Point), None, "{text}");
        }
    }

    #[test]
    fn the_quick_reading_agrees_with_the_full_one() {
        let (mut random, mut compared) = (fastrand::Rng::with_seed(3), 0);
        for _ in 0..50_000 {
            let text: String =
                (0..random.usize(..26)).map(|_| char::from(b"00112345678999.-"[random.usize(..16)])).collect();
            let Some(plain) = Plain::read(text.as_bytes()) else { continue };
            let full = parse(&text, Point).unwrap();
            assert_eq!((full.unscaled, full.scale, full.is_code), (Some(plain.unscaled.into()), plain.scale, false));
            assert!(plain.shape() < Plain::SHAPES && plain.to_f64().is_none_or(|x| x == text.parse::<f64>().unwrap()));
            compared += 1;
        }
        assert!(compared > 10_000);
    }

    #[test]
    fn a_double_is_enough_only_if_it_prints_the_same_digits() {
        let survives = |text| parse(text, Point).unwrap().survives_as_double();
        assert!(survives("0.30000000000000004") && survives("0.10000000000000001"));
        assert!(!survives("12345678901234567.89"));
    }
}
