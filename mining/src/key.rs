//! Every value is a 64-bit key. The keys of numbers are in the numbers' order, after NULL.

pub const NULL: u64 = 0;
const SIGN: u64 = 1 << 63;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Scale {
    /// The keys only tell values apart.
    Category,
    Integer,
    Single,
    Double,
}

pub fn of_integer(number: i64) -> u64 {
    (number as u64 ^ SIGN).max(NULL + 1)
}

pub fn integer(key: u64) -> i64 {
    (key ^ SIGN) as i64
}

/// NaN is above every number, as it is in SQL.
pub fn of_float(number: f64) -> u64 {
    let bits = if number.is_nan() { f64::NAN.abs() } else { number + 0.0 }.to_bits();
    if bits & SIGN == 0 { bits | SIGN } else { !bits }
}

pub fn float(key: u64) -> f64 {
    f64::from_bits(if key & SIGN == 0 { !key } else { key ^ SIGN })
}

impl Scale {
    /// A number from `below` up to but not including `above`: a round one near the middle, if there is one.
    pub(crate) fn between(self, below: u64, above: u64) -> u64 {
        if below == NULL || matches!(self, Self::Integer | Self::Category) {
            return if below == NULL { NULL } else { below.midpoint(above) };
        }
        let low = float(below);
        let high = float(above);
        let middle = low.midpoint(high);
        let margin = (high - low) / 4.0;
        let rounded = (0..self.digits()).filter_map(|digits| format!("{middle:.digits$e}").parse::<f64>().ok());
        // Some engines round a literal to the column's precision before they compare.
        let is_below_high = |number: f64| self == Self::Double || f64::from(number as f32) < high;
        let mut inside = rounded.filter(|number| (number - middle).abs() <= margin && *number < high);
        inside.find(|&number| number >= low && is_below_high(number)).map_or(below, of_float)
    }

    /// The decimal digits that a float of this scale always keeps.
    pub fn digits(self) -> usize {
        (if self == Self::Single { f32::DIGITS } else { f64::DIGITS }) as usize
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keys_keep_the_order_of_numbers_and_thresholds_are_round() {
        let floats = [f64::NEG_INFINITY, -1.5, -f64::MIN_POSITIVE, 0.0, 1.0, 1.0f64.next_up(), f64::INFINITY, f64::NAN];
        for pair in floats.map(of_float).windows(2) {
            assert!(NULL < pair[0] && (pair[0]..pair[1]).contains(&Scale::Double.between(pair[0], pair[1])));
        }
        assert_eq!(of_float(-0.0), of_float(0.0));
        assert_eq!(float(Scale::Double.between(of_float(0.1234), of_float(0.3456))), 0.2);
        assert_eq!(integer(Scale::Integer.between(of_integer(-3), of_integer(-2))), -3);
    }
}
