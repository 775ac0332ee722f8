//! The cube lattice, as far as a workload reaches into it.
//!
//! A *cuboid* is a set of attributes and measures of one fact table, and covers those whose sets it contains. With n
//! attributes there are 2ⁿ, so the candidates for selection are only those that are asked for, and unions of near neighbours:
//!
//! ```text
//! asked        (shop, month)   (shop, brand)
//! candidates   (shop, month)   (shop, brand)   (shop, month, brand)
//! ```

use std::collections::BTreeSet;

use rayon::prelude::*;

use crate::predicate::Filter;

/// Each cuboid is united with this many of its nearest neighbours.
const UNIONS_PER_CUBOID: usize = 4;
/// Only the most asked cuboids seed unions, which bounds the candidates of a large workload.
const UNION_SEEDS: usize = 128;

/// A small set of attribute or measure numbers.
#[derive(Debug, Clone, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct IdSet {
    /// Never ends in a zero word, so that equal sets compare equal.
    words: Vec<u64>,
}

impl IdSet {
    pub fn insert(&mut self, id: usize) {
        self.words.resize(self.words.len().max(id / 64 + 1), 0);
        self.words[id / 64] |= 1 << (id % 64);
    }

    pub fn contains(&self, id: usize) -> bool {
        self.words.get(id / 64).is_some_and(|word| word >> (id % 64) & 1 == 1)
    }

    pub fn is_subset(&self, other: &Self) -> bool {
        self.words.len() <= other.words.len() && self.words.iter().zip(&other.words).all(|(a, b)| a & !b == 0)
    }

    #[must_use]
    pub fn union(&self, other: &Self) -> Self {
        let (long, short) = if self.words.len() >= other.words.len() { (self, other) } else { (other, self) };
        let mut united = long.clone();
        united.words.iter_mut().zip(&short.words).for_each(|(a, b)| *a |= b);
        united
    }

    #[must_use]
    pub fn with(&self, id: usize) -> Self {
        let mut grown = self.clone();
        grown.insert(id);
        grown
    }

    pub fn len(&self) -> usize {
        self.words.iter().map(|word| word.count_ones() as usize).sum()
    }

    pub fn is_empty(&self) -> bool {
        self.words.is_empty()
    }

    pub fn iter(&self) -> impl Iterator<Item = usize> {
        (0..self.words.len() * 64).filter(|&id| self.contains(id))
    }

    /// The place of `id` among the members, which is its column in a view.
    pub fn position(&self, id: usize) -> Option<usize> {
        self.iter().position(|member| member == id)
    }
}

impl FromIterator<usize> for IdSet {
    fn from_iter<I: IntoIterator<Item = usize>>(ids: I) -> Self {
        let mut set = Self::default();
        ids.into_iter().for_each(|id| set.insert(id));
        set
    }
}

/// A node of one fact table's lattice. Attributes and measures are numbered within that table.
#[derive(Debug, Clone, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Cuboid {
    pub fact: usize,
    pub attributes: IdSet,
    pub measures: IdSet,
}

impl Cuboid {
    /// Whether `other` can be computed from this one.
    pub fn covers(&self, other: &Self) -> bool {
        self.fact == other.fact
            && other.attributes.is_subset(&self.attributes)
            && other.measures.is_subset(&self.measures)
    }

    #[must_use]
    pub fn union(&self, other: &Self) -> Self {
        Self {
            fact: self.fact,
            attributes: self.attributes.union(&other.attributes),
            measures: self.measures.union(&other.measures),
        }
    }
}

/// Queries that need the same attributes and measures.
#[derive(Debug, Clone, PartialEq)]
pub struct Demand {
    pub needs: Cuboid,
    /// At least one. An unfiltered query has the predicate TRUE.
    pub filters: Vec<Filter>,
    /// What one query costs without a view, in rows.
    pub base_cost: f64,
}

impl Demand {
    pub fn frequency(&self) -> f64 {
        self.filters.iter().map(|filter| filter.frequency).sum()
    }
}

/// The views worth weighing: the workload's attribute sets and the unions of near neighbours,
/// each with the attributes that it determines and the measures of all that it can serve.
pub(crate) fn candidates(demands: &[Demand], closure: impl Fn(&Cuboid) -> IdSet) -> Vec<Cuboid> {
    let closed =
        |cuboid: &Cuboid| Cuboid { fact: cuboid.fact, attributes: closure(cuboid), measures: IdSet::default() };
    let mut by_frequency: Vec<&Demand> = demands.iter().collect();
    by_frequency.sort_by(|a, b| b.frequency().total_cmp(&a.frequency()));
    let mut nodes = BTreeSet::new();
    let asked: Vec<Cuboid> =
        by_frequency.iter().map(|demand| closed(&demand.needs)).filter(|node| nodes.insert(node.clone())).collect();
    let seeds = &asked[..asked.len().min(UNION_SEEDS)];
    for seed in seeds {
        let mut unions: Vec<Cuboid> = seeds
            .iter()
            .filter(|other| other.fact == seed.fact && !seed.covers(other) && !other.covers(seed))
            .map(|other| seed.union(other))
            .collect();
        unions.sort_by_key(|union| union.attributes.len());
        nodes.extend(unions.into_iter().take(UNIONS_PER_CUBOID));
    }

    let with_measures = |node: &Cuboid| {
        let below =
            |demand: &&Demand| demand.needs.fact == node.fact && demand.needs.attributes.is_subset(&node.attributes);
        demands.iter().filter(below).fold(node.clone(), |view, demand| view.union(&demand.needs))
    };
    let mut candidates: BTreeSet<Cuboid> = nodes.par_iter().map(with_measures).collect();
    // The leanest view of each demand, for when a wider one does not fit.
    candidates.extend(demands.iter().map(|demand| demand.needs.clone()));
    candidates.into_iter().collect()
}
