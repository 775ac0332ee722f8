//! Numbers the distinct keys of some rows, for a GROUP BY or a join. NULL is a value like any other.
//!
//! Each column becomes integers ([`codec`]), those are packed into as few words as their ranges allow ([`layout`]), and
//! the words find their number in an array if they are narrow, or else in a hash table ([`table`]):
//!
//! ```text
//! year 1992..=1998 (3 bits), 25 nations (5 bits), 1,000 brands (10 bits)     index an array of 2^18 numbers
//! ```
//!
//! When a value comes that its range does not hold, the keys so far are packed anew.

mod codec;
mod interner;
mod layout;
mod slots;
mod table;

use base::error::{Result, out_of_memory};
use datafusion::arrow::datatypes::DataType;
use itertools::Itertools;
use vector::{Ints, Rows, Vector};

use self::codec::{Codec, Translation};
use self::layout::Layout;
pub(crate) use self::table::MISSING;
use self::table::Table;

/// An array may always have this many bits of index. It may have more if it has few places for each row.
const SMALL_ARRAY_BITS: u32 = 16;
const LARGEST_ARRAY_BITS: u32 = 25;
const PLACES_PER_ROW: usize = 8;

pub(crate) struct Grouper {
    codecs: Vec<Codec>,
    translations: Translations,
    layout: Layout,
    table: Table,
    /// That have come, or that are known to be coming.
    rows: usize,
}

/// What each dictionary's entries have been found to be. Each reader of a grouper has its own.
#[derive(Default)]
pub(crate) struct Translations(Vec<Translation>);

impl Grouper {
    pub fn new(types: &[DataType]) -> Result<Self> {
        let codecs: Vec<Codec> = types.iter().map(Codec::new).try_collect()?;
        let layout = Layout::new(codecs.iter().map(Codec::parts).sum());
        Ok(Self { codecs, translations: Translations::default(), table: Table::new(&layout, true), layout, rows: 0 })
    }

    pub fn expect(&mut self, rows: usize) {
        self.rows += rows;
    }

    pub fn len(&self) -> usize {
        self.table.len()
    }

    pub fn bytes(&self) -> usize {
        self.table.bytes() + self.codecs.iter().map(Codec::bytes).sum::<usize>()
    }

    /// Each row's number. A new key gets the next one.
    pub fn insert(&mut self, keys: &[Vector], rows: usize) -> Result<Vec<u32>> {
        if self.len() + rows >= MISSING as usize / 2 {
            return Err(out_of_memory());
        }
        self.rows += rows;
        self.translations.0.resize_with(keys.len(), Translation::default);
        let mut parts = Vec::new();
        for ((codec, key), translation) in self.codecs.iter_mut().zip(keys).zip(&mut self.translations.0) {
            codec.insert(key, translation, &mut parts)?;
        }
        let array_bits = (self.rows * PLACES_PER_ROW).max(1).ilog2().clamp(SMALL_ARRAY_BITS, LARGEST_ARRAY_BITS);
        let fits = self.layout.observe(&parts);
        if !fits || (self.table.must_grow_for(rows) && self.layout.least_bits() <= array_bits) {
            let known = self.layout.unpack(self.table.keys(), self.len());
            let is_array = self.layout.least_bits() <= array_bits;
            self.layout.rearrange(is_array);
            let count = std::mem::replace(&mut self.table, Table::new(&self.layout, is_array)).len();
            self.table.insert(&self.layout.pack(&known, count));
        }
        Ok(self.table.insert(&self.layout.pack(&parts, rows)))
    }

    /// The places of the rows whose key is new.
    pub fn insert_new(&mut self, keys: &[Vector], rows: usize) -> Result<Rows> {
        let mut next = self.len() as u32;
        let mut is_new = |number: &u32| (*number == next).then(|| next += 1).is_some();
        Ok(self.insert(keys, rows)?.iter().positions(&mut is_new).map(|place| place as u32).collect_vec().into())
    }

    /// Each row's number, or [`MISSING`].
    pub fn find(&self, keys: &[Vector], rows: usize, translations: &mut Translations) -> Result<Vec<u32>> {
        translations.0.resize_with(keys.len(), Translation::default);
        let mut parts = Vec::new();
        for ((codec, key), translation) in self.codecs.iter().zip(keys).zip(&mut translations.0) {
            codec.find(key, translation, &mut parts)?;
        }
        if let Some(numbers) = self.find_in_array(&parts) {
            return Ok(numbers);
        }
        let mut numbers = self.table.find(&self.layout.pack(&parts, rows));
        self.layout.each_outside(&parts, |row| numbers[row] = MISSING);
        Ok(numbers)
    }

