//! Counts distinct values in a kilobyte, by HyperLogLog (Flajolet, Fusy, Gandouet and Meunier, 2007).
//!
//! Ten bits of a value's hash choose a register, which keeps the longest run of zeros that it has seen in the rest.
//! The sketch of two files is the larger of each pair of registers. An estimate errs by about 3%, either way.
//!
//! Sketches are stored, so the hashes and the spelling are part of the storage format. A register is spelt as a
//! letter from `A` on, and a run of empty ones as its length: `3B1019A` has the fourth at 2 and the last at 1.

use std::fmt::Write;

use serde::{Deserialize, Serialize};
use twox_hash::XxHash64;

const INDEX_BITS: u32 = 10;
const REGISTERS: usize = 1 << INDEX_BITS;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(into = "String", try_from = "String")]
pub(crate) struct Sketch(Box<[u8; REGISTERS]>);

impl Default for Sketch {
    fn default() -> Self {
        Self(Box::new([0; REGISTERS]))
    }
}

impl Sketch {
    #[inline]
    pub fn add_int(&mut self, value: i64) {
        // The finalizer of SplitMix64.
        let mixed = (value as u64).wrapping_add(0x9E37_79B9_7F4A_7C15);
        let mixed = (mixed ^ (mixed >> 30)).wrapping_mul(0xBF58_476D_1CE4_E5B9);
        let mixed = (mixed ^ (mixed >> 27)).wrapping_mul(0x94D0_49BB_1331_11EB);
        self.add_hash(mixed ^ (mixed >> 31));
    }

    #[inline]
    pub fn add_bytes(&mut self, value: &[u8]) {
        self.add_hash(XxHash64::oneshot(0, value));
    }

    #[inline]
    fn add_hash(&mut self, hash: u64) {
        let register = &mut self.0[hash as usize % REGISTERS];
        *register = (*register).max((hash | REGISTERS as u64).leading_zeros() as u8 + 1);
    }

    pub fn merge(&mut self, other: &Self) {
        self.0.iter_mut().zip(other.0.iter()).for_each(|(own, other)| *own = (*own).max(*other));
    }

    pub fn estimate(&self) -> f64 {
        let registers = REGISTERS as f64;
        let inverses: f64 = self.0.iter().map(|rank| 1.0 / (1u64 << rank) as f64).sum();
        let raw = 0.7213 / (1.0 + 1.079 / registers) * registers * registers / inverses;
        let empty = self.0.iter().filter(|rank| **rank == 0).count() as f64;
        // While many registers are empty, their number tells more.
        if raw <= 2.5 * registers && empty > 0.0 { registers * (registers / empty).ln() } else { raw }
    }
}

impl From<Sketch> for String {
    fn from(sketch: Sketch) -> Self {
        let mut text = Self::new();
        for run in sketch.0.chunk_by(|one, next| *one == 0 && *next == 0) {
            match run[0] {
                0 => drop(write!(text, "{}", run.len())),
                rank => text.push(char::from(b'@' + rank)),
            }
        }
        text
    }
}

impl TryFrom<String> for Sketch {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        const MALFORMED: &str = "a sketch is malformed";
        let mut registers = Vec::with_capacity(REGISTERS);
        for run in text.as_bytes().chunk_by(|one, next| one.is_ascii_digit() && next.is_ascii_digit()) {
            match run[0] {
                letter @ b'A'..=b'z' => registers.push(letter - b'@'),
                _ => {
                    let empty = str::from_utf8(run).ok().and_then(|digits| digits.parse::<u16>().ok());
                    registers.resize(registers.len() + usize::from(empty.ok_or(MALFORMED)?), 0);
                }
            }
        }
        registers.try_into().map(Self).map_err(|_| MALFORMED)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn of(values: std::ops::Range<i64>) -> Sketch {
        let mut sketch = Sketch::default();
        values.for_each(|value| sketch.add_int(value * 7));
        sketch
    }

    #[test]
    fn estimates_are_near_at_every_size() {
        for count in [1, 10, 300, 3_000, 50_000, 1_000_000] {
            let error = of(0..count).estimate() / count as f64 - 1.0;
            assert!(error.abs() < 0.1, "{count}: {error}");
        }
        assert_eq!(Sketch::default().estimate(), 0.0);
    }

    #[test]
    fn merging_counts_an_overlap_once() {
        let mut both = of(0..6_000);
        both.merge(&of(4_000..10_000));
        assert_eq!(both, of(0..10_000));
    }

    #[test]
    fn a_sketch_is_read_as_it_was_spelt() {
        for sketch in [of(0..0), of(0..3), of(0..100_000)] {
            assert_eq!(Sketch::try_from(String::from(sketch.clone())), Ok(sketch));
        }
        assert_eq!(Sketch::try_from("3B1019A".to_owned()).unwrap().0[3], 2);
        assert!(Sketch::try_from("3B".to_owned()).is_err());
    }
}
