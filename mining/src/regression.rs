//! A regression tree. The leaf whose best split removes the most squared error is split next.
//!
//! A numeric feature is cut into at most 256 bins of about equal rows. Categories are put in the order of their means,
//! where the best subset is a prefix. A split is made only if it saves more bits, in telling the targets of its rows, than
//! it takes to state.

use itertools::Itertools;
use rayon::prelude::*;

use crate::key::{NULL, Scale};
use crate::trees::Test;
use crate::{Result, Supervisor};

const MOST_BINS: usize = 256;
/// The bins are chosen from about this many rows.
const ROWS_FOR_BINS: usize = 100_000;
/// A difference of means below this share of the mean is rounding.
const NOISE: f64 = 1e-9;

/// Every target and weight is finite, and every weight is above zero.
#[derive(Default)]
pub struct Observations {
    pub scales: Vec<Scale>,
    /// The keys of each feature. One of categories has fewer than 65,536 different ones.
    pub features: Vec<Vec<u64>>,
    pub targets: Vec<f64>,
    pub weights: Vec<f64>,
}

#[derive(Debug, Clone, Copy)]
pub struct Options {
    pub max_depth: usize,
    pub min_leaf_rows: u64,
    pub max_leaves: usize,
    pub prune: bool,
}

/// The root comes first, and each node before its children.
pub struct Tree {
    pub nodes: Vec<Node>,
}

pub struct Node {
    pub rows: u64,
    pub mean: f64,
    pub deviation: f64,
    pub split: Option<Split>,
}

#[derive(Clone)]
pub struct Split {
    pub feature: usize,
    pub test: Test,
    /// For a threshold, the least key that fails it.
    pub above: u64,
    /// That of the rows that pass the test, and that of the rest.
    pub children: [usize; 2],
}

/// Of targets from which their leaf's mean has been taken, so that no digits cancel.
#[derive(Clone, Copy, Default)]
struct Sums {
    rows: u64,
    weight: f64,
    total: f64,
}

impl Sums {
    fn plus(self, other: Self) -> Self {
        Self { rows: self.rows + other.rows, weight: self.weight + other.weight, total: self.total + other.total }
    }

    fn mean(self) -> f64 {
        self.total / self.weight
    }
}

struct Binned {
    /// The least key of each bin. The first bin is NULL's.
    least: Vec<u64>,
    /// The greatest, or 0 for a bin without rows.
    greatest: Vec<u64>,
    of_row: Vec<u16>,
}

impl Binned {
    fn new(keys: &[u64], scale: Scale) -> Self {
        let step = if scale == Scale::Category { 1 } else { keys.len().div_ceil(ROWS_FOR_BINS).max(1) };
        let sample = keys.iter().copied().step_by(step).filter(|key| *key != NULL).sorted_unstable().collect_vec();
        let mut edges = sample.iter().copied().dedup().collect_vec();
        if scale != Scale::Category && edges.len() > MOST_BINS {
            edges = sample.iter().copied().step_by(sample.len().div_ceil(MOST_BINS)).dedup().collect();
        }
        let bin = |key: &u64| if *key == NULL { 0 } else { edges.partition_point(|edge| edge <= key).max(1) as u16 };
        let of_row = keys.iter().map(bin).collect_vec();
        let (mut least, mut greatest) = (vec![u64::MAX; edges.len() + 2], vec![0; edges.len() + 2]);
        for (&key, &bin) in keys.iter().zip(&of_row) {
            let bin = usize::from(bin);
            (least[bin], greatest[bin]) = (least[bin].min(key), greatest[bin].max(key));
        }
        Self { least, greatest, of_row }
    }
}

struct Candidate {
    /// The squared error that it removes.
    gain: f64,
    split: Split,
}

struct Leaf {
    node: usize,
    depth: usize,
    rows: Vec<u32>,
    best: Candidate,
}

pub struct Grower<'a> {
    observations: &'a Observations,
    bins: Vec<Binned>,
    options: Options,
}

