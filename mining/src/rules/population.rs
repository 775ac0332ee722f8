//! The rules in their families: what they are paid, and what they bid.

use fastrand::Rng;
use itertools::Itertools;

use super::System;
use super::sample::{RowSet, Sample};
use crate::commonest;

/// Rules in a family, families in a meta-family, and meta-families.
pub(super) const FAMILY: usize = 4;
pub(super) const META_FAMILY: usize = 8 * FAMILY;
const RULES: usize = 8 * META_FAMILY;
/// A rule's quality is its accuracy to this power, so that a few errors cost it much.
const ACCURACY_POWER: i32 = 16;
/// The share of its strength that a rule renews in each iteration.
const LEARNING_RATE: f64 = 0.6;
/// The powers of a rule's, its family's and its meta-family's strength in its bid.
const STRENGTH_POWERS: [f64; 3] = [0.1, 0.05, 0.025];
/// What each condition adds to a bid, so that an exception comes before its default.
const SPECIFICITY_BONUS: f64 = 0.01;

#[derive(Clone)]
pub(super) struct Classifier {
    /// By feature: the buckets that it matches.
    pub masks: Vec<u64>,
    /// The number of its conditions.
    pub specificity: usize,
    /// The commonest among its rows.
    pub class: usize,
    pub matched: RowSet,
    pub right: RowSet,
    quality: f64,
    /// Its claim on the pay for each row that it gets right.
    claim: f64,
    pub strength: f64,
}

impl Classifier {
    pub fn new(masks: Vec<u64>, sample: &Sample) -> Self {
        let matched = sample.matching(&masks);
        let counts = sample.counts(&matched);
        let class = commonest(&counts);
        let rows = counts.iter().sum::<u64>() as f64;
        // By Laplace's rule, a rule that has met few rows is not yet believed.
        let quality = ((counts[class] as f64 + 1.0) / (rows + 2.0)).powi(ACCURACY_POWER);
        let specificity = sample.asked(&masks).count();
        let right = matched.and(&sample.of_class[class]);
        Self { masks, specificity, class, matched, right, quality, claim: quality * rows * rows, strength: 0.0 }
    }

    /// A rule with a few conditions, which the row meets.
    pub fn covering(row: usize, sample: &Sample, dice: &mut Rng) -> Self {
        let mut masks = sample.buckets.iter().map(|buckets| buckets.all).collect_vec();
        let conditions = dice.usize(1..=5);
        for feature in dice.choose_multiple(0..masks.len(), conditions) {
            masks[feature] = sample.buckets[feature].around(sample.bucket_of[feature][row].into(), dice);
        }
        Self::new(masks, sample)
    }
}

pub(super) struct Population {
    /// Family by family.
    pub rules: Vec<Classifier>,
    pub has_families: bool,
}

impl Population {
    pub fn new(sample: &Sample, system: System, dice: &mut Rng) -> Self {
        let rules =
            (0..RULES).map(|_| Classifier::covering(dice.usize(..sample.weights.len()), sample, dice)).collect();
        Self { rules, has_families: system == System::Hierarchical }
    }

    /// Each row pays the rules that get it right, and they share the pay by their claims. So a
    /// rule gains little from rows that a better or wider one has, and every kind of row keeps some rules.
    pub fn pay(&mut self, sample: &Sample) {
        let mut claims = vec![0.0; sample.weights.len()];
        for rule in &self.rules {
            rule.right.rows().for_each(|row| claims[row] += rule.claim);
        }
        let rates = claims.iter().zip(&sample.weights).map(|(claims, weight)| *weight as f64 / claims).collect_vec();
        for rule in &mut self.rules {
            let pay = rule.claim * rule.right.rows().map(|row| rates[row]).sum::<f64>();
            rule.strength += LEARNING_RATE * (pay - rule.strength);
        }
    }

    /// The strength of each group of this many rules, which is the sum of theirs.
    pub fn strengths(&self, group: usize) -> Vec<f64> {
        self.rules.chunks(group).map(|rules| rules.iter().map(|rule| rule.strength).sum()).collect()
    }

    /// The highest bid first.
    pub fn by_bid(&self) -> Vec<&Classifier> {
        let levels = [1, FAMILY, META_FAMILY].map(|group| (group, self.strengths(group)));
        let levels = || levels.iter().zip(STRENGTH_POWERS).take(if self.has_families { 3 } else { 1 });
        let bid = |(place, rule): (usize, &Classifier)| {
            let backing: f64 =
                levels().map(|((group, strengths), power)| strengths[place / group].powf(power)).product();
            rule.quality * (1.0 + SPECIFICITY_BONUS * rule.specificity as f64) * backing
        };
        let bids = self.rules.iter().enumerate().map(bid).zip(&self.rules);
        bids.sorted_by(|a, b| b.0.total_cmp(&a.0)).map(|(_, rule)| rule).collect()
    }
}

/// Gives each row to the first bidder that matches it. Returns the weight of the rows that got
/// their class, and the other rows.
pub(super) fn auction(sample: &Sample, bidders: &[&Classifier]) -> (u64, Vec<usize>) {
    let mut open = sample.all();
    let mut missed = sample.all();
    for bidder in bidders {
        missed = missed.without(&bidder.right.and(&open));
        open = open.without(&bidder.matched);
    }
    (sample.rows - sample.weight(&missed), missed.rows().collect())
}
