//! A set of integers, in the form that is quickest to test: ranges, a bitmap, or a Bloom filter.

use optimizer::Ranges;
use vector::{Ints, Rows, Word, with_words};

/// A bitmap may have this many bits, or more if it has few for each value.
const SMALL_BITMAP: u64 = 1 << 23;
const BITS_PER_VALUE: u64 = 64;

#[derive(Debug)]
pub(crate) struct IntSet {
    /// Exactly the set, or with a Bloom filter or the bitmap of some keys, a range that holds it.
    ranges: Ranges,
    bits: Option<Bits>,
}

#[derive(Debug)]
enum Bits {
    /// One for each value from `min` to `min + span`, and then a word that is clear.
    Exact { min: i64, span: u64, words: Vec<u32> },
    /// Two bits of one word for each value. A few that are not in the set pass too.
    Bloom { shift: u32, words: Vec<u64> },
}

/// Values by which a scan may drop rows.
#[derive(Debug)]
pub(crate) struct KeyFilter {
    pub values: IntSet,
    pub keeps_nulls: bool,
    /// The values themselves, if they are those of a join.
    pub keys: Option<Ints>,
}

#[inline]
fn bloom_place(value: i64, shift: u32) -> (usize, u64) {
    let hash = (value as u64).wrapping_mul(0x9E37_79B9_7F4A_7C15);
    ((hash >> shift) as usize, 1 << (hash >> 20 & 63) | 1 << (hash >> 26 & 63))
}

fn bitmap(min: i64, span: u64, values: impl Iterator<Item = i64>) -> Bits {
    let mut words = vec![0u32; span as usize / 32 + 2];
    values.map(|value| value.abs_diff(min) as usize).for_each(|bit| words[bit / 32] |= 1 << (bit % 32));
    Bits::Exact { min, span, words }
}

impl IntSet {
    /// Exact.
    pub fn of_ranges(ranges: Ranges) -> Self {
        const LARGEST_SPAN: u64 = 1 << 16;
        let bits = match ranges.as_slice() {
            all @ [(min, _), .., (_, max)] if max.abs_diff(*min) <= LARGEST_SPAN => {
                Some(bitmap(*min, max.abs_diff(*min), all.iter().flat_map(|(low, high)| *low..=*high)))
            }
            _ => None,
        };
        Self { ranges, bits }
    }

    /// It may hold other values too.
    pub fn of_keys(keys: &Ints) -> Self {
        let values = keys.values();
        let (min, max) = values.iter().fold((i64::MAX, i64::MIN), |(min, max), own| (min.min(*own), max.max(*own)));
        let span = max.abs_diff(min);
        let bits = if span <= SMALL_BITMAP.min(keys.len() as u64 * 4096).max(keys.len() as u64 * BITS_PER_VALUE) {
            let bits = bitmap(min, span, values.iter().copied());
            let is_full = matches!(&bits, Bits::Exact { words, .. } if words.iter().map(|word| u64::from(word.count_ones())).sum::<u64>() > span);
            (!is_full).then_some(bits)
        } else {
            let mut words = vec![0u64; (keys.len() / 2).next_power_of_two().max(64)];
            let shift = u64::BITS - words.len().ilog2();
            values.iter().map(|value| bloom_place(*value, shift)).for_each(|(word, bits)| words[word] |= bits);
            Some(Bits::Bloom { shift, words })
        };
        Self { ranges: Ranges::new(vec![(min, max)]), bits }
    }

    /// Whether it may hold a value from `low` to `high`.
    pub fn overlaps(&self, low: i64, high: i64) -> bool {
        let is_near = self.ranges.overlaps(low, high);
        let Some(Bits::Exact { min, span, words }) = self.bits.as_ref().filter(|_| is_near) else { return is_near };
        let first = low.max(*min).abs_diff(*min) as usize;
        let last = high.abs_diff(*min).min(*span) as usize;
        let mask = |word: usize| {
            let from = if word == first / 32 { u32::MAX << (first % 32) } else { u32::MAX };
            if word == last / 32 { from & u32::MAX >> (31 - last % 32) } else { from }
        };
        (first / 32..=last / 32).any(|word| words[word] & mask(word) != 0)
    }

    /// The places, among `rows`, of those whose value it holds. A NULL passes or not as the value in its place does.
    pub fn select(&self, ints: &Ints, rows: &Rows) -> Rows {
        if !self.ranges.overlaps(ints.min, ints.max) {
            return Rows::all(0);
        }
        let base = ints.base;
        let kept = match (&self.bits, self.ranges.as_slice()) {
            (None, _) if self.ranges.covers(ints.min, ints.max) => return Rows::all(rows.len()),
            (Some(Bits::Exact { min, span, words: bits }), _) => in_bitmap(ints, rows, *min, *span, bits),
            (Some(Bits::Bloom { shift, words: bits }), _) => {
                with_words!(&ints.words, words => rows.select(words, |word| {
                    let (place, wanted) = bloom_place(base.wrapping_add(word.wide()), *shift);
                    bits[place] & wanted == wanted
                }))
            }
            (None, [(low, high)]) => within(ints, rows, *low, *high, true),
            (None, [(i64::MIN, below), (above, i64::MAX)]) => within(ints, rows, below + 1, above - 1, false),
            (None, _) => with_words!(&ints.words, words => rows.select(words, |word| {
                let value = base.wrapping_add(word.wide());
                self.ranges.overlaps(value, value)
            })),
        };
        kept.into()
    }
}

