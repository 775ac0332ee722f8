//! Provides for a board whose charts filter each other, before its user has clicked.
//!
//! With n attributes there are 2ⁿ combinations of filters, so the stand-ins are a few views that cover them all. Each pair
//! of attributes gets the widest view that is still small. The view of all of them takes what is left: a click that needs
//! it has many filters, or one with many values, and so reads few of its fragments.
//!
//! ```text
//! region (5), channel (4), month (24), brand (200), shop (100); a small view has 60,000 rows
//!
//! (region, channel, month, shop)   (region, channel, brand)   (channel, month, brand)   (brand, shop)   …   all five
//! ```

use crate::greedy::Estimator;
use crate::lattice::{Cuboid, Demand, IdSet};
use crate::predicate::{Filter, Predicate};
use crate::sample::FactSample;
use crate::values::ValueSet;

/// A small view has this share of its table's rows.
const SMALL_SHARE: f64 = 1.0 / 16.0;
/// All the attributes but the finest, which is often the day beside its month, get a view if it has at most this share of
/// the rows of the view of all.
const COARSER_SHARE: f64 = 1.0 / 3.0;
const MOST_ATTRIBUTES: usize = 12;
/// Each view is cut for this many clicks, with up to so many filters.
const CLICKS: usize = 128;
const MOST_FILTERS: usize = 4;

/// What the charts of a board have asked for together.
pub struct Board {
    pub needs: Cuboid,
    /// Those of its attributes that every view must have, and that nobody clicks on.
    pub fixed: IdSet,
    pub fact_rows: f64,
    pub frequency: f64,
    pub base_cost: f64,
}

/// Stand-ins for the clicks to come. `samples` has one for each fact table.
pub fn crossfilter_demands(board: &Board, samples: &Vec<FactSample>) -> Vec<Demand> {
    let sample = &samples[board.needs.fact];
    let mut attributes: Vec<usize> = board.needs.attributes.iter().filter(|own| !board.fixed.contains(*own)).collect();
    attributes.sort_by_key(|own| sample.cardinality(*own));
    attributes.truncate(MOST_ATTRIBUTES);
    let with = |view: &Cuboid, attribute: usize| Cuboid { attributes: view.attributes.with(attribute), ..view.clone() };
    let bare = Cuboid { attributes: board.fixed.clone(), ..board.needs.clone() };
    let is_small = |view: &Cuboid| samples.rows(view) <= board.fact_rows * SMALL_SHARE;

    let mut views: Vec<Cuboid> = Vec::new();
    for (place, &one) in attributes.iter().enumerate().rev() {
        for &other in attributes[..place].iter().rev() {
            let pair = with(&with(&bare, one), other);
            if is_small(&pair) && !views.iter().any(|view| view.covers(&pair)) {
                let grow = |view: Cuboid, next: &usize| Some(with(&view, *next)).filter(is_small).unwrap_or(view);
                views.push(attributes.iter().fold(pair, grow));
            }
        }
    }
    let whole = attributes.iter().fold(bare.clone(), |view, next| with(&view, *next));
    let coarser = attributes.iter().rev().skip(1).fold(bare.clone(), |view, next| with(&view, *next));
    let is_much_smaller = samples.rows(&coarser) <= samples.rows(&whole) * COARSER_SHARE;
    if is_much_smaller && !views.iter().any(|view| view.covers(&coarser)) {
        views.push(coarser);
    }
    if !views.contains(&whole) {
        views.push(whole);
    }
    let frequency = board.frequency / (views.len() * CLICKS) as f64;
    let demand = |needs: Cuboid| {
        let own: Vec<usize> = attributes.iter().copied().filter(|own| needs.attributes.contains(*own)).collect();
        let filters = (0..CLICKS).map(|number| Filter { predicate: click(sample, &own, number), frequency }).collect();
        Demand { needs, filters, base_cost: board.base_cost }
    };
    views.into_iter().map(demand).collect()
}

/// Filters on some of the attributes, with the values that one row of the sample has.
fn click(sample: &FactSample, attributes: &[usize], number: usize) -> Predicate {
    let count = (1 + number % MOST_FILTERS).min(attributes.len().saturating_sub(1));
    let mut shuffled = attributes.to_vec();
    shuffled.sort_by_key(|own| {
        (((number * 64 + own) as u64).wrapping_mul(0x9E37_79B9_7F4A_7C15) >> 7).wrapping_mul(0x9E37_79B9_7F4A_7C15)
    });
    let share = (number as f64 + 0.5) / CLICKS as f64;
    let test = |own: &usize| Some(Predicate::In(*own, ValueSet::equal_to(sample.value_at(*own, share)?.clone())));
    Predicate::all(shuffled.iter().take(count).filter_map(test))
}
