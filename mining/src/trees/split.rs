//! Finds the best split of one leaf by one feature.
//!
//! A split's worth is computed from whole numbers alone, and equals are ranked by a fixed rule.
//! That is why the tree is the same by either method, on any number of threads.

use std::cmp::Reverse;

use itertools::Itertools;

use crate::key::NULL;

/// With more than two classes, every subset of up to this many values is tried.
const MOST_VALUES_SEARCHED: usize = 10;
/// Past that, the values are ranked by their share of each of this many classes.
const CLASSES_RANKED_BY: usize = 8;

#[derive(Debug, Clone)]
pub(super) struct Candidate {
    /// Over both sides, the sum of the squared class counts divided by the rows. More is purer.
    pub purity: f64,
    pub feature: usize,
    pub division: Division,
    /// The class counts of the rows that pass.
    pub passing: Vec<u64>,
}

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Division {
    /// Two neighbouring values, and whether NULLs go with the lower, if there are any.
    Between {
        below: u64,
        above: u64,
        nulls: Option<bool>,
    },
    Among(Vec<u64>),
}

pub(super) fn keep_better(best: &mut Option<Candidate>, other: Option<Candidate>) {
    let Some(other) = other else { return };
    let beats = |held: &Candidate| {
        let is_earlier = (other.feature, &other.division) < (held.feature, &held.division);
        other.purity > held.purity || (other.purity == held.purity && is_earlier)
    };
    if best.as_ref().is_none_or(beats) {
        *best = Some(other);
    }
}

/// A leaf's rows as they move from the right side of a split to the left.
#[derive(Clone)]
struct Sides<'a> {
    all: &'a [u64],
    left: Vec<u64>,
    rows: [u64; 2],
    squares: [u64; 2],
}

impl<'a> Sides<'a> {
    fn new(all: &'a [u64]) -> Self {
        let rows = all.iter().sum();
        let squares = all.iter().map(|count| count * count).sum();
        Self { all, left: vec![0; all.len()], rows: [0, rows], squares: [0, squares] }
    }

    #[inline]
    fn take(&mut self, class: usize, rows: u64) {
        let left = self.left[class];
        let right = self.all[class] - self.left[class];
        self.squares = [self.squares[0] + rows * (2 * left + rows), self.squares[1] - rows * (2 * right - rows)];
        self.rows = [self.rows[0] + rows, self.rows[1] - rows];
        self.left[class] += rows;
    }

    fn take_all(&mut self, counts: &[u64]) {
        counts.iter().enumerate().for_each(|(class, rows)| self.take(class, *rows));
    }

    /// `None` if a side is too small.
    #[inline]
    fn purity(&self, min_rows: u64) -> Option<f64> {
        let side = |side: usize| self.squares[side] as f64 / self.rows[side] as f64;
        (self.rows[0].min(self.rows[1]) >= min_rows).then(|| side(0) + side(1))
    }
}

/// What some of a leaf's lowest values add up to.
#[derive(Clone)]
pub(super) struct Prefix {
    /// The class counts of NULLs, and then those of the numbers.
    counts: Vec<u64>,
    last: Option<u64>,
}

impl Prefix {
    pub fn new(classes: usize) -> Self {
        Self { counts: vec![0; 2 * classes], last: None }
    }

    #[inline]
    pub fn add(&mut self, key: u64, class: usize, rows: u64) {
        let first = if key == NULL { 0 } else { self.counts.len() / 2 };
        self.counts[first + class] += rows;
        self.last = Some(key);
    }

    pub fn extend(&mut self, later: &Self) {
        self.counts.iter_mut().zip(&later.counts).for_each(|(count, more)| *count += more);
        self.last = later.last.or(self.last);
    }
}

/// Takes a leaf's values of a numeric feature in ascending order, and tries a threshold after each.
pub(super) struct Sweep<'a> {
    feature: usize,
    min_rows: u64,
    with_nulls: Sides<'a>,
    /// The same with the NULLs left on the right, once there are any.
    without_nulls: Option<Sides<'a>>,
    last: Option<u64>,
    pub best: Option<Candidate>,
}