/// The rows whose bit is set. A value outside the bitmap is sent to its last word.
fn in_bitmap(ints: &Ints, rows: &Rows, min: i64, span: u64, bits: &[u32]) -> Vec<u32> {
    const NEAR: u64 = 1 << 30;
    let shift = ints.base.wrapping_sub(min);
    let has = move |word: usize, bit: u32| {
        bits.len().checked_sub(1).is_some_and(|last| bits[word.min(last)] >> (bit % 32) & 1 == 1)
    };
    // Distances that fit in 32 bits are looked up many at a time. A negative one wraps to beyond the bitmap.
    if span.max(ints.min.abs_diff(min)).max(ints.max.abs_diff(min)) < NEAR {
        with_words!(&ints.words, words => rows.select(words, move |word| {
            let bit = word.wide().wrapping_add(shift) as u32;
            has(bit as usize / 32, bit)
        }))
    } else {
        with_words!(&ints.words, words => rows.select(words, move |word| {
            let bit = word.wide().wrapping_add(shift) as usize;
            has(bit / 32, bit as u32)
        }))
    }
}

/// The rows that are, or are not, from `low` to `high`. That range must overlap the bounds.
fn within(ints: &Ints, rows: &Rows, low: i64, high: i64, is_wanted: bool) -> Vec<u32> {
    // In the words' own width, many are compared at once.
    fn select<W: Word>(words: &[W], rows: &Rows, low: i64, high: i64, is_wanted: bool) -> Vec<u32> {
        let [low, span] = [low, high.wrapping_sub(low)].map(W::narrow);
        rows.select(words, move |word| word.is_within(low, span) == is_wanted)
    }
    let [low, high] = [low.max(ints.min), high.min(ints.max)].map(|end| end.wrapping_sub(ints.base));
    with_words!(&ints.words, words => select(words, rows, low, high, is_wanted))
}

/// Those of the places whose row is not NULL.
pub(crate) fn without_nulls(places: Rows, ints: &Ints, rows: &Rows) -> Rows {
    let Some(nulls) = &ints.nulls else { return places };
    match rows.pick(&places).nulls(Some(nulls)) {
        Some(nulls) => places.pick(&nulls.inner().set_indices_u32().collect::<Vec<_>>().into()),
        None => places,
    }
}

impl KeyFilter {
    pub fn select(&self, ints: &Ints, rows: &Rows) -> Rows {
        match self.keeps_nulls && ints.nulls.is_some() {
            true => Rows::all(rows.len()),
            false => self.values.select(ints, rows),
        }
    }
}

#[cfg(test)]
mod tests {
    use datafusion::arrow::datatypes::DataType;

    use super::*;

    fn ints(values: &[i64]) -> Ints {
        Ints::new(values.to_vec(), None, DataType::Int64).compact()
    }

    fn selected(set: &IntSet, values: &[i64]) -> Vec<i64> {
        let places = set.select(&ints(values), &Rows::all(values.len()));
        (0..places.len()).map(|place| values[places.get(place)]).collect()
    }

    #[test]
    fn a_set_of_ranges_is_exact_and_one_of_keys_loses_none() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..2_000 {
            let spread = [10, 1_000, 1 << 30, i64::MAX][random.usize(..4)];
            let mut draw = |count| (0..count).map(|_| random.i64(-spread..=spread)).collect::<Vec<_>>();
            let keys = draw(6);
            let values = [draw(40), keys.clone(), vec![i64::MIN, i64::MAX]].concat();
            let values = &values[..46 + usize::from(spread % 2 == 1) * 2];
            let listed = Ranges::new(keys.chunks(2).map(|ends| (ends[0], ends[1])).collect());
            for ranges in [listed.complement(), listed] {
                let expected: Vec<i64> = values.iter().copied().filter(|own| ranges.overlaps(*own, *own)).collect();
                assert_eq!(selected(&IntSet::of_ranges(ranges), values), expected);
            }
            let set = IntSet::of_keys(&ints(&keys));
            let passed = selected(&set, values);
            assert!(keys.iter().all(|key| passed.contains(key) && set.overlaps(*key, *key)));
            assert!(spread == 10 || passed.len() < 12);
        }
    }

    #[test]
    fn a_value_that_wraps_onto_a_key_is_not_that_key() {
        let set = IntSet::of_keys(&ints(&[5, 70]));
        for far in [1 << 20, 1 << 31, 1 << 32, 1 << 40] {
            assert_eq!(selected(&set, &[5 - far, 4, 5, 70, 71, 70 + far]), [5, 70]);
        }
    }

    #[test]
    fn a_gap_between_keys_holds_none() {
        let set = IntSet::of_keys(&ints(&[5, 70, 900]));
        assert!(set.overlaps(i64::MIN, 5) && set.overlaps(69, 71) && set.overlaps(900, i64::MAX));
        assert!(!set.overlaps(6, 69) && !set.overlaps(71, 899) && !set.overlaps(901, 1_000));
    }
}