impl<'a> Grower<'a> {
    pub fn new(observations: &'a Observations, options: Options) -> Self {
        let features = observations.features.par_iter().zip(&observations.scales);
        Self { observations, bins: features.map(|(keys, scale)| Binned::new(keys, *scale)).collect(), options }
    }

    /// From these rows, of which there is at least one.
    pub fn grow(&self, rows: Vec<u32>, supervisor: &dyn Supervisor) -> Result<Tree> {
        let mut tree = Tree { nodes: Vec::new() };
        let mut leaves = Vec::from_iter(self.add_leaf(&mut tree, rows, 0));
        while tree.nodes.len() / 2 + 1 < self.options.max_leaves
            && let Some(next) = leaves.iter().position_max_by(|a, b| a.best.gain.total_cmp(&b.best.gain))
        {
            supervisor.report(tree.nodes.len() as f64 / (2 * self.options.max_leaves) as f64)?;
            let Leaf { node, depth, rows, best: Candidate { split, .. } } = leaves.swap_remove(next);
            let keys = &self.observations.features[split.feature];
            let sides: (Vec<u32>, Vec<u32>) = rows.iter().partition(|row| split.test.passes(keys[**row as usize]));
            tree.nodes[node].split = Some(Split { children: [tree.nodes.len(), tree.nodes.len() + 1], ..split });
            leaves.extend([sides.0, sides.1].into_iter().filter_map(|rows| self.add_leaf(&mut tree, rows, depth + 1)));
        }
        Ok(tree)
    }

    /// Returns it if it is worth splitting.
    fn add_leaf(&self, tree: &mut Tree, rows: Vec<u32>, depth: usize) -> Option<Leaf> {
        let Observations { targets, weights, .. } = self.observations;
        let total = |of: &dyn Fn(f64) -> f64| -> f64 {
            rows.iter().map(|&row| weights[row as usize] * of(targets[row as usize])).sum()
        };
        let weight = total(&|_| 1.0);
        let mean = total(&|target| target) / weight;
        let error = total(&|target| (target - mean).powi(2));
        let deviation = (error / weight).sqrt();
        tree.nodes.push(Node { rows: rows.len() as u64, mean, deviation, split: None });
        if depth >= self.options.max_depth || deviation <= mean.abs() * NOISE {
            return None;
        }
        let candidates =
            (0..self.bins.len()).into_par_iter().map(|feature| self.best_split(feature, &rows, mean, error));
        let candidates: Vec<_> = candidates.collect();
        let best = candidates.into_iter().flatten().rev().max_by(|a, b| a.gain.total_cmp(&b.gain))?;
        Some(Leaf { node: tree.nodes.len() - 1, depth, rows, best })
    }

