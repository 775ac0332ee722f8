//! The order of some rows by their keys.
//!
//! It sorts pairs of a 64-bit *digit* and a row, and then each run of equal digits by the next. Neighbouring integer
//! keys share a digit. Text has one for every seven bytes, so a later key, or the end of a long text, is read only
//! where there is a tie. Rows that tie on all keys stay in their order.

use base::error::Result;
use base::lanes::checkpoint;
use datafusion::arrow::array::{Array, AsArray, StringViewArray};
use datafusion::arrow::compute::{SortOptions, cast};
use datafusion::arrow::datatypes::{DataType, Float64Type};
use datafusion::arrow::row::{self, RowConverter, SortField};
use vector::{Ints, Vector, ordered_bits};

const DIGIT_BYTES: usize = 7;
/// A longer run is split before it is sorted, so that the work can be stopped.
const LONGEST_RUN: usize = 1 << 18;

/// A row, after its digit.
pub(crate) type Entry = (u64, u32);

pub(crate) struct Order(Vec<Key>);

enum Key {
    /// By row.
    Digits { digits: Vec<u64>, bits: u32 },
    /// A NULL is empty here. The key before it tells them apart.
    Text { text: StringViewArray, is_descending: bool },
    /// In Arrow's format for rows, which sorts by its bytes.
    Other(row::Rows),
}

/// The values as integers of the same order, if that is cheap.
pub(super) fn as_ordered_ints(values: &Vector) -> Result<Option<Ints>> {
    Ok(match values {
        Vector::Ints(ints) => Some(ints.clone()),
        Vector::Plain(array) if array.data_type().is_floating() => {
            let floats = cast(array, &DataType::Float64)?;
            let bits =
                floats.as_primitive::<Float64Type>().values().iter().map(|own| ordered_bits(own.to_bits() as i64));
            Some(Ints::new(bits.collect(), floats.nulls().cloned(), DataType::Int64))
        }
        _ => None,
    })
}

impl Order {
    pub fn new(keys: impl IntoIterator<Item = (Vector, SortOptions)>) -> Result<Self> {
        let mut order = Self(Vec::new());
        for (values, options) in keys {
            checkpoint();
            let ints = match &values {
                Vector::Coded(coded) if coded.dictionary.entries.len() <= coded.codes.len() / 2 => {
                    Some(ranks(&Vector::Plain(coded.dictionary.entries.clone()))?.take(&coded.codes.as_rows()))
                }
                other => as_ordered_ints(other)?,
            };
            let nulls = values.nulls();
            if let Some(nulls) = &nulls {
                order.add_digits(nulls.iter().map(|is_valid| u64::from(is_valid == options.nulls_first)).collect(), 1);
            }
            match ints {
                Some(ints) => {
                    let mut digits =
                        ints.map(
                            |value| {
                                if options.descending { ints.max.abs_diff(value) } else { value.abs_diff(ints.min) }
                            },
                        );
                    nulls.iter().for_each(|nulls| (!nulls.inner()).set_indices().for_each(|row| digits[row] = 0));
                    order.add_digits(digits, u64::BITS - ints.span().leading_zeros());
                }
                None if values.data_type().is_string() => {
                    let text = cast(&values.to_array()?, &DataType::Utf8View)?.as_string_view().clone();
                    order.0.push(Key::Text { text, is_descending: options.descending });
                }
                None => {
                    let converter =
                        RowConverter::new(vec![SortField::new_with_options(values.data_type().clone(), options)])?;
                    order.0.push(Key::Other(converter.convert_columns(&[values.to_array()?])?));
                }
            }
        }
        Ok(order)
    }

    fn add_digits(&mut self, more: Vec<u64>, more_bits: u32) {
        match self.0.last_mut() {
            _ if more_bits == 0 => {}
            Some(Key::Digits { digits, bits }) if *bits + more_bits <= u64::BITS => {
                digits.iter_mut().zip(more).for_each(|(digit, more)| *digit = *digit << more_bits | more);
                *bits += more_bits;
            }
            _ => self.0.push(Key::Digits { digits: more, bits: more_bits }),
        }
    }

    /// The rows with their first digits. One with a smaller digit comes before one with a larger.
    pub fn entries(&self, rows: usize) -> Vec<Entry> {
        (0..rows).map(|row| (self.0.first().map_or(0, |key| key.digit(row, 0)), row as u32)).collect()
    }

    /// Sorts some of [`Self::entries`]. Only the first `wanted` are sure to be in their places after it.
    pub fn sort(&self, entries: &mut [Entry], wanted: usize) {
        // Each is a run of entries, and the key and the depth of the digits that they have.
        let mut pending = vec![(0..entries.len(), 0, 0)];
        while let Some((mut run, key, depth)) = pending.pop() {
            checkpoint();
            let Some(own) = self.0.get(key) else { break };
            if key > 0 || depth > 0 {
                entries[run.clone()].iter_mut().for_each(|entry| entry.0 = own.digit(entry.1 as usize, depth));
            }
            if wanted < run.end {
                run.end = run.start + keep_least(&mut entries[run.clone()], wanted - run.start);
            }
            sort_stoppably(&mut entries[run.clone()]);
            let mut start = run.start;
            for ties in entries[run].chunk_by(|one, next| one.0 == next.0) {
                let (key, depth) = if own.goes_on(ties[0].0) { (key, depth + 1) } else { (key + 1, 0) };
                if ties.len() > 1 && key < self.0.len() {
                    pending.push((start..start + ties.len(), key, depth));
                }
                start += ties.len();
            }
        }
    }
}

