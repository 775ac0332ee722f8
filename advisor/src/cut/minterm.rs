//! The strategy of Ezeife, "Optimizing Partition-Selection Scheme for Warehouse Aggregate Views": the non-empty
//! minterms of the n most important predicates.
//!
//! A predicate's *importance* is the rows that satisfy it times how often it is asked. A *minterm* takes each predicate
//! either as it is or as `IS NOT TRUE`, so every row is in exactly one, also where a predicate is NULL.
//!
//! ```text
//! predicate           rows   asked   importance
//! p: region = 'East'   400      10        4,000
//! q: year = 2024       250       8        2,000
//! r: brand = 'b7'       20      30          600
//!
//! n = 2 gives the fragments:   p and q   p and not q   not p and q   neither
//! ```

use std::collections::BTreeMap;

use super::{Filter, fragment, partition};
use crate::coded::CodedRows;
use crate::fragments::{Layout, Node, Test};

#[derive(Debug, Clone, PartialEq)]
pub struct Importance {
    pub test: Test,
    /// The rows that satisfy the predicate.
    pub cardinality: f64,
    pub frequency: f64,
}

impl Importance {
    pub fn value(&self) -> f64 {
        self.cardinality * self.frequency
    }
}

/// Every simple predicate of the workload, the most important first.
pub fn importances(data: &CodedRows, filters: &[Filter]) -> Vec<Importance> {
    let mut frequencies: BTreeMap<Test, f64> = BTreeMap::new();
    for filter in filters {
        for (attribute, values) in filter.predicate.simple_predicates() {
            *frequencies.entry(Test { attribute, values }).or_default() += filter.frequency;
        }
    }
    let mut rows_below: BTreeMap<usize, Vec<usize>> = BTreeMap::new();
    let mut ranked: Vec<Importance> = frequencies
        .into_iter()
        .map(|(test, frequency)| {
            let column = &data.columns[test.attribute];
            let below =
                rows_below.entry(test.attribute).or_insert_with(|| running_counts(&column.codes, column.domain()));
            let runs = column.code_set(&test.values).runs;
            let rows: usize = runs.iter().map(|&(low, high)| below[high as usize + 1] - below[low as usize]).sum();
            Importance { test, cardinality: rows as f64 * data.weight, frequency }
        })
        .collect();
    ranked.sort_by(|a, b| b.value().total_cmp(&a.value()));
    ranked
}

/// The importances in a view, from those in each part of its rows.
pub fn importances_of_parts(parts: impl IntoIterator<Item = Importance>) -> Vec<Importance> {
    let mut by_test: BTreeMap<Test, Importance> = BTreeMap::new();
    for part in parts {
        by_test.entry(part.test.clone()).and_modify(|sum| sum.cardinality += part.cardinality).or_insert(part);
    }
    let mut ranked: Vec<Importance> = by_test.into_values().collect();
    ranked.sort_by(|a, b| b.value().total_cmp(&a.value()));
    ranked
}

/// For each code, and one past the last, how many rows have a smaller one.
fn running_counts(codes: &[u32], domain: usize) -> Vec<usize> {
    let mut below = vec![0; domain + 1];
    for &code in codes {
        below[code as usize + 1] += 1;
    }
    for code in 1..=domain {
        below[code] += below[code - 1];
    }
    below
}

pub(super) fn cut(data: &CodedRows, filters: &[Filter], max_predicates: usize, rows: &mut [u32], layout: &mut Layout) {
    // A predicate that every row satisfies would rank first and divide nothing.
    let all_rows = data.weighted_rows();
    let tests: Vec<Test> = importances(data, filters)
        .into_iter()
        .filter(|importance| importance.value() > 0.0 && importance.cardinality < all_rows)
        .take(max_predicates)
        .map(|importance| importance.test)
        .collect();
    divide(data, &tests, rows, layout);
}

fn divide(data: &CodedRows, tests: &[Test], rows: &mut [u32], layout: &mut Layout) {
    for (index, test) in tests.iter().enumerate() {
        let passing = partition(data, test, rows);
        if 0 < passing && passing < rows.len() {
            layout.push(Node::Cut(test.clone()));
            let (front, back) = rows.split_at_mut(passing);
            divide(data, &tests[index + 1..], front, layout);
            divide(data, &tests[index + 1..], back, layout);
            return;
        }
    }
    layout.push(fragment(data, rows));
}
