//! Learns if-then rules with a classifier system after Endoh, Kawakami and Ohuchi's mHCS.
//!
//! The rules are grouped in families, and the families in meta-families. In each iteration the rules
//! bid for the training rows and are paid for those that they get right. The genetic algorithm runs
//! once that has stopped improving.
//!
//! It returns a list in which the first rule that matches decides. One seed gives one list, which may not be the best:
//!
//! ```text
//! age <= 29 and plan = 'basic'   churned
//! any other row                  stayed
//! ```

mod buckets;
mod genetic;
mod population;
mod sample;

use fastrand::Rng;
use itertools::Itertools;

pub use self::buckets::Condition;
use self::population::{Classifier, Population};
use self::sample::Sample;
use crate::{Accuracy, Examples, Result, Supervisor, commonest};

/// The paper's m: this many iterations without a better performance start the genetic algorithm.
const PATIENCE: usize = 2;
const MOST_ITERATIONS: usize = 1_200;
/// Learning ends after this many iterations without a better list of rules.
const ITERATIONS_IN_VAIN: usize = 300;
/// A rule is worth its place if it gets one more row right for each of this many.
const ROWS_PER_RULE: u64 = 1_000;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum System {
    Hierarchical,
    /// No families, and the genetic algorithm after every `period` iterations. It is for comparison.
    Flat {
        period: usize,
    },
}

#[derive(Debug, Clone, PartialEq)]
pub struct Rule {
    /// Each after its feature. The last rule has none.
    pub conditions: Vec<(usize, Condition)>,
    pub class: usize,
    /// Of the rows that it is the first to match: all of them, and those of its class.
    pub rows: u64,
    pub right: u64,
}

pub struct Learnt {
    /// The first that matches a row decides.
    pub rules: Vec<Rule>,
    pub accuracy: Accuracy,
    /// By class, of all the examples.
    pub class_rows: Vec<u64>,
    pub iterations: usize,
    pub generations: usize,
}

pub fn first_match(rules: &[Rule], features: &[Vec<u64>], row: usize) -> usize {
    let matches = |rule: &Rule| rule.conditions.iter().all(|(feature, test)| test.holds(features[*feature][row]));
    rules.iter().position(matches).unwrap_or(rules.len() - 1)
}

pub fn learn(examples: &Examples, system: System, seed: u64, supervisor: &dyn Supervisor) -> Result<Learnt> {
    let sample = Sample::draw(examples, supervisor)?;
    let mut dice = Rng::with_seed(seed);
    let mut population = Population::new(&sample, system, &mut dice);
    let mut best = List::default();
    let mut best_at = 0;
    let mut peak = 0;
    let mut since_peak = 0;
    let mut iterations = 0;
    let mut generations = 0;
    while iterations < MOST_ITERATIONS.min(best_at + ITERATIONS_IN_VAIN) {
        supervisor.report(iterations as f64 / MOST_ITERATIONS as f64)?;
        iterations += 1;
        population.pay(&sample);
        let bidders = population.by_bid();
        let (performance, missed) = population::auction(&sample, &bidders);
        (peak, since_peak) = if performance > peak { (performance, 0) } else { (peak, since_peak + 1) };
        let is_due = match system {
            System::Hierarchical => since_peak >= PATIENCE,
            System::Flat { period } => iterations % period == 0,
        };
        if is_due {
            let list = List::shortest(&bidders, &sample);
            if list.worth > best.worth {
                (best, best_at) = (list, iterations);
            }
            genetic::breed(&mut population, &sample, &missed, &mut dice);
            (peak, since_peak, generations) = (0, 0, generations + 1);
        }
    }
    let rule = |conditions, class| Rule { conditions, class, rows: 0, right: 0 };
    let rules = best.rules.iter().map(|own| rule(sample.conditions(&own.masks), own.class));
    let mut rules = rules.chain([rule(Vec::new(), best.otherwise)]).collect_vec();
    let totals = examples.total(2 * rules.len(), |rows, totals| {
        for (row, (&class, &weight)) in rows.classes.iter().zip(&rows.weights).enumerate() {
            let rule = first_match(&rules, &rows.features, row);
            totals[2 * rule + usize::from(rules[rule].class == class as usize)] += u64::from(weight);
        }
    })?;
    rules.iter_mut().zip(totals.chunks(2)).for_each(|(rule, own)| (rule.rows, rule.right) = (own[0] + own[1], own[1]));
    let accuracy = examples.score(|features, row| rules[first_match(&rules, features, row)].class)?;
    let [class_rows, _] = examples.class_rows()?;
    Ok(Learnt { rules, accuracy, class_rows, iterations, generations })
}

/// Some of the rules, in the order of their bids, and the class of the rows that none of them matches.
#[derive(Default)]
struct List {
    rules: Vec<Classifier>,
    otherwise: usize,
    /// The rows that it gets right, less the price of its rules, in parts of a row.
    worth: i64,
}

impl List {
    /// Takes each bidder that gets enough of the rows still open right, and then drops those that
    /// turn out not to be needed.
    fn shortest(bidders: &[&Classifier], sample: &Sample) -> Self {
        let mut open = sample.all();
        let mut rules = Vec::new();
        for &rule in bidders.iter().filter(|rule| rule.specificity > 0) {
            let counts = sample.counts(&rule.matched.and(&open));
            if counts[rule.class] > 0 && commonest(&counts) == rule.class {
                open = open.without(&rule.matched);
                rules.push(rule);
            }
        }
        let mut best = Self::value(&rules, sample);
        for place in (0..rules.len()).rev() {
            let rule = rules.remove(place);
            match Self::value(&rules, sample) {
                shorter if shorter.0 >= best.0 => best = shorter,
                _ => rules.insert(place, rule),
            }
        }
        Self { rules: rules.into_iter().cloned().collect(), worth: best.0, otherwise: best.1 }
    }

    /// The worth of the rules, and the class that is best after them.
    fn value(rules: &[&Classifier], sample: &Sample) -> (i64, usize) {
        let mut open = sample.all();
        let mut right = 0;
        for rule in rules {
            right += sample.weight(&rule.right.and(&open));
            open = open.without(&rule.matched);
        }
        let rest = sample.counts(&open);
        let otherwise = commonest(&rest);
        let price = sample.rows.max(ROWS_PER_RULE / 2);
        let conditions: usize = rules.iter().map(|rule| rule.specificity).sum();
        let gain = (right + rest[otherwise]) * ROWS_PER_RULE;
        (gain as i64 - (rules.len() as u64 * price) as i64 - conditions as i64, otherwise)
    }
}
