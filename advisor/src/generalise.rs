//! Provides for the queries that have not been asked yet, where that costs little.
//!
//! Before selection it adds stand-ins for new combinations of what has been asked. After it, spare budget widens each pick:
//!
//! ```text
//! asked      sum(amount) by region;  count(*) by month
//! stand-in   sum(amount), count(*) by region, month
//! widened    a view by city gains the city's country, which adds no rows
//! ```

use crate::greedy::{Estimator, Pick};
use crate::lattice::{Cuboid, Demand, IdSet};
use crate::predicate::Filter;
use crate::predicate::Predicate;

/// A view for unseen queries may have this many rows, or a twentieth of its fact table's.
const CHEAP_ROWS: f64 = 250_000.0;
/// Each such view is about this many times as large as the one before it.
const STEP: f64 = 8.0;
/// Widening may add this share to a view's rows.
const ROW_GROWTH: f64 = 1.1;
/// Widening may add this share to a view's bytes, or to a small view this many.
const BYTE_GROWTH: f64 = 0.25;
const CHEAP_BYTES: f64 = 200_000.0;

/// Stand-ins for new combinations of the attributes and measures that one fact table is asked for.
///
/// They form a chain, from the most asked attributes to all of them. Their frequency is the
/// Good-Turing estimate of novelty: the more shapes were seen only once, the more will be new.
/// `drill_downs` are attributes that nobody has asked for yet, the most likely first.
pub fn unseen_demands(
    fact: usize,
    fact_rows: f64,
    demands: &[Demand],
    drill_downs: &[usize],
    estimator: &impl Estimator,
) -> Vec<Demand> {
    let demands: Vec<&Demand> = demands.iter().filter(|demand| demand.needs.fact == fact).collect();
    let everything = demands.iter().fold(Cuboid { fact, ..Cuboid::default() }, |all, demand| all.union(&demand.needs));
    let uses = |attribute: usize| demands.iter().filter(|demand| demand.needs.attributes.contains(attribute)).count();
    let mut attributes: Vec<usize> = everything.attributes.iter().collect();
    attributes.sort_by_key(|&attribute| std::cmp::Reverse(uses(attribute)));

    let mut chain: Vec<Cuboid> = Vec::new();
    let mut most_rows = CHEAP_ROWS.max(fact_rows / 20.0);
    while most_rows >= 1_000.0 {
        let mut view = Cuboid { attributes: IdSet::default(), ..everything.clone() };
        let speculative = drill_downs.iter().map(|&attribute| (attribute, most_rows.min(fact_rows / STEP)));
        for (attribute, limit) in attributes.iter().map(|&attribute| (attribute, most_rows)).chain(speculative) {
            let grown = Cuboid { attributes: view.attributes.with(attribute), ..view.clone() };
            if estimator.rows(&grown) <= limit {
                view = grown;
            }
        }
        most_rows = most_rows.min(estimator.rows(&view)) / STEP;
        if !demands.iter().any(|demand| demand.needs.covers(&view)) {
            chain.push(view);
        }
    }

    let rare_shapes = demands.iter().filter(|demand| demand.frequency() <= 1.0).count().max(1);
    let frequency = rare_shapes as f64 / chain.len().max(1) as f64;
    let base_cost = demands.iter().map(|demand| demand.base_cost).sum::<f64>() / demands.len().max(1) as f64;
    let filters = vec![Filter { predicate: Predicate::TRUE, frequency }];
    chain.into_iter().map(|needs| Demand { needs, filters: filters.clone(), base_cost }).collect()
}

/// Adds neighbouring measures and drill-downs to the picks, from what is left of the budget.
///
/// `neighbours` lists a view's possible additions, the most likely first. Small views go first,
/// because the same addition costs least there.
pub fn widen(picks: &mut [Pick], budget: f64, neighbours: impl Fn(&Cuboid) -> Vec<Cuboid>, estimator: &impl Estimator) {
    let mut free_bytes = budget - picks.iter().map(|pick| pick.bytes).sum::<f64>();
    let mut picks: Vec<&mut Pick> = picks.iter_mut().collect();
    picks.sort_by(|a, b| a.bytes.total_cmp(&b.bytes));
    let count = picks.len();
    for (done, pick) in picks.into_iter().enumerate() {
        let most_bytes =
            pick.bytes + (free_bytes / (count - done) as f64).min(CHEAP_BYTES.max(pick.bytes * BYTE_GROWTH));
        let most_rows = estimator.rows(&pick.view) * ROW_GROWTH;
        if most_rows > CHEAP_ROWS * ROW_GROWTH {
            continue;
        }
        for addition in neighbours(&pick.view) {
            let wider = pick.view.union(&addition);
            if estimator.rows(&wider) > most_rows {
                continue;
            }
            let bytes = estimator.bytes(&wider).max(pick.bytes);
            if bytes <= most_bytes {
                free_bytes -= bytes - pick.bytes;
                (pick.view, pick.bytes) = (wider, bytes);
            }
        }
    }
}