impl Key {
    #[inline]
    fn digit(&self, row: usize, depth: usize) -> u64 {
        let of_bytes = |bytes: &[u8]| {
            let rest = bytes.get(depth * DIGIT_BYTES..).unwrap_or_default();
            let mut digit = [0; 8];
            let length = rest.len().min(DIGIT_BYTES);
            digit[..length].copy_from_slice(&rest[..length]);
            // The length tells a shorter text from one that goes on with zeros.
            digit[DIGIT_BYTES] = rest.len().min(DIGIT_BYTES + 1) as u8;
            u64::from_be_bytes(digit)
        };
        match self {
            Self::Digits { digits, .. } => digits[row],
            Self::Text { text, is_descending } => {
                let digit = of_bytes(if text.is_valid(row) { text.value(row).as_bytes() } else { &[] });
                if *is_descending { !digit } else { digit }
            }
            Self::Other(rows) => of_bytes(rows.row(row).data()),
        }
    }

    /// Whether the values that have this digit have another.
    fn goes_on(&self, digit: u64) -> bool {
        match self {
            Self::Digits { .. } => false,
            Self::Text { is_descending: true, .. } => !digit as u8 as usize > DIGIT_BYTES,
            _ => digit as u8 as usize > DIGIT_BYTES,
        }
    }
}

/// Moves the least `count` entries to the front, and after them those that tie with the last. Returns how many.
fn keep_least(entries: &mut [Entry], count: usize) -> usize {
    let last = entries.select_nth_unstable(count - 1).1.0;
    count + itertools::partition(&mut entries[count..], |entry| entry.0 == last)
}

fn sort_stoppably(entries: &mut [Entry]) {
    checkpoint();
    let as_one = |entry: &Entry| u128::from(entry.0) << 32 | u128::from(entry.1);
    if entries.len() <= LONGEST_RUN || entries.is_sorted() {
        return entries.sort_unstable_by_key(as_one);
    }
    let (lower, _, upper) = entries.select_nth_unstable_by_key(entries.len() / 2, as_one);
    sort_stoppably(lower);
    sort_stoppably(upper);
}

/// Numbers that are equal where the texts are, and in their order.
fn ranks(text: &Vector) -> Result<Ints> {
    let order = Order::new([(text.clone(), SortOptions::default())])?;
    let mut entries = order.entries(text.len());
    order.sort(&mut entries, usize::MAX);
    let text = cast(&text.to_array()?, &DataType::Utf8View)?;
    let text = text.as_string_view();
    let value = |entry: &Entry| text.is_valid(entry.1 as usize).then(|| text.value(entry.1 as usize));
    let mut ranks = vec![0; entries.len()];
    for (rank, equal) in entries.chunk_by(|one, next| value(one) == value(next)).enumerate() {
        equal.iter().for_each(|entry| ranks[entry.1 as usize] = rank as i64);
    }
    Ok(Ints::new(ranks, None, DataType::Int64))
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use datafusion::arrow::array::{ArrayRef, BinaryArray, Float64Array, Int64Array};
    use datafusion::arrow::compute::{LexicographicalComparator, SortColumn};
    use vector::Rows;

    use super::*;

    fn column(rows: usize, random: &mut fastrand::Rng) -> Vector {
        let kind = random.u8(..4);
        let draws: Vec<Option<usize>> = (0..12).map(|_| (random.u8(..6) > 0).then(|| random.usize(..7))).collect();
        let each = || draws.iter().copied();
        let text = ["", "a", "a\0", "abcdefg", "abcdefg\0", "abcdefghijklmnop", "abcdefghijklmnoq"];
        let array: ArrayRef = match kind {
            0 => Arc::new(each().map(|own| Some([i64::MIN, -1, 0, 1, 2, 300, i64::MAX][own?])).collect::<Int64Array>()),
            1 => Arc::new(
                each()
                    .map(|own| Some([f64::NEG_INFINITY, -2.5, -1.0, 0.0, 0.5, 1e300, f64::NAN][own?]))
                    .collect::<Float64Array>(),
            ),
            2 => Arc::new(each().map(|own| Some(text[own?])).collect::<StringViewArray>()),
            _ => Arc::new(each().map(|own| Some(text[own?])).collect::<BinaryArray>()),
        };
        let values = if random.bool() { Vector::from_array(array).for_lookups() } else { Vector::from_array(array) };
        values.take(&Rows::from((0..rows).map(|_| random.u32(..12)).collect::<Vec<_>>())).unwrap()
    }

    #[test]
    fn the_order_is_arrows_and_ties_stay_as_they_came() {
        let mut random = fastrand::Rng::with_seed(3);
        for _ in 0..500 {
            let rows = random.usize(1..60);
            let mut key =
                |_| (column(rows, &mut random), SortOptions { descending: random.bool(), nulls_first: random.bool() });
            let keys: Vec<(Vector, SortOptions)> = (0..3).map(&mut key).collect();
            let as_arrow = |(values, options): &(Vector, _)| SortColumn {
                values: values.to_array().unwrap(),
                options: Some(*options),
            };
            let comparator =
                LexicographicalComparator::try_new(&keys.iter().map(as_arrow).collect::<Vec<_>>()).unwrap();
            let mut expected: Vec<usize> = (0..rows).collect();
            expected.sort_by(|one, other| comparator.compare(*one, *other));
            let wanted = random.usize(1..=rows);
            let order = Order::new(keys).unwrap();
            let mut entries = order.entries(rows);
            order.sort(&mut entries, wanted);
            assert_eq!(entries[..wanted].iter().map(|entry| entry.1 as usize).collect::<Vec<_>>(), expected[..wanted]);
        }
    }
}
