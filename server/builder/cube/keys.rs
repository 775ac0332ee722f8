//! Packs the codes of a group into as few 64-bit words as will hold them.
//!
//! Two groups have equal words exactly when they have equal codes. Attributes with 200, 3,000 and 10 codes take 8, 12
//! and 4 bits, so a group is one word, and hashing or comparing it is one step.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, UInt64Array};
use datafusion::arrow::datatypes::{DataType, Field, UInt64Type};

pub(super) struct KeyLayout {
    /// By attribute.
    places: Vec<Place>,
    pub words: usize,
}

struct Place {
    word: usize,
    shift: u32,
    bits: u32,
}

impl KeyLayout {
    /// Takes the number of codes of each attribute.
    pub fn new(domains: impl Iterator<Item = usize>) -> Self {
        let mut word = 0;
        let mut used = 0;
        let place = |domain: usize| {
            let bits = domain.max(2).next_power_of_two().ilog2();
            if used + bits > u64::BITS {
                (word, used) = (word + 1, 0);
            }
            used += bits;
            Place { word, shift: used - bits, bits }
        };
        let places = domains.map(place).collect();
        Self { places, words: word + 1 }
    }

    pub fn fields(&self) -> impl Iterator<Item = Field> {
        (0..self.words).map(|word| Field::new(format!("k{word}"), DataType::UInt64, false))
    }

    /// Takes the codes of each attribute in turn.
    pub fn pack<'a>(&self, codes: impl Iterator<Item = &'a [u32]>, rows: usize) -> Vec<ArrayRef> {
        let mut words = vec![vec![0u64; rows]; self.words];
        for (place, codes) in self.places.iter().zip(codes) {
            words[place.word].iter_mut().zip(codes).for_each(|(word, &code)| *word |= u64::from(code) << place.shift);
        }
        words.into_iter().map(|word| Arc::new(UInt64Array::from(word)) as ArrayRef).collect()
    }

    /// The codes of each attribute. `columns` start with the words.
    pub fn unpack(&self, columns: &[ArrayRef]) -> impl Iterator<Item = Vec<u32>> {
        self.places.iter().map(|&Place { word, shift, bits }| {
            words_of(&columns[word]).iter().map(|word| (word >> shift & ((1 << bits) - 1)) as u32).collect()
        })
    }

    /// Each row's partition. The groups of any one partition are a fair sample of them all.
    pub fn partitions(&self, columns: &[ArrayRef], count: usize) -> Vec<u32> {
        let mut hashes = vec![0u64; columns[0].len()];
        for column in &columns[..self.words] {
            hashes.iter_mut().zip(words_of(column)).for_each(|(hash, word)| *hash = mix(mix(*hash ^ word)));
        }
        hashes.into_iter().map(|hash| (((hash >> 32) * count as u64) >> 32) as u32).collect()
    }
}

fn words_of(column: &ArrayRef) -> &[u64] {
    column.as_primitive::<UInt64Type>().values()
}

fn mix(word: u64) -> u64 {
    (word ^ word >> 32).wrapping_mul(0x9E37_79B9_7F4A_7C15)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn codes_that_need_several_words_come_back() {
        let domains = [1, 2, 3, 1 << 31, (1 << 30) + 1, 256, 257];
        let layout = KeyLayout::new(domains.into_iter());
        let codes = domains.map(|domain| vec![0, domain as u32 - 1, domain as u32 / 2]);
        let words = layout.pack(codes.iter().map(Vec::as_slice), 3);
        assert_eq!(words.len(), 2);
        assert_eq!(layout.unpack(&words).collect::<Vec<_>>(), codes);
    }
}
