//! The fragments of a table whose rows tuning has put in the order of its cuts.
//!
//! A fragment is one or more row groups. A cut along one of the table's own columns shows in their bounds. For a cut
//! along a dimension's column, the dimension's keys are divided into *classes*, and each row group lists the classes of
//! the keys in its own rows:
//!
//! ```text
//! class 1: the shops of Asia     class 2: the other shops     class 0: keys that no shop had
//! a row group has {1}; a query joins the shops of Oslo, which are all of class 2; the row group is skipped
//! ```
//!
//! That says nothing of the dimension as it is now, so it stays true whatever becomes of it. A shop that has moved to
//! Oslo brings its old class into the query's.

use std::sync::{Arc, OnceLock};

use base::error::{Kind, Result};
use datafusion::arrow::datatypes::Field;
use roaring::RoaringTreemap;
use serde::{Deserialize, Serialize};
use vector::Ints;

use crate::table::Table;

/// What the files of one cutting share.
#[derive(Debug, Serialize, Deserialize)]
pub struct Cuts {
    pub id: String,
    /// The columns that were cut along, as a user would name them.
    pub attributes: Vec<String>,
    pub fragments: usize,
    pub keys: Vec<KeyClasses>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct KeyClasses {
    /// The table's column that has the keys.
    pub column: String,
    /// Its type then. In another, the same values may be other integers.
    data_type: String,
    /// Ascending.
    #[serde(skip)]
    keys: Vec<i64>,
    #[serde(skip)]
    classes: Vec<u16>,
    #[serde(skip)]
    buckets: OnceLock<Buckets>,
}

/// Narrows a search among keys with gaps, in which each step would miss the processor's cache.
#[derive(Debug)]
struct Buckets {
    /// A key's distance from the first, without so many low bits, is its bucket.
    shift: u32,
    /// Where each bucket's keys start, and then the end.
    starts: Vec<u32>,
}

impl Buckets {
    fn of(keys: &[i64]) -> Self {
        const KEYS_PER_BUCKET: usize = 8;
        let span = keys.last().map_or(0, |last| last.abs_diff(keys[0]));
        let shift = (span / (keys.len() / KEYS_PER_BUCKET).max(2) as u64).max(1).ilog2();
        let mut starts = Vec::new();
        for (place, key) in (0..).zip(keys) {
            starts.resize(starts.len().max((key.abs_diff(keys[0]) >> shift) as usize + 1), place);
        }
        starts.push(keys.len() as u32);
        Self { shift, starts }
    }

    fn find(&self, keys: &[i64], key: i64) -> Option<usize> {
        let bucket = (key.abs_diff(*keys.first()?) >> self.shift) as usize;
        let &[start, end] = self.starts.get(bucket..)?.first_chunk()?;
        Some(start as usize + keys[start as usize..end as usize].binary_search(&key).ok()?)
    }
}

/// A set of classes, one bit for each.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Classes(Vec<u64>);

/// What one file holds of the fragments.
#[derive(Debug)]
pub struct FileFragments {
    pub cuts: Arc<Cuts>,
    pub row_groups: Vec<FragmentPart>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct FragmentPart {
    pub fragment: usize,
    /// One set for each of [`Cuts::keys`].
    pub classes: Vec<Classes>,
}

impl Classes {
    fn insert(&mut self, class: u16) {
        let word = usize::from(class / 64);
        self.0.resize(self.0.len().max(word + 1), 0);
        self.0[word] |= 1 << (class % 64);
    }

    pub fn meets(&self, other: &Self) -> bool {
        self.0.iter().zip(&other.0).any(|(own, other)| own & other != 0)
    }
}

impl KeyClasses {
    /// The keys must ascend, and have a class each.
    pub fn new(column: &Field, keys: Vec<i64>, classes: Vec<u16>) -> Self {
        Self {
            column: column.name().clone(),
            data_type: column.data_type().to_string(),
            keys,
            classes,
            buckets: OnceLock::new(),
        }
    }

    pub fn is_for(&self, column: &Field) -> bool {
        self.column == *column.name() && self.data_type == column.data_type().to_string()
    }

    #[inline]
    pub fn class(&self, key: i64) -> u16 {
        // Most dimensions number their rows without gaps.
        let guess = self.keys.first().map_or(0, |first| key.wrapping_sub(*first) as usize);
        let search = || self.buckets.get_or_init(|| Buckets::of(&self.keys)).find(&self.keys, key);
        let place = if self.keys.get(guess) == Some(&key) { Some(guess) } else { search() };
        place.map_or(0, |place| self.classes[place])
    }

    /// What stands in a NULL's place counts too, which can only keep a row group from being skipped.
    pub fn classes_of(&self, keys: &Ints) -> Classes {
        let mut classes = Classes::default();
        keys.map(|key| self.class(key)).into_iter().for_each(|class| classes.insert(class));
        classes
    }
}

/// Unsigned, and in the same order.
const SIGN: u64 = 1 << 63;

impl Cuts {
    pub fn new(attributes: Vec<String>, fragments: usize, keys: Vec<KeyClasses>) -> Self {
        Self { id: uuid::Uuid::new_v4().simple().to_string(), attributes, fragments, keys }
    }

    /// For each column, its keys as a portable 64-bit Roaring bitmap, and then their classes, 16 bits each, low byte first.
    pub fn encoded_classes(&self) -> Result<Vec<u8>> {
        let mut bytes = Vec::new();
        for own in &self.keys {
            own.keys.iter().map(|key| *key as u64 ^ SIGN).collect::<RoaringTreemap>().serialize_into(&mut bytes)?;
            bytes.extend(own.classes.iter().flat_map(|class| class.to_le_bytes()));
        }
        Ok(bytes)
    }

    /// Fills in what the JSON record leaves out.
    pub fn with_classes(mut self, mut bytes: &[u8]) -> Result<Self> {
        for own in &mut self.keys {
            own.keys = RoaringTreemap::deserialize_from(&mut bytes)?.iter().map(|key| (key ^ SIGN) as i64).collect();
            let classes =
                bytes.split_off(..2 * own.keys.len()).ok_or_else(|| Kind::Damaged.error("classes are missing"))?;
            own.classes = classes.as_chunks().0.iter().copied().map(u16::from_le_bytes).collect();
        }
        Ok(self)
    }
}

impl Table {
    /// `None` unless some of its rows are in the order of cuts. Rows that came later are in no fragment.
    pub fn cuts(&self) -> Option<&Arc<Cuts>> {
        self.files.iter().find_map(|file| Some(&file.fragments.as_ref()?.cuts))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_key_is_found_among_keys_with_gaps() {
        let spread: Vec<i64> = (-40..400).map(|n| n * n * n).collect();
        for keys in [vec![], vec![7], vec![i64::MIN, -1, i64::MAX], spread] {
            let buckets = Buckets::of(&keys);
            for key in keys.iter().flat_map(|key| [-1, 0, 1].map(|step| key.wrapping_add(step))).chain([0, i64::MAX]) {
                assert_eq!(buckets.find(&keys, key), keys.binary_search(&key).ok(), "{key}");
            }
        }
    }
}
