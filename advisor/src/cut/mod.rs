//! Cuts a view's rows into fragments along the predicates of its workload.

mod minterm;
mod tree;

use serde::{Deserialize, Serialize};

pub use minterm::{Importance, importances, importances_of_parts};

use crate::coded::CodedRows;
use crate::fragments::{Layout, Node, Test};
use crate::predicate::Filter;
use crate::values::{Range, Value};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Strategy {
    /// No cuts.
    Whole,
    /// The non-empty minterms of the most important predicates.
    Minterm { max_predicates: usize },
    /// The most important cut, then again inside each half.
    Tree,
}

impl Strategy {
    /// The size below which [`Strategy::Tree`] stops: one more fragment would cost more than it skips.
    pub fn smallest_fragment(view_rows: f64) -> f64 {
        (view_rows / 16.0).clamp(64.0, 2048.0)
    }
}

#[derive(Debug)]
pub struct Cutting {
    pub layout: Layout,
    /// The row numbers of the first fragment, then of the second, and so on.
    pub order: Vec<u32>,
}

pub fn cut(data: &CodedRows, filters: &[Filter], strategy: Strategy) -> Cutting {
    let mut order: Vec<u32> = (0..data.rows as u32).collect();
    let mut layout = Layout::new();
    match strategy {
        Strategy::Whole => layout.push(fragment(data, &order)),
        Strategy::Minterm { max_predicates } => minterm::cut(data, filters, max_predicates, &mut order, &mut layout),
        Strategy::Tree => {
            layout = tree::cut(data, filters, tree::Sizes { view: data.weighted_rows(), region: 0.0 }, &mut order)
        }
    }
    Cutting { layout, order }
}

/// The first cuts of a large view, from a sample of it. They leave *regions* of at most about
/// `region_rows`, for [`cut_region`]. A larger region is one that the strategy does not divide.
pub fn cut_into_regions(sample: &CodedRows, filters: &[Filter], strategy: Strategy, region_rows: f64) -> Layout {
    let sizes = tree::Sizes { view: sample.weighted_rows(), region: region_rows };
    match strategy {
        Strategy::Tree => tree::cut(sample, filters, sizes, &mut Vec::from_iter(0..sample.rows as u32)),
        _ => cut(sample, filters, strategy).layout,
    }
}

/// The rest of the cuts in one region of a view with `view_rows`.
pub fn cut_region(region: &CodedRows, filters: &[Filter], strategy: Strategy, view_rows: f64) -> Cutting {
    if strategy != Strategy::Tree {
        return cut(region, filters, Strategy::Whole);
    }
    let mut order: Vec<u32> = (0..region.rows as u32).collect();
    Cutting { layout: tree::cut(region, filters, tree::Sizes { view: view_rows, region: 0.0 }, &mut order), order }
}

/// Divides more rows by the cuts that a view already has. Some of its fragments may get none.
pub fn cut_like(existing: &Layout, data: &CodedRows) -> Cutting {
    let mut order: Vec<u32> = (0..data.rows as u32).collect();
    let mut pending = vec![&mut order[..]];
    let divide = |node: &Node| {
        let rows = pending.pop().unwrap_or_default();
        let Node::Cut(test) = node else { return fragment(data, rows) };
        let passing = if rows.is_empty() { 0 } else { partition(data, test, rows) };
        let (front, back) = rows.split_at_mut(passing);
        pending.extend([back, front]);
        node.clone()
    };
    let layout = existing.iter().map(divide).collect();
    Cutting { layout, order }
}

/// The attributes by which to sort each fragment's rows, so that a filter's rows lie together. Those that are looked up
/// by value come first, since a range of an earlier attribute would scatter them.
pub fn sort_order(filters: &[Filter]) -> Vec<usize> {
    const RANGE_SHARE: f64 = 0.25;
    let mut worth = std::collections::BTreeMap::<usize, f64>::new();
    for filter in filters {
        for (attribute, values) in filter.predicate.simple_predicates() {
            let is_point =
                |range: Range| range.start.is_some() && range.start == range.end.and_then(Value::predecessor).as_ref();
            let share = if values.ranges().all(is_point) { 1.0 } else { RANGE_SHARE };
            *worth.entry(attribute).or_default() += filter.frequency * share;
        }
    }
    let mut attributes: Vec<usize> = worth.keys().copied().collect();
    attributes.sort_by(|one, other| worth[other].total_cmp(&worth[one]));
    attributes
}

/// Moves the rows that pass to the front and counts them. Both sides keep their order, so that
/// later passes read the columns forwards.
fn partition(data: &CodedRows, test: &Test, rows: &mut [u32]) -> usize {
    let column = &data.columns[test.attribute];
    let passing = column.code_set(&test.values);
    let codes = &column.codes[..];
    match passing.runs[..] {
        [(low, high)] => partition_by(rows, |row| codes[row as usize].wrapping_sub(low) <= high - low),
        _ => partition_by(rows, |row| passing.contains(codes[row as usize])),
    }
}

fn partition_by(rows: &mut [u32], passes: impl Fn(u32) -> bool) -> usize {
    let mut front = 0;
    let mut back = vec![0; rows.len()];
    // Each row is written to both sides, because a branch here would be a coin toss.
    for index in 0..rows.len() {
        let row = rows[index];
        (rows[front], back[index - front]) = (row, row);
        front += usize::from(passes(row));
    }
    let failing = rows.len() - front;
    rows[front..].copy_from_slice(&back[..failing]);
    front
}

fn fragment(data: &CodedRows, rows: &[u32]) -> Node {
    Node::Fragment {
        rows: (rows.len() as f64 * data.weight).round() as u64,
        bounds: data.columns.iter().map(|column| column.bounds(rows)).collect(),
    }
}
