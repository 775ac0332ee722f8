//! Divides a feature's values into a few buckets, so that a condition is a mask of bits.

use std::cmp::Reverse;

use fastrand::Rng;
use itertools::Itertools;

use crate::key::{NULL, Scale};

const MOST_RANGES: usize = 32;
const MOST_CATEGORIES: usize = 62;

#[derive(Debug, Clone, PartialEq)]
pub enum Condition {
    /// Above the first and at most the second. With the second at [`NULL`], no number is within.
    Within {
        above: Option<u64>,
        at_most: Option<u64>,
        nulls: bool,
    },
    /// The keys may have NULL.
    Among(Vec<u64>),
    NotAmong(Vec<u64>),
}

impl Condition {
    pub(super) fn holds(&self, key: u64) -> bool {
        match self {
            Self::Within { nulls, .. } if key == NULL => *nulls,
            Self::Within { above, at_most, .. } => {
                above.is_none_or(|low| key > low) && at_most.is_none_or(|high| key <= high)
            }
            Self::Among(keys) => keys.contains(&key),
            Self::NotAmong(keys) => !keys.contains(&key),
        }
    }
}

/// The last bucket is special: it has a number's NULLs, or a category's rarer values.
pub(super) struct Buckets {
    /// The upper end of each range but the highest, or the commoner categories.
    keys: Vec<u64>,
    is_ordered: bool,
    /// The buckets that have rows. A condition with all of them asks nothing.
    pub all: u64,
}

impl Buckets {
    pub fn new(values: &[u64], scale: Scale) -> Self {
        let is_ordered = scale != Scale::Category;
        let sorted = values.iter().copied().filter(|key| !is_ordered || *key != NULL).sorted().collect_vec();
        let runs = sorted.iter().copied().dedup_with_count().collect_vec();
        let keys = if is_ordered {
            let mut keys = Vec::new();
            let mut below = 0;
            for (&(rows, key), &(_, next)) in runs.iter().tuple_windows() {
                let range = below * MOST_RANGES / sorted.len();
                below += rows;
                if runs.len() <= MOST_RANGES || below * MOST_RANGES / sorted.len() > range {
                    keys.push(scale.between(key, next));
                }
            }
            keys
        } else {
            runs.iter().sorted_by_key(|run| Reverse(run.0)).take(MOST_CATEGORIES).map(|run| run.1).collect()
        };
        let buckets = Self { keys, is_ordered, all: 0 };
        Self { all: values.iter().fold(0, |all, key| all | 1 << buckets.of(*key)), ..buckets }
    }

    pub fn count(&self) -> usize {
        self.keys.len() + 1 + usize::from(self.is_ordered)
    }

    pub fn of(&self, key: u64) -> usize {
        match self.is_ordered {
            true if key == NULL => self.count() - 1,
            true => self.keys.partition_point(|end| *end < key),
            false => self.keys.iter().position(|own| *own == key).unwrap_or(self.keys.len()),
        }
    }

    fn special(&self) -> u64 {
        1 << (self.count() - 1)
    }

    /// A condition that has the bucket, and for a number, some of its neighbours.
    pub fn around(&self, bucket: usize, dice: &mut Rng) -> u64 {
        if !self.is_ordered || 1 << bucket == self.special() {
            return 1 << bucket;
        }
        let (low, high) = match dice.u8(..3) {
            0 => (0, dice.usize(bucket..=self.keys.len().saturating_sub(1).max(bucket))),
            1 => (dice.usize(bucket.min(1)..=bucket), self.keys.len()),
            _ => (dice.usize(..=bucket), dice.usize(bucket..=self.keys.len())),
        };
        ((2 << high) - (1 << low)) & self.all
    }

    /// The condition with one bucket more or fewer. A range stays in one piece.
    pub fn nudged(&self, mask: u64, dice: &mut Rng) -> u64 {
        let range = mask & !self.special();
        let flipped = match dice.u8(..5) {
            _ if !self.is_ordered => 1 << dice.usize(..self.count()),
            _ if range == 0 => self.special(),
            0 => 1 << range.ilog2(),
            1 => 2 << range.ilog2() & !self.special(),
            2 => 1 << range.trailing_zeros(),
            3 => 1 << range.trailing_zeros() >> 1,
            _ => self.special(),
        };
        Some((mask ^ flipped) & self.all).filter(|mask| *mask != 0).unwrap_or(self.all)
    }

    pub fn condition(&self, mask: u64) -> Condition {
        let has_special = mask & self.special() != 0;
        let range = mask & !self.special();
        let listed = |wanted: bool| {
            (0..).zip(&self.keys).filter(move |(bit, _)| (mask >> bit & 1 == 1) == wanted).map(|(_, key)| *key)
        };
        match self.is_ordered {
            true if range == 0 => Condition::Within { above: None, at_most: Some(NULL), nulls: true },
            true => Condition::Within {
                above: range.trailing_zeros().checked_sub(1).map(|below| self.keys[below as usize]),
                at_most: self.keys.get(range.ilog2() as usize).copied(),
                nulls: has_special,
            },
            false if has_special => Condition::NotAmong(listed(false).collect()),
            false => Condition::Among(listed(true).collect()),
        }
    }
}
