//! Packs several integers into the bits of a few words, each as its offset in the range that it has had so far.

use datafusion::arrow::buffer::{BooleanBuffer, NullBuffer};
use datafusion::arrow::datatypes::DataType;
use vector::{Ints, Packed, Word, with_words};

/// In a hash table a wider field costs nothing, so each gets this many bits to grow into.
const SPARE_BITS: u32 = 5;

pub(super) struct Layout {
    fields: Vec<Field>,
    pub words: usize,
    /// Of all the words.
    pub bits: u32,
}

#[derive(Clone, Copy, Default)]
struct Field {
    /// The bounds of all the values that have come.
    seen: Option<(i64, i64)>,
    has_nulls: bool,
    base: i64,
    /// Under a NULL it is 0.
    value: Bits,
    is_null: Bits,
}

#[derive(Clone, Copy, Default)]
struct Bits {
    word: usize,
    shift: u32,
    count: u32,
}

/// Row after row, each of some words.
pub(super) struct Keys {
    pub words: Vec<u64>,
    pub width: usize,
}

impl Bits {
    fn mask(self) -> u64 {
        u64::MAX.checked_shr(u64::BITS - self.count).unwrap_or(0)
    }
}

impl Field {
    fn least_bits(&self) -> u32 {
        self.seen.map_or(0, |(min, max)| u64::BITS - max.abs_diff(min).leading_zeros())
    }

    fn holds(&self, min: i64, max: i64) -> bool {
        let offset = |value: i64| value.wrapping_sub(self.base) as u64;
        self.value.count == u64::BITS || (offset(min) <= offset(max) && offset(max) <= self.value.mask())
    }
}

impl Layout {
    pub fn new(fields: usize) -> Self {
        Self { fields: vec![Field::default(); fields], words: 1, bits: 0 }
    }

    /// Takes note of the values, and returns whether they can be packed as things are.
    pub fn observe(&mut self, parts: &[Ints]) -> bool {
        let mut fits = true;
        for (field, part) in self.fields.iter_mut().zip(parts) {
            if part.has_values() {
                fits &= field.holds(part.min, part.max);
                field.seen =
                    Some(field.seen.map_or((part.min, part.max), |(min, max)| (min.min(part.min), max.max(part.max))));
            }
            field.has_nulls |= part.nulls.is_some();
            fits &= field.is_null.count == u32::from(field.has_nulls);
        }
        fits
    }

    pub fn least_bits(&self) -> u32 {
        self.fields.iter().map(|field| field.least_bits() + u32::from(field.has_nulls)).sum()
    }

    /// Makes room for all that has been observed.
    pub fn rearrange(&mut self, is_tight: bool) {
        let least = self.least_bits();
        // Spare bits must not cost another word, or the half word that a hash table compares in place.
        let room = if least <= 32 { 32 } else { least.next_multiple_of(u64::BITS) } - least;
        let spare = if is_tight { 0 } else { SPARE_BITS.min(room / self.fields.len().max(1) as u32) };
        let mut used: Vec<u32> = vec![0];
        let mut place = |count: u32| {
            let word = used.iter().position(|bits| bits + count <= u64::BITS).unwrap_or_else(|| {
                used.push(0);
                used.len() - 1
            });
            used[word] += count;
            Bits { word, shift: (used[word] - count) % u64::BITS, count }
        };
        for field in &mut self.fields {
            let (min, max) = field.seen.unwrap_or_default();
            // A range that has grown downwards is likely to go on so.
            let has_fallen = field.value.count > 0 && min < field.base;
            field.value = place((field.least_bits() + spare).min(u64::BITS));
            field.is_null = place(field.has_nulls.into());
            field.base =
                if has_fallen { max.checked_sub_unsigned(field.value.mask()).unwrap_or(i64::MIN) } else { min };
        }
        self.words = used.len();
        self.bits = used.iter().sum();
    }

    /// The key is the value less this, if there is nothing else to it.
    pub fn base_of_only_field(&self) -> Option<i64> {
        let [field] = self.fields[..] else { return None };
        (field.is_null.count == 0).then_some(field.base)
    }

    /// A value that its field does not hold gives some other key.
    pub fn pack(&self, parts: &[Ints], rows: usize) -> Keys {
        let width = self.words;
        let mut keys = vec![0u64; rows * width];
        for (Field { base, value, is_null, .. }, part) in self.fields.iter().zip(parts).filter(|_| rows > 0) {
            let mask = value.mask();
            let shift = part.base.wrapping_sub(*base);
            let bits = |word: i64| (word.wrapping_add(shift) as u64 & mask) << value.shift;
            match width {
                _ if mask == 0 => {}
                1 => {
                    with_words!(&part.words, words => keys.iter_mut().zip(words.iter()).for_each(|(key, word)| *key |= bits(word.wide())))
                }
                _ => with_words!(&part.words, words => {
                    keys.chunks_exact_mut(width).zip(words.iter()).for_each(|(key, word)| key[value.word] |= bits(word.wide()))
                }),
            }
            for row in part.nulls.iter().flat_map(|nulls| (!nulls.inner()).set_indices().collect::<Vec<_>>()) {
                keys[row * width + value.word] &= !(mask << value.shift);
                keys[row * width + is_null.word] |= is_null.mask() << is_null.shift;
            }
        }
        Keys { words: keys, width }
    }

    /// Visits the rows that have a value which no key has had.
    pub fn each_outside(&self, parts: &[Ints], mut visit: impl FnMut(usize)) {
        for (field, part) in self.fields.iter().zip(parts) {
            let is_null = |row| part.nulls.as_ref().is_some_and(|nulls| nulls.is_null(row));
            if !field.holds(part.min, part.max) {
                let is_outside = part.map(|value| value.wrapping_sub(field.base) as u64 > field.value.mask());
                (0..part.len()).filter(|row| is_outside[*row] && !is_null(*row)).for_each(&mut visit);
            }
            if let Some(nulls) = part.nulls.as_ref().filter(|_| field.is_null.count == 0) {
                (!nulls.inner()).set_indices().for_each(&mut visit);
            }
        }
    }

    pub fn unpack(&self, keys: &[u64], count: usize) -> Vec<Ints> {
        let unpacked = |field: &Field| {
            let read = |bits: Bits, row: usize| keys[row * self.words + bits.word] >> bits.shift & bits.mask();
            let nulls = (field.is_null.count > 0)
                .then(|| BooleanBuffer::collect_bool(count, |row| read(field.is_null, row) == 0));
            let nulls = nulls.map(NullBuffer::new).filter(|nulls| nulls.null_count() > 0);
            let (min, max) = field.seen.unwrap_or_default();
            let span = max.abs_diff(min);
            let shift = field.base.wrapping_sub(min);
            // The place of a NULL must hold something within the bounds.
            let offsets = (0..count).map(|row| (read(field.value, row).wrapping_add(shift as u64)).min(span) as i64);
            Ints { words: Packed::of(offsets, span), base: min, min, max, nulls, data_type: DataType::Int64 }
        };
        self.fields.iter().map(unpacked).collect()
    }
}
