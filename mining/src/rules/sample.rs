//! The training rows, as sets of bits by bucket and by class.

use itertools::Itertools;

use super::buckets::{Buckets, Condition};

use crate::{Examples, Result, Supervisor};

/// Of distinct rows. Each keeps its weight.
const MOST_ROWS: usize = 8_192;

/// Some rows of the sample.
#[derive(Clone)]
pub(super) struct RowSet(Vec<u64>);

impl RowSet {
    fn of(rows: usize, has: impl Fn(usize) -> bool) -> Self {
        let mut words = vec![0; rows.div_ceil(64)];
        (0..rows).for_each(|row| words[row / 64] |= u64::from(has(row)) << (row % 64));
        Self(words)
    }

    fn with(&self, other: &Self, combine: impl Fn(u64, u64) -> u64) -> Self {
        Self(self.0.iter().zip(&other.0).map(|(a, b)| combine(*a, *b)).collect())
    }

    pub fn and(&self, other: &Self) -> Self {
        self.with(other, |a, b| a & b)
    }

    pub fn without(&self, other: &Self) -> Self {
        self.with(other, |a, b| a & !b)
    }

    pub fn rows(&self) -> impl Iterator<Item = usize> {
        self.0.iter().enumerate().flat_map(|(place, &word)| {
            let rest = std::iter::successors(Some(word), |word| Some(word & word.wrapping_sub(1)));
            rest.take_while(|word| *word != 0).map(move |word| place * 64 + word.trailing_zeros() as usize)
        })
    }
}

pub(super) struct Sample {
    /// By feature.
    pub buckets: Vec<Buckets>,
    /// By feature and row.
    pub bucket_of: Vec<Vec<u8>>,
    /// By feature and bucket.
    members: Vec<Vec<RowSet>>,
    /// By class.
    pub of_class: Vec<RowSet>,
    classes: Vec<u32>,
    pub weights: Vec<u64>,
    pub rows: u64,
    all: RowSet,
}

impl Sample {
    /// Takes the rows with the lowest hashes, which are the same in whatever order the rows come.
    pub fn draw(examples: &Examples, supervisor: &dyn Supervisor) -> Result<Self> {
        supervisor.hold(3 * MOST_ROWS * (examples.scales.len() + 64) * size_of::<u64>())?;
        let mut drawn = std::collections::BTreeMap::new();
        for block in 0..examples.block_rows.len() {
            supervisor.report(0.0)?;
            let rows = examples.read(block)?;
            for (row, hash) in rows.hashes.iter().enumerate().filter(|(row, _)| !rows.is_held_out[*row]) {
                if drawn.len() < MOST_ROWS || drawn.keys().next_back().is_some_and(|last| hash <= last) {
                    let keys = || rows.features.iter().map(|feature| feature[row]).collect_vec();
                    drawn.entry(*hash).or_insert_with(|| (keys(), rows.classes[row], 0)).2 +=
                        u64::from(rows.weights[row]);
                    (drawn.len() > MOST_ROWS).then(|| drawn.pop_last());
                }
            }
        }
        let (rows, classes, weights): (Vec<_>, Vec<_>, Vec<_>) = drawn.into_values().multiunzip();
        let mut buckets = Vec::new();
        let mut bucket_of = Vec::new();
        let mut members = Vec::new();
        for (feature, &scale) in examples.scales.iter().enumerate() {
            let keys = rows.iter().map(|row| row[feature]).collect_vec();
            let own = Buckets::new(&keys, scale);
            let places = keys.iter().map(|key| own.of(*key) as u8).collect_vec();
            members.push(
                (0..own.count() as u8).map(|bucket| RowSet::of(rows.len(), |row| places[row] == bucket)).collect(),
            );
            buckets.push(own);
            bucket_of.push(places);
        }
        let of_class =
            (0..examples.classes.len() as u32).map(|class| RowSet::of(rows.len(), |row| classes[row] == class));
        let of_class = of_class.collect();
        let all = RowSet::of(rows.len(), |_| true);
        Ok(Self { buckets, bucket_of, members, of_class, classes, rows: weights.iter().sum(), weights, all })
    }

    pub fn all(&self) -> RowSet {
        self.all.clone()
    }

    /// Each feature whose mask asks something, with the mask.
    pub fn asked<'a>(&'a self, masks: &'a [u64]) -> impl Iterator<Item = (usize, u64)> {
        masks.iter().copied().enumerate().filter(|(feature, mask)| *mask != self.buckets[*feature].all)
    }

    pub fn matching(&self, masks: &[u64]) -> RowSet {
        let mut rows = self.all();
        for (feature, mask) in self.asked(masks) {
            let refused = (0..).zip(&self.members[feature]).filter(|(bucket, _)| mask >> bucket & 1 == 0);
            refused.for_each(|(_, members)| rows = rows.without(members));
        }
        rows
    }

    pub fn conditions(&self, masks: &[u64]) -> Vec<(usize, Condition)> {
        self.asked(masks).map(|(feature, mask)| (feature, self.buckets[feature].condition(mask))).collect()
    }

    pub fn weight(&self, rows: &RowSet) -> u64 {
        match self.rows == self.weights.len() as u64 {
            true => rows.0.iter().map(|word| u64::from(word.count_ones())).sum(),
            false => rows.rows().map(|row| self.weights[row]).sum(),
        }
    }

    /// By class.
    pub fn counts(&self, rows: &RowSet) -> Vec<u64> {
        let mut counts = vec![0; self.of_class.len()];
        rows.rows().for_each(|row| counts[self.classes[row] as usize] += self.weights[row]);
        counts
    }
}