    fn best_split(&self, feature: usize, rows: &[u32], mean: f64, error: f64) -> Option<Candidate> {
        let Observations { targets, weights, scales, .. } = self.observations;
        let (binned, is_category) = (&self.bins[feature], scales[feature] == Scale::Category);
        let mut sums = vec![Sums::default(); binned.least.len()];
        for row in rows.iter().map(|row| *row as usize) {
            let bin = &mut sums[usize::from(binned.of_row[row])];
            *bin = bin.plus(Sums { rows: 1, weight: weights[row], total: weights[row] * (targets[row] - mean) });
        }
        let mut order = (0..sums.len()).filter(|bin| sums[*bin].rows > 0).collect_vec();
        let mut orders = Vec::new();
        if is_category {
            order.sort_by(|a, b| sums[*a].mean().total_cmp(&sums[*b].mean()));
        } else if sums[0].rows > 0 {
            orders.push([&order[1..], &[0]].concat());
        }
        orders.insert(0, order);
        let cuts = orders.iter().filter_map(|order| Some((order, self.best_cut(order, &sums)?)));
        let (order, (gain, cut)) = cuts.rev().max_by(|a, b| a.1.0.total_cmp(&b.1.0))?;

        let choices = if is_category { order.len() as f64 - 1.0 } else { (order.len() as f64).log2() };
        let bits = 4.0 + (scales.len() as f64).log2() + choices + (rows.len() as f64).log2() / 2.0;
        let saved = -(1.0 - gain / error).max(f64::MIN_POSITIVE).log2() * rows.len() as f64 / 2.0;
        if gain <= error * NOISE || (self.options.prune && saved <= bits) {
            return None;
        }
        let (first, rest) = order.split_at(cut);
        let is_larger = 2 * first.iter().map(|bin| sums[*bin].rows).sum::<u64>() > rows.len() as u64;
        let (test, above) = if is_category {
            // A value that was not seen goes with most of the rows.
            let listed = if is_larger { rest } else { first };
            (Test::Among(listed.iter().map(|bin| binned.least[*bin]).sorted().collect()), NULL)
        } else if rest == [0] || first == [0] {
            (Test::AtMost { key: NULL, nulls: true }, NULL)
        } else {
            let above = binned.least[rest[0]];
            let key = scales[feature].between(binned.greatest[first[cut - 1]], above);
            (Test::AtMost { key, nulls: if sums[0].rows > 0 { first[0] == 0 } else { is_larger } }, above)
        };
        Some(Candidate { gain, split: Split { feature, test, above, children: [0; 2] } })
    }

    /// The gain, and how many of the bins go to the first side.
    fn best_cut(&self, order: &[usize], sums: &[Sums]) -> Option<(f64, usize)> {
        let running = |all: &mut Sums, bin: &usize| {
            *all = all.plus(sums[*bin]);
            Some(*all)
        };
        let suffixes = order.iter().rev().scan(Sums::default(), running).collect_vec();
        let sides = order.iter().scan(Sums::default(), running).zip(suffixes.into_iter().rev().skip(1)).zip(1..);
        sides
            .filter(|((first, rest), _)| first.rows.min(rest.rows) >= self.options.min_leaf_rows)
            .map(|((first, rest), cut)| (first.total * first.mean() + rest.total * rest.mean(), cut))
            .max_by(|a, b| a.0.total_cmp(&b.0))
    }
}

impl Tree {
    pub fn predict(&self, features: &[Vec<u64>], row: usize) -> f64 {
        let mut node = &self.nodes[0];
        while let Some(Split { feature, test, children, .. }) = &node.split {
            node = &self.nodes[children[usize::from(!test.passes(features[*feature][row]))]];
        }
        node.mean
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::key;

    fn grown(target: impl Fn(u64) -> f64) -> Tree {
        let rows = 0..20_000u64;
        let noise = |row: u64| {
            (row.wrapping_mul(0x9E37_79B9_7F4A_7C15).rotate_left(29).wrapping_mul(0xD6E8_FEB8_6659_FD93) >> 54) as f64
                / 1024.0
        };
        let observations = Observations {
            scales: vec![Scale::Integer, Scale::Category],
            features: vec![
                rows.clone().map(|row| key::of_integer(row as i64 % 24)).collect(),
                rows.clone().map(|row| 1 + row % 7).collect(),
            ],
            targets: rows.clone().map(|row| target(row) + noise(row)).collect(),
            weights: vec![1.0; 20_000],
        };
        let options = Options { max_depth: 8, min_leaf_rows: 1, max_leaves: 64, prune: true };
        Grower::new(&observations, options).grow((0..20_000).collect(), &usize::MAX).unwrap()
    }

    #[test]
    fn it_finds_steps_and_no_noise() {
        assert_eq!(grown(|_| 1e12).nodes.len(), 1);
        let tree = grown(|row| if row % 24 >= 13 { 2.0 + f64::from(row % 7 == 2 || row % 7 == 5) } else { 0.0 });
        let tests = tree.nodes.iter().filter_map(|node| Some(node.split.clone()?.test)).collect_vec();
        assert_eq!(tests, [Test::AtMost { key: key::of_integer(12), nulls: true }, Test::Among(vec![3, 6])]);
    }
}
