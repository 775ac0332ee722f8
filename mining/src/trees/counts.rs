//! A level's pass over the examples: it counts classes by leaf and value, and splits by those counts.
//!
//! No row records its leaf. It is found again from the tree, so the examples are only ever read.

use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering};

use foldhash::HashMap;
use itertools::{Itertools, izip};
use rayon::prelude::*;

use super::lists::{Lists, RowState};
use super::split::{Candidate, Prefix, Sweep, best_subset, keep_better};
use super::{CLOSED, Level};
use crate::examples::{Rows, blocks_per_task};
use crate::key::Scale;
use crate::{Error, Result};

/// A leaf, a value and a class.
type Cell = (u16, u64, u16);
type Counts = HashMap<Cell, u32>;

/// In a hash table that may be half empty, and again when sorted.
const CELL_BYTES: usize = 3 * size_of::<(Cell, u32)>();

/// What does not fit in memory in one pass takes several, each for some of the features or leaves.
pub(super) fn find_splits(
    level: &Level,
    features: &[usize],
    leaves: Range<usize>,
    lists: &mut Lists,
    best: &mut [Option<Candidate>],
) -> Result<()> {
    match count(level, features, &leaves, lists) {
        Err(Error::OutOfMemory) if features.len() > 1 => {
            let mut halves = features.chunks(features.len().div_ceil(2));
            halves.try_for_each(|features| find_splits(level, features, leaves.clone(), lists, best))
        }
        Err(Error::OutOfMemory) if leaves.len() > 1 => {
            let middle = leaves.start.midpoint(leaves.end);
            let halves = [leaves.start..middle, middle..leaves.end];
            halves.into_iter().try_for_each(|leaves| find_splits(level, features, leaves, lists, best))
        }
        counts => {
            let by_feature = features.par_iter().zip(counts?).map(|(&feature, counts)| splits(level, feature, counts));
            for (leaf, split) in by_feature.collect::<Vec<_>>().into_iter().flatten() {
                keep_better(&mut best[leaf], split);
            }
            Ok(())
        }
    }
}

/// It also brings the lists' table of rows up to date.
fn count(level: &Level, features: &[usize], leaves: &Range<usize>, lists: &mut Lists) -> Result<Vec<Counts>> {
    let start = || vec![Counts::default(); features.len()];
    let bytes = AtomicUsize::new(lists.bytes);
    let cells = |counts: &[Counts]| counts.iter().map(Counts::len).sum::<usize>();
    let take = |mut counts: Vec<Counts>, (block, table): (usize, &mut [RowState])| {
        level.go_on()?;
        let rows = level.examples.read(block)?;
        let cells_before = cells(&counts);
        let states = states_of(level, &rows);
        for (&feature, counts) in features.iter().zip(&mut counts) {
            for (state, &key) in states.iter().zip(&rows.features[feature]) {
                for leaf in state.leaves.into_iter().filter(|leaf| leaves.contains(&(*leaf as usize))) {
                    *counts.entry((leaf, key, state.class)).or_default() += state.weight;
                }
            }
        }
        table.copy_from_slice(&states[..table.len()]);
        let more = (cells(&counts) - cells_before) * CELL_BYTES;
        level.supervisor.hold(bytes.fetch_add(more, Ordering::Relaxed) + more).map(|()| counts)
    };
    let merge = |one: Vec<Counts>, other: Vec<Counts>| {
        let of_feature = |(one, other): (Counts, Counts)| {
            let (mut larger, smaller) = if one.len() > other.len() { (one, other) } else { (other, one) };
            smaller.into_iter().for_each(|(cell, rows)| *larger.entry(cell).or_default() += rows);
            larger
        };
        Ok(one.into_iter().zip(other).map(of_feature).collect())
    };
    let parts = lists.table_by_block(&level.examples.block_rows);
    let least = blocks_per_task(parts.len());
    parts.into_par_iter().enumerate().with_min_len(least).try_fold(start, take).try_reduce(start, merge)
}

fn states_of(level: &Level, rows: &Rows) -> Vec<RowState> {
    let leaf = |tree: usize, row| level.numbers[tree][level.trees[tree].leaf_of(&rows.features, row)];
    let state = |(row, &class, &weight, &is_held_out)| RowState {
        leaves: [leaf(0, row), if is_held_out { CLOSED } else { leaf(1, row) }],
        class: class as u16,
        weight,
    };
    izip!(0.., &rows.classes, &rows.weights, &rows.is_held_out).map(state).collect()
}

/// Each with its leaf.
fn splits(level: &Level, feature: usize, counts: Counts) -> Vec<(usize, Option<Candidate>)> {
    let mut cells = counts.into_iter().collect_vec();
    cells.par_sort_unstable();
    let of_leaf = |cells: &[(Cell, u32)]| {
        let leaf = cells[0].0.0 as usize;
        let all = level.counts(leaf);
        if level.examples.scales[feature] != Scale::Category {
            let mut sweep = Sweep::after(&Prefix::new(all.len()), feature, all, level.min_leaf_rows);
            cells.iter().for_each(|&((_, key, class), rows)| sweep.add(key, class as usize, rows.into()));
            return (leaf, sweep.best);
        }
        let of_value = |cells: &[(Cell, u32)]| {
            let mut counts = vec![0; all.len()];
            cells.iter().for_each(|&((.., class), rows)| counts[class as usize] = rows.into());
            (cells[0].0.1, counts)
        };
        let values = cells.chunk_by(|a, b| a.0.1 == b.0.1).map(of_value).collect_vec();
        (leaf, best_subset(&values, feature, all, level.min_leaf_rows))
    };
    cells.par_chunk_by(|a, b| a.0.0 == b.0.0).map(of_leaf).collect()
}
