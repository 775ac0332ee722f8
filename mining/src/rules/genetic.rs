//! One generation: crossover at three levels, mutation, and new rules for the rows that are missed.

use fastrand::Rng;
use foldhash::HashSet;
use itertools::Itertools;

use super::population::{Classifier, FAMILY, META_FAMILY, Population};
use super::sample::Sample;

/// So many of the weakest rules make way in each generation.
const OFFSPRING: usize = 96;
/// So many of those are made for rows that were missed.
const COVERING: usize = 16;
const MUTATION_RATE: f64 = 0.8;

pub(super) fn breed(population: &mut Population, sample: &Sample, missed: &[usize], dice: &mut Rng) {
    let mut children = Vec::new();
    while children.len() < OFFSPRING - COVERING.min(missed.len()) {
        // Of ten crossovers, one is of meta-families, seven are of families and two are of rules.
        match if population.has_families { dice.u8(..10) } else { 9 } {
            0 => exchange(population, META_FAMILY, FAMILY, dice),
            1..=2 => exchange(population, FAMILY, 1, dice),
            3..=7 => children.extend(cross(population, FAMILY, dice)),
            _ => children.extend(cross(population, 1, dice)),
        }
    }
    children.iter_mut().for_each(|masks| mutate(masks, sample, dice));
    let rows = dice.choose_multiple(missed.iter().copied(), COVERING);
    let covering = rows.into_iter().map(|row| Classifier::covering(row, sample, dice)).collect_vec();

    let mut known: HashSet<Vec<u64>> = population.rules.iter().map(|rule| rule.masks.clone()).collect();
    let newcomers = covering.into_iter().chain(children.into_iter().map(|masks| Classifier::new(masks, sample)));
    let rules = &mut population.rules;
    let weakest = (0..rules.len()).k_smallest_by(OFFSPRING, |&a, &b| rules[a].strength.total_cmp(&rules[b].strength));
    weakest
        .zip(newcomers.filter(|rule| known.insert(rule.masks.clone())))
        .for_each(|(place, rule)| rules[place] = rule);
}

/// The first places of two groups of this size, by roulette on their strength. They are from
/// different groups of the next size.
fn parents(population: &Population, group: usize, dice: &mut Rng) -> [usize; 2] {
    let apart = match group {
        1 if population.has_families => FAMILY,
        1 => 1,
        _ => META_FAMILY,
    };
    let mut strengths = population.strengths(group);
    let first = roulette(&strengths, dice) * group;
    strengths[first / apart * apart / group..][..apart / group].fill(0.0);
    [first, roulette(&strengths, dice) * group]
}

fn roulette(strengths: &[f64], dice: &mut Rng) -> usize {
    let mut left = dice.f64() * strengths.iter().sum::<f64>();
    let passes = |strength: &f64| {
        left -= strength;
        left < 0.0
    };
    strengths.iter().position(passes).unwrap_or(0)
}

/// Two groups swap some of their members, which are of `member` rules each.
fn exchange(population: &mut Population, group: usize, member: usize, dice: &mut Rng) {
    let [one, other] = parents(population, group, dice);
    let members = dice.usize(1..group / member);
    (0..members * member).for_each(|place| population.rules.swap(one + place, other + place));
}

/// The rules of two groups are paired off, and each pair swaps the conditions of the same features.
fn cross(population: &Population, group: usize, dice: &mut Rng) -> Vec<Vec<u64>> {
    let [one, other] = parents(population, group, dice);
    let features = population.rules[0].masks.len();
    let start = dice.usize(..=features);
    let end = dice.usize(..=features);
    let swapped = start.min(end)..start.max(end);
    let of_pair = |place: usize| {
        let [mut one, mut other] = [one, other].map(|first| population.rules[first + place].masks.clone());
        one[swapped.clone()].swap_with_slice(&mut other[swapped.clone()]);
        [one, other]
    };
    (0..group).flat_map(of_pair).collect()
}

/// Drops, moves or adds one condition.
fn mutate(masks: &mut [u64], sample: &Sample, dice: &mut Rng) {
    if masks.is_empty() || dice.f64() >= MUTATION_RATE {
        return;
    }
    match (dice.choice(sample.asked(masks).collect_vec()), dice.u8(..3)) {
        (Some((feature, _)), 0) => masks[feature] = sample.buckets[feature].all,
        (Some((feature, mask)), 1) => masks[feature] = sample.buckets[feature].nudged(mask, dice),
        _ => {
            let feature = dice.usize(..masks.len());
            let row = dice.usize(..sample.weights.len());
            masks[feature] = sample.buckets[feature].around(sample.bucket_of[feature][row].into(), dice);
        }
    }
}
