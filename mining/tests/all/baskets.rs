use std::collections::{BTreeMap, BTreeSet};

use fastrand::Rng;
use itertools::Itertools;
use mining::Error;
use mining::baskets::{Baskets, Itemset, Options, find};

/// Half of the items are common early, and the others late.
fn seasonal(seed: u64) -> Vec<BTreeSet<u32>> {
    let mut dice = Rng::with_seed(seed);
    let (count, items) = (dice.u32(1..300), dice.u32(2..20));
    let basket = |number: u32| {
        let season = u32::from(number * 2 > count);
        (0..dice.u8(1..9))
            .map(|_| dice.u32(..items) * 2 + if dice.u8(..9) == 0 { 1 - season } else { season })
            .collect()
    };
    (0..count).map(basket).collect()
}

fn numbered(baskets: &[BTreeSet<u32>]) -> Baskets {
    let pairs =
        || baskets.iter().zip(0..).flat_map(|(basket, number)| basket.iter().map(move |item| (3 * number, *item)));
    Baskets::new(pairs().chain(pairs().step_by(5)).collect())
}

#[test]
fn itemsets_and_rules_equal_a_count_of_every_subset() {
    let mut pruned = 0;
    for seed in 0..30 {
        let (baskets, min_support) = (seasonal(seed), [0.01, 0.07, 0.2][seed as usize % 3]);
        let (total, mut counts) = (baskets.len() as f64, BTreeMap::<Vec<u32>, u32>::new());
        baskets
            .iter()
            .flat_map(|basket| basket.iter().copied().powerset().skip(1))
            .for_each(|set| *counts.entry(set).or_default() += 1);
        counts.retain(|_, count| f64::from(*count) / total >= min_support);
        let itemsets = counts.iter().map(|(items, &count)| Itemset { items: items.clone(), count }).collect_vec();
        let parts = counts.keys().flat_map(|all| all.iter().copied().powerset().map(move |given| (all, given)));
        let rules = parts
            .filter(|(all, given)| !given.is_empty() && given != *all && 2 * counts[*all] >= counts[given])
            .count();

        let [plain, mapped] = [false, true].map(|segment_map| {
            find(&numbered(&baskets), Options { min_support, min_confidence: 0.5, segment_map }, &usize::MAX).unwrap()
        });
        for found in [&plain, &mapped] {
            assert_eq!(
                (found.itemsets.iter().cloned().sorted().collect_vec(), found.rules.len()),
                (itemsets.clone(), rules),
                "seed {seed}"
            );
        }
        for rule in &mapped.rules {
            let both = rule.given.iter().merge(&rule.then).copied().collect_vec();
            let [both, given, then] = [&both, &rule.given, &rule.then].map(|set| f64::from(counts[set]));
            assert!(rule.confidence == both / given && (rule.lift - both * total / given / then).abs() < 1e-9);
        }
        assert_eq!(
            (plain.candidates_counted, plain.candidates_pruned),
            (mapped.candidates_counted + mapped.candidates_pruned, 0)
        );
        pruned += mapped.candidates_pruned;
    }
    assert!(pruned > 100);
}

#[test]
fn too_many_candidates_are_refused_before_they_are_made() {
    let options = Options { min_support: 0.1, min_confidence: 0.5, segment_map: true };
    assert!(matches!(find(&numbered(&[(0..60).collect()]), options, &(50usize << 20)), Err(Error::OutOfMemory)));
    assert!(find(&numbered(&[]), options, &usize::MAX).unwrap().itemsets.is_empty());
}