impl<'a> Sweep<'a> {
    pub fn after(prefix: &Prefix, feature: usize, all: &'a [u64], min_rows: u64) -> Self {
        let (nulls, numbers) = prefix.counts.split_at(all.len());
        let mut sides = Sides::new(all);
        sides.take_all(numbers);
        let without_nulls = nulls.iter().any(|rows| *rows > 0).then(|| sides.clone());
        sides.take_all(nulls);
        Self { feature, min_rows, with_nulls: sides, without_nulls, last: prefix.last, best: None }
    }

    #[inline]
    pub fn add(&mut self, key: u64, class: usize, rows: u64) {
        if let Some(below) = self.last.replace(key).filter(|last| *last != key) {
            self.try_between(below, key);
        }
        self.with_nulls.take(class, rows);
        match &mut self.without_nulls {
            None if key == NULL => self.without_nulls = Some(Sides::new(self.with_nulls.all)),
            Some(sides) if key != NULL => sides.take(class, rows),
            _ => {}
        }
    }

    #[inline]
    fn try_between(&mut self, below: u64, above: u64) {
        let mut attempt = |sides: &Sides, nulls| {
            let purity = sides.purity(self.min_rows);
            if let Some(purity) = purity.filter(|purity| self.best.as_ref().is_none_or(|best| *purity > best.purity)) {
                let mut passing = self.best.take().map(|best| best.passing).unwrap_or_default();
                passing.clone_from(&sides.left);
                let division = Division::Between { below, above, nulls };
                self.best = Some(Candidate { purity, feature: self.feature, division, passing });
            }
        };
        self.without_nulls.iter().for_each(|sides| attempt(sides, Some(false)));
        attempt(&self.with_nulls, self.without_nulls.as_ref().map(|_| true));
    }
}

/// `values` has the class counts of each of a category's values, in the order of their keys.
pub(super) fn best_subset(values: &[(u64, Vec<u64>)], feature: usize, all: &[u64], min_rows: u64) -> Option<Candidate> {
    let mut best: Option<(f64, Vec<usize>)> = None;
    let mut attempt = |sides: &Sides, members: &[usize]| {
        if let Some(purity) = sides.purity(min_rows).filter(|purity| best.as_ref().is_none_or(|best| *purity > best.0))
        {
            best = Some((purity, members.to_vec()));
        }
    };
    let sides_of = |members: &[usize]| {
        let mut sides = Sides::new(all);
        members.iter().for_each(|&value| sides.take_all(&values[value].1));
        sides
    };
    let classes = all.iter().positions(|rows| *rows > 0).sorted_by_key(|&class| Reverse(all[class])).collect_vec();
    if classes.len() > 2 && values.len() <= MOST_VALUES_SEARCHED {
        (1..values.len()).powerset().for_each(|members| attempt(&sides_of(&members), &members));
    } else {
        // With two classes, the best subset is a prefix of this order (Breiman and others, 1984).
        for &class in classes.iter().take(if classes.len() > 2 { CLASSES_RANKED_BY } else { 1 }) {
            let share = |(_, counts): &(u64, Vec<u64>)| counts[class] as f64 / counts.iter().sum::<u64>() as f64;
            let order = (0..values.len()).sorted_by_cached_key(|&value| share(&values[value]).to_bits()).collect_vec();
            let mut sides = Sides::new(all);
            for (place, &value) in order.iter().enumerate() {
                sides.take_all(&values[value].1);
                attempt(&sides, &order[..=place]);
            }
        }
    }
    let (purity, mut members) = best?;
    // The smaller side is the one that is listed, so a value that comes later goes with the larger.
    if matches!(sides_of(&members).rows, [left, right] if left > right) {
        members = (0..values.len()).filter(|value| !members.contains(value)).collect();
    }
    let division = Division::Among(members.iter().map(|&value| values[value].0).sorted().collect());
    Some(Candidate { purity, feature, division, passing: sides_of(&members).left })
}