    /// One integer key is its own index. This is the join of a fact table to a dimension.
    fn find_in_array(&self, parts: &[Ints]) -> Option<Vec<u32>> {
        let ([key], Some(base), Some(array)) = (parts, self.layout.base_of_only_field(), self.table.as_array()) else {
            return None;
        };
        let mut numbers =
            key.map(|value| array.get(value.wrapping_sub(base) as usize).map_or(MISSING, |own| own.wrapping_sub(1)));
        key.nulls.iter().for_each(|nulls| (!nulls.inner()).set_indices().for_each(|row| numbers[row] = MISSING));
        Some(numbers)
    }

    /// The keys, in the order of their numbers.
    pub fn into_keys(self) -> Result<Vec<Vector>> {
        let mut parts = self.layout.unpack(self.table.keys(), self.len()).into_iter();
        self.codecs.into_iter().map(|codec| codec.into_values(&mut parts)).collect()
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use datafusion::arrow::array::{ArrayRef, Decimal128Array, Float64Array, Int64Array, StringViewArray};
    use datafusion::arrow::datatypes::{IntervalMonthDayNano, IntervalMonthDayNanoType};
    use datafusion::common::ScalarValue;

    use super::*;

    fn column(kind: usize, spread: i64, rows: usize, random: &mut fastrand::Rng) -> Vector {
        let nulls = random.bool();
        let start = random.i64(-3..3).saturating_mul(spread / 4);
        let mut draw =
            |_| (!nulls || random.u8(..5) > 0).then(|| start.saturating_add(random.i64(0..4) * (spread / 4)));
        let values: Vec<Option<i64>> = (0..rows).map(&mut draw).collect();
        let each = || values.iter().copied();
        let array: ArrayRef = match kind {
            0 => Arc::new(Int64Array::from(values.clone())),
            1 => Arc::new(each().map(|own| own.map(|own| own as f64 / 3.0)).collect::<Float64Array>()),
            2 => Arc::new(each().map(|own| own.map(|own| i128::from(own) * 7)).collect::<Decimal128Array>()),
            3 => Arc::new(
                each()
                    .map(|own| own.map(|own| IntervalMonthDayNano::new(0, 0, own)))
                    .collect::<datafusion::arrow::array::PrimitiveArray<IntervalMonthDayNanoType>>(),
            ),
            _ => Arc::new(each().map(|own| own.map(|own| own.to_string())).collect::<StringViewArray>()),
        };
        let values = Vector::from_array(array);
        if random.bool() { values.for_lookups().compact().unwrap() } else { values }
    }

    #[test]
    fn numbers_agree_with_a_map_of_the_values() {
        let mut random = fastrand::Rng::with_seed(7);
        for _ in 0..300 {
            let kinds: Vec<usize> = (0..random.usize(..4)).map(|_| random.usize(..5)).collect();
            let types: Vec<DataType> =
                kinds.iter().map(|kind| column(*kind, 4, 1, &mut random).data_type().clone()).collect();
            let mut grouper = Grouper::new(&types).unwrap();
            let mut expected: Vec<Vec<ScalarValue>> = Vec::new();
            for _ in 0..8 {
                let spread = [4, 400, 1 << 20, 1 << 40, i64::MAX][random.usize(..5)];
                let keys: Vec<Vector> = kinds.iter().map(|kind| column(*kind, spread, 12, &mut random)).collect();
                let row = |row| keys.iter().map(|key| key.scalar(row).unwrap()).collect::<Vec<_>>();
                let known = |expected: &[Vec<ScalarValue>], at| {
                    expected.iter().position(|own| *own == row(at)).map_or(MISSING, |own| own as u32)
                };
                let found = grouper.find(&keys, 12, &mut Translations::default()).unwrap();
                assert_eq!(found, (0..12).map(|at| known(&expected, at)).collect::<Vec<_>>());
                for (at, number) in grouper.insert(&keys, 12).unwrap().into_iter().enumerate() {
                    if known(&expected, at) == MISSING {
                        expected.push(row(at));
                    }
                    assert_eq!(number, known(&expected, at));
                }
            }
            let keys = grouper.into_keys().unwrap();
            for (number, key) in expected.iter().enumerate() {
                assert_eq!(keys.iter().map(|own| own.scalar(number).unwrap()).collect::<Vec<_>>(), *key);
            }
        }
    }
}
