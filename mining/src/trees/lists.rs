//! Attribute lists: a numeric feature's values, each with its row, sorted once.
//!
//! Each worker has an equal slice of a list, and writes its own part of the table from row to leaf.
//! The class counts of the slices before its own are all that it needs to try its thresholds.

use itertools::Itertools;
use rayon::prelude::*;

use super::split::{Candidate, Prefix, Sweep, keep_better};
use super::{CLOSED, Level};
use crate::{Examples, Result, Supervisor};

/// The table of these is read at random, so each byte counts.
#[derive(Clone, Copy, Default)]
#[repr(Rust, packed(2))]
pub(super) struct RowState {
    /// In each of the two trees.
    pub leaves: [u16; 2],
    pub class: u16,
    pub weight: u32,
}

#[derive(Clone, Copy, Default)]
#[repr(Rust, packed(4))]
struct Entry {
    key: u64,
    row: u32,
}

pub(super) struct Lists {
    /// Each after its feature.
    lists: Vec<(usize, Vec<Entry>)>,
    /// By row. It is empty if there are no lists.
    table: Vec<RowState>,
    /// The table's rows in the order of one list.
    gathered: Vec<RowState>,
    pub bytes: usize,
}

impl RowState {
    fn open_leaves(&self) -> impl Iterator<Item = usize> {
        self.leaves.into_iter().filter(|leaf| *leaf != CLOSED).map(|leaf| leaf as usize)
    }
}

impl Lists {
    pub fn bytes_for(examples: &Examples, lists: usize) -> usize {
        let row = if lists == 0 { 0 } else { lists * size_of::<Entry>() + 2 * size_of::<RowState>() };
        examples.block_rows.iter().sum::<usize>() * row
    }

    pub fn new(examples: &Examples, features: Vec<usize>, supervisor: &dyn Supervisor) -> Result<Self> {
        let bytes = Self::bytes_for(examples, features.len());
        supervisor.hold(bytes)?;
        let rows = if features.is_empty() { 0 } else { examples.block_rows.iter().sum() };
        let mut lists = features.iter().map(|&feature| (feature, blank(rows))).collect_vec();

        let mut parts =
            lists.iter_mut().map(|(_, list)| by_block(list, &examples.block_rows).into_iter()).collect_vec();
        let firsts =
            examples.block_rows.iter().scan(0, |next, rows| Some(std::mem::replace(next, *next + *rows as u32)));
        let blocks = firsts.map(|first| (first, parts.iter_mut().flat_map(Iterator::next).collect_vec()));
        let blocks = blocks.filter(|(_, parts)| !parts.is_empty()).collect_vec();
        blocks.into_par_iter().enumerate().try_for_each(|(block, (first, parts))| {
            let rows = examples.read(block)?;
            for (part, &feature) in parts.into_iter().zip(&features) {
                let entries = rows.features[feature].iter().zip(first..).map(|(&key, row)| Entry { key, row });
                part.iter_mut().set_from(entries);
            }
            supervisor.report(0.0)
        })?;
        lists.par_iter_mut().try_for_each(|(_, list)| {
            list.par_sort_unstable_by_key(|entry| entry.key);
            supervisor.report(0.0)
        })?;
        Ok(Self { lists, table: blank(rows), gathered: blank(rows), bytes })
    }

    pub fn features(&self) -> impl Iterator<Item = usize> {
        self.lists.iter().map(|(feature, _)| *feature)
    }

    pub fn table_by_block(&mut self, block_rows: &[usize]) -> Vec<&mut [RowState]> {
        by_block(&mut self.table, block_rows)
    }

    pub fn find_splits(&mut self, level: &Level, best: &mut [Option<Candidate>]) -> Result<()> {
        let nothing = vec![Prefix::new(level.examples.classes.len()); level.leaves.len()];
        // Each worker has prefixes and sweeps for every leaf.
        let per_worker = level.leaves.len() * level.examples.classes.len() * 8 * size_of::<u64>();
        let workers = rayon::current_num_threads();
        if !self.lists.is_empty() {
            level.supervisor.hold(self.bytes + workers * per_worker)?;
        }
        self.drop_closed_rows();
        for (feature, list) in &self.lists {
            level.go_on()?;
            let slice = list.len().div_ceil(workers).max(1);
            let gather = |(entries, states): (&[Entry], &mut [RowState])| {
                // In a loop by itself, the processor has many of these reads under way at once.
                states.iter_mut().set_from(entries.iter().map(|entry| self.table[entry.row as usize]));
                let mut totals = nothing.clone();
                each_row(entries, states, |leaf, key, class, rows| totals[leaf].add(key, class, rows));
                totals
            };
            let mut prefixes: Vec<_> =
                list.par_chunks(slice).zip(self.gathered.par_chunks_mut(slice)).map(gather).collect();
            let mut so_far = nothing.clone();
            for own in &mut prefixes {
                let before = so_far.clone();
                so_far.iter_mut().zip(&*own).for_each(|(prefix, later)| prefix.extend(later));
                *own = before;
            }
            let sweep = |((entries, states), prefixes): ((&[Entry], &[RowState]), Vec<Prefix>)| {
                let start = |(leaf, prefix)| Sweep::after(prefix, *feature, level.counts(leaf), level.min_leaf_rows);
                let mut sweeps = prefixes.iter().enumerate().map(start).collect_vec();
                each_row(entries, states, |leaf, key, class, rows| sweeps[leaf].add(key, class, rows));
                sweeps.into_iter().map(|sweep| sweep.best).collect_vec()
            };
            let found: Vec<_> =
                list.par_chunks(slice).zip(self.gathered.par_chunks(slice)).zip(prefixes).map(sweep).collect();
            found
                .into_iter()
                .flat_map(|own| own.into_iter().enumerate())
                .for_each(|(leaf, split)| keep_better(&mut best[leaf], split));
        }
        Ok(())
    }

    /// It is worth a pass once a quarter of the entries would go.
    fn drop_closed_rows(&mut self) {
        let is_open = |state: &RowState| state.leaves != [CLOSED; 2];
        let open = self.table.par_iter().filter(|state| is_open(state)).count();
        let lists = self.lists.par_iter_mut().filter(|(_, list)| open < list.len() / 4 * 3);
        lists.for_each(|(_, list)| list.retain(|entry| is_open(&self.table[entry.row as usize])));
    }
}

#[inline]
fn each_row(entries: &[Entry], states: &[RowState], mut take: impl FnMut(usize, u64, usize, u64)) {
    for (entry, state) in entries.iter().zip(states) {
        state.open_leaves().for_each(|leaf| take(leaf, entry.key, state.class as usize, state.weight.into()));
    }
}

/// Touching fresh memory is slow, so all threads share in it.
fn blank<T: Default + Clone + Send>(rows: usize) -> Vec<T> {
    rayon::iter::repeat_n(T::default(), rows).collect()
}

/// If `rows` is empty, so is each part.
fn by_block<'a, T>(mut rows: &'a mut [T], block_rows: &[usize]) -> Vec<&'a mut [T]> {
    block_rows.iter().map(|&count| rows.split_off_mut(..count).unwrap_or_default()).collect()
}
