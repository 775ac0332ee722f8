//! Decides what each view of a build is computed from: its smallest parent, or the shared scan.

use itertools::Itertools;
use views::{Function, Measure};

use crate::builder::BuildSpec;

/// A parent must have at most this share of the fact rows, or the shared scan serves as well.
const LARGEST_PARENT: f64 = 0.5;

pub(super) struct Lineage {
    pub parent: Option<usize>,
    /// The number of its ancestors.
    pub generation: usize,
    /// Its own measures, then those that it carries for its descendants.
    pub measures: Vec<Measure>,
}

/// `rows` has the likely rows of each view.
pub(super) fn lineages(specs: &[BuildSpec], rows: &[f64], fact_rows: u64) -> Vec<Lineage> {
    let attributes = |view: usize| &specs[view].definition.attributes;
    let root = |spec: &BuildSpec| Lineage { parent: None, generation: 0, measures: spec.definition.measures.clone() };
    let mut lineages = specs.iter().map(root).collect_vec();
    let widest_first = (0..specs.len()).sorted_by_key(|&view| std::cmp::Reverse(attributes(view).len())).collect_vec();
    for (place, &view) in widest_first.iter().enumerate() {
        // Each view numbers the values in its own bitmaps.
        if lineages[view].measures.iter().any(|measure| measure.function == Function::Distinct) {
            continue;
        }
        let can_be_parent = |other: &&usize| {
            rows[**other] <= fact_rows as f64 * LARGEST_PARENT
                && attributes(view).iter().all(|attribute| attributes(**other).contains(attribute))
        };
        if let Some(&parent) =
            widest_first[..place].iter().filter(can_be_parent).min_by(|a, b| rows[**a].total_cmp(&rows[**b]))
        {
            (lineages[view].parent, lineages[view].generation) = (Some(parent), lineages[parent].generation + 1);
        }
    }
    for &view in widest_first.iter().rev() {
        if let Some(parent) = lineages[view].parent {
            lineages[parent].measures =
                lineages[parent].measures.iter().chain(&lineages[view].measures).unique().cloned().collect();
        }
    }
    lineages
}
