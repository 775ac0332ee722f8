//! Arrow reads no exponent in a decimal, fails on a long fraction (apache/arrow-rs#10664), and wraps around on a
//! long whole part that has a fraction (apache/arrow-rs#10665).

const MAX_DIGITS: usize = 38;

/// Without an exponent, and with no more of the fraction than rounding to any scale looks at.
pub(super) fn decimal(text: &str) -> Option<String> {
    if text.len() <= MAX_DIGITS && !text.bytes().any(|letter| matches!(letter, b'e' | b'E')) {
        return None;
    }
    let text = text.trim();
    let sign = if text.starts_with('-') { "-" } else { "" };
    let unsigned = text.strip_prefix(['+', '-']).unwrap_or(text);
    let (mantissa, exponent) = unsigned.split_once(['e', 'E']).unwrap_or((unsigned, "0"));
    let exponent: i32 = exponent.parse().ok()?;
    let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
    let digits = [whole, fraction].concat();
    if digits.is_empty() || !digits.bytes().all(|digit| digit.is_ascii_digit()) {
        return None;
    }
    let digits = digits.trim_start_matches('0');
    if digits.is_empty() {
        return Some("0".to_owned());
    }
    let point = digits.len() as i64 - fraction.len() as i64 + i64::from(exponent);
    if point > MAX_DIGITS as i64 {
        // No decimal holds it, and Arrow refuses it in this form.
        return Some(format!("{sign}0.{digits}e{point}"));
    }
    let digit = |place: i64| {
        usize::try_from(place).ok().and_then(|place| digits.as_bytes().get(place)).map_or('0', |&digit| digit.into())
    };
    let whole: String = (0..point).map(digit).collect();
    let fraction: String = (point..digits.len() as i64).take(MAX_DIGITS + 1).map(digit).collect();
    Some(format!("{sign}{whole}.{fraction}").trim_end_matches('.').to_owned())
}
