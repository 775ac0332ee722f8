//! Finds the itemsets that many baskets share, and the rules among them.
//!
//! The method is Apriori as Zaki, Ogihara, Parthasarathy and Li made it parallel (CCPD), with Leung,
//! Ng and Mannila's segment support map (OSSM) to rule candidates out before they are counted.
//!
//! Every itemset with enough support is found, with its exact count:
//!
//! ```text
//! baskets  tea jam | tea jam egg | tea | egg        at a support of 0.5
//! itemsets tea 3, jam 2, egg 2, tea jam 2           jam => tea has confidence 1, and tea => jam 2/3
//! ```

mod candidates;
mod hash_tree;
mod rules;
mod segments;

use itertools::Itertools;
use rayon::prelude::*;

use self::candidates::Level;
use self::hash_tree::HashTree;
pub use self::rules::Rule;
use self::segments::SegmentMap;
use crate::{Result, Supervisor};

/// What an itemset or a rule takes by the time that it has been saved and sent.
const RESULT_BYTES: usize = 1_024;

/// Each is a list of item numbers, in order and without repeats. Baskets of one season should be neighbours.
pub struct Baskets {
    items: Vec<u32>,
    ends: Vec<usize>,
}

#[derive(Debug, Clone, Copy)]
pub struct Options {
    pub min_support: f64,
    pub min_confidence: f64,
    pub segment_map: bool,
}

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Itemset {
    /// In order.
    pub items: Vec<u32>,
    pub count: u32,
}

pub struct Found {
    pub itemsets: Vec<Itemset>,
    pub rules: Vec<Rule>,
    /// Of two items or more. Those with a subset that is not frequent are neither.
    pub candidates_counted: u64,
    pub candidates_pruned: u64,
}

impl Baskets {
    /// Takes pairs of a basket's number and an item's, in any order. A number without items is no basket.
    pub fn new(mut pairs: Vec<(u32, u32)>) -> Self {
        pairs.par_sort_unstable_by_key(|&(basket, item)| u64::from(basket) << 32 | u64::from(item));
        pairs.dedup();
        Self::of(pairs.chunk_by(|a, b| a.0 == b.0).map(|basket| basket.iter().map(|pair| pair.1)))
    }

    fn of(baskets: impl Iterator<Item = impl Iterator<Item = u32>>) -> Self {
        let mut items = Vec::new();
        let ends = baskets.map(|basket| {
            items.extend(basket);
            items.len()
        });
        Self { ends: ends.collect(), items }
    }

    pub fn count(&self) -> usize {
        self.ends.len()
    }

    fn get(&self, basket: usize) -> &[u32] {
        &self.items[basket.checked_sub(1).map_or(0, |before| self.ends[before])..self.ends[basket]]
    }

    /// With only the items that `number` knows, under its numbers. These must keep their order.
    fn renumbered(&self, number: impl Fn(u32) -> Option<u32> + Copy) -> Self {
        Self::of((0..self.count()).map(|basket| self.get(basket).iter().filter_map(move |item| number(*item))))
    }
}

pub fn find(all: &Baskets, options: Options, supervisor: &dyn Supervisor) -> Result<Found> {
    let total = all.count() as f64;
    // Rounding the product up could pass over a count whose share is just enough.
    let least = (options.min_support * total) as u32;
    let least = (least + u32::from(f64::from(least) / total < options.min_support)).max(1);

    let mut counts = vec![0u32; all.items.iter().max().map_or(0, |last| *last as usize + 1)];
    all.items.iter().for_each(|&item| counts[item as usize] += 1);
    let names = (0..).zip(&counts).filter(|(_, count)| **count >= least).map(|(item, _)| item).collect_vec();
    let mut numbers = vec![None; counts.len()];
    names.iter().zip(0..).for_each(|(&item, number)| numbers[item as usize] = Some(number));
    let mut baskets = all.renumbered(|item| numbers[item as usize]);
    let counts = names.iter().map(|&item| counts[item as usize]).collect_vec();

    let mut held = 2 * (size_of_val(&all.items[..]) + size_of_val(&all.ends[..])) + SegmentMap::bytes_for(names.len());
    supervisor.hold(held)?;
    let map = options.segment_map.then(|| SegmentMap::new(&baskets, &counts, least));
    let mut level = Level { size: 1, items: (0..names.len() as u32).collect() };
    let mut found = Found { itemsets: Vec::new(), rules: Vec::new(), candidates_counted: 0, candidates_pruned: 0 };
    let mut counts = counts;
    while !counts.is_empty() {
        held += counts.len() * RESULT_BYTES;
        supervisor
            .hold(held.saturating_add(level.joins().saturating_mul(HashTree::candidate_bytes(level.size + 1))))?;
        let named = |items: &[u32]| items.iter().map(|&item| names[item as usize]).collect();
        found.itemsets.extend(level.sets().zip(counts).map(|(items, count)| Itemset { items: named(items), count }));

        let progress = 1.0 - 1.0 / (level.size + 1) as f64;
        let may_be_frequent = |items: &[u32]| map.as_ref().is_none_or(|map| map.bound(items) >= least);
        let (candidates, pruned) = level.candidates(may_be_frequent, || supervisor.report(progress))?;
        let tree = HashTree::new(&candidates, names.len());
        baskets = baskets.renumbered(|item| tree.has_item(item).then_some(item));
        counts = tree.count(&baskets, || supervisor.report(progress))?;
        found.candidates_counted += counts.len() as u64;
        found.candidates_pruned += pruned;

        let frequent = candidates.sets().zip(&counts).filter(|(_, count)| **count >= least);
        level = Level { size: candidates.size, items: frequent.flat_map(|(items, _)| items).copied().collect() };
        counts.retain(|count| *count >= least);
    }
    let make_room = |rules: usize| supervisor.hold(held + rules * RESULT_BYTES).and_then(|()| supervisor.report(0.9));
    found.rules = rules::among(&found.itemsets, total, options.min_confidence, make_room)?;
    Ok(found)
}
