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

struct Numeric<'a> {
    is_negative: bool,
    /// The power of 10,000 that the first digit stands for.
    weight: i32,
    scale: u16,
    digits: &'a [[u8; 2]],
}

impl<'a> Numeric<'a> {
    /// `None` unless the bytes are a finite number.
    fn read(bytes: &'a [u8]) -> Option<Self> {
        let (header, digits) = bytes.as_chunks().0.split_first_chunk()?;
        let [count, weight, sign @ (0 | NEGATIVE), scale] = header.map(u16::from_be_bytes) else { return None };
        let own = Self { is_negative: sign == NEGATIVE, weight: i32::from(weight as i16), scale, digits };
        (digits.len() == usize::from(count) && own.digits().all(|digit| digit <= 9_999)).then_some(own)
    }

    fn digits(&self) -> impl Iterator<Item = u16> {
        self.digits.iter().copied().map(u16::from_be_bytes)
    }
}

pub(crate) fn decode(bytes: &[u8]) -> Option<String> {
    let Numeric { is_negative, weight, scale, digits } = Numeric::read(bytes)?;
    let at = |power: i32| {
        let digit = usize::try_from(weight - power).ok().and_then(|place| digits.get(place));
        format!("{:04}", digit.copied().map_or(0, u16::from_be_bytes))
    };
    let whole: String = (0..=weight).rev().map(at).collect();
    let fraction: String = (1..=i32::from(scale.div_ceil(4))).map(|place| at(-place)).collect();
    let sign = if is_negative { "-" } else { "" };
    let point = if scale > 0 { "." } else { "" };
    Some(format!("{sign}{:0>1}{point}{}", whole.trim_start_matches('0'), &fraction[..scale.into()]))
}

/// Its units at this scale, if it has few digits and needs no rounding.
pub(crate) fn binary_units(bytes: &[u8], scale: u32) -> Option<i128> {
    let own = Numeric::read(bytes).filter(|own| own.digits.len() <= 4)?;
    let number = own.digits().fold(0, |number, digit| number * 10_000 + i64::from(digit));
    let number = if own.is_negative { -number } else { number };
    match 4 * (own.weight + 1 - own.digits.len() as i32) + scale as i32 {
        zeros @ 0..=18 => Some(i128::from(number) * i128::from(10i64.pow(zeros as u32))),
        zeros @ -3..0 => {
            Some(10i64.pow(zeros.unsigned_abs())).filter(|own| number % own == 0).map(|own| (number / own).into())
        }
        _ => None,
    }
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
