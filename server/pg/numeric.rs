//! PostgreSQL's binary form of a decimal: digits in base 10,000, and the place of the first.

use bytes::{BufMut, BytesMut};
use itertools::Itertools;

const NEGATIVE: u16 = 0x4000;

/// Takes digits, with perhaps a minus sign and a point.
pub(crate) fn encode(text: &str, out: &mut BytesMut) {
    let unsigned = text.trim_start_matches('-');
    let (whole, fraction) = unsigned.split_once('.').unwrap_or((unsigned, ""));
    let before = whole.len().next_multiple_of(4);
    let after = fraction.len().next_multiple_of(4);
    let padded = format!("{whole:0>before$}{fraction:0<after$}");
    let digit = |four: &[u8]| four.iter().fold(0, |sum, digit| sum * 10 + u16::from(digit - b'0'));
    let digits = padded.as_bytes().chunks(4).map(digit).collect_vec();
    let first = digits.iter().take_while(|digit| **digit == 0).count();
    let digits = &digits[first..digits.iter().rposition(|digit| *digit != 0).map_or(first, |last| last + 1)];
    out.put_u16(digits.len() as u16);
    out.put_i16(if digits.is_empty() { 0 } else { (before / 4) as i16 - 1 - first as i16 });
    out.put_u16(if text.starts_with('-') { NEGATIVE } else { 0 });
    out.put_u16(fraction.len() as u16);
    digits.iter().for_each(|digit| out.put_u16(*digit));
}

/// `None` unless the bytes are a finite number.
pub(crate) fn decode(bytes: &[u8]) -> Option<String> {
    let words = bytes.as_chunks().0.iter().copied().map(u16::from_be_bytes).collect_vec();
    let &[count, weight, sign @ (0 | NEGATIVE), scale, ref digits @ ..] = &words[..] else { return None };
    if digits.len() != usize::from(count) || digits.iter().any(|digit| *digit > 9_999) {
        return None;
    }
    let weight = i32::from(weight as i16);
    let at = |power: i32| {
        format!("{:04}", usize::try_from(weight - power).ok().and_then(|place| digits.get(place)).unwrap_or(&0))
    };
    let whole: String = (0..=weight).rev().map(at).collect();
    let fraction: String = (1..=i32::from(scale.div_ceil(4))).map(|place| at(-place)).collect();
    let sign = if sign == NEGATIVE { "-" } else { "" };
    let point = if scale > 0 { "." } else { "" };
    Some(format!("{sign}{:0>1}{point}{}", whole.trim_start_matches('0'), &fraction[..scale.into()]))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_decimal_keeps_its_digits_and_its_scale() {
        let encoded = |text: &str| {
            let mut bytes = BytesMut::new();
            encode(text, &mut bytes);
            bytes
        };
        assert_eq!(encoded("-12345.60")[..], [0, 3, 0, 1, 0x40, 0, 0, 2, 0, 1, 0x09, 0x29, 0x17, 0x70]);
        for text in
            ["0", "0.00", "10000", "-0.00001", "1.5", "99999999999999999999999999999999999999", "100000000.0100"]
        {
            assert_eq!(decode(&encoded(text)).as_deref(), Some(text));
        }
    }
}
